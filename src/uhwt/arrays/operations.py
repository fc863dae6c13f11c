"""Filling and denoising an array of floats with NaN in its gaps, for every front end that has one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import maximum_filter, minimum_filter

from uhwt.arrays.channels import denoise_channels
from uhwt.arrays.denoising import denoise_values, tree_leaves
from uhwt.arrays.input import split_channels
from uhwt.arrays.noise import without_wild
from uhwt.arrays.trees import Spacing
from uhwt.domains.box import Box, Grid
from uhwt.estimators import checks
from uhwt.estimators.base import UHRegressor
from uhwt.estimators.bayesian import BayesianRegressor
from uhwt.estimators.bayesian_tree import BayesianUHTreeRegressor
from uhwt.fields.field import Field
from uhwt.fields.positions import ListedPositions
from uhwt.fitting.methods import make_estimator
from uhwt.fitting.slices import fit_slices
from uhwt.messages import warn
from uhwt.models import setting
from uhwt.results.fit import Fit
from uhwt.results.prediction import Target
from uhwt.threads import reporting

_FAST_METHODS = ("boosting", "uhwt", "tree", "forest")
_FAST_CHOICES: dict[str, tuple[Any, ...]] = {
    "split": ("auto", "adapt", "balance", "adapt_vertex"),
    "rotation": ("random", None),
    "subsample": (1.0,),
    "warm_up": ("auto", 0),
    "bootstrap": (False,),
    "max_leaves": (None,),
}
_RIM = 3  # the cells this near a gap screen it from those behind them
_DEEP = 8  # cells from the data: local kriging reaches so far, and past that a Gaussian process must help
_FEWEST_CELLS = 500  # a rim is widened to so many cells, to learn how the field varies


def fill_array(
    values: np.ndarray,
    spacing: Spacing = None,
    /,
    method: Any = "boosting",
    channel_axis: int | None = None,
    random_state: Any = 0,
    **params: Any,
) -> np.ndarray:
    """Fit each channel to the rims of its gaps, and predict the gaps."""
    source, estimator = split_channels(values, channel_axis), _estimator(method, None, random_state, params)
    if not (is_gap := np.isnan(source.channels)).any():
        return values.copy()
    if isinstance(setting(estimator, "domain"), Grid):
        # Only the rims are fitted, and the space between them would pass for a wide gap.
        estimator.domain = Grid(not any(minimum_filter(each, 2 * _DEEP + 1).any() for each in is_gap))
    is_rim = np.array([_rim(each) for each in is_gap])
    return source.replacing(
        np.isnan(values), _on_cells(source.channels, is_rim, is_gap, estimator, Fit.fill, spacing)
    )


def denoise_array(
    values: np.ndarray,
    spacing: Spacing = None,
    /,
    method: Any = "boosting",
    channel_axis: int | None = None,
    noise: float | None = None,
    random_state: Any = 0,
    **params: Any,
) -> np.ndarray:
    """Take the fast path if the method has one, and else fit an estimator to the observed cells."""
    source, estimator = split_channels(values, channel_axis), _estimator(method, noise, random_state, params)
    if isinstance(method, str) and method in _FAST_METHODS and params.get("smooth") != "only":
        each = partial(
            denoise_values,
            method=method,
            parameters=_fast_parameters(method, estimator, params),
            spacing=spacing,
        )
        with reporting(estimator.progress, "Denoising"):
            fit = denoise_channels(source.channels, noise, each)
    else:
        _tell_noise(estimator, noise)
        is_observed = ~np.isnan(source.channels)
        fit = _on_cells(source.channels, is_observed, is_observed, estimator, Fit.denoise, spacing)
    return source.replacing(~np.isnan(values), fit)


def posterior_of_array(
    values: np.ndarray,
    channel_axis: int | None,
    with_sd: bool,
    level: float | None,
    method: Any,
    noise: float | None,
    random_state: Any,
    **params: Any,
) -> list[np.ndarray]:
    """Return the posterior mean at the observed cells, and then any sd, and the bounds of any credible interval."""
    source, estimator = split_channels(values, channel_axis), _estimator(method, noise, random_state, params)
    checks.check_choice("return_std", with_sd, (True, False))
    if level is not None:
        checks.check_level(level)
    if not isinstance(estimator, BayesianRegressor):
        raise ValueError(
            f"{'return_std' if with_sd else 'interval'}= describes a posterior. Pass method='bayes'."
        )
    if not isinstance(estimator, BayesianUHTreeRegressor):
        warn(
            "A sum of Bayesian trees blurs sharp edges, and its sd and bounds are far too narrow there. "
            "One tree's widen at an edge: pass inference='exact'."
        )
    _tell_noise(estimator, noise)
    cells = (is_observed := ~np.isnan(source.channels)).any(axis=0)
    fit, target = _fit_cells(source.channels, is_observed, cells, estimator, None, False)
    found = [fit.denoise(target)]
    if with_sd:
        found.append(
            fit.evaluate(target, lambda model, X, *_: model.estimator.predict(X, return_std=True)[1])
        )
    if level is not None:
        found += list(fit.interval(target, level, noise=False))
    results = np.empty((len(found), *source.channels.shape))
    results[:, :, cells] = [each.values for each in found]
    return [source.replacing(~np.isnan(values), each) for each in results]


def leaves_of_image(
    image: np.ndarray, noise: float | None, random_state: Any, params: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Return a grey image without its wild values, and the leaves of the tree that denoises it."""
    if image.ndim != 2:
        raise ValueError(
            f"image must have two axes, but its shape is {image.shape}. Choose one channel or frame."
        )
    parameters = _fast_parameters("tree", _estimator("tree", noise, random_state, params), params)
    values = without_wild(split_channels(image, None).channels.reshape(image.shape))
    return values, tree_leaves(values, noise, parameters)


