from collections import Counter

import numpy as np
import pytest
from scipy import signal

from uhwt.bayes import diagnostics
from uhwt.bayes.chains import Sampler
from uhwt.bayes.hyperparameters import SLABS, draw_noise, initial_prior, scale_rate
from uhwt.bayes.setup import TreeLimits, set_up
from uhwt.domains.samples import arrange
from uhwt.kernels.trees.nodes import BASE

PRIORS = ["gaussian", "laplace", "spike_slab"]


def sampler_of(problem, prior, n_trees, given):
    """Return a chain, and the problem's number for each of its rows."""
    domain, rng = problem.domain, np.random.default_rng(0)
    sample = arrange(domain, domain.locate(problem.X), problem.y, problem.weight, 1)
    keys = domain.draw_keys(None, n_trees, sample.points, sample.weight, rng)
    setup = set_up(sample, keys, TreeLimits("adapt", None, None, 1))
    y = sample.y - np.average(sample.y, weights=sample.weight)
    numbers = np.array([problem.y.tolist().index(value) for value in sample.y])
    return Sampler(setup, y, *initial_prior(prior, n_trees, given), rng), numbers


def as_cells(tree):
    return frozenset((frozenset([frozenset(left), frozenset(right)]), state) for left, right, state in tree)


def tree_of(sampler, numbers):
    nodes, rows = sampler.in_use[0], numbers[sampler.chain.rows].tolist()
    starts, stops, lefts, states = (nodes[name].tolist() for name in ("start", "stop", "left", "state"))
    cuts = (
        (rows[starts[left] : stops[left]], rows[starts[left + 1] : stops[left + 1]], state)
        for left, state in zip(lefts, states, strict=True)
        if left >= 0
    )
    return as_cells(cut for cut in cuts if cut[0] and cut[1])


def standard_scores(series, expected):
    """Compare means with their expectations, in standard errors taken from 30 batches."""
    batches = np.array([part.mean(axis=0) for part in np.array_split(np.array(series, float), 30)])
    return (batches.mean(axis=0) - expected) / (batches.std(axis=0, ddof=1) / np.sqrt(30))


@pytest.mark.parametrize("prior", PRIORS)
def test_tree_frequencies_are_the_exact_posterior(problem, prior):
    trees, joint, _ = problem.posterior(prior)
    exact = Counter()
    for tree, density in zip(trees, joint / joint.sum(), strict=True):
        exact[as_cells(tree)] += density
    given = dict(problem.settings)
    given |= dict(zip(SLABS, given.pop("slab_probabilities"), strict=True))
    sampler, numbers = sampler_of(problem, prior, 1, given)
    visited = []
    for _ in range(4000):
        sampler.advance(4)
        visited.append(tree_of(sampler, numbers))
    assert set(visited) <= set(exact)
    common, probabilities = zip(*[pair for pair in exact.most_common(20) if pair[1] > 0.005], strict=True)
    scores = standard_scores([[tree == each for each in common] for tree in visited], probabilities)
    assert np.abs(scores).max() < 4.5
    assert np.mean(scores**2) < 2.5


@pytest.mark.parametrize("prior", PRIORS)
def test_backfitting_keeps_the_joint_distribution(problem, prior, monkeypatch):
    """Geweke's test: if sweeps alternate with new data from the model, the parameters follow their prior."""
    # With little noise, new data would pin the parameters where they are.
    monkeypatch.setattr("uhwt.bayes.hyperparameters.TYPICAL_NOISE", 0.5)
    given = {name: problem.settings[name] for name in ("split_probability", "split_decay")}
    sampler, _ = sampler_of(problem, prior, 3, given)
    power, rate = scale_rate(sampler.prior.kind, 3)
    rng, series = np.random.default_rng(1), []
    for _ in range(3000):
        sampler.chain.residual[:] = rng.normal(0, sampler.prior.noise / np.sqrt(5 * sampler.design.weight))
        sampler.advance(1)
        now, (nodes, cuts) = sampler.prior, sampler.in_use
        is_cut = (nodes["left"] >= 0) & (cuts["rule"] != BASE)
        slabs = nodes[is_cut & (nodes["state"] == 1)]
        excess = (slabs["contrast"] / (now.scale * slabs["weight"] ** now.scale_decay)) ** 2 - 1
        uniform = [
            np.exp(-((0.5 / now.noise) ** 2)),
            np.exp(-rate / now.scale**power),
            now.scale_decay,
        ]
        uniform += [now.slab_after_spike, now.slab_after_slab] * (prior == "spike_slab")
        series.append([is_cut.sum() / 3, excess.sum(), *uniform, *np.square(uniform)])
    trees, probabilities = problem.trees("gaussian")
    n_cuts = probabilities @ [len(tree) for tree in trees] - (len(problem.bases) - 1)
    expected = [n_cuts, 0] + [1 / 2] * len(uniform) + [1 / 3] * len(uniform)
    assert np.abs(standard_scores(series[150:], expected)).max() < 4


def test_the_noise_keeps_above_its_floor():
    rng, weight = np.random.default_rng(0), np.full(500, 1 / 500)
    for sd in (0.0, 0.01, 0.099):
        draws = [draw_noise(rng.normal(0, sd, 500), weight, 0.1, rng) for _ in range(20)]
        assert 0.1 <= min(draws) <= max(draws) < 0.115


def test_diagnostics_know_an_autoregression():
    shocks = np.random.default_rng(0).normal(size=(4, 4000, 3))
    draws = signal.lfilter([1], [1, -0.8], shocks, axis=1)
    np.testing.assert_allclose(diagnostics.effective_sample_size(draws), 16_000 * 0.2 / 1.8, rtol=0.2)
    assert diagnostics.r_hat(draws).max() < 1.01
    draws[0, :, 0] += 3
    draws[0, :, 1] *= 5
    draws[:, :, 2] += np.linspace(0, 8, 4000)
    assert diagnostics.r_hat(draws).min() > 1.15


def test_diagnostics_of_nothing_are_nan():
    for draws in (np.ones((2, 50, 1)), np.arange(6.0).reshape(2, 3, 1)):
        assert np.isnan([diagnostics.r_hat(draws), diagnostics.effective_sample_size(draws)]).all()
