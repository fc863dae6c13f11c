"""Giving results the source's name, coordinates and attributes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from uhwt._version import __version__
from uhwt.fitting.field import Field
from uhwt.fitting.prediction import Target

_RANGES = ("valid_min", "valid_max", "valid_range")
_ABOUT_THE_SOURCE_GRID = ("coordinates", "grid_mapping", "cell_measures", "mesh", "location", "CDI_grid_type")


def labelled(results: xr.Variable, field: Field, target: Target, action: str) -> xr.DataArray:
    """Give results along the slices and the target the source's labels and order of dimensions."""
    source = field.values
    result = xr.DataArray(results, _coords(field, target), name=source.name)
    result = result.transpose(..., *_dim_order(field, target), transpose_coords=False)
    outdated = () if target.is_source else _ABOUT_THE_SOURCE_GRID
    result.attrs = {key: value for key, value in with_history(source, action).items() if key not in outdated}
    mapping = target.positions.mapping_name
    if mapping is not None and "grid_mapping" not in result.attrs:
        result.attrs["grid_mapping"] = mapping
    return result


def with_history(source: xr.DataArray, action: str) -> dict[Any, Any]:
    """Return the source's attributes as they apply to new, unpacked values, with a line of history."""
    attrs = {key: value for key, value in source.attrs.items() if key != "actual_range"}
    if {"scale_factor", "add_offset"} & set(source.encoding):
        # Left in packed units, a valid range would make readers mask good values.
        scale, offset = source.encoding.get("scale_factor", 1), source.encoding.get("add_offset", 0)
        packed = [key for key in _RANGES if key in attrs and np.asarray(attrs[key]).dtype.kind in "iu"]
        attrs |= {
            key: (np.asarray(attrs[key], float) * scale + offset).astype(source.dtype)[()] for key in packed
        }
    earlier = [str(attrs["history"]).rstrip()] if "history" in attrs else []
    return attrs | {"history": "\n".join([*earlier, f"uhwt {__version__}: {action}"])}


def slice_coords(field: Field) -> xr.Coordinates:
    """Return the coordinates that do not depend on position."""
    positions = field.positions
    horizontal = [
        name
        for name, coord in field.values.coords.items()
        if name in positions.names or set(coord.dims) & set(positions.dims)
    ]
    return field.values.coords.to_dataset().drop_vars(horizontal).coords


def _coords(field: Field, target: Target) -> xr.Coordinates:
    if target.is_source:
        return field.values.coords
    taken = {*target.coords, *target.positions.dims}
    kept = slice_coords(field).to_dataset().drop_vars(taken, errors="ignore")
    return kept.assign_coords(target.coords).coords


def _dim_order(field: Field, target: Target) -> list[Hashable]:
    """Put the target's dimensions where the source has its horizontal ones."""
    old, new = field.positions.dims, target.positions.dims
    if len(old) == len(new) and set(old) != set(new):
        renamed = dict(zip(old, new, strict=True))
        return [renamed.get(dim, dim) for dim in field.values.dims]
    if set(old) == set(new):
        return list(field.values.dims)
    first = min((field.values.dims.index(dim) for dim in old), default=len(field.slice_dims))
    return [*field.slice_dims[:first], *new, *field.slice_dims[first:]]
