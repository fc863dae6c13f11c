import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
import pyvista as pv
import trimesh
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import uhwt
from uhwt import Sphere, Surface, UHBoostingRegressor, UHForestRegressor, UHTreeRegressor
from uhwt.domains.base import Points
from uhwt.kernels.trees.choosing import SPLITS

FOLDER = Path(__file__).parents[2] / "meshes"
SHAPES = runpy.run_path(str(FOLDER / "make_meshes.py"))


def scatter(mesh, count, seed=0):
    rng = np.random.default_rng(seed)
    corners = np.array(mesh.points, float)[mesh.regular_faces[rng.integers(mesh.n_cells, size=count)]]
    return np.einsum("nc,nci->ni", rng.dirichlet(np.ones(3), count), corners)


def two_balls():
    return pv.merge([pv.Icosphere(nsub=2), pv.Icosphere(nsub=1, center=(2.02, 0, 0))], merge_points=False)


def test_the_committed_meshes_are_what_their_script_makes():
    for name, mesh in [("icosphere", SHAPES["icosphere"]()), ("torus", SHAPES["torus"]())]:
        np.testing.assert_allclose(pv.read(FOLDER / f"{name}.vtp").points, mesh.points, atol=1e-6)


def test_every_form_and_numbering_of_a_mesh_gives_one_surface(tmp_path):
    mesh = pv.Icosphere(nsub=1)
    points, faces = np.array(mesh.points), mesh.regular_faces
    mesh.save(tmp_path / "ball.vtp"), mesh.save(tmp_path / "ball.stl"), mesh.save(tmp_path / "ball.ply")
    order = np.random.default_rng(0).permutation(len(points))
    forms = [
        (points, faces),
        (points.tolist(), faces.tolist()),
        (points[order], np.argsort(order)[faces][::-1, [1, 2, 0]].astype(np.uint16)),
        (points[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 3)),
        trimesh.Trimesh(points, faces, process=False),
        trimesh.Scene(trimesh.Trimesh(points, faces, process=False)),
        mesh.cast_to_unstructured_grid(),
        mesh.strip(),
        pv.MultiBlock([mesh, None]),
        tmp_path / "ball.vtp",
        tmp_path / "ball.ply",
        str(tmp_path / "ball.stl"),
    ]
    assert [Surface(form) == Surface(mesh) for form in forms] == [True] * len(forms)


def test_a_scene_keeps_its_transforms():
    scene = trimesh.Scene(trimesh.creation.box())
    scene.add_geometry(
        trimesh.creation.box(), transform=trimesh.transformations.translation_matrix([5, 0, 0])
    )
    assert Surface(scene).n_pieces == 2
    np.testing.assert_allclose(Surface(scene).origin, [2.5, 0, 0])


def test_seams_are_joined_though_rounding_parts_them():
    described = Surface(SHAPES["torus"](12, 8)).describe()
    assert (len(described["vertices"]), len(described["faces"])) == (12 * 8, 2 * 12 * 8)


def test_later_changes_to_the_mesh_do_not_reach_the_surface():
    mesh = pv.Icosphere(nsub=1)
    mesh.points = np.array(mesh.points, float)
    surface = Surface(mesh)
    mesh.points *= 2
    assert surface == Surface(pv.Icosphere(nsub=1))


TRIANGLE = np.eye(3)


