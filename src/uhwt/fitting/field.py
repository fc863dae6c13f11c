"""What is to be fitted: values with gaps, at some positions, with covariates and weights."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain
from uhwt.domains.box import Box
from uhwt.fitting.rows import SlicedTable
from uhwt.fitting.traits import Traits
from uhwt.io.cf.packing import decoded
from uhwt.messages import option, warn
from uhwt.names import Portable, portable

if TYPE_CHECKING:
    from uhwt.domains.masked_sphere import MaskedSphere


class Places(NamedTuple):
    """The distinct places among some positions.

    A grid repeats a place in a cyclic column or along a pole, and a mesh along a seam. That is one observation, which
    must not count twice or be both fitted and held out. Stations at one place are separate observations, and stay so.
    """

    position: np.ndarray
    place_of: np.ndarray | None = None  # each position's row there; None if no place is repeated

    def average(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each place's weighted mean over its copies; NaN if none has a value and a weight."""
        counted = (weights > 0) & ~np.isnan(values)
        if self.place_of is None:
            return np.where(counted, values, np.nan)
        place, values, weights = self.place_of[counted], values[counted], weights[counted]
        # Averaging differences from one of the copies returns equal copies bit for bit.
        means = np.full(len(self.position), np.nan)
        means[place] = values
        totals = np.bincount(place, weights, len(means))
        shifts = np.bincount(place, weights * (values - means[place]), len(means))
        return means + shifts / np.where(totals > 0, totals, 1)


class Positions(Portable, ABC):
    """Where values lie. Each front end has its own kind.

    `dims` are the dimensions of one slice. Positions that differ from slice to slice lie along others too.
    """

    dims: tuple[Hashable, ...]

    @property
    @abstractmethod
    def axes(self) -> Sequence[xr.Variable]:
        """The leading columns of the estimator's ``X``, each along some of the dimensions; NaN where unknown."""

    @property
    def domain(self) -> Domain:
        """The space that the positions lie in."""
        return Box()

    @property
    def mask(self) -> "MaskedSphere | None":
        """The domain, if it is a part of the globe outside which nothing is predicted."""
        return None

    @property
    def mask_dims(self) -> tuple[Hashable, ...]:
        """The dimensions, such as depth, along which slices have different masks. Select along them first."""
        return ()

    @property
    def axis_names(self) -> Sequence[str]:
        """What messages call the axes."""
        return "xyz"[: len(self.axes)]

    @abstractmethod
    def places(self) -> Places:
        """Find the distinct places of positions that do not move."""

    def isel(self, indexers: Mapping[Any, Any]) -> Self:
        """Return the positions of some slices."""
        return self

    @property
    def moving_sizes(self) -> dict[Hashable, int]:
        """The dimensions, such as a moving nest's time, along which each slice has positions of its own."""
        return {dim: size for axis in self.axes for dim, size in axis.sizes.items() if dim not in self.dims}

    @staticmethod
    def standardise(X: np.ndarray) -> np.ndarray:
        """Write each position in one way only, where there are several."""
        return X

    def describe(self) -> dict[str, str]:
        """Return some rows for the summary."""
        return {}

    def describe_count(self, n_used: int, n_slices: int) -> str:
        return f"{n_used:,} used"

    @property
    def sizes(self) -> dict[Hashable, int]:
        sizes = {dim: size for axis in self.axes for dim, size in axis.sizes.items()}
        return {dim: sizes[dim] for dim in self.dims}

    @property
    def size(self) -> int:
        return math.prod(self.sizes.values())

    @property
    def known(self) -> xr.Variable:
        """True where a value can take part in a fit."""
        return reduce(xr.Variable.__and__, (axis.notnull() for axis in self.axes))

    def flat(self) -> np.ndarray:
        """Return a row for each position, in the order of `dims`."""
        return np.column_stack([axis.set_dims(self.sizes).values.ravel() for axis in self.axes])


