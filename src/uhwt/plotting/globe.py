"""A field on a globe in three dimensions."""

from typing import Any

import numpy as np
import pyvista as pv
import shapely
import xarray as xr

from uhwt.domains.geography import Region, unit_vectors
from uhwt.plotting.coastlines import coastlines
from uhwt.plotting.colours import MISSING_COLOUR, Center
from uhwt.plotting.glyphs import add_glyphs
from uhwt.plotting.grounds import Earth
from uhwt.plotting.labels import title_of
from uhwt.plotting.raster import Floats, Raster, map_values, midpoints, rasterize
from uhwt.plotting.scenes import FilePath, add_coloured, add_outlines, new_plotter, present
from uhwt.plotting.triangles import edge_arcs
from uhwt.plotting.vectors import Arrows

_ABOVE = 1.001  # the radius of lines and arrows, which would otherwise sink into the surface


def globe_mesh(field: xr.DataArray, lon: xr.DataArray, lat: xr.DataArray) -> pv.PolyData:
    """One slice as a surface on the unit sphere, closed if the field is global.

    The values are the point array with the field's name, or "value" if it has none.
    """
    return _surface(rasterize(map_values(field, lon, lat)), _array_name(field))


def plot_globe(
    field: xr.DataArray,
    lon: xr.DataArray,
    lat: xr.DataArray,
    *,
    screenshot: FilePath | None = None,
    partition: pv.DataSet | None = None,
    arrows: Arrows | None = None,
    title: str | None = None,
    center: Center = "auto",
    view: tuple[float, float] | None = None,
    show: bool = True,
    **keywords: Any,
) -> pv.Plotter:
    """Draw one horizontal slice of a field on a globe with coastlines.

    Parameters
    ----------
    field, lon, lat, partition, arrows, title, center
        As for `uhwt.plotting.maps.plot_map`.
    view : (lon, lat), optional
        The place that faces the viewer. The default is the middle of a region, or the Atlantic.
    screenshot, show, **keywords
        As for `uhwt.plotting.scenes.plot_mesh`.

    Returns
    -------
    pyvista.Plotter
    """
    raster = rasterize(map_values(field, lon, lat))
    name = _array_name(field)
    plotter = new_plotter(screenshot, title_of(field) if title is None else title, (1000, 1100))
    add_coloured(plotter, _surface(raster.subdivided(), name), name, field, center, keywords)
    under = pv.Sphere(radius=0.997, theta_resolution=180, phi_resolution=90)
    plotter.add_mesh(under, color=MISSING_COLOUR, lighting=False)
    coasts = [unit_vectors(*shapely.get_coordinates(line).T) for line in coastlines(raster.region.width)]
    paths = np.concatenate([np.vstack([coast, np.full(3, np.nan)]) for coast in coasts])
    plotter.add_mesh(_lines(paths), color="#1a1a1a", line_width=2, lighting=False)
    _look_at(plotter, raster.region, view)
    # The inside of a slightly larger ball shows as the globe's rim, from any side.
    plotter.add_mesh(under.scale(1.007), color="#1a1a1a", lighting=False, culling="front")
    if partition is not None:
        arcs, width = edge_arcs(partition)
        add_outlines(plotter, _lines(arcs), width)
    if arrows is not None:
        points, vectors = arrows.in_space(Earth(), lon, lat)
        add_glyphs(plotter, _ABOVE * points, vectors, 2 * plotter.camera.parallel_scale)
    return present(plotter, screenshot, show)


def _array_name(field: xr.DataArray) -> str:
    return "value" if field.name is None else str(field.name)


def _surface(raster: Raster, name: str) -> pv.PolyData:
    """Quadrilaterals between the centres of the raster's cells, taken out to its border."""
    closed = np.isclose(raster.region.width, 360)
    lon, lat, values = midpoints(raster.lon_edges), midpoints(raster.lat_edges), raster.values
    lat, values = _with_borders(lat, raster.lat_edges), np.pad(values, ((1, 1), (0, 0)), mode="edge")
    if not closed:
        lon, values = _with_borders(lon, raster.lon_edges), np.pad(values, ((0, 0), (1, 1)), mode="edge")
    index = np.arange(values.size).reshape(values.shape)
    if closed:
        index = np.column_stack([index, index[:, 0]])
    quads: np.ndarray = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1)
    # Rounding makes the copies of a pole equal, for clean() to join.
    points = unit_vectors(lon, lat[:, None]).reshape(-1, 3).round(14) + 0.0
    mesh = pv.PolyData.from_regular_faces(points, quads.reshape(-1, 4))
    mesh.point_data[name] = values.ravel()
    return mesh.clean(polys_to_lines=False, lines_to_points=False)


def _with_borders(centres: Floats, edges: Floats) -> Floats:
    return np.concatenate([edges[:1], centres, edges[-1:]])


def _lines(paths: Floats) -> pv.PolyData:
    """Lines just above the surface, through unit vectors. A row of NaN ends each path."""
    is_point = ~np.isnan(paths[:, 0])
    starts = (np.cumsum(is_point) - 1)[:-1][is_point[:-1] & is_point[1:]]
    return pv.PolyData(
        _ABOVE * paths[is_point], lines=np.column_stack([np.full(len(starts), 2), starts, starts + 1])
    )


def _look_at(plotter: pv.Plotter, region: Region, view: tuple[float, float] | None) -> None:
    if view is None and region.is_polar:
        view = (0, np.copysign(89, region.south))
    elif view is None:
        view = (-30, 25) if region.encircles else region.middle
    lon, lat = view
    north = unit_vectors(lon, lat + 90)
    plotter.enable_parallel_projection()
    # Aimed a little low, to leave room for the colour bar.
    aim = -0.06 * north
    zoom = np.clip(np.radians(max(region.width, region.height)), 0.1, 1.0)
    plotter.camera_position = [
        tuple(4 * unit_vectors(lon, lat) + zoom * aim),
        tuple(zoom * aim),
        tuple(north),
    ]
    plotter.camera.parallel_scale = 1.22 * zoom
    plotter.reset_camera_clipping_range()
