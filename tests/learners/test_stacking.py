"""Stacking, early stopping, and what a new learner gets for nothing."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import uhwt
from uhwt.domains.samples import arrange
from uhwt.learners.base import Candidate, HoldOut, Model, Moments, Task
from uhwt.learners.blending import blend_shares
from uhwt.learners.kriging import patches
from uhwt.learners.registry import LEARNERS, Learner
from uhwt.learners.stacking import Stack
from uhwt.learners.tuning import Trial
from uhwt.uncertainty import calibration

N_ROWS = 2000


@dataclass
class Given(Candidate):
    """A candidate whose held-out residuals are given."""

    residual: np.ndarray
    share_range: tuple = (0.0, 1.0)
    prior: tuple = (0.0, 0.1)

    def hold_out(self, rows):
        return HoldOut(rows, self.residual[rows])

    def model(self):
        raise NotImplementedError


def stack_of(*candidates):
    rng, box = np.random.default_rng(0), uhwt.Box()
    sample = arrange(box, box.locate(rng.random((N_ROWS, 1))), np.zeros(N_ROWS), np.ones(N_ROWS), 1)
    stack = Stack(Task(sample, {}, *rng.spawn(3)))
    for candidate in candidates:
        stack = stack.joined_by(candidate)
    return stack


@pytest.mark.parametrize("seed", range(5))
def test_the_best_share_is_that_of_a_numerical_search(seed):
    rng = np.random.default_rng(seed)
    first, weight = rng.normal(size=50), rng.random(50)
    second = rng.uniform(-2, 2) * first + rng.normal(size=50)
    found = minimize_scalar(lambda a: weight @ (a * first + (1 - a) * second) ** 2, bounds=(0, 1))
    assert blend_shares(second, second - first, weight).item() == pytest.approx(found.x, abs=1e-4)


def test_independent_learners_share_by_their_precision():
    sds = np.array([1.0, 1.5, 2.0])
    residuals = np.random.default_rng(1).normal(0, sds[:, None], (3, N_ROWS))
    stack = stack_of(*map(Given, residuals))
    np.testing.assert_allclose(stack.shares, sds**-2 / (sds**-2).sum(), atol=0.05)
    assert stack.shares.sum() == pytest.approx(1)
    assert stack.error == pytest.approx(np.mean((stack.shares @ residuals) ** 2))


def test_a_learner_joins_only_if_it_helps_or_was_asked_for():
    first, other = np.random.default_rng(2).normal(size=(2, N_ROWS))
    assert stack_of(Given(first), Given(first + other)).shares.tolist() == [1]
    assert stack_of(Given(first), Given(first + other, (0.1, 1))).shares == pytest.approx([0.9, 0.1])
    assert stack_of(Given(first), Given(other / 1000)).shares.tolist() == [1]
    assert stack_of(Given(first), Given(other / 1000)).error < 1e-5
    assert stack_of(Given(first), Given(other / 1000, (0, 0.5))).shares.tolist() == [0.5, 0.5]


def test_a_share_is_the_prior_one_as_far_as_the_residuals_cannot_tell():
    first, other = np.zeros((2, N_ROWS))
    first[:4], other[:4] = [3, -3, 3, 2], [-2, 4, 5, 6]
    assert stack_of(Given(first), Given(other, prior=(0.7, 0.1))).shares[1] == pytest.approx(0.7, abs=0.11)
    assert stack_of(Given(first), Given(other)).shares[0] >= 0.9


def test_a_trial_keeps_its_best_step_and_stops_when_it_stalls():
    trial = Trial(lambda error: np.sqrt([error])).advance([5, 3, 4, 2, 2, 6, 7, 1], patience=3)
    assert (trial.n_steps, trial.n_taken) == (4, 7)
    assert (trial.error, trial.last_error) == pytest.approx((2, 7))


def ripple(position):
    return np.sin(400 * position[:, 0])


@dataclass(frozen=True)
class RippleModel(Model):
    name = "ripple"
    height: float

    def predict(self, domain, points, n_jobs, with_sd=False):
        return Moments(self.height * ripple(points.position))


def fit_ripple(stack):
    """Regress on a known wave that is too fine for the other learners."""
    sample = stack.task.sample
    wave = ripple(sample.points.position)
    height = float(wave @ sample.y / (wave @ wave))
    candidate = Given((sample.y - height * wave) / (1 - wave**2 / (wave @ wave)))
    candidate.model = lambda: RippleModel(height)
    return [candidate]


@pytest.mark.parametrize("place", [0, 1])
def test_a_third_learner_is_stacked_calibrated_saved_and_pickled(place, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.random((2300, 2))
    y = ripple(X) + rng.normal(0, 0.1, len(X))
    LEARNERS.insert(place, Learner(fit_ripple, RippleModel))
    try:
        model = uhwt.UHBoostingRegressor(uhwt.Box(), random_state=0).fit(X[:300], y[:300])
        model.save(tmp_path / "m.nc")
        copies = [uhwt.load(tmp_path / "m.nc"), pickle.loads(pickle.dumps(model))]
    finally:
        del LEARNERS[place]
    assert np.mean((model.predict(X[300:]) - y[300:]) ** 2) < 0.012
    bounds = model.predict_interval(X[300:])
    assert np.mean((bounds[:, 0] < y[300:]) & (y[300:] < bounds[:, 1])) == pytest.approx(0.9, abs=0.05)
    for copy in copies:
        np.testing.assert_array_equal(copy.predict_interval(X[300:]), bounds)
    with pytest.raises(ValueError, match="the learner 'ripple'"):
        uhwt.load(tmp_path / "m.nc")


@pytest.mark.parametrize(
    ("module", "constant", "value"),
    [
        (patches, "_LEVEL_VARIANCE", 0.1),
        (patches, "_CENTROID_SLACK", 1.0),
        (patches, "_PRIOR_COUNT", 40.0),
        (calibration, "_GAP_GROWTH", np.log([3.0, 9.0])),
        (calibration, "_NEIGHBOURS", (3, 6)),
        (calibration, "FLOOR", 0.5),
    ],
)
def test_retuning_a_constant_changes_new_fits_and_no_saved_one(
    module, constant, value, monkeypatch, tmp_path
):
    X, queries = np.random.default_rng(0).random((80, 2)), np.linspace([0.5, 0.5], [2, 2], 30)
    model = uhwt.UHBoostingRegressor(uhwt.Box(), n_estimators=2, max_depth=2, smooth=True, random_state=0)
    y = np.sin(9 * X[:, 0]) * np.cos(7 * X[:, 1])
    model.fit(X, y).save(tmp_path / "m.nc")
    before = model.predict_interval(queries)
    monkeypatch.setattr(module, constant, value)
    np.testing.assert_array_equal(uhwt.load(tmp_path / "m.nc").predict_interval(queries), before)
    assert not np.array_equal(model.fit(X, y).predict_interval(queries), before)
