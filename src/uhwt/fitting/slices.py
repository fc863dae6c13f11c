"""Fitting one model to each slice of a field."""

import secrets
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from sklearn.base import clone

from uhwt.estimators.kinds import first_part
from uhwt.estimators.series import SeriesSlice
from uhwt.fitting.field import Field, Places, Positions, warn_of_empty_slices
from uhwt.fitting.lazy import blockwise
from uhwt.fitting.methods import with_known_parameters
from uhwt.names import Portable, portable
from uhwt.threads import count_threads, reporting, run_each

if TYPE_CHECKING:
    from uhwt.domains.masked_sphere import MaskedSphere

Index = tuple[int, ...]


@dataclass(frozen=True)
class SliceFit(Portable):
    """The model of one slice, and where it had observations."""

    estimator: Any
    places: np.ndarray  # `Places.position`, which the slices share unless they move
    observed: np.ndarray  # a mask over the places
    mask: "MaskedSphere | None" = None

    @property
    def informed_places(self) -> np.ndarray:
        """Where the model has seen a value: in a series, at any time."""
        first = first_part(self.estimator)
        return first.series.model.places if isinstance(first, SeriesSlice) else self.places[self.observed]

    @cached_property
    def informed_pieces(self) -> np.ndarray:
        """The basins of the mask that hold such a place."""
        return np.unique(self.mask.pieces_under(self.informed_places)) if self.mask else np.zeros(1, int)

    def covers(self, X: np.ndarray) -> np.ndarray:
        """Flag the rows that lie inside any mask, in a basin that has data."""
        if self.mask is None:
            return np.ones(len(X), bool)
        return np.isin(self.mask.pieces_under(X), self.informed_pieces[self.informed_pieces >= 0])


def fit_slices(field: Field, estimator: Any, only_with_gaps: bool = False) -> xr.Variable:
    """Return a `SliceFit` for each slice, or None where there is nothing to fit. Lazy if the field is."""
    is_split = field.is_lazy and any(len(field.values.chunksizes[dim]) > 1 for dim in field.slice_dims)
    fit = partial(
        _fit_block,
        estimator=for_workers(estimator, is_split) if field.is_lazy else estimator,
        positions=field.positions,
        only_with_gaps=only_with_gaps,
        unchecked_label=field.label if field.is_lazy else None,
    )
    return blockwise(fit, numbered(field, inputs(field)), field.slice_dims, object, "uhwt-fit")


def restore_fits(field: Field, estimators: Sequence[Any]) -> xr.Variable:
    """Return what `fit_slices` did, given the estimators that it fitted, in order."""
    slices = Slices.of(field.without_outliers())
    fits = np.full(tuple(slices.sizes.values()), None, dtype=object)
    for index, estimator in zip(slices.indices(), estimators, strict=True):
        if estimator is not None:
            mask = field.positions.isel(dict(zip(slices.sizes, index, strict=True))).mask
            places, observed = slices.places(index).position, slices.observations(index)[0]
            fits[index] = SliceFit(estimator, places, observed, mask)
    return xr.Variable(field.slice_dims, fits)


def with_each_estimator(fits: xr.Variable, change: Callable[[Any], Any]) -> xr.Variable:
    """Return the same fits with new estimators. Lazy ones are computed."""
    changed = fits.values.copy()
    for index, fit in np.ndenumerate(changed):
        changed[index] = fit and replace(fit, estimator=change(fit.estimator))
    return xr.Variable(fits.dims, changed)


def fit_clone(estimator: Any, X: np.ndarray, y: np.ndarray, weight: np.ndarray) -> Any:
    """Fit a copy. Weights that are all 1 are not passed, since not every regressor takes any."""
    return clone(estimator).fit(X, y, **({} if (weight == 1).all() else {"sample_weight": weight}))


