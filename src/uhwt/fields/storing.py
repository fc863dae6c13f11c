"""A fitted field in a model file.

The arrays go into the group ``field`` under fixed names. The user's own names and attributes, which netCDF
might refuse or act upon, go into the file's JSON description.
"""

import os
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.estimators.saving import write_model
from uhwt.fields.positions import LonLat
from uhwt.fitting.field import Field
from uhwt.fitting.slices import restore_fits
from uhwt.io.limits import require_memory

KIND = "FieldFit"

_KEPT_ENCODING = ("units", "calendar", "scale_factor", "add_offset")
_POSITION_LABELS = ("dims", "lon_name", "lat_name", "mapping_name", "conversion", "angle_units")


def write_field_fit(path: str | os.PathLike[str], field: Field, fits: xr.Variable) -> None:
    """Write a field and the estimators of its slices."""
    require_memory(field.values.nbytes, f"Saving {field.label}", "Save it in parts, chosen with isel().")
    estimators = [fit and fit.estimator for fit in fits.values.flat]
    if all(estimator is None for estimator in estimators):
        raise ValueError(f"There is no model to save: these slices of {field.label} have no valid value.")
    variables, dims = _variables(field), list(field.values.dims)
    arrays = {
        key: ([f"dim_{dims.index(dim)}" for dim in variable.dims], _storable(variable))
        for key, variable in variables.items()
    }
    write_model(path, estimators, _describe(field, variables), {"field": xr.Dataset(arrays)})


def read_field_fit(
    estimators: list[Any], description: Mapping[str, Any], arrays: xr.Dataset
) -> tuple[Field, xr.Variable]:
    """Rebuild what `write_field_fit` was given."""
    about = _from_json(description["field"])
    arrays = xr.decode_cf(arrays, decode_timedelta=True)
    variables = {key: _restored(arrays[key], about["dims"], *rest) for key, rest in about["labels"].items()}
    coords = {name: variables[f"coordinate_{number}"] for number, name in enumerate(about["coordinates"])}
    values = xr.DataArray(variables["values"], coords, name=about["name"])
    values = values.set_index(dict(about["stacked"]))
    values.encoding = variables["values"].encoding
    field = Field(
        values,
        LonLat(variables["lon"], variables["lat"], **about["positions"]),
        {name: variables[f"covariate_{number}"] for number, name in enumerate(about["covariates"])},
        variables.get("weights"),
        about["missing_value"],
    )
    if set(variables) != set(_variables(field)) or not set(field.positions.names) <= set(coords):
        raise ValueError("the field's arrays are not those that it names")
    return field, restore_fits(field, estimators)


def _stacked(field: Field) -> dict[Hashable, list[Hashable]]:
    """Return the levels of each MultiIndex. They are stored as plain coordinates."""
    return {
        dim: list(index.names)
        for dim, index in field.values.indexes.items()
        if isinstance(index, pd.MultiIndex) and dim in field.values.dims
    }


def _coordinate_names(field: Field) -> list[Hashable]:
    return [name for name in field.values.coords if name not in _stacked(field)]


def _variables(field: Field) -> dict[str, xr.Variable]:
    coordinates = [field.values[name].variable for name in _coordinate_names(field)]
    return {
        "values": field.values.variable,
        "lon": field.positions.lon,
        "lat": field.positions.lat,
        **({} if field.weights is None else {"weights": field.weights}),
        **{f"covariate_{number}": found for number, found in enumerate(field.covariates.values())},
        **{f"coordinate_{number}": found for number, found in enumerate(coordinates)},
    }


def _describe(field: Field, variables: Mapping[str, xr.Variable]) -> dict[str, Any]:
    about = {
        "name": field.values.name,
        "dims": field.values.dims,
        "coordinates": _coordinate_names(field),
        "stacked": list(_stacked(field).items()),
        "covariates": list(field.covariates),
        "positions": {key: getattr(field.positions, key) for key in _POSITION_LABELS},
        "missing_value": np.array(field.missing_value, dtype=float),
        "labels": {key: (found.attrs, _kept_encoding(key, found)) for key, found in variables.items()},
    }
    return {"kind": KIND, "field": _to_json(about)}


def _kept_encoding(key: str, variable: xr.Variable) -> dict[str, Any]:
    """Keep how times were written, and the packing that the field's valid range refers to."""
    kept = _KEPT_ENCODING if key == "values" else _KEPT_ENCODING[:2]
    return {name: variable.encoding[name] for name in kept if name in variable.encoding}


def _storable(variable: xr.Variable) -> np.ndarray:
    values = np.asarray(variable.values)
    if values.dtype.kind == "O" and not all(hasattr(value, "calendar") for value in values.flat):
        return values.astype(str)
    return values.astype(np.float32) if values.dtype == np.float16 else values


def _restored(array: xr.DataArray, dims: tuple, attrs: dict, encoding: dict) -> xr.Variable:
    own_dims = [dims[int(str(dim).removeprefix("dim_"))] for dim in array.dims]
    return xr.Variable(own_dims, array.values, attrs, encoding)


def _to_json(value: Any) -> Any:
    """Tag numbers with their type and write them as text, which keeps single precision, NaN and infinity."""
    if isinstance(value, Mapping):
        return {"mapping": {str(key): _to_json(each) for key, each in value.items()}}
    if isinstance(value, list | tuple):
        return [_to_json(each) for each in value]
    if isinstance(value, np.ndarray | np.number | float) and np.asarray(value).dtype.kind in "iuf":
        return {"dtype": np.asarray(value).dtype.name, "numbers": np.asarray(value).astype(str).tolist()}
    if isinstance(value, np.ndarray | np.generic):
        return _to_json(value.tolist())
    return value if value is None or isinstance(value, str | int) else str(value)


def _from_json(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_from_json(each) for each in value)
    if not isinstance(value, dict):
        return value
    if "mapping" in value:
        return {key: _from_json(each) for key, each in value["mapping"].items()}
    if np.dtype(value["dtype"]).kind not in "iuf" or np.dtype(value["dtype"]).shape:
        raise ValueError(f"{value['dtype']!r} is not a type of number")
    return np.array(value["numbers"]).astype(value["dtype"])[()]
