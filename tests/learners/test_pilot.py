"""A large smooth field is fitted on a pilot, and does the rest of its work when a result needs it."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import uhwt
from uhwt.datasets import f1, f4, sample_sphere
from uhwt.domains.samples import arrange
from uhwt.estimators import boosted_model
from uhwt.kernels.kriging import prediction
from uhwt.learners.base import Task
from uhwt.learners.kriging import learner, likelihood, pilot
from uhwt.learners.kriging.patches import lay_out
from uhwt.learners.stacking import Stack
from uhwt.uncertainty import calibration

RNG = np.random.default_rng(0)
X, QUERIES = sample_sphere(1500, RNG), sample_sphere(1500, RNG)
Y, NEW = (f1(each) + RNG.normal(0, 0.01 * f1(X).std(), len(each)) for each in (X, QUERIES))


@pytest.fixture(autouse=True)
def small_pilot(monkeypatch):
    """Shrink the pilot and the variants, so that a quick sample counts as large."""
    monkeypatch.setattr(pilot, "_N_PATCHES", 48)
    monkeypatch.setattr(pilot, "_FEW_PATCHES", 128)
    monkeypatch.setattr(likelihood, "_MOST_VARIANTS", 24)


def fitted(y=Y, n_jobs=1):
    return uhwt.UHBoostingRegressor(uhwt.Sphere("xyz"), random_state=0, n_jobs=n_jobs).fit(X, y)


def spy_on(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(args) or function(*args))
    return calls


def test_no_result_depends_on_what_was_asked_before_or_on_threads(monkeypatch, tmp_path):
    first = fitted()
    means, bounds = first.predict(QUERIES), first.predict_interval(QUERIES)
    shared, calibrations = fitted(n_jobs=2), spy_on(monkeypatch, boosted_model, "calibrate")
    with ThreadPoolExecutor(4) as pool:
        for method, expected in ((shared.predict, means), (shared.predict_interval, bounds)):
            np.testing.assert_array_equal(
                np.concatenate([*pool.map(method, np.split(QUERIES, 20))]), expected
            )
    assert len(calibrations) == 1
    fitted().save(tmp_path / "m.nc")
    for copy in (uhwt.load(tmp_path / "m.nc"), pickle.loads(pickle.dumps(first))):
        np.testing.assert_array_equal(copy.predict(QUERIES), means)
        np.testing.assert_array_equal(copy.predict_interval(QUERIES), bounds)
        assert copy._model.sd_ratio == first._model.sd_ratio > 0


def test_an_interrupted_calibration_is_done_again_and_equals_that_of_a_fit_with_no_pilot(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    model = fitted()
    with monkeypatch.context() as patch:
        patch.setattr(boosted_model, "calibrate", interrupt)
        with pytest.raises(KeyboardInterrupt):
            model.predict_interval(QUERIES)
    monkeypatch.setattr(learner.KrigingCandidate, "hold_out_pilot", lambda _: None)
    whole = fitted()
    np.testing.assert_array_equal(model.predict_interval(QUERIES), whole.predict_interval(QUERIES))
    assert model.validation_error_ != whole.validation_error_
    assert model.validation_error_ == pytest.approx(np.mean((model.predict(QUERIES) - NEW) ** 2), rel=0.25)


def test_the_pilot_finds_the_error_of_a_field_that_is_rough_in_one_small_place():
    y = Y + np.random.default_rng(0).normal(0, f1(X).std(), len(X)) * (X[:, 0] > 0.96)
    sample = arrange(XYZ := uhwt.Sphere("xyz"), XYZ.locate(X), y, np.ones(len(y)), 1)
    stack = Stack(Task(sample, {"smooth": "only", "n_jobs": 1}, *np.random.default_rng(0).spawn(3)))
    stack = stack.joined_by(*learner.fit_kriging(stack))
    assert len(stack.joint.rows) < len(X) / 4
    assert stack.error == pytest.approx(stack.completed().error, rel=0.2)


def test_a_prediction_ranks_only_its_own_patches_and_only_once(monkeypatch):
    model, calls = fitted(), spy_on(monkeypatch, prediction, "score")
    for _ in range(2):
        model.predict(QUERIES[:3])
    assert 0 < sum(len(which) for _, which, *_ in calls) <= 3 * 4


def test_filling_averaging_and_printing_calibrate_nothing(monkeypatch):
    lat, lon = np.arange(-29, 30, 1.5), np.arange(0, 60, 1.5)
    rng = np.random.default_rng(0)
    values = np.sin(lon / 4) * np.cos(lat[:, None] / 5) + rng.normal(0, 0.02, (40, 40))
    truth = xr.DataArray(values, {"lat": lat, "lon": lon})
    seen, calls = truth.where(rng.random((40, 40)) > 0.15), spy_on(monkeypatch, boosted_model, "calibrate")
    fit = seen.uhwt.fit(random_state=0)
    error = (fit.fill() - truth).where(seen.isnull())
    assert float(fit.area_mean()["sd"]) > 0
    assert "gap RMSE" in repr(fit)
    assert float(fit.gap_rmse) == pytest.approx(float(np.sqrt((error**2).mean())), rel=0.2)
    assert not calls


def test_the_margin_is_that_of_a_gap_only_where_the_sites_are_farther_than_from_each_other():
    box, cells = uhwt.Box(), np.argwhere(np.ones((30, 30))).astype(float)
    is_missing = (np.abs(cells - 20).max(axis=1) < 4) | (cells == 5).all(axis=1)
    found = calibration.margin_in_gaps(
        box, box.locate(cells[~is_missing]), box.locate(np.array([[5.0, 5], [20, 20]]))
    )
    assert found.tolist() == [1, 1.4]


def test_trees_are_not_hopeless_at_noisy_jumps(monkeypatch):
    looks = []
    monkeypatch.setattr("uhwt.learners.trees.learner._are_promising", lambda *args: looks.append(args))
    fitted()
    assert not looks
    fitted(f4(X) + np.random.default_rng(0).normal(0, 0.3 * f4(X).std(), len(X)))
    assert [len(stack.joint.rows) for stack, *_ in looks] == [len(X)]


def test_patches_that_are_laid_out_for_some_points_are_those_nearest_in_the_whole_layout():
    domain = uhwt.Sphere("xyz")
    sites, points = domain.locate(X[X[:, 2] < 0.8]), domain.locate(QUERIES[QUERIES[:, 2] > 0.7])
    table = np.column_stack([sites.columns, np.tile([0.0, 1, 0], (len(sites), 1))])
    whole, some = lay_out(domain, table, sites, 1), lay_out(domain, table, sites, 1, (points, 5))
    assert len(some.near) < len(whole.near) / 3
    np.testing.assert_array_equal(*(each.near[each.search(domain)(points, 5)[1]] for each in (whole, some)))
