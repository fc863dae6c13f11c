"""Attributes by which one variable names others."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from uhwt.io.cf.ragged import describes_layout
from uhwt.io.coordinates import (
    attribute_of,
    describing_variables,
    is_position,
    is_projected,
    is_rotated,
    is_time,
    is_true,
    linked_names,
)

OF_CELLS = ("bounds", "climatology")
# In these, each name follows a term and a colon.
_WITH_TERMS = ("cell_measures", "formula_terms")
_OF_MESHES = (
    *(f"{place}_coordinates" for place in ("node", "edge", "face", "volume")),
    *(f"{pair}_connectivity" for pair in ("edge_node", "edge_face", "face_node", "face_edge", "face_face")),
    "boundary_node_connectivity",
)
_OF_GEOMETRIES = ("geometry", "node_count", "part_node_count", "interior_ring", "nodes")
LINKS = (
    *OF_CELLS,
    *_WITH_TERMS,
    *_OF_MESHES,
    *_OF_GEOMETRIES,
    *("ancillary_variables", "coordinates", "grid_mapping", "location_index_set", "mesh", "quantization"),
)


def link_text(variable: xr.Variable, key: str) -> str:
    """Return a linking attribute, wherever decoding has put it, or nothing."""
    text = variable.attrs.get(key, variable.encoding.get(key))
    return text if isinstance(text, str) else ""


def named_by(variable: xr.Variable, key: str) -> list[str]:
    """Return the variables that one attribute names."""
    if key in _WITH_TERMS:
        return [word for word in link_text(variable, key).replace(":", ": ").split() if word[-1] != ":"]
    return linked_names(variable, key) if link_text(variable, key) else []


def area_name(variable: xr.Variable) -> str | None:
    """Return the variable that ``cell_measures`` names for the areas."""
    words = link_text(variable, "cell_measures").replace(":", ": ").split()
    return dict(zip(words[::2], words[1::2], strict=False)).get("area:")


def mappings_of(variable: xr.Variable) -> dict[str, list[str]]:
    """Return the grid mappings that a variable names, each with the coordinates that it is for, if those are said."""
    words = link_text(variable, "grid_mapping").replace(":", ": ").split()
    mappings: dict[str, list[str]] = {}
    for word in words:
        if word[-1] == ":" or not mappings:
            coordinates = mappings.setdefault(word.rstrip(":"), [])
        else:
            coordinates.append(word)
    return mappings


def is_mapping(variable: xr.Variable) -> bool:
    """Tell whether a variable only holds a grid mapping. Some writers repeat its attributes on each field."""
    has_definition = {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(variable.attrs)
    # It has a dimension or two if files were joined.
    return bool(has_definition) and (
        variable.size <= 1 or not {"grid_mapping", "units"} & set(variable.attrs)
    )


def is_topology(variable: xr.Variable) -> bool:
    """Tell whether a variable describes a UGRID mesh."""
    return attribute_of(None, variable, "cf_role") == "mesh_topology"


def with_scalar_mappings(dataset: xr.Dataset) -> xr.Dataset:
    """Take from each grid mapping the dimension that joining files gave it, or that GMT makes of its own name."""
    for name in list(dataset.indexes):
        along = [found for found in dataset.variables.values() if name in found.dims]
        if len(along) == 1 and is_mapping(along[0]):
            dataset = dataset.drop_vars([name]).assign_coords({name: ((), np.int32(0), along[0].attrs)})
    named = {name for variable in dataset.variables.values() for name in mappings_of(variable)}
    scalars = {
        name: variable[(0,) * variable.ndim].compute()
        for name, variable in dataset.variables.items()
        if is_mapping(variable) and name not in dataset.dims and variable.ndim and variable.size
        if name in named or variable.ndim == 1
    }
    return dataset.assign(scalars) if scalars else dataset


def without_other_positions(
    dataset: xr.Dataset, field: Hashable | None, own: Sequence[Hashable]
) -> xr.Dataset:
    """Make data of the positions of a staggered grid's other points, which xarray gives to every field alike."""
    dims = {dim for name in own for dim in dataset.variables[name].dims}
    declared = [] if field is None else linked_names(dataset.variables[field], "coordinates")
    others = [
        name
        for name, found in dataset.coords.variables.items()
        if name not in {*own, *dataset.xindexes} and set(found.dims) == dims and is_position(name, found)
        if not (is_rotated(name, found) or is_projected(name, found))
        if found.ndim > 1 or (set(own) <= set(declared) and name not in declared and is_true(name, found))
    ]
    return dataset.reset_coords(others) if len(others) > 1 else dataset


def linked_variables(dataset: xr.Dataset, but: Collection[str] = ()) -> set[Hashable]:
    """Return the variables that others name as their bounds, areas, grid mapping, mesh and so on."""
    keys = set(LINKS) - {"coordinates", "ancillary_variables", *but}
    return {name for found in dataset.variables.values() for key in keys for name in named_by(found, key)}


def supporting_variables(dataset: xr.Dataset) -> set[Hashable]:
    """Return the variables that describe cells or a layout. An area or a surface pressure is a field as well."""
    layouts = {name for name, found in dataset.variables.items() if describes_layout(found)}
    return {*describing_variables(dataset), *linked_variables(dataset, but=_WITH_TERMS), *layouts}


def field_names(dataset: xr.Dataset) -> list[Hashable]:
    """Return the variables of numbers that say neither where nor when."""
    supporting = supporting_variables(dataset)
    return [
        name
        for name, found in dataset.variables.items()
        if name in dataset.data_vars and name not in supporting and found.ndim and found.dtype.kind in "biuf"
        if not (is_position(name, found) or (found.ndim == 1 and is_time(name, found)))
    ]


def without_broken_links(variable: xr.Variable, present: Collection[Hashable]) -> xr.Variable:
    """Return a shallow copy whose attributes and encoding name only variables that are present."""
    mended = {key: _mended(variable, key, present) for key in LINKS if link_text(variable, key)}
    if not mended.get("mesh", True):
        mended["location"] = ""
    variable = variable.copy(deep=False)
    variable.attrs, variable.encoding = _updated(variable.attrs, mended), _updated(variable.encoding, mended)
    return variable


def with_listed_coordinates(field: xr.DataArray) -> dict[Any, Any]:
    """Return an encoding by which xarray lists a field's coordinates without any grid mapping, which is none."""
    auxiliary = [name for name in field.coords if name not in field.dims]
    listed = [str(name) for name in auxiliary if not is_mapping(field.coords.variables[name])]
    if len(listed) == len(auxiliary) or "coordinates" in field.attrs:
        return field.encoding
    return field.encoding | {"coordinates": " ".join(listed) or None}


def _mended(variable: xr.Variable, key: str, present: Collection[Hashable]) -> str:
    names = named_by(variable, key)
    if all(name in present for name in names):
        return link_text(variable, key)
    if key in ("coordinates", "ancillary_variables"):
        return " ".join(name for name in names if name in present)
    if key == "grid_mapping":
        whole = {name: axes for name, axes in mappings_of(variable).items() if {name, *axes} <= set(present)}
        return " ".join(f"{name}: {' '.join(axes)}" for name, axes in whole.items())
    return ""


def _updated(holder: Mapping[Any, Any], mended: Mapping[str, str]) -> dict[Any, Any]:
    return {key: mended.get(key, value) for key, value in holder.items() if mended.get(key, True)}
