"""The Gaussian process against a dense solve, and what it does for the default estimator in wide gaps."""

import pickle

import numpy as np
import pytest
import pyvista as pv
from scipy.spatial.distance import cdist

import uhwt
from uhwt.domains.base import Points
from uhwt.estimators.sums import sum_variance
from uhwt.learners.gaps.covariance import DriftingCovariance, find_covariance
from uhwt.learners.gaps.draws import ErrorFields
from uhwt.learners.gaps.holes import HoleErrors
from uhwt.learners.gaps.posterior import ConditionedProcess
from uhwt.learners.gaps.shares import GapShares
from uhwt.learners.gaps.sites import ProcessSites
from uhwt.learners.gaps.space import Space
from uhwt.learners.units import Units
from uhwt.uncertainty.gaps import calibrate_gaps

PLAIN_UNITS = Units(np.zeros(2), np.ones(2), np.empty(0, np.int32), 0.0, 1.0)
METRICS = np.array([np.eye(2) / 0.1, np.diag([1.0, 3.0])])


def dense(a, b):
    short, long = (cdist(a @ metric, b @ metric) for metric in METRICS)
    return 1 + 0.5 * (1 + short) * np.exp(-short) + np.exp(-long)


def simulated(noise, seed=0, count=500):
    """A draw of the process, split into the points outside a wide hole and those inside."""
    rng = np.random.default_rng(seed)
    X = rng.random((count, 2))
    y = np.linalg.cholesky(dense(X, X)) @ rng.normal(size=count) + rng.normal(0, noise, count)
    is_seen = np.linalg.norm(X - 0.5, axis=1) > 0.3
    return X[is_seen], y[is_seen], X[~is_seen], y[~is_seen]


def space_of(X, y):
    return Space(uhwt.Box(), ProcessSites(X, 2, None, y, np.ones(len(y)), 0.0), PLAIN_UNITS)


def conditioned(X, y, noise):
    terms = np.array([1, 0], np.int32), np.array([0.5, 1.0]), METRICS
    return ConditionedProcess(space_of(X, y), DriftingCovariance(*terms, 1.0, noise**2, *np.zeros((3, 2))))


def dense_posterior(X, y, wanted, noise):
    weights = np.linalg.solve(dense(X, X) + noise**2 * np.eye(len(X)), dense(X, wanted)).T
    return weights @ y, dense(wanted, wanted) - weights @ dense(X, wanted)


def correlation(covariance):
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


@pytest.fixture(scope="module")
def fitted():
    X, y, wanted, truth = simulated(0.0)
    return uhwt.UHBoostingRegressor(uhwt.Box(), random_state=0, n_jobs=1).fit(X, y), X, y, wanted, truth


@pytest.mark.parametrize("noise", [0.0, 0.2])
def test_the_mean_the_sd_and_the_draws_are_those_of_a_dense_solve(noise):
    X, y, wanted, _ = simulated(noise)
    process, (mean, covariance) = conditioned(X, y, noise), dense_posterior(X, y, wanted, noise)
    sd = np.sqrt(np.diag(covariance) + noise**2)
    found_mean, found_sd = process.predict(Points(wanted, 2), 1)
    assert np.sqrt(np.mean(((found_mean - mean) / sd) ** 2)) < 0.1
    np.testing.assert_allclose(found_sd, sd, rtol=0.06)
    errors = sum(ErrorFields(process, 3000, 0).at(wanted, process.weights(wanted)))
    assert np.linalg.norm(np.cov(errors) - covariance) < 0.1 * np.linalg.norm(covariance)
    np.testing.assert_allclose(errors.std(axis=1), np.sqrt(np.diag(covariance)), rtol=0.12)


def test_hidden_sites_are_predicted_as_by_a_dense_solve_on_the_rest():
    X, y, wanted, truth = simulated(0.2)
    process, is_hidden = (
        conditioned(np.vstack([X, wanted]), np.append(y, truth), 0.2),
        np.arange(500) >= len(X),
    )
    found_mean, found_sd, distance = process.predict_without(is_hidden, Points(wanted, 2), 1)
    mean, covariance = dense_posterior(X, y, wanted, 0.2)
    sd = np.sqrt(np.diag(covariance) + 0.2**2)
    assert np.sqrt(np.mean(((found_mean - mean) / sd) ** 2)) < 0.15
    np.testing.assert_allclose(found_sd, sd, rtol=0.03)
    np.testing.assert_allclose(
        distance * process.space.spacing, np.sort(cdist(wanted, X))[:, :4].mean(axis=1)
    )


def test_the_prediction_has_no_seams():
    process = conditioned(*simulated(0.0)[:2], 0.0)
    line = np.column_stack([np.linspace(0.25, 0.75, 5000), np.full(5000, 0.5)])
    steps = np.abs(np.diff(process.predict(Points(line, 2), 1)[0]))
    assert steps.max() < 10 * steps.mean()


