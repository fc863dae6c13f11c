"""Fitting several variables on the same positions, so that they help one another.

Each is first fitted by itself. The numbers among them are then cokriged: map by map, or as a series that is learned
from a sample of its slices and corrected in windows. Those depend on the shape alone, so chunked input gives the same
result.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import clone

from uhwt.fields.constraints import Constraints
from uhwt.fields.field import Field
from uhwt.fields.positions import Positions
from uhwt.fields.times import read_times
from uhwt.fitting.climates import cokrige_means, with_series
from uhwt.fitting.cokriging import Cokriging, core_of, in_stream, with_core
from uhwt.fitting.pipeline import fit_field
from uhwt.fitting.series import (
    as_slices,
    other_sizes,
    sample_slices,
    select_slices,
    windows,
    with_margins,
)
from uhwt.fitting.sites import find_sites
from uhwt.fitting.slices import block_positions, for_workers, inputs, numbered
from uhwt.fitting.surveys import Survey
from uhwt.lazy.blocks import blockwise
from uhwt.lazy.rereading import read_again
from uhwt.models import setting, with_settings
from uhwt.names import Portable, portable
from uhwt.options import FitOptions
from uhwt.threads import count_threads, reporting, run_each

Fitted = tuple[Field, xr.Variable]

_VARIABLE = "variable's number"
_THINNING = (
    6  # the coupling has few parameters, so it is learned from a sample this much smaller than a series is
)
_LONGEST_STEP = 1.5  # in usual steps; after a longer one, a slice is not regressed on the one before


def fit_together(fields: Sequence[Field], estimator: Any, only_with_gaps: bool = False) -> list[Fitted]:
    """Return what `fit_field` does, for each field. Directions and classes are left as they are fitted alone."""
    if any(field.is_lazy for field in fields):
        estimator = for_workers(estimator)
    fitted = [fit_field(field, estimator, only_with_gaps) for field in fields]
    # The order of the list must not matter.
    numbers = [number for number, field in enumerate(fields) if field.kind.name == "number"]
    if len(numbers := sorted(numbers, key=lambda number: str(fields[number].values.name))) < 2:
        return fitted
    dims = fitted[numbers[0]][0].values.dims
    members = [(_as_fitted(fitted[number][0], dims), fitted[number][1]) for number in numbers]
    coupled = _couple_levels(members, estimator)
    for number, slices in zip(numbers, coupled, strict=True):
        fitted[number] = fitted[number][0], slices.transpose(*fitted[number][1].dims)
    return fitted


def _as_fitted(field: Field, dims: Sequence[Hashable]) -> Field:
    """Return the field as its models saw it."""
    field = field.without_outliers()
    constraints = replace(field.constraints, outliers="keep")
    return replace(field, values=field.values.transpose(*dims), constraints=constraints)


def _couple_levels(members: Sequence[Fitted], estimator: Any) -> list[xr.Variable]:
    """The levels of a mask each have a domain of their own."""
    first = members[0][0]
    if not (dims := first.positions.mask_dims):
        return (_couple_maps if first.series_dim is None else _couple_series)(members, estimator)
    levels = [
        _couple_levels(_select(members, {dims[0]: number}), estimator)
        for number in range(first.values.sizes[dims[0]])
    ]
    return [xr.Variable.concat(each, dims[0]) for each in zip(*levels, strict=True)]


def _select(members: Sequence[Fitted], indexers: dict[Hashable, Any]) -> list[Fitted]:
    return [(field.isel(indexers), slices.isel(indexers)) for field, slices in members]


@dataclass(frozen=True)
class Skeleton(Portable):
    """What the fields are beside their arrays, from which a block makes them again in memory."""

    positions: Positions
    options: FitOptions
    constraints: tuple[Constraints, ...]
    labels: xr.Dataset | None  # of a series' slices

    @classmethod
    def of(cls, members: Sequence[Fitted]) -> tuple[Self, list[xr.Variable]]:
        """Also return the arrays."""
        first = members[0][0]
        labels = None if first.series_dim is None else first.slice_coords.to_dataset().compute()
        constraints = tuple(field.constraints for field, _ in members)
        arrays = [each for field, slices in members for each in (slices, *inputs(field))]
        lazy = next((field for field, _ in members if field.is_lazy), first)
        return cls(first.positions, first.options, constraints, labels), numbered(lazy, arrays)

    def members(self, arrays: tuple[xr.Variable, ...]) -> list[Fitted]:
        positions, arrays = block_positions(self.positions, arrays)
        found, count = [], len(arrays) // len(self.constraints)
        for number, constraints in enumerate(self.constraints):
            slices, values, weights, *covariates = arrays[number * count : (number + 1) * count]
            labelled = xr.DataArray(values, None if self.labels is None else self.labels.coords)
            field = Field(
                labelled, positions, dict(enumerate(covariates)), weights, self.options, constraints
            )
            found.append((field, slices))
        return found


def _couple_maps(members: Sequence[Fitted], estimator: Any) -> list[xr.Variable]:
    (skeleton, arrays), first = Skeleton.of(members), members[0][0]
    is_split = any(len(each.chunksizes.get(dim, ())) > 1 for each in arrays for dim in first.slice_dims)
    estimator = for_workers(estimator, True) if is_split else estimator
    block = partial(couple_maps_block, skeleton=skeleton, estimator=estimator)
    sizes: Any = {_VARIABLE: len(members)}
    fits = blockwise(block, arrays, [*first.slice_dims, _VARIABLE], object, "uhwt-cokrige", sizes)
    return [fits.isel({_VARIABLE: number}) for number in range(len(members))]


@portable
def couple_maps_block(*arrays: xr.Variable, skeleton: Skeleton, estimator: Any) -> np.ndarray:
    first = (members := skeleton.members(arrays))[0][0]
    sizes = {dim: first.values.sizes[dim] for dim in first.slice_dims}
    fits, n_threads = (
        np.full((*sizes.values(), len(members)), None),
        count_threads(setting(estimator, "n_jobs")),
    )
    n_jobs, follows = max(1, n_threads // max(first.n_slices, 1)), np.zeros(1, bool)
    quiet = with_settings(clone(estimator), n_jobs=n_jobs, progress=False)

    def couple(index: tuple[int, ...]) -> None:
        own = _select(members, dict(zip(sizes, index, strict=True)))
        if any(slices.values.item() for _, slices in own):
            layout = find_sites(own[0][0].positions, _count_values(own), 1)
            surveys = _surveys(own, *layout)
            cokriging = Cokriging.learn(surveys, follows, quiet)
            (fits[index],) = _corrected(cokriging, surveys, follows, [0], n_jobs)
        bar.update()

    with reporting(setting(estimator, "progress"), "Cokriging", first.n_slices, "slice") as bar:
        run_each(couple, list(np.ndindex(*sizes.values())), n_threads)
    return fits


def _couple_series(members: Sequence[Fitted], estimator: Any) -> list[xr.Variable]:
    first = members[0][0]
    (order, times), others = read_times(first.values, first.along), other_sizes(first)
    parts = [
        _couple_one(_select(members, dict(zip(others, index, strict=True))), order, times.at, estimator)
        for index in np.ndindex(*others.values())
    ]
    return [as_slices(first, order, [each[:, number] for each in parts]) for number in range(len(members))]


def _couple_one(members: Sequence[Fitted], order: np.ndarray, at: np.ndarray, estimator: Any) -> Any:
    """Return an array (times, variables) of `SliceFit`, in the order of time."""
    first, along = members[0][0], members[0][0].series_dim
    quiet, n_jobs = with_settings(clone(estimator), progress=False), setting(estimator, "n_jobs")

    def some(members: Sequence[Fitted], numbers: np.ndarray) -> tuple[dict[str, Any], list[xr.Variable]]:
        chosen = order[numbers]
        skeleton, arrays = Skeleton.of(
            [(select_slices(field, chosen), slices.isel({along: chosen})) for field, slices in members]
        )
        follows = np.append(False, (np.diff(numbers) == 1) & (np.diff(at[numbers]) < _LONGEST_STEP))
        return {"skeleton": skeleton, "follows": follows}, arrays

    counts = _count_values(members) if first.positions.moving_sizes else _count_values(members).sum([along])
    counts = xr.Variable(["every slice" if dim == along else dim for dim in counts.dims], counts.data)
    known, arrays = some(members, sample_slices(len(order), _THINNING * first.positions.size))
    learn = partial(
        learn_coupling_block, positions=first.positions, count=len(order), estimator=quiet, **known
    )
    runs, parts = windows(len(order), first.positions.size), []
    with reporting(not first.is_lazy and setting(estimator, "progress"), "Cokriging", 1 + len(runs)) as bar:
        learned = blockwise(learn, [counts, *arrays], ["series"], object, "uhwt-couple", {"series": 1})
        bar.update()
        if learned.chunks:  # or the whole input would wait in memory until then
            again = partial(read_again, after=[learned])
            members = [(f.with_arrays(again).with_values(again(f.values.variable)), s) for f, s in members]
        for run in runs:
            wide, kept = with_margins(run, runs), range(len(order))[run]
            known, arrays = some(members, np.arange(len(order))[wide])
            block = partial(couple_window_block, kept=[t - wide.start for t in kept], n_jobs=n_jobs, **known)
            sizes: Any = {"slice": len(kept), _VARIABLE: len(members)}
            parts.append(
                blockwise(block, [learned, *arrays], list(sizes), object, "uhwt-cokrige", sizes).data
            )
            bar.update()
    return np.concatenate(parts)


@portable
def learn_coupling_block(
    counts: xr.Variable,
    *arrays: xr.Variable,
    positions: Positions,
    count: int,
    skeleton: Skeleton,
    follows: np.ndarray,
    estimator: Any,
) -> np.ndarray:
    learned = np.full(1, None, object)
    if counts.any():
        layout = find_sites(positions, counts, count)
        surveys = _surveys(skeleton.members(arrays), *layout)
        learned[0] = layout, cokrige_means(surveys, estimator), Cokriging.learn(surveys, follows, estimator)
    return learned


@portable
def couple_window_block(
    learned: xr.Variable,
    *arrays: xr.Variable,
    skeleton: Skeleton,
    follows: np.ndarray,
    kept: list[int],
    n_jobs: int | None,
) -> np.ndarray:
    if learned.values[0] is None:
        return np.full((len(kept), len(skeleton.constraints)), None)
    layout, with_means, cokriging = learned.values[0]
    surveys = _surveys(skeleton.members(arrays), *layout)
    for number, series in with_means.items():
        surveys[number] = with_series(surveys[number], series)
    return _corrected(cokriging, surveys, follows, kept, n_jobs)


def _count_values(members: Sequence[Fitted]) -> xr.Variable:
    return reduce(add, (field.usable.astype(np.int32) for field, _ in members))


def _surveys(members: Sequence[Fitted], *layout: Any) -> list[Survey]:
    return [Survey(field, list(slices.values.flat), *layout) for field, slices in members]


def _corrected(
    cokriging: Cokriging | None,
    surveys: Sequence[Survey],
    follows: np.ndarray,
    kept: Sequence[int],
    n_jobs: int | None,
) -> np.ndarray:
    """Return the fits of the kept slices, as (slices, variables)."""
    fits, done = np.full((len(kept), len(surveys)), None), {}
    if cokriging:
        done = dict(zip(cokriging.numbers, cokriging.correct(surveys, follows, kept, n_jobs), strict=True))
    for number, survey in enumerate(surveys):
        own = (survey.fits[t] for t in kept)
        fits[:, number] = done.get(number) or [
            fit and with_core(fit, in_stream(core_of(fit.model), [number])) for fit in own
        ]
    return fits
