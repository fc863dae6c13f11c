"""Growing an unbalanced Haar tree on a tile of an array, from its summed-area table.

The cuts are CART's: along an axis, with the largest gain w² = nₗ nᵣ / n · (meanₗ − meanᵣ)². But the table gives the
sums on both sides, so a box costs the sum of its side lengths, and nothing is sorted. No tree is kept, only its leaves.

The cuts and w come from a guide, which may be the data themselves. The data's contrast at a cut is multiplied by

    max(0, 1 − soft / |w|) · w² / (w² + damping).

The first factor is soft thresholding. The second is Wiener shrinkage, with the guide as the pilot estimate.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.arrays.running_sums import (
    DATA,
    GUIDE,
    N_AXES,
    OUTSIDE,
    WEIGHT,
    AreaSums,
    Layers,
    fill_table,
    write_profile,
)
from uhwt.kernels.compiling import helper, inline, kernel

_STACK_SIZE = 64  # the smaller child goes first, so at most log2(cells) boxes are on the stack
_MAX_WORK = 2**24  # slices to look at before returning, so that Ctrl-C is felt
_DEPTH = 2 * N_AXES  # the column after a box's bounds
_TIE = 1 + 1e-9  # the earlier cut wins a tie, whatever the rounding


class BoxRules(NamedTuple):
    """How a tree on a tile is grown and shrunk."""

    is_balanced: bool  # cut only at midpoints
    max_depth: int
    min_leaf: int
    stop: float  # the least coefficient that is worth a cut
    soft: float  # what is taken off each coefficient
    damping: float  # a coefficient w of the guide keeps w² / (w² + damping) of the data's


class Boxes(NamedTuple):
    """A stack of boxes that are still to be cut, or a list of leaves."""

    bounds: np.ndarray  # a box and its depth in each row
    value: np.ndarray


def new_boxes(count: int = _STACK_SIZE) -> Boxes:
    """Make room for `count` boxes; by default, for a stack."""
    return Boxes(np.zeros((count, _DEPTH + 1), np.int64), np.zeros(count))


@kernel
def push_root(table: AreaSums, tile: np.ndarray, stack: Boxes) -> int:
    """Put the whole tile on the stack, unless it has no data. Return how many boxes the stack holds."""
    if table.sums[-1, WEIGHT] == 0:
        return 0
    for axis in range(N_AXES):
        stack.bounds[0, axis], stack.bounds[0, N_AXES + axis] = 0, tile.shape[axis]
    stack.bounds[0, _DEPTH], stack.value[0] = 0, table.sums[-1, DATA] / table.sums[-1, WEIGHT]
    return 1


@kernel
def grow(
    table: AreaSums,
    tile: np.ndarray,
    layers: Layers,
    rules: BoxRules,
    stack: Boxes,
    n_stacked: int,
    leaves: Boxes,
) -> tuple[int, int]:
    """Cut boxes from the stack for a while. Return how many are left on it, and how many `leaves` were written."""
    sums, strides, profile = table
    bounds, value = stack
    top, n_leaves, work = n_stacked - 1, 0, 0
    while top >= 0 and n_leaves < len(leaves.value) and work < _MAX_WORK:
        best, best_axis, best_place, to_left, to_right = -1.0, -1, 0, 0.0, 0.0
        for axis in range(N_AXES):
            length = bounds[top, N_AXES + axis] - bounds[top, axis]
            if length > 1 and bounds[top, _DEPTH] < rules.max_depth:
                write_profile(sums, strides, bounds, top, axis, profile)
                gain, place = _best_cut(profile, length, rules)
                work += length
                if place > 0 and gain > best * _TIE:
                    best, best_axis, best_place = gain, axis, place
                    to_left, to_right = _mean_offsets(profile, length, place)
        if best < rules.stop**2 or (rules.stop == 0 and _is_flat(tile, layers, bounds[top])):
            for column in range(_DEPTH + 1):
                leaves.bounds[n_leaves, column] = bounds[top, column]
            leaves.value[n_leaves] = value[top]
            top, n_leaves = top - 1, n_leaves + 1
            continue
        kept = max(0.0, 1 - rules.soft / np.sqrt(best)) * best / (best + rules.damping) if best > 0 else 0.0
        bounds[top, _DEPTH] += 1
        for column in range(_DEPTH + 1):
            bounds[top + 1, column] = bounds[top, column]
        cut = bounds[top, best_axis] + best_place
        is_left_smaller = best_place < bounds[top, N_AXES + best_axis] - cut
        left, right = top + is_left_smaller, top + 1 - is_left_smaller
        bounds[left, N_AXES + best_axis] = bounds[right, best_axis] = cut
        value[left], value[right] = value[top] + kept * to_left, value[top] + kept * to_right
        top += 1
    return top + 1, n_leaves


@inline
def _best_cut(profile: np.ndarray, length: int, rules: BoxRules) -> tuple[float, int]:
    """Return the best gain on the guide and the number of slices left of that cut, which is 0 if there is none."""
    total, mean = profile[length, WEIGHT], profile[length, GUIDE] / profile[length, WEIGHT]
    first, last = 1, length - 1
    if rules.is_balanced:  # halve the slices from the first with data to the last
        while profile[first, WEIGHT] == 0:
            first += 1
        while profile[last, WEIGHT] == total:
            last -= 1
        first = last = (first + last + 1) // 2
    best, best_place = -1.0, 0
    for place in range(first, last + 1):
        left = profile[place, WEIGHT]
        residual_sum = profile[place, GUIDE] - mean * left
        gain = residual_sum * residual_sum * total / (left * (total - left))
        if gain > best * _TIE and min(left, total - left) >= rules.min_leaf:
            best, best_place = gain, place
    beyond = best_place  # a cut through a gap runs down its middle
    while 0 < beyond < last and profile[beyond + 1, WEIGHT] == profile[best_place, WEIGHT]:
        beyond += 1
    return best, (best_place + beyond + 1) // 2


@inline
def _mean_offsets(profile: np.ndarray, length: int, place: int) -> tuple[float, float]:
    """Return how far the data's mean on each side of a cut lies above the box's."""
    left, total = profile[place, WEIGHT], profile[length, WEIGHT]
    residual_sum = profile[place, DATA] - profile[length, DATA] * left / total
    return residual_sum / left, -residual_sum / (total - left)


@helper
def _is_flat(tile: np.ndarray, layers: Layers, box: np.ndarray) -> bool:
    # Gains cannot tell: they are rounded, and on a chessboard they are all 0.
    seen = np.nan
    for i in range(box[0], box[4]):
        for j in range(box[1], box[5]):
            for k in range(box[2], box[6]):
                for m in range(box[3], box[7]):
                    cell = tile[i, j, k, m]
                    if cell != OUTSIDE and layers.weight[cell] > 0:
                        if abs(layers.guide[cell] - seen) > 0:
                            return False
                        seen = layers.guide[cell]
    return True


@kernel
def add_leaf_values(tile: np.ndarray, leaves: Boxes, n_leaves: int, factor: float, out: np.ndarray) -> None:
    """Add `factor` times each leaf's value to its cells."""
    bounds, value = leaves
    for leaf in range(n_leaves):
        amount = factor * value[leaf]
        for i in range(bounds[leaf, 0], bounds[leaf, 4]):
            for j in range(bounds[leaf, 1], bounds[leaf, 5]):
                for k in range(bounds[leaf, 2], bounds[leaf, 6]):
                    for m in range(bounds[leaf, 3], bounds[leaf, 7]):
                        if tile[i, j, k, m] != OUTSIDE:
                            out[tile[i, j, k, m]] += amount


