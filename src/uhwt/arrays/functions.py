"""Denoising and filling plain arrays: signals, images, videos and tensors."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from uhwt.arrays.input import read_array
from uhwt.arrays.operations import denoise_array, fill_array, leaves_of_image

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def denoise(
    array: ArrayLike,
    method: str | BaseEstimator = "boosting",
    channel_axis: int | None = None,
    *,
    noise: float | None = None,
    missing_value: Any = None,
    random_state: Any = 0,
    **params: Any,
) -> np.ndarray:
    """Remove noise from a signal, an image, a video or a tensor.

    The noise is taken to be independent from cell to cell, and equally strong everywhere. Its level, and when to
    stop fitting, are found from the data.

    Parameters
    ----------
    array : array-like
        One to four axes of any lengths, besides `channel_axis`. NaNs and masked entries are gaps.
    method : {"boosting", "uhwt", "kriging", "tree", "forest", "bayes"} or estimator
        All but ``"kriging"`` and ``"bayes"`` work on the array itself, and are fast. Those two, and an unfitted
        estimator, are fitted to the indices of the observed cells, on a `Box`.
    channel_axis : int, optional
        The axis of colours or other channels, along which nothing is taken to be smooth.
    noise : float, optional
        The sd of the noise, in the array's units, if it is known.
    missing_value : float or list of float, optional
        Further values that mark a gap, and become NaN.
    random_state : int or numpy generator, optional
        The same seed gives the same bits.
    **params
        As the method's estimator names them: ``split``, ``max_depth``, ``min_samples_leaf``, ``stop_threshold``,
        ``soft_threshold``, ``n_estimators``, ``learning_rate``, ``smooth``, ``rotation``, ``n_jobs``, ``progress``.
        Unlike there, ``stop_threshold`` is chosen for you unless you give it.

    Returns
    -------
    ndarray
        A new array of the same shape, in which gaps are still gaps; masked if `array` was. Floats keep their
        type, and integers become float64 on their own scale.

    Examples
    --------
    >>> steps = np.repeat([0.0, 4.0, 1.0], 200)
    >>> noisy = steps + np.random.default_rng(0).normal(size=600)
    >>> bool(np.mean((denoise(noisy) - steps) ** 2) < 0.1)
    True
    """
    values = read_array(array, missing_value)
    result = denoise_array(values, method, channel_axis, noise=noise, random_state=random_state, **params)
    return (
        np.ma.MaskedArray(result, np.ma.getmaskarray(array).copy()) if np.ma.isMaskedArray(array) else result
    )


def fill(
    array: ArrayLike,
    method: str | BaseEstimator = "boosting",
    channel_axis: int | None = None,
    *,
    missing_value: Any = None,
    random_state: Any = 0,
    **params: Any,
) -> np.ndarray:
    """Fill the gaps in a signal, an image, a video or a tensor, from the observed cells near them.

    Parameters
    ----------
    array, method, channel_axis, missing_value, random_state
        As in `denoise`. Each channel is filled on its own.
    **params
        Parameters of the method's estimator.

    Returns
    -------
    ndarray
        A new array of the same shape with no gaps and no mask, in which observed values are kept bit for bit.
        Floats keep their type, and integers become float64 on their own scale.

    Examples
    --------
    >>> fill([1.0, 1.0, np.nan, 1.0, 5.0, 5.0], method="tree")
    array([1., 1., 1., 1., 5., 5.])
    """
    return fill_array(
        read_array(array, missing_value), method, channel_axis, random_state=random_state, **params
    )


def plot_rectangles(
    image: ArrayLike,
    *,
    ax: "Axes | None" = None,
    color: Any = "tab:orange",
    noise: float | None = None,
    random_state: Any = 0,
    **params: Any,
) -> "Axes":
    """Draw a grey image under the leaves of the tree that ``denoise(image, "tree", **params)`` grows.

    Parameters
    ----------
    image : array-like of shape (rows, columns)
    ax : matplotlib.axes.Axes, optional
        Where to draw; a new figure by default.
    color : matplotlib colour
        The colour of the rectangles' outlines.
    noise, random_state, **params
        As in `denoise`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> image = np.kron([[0, 1], [1, 3]], np.ones((16, 16)))
    >>> noisy = image + np.random.default_rng(0).normal(0, 0.2, image.shape)
    >>> plot_rectangles(noisy).figure.savefig("leaves.png")
    """
    from uhwt.plotting.rectangles import draw_rectangles

    return draw_rectangles(*leaves_of_image(read_array(image), noise, random_state, params), ax, color)
