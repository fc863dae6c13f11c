"""The Fréchet cut: the bisector of two centres that 2-means finds, with no regard to y."""

import numpy as np

from uhwt.kernels.compiling import helper, lean
from uhwt.kernels.gains import NO_CUT, Data, Totals, gain_of

_MAX_ROUNDS = 20


@helper
def frechet_cut(
    curved: bool, draw: float, data: Data, rows: np.ndarray, totals: Totals, normal: np.ndarray
) -> tuple[float, float]:
    """Write the cut's normal, and return its gain and threshold. `draw`, in [0, 1), picks the first centre."""
    centres = _first_centres(data.columns, rows, rows[int(draw * len(rows))], len(normal))
    gain, threshold, last_size = NO_CUT, 0.0, -1
    for _ in range(_MAX_ROUNDS):
        threshold = _bisect_centres(centres, curved, normal)
        size, weight, excess = _move_centres(centres, normal, threshold, data, rows, totals)
        gain = gain_of(totals, size, weight, excess)
        if size == last_size or size % totals.size == 0:
            break
        last_size = size
    return gain, threshold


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
    centres: np.ndarray, normal: np.ndarray, threshold: float, data: Data, rows: np.ndarray, totals: Totals
) -> tuple[int, float, float]:
    """Move each centre to the mean of its side, and return the left side's size, weight and excess."""
    centres.fill(0.0)
    size, weight, excess = 0, 0.0, 0.0
    for row in rows:
        height = 0.0
        for axis in range(len(normal)):
            height += normal[axis] * data.columns[row, axis]
        side = int(height > threshold)
        for axis in range(len(normal)):
            centres[side, axis] += data.weight[row] * data.columns[row, axis]
        if side == 0:
            size += 1
            weight += data.weight[row]
            excess += data.weight[row] * (data.y[row] - totals.mean)
    for axis in range(len(normal)):
        centres[0, axis] /= weight
        centres[1, axis] /= totals.weight - weight
    return size, weight, excess
