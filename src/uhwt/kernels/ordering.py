"""Ordering points along a space-filling curve, and grouping neighbours."""

import numpy as np

from uhwt.kernels.compiling import kernel

_KEY_BITS = 63
SAME_ROW = 127  # the level of a boundary between equal rows


@kernel
def write_curve_keys(columns: np.ndarray, lower: np.ndarray, width: np.ndarray, keys: np.ndarray) -> None:
    """Interleave the bits of the leading columns, which gives each point's place on the Z-shaped curve."""
    n_axes = min(len(lower), _KEY_BITS)
    bits = min(_KEY_BITS // n_axes, 48)
    spread = np.zeros(256, np.int64)
    for byte in range(256):
        for bit in range(min(8, bits)):
            spread[byte] |= ((byte >> bit) & 1) << (bit * n_axes)
    top = (1 << bits) - 1
    for row in range(len(columns)):
        key = 0
        for axis in range(n_axes):
            step = min(int((columns[row, axis] - lower[axis]) / width[axis] * top), top)
            for shift in range(0, bits, 8):
                key |= spread[(step >> shift) & 255] << (shift * n_axes + axis)
        keys[row] = key


@kernel
def boundary_levels(keys: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Give how deep in the curve's binary tree the boundary after each sorted row lies."""
    levels = np.empty(max(len(keys) - 1, 0), np.int8)
    for row in range(len(levels)):
        differing, level = keys[row] ^ keys[row + 1], _KEY_BITS + 1
        if differing == 0:
            level = SAME_ROW
            for column in range(columns.shape[1]):
                a, b = columns[row, column], columns[row + 1, column]
                if a != b and (a == a or b == b):
                    level = _KEY_BITS + 1
        for shift in (32, 16, 8, 4, 2, 1, 1):
            if differing >> (shift - 1) > 0:
                differing, level = differing >> shift, level - shift
        levels[row] = level
    return levels


@kernel
def prune(levels: np.ndarray, y: np.ndarray, weight: np.ndarray, penalty: float) -> np.ndarray:
    """Flag the rows that start a leaf of the curve's binary tree, pruned to the least error plus `penalty` a leaf."""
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


@kernel
def group_evenly(position: np.ndarray, size: int) -> np.ndarray:
    """Number compact groups of about `size` points, by halving along the widest axis."""
    rows, groups = np.empty(len(position), np.int64), np.empty(len(position), np.int64)
    for row in range(len(rows)):
        rows[row] = row
    waiting = np.zeros((64, 2), np.int64)
    waiting[0, 1] = len(position)
    top, n_groups = 0, 0
    while top >= 0:
        start, stop = waiting[top, 0], waiting[top, 1]
        parts = int((stop - start) / size + 0.5)
        if parts <= 1:
            for place in range(start, stop):
                groups[rows[place]] = n_groups
            top, n_groups = top - 1, n_groups + 1
            continue
        widest, longest = 0, 0.0
        for axis in range(position.shape[1]):
            lower, upper = np.inf, -np.inf
            for place in range(start, stop):
                lower, upper = (
                    min(lower, position[rows[place], axis]),
                    max(upper, position[rows[place], axis]),
                )
            if upper - lower > longest:
                widest, longest = axis, upper - lower
        before, keys = rows[start:stop].copy(), np.empty(stop - start)
        for place, row in enumerate(before):
            keys[place] = position[row, widest]
        for place, source in enumerate(np.argsort(keys)):
            rows[start + place] = before[source]
        middle = start + (stop - start) * (parts // 2) // parts
        waiting[top, 0], waiting[top + 1, 0], waiting[top + 1, 1] = middle, start, middle
        top += 1
    return groups