def test_the_likelihood_finds_noise_only_where_there_is_some():
    exact, noisy = (find_covariance(space_of(*simulated(noise)[:2])).nugget for noise in (0.0, 0.3))
    assert exact == 0
    assert np.sqrt(noisy) == pytest.approx(0.3, rel=0.2)


def test_the_default_comes_near_the_true_posterior_in_a_hole(fitted):
    model, X, y, wanted, _ = fitted
    mean, covariance = dense_posterior(X, y, wanted, 0.0)
    sd, draws = np.sqrt(np.diag(covariance)), model.sample_y(wanted, 1000)
    assert np.sqrt(np.mean(((model.predict(wanted) - mean) / sd) ** 2)) < 0.4
    assert np.abs(np.corrcoef(draws) - correlation(covariance)).mean() < 0.06
    assert 0.75 < np.mean(draws.std(axis=1) / sd) < 1.33
    assert 0.75 < np.mean(model.predict_rmse(wanted) / sd) < 1.33


def test_draws_agree_with_the_prediction_the_intervals_and_exact_data(fitted):
    model, X, y, wanted, _ = fitted
    draws, (lower, upper) = model.sample_y(wanted, 1000, noise=True), model.predict_interval(wanted).T
    assert (np.abs(draws.mean(axis=1) - model.predict(wanted)) < 0.15 * draws.std(axis=1)).all()
    assert np.mean((lower < draws.T) & (upper > draws.T)) == pytest.approx(0.9, abs=0.02)
    np.testing.assert_allclose(model.sample_y(X, 3).T - y, 0, atol=1e-5)


def test_a_seed_gives_a_place_the_same_draws_in_any_company(fitted):
    model, _, _, wanted, _ = fitted
    draws = model.sample_y(wanted, 40, 3, noise=True)
    np.testing.assert_array_equal(model.sample_y(wanted[::-7], 5, 3, noise=True), draws[::-7, :5])
    assert not np.isclose(model.sample_y(wanted, 40, 4), draws).any()


def test_threads_row_order_files_and_pickles_change_nothing(fitted, tmp_path):
    model, X, y, wanted, _ = fitted
    model.save(tmp_path / "model.nc")
    again = uhwt.UHBoostingRegressor(uhwt.Box(), random_state=0, n_jobs=2).fit(X[::-1], y[::-1])
    for other in (again, uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(model))):
        for method in ("predict", "predict_interval", "sample_y"):
            np.testing.assert_array_equal(getattr(other, method)(wanted), getattr(model, method)(wanted))
    np.testing.assert_array_equal(list(model.staged_predict(wanted))[-1], model.predict(wanted))


def variance_of_sum(model, X, weights, is_observed):
    return sum_variance(model._model, model.domain_, model._locate(X), weights, is_observed, 1)


def test_the_variance_of_a_sum_is_that_of_the_draws_in_any_order_and_for_repeated_places(fitted):
    model, X, _, wanted, _ = fitted
    cells = np.vstack([X, wanted])
    is_observed, draws = np.arange(len(cells)) < len(X), model.sample_y(cells, 1000)
    for weights in (np.ones(len(cells)), cells[:, 0] - 0.5):
        found = variance_of_sum(model, cells, weights, is_observed)
        assert np.sqrt(found) == pytest.approx((weights @ draws).std(), rel=0.15)
        twice = (np.concatenate([each, each])[::-1] for each in (cells, weights / 2, is_observed))
        assert variance_of_sum(model, *twice) == pytest.approx(found)
    assert variance_of_sum(model, cells, 1.0 * is_observed, is_observed) == 0


@pytest.mark.parametrize("n_gaps", [0, 900])
def test_a_sum_of_noisy_values_and_predictions_has_the_error_of_their_mean(n_gaps):
    rng = np.random.default_rng(0)
    X, count = rng.random((400 + n_gaps, 2)), 400 + n_gaps
    model = uhwt.UHBoostingRegressor(uhwt.Box(), smooth="only").fit(X[:400], rng.normal(X[:400, 0], 0.3))
    variance = variance_of_sum(model, X, np.full(count, 1 / count), np.arange(count) < 400)
    assert np.sqrt(variance) == pytest.approx(0.3 / np.sqrt(400), rel=0.12)


def test_noise_is_drawn_only_on_request_and_a_sample_without_gaps_is_not_blended():
    rng = np.random.default_rng(0)
    X = rng.random((300, 2))
    model = uhwt.UHBoostingRegressor(uhwt.Box(), smooth="only").fit(X, X[:, 0] + rng.normal(0, 0.3, 300))
    assert "gap_share" not in model.settings_
    assert model.sample_y(X, 100).std(axis=1).mean() < 0.12
    assert model.sample_y(X, 100, noise=True).std(axis=1).mean() == pytest.approx(0.3, rel=0.2)


