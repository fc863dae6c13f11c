"""Telling a dimension of slices from a horizontal one, where positions lie along both.

A moving nest, drifters, or stations whose positions are stored again for each date have a slice for each time. A
curvilinear grid, the tiles of a cubed sphere and a satellite's swath are each one field.
"""

import math
from collections.abc import Callable, Collection, Hashable
from itertools import pairwise

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from uhwt.domains.geography import unit_vectors
from uhwt.globe.placeholders import is_placeholder
from uhwt.io.coordinates import is_time

_ROWS, _COLUMNS = 16, 50_000  # this many of each settle the question
_SMALL_MOVE = 0.1  # of the distance between neighbours: no grid is that narrow over its whole length
_SAME_SITE = 0.02  # degrees, which covers positions rounded to two decimals
_STRAIGHT = 1.5  # a scan line is less than this much longer than the way between its ends
# The cosine between a scan line and the way to the next; stations on a transect shift along it.
_SIDEWAYS = 0.99
_WITHIN_A_CELL = 0.75  # of the spacing: just over half the diagonal of a square cell
_OVERLAP = 1 / 3  # tiles share an edge at most
_FEWEST_PIXELS = 4  # fewer drifters may lie in a line by chance

AsVectors = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _of_degrees(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return unit_vectors(np.where(is_placeholder(lon, lat), np.nan, lon), lat)


def slice_dimensions(
    dataset: xr.Dataset,
    lon: xr.Variable,
    lat: xr.Variable,
    among: Collection[Hashable],
    vectors: AsVectors = _of_degrees,
) -> list[Hashable]:
    """Return those `among` the dimensions of some positions along which each slice has its own."""
    moving: list[Hashable] = []
    dims = [dim for dim in dict.fromkeys((*lat.dims, *lon.dims)) if dim in among]
    for dim in sorted(dims, key=lambda dim: not is_time(dim, dataset[dim].variable)):
        if any(set(axis.dims) <= {dim, *moving} or not axis.size for axis in (lon, lat)):
            continue
        rows, n_dims = _rows(lon, lat, dim, moving, vectors), len({*lon.dims, *lat.dims} - {*moving})
        if _is_along_time(dataset, dim):
            is_moving = n_dims > 2 or not _is_swath(rows) or _stay_put(rows)
        else:
            is_moving = _stay_put(rows) or (n_dims > 2 and dim == lat.dims[0] and _overlap(rows))
        if is_moving:
            moving.append(dim)
    return moving


def with_lent_positions(
    lon: xr.Variable,
    lat: xr.Variable,
    moving: Collection[Hashable],
    vectors: AsVectors = _of_degrees,
    same_site: float = _SAME_SITE,
) -> tuple[xr.Variable, xr.Variable]:
    """Let stations that stay where they are lend their positions to the slices that lack them."""
    for dim in moving:
        has_gaps = lon.chunks is None and (lon.isnull().any() or lat.isnull().any())
        if has_gaps and _stay_put(_rows(lon, lat, dim, [other for other in moving if other != dim], vectors)):
            lon, lat = _lent(lon, dim, same_site), _lent(lat, dim, same_site)
    return lon, lat


def without_repeats(
    x: xr.Variable, y: xr.Variable, slices: Collection[Hashable] = ()
) -> tuple[xr.Variable, xr.Variable]:
    """Drop a dimension, such as WRF's time, along which the same positions are stored again and again."""
    for dim in x.dims:
        is_spare = x.sizes[dim] > 1 or (x.sizes[dim] == 1 and (x.ndim > 2 or dim in slices))
        if dim in y.dims and x.ndim > 1 and is_spare:
            # The second row settles most cases without reading the rest.
            for rows in (slice(0, 2), slice(None)):
                if not all(axis.isel({dim: rows}).broadcast_equals(axis.isel({dim: 0})) for axis in (x, y)):
                    break
            else:
                return without_repeats(x.isel({dim: 0}), y.isel({dim: 0}), slices)
    return x, y


def _is_along_time(dataset: xr.Dataset, dim: Hashable) -> bool:
    if is_time(dim, dataset[dim].variable):
        return True
    # Stations have dates too, such as that of their opening: only a rising coordinate is a clock.
    along = {name: each for name, each in dataset.coords.variables.items() if each.dims == (dim,)}
    clocks = [each.values for name, each in along.items() if is_time(name, each)]
    return any(clock.dtype.kind == "M" and (clock[1:] > clock[:-1]).all() for clock in clocks)


def _rows(
    lon: xr.Variable, lat: xr.Variable, dim: Hashable, skipped: list[Hashable], vectors: AsVectors
) -> np.ndarray:
    """Return unit vectors, with some steps along `dim` as rows, and some positions at each as columns."""
    size = {**lon.sizes, **lat.sizes}[dim]
    chosen = {dim: slice(None, None, max(1, math.ceil(size / _ROWS)))} | dict.fromkeys(skipped, 0)
    lon, lat = (axis.isel(chosen, missing_dims="ignore") for axis in (lon, lat))
    sizes = {dim: 0} | dict(lat.sizes) | dict(lon.sizes)
    x, y = (axis.set_dims(sizes).values.reshape(sizes[dim], -1)[:, :_COLUMNS] for axis in (lon, lat))
    return vectors(x, y)


def _stay_put(rows: np.ndarray) -> bool:
    """Tell whether most positions lie where they first did, as near as the distances between them can tell."""
    is_known = ~np.isnan(rows).any(axis=-1)
    first = rows[is_known.argmax(axis=0), np.arange(rows.shape[1])]
    is_later = is_known & (is_known.cumsum(axis=0) > 1)
    places = np.unique(first[is_known.any(axis=0)], axis=0)
    if len(places) < 2 or not is_later.any():
        return False
    moves = np.linalg.norm(rows - first, axis=-1)[is_later]
    return bool(np.median(moves) < _SMALL_MOVE * _spacing(KDTree(places)))


def _overlap(rows: np.ndarray) -> bool:
    """Tell whether the second grid covers much of the first one's ground, as tiles do not."""
    if len(rows) < 2:
        return False
    first, second = (np.unique(_known(row), axis=0) for row in rows[:2])
    if len(first) < 2:
        return False
    tree = KDTree(first)
    is_covered = tree.query(second)[0] < _WITHIN_A_CELL * _spacing(tree)
    return bool(np.count_nonzero(is_covered) > _OVERLAP * len(second))


def _is_swath(rows: np.ndarray) -> bool:
    """Tell whether the positions at each time are a scan line, which lies beside the one before."""
    lines = [line for row in rows if len(line := _known(row)) >= _FEWEST_PIXELS]
    for line, following in pairwise(lines):
        length = np.linalg.norm(np.diff(line, axis=0), axis=-1).sum()
        across, step = line[-1] - line[0], following.mean(axis=0) - line.mean(axis=0)
        width = np.linalg.norm(across)
        if length >= _STRAIGHT * width or abs(step @ across) >= _SIDEWAYS * width * np.linalg.norm(step):
            return False
    return len(lines) > 1


def _known(row: np.ndarray) -> np.ndarray:
    return row[~np.isnan(row).any(axis=-1)]


def _spacing(tree: KDTree) -> float:
    return float(np.median(tree.query(tree.data, k=[2])[0]))


def _lent(axis: xr.Variable, dim: Hashable, same_site: float) -> xr.Variable:
    if dim not in axis.dims:
        return axis
    low, high = axis.reduce(np.fmin.reduce, [dim]), axis.reduce(np.fmax.reduce, [dim])
    return axis.fillna(((low + high) / 2).where(high - low <= same_site))