@pytest.mark.parametrize(
    ("mesh", "error", "message"),
    [
        (pv.PolyData(TRIANGLE), ValueError, "3 points but no faces"),
        (pv.PolyData(), ValueError, "no faces"),
        (pv.Line(), ValueError, "no faces"),
        (trimesh.Scene(), ValueError, "no faces"),
        ((TRIANGLE, []), ValueError, "no faces"),
        ((TRIANGLE, [[1, 2, 3]]), ValueError, "count from 1"),
        ((TRIANGLE, [[-1, 0, 1]]), ValueError, "from -1"),
        ((TRIANGLE, [[0, 1, 1.5]]), ValueError, "whole numbers"),
        ((TRIANGLE, [3, 0, 1, 2]), ValueError, "row of three"),
        ((TRIANGLE, [[0, 1, 2], [0, 1]]), ValueError, "row of three"),
        ((TRIANGLE, [[0, 1, 1]]), ValueError, "has an area"),
        ((TRIANGLE[:, :2], [[0, 1, 2]]), ValueError, r"shape \(n, 3\)"),
        ((TRIANGLE * [1, np.nan, 1], [[0, 1, 2]]), ValueError, "must be finite"),
        (pv.ImageData(dimensions=(3, 3, 3)), ValueError, "extract_surface"),
        ("nowhere.ply", FileNotFoundError, "nowhere.ply"),
        (TRIANGLE, TypeError, "not a ndarray"),
    ],
)
def test_what_is_no_surface_is_refused(mesh, error, message):
    with pytest.raises(error, match=message):
        Surface(mesh)


@pytest.mark.parametrize("suffix", [".obj", ".ply", ".stl", ".vtk", ".vtp", ".xyzzy"])
def test_a_foreign_file_is_refused(tmp_path, suffix):
    (tmp_path / f"bad{suffix}").write_text("This is no mesh.\n")
    with pytest.raises(ValueError, match="Cannot read"):
        Surface(tmp_path / f"bad{suffix}")


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_points_snap_to_the_nearest_place(scale):
    mesh = pv.Cylinder(resolution=24, height=4).triangulate()
    queries = scatter(mesh, 60) + np.random.default_rng(1).normal(0, 0.05, (60, 3))
    vertices = np.array(mesh.points, float)
    expected = trimesh.proximity.closest_point_naive(trimesh.Trimesh(vertices, mesh.regular_faces), queries)[
        1
    ]
    found = Surface((scale * vertices, mesh.regular_faces)).nearest(scale * queries) / scale
    np.testing.assert_allclose(np.linalg.norm(found - queries, axis=1), expected, atol=1e-6)


def test_far_points_are_refused_unless_allowed():
    mesh = pv.Icosphere(nsub=1)
    tree = UHTreeRegressor(Surface(mesh)).fit(mesh.points, mesh.points[:, 2])
    for far in ([0, 0, 3], [0, 0, 0], [1e200, 0, 0]):
        with pytest.raises(ValueError, match=r"from the surface.*max_distance"):
            tree.predict([mesh.points[0], far])
    tree.set_params(domain=Surface(mesh, max_distance=np.inf)).fit(mesh.points, mesh.points[:, 2])
    assert tree.predict(1.5 * mesh.points) == pytest.approx(mesh.points[:, 2])


@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize("where", ["vertices", "inside faces"])
def test_a_full_tree_gives_back_the_data_with_orthonormal_atoms(split, where):
    mesh = pv.Icosphere(nsub=2 if where == "vertices" else 0, center=(3, 2, 1))
    X = np.array(mesh.points) if where == "vertices" else scatter(mesh, 200)
    y = np.random.default_rng(0).normal(size=len(X))
    tree = UHTreeRegressor(Surface(mesh), split=split, random_state=0).fit(X, y)
    atoms, leaves = tree.basis(X).toarray(), tree.partition()
    np.testing.assert_allclose(tree.predict(X), y, atol=1e-12)
    np.testing.assert_allclose(atoms.T @ atoms, np.eye(len(X)), atol=1e-10)
    np.testing.assert_allclose(atoms @ tree.coefficients_, y, atol=1e-10)
    assert leaves.area == pytest.approx(mesh.area, rel=1e-5)
    np.testing.assert_allclose(leaves.bounds, mesh.bounds, atol=1e-6)


@pytest.mark.parametrize("key", [(0, 0), (3, 12345), (15, 2**32 - 1)])
def test_a_frame_orders_every_face_into_connected_cells(key):
    surface = Surface(SHAPES["rolled_sheet"](120, 20))
    faces, cells = surface.describe()["faces"], surface.frame(np.array(key, float), 3).cells
    assert sorted(cells.shape_of) == list(range(len(faces)))
    for run in np.split(cells.shape_of, 1 + np.flatnonzero(cells.levels <= 3)):
        links = coo_array((np.ones(3 * len(run)), (np.arange(len(run)).repeat(3), faces[run].ravel())))
        sizes = np.bincount(connected_components(links @ links.T)[1])
        assert sizes.max() >= 0.95 * len(run)


