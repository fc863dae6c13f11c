"""What a cut gains: the square of its coefficient, which is the fall in squared error."""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import helper, lean

NO_CUT = -np.inf


class Data(NamedTuple):
    columns: np.ndarray  # positions, then covariates
    cell: np.ndarray  # int32
    y: np.ndarray
    weight: np.ndarray


class Totals(NamedTuple):
    """The sums over one cell."""

    size: int
    weight: float
    mean: float
    squares: float  # about the mean
    min_leaf: int


@lean
def add_up(y: np.ndarray, weight: np.ndarray, rows: np.ndarray, min_leaf: int) -> Totals:
    origin = y[rows[0]]  # so that a constant cell has exactly no variance
    total = first = second = 0.0
    for row in rows:
        offset = y[row] - origin
        total += weight[row]
        first += weight[row] * offset
        second += weight[row] * offset * offset
    return Totals(
        len(rows), total, origin + first / total, max(second - first * first / total, 0.0), min_leaf
    )


@lean
def gain_of(totals: Totals, size: int, weight: float, excess: float) -> float:
    """Give the gain of cutting off `size` points, whose weighted sum lies `excess` above the cell's mean."""
    if min(size, totals.size - size) < totals.min_leaf:
        return NO_CUT
    rest = totals.weight - weight
    return excess * excess * totals.weight / (weight * rest) if rest > 0 else 0.0


@lean
def beats(gain: float, best: float, totals: Totals) -> bool:
    """Let the earlier cut win a tie, whatever the rounding, so that the units of y do not change the tree."""
    if not gain > best:
        return False
    return gain > best + 1e-11 * totals.squares + 1e-14 * abs(totals.mean) * np.sqrt(
        totals.squares * totals.weight
    )


@helper
def best_threshold(
    keys: np.ndarray, y: np.ndarray, weight: np.ndarray, rows: np.ndarray, totals: Totals, min_gap: float
) -> tuple[float, float, bool]:
    """Return the best gain of a cut on `keys`, its threshold, and whether missing keys go right."""
    order = np.argsort(keys)
    known = len(keys)
    missing_weight = missing_excess = 0.0
    while known > 0 and np.isnan(keys[order[known - 1]]):
        known -= 1
        row = rows[order[known]]
        missing_weight += weight[row]
        missing_excess += weight[row] * (y[row] - totals.mean)
    n_missing = len(keys) - known
    best, threshold, missing_right = NO_CUT, 0.0, False
    left_weight = excess = 0.0
    for size in range(1, known + 1):
        row = rows[order[size - 1]]
        left_weight += weight[row]
        excess += weight[row] * (y[row] - totals.mean)
        below = keys[order[size - 1]]
        above = keys[order[size]] if size < known else np.inf
        if above - below <= min_gap:
            continue
        gain = gain_of(totals, size, left_weight, excess)
        # With none missing here, a later missing value follows the majority.
        right = n_missing > 0 or 2 * size < known
        if n_missing > 0:
            other = gain_of(totals, size + n_missing, left_weight + missing_weight, excess + missing_excess)
            if beats(other, gain, totals):
                gain, right = other, False
        if beats(gain, best, totals):
            middle = below / 2 + above / 2
            best, threshold, missing_right = gain, middle if middle < above or size == known else below, right
    return best, threshold, missing_right
