"""The gain of a cut: CART's fall in squared error, which is the square of the unbalanced Haar coefficient.

A cut of a node of weight n into sides of weights nₗ and nᵣ gains

    w² = nₗ nᵣ / n · (meanₗ − meanᵣ)² = S² n / (nₗ nᵣ),

where S, the residual sum, adds weight · (y − the node's mean) over the left side. So one running sum scores every
threshold. Unlike in CART, a point with a missing value joins the side where it gains more, with no surrogate cuts.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import helper, lean
from uhwt.kernels.trees.nodes import LEAF

NO_GAIN = -np.inf  # of a cut that is not allowed; 0 is the gain of one that is useless

# Gains closer than these tolerances are tied. The first covers rounding in the sums, as a share of the node's sum of
# squares. The second covers the digits that y loses when its mean is far from 0.
_SUM_TOLERANCE, _OFFSET_TOLERANCE = 1e-11, 1e-14


class Data(NamedTuple):
    """The observations, as one frame places them."""

    columns: np.ndarray  # positions, then covariates
    cell: np.ndarray  # int32
    y: np.ndarray
    weight: np.ndarray


class Subset(NamedTuple):
    """The rows of the data that are in one node, and their sums."""

    rows: np.ndarray
    weight: float
    mean: float
    squares: float  # about the mean
    min_leaf: int  # the fewest rows that a cut may leave on a side


class Cut(NamedTuple):
    """A way to divide a node. `rule` and `threshold` are as in `Nodes`."""

    gain: float
    rule: int
    threshold: float
    apex: int  # the corner of a triangle that the cut starts from
    share: float  # how far along the opposite edge it ends
    is_free: bool  # it is made whatever its gain, and spends no depth: mostly because all the data go one way


NO_CUT = Cut(NO_GAIN, LEAF, 0.0, 0, 0.0, False)


@lean
def summarise(y: np.ndarray, weight: np.ndarray, rows: np.ndarray, min_leaf: int) -> Subset:
    """Sum over these rows in one pass."""
    origin = y[rows[0]]  # so that a constant node has exactly no variance
    total = first = second = 0.0
    for row in rows:
        offset = y[row] - origin
        total += weight[row]
        first += weight[row] * offset
        second += weight[row] * offset * offset
    return Subset(rows, total, origin + first / total, max(second - first * first / total, 0.0), min_leaf)


@lean
def gain_of(subset: Subset, size: int, weight: float, residual_sum: float) -> float:
    """Return the gain of cutting off `size` points that have this weight and residual sum."""
    if min(size, len(subset.rows) - size) < subset.min_leaf:
        return NO_GAIN
    rest = subset.weight - weight
    return residual_sum * residual_sum * subset.weight / (weight * rest) if rest > 0 else 0.0


@lean
def exceeds(gain: float, best: float, subset: Subset) -> bool:
    """Say whether `gain` is above `best` by more than rounding, so that the units of y do not change the tree."""
    if not gain > best:
        return False
    offset_error = _OFFSET_TOLERANCE * abs(subset.mean) * np.sqrt(subset.squares * subset.weight)
    return gain > best + _SUM_TOLERANCE * subset.squares + offset_error


@helper
def best_threshold(keys: np.ndarray, data: Data, subset: Subset, min_gap: float) -> tuple[float, float, bool]:
    """Return the best gain of a cut on `keys`, its threshold, and whether missing keys go right.

    There is a key for each row of the subset. Keys no more than `min_gap` apart stay together.
    """
    y, weight, rows = data.y, data.weight, subset.rows
    order, known = np.argsort(keys), len(keys)
    missing_weight = missing_sum = 0.0
    while known > 0 and np.isnan(keys[order[known - 1]]):
        known -= 1
        row = rows[order[known]]
        missing_weight += weight[row]
        missing_sum += weight[row] * (y[row] - subset.mean)
    n_missing = len(keys) - known
    best, threshold, missing_right = NO_GAIN, 0.0, False
    left_weight = residual_sum = 0.0
    for size in range(1, known + 1):
        row = rows[order[size - 1]]
        left_weight += weight[row]
        residual_sum += weight[row] * (y[row] - subset.mean)
        below = keys[order[size - 1]]
        above = keys[order[size]] if size < known else np.inf
        if above - below <= min_gap:
            continue
        gain = gain_of(subset, size, left_weight, residual_sum)
        # With none missing here, a later missing value follows the majority.
        right = n_missing > 0 or 2 * size < known
        if n_missing > 0:
            other = gain_of(
                subset, size + n_missing, left_weight + missing_weight, residual_sum + missing_sum
            )
            if exceeds(other, gain, subset):
                gain, right = other, False
        if exceeds(gain, best, subset):
            middle = below / 2 + above / 2  # which rounds to `above` if the two are adjacent floats
            best, threshold, missing_right = gain, middle if middle < above or size == known else below, right
    return best, threshold, missing_right
