"""A mesh on the unit sphere, or a tree's leaves there, on a map. Its edges are arcs of great circles."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.collections import LineCollection

from uhwt.domains.geography import Region, find_extent, is_on_unit_sphere, lon_lat
from uhwt.kernels.domains.painting import find_triangles
from uhwt.plotting.basemap import LON_LAT, central_meridian
from uhwt.plotting.raster import Floats

if TYPE_CHECKING:
    import pyvista as pv

_STEPS_PER_RADIAN = 120  # along an arc: about half a degree, which looks smooth
_PIXELS_ACROSS = 1080  # of a mesh's field: about what a printed map can show
_LINE_POINTS = 0.02, 0.4  # the thinnest and the widest line


def edge_arcs(mesh: "pv.DataSet") -> tuple[Floats, float]:
    """Return unit vectors along each outline, with a row of NaN after each arc, and their width in radians."""
    from uhwt.plotting.outlines import outlines  # pyvista takes a second to import

    require_sphere(mesh)
    points, segments, width = outlines(mesh, curved=True)
    start, along = points[segments[:, 0]], np.diff(points[segments], axis=1)[:, 0]
    n_steps = 1 + (_STEPS_PER_RADIAN * np.linalg.norm(along, axis=1)).astype(int)
    arc = np.arange(len(segments)).repeat(n_steps + 2)
    share = (np.arange(len(arc)) - (np.cumsum(n_steps + 2) - n_steps - 2)[arc]) / n_steps[arc]
    chords = start[arc] + np.where(share > 1, np.nan, share)[:, None] * along[arc]
    return chords / np.linalg.norm(chords, axis=1, keepdims=True), width


def draw_triangles(ax: GeoAxes, mesh: "pv.DataSet", **line_keywords: Any) -> LineCollection:
    """Outline faces or leaves on a map, more thinly the more there are. Keywords go to ``LineCollection``."""
    # A row of NaN after each arc lifts the pen, so that all are projected in one call.
    arcs, width = edge_arcs(mesh)
    lon, lat = lon_lat(arcs)
    # An edge along the cut must not flit between the two sides of the map.
    from_the_cut = (lon - central_meridian(ax) + 180).round(4) % 360
    lon = from_the_cut + central_meridian(ax) - 180 + 1e-5
    points = ax.projection.transform_points(LON_LAT, lon, lat)[:, :2]
    points[np.isnan(lon) | ~np.isfinite(points).all(axis=1)] = np.nan
    width = np.clip(width * _points_per_radian(ax, arcs, points), *_LINE_POINTS)
    crossings = np.flatnonzero(np.abs(np.diff(from_the_cut)) > 90) + 1
    lines = LineCollection(np.split(points, crossings), color="0.1", linewidth=width, zorder=1.8, snap=False)
    lines.set(**line_keywords)
    ax.add_collection(lines, autolim=False)
    return lines


def _points_per_radian(ax: GeoAxes, arcs: Floats, projected: Floats) -> float:
    ax.apply_aspect()
    on_page = 72 / ax.figure.dpi * np.linalg.norm(np.diff(ax.transData.transform(projected), axis=0), axis=1)
    on_sphere = np.linalg.norm(np.diff(arcs, axis=0), axis=1)
    is_step = (on_page > 0) & (on_sphere > 0)
    return float(np.median(on_page[is_step] / on_sphere[is_step])) if is_step.any() else 0.0


def region_of(mesh: "pv.DataSet") -> Region:
    """Return the box that a mesh covers."""
    region = find_extent(*lon_lat(edge_arcs(mesh)[0]))
    return region._replace(west=-180.0, east=180.0) if region.wraps else region


def on_pixels(mesh: "pv.DataSet", values: Floats, association: str, region: Region) -> xr.DataArray:
    """Return a cell array, or a point array that is linear on each face, on a fine grid over `region`."""
    from uhwt.domains.meshes import triangulate

    require_sphere(mesh)
    points, faces, cell = triangulate(mesh)
    pixel = max(region.width, region.height) / _PIXELS_ACROSS
    lon, lat = (
        np.linspace(start, end, 2 * max(round((end - start) / pixel), 2) + 1)[1::2]
        for start, end in ((region.west, region.east), (region.south, region.north))
    )
    triangle, shares = find_triangles(points[faces], np.radians(lon), np.radians(lat))
    found = (
        (values[faces[triangle]] * shares).sum(axis=2) if association == "point" else values[cell[triangle]]
    )
    return xr.DataArray(np.where(triangle < 0, np.nan, found), {"lat": lat, "lon": lon})


def require_sphere(mesh: "pv.DataSet") -> None:
    if not (
        mesh.n_cells and mesh.max_cell_dimensionality == 2 and is_on_unit_sphere(np.asarray(mesh.points))
    ):
        raise ValueError(
            "A map or a globe shows triangles on the unit sphere, such as those of refine() or of a tree fitted "
            "on a Sphere; a map also flat ones. Draw any other mesh with mesh.uhwt.plot()."
        )
