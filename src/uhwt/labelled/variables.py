"""Several variables of a Dataset: which are meant, reading them as fields, and putting their results together."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from uhwt.fields.field import Field
from uhwt.fields.roles import find_pair, find_roles
from uhwt.fields.variables import UNNAMED, Labelled, as_dataset, require_variable
from uhwt.labelled.reading import as_plain, find_fields, read_field
from uhwt.messages import list_names, once_each, option, remedy
from uhwt.options import FitOptions
from uhwt.placing.finding import Naming
from uhwt.placing.vectors import as_vector

_BY_VARIABLE = (
    "sigma",
    "weights",
    "bounds",
)  # the options that may be a mapping, with an entry for each variable


def several(labelled: Labelled, var: Any, options: FitOptions) -> list[Hashable] | None:
    """Return the names of the variables, or None if `var` stands for a single field."""
    dataset = as_dataset(labelled)[0]
    is_name = isinstance(var, Hashable) and (not isinstance(var, tuple) or _is_variable(var, dataset))
    if is_name or not isinstance(var, Iterable) or isinstance(var, xr.DataArray | xr.Dataset | set):
        if options.kind != "vector":
            return None
        var = _only_pair(dataset, options) if var is None else [var]
    names = list(var.tolist() if hasattr(var, "tolist") else var)
    if not names:
        raise ValueError(f"{option('var')} is an empty list. Name at least one variable.")
    for name in names:
        require_variable(dataset, "var", name)
    if repeated := {name: None for name in names if names.count(name) > 1}:
        raise ValueError(
            f"{option('var')} names {list_names(repeated)} more than once. Give each variable once."
        )
    if options.kind == "vector" and len(names) != 2:
        raise ValueError(
            f"A vector is two variables, and {option('var')} names {len(names)}: {list_names(names)}. Give the "
            f"eastward and then the northward one, or leave {option('kind', 'vector')} out."
        )
    return names


def _is_variable(name: tuple, dataset: xr.Dataset) -> bool:
    return any(isinstance(each, tuple) and each == name for each in dataset.variables)


def _only_pair(dataset: xr.Dataset, options: FitOptions) -> Sequence[Hashable]:
    fields = find_fields(as_plain(dataset), options.variables, Naming.of(options))
    if pair := find_pair(dataset) or (fields if len(fields) == 2 else None):
        return pair
    found = "this is one array" if fields == [UNNAMED] else f"the fields are {list_names(fields, most=40)}"
    raise ValueError(
        f"A vector is two variables, and {found}. Name the eastward and then the northward one"
        + remedy(' of a Dataset, as in ds.uhwt.fit(["u", "v"], kind="vector").', ", as in --var u v.")
    )


def read_fields(labelled: Labelled, names: Sequence[Hashable], options: FitOptions) -> list[Field]:
    """Read variables that are to be fitted together. They get the same positions and order of dimensions."""
    dataset = _alike(as_dataset(labelled)[0], names)
    roles = find_roles([dataset[name] for name in names], options)
    _check_options(names, options, is_vector=bool(roles))
    options, first = replace(options, kind="number") if roles else options, names[0]
    with once_each():
        fields = [
            read_field(dataset, name, _own(options, name), warns_of_rows=name == first) for name in names
        ]
    for field in fields[1:]:
        _require_same_grid(fields[0], field)
    fields = [replace(each, positions=fields[0].positions) for each in fields]
    return as_vector(fields, roles) if roles else fields


def _alike(dataset: xr.Dataset, names: Sequence[Hashable]) -> xr.Dataset:
    """Give the variables the first one's order of dimensions, and the same chunks if any is lazy."""
    variables = {name: dataset.variables[name] for name in names}
    dims = variables[names[0]].dims
    chunks = next((each.chunksizes for each in variables.values() if each.chunks), None)
    changed = {}
    for name, each in variables.items():
        if set(each.dims) != set(dims):
            raise _on_other_dims(names[0], dims, name, each.dims)
        if each.dims != dims or (chunks and each.chunksizes != chunks):
            changed[name] = each.transpose(*dims).chunk(chunks) if chunks else each.transpose(*dims)
    return dataset.assign(changed)


