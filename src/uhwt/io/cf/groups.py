"""Choosing one group of a netCDF-4 file, with the coordinates that it keeps in others."""

import posixpath
from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from pathlib import PurePosixPath

import xarray as xr

from uhwt.io.cf.links import LINKS, field_names, link_text, named_by
from uhwt.io.coordinates import is_position
from uhwt.messages import list_names, option


def choose_group(
    groups: Mapping[str, xr.Dataset], group: str | None, variables: Sequence[Hashable], file: str
) -> xr.Dataset:
    """Return the group that is asked for, or else the only one that has the first of `variables`, or any field."""
    if group is not None:
        if (path := posixpath.join("/", group.strip("/"))) not in groups:
            raise ValueError(f"{file} has no group {group!r}. Its groups are: {_listed(groups)}.")
        return _with_inherited(groups, path)
    choices = [path for path, found in groups.items() if variables and variables[0] in found.variables]
    choices = choices or [path for path, found in groups.items() if field_names(found)]
    if not choices or "/" in choices:
        return _with_inherited(groups, "/")
    if len(choices) > 1:
        raise ValueError(
            f"{file} has fields in several groups: {_listed(choices)}. Choose one with {option('group')}."
        )
    return _with_inherited(groups, choices[0])


def _listed(paths: Sequence[str] | Mapping[str, xr.Dataset]) -> str:
    return list_names([path[1:] for path in paths if path != "/"], most=40)


def _with_inherited(groups: Mapping[str, xr.Dataset], path: str) -> xr.Dataset:
    """Add what a group's variables name, then the coordinates of its ancestors, then any other group's positions."""
    if len(groups) == 1:
        return groups[path]
    ancestors = [str(folder) for folder in PurePosixPath(path).parents]
    dataset = _with_named(groups, path, ancestors)
    for above in (groups[ancestor] for ancestor in ancestors):
        dataset.attrs = above.attrs | dataset.attrs
        for name, found in above.variables.items():
            if (name in above.coords or is_position(name, found)) and set(found.dims) <= set(dataset.dims):
                dataset = _with(dataset, above, name)
    if any(is_position(name, found) for name, found in dataset.variables.items()):
        return dataset
    # Satellite products keep them in a group such as navigation_data.
    beside = [
        (other, name)
        for other in groups.values()
        for name, found in other.variables.items()
        if found.ndim and is_position(name, found) and found.sizes.items() <= dataset.sizes.items()
    ]
    if len({name for _, name in beside}) == len(beside):
        for other, name in beside:
            dataset = _with(dataset, other, name)
    return dataset


def _with_named(groups: Mapping[str, xr.Dataset], path: str, ancestors: Sequence[str]) -> xr.Dataset:
    """Follow each link, which is a path or else a name in the nearest ancestor, and leave only the name in it."""
    dataset = groups[path].copy()
    for own, key in product(list(dataset.variables), LINKS):
        for link in named_by(dataset.variables[own], key):
            folder, name = posixpath.split(posixpath.normpath(posixpath.join(path, link)))
            for home in [folder] if "/" in link else ancestors:
                if home in groups and name in groups[home].variables:
                    dataset = _with(dataset, groups[home], name)
        variable = dataset.variables[own]
        if "/" in (text := link_text(variable, key)):
            holder = variable.attrs if key in variable.attrs else variable.encoding
            holder[key] = " ".join(map(posixpath.basename, text.split()))
    return dataset


def _with(dataset: xr.Dataset, other: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Add another group's variable and its bounds, unless its name or its dimensions mean something else here."""
    variable = other.variables[name]
    if name in dataset.variables or any(
        dataset.sizes.get(dim, size) != size for dim, size in variable.sizes.items()
    ):
        return dataset
    bounds = {each: other.variables[each] for each in named_by(variable, "bounds") if each in other.variables}
    return dataset.assign_coords({name: variable}).assign(bounds)
