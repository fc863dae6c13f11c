"""Test signals on the sphere, and random places to sample them at.

Each signal takes an ``(n, 3)`` array of unit vectors and returns ``n`` values.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def sample_sphere(n: int, random_state: int | np.random.Generator | None = None) -> NDArray[np.float64]:
    """Draw points uniformly on the sphere.

    Parameters
    ----------
    n : int
        How many.
    random_state : int or numpy.random.Generator, optional
        A seed, for the same points each time.

    Returns
    -------
    ndarray of shape (n, 3)
        Unit vectors, as ``uhwt.Sphere(coords="xyz")`` takes them.
    """
    if n < 0:
        raise ValueError(f"n must be 0 or more; got {n}.")
    points = np.random.default_rng(random_state).standard_normal((n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def f1(points: ArrayLike) -> NDArray[np.float64]:
    """Ripples on a slope: ``2 tanh(x) + cos(10 y) + 2 z``, at unit vectors of shape (n, 3)."""
    x, y, z = _components(points)
    return 2 * np.tanh(x) + np.cos(10 * y) + 2 * z


def f2(points: ArrayLike) -> NDArray[np.float64]:
    """Ridges along three great circles, at unit vectors of shape (n, 3)."""
    x, y, z = _components(points)
    tilt = np.radians(35)
    squared_offsets = np.stack([z, y, x * np.cos(tilt) + (z - y) * np.sin(tilt)]) ** 2
    return (np.exp(-16 * squared_offsets) + 1.5 * np.exp(-16 * squared_offsets / 9)).sum(axis=0)


def f3(points: ArrayLike) -> NDArray[np.float64]:
    """The signal of Wyrwal et al., with singular points on two axes, at unit vectors of shape (n, 3)."""
    x, y, z = _components(points)
    about_z, about_y = np.arctan2(y, x), np.arctan2(-z, x)
    return (
        -np.sqrt(15 / (8 * np.pi)) * np.abs(np.sin(about_z)) * np.cos(about_z) * z
        - np.sqrt(3 / (8 * np.pi)) * np.abs(np.sin(about_y)) * y
    )


def f4(points: ArrayLike) -> NDArray[np.float64]:
    """Jumps: a raised cap and a winding trench on a slope, at unit vectors of shape (n, 3)."""
    x, y, z = _components(points)
    in_cap = 0.6 * x + 0.8 * z > 0.6
    in_trench = np.abs(y + 0.25 * np.sin(4 * x)) < 0.25
    return z + 2.0 * in_cap - 1.5 * in_trench


def _components(points: ArrayLike) -> NDArray[np.float64]:
    vectors = np.asarray(points, dtype=np.float64)
    if vectors.ndim != 2 or vectors.shape[1] != 3:
        raise ValueError(f"points must be unit vectors of shape (n, 3); got shape {vectors.shape}.")
    return vectors.T
