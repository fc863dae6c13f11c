"""A fitted field in a model file.

The arrays go into the group ``field`` under fixed names. The user's own names and attributes, which netCDF
might refuse or act upon, go into the file's JSON description.
"""

import os
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.estimators.saving import write_model
from uhwt.fields.positions import LonLat
from uhwt.fields.slicing import as_table, cut_by
from uhwt.fitting.field import Field
from uhwt.fitting.slices import restore_fits
from uhwt.fitting.traits import Traits
from uhwt.io.limits import require_memory
from uhwt.io.models.labels import from_json, from_numbers, to_json, to_numbers

KIND = "FieldFit"

_KEPT_ENCODING = ("units", "calendar", "scale_factor", "add_offset")
_POSITION_LABELS = ("dims", "lon_name", "lat_name", "mapping_name", "conversion", "angle_units")


def write_field_fit(path: str | os.PathLike[str], field: Field, fits: xr.Variable) -> None:
    """Write a field and the estimators of its slices."""
    require_memory(field.values.nbytes, f"Saving {field.label}", "Save it in parts, chosen with isel().")
    by = field.table.by if field.table is not None and field.table.by in field.slice_dims else None
    if by is not None:  # in the order in which the table will be cut again
        fits = fits.isel({by: np.unique(field.values[by].values, return_index=True)[1]})
    field = as_table(field)
    estimators = [fit and fit.estimator for fit in fits.values.flat]
    if all(estimator is None for estimator in estimators):
        raise ValueError(f"There is no model to save: these slices of {field.label} have no valid value.")
    variables, dims = _variables(field), list(field.values.dims)
    arrays, labels = {}, {}
    for key, variable in variables.items():
        numbers, kind = to_numbers(_array(variable))
        arrays[key] = [f"dim_{dims.index(dim)}" for dim in variable.dims], numbers
        labels[key] = variable.attrs, _kept_encoding(key, variable), kind
    write_model(path, estimators, _describe(field, by, labels), {"field": xr.Dataset(arrays)})


def read_field_fit(
    estimators: list[Any], description: Mapping[str, Any], arrays: xr.Dataset
) -> tuple[Field, xr.Variable]:
    """Rebuild what `write_field_fit` was given."""
    about = from_json(description["field"])
    arrays = xr.decode_cf(arrays, decode_timedelta=True)  # the first release wrote times as CF has them
    variables = {key: _restored(arrays[key], about["dims"], *rest) for key, rest in about["labels"].items()}
    coords = {name: variables[f"coordinate_{number}"] for number, name in enumerate(about["coordinates"])}
    values = xr.DataArray(variables["values"], coords, name=about["name"])
    for dim, levels in about["stacked"]:
        values = _restacked(values, dim, {name: coords[name] for name in levels})
    for name in about.get("indexed", ()):
        values = values.set_xindex([name])
    values.encoding = variables["values"].encoding
    field = Field(
        values,
        LonLat(variables["lon"], variables["lat"], **about["positions"]),
        {name: variables[f"covariate_{number}"] for number, name in enumerate(about["covariates"])},
        variables.get("weights"),
        about["missing_value"],
        about.get("along"),
        traits=Traits.restore(**about["traits"]) if "traits" in about else Traits(),
        outliers=variables["outliers"] > 0 if "outliers" in variables else None,
    )
    if set(variables) != set(_variables(field)) or not set(field.positions.names) <= set(coords):
        raise ValueError("the field's arrays are not those that it names")
    field = field if about.get("by") is None else cut_by(field, about["by"])
    field = replace(field, positions=replace(field.positions, surfaces=_surfaces(field, about, estimators)))
    return field, restore_fits(field, estimators)


def _surfaces(field: Field, about: Mapping[str, Any], estimators: list[Any]) -> xr.Variable | None:
    """Take the mask of each level from its estimators."""
    if (dims := about.get("mask_dims")) is None:
        return None
    sizes = {dim: field.values.sizes[dim] for dim in field.slice_dims}
    surfaces = np.full([sizes[dim] for dim in dims], None, object)
    for index, estimator in zip(np.ndindex(*sizes.values()), estimators, strict=True):
        if estimator is not None:
            if not hasattr(estimator.domain_, "pieces_under"):
                raise ValueError("an estimator lacks the field's mask")
            surfaces[tuple(index[field.slice_dims.index(dim)] for dim in dims)] = estimator.domain_
    return xr.Variable(dims, surfaces)


