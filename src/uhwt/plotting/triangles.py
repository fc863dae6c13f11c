"""A tree's spherical triangles, or the convex polygons that other cuts leave, whose edges are arcs of great circles."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.collections import LineCollection

from uhwt.domains.geography import Region, lon_lat, unit_vectors
from uhwt.plotting.basemap import LON_LAT, central_meridian
from uhwt.plotting.raster import Floats

if TYPE_CHECKING:
    import pyvista as pv


def edge_arcs(partition: "pv.PolyData") -> list[Floats]:
    """Each edge of the triangles once, as unit vectors about half a degree apart."""
    corners = _corners(partition)
    ends = np.concatenate([np.hstack([each, np.roll(each, -1, axis=0)]) for each in corners])
    vertices, index = np.unique(ends.reshape(-1, 3).round(7) + 0.0, axis=0, return_inverse=True)
    pairs = index.reshape(-1, 2)
    arcs = []
    for start, end in vertices[np.unique(np.sort(pairs, axis=1), axis=0)]:
        chord = np.linspace(start, end, 2 + int(120 * np.linalg.norm(end - start)))
        arcs.append(chord / np.linalg.norm(chord, axis=1, keepdims=True))
    return arcs


def draw_triangles(ax: GeoAxes, partition: "pv.PolyData", **line_keywords: Any) -> LineCollection:
    """Outline the triangles of `partition` on a map. Keywords go to matplotlib's ``LineCollection``."""
    # A row of NaN after each arc lifts the pen, so that all are projected in one call.
    lon, lat = lon_lat(np.concatenate([[*arc, np.full(3, np.nan)] for arc in edge_arcs(partition)]))
    # An edge along the cut must not flit between the two sides of the map.
    from_the_cut = (lon - central_meridian(ax) + 180).round(4) % 360
    lon = from_the_cut + central_meridian(ax) - 180 + 1e-5
    points = ax.projection.transform_points(LON_LAT, lon, lat)[:, :2]
    points[np.isnan(lon) | ~np.isfinite(points).all(axis=1)] = np.nan
    crossings = np.flatnonzero(np.abs(np.diff(from_the_cut)) > 90) + 1
    lines = LineCollection(np.split(points, crossings), color="0.15", linewidth=0.3, zorder=1.8)
    lines.set(**line_keywords)
    ax.add_collection(lines, autolim=False)
    return lines


def leaf_values(partition: "pv.PolyData", region: Region) -> xr.DataArray:
    """The value of the triangle under each pixel of a fine grid over `region`."""
    lon = np.linspace(region.west, region.east, 1441)[1::2]
    lat = np.linspace(region.south, region.north, 721)[1::2]
    pixels = unit_vectors(lon, lat[:, None])
    values = np.full(pixels.shape[:2], np.nan)
    for corners, value in zip(_corners(partition), partition.cell_data["value"], strict=True):
        rows = _rows_near(corners, lat)
        inward = np.cross(corners, np.roll(corners, -1, axis=0))
        inward *= np.sign(np.linalg.det(corners[:3]))
        if inward.any():
            values[rows][(pixels[rows] @ inward.T >= -1e-12).all(axis=-1)] = value
    return xr.DataArray(values, {"lat": lat, "lon": lon})


def _rows_near(corners: Floats, lat: Floats) -> slice:
    """The latitudes within the triangle's longest edge of its first corner: they hold all of it."""
    longest = np.degrees(np.arccos(np.clip((corners @ corners.T).min(), -1, 1)))
    start = np.degrees(np.arcsin(np.clip(corners[0, 2], -1, 1)))
    return slice(*np.searchsorted(lat, [start - longest, start + longest]))


def _corners(partition: "pv.PolyData") -> list[Floats]:
    points = np.asarray(partition.points, dtype=np.float64)
    is_polygons = 0 < partition.n_cells == partition.GetNumberOfPolys()
    if not is_polygons or not np.allclose(np.linalg.norm(points, axis=1), 1, atol=1e-4):
        raise ValueError("partition must be triangles on the unit sphere, from a tree fitted on a Sphere.")
    return [points[np.asarray(face, dtype=np.intp)] for face in partition.irregular_faces]
