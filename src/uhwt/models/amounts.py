"""A series of amounts such as rain, which pile up at a lower bound b and are skewed above it.

Kriging gives such a field a little drizzle everywhere. So the prediction m is set to b where it is smallest, as often
as values in the borrowed gaps lie on the bound, and what that takes is spread over the rest, which keeps their total.

A draw is a censored power of a normal z (Bárdossy and Plate, 1992), which has the series' correlations:

    y = b + c (a + z)₊ᵖ.

At each place, a and c give it the mean m, and k times the calibrated sd. k makes draws as often dry as those
values, and p is the power that leaves k nearest to 1. Where the field was observed, its draw is that observation.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from uhwt.io.models.records import Record
from uhwt.models.base import Transform
from uhwt.models.roots import gate, with_mean
from uhwt.models.series import SliceOfSeries
from uhwt.uncertainty.matching import MATCHED_QUANTILES, matched_sd
from uhwt.uncertainty.noise import Against

_BIAS = 0.05  # the prior sd of the predictions' bias, as a share of the total
_LARGEST_SD = 2.0  # times the root mean square of the wet values; the calibrated sd runs wild amid a storm
_POWERS, _SPREADS = (1.0, 1.5, 2.0, 3.0), np.geomspace(1 / 4, 16, 61)  # the values of p and k that are tried
# These values of a run from a wet day in 30,000 to an sd of a ten-thousandth of the mean. Fixed by the model format.
_SHIFTS = np.append(np.linspace(-4, 6, 101), np.geomspace(6.5, 1e4, 40))
_NORMALS = np.linspace(-8, 8, 1601)


@dataclass(frozen=True)
class Gauged(Record):
    """A slice's value at each site, or NaN."""

    values: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Amounts(Transform):
    """The prediction is dry where m − b is under `dry`. To keep the total it has a `lift`, and draws a `gain`."""

    _records: ClassVar = {"gauged": Gauged}

    inner: SliceOfSeries
    gauged: Gauged
    low: float
    dry: float
    lift: float
    gain: float
    power: float
    spread: float
    largest: float  # sd

    def apply(self, X: Any, values: np.ndarray) -> np.ndarray:
        return np.maximum(values, self.low)

    def mean(self, X: Any) -> np.ndarray:
        excess = np.maximum(self.inner.mean(X) - self.low, 0)
        return self.low + (excess + self.lift) * gate(excess, self.dry)

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        return with_mean(super().interval(X, level, against), self.mean(X))

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        """The field in a gap is as often dry as an observation, so `noise` changes only its correlations there."""
        inner = self.inner
        mean, own = inner.mean(X), matched_sd(*inner.quantiles(X, MATCHED_QUANTILES, noise).T)
        z = (inner.draws(X, count, random_state, noise) - mean[:, None]) / np.maximum(own, 1e-150)[:, None]
        mean = self.gain * np.maximum(mean - self.low, 0)
        shift = _shifts(mean, np.minimum(self.spread * inner.rmse(X), self.largest), self.power)
        factor = mean / np.exp(np.interp(shift, _SHIFTS, _moments(self.power)[0]))
        draws = (
            self.low
            + factor[:, None]
            * (np.maximum(shift[:, None] + z, 0) / np.maximum(shift, 1)[:, None]) ** self.power
        )
        _, site, is_site = inner.series.find_sites(np.asarray(X, float))
        known = np.where(is_site & (noise is False), self.gauged.values[site], np.nan)[:, None]
        return np.where(np.isnan(known), draws, known)

    def check(self) -> None:
        self.gauged.expect("values", self.inner.state.values.shape, dtype=np.float32, finite=False)
        if not (
            np.isfinite([self.low, self.dry, self.lift, self.gain]).all()
            and min(self.power, self.spread, self.largest) > 0
        ):
            raise ValueError("the amounts have no finite bound, gain or power")


def calibrate_amounts(
    low: float, observed: np.ndarray, predicted: np.ndarray, rmse: np.ndarray
) -> dict[str, float]:
    """Return the numbers of `Amounts`, given some held-out values."""
    y, m, errors = np.maximum(observed - low, 0), np.maximum(predicted - low, 0), observed - predicted
    # Kriging has little bias, and a few hundred skewed values give a poor total. So each counts by its precision.
    prior = (_BIAS * y.sum()) ** 2
    total = max(y.sum() - errors.sum() * (1 - prior / (prior + np.sum(errors**2))), 0)
    wet = gate(m, dry := float(np.quantile(m, np.mean(y == 0))))
    lift, gain = max(total - wet @ m, 0) / (wet.sum() or 1), total / (m.sum() or 1)
    spreads, largest = np.empty(len(_POWERS)), _LARGEST_SD * np.sqrt(np.mean(y[y > 0] ** 2))
    for number, power in enumerate(_POWERS):
        shares = np.array(
            [
                np.mean(ndtr(_shifts(gain * m, np.minimum(k * rmse, largest), power)) * (m > 0))
                for k in _SPREADS
            ]
        )
        spreads[number] = _SPREADS[np.abs(shares - np.mean(y > 0)).argmin()]
    best = np.abs(np.log(spreads)).argmin()
    numbers = {
        "low": low,
        "dry": dry,
        "lift": lift,
        "gain": gain,
        "power": _POWERS[best],
        "spread": spreads[best],
    }
    return {name: float(each) for name, each in numbers.items()} | {"largest": float(largest)}


def _shifts(mean: np.ndarray, sd: np.ndarray, power: float) -> np.ndarray:
    """Return the a that gives each ratio of the sd to the mean."""
    return np.interp(np.log(np.maximum(mean, 1e-150) / np.maximum(sd, 1e-150)), _moments(power)[1], _SHIFTS)


@lru_cache(len(_POWERS))
def _moments(power: float) -> tuple[np.ndarray, np.ndarray]:
    """For each a, return the log of the mean of ((a + z)₊ / max(a, 1))ᵖ, and of that mean over its sd."""
    values = (np.maximum(_SHIFTS[:, None] + _NORMALS, 0) / np.maximum(_SHIFTS, 1)[:, None]) ** power
    mean = np.average(values, 1, density := np.exp(-(_NORMALS**2) / 2))
    return np.log(mean), np.log(mean / np.sqrt(np.average((values - mean[:, None]) ** 2, 1, density)))
