"""What is to be fitted: values with gaps, at some positions, with covariates and weights."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr

from uhwt.fields.constraints import Constraints
from uhwt.fields.covariates import CovariateGrid
from uhwt.fields.positions import Positions
from uhwt.fields.tables import SlicedTable
from uhwt.fields.times import names_in
from uhwt.io.cf.links import is_mapping
from uhwt.io.cf.packing import decoded
from uhwt.io.coordinates import is_time
from uhwt.io.models.pickling import Versioned
from uhwt.messages import option, warn
from uhwt.models import Numbers
from uhwt.names import portable
from uhwt.options import FitOptions

Place = TypeVar("Place", bound=Positions)
_LEAST_SERIES = 3
# An exact value is given this share of the largest sd, or else this sd, so that its weight is finite.
_EXACT, _LEAST_SD = 1e-4, 1e-30


@dataclass(frozen=True)
class Field(Versioned, Generic[Place]):
    """Values, ready to be fitted. Gaps are NaN.

    Covariates and weights lie along some or all of the dimensions of `values`.
    """

    values: xr.DataArray
    positions: Place
    covariates: Mapping[Hashable, xr.Variable]
    weights: xr.Variable | None = None
    options: FitOptions = FitOptions()  # noqa: RUF009 (frozen)
    constraints: Constraints = Constraints()  # noqa: RUF009 (frozen)
    table: SlicedTable | None = None  # if the slices were cut from a long table
    outliers: xr.Variable | None = None  # flags like `values`, if they were looked for and there may be any
    stated: Mapping[str, xr.Variable] | None = None  # the bounds and areas of the cells; see `placing.stated`
    grids: Mapping[Hashable, CovariateGrid] | None = None  # that some of the covariates were read off
    axis_angle: xr.Variable | None = (
        None  # from east to the x axis, if a vector's components lie along the grid
    )

    @classmethod
    def unobserved(cls, positions: Place, covariates: Mapping, name: Hashable = None) -> "Field[Place]":
        """Return one slice with no value, such as the cells over which a prediction is averaged."""
        values = np.broadcast_to(np.nan, tuple(positions.sizes.values()))
        return cls(xr.DataArray(values, dims=positions.dims, name=name), positions, covariates)

    @property
    def kind(self) -> Numbers:
        return self.constraints.kind

    @property
    def role(self) -> str | None:
        return self.constraints.role

    @property
    def named_covariates(self) -> list[Hashable]:
        """Those that a target must hold, since they have no grid of their own."""
        return [name for name in self.covariates if name not in (self.grids or ())]

    @property
    def along(self) -> Hashable | None:
        """The dimension whose slices are fitted together, or one or several coordinates along it."""
        return self.options.along

    @property
    def inner_dims(self) -> tuple[Hashable, ...]:
        """The dimensions within a slice: any that a value has, such as a vector's, and those of the positions."""
        return (*self.kind.sizes, *self.positions.dims)

    @property
    def slice_coords(self) -> xr.Coordinates:
        """The coordinates that do not vary within a slice."""
        coords, dims = self.values.coords, set(self.inner_dims)
        inner = [name for name, each in coords.variables.items() if set(each.dims) & dims or is_mapping(each)]
        return coords.to_dataset().drop_vars({*inner, *self.positions.names}, errors="ignore").coords

    @property
    def one_per_slice(self) -> xr.DataArray:
        """An array with the labels of the slices, to line others up with."""
        return self.values.isel(dict.fromkeys(self.inner_dims, 0), drop=True)

    @property
    def label(self) -> str:
        """What messages call the field."""
        return "the field" if self.values.name is None else repr(self.values.name)

    @property
    def slice_dims(self) -> tuple[Hashable, ...]:
        """The other dimensions: each combination along them is a slice."""
        return tuple(dim for dim in self.values.dims if dim not in self.inner_dims)

    @property
    def series_dim(self) -> Hashable | None:
        """The dimension of `along`, unless one slice of it has been selected."""
        names = [
            name
            for name in names_in(self.values, self.along)
            if name in {*self.values.dims, *self.values.coords}
        ]
        along = self.values[names[0]].dims if names else ()
        return next((dim for dim in self.slice_dims if dim in along), None)

    @property
    def time_dim(self) -> Hashable | None:
        """The dimension of times, if there are enough slices along it to make a series."""
        long = (dim for dim in self.slice_dims if self.values.sizes[dim] >= _LEAST_SERIES)
        return next((dim for dim in long if is_time(dim, self.values[dim].variable)), None)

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
        has_values = self.usable.any(self.inner_dims)
        index = np.unravel_index(has_values.values.argmax(), has_values.shape)
        return dict(zip(has_values.dims, map(int, index), strict=True))

    @property
    def outlier_flags(self) -> xr.Variable:
        """A copy of the flags, also if there are none."""
        return xr.zeros_like(self.values.variable, bool) if self.outliers is None else self.outliers.copy()

    def anywhere(self, flags: xr.Variable) -> xr.Variable:
        """Flag the positions at which any component of a value is flagged."""
        return flags.any(list(self.kind.sizes)) if self.kind.sizes else flags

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

    def with_arrays(self, change: Callable[[xr.Variable], xr.Variable]) -> "Field":
        """Change all the arrays but the values and the positions alike."""
        optional = {name: getattr(self, name) for name in ("weights", "outliers", "axis_angle")}
        changed: dict[str, Any] = {name: change(each) for name, each in optional.items() if each is not None}
        covariates = {name: change(each) for name, each in self.covariates.items()}
        stated = self.stated and {key: change(each) for key, each in self.stated.items()}
        return replace(self, covariates=covariates, stated=stated, **changed)

    def without_dropped(self) -> "Field":
        """Return the field without its outliers, if the user asked for them to be dropped."""
        return self.without_outliers() if self.constraints.outliers == "drop" else self

    def without_outliers(self) -> "Field":
        """Return the field with gaps in their place."""
        if self.outliers is None:
            return self
        return replace(self.with_values(self.values.variable.where(~self.outliers)), outliers=None)

    @property
    def first_component(self) -> "Field":
        """The field as plain numbers with no constraints. If a value has several, it has the first."""
        return replace(self.isel(dict.fromkeys(self.kind.sizes, 0)), constraints=Constraints())

    def components(self) -> list["Field"]:
        """Return the fields of plain numbers that are fitted for this one."""
        return [self.first_component.with_values(each) for each in self.kind.components(self.values.variable)]

    def require_values(self, in_every_slice: bool = False) -> None:
        """Raise if there is nothing to fit. Empty slices among others get a warning, unless `in_every_slice`."""
        seen = self.usable.any(self.inner_dims)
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

    def has_learned_gaps(self, covariate: Hashable) -> xr.Variable:
        """Flag the slices that learn what a gap in a covariate means, from values that lack it.

        A series never does, and the outside of a grid means nothing.
        """
        if self.along is not None or covariate in (self.grids or ()):
            return xr.Variable((), False)
        return (self.covariates[covariate].isnull() & self.usable).any(self.inner_dims)

    def isel(self, indexers: Mapping[Any, Any]) -> "Field":
        """Select slices by position."""
        selected = self.with_arrays(lambda each: each.isel(indexers, missing_dims="ignore"))
        positions, table = self.positions.isel(indexers), self.table and self.table.isel(indexers)
        grids = self.grids and {name: each.isel(indexers) for name, each in self.grids.items()}
        return replace(
            selected, values=self.values.isel(indexers), positions=positions, table=table, grids=grids
        )


