"""Tuning the trees, and their contest with kriging."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from uhwt import Sphere, UHBoostingRegressor
from uhwt.datasets import f2, f4, sample_sphere
from uhwt.domains.samples import arrange
from uhwt.learners.base import Task
from uhwt.learners.stacking import Stack
from uhwt.learners.trees import search, validation
from uhwt.learners.trees.learner import tune_trees

XYZ = Sphere(coords="xyz")
QUERIES = sample_sphere(20_000, 99)


def rippled_jumps(X):
    return f4(X) + np.cos(10 * X[:, 1])


def fitted(signal, n, noise=0.3, **parameters):
    X = sample_sphere(n, 0)
    y = signal(X) + np.random.default_rng(1).normal(0, noise, n)
    return UHBoostingRegressor(XYZ, random_state=0, **parameters).fit(X, y)


def error(model, signal):
    return np.mean((model.predict(QUERIES) - signal(QUERIES)) ** 2)


@pytest.mark.parametrize(("signal", "n", "noise"), [(f2, 800, 0.02), (rippled_jumps, 8000, 0.3)])
def test_tuned_trees_are_about_as_good_as_the_best_of_a_grid(signal, n, noise):
    grid = [{"max_depth": depth, "n_estimators": 200, "learning_rate": 0.05} for depth in (2, 3, 5, 7)]
    best = min(error(fitted(signal, n, noise, smooth=False, **each), signal) for each in grid)
    assert error(fitted(signal, n, noise, smooth=False), signal) < 1.05 * best


def test_the_chosen_settings_given_back_make_the_same_model():
    tuned = fitted(rippled_jumps, 5000, smooth=False)
    settings = {name: value for name, value in tuned.settings_.items() if name != "smooth_share"}
    again = fitted(rippled_jumps, 5000, smooth=False, **settings)
    assert_array_equal(again.predict(QUERIES), tuned.predict(QUERIES))


@pytest.mark.parametrize(
    "given",
    [{"split": "balance"}, {"max_depth": 3}, {"learning_rate": 0.3}, {"stop_threshold": 2.5, "warm_up": 5}],
)
@pytest.mark.usefixtures("hasty")
def test_a_given_setting_is_kept(given):
    assert given.items() <= fitted(f4, 300, smooth=False, **given).settings_.items()


def test_the_step_rises_evenly_over_the_warm_up():
    X, settings = np.eye(3), {"n_estimators": 6, "learning_rate": 0.4, "max_depth": None, "warm_up": 4}
    model = UHBoostingRegressor(XYZ, smooth=False, random_state=0, **settings).fit(X, [3.0, 0.0, 0.0])
    # A full tree fits the residuals exactly, so each step takes its share of what is left.
    left = 2 * np.cumprod(1 - np.array([0.1, 0.2, 0.3, 0.4, 0.4, 0.4]))
    assert_allclose([3 - stage[0] for stage in model.staged_predict(X)], left)


def test_trees_earn_a_share_on_noisy_edges_and_none_on_a_smooth_field():
    default, kriging = (fitted(rippled_jumps, 50_000, smooth=smooth) for smooth in ("auto", "only"))
    assert default.settings_["smooth_share"] < 0.7
    assert kriging.settings_ == {"smooth_share": 1, "n_estimators": 0}
    assert error(default, rippled_jumps) < 0.88 * error(kriging, rippled_jumps)
    default, kriging = (fitted(f2, 3000, 0.01, smooth=smooth) for smooth in ("auto", "only"))
    assert_array_equal(default.predict(QUERIES), kriging.predict(QUERIES))


def test_the_trees_have_not_seen_their_fold():
    """Raising a fold's values raises its residuals by just so much, unless the trees have fitted them."""
    X, parameters = (
        sample_sphere(9000, 0),
        UHBoostingRegressor(n_estimators=5, learning_rate=0.5, max_depth=4),
    )
    sample, residuals = arrange(XYZ, XYZ.locate(X), f4(X), np.ones(len(X)), 1), []
    for rise in (0, 1):
        task = Task(sample, parameters.get_params(), *np.random.default_rng(0).spawn(3))
        (fold,) = task.folds
        sample.y[fold] += rise
        residuals.append(tune_trees(Stack(task))[0].held_out.residual)
    assert_allclose(np.diff(residuals, axis=0), 1, atol=1e-9)


def test_a_large_sample_goes_on_from_its_validation_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(search, "_ROW_BUDGET", 1)
    repeated = fitted(rippled_jumps, 90_000, smooth=False)
    monkeypatch.setattr(validation, "_LARGE", 90_000)
    one, two = (fitted(rippled_jumps, 90_000, smooth=False, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert_array_equal(one.predict_interval(QUERIES), two.predict_interval(QUERIES))
    assert len(list(one.staged_predict(QUERIES[:5]))) == one.settings_["n_estimators"]
    assert error(one, rippled_jumps) < 1.2 * error(repeated, rippled_jumps)


def test_a_tuned_model_keeps_within_its_budget_of_nodes(monkeypatch):
    def count_nodes():
        return len(
            fitted(f4, 4000, 0, smooth=False, n_estimators=40)._model.stack.models["trees"].trees.value
        )

    budget = count_nodes() // 3
    monkeypatch.setattr(search, "_NODE_BUDGET", budget)
    assert count_nodes() <= budget
