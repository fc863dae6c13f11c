"""Random nested partitions of a mesh, as orders of its faces. What a pair of seeds gives must never change.

Bisecting a large mesh down to its faces is slow, so frames share a few such orders. Each frame takes a thousand or so
tiles from one of them, and bisects the graph of those tiles anew.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from uhwt.domains.networks import link
from uhwt.kernels.bisection import Graph, Tiling, bisect_graph, lay_tiles

_TILES = 1024
_REMEMBERED = 2048  # orders of tiles, of about 8 kB each


class FaceOrder(NamedTuple):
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
        levels, sizes = bisect_graph(graph, order, np.append(0, np.cumsum(np.bincount(piece))), seed)
        ends = np.flatnonzero(sizes > max(len(order) // _TILES, 1))
        tile_at = np.searchsorted(ends, np.arange(len(order))).astype(np.int32)
        rank = _inverse(order)
        self._levels, pieces = levels[ends], np.append(0, 1 + np.flatnonzero(levels[ends] == 0))
        corners = np.sort(rank[faces], axis=1)
        self._tiling = _tile_faces(corners, levels, ends, tile_at)
        homes = np.append(np.arange(len(faces)), _homes(corners, usable, len(order))[rank])
        self._rank, self._tile_of = _inverse(self._tiling.faces)[homes], tile_at[corners[homes, 1]]
        self._shuffled = lru_cache(_REMEMBERED)(
            partial(_shuffle, _contracted(graph, position, tile_at[rank]), pieces)
        )

    def order(self, seed: int) -> FaceOrder:
        """Order the faces after a new bisection of the tiles. The seed 0 leaves them as they are."""
        plan = self._shuffled(seed) if seed else (np.arange(len(self._levels), dtype=np.int32), self._levels)
        faces, levels, moves = lay_tiles(self._tiling, *plan)
        return FaceOrder(faces, levels, lambda face: self._rank[face] + moves[self._tile_of[face]])


def _shuffle(graph: Graph, bounds: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    order = np.arange(bounds[-1], dtype=np.int32)
    return order, bisect_graph(graph, order, bounds, seed)[0]


def _contracted(graph: Graph, position: np.ndarray, tile: np.ndarray) -> Graph:
    centres = np.column_stack([np.bincount(tile, axis) / np.bincount(tile) for axis in position.T])
    return link(centres, np.repeat(tile, np.diff(graph.starts)), tile[graph.neighbours])


def _tile_faces(corners: np.ndarray, levels: np.ndarray, ends: np.ndarray, tile_at: np.ndarray) -> Tiling:
    """Order faces by the sorted ranks of their corners. Following the middle one, a face goes with two of the three."""
    lowest, middle, highest = corners.T
    faces = np.lexsort((highest, lowest, middle)).astype(np.int32)
    owner, tile = middle[faces], tile_at[middle[faces]]
    depth = np.maximum(levels, np.roll(levels, 1))
    tile_depth = np.maximum(levels[ends], np.roll(levels[ends], 1))
    shares_owner = np.append(owner[1:] == owner[:-1], False)
    between = np.where(shares_owner, depth[owner] + 1, np.minimum.reduceat(levels, owner))
    starts = np.searchsorted(tile, np.arange(len(ends) + 1))
    return Tiling(faces, np.maximum(between - tile_depth[tile], 1).astype(np.int8), starts)


def _homes(corners: np.ndarray, usable: np.ndarray, n_vertices: int) -> np.ndarray:
    """Choose for each vertex, by rank, the face round it that stays with it longest."""
    ranks = corners[usable].astype(np.int64)
    choices = np.abs(ranks - ranks[:, 1:2]) << 32 | usable[:, None]
    best = np.full(n_vertices, 1 << 62)
    np.minimum.at(best, ranks.ravel(), choices.ravel())
    return best & 0xFFFFFFFF


def _inverse(order: np.ndarray) -> np.ndarray:
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return rank
