"""A covariate on a grid of its own, which is read off at any positions."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pyproj
import xarray as xr
from scipy.spatial import KDTree

from uhwt.domains.geography import find_extent, unit_vectors
from uhwt.io import systems
from uhwt.lazy.blocks import blockwise
from uhwt.names import Portable, portable

# A position that has been through a projection and back is within this share of a cell of its centre or its edge.
_ROUNDING = 1e-4
_CLOSED = 1.5  # in steps: if a grid's last meridian is so near its first, it goes round
# A cell of an irregular grid reaches this share of the way to its fourth neighbour. A square's corner is at 0.71.
_REACH = 0.75


@dataclass(frozen=True)
class CovariateGrid(Portable):
    """Values along some of a field's slices, and along dimensions of their own on which `x` and `y` lie.

    If each axis has a dimension, values are interpolated bilinearly, out to the edges of the outer cells. Otherwise,
    and for classes and directions, they are the nearest cell's. A position in a cell that has no value gets none.
    """

    values: xr.Variable
    x: xr.Variable
    y: xr.Variable
    crs: str | None  # the axes' well-known text, unless they are in the field's own coordinates
    are_angles: bool
    is_blended: bool
    step: float  # about the width of a cell: in radians, or in a plane's own unit

    def isel(self, indexers: Mapping[Any, Any]) -> Self:
        return replace(self, values=self.values.isel(indexers, missing_dims="ignore"))

    def about(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("values", "x", "y")}

    def at(self, x: xr.Variable, y: xr.Variable) -> xr.Variable:
        """Return the values at some positions, along the slices and their dimensions. Lazy if anything is."""
        own = {*self.x.dims, *self.y.dims}
        dims = list(dict.fromkeys(dim for each in (self.values, y, x) for dim in each.dims if dim not in own))
        read = partial(_read_block, grid=replace(self, values=xr.Variable((), 0)), dims=dims)
        found = blockwise(read, [self.values, x, y], dims, self.values.dtype, "uhwt-covariate")
        return xr.Variable(dims, found.data, self.values.attrs)


@portable
def _read_block(
    values: xr.Variable, x: xr.Variable, y: xr.Variable, grid: CovariateGrid, dims: list[Hashable]
) -> np.ndarray:
    sizes = {**y.sizes, **x.sizes}
    at = [axis.set_dims(sizes).values for axis in (x, y)]
    at = at if grid.crs is None else list(systems.from_degrees(at[0], at[1], pyproj.CRS(grid.crs)))
    is_regular = grid.x.ndim == grid.y.ndim == 1 and grid.x.dims != grid.y.dims

    def spread(array: np.ndarray) -> xr.Variable:
        return xr.Variable(list(sizes), array)

    def take(indices: Mapping[Hashable, np.ndarray]) -> xr.Variable:
        return values.isel({dim: spread(each) for dim, each in indices.items()})

    if not is_regular:
        indices, is_inside = _nearest(grid, *at)
        return take(indices).where(spread(is_inside)).transpose(*dims).values
    (columns, across), (rows, up) = (
        _bracket(grid.x.values, at[0], grid.are_angles),
        _bracket(grid.y.values, at[1]),
    )
    (x_dim,), (y_dim,) = grid.x.dims, grid.y.dims
    found = take({x_dim: np.where(across > 0.5, *columns[::-1]), y_dim: np.where(up > 0.5, *rows[::-1])})
    if grid.is_blended:
        shift: Any = 0.0
        total: Any = 0.0
        for column, width in zip(columns, (1 - across, across), strict=True):
            for row, height in zip(rows, (1 - up, up), strict=True):
                difference, weight = take({x_dim: column, y_dim: row}) - found, spread(width * height)
                shift, total = shift + weight * difference.fillna(0), total + weight * difference.notnull()
        found = found + shift / total.where(total > 0)
    return found.where(spread(np.isfinite(across + up))).transpose(*dims).values.astype(values.dtype)


def _bracket(
    axis: np.ndarray, at: np.ndarray, is_longitude: bool = False
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the cells before and after each position, and its share of the way between them; NaN off the axis."""
    if is_longitude:
        west = axis.min() if (extent := find_extent(axis, 0)).wraps else extent.west
        axis = west + ((axis - west).round(9) % 360)
    centres, order = np.unique(axis, return_index=True)
    centres, order = centres[np.isfinite(centres)], order[np.isfinite(centres)]
    steps = np.diff(centres)[[0, -1]] if len(centres) > 1 else np.zeros(2)
    first, last = centres[[0, -1]] + (0.5 + _ROUNDING) * steps * [-1, 1]
    if is_longitude:
        if centres[0] + 360 - centres[-1] < _CLOSED * steps.max():
            centres, order = np.append(centres, centres[0] + 360), np.append(order, order[0])
            first, last = centres[[0, -1]]
        at = first + (at - first) % 360
    place = np.interp(np.nan_to_num(at), centres, np.arange(len(centres)))
    place = np.where(np.abs(place - place.round()) < _ROUNDING, place.round(), place)
    before = place.astype(int)
    share = np.where((first <= at) & (at <= last), place - before, np.nan)
    return [order[before], order[np.minimum(before + 1, len(order) - 1)]], share


def _nearest(
    grid: CovariateGrid, x: np.ndarray, y: np.ndarray
) -> tuple[dict[Hashable, np.ndarray], np.ndarray]:
    """Return the index of the nearest cell along each dimension, and whether the position lies in that cell."""
    sizes = {**grid.y.sizes, **grid.x.sizes}
    own = [axis.set_dims(sizes).values.ravel() for axis in (grid.x, grid.y)]
    centres, queries = (
        unit_vectors(*each) if grid.are_angles else np.stack(each, -1) for each in (own, [x, y])
    )
    known = np.flatnonzero(np.isfinite(centres).all(axis=1))
    tree = KDTree(centres[known])
    distance, found = tree.query(np.nan_to_num(queries))
    used, number = np.unique(found, return_inverse=True)
    reach = _REACH * tree.query(tree.data[used], [min(5, len(known))])[0][number.reshape(np.shape(found)), 0]
    indices = np.unravel_index(known[found], tuple(sizes.values()))
    return dict(zip(sizes, indices, strict=True)), (distance <= reach) & np.isfinite(x + y)
