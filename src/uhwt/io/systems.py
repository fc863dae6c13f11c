"""Coordinate reference systems: reading a user's, stating one in CF, and going between one and WGS 84."""

import warnings
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS
from uhwt.messages import option

MAPPING = "spatial_ref"  # rioxarray looks for this name, also after arithmetic has lost a field's attributes
WGS84 = pyproj.CRS(4326)
SHIFTED = "shifted to WGS 84"  # the conversion of degrees on another datum
SAME_UNIT = 1e-5  # "feet" on a system in survey feet are its own
FALSE_ORIGIN = ("false_easting", "false_northing")
_SYMBOLS = {1.0: "m", 1000.0: "km", 0.3048: "ft"}


def read_crs(given: Any, label: str | None = None) -> pyproj.CRS:
    """Return the horizontal part of anything that pyproj reads as a system."""
    label = label or option("crs", given)
    try:
        with warnings.catch_warnings(action="ignore"):  # of "+init=", which older files have
            crs = pyproj.CRS.from_user_input(given)
    except (pyproj.exceptions.CRSError, TypeError):
        raise ValueError(
            f"{label[:200]} is no coordinate reference system that PROJ knows. "
            "Give a code such as 'EPSG:32633', well-known text or a PROJ string."
        ) from None
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    if not (crs.is_projected or crs.is_geographic or crs.is_engineering):
        raise ValueError(
            f"{label[:200]} is a {crs.type_name}, which has no map. Give a projected or geographic one."
        )
    return crs


def in_unit(crs: pyproj.CRS, metres: float) -> pyproj.CRS:
    """Return a projected system with axes in units of so many metres."""
    if abs(metres / crs.axis_info[0].unit_conversion_factor - 1) < SAME_UNIT:
        return crs
    whole = crs.to_json_dict()
    described = whole.get("source_crs", whole)
    described.pop("id", None)
    name = {1.0: "metre", 1000.0: "kilometre"}.get(metres, f"{metres:.12g} metres")
    for axis in described["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return pyproj.CRS.from_json_dict(whole)


def are_same(first: pyproj.CRS, second: pyproj.CRS) -> bool:
    """Go by what they do to a point, since one system has many spellings."""
    if first.equals(second, ignore_axis_order=True):
        return True
    if first.is_engineering or second.is_engineering:
        return False
    x, y = np.array([[1.0, 60.0], [2.0, 40.0]]) * (1 if first.is_geographic else 1e4)
    return bool(np.allclose(to_degrees(x, y, first), to_degrees(x, y, second), rtol=0, atol=1e-7))


def as_mapping(crs: pyproj.CRS) -> xr.Variable:
    """Return the grid mapping that says a system to CF's readers, to GDAL and to CDO."""
    return xr.Variable((), np.int32(0), dict(_mapping_attrs(crs)))


@lru_cache(16)
def _mapping_attrs(crs: pyproj.CRS) -> Mapping[str, Any]:
    with warnings.catch_warnings(action="ignore"):  # that neither form says all that the text does
        attrs = crs.to_cf()
        if crs.is_projected:
            # CDO knows few projections by their CF names. It takes a bare operation, and turns km into m itself.
            is_km = crs.axis_info[0].unit_conversion_factor == 1000
            attrs["proj_params"] = (in_unit(crs, 1.0) if is_km else crs).to_proj4().replace(" +type=crs", "")
    if crs.is_projected and (operation := (crs.source_crs if crs.is_bound else crs).coordinate_operation):  # type: ignore[union-attr]
        # CF has the false origin in the units of the axes.
        sizes = [each.unit_conversion_factor for each in operation.params if "asting" in each.name]
        scale = sizes[0] / crs.axis_info[0].unit_conversion_factor if sizes else 1.0
        attrs |= {key: attrs[key] * scale for key in FALSE_ORIGIN if key in attrs}
    return attrs


def axis_attrs(crs: pyproj.CRS | None, units: str = "") -> list[dict[str, str]]:
    """Return the attributes of x and of y in a system, or on a bare plane in some `units`."""
    if crs is not None and crs.is_geographic:
        if not crs.is_derived:
            return [LON_ATTRS, LAT_ATTRS]
        return [{"standard_name": f"grid_{name}", "units": "degrees"} for name in ("longitude", "latitude")]
    if crs is not None:
        metres = crs.axis_info[0].unit_conversion_factor
        units = _SYMBOLS.get(metres, f"{metres:.15g} m")
    stated = {"units": units} if units else {}
    return [{"standard_name": f"projection_{name}_coordinate"} | stated for name in "xy"]


def to_degrees(x: Any, y: Any, crs: pyproj.CRS, is_wgs84: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Return longitudes and latitudes, or NaN off the Earth: on WGS 84, or else on the system's own datum."""
    transformer, degrees, offset = _transformer(crs, is_wgs84)
    x, y = (np.array(axis, float) for axis in np.broadcast_arrays(x, y))
    lon, lat = _finite(*transformer.transform(x, y))
    return lon * degrees + offset, lat * degrees


def from_degrees(lon: Any, lat: Any, crs: pyproj.CRS, is_wgs84: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Undo `to_degrees`."""
    transformer, degrees, offset = _transformer(crs, is_wgs84)
    lon, lat = np.broadcast_arrays(lon, lat)
    return _finite(*transformer.transform((lon - offset) / degrees, lat / degrees, direction="INVERSE"))


@lru_cache(16)
def _transformer(crs: pyproj.CRS, is_wgs84: bool) -> tuple[pyproj.Transformer, float, float]:
    """Also return the degrees in a unit of its angles, and the longitude that they start from."""
    if is_wgs84:
        try:
            return pyproj.Transformer.from_crs(crs, WGS84, always_xy=True), 1.0, 0.0
        except pyproj.exceptions.ProjError:  # It is of another planet.
            pass
    geographic = crs.source_crs if crs.is_geographic and crs.is_derived else crs.geodetic_crs
    assert geographic is not None
    meridian = geographic.prime_meridian
    offset = meridian.longitude * float(meridian.unit_conversion_factor) if meridian else 0.0
    degrees = np.rad2deg(geographic.axis_info[0].unit_conversion_factor).round(12)  # some datums use grads
    return pyproj.Transformer.from_crs(crs, geographic, always_xy=True), degrees, np.rad2deg(offset)


def _finite(x: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    is_known = np.isfinite(x) & np.isfinite(y)
    return np.where(is_known, x, np.nan), np.where(is_known, y, np.nan)
