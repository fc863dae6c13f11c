"""Random nested partitions of a mesh, as orders of its faces. What a pair of seeds gives must never change.

They are nested geodesic Voronoi bisections (`uhwt.kernels.domains.bisection`), and do for a mesh what random
rotations do for the sphere.

Bisecting a large mesh down to its faces is slow, so frames share a few such orders. Each frame takes a thousand or so
tiles from one of them, and bisects the graph of those tiles anew.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from uhwt.domains.geodesics import graph_of_pairs
from uhwt.kernels.domains.bisection import Graph, TiledFaces, bisect_graph, order_tiles

# A mesh has about this many tiles, so that ten levels of cuts differ between frames and are still quick to make.
# Fixed by the model format.
_TILES = 1024
# This many orders of the tiles are cached, at about 8 kB each.
_CACHED_ORDERS = 2048
_NO_AXES = np.empty((0, 0), np.int64)


class FaceOrder(NamedTuple):
    """The faces in a nested order, and the level of the boundary after each."""

    faces: np.ndarray
    levels: np.ndarray
    rank: Callable[[Any], np.ndarray]  # from faces, or vertices counted after them, to cells


class Tiles:
    """One nested partition, down to the faces."""

    def __init__(
        self,
        position: np.ndarray,
        faces: np.ndarray,
        usable: np.ndarray,
        graph: Graph,
        piece: np.ndarray,
        seed: int,
    ) -> None:
        order = np.argsort(piece, kind="stable").astype(np.int32)
        levels, sizes = bisect_graph(
            graph, order, np.append(0, np.cumsum(np.bincount(piece))), seed, _NO_AXES
        )
        # A tile ends at each boundary that divides a large cell.
        ends = np.flatnonzero(sizes > max(len(order) // _TILES, 1))
        tile_at = np.searchsorted(ends, np.arange(len(order))).astype(np.int32)
        rank = _inverse(order)
        self._levels, pieces = levels[ends], np.append(0, 1 + np.flatnonzero(levels[ends] == 0))
        corners = np.sort(rank[faces], axis=1)
        self._tiling = _tile_faces(corners, levels, ends, tile_at)
        face_of = np.append(np.arange(len(faces)), _face_of_vertex(corners, usable, len(order))[rank])
        self._rank, self._tile_of = _inverse(self._tiling.faces)[face_of], tile_at[corners[face_of, 1]]
        self._centres, tile_graph = _contracted(graph, position, tile_at[rank])
        self._bisect = partial(_bisect_tiles, tile_graph, pieces)
        self._tile_order = lru_cache(_CACHED_ORDERS)(self._bisect)

    def order(self, seed: int) -> FaceOrder:
        """Order the faces after a new bisection of the tiles. The seed 0 leaves them as they are."""
        unchanged = np.arange(len(self._levels), dtype=np.int32), self._levels
        return self._faces_after(*(self._tile_order(seed) if seed else unchanged))

    def order_along(self, rotation: np.ndarray) -> FaceOrder:
        """Order the faces after halving each cell along the row of `rotation` on which it is longest."""
        # Axis by axis, so that every machine rounds alike.
        turned = sum(axis[:, None] * column for axis, column in zip(self._centres.T, rotation.T, strict=True))
        return self._faces_after(*self._bisect(0, np.rint(turned).astype(np.int64)))

    def _faces_after(self, tiles: np.ndarray, between: np.ndarray) -> FaceOrder:
        faces, levels, shifts = order_tiles(self._tiling, tiles, between)
        return FaceOrder(faces, levels, lambda face: self._rank[face] + shifts[self._tile_of[face]])


def _bisect_tiles(
    graph: Graph, bounds: np.ndarray, seed: int, turned: np.ndarray = _NO_AXES
) -> tuple[np.ndarray, np.ndarray]:
    order = np.arange(bounds[-1], dtype=np.int32)
    return order, bisect_graph(graph, order, bounds, seed, turned)[0]


def _contracted(graph: Graph, position: np.ndarray, tile: np.ndarray) -> tuple[np.ndarray, Graph]:
    """Return the tiles' centres, which are the means of their vertices, and their graph."""
    centres = np.column_stack([np.bincount(tile, axis) / np.bincount(tile) for axis in position.T])
    return centres, graph_of_pairs(centres, np.repeat(tile, np.diff(graph.starts)), tile[graph.neighbours])


def _tile_faces(corners: np.ndarray, levels: np.ndarray, ends: np.ndarray, tile_at: np.ndarray) -> TiledFaces:
    """Order the faces by the ranks of their corners.

    A face follows its corner of second rank, so at any cut it goes with at least half of its corners.
    """
    lowest, middle, *higher = corners.T
    faces = np.lexsort((*higher[::-1], lowest, middle)).astype(np.int32)
    owner, tile = middle[faces], tile_at[middle[faces]]
    depth = np.maximum(levels, np.roll(levels, 1))
    tile_depth = np.maximum(levels[ends], np.roll(levels[ends], 1))
    shares_owner = np.append(owner[1:] == owner[:-1], False)
    between = np.where(shares_owner, depth[owner] + 1, np.minimum.reduceat(levels, owner))
    starts = np.searchsorted(tile, np.arange(len(ends) + 1))
    return TiledFaces(faces, np.maximum(between - tile_depth[tile], 1).astype(np.int8), starts)


def _face_of_vertex(corners: np.ndarray, usable: np.ndarray, n_vertices: int) -> np.ndarray:
    """Choose for each vertex, by rank, the adjacent face that lies nearest to it in the nested order."""
    ranks = corners[usable].astype(np.int64)
    # The distance in rank goes in the high bits and the face in the low, so one minimum finds both.
    choices = np.abs(ranks - ranks[:, 1:2]) << 32 | usable[:, None]
    best = np.full(n_vertices, 1 << 62)
    np.minimum.at(best, ranks.ravel(), choices.ravel())
    return best & 0xFFFFFFFF


def _inverse(order: np.ndarray) -> np.ndarray:
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return rank
