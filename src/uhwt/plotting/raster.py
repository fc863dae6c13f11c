"""Any layout of cells as one raster, so that there is one thing to draw."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from uhwt.domains.geography import Region, unit_vectors

Floats = NDArray[np.float64]

_MAX_PIXELS_ACROSS = 900  # about what a printed map can show
_PIXELS_PER_CELL = 6  # enough for a cell's shape to show
_LONGEST_STRAIGHT_EDGE = 3.0  # Degrees. Longer edges would cut corners in a curved projection.


class MapValues(NamedTuple):
    """Flat arrays: positions in degrees, and the value at each, which may be NaN."""

    lon: Floats
    lat: Floats
    values: Floats


def located(
    lon: ArrayLike, lat: ArrayLike, values: ArrayLike = np.nan, are_degrees: bool = True
) -> MapValues:
    """Flatten positions and values, leaving out positions that are missing or impossible."""
    x, y, z = (np.ravel(array).astype(np.float64) for array in np.broadcast_arrays(lon, lat, values))
    z, limit = np.where(np.isfinite(z), z, np.nan), 90 if are_degrees else np.inf
    # Single-precision radians put a pole a hair past 90°.
    possible = (np.abs(x) <= 720) & (np.abs(y) <= 90.001) if are_degrees else np.isfinite(x + y)
    return MapValues(x[possible], y[possible].clip(-limit, limit), z[possible])


def map_values(
    field: xr.DataArray, lon: xr.DataArray, lat: xr.DataArray, locate: Callable[..., MapValues] = located
) -> MapValues:
    """Pair each value of one horizontal slice with its position."""
    others = [dim for dim, size in field.sizes.items() if size != 1 and dim not in (*lon.dims, *lat.dims)]
    if others:
        raise ValueError(f"A map shows one slice, but the field also runs along {others}. Select one first.")
    sizes = dict(field.sizes)
    samples = locate(*(array.variable.set_dims(sizes).values for array in (lon, lat, field)))
    if not np.isfinite(samples.values).any():
        raise ValueError("There is nothing to draw: every value of this slice is missing. Select another.")
    return samples


@dataclass(frozen=True)
class Raster:
    """Values of shape (rows, columns) between ascending edges in degrees."""

    lon_edges: Floats
    lat_edges: Floats
    values: Floats
    wraps: bool = True  # False on a plane

    @property
    def region(self) -> Region:
        return Region(self.lon_edges[0], self.lon_edges[-1], self.lat_edges[0], self.lat_edges[-1])

    def at(self, lon: Floats, lat: Floats) -> Floats:
        """The values on the grid of these axes, and NaN outside the raster."""
        return self.at_points(lon, lat[:, None])

    def at_points(self, lon: Floats, lat: Floats) -> Floats:
        west = self.lon_edges[0]
        columns = np.searchsorted(
            self.lon_edges, (lon - west) % 360 + west if self.wraps else lon, side="right"
        )
        rows = np.searchsorted(self.lat_edges, lat, side="right")
        return np.pad(self.values, 1, constant_values=np.nan)[rows, columns]

    def subdivided(self) -> "Raster":
        """The same picture with no cell so large that a flat face for it would sink into the globe."""
        lon, lat = _subdivided(self.lon_edges), _subdivided(self.lat_edges)
        return Raster(lon, lat, self.at(midpoints(lon), midpoints(lat)))

    def centred_on(self, meridian: float) -> "Raster":
        """The same picture with its cells cut where a map about `meridian` is cut, so none wraps round."""
        west = meridian - 180
        wrapped = (self.lon_edges - west) % 360 + west
        lon_edges = _subdivided(np.clip([west, *wrapped, west + 360], west + 1e-6, west + 360 - 1e-6))
        lat_edges = _subdivided(self.lat_edges)
        values = self.at(midpoints(lon_edges), midpoints(lat_edges))
        first, last = np.flatnonzero(np.isfinite(values).any(axis=0))[[0, -1]]
        return Raster(lon_edges[first : last + 2], lat_edges, values[:, first : last + 1])


def rasterize(samples: MapValues) -> Raster:
    """A regular grid keeps its own cells. Otherwise each pixel shows the nearest cell, if one is near."""
    region = Region.around(samples.lon, samples.lat)
    # Rounding joins the two copies of a meridian that is given as both 0 and 360.
    offsets = np.round((samples.lon - region.west + 1e-9) % 360, 7)
    if (grid := _as_grid(offsets, samples)) is None:
        return _nearest_cells(samples, region)
    meridians, parallels, values = grid
    return Raster(_lon_edges(meridians + region.west), _edges(parallels).clip(-90, 90), values)


def rasterize_plane(samples: MapValues) -> Raster:
    """Do as `rasterize`, with lengths for degrees."""
    if (grid := _as_grid(samples.lon, samples)) is not None:
        return Raster(_edges(grid[0]), _edges(grid[1]), grid[2], False)
    cells = _NearestSample(np.column_stack(samples[:2]), samples.values)
    (west, south), (east, north) = cells.tree.mins - cells.size / 2, cells.tree.maxes + cells.size / 2
    x, y = pixel_edges(box := Region(west, east, south, north), _pixel(box, cells.size))
    return Raster(x, y, cells.at(np.stack(np.meshgrid(midpoints(x), midpoints(y)), axis=-1)), False)


def _as_grid(x: Floats, samples: MapValues) -> tuple[Floats, Floats, Floats] | None:
    """Return the distinct x and y and a table of the values, unless that would be mostly empty."""
    (xs, columns), (ys, rows) = (np.unique(axis, return_inverse=True) for axis in (x, samples.lat))
    if xs.size * ys.size > 1.5 * samples.values.size:
        return None
    values, known = np.full((ys.size, xs.size), np.nan), np.isfinite(samples.values)
    values[rows[known], columns[known]] = samples.values[known]
    return xs, ys, values


def pixel_edges(box: Region, pixel: float) -> tuple[Floats, Floats]:
    return (
        np.linspace(box.west, box.east, int(box.width / pixel) + 2),
        np.linspace(box.south, box.north, int(box.height / pixel) + 2),
    )


def midpoints(edges: Floats) -> Floats:
    """The centres of the cells between `edges`."""
    return (edges[:-1] + edges[1:]) / 2


def _edges(centres: Floats) -> Floats:
    if centres.size == 1:
        return centres + np.array([-0.5, 0.5])
    return midpoints(np.pad(centres, 1, mode="reflect", reflect_type="odd"))


def _lon_edges(centres: Floats) -> Floats:
    edges = _edges(centres)
    gap = 360 - (edges[-1] - edges[0])
    if gap < (edges[1] - edges[0]) / 2:  # No whole column is absent, so the grid closes on itself.
        edges[0] -= gap / 2
        edges[-1] = edges[0] + 360
    return edges


def _subdivided(edges: Floats) -> Floats:
    edges = np.unique(np.round(edges, 8))
    parts = np.ceil(np.diff(edges) / _LONGEST_STRAIGHT_EDGE).astype(int)
    return np.interp(np.arange(parts.sum() + 1), np.cumsum([0, *parts]), edges)


class _NearestSample:
    """The values of cells of which only the centres are known."""

    def __init__(self, centres: Floats, values: Floats) -> None:
        centres, first = np.unique(centres, axis=0, return_index=True)
        self.tree, self._values = KDTree(centres), values[first]
        spacing = self.tree.query(centres, k=[min(7, len(centres))])[0][:, 0]
        self.size = float(np.median(spacing))
        # Cells crowd along one direction near a grid's pole, so none is taken as smaller than the usual one.
        self._reach = 0.7 * np.maximum(spacing, self.size)

    def at(self, points: Floats) -> Floats:
        distance, nearest = self.tree.query(points)
        return np.where(distance <= self._reach[nearest], self._values[nearest], np.nan)


def _pixel(box: Region, cell: float) -> float:
    size = max(box.width, box.height)
    return min(max(cell / _PIXELS_PER_CELL, size / _MAX_PIXELS_ACROSS), size / 400)


def _nearest_cells(samples: MapValues, region: Region) -> Raster:
    cells = _NearestSample(unit_vectors(samples.lon, samples.lat).round(9), samples.values)
    if cells.tree.n == 1:
        return rasterize(MapValues(*(array[:1] for array in samples)))
    box = region.padded((cell_degrees := np.degrees(cells.size)) / 2)
    if box.encircles:
        box = Region(-180, 180, *_to_the_poles(box, 2 * cell_degrees))
    lon, lat = pixel_edges(box, _pixel(box, cell_degrees))
    return Raster(lon, lat, cells.at(unit_vectors(midpoints(lon), midpoints(lat)[:, None])))


def _to_the_poles(box: Region, within: float) -> tuple[float, float]:
    return -90 if box.south < within - 90 else box.south, 90 if box.north > 90 - within else box.north
