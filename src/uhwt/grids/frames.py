"""Random frames: ways to cover an array with equal tiles."""

from dataclasses import dataclass

import numpy as np

Shape = tuple[int, ...]


def tile_shape(shape: Shape, n_cells: float) -> Shape:
    """Return the shape of about `n_cells` cells that is as near a cube as an array of this shape has room for."""
    sides = list(shape)
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        sides[axis] = min(shape[axis], max(2, round(n_cells ** (1 / (len(shape) - done)))))
        n_cells /= sides[axis]
    return tuple(sides)


def spread_sizes(least: float, most: float, start: float, step: int) -> float:
    """Return a size for each `step`, such that any run of them covers the range evenly on a log scale."""
    golden = (np.sqrt(5) - 1) / 2
    return least * (most / least) ** ((start + step * golden) % 1)


@dataclass(frozen=True)
class Frame:
    """Tiles that do not overlap. The cells of each lie at its row of `corners` plus each column of `offsets`."""

    tile: Shape
    corners: np.ndarray
    offsets: np.ndarray


def draw_frame(shape: Shape, n_cells: float, rng: np.random.Generator) -> Frame:
    """Shift the tiles at random, and slant them along one axis so that cuts can follow oblique or moving edges."""
    tile = tile_shape(shape, n_cells)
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
    return Frame(tile, corners, np.ascontiguousarray(offsets + slants[:, offsets[along]]))
