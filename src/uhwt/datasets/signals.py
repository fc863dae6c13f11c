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

    Examples
    --------
    >>> from uhwt.datasets import sample_sphere
    >>> points = sample_sphere(3, random_state=0)
    >>> points.shape
    (3, 3)
    >>> (points**2).sum(axis=1)
    array([1., 1., 1.])
    """
    if n < 0:
        raise ValueError(f"n must be 0 or more; got {n}.")
    points = np.random.default_rng(random_state).standard_normal((n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def f1(points: ArrayLike) -> NDArray[np.float64]:
    """Evaluate ripples on a slope: ``2 tanh(x) + cos(10 y) + 2 z``.

    Parameters
    ----------
    points : array-like of shape (n, 3)
        Unit vectors (x, y, z).

    Returns
    -------
    ndarray of shape (n,)
        The signal, with no noise.

    Examples
    --------
    >>> from uhwt.datasets import f1
    >>> f1([[0, 0, 1], [0, 0, -1]]).round(2)
    array([ 3., -1.])
    """
    x, y, z = _components(points)
    return 2 * np.tanh(x) + np.cos(10 * y) + 2 * z


def f2(points: ArrayLike) -> NDArray[np.float64]:
    """Evaluate ridges along three great circles.

    Each is ``exp(-16 u**2) + 1.5 exp(-16 u**2 / 9)``, where u is z, y, or ``x cos(35°) + (z - y) sin(35°)``.

    Parameters
    ----------
    points : array-like of shape (n, 3)
        Unit vectors (x, y, z).

    Returns
    -------
    ndarray of shape (n,)
        The signal, with no noise.

    Examples
    --------
    >>> from uhwt.datasets import f2
    >>> f2([[0, 0, 1], [1, 0, 0]]).round(2)
    array([3.59, 5.46])
    """
    x, y, z = _components(points)
    tilt = np.radians(35)
    squared_offsets = np.stack([z, y, x * np.cos(tilt) + (z - y) * np.sin(tilt)]) ** 2
    return (np.exp(-16 * squared_offsets) + 1.5 * np.exp(-16 * squared_offsets / 9)).sum(axis=0)


def f3(points: ArrayLike) -> NDArray[np.float64]:
    """Evaluate the signal of Wyrwal et al., which has singular points on two axes.

    It is ``-sqrt(15 / (8 pi)) |sin(a)| cos(a) z - sqrt(3 / (8 pi)) |sin(b)| y``, where ``a = atan2(y, x)`` and
    ``b = atan2(-z, x)``.

    Parameters
    ----------
    points : array-like of shape (n, 3)
        Unit vectors (x, y, z).

    Returns
    -------
    ndarray of shape (n,)
        The signal, with no noise.

    Examples
    --------
    >>> from uhwt.datasets import f3
    >>> f3([[0, 0.6, 0.8], [0, -0.6, 0.8]]).round(2)
    array([-0.21,  0.21])
    """
    x, y, z = _components(points)
    about_z, about_y = np.arctan2(y, x), np.arctan2(-z, x)
    return (
        -np.sqrt(15 / (8 * np.pi)) * np.abs(np.sin(about_z)) * np.cos(about_z) * z
        - np.sqrt(3 / (8 * np.pi)) * np.abs(np.sin(about_y)) * y
    )


def f4(points: ArrayLike) -> NDArray[np.float64]:
    """Evaluate a signal with jumps: a raised cap and a winding trench on a slope.

    It is z, plus 2 where ``0.6 x + 0.8 z > 0.6``, minus 1.5 where ``|y + 0.25 sin(4 x)| < 0.25``.

    Parameters
    ----------
    points : array-like of shape (n, 3)
        Unit vectors (x, y, z).

    Returns
    -------
    ndarray of shape (n,)
        The signal, with no noise.

    Examples
    --------
    >>> from uhwt.datasets import f4
    >>> f4([[0, 0.6, 0.8], [0, 0, -1]]).round(2)
    array([ 2.8, -2.5])
    """
    x, y, z = _components(points)
    in_cap = 0.6 * x + 0.8 * z > 0.6
    in_trench = np.abs(y + 0.25 * np.sin(4 * x)) < 0.25
    return z + 2.0 * in_cap - 1.5 * in_trench


def _components(points: ArrayLike) -> NDArray[np.float64]:
    vectors = np.asarray(points, dtype=np.float64)
    if vectors.ndim != 2 or vectors.shape[1] != 3:
        raise ValueError(f"points must be unit vectors of shape (n, 3); got shape {vectors.shape}.")
    return vectors.T