def _stacked(field: Field) -> dict[Hashable, list[Hashable]]:
    """Return the levels of each MultiIndex. They are stored as plain coordinates."""
    return {
        dim: list(index.names)
        for dim, index in field.values.indexes.items()
        if isinstance(index, pd.MultiIndex) and dim in field.values.dims
    }


def _restacked(values: xr.DataArray, dim: Hashable, levels: Mapping[Hashable, xr.Variable]) -> xr.DataArray:
    """Do as ``set_index``, which would drop a level's time zone."""
    index = pd.MultiIndex.from_arrays([level.to_index() for level in levels.values()], names=list(levels))
    values = values.drop_vars(list(levels)).assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim))
    for name, level in levels.items():
        values[name].attrs, values[name].encoding = level.attrs, level.encoding
    return values


def _indexed(field: Field) -> list[Hashable]:
    """Return the coordinates that are no dimension, and have an index of their own from ``set_xindex``."""
    indexes = field.values.xindexes
    return [name for name in indexes if name not in field.values.dims and not indexes.is_multi(name)]


def _coordinate_names(field: Field) -> list[Hashable]:
    return [name for name in field.values.coords if name not in _stacked(field)]


def _coordinate(values: xr.DataArray, name: Hashable) -> xr.Variable:
    """A level is taken from its MultiIndex, since xarray's view of it has lost any time zone."""
    variable, index = values[name].variable, values.indexes.get(name)
    if not isinstance(index, pd.MultiIndex):
        return variable
    return xr.Variable(variable.dims, index.get_level_values(name), variable.attrs, variable.encoding)


def _variables(field: Field) -> dict[str, xr.Variable]:
    coordinates = [_coordinate(field.values, name) for name in _coordinate_names(field)]
    return {
        "values": field.values.variable,
        "lon": field.positions.lon,
        "lat": field.positions.lat,
        **({} if field.weights is None else {"weights": field.weights}),
        **({} if field.outliers is None else {"outliers": field.outliers.astype(np.int8)}),
        **{f"covariate_{number}": found for number, found in enumerate(field.covariates.values())},
        **{f"coordinate_{number}": found for number, found in enumerate(coordinates)},
    }


def _describe(field: Field, by: Hashable | None, labels: Mapping[str, Any]) -> dict[str, Any]:
    about: dict[str, Any] = {
        "name": field.values.name,
        "dims": field.values.dims,
        "coordinates": _coordinate_names(field),
        "stacked": list(_stacked(field).items()),
        "indexed": _indexed(field),
        "covariates": list(field.covariates),
        "positions": {key: getattr(field.positions, key) for key in _POSITION_LABELS},
        "missing_value": np.array(field.missing_value, dtype=float),
        "labels": labels,
        "along": field.along,
        "by": by,
        "traits": field.traits.describe(),
        "mask_dims": None if field.positions.surfaces is None else field.positions.mask_dims,
    }
    return {"kind": KIND, "field": to_json(about)}


def _kept_encoding(key: str, variable: xr.Variable) -> dict[str, Any]:
    """Keep how times were written, and the packing that the field's valid range refers to."""
    kept = _KEPT_ENCODING if key == "values" else _KEPT_ENCODING[:2]
    return {name: variable.encoding[name] for name in kept if name in variable.encoding}


def _array(variable: xr.Variable) -> Any:
    """Return the values, as pandas' own array if numpy's would lose their type."""
    if isinstance(variable.dtype, np.dtype):
        return np.asarray(variable.values)
    return variable.to_index().array if variable.ndim == 1 else np.asarray(variable.values)


def _restored(array: xr.DataArray, dims: tuple, attrs: dict, encoding: dict, kind: Any = None) -> xr.Variable:
    own_dims = [dims[int(str(dim).removeprefix("dim_"))] for dim in array.dims]
    values = from_numbers(array.values, kind)
    if not isinstance(values, np.ndarray):
        return xr.Variable(own_dims, pd.Index(values), attrs, encoding)
    return xr.Variable(own_dims, values, attrs, encoding, fastpath=values.ndim > 0)  # which leaves objects be
