"""Pooling rows into sites, by weighted means and cost-complexity pruning; and the patches' partition of unity."""

import numpy as np

from uhwt.kernels.compiling import kernel
from uhwt.kernels.domains.ordering import SAME_ROW
from uhwt.kernels.kriging.patches import SPREAD, VALUE, WEIGHT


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

    The shares are a partition of unity, in proportion to (1 − (d / d_last)²)². They fall smoothly to zero as a patch
    drops out of the nearest few, so the blend is continuous. This formula is fixed by the model format.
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
                pairs[place, 0], pairs[place, 1] = nearest[row, rank], row
                shares[place] = closeness[rank] / total
                starts[nearest[row, rank]] += 1
    return pairs, shares


@kernel
def prune(levels: np.ndarray, y: np.ndarray, weight: np.ndarray, penalty: float) -> np.ndarray:
    """Prune the curve's binary tree to the least squared error plus `penalty` a leaf. Flag each leaf's first row."""
    starts = np.zeros(len(y), np.bool_)
    # Finished subtrees wait here for their right siblings: first row, weight, mean, and the saving over one leaf.
    waiting = np.empty((SAME_ROW + 2, 4))
    kept = np.empty(len(y), np.int32)
    top, n_kept = -1, 0
    for row in range(len(y)):
        top += 1
        waiting[top, 0], waiting[top, 1], waiting[top, 2], waiting[top, 3] = row, weight[row], y[row], 0.0
        while top > 0 and (row == len(levels) or levels[int(waiting[top, 0]) - 1] >= levels[row]):
            boundary, top = int(waiting[top, 0]), top - 1
            share = waiting[top + 1, 1] / (waiting[top, 1] + waiting[top + 1, 1])
            contrast = waiting[top + 1, 2] - waiting[top, 2]
            saving = waiting[top, 3] + waiting[top + 1, 3] + waiting[top, 1] * share * contrast**2 - penalty
            if saving >= 0 and levels[boundary - 1] < SAME_ROW:
                kept[n_kept], n_kept = boundary, n_kept + 1
            else:
                saving = 0.0
                while n_kept > 0 and kept[n_kept - 1] > waiting[top, 0]:
                    n_kept -= 1
            waiting[top, 1] += waiting[top + 1, 1]
            waiting[top, 2] += share * contrast
            waiting[top, 3] = saving
    starts[0] = True
    for place in range(n_kept):
        starts[kept[place]] = True
    return starts