@dataclass(frozen=True)
class ListedPositions(Positions):
    """A row of coordinates for each position, along one dimension."""

    dims: tuple[Hashable]
    position: np.ndarray

    @property
    def axes(self) -> list[xr.Variable]:
        return [xr.Variable(self.dims, axis) for axis in self.position.T]

    def places(self) -> Places:
        return Places(self.position)


Kind = TypeVar("Kind", bound=Positions)


@dataclass(frozen=True)
class Field(Portable, Generic[Kind]):
    """Values, ready to be fitted. Gaps are NaN.

    Covariates and weights lie along some or all of the dimensions of `values`.
    """

    values: xr.DataArray
    positions: Kind
    covariates: Mapping[Hashable, xr.Variable]
    weights: xr.Variable | None = None
    missing_value: Any = ()  # the user's own marks for gaps, which a target's covariates share
    along: Hashable | None = None  # the dimension, or its coordinate, whose slices are fitted together
    table: SlicedTable | None = None  # if the slices were cut from a long table
    traits: Traits = Traits()  # noqa: RUF009 (frozen)
    outliers: xr.Variable | None = (
        None  # like `values`, once they have been looked for and if there may be any
    )

    @property
    def label(self) -> str:
        """What messages call the field."""
        return "the field" if self.values.name is None else repr(self.values.name)

    @property
    def slice_dims(self) -> tuple[Hashable, ...]:
        """The dimensions that are not horizontal: each combination along them is a slice."""
        return tuple(dim for dim in self.values.dims if dim not in self.positions.dims)

    @property
    def series_dim(self) -> Hashable | None:
        """The dimension of `along`, unless one slice of it has been selected."""
        is_there = self.along in self.values.dims or self.along in self.values.coords
        return next(
            (dim for dim in self.slice_dims if is_there and dim in self.values[self.along].dims), None
        )

    @property
    def n_slices(self) -> int:
        """The number of separate fits."""
        return math.prod(self.values.sizes[dim] for dim in self.slice_dims)

    @property
    def is_lazy(self) -> bool:
        """Whether the values are a dask array."""
        return self.values.chunks is not None

    @property
    def every_weight(self) -> xr.Variable:
        """The weights, or 1 if there are none."""
        return xr.Variable((), 1.0) if self.weights is None else self.weights

    @property
    def placed(self) -> xr.Variable:
        """True for the values that are present and have a position."""
        return self.values.variable.notnull() & self.positions.known

    @property
    def usable(self) -> xr.Variable:
        """True for the values that a fit sees: placed, and of some weight."""
        return self.placed if self.weights is None else self.placed & (self.weights > 0)

    @property
    def first_slice(self) -> dict[Hashable, int]:
        """The index of the first slice that has a usable value."""
        has_values = self.usable.any(self.positions.dims)
        index = np.unravel_index(has_values.values.argmax(), has_values.shape)
        return dict(zip(has_values.dims, map(int, index), strict=True))

    def flat(self, variable: xr.Variable) -> np.ndarray:
        """Return a variable's value at each position of a single slice."""
        return variable.set_dims(self.positions.sizes).values.ravel()

    def rows(self, chosen: np.ndarray) -> np.ndarray:
        """Return the estimator's ``X`` at some positions of a single slice, numbered as `flat` has them."""
        columns = [self.flat(each)[chosen] for each in (*self.positions.axes, *self.covariates.values())]
        return self.positions.standardise(np.column_stack(columns).astype(float))

    def with_values(self, values: xr.Variable) -> "Field":
        """Return the field with other values, along the same dimensions."""
        return replace(self, values=self.values.copy(data=values.transpose(*self.values.dims).data))

    def without_outliers(self) -> "Field":
        """Return the field with gaps in their place."""
        if self.outliers is None:
            return self
        return replace(self.with_values(self.values.variable.where(~self.outliers)), outliers=None)

    def components(self) -> list["Field"]:
        """Return the fields of plain numbers that are fitted for this one."""
        parts = self.traits.kind.components(self.values.variable)
        return [self] if self.traits.kind.name == "number" else list(map(self.with_values, parts))

    def require_values(self, in_every_slice: bool = False) -> None:
        """Raise if there is nothing to fit. Empty slices among others get a warning, unless `in_every_slice`."""
        seen = self.usable.any(self.positions.dims)
        if self.series_dim is not None:  # the other slices speak for an empty one
            seen = seen.any([self.series_dim]).set_dims(seen.sizes)
        has_values = seen.values
        if not has_values.any():
            is_blank = self.values.isnull().all()
            cause = "every value is missing" if is_blank else "each lacks a position or has weight 0"
            raise ValueError(f"There is no valid value in {self.label}: {cause}.")
        if in_every_slice and not has_values.all():
            raise ValueError(
                f"There is no valid value in {self.slice_dims[0]} {has_values.argmin()} of {self.label}."
            )
        warn_of_empty_slices(np.count_nonzero(~has_values), self.n_slices, self.label)

    def isel(self, indexers: Mapping[Any, Any]) -> "Field":
        """Select slices by position."""
        covariates = {
            name: each.isel(indexers, missing_dims="ignore") for name, each in self.covariates.items()
        }
        weights = None if self.weights is None else self.weights.isel(indexers, missing_dims="ignore")
        values, positions = self.values.isel(indexers), self.positions.isel(indexers)
        rows = self.table and self.table.isel(indexers)
        outliers = None if self.outliers is None else self.outliers.isel(indexers)
        selected = replace(self, values=values, positions=positions, covariates=covariates, weights=weights)
        return replace(selected, table=rows, outliers=outliers)


