"""The smooth learner on a grid: kriging on small overlapping blocks.

On a block, a stationary field has nearly independent cosine coefficients, so kriging shrinks each on its own.
"""

from functools import partial
from itertools import product

import numpy as np
from scipy.fft import dctn, idctn

from uhwt.grids.frames import Shape, spread_sizes, tile_shape
from uhwt.kernels.threads import run_each

THRESHOLD = 2.6  # in noise sds
DAMPING = 0.6  # under the noise's variance, because the guide is itself shrunk
N_FRAMES = 40
BLOCK_CELLS = {1: (8, 512), 2: (14, 1200), 3: (40, 4096), 4: (81, 4096)}
POWER = 2
_CELLS_AT_ONCE = 2**15


def smooth(
    data: np.ndarray, guide: np.ndarray | None, rng: np.random.Generator, n_jobs: int | None
) -> np.ndarray:
    """Smooth an array with no gaps, whose noise has sd 1.

    A `guide` is an earlier estimate, which tells each coefficient's variance. Without one, the large ones are kept.
    """
    sizes, start = BLOCK_CELLS[data.ndim], rng.random()
    blocks = [tile_shape(data.shape, spread_sizes(*sizes, start, step)) for step in range(N_FRAMES)]
    margins = [(side - 1, side - 1) for side in np.max(blocks, axis=0)]
    sources = [np.pad(array, margins, "symmetric") for array in (data, guide) if array is not None]
    total, weight = np.zeros((2, *sources[0].shape))
    for block in blocks:
        starts = [margin - rng.integers(side) for (margin, _), side in zip(margins, block, strict=True)]
        stops = [margin + length for (margin, _), length in zip(margins, data.shape, strict=True)]
        run_each(partial(_add_blocks, total, weight, sources, block), _pieces(starts, stops, block), n_jobs)
    inside = tuple(
        slice(margin, margin + length) for (margin, _), length in zip(margins, data.shape, strict=True)
    )
    return total[inside] / weight[inside]


def _pieces(starts: list[int], stops: list[int], block: Shape) -> list[tuple[slice, ...]]:
    """Cover a range with whole blocks, in pieces small enough for the processor's cache."""
    counts = tuple(-((start - stop) // side) for start, stop, side in zip(starts, stops, block, strict=True))
    at_once = tile_shape(counts, _CELLS_AT_ONCE / np.prod(block))
    spans = [
        [
            slice(start + first * side, start + min(first + step, count) * side)
            for first in range(0, count, step)
        ]
        for start, side, count, step in zip(starts, block, counts, at_once, strict=True)
    ]
    return list(product(*spans))


def _add_blocks(
    total: np.ndarray, weight: np.ndarray, sources: list[np.ndarray], block: Shape, piece: tuple[slice, ...]
) -> None:
    shape = total[piece].shape
    divided = [count for length, side in zip(shape, block, strict=True) for count in (length // side, side)]
    within = tuple(range(1, len(divided), 2))
    data, *guide = (dctn(source[piece].reshape(divided), axes=within, norm="ortho") for source in sources)
    gain = 1 - DAMPING / (guide[0] ** 2 + DAMPING) if guide else (np.abs(data) > THRESHOLD) * 1.0
    gain[(slice(None), 0) * len(block)] = 1  # a block's mean is kept
    # Trust a block by how little noise it lets through, and least at its rim.
    trust = np.mean(gain**2, axis=within, keepdims=True) ** -POWER * _window(block)
    total[piece] += (trust * idctn(gain * data, axes=within, norm="ortho")).reshape(shape)
    weight[piece] += trust.reshape(shape)


def _window(block: Shape) -> np.ndarray:
    window = np.ones(())
    for side in block:
        window = window[..., None, None] * np.sin(np.pi * np.arange(1, side + 1) / (side + 1))
    return window
