"""The order of Vecchia's approximation, from coarse to fine, and each point's neighbours in it."""

import numpy as np

from uhwt.domains import predecessors
from uhwt.domains.base import Points
from uhwt.domains.box import Box
from uhwt.domains.samples import curve_keys
from uhwt.kernels.domains.ordering import boundary_levels

# The search looks at this many times the neighbours that it needs. A few points then get too few, but the search takes
# half as long as a thorough one. Fixed by the model format.
_SPARE = 1.5


def coarse_to_fine(position: np.ndarray) -> np.ndarray:
    """Return an order in which every prefix is evenly spread, however the points cluster.

    The cells of the space-filling curve are halved again and again, and each new cell gives one of its points.
    """
    keys = curve_keys(Points(position, position.shape[1]), np.ones(position.shape[1]), 1)
    rows = np.argsort(keys, kind="stable")
    boundaries = boundary_levels(keys[rows], position[rows])
    # This seed is fixed by the model format.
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
    """For each of the sorted `rows`, return about the `count` nearest of the rows before it, padded with -1."""
    return predecessors.earlier_neighbours(Box(), Points(position, position.shape[1]), rows, count, _SPARE)
