"""What a picture of a fit shows: which slice, on which cells, with which marks."""

import re
from typing import Any

import numpy as np
import xarray as xr

from uhwt.accessors.targets import Target, find_target
from uhwt.io.extent import find_extent
from uhwt.io.fields import Field
from uhwt.plotting.positions import Region

_PIXELS_ACROSS = 480
_MOST_DOTS = 5000  # more would hide the field under them
_CELL_DIMENSION = re.compile("cell|ncol|node|nod2|face|edge|elem|vert|grid_size|rgrid|pix", re.IGNORECASE)
_CELL_ATTRIBUTES = {"bounds", "mesh", "CDI_grid_type"}


def require_one_slice(field: Field) -> None:
    """Raise unless there is a single slice to draw."""
    if field.n_slices != 1:
        example = ", ".join(f"{dim}=0" for dim in field.slice_dims if field.values.sizes[dim] != 1)
        raise ValueError(
            f"A picture shows one slice, and this fit has {field.n_slices}. "
            f"Choose one first, as in fit.isel({example})."
        )


def canvas(field: Field, target: Any, resolution: float | None) -> Target:
    """Return where to draw: where asked, else on a grid's own cells, or on a fine grid around stations."""
    require_one_slice(field)
    if target is None and resolution is None and are_stations(field) and not field.covariates:
        target = _grid_around(field)
    return find_target(field, target, resolution)


def degrees(where: Target) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the true longitudes and latitudes of a canvas."""
    return xr.DataArray(where.positions.lon), xr.DataArray(where.positions.lat)


def marks(field: Field, where: Target, stations: bool | None, coloured: bool = True) -> dict[str, Any]:
    """Return the keywords of ``plot_map`` that mark observations. By default, a modest number of stations."""
    if where.is_source and are_stations(field):
        return {"dots": True}
    usable = field.usable.squeeze(field.slice_dims).set_dims(field.positions.sizes).values.ravel()
    if stations is None:
        stations = are_stations(field) and usable.sum() <= _MOST_DOTS
    if not stations:
        return {}
    lon, lat = field.positions.flat()[usable].T
    values = field.values.values.ravel()[usable]
    return {"stations": (lon, lat, values) if coloured else (lon, lat)}


def are_stations(field: Field) -> bool:
    """Tell scattered observations from the cells of a grid, structured or not."""
    positions = field.positions
    if len(positions.dims) > 1:
        return False
    described = [field.values, field.values[positions.lon_name]]
    if any(_CELL_ATTRIBUTES & {*found.attrs, *found.encoding} for found in described):
        return False
    return not any(_CELL_DIMENSION.search(str(dim)) for dim in positions.dims)


def partition_of(estimator: Any) -> Any:
    """Return the triangles of a single tree."""
    if not hasattr(estimator, "partition"):
        raise ValueError(
            f"triangles=True shows the leaves of one tree, and {type(estimator).__name__} is not one. "
            "Fit with method='tree'."
        )
    return estimator.partition()


def _grid_around(field: Field) -> xr.Dataset:
    lon, lat = field.positions.flat().T
    known = ~np.isnan(lon + lat)
    box = Region(*find_extent(lon[known], lat[known]))
    box = box.padded(0.03 * max(box.width, box.height) or 1.0)
    pixel = max(box.width, box.height) / _PIXELS_ACROSS
    axes = {"lon": (box.west, box.east), "lat": (box.south, box.north)}
    return xr.Dataset(
        coords={
            name: (
                name,
                np.linspace(low, high, 2 * round((high - low) / pixel) + 1)[1::2],
                {"units": "degrees"},
            )
            for name, (low, high) in axes.items()
        }
    )
