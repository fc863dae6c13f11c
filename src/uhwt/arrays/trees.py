"""One tree on a whole array, or one on each tile of a frame."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from uhwt.kernels.arrays.boxes import Boxes, BoxRules, add_leaf_values, add_trees, grow, new_boxes, push_root
from uhwt.kernels.arrays.running_sums import N_AXES, Layers, fill_table, new_table
from uhwt.threads import chunks, run_each

_LEAVES_AT_ONCE = 2**12  # a tree on a whole array is added in parts, which bounds its memory
_CELLS_AT_ONCE = 2**16  # about a millisecond, so that threads share the work evenly
Shape = tuple[int, ...]
Spacing = tuple[float, ...] | None  # the step along each axis, the least being 1; None if all are alike


@dataclass(frozen=True)
class Tiling:
    """Tiles that do not overlap. The cells of each lie at its row of `corners` plus each column of `offsets`."""

    tile: Shape
    corners: np.ndarray
    offsets: np.ndarray


def four_axes(shape: Shape) -> Shape:
    """Return the shape as the kernels want it."""
    return (1,) * (N_AXES - len(shape)) + shape


def add_tree(
    out: np.ndarray, factor: float, layers: Layers, rules: BoxRules, frame: Tiling | None, n_jobs: int | None
) -> None:
    """Add `factor` times a tree to `out`, which may hold one of the `layers`. No frame is the array in one piece."""
    shape, flat = four_axes(out.shape), out.reshape(-1)
    if frame is None:
        tile = _whole(shape)
        for leaves in _grow_whole(tile, layers, rules):
            add_leaf_values(tile, leaves, len(leaves.value), factor, flat)
        return

    def add_to_tiles(rows: slice) -> None:
        room = np.empty(frame.tile, np.int64), new_table(frame.tile), new_boxes(), new_boxes()
        add_trees(frame.corners[rows], frame.offsets, np.array(shape), room, layers, rules, factor, flat)

    n_cells = frame.offsets.shape[1]
    run_each(add_to_tiles, chunks(len(frame.corners), 1 + _CELLS_AT_ONCE // n_cells), n_jobs)


def leaf_bounds(shape: Shape, layers: Layers, rules: BoxRules) -> np.ndarray:
    """Return the starts and stops of the leaves of a tree on the whole array, of shape (leaves, 2, axes)."""
    batches = _grow_whole(_whole(four_axes(shape)), layers, rules)
    bounds = np.vstack([leaves.bounds[:, : 2 * N_AXES] for leaves in batches])
    return bounds.reshape(-1, 2, N_AXES)[:, :, N_AXES - len(shape) :]


def _whole(shape: Shape) -> np.ndarray:
    return np.arange(np.prod(shape), dtype=np.int64).reshape(shape)


def _grow_whole(tile: np.ndarray, layers: Layers, rules: BoxRules) -> Iterator[Boxes]:
    table, waiting = new_table(tile.shape), new_boxes()
    fill_table(table, tile, layers)
    n_waiting = push_root(table, tile, waiting)
    while n_waiting:
        leaves = new_boxes(_LEAVES_AT_ONCE)
        n_waiting, n_leaves = grow(table, tile, layers, rules, waiting, n_waiting, leaves)
        yield Boxes(leaves.bounds[:n_leaves], leaves.value[:n_leaves])


def tile_shape(shape: Shape, n_cells: float, spacing: Spacing = None) -> Shape:
    """Return the shape of about `n_cells` cells that is as near a cube in space as the array has room for."""
    sides, steps = list(shape), (1.0,) * (len(shape) - len(spacing or ())) + (spacing or ())
    volume = n_cells * math.prod(steps)
    # The axes that have least room or fewest cells go first, since the others must make up for their limits.
    order = sorted(range(len(shape)), key=lambda axis: (shape[axis] > 1, -steps[axis], shape[axis]))
    for done, axis in enumerate(order):
        sides[axis] = min(shape[axis], max(2, round(volume ** (1 / (len(shape) - done)) / steps[axis])))
        volume /= sides[axis] * steps[axis]
    return tuple(sides)


def spread_sizes(least: float, most: float, start: float, step: int) -> float:
    """Return a size for each `step`, such that any run of them covers the range evenly on a log scale."""
    golden = (np.sqrt(5) - 1) / 2
    return least * (most / least) ** ((start + step * golden) % 1)


def draw_tiling(shape: Shape, n_cells: float, rng: np.random.Generator, spacing: Spacing = None) -> Tiling:
    """Shift the tiles at random, and slant them along one axis so that cuts can follow oblique or moving edges."""
    tile = tile_shape(shape, n_cells, spacing)
    offsets = np.indices(tile).reshape(len(tile), -1)
    is_long = np.array(shape) > 1
    along = np.argmax(rng.random(len(tile)) + is_long)
    slopes = rng.uniform(-1, 1, len(tile)) * np.minimum(1, np.array(tile) / tile[along]) * is_long
    slopes[along] = 0
    slants = np.rint(slopes[:, None] * np.arange(tile[along])).astype(np.int64)
    slants -= slants.max(axis=1, keepdims=True)
    starts = [
        np.arange(-rng.integers(side), length - slant.min(), side)
        for side, length, slant in zip(tile, shape, slants, strict=True)
    ]
    corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, len(tile))
    return Tiling(tile, corners, np.ascontiguousarray(offsets + slants[:, offsets[along]]))
