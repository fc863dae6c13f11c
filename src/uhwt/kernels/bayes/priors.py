"""The prior of a Bayesian tree, and the posterior of one contrast under it. docs/bayesian.md derives them.

As a function of a contrast d, the likelihood is exp(slope * d - precision * d² / 2). A normal prior of sd τ is
conjugate to it. The posterior has the variance v = τ² / (1 + precision * τ²) and the mean slope * v, and the Bayes
factor against d = 0 is

    M = sqrt(v / τ²) * exp(slope² * v / 2).

Under a Laplace prior the posterior is a mixture of two truncated normals, one on each side of zero. The
spike-and-slab prior is that of a hidden Markov tree: whether d is 0 or normal depends on the cut above. The prior is
on the difference between the means of a cut's sides, and not on its normalised wavelet coefficient.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean

PRIORS = ("gaussian", "laplace", "spike_slab")
GAUSSIAN, LAPLACE, SPIKE_SLAB = range(len(PRIORS))
SPIKE, SLAB = range(2)

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Below this precision * τ², data feel only the prior's variance, and Laplace's formulas would cancel.
_WEAK_DATA = 1e-10
# 0 gives plain Gibbs draws. Nearer 1 the steps are longer, but a contrast's distance from its mean changes more slowly.
_OVER_RELAXATION = 0.95


class Prior(NamedTuple):
    """The hyperparameters, for standardised y. `kind` is an index into PRIORS."""

    kind: int
    noise: float  # the sd of an observation of unit weight
    scale: float  # a contrast's sd is scale * (its cell's share of the weight) ** scale_decay
    scale_decay: float
    split_probability: float  # a cell is cut with probability split_probability * split_decay ** depth
    split_decay: float
    slab_after_spike: float = 1.0
    slab_after_slab: float = 1.0


class Contrast(NamedTuple):
    """The likelihood and the prior of the left side's mean less the right side's."""

    slope: float  # of the log likelihood, at 0
    precision: float  # of the likelihood alone
    sd: float  # under the slab
    share: float  # the right side's part of the weight: the left rises by this much of the contrast


@lean
def cut_probability(prior: Prior, depth: int) -> float:
    return prior.split_probability * prior.split_decay**depth


@lean
def state_probability(prior: Prior, above: int, state: int) -> float:
    slab = prior.slab_after_slab if above == SLAB else prior.slab_after_spike
    return slab if state == SLAB else 1 - slab


@lean
def prior_sd(prior: Prior, weight: float) -> float:
    """Return the slab's sd in a cell. Weights add up to 1 in every kernel, so a cell's weight is its share."""
    return prior.scale * weight**prior.scale_decay if prior.scale_decay else prior.scale


@lean
def contrast_of(cell: Any, left: Any, sd: float, information: float) -> Contrast:
    """Describe a cut from the `weight` and `total` of a cell and its left side. `information` is n / noise²."""
    part = min(left.weight / cell.weight, 1.0)
    slope = (left.total - part * cell.total) * information
    return Contrast(slope, left.weight * (1 - part) * information, sd, 1 - part)


@lean
def log_sum(a: float, b: float) -> float:
    """Return log(exp(a) + exp(b))."""
    high, low = max(a, b), min(a, b)
    return high + math.log1p(math.exp(low - high)) if low > -np.inf else high


@lean
def log_bayes_factor(kind: int, contrast: Contrast) -> float:
    """Give the log of the likelihood averaged over the slab, against that of no contrast."""
    slope, precision, sd, _ = contrast
    signal_to_noise = precision * sd * sd
    if kind != LAPLACE or signal_to_noise < _WEAK_DATA:
        return 0.5 * ((slope * sd) ** 2 / (1 + signal_to_noise) - math.log(1 + signal_to_noise))
    up, down = _laplace_halves(contrast)
    return 0.5 * math.log(math.pi / signal_to_noise) + log_sum(_log_half(up), _log_half(down))


@lean
def mean_contrast(kind: int, contrast: Contrast) -> float:
    """Return the posterior mean under the slab."""
    slope, precision, sd, _ = contrast
    if kind != LAPLACE or precision * sd * sd < _WEAK_DATA:
        return slope * sd * sd / (1 + precision * sd * sd)
    up, down = _laplace_halves(contrast)
    return (slope - math.sqrt(2) / sd * math.tanh((_log_half(up) - _log_half(down)) / 2)) / precision


@lean
def draw_contrast(kind: int, contrast: Contrast, last: float, rng: np.random.Generator) -> float:
    """Draw from the posterior under the slab. A normal one is over-relaxed from the `last` draw, unless that is 0.

        new = mean + a * (mean - last) + sqrt(variance * (1 - a²)) * N(0, 1)

    Adler's over-relaxation keeps a normal posterior, and lets trees pass part of the field among themselves in fewer
    sweeps than Gibbs draws need. Adler's a is a constant. Here it is scaled by the data's share of the posterior
    precision, so a contrast that the data say little of is drawn almost independently.
    """
    slope, precision, sd, _ = contrast
    if kind != LAPLACE:
        variance = sd * sd / (1 + precision * sd * sd)
        mean, a = slope * variance, _OVER_RELAXATION * precision * variance if last else 0.0
        return mean + a * (mean - last) + math.sqrt(variance * (1 - a**2)) * rng.standard_normal()
    if precision * sd * sd < _WEAK_DATA:
        return sd / math.sqrt(2) * math.log((1 - rng.random()) / (1 - rng.random()))
    up, down = _laplace_halves(contrast)
    is_up = rng.random() * (1 + math.exp(_log_half(down) - _log_half(up))) < 1
    return _draw_positive(up if is_up else down, rng) / math.sqrt(precision) * (1 if is_up else -1)


@lean
def _laplace_halves(contrast: Contrast) -> tuple[float, float]:
    """On each side of zero the posterior is part of a normal. Give their centres, outwards and in sds."""
    rate, root = math.sqrt(2) / contrast.sd, math.sqrt(contrast.precision)
    return (contrast.slope - rate) / root, (-contrast.slope - rate) / root


@lean
def _log_half(centre: float) -> float:
    """Give the log of exp(centre² / 2) times the normal distribution function."""
    if centre > -30:  # erfc underflows near -38; the asymptotic series of Mills' ratio takes over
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
