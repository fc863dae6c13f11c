"""Solids and lines as domains."""

import pickle

import numpy as np
import pytest
import pyvista as pv
from scipy.spatial.transform import Rotation

import uhwt
from uhwt import UHBoostingRegressor, UHForestRegressor, UHTreeRegressor, Volume
from uhwt.domains.polylines import Polylines

SPLITS = "adapt", "balance", "adapt_vertex", "frechet"


def block(count=4):
    """Uneven tetrahedra that fill a convex solid, far from the origin."""
    points = np.random.default_rng(count).random((count**3, 3)) * [1, 2, 3] + [10, 20, 30]
    return pv.PolyData(points).delaunay_3d()


def corners_of(mesh):
    return np.array(mesh.points, float)[mesh.cell_connectivity.reshape(mesh.n_cells, -1)]


def volumes_of(mesh):
    return np.linalg.det(corners_of(mesh)[:, 1:] - corners_of(mesh)[:, :1]) / 6


def scatter(mesh, count, seed=0):
    rng, corners = np.random.default_rng(seed), corners_of(mesh)
    shares = rng.dirichlet(np.ones(corners.shape[1]), count)
    return np.einsum("nc,nci->ni", shares, corners[rng.integers(len(corners), size=count)])


def slit_block():
    """The unit square, extruded, with a slit along x = 0.5 from y = 0.2 up."""
    grid = pv.ImageData(dimensions=(16, 11, 4), spacing=(1 / 15, 0.1, 0.1))
    x, y, _ = grid.cell_centers().points.T
    return grid.extract_cells((abs(x - 0.5) > 0.02) | (y < 0.2))


@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize("where", ["vertices", "inside cells"])
def test_a_full_tree_is_orthonormal_and_exact_and_its_leaves_tile_the_solid(split, where):
    mesh, rng = block(4 if where == "vertices" else 2), np.random.default_rng(0)
    X = np.array(mesh.points) if where == "vertices" else scatter(mesh, 150)
    y, weight = rng.normal(size=len(X)), rng.uniform(0.5, 2, len(X))
    tree = UHTreeRegressor(Volume(mesh), split=split, random_state=0).fit(X, y, weight)
    atoms, leaves = tree.basis(X).toarray(), tree.partition()
    np.testing.assert_allclose(atoms.T * weight @ atoms, np.eye(len(X)), rtol=0, atol=1e-12)
    np.testing.assert_allclose(atoms @ tree.coefficients_, y, rtol=0, atol=1e-12)
    assert volumes_of(leaves).min() > 0
    assert volumes_of(leaves).sum() == pytest.approx(abs(volumes_of(mesh)).sum(), rel=1e-12)
    assert float(tree.wavelets().area[0]) == pytest.approx(volumes_of(leaves).sum())
    # Each place lies in exactly one part, and that has the prediction.
    probes, corners = scatter(mesh, 100, 1), corners_of(leaves)
    shares = np.einsum(
        "pni,nij->pnj", probes[:, None] - corners[:, 0], np.linalg.inv(corners[:, 1:] - corners[:, :1])
    )
    is_in = (shares.min(axis=2) > 0) & (shares.sum(axis=2) < 1)
    assert (is_in.sum(axis=1) == 1).all()
    np.testing.assert_array_equal(leaves["value"][is_in.argmax(axis=1)], tree.predict(probes))


@pytest.mark.parametrize("edge", [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)])
@pytest.mark.parametrize(("split", "share"), [("adapt", 0.5), ("adapt_vertex", 0.3)])
def test_one_cut_finds_a_jump_through_any_edge(edge, split, share):
    corners = np.array([[0, 0, 0], [1, 0.1, 0], [0.2, 1.3, 0], [0.3, 0.2, 0.8]])
    shares = np.random.default_rng(0).dirichlet(np.ones(4), 2000)
    y = shares[:, edge[1]] / shares[:, edge].sum(axis=1) > share
    tree = UHTreeRegressor(Volume((corners, [[0, 1, 2, 3]])), split=split, max_depth=1).fit(
        shares @ corners, y
    )
    np.testing.assert_allclose(tree.predict(shares @ corners), y, atol=1e-12)
    parts = np.sort(volumes_of(tree.partition()))
    np.testing.assert_allclose(parts / parts.sum(), [share, 1 - share], atol=0.005)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_points_inside_stay_and_others_go_to_the_nearest_place(scale):
    rng, mesh = np.random.default_rng(1), pv.ImageData(dimensions=(5, 5, 5)).to_tetrahedra()
    points, turn = np.array(mesh.points, float), Rotation.random(rng=rng).as_matrix()
    points += rng.uniform(-0.2, 0.2, points.shape) * (points % 4 > 0)  # it still fills the cube
    volume = Volume((scale * points @ turn, mesh.cell_connectivity.reshape(-1, 4)))
    queries = rng.uniform(-1, 5, (400, 3))
    found = volume.nearest(scale * queries @ turn) @ turn.T / scale
    np.testing.assert_allclose(found, queries.clip(0, 4), atol=1e-7)


