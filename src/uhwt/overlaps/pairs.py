"""Which shapes of two sets meet, and how much they share."""

import numpy as np

from uhwt.kernels.overlaps.boxes import find_pairs
from uhwt.kernels.overlaps.edges import shared_areas
from uhwt.overlaps.shapes import PolygonSet, Shapes
from uhwt.threads import chunks, run_each

_BATCH = 2**14  # shapes that one thread looks up at a time; their boxes and pairs take some megabytes
_LEAF = 8  # boxes in a leaf of the hierarchy, at most
_SLIVER = 1e-11  # of the smaller shape. Edges that differ only by the rounding of degrees leave less.


def paired_areas(
    first: PolygonSet, rows: np.ndarray, second: PolygonSet, others: np.ndarray, shifts: np.ndarray
) -> np.ndarray:
    """Return the area that each pair shares once the second is shifted east, however their corners run."""
    areas = np.empty(len(rows))
    ours, theirs = (
        (each.edges, each.starts, each.widest, np.ascontiguousarray(chosen, np.int64))
        for each, chosen in ((first, rows), (second, others))
    )
    shared_areas(*ours, *theirs, np.ascontiguousarray(shifts, float), first.curved, areas)
    return np.abs(areas)


def meeting(first: Shapes, second: Shapes, n_jobs: int | None = None) -> tuple[np.ndarray, ...]:
    """Return the numbers of the shapes that overlap, and their shared areas. A pair may recur, a turn apart.

    The bounding boxes of the smaller set go into a hierarchy, in which those of the larger are looked up.
    """
    if len(first) < len(second):
        others, rows, areas = meeting(second, first, n_jobs)
        return rows, others, areas
    sizes, other_sizes, bounds, whole = first.areas, second.areas, first.bounds, second.take(slice(None))
    listed, shifts, boxes = _copies(second, bounds)
    if not len(boxes):
        return listed, listed, shifts
    tree, near = _Hierarchy(boxes), np.flatnonzero(sizes > 0)

    def measure(batch: slice) -> tuple[np.ndarray, ...]:
        rows, found = tree.pairs(bounds[chosen := near[batch]])
        areas = paired_areas(first.take(chosen), rows, whole, listed[found], shifts[found])
        rows, others = chosen[rows], listed[found]
        is_kept = areas > _SLIVER * np.minimum(sizes[rows], other_sizes[others])
        return rows[is_kept], others[is_kept], areas[is_kept]

    parts = run_each(measure, chunks(len(near), _BATCH) or [slice(0)], n_jobs)
    return tuple(np.concatenate(each) for each in zip(*parts, strict=True))


class _Hierarchy:
    """Boxes in the order of a k-d tree of their centres, and the boxes round halves, quarters and so on of them."""

    def __init__(self, boxes: np.ndarray) -> None:
        self._order, self._starts = np.arange(len(boxes)), np.array([0, len(boxes)])
        centres = boxes[:, :2] + boxes[:, 2:]
        while (sizes := np.diff(self._starts)).max() > _LEAF:  # Halve each run along its longer side.
            own, first = centres[self._order], self._starts[:-1]
            low, high = np.minimum.reduceat(own, first), np.maximum.reduceat(own, first)
            run = np.repeat(np.arange(len(sizes)), sizes)
            axis, longest = (high - low).argmax(axis=1)[run], (high - low).max(axis=1).clip(1e-300)[run]
            shares = (own[np.arange(len(run)), axis] - low[run, axis]) / longest
            self._order = self._order[np.argsort(2 * run + shares)]
            self._starts = np.sort(np.append(self._starts, first + sizes // 2))
        self._boxes = boxes[self._order]
        levels, starts = [self._boxes], self._starts[:-1]
        while len(levels) == 1 or len(levels[-1]) > 1:
            low, high = np.hsplit(levels[-1], 2)
            levels.append(np.hstack([np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)]))
            starts = np.arange(0, len(starts), 2)
        self._nodes = np.vstack([np.zeros(4), *levels[:0:-1]])

    def pairs(self, queries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the query and the box of each pair that overlaps."""
        queries, room = np.ascontiguousarray(queries, float), 16 * len(queries)  # a cell has fewer neighbours
        while True:
            pairs = np.empty((room, 2), np.int64)
            if (room := find_pairs(queries, self._boxes, self._nodes, self._starts, pairs)) <= len(pairs):
                return pairs[:room, 0], self._order[pairs[:room, 1]]


def _copies(shapes: Shapes, others: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the number, the shift and the box of each shape, once for each turn at which it may meet other boxes."""
    rows = np.flatnonzero(shapes.areas > 0)
    bounds, shifts = shapes.bounds[rows], np.zeros(len(rows))
    if shapes.curved and np.isfinite(others).any():
        first = np.ceil((np.nanmin(others[:, 0]) - bounds[:, 2]) / 360)
        counts = (np.floor((np.nanmax(others[:, 2]) - bounds[:, 0]) / 360) - first + 1).astype(int)
        shifts = 360 * (np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum()))
        rows, bounds = np.repeat(rows, counts), np.repeat(bounds, counts, axis=0)
    return rows, shifts, bounds + shifts[:, None] * [1, 0, 1, 0]
