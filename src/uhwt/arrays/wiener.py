"""The smooth learner on a full array: Wiener shrinkage of cosine coefficients on small overlapping blocks.

On a block, a stationary field has nearly independent cosine coefficients, so kriging shrinks each on its own. A first
pass keeps those above a threshold. A second, with g the coefficient of that first fit, multiplies each by

    g² / (g² + damping).

This is sliding-window DCT denoising, as in the two stages of BM3D without its block matching. Ours averages over random
block sizes and shifts, and not over every shift of one size, and its guide includes the trees' fit.
"""

from functools import cache, partial, reduce
from itertools import product

import numpy as np
from scipy.fft import dct

from uhwt.arrays.trees import Shape, Spacing, spread_sizes, tile_shape
from uhwt.threads import run_each

_THRESHOLD = 2.8  # in noise sds: pure noise passes one time in 200
_DAMPING = 0.5  # under the noise's variance, because the guide is itself shrunk
_N_FRAMES = 36  # of block sizes and shifts; each costs the same, and gains less than the last
# The least and most cells of a block, by the number of axes: small ones for edges, and large ones for texture.
_BLOCK_CELLS = {1: (8, 256), 2: (14, 1200), 3: (40, 3000), 4: (81, 3000)}
_CELLS_AT_ONCE = 2**15  # 256 kB, which stays in the processor's cache


def smooth(
    data: np.ndarray,
    guide: np.ndarray,
    is_guided: bool,
    rng: np.random.Generator,
    n_jobs: int | None,
    spacing: Spacing = None,
) -> np.ndarray:
    """Smooth an array whose noise has sd 1. `guide` is an earlier fit, which stands in where `data` is NaN.

    If `is_guided`, it also tells each coefficient's variance. Otherwise the large coefficients are kept.
    """
    sizes, start = _BLOCK_CELLS[data.ndim], rng.random()
    blocks = [tile_shape(data.shape, spread_sizes(*sizes, start, step), spacing) for step in range(_N_FRAMES)]
    margins = np.max(blocks, axis=0) - 1
    inside = tuple(map(slice, margins, margins + data.shape))
    # The margins mirror the guide. Mirrored noise would pass for signal.
    guide = np.pad(guide, margins[:, None], "symmetric")
    padded, total, weight = guide.copy(), np.zeros(guide.shape), np.zeros(guide.shape)
    np.copyto(padded[inside], data, where=~np.isnan(data))
    sources = [padded, guide] if is_guided else [padded]
    for block in blocks:
        pieces = _pieces(margins - rng.integers(block), margins + data.shape, block)
        run_each(partial(_add_blocks, total, weight, sources, block), pieces, n_jobs)
    return total[inside] / weight[inside]


def _pieces(starts: np.ndarray, stops: np.ndarray, block: Shape) -> list[tuple[slice, ...]]:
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
    bases = [_basis(side) for side in block]
    data, *guide = (
        _transform(_blocks(source[piece], block).reshape(*block, -1), bases) for source in sources
    )
    gain = 1 - _DAMPING / (guide[0] ** 2 + _DAMPING) if guide else (np.abs(data) > _THRESHOLD) * 1.0
    gain[(0,) * len(block)] = 1  # a block's mean is kept
    # Trust a block by how little noise it lets through, and least at its rim.
    trust = np.mean(gain.reshape(-1, gain.shape[-1]) ** 2, axis=0) ** -2 * _window(block)
    fit = _transform(gain * data, [basis.T for basis in bases])
    for target, amount in ((total, trust * fit), (weight, trust)):
        blocks = _blocks(target[piece], block)
        blocks += amount.reshape(blocks.shape)


def _blocks(array: np.ndarray, block: Shape) -> np.ndarray:
    """View an array by the place within a block, and then by the block."""
    divided = [
        count for length, side in zip(array.shape, block, strict=True) for count in (length // side, side)
    ]
    return array.reshape(divided).transpose(*range(1, len(divided), 2), *range(0, len(divided), 2))


def _transform(blocks: np.ndarray, bases: list[np.ndarray]) -> np.ndarray:
    # At these sizes a matrix product is several times quicker than a fast transform.
    for axis, basis in enumerate(bases):
        blocks = np.matmul(basis, blocks.swapaxes(axis, -2)).swapaxes(axis, -2)
    return np.ascontiguousarray(blocks)


@cache
def _basis(side: int) -> np.ndarray:
    return dct(np.eye(side), axis=0, norm="ortho")


def _window(block: Shape) -> np.ndarray:
    arches = [np.sin(np.pi * np.arange(1, side + 1) / (side + 1)) for side in block]
    return reduce(np.multiply.outer, arches)[..., None]
