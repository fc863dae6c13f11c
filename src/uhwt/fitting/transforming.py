"""Giving each slice's model its transforms: a root for amounts, spikes for outliers, and bounds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from sklearn.base import clone

from uhwt.domains.base import UnobservedPieceWarning
from uhwt.fields.constraints import Constraints
from uhwt.fields.field import Field
from uhwt.fields.positions import Positions
from uhwt.fitting.series import learning_sample
from uhwt.fitting.slices import Index, SliceFit, Slices, block_positions, inputs, numbered
from uhwt.fitting.vectors import join_vector, observed_together
from uhwt.lazy.blocks import blockwise
from uhwt.messages import warn
from uhwt.models import EstimatorModel, SliceModel, Spiked, Spikes, components_of, fit_model, setting
from uhwt.models.bounds import NO_BOUNDS, Bounded, Bounds, crowd_towards_zero
from uhwt.models.roots import find_amounts, has_amounts, with_root, with_roots
from uhwt.models.vectors import Vectors
from uhwt.names import portable
from uhwt.threads import count_threads, run_each


def learn_bounds(field: Field) -> xr.Variable:
    """Return the bounds of each series, which an empty or a wet slice could not tell by itself."""
    sample, along = learning_sample(field.without_outliers().first_component), field.series_dim
    others = [dim for dim in field.slice_dims if dim != along]
    learn = partial(bounds_block, positions=sample.positions, constraints=field.constraints, along=along)
    return blockwise(learn, numbered(sample, inputs(sample)), others, object, "uhwt-bounds")


@portable
def bounds_block(
    *variables: xr.Variable, positions: Positions, constraints: Constraints, along: Any
) -> np.ndarray:
    positions, variables = block_positions(positions, variables)
    slices = Slices(positions, *variables)
    axis, shape = list(slices.sizes).index(along), tuple(slices.sizes.values())
    bounds = np.empty(shape[:axis] + shape[axis + 1 :], object)
    for index in np.ndindex(bounds.shape):
        values = [slices.values((*index[:axis], t, *index[axis:])) for t in range(shape[axis])]
        bounds[index] = constraints.bounds_of(np.concatenate(values))
    return bounds


def transform(
    field: Field, parts: Sequence[xr.Variable], bounds: xr.Variable | None, warns: bool
) -> xr.Variable:
    """Return the slices' final fits. Each of the `parts` has fits of some components, and a series has `bounds`."""
    flags = xr.Variable((), False) if field.outliers is None else field.outliers
    known = xr.Variable((), np.array(None)) if bounds is None else bounds
    arguments = {"positions": field.positions, "constraints": field.constraints, "label": field.label}
    block = partial(transform_block, n_parts=len(parts), warns=warns, **arguments)
    variables = [*parts, known, flags, *numbered(field, inputs(field))]
    return blockwise(block, variables, field.slice_dims, object, "uhwt-transform")


@portable
def transform_block(
    *variables: xr.Variable,
    positions: Positions,
    constraints: Constraints,
    n_parts: int,
    label: str,
    warns: bool,
) -> np.ndarray:
    positions, variables = block_positions(positions, variables)
    (known, flags, values, weights, *covariates), kind = variables[n_parts:], constraints.kind
    if constraints.is_given:
        constraints.require_within(values.where(weights > 0).values, label)
    split = partial(Slices.of_components, kind, positions)
    fitted = split(values.where(~flags) if flags.any() else values, weights, *covariates)
    has_spikes = constraints.outliers == "warn" and flags.any()
    wild = split(values.where(flags), weights, *covariates) if has_spikes else []
    *parts, bounds = (each.set_dims(fitted[0].sizes).values for each in (*variables[:n_parts], known))
    fits, wanted = parts[0].copy(), [index for index in fitted[0].indices() if parts[0][index] is not None]
    n_threads = count_threads(setting(fits[wanted[0]].model.estimator, "n_jobs")) if wanted else 1
    n_jobs = max(1, n_threads // max(len(wanted), 1))

    def transformed(model: SliceModel, number: int, index: Index) -> SliceModel:
        y = fitted[number].values(index)
        low, high = _admitting(bounds[index], y) if bounds[index] else constraints.bounds_of(y)
        if isinstance(model, EstimatorModel):
            model = _with_any_root(model, fitted[number], index, len(positions.axes), low, n_jobs)
        if wild and (outliers := wild[number].observations(index))[0].any():
            (_, X, y, _), count = outliers, len(positions.axes)
            places = fitted[number].observations(index)[1][:, :count]
            heights = y - model.mean(X).clip(low, high)
            spikes = Spikes.among(positions.domain, places, X[:, :count], heights)
            shares = np.sum([heights < 0, heights > 0, heights**2], axis=1) / (len(places) + len(y))
            model = Spiked(model, positions.domain, spikes, *shares.tolist()) if spikes else model
        return model if (low, high) == NO_BOUNDS else Bounded(model, low, high)

    def finish(index: Index) -> None:
        models = [model for part in parts for model in components_of(part[index].model)]
        own = [transformed(each, number, index) for number, each in enumerate(models)]
        if isinstance(kind, Vectors):
            model: SliceModel = join_vector(
                kind, positions.domain, models, own, observed_together(fitted, index), n_jobs
            )
        else:
            model = kind.join(own)
        fits[index] = replace(fits[index], model=model, surface=positions.mask)

    run_each(finish, wanted, n_threads)
    if warns and positions.mask is not None:
        _warn_of_empty_basins([fits[index] for index in wanted], positions.mask, label)
    return fits


def _admitting(bounds: Bounds, y: np.ndarray) -> Bounds:
    """A slice that a long series did not learn from may pass its bounds. Single precision may seem to."""
    low, high = bounds
    is_below, is_above = len(y) and np.float32(y.min()) < low, len(y) and np.float32(y.max()) > high
    return -np.inf if is_below else low, np.inf if is_above else high


def _with_any_root(
    plain: EstimatorModel, slices: Slices, index: Index, n_axes: int, low: float, n_jobs: int
) -> SliceModel:
    """Fit the root too, if the values are skewed amounts. The held-out values are not needed after that."""
    if plain.held_out and low > -np.inf:
        _, X, y, weight = slices.observations(index)
        if has_amounts(excess := np.maximum(y - low, 0)) and crowd_towards_zero(excess):
            template = clone(plain.estimator).set_params(n_jobs=n_jobs, progress=False)
            amounts = find_amounts(X, n_axes)
            root = fit_model(template, with_roots(X, amounts), np.sqrt(excess), weight)
            root.estimator.set_params(n_jobs=plain.estimator.n_jobs, progress=plain.estimator.progress)
            return with_root(plain, root, low, amounts)
    return EstimatorModel(plain.estimator)


def _warn_of_empty_basins(fits: Sequence[SliceFit], mask: Any, label: str) -> None:
    if any(counts := [mask.n_pieces - len(fit.informed_pieces) for fit in fits]):
        share, place = mask.describe_others(fits[int(np.argmax(counts))].informed_pieces)
        scope = f" (in {np.count_nonzero(counts)} of {len(fits)} slices, and at worst)" * (len(fits) > 1)
        warn(
            f"{label} has no data{scope} in {max(counts):,} of the {mask.n_pieces:,} separate basins, which "
            f"have {share:.2%} of the area. They are left NaN. The largest is near {place}.",
            UnobservedPieceWarning,
        )
