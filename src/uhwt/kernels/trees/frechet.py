"""The Fréchet cut: the perpendicular bisector of two centres that 2-means finds, with no regard to y.

Lloyd's algorithm gives each point to the nearer centre and moves each centre to its points' weighted mean, by turns.
On the sphere that mean is scaled to length 1, which stands in for the Fréchet mean. The first centres are a random
point and the point farthest from it.
"""

import numpy as np

from uhwt.kernels.compiling import helper, lean
from uhwt.kernels.trees.gains import NO_GAIN, Cut, Data, Subset, gain_of
from uhwt.kernels.trees.nodes import PLANE

_MAX_ROUNDS = 20  # bounds the time; the cut of any round is valid, converged or not


@helper
def frechet_cut(curved: bool, draw: float, data: Data, subset: Subset, normal: np.ndarray) -> Cut:
    """Return the cut, and write its normal. `draw`, in [0, 1), picks the first centre."""
    rows = subset.rows
    centres = _first_centres(data.columns, rows, rows[int(draw * len(rows))], len(normal))
    gain, threshold, last_size = NO_GAIN, 0.0, -1
    for _ in range(_MAX_ROUNDS):
        threshold = _bisect_centres(centres, curved, normal)
        size, weight, residual_sum = _move_centres(centres, normal, threshold, data, subset)
        gain = gain_of(subset, size, weight, residual_sum)
        if size == last_size or size % len(rows) == 0:
            break
        last_size = size
    return Cut(gain, PLANE, threshold, 0, 0.0, False)


@helper
def _first_centres(columns: np.ndarray, rows: np.ndarray, start: int, n_axes: int) -> np.ndarray:
    centres = np.empty((2, n_axes))
    farthest, longest = start, 0.0
    for row in rows:
        length = 0.0
        for axis in range(n_axes):
            length += (columns[row, axis] - columns[start, axis]) ** 2
        if length > longest:
            farthest, longest = row, length
    for axis in range(n_axes):
        centres[0, axis], centres[1, axis] = columns[start, axis], columns[farthest, axis]
    return centres


@lean
def _bisect_centres(centres: np.ndarray, curved: bool, normal: np.ndarray) -> float:
    """Write the normal of the plane halfway between the centres, and return its threshold."""
    for side in range(2 * curved):
        length = np.sqrt(centres[side, 0] ** 2 + centres[side, 1] ** 2 + centres[side, 2] ** 2)
        for axis in range(3):
            centres[side, axis] /= length
    threshold = 0.0
    for axis in range(len(normal)):
        normal[axis] = centres[1, axis] - centres[0, axis]
        threshold += normal[axis] * (centres[0, axis] + centres[1, axis]) / 2
    return threshold


@helper
def _move_centres(
    centres: np.ndarray, normal: np.ndarray, threshold: float, data: Data, subset: Subset
) -> tuple[int, float, float]:
    """Move each centre to the mean of its side, and return the left side's size, weight and residual sum."""
    centres.fill(0.0)
    size, weight, residual_sum = 0, 0.0, 0.0
    for row in subset.rows:
        height = 0.0
        for axis in range(len(normal)):
            height += normal[axis] * data.columns[row, axis]
        side = int(height > threshold)
        for axis in range(len(normal)):
            centres[side, axis] += data.weight[row] * data.columns[row, axis]
        if side == 0:
            size += 1
            weight += data.weight[row]
            residual_sum += data.weight[row] * (data.y[row] - subset.mean)
    for axis in range(len(normal)):
        centres[0, axis] /= weight
        centres[1, axis] /= subset.weight - weight
    return size, weight, residual_sum
