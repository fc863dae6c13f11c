"""Any layout of cells as one longitude-latitude raster, so that there is one thing to draw."""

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


def located(lon: ArrayLike, lat: ArrayLike, values: ArrayLike = np.nan) -> MapValues:
    """Flatten positions and values, leaving out positions that are missing or impossible."""
    x, y, z = (np.ravel(array).astype(np.float64) for array in np.broadcast_arrays(lon, lat, values))
    # Single-precision radians put a pole a hair past 90°.
    possible = (np.abs(x) <= 720) & (np.abs(y) <= 90.001)
    z = np.where(np.isfinite(z), z, np.nan)
    return MapValues(x[possible], y[possible].clip(-90, 90), z[possible])


def map_values(field: xr.DataArray, lon: xr.DataArray, lat: xr.DataArray) -> MapValues:
    """Pair each value of one horizontal slice with its position."""
    others = [dim for dim, size in field.sizes.items() if size != 1 and dim not in (*lon.dims, *lat.dims)]
    if others:
        raise ValueError(f"A map shows one slice, but the field also runs along {others}. Select one first.")
    sizes = dict(field.sizes)
    samples = located(*(array.variable.set_dims(sizes).values for array in (lon, lat, field)))
    if not np.isfinite(samples.values).any():
        raise ValueError("There is nothing to draw: every value of this slice is missing. Select another.")
    return samples


@dataclass(frozen=True)
class Raster:
    """Values of shape (rows, columns) between ascending edges in degrees."""

    lon_edges: Floats
    lat_edges: Floats
    values: Floats

    @property
    def region(self) -> Region:
        return Region(self.lon_edges[0], self.lon_edges[-1], self.lat_edges[0], self.lat_edges[-1])

    def at(self, lon: Floats, lat: Floats) -> Floats:
        """The values on the grid of these axes, and NaN outside the raster."""
        west = self.lon_edges[0]
        columns = np.searchsorted(self.lon_edges, (lon - west) % 360 + west, side="right")
        rows = np.searchsorted(self.lat_edges, lat, side="right")
        return np.pad(self.values, 1, constant_values=np.nan)[np.ix_(rows, columns)]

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
    meridians, columns = np.unique(offsets, return_inverse=True)
    parallels, rows = np.unique(samples.lat, return_inverse=True)
    if meridians.size * parallels.size > 1.5 * samples.values.size:
        return _nearest_cells(samples, region)
    values = np.full((parallels.size, meridians.size), np.nan)
    known = np.isfinite(samples.values)
    values[rows[known], columns[known]] = samples.values[known]
    return Raster(_lon_edges(meridians + region.west), _edges(parallels).clip(-90, 90), values)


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


def _nearest_cells(samples: MapValues, region: Region) -> Raster:
    centres, first = np.unique(unit_vectors(samples.lon, samples.lat).round(9), axis=0, return_index=True)
    if len(centres) == 1:
        return rasterize(MapValues(*(array[:1] for array in samples)))
    tree = KDTree(centres)
    spacing = tree.query(centres, k=[min(7, len(centres))])[0][:, 0]
    # Cells crowd along one direction near a grid's pole, so none is taken as smaller than the usual one.
    reach = 0.7 * np.maximum(spacing, np.median(spacing))
    cell_degrees = np.degrees(np.median(spacing))

    box = region.padded(cell_degrees / 2)
    if box.encircles:
        box = Region(-180, 180, *_to_the_poles(box, 2 * cell_degrees))
    pixel = max(cell_degrees / _PIXELS_PER_CELL, max(box.width, box.height) / _MAX_PIXELS_ACROSS)
    pixel = min(pixel, max(box.width, box.height) / 400)
    lon_edges = np.linspace(box.west, box.east, int(box.width / pixel) + 2)
    lat_edges = np.linspace(box.south, box.north, int(box.height / pixel) + 2)
    distance, nearest = tree.query(unit_vectors(midpoints(lon_edges), midpoints(lat_edges)[:, None]))
    values = np.where(distance <= reach[nearest], samples.values[first][nearest], np.nan)
    return Raster(lon_edges, lat_edges, values)


def _to_the_poles(box: Region, within: float) -> tuple[float, float]:
    return -90 if box.south < within - 90 else box.south, 90 if box.north > 90 - within else box.north
