"""Which shapes of two sets meet, and how much they share."""

import numpy as np
import shapely

from uhwt.kernels.overlaps.edges import shared_areas
from uhwt.overlaps.shapes import PolygonSet, Shapes
from uhwt.threads import chunks, run_each

_BATCH = 2**14  # shapes that one thread looks up at a time; their boxes and pairs take some megabytes
_FEW = 16  # so many boxes are compared with all others sooner than those are put into a tree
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

    The bounding boxes of the smaller set go into an R-tree, in which those of the larger are looked up.
    """
    if len(first) < len(second):
        others, rows, areas = meeting(second, first, n_jobs)
        return rows, others, areas
    sizes, other_sizes, bounds, whole = first.areas, second.areas, first.bounds, second.take(slice(None))
    listed, shifts, boxes = _copies(second, bounds)
    tree = shapely.STRtree(shapely.box(*boxes.T)) if len(boxes) > _FEW else None
    south, north = boxes[:, 1].min(initial=np.inf), boxes[:, 3].max(initial=-np.inf)
    near = np.flatnonzero((sizes > 0) & (bounds[:, 3] >= south) & (bounds[:, 1] <= north))

    def measure(batch: slice) -> tuple[np.ndarray, ...]:
        own = bounds[chosen := near[batch]]
        if tree is None:
            is_met = (own[:, None, :2] <= boxes[:, 2:]) & (own[:, None, 2:] >= boxes[:, :2])
            rows, found = np.nonzero(is_met.all(axis=2))
        else:
            rows, found = tree.query(shapely.box(*own.T))
        areas = paired_areas(first.take(chosen), rows, whole, listed[found], shifts[found])
        rows, others = chosen[rows], listed[found]
        is_kept = areas > _SLIVER * np.minimum(sizes[rows], other_sizes[others])
        return rows[is_kept], others[is_kept], areas[is_kept]

    parts = run_each(measure, chunks(len(near), _BATCH) or [slice(0)], n_jobs)
    return tuple(np.concatenate(each) for each in zip(*parts, strict=True))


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
