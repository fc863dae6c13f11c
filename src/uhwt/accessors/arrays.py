"""Denoising and filling plain arrays: signals, images, videos and tensors."""

from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from uhwt.accessors.array_input import read_array
from uhwt.accessors.methods import make_estimator
from uhwt.domains.box import Box
from uhwt.estimators import checks
from uhwt.estimators.base import UHRegressor
from uhwt.estimators.progress import reporting
from uhwt.grids import scattered
from uhwt.grids.channels import denoise_channels
from uhwt.grids.denoising import Settings, denoise_values, tree_leaves
from uhwt.grids.noise import without_wild

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAST_METHODS = ("boosting", "tree", "forest")
_FAST_CHOICES: dict[str, tuple[Any, ...]] = {
    "split": ("adapt", "balance", "adapt_vertex"),
    "rotation": ("random", None),
    "subsample": (1.0,),
    "bootstrap": (False,),
}


def denoise(
    array: ArrayLike,
    method: str | BaseEstimator = "boosting",
    channel_axis: int | None = None,
    *,
    noise: float | None = None,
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
    method : {"boosting", "tree", "forest", "bayes"} or estimator
        The first three work on the array itself, and are fast. An unfitted estimator is fitted as it stands to
        the indices of the observed cells, on a `Box`.
    channel_axis : int, optional
        The axis of colours or other channels, along which nothing is taken to be smooth.
    noise : float, optional
        The sd of the noise, in the array's units, if it is known.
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
    source = read_array(array, channel_axis)
    estimator = _checked_estimator(method, noise, random_state, params)
    if isinstance(method, str) and method in _FAST_METHODS:
        each = partial(denoise_values, settings=_settings(method, estimator, params))
        with reporting(estimator.progress, "Denoising"):
            fit = denoise_channels(source.channels, noise, each)
    elif noise is not None:
        raise ValueError(f"noise= is for the methods {', '.join(map(repr, _FAST_METHODS))}. Leave it out.")
    else:
        fit = np.array([scattered.fit_observed(channel, estimator) for channel in source.channels])
    result = source.replacing(~np.isnan(source.original), fit)
    if isinstance(array, np.ma.MaskedArray):
        return np.ma.MaskedArray(result, np.ma.getmaskarray(array).copy())
    return result


def fill(
    array: ArrayLike,
    method: str | BaseEstimator = "boosting",
    channel_axis: int | None = None,
    *,
    random_state: Any = 0,
    **params: Any,
) -> np.ndarray:
    """Fill the gaps in a signal, an image, a video or a tensor, from the observed cells near them.

    Parameters
    ----------
    array, method, channel_axis, random_state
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
    source = read_array(array, channel_axis)
    estimator = _checked_estimator(method, None, random_state, params)
    filled = np.array([scattered.fill_gaps(channel, estimator) for channel in source.channels])
    return source.replacing(np.isnan(source.original), filled)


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
    """
    from uhwt.plotting.rectangles import draw_rectangles

    source = read_array(image, None)
    if source.original.ndim != 2:
        raise ValueError(
            f"image must have two axes, but its shape is {source.original.shape}. Choose one channel or frame."
        )
    settings = _settings("tree", _checked_estimator("tree", noise, random_state, params), params)
    values = without_wild(source.channels.reshape(source.original.shape))
    return draw_rectangles(values, tree_leaves(values, noise, settings), ax, color)


def _checked_estimator(method: Any, noise: Any, random_state: Any, params: dict[str, Any]) -> Any:
    """Check the parameters now, since the estimator may never be fitted."""
    checks.check_amount("noise", noise, also=[None])
    checks.random_generator(random_state)
    if "domain" in params:
        raise ValueError("An array is its own domain. Leave domain= out.")
    estimator = make_estimator(method, Box(), random_state, **params)
    if isinstance(estimator, UHRegressor):
        if not isinstance(estimator.domain, Box):
            raise ValueError(f"The domain of an array is uhwt.Box(), not {estimator.domain!r}. Leave it out.")
        estimator._check_parameters(estimator._check_common())
    return estimator


def _settings(method: str, estimator: Any, params: dict[str, Any]) -> Settings:
    for name, choices in _FAST_CHOICES.items():
        if name in params and params[name] not in choices:
            raise ValueError(
                f"method={method!r} has no {name}={params[name]!r} on an array. To use it, pass an estimator: "
                f"method=uhwt.{type(estimator).__name__}({name}={params[name]!r}, ...)."
            )
    given = estimator.get_params() | {"stop_threshold": params.get("stop_threshold")}
    seed = int(checks.random_generator(estimator.random_state).integers(2**63))
    return Settings(
        method, seed, **{field.name: given[field.name] for field in fields(Settings) if field.name in given}
    )
