"""A series whose places differ in size, such as rivers, which is fitted as z = asinh(y / c).

That is a logarithm for all but the values under c, and allows for zeros. If z is normal with the mean m and the sd s,

    E y = c sinh(m) exp(s² / 2),    Var y = c² (exp(s²) − 1) (exp(s²) cosh(2m) + 1) / 2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from uhwt.models.base import Errors, Residuals, SliceModel, Sum, Transform
from uhwt.models.roots import with_mean
from uhwt.models.series import SliceOfSeries
from uhwt.uncertainty.noise import Against

_LARGEST_SD = (
    2.0  # beyond it, the mean would rest on a tail that no record has shown. Fixed by the model format
)


@dataclass(frozen=True, eq=False, repr=False)
class Logged(Transform):
    """`unit` is c, and `error` is the mean squared error in the borrowed gaps. No result is negative."""

    inner: SliceOfSeries
    unit: float
    error: float

    validation_error = property(lambda self: self.error)

    def apply(self, X: Any, values: np.ndarray) -> np.ndarray:
        return self.unit * np.sinh(np.maximum(values, 0))

    def mean(self, X: Any) -> np.ndarray:
        """A fitted value is as near its observation as the field's own error says."""
        sd = self.inner.errors(X).sd
        return mean_of_logged(self.inner.mean(X), sd, self.unit)

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        return super().quantiles(X, levels, self._on_its_scale(X, against))

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        return with_mean(super().interval(X, level, self._on_its_scale(X, against)), self.mean(X))

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        return super().draws(X, count, random_state, self._on_its_scale(X, noise))

    def rmse(self, X: Any) -> np.ndarray:
        return self._sd(X, self.inner.rmse(X))

    overall_rmse = SliceModel.overall_rmse

    def errors(self, X: Any) -> Errors:
        errors = self.inner.errors(X)
        return errors._replace(sd=self._sd(X, errors.sd))

    def process(self, X: np.ndarray, y: np.ndarray) -> Residuals:
        return self.inner.process(X, np.arcsinh(y / self.unit))

    def linearised(self, total: Sum) -> None:
        return None

    def check(self) -> None:
        if not 0 < self.unit < np.inf:
            raise ValueError("the logarithms have no unit")

    def _sd(self, X: Any, sd: np.ndarray) -> np.ndarray:
        growth = np.exp(np.minimum(sd, _LARGEST_SD) ** 2)
        return self.unit * np.sqrt((growth - 1) * (growth * np.cosh(2 * self.inner.mean(X)) + 1) / 2)

    def _on_its_scale(self, X: Any, against: Against) -> Against:
        if isinstance(against, bool) or not self.inner.series.model.noise.is_known:
            return against
        return against / (self.unit * np.cosh(self.inner.mean(X))) ** 2


def mean_of_logged(mean: np.ndarray, sd: np.ndarray, unit: float) -> np.ndarray:
    return unit * np.sinh(np.maximum(mean, 0)) * np.exp(np.minimum(np.nan_to_num(sd), _LARGEST_SD) ** 2 / 2)
