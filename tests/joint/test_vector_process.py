"""The covariance of tangent vectors, and its cokriging, against derivatives of the potentials and dense solves."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import uhwt
from uhwt.domains.base import Points
from uhwt.learners.flow.sites import FlowSites
from uhwt.learners.flow.vectors import Flow
from uhwt.process.vectors import VectorCovariance, noise_variances

SPHERE = uhwt.Sphere()
METRICS = np.array([2 * np.eye(3), [[1, 0.2, 0], [0.2, 0.7, 0.1], [0, 0.1, 1.5]]])
COVARIANCE = VectorCovariance(
    np.array([1, 2], np.int32), np.array([0.5, 2.0]), METRICS, 0.3, 0.01, np.array([0.2, 0.9])
)


def sites(count, seed):
    """Places on the sphere, each with axes that are turned at random."""
    rng = np.random.default_rng(seed + 10)
    position = uhwt.datasets.sample_sphere(count, seed)
    first = np.cross(position, rng.normal(size=(count, 3)))
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.hstack([position, first, np.cross(position, first)])


def potential(term, x, y):
    """Matérn 5/2 and 7/2, scaled so that a derivative has the variance 1 at the mean scale."""
    d, scale = np.linalg.norm(METRICS[term] @ (x - y)), np.cbrt(np.linalg.det(METRICS[term]))
    return (3 + 3 * d + d**2, 5 + 5 * d + 2 * d**2 + d**3 / 3)[term] * np.exp(-d) / scale**2


def test_the_covariance_is_that_of_the_potentials_derivatives():
    (x, *axes), (y, *others) = (table := sites(2, 0)).reshape(2, 3, 3)
    step = 1e-4

    def mixed(function, e, f):
        signs = [(a, b) for a in (1, -1) for b in (1, -1)]
        return sum(a * b * function(x + a * step * e, y + b * step * f) for a, b in signs) / (2 * step) ** 2

    def entry(e, f):
        turned = np.cross(x, e), np.cross(y, f)
        total = COVARIANCE.level * (e @ f + turned[0] @ turned[1])
        for term, (sill, share) in enumerate(zip(COVARIANCE.sills, COVARIANCE.rotational, strict=True)):
            parts = [mixed(lambda a, b, term=term: potential(term, a, b), *each) for each in ((e, f), turned)]
            total += sill * ((1 - share) * parts[0] + share * parts[1])
        return total

    assert_allclose(
        COVARIANCE.matrix(table)[0, :, 1], [[entry(e, f) for f in others] for e in axes], atol=1e-6
    )


def test_cokriging_is_a_dense_solve_and_skips_what_is_missing():
    table, weight = sites(20, 1), np.random.default_rng(1).uniform(0.5, 2, (9, 2))
    weight[3, 1] = 0
    neighbours = np.tile([*range(9), -1], (11, 1))
    found, errors = COVARIANCE.vector_conditionals(
        table[:9], noise_variances(0.01, weight), table[9:], neighbours
    )
    whole, used = COVARIANCE.matrix(table).reshape(40, 40), np.flatnonzero(weight)
    weights = np.linalg.solve(whole[np.ix_(used, used)] + np.diag(0.01 / weight.flat[used]), whole[used, 18:])
    assert_allclose(found.reshape(22, 20)[:, used], weights.T, atol=1e-8)
    assert_allclose(np.delete(found.reshape(22, 20), used, axis=1), 0, atol=1e-20)
    left = (whole[18:, 18:] - whole[18:, used] @ weights).reshape(11, 2, 11, 2)
    assert_allclose(errors, np.einsum("nanb->nab", left), atol=1e-8)


@pytest.mark.parametrize("is_rotational", [False, True])
def test_the_likelihood_finds_which_potential_a_flow_has_and_sites_are_left_out_rightly(is_rotational):
    rng, x = np.random.default_rng(12), uhwt.datasets.sample_sphere(120, 2)
    waves = rng.normal(0, 2, (12, 3))
    slope = np.cos(x @ waves.T + rng.uniform(0, 7, 12)) @ waves
    vectors = (np.cross(x, slope) if is_rotational else slope) + rng.normal(0, 0.3, x.shape)
    found = FlowSites.of(uhwt.Sphere("xyz"), x, vectors, np.ones(x.shape), 1)
    flow = Flow.fit(SPHERE, found)
    assert abs(np.average(flow.covariance.rotational, weights=flow.covariance.sills) - is_rotational) < 0.2

    weight = flow.sites.weight.copy()
    weight[7] = 0
    without = replace(flow, sites=replace(flow.sites, weight=weight))._solved(SPHERE)
    there = Points(found.position[7:8], 3)
    assert_allclose(
        flow.held_out(SPHERE, there.position, 1)[0], without.predict(SPHERE, there, 1)[0], atol=1e-6
    )
