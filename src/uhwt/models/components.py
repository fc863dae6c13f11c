"""A vector as it may be given in place of east and north: along a grid's axes, or as a speed and a direction."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree
from scipy.special import chndtrix, ndtri

from uhwt.domains.base import Domain
from uhwt.domains.geography import unit_vectors
from uhwt.domains.sphere import Sphere
from uhwt.estimators.checks import check_level
from uhwt.io.models.records import TINY, Record
from uhwt.models.base import SliceModel
from uhwt.models.combination import Combination, Term
from uhwt.models.directions import Directions
from uhwt.models.vectors import Component, OfVector
from uhwt.uncertainty.matching import MATCHED_LEVEL, matched_sd
from uhwt.uncertainty.noise import Against

_NEARLY_NORMAL = 30  # at so many sds from a calm, Rice's quantiles are the normal's to 0.02 sds


@dataclass(frozen=True)
class AxisTable(Record):
    """The longitude and latitude of each position of a grid, and the angle in radians from east to its x axis."""

    rows: np.ndarray

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        count, _ = self.expect("rows", (None, 3))
        self.expect("rows", (max(count, 1), 3))


@dataclass(frozen=True, eq=False, repr=False)
class GridAxes(SliceModel):
    """That angle at the nearest position. It is a model so that all the slices can share one in a file."""

    _records: ClassVar = {"table": AxisTable}

    table: AxisTable

    def mean(self, X: Any) -> np.ndarray:
        # The positions of a pole differ in their longitude alone.
        return self.table.rows[self._tree.query(_off_the_poles(X))[1], 2]

    def check(self) -> None:
        self.table.check(Sphere(), 3, 3)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(_off_the_poles(self.table.rows), balanced_tree=False)


def _off_the_poles(X: np.ndarray) -> np.ndarray:
    return unit_vectors(X[:, 0], X[:, 1] * (1 - 1e-6))


@dataclass(frozen=True, eq=False, repr=False)
class GridComponent(Component):
    """The component along the x or the y axis of the source's grid."""

    grid: GridAxes

    def along(self, X: np.ndarray) -> np.ndarray:
        return _turned(self.vector.kind.axes(X), self.grid.mean(X) + self.axis * np.pi / 2)


class Polar(OfVector):
    """The base of the speed and the direction, whose intervals take the vector's error for a circular normal."""

    def _speed_and_sd(self, X: Any, against: Against) -> tuple[np.ndarray, np.ndarray]:
        sds = matched_sd(*self.vector.interval(X, MATCHED_LEVEL, against).T)
        return np.hypot(*self.vector.mean(X).T), np.sqrt(np.mean(sds**2, axis=0)) + TINY


class Speed(Polar, Combination):
    """The length of the predicted vector. Its quantiles are Rice's, and its sums are linearised along the vector."""

    validation_error = property(lambda self: self.vector.validation_error / 2)

    def mean(self, X: Any) -> np.ndarray:
        return np.hypot(*self.vector.mean(X).T)

    def terms(self, X: Any) -> list[Term]:
        east, north = self.vector.mean(table := self.vector.table(X)).T
        return self.vector.terms(table, _turned(self.vector.kind.axes(table), np.arctan2(north, east)))

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        speed, sd = (each[:, None] for each in self._speed_and_sd(X, against))
        is_far = speed > _NEARLY_NORMAL * sd
        rice = np.sqrt(chndtrix(levels, 2, (np.where(is_far, 0, speed) / sd) ** 2))
        found = np.where(is_far, speed + sd * ndtri(levels), sd * rice)
        return np.where(levels < 0.5, np.minimum(found, speed), found)  # an interval holds its prediction

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        return np.linalg.norm(self.vector.draws(X, count, random_state, noise), axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Bearing(Polar):
    """The direction, clockwise from north: that to which the vector points, or with a `sign` of -1 that from which."""

    kind: Directions
    sign: int

    def mean(self, X: Any) -> np.ndarray:
        return self._of(self.vector.mean(X))

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        """So that they rise with the level, they are not wrapped. Near a calm, any direction is as likely."""
        speed, sd = self._speed_and_sd(X, against)
        sines = np.outer(sd / np.maximum(speed, sd / _NEARLY_NORMAL), ndtri(levels))
        turns = np.where(np.abs(sines) < 1, np.arcsin(sines.clip(-1, 1)) / (2 * np.pi), levels - 0.5)
        return self.mean(X)[:, None] + self.kind.turn * turns

    def rmse(self, X: Any) -> np.ndarray:
        return matched_sd(*self.quantiles(X, check_level(MATCHED_LEVEL)).T)

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        return self._of(self.vector.draws(X, count, random_state, noise))

    def _of(self, components: np.ndarray) -> np.ndarray:
        return self.kind.of_radians(np.arctan2(self.sign * components[:, 0], self.sign * components[:, 1]))


def _turned(axes: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Return the unit vectors at an angle from the first of two axes, towards the second."""
    return np.cos(angle)[:, None] * axes[:, 0] + np.sin(angle)[:, None] * axes[:, 1]