def _on_other_dims(first: Hashable, dims: tuple, name: Hashable, own: tuple) -> ValueError:
    found = f"{first!r} lies along {list_names(dims)}, and {name!r} along {list_names(own)}"
    if not (set(own) < set(dims) or set(dims) < set(own)):
        return _on_other_grids(found, name)
    fewer, extra = (
        name if len(own) < len(dims) else first,
        [each for each in (*dims, *own) if (each in own) != (each in dims)],
    )
    return ValueError(
        f"{found}. Variables that are fitted together need the same dimensions. Select one slice along "
        f"{list_names(extra)}, or let {fewer!r} help the others as {option('covariates', fewer)}."
    )


def _on_other_grids(found: str, name: Hashable) -> ValueError:
    return ValueError(
        f"{found}, so they are on different grids. Bring {name!r} onto the other's positions first, with "
        + remedy(
            "regrid(target=...), or with fit() and predict().", "uhwt regrid --target, or uhwt fit --target."
        )
    )


def _require_same_grid(first: Field, other: Field) -> None:
    """Variables along the same dimensions may name different coordinates, as those of a staggered grid do."""
    own, others = (each.positions.names[:2] for each in (first, other))
    pairs = zip(first.positions.axes, other.positions.axes, strict=True)
    if first.positions.names != other.positions.names and not all(a.equals(b) for a, b in pairs):
        found = (
            f"{first.label} has the positions {list_names(own)}, and {other.label} has {list_names(others)}"
        )
        raise _on_other_grids(found + " with another grid mapping" * (own == others), other.values.name)


def _check_options(names: Sequence[Hashable], options: FitOptions, is_vector: bool) -> None:
    given = options.covariates if isinstance(options.covariates, list | tuple) else [options.covariates]
    for name in names:
        if any(isinstance(each, Hashable) and each == name for each in given):
            raise ValueError(
                f"{name!r} is in both {option('var')} and {option('covariates')}. Variables that are fitted together "
                "help one another already, so leave it out of one of them."
            )
    for key in _BY_VARIABLE:
        if not isinstance(value := getattr(options, key), Mapping):
            continue
        if is_vector:
            raise ValueError(
                f"A vector's components cannot differ in {key}=. Give one for both, and no dict."
            )
        if unknown := [*value.keys() - set(names)]:
            raise ValueError(
                f"{key}= has an entry for {list_names(unknown)}, but the variables are {list_names(names)}."
            )


def _own(options: FitOptions, name: Hashable) -> FitOptions:
    mappings = {key: value for key in _BY_VARIABLE if isinstance(value := getattr(options, key), Mapping)}
    return replace(
        options, **{key: value.get(name, getattr(FitOptions, key)) for key, value in mappings.items()}
    )


def as_one_dataset(
    results: Sequence[xr.DataArray | xr.Dataset], prefixes: Sequence[Hashable] = ()
) -> xr.Dataset:
    """Put results on the same positions side by side. With `prefixes`, the ``mean`` of ``u`` becomes ``u_mean``."""
    parts = [
        each if isinstance(each, xr.Dataset) else xr.Dataset({each.name: each.variable}) for each in results
    ]
    variables: dict[Hashable, xr.Variable] = {}
    for number, part in enumerate(parts):
        for key, each in part.data_vars.variables.items():
            if (name := f"{prefixes[number]}_{key}" if prefixes else key) in variables:
                raise ValueError(f"Two results would be called {name!r}. Rename the variable of that name.")
            variables[name] = each
    # A target's own labels keep out of the way, as they do for one variable.
    labels = results[0].coords.to_dataset()
    for other in results[1:]:
        if own := [name for name, found in other.coords.items() if set(found.dims) - set(labels.dims)]:
            labels = labels.assign_coords(
                {name: other.coords.variables[name] for name in own if name not in labels}
            )
    labels = labels.rename({name: f"{name}_given" for name in variables if name in labels.coords})
    # Each variable keeps its own history, of which the last line is ours.
    attrs = {key: value for key, value in parts[0].attrs.items() if key != "history"}
    if histories := [each.attrs["history"] for each in results if "history" in each.attrs]:
        attrs["history"] = histories[0] if len(set(histories)) == 1 else histories[0].splitlines()[-1]
    return xr.Dataset(variables, labels.coords, attrs)
