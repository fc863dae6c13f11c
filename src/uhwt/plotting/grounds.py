"""What a map is drawn on: the globe, with a projection and coastlines, or a bare plane, with plain axes."""

from functools import partial
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.gridspec import SubplotSpec

from uhwt.domains.geography import Region, east_and_north, lon_lat, unit_vectors
from uhwt.io.coordinates import is_projected
from uhwt.messages import needs_globe
from uhwt.plotting import basemap, raster
from uhwt.plotting.colours import MISSING_COLOUR
from uhwt.plotting.labels import units_of
from uhwt.plotting.raster import Floats, MapValues, Raster
from uhwt.plotting.triangles import draw_triangles, on_pixels

if TYPE_CHECKING:
    import pyvista as pv

_RASTERIZED = {"rasterized": True}  # or a PDF shows hairlines between the cells, and is slow to open

_SHORT_STEP = 1e-6  # radians, or 6 m: a projection is linear over it, and rounding does not yet show
_ROUND_TRIP = 1e-4  # of a map's width: a point that comes back farther off lies beyond the map's edge


class Earth:
    """Positions are degrees."""

    are_degrees = True
    placement: dict[str, Any] = {"transform": basemap.LON_LAT}  # noqa: RUF012 (never changed)

    def values(self, field: xr.DataArray, x: xr.DataArray, y: xr.DataArray) -> MapValues:
        return raster.map_values(field, x, y, self.located)

    def located(self, *arrays: Any) -> MapValues:
        return partial(raster.located, are_degrees=self.are_degrees)(*arrays)

    def around(self, x: np.ndarray, y: np.ndarray, margin: float = 0.0) -> Region:
        """Return the box round some points, with a margin that is a share of its size."""
        region = Region.around(x, y)
        return region.padded(margin * max(region.width, region.height) or 1.0) if margin else region

    def rasterize(self, samples: MapValues) -> Raster:
        return raster.rasterize(samples)

    def height_over_width(self, region: Region) -> float:
        return basemap.height_over_width(region)

    def projection(self, region: Region, given: Any = None) -> Any:
        return given or basemap.projection_for(region)

    def axes(self, region: Region, ax: Any, projection: Any, figsize: Any) -> Any:
        """Return the user's axes or new ones, with what lies under the data. `ax` may be a place in a figure."""
        ax = _placed(ax, self.projection(region, projection))
        basemap.draw_basemap(ax := basemap.map_axes(region, ax, projection, figsize), region)
        return ax

    def draw_cells(self, ax: Any, cells: Raster, **keywords: Any) -> ScalarMappable:
        cells = cells.centred_on(basemap.central_meridian(ax))
        return ax.pcolormesh(
            cells.lon_edges, cells.lat_edges, cells.values, **(self.placement | _RASTERIZED | keywords)
        )

    def draw_outlines(self, ax: Any, mesh: "pv.DataSet") -> None:
        draw_triangles(ax, mesh)

    def on_pixels(
        self, mesh: "pv.DataSet", region: Region
    ) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        """Return the values of a tree's leaves on a fine grid, and its axes."""
        leaves = on_pixels(mesh, np.asarray(mesh.cell_data["value"]), "cell", region)
        return leaves, leaves.lon, leaves.lat

    def in_space(self, x: Floats, y: Floats) -> Floats:
        """Return Cartesian positions."""
        return unit_vectors(x, y)

    def vectors_in_space(self, x: Floats, y: Floats, east: Floats, north: Floats) -> Floats:
        """Return Cartesian components."""
        return np.einsum("an,nai->ni", [east, north], east_and_north(x, y))

    def to_map(self, ax: Any, points: Floats) -> Floats:
        """Return the map's own coordinates of Cartesian positions."""
        return ax.projection.transform_points(basemap.LON_LAT, *lon_lat(points))[:, :2]

    def from_map(self, ax: Any, on_map: Floats) -> tuple[Floats, Floats]:
        """Return the positions of those of these points that the map shows."""
        with np.errstate(invalid="ignore"):
            lon, lat, _ = basemap.LON_LAT.transform_points(ax.projection, *on_map.T).T
            missed = np.linalg.norm(self.to_map(ax, unit_vectors(lon, lat)) - on_map, axis=1)
        is_shown = missed < _ROUND_TRIP * np.ptp(ax.get_xlim())
        return lon[is_shown], lat[is_shown]

    def directions_on_map(self, ax: Any, points: Floats, vectors: Floats) -> Floats:
        """Return unit vectors in the map's coordinates, from a short step along each vector."""
        here, step = self.to_map(ax, points), _SHORT_STEP * _normalised(vectors)
        ahead, behind = self.to_map(ax, points + step) - here, here - self.to_map(ax, points - step)
        # One of the two steps may cross the cut of the map, or leave it.
        lengths = np.nan_to_num(np.linalg.norm([ahead, behind], axis=-1, keepdims=True), nan=np.inf)
        return _normalised(np.where(lengths[0] <= lengths[1], ahead, behind))


