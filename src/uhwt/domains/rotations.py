"""Rotations to the principal axes of weighted points. Each row of a rotation is one of the axes.

`principal_axes` is principal component analysis of the coordinates. `spherical_principal_axes` is the same in the
tangent plane at the Fréchet mean μ (principal geodesic analysis), where a point x at the angle θ from μ lies at

    log_μ(x) = θ · (x − μ cos θ) / sin θ.
"""

import numpy as np

# The mean only orients a frame, so it need not be exact.
_MAX_STEPS, _SMALLEST_STEP = 100, 1e-6
# The direction of a vector shorter than this is only rounding error.
_TINY = 1e-12


def principal_axes(position: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return a proper rotation whose rows are the directions of falling variance."""
    centred = position - np.average(position, axis=0, weights=weight)
    axes = np.linalg.eigh(np.einsum("n,ni,nj->ij", weight, centred, centred))[1].T[::-1]
    # The signs of eigenvectors depend on the linear algebra library.
    axes = axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]
    axes[-1] *= np.sign(np.linalg.det(axes))
    return axes


def spherical_principal_axes(position: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the two principal directions in the tangent plane at the Fréchet mean, and then that mean."""
    position, weight = position[weight > 0], weight[weight > 0]
    mean = frechet_mean(position, weight)
    tangents = _log_map(mean, position)
    # Taking away more than the whole variance along the mean makes it the last axis, whatever the data.
    scatter = np.einsum("n,ni,nj->ij", weight / weight.sum(), tangents, tangents) - np.outer(mean, mean)
    first = np.linalg.eigh(scatter)[1][:, -1]
    return np.array([first, np.cross(mean, first), mean])


def frechet_mean(position: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Descend to a unit vector with the least sum of squared geodesic distances."""
    mean = np.average(position, axis=0, weights=weight)
    mean = mean / np.linalg.norm(mean) if np.linalg.norm(mean) > _TINY else position[0]
    for _ in range(_MAX_STEPS):
        step = np.average(_log_map(mean, position), axis=0, weights=weight)
        angle = np.linalg.norm(step)
        if angle < _SMALLEST_STEP:
            break
        mean = np.cos(angle) * mean + np.sin(angle) * step / angle
        mean /= np.linalg.norm(mean)  # rounding would otherwise grow with every step
    return mean


def _log_map(origin: np.ndarray, position: np.ndarray) -> np.ndarray:
    heights = position @ origin
    tangents = position - np.outer(heights, origin)
    lengths = np.linalg.norm(tangents, axis=1)
    return tangents * (np.arctan2(lengths, heights) / np.maximum(lengths, _TINY))[:, None]
