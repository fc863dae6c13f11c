import numpy as np
import pytest
import pyvista as pv
import trimesh

import uhwt

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def book():
    """Three pages on one spine, wound anyhow, and a face of no area."""
    points = [[0, 0, 0], [0, 0, 1], [1, 0, 0.5], [0, 1, 0.5], [-1, -1, 0.5], [0.5, 0, 0.75]]
    return pv.PolyData.from_regular_faces(
        np.array(points, float), [[0, 1, 2], [1, 0, 3], [0, 1, 4], [1, 5, 2]]
    )


SURFACES = {
    "torus": lambda: pv.ParametricTorus(u_res=9, v_res=7).clean(),
    "cube with seams": lambda: pv.Cube(clean=False),
    "plane": lambda: pv.Plane(i_resolution=1, j_resolution=2),
    "cylinder": lambda: pv.Cylinder(resolution=12),
    "two balls": lambda: pv.Icosahedron() + pv.Icosahedron(center=(3, 0, 0)),
    "book": book,
}


def samples_of(surface, count=1500):
    solid = pv.to_trimesh(surface.triangulate(), pass_data=False)
    samples = pv.PolyData(np.asarray(trimesh.sample.sample_surface(solid, count, seed=0)[0]))
    x, y, z = ((samples.points - surface.center) / surface.length).T
    samples["t"] = np.tanh(20 * (x + y - z)) + 3 * x * z
    return samples


def assert_same_surface(check, finer, coarse):
    before = check.as_trimesh(coarse.triangulate().clean(tolerance=1e-9))
    after = check.as_trimesh(finer)
    assert (after.euler_number, after.is_watertight) == (before.euler_number, before.is_watertight)
    assert after.area == pytest.approx(before.area, rel=1e-9)
    np.testing.assert_allclose(
        after.area_faces @ after.face_normals,
        before.area_faces @ before.face_normals,
        atol=1e-9 * before.area,
    )
    if before.is_watertight:
        assert after.volume == pytest.approx(before.volume, rel=1e-9)
    return before


@pytest.mark.parametrize("min_angle", [0, 20])
@pytest.mark.parametrize("name", SURFACES)
def test_a_surface_keeps_its_shape_and_carries_the_samples(check, name, min_angle):
    coarse = SURFACES[name]()
    samples, untouched = samples_of(coarse), coarse.copy()
    finer = coarse.uhwt.refine("t", source=samples, tolerance=0.03, min_angle=min_angle)
    before = assert_same_surface(check, finer, coarse)
    assert coarse == untouched
    assert np.abs(check.on_surface(finer, "t", samples.points) - samples["t"]).max() <= 0.03
    assert check.angles(finer).min() >= min(min_angle, np.degrees(before.face_angles.min()) / 2) - 1e-6


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e3, 5e6)])
def test_units_and_origin_do_not_matter(scale, shift):
    coarse = SURFACES["plane"]()
    samples, coarse.points = samples_of(coarse), coarse.points.astype(float)
    usual = coarse.uhwt.refine(source=samples, max_faces=150)
    coarse.points, samples.points = scale * coarse.points + shift, scale * samples.points + shift
    moved = coarse.uhwt.refine(source=samples, max_faces=150)
    assert moved.n_cells >= 149
    assert moved["error"].mean() == pytest.approx(usual["error"].mean(), rel=0.3)


def test_a_linear_field_on_a_plane_needs_no_cut():
    coarse = SURFACES["plane"]()
    samples = samples_of(coarse)
    samples["t"] = samples.points @ [2, -1, 0]
    finer = coarse.uhwt.refine(source=samples, tolerance=1e-5)
    assert finer.n_cells == 4
    np.testing.assert_allclose(finer["t"], finer.points @ [2, -1, 0], atol=1e-5)


def test_components_have_their_own_gaps_and_a_piece_without_data_is_nan(check):
    coarse = SURFACES["two balls"]()
    samples = samples_of(coarse)
    samples["both"] = np.column_stack(
        [samples["t"], np.where(samples.points[:, 0] < 1.5, -samples["t"], np.nan)]
    )
    with pytest.warns(UserWarning, match="no data on 1 of the mesh's 2 pieces"):
        finer = coarse.uhwt.refine("both", source=samples, tolerance=0.05)
    np.testing.assert_array_equal(np.isnan(finer["both"]), (finer.points[:, :1] > 1.5) & [False, True])
    assert np.nanmax(np.abs(check.on_surface(finer, "both", samples.points) - samples["both"])) <= 0.05


