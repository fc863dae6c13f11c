"""Giving results the source's name, coordinates and attributes."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from uhwt.fields.field import Field
from uhwt.io.cf.flags import flag_values
from uhwt.io.cf.links import link_text, with_listed_coordinates, without_broken_links
from uhwt.io.cf.packing import without_false_range
from uhwt.placing.vectors import warn_of_grid_component
from uhwt.results.fit import Fit
from uhwt.results.labels import class_coords, with_history
from uhwt.results.prediction import Target

ABOUT_THE_SOURCE_GRID = ("coordinates", "grid_mapping", "cell_measures", "mesh", "location", "CDI_grid_type")


def labelled(
    results: xr.Variable, fit: Fit, target: Target, action: str, replaces: bool = False
) -> xr.DataArray:
    """Label a fit's results, with its method in their history."""
    return like_source(results, fit.field, target, f"{action} by {type(fit.template).__name__}", replaces)


def labelled_interval(fit: Fit, target: Target, level: float, noise: bool = True) -> xr.DataArray:
    bounds, kind = (
        fit.interval(target, level, noise),
        "prediction interval" if noise else "interval of the field",
    )
    return labelled(bounds, fit, target, f"{100 * level:g}% {kind}")


def like_source(
    results: xr.Variable, field: Field, target: Target, action: str, replaces: bool = False
) -> xr.DataArray:
    """Give results along the slices and the target the source's labels and order of dimensions."""
    source = field.values
    if not target.is_source:
        warn_of_grid_component(field)
    result = xr.DataArray(results, _coords(field, target), name=source.name)
    result = result.transpose(..., *_dim_order(field, target), transpose_coords=False)
    result = result if target.table is None else target.table.as_table(result)
    attrs = with_history(source, action)
    result.attrs = attrs if target.is_source else off_the_source_grid(attrs)
    if field.kind.name == "class" and "flag_values" in result.attrs:  # CF gives them the values' type
        result.attrs["flag_values"] = flag_values(result.attrs).astype(result.dtype)
    mapping = target.positions.mapping_name
    if target.is_source and (named := link_text(source.variable, "grid_mapping")):
        result.attrs["grid_mapping"] = named
    result = self_contained(result, replaces)
    if mapping is not None:
        result.attrs.setdefault("grid_mapping", mapping)
    result.encoding = with_listed_coordinates(result)
    return result


def off_the_source_grid(attrs: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key not in ABOUT_THE_SOURCE_GRID}


def self_contained(result: xr.DataArray, replaces: bool) -> xr.DataArray:
    """Remove what would be false in a file of the result alone: names of absent variables, and too narrow a range.

    A result that `replaces` its source keeps the bounds of its axes, since ``ds[name] = result`` overwrites those.
    """
    result = result.copy(deep=False)
    for variable in (result.variable, *([] if replaces else result.coords.variables.values())):
        mended = without_broken_links(variable, result.coords)
        variable.attrs, variable.encoding = mended.attrs, mended.encoding
    result.attrs = without_false_range(result.variable)
    return result


def as_probabilities(result: xr.DataArray, field: Field) -> xr.DataArray:
    """Label a result that has a probability for each class."""
    result = result.assign_coords(class_coords(source := field.values, field.kind))
    called = source.attrs.get("long_name", source.name or "the field")
    kept = {key: value for key, value in result.attrs.items() if key in ("history", *ABOUT_THE_SOURCE_GRID)}
    result.attrs = kept | {"long_name": f"{called}, probability of the class", "units": "1"}
    return result


def side_by_side(
    field: xr.DataArray, bounds: xr.Dataset | None, shares: xr.DataArray | None, keep_gaps: bool
) -> xr.Dataset:
    """Name a result's interval and its probabilities after it. With `keep_gaps` they have its gaps."""
    name = "value" if field.name is None else field.name
    results = {name: field}
    if bounds is not None:
        for end, bound in bounds.items():
            kept = bound.where(field.notnull()) if keep_gaps else bound
            results[f"{name}_{end}"] = bound.copy(data=kept.data).assign_attrs(level=bounds.attrs["level"])
    if shares is not None:
        results |= _by_class(shares.where(field.notnull()) if keep_gaps else shares, f"{name}_probability")
    taken = {*results, f"{name}_lower", f"{name}_upper"} & set(field.coords)
    renamed = {clash: f"{clash}_given" for clash in taken}
    results = {key: found.rename(renamed) for key, found in results.items()}
    return xr.Dataset(results, attrs={"history": field.attrs["history"]})


def _by_class(shares: xr.DataArray, prefix: str) -> dict[Hashable, xr.DataArray]:
    """Give each class a variable of its own, which a table can hold too."""
    labels = [name for name in ("class", "meaning") if name in shares.coords]
    words = shares[labels[-1]].values
    called, bare = shares.attrs["long_name"], shares.drop_vars(labels).transpose("class", ...)
    each = zip(words, bare, strict=True)
    return {f"{prefix}_{word}": one.assign_attrs(long_name=f"{called} {word}") for word, one in each}


def _coords(field: Field, target: Target) -> xr.Coordinates:
    if target.is_source:
        return field.values.coords
    taken = {*target.coords, *target.positions.dims}
    kept = field.slice_coords.to_dataset().drop_vars(taken, errors="ignore")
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
