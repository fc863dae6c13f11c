"""Boxes and polygons, as the tables of edges that the kernels take.

The sphere is unrolled: a polygon's longitudes run on without a jump, and one that holds a pole is closed along it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import shapely

from uhwt.kernels.overlaps.edges import EAST, HIGH, IS_ARC, LOW, MANY_EDGES, SIGN, WEST, own_areas

_POLE = 90 - 1e-9  # a corner beyond this has no longitude of its own
# An outline's sides are straight in degrees. Arcs that are so many degrees long stay within 15 m of them.
_LONGEST_ARC = 0.25
# If this share of some cells are boxes, their parallels are meant as such. A cubed sphere has fewer, by chance.
_LEAST_BOXES = 0.25


@dataclass(frozen=True, eq=False)
class PolygonSet:
    """Polygon i has the rows ``starts[i]:starts[i + 1]`` of `edges`. Edges along meridians are left out."""

    edges: np.ndarray
    starts: np.ndarray
    curved: bool  # whether they lie on the sphere

    @classmethod
    def of_corners(cls, x: np.ndarray, y: np.ndarray, curved: bool) -> Self:
        """Join each row of corners, the shortest way. A row may repeat corners, and one with a NaN is empty."""
        is_known = np.isfinite(x + y).all(axis=1, keepdims=True)
        x, y = (np.where(is_known, each, 0.0) for each in (x, y))
        x, y = (np.hstack([each, each[:, :1]]) for each in (x, y))
        is_arc = np.zeros(x.shape, bool)[:, 1:]
        if curved:
            x[:, 1:] -= 360 * np.cumsum(np.round(np.diff(x) / 360), axis=1)
            is_arc = ~_along_parallels(x, y)
        ends = [x[:, :-1], x[:, 1:], y[:, :-1], y[:, 1:], is_arc]
        if curved and (x[:, 0] != x[:, -1]).any():
            pole = np.copysign(90, y.sum(axis=1))
            closing = x[:, -1], x[:, 0], pole, pole, np.zeros(len(x), bool)
            ends = [np.column_stack(pair) for pair in zip(ends, closing, strict=True)]
        shape = np.repeat(np.arange(len(x)), ends[0].shape[1])
        return cls._of_edges([each.ravel() for each in ends], shape, len(x), curved)

    @classmethod
    def of_outlines(cls, polygons: np.ndarray, curved: bool) -> Self:
        """Take valid shapely polygons, whose sides are straight in x and y."""
        rings, shape = shapely.get_rings(polygons, return_index=True)
        is_outer = np.diff(shape, prepend=-1) > 0
        rings = np.where(shapely.is_ccw(rings) == is_outer, rings, shapely.reverse(rings))
        points, ring = shapely.get_coordinates(
            shapely.segmentize(rings, _LONGEST_ARC) if curved else rings, return_index=True
        )
        first = np.flatnonzero(ring[1:] == ring[:-1])
        (x0, y0), (x1, y1) = points[first].T, points[first + 1].T
        return cls._of_edges([x0, x1, y0, y1, curved & (y0 != y1)], shape[ring[first]], len(polygons), curved)

    @classmethod
    def _of_edges(cls, ends: list[np.ndarray], shape: np.ndarray, count: int, curved: bool) -> Self:
        kept = np.flatnonzero(ends[0] != ends[1])
        sizes = np.bincount(shape[kept], minlength=count)
        if sizes.max(initial=0) > MANY_EDGES:
            kept = kept[np.lexsort((np.minimum(ends[0], ends[1])[kept], shape[kept]))]
        x0, x1, y0, y1, is_arc = (each[kept] for each in ends)
        if curved:  # An edge to a pole follows a meridian, and then the pole.
            outer = np.where(np.abs(y0) > np.abs(y1), y0, y1)
            is_polar = np.abs(outer) > _POLE
            y0, y1 = (np.tan(np.radians(np.where(is_polar, np.sign(outer) * 90, y))) for y in (y0, y1))
            is_arc = is_arc & ~is_polar
        is_eastward = x0 < x1
        west, east = np.minimum(x0, x1), np.maximum(x0, x1)
        a, b = np.where(is_eastward, y0, y1), np.where(is_eastward, y1, y0)
        low, high = _range_of_heights(east - west, a, b, is_arc)
        edges = np.column_stack([west, east, a, b, low, high, 2.0 * is_eastward - 1, is_arc])
        return cls(edges, np.append(0, np.cumsum(sizes)), curved)

    def __len__(self) -> int:
        return len(self.starts) - 1

    def take(self, rows: Any) -> "PolygonSet":
        first, sizes = self.starts[:-1][rows], np.diff(self.starts)[rows]
        starts = np.append(0, np.cumsum(sizes))
        chosen = np.repeat(first - starts[:-1], sizes) + np.arange(starts[-1])
        return PolygonSet(self.edges[chosen], starts, self.curved)

    @cached_property
    def signed_areas(self) -> np.ndarray:
        """Positive for those that run anticlockwise."""
        own_areas(self.edges, self.starts, self.curved, areas := np.empty(len(self)))
        return areas

    @property
    def areas(self) -> np.ndarray:
        return np.abs(self.signed_areas)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The west, south, east and north of each; NaN if it is empty."""
        least, most = (
            (self._reduced(np.minimum, self.edges[:, each]) for each in (WEST, LOW)),
            (self._reduced(np.maximum, self.edges[:, each]) for each in (EAST, HIGH)),
        )
        bounds = np.column_stack([*least, *most])
        if self.curved:
            bounds[:, 1::2] = np.degrees(np.arctan(bounds[:, 1::2]))
        return bounds

    @cached_property
    def widest(self) -> np.ndarray:
        """The greatest width of an edge of each."""
        return self._reduced(np.maximum, self.edges[:, EAST] - self.edges[:, WEST])

    def _reduced(self, function: np.ufunc, of_edges: np.ndarray) -> np.ndarray:
        results, has_edges = np.full(len(self), np.nan), np.diff(self.starts) > 0
        results[has_edges] = function.reduceat(of_edges, self.starts[:-1][has_edges])
        return results


