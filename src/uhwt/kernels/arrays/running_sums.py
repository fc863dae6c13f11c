"""Summed-area tables (integral images), from which the sum over any box follows by its corners.

With S(i, j) the sum over all cells before i and j, the box [a, b) × [c, d) sums to

    S(b, d) − S(a, d) − S(b, c) + S(a, c),

and likewise by inclusion and exclusion on more axes. Our table covers one tile, and holds three sums at once.

A tile has four axes, of which some may have length 1. It holds the flat index of each of its cells in the array, or
OUTSIDE. A box is four starts, then four stops.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import inline, kernel

N_AXES = 4  # the loops are written out for so many, so that one compilation serves every array
OUTSIDE = -1
WEIGHT, GUIDE, DATA = range(3)


class Layers(NamedTuple):
    """Flat arrays. The guide chooses the cuts and the data give the values; mostly they are the same."""

    weight: np.ndarray  # uint8: 0 in a gap
    guide: np.ndarray
    data: np.ndarray


class AreaSums(NamedTuple):
    """The summed-area table of a tile."""

    sums: np.ndarray  # (corners, layers): the weighted sums over all cells before each corner
    strides: np.ndarray  # 0 for an axis of length 1
    profile: np.ndarray  # room for the running sums of one box along one axis


def new_table(shape: tuple[int, ...]) -> AreaSums:
    """Make room for the sums of a tile. Each axis that can be cut starts with a zero."""
    is_long = np.array(shape) > 1
    corners = np.array(shape) + is_long
    strides = np.append(np.cumprod(corners[:0:-1])[::-1], 1) * is_long
    return AreaSums(np.zeros((corners.prod(), 3)), strides, np.zeros((max(shape) + 1, 3)))


@kernel
def fill_table(table: AreaSums, tile: np.ndarray, layers: Layers) -> None:
    """Fill the table: sum along the last axis, then accumulate along each of the others."""
    sums, strides, _ = table
    weight, guide, data = layers
    for i in range(tile.shape[0]):
        for j in range(tile.shape[1]):
            for k in range(tile.shape[2]):
                corner = (i + 1) * strides[0] + (j + 1) * strides[1] + (k + 1) * strides[2]
                count = guide_sum = data_sum = 0.0
                for cell in tile[i, j, k]:
                    if cell != OUTSIDE:
                        count += weight[cell]
                        guide_sum += weight[cell] * guide[cell]
                        data_sum += weight[cell] * data[cell]
                    corner += strides[3]
                    sums[corner, WEIGHT], sums[corner, GUIDE], sums[corner, DATA] = count, guide_sum, data_sum
    flat = sums.reshape(-1)
    for axis in range(N_AXES - 1):
        step = 3 * strides[axis]
        if step > 0:
            for start in range(0, len(flat), step * (tile.shape[axis] + 1)):
                for place in range(tile.shape[axis]):
                    before, after = flat[start + place * step :], flat[start + (place + 1) * step :]
                    for index in range(step):
                        after[index] += before[index]


@inline
def write_profile(
    sums: np.ndarray, strides: np.ndarray, boxes: np.ndarray, row: int, axis: int, profile: np.ndarray
) -> None:
    """Write the sums over the first 0, 1, 2, ... slices of a box across `axis`."""
    length, step = boxes[row, N_AXES + axis] - boxes[row, axis], strides[axis]
    for place in range(length + 1):
        profile[place, WEIGHT] = profile[place, GUIDE] = profile[place, DATA] = 0.0
    others = 0  # as bits; a box that starts at 0 has nothing to take away there
    for other in range(N_AXES):
        others |= (other != axis and boxes[row, other] > 0) << other
    # Each subset of those axes is a corner: at the box's start on them, and at its stop on the rest.
    starts = others
    while starts >= 0:
        first, sign = boxes[row, axis] * step, 1.0
        for other in range(N_AXES):
            if starts >> other & 1:
                first, sign = first + boxes[row, other] * strides[other], -sign
            elif other != axis:
                first += boxes[row, N_AXES + other] * strides[other]
        for place in range(1, length + 1):
            for layer in range(3):
                corner = np.uint64(first + place * step)  # unsigned, which spares the test for wrapping
                profile[place, layer] += sign * (sums[corner, layer] - sums[first, layer])
        starts = (starts - 1) & others if starts else -1
