"""Fitting the slices along one dimension together, in memory or lazily.

A series is learned from a sample of its slices, and then completed in overlapping windows. Both are of bounded size,
and depend on the series' shape alone, so chunked input gives the same result as the whole.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from sklearn.base import clone

from uhwt.estimators.checks import random_generator
from uhwt.fields.field import Field
from uhwt.fields.positions import Positions
from uhwt.fields.times import read_times
from uhwt.fitting.alone import MethodOfSeries
from uhwt.fitting.scales import Wrap, choose_transform, choose_unit, on_scale
from uhwt.fitting.sites import RowsAtSites, find_sites
from uhwt.fitting.slices import SliceFit, Slices, fit_each, inputs
from uhwt.kernels.series.products import BLOCK
from uhwt.lazy.blocks import blockwise
from uhwt.messages import warn
from uhwt.models import EstimatorModel, Numbers, setting, with_settings
from uhwt.models.fitted_series import FittedSeries
from uhwt.models.kinds import warn_if_overstated
from uhwt.models.series import SliceOfSeries
from uhwt.names import portable
from uhwt.series.smoother import Smoother
from uhwt.series.time import Times
from uhwt.series.training import N_STEPS, Training
from uhwt.threads import chunks, count_threads, reporting, run_each

SAMPLE_VALUES = 3 * 2**21  # learning from so many takes under 1 GB; a window has a third of them
_LEAST_SAMPLE, _LEAST_WINDOW, _LEAST_MARGIN = 32, 16, 4  # in slices
_WHOLE_BLOCKS = 4 * BLOCK  # a multiple of so many slices, with its margins, fills the solver's blocks
# The sample is so many runs of successive slices: enough to cover the seasons, and long enough to show persistence.
_N_RUNS = 16


class Learned(NamedTuple):
    series: FittedSeries
    smoother: Smoother
    settings: dict[str, Any]  # of the slices' own models
    # Brings the inputs to the scale of the fit.
    rescale: Callable[[Sequence[xr.Variable]], Sequence[xr.Variable]]
    wrap: Wrap | None  # takes a slice's model back from it


def learn_series(
    field: Field, estimator: Any, bounds: xr.Variable, are_precisions: bool
) -> list[xr.Variable]:
    """Return one `Learned` for each combination along the other dimensions, which the `bounds` lie along."""
    (order, times), others = read_times(field.values, field.along), other_sizes(field)
    own = (bounds.isel(dict(zip(others, index, strict=True))) for index in np.ndindex(*others.values()))
    pairs = zip(_each_series(field), own, strict=True)
    return [_learn(each, order, times, estimator, limits, are_precisions) for each, limits in pairs]


def complete_series(
    field: Field, learned: list[xr.Variable], estimator: Any, only_with_gaps: bool
) -> xr.Variable:
    """Return what `fit_slices` does."""
    order, pairs = read_times(field.values, field.along)[0], zip(_each_series(field), learned, strict=True)
    parts = [_complete(each, order, one, estimator, only_with_gaps) for each, one in pairs]
    return as_slices(field, order, parts)


def as_slices(field: Field, order: np.ndarray, parts: Sequence[Any]) -> xr.Variable:
    """Arrange each series' array, which is in the `order` of time, as the field has its slices."""
    others, along = other_sizes(field), field.series_dim
    data = np.concatenate(parts).reshape(*others.values(), len(order))
    fits = xr.Variable((*others, along), data).transpose(*field.slice_dims)
    return fits if (np.diff(order) > 0).all() else fits.isel({along: np.argsort(order)})


def learning_sample(field: Field) -> Field:
    """Return the slices that a series is learned from."""
    order = read_times(field.values, field.along)[0]
    return select_slices(field, order[sample_slices(len(order), field.positions.size)])


