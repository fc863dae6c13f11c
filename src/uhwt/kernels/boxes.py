"""Growing a greedy tree on a tile, from its running sums."""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import helper, inline, kernel
from uhwt.kernels.running_sums import DATA, GUIDE, N_AXES, OUTSIDE, WEIGHT, Layers, Table, write_profile

_MAX_WAITING = 64  # the smaller child goes first, so at most log2(cells) boxes wait
_MAX_WORK = 2**24  # slices to look at before returning, so that Ctrl-C is felt
_DEPTH = 2 * N_AXES
_TIE = 1 + 1e-9  # the earlier cut wins a tie, whatever the rounding


class Rules(NamedTuple):
    is_balanced: bool
    max_depth: int
    min_leaf: int
    stop: float  # the least coefficient that is worth a cut
    soft: float  # what is taken off each coefficient
    damping: float  # a coefficient w of the guide keeps w² / (w² + damping) of the data's


class Boxes(NamedTuple):
    bounds: np.ndarray  # a box and its depth in each row
    value: np.ndarray


def new_boxes(count: int = _MAX_WAITING) -> Boxes:
    return Boxes(np.zeros((count, _DEPTH + 1), np.int64), np.zeros(count))


@kernel
def plant(table: Table, tile: np.ndarray, waiting: Boxes) -> int:
    """Make the whole tile wait to be cut, unless it has no data. Return how many boxes wait."""
    if table.sums[-1, WEIGHT] == 0:
        return 0
    for axis in range(N_AXES):
        waiting.bounds[0, axis], waiting.bounds[0, N_AXES + axis] = 0, tile.shape[axis]
    waiting.bounds[0, _DEPTH], waiting.value[0] = 0, table.sums[-1, DATA] / table.sums[-1, WEIGHT]
    return 1


@kernel
def grow(
    table: Table,
    tile: np.ndarray,
    layers: Layers,
    rules: Rules,
    waiting: Boxes,
    n_waiting: int,
    leaves: Boxes,
) -> tuple[int, int]:
    """Cut waiting boxes for a while. Return how many still wait, and how many `leaves` were written."""
    sums, strides, profile = table
    bounds, value = waiting
    top, n_leaves, work = n_waiting - 1, 0, 0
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
                    to_left, to_right = _steps(profile, length, place)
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
def _best_cut(profile: np.ndarray, length: int, rules: Rules) -> tuple[float, int]:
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
        excess = profile[place, GUIDE] - mean * left
        gain = excess * excess * total / (left * (total - left))
        if gain > best * _TIE and min(left, total - left) >= rules.min_leaf:
            best, best_place = gain, place
    beyond = best_place  # a cut through a gap runs down its middle
    while 0 < beyond < last and profile[beyond + 1, WEIGHT] == profile[best_place, WEIGHT]:
        beyond += 1
    return best, (best_place + beyond + 1) // 2


@inline
def _steps(profile: np.ndarray, length: int, place: int) -> tuple[float, float]:
    """Return how far the data's mean on each side of a cut lies above the box's."""
    left, total = profile[place, WEIGHT], profile[length, WEIGHT]
    excess = profile[place, DATA] - profile[length, DATA] * left / total
    return excess / left, -excess / (total - left)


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
def paint(tile: np.ndarray, leaves: Boxes, n_leaves: int, factor: float, out: np.ndarray) -> None:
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
