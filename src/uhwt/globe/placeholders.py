"""Positions that only stand in for missing ones: (0, 0) and (-1, -1), or among lengths the likes of -9999."""

import math
from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from uhwt.domains.geography import find_extent, unit_vectors
from uhwt.fields.missing import likely_fill_values

_PLACEHOLDERS = (0, -1)  # ocean models leave these in the blocks of land that they skip
_MOST_COPIES = 4  # of a real cell in one grid, by a cyclic column and a fold
_FEWEST_OTHERS = 8  # fewer places have no region to be outside of
_FAR = 3  # times the distance from the loneliest of the other places to its neighbour


def is_placeholder(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Tell which positions may be placeholders."""
    return (lon == lat) & np.isin(lon, _PLACEHOLDERS)


def are_empty(lon: xr.Variable, lat: xr.Variable) -> bool:
    """Tell whether either of two arrays was never filled in, and so has one value throughout, or none."""
    known = (axis.values[np.isfinite(axis.values)] for axis in (lon, lat) if axis.size > 1)
    return any(not values.size or values.min() == values.max() for values in known)


def without_placeholders(
    lon: xr.Variable, lat: xr.Variable, moving: Collection[Hashable]
) -> tuple[xr.Variable, xr.Variable]:
    """Turn placeholders into NaN, where a grid repeats them or they lie far outside all other positions."""
    if set(lon.dims) != set(lat.dims) or lon.chunks is not None:
        return lon, lat
    x, y = lon.values, lat.set_dims(lon.sizes).values
    is_suspect = is_placeholder(x, y)
    is_other = ~is_suspect & ~np.isnan(x + y)
    is_grid, n_slices = lon.ndim - len(moving) > 1, math.prod(lon.sizes[dim] for dim in moving)
    for mark in np.unique(x[is_suspect]):
        here = xr.Variable(lon.dims, is_suspect & (x == mark))
        count = int(here.sum())
        is_repeated = is_grid and count > _MOST_COPIES * n_slices and is_other.any()
        if is_repeated or ((is_grid or count > 1) and _is_far(mark, x[is_other], y[is_other])):
            lon, lat = lon.where(~here), lat.where(~here)
    return lon, lat


def without_fill_values(x: xr.Variable, y: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Drop lengths that stand far from the rest, and are a customary fill value or one number in both axes."""
    if x.dims != y.dims or x.chunks is not None:
        return x, y
    a, b = x.values, y.values
    is_fill = a == b
    if is_fill.any():
        is_fill &= np.isin(a, [*{*likely_fill_values(a)} & {*likely_fill_values(b)}])
    for axis in (
        a,
        b,
    ):  # A distant station is repeated in a long table, so in one axis repeats prove nothing.
        is_fill |= np.isin(axis, likely_fill_values(np.unique(axis[~is_fill])))
    return x.copy(data=np.where(is_fill, np.nan, x)), y.copy(data=np.where(is_fill, np.nan, y))


def _is_far(mark: float, lon: np.ndarray, lat: np.ndarray) -> bool:
    if lon.size < _FEWEST_OTHERS:
        return False
    box = find_extent(lon, lat)
    if box.south <= mark <= box.north and (mark - box.west) % 360 <= box.width:
        return False
    places = np.unique(unit_vectors(lon, lat), axis=0)
    tree = KDTree(places)
    return len(places) >= _FEWEST_OTHERS and bool(
        tree.query(unit_vectors(mark, mark))[0] > _FAR * np.percentile(tree.query(places, k=[2])[0], 99)
    )