@dataclass(frozen=True, eq=False)
class BoxSet:
    """Cells between meridians and parallels. They become polygons only a few at a time, which saves memory."""

    bounds: np.ndarray  # west, south, east and north; NaN for none
    curved: bool

    @classmethod
    def tiling(cls, bounds: np.ndarray, columns: np.ndarray, rows: np.ndarray, curved: bool) -> Self:
        """Cut each of some boxes at these shares of its sides, from 0 to 1. The tiles of one box follow one another."""
        x, y = (
            bounds[:, [axis]] * (1 - shares) + bounds[:, [axis + 2]] * shares
            for axis, shares in enumerate((columns, rows))
        )
        sides = x[:, None, :-1], y[:, :-1, None], x[:, None, 1:], y[:, 1:, None]
        return cls(np.stack(np.broadcast_arrays(*sides), axis=-1).reshape(-1, 4), curved)

    @property
    def centres(self) -> np.ndarray:
        return (self.bounds[:, :2] + self.bounds[:, 2:]) / 2

    def __len__(self) -> int:
        return len(self.bounds)

    def take(self, rows: Any) -> PolygonSet:
        west, south, east, north = np.nan_to_num(self.bounds[rows]).T
        heights = np.column_stack([south, north])
        edges = np.empty((len(west), 2, IS_ARC + 1))
        edges[..., WEST], edges[..., EAST] = west[:, None], east[:, None]
        edges[..., EAST + 1 : SIGN] = (np.tan(np.radians(heights)) if self.curved else heights)[..., None]
        edges[..., SIGN], edges[..., IS_ARC] = (1, -1), 0
        return PolygonSet(edges.reshape(-1, IS_ARC + 1), np.arange(0, 2 * len(west) + 1, 2), self.curved)

    @cached_property
    def areas(self) -> np.ndarray:
        west, south, east, north = self.bounds.T
        if not self.curved:
            return np.nan_to_num((east - west) * (north - south))
        # Δ sin(latitude) as a product, which loses no digits near a pole.
        height = 2 * np.cos(np.radians(north + south) / 2) * np.sin(np.radians(north - south) / 2)
        return np.nan_to_num(np.radians(east - west) * height)


Shapes = PolygonSet | BoxSet


def _along_parallels(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Flag the level edges of closed rings that lie on the parallel of a box, so that neighbours agree on them."""
    is_level = np.diff(y) == 0
    is_box, is_cell = (is_level | (np.diff(x) == 0)).all(axis=1), ~is_level.all(axis=1)
    if np.count_nonzero(is_box & is_cell) < _LEAST_BOXES * np.count_nonzero(is_cell):
        return np.zeros_like(is_level)
    return is_level & np.isin(y[:, 1:], y[is_box & is_cell])


def _range_of_heights(
    width: np.ndarray, a: np.ndarray, b: np.ndarray, is_arc: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An arc whose slopes at the two ends differ in sign reaches the amplitude of its sinusoid between them."""
    low, high, cosine = np.minimum(a, b), np.maximum(a, b), np.cos(np.radians(width))
    first, last = b - a * cosine, b * cosine - a
    turns = np.flatnonzero(is_arc & (first * last <= 0))
    amplitude = np.hypot(a[turns], first[turns] / np.sin(np.radians(width[turns].clip(max=180))))
    apex = np.copysign(amplitude, (a + b)[turns])
    low[turns], high[turns] = np.minimum(low[turns], apex), np.maximum(high[turns], apex)
    return low, high


def polygons_in(shape: Any) -> np.ndarray:
    parts = shapely.get_parts(shape)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]
