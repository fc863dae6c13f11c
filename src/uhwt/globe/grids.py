"""New positions on the globe: a regular grid over the data or over a region, or the user's own points."""

import math
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS, Region, find_extent, first_meridian
from uhwt.fields.positions import NamedPositions
from uhwt.io import limits
from uhwt.messages import option

_WHOLE = 1e-6  # a length within this share of a step is a whole number of them, as 0.3 is of 0.1


def as_region(region: Any) -> Region:
    """Check a user's west, east, south and north. An east that is less than the west lies across 180°."""
    try:
        west, east, south, north = (float(edge) for edge in (() if isinstance(region, str) else region))
    except (TypeError, ValueError):
        raise ValueError(
            f"{option('region')} takes four numbers of degrees (west, east, south, north), not {region!r}."
        ) from None
    found = f"{option('region')} is west, east, south, north, and was given {west:g}, {east:g}, {south:g}, {north:g}"
    if not -90 <= south < north <= 90:
        raise ValueError(f"{found}. South must be less than north, and both between -90 and 90.")
    box = Region(west, east + 360 * (east < west), south, north)
    if not (0 < box.width <= 360 and -360 <= west <= 360):
        raise ValueError(
            f"{found}. West must lie between -360 and 360, and east more than 0 and at most 360 from it."
        )
    return box


def region_axes(region: Region, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the rising centres of cells that start at the west and south edges, and cover the region."""
    step = _checked(resolution)
    sides = (region.west, region.width), (region.south, region.height)
    lon, lat = ((start + (np.arange(_count(length, step)) + 0.5) * step).round(12) for start, length in sides)
    return lon, lat.clip(max=90)


def extent_axes(source: NamedPositions, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Return cell centres of the globe, or nodes that span the data, in the source's convention and directions."""
    step, (x, y) = _checked(resolution), source.axes
    if not source.is_regular:
        x, y = x.where(source.known), y.where(source.known)
    extent = find_extent(x.values, y.values)
    lon = _centred(extent.west, extent.east, step, centres=extent.wraps)
    lat = _centred(extent.south, extent.north, step, centres=extent.is_whole_globe)
    lat = lat[np.abs(lat) <= 90] if lat.size > 2 else lat.clip(-90, 90)
    start = first_meridian(source.axes[0].values)
    if lon[0] < start or lon[-1] > start + 360:
        lon = np.sort(((lon - start) % 360 + start).round(12))
    return (_directed(lon, x.values), _directed(lat, y.values)) if source.is_regular else (lon, lat)


def as_points(lon: Any, lat: Any, lon_name: Hashable, lat_name: Hashable) -> xr.Dataset:
    """Check a user's degrees, and make coordinates of them."""
    if lon is None or lat is None:
        raise ValueError("Points need both lon= and lat=.")
    x, y = _as_array("lon", lon), _as_array("lat", lat)
    if any(y.sizes.get(dim, size) != size for dim, size in x.sizes.items()) or (
        x.ndim and y.ndim and x.ndim != y.ndim and not isinstance(lon, xr.DataArray)
    ):
        raise ValueError(
            f"lon= and lat= are pairs, but have shapes {x.shape} and {y.shape}. "
            "For every combination, pass a grid: predict(xr.Dataset(coords={'lon': lon, 'lat': lat}))."
        )
    # Labels such as station names come along.
    labels = {name: found.variable for axis in (x, y) for name, found in axis.coords.items() if found.ndim}
    labels[lon_name] = xr.Variable(x.dims, x.data, x.attrs if "units" in x.attrs else LON_ATTRS)
    labels[lat_name] = xr.Variable(y.dims, y.data, y.attrs if "units" in y.attrs else LAT_ATTRS)
    return xr.Dataset(coords=labels)


def _as_array(name: str, degrees: Any) -> xr.DataArray:
    if isinstance(degrees, xr.DataArray):
        return degrees
    try:
        numbers: np.ndarray = np.ma.filled(np.ma.asarray(degrees, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"{name}= must be degrees, or a name in a target, not {degrees!r}.") from None
    dims = ["point"] if numbers.ndim == 1 else [f"point_{n}" for n in range(numbers.ndim)]
    return xr.DataArray(numbers, dims=dims)


def _checked(resolution: Any) -> float:
    if isinstance(resolution, bool) or not (
        isinstance(resolution, Real) and 0 < float(resolution) < math.inf
    ):
        raise ValueError(f"resolution must be a positive number of degrees, not {resolution!r}.")
    return float(resolution)


def _count(length: float, step: float, extra: int = 0) -> int:
    what = f"One axis at {option('resolution', step)}"
    limits.require_memory(64 * length / step, what, "Choose a coarser resolution.")
    return max(1, math.ceil(length / step - _WHOLE) + extra)


def _centred(low: float, high: float, step: float, centres: bool) -> np.ndarray:
    count = _count(high - low, step, extra=not centres)
    return ((low + high) / 2 + (np.arange(count) - (count - 1) / 2) * step).round(12)


def _directed(rising: np.ndarray, like: np.ndarray) -> np.ndarray:
    return rising[::-1] if (np.diff(like) < 0).sum() > (np.diff(like) > 0).sum() else rising
