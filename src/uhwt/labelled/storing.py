"""A fitted field in a model file.

The arrays go into the group ``field`` under fixed names. The user's own names and attributes, which netCDF
might refuse or act upon, go into the file's JSON description. Several variables have the groups ``field_0``,
``field_1`` and so on, and their models follow one another in that order.
"""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.estimators.saving import class_named
from uhwt.fields.constraints import Constraints
from uhwt.fields.covariates import CovariateGrid
from uhwt.fields.field import Field
from uhwt.fields.positions import CORNER, NamedPositions
from uhwt.fields.tables import SlicedTable
from uhwt.fitting.slices import restore_fits
from uhwt.io.limits import require_memory
from uhwt.io.models.labels import from_json, from_numbers, to_json, to_numbers
from uhwt.labelled.slicing import TableCut, as_table, cut_up
from uhwt.models import ModelSaver, SliceModel
from uhwt.options import FitOptions
from uhwt.results.fit import Fit
from uhwt.results.joint import Joint

KIND, JOINT_KIND = "FieldFit", "JointFit"

_OF_A_GRID = ("values", "x", "y")
_KEPT_ENCODING = ("units", "calendar", "scale_factor", "add_offset")


def write_field_fit(path: str | os.PathLike[str], fit: Fit) -> None:
    """Write a field and the models of its slices."""
    models, about, arrays = _taken_apart(fit)
    ModelSaver().write(path, models, {"kind": KIND, "field": about}, {"field": arrays})


def write_joint_fit(path: str | os.PathLike[str], joint: Joint) -> None:
    """Write several variables. One saver takes all their models, and so writes what they share once."""
    models, about, arrays = zip(*map(_taken_apart, joint.fits), strict=True)
    groups = {f"field_{number}": each for number, each in enumerate(arrays)}
    description = {"kind": JOINT_KIND, "fields": list(about)}
    ModelSaver().write(path, [model for own in models for model in own], description, groups)


def read_joint_fit(
    models: Sequence[SliceModel | None], description: Mapping[str, Any], groups: Mapping[str, xr.Dataset]
) -> Joint:
    """Rebuild what `write_joint_fit` was given."""
    count, rest = divmod(len(models), len(description["fields"]))
    if rest:
        raise ValueError("its variables have different numbers of models")
    fits = [
        read_field_fit(list(models[number * count : (number + 1) * count]), about, groups[f"field_{number}"])
        for number, about in enumerate(description["fields"])
    ]
    if any(each.field.values.sizes != fits[0].field.values.sizes for each in fits):
        raise ValueError("its variables lie along different dimensions")
    return Joint(tuple(fits))


def _taken_apart(fit: Fit) -> tuple[list[SliceModel | None], Any, xr.Dataset]:
    """Return the models, the field's description, and its arrays."""
    field = fit.field
    require_memory(field.values.nbytes, f"Saving {field.label}", "Save it in parts, chosen with isel().")
    # A row is saved with one slice, so a slice that was selected twice is kept once.
    for dim in field.table.slice_dims if field.table else ():
        fit = fit.isel({dim: np.flatnonzero(~field.values.indexes[dim].duplicated())})
    field = fit.field
    cut, of_cut = _describe_cut(field)
    field, models = as_table(field), fit.models
    if not any(models):
        raise ValueError(f"There is no model to save: these slices of {field.label} have no valid value.")
    variables, dims = _variables(field) | of_cut, [*field.values.dims, *(cut["dims"] if cut else ()), CORNER]
    # The grids of covariates have dimensions of their own.
    dims += dict.fromkeys(dim for each in variables.values() for dim in each.dims if dim not in dims)
    arrays, labels = {}, {}
    for key, variable in variables.items():
        numbers, kind = to_numbers(_array(variable))
        arrays[key] = [f"dim_{dims.index(dim)}" for dim in variable.dims], numbers
        labels[key] = variable.attrs, _kept_encoding(key, variable), kind
    return models, _describe(field, dims, cut, labels, fit.streams), xr.Dataset(arrays)


