import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from sklearn.neighbors import KNeighborsRegressor

import uhwt

SHAPES = runpy.run_path(str(Path(__file__).parents[2] / "meshes" / "make_meshes.py"))
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning", "ignore:The chains")


def thinned(values, share=0.5, seed=0):
    return np.where(np.random.default_rng(seed).random(np.shape(values)) < share, values, np.nan)


def heights(mesh, association="point"):
    points = np.array((mesh if association == "point" else mesh.cell_centers()).points, float)
    return (points - points.mean(axis=0)) @ [0.3, 0.5, 1] / np.ptp(points, axis=0).max()


def ball():
    mesh = pv.Icosphere(nsub=2)
    mesh["t"] = thinned(heights(mesh))
    return mesh


def error(found, truth):
    return np.mean((np.asarray(found) - truth) ** 2)


def test_the_accessor_needs_no_import_and_loads_nothing_heavy():
    code = (
        "import sys, pyvista; pyvista.Sphere().uhwt.fill; assert not {'numba', 'sklearn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_fill_changes_only_gaps_and_denoise_only_values(dtype):
    mesh = ball()
    mesh["t"] = mesh["t"].astype(dtype)
    before, gaps = mesh.copy(), np.isnan(mesh["t"])
    filled, denoised = mesh.uhwt.fill(method="tree"), mesh.uhwt.denoise(method="tree", max_depth=2)
    assert mesh == before
    assert filled["t"].dtype == denoised["t"].dtype == dtype
    assert filled["t"][~gaps].tobytes() == mesh["t"][~gaps].tobytes()
    assert error(filled["t"], heights(mesh)) < 0.2 * heights(mesh).var()
    np.testing.assert_array_equal(np.isnan(denoised["t"]), gaps)
    assert len(np.unique(denoised["t"][~gaps])) <= 4
    filled.points[:] = 0
    assert mesh == before


def test_inplace_changes_the_mesh_but_not_the_array_it_was_given():
    mesh = pv.Icosphere(nsub=2)
    mesh["t"] = values = thinned(heights(mesh))
    assert mesh.uhwt.fill(method="tree", inplace=True) is mesh
    assert np.isfinite(mesh["t"]).all()
    assert np.isnan(values).any()


def test_the_array_is_the_active_one_or_the_preferred_one():
    mesh = ball()
    mesh.cell_data["t"] = thinned(heights(mesh, "cell"))
    by_name = mesh.uhwt.fill("t", method="tree", preference="cell")
    mesh.set_active_scalars("t", "cell")
    for result in (by_name, mesh.uhwt.fill(method="tree")):
        assert np.isfinite(result.cell_data["t"]).all()
        assert np.isnan(result.point_data["t"]).any()
        assert result.active_scalars_info.association.name == "CELL"


def test_components_have_their_own_gaps_and_estimators():
    mesh = pv.Icosphere(nsub=2)
    mesh.point_data.set_vectors(thinned(mesh.points), "v")
    filled = mesh.uhwt.fill("v", method="forest", n_estimators=20, interval=0.5)
    assert error(filled["v"], mesh.points) < 0.02
    assert filled["v_lower"].shape == filled["v_upper"].shape == mesh.points.shape
    assert filled.point_data.active_vectors_name == "v"
    assert len(mesh.uhwt.fit("v", method="tree")) == 3


def test_integers_and_declared_gaps():
    mesh = pv.Icosphere(nsub=1)
    mesh["n"] = np.where(np.arange(mesh.n_points) % 2, 7, -999)
    np.testing.assert_array_equal(mesh.uhwt.fill(method="tree", missing_value=-999)["n"], 7)
    with pytest.warns(UserWarning, match="undeclared fill value"):
        assert mesh.uhwt.fill(method="tree")["n"].dtype == mesh["n"].dtype


def test_the_default_denoises_and_its_interval_covers(capsys):
    mesh, rng = pv.Icosphere(nsub=3), np.random.default_rng(0)
    noisy, fresh = heights(mesh) + rng.normal(0, 0.1, (2, mesh.n_points))
    mesh["t"] = noisy
    result = mesh.uhwt.denoise(interval=0.8, progress_bar=True)
    assert error(result["t"], heights(mesh)) < 0.2 * 0.1**2
    assert np.mean((result["t_lower"] < fresh) & (fresh < result["t_upper"])) == pytest.approx(0.8, abs=0.06)
    assert "Fitting" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("method", "params"),
    [
        ("forest", {"n_estimators": 10}),
        ("boosting", {"n_estimators": 20, "learning_rate": 0.3, "max_depth": 5, "smooth": False}),
        ("bayes", {"n_estimators": 10, "n_draws": 40, "n_burn": 40, "n_chains": 1}),
        (uhwt.UHTreeRegressor(split="balance"), {}),
        (KNeighborsRegressor(2), {}),
    ],
)
def test_every_method_fills(method, params):
    mesh = ball()
    assert error(mesh.uhwt.fill(method=method, **params)["t"], heights(mesh)) < 0.1 * heights(mesh).var()


