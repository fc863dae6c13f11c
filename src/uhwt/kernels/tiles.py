"""A tree on each of the slanted tiles that cover an array."""

import numpy as np

from uhwt.kernels.boxes import Boxes, Rules, grow, paint, plant
from uhwt.kernels.compiling import helper, kernel
from uhwt.kernels.running_sums import OUTSIDE, Layers, Table, add_up


@kernel
def add_trees(
    corners: np.ndarray,
    offsets: np.ndarray,
    shape: np.ndarray,
    room: tuple[np.ndarray, Table, Boxes, Boxes],
    layers: Layers,
    rules: Rules,
    factor: float,
    out: np.ndarray,
) -> None:
    """Add `factor` times a tree to each tile of `out`, which may be one of the `layers`.

    A tile's cells lie at its row of `corners` plus each column of `offsets`, in an array of this `shape`.
    """
    tile, table, waiting, leaves = room
    for corner in corners:
        if _locate(corner, offsets, shape, tile.reshape(-1)):
            add_up(table, tile, layers)
            n_waiting = plant(table, tile, waiting)
            while n_waiting > 0:
                n_waiting, n_leaves = grow(table, tile, layers, rules, waiting, n_waiting, leaves)
                paint(tile, leaves, n_leaves, factor, out)


@helper
def _locate(corner: np.ndarray, offsets: np.ndarray, shape: np.ndarray, cells: np.ndarray) -> bool:
    """Write the flat index of each cell, and say whether any is inside the array."""
    has_any = False
    for place in range(len(cells)):
        cell, is_inside = 0, True
        for axis in range(4):
            index = corner[axis] + offsets[axis, place]
            is_inside &= (index >= 0) & (index < shape[axis])
            cell = cell * shape[axis] + index
        cells[place] = cell if is_inside else OUTSIDE
        has_any |= is_inside
    return has_any
