"""The cells of positions on the globe or a plane: those that the file states, or else those that the centres imply."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.geography import unit_vectors
from uhwt.fields.positions import CORNER
from uhwt.globe import corners
from uhwt.globe.lattices import FEWEST_CELLS, is_lattice, lattice_cells
from uhwt.io import angles
from uhwt.io.cf import healpix
from uhwt.io.cf.units import degrees_in, units_of
from uhwt.io.grid_mappings import GridMapping
from uhwt.io.systems import SHIFTED
from uhwt.messages import warn
from uhwt.overlaps import CellSet, PolygonSet

Stated = Mapping[str, xr.Variable]
# A side that is straight under a grid mapping becomes arcs of at most so many degrees, which stay within 100 m of it.
_LONGEST_ARC = 0.5


def find_cells(positions: Any, coords: Mapping, stated: Stated) -> CellSet | None:
    """Return a cell for each position, in the order of `flat`. Scattered stations have none."""
    lon, lat = positions.flat().T
    if not (is_known := np.isfinite(lon + lat)).any():
        return None
    if positions.is_regular:
        return lattice_cells(positions, *(_intervals(positions, axis, stated) for axis in (0, 1)))
    found: Any
    found, mapping = stated_corners(positions, stated), coords.get(positions.mapping_name)
    curved = positions.is_on_globe
    if found is None and mapping is not None and positions.names[0] == positions.names[1]:
        index = coords[positions.names[0]].variable.set_dims(positions.sizes)

        def pixels() -> PolygonSet:
            x, y = healpix.cell_outlines(index, mapping.attrs)
            return PolygonSet.of_corners(x, y, True)

        return CellSet(pixels, len(lon), exact=healpix.cell_areas(index, mapping.attrs))
    if found is None and mapping is not None and (positions.is_mapped or positions.conversion == SHIFTED):
        own = GridMapping(positions.mapping_name, dict(mapping.attrs), is_wgs84=positions.is_wgs84)
        found = _mapped(positions, own, coords, stated)
    if found is None and is_lattice(positions):
        cells = lattice_cells(positions)
        return replace(cells, is_inferred=False) if "area" in stated else cells
    centres, shape = positions.as_vectors(lon, lat), tuple(positions.sizes.values())
    first, place, counts = _distinct(centres[is_known])
    copies = np.ones(len(lon))
    copies[is_known] = counts[place]
    if found is None and len(shape) == 2 and min(shape) > 2:
        vectors = corners.curvilinear_cells(centres.reshape(*shape, 3))
        found = None if vectors is None else positions.of_vectors(vectors)
    if found is not None:
        copies[curved & (np.abs(lat) == 90)] = 1  # The copies of a pole each have a wedge of their own.
        x = np.where(is_known[:, None], found[0], np.nan)
        return CellSet(PolygonSet.of_corners(x, found[1], curved), len(lon), copies=copies)
    distinct = centres[is_known][first]
    if "area" not in stated and (len(first) < FEWEST_CELLS or not corners.are_a_mesh(distinct)):
        return None

    def voronoi() -> PolygonSet:
        x, y = positions.of_vectors(_spread(corners.mesh_cells(distinct)[place], is_known))
        return PolygonSet.of_corners(x, y, curved)

    return CellSet(voronoi, len(lon), copies=copies, is_inferred="area" not in stated)


def mask_corners(positions: Any, stated: Stated) -> np.ndarray:
    """Return corners that neighbours share, as unit vectors of shape (cells, corners, 3), for the surface of a mask.

    Unlike `find_cells`, it leaves no space between cells, and gives any points their Voronoi cells.
    """
    lon, lat = positions.flat().T
    is_known, shape = np.isfinite(lon + lat), tuple(positions.sizes.values())
    if not positions.is_regular and (found := stated_corners(positions, stated)) is not None:
        return positions.as_vectors(*found)
    if is_lattice(positions) and np.ptp(lon[is_known]) > 0 and np.ptp(lat[is_known]) > 0:
        west, south, east, north = lattice_cells(positions).shapes.bounds.T
        return positions.as_vectors(np.c_[west, east, east, west], np.c_[south, south, north, north])
    if len(shape) == 2 and min(shape) > 2 and is_known.all():
        return corners.between_centres(positions.as_vectors(lon, lat).reshape(*shape, 3))
    return _spread(corners.voronoi_cells(positions.as_vectors(lon[is_known], lat[is_known])), is_known)


def stated_corners(positions: Any, stated: Stated) -> np.ndarray | None:
    """Return the two coordinates, each with a row for each cell. Two bounds of each make a box."""
    if not set(keys := positions.axis_names) <= set(stated):
        return None
    sizes = positions.sizes | {CORNER: stated[keys[0]].sizes[CORNER]}
    # Positions that only repeat along time have lost that dimension.
    own = (stated[key].isel({dim: 0 for dim in stated[key].dims if dim not in sizes}) for key in keys)
    lon, lat = (each.set_dims(sizes).values.reshape(positions.size, -1) for each in own)
    if sizes[CORNER] == 2:
        lon, lat = lon[:, [0, 1, 1, 0]], lat[:, [0, 0, 1, 1]]
    return np.array([lon, lat.clip(-90, 90) if positions.is_on_globe else lat]) if sizes[CORNER] > 1 else None


def _intervals(positions: Any, axis: int, stated: Stated) -> np.ndarray | None:
    """Return the rising bounds of a regular grid's axis, if they are stated and hold its centres."""
    centres, name, key = positions.axes[axis].values, positions.names[axis], positions.axis_names[axis]
    if key not in stated or stated[key].shape != (len(centres), 2):
        return None
    bounds, centres = stated[key].values, centres[:, None]
    if key == "lon":  # A bound may be written a turn away from its centre.
        is_ring = np.ptp(bounds, axis=1, keepdims=True) >= 360
        bounds = bounds - 360 * np.round((bounds - centres) / 360) * ~is_ring
    low, high = (bounds := np.sort(bounds)).T[..., None]
    slack = 0.01 * (high - low)  # for a centre on its edge, in single precision
    if ((low < high) & (low - slack <= centres) & (centres <= high + slack) | np.isnan(centres)).all():
        return bounds
    warn(
        f"The bounds of {name!r} do not hold its values, so edges halfway between those are used. Correct or drop them."
    )
    return None