def test_covariates_and_weights_count():
    mesh = pv.Icosphere(nsub=3)
    mesh["kind"] = np.random.default_rng(1).integers(2, size=mesh.n_points)
    mesh["trust"] = np.arange(mesh.n_points) % 5 > 0
    mesh["t"] = thinned(np.where(mesh["trust"], 3.0 * mesh["kind"], 50))
    filled = mesh.uhwt.fill("t", method="tree", covariates="kind", weights="trust")
    np.testing.assert_allclose(filled["t"][np.isnan(mesh["t"])], 3 * mesh["kind"][np.isnan(mesh["t"])])


@pytest.mark.parametrize("onto", ["point", "cell"])
def test_sensors_are_carried_onto_the_mesh(onto):
    mesh, sensors = pv.Icosphere(nsub=2), pv.PolyData(1.02 * uhwt.datasets.sample_sphere(400, 0))
    sensors["t"] = thinned(sensors.points[:, 2], 0.9)
    result = mesh.uhwt.interpolate(sensors, onto=onto, method="tree")
    assert error(result["t"], (mesh if onto == "point" else mesh.cell_centers()).points[:, 2]) < 0.02
    assert "t" not in mesh.array_names
    with pytest.raises(ValueError, match="from the surface"):
        mesh.uhwt.interpolate(sensors.scale(1000), "t")


@pytest.mark.parametrize("method", ["tree", "bayes"])
def test_a_partition_lies_on_the_mesh(method):
    mesh = ball().translate([10, 0, 0])
    leaves = mesh.uhwt.partition(method=method, max_depth=3)
    assert leaves.area == pytest.approx(mesh.area, rel=1e-5)
    assert error(leaves["value"], heights(leaves, "cell")) < 0.5 * heights(mesh).var()
    np.testing.assert_allclose(leaves.bounds, mesh.bounds, atol=1e-5)


@pytest.mark.parametrize("dimensions", [(12, 9, 1), (6, 5, 4)])
@pytest.mark.parametrize("association", ["point", "cell"])
def test_an_image_is_filtered_as_an_array(dimensions, association):
    image = pv.ImageData(dimensions=dimensions)
    shape = [size - (association == "cell") for size in dimensions[::-1] if size > 1]
    array = thinned(np.random.default_rng(1).normal(size=shape).cumsum(axis=0), 0.9)
    image["t"] = array.ravel()
    for name in ("fill", "denoise"):
        expected = getattr(uhwt, name)(array, "tree")
        np.testing.assert_array_equal(getattr(image.uhwt, name)(method="tree")["t"], expected.ravel())


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("fill", {"scalars": "u"}, r"no point or cell array 'u'.*'t'"),
        ("fill", {"scalars": "empty"}, "no valid value"),
        ("fill", {"scalars": "wild"}, "infinite"),
        ("fill", {"scalars": "text"}, "not real numbers"),
        ("fill", {"interval": 90}, "between 0 and 1"),
        ("fill", {"interval": 0.9, "method": "tree"}, "gives no intervals"),
        ("fill", {"covariates": ["t"]}, "its own covariates"),
        ("fill", {"covariates": "u"}, "no point array"),
        ("fill", {"weights": -1 * np.ones(162)}, "not negative"),
        ("fill", {"weights": [1, 2]}, "one number for each"),
        ("fill", {"preference": "face"}, "'point' or 'cell'"),
        ("denoise", {"max_deep": 2}, "Did you mean 'max_depth'"),
        ("partition", {"method": "forest"}, "no single tree"),
    ],
)
def test_bad_requests_are_explained(name, options, message):
    mesh = ball()
    for array, value in {"empty": np.nan, "wild": np.inf, "text": "a"}.items():
        mesh.point_data.set_array(np.full(mesh.n_points, value), array)
    with pytest.raises(ValueError, match=message):
        getattr(mesh.uhwt, name)(**options)


