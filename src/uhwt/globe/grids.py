"""New positions: a regular grid over the data or over a region, or the user's own points."""

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.geography import Region, find_extent, first_meridian
from uhwt.fields.positions import NamedPositions
from uhwt.io import limits
from uhwt.messages import option

_WHOLE = 1e-6  # a length within this share of a step is a whole number of them, as 0.3 is of 0.1


def as_box(region: Any) -> Region:
    """Check a user's least and greatest x, and least and greatest y."""
    box = _four_numbers(region, "")
    if not (np.isfinite(box).all() and box.width > 0 and box.height > 0):
        raise ValueError(f"{_as_given(box)}. South must be less than north, and west less than east.")
    return box


def _four_numbers(region: Any, unit: str) -> Region:
    try:
        return Region(*(float(edge) for edge in (() if isinstance(region, str) else region)))
    except (TypeError, ValueError):
        raise ValueError(
            f"{option('region')} takes four numbers{unit} (west, east, south, north), not {region!r}."
        ) from None


def _as_given(box: Region) -> str:
    return f"{option('region')} is west, east, south, north, and was given {', '.join(f'{each:.10g}' for each in box)}"


def as_region(region: Any) -> Region:
    """Check a user's west, east, south and north. An east that is less than the west lies across 180°."""
    west, east, south, north = given = _four_numbers(region, " of degrees")
    found = _as_given(given)
    if not -90 <= south < north <= 90:
        raise ValueError(f"{found}. South must be less than north, and both between -90 and 90.")
    box = Region(west, east + 360 * (east < west), south, north)
    if not (0 < box.width <= 360 and -360 <= west <= 360):
        raise ValueError(
            f"{found}. West must lie between -360 and 360, and east more than 0 and at most 360 from it."
        )
    return box


def region_axes(region: Region, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Do as `box_axes`, up to the pole."""
    lon, lat = box_axes(region, checked_step(resolution), "resolution")
    return lon, lat.clip(max=90)


def box_axes(box: Region, step: float, name: str) -> list[np.ndarray]:
    """Return the rising centres of cells that start at the west and south edges, and cover the box."""
    sides = (box.west, box.width), (box.south, box.height)
    return [_tidy(start + (np.arange(_count(length, step, name)) + 0.5) * step) for start, length in sides]


def extent_axes(source: NamedPositions, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    """Return cell centres of the globe, or nodes that span the data, in the source's convention and directions."""
    step, (x, y) = checked_step(resolution), source.axes
    if not source.is_regular:
        x, y = x.where(source.known), y.where(source.known)
    extent = find_extent(x.values, y.values)
    lon = centred(extent.west, extent.east, step, centres=extent.wraps)
    lat = centred(extent.south, extent.north, step, centres=extent.is_whole_globe)
    lat = lat[np.abs(lat) <= 90] if lat.size > 2 else lat.clip(-90, 90)
    start = first_meridian(source.axes[0].values)
    if lon[0] < start or lon[-1] > start + 360:
        lon = np.sort(((lon - start) % 360 + start).round(12))
    return (directed(lon, x.values), directed(lat, y.values)) if source.is_regular else (lon, lat)


def as_points(given: Mapping[str, Any], names: Sequence[Hashable], attrs: Sequence[Mapping]) -> xr.Dataset:
    """Check the numbers that a user gives by two keywords, and make coordinates of them."""
    (a, first), (b, second) = given.items()
    if first is None or second is None:
        raise ValueError(f"Points need both {a}= and {b}=.")
    x, y = _as_array(a, first), _as_array(b, second)
    if any(y.sizes.get(dim, size) != size for dim, size in x.sizes.items()) or (
        x.ndim and y.ndim and x.ndim != y.ndim and not isinstance(first, xr.DataArray)
    ):
        raise ValueError(
            f"{a}= and {b}= are pairs, but have shapes {x.shape} and {y.shape}. "
            f"For every combination, pass a grid: predict(xr.Dataset(coords={{'{a}': {a}, '{b}': {b}}}))."
        )
    # Labels such as station names come along.
    labels = {name: found.variable for axis in (x, y) for name, found in axis.coords.items() if found.ndim}
    for name, axis, usual in zip(names, (x, y), attrs, strict=True):
        labels[name] = xr.Variable(axis.dims, axis.data, axis.attrs if "units" in axis.attrs else usual)
    return xr.Dataset(coords=labels)


def _as_array(name: str, degrees: Any) -> xr.DataArray:
    if isinstance(degrees, xr.DataArray):
        return degrees
    try:
        numbers: np.ndarray = np.ma.filled(np.ma.asarray(degrees, dtype=float), np.nan)
    except (TypeError, ValueError):
        kind = "degrees" if name in ("lon", "lat") else "numbers"
        raise ValueError(f"{name}= must be {kind}, or a name in a target, not {degrees!r}.") from None
    dims = ["point"] if numbers.ndim == 1 else [f"point_{n}" for n in range(numbers.ndim)]
    return xr.DataArray(numbers, dims=dims)


def checked_step(step: Any, name: str = "resolution") -> float:
    if isinstance(step, bool) or not (isinstance(step, Real) and 0 < float(step) < math.inf):
        raise ValueError(
            f"{name} must be a positive number{' of degrees' * (name == 'resolution')}, not {step!r}."
        )
    return float(step)


def _count(length: float, step: float, name: str, extra: int = 0) -> int:
    limits.require_memory(
        64 * length / step, f"One axis at {option(name, step)}", f"Choose a coarser {name}."
    )
    return max(1, math.ceil(length / step - _WHOLE) + extra)


def centred(
    low: float, high: float, step: float, centres: bool = False, name: str = "resolution"
) -> np.ndarray:
    """Return nodes that span two ends, or the `centres` of cells that do."""
    count = _count(high - low, step, name, extra=not centres)
    return _tidy((low + high) / 2 + (np.arange(count) - (count - 1) / 2) * step)


def _tidy(axis: np.ndarray) -> np.ndarray:
    """Make 0.30000000000000004 the 0.3 that a user would select. Rounding would add such noise to large numbers."""
    return np.where(np.abs(axis) < 1e3, axis.round(12), axis)


def directed(rising: np.ndarray, like: np.ndarray) -> np.ndarray:
    return rising[::-1] if (np.diff(like) < 0).sum() > (np.diff(like) > 0).sum() else rising
