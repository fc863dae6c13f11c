"""Denoising the channels of an array together."""

from collections.abc import Callable

import numpy as np

from uhwt.arrays.noise import estimate_noise, without_wild

Denoiser = Callable[[np.ndarray, float | None], np.ndarray]


def denoise_channels(channels: np.ndarray, noise: float | None, denoise: Denoiser) -> np.ndarray:
    """Denoise along all axes but the first. Gross outliers (see `without_wild`) come back as they are."""
    tame = np.array([without_wild(channel) for channel in channels])
    return np.where(np.isnan(tame), channels, _denoise_tame(tame, noise, denoise))


def _denoise_tame(channels: np.ndarray, noise: float | None, denoise: Denoiser) -> np.ndarray:
    alike = _sharing_gaps(channels) if len(channels) > 1 else []
    levels = np.array([estimate_noise(channels[index]) if noise is None else noise for index in alike])
    shared, levels = np.compress(levels > 0, alike), levels[levels > 0]
    fit = np.empty(channels.shape)
    if len(shared):
        fit[shared] = _by_components(channels[shared], levels, None if noise is None else 1.0, denoise)
    for index in np.setdiff1d(range(len(channels)), shared).astype(int):
        fit[index] = denoise(channels[index], noise)
    return fit


def _sharing_gaps(channels: np.ndarray) -> list[int]:
    """Return the largest set of channels that have the same gaps."""
    groups: dict[bytes, list[int]] = {}
    for index, channel in enumerate(channels):
        groups.setdefault(np.packbits(np.isnan(channel)).tobytes(), []).append(index)
    return max(groups.values(), key=len)


def _by_components(
    channels: np.ndarray, levels: np.ndarray, noise: float | None, denoise: Denoiser
) -> np.ndarray:
    """Colours vary together and their noise does not, so principal components gather the signal."""
    rows = channels.reshape(len(channels), -1)
    origins = np.nanmean(rows, axis=1, keepdims=True)
    rows = (rows - origins) / levels[:, None]
    observed = rows[:, ~np.isnan(rows[0])]
    _, axes = np.linalg.eigh(np.einsum("in,jn->ij", observed, observed))
    components = np.einsum("ij,in->jn", axes, rows).reshape(channels.shape)
    # Each component's noise is estimated anew: that of the channels may have been correlated.
    fits = np.array([denoise(component, noise) for component in components]).reshape(rows.shape)
    return (origins + levels[:, None] * np.einsum("ij,jn->in", axes, fits)).reshape(channels.shape)
