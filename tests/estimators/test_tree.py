import numpy as np
import pytest
from sklearn.tree import DecisionTreeRegressor

from uhwt import Box, Sphere, UHTreeRegressor
from uhwt.datasets import f1, f4, sample_sphere
from uhwt.domains.sphere import icosahedron

RULES = ["balance", "balance4", "adapt", "adapt_vertex"]
XYZ = Sphere(coords="xyz")
every_rule = pytest.mark.parametrize("split", [*RULES, "frechet"])


def noisy(n, seed=0, signal=f1, noise=0.3):
    rng = np.random.default_rng(seed)
    X = sample_sphere(n, rng)
    return X, signal(X) + rng.normal(0, noise, n)


def triangles_of(partition):
    """Fan each polygon into triangles; return their corners and their cells."""
    fans = [
        (face[[0, k, k + 1]], cell)
        for cell, face in enumerate(partition.irregular_faces)
        for k in range(1, len(face) - 1)
    ]
    return partition.points[np.array([fan for fan, _ in fans])], np.array([cell for _, cell in fans])


def spherical_areas(corners):
    a, b, c = corners.transpose(1, 0, 2)
    return 2 * np.arctan2(np.abs(np.linalg.det(corners)), 1 + (a * b + b * c + c * a).sum(axis=1))


def containing_cells(partition, X, slack):
    """A table of which cells hold which points, found from their corners alone."""
    corners, cells = triangles_of(partition)
    inside = (np.linalg.inv(corners.transpose(0, 2, 1)) @ X.T >= -slack).all(axis=1)
    table = np.zeros((partition.n_cells, len(X)), bool)
    np.logical_or.at(table, cells, inside)
    return table


@every_rule
@pytest.mark.parametrize("weighted", [False, True])
def test_atoms_are_orthonormal_and_rebuild_the_prediction(split, weighted):
    X, y = noisy(300)
    weight = np.random.default_rng(1).uniform(0.1, 3, 300) if weighted else np.ones(300)
    tree = UHTreeRegressor(XYZ, split=split, soft_threshold=0.2, random_state=0).fit(X, y, weight)
    basis = tree.basis(X).toarray()
    np.testing.assert_allclose(basis.T @ (weight[:, None] * basis), np.eye(300), atol=1e-10)
    elsewhere = sample_sphere(500, 2)
    np.testing.assert_allclose(
        tree.basis(elsewhere) @ tree.coefficients_, tree.predict(elsewhere), atol=1e-10
    )


@every_rule
@pytest.mark.parametrize("width", [1, 1e-2, 1e-6])
def test_a_full_tree_gives_back_the_data(split, width):
    X, y = noisy(500)
    X = X * width + (1 - width) * np.array([0.3, 0.5, 0.8])
    np.testing.assert_allclose(UHTreeRegressor(XYZ, split=split).fit(X, y).predict(X), y, atol=1e-12)


@every_rule
def test_an_unshrunk_tree_gives_the_leaf_means(split):
    X, y = noisy(600)
    weight = np.random.default_rng(1).uniform(0.1, 3, 600)
    tree = UHTreeRegressor(XYZ, split=split, max_depth=3, min_samples_leaf=2, random_state=0).fit(
        X, y, weight
    )
    inside = containing_cells(tree.partition(), X, 0)
    assert (inside.sum(axis=0) == 1).all()
    assert inside.sum(axis=1)[inside.any(axis=1)].min() >= 2
    leaf = inside.argmax(axis=0)
    means = np.bincount(leaf, weight * y)[leaf] / np.bincount(leaf, weight)[leaf]
    np.testing.assert_allclose(tree.predict(X), means)


@every_rule
def test_leaves_tile_the_sphere(split):
    partition = UHTreeRegressor(XYZ, split=split).fit(*noisy(400)).partition()
    assert spherical_areas(triangles_of(partition)[0]).sum() == pytest.approx(4 * np.pi, abs=1e-8)
    assert partition.is_all_triangles or split == "frechet"


@pytest.mark.parametrize("split", RULES)
def test_points_on_edges_and_vertices_land_in_one_leaf_that_touches_them(split):
    vertices, faces, _ = icosahedron()
    midpoints = (vertices[faces] + vertices[np.roll(faces, 1, axis=1)]).reshape(-1, 3)
    awkward = np.unique(
        np.vstack([vertices, midpoints / np.linalg.norm(midpoints, axis=1)[:, None], [[-1, 0, 0]]]), axis=0
    )
    X = np.vstack([awkward, sample_sphere(100, 0)])
    y = np.random.default_rng(0).normal(size=len(X))
    tree = UHTreeRegressor(XYZ, split=split).fit(X, y)
    np.testing.assert_allclose(tree.predict(X), y, atol=1e-12)
    partition = tree.partition()
    has_value = np.isclose(partition["value"][:, None], y)
    assert (containing_cells(partition, X, 1e-7) & has_value).any(axis=0).all()


@every_rule
def test_equivalent_longitudes_get_the_same_value(split):
    rng = np.random.default_rng(0)
    X = np.vstack([rng.uniform([-180, -90], [180, 90], (300, 2)), [[180, 10], [17, 90], [0, -90]]])
    tree = UHTreeRegressor(split=split).fit(X, np.arange(303.0))
    assert tree.predict([[-180, 10], [540, 10], [-99, 90], [123, -90]]).tolist() == [300, 300, 301, 302]


