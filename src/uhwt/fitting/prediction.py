"""Predicting with every slice's model at every position of a target, in bounded memory."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic

import numpy as np
import xarray as xr

from uhwt.fitting.field import Field, Kind
from uhwt.fitting.lazy import blockwise, one_per_chunk, require_dask
from uhwt.fitting.rows import SlicedTable
from uhwt.fitting.slices import SliceFit
from uhwt.io.limits import require_memory
from uhwt.messages import remedy

# Rows and results at a time: about 130 MB, and so many that few kriging patches are solved in two batches.
_BATCH_POINTS, _BATCH_NUMBERS = 2**21, 2**24

# From a fitted estimator and X to an array with a last axis of rows.
PredictionMethod = Callable[[Any, np.ndarray], np.ndarray]
# From a slice's fit to a test of which rows of X its observations can speak for.
Reach = Callable[[SliceFit], Callable[[np.ndarray], np.ndarray]]


@dataclass(frozen=True)
class Target(Generic[Kind]):
    """Positions to predict at, with the covariates there."""

    positions: Kind
    covariates: Mapping[Hashable, xr.Variable]
    coords: Any = None  # an xarray target's horizontal coordinates, for the result
    chunks: Any = None  # None unless the result is to be lazy
    is_source: bool = False
    only: xr.Variable | None = None  # where predictions are needed, if not everywhere
    reach: Reach | None = None  # beyond it they are NaN
    table: SlicedTable | None = (
        None  # if the positions were cut from a long table, whose shape the result is to have
    )


def mean(estimator: Any, X: np.ndarray) -> np.ndarray:
    return estimator.predict(X)


def probabilities(fits: xr.Variable, target: Target, n_classes: int, dtype: np.dtype) -> xr.Variable:
    """Return the probability of each class, along a new first dimension."""
    return evaluate(fits, target, _probabilities, dtype, {"class": n_classes})


def bounds(fits: xr.Variable, target: Target, level: float, dtype: np.dtype) -> xr.Variable:
    """Return the lower and the upper bound of an interval, along a new first dimension."""
    return evaluate(fits, target, partial(_interval, level=level), dtype, {"interval bound": 2})


def filled(field: Field, fits: xr.Variable, source: Target) -> xr.Variable:
    """Return the observed values bit for bit, with predictions in the gaps. `source` has the field's positions."""
    observed = field.values.variable
    predicted = evaluate(fits, replace(source, only=observed.isnull()), mean, observed.dtype)
    return observed.where(observed.notnull(), predicted)


def denoised(field: Field, fits: xr.Variable, source: Target) -> xr.Variable:
    """Return fitted values in place of the observed ones. Gaps, and values with no position, stay."""
    fitted = evaluate(fits, replace(source, only=field.placed), mean, field.values.dtype)
    return field.values.variable.where(fitted.isnull(), fitted)


def evaluate(
    fits: xr.Variable,
    target: Target,
    method: PredictionMethod,
    dtype: np.dtype,
    new_sizes: Mapping[Hashable, int] | None = None,
) -> xr.Variable:
    """Return the results along the method's `new_sizes`, then the slices, then the target."""
    new_sizes = dict(new_sizes or {})
    if shared := set(new_sizes) & {*fits.dims, *target.positions.dims}:
        raise ValueError(
            f"The result needs the dimension {shared.pop()!r}, which is in use. Rename that one."
        )
    sizes = {**new_sizes, **fits.sizes, **target.positions.sizes}
    needed = xr.Variable((), True) if target.only is None else target.only
    columns = [needed, *target.positions.axes, *target.covariates.values()]
    if fits.chunks is None and target.chunks is None:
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
        chunks = _horizontal_chunks(target, per_point)
        columns = [
            column.chunk({dim: chunks[dim] for dim in column.dims if dim in chunks}) for column in columns
        ]
    predict = partial(
        _predict_block,
        method=method,
        dims=target.positions.dims,
        n_axes=len(target.positions.axes),
        standardise=target.positions.standardise,
        reach=target.reach,
        new_shape=tuple(new_sizes.values()),
        dtype=dtype,
    )
    return blockwise(predict, [fits, *columns], list(sizes), dtype, "uhwt-predict", new_sizes)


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
    *columns: xr.Variable,
    method: PredictionMethod,
    dims: tuple[Hashable, ...],
    n_axes: int,
    standardise: Callable[[np.ndarray], np.ndarray],
    reach: Reach | None,
    new_shape: tuple[int, ...],
    dtype: np.dtype,
) -> np.ndarray:
    found = {dim: size for column in columns for dim, size in column.sizes.items()}
    sizes = {dim: found[dim] for dim in dims}
    n_points = math.prod(sizes.values())
    needed, *views = [column.set_dims({**fits.sizes, **sizes}).values for column in columns]
    results = np.full((*new_shape, *fits.shape, n_points), np.nan, dtype)
    batch = max(1, min(_BATCH_POINTS, _BATCH_NUMBERS // math.prod(new_shape)))
    for index, fit in np.ndenumerate(fits.values):
        if fit is None:
            continue
        tests = ([fit.covers] if fit.mask else []) + ([reach(fit)] if reach else [])
        for start in range(0, n_points, batch):
            rows = slice(start, start + batch)
            X = standardise(np.column_stack([view[(*index, ...)].flat[rows] for view in views]))
            wanted = needed[(*index, ...)].flat[rows] & np.isfinite(X[:, :n_axes]).all(axis=1)
            for test in tests:
                if wanted.any():
                    wanted[wanted] = test(X[wanted])
            if wanted.any():
                result = method(fit.estimator, X if wanted.all() else X[wanted])
                results[(..., *index, rows)][..., wanted] = np.reshape(result, (*new_shape, -1))
    return results.reshape((*new_shape, *fits.shape, *sizes.values()))


def _probabilities(estimator: Any, X: np.ndarray) -> np.ndarray:
    return estimator.predict_proba(X).T


def _interval(estimator: Any, X: np.ndarray, level: float) -> np.ndarray:
    return estimator.predict_interval(X, level=level).T