def test_intervals_hold_in_wide_holes_of_a_mesh():
    """The errors in one hole go together, so three holes show only a gross fault."""
    ball, coverages = pv.Icosphere(nsub=3), []
    x, y, z = ball.points.T.astype(float)
    for values, height in ((np.sin(3 * x) + z * np.cos(3 * y), z), (np.sin(4 * x + y), x), (x * y, -y)):
        seen, wanted = height < 0.6, height >= 0.6
        model = uhwt.UHBoostingRegressor(uhwt.Surface(ball), smooth="only", random_state=0)
        lower, upper = model.fit(ball.points[seen], values[seen]).predict_interval(ball.points[wanted]).T
        coverages.append(np.mean((lower <= values[wanted]) & (values[wanted] <= upper)))
    assert 0.8 < np.mean(coverages) < 0.99


def test_the_widening_in_gaps_follows_the_holes_and_ends_not_far_past_them():
    rng, shares = np.random.default_rng(0), GapShares(np.array([1.0, 2.0, 8.0]), np.array([0.0, 1.0, 1.0]))
    local_sd, ones, rows = np.exp(rng.uniform(-1, 1, 4000)), np.ones(4000), np.arange(4000)
    residual = np.tile(rng.normal(0, local_sd), (2, 1))
    errors = HoleErrors(rows, rows // 40, 4 * ones, residual, np.array([local_sd, ones]))
    calibration = calibrate_gaps(errors, shares, 0 * ones, True)
    calm, rough, beyond = calibration.offsets(np.ones(3), np.exp([-1, 1, 5]), np.zeros(3), None)
    assert 3 * calm < rough <= beyond < 2 * rough


@pytest.mark.parametrize("has_gap", [False, True])
def test_the_space_between_pooled_sites_is_no_gap(has_gap):
    rng = np.random.default_rng(0)
    X = uhwt.datasets.sample_sphere(10**6, rng)
    X = X[X[:, 2] < 0.9] if has_gap else X
    stripes = np.sign(np.sin(12 * X[:, 0])) * (X[:, 1] > 0)  # their edges take most of the sites
    y = rng.normal(stripes, 0.1)
    model = uhwt.UHBoostingRegressor(uhwt.Sphere("xyz"), smooth="only", random_state=0).fit(X, y)
    assert ("gap_share" in model.settings_) == has_gap


def test_one_wet_gauge_gives_a_round_patch_and_no_streak():
    X = np.vstack([[0, 0], np.random.default_rng(0).uniform(-5, 5, (200, 2))])
    model = uhwt.UHBoostingRegressor(smooth="only", random_state=0).fit(X, 20.0 * (np.arange(201) == 0))
    grid = np.reshape(np.meshgrid(*2 * [np.linspace(-4, 4, 60)]), (2, -1))
    shortest, longest = np.sqrt(np.linalg.eigvalsh(np.cov(grid, aweights=model.predict(grid.T) ** 2)))
    assert longest < 1.8 * shortest


@pytest.mark.parametrize(
    "options", [{"n_samples": 0}, {"n_samples": 2.5}, {"noise": "yes"}, {"random_state": -1}]
)
def test_bad_arguments_of_a_draw_are_named(fitted, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fitted[0].sample_y([[0, 0]], **options)


@pytest.mark.parametrize("count", [1, 2, 5, 30])
@pytest.mark.parametrize("spread", [0, 1])
def test_tiny_and_constant_samples_can_be_drawn_from(count, spread):
    rng = np.random.default_rng(0)
    X, y = rng.uniform(-30, 30, (count, 2)), 7 + spread * rng.normal(size=count)
    model, cells = uhwt.UHBoostingRegressor(smooth="only").fit(X, y), [*X, [100, 0]]
    assert np.abs(model.sample_y(cells, 4) - 7).max() <= 1e-6 + 20 * spread
    weights, is_observed = np.ones(count + 1), np.arange(count + 1) < count
    assert 0 <= variance_of_sum(model, cells, weights, is_observed) <= 1e-6 + 400 * spread


def test_far_beyond_the_data_a_trend_ends_and_the_error_says_so():
    x = np.r_[np.arange(50.0), 100 + np.arange(50.0)][:, None]
    model = uhwt.UHBoostingRegressor(uhwt.Box(), smooth="only", random_state=0).fit(
        x, x[:, 0] + np.sin(x[:, 0] / 9)
    )
    assert model.predict([[75]]) == pytest.approx(75, abs=3)
    assert model.predict([[1e6]]) < 300
    assert model.predict_rmse([[1e6]]) > 10 * model.predict_rmse([[75]])