def _mapped(positions: Any, mapping: GridMapping, coords: Mapping, stated: Stated) -> np.ndarray | None:
    """Return the outlines of cells that are boxes under a grid mapping, unless some reach beyond the Earth."""
    axes = [coords[name].variable for name in positions.names[:2]]
    if (
        any(
            axis.ndim != 1 or (axis.size < 2 and key not in stated)
            for key, axis in zip("xy", axes, strict=True)
        )
        or {*axes[0].dims, *axes[1].dims} != {*positions.dims}
        or len(positions.dims) != 2
    ):
        return None
    centres = unit_vectors(*(axis.set_dims(positions.sizes).values for axis in positions.axes))
    chords = np.concatenate([np.linalg.norm(np.diff(centres, axis=axis), axis=-1).ravel() for axis in (0, 1)])
    side = np.degrees(np.nanmedian(chords)) if chords.size else 90  # A lone cell may be of any size.
    pieces = max(1, int(np.ceil(side / _LONGEST_ARC)))
    rising, level = np.arange(pieces) / pieces, np.zeros(pieces)
    shares = np.r_[rising, level + 1, 1 - rising, level], np.r_[level, rising, level + 1, 1 - rising]
    outlines = []
    for key, axis, share in zip("xy", axes, shares, strict=True):
        values = angles.as_double(axis.to_base_variable()).values
        turn = 360 / abs(degrees_in(units_of(axis.attrs)) or 1)
        values = np.unwrap(values, period=turn) if mapping.crs.is_geographic and key == "x" else values
        if key in stated and (axis.size < 2 or stated[key].shape == (axis.size, 2)):
            ends = np.sort(stated[key].values.reshape(axis.size, -1))[:, [0, -1]]
        else:
            first, last = 1.5 * values[0] - values[1] / 2, 1.5 * values[-1] - values[-2] / 2
            edges = np.r_[first, (values[1:] + values[:-1]) / 2, last]
            ends = np.sort(np.column_stack([edges[:-1], edges[1:]]))
        points = ends[:, :1] * (1 - share) + ends[:, 1:] * share
        if mapping.crs.is_geographic:
            points *= degrees_in("radians") if positions.angle_units == "radians" else 360 / turn
            points = points.clip(-90, 90) if key == "y" else points
        outlines.append(xr.Variable((*axis.dims, CORNER), points, axis.attrs))
    with xr.set_options(keep_attrs=True):
        found = [each.transpose(*positions.dims, CORNER).values for each in mapping.unproject(*outlines)]
    is_lost = np.isnan(found[0]).any(axis=-1) & np.isfinite(centres[..., 0])
    return None if is_lost.any() else np.reshape(found, (2, positions.size, -1))


def _distinct(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a row of each place, the place of each row, and each place's count. Places are about a metre apart."""
    keys = np.ascontiguousarray(vectors.round(7) + 0.0).view("V24").ravel()
    return np.unique(keys, return_index=True, return_inverse=True, return_counts=True)[1:]


def _spread(known: np.ndarray, is_known: np.ndarray) -> np.ndarray:
    every = np.full((len(is_known), *known.shape[1:]), np.nan)
    every[is_known] = known
    return every
