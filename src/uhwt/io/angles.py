"""Making sure that numbers are degrees of longitude and latitude."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from uhwt.io.cf.links import is_mapping
from uhwt.io.cf.units import degrees_in, metres_in, units_of
from uhwt.io.coordinates import DEGREES, GEOGRAPHIC, RADIAN_NAMES, RADIANS, attribute_of, rank
from uhwt.messages import lon_and_lat, option, warn, x_and_y

LON_RANGE = (-360.0, 720.0)  # a turn beyond the usual conventions; larger numbers are metres or fill values
_POLE = 90.001  # a pole survives a trip through single precision or radians


def _projected_advice() -> str:
    return f"Name projected coordinates with {x_and_y()}, and give any reference system as {option('crs')}."


def as_degrees(
    names: tuple[Hashable, Hashable],
    axes: tuple[xr.Variable, xr.Variable],
    samples: tuple[xr.Variable, xr.Variable],
    angle_units: str | None,
) -> tuple[xr.Variable, xr.Variable, str]:
    """Convert two angles, judging by `samples` of them, and say in words what was done."""
    units = [units_of(axis.attrs) for axis in axes]
    sizes = [degrees_in(each) or 1.0 for each in units]
    for name, sample, unit, size in zip(names, samples, units, sizes, strict=True):
        if size < 0 and (sample < 0).any() and not (sample > 0).any():
            warn(
                f"{name!r} is in {unit!r} and has only negative values, which therefore lie the other way. "
                "If their sign already says so, change the units to 'degrees'."
            )
    is_usual = set(map(abs, sizes)) <= {1.0, degrees_in("radians")}
    if (is_usual or angle_units) and _in_radians(names, *samples, angle_units):
        return axes[0] * (180 / np.pi), axes[1] * (180 / np.pi), "converted from radians"
    sizes = [float(np.sign(size)) for size in sizes] if angle_units else sizes
    lon, lat = (axis if size == 1 else axis * size for axis, size in zip(axes, sizes, strict=True))
    converted = dict.fromkeys(unit for unit, size in zip(units, sizes, strict=True) if size != 1)
    return lon, lat, f"converted from {' and '.join(converted)}" if converted else ""


def _in_radians(
    names: tuple[Hashable, Hashable], lon: xr.Variable, lat: xr.Variable, angle_units: str | None
) -> bool:
    """Decide between degrees and radians: by `angle_units`, by the units, by convention, by the ranges."""
    if angle_units is not None:
        if angle_units not in ("degrees", "radians"):
            raise ValueError(f"angle_units must be 'degrees' or 'radians', not {angle_units!r}.")
        return angle_units == "radians"
    declared = {_declares_radians(names[0], lon), _declares_radians(names[1], lat)} - {None}
    if len(declared) > 1:
        raise ValueError(
            f"Of {names[0]!r} and {names[1]!r}, one is in radians and one in degrees. Convert one."
        )
    if declared:
        return True in declared
    lons, lats = _distinct(lon), _distinct(lat)
    if not _may_be_radians(lons, lats):
        return False
    if all(RADIAN_NAMES.fullmatch(str(name)) for name in names):
        return True
    if np.ptp(lons) > 1.6 * np.pi and np.ptp(lats) > 0.7 * np.pi:
        raise ValueError(
            f"{names[0]!r} and {names[1]!r} have no units, and their ranges ({_span(lons)} and "
            f"{_span(lats)}) look like the globe in radians. Pass {option('angle_units', 'radians')} or 'degrees'."
        )
    return False


def with_declared_units(dataset: xr.Dataset) -> xr.Dataset:
    """Give units to a longitude and a latitude that have only their names, so that other tools can place them."""
    coords = dataset.coords.variables
    xs, ys = (
        [name for name in coords if rank(name, coords[name], axis, GEOGRAPHIC) is not None] for axis in "xy"
    )
    if len(xs) != 1 or len(ys) != 1 or any(map(is_mapping, dataset.variables.values())):
        return dataset
    names, dataset = (xs[0], ys[0]), dataset.copy()
    lon, lat = (dataset.variables[name] for name in names)
    if {"units", "standard_name"} & {*lon.attrs, *lat.attrs} or lon.chunks or lat.chunks:
        return dataset
    if units := _certain_units(names, lon, lat):
        lon.attrs = lon.attrs | {"units": units[0], "standard_name": "longitude"}
        lat.attrs = lat.attrs | {"units": units[1], "standard_name": "latitude"}
    return dataset


def _certain_units(names: tuple[Hashable, Hashable], lon: xr.Variable, lat: xr.Variable) -> tuple[str, ...]:
    """Return the units of two angles that declare none, if their ranges or a convention settle them."""
    lons, lats = _distinct(lon), _distinct(lat)
    if _may_be_radians(lons, lats):
        return ("radian", "radian") if all(RADIAN_NAMES.fullmatch(str(name)) for name in names) else ()
    are_degrees = lons.size and lats.size and _possible_lon(lons).all() and abs(lats).max() <= _POLE
    return ("degrees_east", "degrees_north") if are_degrees else ()


def _may_be_radians(lons: np.ndarray, lats: np.ndarray) -> bool:
    is_known = lons.size and lats.size
    return bool(is_known and abs(lats).max() <= np.pi / 2 + 1e-5 and abs(lons).max() <= 2 * np.pi + 1e-5)


def check_ranges(names: tuple[Hashable, Hashable], lon: xr.Variable, lat: xr.Variable) -> None:
    """Raise ``ValueError`` if impossible positions are the rule, not a few slips or a fill value."""
    if not ((abs(lat) > _POLE).any() or (lon < LON_RANGE[0]).any() or (lon > LON_RANGE[1]).any()):
        return
    # Counting distinct numbers makes a fill value count once, however often it occurs.
    lons, lats = _distinct(lon), _distinct(lat)
    bad_lons, bad_lats = ~_possible_lon(lons), abs(lats) > _POLE
    found = (
        f"The longitude {names[0]!r} spans {_span(lons)} and the latitude {names[1]!r} spans {_span(lats)}"
    )
    swappable = _possible_lon(lats) & bad_lats
    if _widespread(swappable, 0.05) and not _widespread(abs(lons) > _POLE, 0.01):
        raise ValueError(f"{found}: they look swapped. Exchange what is given as {lon_and_lat()}.")
    if _widespread(bad_lons, 0.25) or _widespread(~_possible_lon(lats), 0.25):
        raise ValueError(f"{found}: they look like metres or kilometres, not degrees. {_projected_advice()}")
    if _widespread(bad_lats, 0.25):
        raise ValueError(f"{found}, but latitudes lie between -90 and 90. Check {lon_and_lat()}.")


def possible_only(lon: xr.Variable, lat: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Turn impossible longitudes and latitudes into NaN."""
    return lon.where(_possible_lon(lon)), lat.where(abs(lat) <= _POLE).clip(-90, 90)


