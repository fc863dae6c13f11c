"""The corners of a grid's cells, as unit vectors of shape (cells, corners, 3)."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree, SphericalVoronoi

from uhwt.domains.base import even_sequence
from uhwt.domains.geography import unit_vectors
from uhwt.globe.areas import is_lattice, lattice_edges
from uhwt.globe.positions import LonLat
from uhwt.io.cf.links import named_by
from uhwt.io.cf.units import degrees_in, units_of

_N_GUARDS = 400  # even points, about 10° apart, that close the outermost Voronoi cells of a region
_GUARD_CHORD = 0.2  # they stand at least so far from the cells' centres
_SAME_PLACE = 0.01  # of a step
_NEXT_CELL = 1.5  # in steps: if a grid's last column lies so near its first, it goes round


def cell_corners(positions: LonLat, dataset: xr.Dataset) -> np.ndarray:
    """Return the corners of each position's cell, in the order of `flat`; NaN where the position is unknown.

    They lie halfway between the centres of a grid, unless the dataset states them. Scattered centres get their
    Voronoi cells. A cell with fewer corners repeats its last.
    """
    lon, lat = positions.flat().T
    is_known, shape = np.isfinite(lon + lat), tuple(positions.sizes.values())
    if not positions.is_regular and (stated := _stated(positions, dataset)) is not None:
        return stated
    if is_lattice(positions) and np.ptp(lon[is_known]) > 0 and np.ptp(lat[is_known]) > 0:
        west, east, south, north = lattice_edges(lon[is_known], lat[is_known])
        known = unit_vectors(np.c_[west, east, east, west], np.c_[south, south, north, north])
    elif len(shape) == 2 and min(shape) > 2 and is_known.all():
        known = _between_centres(unit_vectors(lon, lat).reshape(*shape, 3))
    else:
        known = _voronoi_cells(unit_vectors(lon[is_known], lat[is_known]))
    corners = np.full((len(lon), *known.shape[1:]), np.nan)
    corners[is_known] = known
    return corners


def _stated(positions: LonLat, dataset: xr.Dataset) -> np.ndarray | None:
    """Read the variables that the coordinates' ``bounds`` name."""
    axes = []
    for name in (positions.lon_name, positions.lat_name):
        bounds = dataset.variables.get(next(iter(named_by(dataset.variables[name], "bounds")), None))
        if bounds is None or len(extra := set(bounds.dims) - set(positions.dims)) != 1:
            return None
        if bounds.ndim != len(positions.dims) + 1 or bounds.sizes[extra.pop()] < 3:
            return None
        table = bounds.transpose(*positions.dims, ...).values.reshape(positions.size, -1).astype(float)
        units = "radians" if "radians" in positions.conversion else units_of(dataset.variables[name].attrs)
        size = (degrees_in(units) or 1) if positions.conversion else 1
        axes.append(size * pd.DataFrame(table).ffill(axis=1).to_numpy())
    return None if "grid mapping" in positions.conversion else unit_vectors(*axes)


def _between_centres(centres: np.ndarray) -> np.ndarray:
    for _ in range(2):
        padded = _padded(centres)
        centres = (padded[1:] + padded[:-1]).swapaxes(0, 1)
    nodes = centres / np.linalg.norm(centres, axis=2, keepdims=True)
    corners = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    return np.stack(corners, axis=2).reshape(-1, 4, 3)


def _padded(rows: np.ndarray) -> np.ndarray:
    """Add a row at each end: from the other end if the grid goes round, and else one step on."""
    gap, step = (np.linalg.norm(rows[0] - rows[other], axis=-1).mean() for other in (-1, 1))
    if gap < _SAME_PLACE * step:
        ends = rows[-2], rows[1]
    elif gap < _NEXT_CELL * step:
        ends = rows[-1], rows[0]
    else:
        ends = 2 * rows[0] - rows[1], 2 * rows[-1] - rows[-2]
    return np.concatenate([ends[0][None], rows, ends[1][None]])


def _voronoi_cells(centres: np.ndarray) -> np.ndarray:
    _, first, place = np.unique(centres.round(6) + 0.0, axis=0, return_index=True, return_inverse=True)
    turns, heights = even_sequence(_N_GUARDS, 2).T
    guards = unit_vectors(360 * turns, np.degrees(np.arcsin(2 * heights - 1)))
    guards = guards[KDTree(centres[first]).query(guards)[0] > _GUARD_CHORD]
    diagram = SphericalVoronoi(np.vstack([centres[first], guards]), threshold=1e-12)
    diagram.sort_vertices_of_regions()
    polygons = pd.DataFrame(diagram.regions[: len(first)]).ffill(axis=1).to_numpy(int)
    return diagram.vertices[polygons][place.ravel()]