def windows(n_slices: int, n_positions: int) -> list[slice]:
    """Divide a series into runs of slices that are taken together."""
    length = max(SAMPLE_VALUES // (3 * n_positions), _LEAST_WINDOW)
    if length > _WHOLE_BLOCKS:
        length -= length % _WHOLE_BLOCKS
    return list(chunks(n_slices, n_slices if n_slices <= 2 * length else length))


def with_margins(run: slice, runs: Sequence[slice]) -> slice:
    """Widen one of the `windows`, so that its ends know what comes before and after them."""
    margin = max(runs[0].stop // 8, _LEAST_MARGIN)
    return slice(max(run.start - margin, 0), run.stop + margin)


def _each_series(field: Field) -> list[Field]:
    others = other_sizes(field)
    return [field.isel(dict(zip(others, index, strict=True))) for index in np.ndindex(*others.values())]


def other_sizes(field: Field) -> dict[Hashable, int]:
    return {dim: field.values.sizes[dim] for dim in field.slice_dims if dim != field.series_dim}


def _learn(
    field: Field, order: np.ndarray, times: Times, estimator: Any, bounds: xr.Variable, are_precisions: bool
) -> xr.Variable:
    """Return one `Learned`, or None if the series has no value."""
    along, positions = field.series_dim, field.positions
    sample = sample_slices(len(order), positions.size)
    counts = field.usable if positions.moving_sizes else field.usable.sum([along])
    part = select_slices(field, order[sample])
    learn = partial(
        learn_block,
        positions=positions,
        chosen=order[sample],
        times=tuple(times),
        numbers=sample,
        are_precisions=are_precisions,
        estimator=estimator,
        label=field.label if field.is_lazy else None,
    )
    counts = xr.Variable(["every slice" if dim == along else dim for dim in counts.dims], counts.data)
    variables = [each if field.is_lazy else each.compute() for each in (counts, bounds, *inputs(part))]
    return blockwise(learn, variables, ["series"], object, "uhwt-learn", {"series": 1})


def select_slices(field: Field, slices: np.ndarray) -> Field:
    """Select along the series. A range is taken as such, which copies nothing."""
    is_range = (np.diff(slices) == 1).all()
    return field.isel({field.series_dim: slice(slices[0], slices[-1] + 1) if is_range else slices})


def sample_slices(n_slices: int, n_positions: int) -> np.ndarray:
    """Return the numbers of the slices to learn from."""
    if n_slices <= (count := max(SAMPLE_VALUES // n_positions, _LEAST_SAMPLE)):
        return np.arange(n_slices)
    # Runs at even distances might all fall in one season.
    ends, length = np.linspace(0, n_slices, _N_RUNS + 1).astype(int), count // _N_RUNS
    starts = np.random.default_rng(0).integers(ends[:-1], ends[1:] - length + 1)
    return (starts[:, None] + np.arange(length)).ravel()


def _complete(
    field: Field, order: np.ndarray, learned: xr.Variable, estimator: Any, only_with_gaps: bool
) -> Any:
    """Return an array of `SliceFit`, in the order of time."""
    runs = windows(len(order), field.positions.size)
    n_threads = count_threads(setting(estimator, "n_jobs"))
    # The windows of a very large grid are taken one at a time, for their memory.
    n_at_once = min(n_threads, len(runs)) if runs[0].stop > _LEAST_WINDOW and not field.is_lazy else 1

    def complete(run: slice) -> Any:
        wide = with_margins(run, runs)
        part, kept = select_slices(field, order[wide]), range(len(order))[run]
        block = partial(
            complete_block,
            positions=part.positions,
            numbers=np.arange(len(order))[wide],
            kept=[t - wide.start for t in kept],
            estimator=estimator if len(runs) == 1 and not field.is_lazy else quiet,
            only_with_gaps=only_with_gaps,
            n_jobs=n_threads // n_at_once if n_at_once > 1 else setting(estimator, "n_jobs"),
        )
        variables = [learned, *(each if field.is_lazy else each.compute() for each in inputs(part))]
        fits = blockwise(block, variables, ["slice"], object, "uhwt-fit", {"slice": len(kept)})
        bar.update(len(kept))
        return fits.data

    quiet = with_settings(clone(estimator), progress=False)
    progress = len(runs) > 1 and not field.is_lazy and setting(estimator, "progress")
    with reporting(progress, "Filling the series", len(order), "slice") as bar:
        return np.concatenate(run_each(complete, runs, n_at_once))


@portable
def learn_block(
    counts: xr.Variable,
    bounds: xr.Variable,
    *variables: xr.Variable,
    positions: Positions,
    chosen: np.ndarray,
    times: tuple,
    numbers: np.ndarray,
    are_precisions: bool,
    estimator: Any,
    label: str | None,
) -> np.ndarray:
    learned, domain = np.full(1, None, object), positions.domain
    if not counts.any():
        if label:
            warn(f"A series of {label} has no valid value, and gives NaN.")
        return learned
    rng = random_generator(setting(clone(estimator), "random_state", 0))
    n_jobs = setting(estimator, "n_jobs")
    sites, places = find_sites(positions, counts, len(times[0]))
    sample = positions.isel(dict.fromkeys(positions.moving_sizes, chosen))
    slices = RowsAtSites(Slices(sample, *variables), domain, sites)
    if not any(len(each.y) for each in slices):
        raise ValueError("The series has values in too few of its slices to learn from. Select those slices.")
    unit = choose_unit(
        domain, places, *map(np.concatenate, zip(*((rows.site, rows.y) for rows in slices), strict=True))
    )
    rescale = partial(on_scale, unit, are_precisions)
    slices = slices if unit is None else RowsAtSites(Slices(sample, *rescale(variables)), domain, sites)
    method = MethodOfSeries(estimator)
    with reporting(setting(estimator, "progress"), "Learning the series", N_STEPS) as bar:
        training = Training(
            domain, sites, places, Times(*times), slices, numbers, are_precisions, method, n_jobs, bar.update
        )
        trained = training.run(rng)
    of_means = EstimatorModel(trained.of_means.estimator)
    series = FittedSeries(domain, trained.model, of_means, trained.share, 1.0, trained.validation_error)
    if are_precisions:
        warn_if_overstated(trained.validation_error, np.concatenate([rows.weight for rows in slices]))
    wrap = choose_transform(unit, bounds.values.item(), trained.scored)
    learned[0] = Learned(series, trained.smoother, dict(trained.alone.settings), rescale, wrap)
    return learned


@portable
def complete_block(
    learned: xr.Variable,
    *variables: xr.Variable,
    positions: Positions,
    numbers: np.ndarray,
    kept: list[int],
    estimator: Any,
    only_with_gaps: bool,
    n_jobs: int | None = None,
) -> np.ndarray:
    fits = np.full(len(kept), None, object)
    if learned.values[0] is None:
        return fits
    series, smoother, settings, rescale, wrap = learned.values[0]
    slices = Slices(positions, *rescale(variables))
    rows = RowsAtSites(slices, series.domain, series.model.sites)
    states = smoother.complete(series.model, numbers, rows, n_jobs)
    wanted = [(t,) for t in kept if series.share and (not only_with_gaps or slices.has_gaps((t,)))]
    alone = fit_each(Numbers(), [slices], wanted, with_settings(clone(estimator), **settings))
    for number, t in enumerate(kept):
        one = SliceOfSeries(series, states[t], alone[t] and EstimatorModel(alone[t].model.estimator))
        fits[number] = SliceFit(
            wrap(one, rows[t]) if wrap else one, slices.places((t,)).position, slices.observed((t,))
        )
    return fits
