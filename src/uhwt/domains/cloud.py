"""Ordinary space, for points with no cells, and for grids that fill a box."""

from typing import Any, Self

import numpy as np

from uhwt.domains.base import Domain, Frame, Points, even_sequence, traceless_matrices
from uhwt.domains.box import Box
from uhwt.domains.reach import checked_reach, require_near
from uhwt.domains.rotations import principal_axes

# Points are flat along an axis if they span less than this share of their length, which allows for single precision.
_FLAT = 1e-5


class Cloud(Domain):
    """x, y and z in one unit, with straight distances. Further columns of ``X`` are covariates.

    The data lie in a box with this `centre` and these `widths`, along the rows of `axes`. Its last widths are 0 if
    they lie in a plane or on a line. Trees cut along x, y and z, as on a `Box`.
    """

    noun, n_pieces = "extent", 1
    splits, rotations = Box.splits, Box.rotations

    def __init__(self, centre: Any, axes: Any, widths: Any, n_dimensions: int, max_distance: float) -> None:
        self.n_dimensions = int(n_dimensions)  # of the cells that fill the box: 0 if there are none
        self._centre, self._widths = (np.array(each, np.float64).reshape(3) for each in (centre, widths))
        self._axes = np.array(axes, np.float64).reshape(3, 3)
        if not all(np.isfinite(each).all() for each in (self._centre, self._axes, self._widths)):
            raise ValueError("The box of a point cloud must be finite.")
        self._max_distance = checked_reach(max_distance, self._corners())

    @classmethod
    def around(cls, position: np.ndarray, n_dimensions: int, max_distance: float | None) -> Self:
        """Return the box of these points along x, y and z, or along their principal axes if that is smaller."""
        if not len(position := position[np.isfinite(position).all(axis=1)]):
            raise ValueError("The mesh has no point with a finite position.")
        boxes = []
        for axes in (np.eye(3), principal_axes(position, np.ones(len(position)))):
            turned = (position - position[0]) @ axes.T
            widths = np.ptp(turned, axis=0)
            centre, order = (
                position[0] + (turned.min(axis=0) + widths / 2) @ axes,
                np.argsort(-widths, kind="stable"),
            )
            boxes.append((centre, axes[order], np.where(widths > _FLAT * widths.max(), widths, 0)[order]))
        box = min(
            boxes, key=lambda box: (np.count_nonzero(box[2]), np.float32(np.log(box[2][box[2] > 0]).sum()))
        )
        return cls(*box, n_dimensions, checked_reach(max_distance, position))

    def __repr__(self) -> str:
        return f"<a box of {self.describe_size()}>"

    def describe_size(self) -> str:
        return " × ".join(f"{width:.4g}" for width in self._widths[: self.count_dimensions(3)])

    def describe(self) -> dict[str, Any]:
        return {
            "centre": self._centre,
            "axes": self._axes,
            "widths": self._widths,
            "n_dimensions": self.n_dimensions,
            "max_distance": self._max_distance,
        }

    @property
    def origin(self) -> np.ndarray:
        return self._centre.copy()

    def count_positions(self, n_columns: int) -> int:
        if n_columns < 3:
            raise ValueError(
                f"X has {n_columns} feature(s), but for a point cloud its first columns are x, y, z."
            )
        return 3

    def count_dimensions(self, n_axes: int) -> int:
        return max(int(np.count_nonzero(self._widths)), 1)

    def locate(self, X: np.ndarray) -> Points:
        columns = np.array(X, np.float64, order="C")
        columns[:, :3] -= self._centre
        if self._max_distance < np.inf:
            distances = np.hypot.reduce(X[:, :3] - self.nearest(X[:, :3]), axis=1)
            require_near(X, distances, self._max_distance, "grid", self._corners())
        return Points(columns, 3)

    def nearest(self, position: np.ndarray) -> np.ndarray:
        """Return the nearest place in the box to each row of x, y and z."""
        turned = (position - self._centre) @ self._axes.T
        return self._centre + turned.clip(-self._widths / 2, self._widths / 2) @ self._axes

    def pieces_under(self, X: np.ndarray) -> np.ndarray:
        return np.zeros(len(X), int)

    def draw_keys(
        self, rotation: str | None, count: int, points: Points, weight: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        return Box().draw_keys(rotation, count, points, weight, rng)

    def frame(self, key: np.ndarray, n_axes: int) -> Frame:
        return Box().frame(key, n_axes)

    def cover(self, points: Points, count: int) -> tuple[Points, float]:
        """Spread the spots over the points' own box, in whatever units those have."""
        turned, n_dimensions = points.position @ self._axes.T, self.count_dimensions(3)
        widths = np.ptp(turned, axis=0) * (np.arange(3) < n_dimensions)
        if not widths.any():
            return super().cover(points, count)
        spots = turned.min(axis=0) + widths * even_sequence(count, 3)
        step = (widths[widths > 0].prod() / count) ** (1 / np.count_nonzero(widths))
        return Points(spots @ self._axes, 3), float(step)

    def local_axes(self, centres: Points) -> np.ndarray:
        return np.broadcast_to(self._spanning_axes(), (len(centres), 3, 3))

    def anisotropy_basis(self, points: Points) -> np.ndarray:
        return traceless_matrices(self._spanning_axes()[: self.count_dimensions(3)])

    def _spanning_axes(self) -> np.ndarray:
        """Kriging rescales x, y and z by the anisotropy of a solid cloud, so those are its axes."""
        return np.eye(3) if self._widths.all() else self._axes

    def _corners(self) -> np.ndarray:
        return self._centre + (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) * self._widths @ self._axes
