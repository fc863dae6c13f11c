"""Making a Dataset of results a CF file that stands alone: what it names is in it, and what it says is true."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from uhwt.io.cf import links
from uhwt.io.cf.packing import is_packed, without_false_range
from uhwt.io.systems import MAPPING

_CONVENTIONS = "CF-1.9"  # the first to allow the 64-bit integers in which xarray writes times
_OF_THE_DATA = ("title", "institution", "source", "references", "comment", "license")
# Ancillary variables, such as quality flags, are about the observations, and would be false of a prediction.
_OF_THE_CELLS = tuple(
    key for key in links.LINKS if key not in ("ancillary_variables", "coordinates", "quantization")
)
_INTERVAL_ENDS = ("_lower", "_upper")


def with_provenance(results: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """Carry over what a file says of where its data came from, and add to its history."""
    kept = {key: source.attrs[key] for key in _OF_THE_DATA if key in source.attrs}
    lines = [
        str(holder["history"]).rstrip() for holder in (source.attrs, results.attrs) if "history" in holder
    ]
    return results.assign_attrs(kept | results.attrs | {"history": "\n".join(lines)})


def as_cf(results: xr.Dataset, cells: xr.Dataset | None) -> xr.Dataset:
    """Return a copy that is ready to write. `cells` is the dataset whose cells the results are on, if any."""
    results = results.copy()
    results.attrs = _global_attrs(results, cells)
    if cells is not None:
        results = _with_descriptions(results, cells)
    if (
        any(map(links.is_topology, results.variables.values()))
        and "UGRID" not in results.attrs["Conventions"]
    ):
        results.attrs["Conventions"] += f"{', ' if ',' in results.attrs['Conventions'] else ' '}UGRID-1.0"
    present = {*results.variables, *str(results.attrs.get("external_variables", "")).split()}
    for variable in results.variables.values():
        mended = links.without_broken_links(variable, present)
        variable.attrs, variable.encoding = _true_attrs(mended), mended.encoding
    # xarray would list these among the coordinates of the fields, and give them coordinates of their own.
    supporting = links.linked_variables(results) - set(results.dims)
    mappings = [
        name for name, found in results.coords.items() if links.is_mapping(found.variable) and not found.ndim
    ]
    # Ours stays a coordinate of the file as a whole, so that open_dataarray still finds one field in it.
    results = results.reset_coords([name for name in mappings if name != MAPPING])
    for name, variable in results.variables.items():
        if name in {*supporting, *mappings, *results.coords}:
            _as_description(variable)
        elif "coordinates" not in variable.attrs:
            variable.encoding.pop("coordinates", None)
            variable.encoding = links.with_listed_coordinates(results[name])
            if variable.encoding.get("grid_mapping") == MAPPING:
                variable.attrs["grid_mapping"] = variable.encoding.pop("grid_mapping")
    return results


def _global_attrs(results: xr.Dataset, cells: xr.Dataset | None) -> dict[Any, Any]:
    first = next(iter(results.data_vars), None)
    title = "Results of uhwt" if first is None else str(results[first].attrs.get("long_name") or first)
    attrs: dict[Any, Any] = {"Conventions": _CONVENTIONS, "title": title}
    if first is not None and "history" in results[first].attrs:
        attrs["history"] = results[first].attrs["history"]
    if cells is not None and all(_is_on_cells(cells, results, name) for name in results.data_vars):
        if "CF-" in str(cells.attrs.get("Conventions")):
            attrs["Conventions"] = cells.attrs["Conventions"]
        if "featureType" in cells.attrs:
            attrs["featureType"] = cells.attrs["featureType"]
    return {key: _writable(value) for key, value in (attrs | results.attrs).items()}


def _is_on_cells(cells: xr.Dataset, results: xr.Dataset, name: Hashable) -> bool:
    return set(results[name].dims) <= set(cells.dims) and _same_along(results, cells, results[name].dims)


def _same_along(results: xr.Dataset, cells: xr.Dataset, dims: tuple[Hashable, ...]) -> bool:
    """Tell whether two datasets have the same sizes and coordinates along some dimensions."""
    shared = [
        name
        for name, found in results.coords.items()
        if set(found.dims) & set(dims) and name in cells.variables
    ]
    return all(results.sizes.get(dim, cells.sizes[dim]) == cells.sizes[dim] for dim in dims) and all(
        results.variables[name].equals(cells.variables[name]) for name in shared
    )


def _with_descriptions(results: xr.Dataset, cells: xr.Dataset) -> xr.Dataset:
    """Bring along the cells' corners, areas and topology, which CDO and other tools need to regrid."""
    external = str(cells.attrs.get("external_variables", "")).split()
    for name in list(results.variables):
        if (origin := _origin(results, cells, name)) is None:
            continue
        for key in _OF_THE_CELLS:
            names = links.named_by(origin, key)
            outside = [each for each in names if each in external and each not in cells.variables]
            needed = dict(_with_dependents(cells, set(names) - set(outside), set(results.variables)))
            if key in links.OF_CELLS:  # joining files gives bounds a time that their coordinate lacks
                needed = {each: _bounds_of(origin, found) for each, found in needed.items()}
            if not names or not set(names) <= {*needed, *outside, *results.variables}:
                continue
            if key == "grid_mapping" and not set(names) & set(results.variables):
                continue
            if not all(_same_along(results, cells, found.dims) for found in needed.values()):
                continue
            results = results.assign(needed)
            variable = results.variables[name]
            variable.encoding.pop(key, None)
            variable.attrs[key] = links.link_text(origin, key)
            if key == "mesh" and "location" in origin.attrs:
                variable.attrs["location"] = origin.attrs["location"]
            if outside:
                listed = str(results.attrs.get("external_variables", "")).split()
                results.attrs["external_variables"] = " ".join(dict.fromkeys([*listed, *outside]))
    return results


