"""Predicting with every slice's model at every position of a target, in bounded memory."""

import math
import threading
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, NamedTuple

import numpy as np
import xarray as xr

from uhwt.fields.field import Field, Place
from uhwt.fields.tables import SlicedTable
from uhwt.io.limits import require_memory
from uhwt.lazy.blocks import blockwise, one_per_chunk, require_dask
from uhwt.messages import remedy, warn
from uhwt.models import Measured, SliceModel, setting
from uhwt.threads import chunks, reporting, run_each
from uhwt.uncertainty.noise import Against

# So many rows and results at a time take about 130 MB, and few kriging patches are then solved in two batches.
_BATCH_POINTS, _BATCH_NUMBERS = 2**21, 2**24
_SHARED_NUMBERS = 2**16  # slices with results up to this size are predicted side by side

# From a slice's model, X, the slice's own argument and an observation's noise, to a result with its rows first.
Question = Callable[[SliceModel, np.ndarray, Any, Against], np.ndarray]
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
    weights: xr.Variable | None = None  # that new observations would have, if the target says
    watched: tuple[xr.Variable, ...] = ()  # for each covariate, where a gap in it deserves a warning


def watching_covariates(target: Target, field: Field) -> Target:
    """Have a gap in a covariate reported, unless the fit knows its meaning, or the value is known or unwanted."""
    if not target.covariates:
        return target
    matters: Any = True
    if target.positions is field.positions:
        matters = field.anywhere(field.values.variable.isnull())
        matters = matters if isinstance(field.kind, Measured) else matters & (field.every_weight > 0)
    return replace(
        target, watched=tuple(~field.has_learned_gaps(name) & matters for name in field.covariates)
    )


def mean(model: SliceModel, X: np.ndarray, *_: Any) -> np.ndarray:
    return model.mean(X)