def mixed_polygons():
    return pv.merge(
        [pv.Cylinder(resolution=30).clean(), pv.Dodecahedron(center=(3, 0, 0))], merge_points=False
    )


def awkward():
    """An open sheet with a fin on one edge, a face with no area, and one with a repeated corner."""
    plane = pv.Plane(i_resolution=6, j_resolution=6).triangulate()
    points = np.vstack([plane.points, [[0, 0, 0.2]], plane.points[:2].mean(axis=0)])
    return pv.PolyData.from_regular_faces(points, [*plane.regular_faces, [24, 25, 49], [0, 1, 50], [2, 2, 3]])


KINDS = {
    "quads": lambda: pv.Plane(i_resolution=8, j_resolution=8),
    "mixed polygons": mixed_polygons,
    "strips": lambda: pv.Icosphere(nsub=2).strip(),
    "soup": lambda: pv.Icosphere(nsub=2).separate_cells(),
    "seams and a handle": lambda: SHAPES["torus"](16, 8),
    "structured": lambda: pv.ImageData(dimensions=(9, 9, 1)).cast_to_structured_grid(),
    "awkward": awkward,
}


@pytest.mark.parametrize("association", ["point", "cell"])
@pytest.mark.parametrize("kind", KINDS)
def test_values_never_slip_against_points_or_cells(kind, association):
    mesh = KINDS[kind]()
    truth = heights(mesh, association)
    getattr(mesh, f"{association}_data")["t"] = truth
    result = mesh.uhwt.denoise("t", method="tree")
    is_told_apart = slice(-2) if kind == "awkward" and association == "cell" else slice(None)
    np.testing.assert_allclose(result["t"][is_told_apart], truth[is_told_apart], atol=1e-6)
    result["t"] = truth
    result.set_active_scalars(mesh.active_scalars_name)
    assert result == mesh


def test_a_soup_is_filled_as_the_joined_mesh_is():
    mesh = ball()
    soup = pv.PolyData.from_regular_faces(
        mesh.points[mesh.regular_faces].reshape(-1, 3), np.arange(3 * mesh.n_cells).reshape(-1, 3)
    )
    soup["t"] = mesh["t"][mesh.regular_faces].ravel()
    expected, found = mesh.uhwt.fill(interval=0.8), soup.uhwt.fill(interval=0.8)
    for name in ("t", "t_lower", "t_upper"):
        np.testing.assert_array_equal(found[name], expected[name][mesh.regular_faces].ravel())


@pytest.mark.parametrize("count", [1, 2, 9])
def test_a_few_values_are_enough(count):
    mesh = pv.Icosphere(nsub=1)
    mesh["t"] = np.where(np.arange(mesh.n_points) < count, 3.0, np.nan)
    np.testing.assert_allclose(mesh.uhwt.fill()["t"], 3)


