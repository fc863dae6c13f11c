"""A series of amounts such as rain, which pile up at a lower bound b and are skewed above it.

Kriging gives such a field a little drizzle everywhere. So the prediction m is set to b where it is smallest, as often
as values in the borrowed gaps lie on the bound, and what that takes is spread over the rest, which keeps their total.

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

_BIAS = 0.05  # the prior sd of the predictions' bias, as a share of the total
_POWERS = np.geomspace(0.5, 8, 33)  # daily rain has about 2
# These values of a run from a wet day in 30,000 to an sd of a thousandth of the mean. Fixed by the model format.
_SHIFTS = np.append(np.linspace(-4, 6, 101), np.geomspace(6.5, 1e4, 40))
_NORMALS = np.linspace(-8, 8, 1601)


@dataclass(frozen=True, eq=False, repr=False)
class Amounts(Transform):
    """The prediction is dry where m − b is under `dry`. To keep the total it has a `lift`, and draws a `gain`."""

    low: float
    dry: float
    lift: float
    gain: float
    power: float

    @classmethod
    def calibrated(
        cls, low: float, observed: np.ndarray, predicted: np.ndarray, rmse: np.ndarray
    ) -> dict[str, Any]:
        """Return the fields, given some held-out values."""
        y, m = np.maximum(observed - low, 0), np.maximum(predicted - low, 0)
        dry = float(np.quantile(m, np.mean(y == 0)))
        # Kriging has little bias, and a few hundred skewed values give a poor total. So each counts by its precision.
        errors, prior = observed - predicted, (_BIAS * y.sum()) ** 2
        total = y.sum() - errors.sum() * (1 - prior / (prior + np.sum(errors**2)))
        wet, gain = gate(m, dry), float(max(total, 0) / m.sum()) if m.any() else 1.0
        lift = float(max(total - wet @ m, 0) / wet.sum()) if wet.any() else 0.0
        shares = np.array([np.mean(ndtr(_shifts(gain * m, rmse, power)) * (m > 0)) for power in _POWERS])
        power = float(_POWERS[np.abs(shares - np.mean(y > 0)).argmin()])
        return {"low": low, "dry": dry, "lift": lift, "gain": gain, "power": power}

    def apply(self, X: Any, values: np.ndarray) -> np.ndarray:
        return np.maximum(values, self.low)

    def mean(self, X: Any) -> np.ndarray:
        excess = np.maximum(self.inner.mean(X) - self.low, 0)
        return self.low + (excess + self.lift) * gate(excess, self.dry)

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        return with_mean(super().interval(X, level, against), self.mean(X))

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        """The field in a gap is as often dry as an observation, so without `noise` it has the same sd."""
        mean, own = self.inner.mean(X), matched_sd(*self.inner.quantiles(X, MATCHED_QUANTILES, noise).T)
        z = (self.inner.draws(X, count, random_state, noise) - mean[:, None]) / np.maximum(own, 1e-150)[
            :, None
        ]
        (sd, parts), is_gap = self.inner.errors(X), np.zeros(len(mean), bool)
        is_gap[np.concatenate([np.empty(0, int), *(part.rows for part in parts)])] = True
        # What is left of a dry observation after smoothing is no chance of rain.
        mean = np.where(is_gap, self.gain * np.maximum(mean - self.low, 0), self.mean(X) - self.low)
        shift = _shifts(mean, sd if noise is False else self.inner.rmse(X), self.power)
        unit = np.maximum(shift, 1)
        factor = mean / np.exp(np.interp(shift, _SHIFTS, _moments(self.power)[0]))
        return self.low + factor[:, None] * (np.maximum(shift[:, None] + z, 0) / unit[:, None]) ** self.power

    def check(self) -> None:
        if not (np.isfinite([self.low, self.dry, self.lift, self.gain]).all() and self.power > 0):
            raise ValueError("the amounts have no finite bound, gain or power")


def _shifts(mean: np.ndarray, sd: np.ndarray, power: float) -> np.ndarray:
    """Return the a that gives each ratio of the sd to the mean."""
    return np.interp(np.log(np.maximum(mean, 1e-150) / np.maximum(sd, 1e-150)), _moments(power)[1], _SHIFTS)


@lru_cache(len(_POWERS))
def _moments(power: float) -> tuple[np.ndarray, np.ndarray]:
    """For each a, return the log of the mean of ((a + z)₊ / max(a, 1))ᵖ, and of that mean over its sd."""
    values = (np.maximum(_SHIFTS[:, None] + _NORMALS, 0) / np.maximum(_SHIFTS, 1)[:, None]) ** power
    mean = np.average(values, 1, density := np.exp(-(_NORMALS**2) / 2))
    return np.log(mean), np.log(mean / np.sqrt(np.average((values - mean[:, None]) ** 2, 1, density)))
