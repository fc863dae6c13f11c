from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

from uhwt import Box, Sphere, UHBoostingRegressor
from uhwt.datasets import f1, f4, sample_sphere
from uhwt.domains.samples import arrange
from uhwt.kernels.kriging.patches import N_SCALARS, VALUE, WEIGHT
from uhwt.kernels.kriging.pooling import prune
from uhwt.learners.base import Task
from uhwt.learners.kriging.covariances import Family
from uhwt.learners.kriging.learner import fit_kriging
from uhwt.learners.pooling import number_sites
from uhwt.learners.stacking import Stack

XYZ = Sphere(coords="xyz")


def sample_of(X, y, weight=None):
    return arrange(XYZ, XYZ.locate(X), y, np.ones(len(y)) if weight is None else weight, 1)


def kriging_of(sample, rng):
    (fit,) = fit_kriging(Stack(Task(sample, {"smooth": True, "n_jobs": 1}, rng, rng, rng)))
    return fit


def one_patch_fit(repeats=1, count=30):
    """A fit on so few points that each patch holds them all, cut down to one patch with one covariance."""
    rng = np.random.default_rng(0)
    X = np.column_stack([sample_sphere(count, rng), rng.normal(size=count)]).repeat(repeats, axis=0)
    y = X[:, 2] + X[:, 3] * X[:, 0] + rng.normal(0, 0.2, len(X))
    fit = kriging_of(sample_of(X, y, rng.uniform(0.5, 2, len(X))), rng)
    model, layout = fit.model(), fit.untrimmed.layout
    layout = replace(
        layout, **{name: getattr(layout, name)[:1] for name in ("centres", "axes", "near", "far")}
    )
    chosen = np.full((1, 8), model.chosen[0, 0], np.int32)
    model = replace(model, layout=layout, chosen=chosen, shares=np.ones((1, 8)))
    return replace(fit, untrimmed=model)


def dense_kriging(model, columns, y, weight, queries):
    """The patch's model in plain numpy."""
    layout, row = model.layout, model.covariances[model.chosen[0, 0]]
    (rounding, reach, sill, nugget, offset), slope, metric = (
        row[:N_SCALARS],
        row[N_SCALARS],
        row[N_SCALARS + 1 :].reshape(4, 4),
    )

    def local(points):
        offsets = (points - model.units.origin) / model.units.scale - layout.centres[0]
        return np.column_stack([offsets[:, :3] @ layout.axes[0].T, offsets[:, 3]])

    def covariance(a, b):
        distance = np.linalg.norm((a[:, None] - b) @ metric.T, axis=2)
        slopes = 1 + slope**2 * np.outer(a[:, 3], b[:, 3])
        return sill * (slopes * reach / (reach + distance**2 / (np.hypot(distance, rounding) + offset)) + 3)

    level = model.units.y_origin + model.units.y_scale * layout.sites[:, VALUE].mean()
    system = covariance(local(columns), local(columns)) + np.diag(nugget / weight)
    return level + covariance(local(queries), local(columns)) @ np.linalg.solve(system, y - level)


@pytest.mark.parametrize("count", [29, 30])  # the factorisation takes rows in pairs
def test_a_patch_predicts_what_dense_kriging_does(count):
    fit = one_patch_fit(count=count)
    sample, queries = fit.task.sample, np.column_stack([sample_sphere(50, 1), np.linspace(-2, 2, 50)])
    expected = dense_kriging(
        fit.untrimmed, sample.points.columns, sample.y, sample.weight / sample.weight.mean(), queries
    )
    np.testing.assert_allclose(fit.untrimmed.predict(XYZ, XYZ.locate(queries), 1)[0], expected, atol=1e-7)


@pytest.mark.parametrize("repeats", [1, 3])
def test_left_out_predictions_equal_refits_without_each_row(repeats):
    fit = one_patch_fit(repeats)
    sample, columns = fit.task.sample, fit.task.sample.points.columns
    assert fit.untrimmed.layout.sites[:, WEIGHT].sum() == pytest.approx(len(sample))
    weight, expected = sample.weight / sample.weight.mean(), []
    for row in range(len(sample)):
        rest = np.arange(len(sample)) != row
        expected += [
            *dense_kriging(fit.untrimmed, columns[rest], sample.y[rest], weight[rest], columns[[row]])
        ]
    np.testing.assert_allclose(sample.y - fit.hold_out(np.arange(len(sample))).residual, expected, atol=1e-6)


def test_the_blend_has_no_steps():
    X = sample_sphere(400, 0)
    X = X[X[:, 0] < 0.85]  # a hole, which the path crosses
    model = kriging_of(sample_of(X, f1(X)), np.random.default_rng(0)).model()

    def largest_step(count):
        angles = np.linspace(0, 2 * np.pi, count)
        path = np.column_stack([np.cos(angles), np.sin(angles), np.full(count, 0.1)])
        return np.abs(np.diff(model.predict(XYZ, XYZ.locate(path), 1)[0])).max()

    assert largest_step(40_000) < 0.2 * largest_step(4000)


def axis_ratios(X, y):
    """Each patch's longest axis over its shortest, as a geometric mean over its covariances."""
    sample = arrange(Sphere(), Sphere().locate(X), y, np.ones(len(y)), 1)
    model = kriging_of(sample, np.random.default_rng(0)).model()
    axes = np.linalg.svd(model.covariances[:, N_SCALARS:].reshape(-1, 3, 3)[:, :2, :2], compute_uv=False)
    logs = np.average(np.log(axes[:, 0] / axes[:, 1])[model.chosen], axis=1, weights=model.shares)
    return np.exp(logs[~model.layout.is_in_gap()])


