"""The level of white noise in an array."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from uhwt.grids.frames import tile_shape

_MAX_PATCHES = 50_000
_PATCHES_PER_CELL = 30  # for a patch's covariance to be known
_MAD_TO_SD = 1 / 0.6745


def estimate_noise(values: np.ndarray) -> float:
    """Estimate the noise's sd, from patches without NaN. Texture inflates one estimate and jumps the other."""
    for n_cells in (64, 16, 4):
        patches = _patches(values, n_cells)
        if len(patches) >= _PATCHES_PER_CELL * n_cells:
            return min(_by_eigenvalues(patches), _by_differences(patches))
    # Too few for a covariance. Neighbours in memory are mostly neighbours in the array.
    return _by_differences(values[None, ~np.isnan(values)])


def _patches(values: np.ndarray, n_cells: int) -> np.ndarray:
    """Return whole patches from all over the array. Constant ones are padding or saturation, and tell nothing."""
    windows = sliding_window_view(values, tile_shape(values.shape, n_cells))
    places = windows.shape[: values.ndim]
    count = np.prod(places)
    chosen = (
        np.arange(count)
        if count <= _MAX_PATCHES
        else np.random.default_rng(0).integers(count, size=_MAX_PATCHES)
    )
    patches = windows[np.unravel_index(chosen, places)]
    return patches[np.ptp(patches.reshape(len(patches), -1), axis=1) > 0]


def _by_differences(patches: np.ndarray) -> float:
    """Take the median size of the finest Haar coefficients."""
    for axis in range(1, patches.ndim):
        if patches.shape[axis] > 1:
            step = 2 if len(patches) > 1 else 1
            patches = np.diff(patches, axis=axis).take(
                range(0, patches.shape[axis] - 1, step), axis
            ) / np.sqrt(2)
    return float(np.median(np.abs(patches))) * _MAD_TO_SD


def _by_eigenvalues(patches: np.ndarray) -> float:
    """The signal fills few directions. Drop the largest variances until the rest lie evenly about their mean."""
    variances = np.linalg.eigvalsh(np.cov(patches.reshape(len(patches), -1), rowvar=False))
    while len(variances) > 1 and variances.mean() > np.median(variances):
        variances = variances[:-1]
    return float(np.sqrt(max(variances.mean(), 0.0)))
