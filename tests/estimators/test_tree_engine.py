"""The short cuts of the tree engine change no tree: sums over balls, bounds on bins, and threads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from uhwt import Box, Sphere, UHBoostingRegressor, UHForestRegressor, UHTreeRegressor
from uhwt.datasets import f4, sample_sphere
from uhwt.domains.samples import arrange
from uhwt.kernels.trees.balls import NO_BALLS
from uhwt.threads import run_together
from uhwt.trees.balls import build_balls
from uhwt.trees.greedy import Grower, Placed, TreeSettings

XYZ = Sphere(coords="xyz")
QUERIES = sample_sphere(2000, 99)


def places(kind, n, rng):
    X = sample_sphere(n, rng)
    if kind == "region":
        X = X * 0.01 + [0.6, 0, 0.8]
    elif kind == "repeated":
        X = X[rng.integers(300, size=n)]
    elif kind == "grid":  # many of its points lie on cuts
        lon, lat = np.radians(np.mgrid[0:360:1.5, -90:90.1:1.5].reshape(2, -1))
        X = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return X / np.linalg.norm(X, axis=1, keepdims=True)


@pytest.mark.parametrize("kind", ["globe", "region", "repeated", "grid"])
@pytest.mark.parametrize(
    "settings",
    [
        TreeSettings(max_depth=5),
        TreeSettings("balance", 7, min_samples_leaf=20),
        TreeSettings(stop_threshold=1.5, soft_threshold=0.3),
    ],
    ids=["depth", "balance", "thresholds"],
)
def test_sums_over_balls_give_the_tree_of_the_rows(kind, settings):
    rng = np.random.default_rng(0)
    X = places(kind, 25_000, rng)
    y = f4(X) + np.cos(300 * X[:, 1]) + rng.normal(0, 0.3, len(X))
    sample = arrange(XYZ, XYZ.locate(X), y, rng.uniform(0.5, 2, len(X)), 1)
    weight, balls = sample.weight * (rng.random(len(X)) < 0.8), build_balls(sample, 1)
    assert len(balls.tops)
    for rotation in ("random", None):
        (key,) = XYZ.draw_keys(rotation, 1, sample.points, weight, rng)
        placed = Placed.of(sample, key)
        by_rows, *by_balls = (
            Grower(sample, *how).grow(placed, sample.y, weight, settings, 0.3, 0.5)[0]
            for how in ((NO_BALLS, 1), (balls, 1), (balls, 3))
        )
        for tree in by_balls:
            assert_array_equal(tree.left, by_rows.left)
            assert_array_equal(tree.normal, by_rows.normal)
            assert_allclose(tree.value, by_rows.value, atol=1e-10)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_on_bins_finds_the_best_of_all_thresholds(seed):
    rng = np.random.default_rng(seed)
    n, least = int(rng.choice([30, 400, 6000])), int(rng.choice([1, 7]))
    x = [rng.random(n), rng.standard_cauchy(n), rng.integers(20, size=n) + 0.0][seed % 3]
    y, weight = rng.standard_t(3, n) + seed % 2 * (x > np.median(x)), rng.uniform(0.1, 3, n)

    def error(is_left):
        sides = [(y[side], weight[side]) for side in (is_left, ~is_left)]
        return sum(w @ (values - np.average(values, weights=w)) ** 2 for values, w in sides)

    cuts = (x <= threshold for threshold in np.unique(x))
    best = min(error(is_left) for is_left in cuts if least <= is_left.sum() <= n - least)
    tree = UHTreeRegressor(Box(), max_depth=1, min_samples_leaf=least).fit(x[:, None], y, weight)
    assert weight @ (y - tree.predict(x[:, None])) ** 2 == pytest.approx(best, rel=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        UHTreeRegressor(XYZ, split="adapt_vertex", max_depth=6),
        UHTreeRegressor(XYZ, split="balance4", stop_threshold=2.0),
        UHTreeRegressor(Box()),
        UHForestRegressor(XYZ, n_estimators=3, max_depth=7),
        UHBoostingRegressor(XYZ, n_estimators=4, learning_rate=0.5, max_depth=8, subsample=0.7, smooth=False),
    ],
    ids=["vertex", "quarters", "box", "forest", "boosting"],
)
def test_threads_that_share_a_large_tree_change_no_bit(model):
    X = sample_sphere(60_000, 0)
    y = f4(X) + np.random.default_rng(0).normal(0, 0.3, len(X))
    one, three = (model.set_params(n_jobs=n, random_state=0).fit(X, y).predict(QUERIES) for n in (1, 3))
    assert_array_equal(three, one)


def test_parts_come_back_in_order_and_an_error_reaches_the_caller():
    assert run_together(lambda part: part**2, 4) == [0, 1, 4, 9]
    with pytest.raises(ZeroDivisionError):
        run_together(lambda part: 1 / (part - 1), 3)