@kernel
def add_trees(
    corners: np.ndarray,
    offsets: np.ndarray,
    shape: np.ndarray,
    workspace: tuple[np.ndarray, AreaSums, Boxes, Boxes],
    layers: Layers,
    rules: BoxRules,
    factor: float,
    out: np.ndarray,
) -> None:
    """Add `factor` times a tree to each tile of `out`, which may be one of the `layers`.

    A tile's cells lie at its row of `corners` plus each column of `offsets`, in an array of this `shape`.
    """
    tile, table, stack, leaves = workspace
    for corner in corners:
        if _locate(corner, offsets, shape, tile.reshape(-1)):
            fill_table(table, tile, layers)
            n_stacked = push_root(table, tile, stack)
            while n_stacked > 0:
                n_stacked, n_leaves = grow(table, tile, layers, rules, stack, n_stacked, leaves)
                add_leaf_values(tile, leaves, n_leaves, factor, out)


@helper
def _locate(corner: np.ndarray, offsets: np.ndarray, shape: np.ndarray, cells: np.ndarray) -> bool:
    """Write the flat index of each cell, and say whether any is inside the array."""
    has_any = False
    for place in range(len(cells)):
        cell, is_inside = 0, True
        for axis in range(N_AXES):
            index = corner[axis] + offsets[axis, place]
            is_inside &= (index >= 0) & (index < shape[axis])
            cell = cell * shape[axis] + index
        cells[place] = cell if is_inside else OUTSIDE
        has_any |= is_inside
    return has_any
