"""Covariates that are given as DataArrays: placing their grids, and reading them off."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.fields.covariates import CovariateGrid
from uhwt.fields.field import Field, as_names
from uhwt.fields.kinds import read_kind
from uhwt.fields.missing import with_gaps
from uhwt.fields.positions import NamedPositions
from uhwt.fields.variables import aligned, as_dataset
from uhwt.globe.positions import read_axes
from uhwt.io.cf.links import with_scalar_mappings
from uhwt.io.coordinates import is_time
from uhwt.io.limits import require_memory
from uhwt.io.times.labels import find_labels, spelt
from uhwt.messages import option, remedy, warn
from uhwt.models import Numbers
from uhwt.placing.finding import locate_target, system_of
from uhwt.results.cell_means import Quadrature
from uhwt.results.prediction import Target
from uhwt.results.regridding import weighted_means

_PROBES = 16  # so many lines along each axis tell what a grid is, without converting all its cells
_NODE = "node of a cell"


def by_name(
    covariates: Any, dataset: xr.Dataset, var: Hashable | None
) -> dict[Hashable, xr.DataArray | None]:
    """Return each covariate's name, with its DataArray if it was given as one. That gets a name which is free."""
    items: list[Any] = (
        [covariates] if isinstance(covariates, xr.DataArray | xr.Dataset) else as_names(covariates)
    )
    for item in items:
        if not isinstance(item, Hashable | xr.DataArray):
            raise TypeError(f"covariates= takes names and DataArrays, not a {type(item).__name__}.")
    names = [item for item in items if not isinstance(item, xr.DataArray)]
    found: dict[Hashable, xr.DataArray | None] = {}
    for number, item in enumerate(items, 1):
        if not isinstance(item, xr.DataArray):
            found[item] = None
            continue
        name = f"covariate_{number}" if item.name is None else item.name
        while name in (*found, *names, var, *dataset.dims):
            name = f"{name}_{number}"
        found[name] = item
    return found


def is_column(array: xr.DataArray, values: xr.DataArray, positions: NamedPositions) -> bool:
    """Tell an array that has a value for each of a field's stations, slices or rows from one on a grid."""
    own = set(array.dims) & set(positions.dims)
    return set(array.dims) <= set(values.dims) and (
        len(own) < 2 or not set(positions.names[:2]) <= {*array.coords}
    )


def as_column(array: xr.DataArray, name: Hashable, values: xr.DataArray) -> xr.Variable:
    return aligned(array, values, f"The covariate {name!r}").variable


def with_grids(field: Field, arrays: Mapping[Hashable, xr.DataArray], order: list[Hashable]) -> Field:
    """Read some covariates off their grids at the field's positions, and keep the grids."""
    grids = {name: place_grid(field, name, array) for name, array in arrays.items()}
    field = replace(field, grids=grids)
    found = dict(field.covariates) | read_off(field, field.positions, field.values.chunksizes or None)
    for name in grids if not field.is_lazy else ():
        n_lacking, n_usable = int((found[name].isnull() & field.usable).sum()), int(field.usable.sum())
        if n_lacking == n_usable > 0:
            raise ValueError(
                f"The covariate {name!r} covers none of the values of {field.label}. Check that both have the right "
                "coordinates and reference system."
            )
        if n_lacking:
            warn(
                f"The covariate {name!r} does not cover {n_lacking:,} of the {n_usable:,} values of {field.label}: "
                "they lie off its grid, or in its gaps. They are fitted without it."
            )
    return replace(field, covariates={name: found[name] for name in order})


def read_off(field: Field, positions: NamedPositions, chunks: Any = None) -> dict[Hashable, xr.Variable]:
    """Return the covariates that have grids, at some positions. With `chunks` they are lazy."""
    found = {}
    for name, grid in (field.grids or {}).items():
        axes = list(positions.axes)
        slices = [dim for dim in grid.values.dims if dim in field.slice_dims]
        if chunks is not None:
            each = {
                dim: chunks.get(dim, "auto") if isinstance(chunks, Mapping) else chunks
                for dim in positions.dims
            }
            axes = [axis.chunk({dim: each[dim] for dim in axis.dims if dim in each}) for axis in axes]
            steps = {dim: field.values.chunksizes.get(dim, 1) for dim in slices}
            grid = replace(grid, values=grid.values.chunk(steps))
        else:
            count = np.prod([grid.values.sizes[dim] for dim in slices], dtype=float) * positions.size
            advice = remedy("Ask for less, or pass chunks='auto'.", "Ask for less.")
            require_memory(32 * count, f"Reading off the covariate {name!r}", advice)
        found[name] = grid.at(*axes)
    return found


def with_covariates(field: Field, target: Target) -> Target:
    """Add those that have grids to the ones that a target holds."""
    if not field.grids:
        return target
    chunks = "auto" if target.chunks is None and field.is_lazy else target.chunks
    found = dict(target.covariates) | read_off(field, target.positions, chunks)
    return replace(target, covariates={name: found[name] for name in field.covariates})


