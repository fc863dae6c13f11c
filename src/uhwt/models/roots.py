"""A second fit for amounts such as rain, which pile up at a lower bound b and are skewed above it.

The root r = √(y − b) is nearer to normal than y, and is fitted as well. If r has mean m and sd s at a place,

    E (r₊)² = (m² + s²) Φ(m / s) + m s φ(m / s).

The prediction is the mean of that and of the plain fit's, and falls to b where m is small. An interval reaches as far
as either fit's does, and draws are those of the root, squared.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from uhwt.estimators.checks import check_level
from uhwt.learners.blending import is_significant
from uhwt.models.base import Errors, SliceModel, Sum, Transform
from uhwt.models.estimator import EstimatorModel
from uhwt.uncertainty.noise import Against

_FEWEST_ABOVE = 3  # fewer values above the bound have no shape
_DRY_SHARE = 0.03  # the places that are called dry would have had so much of all that is predicted
# The blend is given up only if it is worse than clipping by so many standard errors, since amounts have heavy tails.
_STANDARD_ERRORS = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Rooted(Transform):
    """The plain fit, blended with that of the `root`. The formulas are fixed by the model format.

    The prediction is the bound where the root is under `dry`, and the whole blend where it is twice that.
    """

    root: SliceModel
    low: float
    dry: float

    def apply(self, X: Any, values: np.ndarray) -> np.ndarray:
        root, plain = self.root.mean(X), np.maximum(values - self.low, 0)
        return self.low + gate(root, self.dry) * _blend(plain, root, self.root.rmse(X))

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        plain = np.maximum(self.inner.quantiles(X, levels, against) - self.low, 0)
        own = np.maximum(self.root.quantiles(X, levels, against), 0) ** 2
        return self.low + (own + plain + np.sign(levels - 0.5) * np.abs(own - plain)) / 2

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        return with_mean(self.quantiles(X, check_level(level), against), self.mean(X))

    def errors(self, X: Any) -> Errors:
        return SliceModel.errors(self, X)

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        return self.low + np.maximum(self.root.draws(X, count, random_state, noise), 0) ** 2

    def linearised(self, total: Sum) -> None:
        return None

    def check(self) -> None:
        if not np.isfinite(self.low + self.dry):
            raise ValueError("the root has no finite bound")


def has_amounts(excess: np.ndarray) -> bool:
    """Tell whether some values lie on a bound, and enough above it."""
    return bool(_FEWEST_ABOVE <= np.count_nonzero(excess) < len(excess))


def with_root(plain: EstimatorModel, root: EstimatorModel, low: float) -> SliceModel:
    """Blend two fits of the default estimator, unless their held-out values show that clipping alone does better."""
    assert root.held_out is not None
    assert plain.held_out is not None
    ours, theirs, alone = root.held_out.finished(), plain.held_out.finished(), EstimatorModel(plain.estimator)
    _, rows, others = np.intersect1d(ours.rows, theirs.rows, return_indices=True)
    if len(rows) < _FEWEST_ABOVE:
        return alone
    y, clipped = theirs.observed[others] - low, np.maximum(theirs.predicted[others] - low, 0)
    blend = _blend(clipped, mean := ours.predicted[rows], ours.rmse[rows])
    totals = np.cumsum(blend[order := np.argsort(mean, kind="stable")])
    # Half of the blend is predicted at 1.5 times the threshold.
    dry = max(float(mean[order][np.searchsorted(totals, _DRY_SHARE * totals[-1])]), 0) / 1.5
    if is_significant((y - gate(mean, dry) * blend) ** 2 - (y - clipped) ** 2, _STANDARD_ERRORS):
        return alone
    return Rooted(alone, EstimatorModel(root.estimator), low, dry)


def with_mean(ends: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Widen intervals to hold the mean. That of a skewed amount can lie outside, which would look like a fault."""
    return np.column_stack([np.minimum(ends[:, 0], mean), np.maximum(ends[:, 1], mean)])


def gate(root: np.ndarray, dry: float) -> np.ndarray:
    """Rise from 0 at `dry` to 1 at twice that."""
    return np.clip(root / dry - 1, 0, 1) if dry else (root > 0).astype(float)


def _blend(plain: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    z = np.clip(mean / np.maximum(sd, 1e-150), -40, 40)
    return (plain + (mean**2 + sd**2) * ndtr(z) + mean * sd * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)) / 2
