"""New regular grids: over a fit's own extent, or over a region of the user's choosing."""

import math
from numbers import Real
from typing import Any

import numpy as np

from uhwt.domains.geography import Region, find_extent, first_meridian
from uhwt.fields.positions import LonLat
from uhwt.io import limits
from uhwt.messages import option

_WHOLE = 1e-6  # of a step: 0.3 / 0.1 is three cells, however it rounds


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
    lon, lat = (
        (start + (np.arange(_count(length, step)) + 0.5) * step).round(12)
        for start, length in ((region.west, region.width), (region.south, region.height))
    )
    return lon, lat.clip(max=90)


def extent_axes(source: LonLat, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Return cell centres of the globe, or nodes that span the data, in the source's convention and directions."""
    step, (x, y) = _checked(resolution), source.axes
    if not source.is_regular:
        x, y = x.where(source.known), y.where(source.known)
    extent = find_extent(x.values, y.values)
    lon = _centred(extent.west, extent.east, step, centres=extent.wraps)
    lat = _centred(extent.south, extent.north, step, centres=extent.is_whole_globe)
    lat = lat[np.abs(lat) <= 90] if lat.size > 2 else lat.clip(-90, 90)
    start = first_meridian(source.lon.values)
    if lon[0] < start or lon[-1] > start + 360:
        lon = np.sort(((lon - start) % 360 + start).round(12))
    return (_directed(lon, x.values), _directed(lat, y.values)) if source.is_regular else (lon, lat)


def _checked(resolution: Any) -> float:
    if (
        not isinstance(resolution, Real)
        or isinstance(resolution, bool)
        or not 0 < float(resolution) < math.inf
    ):
        raise ValueError(f"resolution must be a positive number of degrees, not {resolution!r}.")
    return float(resolution)


def _count(length: float, step: float, extra: int = 0) -> int:
    limits.require_memory(
        64 * length / step, f"One axis at {option('resolution', step)}", "Choose a coarser resolution."
    )
    return max(1, math.ceil(length / step - _WHOLE) + extra)


def _centred(low: float, high: float, step: float, centres: bool) -> np.ndarray:
    count = _count(high - low, step, extra=not centres)
    return ((low + high) / 2 + (np.arange(count) - (count - 1) / 2) * step).round(12)


def _directed(rising: np.ndarray, like: np.ndarray) -> np.ndarray:
    return rising[::-1] if (np.diff(like) < 0).sum() > (np.diff(like) > 0).sum() else rising
