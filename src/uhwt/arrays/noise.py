"""The level of white noise in an array, and the gross outliers that would swamp its estimate.

Two known estimates are made: the median size of the finest Haar coefficients, and the small eigenvalues of the
covariance of patches, which hold noise alone. Signal can only inflate either, so the least is taken.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from uhwt.arrays.trees import Shape, tile_shape

_MAX_PATCHES = 40_000  # gives the sd to within 1%
# Estimating the patches' covariance takes this many patches for each cell in one.
_PATCHES_PER_CELL = 30
# An estimate along one axis needs this many pairs. With fewer, the least of several estimates would be too low.
_FEWEST_PAIRS = 40
# A coefficient over this many times the median size is not noise. That is four sds of normal noise.
_OUTLYING = 6
# No measurement lies this many median absolute deviations out, and the square of one would swamp the running sums.
_WILD = 1e5


def estimate_noise(values: np.ndarray) -> float:
    """Estimate the noise's sd. Slopes, jumps and texture each inflate some estimates, so take the least."""
    estimates = []
    for n_cells in (64, 16, 4):
        patches = _patches(values, tile_shape(values.shape, n_cells))
        if len(patches) >= _PATCHES_PER_CELL * n_cells:
            estimates += [_by_eigenvalues(patches), _by_median(_differences(patches, *_long_axes(patches)))]
            break
    else:
        patches = values[None]
    pairs = [_differences(patches, axis) for axis in _long_axes(patches)]
    estimates += [_by_median(pair) for pair in pairs if pair.size >= _FEWEST_PAIRS]
    # If there are too few neighbours for any estimate, use the differences between successive observed values.
    return min(estimates or [_by_median(np.diff(values[~np.isnan(values)]) / np.sqrt(2))])


def without_wild(values: np.ndarray) -> np.ndarray:
    """Make gaps of values so far out, such as an undeclared 1e20, that sums would round the others away."""
    observed = values[~np.isnan(values)]
    varying = observed[1:][observed[1:] != observed[:-1]]  # a fill value may be the majority, but in runs
    if len(varying) == 0:
        return values
    centre = np.quantile(varying, 0.5, method="lower")
    spread = np.quantile(np.abs(varying - centre), 0.5, method="lower")
    return np.where(np.abs(values - centre) > _WILD * spread, np.nan, values) if spread else values


def _patches(values: np.ndarray, shape: Shape) -> np.ndarray:
    """Return patches from all over the array, without gaps. Constant ones are padding, and tell nothing."""
    windows = sliding_window_view(values, shape)
    places = windows.shape[: values.ndim]
    count = int(np.prod(places))
    chosen = np.random.default_rng(0).choice(count, min(count, _MAX_PATCHES), replace=False)
    patches = windows[np.unravel_index(np.sort(chosen), places)]
    return patches[np.ptp(patches.reshape(len(patches), -1), axis=1) > 0]


def _long_axes(patches: np.ndarray) -> list[int]:
    return [axis for axis in range(1, patches.ndim) if patches.shape[axis] > 1]


def _differences(patches: np.ndarray, *axes: int) -> np.ndarray:
    """Return the finest Haar coefficients across all these axes, where no gap spoils them."""
    for axis in axes:
        firsts = np.arange(0, patches.shape[axis] - 1, 2)
        patches = (patches.take(firsts, axis) - patches.take(firsts + 1, axis)) / np.sqrt(2)
    return patches[~np.isnan(patches)]


def _by_median(coefficients: np.ndarray) -> float:
    """Return the sd, trimmed at a multiple of the median size. The median alone is too coarse on integer data."""
    if coefficients.size == 0:
        return 0.0
    sizes = np.abs(coefficients)
    return float(np.sqrt(np.mean(sizes**2, where=sizes <= _OUTLYING * np.median(sizes))))


def _by_eigenvalues(patches: np.ndarray) -> float:
    """Estimate the sd by PCA: drop the largest eigenvalues, the signal's, until the mean is no more than the median."""
    variances = np.linalg.eigvalsh(np.cov(patches.reshape(len(patches), -1), rowvar=False))
    while len(variances) > 1 and variances.mean() > np.median(variances):
        variances = variances[:-1]
    return float(np.sqrt(max(variances.mean(), 0.0)))
