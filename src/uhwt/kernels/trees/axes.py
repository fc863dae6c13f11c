"""Cuts on one number that a point already has: a column, as in CART, or the number of its cell."""

import numpy as np

from uhwt.kernels.compiling import helper, lean
from uhwt.kernels.trees.gains import NO_CUT, NO_GAIN, Cut, Data, Subset, best_threshold, exceeds, gain_of
from uhwt.kernels.trees.nodes import CELL


@helper
def best_column_cut(first: int, stop: int, data: Data, subset: Subset) -> Cut:
    """Return the best cut at any threshold, on the columns from `first` to `stop`."""
    best, keys = NO_CUT, np.empty(len(subset.rows))
    for column in range(first, stop):
        for place, row in enumerate(subset.rows):
            keys[place] = data.columns[row, column]
        gain, threshold, missing_right = best_threshold(keys, data, subset, 0.0)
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


@lean
def shallowest(levels: np.ndarray, first: int, last: int) -> int:
    """Return the cell after which the cells from `first` to `last` divide most coarsely, nearest the middle."""
    best = first
    for cell in range(first + 1, last):
        if levels[cell] < levels[best] or (levels[cell] == levels[best] and 2 * cell < first + last):
            best = cell
    return best


@lean
def best_cell_cut(levels: np.ndarray, deepest: int, data: Data, subset: Subset) -> Cut:
    """Return the best cut between cells, at a boundary no deeper than `deepest`. The rows are sorted by cell."""
    best, rows = NO_CUT, subset.rows
    weight = residual_sum = 0.0
    for size in range(1, len(rows)):
        row = rows[size - 1]
        weight += data.weight[row]
        residual_sum += data.weight[row] * (data.y[row] - subset.mean)
        if data.cell[row] < data.cell[rows[size]]:
            boundary = shallowest(levels, np.int64(data.cell[row]), np.int64(data.cell[rows[size]]))
            gain = gain_of(subset, size, weight, residual_sum)
            if levels[boundary] <= deepest and exceeds(gain, best.gain, subset):
                best = Cut(gain, CELL, float(boundary), 0, 0.0, False)
    return best
