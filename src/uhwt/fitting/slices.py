"""Fitting one model to each slice of a field."""

import copy
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from sklearn.base import clone

from uhwt.fields.field import Field, warn_of_empty_slices
from uhwt.fields.positions import Places, Positions
from uhwt.io.models.pickling import Versioned
from uhwt.lazy.blocks import blockwise
from uhwt.models import Numbers, SliceModel, SliceOfSeries, components_of, setting, with_settings
from uhwt.names import portable
from uhwt.threads import count_threads, reporting, run_each

if TYPE_CHECKING:
    from uhwt.domains.cloud import Cloud
    from uhwt.domains.simplicial import SimplicialDomain

Index = tuple[int, ...]


@dataclass(frozen=True)
class SliceFit(Versioned):
    """The model of one slice, and where it had observations. On a `surface`, it covers only the pieces with some."""

    model: SliceModel
    places: np.ndarray  # `Places.position`, which the slices share unless they move
    observed: np.ndarray  # a mask over the places
    surface: "SimplicialDomain | Cloud | None" = None
    known_pieces: Sequence[int] | None = None  # a saved mesh model lists them, and has no observations

    @property
    def informed_places(self) -> np.ndarray:
        """Where the model has seen a value: in a series, at any time."""
        in_series = components_of(self.model)[0].layer(SliceOfSeries)
        return in_series.series.model.places if in_series else self.places[self.observed]

    @cached_property
    def informed_pieces(self) -> np.ndarray:
        """The pieces of the surface that hold such a place."""
        assert self.surface is not None
        return np.unique(self.known_pieces or self.surface.pieces_under(self.informed_places))

    def covers(self, X: np.ndarray) -> np.ndarray:
        """Flag the rows at which there is a prediction."""
        if self.surface is None:
            return np.ones(len(X), bool)
        return np.isin(self.surface.pieces_under(X), self.informed_pieces[self.informed_pieces >= 0])


def fit_slices(field: Field, estimator: Any, only_with_gaps: bool = False) -> xr.Variable:
    """Return a `SliceFit` for each slice, or None where there is nothing to fit. Lazy if the field is."""
    is_split = field.is_lazy and any(len(field.values.chunksizes[dim]) > 1 for dim in field.slice_dims)
    fit = partial(
        fit_block,
        estimator=for_workers(estimator, is_split) if field.is_lazy else estimator,
        positions=field.positions,
        kind=field.kind,
        only_with_gaps=only_with_gaps,
        unchecked_label=field.label if field.is_lazy else None,
    )
    return blockwise(fit, numbered(field, inputs(field)), field.slice_dims, object, "uhwt-fit")


def restore_fits(field: Field, models: Sequence[SliceModel | None]) -> xr.Variable:
    """Return what `fit_slices` did, given the models that it fitted, in order."""
    slices = Slices.of(field.without_outliers())
    fits = np.full(tuple(slices.sizes.values()), None, dtype=object)
    for index, model in zip(slices.indices(), models, strict=True):
        if model is not None:
            mask = field.positions.isel(dict(zip(slices.sizes, index, strict=True))).mask
            fits[index] = SliceFit(model, slices.places(index).position, slices.observed(index), mask)
    return xr.Variable(field.slice_dims, fits)


class Slices:
    """A block of values, weights and covariates, seen as one flat sample for each slice."""

    def __init__(self, positions: Positions, values: xr.Variable, *others: xr.Variable):
        self.sizes = {dim: size for dim, size in values.sizes.items() if dim not in positions.dims}
        self._positions = positions
        self._shared_places = None if positions.moving_sizes else positions.places()
        everything = {**self.sizes, **positions.sizes}
        self._known, self._values, self._weights, *self._covariates = (
            variable.set_dims(everything).values for variable in (positions.known, values, *others)
        )

    @classmethod
    def of(cls, field: Field) -> Self:
        return cls(field.positions, *inputs(field.first_component))

    @classmethod
    def of_components(
        cls, kind: Numbers, positions: Positions, values: xr.Variable, *others: xr.Variable
    ) -> list[Self]:
        """Return the slices of each component. They share the work of finding the places."""
        first, *rest = kind.components(values)
        found = [cls(positions, first, *others)]
        for component in rest:
            found.append(copy.copy(found[0]))
            found[-1]._values = component.set_dims(found[0].sizes | positions.sizes).values
        return found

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

    def observed(self, index: Index) -> np.ndarray:
        """Return just the mask of `observations`."""
        return ~np.isnan(self._averaged(index)[2])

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
        X = places.position.compress(observed, axis=0)  # several times as quick as a mask
        X = np.column_stack([X, *columns]) if columns else X
        return observed, X, y[observed], average(weights, weights > 0)[observed]


def for_workers(estimator: Any, is_split: bool = False) -> Any:
    """Return a copy for dask's tasks. If the slices are split among several, each has one thread."""
    estimator = clone(estimator)
    if setting(estimator, "random_state", 0) is None:
        # A slice that is fitted again, for another result or after a lost worker, must give the same model.
        with_settings(estimator, random_state=secrets.randbits(32))
    if is_split:
        # dask already runs the blocks side by side.
        with_settings(estimator, n_jobs=setting(estimator, "n_jobs", None) or 1, progress=False)
    return estimator


@portable
def fit_block(
    *variables: xr.Variable,
    estimator: Any,
    positions: Positions,
    kind: Numbers,
    only_with_gaps: bool,
    unchecked_label: str | None,
) -> np.ndarray:
    positions, variables = block_positions(positions, variables)
    components = Slices.of_components(kind, positions, *variables)
    indices = components[0].indices()
    wanted = [at for at in indices if not only_with_gaps or any(each.has_gaps(at) for each in components)]
    fits = fit_each(kind, components, wanted, estimator)
    if unchecked_label:
        warn_of_empty_slices(sum(fits[index] is None for index in wanted), fits.size, unchecked_label)
    return fits


def fit_each(
    kind: Numbers, components: Sequence[Slices], wanted: Sequence[Index], estimator: Any
) -> np.ndarray:
    """Fit the wanted slices, which share the threads. The others, and empty ones, get None."""
    fits = np.full(tuple(components[0].sizes.values()), None, dtype=object)
    own = {name: setting(estimator, name) for name in ("n_jobs", "progress")}
    n_threads, are_several = count_threads(own["n_jobs"]), len(wanted) > 1
    if are_several:
        estimator = with_settings(clone(estimator), n_jobs=max(1, n_threads // len(wanted)), progress=False)

    def fit(index: Index) -> None:
        found = [each.observations(index) for each in components]
        if all(observed.any() for observed, *_ in found):
            models = kind.fit(estimator, [each[1:] for each in found])
            for model in models:  # predictions have all the threads again
                with_settings(model.estimator, **own)
            fits[index] = SliceFit(kind.join(models), components[0].places(index).position, found[0][0])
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
    chosen = {numbers.dims[0]: numbers.values for numbers in variables[count:]}
    return positions.isel(chosen), variables[:count]