def with_constraints(field: Field, options: FitOptions) -> Field:
    """Apply ``bounds``, ``outliers`` and ``kind``. Lazy values are checked against the bounds as they are fitted."""
    constraints = Constraints.read(field.values, options)
    if constraints.is_given and not field.is_lazy:
        constraints.require_within(field.values.variable.where(field.usable).values, field.label)
    return replace(field, constraints=constraints)


def as_names(covariates: Any) -> list[Any]:
    """Return the names of the covariates, given as None, one name or several."""
    if isinstance(covariates, xr.DataArray | Mapping) or (
        isinstance(covariates, np.ndarray) and covariates.dtype.kind not in "OU"
    ):
        raise TypeError("covariates= takes names. Add the values to the Dataset or the mesh, and name them.")
    is_one = isinstance(covariates, str) or not np.iterable(covariates)
    return [] if covariates is None else [covariates] if is_one else list(covariates)


def as_weights(variable: xr.Variable, name: str = "weights") -> xr.Variable:
    """Check a user's weights, lazily if they are lazy. NaN counts as 0."""
    if variable.dtype.kind not in "biuf":
        raise ValueError(f"{option(name)} holds {variable.dtype}, not numbers.")
    check = partial(_checked_weights, name=name)
    return xr.apply_ufunc(check, decoded(variable, name), dask="parallelized", output_dtypes=[float])


def as_precisions(sigma: xr.Variable, has_value: xr.Variable) -> xr.Variable:
    """Return 1 / σ² for a user's sds, which are read once even if they are lazy."""
    if sigma.dtype.kind not in "iuf":
        raise ValueError(f"{option('sigma')} holds {sigma.dtype}, not numbers.")
    sigma = decoded(sigma, "sigma").astype(float)
    is_unknown = sigma.isnull() & has_value
    found = xr.Dataset(
        {"least": sigma.fillna(0).min(), "most": sigma.fillna(0).max(), "gaps": is_unknown.sum()}
    ).compute()
    least, most, n_gaps = (float(each) for each in found.values())
    if least < 0 or most == np.inf or (n_gaps and not most):
        held = "no sd" if not most and least >= 0 else f"{least if least < 0 else most:g}"
        raise ValueError(
            f"{option('sigma')} holds {held}, and an sd must be finite and not negative. If that marks gaps, pass "
            f"{option('missing_value')}."
        )
    if n_gaps:
        warn(f"{n_gaps:,.0f} value(s) have no {option('sigma')}, and are given the largest, {most:.3g}.")
        sigma = sigma.where(~is_unknown, most)
    return sigma.clip(max(_EXACT * most, _LEAST_SD)).fillna(np.inf) ** -2.0


def warn_of_empty_slices(n_empty: Any, n_slices: int, label: str) -> None:
    """Say how many slices will be NaN, if any."""
    if n_empty:
        warn(f"{n_empty} of {n_slices} slices of {label} have no valid value, and give NaN.")


@portable
def _checked_weights(weights: np.ndarray, name: str = "weights") -> np.ndarray:
    weights, rule = np.array(weights, dtype=float), "Weights must be finite and not negative."
    # The cosine of a single-precision pole is -4e-8.
    if (weights < -1e-7 * np.nanmax(weights, initial=0, where=np.isfinite(weights))).any():
        raise ValueError(f"{option(name)} holds negative values, down to {np.nanmin(weights):g}. {rule}")
    if np.isinf(weights).any():
        raise ValueError(f"{option(name)} holds infinite values. {rule}")
    return np.where(weights > 0, weights, 0.0)