def _on_cells(
    channels: np.ndarray,
    is_fitted: np.ndarray,
    is_wanted: np.ndarray,
    estimator: Any,
    result: Callable[..., xr.Variable],
    spacing: Spacing,
) -> np.ndarray:
    """Return the channels, with a result in the wanted cells."""
    cells = (is_fitted | is_wanted).any(axis=0)
    fit, target = _fit_cells(channels, is_fitted, cells, estimator, spacing, result is Fit.fill)
    channels = channels.copy()
    channels[:, cells] = result(fit, target).values
    return channels


def _fit_cells(
    channels: np.ndarray,
    is_fitted: np.ndarray,
    cells: np.ndarray,
    estimator: Any,
    spacing: Spacing,
    only_with_gaps: bool,
) -> tuple[Fit, Target]:
    """Make a field of just the `cells` that matter, with their indices as positions and a slice for each channel."""
    dims = "channel", "cell"
    positions = ListedPositions(dims[1:], np.argwhere(cells) * np.array(spacing or 1.0))
    field = Field(
        xr.DataArray(channels[:, cells], dims=dims), positions, {}, xr.Variable(dims, is_fitted[:, cells])
    )
    return Fit(field, fit_slices(field, estimator, only_with_gaps), estimator), Target(positions, {})


def _tell_noise(estimator: Any, noise: float | None) -> None:
    """Of the estimators, only the Bayesian ones can be told the noise."""
    if noise is not None and not isinstance(estimator, BayesianRegressor):
        raise ValueError(
            f"noise= is for the methods {', '.join(map(repr, _FAST_METHODS))} and 'bayes'. Leave it out."
        )
    if noise is not None:
        estimator.set_params(noise=noise)


def _rim(is_gap: np.ndarray) -> np.ndarray:
    wanted, width = min(_FEWEST_CELLS, int(np.count_nonzero(~is_gap))) * is_gap.any(), _RIM
    while np.count_nonzero(is_near := maximum_filter(is_gap, 2 * width + 1) & ~is_gap) < wanted:
        width *= 2
    return is_near


def _estimator(method: Any, noise: Any, random_state: Any, params: dict[str, Any]) -> Any:
    """Check the parameters now, since the estimator may never be fitted."""
    checks.check_amount("noise", noise, also=[None])
    checks.random_generator(random_state)
    if "domain" in params:
        raise ValueError("An array is its own domain. Leave domain= out.")
    estimator = make_estimator(method, Box(), random_state, **params)
    if isinstance(estimator, UHRegressor):
        if not isinstance(estimator.domain, Box):
            raise ValueError(f"The domain of an array is uhwt.Box(), not {estimator.domain!r}. Leave it out.")
        estimator._checked_domain()
    return estimator.set_params(domain=Grid()) if type(setting(estimator, "domain")) is Box else estimator


def _fast_parameters(method: str, estimator: Any, params: dict[str, Any]) -> dict[str, Any]:
    for name, choices in _FAST_CHOICES.items():
        if name in params and params[name] not in choices:
            raise ValueError(
                f"method={method!r} has no {name}={params[name]!r} on an array. To use it, pass an estimator: "
                f"method=uhwt.{type(estimator).__name__}({name}={params[name]!r}, ...)."
            )
    seed = int(checks.random_generator(estimator.random_state).integers(2**63))
    return estimator.get_params() | {
        "stop_threshold": params.get("stop_threshold", "auto"),
        "random_state": seed,
    }
