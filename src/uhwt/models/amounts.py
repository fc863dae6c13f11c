"""A series of amounts such as rain, which pile up at a lower bound b and are skewed above it.

Kriging gives such a field a little drizzle everywhere. So the prediction m is set to b where it is smallest, as often
as values in the borrowed gaps lie on the bound, and the rest is scaled to keep their total.

A draw is a censored power of a normal z (Bárdossy and Plate, 1992), which has the series' correlations:

    y = b + c (a + z)₊ᵖ.

At each place, a and c give it the mean m and the calibrated sd. The power p makes draws as often dry as those values.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from uhwt.models.base import Transform
from uhwt.models.roots import gate, with_mean
from uhwt.uncertainty.matching import MATCHED_QUANTILES, matched_sd
from uhwt.uncertainty.noise import Against

_POWERS = np.geomspace(0.5, 8, 33)  # daily rain has about 2
# These values of a run from a wet day in 30,000 to an sd of a thousandth of the mean. Fixed by the model format.
_SHIFTS = np.append(np.linspace(-4, 6, 101), np.geomspace(6.5, 1e4, 40))
_NORMALS = np.linspace(-8, 8, 1601)


@dataclass(frozen=True, eq=False, repr=False)
class Amounts(Transform):
    """The prediction is dry where m − b is under `dry`. `gains` keep the total, of the prediction and of draws."""

    low: float
    dry: float
    gains: tuple[float, ...]
    power: float

    @classmethod
    def calibrated(
        cls, low: float, observed: np.ndarray, predicted: np.ndarray, rmse: np.ndarray
    ) -> dict[str, Any]:
        """Return the fields, given some held-out values."""
        y, m = np.maximum(observed - low, 0), np.maximum(predicted - low, 0)
        dry = float(np.quantile(m, np.mean(y == 0)))
        gains = tuple(float(y.sum() / (each.sum() or y.sum() or 1)) for each in (m * gate(m, dry), m))
        wet = np.array([np.mean(ndtr(_shifts(gains[1] * m, rmse, power)) * (m > 0)) for power in _POWERS])
        return {
            "low": low,
            "dry": dry,
            "gains": gains,
            "power": float(_POWERS[np.abs(wet - np.mean(y > 0)).argmin()]),
        }

    def apply(self, X: Any, values: np.ndarray) -> np.ndarray:
        return np.maximum(values, self.low)

    def mean(self, X: Any) -> np.ndarray:
        excess = np.maximum(self.inner.mean(X) - self.low, 0)
        return self.low + self.gains[0] * excess * gate(excess, self.dry)

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        return with_mean(super().interval(X, level, against), self.mean(X))

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        """The field in a gap is as often dry as an observation, so without `noise` it has the same sd."""
        mean, own = self.inner.mean(X), matched_sd(*self.inner.quantiles(X, MATCHED_QUANTILES, noise).T)
        z = (self.inner.draws(X, count, random_state, noise) - mean[:, None]) / np.maximum(own, 1e-150)[
            :, None
        ]
        mean = self.gains[1] * np.maximum(mean - self.low, 0)
        shift = _shifts(mean, self.inner.errors(X).sd if noise is False else self.inner.rmse(X), self.power)
        unit = np.maximum(shift, 1)
        factor = mean / np.exp(np.interp(shift, _SHIFTS, _moments(self.power)[0]))
        return self.low + factor[:, None] * (np.maximum(shift[:, None] + z, 0) / unit[:, None]) ** self.power

    def check(self) -> None:
        if (
            len(self.gains) != 2
            or not np.isfinite([self.low, self.dry, *self.gains]).all()
            or not self.power > 0
        ):
            raise ValueError("the amounts have no finite bound, gains or power")


def _shifts(mean: np.ndarray, sd: np.ndarray, power: float) -> np.ndarray:
    """Return the a that gives each ratio of the sd to the mean."""
    return np.interp(np.log(np.maximum(mean, 1e-150) / np.maximum(sd, 1e-150)), _moments(power)[1], _SHIFTS)


@lru_cache(len(_POWERS))
def _moments(power: float) -> tuple[np.ndarray, np.ndarray]:
    """For each a, return the log of the mean of ((a + z)₊ / max(a, 1))ᵖ, and of that mean over its sd."""
    values = (np.maximum(_SHIFTS[:, None] + _NORMALS, 0) / np.maximum(_SHIFTS, 1)[:, None]) ** power
    mean = np.average(values, 1, density := np.exp(-(_NORMALS**2) / 2))
    return np.log(mean), np.log(mean / np.sqrt(np.average((values - mean[:, None]) ** 2, 1, density)))
