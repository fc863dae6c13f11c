"""The prior of a Bayesian tree, and what the data say of one contrast under it. docs/bayesian.md derives them.

As a function of a contrast d, the likelihood is exp(pull * d - precision * d * d / 2).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean

PRIORS = ("gaussian", "laplace", "spike_slab")
GAUSSIAN, LAPLACE, SPIKE_SLAB = range(len(PRIORS))
SPIKE, SLAB = range(2)

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Data this weak against the prior feel only its variance, and Laplace's formulas would cancel.
_FAINT = 1e-10
_REBOUND = 0.95


class Prior(NamedTuple):
    kind: int
    noise: float  # the sd of an observation of unit weight
    scale: float  # a contrast's sd is scale * (its cell's share of the weight) ** scale_decay
    scale_decay: float
    split_probability: float  # a cell is cut with probability split_probability * split_decay ** depth
    split_decay: float
    slab_after_spike: float = 1.0
    slab_after_slab: float = 1.0


class Contrast(NamedTuple):
    pull: float
    precision: float
    sd: float  # under the slab
    share: float  # the right side's part of the weight: the left rises by this much of the contrast


@lean
def chance_of_cut(prior: Prior, depth: int) -> float:
    return prior.split_probability * prior.split_decay**depth


@lean
def chance_of_state(prior: Prior, above: int, state: int) -> float:
    slab = prior.slab_after_slab if above == SLAB else prior.slab_after_spike
    return slab if state == SLAB else 1 - slab


@lean
def prior_sd(prior: Prior, weight: float) -> float:
    """Weights add up to 1 in every kernel, so a cell's weight is its share."""
    return prior.scale * weight**prior.scale_decay if prior.scale_decay else prior.scale


@lean
def contrast_of(cell: Any, left: Any, sd: float, information: float) -> Contrast:
    """Sum up a cut from the `weight` and `total` of a cell and its left side. All the data hold `information`."""
    part = min(left.weight / cell.weight, 1.0)
    return Contrast(
        (left.total - part * cell.total) * information, left.weight * (1 - part) * information, sd, 1 - part
    )


@lean
def log_sum(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > -np.inf else high


@lean
def log_evidence(kind: int, contrast: Contrast) -> float:
    """Give the log of the likelihood averaged over the slab, against that of no contrast."""
    pull, precision, sd, _ = contrast
    strength = precision * sd * sd
    if kind != LAPLACE or strength < _FAINT:
        return 0.5 * ((pull * sd) ** 2 / (1 + strength) - math.log(1 + strength))
    up, down = _laplace_halves(contrast)
    return 0.5 * math.log(math.pi / strength) + log_sum(_log_half(up), _log_half(down))


@lean
def mean_contrast(kind: int, contrast: Contrast) -> float:
    pull, precision, sd, _ = contrast
    if kind != LAPLACE or precision * sd * sd < _FAINT:
        return pull * sd * sd / (1 + precision * sd * sd)
    up, down = _laplace_halves(contrast)
    return (pull - math.sqrt(2) / sd * math.tanh((_log_half(up) - _log_half(down)) / 2)) / precision


@lean
def draw_contrast(kind: int, contrast: Contrast, rng: np.random.Generator) -> float:
    pull, precision, sd, _ = contrast
    if kind != LAPLACE:
        variance = sd * sd / (1 + precision * sd * sd)
        return pull * variance + math.sqrt(variance) * rng.standard_normal()
    if precision * sd * sd < _FAINT:
        return sd / math.sqrt(2) * math.log((1 - rng.random()) / (1 - rng.random()))
    up, down = _laplace_halves(contrast)
    is_up = rng.random() * (1 + math.exp(_log_half(down) - _log_half(up))) < 1
    return _draw_positive(up if is_up else down, rng) / math.sqrt(precision) * (1 if is_up else -1)


@lean
def redraw_contrast(kind: int, contrast: Contrast, last: float, rng: np.random.Generator) -> float:
    """Draw a contrast on the far side of its mean from the `last` draw, which is 0 if there was none.

    Such over-relaxation (Adler's) keeps the posterior, and lets trees pass a share of the field among themselves
    in strides where plain draws would creep.
    """
    if kind == LAPLACE or last == 0:
        return draw_contrast(kind, contrast, rng)
    pull, precision, sd, _ = contrast
    variance = sd * sd / (1 + precision * sd * sd)
    mean, rebound = pull * variance, _REBOUND * precision * variance
    return mean + rebound * (mean - last) + math.sqrt(variance * (1 - rebound**2)) * rng.standard_normal()


@lean
def _laplace_halves(contrast: Contrast) -> tuple[float, float]:
    """On each side of zero the posterior is part of a normal. Give their centres, outwards and in sds."""
    rate, root = math.sqrt(2) / contrast.sd, math.sqrt(contrast.precision)
    return (contrast.pull - rate) / root, (-contrast.pull - rate) / root


@lean
def _log_half(centre: float) -> float:
    """Give the log of exp(centre² / 2) times the normal distribution function."""
    if centre > -30:
        return centre * centre / 2 + math.log(math.erfc(-centre / math.sqrt(2)) / 2)
    step = 1 / (centre * centre)
    series = 1 - step * (1 - 3 * step * (1 - 5 * step * (1 - 7 * step * (1 - 9 * step))))
    return math.log(series / -centre) - _LOG_ROOT_TWO_PI


@lean
def _draw_positive(centre: float, rng: np.random.Generator) -> float:
    """Draw a positive normal of sd 1, by rejection from a normal or, in its tail, from an exponential."""
    rate = (math.sqrt(centre * centre + 4) - centre) / 2
    while True:
        if centre > 0:
            draw = centre + rng.standard_normal()
            if draw > 0:
                return draw
        else:
            draw = -math.log(1 - rng.random()) / rate
            if not rng.random() > math.exp(-((draw - 1 / rate) ** 2) / 2):
                return draw