class Slices:
    """A block of values, weights and covariates, seen as one flat sample for each slice."""

    def __init__(self, positions: Positions, values: xr.Variable, *others: xr.Variable):
        self.sizes: dict[Hashable, int] = {
            dim: size for dim, size in values.sizes.items() if dim not in positions.dims
        }
        self._positions = positions
        self._shared_places = None if positions.moving_sizes else positions.places()
        everything = {**self.sizes, **positions.sizes}
        self._known, self._values, self._weights, *self._covariates = (
            variable.set_dims(everything).values for variable in (positions.known, values, *others)
        )

    @classmethod
    def of(cls, field: Field) -> "Slices":
        return cls(field.positions, *inputs(field))

    def indices(self) -> Iterator[Index]:
        return np.ndindex(*self.sizes.values())

    def places(self, index: Index) -> Places:
        return self._shared_places or self._positions.isel(dict(zip(self.sizes, index, strict=True))).places()

    def has_gaps(self, index: Index) -> bool:
        return bool(np.isnan(self._values[index]).any())

    def positions_of(self, index: Index, places: np.ndarray) -> np.ndarray:
        """Flag the positions that have a value at some numbered places."""
        place_of, has_value = self.places(index).place_of, ~np.isnan(np.ravel(self._values[index]))
        return np.isin(np.arange(len(has_value)) if place_of is None else place_of, places) & has_value

    def values(self, index: Index) -> np.ndarray:
        """Return just the `y` of `observations`."""
        y = self._averaged(index)[2]
        return y[~np.isnan(y)]

    def _averaged(self, index: Index) -> tuple[Places, np.ndarray, np.ndarray]:
        """Return the places, each position's weight, and each place's value or NaN."""
        places, values = self.places(index), np.ravel(self._values[index]).astype(float)
        is_usable = np.ravel(self._known[index]) & ~np.isnan(values)
        weights = np.where(is_usable, np.ravel(self._weights[index]), 0.0)
        return places, weights, places.average(values, weights)

    def observations(self, index: Index) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return a mask of the places that a slice observes, and `X`, `y` and the sample weights there."""
        places, weights, y = self._averaged(index)
        observed, average = ~np.isnan(y), places.average
        columns = [average(np.ravel(each[index]), weights)[observed] for each in self._covariates]
        X = np.column_stack([places.position[observed], *columns])
        return observed, X, y[observed], average(weights, weights > 0)[observed]


def for_workers(estimator: Any, is_split: bool = False) -> Any:
    """Return a copy for dask's tasks. If the slices are split among several, each has one thread."""
    estimator = clone(estimator)
    if getattr(estimator, "random_state", 0) is None:
        # A slice that is fitted again, for another result or after a lost worker, must give the same model.
        with_known_parameters(estimator, random_state=secrets.randbits(32))
    if is_split:
        # dask already runs the blocks side by side.
        with_known_parameters(estimator, n_jobs=getattr(estimator, "n_jobs", None) or 1, progress=False)
    return estimator


@portable
def _fit_block(
    *variables: xr.Variable,
    estimator: Any,
    positions: Positions,
    only_with_gaps: bool,
    unchecked_label: str | None,
    weighted: object = None,  # not used, but passed by the lazy fits that the first release pickled
) -> np.ndarray:
    positions, variables = block_positions(positions, variables)
    slices = Slices(positions, *variables)
    wanted = [index for index in slices.indices() if not only_with_gaps or slices.has_gaps(index)]
    fits = fit_each(slices, wanted, estimator)
    if unchecked_label:
        warn_of_empty_slices(sum(fits[index] is None for index in wanted), fits.size, unchecked_label)
    return fits


def fit_each(slices: Slices, wanted: Sequence[Index], estimator: Any) -> np.ndarray:
    """Fit the wanted slices, which share the threads. The others, and empty ones, get None."""
    fits = np.full(tuple(slices.sizes.values()), None, dtype=object)
    own = {name: getattr(estimator, name, None) for name in ("n_jobs", "progress")}
    n_threads, are_several = count_threads(own["n_jobs"]), len(wanted) > 1
    if are_several:
        estimator = with_known_parameters(
            clone(estimator), n_jobs=max(1, n_threads // len(wanted)), progress=False
        )

    def fit(index: Index) -> None:
        observed, X, y, weight = slices.observations(index)
        if len(y):  # predictions have all the threads again
            fitted = with_known_parameters(fit_clone(estimator, X, y, weight), **own)
            fits[index] = SliceFit(fitted, slices.places(index).position, observed)
        bar.update()

    with reporting(own["progress"] if are_several else False, "Fitting", len(wanted), "slice") as bar:
        run_each(fit, wanted, n_threads)
    return fits


def inputs(field: Field) -> list[xr.Variable]:
    """Return what `Slices` takes."""
    return [field.values.variable, field.every_weight, *field.covariates.values()]


def numbered(field: Field, variables: Sequence[xr.Variable]) -> list[xr.Variable]:
    """Add the numbers from which a block learns which of the moving positions are its own."""
    numbers = [xr.Variable([dim], np.arange(size)) for dim, size in field.positions.moving_sizes.items()]
    return [*(each if field.is_lazy else each.compute() for each in variables), *numbers]


def block_positions(
    positions: Positions, variables: tuple[xr.Variable, ...]
) -> tuple[Positions, tuple[xr.Variable, ...]]:
    """Undo `numbered`, and return the block's own positions."""
    count = len(variables) - len(positions.moving_sizes)
    return positions.isel({numbers.dims[0]: numbers.values for numbers in variables[count:]}), variables[
        :count
    ]
