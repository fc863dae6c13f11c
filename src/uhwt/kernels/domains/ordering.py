"""Ordering points along Morton's Z-order curve.

A point's key interleaves the bits of its coordinates. So points whose keys share their first bits share a box of a
binary tree, and the first bit in which two keys differ is the level at which that tree parts them.
"""

import numpy as np

from uhwt.kernels.compiling import kernel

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
