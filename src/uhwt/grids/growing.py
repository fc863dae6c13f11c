"""One tree on a whole array, or one on each tile of a frame."""

from collections.abc import Iterator

import numpy as np

from uhwt.grids.frames import Frame, Shape
from uhwt.kernels.boxes import Boxes, Rules, grow, new_boxes, paint, plant
from uhwt.kernels.running_sums import N_AXES, Layers, add_up, new_table
from uhwt.kernels.threads import chunks, run_each
from uhwt.kernels.tiles import add_trees

_LEAVES_AT_ONCE = 2**12
_CELLS_AT_ONCE = 2**16


def four_axes(shape: Shape) -> Shape:
    """Return the shape as the kernels want it."""
    return (1,) * (N_AXES - len(shape)) + shape


def add_tree(
    out: np.ndarray, factor: float, layers: Layers, rules: Rules, frame: Frame | None, n_jobs: int | None
) -> None:
    """Add `factor` times a tree to `out`, which may hold one of the `layers`. No frame is the array in one piece."""
    shape, flat = four_axes(out.shape), out.reshape(-1)
    if frame is None:
        tile = _whole(shape)
        for leaves in _grow_whole(tile, layers, rules):
            paint(tile, leaves, len(leaves.value), factor, flat)
        return

    def add_to_tiles(rows: slice) -> None:
        room = np.empty(frame.tile, np.int64), new_table(frame.tile), new_boxes(), new_boxes()
        add_trees(frame.corners[rows], frame.offsets, np.array(shape), room, layers, rules, factor, flat)

    n_cells = frame.offsets.shape[1]
    run_each(add_to_tiles, chunks(len(frame.corners), 1 + _CELLS_AT_ONCE // n_cells), n_jobs)


def leaf_bounds(shape: Shape, layers: Layers, rules: Rules) -> np.ndarray:
    """Return the starts and stops of the leaves of a tree on the whole array, of shape (leaves, 2, axes)."""
    batches = _grow_whole(_whole(four_axes(shape)), layers, rules)
    bounds = np.vstack([leaves.bounds[:, : 2 * N_AXES] for leaves in batches])
    return bounds.reshape(-1, 2, N_AXES)[:, :, N_AXES - len(shape) :]


def _whole(shape: Shape) -> np.ndarray:
    return np.arange(np.prod(shape), dtype=np.int64).reshape(shape)


def _grow_whole(tile: np.ndarray, layers: Layers, rules: Rules) -> Iterator[Boxes]:
    table, waiting = new_table(tile.shape), new_boxes()
    add_up(table, tile, layers)
    n_waiting = plant(table, tile, waiting)
    while n_waiting:
        leaves = new_boxes(_LEAVES_AT_ONCE)
        n_waiting, n_leaves = grow(table, tile, layers, rules, waiting, n_waiting, leaves)
        yield Boxes(leaves.bounds[:n_leaves], leaves.value[:n_leaves])