class Sheet(Earth):
    """Positions are an x and a y in one unit."""

    are_degrees = False
    placement: dict[str, Any] = {}  # noqa: RUF012 (never changed)

    def __init__(self, x: xr.DataArray, y: xr.DataArray) -> None:
        self._x, self._y = x, y

    def around(self, x: np.ndarray, y: np.ndarray, margin: float = 0.0) -> Region:
        pad = margin * max(np.ptp(x), np.ptp(y)) or float(bool(margin))
        return Region(x.min() - pad, x.max() + pad, y.min() - pad, y.max() + pad)

    def rasterize(self, samples: MapValues) -> Raster:
        return raster.rasterize_plane(samples)

    def height_over_width(self, region: Region) -> float:
        return float(np.clip(region.height / (region.width or 1.0), 0.2, 0.8))

    def projection(self, region: Region, given: Any = None) -> None:
        if given is not None:
            raise needs_globe("projection=")

    def axes(self, region: Region, ax: Any, projection: Any, figsize: Any) -> Any:
        self.projection(region, projection or getattr(ax, "projection", None))
        if (ax := _placed(ax, None)) is None:
            size = figsize or (8, 7.4 * self.height_over_width(region) + 1.5)
            ax = plt.figure(figsize=size, layout="compressed").add_subplot()
        if ax.get_autoscale_on():
            ax.set(xlim=region[:2], ylim=region[2:])
        ax.set(aspect="equal", facecolor=MISSING_COLOUR)
        for label, axis in ((ax.set_xlabel, self._x), (ax.set_ylabel, self._y)):
            label(f"{axis.name} ({units_of(axis)})".removesuffix(" ()"), fontsize=9, parse_math=False)
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.locator_params(nbins=5)
        ax.tick_params(labelsize=8)
        return ax

    def draw_cells(self, ax: Any, cells: Raster, **keywords: Any) -> ScalarMappable:
        return ax.pcolormesh(cells.lon_edges, cells.lat_edges, cells.values, **(_RASTERIZED | keywords))

    def draw_outlines(self, ax: Any, mesh: "pv.DataSet") -> None:
        from uhwt.plotting.outlines import outlines  # pyvista takes a second to import

        points, segments, _ = outlines(mesh, curved=False)
        ax.add_collection(
            LineCollection(list(points[segments, :2]), color="0.1", linewidth=0.3), autolim=False
        )

    def on_pixels(
        self, mesh: "pv.DataSet", region: Region
    ) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
        x, y = map(raster.midpoints, raster.pixel_edges(region, max(region.width, region.height) / 500))
        cell = mesh.find_containing_cell(
            np.stack(np.broadcast_arrays(x, y[:, None], 0.0), axis=-1).reshape(-1, 3)
        )
        values = np.append(mesh.cell_data["value"], np.nan)[np.asarray(cell)].reshape(len(y), len(x))
        pairs = zip((x, y), "xy", (self._x, self._y), strict=True)
        a, b = (xr.DataArray(axis, dims=dim, name=own.name, attrs=own.attrs) for axis, dim, own in pairs)
        return xr.DataArray(values, dims=("y", "x")), a, b

    def in_space(self, x: Floats, y: Floats) -> Floats:
        return np.column_stack([x, y])

    def vectors_in_space(self, x: Floats, y: Floats, east: Floats, north: Floats) -> Floats:
        return np.column_stack([east, north])

    def to_map(self, ax: Any, points: Floats) -> Floats:
        return points

    def from_map(self, ax: Any, on_map: Floats) -> tuple[Floats, Floats]:
        return on_map[:, 0], on_map[:, 1]

    def directions_on_map(self, ax: Any, points: Floats, vectors: Floats) -> Floats:
        return _normalised(vectors)


def _placed(ax: Any, projection: Any) -> Any:
    """Make the axes of a place in a figure, whose projection could not be chosen before the region was known."""
    if not isinstance(ax, SubplotSpec):
        return ax
    return ax.get_gridspec().figure.add_subplot(ax, projection=projection)  # type: ignore[attr-defined]


def _normalised(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def ground_of(x: xr.DataArray, y: xr.DataArray) -> Earth:
    """Positions are degrees, unless their standard name says that they are lengths."""
    return Sheet(x, y) if is_projected(x.name, x.variable) else Earth()
