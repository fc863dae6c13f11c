"""``spacing=``, ``x=`` and ``y=``: a new grid, or some points, in a reference system or on a field's own plane."""

from typing import Any

import numpy as np
import pyproj
import xarray as xr

from uhwt.domains.geography import Region, find_extent
from uhwt.fields.positions import NamedPositions
from uhwt.globe import grids
from uhwt.globe.positions import LonLat
from uhwt.io import systems
from uhwt.messages import needs_globe, option
from uhwt.placing.finding import system_of


def chosen_system(positions: NamedPositions, source: xr.DataArray, crs: Any) -> pyproj.CRS | None:
    """Return the system that was asked for, or else the source's."""
    if crs is None:
        return system_of(positions, source)
    if not positions.is_on_globe:
        raise needs_globe(f"A result in {option('crs', crs)}")
    if (system := systems.read_crs(crs)).is_engineering:
        raise ValueError(
            f"{option('crs')} is {system.name!r}, which has no place on the Earth. Give another."
        )
    return system


def listed_points(positions: NamedPositions, source: xr.DataArray, x: Any, y: Any, crs: Any) -> xr.Dataset:
    """Return the coordinates of a user's points."""
    system = chosen_system(positions, source, crs)
    if crs is None and system is not None and system.is_geographic and not system.is_derived:
        raise ValueError(
            "The field's positions are degrees, so x= and y= need their system as crs=. For degrees, use lon= and lat=."
        )
    points = grids.as_points({"x": x, "y": y}, "xy", systems.axis_attrs(system, positions.length_unit))
    return _with_mapping(points, system)


def spaced_grid(
    positions: NamedPositions, source: xr.DataArray, spacing: Any, region: Any, crs: Any
) -> xr.Dataset:
    """Return the coordinates of cells that cover a region or a raster, or else of nodes that span the positions."""
    step, system = grids.checked_step(spacing, "spacing"), chosen_system(positions, source, crs)
    is_angular = system is not None and system.is_geographic
    if region is not None:
        box = grids.as_region(region) if is_angular else grids.as_box(region)
        axes = grids.box_axes(box, step, "spacing")
    else:
        box = _extent(positions, source, system, is_own=crs is None)
        axes = [grids.centred(low, high, step, name="spacing") for low, high in (box[:2], box[2:])]
        if crs is None and not is_angular and _is_grid(positions, source):
            own = [source[name].values for name in positions.names[:2]]
            axes = [_over_cells(centres, step) for centres in own]
    if step > max(box.width, box.height) and (is_angular or region is not None):
        cause = "Give the region in the same unit."
        if system is not None and is_angular:
            cause = f"It is in the degrees of {system.name!r}. For a grid in metres, give a projected {option('crs')}."
        raise ValueError(f"{option('spacing', spacing)} is wider than the whole grid. {cause}")
    if is_angular:
        axes[1] = axes[1][np.abs(axes[1]) <= 90]
    names = ("lon", "lat") if is_angular and not system.is_derived else ("x", "y")  # type: ignore[union-attr]
    attrs = systems.axis_attrs(system, positions.length_unit)
    coords = {
        name: (name, axis, own | {"axis": letter})
        for name, axis, own, letter in zip(names, axes, attrs, "XY", strict=True)
    }
    return _with_mapping(xr.Dataset(coords=coords), system)


def _with_mapping(dataset: xr.Dataset, system: pyproj.CRS | None) -> xr.Dataset:
    return dataset if system is None else dataset.assign_coords({systems.MAPPING: systems.as_mapping(system)})


def _is_grid(positions: NamedPositions, source: xr.DataArray) -> bool:
    """Tell whether the source is a raster, with a dimension for each of its lengths."""
    x, y = (source[name] for name in positions.names[:2])
    return (positions.is_mapped or not positions.is_on_globe) and x.ndim == y.ndim == 1 and x.dims != y.dims


def _over_cells(centres: np.ndarray, step: float) -> np.ndarray:
    """Return the centres of cells that cover those of an axis, and run the same way."""
    known = np.unique(centres[np.isfinite(centres)]).astype(float)
    below, above = np.diff(known)[[0, -1]] / 2 if len(known) > 1 else (0, 0)
    return grids.directed(grids.centred(known[0] - below, known[-1] + above, step, True, "spacing"), centres)


def _extent(
    positions: NamedPositions, source: xr.DataArray, system: pyproj.CRS | None, is_own: bool
) -> Region:
    """Return the box round the positions in a system."""
    pooled = positions.pooled
    x, y = pooled.flat().T
    if isinstance(positions, LonLat):
        assert system is not None
        if is_own and positions.is_mapped and system.is_projected:
            # The way there and back would move the grid by a rounding error.
            own = (source.coords.variables[name] for name in positions.names[:2])
            own = (each.isel({dim: 0 for dim in each.dims if dim not in pooled.dims}) for each in own)
            x, y = (
                np.where(np.isnan(x + y), np.nan, each.set_dims(pooled.sizes).values.ravel()) for each in own
            )
        else:
            x, y = systems.from_degrees(x, y, system, positions.is_wgs84)
    if not (is_known := np.isfinite(x + y)).any():
        raise ValueError(f"No position of the field lies in that system. Check {option('crs')}.")
    x, y = x[is_known], y[is_known]
    return (
        find_extent(x, y) if system and system.is_geographic else Region(x.min(), x.max(), y.min(), y.max())
    )
