"""The order of Vecchia's approximation, from coarse to fine, and each point's neighbours in it."""

from collections.abc import Callable

import numpy as np

from uhwt.domains.base import Points, Search
from uhwt.domains.box import Box
from uhwt.domains.samples import curve_keys
from uhwt.kernels.domains.ordering import boundary_levels

# It prepares to find the nearest of some points, as `Domain.search` does.
Searcher = Callable[[Points], Search]
EUCLIDEAN: Searcher = Box().search

# Each search covers this many times the points of the one before. Fixed by the model format.
_GROWTH = 1.5
# With this `spare` a few points get too few neighbours, but the search takes half as long. Fixed by the model format.
HASTY = 1.5
_BATCH_ROWS = 2**14


def as_points(position: np.ndarray) -> Points:
    return Points(position, position.shape[1])


def coarse_to_fine(position: np.ndarray, priority: np.ndarray | None = None) -> np.ndarray:
    """Return an order in which every prefix is evenly spread, however the points cluster.

    The cells of the space-filling curve are halved again and again, and each new cell gives one of its points: that of
    the highest `priority`, or a random one among equals.
    """
    keys = curve_keys(as_points(position), np.ones(position.shape[1]), 1)
    rows = np.argsort(keys, kind="stable")
    boundaries = boundary_levels(keys[rows], position[rows])
    # This seed is fixed by the model format.
    rank, level = np.random.default_rng(0).permutation(len(rows)), np.full(len(rows), -1)
    left = np.arange(len(rows))
    standing = rank if priority is None else np.argsort(np.lexsort((-rank, priority[rows]))[::-1])
    for depth in np.unique(boundaries)[::-1]:
        # Of two cells that merge, the point that stands first goes on to stand for both.
        pairs = np.flatnonzero(boundaries == depth)
        losers = pairs + (standing[left[pairs]] < standing[left[pairs + 1]])
        if (np.diff(pairs) == 1).any():  # more than two points share the finest cell
            losers = pairs + 1
        level[left[losers]] = depth
        left, boundaries = np.delete(left, losers), np.delete(boundaries, pairs)
    return rows[np.lexsort((rank, level))]


def earlier_neighbours(
    points: Points, rows: np.ndarray, count: int, search: Searcher = EUCLIDEAN, spare: float = 3
) -> np.ndarray:
    """For each of the sorted `rows`, return the `count` nearest of the rows before it, padded with -1.

    Up to a third of the points searched come after the row, and are discarded. So `spare` times the count are sought. A
    `spare` of 3 nearly always leaves enough.
    """
    neighbours, start, n_first = np.full((len(rows), count), -1, np.int32), 0, int(max(spare, 2) * count)
    while start < len(rows):
        reach = min(max(int(_GROWTH * rows[start]), n_first), int(rows[-1]) + 1)
        nearest, stop = search(points[:reach]), int(np.searchsorted(rows, reach))
        for first in range(start, stop, _BATCH_ROWS):
            own = rows[first : min(first + _BATCH_ROWS, stop)]
            distances, found = nearest(points[own], reach if reach <= n_first else int(spare * count))
            found = np.where((found < own[:, None]) & np.isfinite(distances), found, -1)
            kept = np.argsort(found < 0, axis=1, kind="stable")[:, :count]
            neighbours[first : first + len(own), : kept.shape[1]] = np.take_along_axis(found, kept, 1)
        start = stop
    return neighbours
