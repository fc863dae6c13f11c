"""The least and the greatest value that a field can take: keeping to them, and finding them from its values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtrc, ndtr

from uhwt.models.abilities import Ability
from uhwt.models.base import SliceModel, Sum, Transform

Bounds = tuple[float, float]
NO_BOUNDS: Bounds = (-np.inf, np.inf)

# The counts of so many distinct values beside an extreme say how often rounding alone repeats a value.
_N_NEXT = 5
# Rounding repeats the top of a smooth ridge up to 1 / (√2 − 1) = 2.4 times as often as the next level, and 3.4 times
# as often as the next three on average. A pile is significantly more than this many times the commonest of the next.
_TIMES_NEXT, _CHANCE = 2.5, 1e-4
_FEWEST_LEVELS = 4  # with fewer, an extreme is only the commonest class
# (median − least) / (95th percentile − median) is 0.3 for exponential values, and 1.1 for even ones.
_CROWDED = 0.7
_FAR = 40.0  # in sds; the normal has no mass beyond
_WHOLES = (1.0, 100.0)  # the whole of a fraction and of a percentage


@dataclass(frozen=True, eq=False, repr=False)
class Bounded(Transform):
    """A model that is clipped."""

    low: float
    high: float

    def apply(self, X: Any, values: np.ndarray) -> np.ndarray:
        return np.clip(values, self.low, self.high)

    def linearised(self, total: Sum) -> Sum | None:
        """By statistical linearisation, the slope is the probability that a normal value lies within the bounds."""
        if Ability.RMSE not in self.abilities:
            return None
        slopes = ((self.low < total.observed) & (total.observed < self.high)).astype(float)
        if (is_gap := np.isnan(total.observed)).any():
            X = total.X[is_gap]
            mean, sd = self.inner.mean(X), np.maximum(np.nan_to_num(self.inner.rmse(X)), 1e-150)
            ends = np.clip([(self.low - mean) / sd, (mean - self.high) / sd], -_FAR, _FAR)
            slopes[is_gap] = 1 - ndtr(ends).sum(axis=0)
            # How far the mean of the clipped values lies inside the clipped mean, at each bound.
            inwards = np.exp(-(ends**2) / 2) / np.sqrt(2 * np.pi) - np.abs(ends) * ndtr(-np.abs(ends))
            total = total._replace(
                bias=total.bias + float(np.sum(total.weights[is_gap] * sd * -np.diff(inwards, axis=0)))
            )
        return self.inner.linearised(total._replace(weights=total.weights * slopes))

    def check(self) -> None:
        if not self.low < self.high:
            raise ValueError("the bounds are no range")


def bounds_of(model: SliceModel) -> Bounds:
    """Return the bounds that a model keeps to."""
    return (bounded.low, bounded.high) if (bounded := model.layer(Bounded)) else NO_BOUNDS


def find_piles(y: np.ndarray) -> Bounds:
    """Return the extremes at which values pile up, as at no rain, full ice or freezing sea, or else infinity."""
    low, high = y.min() + 0.0, y.max() + 0.0  # adding zero turns -0 into 0
    if low == high:
        return (0.0, np.inf) if low == 0 else NO_BOUNDS
    # Zero needs less proof: on a wet day few gauges are dry, but the amounts still crowd towards it.
    is_low = _piles_up(y - low) or (low == 0 and np.count_nonzero(y == 0) > 1 and crowd_towards_zero(y))
    is_whole = is_low and low == 0 and high in _WHOLES and np.count_nonzero(y == high) > len(y) / 10
    return float(low) if is_low else -np.inf, float(high) if is_whole or _piles_up(high - y) else np.inf


def crowd_towards_zero(excess: np.ndarray) -> bool:
    """Tell whether values that are not negative are as skewed as amounts of rain are."""
    median, high = np.quantile(excess, [0.5, 0.95])
    return bool(median <= _CROWDED * (high - median))


def _piles_up(excess: np.ndarray) -> bool:
    if (count := np.count_nonzero(excess == 0)) < 3:
        return False
    counts = np.unique(excess, return_counts=True)[1]
    if len(counts) < _FEWEST_LEVELS:
        return False
    most = counts[1:-1][:_N_NEXT].max()
    return bool(bdtrc(count - 1, count + most, _TIMES_NEXT / (_TIMES_NEXT + 1)) < _CHANCE)
