"""The attributes of a CF grid mapping, as the coordinate reference system that they mean.

``pyproj.CRS.from_cf`` knows one spelling of each parameter, and takes 0 for any that it does not find.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyproj

from uhwt.io.systems import FALSE_ORIGIN

# A mapping has one of each, whatever it is called.
_SYNONYMS = (
    (
        "straight_vertical_longitude_from_pole",
        "longitude_of_central_meridian",
        "longitude_of_projection_origin",
    ),
    ("scale_factor_at_central_meridian", "scale_factor_at_projection_origin"),
)
_CONES = ("albers_conical_equal_area", "lambert_conformal_conic")
_RADII = ("earth_radius", "semi_major_axis", "semi_minor_axis")
_LARGEST_RADIUS_KM = 1e4  # files converted from GRIB give the Earth's radius in kilometres


def has_wkt(attrs: Mapping[Any, Any]) -> bool:
    """Tell whether well-known text defines the mapping, false origin and units included."""
    return any(str(attrs.get(key, "")).strip() for key in ("crs_wkt", "spatial_ref"))


def as_crs(attrs: Mapping[Any, Any], origin: Sequence[float] = ()) -> pyproj.CRS:
    """Return the system of a mapping. Without well-known text it is in metres, with the false `origin` given here."""
    cf = {
        key: _plain(value) for key, value in attrs.items() if key not in FALSE_ORIGIN and str(value).strip()
    }
    if has_wkt(attrs):
        return pyproj.CRS.from_cf(cf)
    for names in _SYNONYMS:
        if given := [cf[name] for name in names if name in cf]:
            cf = dict.fromkeys(names, given[0]) | cf
    for key in {"grid_mapping_name", "sweep_angle_axis"} & set(cf):
        cf[key] = str(cf[key]).strip().lower()
    cf = _with_figure(_with_parallels(cf)) | dict(zip(FALSE_ORIGIN, origin, strict=False))
    crs = pyproj.CRS.from_cf(cf)
    if cf["grid_mapping_name"] == "lambert_cylindrical_equal_area" and (scale := cf.get(_SYNONYMS[1][1])):
        # pyproj finds the parallel of true scale on an ellipsoid of its own.
        figure = crs.get_geod()
        assert figure is not None
        parallel = math.degrees(math.asin(math.sqrt((1 - scale**2) / (1 - scale**2 * figure.es))))
        return pyproj.CRS.from_cf({"standard_parallel": parallel} | _without(cf, _SYNONYMS[1]))
    return crs


def _with_parallels(cf: dict[str, Any]) -> dict[str, Any]:
    kind, parallel = cf.get("grid_mapping_name"), cf.get("standard_parallel")
    if not isinstance(parallel, float):
        return cf
    if kind in _CONES:  # a tangent cone, whose origin may lie on another parallel
        return {"latitude_of_projection_origin": parallel} | cf | {"standard_parallel": [parallel, parallel]}
    if kind == "polar_stereographic":  # pyproj tells the pole by the parallel's sign alone
        pole = cf.get("latitude_of_projection_origin", parallel)
        return cf | {"standard_parallel": math.copysign(parallel, pole)}
    if kind == "mercator" and parallel:
        return _without(cf, _SYNONYMS[1])
    return cf


def _with_figure(cf: dict[str, Any]) -> dict[str, Any]:
    """Spell a sphere as pyproj does. It takes WGS 84 in place of a figure that it does not follow."""
    cf = cf | {key: 1e3 * cf[key] for key in _RADII if key in cf and cf[key] < _LARGEST_RADIUS_KM}
    if set(_RADII) & set(cf) and "prime_meridian_name" not in cf:
        cf.setdefault("longitude_of_prime_meridian", 0.0)  # pyproj takes half a second to look up Greenwich
    if "semi_major_axis" in cf and not (cf.get("semi_minor_axis") or cf.get("inverse_flattening")):
        return _without(cf, (*_RADII, "inverse_flattening")) | {"earth_radius": cf["semi_major_axis"]}
    return cf


def _without(cf: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in cf.items() if key not in keys}


def _plain(value: Any) -> Any:
    """Turn numpy's numbers, and numbers written as text, into Python's."""
    try:
        numbers = np.array(
            value.replace(",", " ").split() if isinstance(value, str) else value, float
        ).ravel()
    except (TypeError, ValueError):
        return value
    return numbers.item() if numbers.size == 1 else numbers.tolist()