def with_traits(field: Field, **options: Any) -> Field:
    """Apply ``bounds``, ``outliers`` and ``kind``. Lazy values are checked against the bounds as they are fitted."""
    traits = Traits.read(field.values, **options)
    if traits.is_given and not field.is_lazy:
        traits.require_within(field.values.variable.where(field.usable).values, field.label)
    return replace(field, traits=traits)


def as_names(covariates: Any) -> list[Any]:
    """Return the names of the covariates, given as None, one name or several."""
    if isinstance(covariates, xr.DataArray | Mapping) or (
        isinstance(covariates, np.ndarray) and covariates.dtype.kind not in "OU"
    ):
        raise TypeError("covariates= takes names. Add the values to the Dataset or the mesh, and name them.")
    is_one = isinstance(covariates, str) or not np.iterable(covariates)
    return [] if covariates is None else [covariates] if is_one else list(covariates)


def as_weights(variable: xr.Variable) -> xr.Variable:
    """Check a user's weights, lazily if they are lazy. NaN counts as 0."""
    if variable.dtype.kind not in "biuf":
        raise ValueError(f"{option('weights')} holds {variable.dtype}, not numbers.")
    return xr.apply_ufunc(
        _checked_weights, decoded(variable, "weights"), dask="parallelized", output_dtypes=[float]
    )


def warn_of_empty_slices(n_empty: Any, n_slices: int, label: str) -> None:
    """Say how many slices will be NaN, if any."""
    if n_empty:
        warn(f"{n_empty} of {n_slices} slices of {label} have no valid value, and give NaN.")


@portable
def _checked_weights(weights: np.ndarray) -> np.ndarray:
    weights, rule = np.array(weights, dtype=float), "Weights must be finite and not negative."
    # The cosine of a single-precision pole is -4e-8.
    if (weights < -1e-7 * np.nanmax(weights, initial=0, where=np.isfinite(weights))).any():
        raise ValueError(f"{option('weights')} holds negative values, down to {np.nanmin(weights):g}. {rule}")
    if np.isinf(weights).any():
        raise ValueError(f"{option('weights')} holds infinite values. {rule}")
    return np.where(weights > 0, weights, 0.0)