def test_patches_are_anisotropic_along_a_front_but_not_between_the_peaks_of_a_rough_field():
    rng, rough = np.random.default_rng(0), []
    for _ in range(4):
        X = rng.uniform(-5, 5, (250, 2))
        y = np.exp(np.linalg.cholesky(np.exp(-cdist(X, X))) @ rng.normal(size=250))  # it has no direction
        rough.append(axis_ratios(X, y))
    assert np.mean(np.concatenate(rough) > 3) < 0.02
    X = rng.uniform(-5, 5, (600, 2))
    assert np.mean(axis_ratios(X, np.tanh(4 * (np.hypot(*X.T) - 3.5)) + rng.normal(0, 0.02, 600)) > 3) > 0.1


def test_a_lone_peak_on_the_edge_of_the_data_is_not_overshot():
    X = np.vstack([[0, 0], [0, -0.6], np.random.default_rng(0).uniform(-10, -0.6, (120, 2))])
    model = UHBoostingRegressor(smooth="only", random_state=0).fit(X, 1.0 * (np.arange(122) == 0))
    found = model.predict(np.reshape(np.meshgrid(*2 * [np.linspace(-2, 2, 41)]), (2, -1)).T)
    assert -0.15 < found.min() < found.max() < 1.2


def test_patches_follow_a_direction_that_the_whole_field_shows():
    X = np.argwhere(np.ones((70, 70))).astype(float)
    y, is_seen = X.sum(axis=1) // 30, np.random.default_rng(0).random(len(X)) < 0.5
    model = UHBoostingRegressor(Box(), smooth="only", random_state=0).fit(X[is_seen], y[is_seen])
    nearest = y[is_seen][cdist(X[~is_seen], X[is_seen]).argmin(axis=1)]
    found, plain = (np.mean((each - y[~is_seen]) ** 2) for each in (model.predict(X[~is_seen]), nearest))
    assert found < plain / 10


@pytest.mark.parametrize("seed", range(5))
def test_every_covariance_of_the_family_is_positive_definite(seed):
    rng, family = np.random.default_rng(seed), Family(5, 5, 0, 1.0)
    vector = rng.uniform(family.parameters.lower, family.parameters.upper)
    rounding, reach, _, _, offset = family.table(vector[None])[0, :N_SCALARS]
    distance = cdist(*2 * [rng.normal(size=(200, 5))])
    matrix = reach / (reach + distance**2 / (np.hypot(distance, rounding) + offset))
    assert np.linalg.eigvalsh(matrix).min() > -1e-12


def test_two_neighbours_that_share_an_extreme_are_no_outliers_and_give_a_plume():
    rng = np.random.default_rng(0)
    X = np.vstack([[-0.35, 0], [0.35, 0], rng.uniform(-5, 5, (200, 2))])
    X = X[(np.abs(X[:, 1]) > 0.2) | (np.arange(len(X)) < 2)]
    y = np.append([1200, 1000], rng.normal(100, 10, len(X) - 2))
    fit = xr.DataArray(y, {"lon": ("p", X[:, 0]), "lat": ("p", X[:, 1])}, "p").uhwt.fit()
    assert not fit.outliers.any()
    between, along, across = fit.predict(lon=[0, 0.9, 0], lat=[0, 0, 0.9]).values
    assert between > 700
    assert along > 2 * across


def test_pruning_finds_the_cheapest_of_all_prunings():
    levels = np.array([2, 1, 3, 2, 0, 1, 2], np.int8)

    def prunings(start, stop):
        yield [start]
        if stop - start > 1:
            middle = start + 1 + levels[start : stop - 1].argmin()
            yield from (a + b for a, b in product(prunings(start, middle), prunings(middle, stop)))

    def cost(starts, y, weight):
        parts = zip(np.split(y, starts[1:]), np.split(weight, starts[1:]), strict=True)
        return sum(w @ (v - np.average(v, weights=w)) ** 2 + 0.7 for v, w in parts)

    rng = np.random.default_rng(0)
    for y, weight in zip(rng.normal(size=(40, 8)), rng.uniform(0.5, 2, (40, 8)), strict=True):
        best = min(prunings(0, 8), key=lambda starts: cost(starts, y, weight))
        assert np.flatnonzero(prune(levels, y, weight, 0.7)).tolist() == best


@pytest.mark.parametrize("noise", [0, 0.05, 1])
def test_the_nugget_is_the_noise_and_not_the_change_between_neighbours(noise):
    rng = np.random.default_rng(0)
    X = sample_sphere(80_000, rng)
    sample = sample_of(X, np.sin(6 * X[:, 0]) * np.cos(6 * X[:, 1]) + rng.normal(0, noise, len(X)))
    assert np.sqrt(sample.nugget()) <= 1.1 * noise
    assert np.sqrt(sample.nugget()) >= 0.9 * noise
    assert noise or number_sites(sample).max() == len(X) - 1


def test_a_large_noisy_sample_is_pooled_except_at_its_jumps():
    rng = np.random.default_rng(0)
    X = sample_sphere(300_000, rng)
    sample = sample_of(X, f4(X) + rng.normal(0, 0.2, len(X)))
    site = number_sites(sample)
    sizes = np.bincount(site)[site]
    at_jump = np.abs(sample.points.position @ [0.6, 0, 0.8] - 0.6) < 0.002
    assert site.max() < len(X) / 10
    assert np.median(sizes[at_jump]) < np.median(sizes) / 4
