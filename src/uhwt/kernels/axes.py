"""Cuts on one number that a point already has: a column, or the number of its cell."""

import numpy as np

from uhwt.kernels.compiling import helper, lean
from uhwt.kernels.gains import NO_CUT, Data, Totals, beats, best_threshold, gain_of


@helper
def best_column_cut(
    first: int, stop: int, data: Data, rows: np.ndarray, totals: Totals
) -> tuple[float, int, float]:
    """Return the gain, rule and threshold of the best cut anywhere on the columns from `first` to `stop`."""
    best, best_rule, best_at = NO_CUT, 0, 0.0
    keys = np.empty(len(rows))
    for column in range(first, stop):
        for place, row in enumerate(rows):
            keys[place] = data.columns[row, column]
        gain, threshold, missing_right = best_threshold(keys, data.y, data.weight, rows, totals, 0.0)
        if beats(gain, best, totals):
            best, best_rule, best_at = gain, 2 * column + missing_right, threshold
    return best, best_rule, best_at


@lean
def best_midpoint_cut(
    box: np.ndarray, data: Data, rows: np.ndarray, totals: Totals
) -> tuple[float, int, bool]:
    """Return the best gain at a midpoint, and its axis. With no such cut, say if the axis leads on to one.

    A box is its lower bounds followed by its upper bounds.
    """
    n_axes = len(box) // 2
    best, best_axis, leaves_empty = NO_CUT, 0, False
    for axis in range(n_axes):
        middle = box[axis] / 2 + box[n_axes + axis] / 2
        size, weight, excess, varies = 0, 0.0, 0.0, False
        for row in rows:
            varies |= data.columns[row, axis] != data.columns[rows[0], axis]
            if data.columns[row, axis] <= middle:
                size += 1
                weight += data.weight[row]
                excess += data.weight[row] * (data.y[row] - totals.mean)
        gain = gain_of(totals, size, weight, excess)
        if beats(gain, best, totals):
            best, best_axis = gain, axis
        elif (
            best == NO_CUT and varies and size % totals.size == 0 and box[axis] < middle < box[n_axes + axis]
        ):
            best_axis, leaves_empty = axis, True
    return best, best_axis, leaves_empty


@lean
def shallowest(levels: np.ndarray, first: int, last: int) -> int:
    """Return the cell after which the cells from `first` to `last` divide most coarsely, nearest the middle."""
    best = first
    for cell in range(first + 1, last):
        if levels[cell] < levels[best] or (levels[cell] == levels[best] and 2 * cell < first + last):
            best = cell
    return best


@lean
def best_cell_cut(
    levels: np.ndarray, deepest: int, data: Data, rows: np.ndarray, totals: Totals
) -> tuple[float, int]:
    """Return the best gain between cells, and its threshold, at boundaries no deeper than `deepest`.

    The rows are in the order of their cells.
    """
    best, best_cell = NO_CUT, 0
    weight = excess = 0.0
    for size in range(1, len(rows)):
        row = rows[size - 1]
        weight += data.weight[row]
        excess += data.weight[row] * (data.y[row] - totals.mean)
        if data.cell[row] < data.cell[rows[size]]:
            boundary = shallowest(levels, np.int64(data.cell[row]), np.int64(data.cell[rows[size]]))
            gain = gain_of(totals, size, weight, excess)
            if levels[boundary] <= deepest and beats(gain, best, totals):
                best, best_cell = gain, boundary
    return best, best_cell
