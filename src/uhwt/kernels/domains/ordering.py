"""Ordering points along Morton's Z-order curve, and grouping neighbours with a k-d tree.

A point's key interleaves the bits of its coordinates. So points whose keys share their first bits share a box of a
binary tree, and the first bit in which two keys differ is the level at which that tree parts them.
"""

import numpy as np

from uhwt.kernels.compiling import kernel, lean, lean_kernel

# These two set the order in which a saved Gaussian process takes its sites. Fixed by the model format.
_KEY_BITS = 63  # of a non-negative int64
_MOST_AXIS_BITS = 48  # whole bytes, within the 53 bits of a float64
SAME_ROW = 127  # the level of a boundary between equal rows: the largest int8
_SHORT_RUN = 15  # Insertion sorts fewer keys faster than quicksort does.


@kernel
def write_curve_keys(columns: np.ndarray, lower: np.ndarray, width: np.ndarray, keys: np.ndarray) -> None:
    """Interleave the bits of the leading columns, which gives each point's key."""
    n_axes = min(len(lower), _KEY_BITS)
    bits = min(_KEY_BITS // n_axes, _MOST_AXIS_BITS)
    # Each byte, with its bits moved n_axes apart.
    spread = np.empty(256, np.int64)
    for byte in range(256):
        spread[byte] = 0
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


def group_evenly(position: np.ndarray, size: int) -> np.ndarray:
    """Number compact groups of about `size` points, by halving along the widest axis."""
    groups, stacks = np.empty(len(position), np.int64), np.empty((3, _KEY_BITS), np.int64)
    _halve(position, size, np.arange(len(position)), np.empty(len(position)), stacks, groups)
    return groups


@lean_kernel
def _halve(
    position: np.ndarray,
    size: int,
    rows: np.ndarray,
    keys: np.ndarray,
    stacks: np.ndarray,
    groups: np.ndarray,
) -> None:
    ends, top, start, n_groups = stacks[2], 0, np.int64(0), 0  # the ends of the cells that wait, nearest last
    ends[0] = len(position)
    while top >= 0:
        stop = ends[top]
        parts = np.int64((stop - start) / size + 0.5)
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
        _sort(keys, rows, start, stop - 1, stacks)
        top += 1
        ends[top] = start + (stop - start) * (parts // 2) // parts


@lean
def _sort(keys: np.ndarray, rows: np.ndarray, low: int, high: int, waiting: np.ndarray) -> None:
    """Sort both arrays by `keys` from `low` to `high` inclusive, by quicksort on the median of three.

    It leaves ties as numba's ``argsort`` does, which takes four times as long to compile.
    """
    waiting[0, 0], waiting[1, 0], count = low, high, 1
    while count > 0:
        low, high, count = waiting[0, count - 1], waiting[1, count - 1], count - 1
        while high - low >= _SHORT_RUN:
            middle = (low + high) >> 1
            for a, b in ((low, middle), (middle, high), (low, middle)):
                if keys[b] < keys[a]:
                    _swap(keys, rows, a, b)
            _swap(keys, rows, middle, high)
            pivot, up, down = keys[high], low, high - 1
            while True:
                while keys[up] < pivot:
                    up += 1
                while down >= low and pivot < keys[down]:
                    down -= 1
                if up >= down:
                    break
                _swap(keys, rows, up, down)
                up, down = up + 1, down - 1
            _swap(keys, rows, up, high)
            # The longer side waits, which bounds the stack.
            if high - up > up - low:
                waiting[0, count], waiting[1, count], high = up + 1, high, up - 1
            else:
                waiting[0, count], waiting[1, count], low = low, up - 1, up + 1
            count += 1
        for place in range(low + 1, high + 1):
            key, row = keys[place], rows[place]
            while place > low and key < keys[place - 1]:
                keys[place], rows[place], place = keys[place - 1], rows[place - 1], place - 1
            keys[place], rows[place] = key, row


@lean
def _swap(keys: np.ndarray, rows: np.ndarray, a: int, b: int) -> None:
    keys[a], keys[b], rows[a], rows[b] = keys[b], keys[a], rows[b], rows[a]
