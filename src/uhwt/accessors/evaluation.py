"""Asking every slice's model about every position of a target, in bounded memory."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from uhwt.accessors.lazy import blockwise, one_per_chunk, require_dask
from uhwt.accessors.places import standard_form
from uhwt.accessors.questions import Question
from uhwt.accessors.slices import SliceFit
from uhwt.accessors.targets import Target
from uhwt.estimators.block_folds import EARTH_RADIUS_KM
from uhwt.io.limits import require_memory
from uhwt.plotting.positions import unit_vectors

_BATCH_POINTS = 2**21
_BATCH_NUMBERS = 2**24


def evaluate(
    fits: xr.Variable,
    target: Target,
    question: Question,
    dtype: np.dtype,
    answer_sizes: Mapping[Hashable, int] | None = None,
) -> xr.Variable:
    """Return the answers along the dimensions of one answer, then of the slices, then of the target."""
    answer_sizes = dict(answer_sizes or {})
    if shared := set(answer_sizes) & {*fits.dims, *target.positions.dims}:
        raise ValueError(
            f"The result needs the dimension {shared.pop()!r}, which is in use. Rename that one."
        )
    sizes = {**answer_sizes, **fits.sizes, **target.positions.sizes}
    needed = xr.Variable((), True) if target.only is None else target.only
    columns = [needed, target.positions.lon, target.positions.lat, *target.covariates.values()]
    if fits.chunks is None and target.chunks is None:
        require_memory(
            math.prod(sizes.values()) * dtype.itemsize,
            f"A result of {' × '.join(f'{size:,}' for size in sizes.values())} values",
            "Ask for less, or pass chunks='auto' to compute it lazily with dask, chunk by chunk.",
        )
        columns = [column.compute() for column in columns]
    else:
        require_dask()
        fits = one_per_chunk(fits)
        per_point = math.prod(answer_sizes.values()) * math.prod(map(max, fits.chunksizes.values()))
        chunks = _horizontal_chunks(target, per_point)
        columns = [
            column.chunk({dim: chunks[dim] for dim in column.dims if dim in chunks}) for column in columns
        ]
    answer = partial(
        _answer_block,
        question=question,
        dims=target.positions.dims,
        answer_shape=tuple(answer_sizes.values()),
        dtype=dtype,
        max_distance_km=target.max_distance_km,
    )
    return blockwise(answer, [fits, *columns], list(sizes), dtype, "uhwt-predict", answer_sizes)


def _horizontal_chunks(target: Target, numbers_per_point: int) -> dict[Hashable, tuple[int, ...]]:
    from dask.array.core import normalize_chunks

    sizes = target.positions.sizes
    wanted = "auto" if target.chunks is None else target.chunks
    each = tuple(wanted.get(dim, "auto") if isinstance(wanted, Mapping) else wanted for dim in sizes)
    if not sizes or 0 in sizes.values():
        return {dim: (size,) for dim, size in sizes.items()}
    limit = max(8, 8 * _BATCH_NUMBERS // numbers_per_point)
    return dict(
        zip(sizes, normalize_chunks(each, tuple(sizes.values()), limit, np.dtype(float)), strict=True)
    )


def _answer_block(
    fits: xr.Variable,
    *columns: xr.Variable,
    question: Question,
    dims: tuple[Hashable, ...],
    answer_shape: tuple[int, ...],
    dtype: np.dtype,
    max_distance_km: float | None,
) -> np.ndarray:
    found = {dim: size for column in columns for dim, size in column.sizes.items()}
    sizes = {dim: found[dim] for dim in dims}
    n_points = math.prod(sizes.values())
    needed, *views = [column.set_dims({**fits.sizes, **sizes}).values for column in columns]
    answers = np.full((*answer_shape, *fits.shape, n_points), np.nan, dtype)
    batch = max(1, min(_BATCH_POINTS, _BATCH_NUMBERS // math.prod(answer_shape)))
    for index, fit in np.ndenumerate(fits.values):
        if fit is None:
            continue
        is_wanted = _reach(fit, max_distance_km)
        for start in range(0, n_points, batch):
            rows = slice(start, start + batch)
            X = standard_form(np.column_stack([view[(*index, ...)].flat[rows] for view in views]))
            wanted = is_wanted(X, needed[(*index, ...)].flat[rows])
            if wanted.any():
                answer = question(fit.estimator, X if wanted.all() else X[wanted])
                answers[(..., *index, rows)][..., wanted] = np.reshape(answer, (*answer_shape, -1))
    return answers.reshape((*answer_shape, *fits.shape, *sizes.values()))


def _reach(fit: SliceFit, max_distance_km: float | None) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return a test of which needed rows of X have a position, and an observation near enough."""
    tree = None if max_distance_km is None else KDTree(unit_vectors(*fit.places[fit.observed].T))

    def is_wanted(X: np.ndarray, needed: np.ndarray) -> np.ndarray:
        wanted = needed & ~np.isnan(X[:, :2]).any(axis=1)
        if tree is not None and max_distance_km is not None:
            chord = 2 * np.sin(min(max_distance_km / EARTH_RADIUS_KM, np.pi) / 2)
            distances, _ = tree.query(unit_vectors(*X[wanted, :2].T), distance_upper_bound=chord + 1e-12)
            wanted[wanted] = np.isfinite(distances)
        return wanted

    return is_wanted