def test_frames_are_what_saved_models_expect():
    # A model keeps only seeds. If this fails, old files load and predict nonsense.
    u, v = np.mgrid[:60, :50]
    surface = Surface(SHAPES["sheet"](3.0 * u, 2.0 * v + u % 2, (u * v % 5) / 2))
    digests = []
    for key in [(0, 0), (7, 99)]:
        frame = surface.frame(np.array(key, float), 3)
        cell = frame.place(surface.locate(surface.describe()["vertices"]))[1]
        numbers = np.concatenate([frame.cells.shape_of, frame.cells.levels, cell]).astype(np.int64)
        digests.append(int(numbers @ np.arange(len(numbers))))
    assert digests == [162653388272, 149622160403]


@pytest.mark.parametrize("key", [[0], [0, 0.5], [-1, 0], [128, 0], [0, np.nan], [0, 2.0**40]])
def test_what_is_no_key_is_refused(key):
    with pytest.raises(ValueError, match="two seeds"):
        Surface(pv.Icosphere(nsub=0)).frame(np.array(key, float), 3)


@pytest.mark.parametrize(("n_along", "n_across"), [(200, 40), (100, 2)])
def test_distances_run_along_the_sheet(n_along, n_across):
    mesh = SHAPES["rolled_sheet"](n_along, n_across)
    rim = mesh.points[::n_across]
    arcs = np.append(0, np.cumsum(np.linalg.norm(np.diff(rim, axis=0), axis=1)))
    unrolled = SHAPES["sheet"](
        *np.meshgrid(arcs, np.linspace(0, 3, n_across), indexing="ij"), np.zeros((n_along, n_across))
    )
    surface, flat = Surface(mesh), scatter(unrolled, 60)
    points = surface.locate(scatter(mesh, 60))
    distances, rows = surface.search(points)(points, 60)
    true = np.linalg.norm(flat[:, None] - flat[rows], axis=2)
    assert (np.diff(distances) >= 0).all()
    assert (distances >= 0.99 * true).all()
    assert (distances <= 1.42 * true + 0.2).all()


