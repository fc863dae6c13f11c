"""Ordinary axes, divided into boxes."""

from typing import Any

import numpy as np

from uhwt.domains.base import Domain, Frame, Points, even_sequence
from uhwt.domains.rotations import principal_axes
from uhwt.kernels.trees.choosing import BOX, Cells

# With more axes nearly every place is far from the data, so gaps get no spots or knots. Fixed by the model format.
_MAX_COVERED_AXES = 3
# A frame shifts at most this many axes, because each seam doubles the base cells. Saved keys are checked against the
# number, so it may only grow.
_MAX_SEAMS = 2


class Box(Domain):
    """Any number of ordinary axes as a domain. Every column of ``X`` is one.

    A random frame shifts the box as if it wrapped round, so a tree starts from the pieces between the seams.

    Examples
    --------
    >>> import uhwt
    >>> tree = uhwt.UHTreeRegressor(uhwt.Box()).fit([[0.0], [1.0], [2.0], [3.0]], [5, 5, 8, 8])
    >>> tree.predict([[0.4], [2.6]])
    array([5., 8.])
    """

    splits = ("adapt", "balance", "adapt_vertex", "frechet")
    rotations = ("random", None, "pca")

    def __repr__(self) -> str:
        return "Box()"

    def describe(self) -> dict[str, Any]:
        return {}

    def count_positions(self, n_columns: int) -> int:
        return n_columns

    def locate(self, X: np.ndarray) -> Points:
        return Points(np.add(X, 0.0, order="C"), X.shape[1])

    def axis_scales(self, points: Points) -> np.ndarray:
        """Give the steps of a regular grid with as many points, in which no axis has more distinct values than here."""
        counts = np.array([len(np.unique(axis)) for axis in points.position.T], float)
        room = np.log(len(points))
        for left, axis in zip(range(len(counts), 0, -1), np.argsort(counts, kind="stable"), strict=True):
            counts[axis] = min(counts[axis], np.exp(room / left))
            room -= np.log(counts[axis])
        return _widths(points) / np.maximum(counts - 1, 1)

    def cover(self, points: Points, count: int) -> tuple[Points, float]:
        lower, widths = points.position.min(axis=0), np.ptp(points.position, axis=0)
        if points.n_axes > _MAX_COVERED_AXES or not widths.any():
            return super().cover(points, count)
        step = (widths[widths > 0].prod() / count) ** (1 / np.count_nonzero(widths))
        return Points(lower + widths * even_sequence(count, points.n_axes), points.n_axes), float(step)

    def draw_keys(
        self, rotation: str | None, count: int, points: Points, weight: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A key holds the lower bounds, the upper bounds, each axis's seam (or infinity) and any rotation."""
        position, axes = points.position, np.empty(0)
        if rotation == "pca":
            scales = _widths(points)
            axes = principal_axes(position / scales, weight) / scales
            position = _rotated(position, axes)
        lower, upper = position.min(axis=0), position.max(axis=0)
        seams = np.full((count, points.n_axes), np.inf)
        if rotation == "random":
            draws = rng.random((count, 2, points.n_axes))
            has_seam = draws[:, 0].argsort(axis=1) < _MAX_SEAMS
            seams[has_seam] = (lower + draws[:, 1] * (upper - lower))[has_seam]
        return np.hstack([np.tile([*lower, *upper], (count, 1)), seams, np.tile(axes.ravel(), (count, 1))])

    def frame(self, key: np.ndarray, n_axes: int) -> Frame:
        seams, axes = key[2 * n_axes : 3 * n_axes], key[3 * n_axes :]
        shifted = np.flatnonzero(np.isfinite(seams))
        if len(seams) != n_axes or len(axes) not in (0, n_axes**2) or len(shifted) > _MAX_SEAMS:
            raise ValueError(f"These {key.size} numbers are no frame of a box with {n_axes} axes.")
        boxes = key[None, : 2 * n_axes].copy()
        for axis in shifted:
            boxes = boxes.repeat(2, axis=0)
            boxes[::2, n_axes + axis] = boxes[1::2, axis] = seams[axis]

        def place(points: Points) -> tuple[np.ndarray, np.ndarray]:
            columns = points.columns
            if len(axes):
                columns = np.hstack(
                    [_rotated(points.position, axes.reshape(n_axes, n_axes)), points.covariates]
                )
            cell = np.zeros(len(points), np.int32)
            for axis in shifted:
                cell += cell + (columns[:, axis] > seams[axis])
            return columns, cell

        levels = np.zeros(len(boxes) - 1, np.int8)
        return Frame(Cells(BOX, n_axes, levels, boxes, np.arange(len(boxes), dtype=np.int32)), place)


class Grid(Box):
    """A box whose axes share one unit, as an array's do. Otherwise a video's few frames would seem far apart."""

    is_continuous = False

    def __init__(self, has_only_small_gaps: bool = False) -> None:
        self.has_only_small_gaps = has_only_small_gaps

    def axis_scales(self, points: Points) -> np.ndarray:
        return np.full(points.n_axes, super().axis_scales(points).max())


def _widths(points: Points) -> np.ndarray:
    widths = np.ptp(points.position, axis=0)
    return np.where(widths > 0, widths, 1.0)


def _rotated(position: np.ndarray, axes: np.ndarray) -> np.ndarray:
    # Unlike a matrix product, einsum rounds a row in the same way however many rows there are.
    return np.einsum("nj,ij->ni", position, axes, order="C")
