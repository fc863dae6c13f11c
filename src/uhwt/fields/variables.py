"""Finding a variable by name, and lining it up with a field."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from uhwt.io.precision import matching_labels
from uhwt.messages import list_names, option

UNNAMED = "unnamed field"  # stands for the name of a DataArray that has none

Labelled = xr.Dataset | xr.DataArray


def as_dataset(labelled: Labelled, var: Hashable | None = None) -> tuple[xr.Dataset, Hashable | None]:
    """Return a Dataset and the name of the variable meant, if that is known yet."""
    if isinstance(labelled, xr.Dataset):
        return labelled, var
    if var is not None and var != labelled.name:
        raise ValueError(f"var={var!r} was given, but this DataArray is {labelled.name!r}. Leave var out.")
    name = UNNAMED if labelled.name is None or labelled.name in labelled.coords else labelled.name
    return labelled.to_dataset(name=name), name


def require_variable(dataset: xr.Dataset, argument: str, name: Any) -> None:
    """Raise unless `name`, given as `argument`, is a variable of the dataset."""
    if not isinstance(name, Hashable):
        raise TypeError(f"{argument}= takes the name of a variable, not a {type(name).__name__}.")
    if name not in dataset.variables:
        choices = [found for found in dataset.variables if found not in dataset.dims and found != UNNAMED]
        raise ValueError(
            f"{option(argument)} names {name!r}, which is not a variable here. There are: {list_names(choices)}."
        )


def aligned(other: xr.DataArray, like: xr.DataArray, label: str) -> xr.DataArray:
    """Put `other` in the order of the labels of `like`, all of which it must have, in some precision."""
    for dim in set(other.dims) & set(like.dims):
        if dim in other.indexes and dim in like.indexes:
            if other.indexes[dim].equals(like.indexes[dim]):
                continue
            if other.indexes[dim].is_unique:
                order = matching_labels(other.indexes[dim], like.indexes[dim])
                if (order >= 0).all():
                    other = other.isel({dim: order})
                    continue
        elif other.sizes[dim] == like.sizes[dim]:
            continue
        raise ValueError(
            f"{label} does not match the field along {dim!r}. Give it the same coordinates there."
        )
    return other


def chunks_of(dataset: xr.Dataset) -> dict[Hashable, tuple[int, ...]] | None:
    """Return the chunks along each dimension. Unlike ``Dataset.chunksizes``, allow variables to differ."""
    variables = dataset.variables.values()
    return {dim: sizes for found in variables for dim, sizes in found.chunksizes.items()} or None