def test_unused_vertices_get_values_and_give_none():
    ball_ = pv.Icosphere(nsub=1)
    mesh = pv.PolyData.from_regular_faces(
        np.vstack([[[0, 0, 9], [5, 0, 0]], ball_.points]), ball_.regular_faces + 2
    )
    mesh["t"] = np.append([np.nan, 100], ball_.points[:, 2])
    with pytest.warns(UserWarning, match="1 value.*belong to no face"):
        filled, denoised = mesh.uhwt.fill(method="tree"), mesh.uhwt.denoise(method="tree")
    assert filled["t"][0] == pytest.approx(1)
    np.testing.assert_allclose(denoised["t"], mesh["t"], atol=1e-12)


@pytest.mark.parametrize("method", ["boosting", "tree", "forest"])
def test_nothing_leaks_between_pieces_and_an_empty_one_is_reported(method):
    # The first two touch at a vertex.
    parts = [pv.Cube(center=(shift, shift, shift)).triangulate().subdivide(2) for shift in (0, 1, 2.01)]
    mesh = pv.merge(parts, merge_points=False)
    truth = np.repeat([0.0, 10.0, np.nan], parts[0].n_points)[:: 1 if mesh.points[0, 0] < 1 else -1]
    mesh["t"] = thinned(truth, 0.7)
    with pytest.warns(UserWarning, match="no data on 1 of the mesh's 3 pieces"):
        filled, leaves = mesh.uhwt.fill("t", method=method), mesh.uhwt.partition("t")
    np.testing.assert_allclose(filled["t"], truth, atol=1e-3)
    np.testing.assert_array_equal(np.isnan(leaves["value"]), leaves.cell_centers().points[:, 0] > 1.505)


def test_a_small_float32_mesh_far_away_is_as_at_the_origin():
    far = pv.Icosphere(nsub=2, radius=0.5, center=(4096, -8192, 2048))
    far.points = far.points.astype(np.float32)
    near = far.copy()
    near.points = far.points - np.float32([4096, -8192, 2048])
    far["t"] = near["t"] = thinned(heights(near))
    np.testing.assert_allclose(far.uhwt.fill()["t"], near.uhwt.fill()["t"], atol=1e-9)


@pytest.mark.parametrize(("count", "most"), [(1000, 0.005), (150, 0.04)])
def test_nothing_leaks_between_the_layers_of_a_roll(count, most):
    mesh = SHAPES["rolled_sheet"]()
    mesh["t"] = thinned(mesh["signal"], count / mesh.n_points)
    assert error(mesh.uhwt.fill("t")["t"], mesh["signal"]) < most


@pytest.mark.parametrize(
    "name",
    ["spot_quadrangulated.obj", "spot_triangulated.obj", "featuretype.stl", "hand_lowres.obj", "ant.ply"],
)
def test_real_meshes_are_joined_and_filled(data_dir, name):
    mesh = pv.read(data_dir / "meshes" / name)
    mesh["t"] = thinned(heights(mesh), 0.6)
    assert uhwt.Surface(data_dir / "meshes" / name).n_pieces == (15 if name == "ant.ply" else 1)
    assert error(mesh.uhwt.fill("t", method="tree")["t"], heights(mesh)) < 0.02 * heights(mesh).var()


def test_waves_do_not_cross_panama(data_dir):
    waves = xr.load_dataset(data_dir / "netcdf" / "ww3_gbl_tri_hs.nc")
    lon, lat = waves["longitude"].values.astype(float), waves["latitude"].values.astype(float)
    points = uhwt.Sphere().locate(np.column_stack([lon, lat])).position
    mesh = pv.PolyData.from_regular_faces(points, waves["tri"].values.astype(int) - 1)
    caribbean = (lon > -83) & (lon < -70) & (lat > 9.3) & (lat < 18)
    pacific = (lon > -84) & (lon < -77) & (lat > 0) & (lat < 8.5)
    mesh["hs"] = thinned(waves["hs"].values[0] + 100 * caribbean, 0.1)
    filled = mesh.uhwt.fill(outliers="keep")["hs"]  # the box cuts off a node of the Caribbean
    assert filled[caribbean].mean() > 70
    assert 0 < filled[pacific].min() < filled[pacific].max() < waves["hs"].max()
