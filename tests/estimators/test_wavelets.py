import pickle

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from sklearn.tree import DecisionTreeRegressor

import uhwt
from uhwt.datasets import f4, sample_sphere

TORUS = pv.ParametricTorus(u_res=12, v_res=8).translate([10, 0, 0])


def problem(kind):
    rng = np.random.default_rng(0)
    X = sample_sphere(400, rng)
    y = f4(X) + rng.normal(0, 0.3, 400)
    if kind == "box":
        return uhwt.Box(), X, y, np.ptp(X, axis=0).prod()
    if kind == "surface":
        corners = TORUS.points[TORUS.regular_faces[rng.integers(TORUS.n_cells, size=400)]].astype(float)
        return (
            uhwt.Surface(TORUS),
            np.einsum("nc,nci->ni", rng.dirichlet([1, 1, 1], 400), corners),
            y,
            TORUS.area,
        )
    if kind == "covariate":
        X = np.column_stack([X, rng.normal(size=400)])
        y += 3 * (X[:, 3] > 0)
    return uhwt.Sphere("xyz"), X, y, 4 * np.pi


CASES = [("box", "adapt"), ("surface", "adapt"), ("covariate", "adapt")]
CASES += [("sphere", split) for split in ("adapt", "balance", "balance4", "adapt_vertex", "frechet")]
every_case = pytest.mark.parametrize(("kind", "split"), CASES)


@every_case
def test_truncation_loses_exactly_the_squares_that_it_drops(kind, split):
    domain, X, y, _ = problem(kind)
    weight = np.random.default_rng(1).uniform(0.2, 3, len(y))
    tree = uhwt.UHTreeRegressor(domain, split=split, random_state=0).fit(X, y, weight)
    table, before = tree.wavelets(), tree.predict(X)
    squares = np.sort(table.coefficient.values**2)[::-1]
    assert squares.sum() == pytest.approx(weight @ y**2)
    for count in (0, 1, 7, 100, 10**6):
        kept = tree.truncate(n_coefficients=count)
        assert weight @ (kept.predict(X) - y) ** 2 == pytest.approx(squares[count:].sum(), abs=1e-9)
        assert np.count_nonzero(kept.coefficients_) == min(count, len(squares))
    for level in (0, 2):
        lost = float((table.coefficient.where(table.level > level) ** 2).sum())
        assert weight @ (tree.truncate(max_level=level).predict(X) - y) ** 2 == pytest.approx(lost)
    np.testing.assert_array_equal(tree.predict(X), before)


@every_case
def test_a_level_is_a_depth(kind, split):
    domain, X, y, _ = problem(kind)
    full, shallow = (
        uhwt.UHTreeRegressor(domain, split=split, max_depth=depth, random_state=0).fit(X, y)
        for depth in (None, 2)
    )
    np.testing.assert_allclose(full.truncate(max_level=2).predict(X), shallow.predict(X), atol=1e-12)
    assert shallow.wavelets().level.max() == 2


@every_case
def test_the_table_describes_the_atoms(kind, split):
    domain, X, y, area = problem(kind)
    tree = uhwt.UHTreeRegressor(domain, split=split, max_depth=4, random_state=0).fit(X, y, np.full(400, 2.5))
    table, is_inside = tree.wavelets(), tree.basis(X).toarray() != 0
    parent = table.parent.values[1:]
    np.testing.assert_array_equal(table.n_samples, is_inside.sum(axis=0))
    assert (is_inside[:, 1:] <= is_inside[:, parent]).all()
    assert table.area[0] == pytest.approx(area, rel=1e-5)
    assert (table.area[1:].values <= table.area.values[parent] * (1 + 1e-9)).all()
    assert set(table.level.values[1:] - table.level.values[parent]) <= {0, 1}
    assert np.isfinite(table.centre).all()
    assert (table.centre.min("wavelet") >= X[:, :3].min(axis=0) - 0.1).all()


def test_areas_and_centres_are_those_of_even_points():
    _, X, y, _ = problem("sphere")
    lon_lat = np.degrees([np.arctan2(X[:, 1], X[:, 0]), np.arcsin(X[:, 2])]).T
    tree, even = uhwt.UHTreeRegressor(max_depth=2).fit(lon_lat, y), pv.Icosphere(nsub=6)
    is_inside, table = (tree.basis(even) != 0).toarray(), tree.wavelets()
    np.testing.assert_allclose(table.area, 4 * np.pi * is_inside.mean(axis=0), rtol=0.15)
    mean = (is_inside.T @ even.points)[table.level > 0]
    np.testing.assert_allclose(
        table.lat[table.level > 0], np.degrees(np.arctan2(mean[:, 2], np.hypot(*mean.T[:2]))), atol=2
    )
    np.testing.assert_array_equal(table.centre, np.column_stack([table.lon, table.lat]))


@pytest.mark.parametrize("count", [2, 9, 60])
def test_best_first_on_a_box_is_scikit_learns(count):
    domain, X, y, _ = problem("box")
    ours = uhwt.UHTreeRegressor(domain, max_leaves=count).fit(X, y)
    np.testing.assert_allclose(
        ours.predict(X), DecisionTreeRegressor(max_leaf_nodes=count).fit(X, y).predict(X)
    )


@every_case
def test_each_further_leaf_is_one_more_wavelet(kind, split):
    domain, X, y, _ = problem(kind)
    errors = []
    for count in (1, 5, 20, 21, 150):
        tree = uhwt.UHTreeRegressor(domain, split=split, max_leaves=count, random_state=0).fit(X, y)
        assert (
            tree.settings_["n_leaves"]
            == len(np.unique(tree.predict(X)))
            == tree.wavelets().sizes["wavelet"]
            == count
        )
        errors.append(np.sum((tree.predict(X) - y) ** 2))
        assert errors[-1] == pytest.approx(y @ y - np.sum(tree.coefficients_**2))
    assert errors == sorted(errors, reverse=True)


def test_shrinking_follows_the_choice_of_leaves():
    domain, X, y, _ = problem("box")
    plain, shrunk = (
        uhwt.UHTreeRegressor(domain, max_leaves=30, soft_threshold=a).fit(X, y) for a in (0, 0.5)
    )
    amount = 0.5 * shrunk.settings_["noise"] * np.sqrt(2 * np.log(400))
    np.testing.assert_allclose(
        np.abs(shrunk.coefficients_[1:]), (np.abs(plain.coefficients_[1:]) - amount).clip(0), atol=1e-12
    )


def test_a_truncated_tree_is_saved_whole(tmp_path):
    domain, X, y, _ = problem("sphere")
    tree = uhwt.UHTreeRegressor(domain, max_leaves=200).fit(X, y).truncate(50, max_level=3)
    tree.save(tmp_path / "tree.nc")
    for again in (uhwt.load(tmp_path / "tree.nc"), pickle.loads(pickle.dumps(tree))):
        xr.testing.assert_identical(again.wavelets(), tree.wavelets())
        assert again.max_leaves == 200


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tree: tree.truncate(), "Say which"),
        (lambda tree: tree.truncate(-1), "n_coefficients must"),
        (lambda tree: tree.truncate(max_level=1.5), "max_level must"),
        (lambda tree: tree.set_params(max_leaves=0).fit([[0]], [1]), "max_leaves must"),
        (lambda _: uhwt.denoise(np.eye(9), "tree", max_leaves=4), "pass an estimator"),
    ],
)
def test_a_bad_count_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(uhwt.UHTreeRegressor(uhwt.Box()).fit([[0], [1]], [0, 1]))
