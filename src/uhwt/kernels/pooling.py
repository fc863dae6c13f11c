"""Weighted means over groups of points, and the blending of patches."""

import numpy as np

from uhwt.kernels.compiling import kernel
from uhwt.kernels.patches import SPREAD, VALUE, WEIGHT


@kernel
def pool(
    columns: np.ndarray, n_axes: int, y: np.ndarray, weight: np.ndarray, groups: np.ndarray, table: np.ndarray
) -> np.ndarray:
    """Fill a zeroed table of sites with the groups' means, and return the row nearest to each mean."""
    for row, group in enumerate(groups):
        table[group, WEIGHT] += weight[row]
        share = weight[row] / table[group, WEIGHT]
        table[group, VALUE] += share * (y[row] - table[group, VALUE])
        for column in range(columns.shape[1]):
            table[group, column] += share * (columns[row, column] - table[group, column])
    central, least = np.empty(len(table), np.int64), np.empty(len(table))
    least.fill(np.inf)
    for row, group in enumerate(groups):
        squares = 0.0
        for axis in range(n_axes):
            squares += (columns[row, axis] - table[group, axis]) ** 2
        table[group, SPREAD] += weight[row] * squares / table[group, WEIGHT]
        if not squares >= least[group]:
            central[group], least[group] = row, squares
    return central


@kernel
def pair_up(distances: np.ndarray, nearest: np.ndarray, n_patches: int) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of a patch and a row, sorted by patch, and each pair's share of its row.

    A patch's share falls smoothly to zero as it becomes the last of the nearest, so the blend is continuous.
    """
    n_rows, last = len(distances), distances.shape[1] - 1
    starts = np.zeros(n_patches + 1, np.int64)
    for row in range(n_rows):
        for rank in range(last):
            starts[nearest[row, rank] + 1] += distances[row, rank] < np.inf
    for patch in range(n_patches):
        starts[patch + 1] += starts[patch]
    pairs, shares = np.empty((starts[n_patches], 2), np.int32), np.empty(starts[n_patches])
    closeness = np.empty(last)
    for row in range(n_rows):
        total = 0.0
        for rank in range(last):
            ratio = distances[row, rank] / distances[row, last] if distances[row, last] > 0 else 0.0
            closeness[rank] = (1 - ratio * ratio) ** 2 + 1e-12 if distances[row, rank] < np.inf else 0.0
            total += closeness[rank]
        for rank in range(last):
            if closeness[rank] > 0:
                place = starts[nearest[row, rank]]
                pairs[place, 0], pairs[place, 1], shares[place] = (
                    nearest[row, rank],
                    row,
                    closeness[rank] / total,
                )
                starts[nearest[row, rank]] += 1
    return pairs, shares
