"""Predicting with every slice's model at every position of a target, in bounded memory."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

import numpy as np
import xarray as xr

from uhwt.fields.field import Field, Place
from uhwt.fields.tables import SlicedTable
from uhwt.io.limits import require_memory
from uhwt.lazy.blocks import blockwise, one_per_chunk, require_dask
from uhwt.messages import remedy, warn
from uhwt.models import SliceModel, setting
from uhwt.threads import chunks, reporting, run_each

# So many rows and results at a time take about 130 MB, and few kriging patches are then solved in two batches.
_BATCH_POINTS, _BATCH_NUMBERS = 2**21, 2**24
_SHARED_NUMBERS = 2**16  # slices with results up to this size are predicted side by side

# From a slice's model, X and the slice's own argument to a result with its rows first.
Question = Callable[[SliceModel, np.ndarray, Any], np.ndarray]
# From the places that a model has seen, and X, to the rows that lie near enough to them.
Reach = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Target(Generic[Place]):
    """Positions to predict at, with the covariates there."""

    positions: Place
    covariates: Mapping[Hashable, xr.Variable]
    coords: Any = None  # an xarray target's horizontal coordinates, for the result
    chunks: Any = None  # None unless the result is to be lazy
    is_source: bool = False
    only: xr.Variable | None = None  # where predictions are needed, if not everywhere
    reach: Reach | None = None  # beyond it they are NaN
    table: SlicedTable | None = None  # the long table that the positions were cut from, if any
    dtype: type | None = None  # of the result, if not that of the field
    watched: tuple[xr.Variable, ...] = ()  # for each covariate, where a gap in it deserves a warning


def watching_covariates(target: Target, field: Field) -> Target:
    """Have a gap in a covariate reported, unless the fit knows what it means, or the value there is known or unwanted."""
    if not target.covariates:
        return target
    matters: Any = True
    if target.positions is field.positions:
        matters = field.anywhere(field.values.variable.isnull()) & (field.every_weight > 0)
    return replace(
        target, watched=tuple(~field.has_learned_gaps(name) & matters for name in field.covariates)
    )


def mean(model: SliceModel, X: np.ndarray, _: Any) -> np.ndarray:
    return model.mean(X)


def interval(model: SliceModel, X: np.ndarray, level: Any) -> np.ndarray:
    return model.interval(X, float(level))


def evaluate(
    fits: xr.Variable,
    target: Target,
    question: Question,
    dtype: np.dtype,
    new_sizes: Mapping[Hashable, int],
    argument: Any,
    template: Any,
) -> xr.Variable:
    """Return the answers along `new_sizes`, then the slices, then the target. Their last axis comes first.

    `argument` is a number, or an array with one for each slice. The `template` says how many threads to use.
    """
    if shared := set(new_sizes) & {*fits.dims, *target.positions.dims}:
        raise ValueError(
            f"The result needs the dimension {shared.pop()!r}, which is in use. Rename that one."
        )
    sizes = {**new_sizes, **fits.sizes, **target.positions.sizes}
    needed = xr.Variable((), True) if target.only is None else target.only
    arguments = xr.Variable(fits.dims if np.ndim(argument) else (), argument)
    columns = [needed, *target.positions.axes, *target.covariates.values(), *target.watched]
    if is_whole := fits.chunks is None and target.chunks is None:
        require_memory(
            math.prod(sizes.values()) * dtype.itemsize,
            f"A result of {' × '.join(f'{size:,}' for size in sizes.values())} values",
            remedy(
                "Ask for less, or pass chunks='auto' to compute it lazily with dask, chunk by chunk.",
                "Choose a coarser --resolution, or fewer slices with --isel.",
            ),
        )
        columns = [column.compute() for column in columns]
    else:
        require_dask()
        fits = one_per_chunk(fits)
        per_point = math.prod(new_sizes.values()) * math.prod(map(max, fits.chunksizes.values()))
        lengths = _horizontal_chunks(target, per_point)
        columns = [each.chunk({dim: lengths[dim] for dim in each.dims if dim in lengths}) for each in columns]
    predict = partial(
        _predict_block,
        question=question,
        dims=target.positions.dims,
        n_axes=len(target.positions.axes),
        covariates=tuple(target.covariates),
        standardise=target.positions.standardise,
        reach=target.reach,
        new_shape=tuple(new_sizes.values()),
        dtype=dtype,
        n_jobs=setting(template, "n_jobs") if is_whole else 1,
        progress=is_whole and setting(template, "progress"),
    )
    return blockwise(predict, [fits, arguments, *columns], list(sizes), dtype, "uhwt-predict", new_sizes)


def _horizontal_chunks(target: Target, numbers_per_point: int) -> dict[Hashable, tuple[int, ...]]:
    from dask.array.core import normalize_chunks

    sizes = target.positions.sizes
    wanted = "auto" if target.chunks is None else target.chunks
    each = tuple(wanted.get(dim, "auto") if isinstance(wanted, Mapping) else wanted for dim in sizes)
    if not sizes or 0 in sizes.values():
        return {dim: (size,) for dim, size in sizes.items()}
    limit = max(8, 8 * _BATCH_NUMBERS // numbers_per_point)
    lengths = normalize_chunks(each, tuple(sizes.values()), limit, np.dtype(float))
    return dict(zip(sizes, lengths, strict=True))


def _predict_block(
    fits: xr.Variable,
    arguments: xr.Variable,
    *columns: xr.Variable,
    question: Question,
    dims: tuple[Hashable, ...],
    n_axes: int,
    covariates: tuple[Hashable, ...],
    standardise: Callable[[np.ndarray], np.ndarray],
    reach: Reach | None,
    new_shape: tuple[int, ...],
    dtype: np.dtype,
    n_jobs: int | None,
    progress: bool | None,
) -> np.ndarray:
    found = {dim: size for column in columns for dim, size in column.sizes.items()}
    sizes = {dim: found[dim] for dim in dims}
    n_points = math.prod(sizes.values())
    needed, *views = [column.set_dims({**fits.sizes, **sizes}).values for column in columns]
    views, watched = views[: n_axes + len(covariates)], views[n_axes + len(covariates) :]
    own = arguments.set_dims(fits.sizes).values
    results: Any = np.full((*new_shape, *fits.shape, n_points), np.nan, dtype)
    batch = max(1, min(_BATCH_POINTS, _BATCH_NUMBERS // math.prod(new_shape)))

    def predict(index: tuple[int, ...]) -> np.ndarray:
        fit, n_gaps = models[index], np.zeros(len(covariates), int)
        tests = [fit.covers, partial(reach, fit.informed_places)] if reach else [fit.covers]
        for span in chunks(n_points, batch):
            rows = span.start + np.flatnonzero(needed[(*index, ...)].flat[span])
            X = standardise(np.column_stack([view[(*index, ...)].flat[rows] for view in views]))
            wanted = np.isfinite(X[:, :n_axes]).all(axis=1)
            for test in tests:
                if wanted.any():
                    wanted[wanted] = test(X[wanted])
            if wanted.any():
                result = question(fit.model, X if wanted.all() else X[wanted], own[index])
                results[(..., *index, slice(None))][..., rows[wanted]] = result.T.reshape((*new_shape, -1))
            for number, flags in enumerate(watched):
                is_gap = wanted & np.isnan(X[:, n_axes + number])
                n_gaps[number] += np.count_nonzero(flags[(*index, ...)].flat[rows[is_gap]])
        bar.update()
        return n_gaps

    models: Any = fits.values
    indices = [index for index, fit in np.ndenumerate(models) if fit is not None]
    # Larger results have work for every thread within one slice.
    is_small = n_points * math.prod(new_shape) <= _SHARED_NUMBERS
    with reporting(len(indices) > 1 and progress, "Predicting", len(indices), "slice") as bar:
        counts = sum(run_each(predict, indices, n_jobs if is_small else 1), np.zeros(len(covariates), int))
    for name, count in zip(covariates, counts, strict=True):
        if count:
            warn(
                f"The covariate {name!r} has {count:,} gap(s) where the field is predicted, and a stand-in such as its "
                "mean is used. Fill it first, or disregard the results there."
            )
    return results.reshape((*new_shape, *fits.shape, *sizes.values()))
