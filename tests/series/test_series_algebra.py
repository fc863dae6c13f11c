"""The sparse algebra of a series, against dense matrices and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

import uhwt
from uhwt.process.ordering import earlier_neighbours
from uhwt.series import covariance as covariances
from uhwt.series.between import Neighbourhood
from uhwt.series.holdout import borrowed_gaps
from uhwt.series.precision import Precision
from uhwt.series.sites import choose_sites
from uhwt.series.space import N_PARENTS, regress
from uhwt.series.time import Dynamics, Times, fit_dynamics

SPHERE = uhwt.Sphere()
COVARIANCE = covariances.SeriesCovariance(np.log([0.4, 0.1, 0.6, 0.5, 0.02, 0.05]), np.diag([0.2, -0.1, 0.0]))


def some_sites(count, seed=0):
    rng = np.random.default_rng(seed)
    return choose_sites(SPHERE, rng.uniform(0, 30, (count, 2)), np.ones(count), count, rng)[0]


@pytest.fixture(scope="module")
def model():
    """Twenty sites, which have all earlier ones for parents, at nine uneven times; and their dense covariance."""
    sites, times = some_sites(20), Times(np.array([0, 1, 2, 3.5, 4, 5, 8, 9, 10]), (0, 10), (4.0,))
    parents = earlier_neighbours(sites.points, np.arange(20), N_PARENTS, SPHERE.search)
    space = regress(sites, parents, COVARIANCE, np.zeros((20, 9), "f"), np.zeros((20, 9), bool), 1)
    F, n_levels = times.basis(1)[0], sites.level.max() + 1
    rng = np.random.default_rng(0)
    shape = np.cov(rng.normal(size=(F.shape[1], 12)))
    dynamics = Dynamics(np.linspace(0.8, 0.2, n_levels), rng.uniform(0.1, 3, (n_levels, F.shape[1])), shape)
    in_time = [
        rho ** cdist(*[times.at[:, None]] * 2) + F @ (np.sqrt(np.outer(tau, tau)) * shape) @ F.T
        for rho, tau in zip(dynamics.persistence, dynamics.variances, strict=True)
    ]
    factor = np.linalg.cholesky(COVARIANCE.among(sites.position[None])[0] + COVARIANCE.nugget * np.eye(20))
    mixing = np.kron(factor, np.eye(9))
    covariance = mixing @ block_diag(*(in_time[level] for level in sites.level)) @ mixing.T
    firmness = rng.choice(np.array([0, 0.5, 300, np.inf], "f"), (20, 9))
    firmness[:, 4] = firmness[7] = 0
    x, seen = rng.normal(size=(20, 9)).astype("f"), firmness.ravel() > 0
    gain = np.linalg.solve(covariance[seen][:, seen] + np.diag(1 / firmness.flat[seen]), covariance[seen]).T
    posterior = gain @ x.flat[seen], covariance - gain @ covariance[seen]
    return Precision(space, dynamics, sites.level, times, F), x, firmness, *posterior


def test_conditioning_is_dense_kriging(model):
    precision, x, firmness, mean, _ = model
    assert_allclose(precision.condition(x, firmness, 1e-5).ravel(), mean, atol=1e-3)


def test_draws_have_the_dense_posterior(model):
    precision, x, firmness, mean, covariance = model
    rng = np.random.default_rng(0)
    draws = np.array([precision.draw(x, firmness, 1e-2, rng)[0].ravel() for _ in range(400)])
    is_free, sd = np.isfinite(firmness.ravel()), np.sqrt(np.abs(np.diag(covariance)))
    assert (draws[:, ~is_free] == x.flat[~is_free]).all()
    assert np.abs(draws.mean(axis=0) - mean)[is_free].dot(1 / sd[is_free]) / is_free.sum() < 0.07
    errors = (np.cov(draws.T) - covariance)[is_free][:, is_free] / np.outer(sd[is_free], sd[is_free])
    assert np.sqrt(np.mean(errors**2)) < 0.06


def test_the_gradient_of_the_likelihood():
    sites, rng = some_sites(40), np.random.default_rng(0)
    sets = covariances._draw_sets(
        SPHERE, sites, np.where(rng.random((40, 5)) < 0.1, np.nan, rng.normal(size=(40, 5))), rng
    )

    def loss(vector):
        anisotropy = vector[6:].reshape(3, 3)
        return covariances.likelihood(
            covariances.SeriesCovariance(vector[:6], (anisotropy + anisotropy.T) / 2), sets
        )[0]

    expected = approx_fprime(np.append(COVARIANCE.logs, COVARIANCE.anisotropy), loss, 1e-6)
    assert_allclose(covariances.likelihood(COVARIANCE, sets)[1], expected, rtol=1e-3, atol=1e-5)


def test_earlier_neighbours_are_the_nearest():
    sites = some_sites(400)
    distances = np.where(np.tri(400, k=-1), cdist(sites.position, sites.position), np.inf)
    expected = np.where(np.sort(distances)[:, :24] < np.inf, np.argsort(distances)[:, :24], -1)
    assert_array_equal(earlier_neighbours(sites.points, np.arange(400), 24, SPHERE.search), expected)


def test_persistence_and_climate_are_recovered():
    rng, times = np.random.default_rng(0), Times(np.arange(60.0), (0, 59), ())
    u = rng.normal(size=(200, 60)) @ np.linalg.cholesky(0.6 ** cdist(*[times.at[:, None]] * 2)).T
    dynamics, seen = Dynamics.first(1, 1, 0.0), rng.random(u.shape) < 0.7
    for _ in range(5):
        dynamics = fit_dynamics(
            times, 0, np.zeros(200, int), u + rng.normal(0, 3, (200, 1)), seen, dynamics, 0.0
        )
    assert dynamics.persistence[0] == pytest.approx(0.6, abs=0.04)
    assert dynamics.roots.item() == pytest.approx(3, rel=0.15)


def test_kriging_between_sites_has_no_jumps():
    sites, values = some_sites(600), np.random.default_rng(0).normal(size=600)
    around = Neighbourhood(SPHERE, COVARIANCE, sites.points, (14, 6, 6))

    def largest_step(count):
        line = sites.locate(SPHERE, np.linspace((20, 20), (50, 35), count))
        return np.abs(np.diff(around.krige(line, 1).apply(values))).max()

    assert largest_step(8000) < 0.3 * largest_step(2000)


@pytest.mark.parametrize("seed", range(20))
def test_borrowed_gaps_hide_some_values_and_never_most(seed):
    rng = np.random.default_rng(seed)
    seen = rng.random((200, rng.integers(1, 40))) < rng.choice([0.03, 0.5, 1])
    seen[0] = True
    hidden = borrowed_gaps(seen, rng.normal(size=(200, 3)), rng)
    assert not (hidden & ~seen).any()
    assert hidden.sum() < 0.6 * seen.sum()
    assert hidden.any() or seen.sum() < 30
