"""Cuts on one number that a point already has: a column, as in CART, or the number of its cell."""

import numpy as np

from uhwt.kernels.compiling import helper, lean
from uhwt.kernels.trees.gains import NO_CUT, NO_GAIN, Cut, Data, Subset, exceeds, gain_of
from uhwt.kernels.trees.nodes import CELL
from uhwt.kernels.trees.thresholds import best_threshold

_BLOCK = 128  # levels that vector instructions pass over at once


@helper
def best_column_cut(first: int, stop: int, data: Data, subset: Subset) -> Cut:
    """Return the best cut at any threshold, on the columns from `first` to `stop`."""
    best, keys = NO_CUT, np.empty(len(subset.rows))
    for column in range(first, stop):
        for place, row in enumerate(subset.rows):
            keys[place] = data.columns[row, column]
        gain, threshold, missing_right = best_threshold(keys, data.y, data.weight, subset, 0.0)
        if exceeds(gain, best.gain, subset):
            best = Cut(gain, 2 * column + missing_right, threshold, 0, 0.0, False)
    return best


@lean
def best_midpoint_cut(box: np.ndarray, data: Data, subset: Subset) -> Cut:
    """Return the best cut that halves a box. If none parts the points, return a one-sided cut towards them.

    A box is its lower bounds followed by its upper bounds.
    """
    best, rows, n_axes = NO_CUT, subset.rows, len(box) // 2
    for axis in range(n_axes):
        middle = box[axis] / 2 + box[n_axes + axis] / 2
        size, weight, residual_sum, varies = 0, 0.0, 0.0, False
        for row in rows:
            varies |= data.columns[row, axis] != data.columns[rows[0], axis]
            if data.columns[row, axis] <= middle:
                size += 1
                weight += data.weight[row]
                residual_sum += data.weight[row] * (data.y[row] - subset.mean)
        gain = gain_of(subset, size, weight, residual_sum)
        is_one_sided = varies and not 0 < size < len(rows) and box[axis] < middle < box[n_axes + axis]
        if exceeds(gain, best.gain, subset) or (is_one_sided and best.gain == NO_GAIN):
            best = Cut(gain, 2 * axis, middle, 0, 0.0, is_one_sided)
    return best


@helper
def shallowest(levels: np.ndarray, first: int, last: int) -> int:
    """Return the cell after which the cells from `first` to `last` divide most coarsely, nearest the middle."""
    least = np.int64(_least(levels[first:last]))
    best = cell = _next_boundary(levels, least, first, last)
    while 2 * cell < first + last:
        best, cell = cell, _next_boundary(levels, least, cell + 1, last)
    return best


@lean
def _least(levels: np.ndarray) -> int:
    least = np.int8(127)
    for index in range(len(levels)):
        least = min(least, levels[index])
    return int(least)


@lean
def _next_boundary(levels: np.ndarray, deepest: int, start: int, stop: int) -> int:
    """Return the first boundary from `start` on that is no deeper than `deepest`, or else `stop`."""
    while start + _BLOCK <= stop and _least(levels[start : start + _BLOCK]) > deepest:
        start += _BLOCK
    while start < stop and levels[np.uint64(start)] > deepest:
        start += 1
    return start


@lean
def best_cell_cut(levels: np.ndarray, deepest: int, data: Data, subset: Subset) -> Cut:
    """Return the best cut between cells, at a boundary no deeper than `deepest`. The rows are sorted by cell."""
    best, rows, (_, cell, y, weights, _) = NO_CUT, subset.rows, data
    size, weight, residual_sum, last = 0, 0.0, 0.0, np.int64(cell[rows[-1]])
    while True:
        allowed = _next_boundary(levels, deepest, np.int64(cell[rows[size]]), last)
        if allowed == last:
            return best
        while cell[rows[size]] <= allowed:
            row, size = rows[size], size + 1
            weight += weights[row]
            residual_sum += weights[row] * (y[row] - subset.mean)
        gain = gain_of(subset, size, weight, residual_sum)
        if exceeds(gain, best.gain, subset):
            boundary = shallowest(levels, np.int64(cell[rows[size - 1]]), np.int64(cell[rows[size]]))
            best = Cut(gain, CELL, float(boundary), 0, 0.0, False)
