"""Ordering points along Morton's Z-order curve, and grouping neighbours with a k-d tree.

A point's key interleaves the bits of its coordinates. So points whose keys share their first bits share a box of a
binary tree, and the first bit in which two keys differ is the level at which that tree parts them.
"""

import numpy as np

from uhwt.kernels.compiling import kernel

# These two set the order in which a saved Gaussian process takes its sites. Fixed by the model format.
_KEY_BITS = 63  # of a non-negative int64
_MOST_AXIS_BITS = 48  # whole bytes, within the 53 bits of a float64
SAME_ROW = 127  # the level of a boundary between equal rows: the largest int8


@kernel
def write_curve_keys(columns: np.ndarray, lower: np.ndarray, width: np.ndarray, keys: np.ndarray) -> None:
    """Interleave the bits of the leading columns, which gives each point's key."""
    n_axes = min(len(lower), _KEY_BITS)
    bits = min(_KEY_BITS // n_axes, _MOST_AXIS_BITS)
    # Each byte, with its bits moved n_axes apart.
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
        # Take off the bit length of `differing`, by a binary search.
        for shift in (32, 16, 8, 4, 2, 1, 1):
            if differing >> (shift - 1) > 0:
                differing, level = differing >> shift, level - shift
        levels[row] = level
    return levels


@kernel
def group_evenly(position: np.ndarray, size: int) -> np.ndarray:
    """Number compact groups of about `size` points, by halving along the widest axis."""
    rows, groups = np.arange(len(position)), np.empty(len(position), np.int64)
    # The ends of the cells that wait, nearest last. A list would be slow to compile.
    ends, keys, top, start, n_groups = np.empty(_KEY_BITS, np.int64), np.empty(len(position)), 0, 0, 0
    ends[0] = len(position)
    while top >= 0:
        stop = ends[top]
        parts = int((stop - start) / size + 0.5)
        if parts <= 1:
            for place in range(start, stop):
                groups[rows[place]] = n_groups
            n_groups, start, top = n_groups + 1, stop, top - 1
            continue
        widest, longest = 0, 0.0
        for axis in range(position.shape[1]):
            lower, upper = np.inf, -np.inf
            for place in range(start, stop):
                lower = min(lower, position[rows[place], axis])
                upper = max(upper, position[rows[place], axis])
            if upper - lower > longest:
                widest, longest = axis, upper - lower
        for place in range(start, stop):
            keys[place] = position[rows[place], widest]
        order = np.argsort(keys[start:stop])
        for place in range(stop - start):
            order[place] = rows[start + order[place]]
        for place in range(stop - start):
            rows[start + place] = order[place]
        top += 1
        ends[top] = start + (stop - start) * (parts // 2) // parts
    return groups