def test_distances_go_round_a_slit():
    volume = Volume(slit_block())
    points = volume.locate(np.array([[0.45, 0.9, 0.1], [0.55, 0.9, 0.1], [0.1, 0.55, 0.25]]))
    distances, rows = volume.search(points)(points[:1], 3)
    assert rows.tolist() == [[0, 2, 1]]
    shortest = np.array([np.linalg.norm([0.35, 0.35, 0.15]), 2 * np.hypot(0.7, 1 / 60) + 1 / 15])
    assert (shortest <= distances[0, 1:] + 1e-6).all()
    assert (distances[0, 1:] < 1.25 * shortest).all()


@pytest.mark.parametrize("split", SPLITS)
def test_lines_have_exact_distances_and_trees(split):
    wire = pv.lines_from_points(np.random.default_rng(0).random((30, 3))).cast_to_unstructured_grid()
    lengths = np.linalg.norm(np.diff(wire.points, axis=0), axis=1)
    arcs, wanted = np.append(0, np.cumsum(lengths)), np.random.default_rng(1).uniform(0, lengths.sum(), 90)
    X, lines = np.column_stack([np.interp(wanted, arcs, axis) for axis in wire.points.T]), Polylines(wire)
    distances, rows = lines.search(lines.locate(X))(lines.locate(X), 90)
    np.testing.assert_allclose(distances, abs(wanted[:, None] - wanted[rows]), atol=1e-5)
    tree = UHTreeRegressor(lines, split=split, random_state=0).fit(X, wanted)
    atoms = tree.basis(X).toarray()
    np.testing.assert_allclose(atoms.T @ atoms, np.eye(90), atol=1e-12)
    assert tree.partition().compute_cell_sizes()["Length"].sum() == pytest.approx(lengths.sum())


def test_lines_are_joined_where_one_ends_and_not_where_they_cross():
    bar = pv.Line((-1, 0, 0), (1, 0, 0), resolution=2)
    for start, n_pieces in [(0, 1), (-2, 2)]:
        other = pv.Line((0, start, 0), (0, 2, 0), resolution=2)
        assert Polylines(pv.merge([bar, other], merge_points=False)).n_pieces == n_pieces


def test_every_form_numbering_and_orientation_gives_one_volume(tmp_path):
    mesh, rng = block(3), np.random.default_rng(0)
    points, cells = np.array(mesh.points), mesh.cell_connectivity.reshape(-1, 4)
    mesh.save(tmp_path / "block.vtu")
    order = rng.permutation(len(points))
    forms = [
        (points.tolist(), cells.tolist()),
        (points[order], rng.permuted(np.argsort(order)[cells][::-1], axis=1)),
        (points[cells].reshape(-1, 3), np.arange(cells.size).reshape(-1, 4)),
        mesh.merge(mesh.extract_surface(algorithm=None)),
        pv.MultiBlock([mesh, None]),
        tmp_path / "block.vtu",
    ]
    assert [Volume(form) == Volume(mesh) for form in forms] == [True] * len(forms)


@pytest.mark.parametrize(
    "name",
    ["Voxel", "Hexahedron", "Wedge", "Pyramid", "HexagonalPrism", "Polyhedron", "QuadraticTetrahedron"],
)
def test_other_solid_cells_are_cut_into_tetrahedra(name):
    from pyvista.examples import cells

    mesh = getattr(cells, name)()
    tree = UHTreeRegressor(Volume(mesh)).fit(mesh.points, np.arange(mesh.n_points))
    assert volumes_of(tree.partition()).sum() == pytest.approx(abs(mesh.volume), rel=1e-5)
    np.testing.assert_allclose(tree.predict(mesh.points), np.arange(mesh.n_points), atol=1e-12)


def test_a_structured_ring_is_closed_and_its_blanked_cells_are_holes():
    ring = pv.CylinderStructured(radius=[1, 1.5, 2], theta_resolution=12, z_resolution=3)
    assert len(Volume(ring).describe()["vertices"]) == 3 * 12 * 3 < ring.n_points
    bar = pv.ImageData(dimensions=(4, 2, 2)).cast_to_structured_grid()
    assert Volume(bar.hide_cells([1])).n_pieces == 2


def test_flat_cells_only_join_their_neighbours():
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 1], [0.5, 0.5, -1.0]])
    cells = [[0, 1, 2, 4], [0, 2, 3, 4], [0, 1, 2, 3], [0, 1, 3, 5], [1, 2, 3, 5], [0, 0, 1, 4]]
    tree = UHTreeRegressor(Volume((points, cells))).fit(points, np.arange(6))
    np.testing.assert_allclose(tree.predict(points), np.arange(6), atol=1e-12)
    assert volumes_of(tree.partition()).sum() == pytest.approx(2 / 3)


