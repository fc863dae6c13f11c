"""The sparse algebra of a series, against dense matrices and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

import uhwt
from uhwt.process.covariance import Covariance
from uhwt.series import triangle
from uhwt.series.holdout import borrowed_gaps
from uhwt.series.precision import Precision, krige_slices, sum_variances
from uhwt.series.sites import choose_sites
from uhwt.series.space import regress
from uhwt.series.time import Dynamics, Times, fit_dynamics

SPHERE = uhwt.Sphere()
COVARIANCE = Covariance(
    np.array([1, 0], "i"), np.array([0.4, 0.6]), np.eye(3) / [[[0.1]], [[0.5]]], 1.0, 0.05
)


def dense(sites):
    d = cdist(sites.position, sites.position)
    return 1 + 0.4 * (1 + d / 0.1) * np.exp(-d / 0.1) + 0.6 * np.exp(-d / 0.5) + 0.05 * np.eye(len(d))


def parametric(sites, covariance=COVARIANCE):
    ancestry, nothing = triangle.Ancestry.of(SPHERE, sites.points, 1), np.zeros((len(sites), 1), "f")
    return regress(sites, ancestry, covariance, nothing, nothing > 0, 1)[0]


def some_sites(count, seed=0):
    rng = np.random.default_rng(seed)
    return choose_sites(SPHERE, rng.uniform(0, 30, (count, 2)), np.ones(count), count)[0]


@pytest.fixture(scope="module")
def model():
    """Twenty sites, which have all earlier ones for parents, at 19 uneven times; and their dense covariance."""
    sites, times = some_sites(20), Times(np.r_[0, 1, 2, 3.5, 4, 5, 8:21], (0, 20), (4.0,))
    space = parametric(sites)
    F, n_levels = times.basis(1)[0], sites.level.max() + 1
    rng = np.random.default_rng(0)
    shape = np.cov(rng.normal(size=(F.shape[1], 12)))
    dynamics = Dynamics(np.linspace(0.8, 0.2, n_levels), rng.uniform(0.1, 3, (n_levels, F.shape[1])), shape)
    in_time = [
        rho ** cdist(*[times.at[:, None]] * 2) + F @ (np.sqrt(np.outer(tau, tau)) * shape) @ F.T
        for rho, tau in zip(dynamics.persistence, dynamics.variances, strict=True)
    ]
    factor = np.linalg.cholesky(dense(sites))
    mixing = np.kron(factor, np.eye(19))
    covariance = mixing @ block_diag(*(in_time[level] for level in sites.level)) @ mixing.T
    firmness = rng.choice(np.array([0, 0.5, 300, np.inf], "f"), (20, 19))
    firmness[:, 4] = firmness[7] = 0
    x, seen = rng.normal(size=(20, 19)).astype("f"), firmness.ravel() > 0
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


def test_slices_apart_have_dense_krigings_means_and_variances_of_sums():
    sites, rng = some_sites(20), np.random.default_rng(0)
    (x, weights), is_seen = (
        rng.normal(size=(2, 20, 18)).astype("f"),
        rng.random((20, 18)) < np.linspace(0, 1, 18),
    )
    space, K = parametric(sites), dense(sites)
    kriged, variances = krige_slices(space, x, is_seen, 1), sum_variances(space, weights, is_seen)
    for t, seen in enumerate(is_seen.T):
        gain = np.linalg.solve(K[seen][:, seen], K[seen]).T
        assert_allclose(kriged[:, t], gain @ x[seen, t], atol=0.03)
        expected = weights[:, t] @ (K - gain @ K[seen]) @ weights[:, t]
        assert variances[t] == pytest.approx(expected, rel=0.01, abs=1e-9)
    assert sum_variances(space, weights[:, [3]], is_seen[:, [3]]) == variances[3]


def test_a_wide_gap_in_a_smooth_field_is_solved_to_its_middle_and_alike_on_any_threads(monkeypatch):
    """The residual is small long before the widest patterns have settled."""
    sites, smooth = (
        some_sites(1500),
        Covariance(np.array([1], "i"), np.ones(1), 5 * np.eye(3)[None], 1.0, 1e-5),
    )
    space, rng = parametric(sites, smooth), np.random.default_rng(0)
    x = space.triangle.solve(rng.normal(size=(1500, 20)) * np.sqrt(space.variance)[:, None])
    is_seen = np.tile(cdist(sites.position, [sites.position.mean(axis=0)]) > 0.2, 20)
    root = space.whiten(np.eye(1500, dtype="f")).astype(float)
    gaps = ~is_seen[:, 0]
    expected = -np.linalg.solve(
        root[:, gaps].T @ root[:, gaps], root[:, gaps].T @ (root[:, ~gaps] @ x[~gaps])
    )
    kriged = krige_slices(space, x, is_seen, 1)
    assert np.mean((kriged[gaps] - expected) ** 2) < 0.01 * np.mean((x[gaps] - expected) ** 2)
    monkeypatch.setattr(triangle, "_VALUES_FOR_A_THREAD", 1)
    assert_array_equal(krige_slices(space, x, is_seen, 3), kriged)


def test_parents_are_the_nearest_earlier_sites_and_are_stored_before_their_children():
    sites = some_sites(400)
    distances = np.where(np.tri(400, k=-1), cdist(sites.position, sites.position), np.inf)
    expected = np.where(np.sort(distances)[:, :24] < np.inf, np.argsort(distances)[:, :24], -1)
    ancestry = triangle.Ancestry.of(SPHERE, sites.points, 1)
    assert_array_equal(ancestry.members(np.argsort(ancestry.order)), np.c_[np.arange(400), expected])
    assert (ancestry.parents <= np.arange(400)[:, None]).all()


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


def test_persistence_is_learned_from_all_over_a_level():
    """Its sites are in the order of a curve, so the first ones are one region's."""
    rng, times = np.random.default_rng(0), Times(np.arange(60.0), (0, 59), ())
    u = rng.normal(size=(2000, 60))
    u[400:] = u[400:] @ np.linalg.cholesky(0.8 ** cdist(*[times.at[:, None]] * 2)).T
    found = fit_dynamics(times, 0, np.zeros(2000, int), u, u < np.inf, Dynamics.first(1, 1, 0.6), 0.6)
    assert found.persistence[0] == pytest.approx(0.8 * 0.8, abs=0.07)


@pytest.mark.parametrize("seed", range(20))
def test_borrowed_gaps_hide_some_values_and_never_most(seed):
    rng = np.random.default_rng(seed)
    seen = rng.random((200, rng.integers(1, 40))) < rng.choice([0.03, 0.5, 1])
    seen[0] = True
    hidden = borrowed_gaps(seen, rng.normal(size=(200, 3)), rng)
    assert not (hidden & ~seen).any()
    assert hidden.sum() < 0.6 * seen.sum()
    assert hidden.any() or seen.sum() < 30


@pytest.mark.parametrize("period", [2, 3, 5])
def test_gaps_that_recur_are_borrowed_too(period):
    seen = np.tile(np.arange(6 * period) % period != period // 2, (50, 1))
    hidden = borrowed_gaps(seen, np.random.default_rng(0).normal(size=(50, 3)), np.random.default_rng(0))
    assert hidden.all(axis=0).any()
