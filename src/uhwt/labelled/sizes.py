"""``size=``: the wanted lengths of a mesh's edges, on a grid of their own or on the field's."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from uhwt.fields.field import Field
from uhwt.io.cf.units import metres_in, units_of
from uhwt.io.mesh_systems import MeshSystem
from uhwt.io.systems import axis_attrs, to_degrees
from uhwt.labelled.covariates import place_grid
from uhwt.messages import list_names, option
from uhwt.plane.positions import in_units
from uhwt.refinement.sizes import SizeField, as_chord


def read_sizes(field: Field, system: MeshSystem, size: Any) -> SizeField | None:
    """Lengths that state a unit are converted. Gaps, and places off their grid, ask for no size."""
    if size is None or isinstance(size, Real):
        return SizeField.uniform(size, system.curved)
    if not isinstance(size, xr.DataArray):
        raise TypeError(
            f"size= takes a DataArray, a number or a name in the Dataset, not a {type(size).__name__}."
        )
    # Arithmetic on the field leaves its units on the result, so only other units are trusted.
    is_own = size.attrs.get("units") != field.values.attrs.get("units")
    given, size = units_of(size.attrs) if is_own else "", size.drop_attrs(deep=False)
    grid = place_grid(field, size.name or "size", size.astype(float), "size")
    if slices := [dim for dim in grid.values.dims if dim not in {*grid.x.dims, *grid.y.dims}]:
        raise ValueError(
            f"One mesh serves all slices, but {option('size')} lies along {list_names(slices)}. Take its least."
        )
    if not (grid.values.fillna(1) > 0).all() or grid.values.isnull().all():
        raise ValueError(
            f"{option('size')} must be lengths above 0, and its least is {float(grid.values.min()):g}."
        )
    unit = "km" if system.curved else axis_attrs(system.crs, system.units)[0].get("units", "")
    lengths = as_chord(
        in_units(grid.values.values, given, unit) if metres_in(given) else grid.values.values, system.curved
    )
    grid = replace(grid, values=grid.values.copy(data=np.where(np.isinf(lengths), np.nan, lengths)))
    x, y = (axis.set_dims(grid.values.sizes).values.ravel() for axis in (grid.x, grid.y))
    points = system.points(*((x, y) if grid.crs is None else to_degrees(x, y, pyproj.CRS(grid.crs))))
    is_known = np.isfinite(lengths.ravel() + points.sum(axis=1))

    def at(vertices: np.ndarray) -> np.ndarray:
        return grid.at(*(xr.Variable("vertex", axis) for axis in system.positions(vertices))).values

    return SizeField(at, points[is_known], lengths.ravel()[is_known])
