"""A hold-out for a denoiser, by data fission.

With unit noise in y, and z drawn from the same distribution, the noise in y + a·z is independent of that in y − z/a.
So a fit to the first can be scored against the second. Unlike holding cells out, this credits a fit for what it rightly
keeps of each cell's own value. We do it twice, with z and −z, so that the added noise mostly cancels.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from uhwt.arrays.ensembles import NoisyArray
from uhwt.arrays.trees import tile_shape

_CELLS = 2**15  # enough to compare settings, at a cost that does not grow with the array
_FEWEST_OBSERVED = 1000  # a part with fewer is too noisy a test, and the whole array is used
_ADDED_NOISE = 0.35  # a: the copies' noise is only 6% stronger, so their best settings are nearly the array's
_BAND_WIDTH, _MOST_BANDS = 48, 16  # a band is wider than the largest tile, and several sample the whole array


class Fission:
    """Two noisier `copies` of about `n_cells` cells of an array, and what fits to them should come near."""

    def __init__(self, array: NoisyArray, n_cells: int = _CELLS) -> None:
        part = _bands(array.data.shape, n_cells)
        if np.count_nonzero(array.is_observed[part]) >= _FEWEST_OBSERVED:
            array = replace(array, data=array.data[part], is_observed=array.is_observed[part])
        noise = np.random.default_rng([array.seed, 3]).standard_normal(array.data.shape) * array.is_observed
        sd, self._is_observed = np.hypot(1, _ADDED_NOISE), array.is_observed
        self.copies = [replace(array, data=(array.data + _ADDED_NOISE * z) / sd) for z in (noise, -noise)]
        self._targets = [(array.data - z / _ADDED_NOISE) / sd for z in (noise, -noise)]

    def residuals(self, fits: Iterable[np.ndarray]) -> np.ndarray:
        """Return the held-out residuals at the observed cells, given a fit to each copy."""
        pairs = zip(self._targets, fits, strict=True)
        return np.concatenate([(target - fit)[self._is_observed] for target, fit in pairs])


def _bands(shape: tuple[int, ...], n_cells: int) -> tuple[np.ndarray, ...]:
    """Index a smaller array, made of evenly spaced bands along each axis."""
    indices = []
    for length, kept in zip(shape, tile_shape(shape, n_cells), strict=True):
        n_bands = min(max(kept // _BAND_WIDTH, 1), _MOST_BANDS)
        places = np.arange(kept)
        band = places * n_bands // kept
        indices.append(places + (length - kept) * (2 * band + 1) // (2 * n_bands))
    return np.ix_(*indices)