def as_double(angle: xr.Variable) -> xr.Variable:
    """Widen to float64, reading the single-precision 359.9 as 359.9 and not as 359.899994."""
    double = angle.astype(np.float64)
    if angle.dtype != np.float32:
        return double
    rounded = double.round(4)
    is_decimal = ((rounded.astype(np.float32) == angle) | angle.isnull()).all()
    return rounded.where(is_decimal, double)


def _declares_radians(name: Hashable, angle: xr.Variable) -> bool | None:
    units = attribute_of(name, angle, "units")
    if metres_in(units):
        raise ValueError(f"{name!r} is in {units!r}, a length, not in degrees. {_projected_advice()}")
    return bool(re.fullmatch(RADIANS, units)) if re.fullmatch(f"{DEGREES}|{RADIANS}", units) else None


def _possible_lon(lon: Any) -> Any:
    return (lon >= LON_RANGE[0]) & (lon <= LON_RANGE[1])


def _widespread(is_bad: np.ndarray, share: float) -> bool:
    return bool(is_bad.any() and (is_bad.all() or (is_bad.sum() > 1 and is_bad.mean() > share)))


def _distinct(variable: xr.Variable) -> np.ndarray:
    values = np.unique(variable.values)
    return values[np.isfinite(values)]


def _span(values: np.ndarray) -> str:
    return f"{values.min():.7g} to {values.max():.7g}" if values.size else "nothing"
