"""The tree grown from running sums, against trees grown from coordinates."""

import numpy as np
import pytest
from sklearn.tree import DecisionTreeRegressor

import uhwt
from uhwt.arrays.noise import estimate_noise
from uhwt.arrays.trees import add_tree, draw_tiling, four_axes
from uhwt.kernels.arrays.boxes import BoxRules
from uhwt.kernels.arrays.running_sums import Layers

SHAPES = [(97,), (13, 22), (1, 40), (7, 1, 9), (5, 8, 6), (3, 5, 4, 6)]


def random_array(shape, gaps=0.0):
    rng = np.random.default_rng(sum(shape))
    values = rng.normal(size=shape) + np.indices(shape).sum(axis=0) / 5
    return np.where(rng.random(shape) < gaps, np.nan, values)


def assert_same_tree(values, estimator, **params):
    is_observed = ~np.isnan(values)
    cells = np.argwhere(is_observed)
    expected = estimator.set_params(**params).fit(cells, values[is_observed]).predict(cells)
    fit = uhwt.denoise(values, "tree", stop_threshold=0, **params)
    np.testing.assert_allclose(fit[is_observed], expected, atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("gaps", [0.0, 0.3])
@pytest.mark.parametrize(("depth", "leaf"), [(1, 1), (4, 1), (6, 4)])
def test_an_unshrunk_tree_is_cart(shape, gaps, depth, leaf):
    for estimator in (DecisionTreeRegressor(random_state=0), uhwt.UHTreeRegressor(uhwt.Box())):
        assert_same_tree(random_array(shape, gaps), estimator, max_depth=depth, min_samples_leaf=leaf)


@pytest.mark.parametrize("shape", [(64,), (16, 32), (8, 4, 8)])
def test_a_balanced_tree_is_the_estimators(shape):
    assert_same_tree(random_array(shape), uhwt.UHTreeRegressor(uhwt.Box()), split="balance", max_depth=5)


def test_thresholds_mean_what_they_do_in_the_estimator():
    values = random_array((24, 30))
    cells, params = np.argwhere(values == values), {"stop_threshold": 2.0, "soft_threshold": 0.3}
    tree = uhwt.UHTreeRegressor(uhwt.Box(), **params).fit(cells, values.ravel())
    fit = uhwt.denoise(values, "tree", noise=tree.settings_["noise"], **params)
    np.testing.assert_allclose(fit.ravel(), tree.predict(cells), atol=1e-9)


@pytest.mark.parametrize("split", ["adapt", "balance"])
@pytest.mark.parametrize(
    "values",
    [np.indices((8, 8)).sum(axis=0) % 2.0, random_array((90, 101)), random_array((9, 8, 7), gaps=0.7)],
    ids=["chessboard", "more leaves than one batch", "gaps"],
)
def test_a_full_tree_gives_back_the_data(values, split):
    np.testing.assert_allclose(uhwt.denoise(values, "tree", split=split, stop_threshold=0), values, atol=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_the_tiles_of_a_frame_cover_each_cell_once(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 14, size=1 + seed % 4).tolist())
    values, total = rng.normal(size=shape).ravel(), np.zeros(shape)
    frame = draw_tiling(four_axes(shape), rng.uniform(2, 300), rng)
    layers = Layers(np.ones(len(values), np.uint8), values, values)
    add_tree(total, 1.0, layers, BoxRules(False, 10**6, 1, 0.0, 0.0, 0.0), frame, 1)
    np.testing.assert_allclose(total.ravel(), values, atol=1e-9)


@pytest.mark.parametrize("shape", [(5000,), (90, 110), (2, 3000), (20, 25, 22), (10, 9, 11, 12)])
@pytest.mark.parametrize("gaps", [0.0, 0.4])
def test_the_noise_level_is_found_beside_slopes_and_jumps(shape, gaps):
    values = random_array(shape, gaps) + 30 * (np.indices(shape)[-1] > shape[-1] / 3)
    assert estimate_noise(values) == pytest.approx(1, rel=0.15)


def test_padding_does_not_hide_the_noise():
    assert estimate_noise(np.pad(random_array((150, 150)), 80)) == pytest.approx(1, rel=0.15)