@every_rule
def test_seed_row_order_and_units_do_not_change_the_tree(split):
    X, y = noisy(300)
    queries, order = sample_sphere(1000, 1), np.random.default_rng(2).permutation(300)
    tree = UHTreeRegressor(XYZ, split=split, stop_threshold=0.2, soft_threshold=0.1, random_state=3)
    expected = tree.fit(X, y).predict(queries)
    np.testing.assert_array_equal(tree.fit(X[order], y[order]).predict(queries), expected)
    np.testing.assert_allclose(tree.fit(X, 273.15 - 1.8 * y).predict(queries), 273.15 - 1.8 * expected)


def test_adapt_vertex_finds_the_best_cut_of_a_brute_force_search():
    vertices, faces, _ = icosahedron()
    rng = np.random.default_rng(0)
    for _ in range(20):
        shares, y = rng.dirichlet(np.ones(3), 15), rng.normal(size=15)
        errors = []
        for apex in range(3):
            ranked = y[np.argsort(shares[:, apex - 1] / shares[:, apex - 2])]
            errors += [k * ranked[:k].var() + (15 - k) * ranked[k:].var() for k in range(1, 15)]
        X = shares @ vertices[faces[5]]
        fitted = UHTreeRegressor(XYZ, split="adapt_vertex", max_depth=1).fit(X, y).predict(X)
        assert ((y - fitted) ** 2).sum() == pytest.approx(min(errors))


def test_noise_is_estimated_and_coefficients_shrink_by_the_stated_amount():
    X, y = noisy(20_000, signal=lambda X: X[:, 2], noise=0.5)
    plain, shrunk = (UHTreeRegressor(XYZ, max_depth=4, soft_threshold=a).fit(X, y) for a in (0, 0.3))
    noise = plain.settings_["noise"]
    assert noise == pytest.approx(0.5, rel=0.05)
    sizes = np.abs(plain.coefficients_)
    kept = sizes == np.abs(shrunk.coefficients_)
    expected = np.sign(plain.coefficients_) * np.maximum(sizes - 0.3 * noise * np.sqrt(2 * np.log(20_000)), 0)
    is_shrunk = np.isclose(shrunk.coefficients_, expected)
    assert (~is_shrunk).sum() == 20  # the constant and the contrasts between faces
    assert not (kept & is_shrunk).any()
    np.testing.assert_allclose(shrunk.coefficients_[~is_shrunk], plain.coefficients_[~is_shrunk])


def test_early_stopping_keeps_only_large_coefficients():
    X, y = noisy(3000, signal=f4)
    tree = UHTreeRegressor(XYZ, stop_threshold=3).fit(X, y)
    assert 20 < len(tree.coefficients_) < 600
    assert (np.abs(tree.coefficients_) < 3 * tree.settings_["noise"]).sum() <= 20


@pytest.mark.parametrize("split", RULES)
def test_a_region_inside_one_face_spends_no_depth_on_the_way_down(split):
    X = np.random.default_rng(0).uniform([-100, 30], [-99.99, 30.01], (400, 2))
    tree = UHTreeRegressor(split=split, max_depth=8).fit(X, X[:, 0])
    assert tree.score(X, X[:, 0]) > 0.9


@every_rule
def test_repeated_places_stop_the_cutting_and_act_as_weights(split):
    X, y = noisy(50)
    counts = np.random.default_rng(0).integers(0, 4, 50)
    repeated = UHTreeRegressor(XYZ, split=split).fit(X.repeat(counts, axis=0), y.repeat(counts))
    weighted = UHTreeRegressor(XYZ, split=split).fit(X, y, counts)
    queries = X[counts > 0] if split == "frechet" else sample_sphere(300, 1)
    np.testing.assert_allclose(repeated.predict(queries), weighted.predict(queries))
    assert UHTreeRegressor(split=split).fit([[5, 5]] * 3, [1, 2, 6]).predict([[5, 5], [90, 0]]).tolist() == [
        3,
        3,
    ]


def test_covariates_are_cut_and_may_be_missing():
    rng = np.random.default_rng(0)
    X = np.column_stack([sample_sphere(4000, rng), rng.choice([0, 1, np.nan], 4000)])
    y = np.nan_to_num(X[:, 3], nan=5)
    tree = UHTreeRegressor(XYZ, max_depth=2).fit(X[:3000], y[:3000])
    np.testing.assert_allclose(tree.predict(X[3000:]), y[3000:])


@pytest.mark.parametrize("depth", [1, 3, 5])
def test_on_a_box_it_predicts_what_cart_does(depth):
    rng = np.random.default_rng(depth)
    X = rng.normal(size=(3000, 4)).astype(np.float32)
    y, weight = X[:, 0] * X[:, 1] + rng.normal(size=3000), rng.uniform(0.5, 2, 3000)
    options = {"max_depth": depth, "min_samples_leaf": 8}
    ours = UHTreeRegressor(Box(), **options).fit(X[:2000], y[:2000], weight[:2000])
    cart = DecisionTreeRegressor(**options).fit(X[:2000], y[:2000], weight[:2000])
    np.testing.assert_allclose(ours.predict(X), cart.predict(X))


@pytest.mark.parametrize("split", ["adapt", "balance"])
@pytest.mark.parametrize("n_axes", [1, 2, 3])
def test_on_a_box_a_full_tree_gives_back_the_data_and_fills_the_box(split, n_axes):
    rng = np.random.default_rng(0)
    X, y = rng.exponential(size=(200, n_axes)) ** 3, rng.normal(size=200)
    tree = UHTreeRegressor(Box(), split=split).fit(X, y)
    np.testing.assert_allclose(tree.predict(X), y, atol=1e-12)
    sizes = tree.partition().compute_cell_sizes()
    if n_axes < 3:
        assert (sizes["Length"] + sizes["Area"]).sum() == pytest.approx(np.ptp(X, axis=0).prod())
    assert set(np.round(y, 9)) <= set(np.round(sizes["value"], 9))
