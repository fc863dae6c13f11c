"""The order of Vecchia's approximation, from coarse to fine, and each point's neighbours in it."""

import numpy as np
from scipy.spatial import KDTree

from uhwt.domains.base import Points
from uhwt.domains.samples import curve_keys
from uhwt.kernels.domains.ordering import boundary_levels

_GROWTH = 1.5  # of the points from one search tree to the next


def coarse_to_fine(position: np.ndarray) -> np.ndarray:
    """Return an order of which every beginning is evenly spread, however the points cluster.

    The cells of the space-filling curve are halved again and again, and each new cell gives one of its points.
    """
    keys = curve_keys(Points(position, position.shape[1]), np.ones(position.shape[1]), 1)
    rows = np.argsort(keys, kind="stable")
    boundaries = boundary_levels(keys[rows], position[rows])
    rank, level = np.random.default_rng(0).permutation(len(rows)), np.full(len(rows), -1)
    left = np.arange(len(rows))
    for depth in np.unique(boundaries)[::-1]:
        # Of two cells that merge, the point of lower rank goes on to stand for both.
        pairs = np.flatnonzero(boundaries == depth)
        losers = pairs + (rank[left[pairs]] < rank[left[pairs + 1]])
        if (np.diff(pairs) == 1).any():  # more than two points share the finest cell
            losers = pairs + 1
        level[left[losers]] = depth
        left, boundaries = np.delete(left, losers), np.delete(boundaries, pairs)
    return rows[np.lexsort((rank, level))]


def earlier_neighbours(position: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """For each of some rising rows, return about the `count` nearest of the rows before it, padded with -1."""
    neighbours, start = np.full((len(rows), count), -1, np.int32), 0
    while start < len(rows):
        reach = min(max(int(_GROWTH * rows[start]), 2 * count), rows[-1] + 1)
        stop = int(np.searchsorted(rows, reach))
        n_found = reach if reach <= 2 * count else int(_GROWTH * count)
        own = rows[start:stop]
        found = KDTree(position[:reach], balanced_tree=False).query(position[own], range(1, n_found + 1))[1]
        found[found >= own[:, None]] = -1
        first = np.argsort(found < 0, axis=1, kind="stable")[:, :count]
        neighbours[start:stop, : first.shape[1]], start = np.take_along_axis(found, first, 1), stop
    return neighbours