class Block:
    """Some slices, and the part of a target at which they are asked about. `sizes` are that part's."""

    def __init__(
        self, fits: xr.Variable, columns: Sequence[xr.Variable], about: "About", n_jobs: int | None
    ) -> None:
        found = {dim: size for column in columns for dim, size in column.sizes.items()}
        self.fits, self.sizes, self._about = fits, {dim: found[dim] for dim in about.dims}, about
        self.models: Any = fits.values
        self.size, self.n_jobs, self.is_whole = math.prod(self.sizes.values()), n_jobs, about.is_whole
        self._needed, self._weights, *views = [
            each.set_dims({**fits.sizes, **self.sizes}).values for each in columns
        ]
        self._views, self._watched = (
            views[: len(views) - len(about.covariates)],
            views[len(views) - len(about.covariates) :],
        )
        self._n_gaps, self._lock = np.zeros(len(about.covariates), int), threading.Lock()

    def rows(self, index: tuple[int, ...], span: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers of the positions in a span at which a slice is to be predicted, and their X."""
        fit, about, n_axes = self.models[index], self._about, len(self._views) - len(self._watched)
        rows = span.start + np.flatnonzero(self._needed[(*index, ...)].flat[span])
        X = np.column_stack([view[(*index, ...)].flat[rows] for view in self._views])
        X = X if fit.model.has_bearing else about.standardise(X)
        wanted = np.isfinite(X[:, :n_axes]).all(axis=1)
        for test in [fit.covers, partial(about.reach, fit.informed_places)] if about.reach else [fit.covers]:
            if wanted.any():
                wanted[wanted] = test(X[wanted])
        rows, X = (rows, X) if wanted.all() else (rows[wanted], X[wanted])
        for number, flags in enumerate(self._watched):
            with self._lock:
                self._n_gaps[number] += np.count_nonzero(
                    flags[(*index, ...)].flat[rows[np.isnan(X[:, n_axes + number])]]
                )
        return rows, X

    def noise(self, index: tuple[int, ...], rows: np.ndarray) -> Against:
        """Return 1 / w for new observations. One with no weight is a usual one."""
        if not self._about.has_weights:
            return True
        weights = self._weights[(*index, ...)].flat[rows]
        return 1 / np.where(weights > 0, weights, np.nan)

    def warn_of_gaps(self) -> None:
        for name, count in zip(self._about.covariates, self._n_gaps, strict=True):
            if count:
                warn(
                    f"The covariate {name!r} has {count:,} gap(s), or places that it does not cover, where the field "
                    "is predicted, and a stand-in such as its mean is used. Fill it first, for a smaller error there."
                )


class About(NamedTuple):
    """What a block needs to know of a target, beside its arrays."""

    dims: tuple[Hashable, ...]
    covariates: tuple[Hashable, ...]
    has_weights: bool
    standardise: Callable[[np.ndarray], np.ndarray]
    reach: Reach | None
    is_whole: bool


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

    `argument` is a number, or an array with one for each slice.
    """
    arguments, shape = (
        xr.Variable(fits.dims if np.ndim(argument) else (), argument),
        tuple(new_sizes.values()),
    )
    predict = partial(
        _predict_block, question=question, shape=shape, dtype=dtype, progress=setting(template, "progress")
    )
    return on_blocks(predict, fits, target, [arguments], new_sizes, dtype, template)


def on_blocks(
    function: Callable[..., np.ndarray],
    fits: xr.Variable,
    target: Target,
    arguments: Sequence[xr.Variable],
    new_sizes: Mapping[Hashable, int],
    dtype: np.dtype,
    template: Any,
    summed: Hashable | None = None,
) -> xr.Variable:
    """Call ``function(block, *arguments)`` on the whole, or lazily. The `template` says how many threads to use.

    It returns an array along `new_sizes`, the slices less any dimension that is `summed`, and the flattened target.
    """
    if shared := set(new_sizes) & {*fits.dims, *target.positions.dims}:
        raise ValueError(
            f"The result needs the dimension {shared.pop()!r}, which is in use. Rename that one."
        )
    sizes = {
        **new_sizes,
        **{dim: size for dim, size in fits.sizes.items() if dim != summed},
        **target.positions.sizes,
    }
    needed, weights = (
        xr.Variable((), True) if each is None else each for each in (target.only, target.weights)
    )
    columns = [needed, weights, *target.positions.axes, *target.covariates.values(), *target.watched]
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
        if summed is not None:
            fits = xr.Variable(fits.dims, fits.data.rechunk({fits.dims.index(summed): -1}))
        per_point = math.prod(new_sizes.values()) * math.prod(map(max, fits.chunksizes.values()))
        lengths = _horizontal_chunks(target, per_point)
        columns = [each.chunk({dim: lengths[dim] for dim in each.dims if dim in lengths}) for each in columns]
    positions, has_weights = target.positions, target.weights is not None
    about = About(
        positions.dims, tuple(target.covariates), has_weights, positions.standardise, target.reach, is_whole
    )
    run = partial(_on_block, function, len(arguments), about, setting(template, "n_jobs") if is_whole else 1)
    return blockwise(run, [fits, *arguments, *columns], list(sizes), dtype, "uhwt-predict", new_sizes)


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


def _on_block(
    function: Callable[..., np.ndarray],
    n_arguments: int,
    about: About,
    n_jobs: int | None,
    fits: xr.Variable,
    *others: xr.Variable,
) -> np.ndarray:
    results = function(block := Block(fits, others[n_arguments:], about, n_jobs), *others[:n_arguments])
    block.warn_of_gaps()
    return results.reshape((*results.shape[:-1], *block.sizes.values()))


def _predict_block(
    block: Block,
    arguments: xr.Variable,
    question: Question,
    shape: tuple[int, ...],
    dtype: np.dtype,
    progress: bool | None,
) -> np.ndarray:
    own = arguments.set_dims(block.fits.sizes).values
    results: Any = np.full((*shape, *block.fits.shape, block.size), np.nan, dtype)
    batch = max(1, min(_BATCH_POINTS, _BATCH_NUMBERS // math.prod(shape)))

    def predict(index: tuple[int, ...]) -> None:
        for span in chunks(block.size, batch):
            rows, X = block.rows(index, span)
            if len(rows):
                result = question(block.models[index].model, X, own[index], block.noise(index, rows))
                results[(..., *index, slice(None))][..., rows] = result.T.reshape((*shape, -1))
        bar.update()

    indices = [index for index, fit in np.ndenumerate(block.models) if fit is not None]
    # Larger results have work for every thread within one slice.
    is_small = block.size * math.prod(shape) <= _SHARED_NUMBERS
    with reporting(
        len(indices) > 1 and block.is_whole and progress, "Predicting", len(indices), "slice"
    ) as bar:
        run_each(predict, indices, block.n_jobs if is_small else 1)
    return results