def read_field_fit(models: list[SliceModel | None], description: Any, arrays: xr.Dataset) -> Fit:
    """Rebuild what `write_field_fit` was given."""
    about = from_json(description)
    arrays = xr.decode_cf(arrays, decode_timedelta=True)
    variables = {key: _restored(arrays[key], about["dims"], *rest) for key, rest in about["labels"].items()}
    coords = {name: variables[f"coordinate_{number}"] for number, name in enumerate(about["coordinates"])}
    values = xr.DataArray(variables["values"], coords, name=about["name"])
    for dim, levels in about["stacked"]:
        values = _restacked(values, dim, {name: coords[name] for name in levels})
    for name in about["indexed"]:
        values = values.set_xindex([name])
    values.encoding = variables["values"].encoding
    axes = [variable for key, variable in variables.items() if key.startswith("axis_")]
    field = Field(
        values,
        class_named(about["positions_class"], NamedPositions)(*axes, **about["positions"]),
        {name: variables[f"covariate_{number}"] for number, name in enumerate(about["covariates"])},
        variables.get("weights"),
        FitOptions(**about["options"]),
        Constraints.restore(**about["constraints"]),
        outliers=variables["outliers"] > 0 if "outliers" in variables else None,
        axis_angle=variables.get("angle"),
        stated={key[5:]: each for key, each in variables.items() if key.startswith("cell_")} or None,
        grids={
            name: CovariateGrid(**described | {key: variables[f"grid_{number}_{key}"] for key in _OF_A_GRID})
            for number, (name, described) in enumerate(about.get("grids", ()))
        }
        or None,
    )
    own = {key for key in variables if not key.startswith(("slice_", "label_"))}
    if own != set(_variables(field)) or not set(field.positions.names) <= set(coords):
        raise ValueError("the field's arrays are not those that it names")
    field = field if about["cut"] is None else cut_up(field, _restored_cut(field, about["cut"], variables))
    if about["mask_dims"] is not None:
        surfaces = _surfaces(field, about["mask_dims"], models)
        field = replace(field, positions=replace(field.positions, surfaces=surfaces))
    fits, streams = restore_fits(field, models), about["streams"]
    if streams is not None:
        streams = xr.Variable(fits.dims, np.array(streams, np.uint32).astype(int).reshape(fits.shape))
    return Fit(field, fits, next(filter(None, models)).estimator, streams)


def _describe_cut(field: Field) -> tuple[dict[str, Any] | None, dict[str, xr.Variable]]:
    """A table is saved as rows, each with the numbers of its slice. So its labels need not be read again."""
    if (rows := field.table) is None or not rows.slice_dims:
        return None, {}
    cut_by = {*rows.coords.variables, *dict(rows.merged), *rows.slice_dims}
    names = [name for name in field.slice_coords if name in cut_by]
    arrays = {
        f"slice_{number}": xr.Variable([rows.dim], each) for number, each in enumerate(rows.slice_of.values())
    }
    arrays |= {f"label_{number}": field.values[name].variable for number, name in enumerate(names)}
    return {"dims": rows.slice_dims, "labels": names, "merged": rows.merged}, arrays


def _restored_cut(field: Field, about: Mapping[str, Any], variables: Mapping[str, xr.Variable]) -> TableCut:
    labels = {name: variables[f"label_{number}"] for number, name in enumerate(about["labels"])}
    slice_of = {dim: variables[f"slice_{number}"].values for number, dim in enumerate(about["dims"])}
    sizes, (dim,) = {dim: labels[dim].size for dim in slice_of}, field.positions.dims
    return TableCut(SlicedTable.of(slice_of, sizes, dim, field.values.coords, dict(about["merged"])), labels)


def _surfaces(field: Field, dims: tuple[Hashable, ...], models: list[SliceModel | None]) -> xr.Variable:
    """Take the mask of each level from its models."""
    sizes = {dim: field.values.sizes[dim] for dim in field.slice_dims}
    surfaces = np.full([sizes[dim] for dim in dims], None, object)
    for index, model in zip(np.ndindex(*sizes.values()), models, strict=True):
        if model is not None:
            if type(model.domain).__name__ not in ("MaskedSphere", "MaskedPlane"):
                raise ValueError("a model lacks the field's mask")
            surfaces[tuple(index[field.slice_dims.index(dim)] for dim in dims)] = model.domain
    return xr.Variable(dims, surfaces)


def _stacked(field: Field) -> dict[Hashable, list[Hashable]]:
    """Return the levels of each MultiIndex. They are stored as plain coordinates."""
    indexes = {dim: field.values.indexes.get(dim) for dim in field.values.dims}
    return {dim: list(index.names) for dim, index in indexes.items() if isinstance(index, pd.MultiIndex)}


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
        **{f"axis_{number}": found for number, found in enumerate(field.positions.axes)},
        **({} if field.weights is None else {"weights": field.weights}),
        **({} if field.axis_angle is None else {"angle": field.axis_angle}),
        **({} if field.outliers is None else {"outliers": field.outliers.astype(np.int8)}),
        **{f"covariate_{number}": found for number, found in enumerate(field.covariates.values())},
        **{
            f"grid_{number}_{key}": getattr(grid, key)
            for number, grid in enumerate((field.grids or {}).values())
            for key in _OF_A_GRID
        },
        **{f"cell_{key}": found for key, found in (field.stated or {}).items()},
        **{f"coordinate_{number}": found for number, found in enumerate(coordinates)},
    }


def _describe(field: Field, dims: list[Hashable], cut: Any, labels: Mapping[str, Any], streams: Any) -> Any:
    about: dict[str, Any] = {
        "name": field.values.name,
        "dims": dims,
        "coordinates": _coordinate_names(field),
        "stacked": list(_stacked(field).items()),
        "indexed": _indexed(field),
        "covariates": list(field.covariates),
        "grids": [(name, grid.about()) for name, grid in (field.grids or {}).items()],
        "positions_class": type(field.positions).__name__,
        "positions": field.positions.about(),
        "labels": labels,
        "options": vars(field.options),
        "cut": cut,
        "streams": None if streams is None else streams.values.ravel().tolist(),
        "constraints": field.constraints.describe(),
        "mask_dims": field.positions.mask_dims or (() if field.positions.mask else None),
    }
    return to_json(about)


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