def _origin(results: xr.Dataset, cells: xr.Dataset, name: Hashable) -> xr.Variable | None:
    """Return the source's variable that a result or a coordinate stands for, if it is on the same cells."""
    variable = results.variables[name]
    if name in results.coords:
        return (
            cells.variables[name]
            if name in cells.variables and variable.equals(cells.variables[name])
            else None
        )
    names = [name, *(str(name).removesuffix(end) for end in _INTERVAL_ENDS)]
    origin = next((cells.variables[each] for each in names if each in cells.variables), None)
    is_alike = origin is not None and set(origin.dims) <= set(variable.dims)
    return origin if origin is not None and is_alike and _same_along(results, cells, origin.dims) else None


def _with_dependents(
    cells: xr.Dataset, names: set[str], done: set[Hashable]
) -> Iterator[tuple[Hashable, xr.Variable]]:
    """Yield copies of some variables, and of those that they name in turn, as a mesh names its nodes."""
    for name in sorted(names):
        if name in cells.variables and name not in done:
            done.add(name)
            variable = cells.variables[name]
            yield name, variable.copy(deep=False)
            named = {each for key in _OF_THE_CELLS for each in links.named_by(variable, key)}
            yield from _with_dependents(cells, named, done)


def _bounds_of(coordinate: xr.Variable, bounds: xr.Variable) -> xr.Variable:
    extra = [dim for dim in bounds.dims if dim not in coordinate.dims][:-1]
    first = bounds.isel(dict.fromkeys(extra, 0))
    return first if extra and first.broadcast_equals(bounds) else bounds


def _true_attrs(variable: xr.Variable) -> dict[Any, Any]:
    attrs: Mapping[Any, Any] = variable.attrs if is_packed(variable) else without_false_range(variable)
    if "actual_range" in attrs and variable.dtype.kind in "iuf" and variable.size and not is_packed(variable):
        attrs = {**attrs, "actual_range": np.array([variable.min().values, variable.max().values])}
    return {key: _writable(value) for key, value in attrs.items()}


def _as_description(variable: xr.Variable) -> None:
    """Keep xarray from adding attributes that CF forbids on coordinates and their bounds."""
    if "coordinates" not in variable.attrs:
        variable.encoding["coordinates"] = None
    if variable.dtype.kind in "fMmO" and "_FillValue" not in variable.attrs and not variable.isnull().any():
        variable.encoding["_FillValue"] = None
        variable.encoding.pop("missing_value", None)


def _writable(value: Any) -> Any:
    """Write as text what netCDF has no type for, such as the projection object of wrf-python."""
    is_plain = isinstance(value, str | bytes | int | float | np.number | np.ndarray | list | tuple)
    return value if is_plain and not isinstance(value, bool) else str(value)
