"""The priors of the hyperparameters, in standard units, and their updates in a chain."""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import special

from uhwt.kernels.candidates import NO_CHILD
from uhwt.kernels.nodes import BASE
from uhwt.kernels.priors import LAPLACE, PRIORS, SLAB, SPIKE, SPIKE_SLAB, Prior

# 1 / noise² and 1 / scale² (1 / scale for Laplace) are exponential, with these typical values.
TYPICAL_NOISE = 0.05
_TYPICAL_SCALE = 0.3  # of all trees together

SLABS = ("slab_after_spike", "slab_after_slab")


def first_prior(kind: str, n_trees: int, given: dict[str, float]) -> tuple[Prior, list[str]]:
    """Return the prior that inference starts from, and the names in it that are not `given`."""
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
    """Draw 1 / noise² from its gamma posterior, which ends where the noise is `least`."""
    shape = 1 + len(residual) / 2
    rate = TYPICAL_NOISE**2 + len(residual) * np.einsum("i,i,i->", weight, residual, residual) / 2
    mass, luck = special.gammainc(shape, rate / least**2) if least else 1.0, 1 - rng.random()
    return float(np.sqrt(rate / special.gammaincinv(shape, luck * mass))) if mass > 1e-280 else least


def draw_scales(
    prior: Prior, free: Collection[str], n_trees: int, nodes: np.ndarray, rng: np.random.Generator
) -> Prior:
    """Draw `scale_decay` by a Metropolis step from its uniform prior, with `scale` integrated out; then `scale`."""
    sizes, left = nodes["stop"] - nodes["start"], nodes["left"]
    # A contrast with an empty side meets no data, so it too is integrated out.
    has_data = np.flatnonzero(
        (left != NO_CHILD) & (nodes["state"] == SLAB) & (sizes[left] > 0) & (sizes[left] < sizes)
    )
    power, rate = scale_rate(prior.kind, n_trees)
    logs = np.log(nodes["weight"][has_data])
    terms = np.abs(nodes["contrast"][has_data]) ** power * (np.sqrt(2) if power == 1 else 0.5)
    shape = 1 + len(logs) / power

    def appraise(decay: float) -> tuple[float, float]:
        total = rate + np.einsum("i,i->", terms, np.exp(-power * decay * logs))
        fit = shape * np.log(total) if "scale" in free else total / prior.scale**power
        return -decay * logs.sum() - fit, total

    decay, (score, total) = prior.scale_decay, appraise(prior.scale_decay)
    step = 2 / np.sqrt(16 + power * len(logs) * (logs.var() if len(logs) else 0))
    for _ in range(3 * ("scale_decay" in free)):
        proposal, luck = decay + step * rng.standard_normal(), rng.exponential()
        if 0 <= proposal <= 1 and (new := appraise(proposal))[0] > score - luck:
            decay, (score, total) = proposal, new
    scale = (total / rng.gamma(shape)) ** (1 / power) if "scale" in free else prior.scale
    return prior._replace(scale=float(scale), scale_decay=float(decay))


def draw_slabs(
    prior: Prior, free: Collection[str], nodes: np.ndarray, cuts: np.ndarray, rng: np.random.Generator
) -> Prior:
    """Draw the chances of a slab, whose priors are uniform."""
    is_chosen = (nodes["left"] != NO_CHILD) & (cuts["rule"] != BASE)
    counts = np.bincount((2 * nodes["above"] + nodes["state"])[is_chosen], minlength=4).reshape(2, 2)
    chances = rng.beta(1 + counts[:, SLAB], 1 + counts[:, SPIKE]).tolist()
    return prior._replace(
        **{name: chance for name, chance in zip(SLABS, chances, strict=True) if name in free}
    )