def test_a_mesh_can_carry_its_own_cell_values(check):
    mesh = pv.Icosphere(nsub=1)
    mesh.cell_data["t"] = np.random.default_rng(0).normal(size=80)
    finer = mesh.uhwt.refine(tolerance=0.01)
    assert np.abs(check.on_surface(finer, "t", mesh.cell_centers().points) - mesh["t"]).max() <= 0.0101


def test_samples_in_other_units_are_refused():
    coarse = SURFACES["torus"]()
    with pytest.raises(ValueError, match="too far"):
        coarse.uhwt.refine(source=samples_of(coarse).scale(1000), tolerance=0.1)


@pytest.mark.parametrize("name", ["ant.ply", "featuretype.stl", "hand_lowres.obj", "spot_quadrangulated.obj"])
def test_real_surfaces(check, data_dir, name):
    coarse = uhwt.read_mesh(data_dir / "meshes" / name)
    samples = samples_of(coarse, 5000)
    finer = coarse.uhwt.refine("t", source=samples, tolerance=0.02)
    assert finer.area == pytest.approx(coarse.triangulate().area, rel=1e-6)
    assert finer.n_open_edges == 0 or coarse.clean().n_open_edges > 0
    assert np.abs(check.on_surface(finer, "t", samples.points) - samples["t"]).max() <= 0.02


@pytest.mark.parametrize("sizes", [{}, {"max_size": 0.3}])
@pytest.mark.parametrize("name", ["plane", "cube with seams", "book"])
def test_the_other_arrays_are_carried_over(name, sizes):
    coarse = SURFACES[name]()
    coarse.point_data["u"], coarse.point_data["id"] = (
        coarse.points @ [1.0, 2, 3],
        10 * np.arange(coarse.n_points),
    )
    coarse.cell_data["part"], coarse.user_dict["note"] = np.arange(coarse.n_cells), "mine"
    finer = coarse.uhwt.refine("t", source=samples_of(coarse), tolerance=0.1, **sizes)
    np.testing.assert_allclose(finer["u"], finer.points @ [1.0, 2, 3], atol=1e-6)
    assert set(finer["id"]) <= set(coarse["id"])
    if not (sizes and name == "plane"):
        areas = [each.compute_cell_sizes()["Area"] for each in (coarse, finer)]
        np.testing.assert_allclose(np.bincount(finer["part"], areas[1], len(areas[0])), areas[0], atol=1e-6)
    assert (finer.active_scalars_name, finer.user_dict["note"]) == ("t", "mine")
    finer.user_dict["note"] = "changed"
    assert coarse.user_dict["note"] == "mine"


@pytest.mark.parametrize("name", SURFACES)
def test_a_surface_keeps_its_shape_under_sizes(check, name):
    coarse = SURFACES[name]()
    samples = samples_of(coarse)
    finer = coarse.uhwt.refine("t", source=samples, tolerance=0.1, max_size=0.25)
    assert_same_surface(check, finer, coarse)
    assert check.as_trimesh(finer).edges_unique_length.max() <= 0.25
    assert np.abs(check.on_surface(finer, "t", samples.points) - samples["t"]).max() <= 0.1


def test_a_flat_surface_is_remeshed_to_an_array_of_sizes(check):
    mesh = pv.Plane(i_resolution=30, j_resolution=30, center=(0, 0, 4))
    mesh["t"], mesh["h"] = mesh.points[:, 1].copy(), 0.06 + 0.06 * mesh.points[:, 0]
    finer = check.as_trimesh(mesh.uhwt.refine("t", size="h"))
    wanted = 0.06 + 0.06 * finer.vertices[finer.edges_unique, 0].mean(axis=1)
    assert np.mean(finer.edges_unique_length / wanted) == pytest.approx(1, abs=0.1)
    assert (finer.area, *set(finer.vertices[:, 2])) == pytest.approx((1, 4))