def cell_means(field: Field, target: Target, rule: Quadrature) -> dict[Hashable, xr.Variable]:
    """Return the covariates of a target's cells. Those that have grids are averaged over each."""
    found, sizes = dict(target.covariates), target.positions.sizes
    for name, grid in (field.grids or {}).items():
        if not grid.is_blended:
            continue
        slices = {dim: size for dim, size in grid.values.sizes.items() if dim in field.slice_dims}
        means = np.full((rule.cells.size, *slices.values()), np.nan)
        cells = np.flatnonzero(rule.cells.extents > 0)
        for chosen, points, weights in replace(rule, spacing=min(rule.spacing, 2 * grid.step)).nodes(cells):
            values = (
                grid.at(*(xr.Variable(_NODE, axis) for axis in points.T)).transpose(_NODE, *slices).values
            )
            own = weighted_means(Numbers(), weights, values.reshape(len(points), -1))
            means[cells[chosen]] = own.reshape(-1, *slices.values())
        found[name] = xr.Variable([*sizes, *slices], means.reshape(*sizes.values(), *slices.values()))
    return found


def place_grid(field: Field, name: Hashable, array: xr.DataArray, noun: str = "covariate") -> CovariateGrid:
    label = f"the {noun} {name!r}"
    dataset, key = as_dataset(array)
    dataset = with_scalar_mappings(dataset)
    lines = {
        dim: np.unique(np.linspace(0, size - 1, _PROBES).astype(int)) for dim, size in array.sizes.items()
    }
    how: Any = {"label": label, "slice_dims": ()}
    try:
        probe, found = locate_target(field.positions, field.values, dataset.isel(lines), key, **how)
    except ValueError as error:
        raise ValueError(f"The {noun} {name!r} cannot be placed. {error}") from None
    step = float(np.sqrt(found.outlines(None).extents[0] / np.prod([array.sizes[dim] for dim in found.dims])))
    crs = system_of(found, probe.set_coords(found.names)) if found.is_mapped else None
    if crs is not None and crs.is_projected:
        x, y = read_axes(dataset, found.names[:2], None, False)
    else:
        with warnings.catch_warnings(action="ignore"):  # The probe has given them.
            (x, y), crs = locate_target(field.positions, field.values, dataset, key, **how)[1].axes, None
    array = _at_slices(field, array, found.dims, label)
    require_memory(8 * array.size, f"Reading {label}", "Cut it down to the field's region, or coarsen it.")
    values = with_gaps(array.variable.compute(), name, field.options.missing_value)
    # Its dimensions may have the names of the field's, or of a target's.
    renamed = {dim: f"{dim} of {name}" for dim in found.dims}
    values, x, y = (
        xr.Variable(
            [renamed.get(dim, dim) for dim in each.dims], each.data, each.attrs if each is values else {}
        )
        for each in (values, x, y)
    )
    is_blended = read_kind(xr.DataArray(values), None).name == "number"
    text = None if crs is None else crs.to_wkt()
    return CovariateGrid(values, x, y, text, found.is_on_globe and crs is None, is_blended, step)


def _at_slices(field: Field, array: xr.DataArray, own: tuple[Hashable, ...], label: str) -> xr.DataArray:
    """Take from a grid the field's own times and levels, in their order."""
    values = field.values
    for dim in [dim for dim in array.dims if dim not in own]:
        name = _counterpart(field, dim, array[dim].variable)
        wanted = None if name is None else values[name].variable
        if wanted is not None and set(wanted.dims) & set(field.positions.dims):  # a column of a table
            wanted = wanted[(0,) * wanted.ndim] if (wanted == wanted[(0,) * wanted.ndim]).all() else None
        if array.sizes[dim] == 1 and (wanted is None or wanted.size > 1 or dim not in array.coords):
            array = array.isel({dim: 0}, drop=True)
            continue
        if wanted is None or wanted.ndim > 1:
            raise ValueError(
                f"The {label[4:]} lies along {dim!r}, and {field.label} has no such slices. Select one of those"
                + (f", or cut the rows into slices with {option('along', name)}." if name else ".")
            )
        if dim not in array.coords or name not in values.coords:
            order = np.arange(wanted.size) if array.sizes[dim] == wanted.size else np.full(wanted.size, -1)
        else:
            order = find_labels(dim, array[dim].variable, name, wanted)
        if (order < 0).any():
            raise ValueError(
                f"The {label[4:]} lacks {np.count_nonzero(order < 0):,} of the field's {wanted.size:,} steps along "
                f"{name!r}, such as {spelt(wanted.values.ravel()[order.argmin()])}. Select the steps that both have"
                + remedy(", or bring it onto the field's with interp() or resample().", ".")
            )
        array = array.drop_vars([key for key, each in array.coords.items() if dim in each.dims])
        array = array.isel({dim: xr.Variable(wanted.dims, order.reshape(wanted.shape))})
    return array


def _counterpart(field: Field, dim: Hashable, labels: xr.Variable) -> Hashable | None:
    """Return the field's coordinate of that name, or for times its only one of times."""
    values = field.values
    if dim in (*field.slice_dims, *values.coords):
        return dim
    times = [name for name, each in values.coords.variables.items() if is_time(name, each)]
    times = [name for name in times if name in field.slice_dims] or times
    return times[0] if len(times) == 1 and is_time(dim, labels) else None
