"""The observations that a mesh must carry: sorted, pooled by place, and in units near 1."""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.containing import along_curve
from uhwt.estimators.checks import check_values
from uhwt.kernels.refinement.triangulation import Observed

# Rounding alone makes errors this large, against the largest value.
_ROUNDING = 1e-12
# The tolerance is tightened by this share, so that it still holds after the rounding of whoever checks it.
_SPARE = 1e-7
_SAME_PLACE = 1e-11  # of the largest coordinate: positions this near differ only by rounding


@dataclass(frozen=True)
class Observations:
    """A row for each place, and a column for each slice. A user's value is ``offset + unit * y``."""

    rows: np.ndarray  # of the table: one at each place
    observed: Observed
    lowest: np.ndarray  # of the values at one place; infinite where there is none
    highest: np.ndarray
    offset: np.ndarray  # for each slice; NaN if it has no value
    unit: float

    @classmethod
    def of(cls, position: np.ndarray, values: np.ndarray, weight: np.ndarray) -> "Observations":
        """Take a table of values and their weights, which are 0 in the gaps, at rows of x, y and z."""
        position = position.take(order := along_curve(position), 0)
        values, weight = np.where(weight > 0, values, np.nan).take(order, 0), weight.take(order, 0)
        check_values(values[weight > 0])
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        offset, unit = low / 2 + high / 2, float(2.0 ** np.frexp(np.nanmax(high - low))[1])
        lowest = highest = values = (values - offset) / unit
        y, weight = np.where(weight > 0, values, 0.0), weight / weight.max()
        same_place = _SAME_PLACE * max(position.max(), -position.min())
        steps = np.abs(np.diff(position, axis=0)) @ np.ones(3)
        if len(starts := np.flatnonzero(np.append(True, steps > same_place))) < len(order):
            lowest, highest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
            sums, weight = np.add.reduceat(weight * y, starts), np.add.reduceat(weight, starts)
            y, order, position = (
                np.divide(sums, weight, out=sums, where=weight > 0),
                order[starts],
                position[starts],
            )
        is_seen = weight > 0
        observed = Observed(position, y, weight * (np.count_nonzero(is_seen) / weight.sum()))
        return cls(
            order,
            observed,
            np.where(is_seen, lowest, np.inf),
            np.where(is_seen, highest, -np.inf),
            offset,
            unit,
        )

    @property
    def rounding(self) -> float:
        """The least error that is worth a cut."""
        return _ROUNDING * (1 + np.nanmax(np.abs(self.offset)) / self.unit)

    def bounds(self, overshoot: float, allowed: np.ndarray) -> np.ndarray:
        """Return each slice's range, widened by a share of it at each end, within the user's `allowed` values."""
        reach = (1 + 2 * overshoot) * self.highest.max(axis=0).clip(0)
        low, high = np.nan_to_num((allowed.T - self.offset) / self.unit, posinf=np.inf, neginf=-np.inf)
        return np.column_stack([(-reach).clip(low, high), reach.clip(low, high)])

    @property
    def least_error(self) -> float:
        """What no mesh can beat: half the widest difference at one place, in the user's units."""
        return float((self.highest - self.lowest).max()) / 2 * self.unit

    def intervals(self, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the bounds of the field at each place. Where values differ too much, it keeps near their middle."""
        radius = max(tolerance / self.unit * (1 - _SPARE), self.rounding)
        lower, upper = self.highest - radius, self.lowest + radius
        is_split = lower > upper
        middle = (lower[is_split] + upper[is_split]) / 2
        lower[is_split], upper[is_split] = middle - radius, middle + radius
        return lower, upper
