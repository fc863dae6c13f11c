"""The gain of a cut: CART's fall in squared error, which is the square of the unbalanced Haar coefficient.

A cut of a node of weight n into sides of weights nₗ and nᵣ gains

    w² = nₗ nᵣ / n · (meanₗ − meanᵣ)² = S² n / (nₗ nᵣ),

where S, the residual sum, adds weight · (y − the node's mean) over the left side. So one running sum scores every
threshold.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.trees.balls import COUNT, MEAN, SQUARES, WEIGHT, Balls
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
    balls: Balls


class Subset(NamedTuple):
    """The observations in one node, as single rows and whole balls, and their sums."""

    rows: np.ndarray
    balls: np.ndarray  # there are some only under the rules "adapt" and "balance", in a triangle
    spare: np.ndarray  # room for an item for each observation
    size: int  # the number of observations
    weight: float
    mean: float
    squares: float  # about the mean
    min_leaf: int  # the fewest rows that a cut may leave on a side


class Cut(NamedTuple):
    """A way to divide a node. `rule` and `threshold` are as in `Nodes`."""

    gain: float
    rule: int
    threshold: float
    edge: int  # of a simplex, which the cut passes through; or the corner that a quartering takes off
    share: float  # how far along that edge
    is_free: bool  # it is made whatever its gain, and spends no depth: mostly because all the data go one way


NO_CUT = Cut(NO_GAIN, LEAF, 0.0, 0, 0.0, False)


@lean
def summarise(data: Data, rows: np.ndarray, balls: np.ndarray, spare: np.ndarray, min_leaf: int) -> Subset:
    """Sum over these rows and balls in one pass."""
    y, weight, sums = data.y, data.weight, data.balls.sums
    # Offsets from one of its values give a constant node no variance at all.
    origin = y[rows[0]] if len(rows) else sums[balls[0], MEAN]
    size, total, first, second = len(rows), 0.0, 0.0, 0.0
    for row in rows:
        offset = y[row] - origin
        total += weight[row]
        first += weight[row] * offset
        second += weight[row] * offset * offset
    for ball in balls:
        offset = sums[ball, MEAN] - origin
        size += int(sums[ball, COUNT])
        total += sums[ball, WEIGHT]
        first += sums[ball, WEIGHT] * offset
        second += sums[ball, WEIGHT] * offset * offset + sums[ball, SQUARES]
    squares = max(second - first * first / total, 0.0)
    return Subset(rows, balls, spare, size, total, origin + first / total, squares, min_leaf)


@lean
def gain_of(subset: Subset, size: int, weight: float, residual_sum: float) -> float:
    """Return the gain of cutting off `size` points that have this weight and residual sum."""
    if min(size, subset.size - size) < subset.min_leaf:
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
