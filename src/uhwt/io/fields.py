"""Reading one field, with its positions, covariates and weights, out of a Dataset."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.io import limits
from uhwt.io.alerts import warn
from uhwt.io.coordinate_rules import describing_variables, list_names
from uhwt.io.missing import decoded, with_gaps
from uhwt.io.positions import Positions, find_positions, recognise, warn_of_dropped

UNNAMED = "unnamed field"  # stands for the name of a DataArray that has none

Labelled = xr.Dataset | xr.DataArray


@dataclass(frozen=True)
class Field:
    """Values on the globe, ready to be fitted. Gaps are NaN.

    Covariates and weights lie along some or all of the dimensions of `values`.
    """

    values: xr.DataArray
    positions: Positions
    covariates: Mapping[Hashable, xr.Variable]
    weights: xr.Variable | None
    missing_value: Sequence[float] = ()  # the user's own marks for gaps, which a target's covariates share

    @property
    def label(self) -> str:
        """What messages call the field."""
        return "the field" if self.values.name is None else repr(self.values.name)

    @property
    def slice_dims(self) -> tuple[Hashable, ...]:
        """The dimensions that are not horizontal: each combination along them is fitted apart."""
        return tuple(dim for dim in self.values.dims if dim not in self.positions.dims)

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
    def usable(self) -> xr.Variable:
        """True for the values that a fit sees: present, placed, and of some weight."""
        usable = self.values.variable.notnull() & self.positions.known
        return usable if self.weights is None else usable & (self.weights > 0)

    def isel(self, indexers: Mapping[Any, Any]) -> "Field":
        """Select slices by position."""
        return replace(
            self,
            values=self.values.isel(indexers),
            covariates={
                name: found.isel(indexers, missing_dims="ignore") for name, found in self.covariates.items()
            },
            weights=None if self.weights is None else self.weights.isel(indexers, missing_dims="ignore"),
        )


def as_dataset(
    labelled: xr.Dataset | xr.DataArray, var: Hashable | None = None
) -> tuple[xr.Dataset, Hashable | None]:
    """Return a Dataset and the name of the variable meant, if that is known yet."""
    if isinstance(labelled, xr.Dataset):
        return labelled, var
    if var is not None and var != labelled.name:
        raise ValueError(f"var={var!r} was given, but this DataArray is {labelled.name!r}. Leave var out.")
    name = UNNAMED if labelled.name is None or labelled.name in labelled.coords else labelled.name
    return labelled.to_dataset(name=name), name


def read_field(
    labelled: xr.Dataset | xr.DataArray,
    var: Hashable | None = None,
    *,
    covariates: Hashable | Iterable[Hashable] | None = None,
    weights: Hashable | xr.DataArray | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    angle_units: str | None = None,
    missing_value: float | Sequence[float] | None = None,
) -> Field:
    """Find, check and copy everything that a fit needs. The arguments are those of ``Dataset.uhwt.fit``."""
    dataset, var = as_dataset(labelled, var)
    covariate_names = _as_names(covariates)
    if var is None:
        other_uses = [*covariate_names, *([weights] if isinstance(weights, str) else [])]
        var = _only_field(dataset, other_uses, lon, lat)
    require_variable(dataset, "var", var)
    if var in covariate_names:
        raise ValueError(f"covariates= names {var!r}, the field itself. Name other variables.")
    _check_size(dataset[var])
    positions = find_positions(dataset, var, lon, lat, angle_units)
    _check_slices(dataset[var], positions)
    warn_of_dropped(positions)

    source = dataset.set_coords([name for name in positions.names if name != var])[var]
    variable = with_gaps(source.variable, var, missing_value)
    values = xr.DataArray(variable, source.coords, name=None if var == UNNAMED else var)
    values.encoding = dict(variable.encoding)
    field = Field(
        values,
        positions,
        read_covariates(dataset, covariate_names, values.dims, missing_value),
        None if weights is None else _read_weights(dataset, weights, values),
        () if missing_value is None else np.ravel(missing_value).astype(float).tolist(),
    )
    if not field.is_lazy:
        _check_for_values(field)
    return field


def require_variable(dataset: xr.Dataset, option: str, name: Any) -> None:
    """Raise unless `name`, given as `option`, is a variable of the dataset."""
    if not isinstance(name, Hashable):
        raise TypeError(f"{option}= takes the name of a variable, not a {type(name).__name__}.")
    if name not in dataset.variables:
        choices = [found for found in dataset.variables if found not in dataset.dims and found != UNNAMED]
        raise ValueError(
            f"{option}= names {name!r}, which is not a variable here. There are: {list_names(choices)}."
        )


def read_covariates(
    dataset: xr.Dataset,
    names: Iterable[Hashable],
    dims: Sequence[Hashable],
    missing_value: float | Sequence[float] | None,
) -> dict[Hashable, xr.Variable]:
    """Return the named variables, which must lie along some of `dims`."""
    covariates = {}
    for name in names:
        require_variable(dataset, "covariates", name)
        variable = _along(dataset.variables[name], dims, f"The covariate {name!r}")
        covariates[name] = with_gaps(variable, name, missing_value)
    return covariates


def _as_names(covariates: Any) -> list[Hashable]:
    if covariates is None:
        return []
    if isinstance(covariates, xr.DataArray | xr.Dataset | np.ndarray | Mapping):
        raise TypeError(
            "covariates= takes names. Add the values to the Dataset with assign(), and name them."
        )
    return (
        [covariates]
        if isinstance(covariates, str) or not isinstance(covariates, Iterable)
        else list(covariates)
    )


def _only_field(
    dataset: xr.Dataset, other_uses: list[Hashable], lon: Hashable | None, lat: Hashable | None
) -> Hashable:
    """Return the one numeric variable that has positions and is not itself a position."""
    describing = describing_variables(dataset)
    numeric = [
        name
        for name, found in dataset.data_vars.items()
        if found.dtype.kind in "biuf" and found.ndim and name not in describing and name not in other_uses
    ]
    placed, axes, errors = [], [], []
    for name in numeric:
        try:
            names, _, _ = recognise(dataset, name, lon, lat)
        except ValueError as error:
            errors.append(error)
        else:
            placed.append(name)
            axes += list(names)
    fields = [name for name in placed if name not in axes]
    if len(fields) == 1:
        return fields[0]
    if errors and not fields:
        raise errors[0]
    if not fields:
        raise ValueError(f"There is no numeric field among the variables: {list_names(dataset.data_vars)}.")
    raise ValueError(f"There are several fields: {list_names(fields, most=40)}. Choose one with var=.")


def _along(variable: xr.Variable, dims: Sequence[Hashable], label: str) -> xr.Variable:
    variable = variable.squeeze(
        [dim for dim, size in variable.sizes.items() if dim not in dims and size == 1]
    )
    if not set(variable.dims) <= set(dims):
        raise ValueError(
            f"{label} lies along {variable.dims}, but the field along {tuple(dims)}. "
            "Select along its other dimensions, or bring it onto the field's grid."
        )
    return variable


def _read_weights(dataset: xr.Dataset, weights: Hashable | xr.DataArray, values: xr.DataArray) -> xr.Variable:
    if not isinstance(weights, xr.DataArray):
        if not isinstance(weights, Hashable):
            raise TypeError(f"weights= takes a name or a DataArray, not a {type(weights).__name__}.")
        require_variable(dataset, "weights", weights)
        weights = dataset[weights]
    variable = _along(aligned(weights, values, "weights=").variable, values.dims, "weights=")
    if variable.dtype.kind not in "biuf":
        raise ValueError(f"weights= holds {variable.dtype}, not numbers.")
    return xr.apply_ufunc(_checked_weights, decoded(variable), dask="parallelized", output_dtypes=[float])


def aligned(other: xr.DataArray, like: xr.DataArray, label: str) -> xr.DataArray:
    """Put `other` in the order of the labels of `like`, all of which it must have."""
    for dim in set(other.dims) & set(like.dims):
        if dim in other.indexes and dim in like.indexes:
            if other.indexes[dim].equals(like.indexes[dim]):
                continue
            if other.indexes[dim].is_unique:
                order = other.indexes[dim].get_indexer(like.indexes[dim])
                if (order >= 0).all():
                    other = other.isel({dim: order})
                    continue
        elif other.sizes[dim] == like.sizes[dim]:
            continue
        raise ValueError(
            f"{label} does not match the field along {dim!r}. Give it the same coordinates there."
        )
    return other


def _checked_weights(weights: np.ndarray) -> np.ndarray:
    weights = np.array(weights, dtype=float)
    # The cosine of a single-precision pole is -4e-8.
    if (weights < -1e-7 * np.nanmax(weights, initial=0, where=np.isfinite(weights))).any():
        raise ValueError(
            f"weights= holds negative values, down to {np.nanmin(weights):g}. Weights must be 0 or more."
        )
    if np.isinf(weights).any():
        raise ValueError("weights= holds infinite values. Weights must be finite.")
    return np.where(weights > 0, weights, 0.0)


def _check_size(source: xr.DataArray) -> None:
    if source.size == 0:
        raise ValueError(
            f"{source.name!r} is empty: its sizes are {dict(source.sizes)}. Check the selection."
        )
    if source.chunks is None:
        advice = "Select a part, or open the file with chunks={} to fit it slice by slice with dask."
        limits.require_memory(source.size * 8, f"Reading {source.name!r}", advice)


def _check_slices(source: xr.DataArray, positions: Positions) -> None:
    if positions.size > limits.MAX_POINTS_PER_SLICE:
        raise ValueError(
            f"A slice of {source.name!r} has {positions.size:,} points, and the limit is "
            f"{limits.MAX_POINTS_PER_SLICE:,}. Coarsen it, or fit it region by region."
        )
    if source.chunks is None and source.size // positions.size > limits.MAX_SLICES_IN_MEMORY:
        raise ValueError(
            f"{source.name!r} has {source.size // positions.size:,} slices, and the limit in memory is "
            f"{limits.MAX_SLICES_IN_MEMORY:,}. Select fewer, or chunk it to fit them with dask."
        )


def _check_for_values(field: Field) -> None:
    has_values = field.usable.any(field.positions.dims)
    n_empty = field.n_slices - int(has_values.sum())
    if n_empty == field.n_slices:
        cause = (
            "every value is missing"
            if field.values.isnull().all()
            else "each lacks a position or has weight 0"
        )
        raise ValueError(f"There is no valid value in {field.label}: {cause}.")
    warn_of_empty_slices(n_empty, field.n_slices, field.label)


def warn_of_empty_slices(n_empty: int, n_slices: int, label: str) -> None:
    """Say how many slices will be NaN, if any."""
    if n_empty:
        warn(f"{n_empty} of {n_slices} slices of {label} have no valid value, and give NaN.")
