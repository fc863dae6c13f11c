"""Making a slice's fit out of those of its components, within its bounds and with its outliers."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.base import UnobservedPieceWarning
from uhwt.estimators.adjusted import AdjustedEstimator
from uhwt.estimators.amounts import RootFit
from uhwt.estimators.bounds import NO_BOUNDS, Bounds, crowd_towards_zero
from uhwt.estimators.spikes import Spikes
from uhwt.fitting.field import Field, Positions
from uhwt.fitting.lazy import blockwise
from uhwt.fitting.methods import with_known_parameters
from uhwt.fitting.series import learning_sample
from uhwt.fitting.slices import Index, SliceFit, Slices, block_positions, fit_clone, inputs, numbered
from uhwt.fitting.traits import Traits
from uhwt.messages import warn
from uhwt.names import portable
from uhwt.threads import count_threads, run_each


def learn_bounds(field: Field) -> xr.Variable:
    """Return the bounds of each series, which an empty or a wet slice could not tell by itself."""
    sample = learning_sample(field.without_outliers())
    others = [dim for dim in field.slice_dims if dim != field.series_dim]
    learn = partial(_bounds_block, positions=sample.positions, traits=field.traits, along=field.series_dim)
    return blockwise(learn, numbered(sample, inputs(sample)), others, object, "uhwt-bounds")


@portable
def _bounds_block(*variables: xr.Variable, positions: Positions, traits: Traits, along: Any) -> np.ndarray:
    positions, variables = block_positions(positions, variables)
    slices = Slices(positions, *variables)
    axis, shape = list(slices.sizes).index(along), tuple(slices.sizes.values())
    bounds = np.empty(shape[:axis] + shape[axis + 1 :], object)
    for index in np.ndindex(bounds.shape):
        values = [slices.values((*index[:axis], t, *index[axis:])) for t in range(shape[axis])]
        bounds[index] = traits.bounds_of(np.concatenate(values))
    return bounds


def finish(
    field: Field, parts: Sequence[xr.Variable], bounds: xr.Variable | None, warns: bool
) -> xr.Variable:
    """Return the fits of the slices, given those of each component, and the bounds if a series has learned them."""
    flags = xr.Variable((), False) if field.outliers is None else field.outliers
    known = xr.Variable((), np.array(None)) if bounds is None else bounds
    block = partial(
        _finish_block,
        positions=field.positions,
        traits=field.traits,
        n_parts=len(parts),
        label=field.label,
        warns=warns,
    )
    variables = [*parts, known, flags, *numbered(field, inputs(field))]
    return blockwise(block, variables, field.slice_dims, object, "uhwt-finish")


@portable
def _finish_block(
    *variables: xr.Variable, positions: Positions, traits: Traits, n_parts: int, label: str, warns: bool
) -> np.ndarray:
    positions, variables = block_positions(positions, variables)
    known, flags, values, weights, *covariates = variables[n_parts:]
    slices = Slices(positions, values, weights * ~flags if flags.any() else weights, *covariates)
    has_spikes = traits.outliers == "warn" and bool(flags.any())
    wild = [
        Slices(positions, part, weights * flags, *covariates)
        for part in (traits.kind.components(values) if has_spikes else [])
    ]
    traits.require_within(values.where(weights > 0).values if traits.is_given else np.empty(0), label)
    *parts, bounds = (each.set_dims(slices.sizes).values for each in (*variables[:n_parts], known))
    fits, wanted = parts[0].copy(), [index for index in slices.indices() if parts[0][index] is not None]
    n_threads = count_threads(getattr(fits[wanted[0]].estimator, "n_jobs", None)) if wanted else 1

    def finish_one(index: Index) -> None:
        y, finished = slices.values(index), []
        limits = _admitting(bounds[index], y) if bounds[index] else traits.bounds_of(y)
        for number, part in enumerate(parts):
            fit = part[index]
            root = _fit_root(fit.estimator, slices, index, y, limits, max(1, n_threads // len(wanted)))
            adjusted = AdjustedEstimator(fit.estimator, positions.domain, limits, None, root)
            if wild and (outliers := wild[number].observations(index)[1:3])[1].size:
                adjusted = _with_spikes(adjusted, fit.places[fit.observed], *outliers)
            is_plain = adjusted.bounds == NO_BOUNDS and adjusted.spikes is None
            finished.append(fit.estimator if is_plain else adjusted)
        fits[index] = replace(fits[index], estimator=traits.kind.join(finished), mask=positions.mask)

    run_each(finish_one, wanted, n_threads)
    if warns and positions.mask is not None:
        _warn_of_empty_basins([fits[index] for index in wanted], label)
    return fits


def _admitting(bounds: Bounds, y: np.ndarray) -> Bounds:
    """A slice that a long series did not learn from may pass its bounds. Single precision may seem to."""
    low, high = bounds
    is_below, is_above = len(y) and np.float32(y.min()) < low, len(y) and np.float32(y.max()) > high
    return -np.inf if is_below else low, np.inf if is_above else high


def _fit_root(
    plain: Any, slices: Slices, index: Index, y: np.ndarray, bounds: Bounds, n_jobs: int
) -> RootFit | None:
    held_out, low = vars(plain).pop("_held_out", None), bounds[0]
    if held_out is None or low == -np.inf:
        return None
    if not (RootFit.is_worth_trying(excess := np.maximum(y - low, 0)) and crowd_towards_zero(excess)):
        return None
    _, X, _, weight = slices.observations(index)
    own = {"n_jobs": plain.n_jobs, "progress": plain.progress}
    template = with_known_parameters(
        type(plain)(**plain.get_params(deep=False)), n_jobs=n_jobs, progress=False
    )
    fitted = fit_clone(template, X, np.sqrt(excess), weight).set_params(**own)
    return RootFit.if_agreed(fitted, vars(fitted).pop("_held_out"), held_out, low)


def _with_spikes(
    adjusted: AdjustedEstimator, fitted: np.ndarray, X: np.ndarray, y: np.ndarray
) -> AdjustedEstimator:
    heights = y - np.ravel(adjusted.predict(X))
    adjusted.spikes = Spikes.among(adjusted.space, fitted, X[:, : fitted.shape[1]], heights)
    return adjusted


def _warn_of_empty_basins(fits: Sequence[SliceFit], label: str) -> None:
    counts = [fit.mask.n_pieces - len(fit.informed_pieces) for fit in fits if fit.mask is not None]
    if any(counts):
        fit = fits[int(np.argmax(counts))]
        assert fit.mask is not None
        share, lon, lat = fit.mask.describe_others(fit.informed_pieces)
        scope = f" (in {np.count_nonzero(counts)} of {len(fits)} slices, and at worst)" * (len(fits) > 1)
        warn(
            f"{label} has no data{scope} in {max(counts):,} of the {fit.mask.n_pieces:,} separate basins, which "
            f"have {share:.2%} of the area. They are left NaN. The largest is near lon {lon:.4g}, lat {lat:.4g}.",
            UnobservedPieceWarning,
        )
