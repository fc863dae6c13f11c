"""Parts of the globe: the area that a box or a geometry is meant to enclose, and what lies near some places."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import shapely
from scipy.spatial import KDTree

from uhwt.domains.geography import EARTH_RADIUS_KM, Region, unit_vectors
from uhwt.globe.grids import as_region
from uhwt.io.regions import Outline
from uhwt.messages import option, remedy, warn
from uhwt.overlaps import CellSet, PolygonSet
from uhwt.overlaps.shapes import polygons_in

_ROUNDING = 1e-6  # in degrees: Natural Earth's land ends at 180.00000000000014
_NEAR = 90.0  # in degrees: corners that are so near across 180° are seldom meant to be joined the long way
# A side that is straight in another system is followed in steps of this part of the whole shape.
N_PIECES = 1024


def as_cells(outlines: Sequence[Outline]) -> CellSet:
    """Return a cell for each region. It has no shape if the region has no area."""
    polygons = [polygons_in_degrees(each) for each in outlines]
    owner = np.repeat(np.arange(len(polygons)), [len(each) for each in polygons])
    return CellSet(PolygonSet.of_outlines(np.concatenate(polygons), True), len(polygons), owner)


def may_be_degrees(shape: Any) -> bool:
    """Tell whether the numbers of a geometry or a box are small enough. What has none is refused as degrees."""
    try:
        is_geometry = isinstance(shape, shapely.Geometry)
        x, y = shapely.get_coordinates(shape).T if is_geometry else np.array(shape, float).reshape(2, 2)
    except (TypeError, ValueError):
        return True
    return not ((np.abs(x) > 720).any() or (np.abs(y) > 90 + _ROUNDING).any())


def polygons_in_degrees(outline: Outline) -> np.ndarray:
    """Return valid polygons in degrees, which nowhere overlap, not even a turn apart."""
    shape, crs = outline
    if not isinstance(shape, shapely.Geometry):
        box = shape if isinstance(shape, Region) else as_region(shape)
        return np.array([shapely.box(box.west, box.south, box.east, box.north)])
    if not len(polygons := polygons_in(shape)):
        return polygons
    is_projected = False
    if crs is not None and (transformer := _to_degrees(crs)) is not None:
        if is_projected := not crs.is_geographic or crs.is_derived:
            size = np.ptp(shapely.get_coordinates(polygons), axis=0).max()
            polygons = shapely.segmentize(polygons, size / N_PIECES) if size else polygons
        polygons = shapely.transform(polygons, lambda xy: np.column_stack(transformer.transform(*xy.T)))
    lon, lat = shapely.get_coordinates(polygons).T
    if not (np.abs(lat).max() <= 90 + _ROUNDING and np.abs(lon).max() <= 720):
        raise ValueError(
            f"{option('region')} has corners that are no longitude and latitude: they reach {np.abs(lon).max():g} and "
            f"{np.abs(lat).max():g}. Give them in degrees with the longitude first, or state their right CRS"
            + remedy(" in a GeoSeries.", " in the file.")
        )
    is_plain = np.ptp(lon) <= 180 or (np.ptp(lon) <= 360 + _ROUNDING and not _has_long_sides(polygons))
    if is_plain and shapely.is_valid(shapely.multipolygons(polygons)):
        return polygons
    return polygons_in(shapely.union_all([_mended(each, is_projected) for each in polygons]))


@lru_cache(8)
def _to_degrees(crs: pyproj.CRS) -> pyproj.Transformer | None:
    if crs.equals("OGC:CRS84", ignore_axis_order=True):
        return None
    try:
        return pyproj.Transformer.from_crs(crs, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise ValueError(
            f"The CRS of {option('region')}, {crs.name!r}, is not on the Earth. Correct it."
        ) from None


def _has_long_sides(polygons: np.ndarray) -> bool:
    points, ring = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    return bool((np.abs(np.diff(points[:, 0]))[np.diff(ring) == 0] > 180).any())


def _mended(polygon: shapely.Polygon, is_projected: bool) -> shapely.Geometry:
    outer, *holes = (_enclosed(ring, is_projected) for ring in shapely.get_rings(polygon))
    return shapely.difference(outer, shapely.union_all(holes)) if holes else outer


def _enclosed(ring: shapely.LinearRing, is_projected: bool) -> shapely.Geometry:
    """Return what a ring encloses, between -180 and 180. One that goes round the axis holds the nearer pole."""
    lon, lat = shapely.get_coordinates(ring).T
    turns = _turns(ring, lon, lat, is_projected)
    lon, lat = lon - 360 * np.append(0, np.cumsum(turns)), lat.clip(-90, 90)
    if turns.sum():
        pole = np.copysign(90, np.trapezoid(np.sin(np.radians(lat)), lon) / (lon[-1] - lon[0]))
        # From the corner nearest to the pole, the way there crosses no side.
        first = int(np.argmax(lat[:-1] * pole))
        lon, lat = (
            np.r_[lon[first:-1], lon[: first + 1] + lon[-1] - lon[0]],
            np.r_[lat[first:-1], lat[: first + 1]],
        )
        lon, lat = np.r_[lon, lon[-1], lon[0]], np.r_[lat, pole, pole]
    whole = shapely.multipolygons(
        polygons_in(shapely.make_valid(shapely.Polygon(np.column_stack([lon, lat]))))
    )
    pieces = [
        shapely.intersection(
            shapely.transform(whole, lambda xy, by=shift: xy - [by, 0]), shapely.box(-180, -90, 180, 90)
        )
        for shift in (
            360 * np.arange((lon.min() + 180) // 360, (lon.max() + 180) // 360 + 1) if whole else []
        )
    ]
    return shapely.union_all(polygons_in(pieces)) if pieces else shapely.Polygon()


def _turns(ring: shapely.LinearRing, lon: np.ndarray, lat: np.ndarray, is_projected: bool) -> np.ndarray:
    """Return the whole turns by which each side's longitudes jump.

    A side of more than 180° is taken the short way, unless the ring is simple as it is written, and shows that it is
    meant so. A wide box and a box across 180° have the same corners: the one that runs anticlockwise is meant.
    """
    steps = np.diff(lon)
    turns = np.where(np.abs(steps) > 180, np.round(steps / 360), 0)
    if is_projected:
        return turns
    short, is_meridian = np.abs(steps - 360 * turns), np.abs(steps) <= _ROUNDING
    # These follow the edge of the world map: along a pole, or from one side of it to the other.
    turns[np.minimum(np.abs(lat[1:]), np.abs(lat[:-1])) >= 90 - _ROUNDING] = 0
    turns[(short <= _ROUNDING) & (np.roll(is_meridian, 1) | np.roll(is_meridian, -1))] = 0
    if not (turns.any() and ring.is_simple):
        return turns
    is_near = short[turns != 0].max() < _NEAR
    if turns.sum():
        return turns * is_near
    is_literal = ring.is_ccw and not (is_near and np.diff(lat)[turns != 0].any())
    if is_literal == is_near:
        warn(
            f"{option('region')} has sides of more than 180° of longitude, which are taken "
            f"{'the long way, as written' if is_literal else 'the short way round'}, so that it runs anticlockwise. "
            "If the other way is meant, reverse the order of its corners."
        )
    return turns * (not is_literal)


def nearest(places: np.ndarray, X: np.ndarray, within_km: float = np.inf) -> np.ndarray:
    """Do as `NamedPositions.nearest`, along great circles."""
    chord = 2 * np.sin(min(within_km / EARTH_RADIUS_KM, np.pi) / 2) + 1e-12
    return KDTree(unit_vectors(*places.T)).query(unit_vectors(*X[:, :2].T), distance_upper_bound=chord)[1]
