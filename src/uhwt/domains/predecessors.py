"""The neighbours of Vecchia's approximation: each point's nearest among those before it."""

import numpy as np

from uhwt.domains.base import Domain, Points

# Each search covers this many times the points of the one before. Fixed by the model format.
_GROWTH = 1.5
_BATCH_ROWS = 2**14


def earlier_neighbours(
    domain: Domain, points: Points, rows: np.ndarray, count: int, spare: float = 3
) -> np.ndarray:
    """For each of the sorted `rows`, return the `count` nearest of the rows before it, padded with -1.

    Up to a third of the points searched come after the row, and are discarded. So `spare` times the count are sought. A
    `spare` of 3 nearly always leaves enough.
    """
    neighbours, start, n_first = np.full((len(rows), count), -1, np.int32), 0, int(max(spare, 2) * count)
    while start < len(rows):
        reach = min(max(int(_GROWTH * rows[start]), n_first), int(rows[-1]) + 1)
        search, stop = domain.search(points[:reach]), int(np.searchsorted(rows, reach))
        for first in range(start, stop, _BATCH_ROWS):
            own = rows[first : min(first + _BATCH_ROWS, stop)]
            distances, found = search(points[own], reach if reach <= n_first else int(spare * count))
            found = np.where((found < own[:, None]) & np.isfinite(distances), found, -1)
            kept = np.argsort(found < 0, axis=1, kind="stable")[:, :count]
            neighbours[first : first + len(own), : kept.shape[1]] = np.take_along_axis(found, kept, 1)
        start = stop
    return neighbours
