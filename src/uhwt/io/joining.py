"""Joining the files of one run, such as a file for each month, into one Dataset."""

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from uhwt.io.cf.links import field_names, is_mapping
from uhwt.io.cf.packing import decoded
from uhwt.io.coordinates import is_time
from uhwt.io.limits import require_memory
from uhwt.io.precision import matching_labels
from uhwt.io.times.labels import are_dates, as_times, in_days
from uhwt.messages import list_names, option

_ATTRIBUTES_THAT_MUST_AGREE = ("units", "calendar")


def joined(datasets: Sequence[xr.Dataset], names: Sequence[str]) -> xr.Dataset:
    """Join files that hold other times, tiles, rows or variables. Each is unpacked by its own attributes."""
    if len(datasets) == 1:
        return datasets[0]
    advice = f"Choose a variable with {option('var')}, or fewer files."
    require_memory(2 * sum(each.nbytes for each in datasets), f"Joining {len(datasets)} files", advice)
    parts = [_on_grid_of(_unpacked(each), datasets[0]) for each in datasets]
    runs: dict[frozenset[Hashable], list[xr.Dataset]] = {}
    for part in parts:
        runs.setdefault(frozenset(part.data_vars), []).append(part)
    try:
        _require_same_meaning(parts)
        wholes = [_end_to_end(run) for run in runs.values()]
        return xr.merge(wholes, compat="equals", join="exact", combine_attrs="override")
    except ValueError as error:
        raise ValueError(
            f"Cannot join {list_names(names, most=4)}: {str(error).splitlines()[0].rstrip('. ')}. The files must "
            "hold other times, tiles or variables of one grid. Otherwise fit them one by one."
        ) from error


def _unpacked(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.compute()
    unpacked = {name: decoded(dataset.variables[name], name) for name in field_names(dataset)}
    for variable in dataset.variables.values():
        if " since " in variable.encoding.get(
            "units", ""
        ):  # one file's whole days may not hold the next one's hours
            variable.encoding = variable.encoding | {"dtype": np.dtype(float)}
    return dataset.assign(unpacked)


def _on_grid_of(dataset: xr.Dataset, first: xr.Dataset) -> xr.Dataset:
    """Take the first file's labels along each axis that is the same but for its precision or direction."""
    for dim in set(dataset.indexes) & set(first.indexes):
        own, wanted = dataset.indexes[dim], first.indexes[dim]
        is_comparable = (
            own.size == wanted.size and own.is_unique and own.dtype.kind in "iuf" and not own.equals(wanted)
        )
        if is_comparable and ((order := matching_labels(own, wanted)) >= 0).all():
            labels = dataset.variables[dim].copy(data=wanted.values)
            dataset = dataset.isel({dim: order}).assign_coords({dim: labels})
    return dataset


def _require_same_meaning(parts: Sequence[xr.Dataset]) -> None:
    """xarray would keep the first file's attributes, and so its units and its projection."""
    seen: dict[Hashable, xr.Variable] = {}
    for part in parts:
        for name, variable in part.variables.items():
            first = seen.setdefault(name, variable)
            for key in first.attrs if is_mapping(first) else _ATTRIBUTES_THAT_MUST_AGREE:
                one, other = first.attrs.get(key, ""), variable.attrs.get(key, "")
                if not np.array_equal(one, other):
                    raise ValueError(f"the {key} of {name!r} is {one!r} in one and {other!r} in another")


def _end_to_end(parts: list[xr.Dataset]) -> xr.Dataset:
    """Join files that hold the same variables."""
    first = parts[0]
    if len(parts) == 1:
        return first
    if len(_differing(parts, first.indexes)) > 1:
        tiles = xr.combine_by_coords(
            parts, "equals", "minimal", "minimal", join="exact", combine_attrs="override"
        )
        assert isinstance(tiles, xr.Dataset)
        return tiles
    dim = _joining_dimension(parts)
    fields: Any = "different"
    if dim not in first.dims:
        parts = [part.set_coords(dim) for part in parts]
        fields = [name for name in field_names(first) if name != dim]  # even one that does not change
    whole = xr.concat(parts, dim, fields, "different", "equals", join="exact", combine_attrs="override")
    if dim not in whole.indexes:
        return whole
    if not (labels := whole.indexes[dim]).is_unique:
        raise ValueError(f"they repeat {dim} {labels[labels.duplicated()][0]}")
    with suppress(ValueError):  # Dates that cannot be read sort as text, and a series refuses them.
        if labels.dtype.kind in "OUS" and are_dates(times := as_times(dim, whole.variables[dim])):
            return whole.isel({dim: np.argsort(in_days(np.asarray(times))[0])})
    is_falling = first.sizes.get(dim, 1) > 1 and first.indexes[dim].is_monotonic_decreasing
    return whole.sortby(dim, ascending=not is_falling)


def _joining_dimension(parts: list[xr.Dataset]) -> Hashable:
    """Return an axis whose labels differ, or else a time or a level that does, or else the rows of a table."""
    first = parts[0]
    scalars = _differing(parts, [name for name, found in first.variables.items() if not found.ndim])
    times = [name for name in (*first.dims, *scalars) if is_time(name, first[name].variable)]
    shapes = {first[name].dims for name in field_names(first)}
    rows = [dims[0] for dims in shapes if len(shapes) == len(dims) == 1]
    choices = [
        *_differing(parts, first.indexes),
        *sorted((name for name in times if name not in first.indexes), key=lambda name: name != "time"),
        *(name for name in scalars if name in first.coords and not is_mapping(first.variables[name])),
        *times,
        *rows,
    ]
    if not choices:
        raise ValueError("they hold the same variables, and no time tells them apart")
    return choices[0]


def _differing(parts: list[xr.Dataset], names: Iterable[Hashable]) -> list[Hashable]:
    first = parts[0].variables
    return [name for name in names if any(not first[name].equals(part.variables.get(name)) for part in parts)]