def test_neighbours_on_large_faces_are_those_of_the_plane():
    mesh = pv.Plane(i_resolution=1, j_resolution=1).triangulate()
    surface = Surface(mesh)
    among, queries = surface.locate(scatter(mesh, 5000)), surface.locate(scatter(mesh, 200, 1))
    expected = uhwt.Box().search(among)(queries, 5)[0]
    np.testing.assert_allclose(surface.search(among)(queries, 5)[0], expected, atol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_searching_one_by_one_and_by_table_agree_to_the_bit(seed):
    mesh = two_balls() if seed else SHAPES["torus"](60, 40)
    surface = Surface(mesh)
    among = surface.locate(np.array(mesh.points)[seed::9][:20])
    queries = surface.locate(np.vstack([scatter(mesh, 300, seed), mesh.points[:200]]))
    together = surface.search(among)(queries, 5)
    apart = [surface.search(among)(queries[row : row + 10], 5) for row in range(0, 500, 10)]
    for whole, parts in zip(together, zip(*apart, strict=True), strict=True):
        np.testing.assert_array_equal(whole, np.vstack(parts))


def test_pieces_are_infinitely_far_apart_and_share_no_group():
    mesh = two_balls()
    surface = Surface(mesh)
    points = surface.locate(np.array(mesh.points))
    piece, groups = surface.piece_of(points), surface.group(points, 6)
    distances, rows = surface.search(points)(points, 60)
    np.testing.assert_array_equal(
        np.isfinite(distances).sum(axis=1), np.minimum(np.bincount(piece)[piece], 60)
    )
    assert (piece[rows] == piece[:, None])[np.isfinite(distances)].all()
    assert len(set(zip(groups, piece, strict=True))) == groups.max() + 1 == len(points) // 6


def test_an_estimator_reports_a_piece_with_no_data():
    mesh = two_balls()
    with pytest.warns(UserWarning, match="no data on 1 of the surface's 2 pieces"):
        UHTreeRegressor(Surface(mesh)).fit(mesh.points[mesh.points[:, 0] < 0][:9], np.arange(9))


def test_local_axes_are_orthonormal_with_the_normal_third():
    surface = Surface(pv.Icosphere(nsub=3))
    spots, _ = surface.cover(Points(np.zeros((1, 3)), 3), 400)
    axes = surface.local_axes(spots)
    np.testing.assert_allclose(axes @ axes.transpose(0, 2, 1) - np.eye(spots.n_axes), 0, atol=1e-12)
    assert (np.abs(np.einsum("ni,ni->n", axes[:, 2, :3], spots.position[:, :3])) > 0.98).all()
    assert np.abs(spots.position[:, :3].mean(axis=0)).max() < 0.03


def test_the_noise_estimate_is_not_fooled_by_layers():
    mesh = SHAPES["rolled_sheet"](200, 40)
    y = mesh["signal"][::3] + np.random.default_rng(0).normal(0, 0.2, len(mesh.points[::3]))
    tree = UHTreeRegressor(Surface(mesh), max_depth=1).fit(mesh.points[::3], y)
    assert tree.settings_["noise"] == pytest.approx(0.2, rel=0.15)


@pytest.mark.parametrize("kind", [UHBoostingRegressor, UHForestRegressor])
def test_models_survive_saving_pickling_threads_and_row_order(kind, tmp_path):
    mesh = SHAPES["torus"](16, 8)
    X, queries = np.column_stack([scatter(mesh, 120), np.arange(120) % 3]), scatter(mesh, 30, 1)
    y, queries = X[:, 0] + X[:, 3], np.column_stack([queries, np.ones(30)])
    model = kind(Surface(mesh), n_estimators=8, random_state=0, n_jobs=1).fit(X, y)
    model.save(tmp_path / "model.nc")
    again = kind(Surface(mesh), n_estimators=8, random_state=0, n_jobs=2).fit(X[::-1], y[::-1])
    for other in (uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(model)), again):
        np.testing.assert_array_equal(other.predict(queries), model.predict(queries))
        np.testing.assert_array_equal(other.predict_interval(queries), model.predict_interval(queries))


def test_a_damaged_description_is_refused():
    good = Surface(pv.Icosphere(nsub=0)).describe()
    damages = [
        {"faces": good["faces"] + 1},
        {"faces": good["faces"][:3]},
        {"vertices": good["vertices"][:, :2]},
    ]
    for damage in [*damages, {"vertices": good["vertices"] * np.nan}, {"max_distance": -1.0}]:
        with pytest.raises(ValueError, match=r"faces|face|finite|max_distance"):
            Surface.from_description(**good | damage)


@pytest.mark.parametrize("base", [pv.Octahedron(), pv.Cube(), pv.Icosphere(nsub=1)])
def test_a_mesh_can_be_the_base_of_a_sphere(base, tmp_path):
    X = uhwt.datasets.sample_sphere(200, 0)
    tree = UHTreeRegressor(Sphere("xyz", base=base)).fit(X, X[:, 0])
    tree.save(tmp_path / "tree.nc")
    np.testing.assert_allclose(tree.predict(X), X[:, 0], atol=1e-12)
    np.testing.assert_array_equal(uhwt.load(tmp_path / "tree.nc").predict(-X), tree.predict(-X))
    assert tree.set_params(max_depth=0).fit(X, X[:, 0]).partition().n_cells == base.triangulate().n_cells


def test_a_base_must_cover_the_sphere():
    with pytest.raises(ValueError, match="cover the sphere once"):
        Sphere(base=(TRIANGLE, [[0, 1, 2]]))
