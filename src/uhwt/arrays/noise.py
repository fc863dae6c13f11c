"""The level of white noise in an array, and the values that would drown it.

Two known estimates are made: the median size of the finest Haar coefficients, and the small eigenvalues of the
covariance of patches, which hold noise alone. Signal can only inflate either, so the least is taken.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from uhwt.arrays.trees import Shape, tile_shape

_MAX_PATCHES = 40_000  # gives the sd to within 1%
_PATCHES_PER_CELL = 30  # for a patch's covariance to be known
_FEWEST_PAIRS = 40  # the least of several estimates from fewer would be too low
_OUTLYING = 6  # medians, or four sds of normal noise
_WILD = 1e5  # typical deviations: no measurement is so far out, and its square would swamp the running sums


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
    # With so few neighbours, those in memory will have to do.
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
    """Take the sd of the coefficients that the median shows to be noise. Alone, it is coarse on integers."""
    if coefficients.size == 0:
        return 0.0
    sizes = np.abs(coefficients)
    return float(np.sqrt(np.mean(sizes**2, where=sizes <= _OUTLYING * np.median(sizes))))


def _by_eigenvalues(patches: np.ndarray) -> float:
    """Drop the signal's few large variances, until the rest lie evenly about their mean."""
    variances = np.linalg.eigvalsh(np.cov(patches.reshape(len(patches), -1), rowvar=False))
    while len(variances) > 1 and variances.mean() > np.median(variances):
        variances = variances[:-1]
    return float(np.sqrt(max(variances.mean(), 0.0)))