def test_a_tangled_mesh_is_named():
    mesh = pv.ImageData(dimensions=(3, 3, 3)).to_tetrahedra()
    mesh.points[13] = 2.6, 1, 1
    with pytest.warns(UserWarning, match="inverted cells.*overlap"):
        Volume(mesh)


CORNERS = np.vstack([np.zeros(3), np.eye(3)])


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (pv.Sphere(), "no solid cells.*delaunay_3d.*Surface"),
        (pv.PolyData(CORNERS), "no solid cells"),
        ((CORNERS * [1, 1, 0], [[0, 1, 2, 3]]), "all are flat"),
        ((CORNERS, [[0, 1, 2]]), "four corners"),
        ((CORNERS, [[1, 2, 3, 4]]), "count from 1"),
        ((CORNERS * [1, np.nan, 1], [[0, 1, 2, 3]]), "must be finite"),
    ],
)
def test_what_is_no_volume_is_refused(mesh, message):
    with pytest.raises(ValueError, match=message):
        Volume(mesh)


def test_far_points_and_quartering_are_refused():
    tree = UHTreeRegressor(Volume((CORNERS, [[0, 1, 2, 3]]))).fit(CORNERS, np.arange(4))
    for far in (2, 1e200):
        with pytest.raises(ValueError, match=r"from the volume.*max_distance"):
            tree.predict([[far, 0, 0]])
    with pytest.raises(ValueError, match="balance4"):
        tree.set_params(split="balance4").fit(CORNERS, np.arange(4))


@pytest.mark.parametrize("kind", [UHBoostingRegressor, UHForestRegressor])
def test_models_survive_saving_pickling_threads_and_row_order(kind, tmp_path):
    mesh = block(3)
    X, queries = (np.column_stack([scatter(mesh, n, n), np.arange(n) % 3]) for n in (50, 20))
    y, settings = X[:, 0] + X[:, 3], {"n_estimators": 4, "random_state": 0}
    model = kind(Volume(mesh), n_jobs=1, **settings).fit(X, y)
    model.save(tmp_path / "model.nc")
    again = kind(Volume(mesh), n_jobs=2, **settings).fit(X[::-1], y[::-1])
    for other in (uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(model)), again):
        np.testing.assert_array_equal(other.predict_interval(queries), model.predict_interval(queries))


@pytest.mark.filterwarnings("ignore:.*chains")
@pytest.mark.parametrize("inference", ["exact", "mcmc"])
def test_a_bayesian_tree_cuts_through_any_edge(inference):
    shares = np.random.default_rng(0).dirichlet(np.ones(4), 200)
    y = (shares[:, 1] > shares[:, 0]) + np.random.default_rng(1).normal(0, 0.05, 200)  # not the longest edge
    model = uhwt.BayesianUHTreeRegressor(Volume((CORNERS, [[0, 1, 2, 3]])), max_depth=1, random_state=0)
    model.set_params(inference=inference, n_draws=20, n_burn=40).fit(shares @ CORNERS, y)
    assert model.score(shares @ CORNERS, y) > 0.95
    np.testing.assert_allclose(volumes_of(model.partition()), 1 / 12)


def test_frames_are_what_saved_models_expect():
    # A model keeps only keys. If this fails, old files load and predict nonsense.
    mesh = pv.ImageData(dimensions=(7, 6, 5), spacing=(3, 4, 5))
    corners = np.array(
        [[0, 1, 8, 50], [0, 1, 43, 50], [0, 7, 8, 50], [0, 7, 49, 50], [0, 42, 43, 50], [0, 42, 49, 50]]
    )
    starts = np.arange(210).reshape(5, 6, 7)[:-1, :-1, :-1].reshape(-1, 1, 1)
    volume, digests = Volume((mesh.points, (starts + corners).reshape(-1, 4))), []
    for key in [(0, 0), (7, 99), (1, 0.6, 0.8, 0, -0.8, 0.6, 0, 0, 0, 1)]:
        frame = volume.frame(np.array(key, float), 3)
        cell = frame.place(volume.locate(mesh.points))[1]
        numbers = np.concatenate([frame.cells.shape_of, frame.cells.levels, cell]).astype(np.int64)
        digests.append(int(numbers @ np.arange(len(numbers))))
    assert digests == [218637034, 233747822, 218561636]


def test_a_principal_frame_first_halves_a_surface_across_its_long_axis():
    turn = Rotation.random(rng=np.random.default_rng(0)).as_matrix()
    sheet = pv.Plane(i_size=4, i_resolution=40, j_resolution=10)
    along, sheet.points = np.array(sheet.points[:, 0]), sheet.points @ turn
    settings = {"rotation": "pca", "split": "balance", "max_depth": 1, "random_state": 0}
    forest = UHForestRegressor(uhwt.Surface(sheet), n_estimators=5, **settings).fit(sheet.points, along)
    is_clear = abs(along) > 0.4
    np.testing.assert_allclose(forest.predict(sheet.points)[is_clear], np.sign(along[is_clear]), atol=0.2)
