"""The engine of the Gaussian process against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from uhwt.domains.base import traceless_matrices
from uhwt.process import likelihood, sums
from uhwt.process.covariance import Covariance
from uhwt.process.draws import PriorFields
from uhwt.process.kriging import Neighbourhood, tiers
from uhwt.process.ordering import as_points, coarse_to_fine, earlier_neighbours
from uhwt.process.sets import conditional_sets

METRICS = np.array([np.eye(2) / 0.05, [[6.0, 2.0], [2.0, 3.0]], np.eye(2)])
TRUE = Covariance(np.array([2, 1, 0], np.int32), np.array([0.2, 0.5, 0.3]), METRICS, 1.0, 0.05)
BASIS = traceless_matrices(np.eye(2))


def dense(a, b):
    short, middle, long = (cdist(a @ metric, b @ metric) for metric in METRICS)
    smooth = 0.2 * (1 + short + short**2 / 3) * np.exp(-short)
    return 1 + smooth + 0.5 * (1 + middle) * np.exp(-middle) + 0.3 * np.exp(-long)


def noisy(X):
    return dense(X, X) + TRUE.nugget * np.eye(len(X))


def simulated(count, n_slices, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((count, 2))
    X = X[coarse_to_fine(X)]
    return X, np.linalg.cholesky(noisy(X)) @ rng.normal(size=(count, n_slices)), rng


def test_every_beginning_of_the_order_is_even_and_neighbours_come_earlier():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.random((100, 2)), rng.normal(0.3, 0.001, (900, 2))])
    order = coarse_to_fine(X)
    assert sorted(order) == list(range(1000))
    assert np.count_nonzero(order[:50] >= 100) <= 4
    found = earlier_neighbours(as_points(X[order]), np.arange(1000), 5)
    distances = np.where(np.tri(1000, k=-1), cdist(X[order], X[order]), np.inf)
    assert (found < np.arange(1000)[:, None]).all()
    assert np.mean(found[1:, 0] == distances[1:].argmin(axis=1)) > 0.99


def test_points_of_higher_priority_come_first_and_equal_priorities_change_nothing():
    rng = np.random.default_rng(0)
    X, priority = rng.random((2000, 2)), rng.integers(0, 4, 2000)
    assert (priority[coarse_to_fine(X, priority)[:60]] == 3).all()
    assert_array_equal(coarse_to_fine(X, np.ones(2000)), coarse_to_fine(X))


def test_a_regression_under_the_covariance_plus_a_matrix_is_that_of_a_dense_solve():
    X, values, _ = simulated(21, 9)
    members = np.c_[np.arange(21), earlier_neighbours(as_points(X), np.arange(21), 6)]
    sets = values[members] * (members >= 0)[:, :, None]
    coefficients, variances = TRUE.regress(X, members, added=sets @ sets.transpose(0, 2, 1) / 4)
    for own, found, variance in zip(members, coefficients, variances, strict=True):
        own = own[own >= 0]
        first = np.linalg.inv((noisy(X) + values @ values.T / 4)[np.ix_(own, own)])[0]
        assert_allclose(found, np.pad(-first[1:] / first[0], (0, 7 - len(own))), atol=1e-9)
        assert variance == pytest.approx(1 / first[0])


@pytest.mark.parametrize("degrees", [np.inf, 5.0])
@pytest.mark.parametrize("orders", [[1, 0, 0], [2, 1, 0]])
def test_the_gradient_of_the_likelihood_is_that_of_finite_differences(degrees, orders):
    X, values, rng = simulated(80, 3)
    values[rng.random(values.shape) < 0.1] = np.nan
    sets, orders = conditional_sets(as_points(X), values, 100, 6), np.array(orders, np.int32)
    weight, regressors = rng.uniform(0.5, 2, len(sets.sites)), sets.position if np.isinf(degrees) else None
    objective = likelihood.Objective(
        sets, 0.1, BASIS, least_nugget=0.01, degrees=degrees, weight=weight, regressors=regressors
    )
    vector = objective.start + rng.normal(0, 0.3, 13)
    ahead, behind = (
        np.array([objective(vector + step, orders).loss for step in size * np.eye(13)])
        for size in (1e-4, -1e-4)
    )
    assert_allclose(objective.score(here := objective(vector, orders))[0], (ahead - behind) / 2e-4, atol=1e-4)
    assert_allclose(objective.vector_of(here.fitted.covariance), vector, atol=1e-9)


@pytest.mark.parametrize("observed", [1.0, 0.8, 0.15])
def test_a_fit_to_slices_with_their_own_gaps_kriges_as_the_truth_does(observed):
    X, values, rng = simulated(600, 40)
    values[rng.random(values.shape) > observed], values[:, 3] = np.nan, np.nan
    sets = conditional_sets(as_points(X), values, 1500, 12)
    fitted = likelihood.fit_covariance(sets, 0.03, BASIS, degrees=30).covariance
    again = likelihood.fit_covariance(sets, 0.03, BASIS, degrees=30, start=fitted).covariance
    expected = TRUE.regress(sets.position, sets.members)[1][20:]
    for each in (fitted, again):
        assert np.abs(np.log(each.regress(sets.position, sets.members)[1][20:] / expected)).mean() < 0.15


@pytest.mark.parametrize("values", [[[np.nan]], [[1.0]], [[1, np.nan], [np.nan, 1]], np.zeros((30, 2))])
def test_a_fit_to_next_to_nothing_gives_a_valid_covariance(values):
    values = np.array(values, float)
    sets = conditional_sets(as_points(simulated(len(values), 1)[0]), values, 100, 6)
    covariance = likelihood.fit_covariance(sets, 0.1, BASIS, least_nugget=1e-6).covariance
    covariance.check(None, 2, 2)
    assert covariance.nugget >= 1e-6


def test_kriging_from_every_site_is_a_dense_solve_also_when_each_is_left_out():
    X, values, rng = simulated(40, 1)
    nearby = Neighbourhood(TRUE, as_points(X), tiers(np.arange(40), (40, 9, 9)))
    z, wanted, inverse = values[:, 0], rng.random((5, 2)), np.linalg.inv(noisy(X))
    kriged, weights = nearby.krige(as_points(wanted), values=z), dense(wanted, X) @ inverse
    assert_allclose(kriged.matrix(40).toarray(), weights, atol=1e-9)
    assert_allclose(kriged.sd**2, np.diag(noisy(wanted) - weights @ dense(X, wanted)))
    assert_allclose(kriged.roughness, (z @ inverse @ z + 1) / 41)
    others = nearby.krige(as_points(X), leave_out=True)
    assert_allclose(z - others.apply(z), inverse @ z / np.diag(inverse), atol=1e-9)
    assert_allclose(others.sd**-2, np.diag(inverse))


def test_kriging_from_no_sites_gives_the_prior():
    nearby = Neighbourhood(TRUE, as_points(np.empty((0, 2))), tiers(np.arange(0), (5, 3)))
    kriged = nearby.krige(as_points(np.ones((3, 2))), values=np.empty(0))
    assert_allclose(kriged.sd**2, TRUE.level + TRUE.variance)
    assert_array_equal(kriged.apply(np.empty(0)), 0)


def test_kriging_and_its_roughness_have_no_seams():
    X, values, _ = simulated(300, 1)
    nearby = Neighbourhood(replace(TRUE, nugget=0.3), as_points(X), tiers(np.arange(300), (10, 4)))
    kriged = nearby.krige(as_points(np.linspace([0.4, 0.4], [0.5, 0.5], 9000)), 2, values[:, 0])
    for each in (kriged.apply(values[:, 0]), kriged.sd, kriged.roughness):
        assert np.abs(np.diff(each)).max() < 0.02 * np.ptp(each)


def test_draws_of_the_prior_have_its_covariance():
    X = simulated(30, 1)[0]
    assert_allclose(np.cov(PriorFields.of(TRUE, 0.1, 3000, 0).at(X)), dense(X, X), atol=0.2)


@pytest.mark.parametrize("has_hole", [False, True])
def test_the_variance_of_a_sum_is_that_of_a_dense_solve_and_a_sample_estimates_it(has_hole, monkeypatch):
    rng = np.random.default_rng(0)
    X, targets = rng.random((500, 2)), rng.uniform(0.2, 0.8, (1200, 2))
    X, targets = X[np.abs(X - 0.5).max(axis=1) > 0.3 * has_hole], targets[coarse_to_fine(targets)]
    sites = TRUE, X, coarse_to_fine(X), np.full(len(X), TRUE.nugget)
    kriging = np.linalg.solve(noisy(X), dense(X, targets))
    posterior, errors = (
        dense(targets, targets) - dense(targets, X) @ kriging,
        sums.JointErrors(*sites, targets),
    )
    ratios = np.sqrt(errors.variance / np.diag(posterior))
    assert 1 <= ratios.min() <= ratios.max() < 1.15
    monkeypatch.setattr(sums, "_LEAST_SAMPLE", 1)
    for weights in (np.ones(1200), targets[:, 0] - 0.5, 1.0 * (targets[:, 1] > 0.3)):
        (variance, on_sites), expected = errors.of_sum(weights), weights @ posterior @ weights
        assert variance == pytest.approx(expected, rel=0.15)
        assert np.corrcoef(on_sites, kriging @ weights)[0, 1] > 0.9
        rows, shares, chances = sums.sample_targets(targets, weights)
        assert len(rows) < 600
        order = np.argsort(rows)
        sampled = sums.JointErrors(*sites, targets[rows[order]]).of_sum(shares[order], chances[order])[0]
        assert sampled == pytest.approx(expected, rel=0.25)
