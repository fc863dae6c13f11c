"""The priors of the hyperparameters, for standardised y, and their updates in a chain.

All but `scale_decay` have conjugate Gibbs steps. With n residuals r and weights w that add up to 1,

    1 / noise² ~ Gamma(shape 1 + n / 2, rate TYPICAL_NOISE² + n Σ w r² / 2).

BART has the same step for its noise; here the gamma can be truncated, to keep the noise above a floor. The scale
has a gamma step too, the slab probabilities have beta steps, and `scale_decay` has random-walk Metropolis steps.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import special

from uhwt.kernels.bayes.candidates import NO_CHILD
from uhwt.kernels.bayes.priors import LAPLACE, PRIORS, SLAB, SPIKE, SPIKE_SLAB, Prior
from uhwt.kernels.trees.nodes import BASE

# 1 / noise² and 1 / scale² (1 / scale for Laplace) are exponential, with these typical values.
# Such a prior all but rules out much smaller values and has a long tail of greater ones, so both are set low.
TYPICAL_NOISE = 0.05
_TYPICAL_SCALE = 0.3  # of all trees together
_DECAY_STEPS = 3  # Metropolis steps in a sweep: each costs a pass over the cuts, and some are rejected

SLABS = ("slab_after_spike", "slab_after_slab")


def initial_prior(kind: str, n_trees: int, given: dict[str, float]) -> tuple[Prior, list[str]]:
    """Return the prior that inference starts from, and the names in it that are not `given`."""
    # Mid-range starts: noise and contrasts of half the sd of y, contrasts that shrink slowly with their cells, and
    # states that tend to persist. Chains do not sample the probability of a cut, and keep the 0.95 * 0.5 ** depth
    # of the paper's backfitting experiments.
    prior = Prior(PRIORS.index(kind), 0.5, 0.5 * n_trees**-0.5, 0.25, 0.95, 0.5)
    unused = SLABS if prior.kind != SPIKE_SLAB else ()
    start: dict[str, Any] = {"slab_after_spike": 0.3, "slab_after_slab": 0.7} | given
    prior = prior._replace(**{name: value for name, value in start.items() if name not in unused})
    return prior, [name for name in Prior._fields[1:] if name not in given and name not in unused]


def scale_rate(kind: int, n_trees: int) -> tuple[int, float]:
    """Return the power of 1 / scale that has an exponential prior, and that prior's rate."""
    power = 1 if kind == LAPLACE else 2
    return power, (_TYPICAL_SCALE / np.sqrt(n_trees)) ** power


def draw_noise(residual: np.ndarray, weight: np.ndarray, least: float, rng: np.random.Generator) -> float:
    """Return a draw of the noise's sd, at least `least`, by inverting the distribution function of 1 / noise²."""
    shape = 1 + len(residual) / 2
    rate = TYPICAL_NOISE**2 + len(residual) * np.einsum("i,i,i->", weight, residual, residual) / 2
    mass, uniform = special.gammainc(shape, rate / least**2) if least else 1.0, 1 - rng.random()
    # A mass near underflow cannot be inverted, and means that the posterior is pressed against the floor.
    return float(np.sqrt(rate / special.gammaincinv(shape, uniform * mass))) if mass > 1e-280 else least


def draw_scales(
    prior: Prior, free: Collection[str], n_trees: int, nodes: np.ndarray, rng: np.random.Generator
) -> Prior:
    """Draw `scale_decay` by a Metropolis step from its uniform prior, with `scale` integrated out; then `scale`."""
    sizes, left = nodes["stop"] - nodes["start"], nodes["left"]
    # A contrast with an empty side meets no data, so it too is integrated out.
    is_slab = (left != NO_CHILD) & (nodes["state"] == SLAB)
    has_data = np.flatnonzero(is_slab & (sizes[left] > 0) & (sizes[left] < sizes))
    power, rate = scale_rate(prior.kind, n_trees)
    logs = np.log(nodes["weight"][has_data])
    terms = np.abs(nodes["contrast"][has_data]) ** power * (np.sqrt(2) if power == 1 else 0.5)
    shape = 1 + len(logs) / power

    def log_posterior(decay: float) -> tuple[float, float]:
        """Return the log density of `decay`, up to a constant, and the rate of the scale's gamma posterior."""
        total = rate + np.einsum("i,i->", terms, np.exp(-power * decay * logs))
        fit = shape * np.log(total) if "scale" in free else total / prior.scale**power
        return -decay * logs.sum() - fit, total

    decay, (density, total) = prior.scale_decay, log_posterior(prior.scale_decay)
    # About two posterior sds, as suits a random walk. The 16 keeps it within half the range if cuts are few.
    step = 2 / np.sqrt(16 + power * len(logs) * (logs.var() if len(logs) else 0))
    for _ in range(_DECAY_STEPS if "scale_decay" in free else 0):
        proposal, log_uniform = decay + step * rng.standard_normal(), -rng.exponential()
        if 0 <= proposal <= 1 and (new := log_posterior(proposal))[0] > density + log_uniform:
            decay, (density, total) = proposal, new
    scale = (total / rng.gamma(shape)) ** (1 / power) if "scale" in free else prior.scale
    return prior._replace(scale=float(scale), scale_decay=float(decay))


def draw_slabs(
    prior: Prior, free: Collection[str], nodes: np.ndarray, cuts: np.ndarray, rng: np.random.Generator
) -> Prior:
    """Draw the slab probabilities, whose priors are uniform."""
    is_chosen = (nodes["left"] != NO_CHILD) & (cuts["rule"] != BASE)
    counts = np.bincount((2 * nodes["above"] + nodes["state"])[is_chosen], minlength=4).reshape(2, 2)
    draws = rng.beta(1 + counts[:, SLAB], 1 + counts[:, SPIKE]).tolist()
    drawn = {name: draw for name, draw in zip(SLABS, draws, strict=True) if name in free}
    return prior._replace(**drawn)
