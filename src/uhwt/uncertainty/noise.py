"""How the error against an observation depends on that observation's weight.

A calibration gives the error s against an observation of a reference weight w₀. Against one of weight w it is

    √(s² + n (1 / w − 1 / w₀)).

If the weights are the inverses of known variances, n is 1. Otherwise it is fitted to the held-out residuals, so it is
near 0 for weights that say nothing of the noise, such as areas. What n leaves of s² is the field's own error.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.optimize import nnls

from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY, Record

# What an error is measured against: False is the field itself, and True a usual observation. An array has 1 / w for an
# observation at each row, or NaN for a usual one.
Against = bool | np.ndarray

_LARGEST_SQUARE = 16.0  # in variances; a residual beyond four sds counts as one of four
_N_STEPS = 8  # of reweighted least squares, which settles in a few
_USUAL_QUANTILE = 0.95  # a few weights near 0 would otherwise make the usual observation
# A process's variance amid the data is seldom off by more than a factor of 2. This is the sd of that factor's log.
_PRIOR_SD, _FACTORS = 0.7, np.geomspace(1 / 20, 20, 121)


@dataclass(frozen=True)
class Noise(Record):
    """n, 1 / w₀, and the mean of 1 / w. Of the reference's nugget, the share `real` is no error of measurement."""

    slope: float = 0.0
    reference: float = 1.0
    usual: float = 1.0
    real: float = 0.0
    is_known: bool = False
    # The share of s² at the held-out rows that n does not explain, and its standard error.
    unexplained: float = 1.0
    unexplained_sd: float = np.inf

    @classmethod
    def fit(
        cls, residual: np.ndarray, sd: np.ndarray, inverse: np.ndarray, reference: float, is_known: bool
    ) -> tuple[Self, np.ndarray]:
        """Fit to residuals with these 1 / w, whose s is in proportion to `sd`. Also return them as if all had w₀."""
        usual = float(np.minimum(inverse, np.quantile(inverse, _USUAL_QUANTILE, method="higher")).mean())
        unit, sd = np.sqrt(np.mean(residual**2)), np.maximum(sd, TINY**0.25)
        if not unit or not (is_known or np.ptp(inverse) > 1e-9 * reference):
            return cls(float(is_known), reference, reference, is_known=is_known), residual
        squares, shape = (residual / unit) ** 2, sd**2 / np.mean(sd**2)
        design, variance = np.column_stack([shape, (inverse - reference) / usual]), shape + inverse / usual
        least = np.minimum(inverse / reference, 1)
        for _ in range(_N_STEPS):
            capped = np.minimum(squares, _LARGEST_SQUARE * variance)
            known = usual / unit**2 if is_known else 0.0
            free = design[:, : 2 - is_known] / variance[:, None]
            level, slope = np.append(nnls(free, (capped - known * design[:, 1]) / variance)[0], known)[:2]
            own = max(level, 1e-3 * reference / usual) * shape
            variance = np.maximum(own + slope * design[:, 1], least * own)
        error = np.linalg.norm((capped - variance) / variance**2) / np.sum(variance**-2.0)
        share = 1 - slope * reference / usual / own.mean(), max(error / own.mean(), 1e-3)
        found = cls(float(slope * unit**2 / usual), reference, usual, 0.0, is_known, *map(float, share))
        return found, residual * np.sqrt(own / variance)

    def extra(self, against: Against, rmse: np.ndarray) -> np.ndarray:
        """Return the variance that observations have beyond the reference's. It is negative for more precise ones."""
        inverse = self.usual if against is True else np.where(np.isnan(against), self.usual, against)
        return np.maximum(
            self.slope * (inverse - self.reference), (np.minimum(inverse / self.reference, 1) - 1) * rmse**2
        )

    def widening(self, against: Against, rmse: np.ndarray) -> np.ndarray:
        """Return the factor from the reference's errors, whose root mean square is `rmse`, to these observations'."""
        return np.sqrt(np.maximum(1 + self.extra(against, rmse) / np.maximum(rmse**2, TINY), 0))

    def nugget_factor(self, variance: float, nugget: float) -> float:
        """Return the factor on a model's nugget that best gives the unexplained share, where it has this `variance`."""
        if not (
            nugget > 0 and self.slope * self.reference > nugget / 2
        ):  # the weights say little of this nugget
            return 1.0
        misfit = (self.field_share(variance, _FACTORS * nugget) - self.unexplained) / self.unexplained_sd
        return float(_FACTORS[np.argmin(misfit**2 + (np.log(_FACTORS) / _PRIOR_SD) ** 2)])

    def field_share(self, variance: Any, nugget: Any) -> np.ndarray:
        """Return the share of the reference's variance that is the field's, given a model's variance and nugget."""
        return (variance + self.real * nugget + TINY) / (variance + nugget + TINY)

    def matters(self, against: Against) -> bool:
        """Tell whether these observations can differ from the reference."""
        return (
            against is not False
            and self.slope > 0
            and (against is not True or not np.isclose(self.usual, self.reference, atol=0))
        )

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.expect("slope", least=0)
        self.expect("reference", least=TINY)
        self.expect("usual", least=TINY)
        self.expect("unexplained")
        self.expect("unexplained_sd", least=TINY, finite=False)
        self.expect("real", least=0, most=1)
