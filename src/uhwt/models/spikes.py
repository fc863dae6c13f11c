"""Outliers that were kept out of a fit, put back where they stand.

Each adds  height · (1 − (d / radius)²)²  at a distance d within its radius, which ends at the nearest other
observation. So the field passes through it, and is as it would be without it at all the others, and beyond.

A new value may be as wild. So the share of the outliers on each side comes out of that tail of an interval, and their
heights count in the held-out error.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.spatial import KDTree

from uhwt.domains.base import Domain
from uhwt.domains.samples import locate
from uhwt.estimators.base import as_table
from uhwt.estimators.checks import check_level
from uhwt.estimators.saving import check_record
from uhwt.io.models.records import TINY, Record
from uhwt.models.base import SliceModel, Transform
from uhwt.uncertainty.noise import Against

_N_OVERLAPPING = 4  # only the nearest spikes count at a place. Fixed by the model format
_SPACED = 500  # so many observations give the usual spacing


@dataclass(frozen=True)
class Spikes(Record):
    """Positions as X gives them, with the radius and the height of each."""

    places: np.ndarray
    radius: np.ndarray
    height: np.ndarray

    @classmethod
    def among(cls, domain: Domain, fitted: np.ndarray, places: np.ndarray, height: np.ndarray) -> Self | None:
        """Size spikes by the `fitted` positions. One at the place of another observation is not shown."""
        points = locate(domain, fitted, 1)
        search, some = domain.search(points), np.lexsort(fitted.T)[:: 1 + len(fitted) // _SPACED]
        # A lone island's outlier must not dent its ocean.
        widest = np.quantile(search(points[some], 2)[0][:, 1], 0.9, method="lower")
        radius = np.minimum(search(locate(domain, places, 1), 1)[0][:, 0], widest or np.inf)
        is_shown = (radius > 1e-9 * np.abs(points.position).max()) & (radius < np.inf)
        return cls(places[is_shown], radius[is_shown], height[is_shown]) if is_shown.any() else None

    def at(self, domain: Domain, X: np.ndarray) -> np.ndarray:
        """Return their sum at each row. Where they overlap, it is scaled down to their weighted mean."""
        own, points = locate(domain, self.places, 1), locate(domain, X[:, : self.places.shape[1]], None)
        chords = KDTree(own.position).query(points.position, distance_upper_bound=self.radius.max())[0]
        total, rows = np.zeros(len(X)), np.flatnonzero(chords < np.inf)
        if len(rows):
            distances, found = domain.search(own)(points[rows], _N_OVERLAPPING)
            shares = np.maximum(1 - (distances / self.radius[found]) ** 2, 0) ** 2
            total[rows] = (shares * self.height[found]).sum(axis=1) / np.maximum(shares.sum(axis=1), 1)
        return total

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        (count,) = self.expect("radius", (None,), least=TINY)
        self.expect("height", (count,))
        _, width = self.expect("places", (max(count, 1), None))
        if domain.count_axes(width) != n_axes or domain.count_positions(width) != width:
            raise ValueError("places has the wrong number of columns.")


@dataclass(frozen=True, eq=False, repr=False)
class Spiked(Transform):
    """A model with spikes added. They lie in a `space` of their own, since another's regressor has no domain."""

    _records: ClassVar = {"spikes": Spikes}

    space: Domain
    spikes: Spikes
    # The shares of the slice's values that are outliers under and over it, and what they add to its mean squared error.
    below: float
    above: float
    mean_square: float

    @property
    def validation_error(self) -> float:
        return (1 - self.below - self.above) * self.inner.validation_error + self.mean_square

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        return super().quantiles(X, self._among_the_rest(levels), against)

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        levels = self._among_the_rest(check_level(level))
        if not (self.below or self.above):
            return super().interval(X, level, against)
        lower, upper = (Transform.interval(self, X, abs(2 * each - 1), against) for each in levels)
        return np.column_stack([lower[:, 0], upper[:, 1]])

    def _among_the_rest(self, levels: np.ndarray) -> np.ndarray:
        """No tail gets thinner than two of the slice's values, which is as far as they can be trusted."""
        least = 2 * (self.below + self.above) / len(self.spikes.height)
        shifted = (levels - self.below) / (1 - self.below - self.above)
        return shifted.clip(np.minimum(levels, least), np.maximum(levels, 1 - least))

    def apply(self, X: Any, values: np.ndarray) -> np.ndarray:
        return (values.T + self.spikes.at(self.space, np.asarray(as_table(X, self.space), float))).T

    def truncated(self, n_coefficients: int | None, max_level: int | None) -> SliceModel:
        """Spikes are finer than any level, and go."""
        return self.inner.truncated(n_coefficients, max_level)

    def check(self) -> None:
        if not (0 <= self.below < 1 - self.above <= 1 and self.mean_square >= 0):
            raise ValueError("the outliers have no valid shares")
        check_record(self.spikes, self.space, self.n_features)
