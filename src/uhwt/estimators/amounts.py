"""A second fit for amounts such as rain, which pile up at a lower bound b and are skewed above it.

The root r = √(y − b) is nearer to normal than y, and is fitted as well. If r has mean m and sd s at a place,

    E (r₊)² = (m² + s²) Φ(m / s) + m s φ(m / s).

The prediction is the mean of that and of the plain fit's, and falls to b where m is small. An interval reaches as far
as either fit's does, and draws are those of the root, squared.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from uhwt.estimators.boosting import HeldOutValues
from uhwt.learners.blending import is_significant

_FEWEST_ABOVE = 3  # values above the bound; fewer have no shape
_DRY_SHARE = 0.03  # the places that are called dry would have had so much of all that is predicted
# By which the blend must be worse than clipping to be given up: amounts have heavy tails.
_STANDARD_ERRORS = 2.0


@dataclass(frozen=True)
class RootFit:
    """The estimator of the root. Nothing is predicted where that is under `dry`, and all from twice as much."""

    estimator: Any
    dry: float

    @staticmethod
    def is_worth_trying(excess: np.ndarray) -> bool:
        return bool(_FEWEST_ABOVE <= np.count_nonzero(excess) < len(excess))

    @classmethod
    def if_agreed(
        cls, estimator: Any, of_root: HeldOutValues, plain: HeldOutValues, low: float
    ) -> Self | None:
        """Return the fit, unless held-out values show that clipping alone does better."""
        _, ours, theirs = np.intersect1d(of_root.rows, plain.rows, return_indices=True)
        if len(ours) < _FEWEST_ABOVE:
            return None
        root, rmse = of_root.predicted[ours], of_root.rmse[ours]
        y, clipped = plain.observed[theirs] - low, np.maximum(plain.predicted[theirs] - low, 0)
        order = np.argsort(root, kind="stable")
        totals = np.cumsum(_blend(clipped, root, rmse)[order])
        # Half is predicted at 1.5 times the threshold.
        fit = cls(
            estimator, max(float(root[order][np.searchsorted(totals, _DRY_SHARE * totals[-1])]), 0) / 1.5
        )
        losses = (y - fit._gate(root) * _blend(clipped, root, rmse)) ** 2 - (y - clipped) ** 2
        return None if is_significant(losses, _STANDARD_ERRORS) else fit

    def predict(self, X: Any, plain: np.ndarray) -> np.ndarray:
        """Return the excess over the bound, given the plain fit's."""
        root = self.estimator.predict(X)
        return self._gate(root) * _blend(np.maximum(plain, 0), root, self.estimator.predict_rmse(X))

    def predict_quantiles(self, X: Any, quantiles: np.ndarray, plain: np.ndarray) -> np.ndarray:
        own = np.maximum(self.estimator.predict_quantiles(X, quantiles), 0) ** 2
        return (own + plain + np.sign(quantiles - 0.5) * np.abs(own - plain)) / 2

    def sample_y(self, *args: Any, **kwargs: Any) -> np.ndarray:
        return np.maximum(self.estimator.sample_y(*args, **kwargs), 0) ** 2

    def _gate(self, root: np.ndarray) -> np.ndarray:
        return np.clip(root / self.dry - 1, 0, 1) if self.dry else (root > 0).astype(float)


def _blend(plain: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    z = np.clip(mean / np.maximum(sd, 1e-150), -40, 40)
    return (plain + (mean**2 + sd**2) * ndtr(z) + mean * sd * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)) / 2
