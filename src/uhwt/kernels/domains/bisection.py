"""Nested geodesic Voronoi bisections of a graph, and the orders of faces that they make.

A cell gets two centres that are far apart, and each of its nodes goes to the nearer, by Dijkstra's algorithm within
the cell. Then each half is bisected. The centres are the farthest of some random nodes, not of all as in
farthest-point sampling, so that each seed gives other cells.

A model keeps only the seeds of its frames. So all here is in whole numbers, and what it returns must never change.
"""

from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import helper, kernel

_DEEPEST = 120  # levels are int8. Fixed by the model format
FAR = 2**62  # stands for infinity, and leaves room in an int64 to add a length
# A cell's new centre is the farthest of so many random nodes: near its rim, but not always the same.
# Fixed by the model format.
_CANDIDATES = 32


class Graph(NamedTuple):
    """Node n has the links from ``starts[n]`` to ``starts[n + 1]``."""

    starts: np.ndarray  # int64
    neighbours: np.ndarray  # int32
    lengths: np.ndarray  # int32, each at least 1


class TiledFaces(NamedTuple):
    """Faces in a nested order, in runs that a frame moves as wholes."""

    faces: np.ndarray  # int32
    levels: np.ndarray  # int8: of the boundary after each face, counted from its tile
    starts: np.ndarray  # int64: of the tiles, some of which may be empty


@kernel
def bisect_graph(
    graph: Graph, order: np.ndarray, bounds: np.ndarray, seed: int, turned: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rearrange `order` within each of the connected pieces that `bounds` marks, so that cells are runs.

    Return the level of the boundary after each node, and the size of the cell that it divides. Between pieces these are
    0 and FAR. If `turned` has whole coordinates for the nodes, a cell's centres are its two ends along one of those
    axes, and not random.
    """
    levels, sizes = np.zeros(len(order), np.int8), np.empty(len(order), np.int64)
    cell, distance = np.empty(len(order), np.int32), np.ones(len(order), np.int64)
    scratch, heap, state = np.empty(len(order), np.int32), [(0, 0)], seed
    sizes.fill(FAR)
    stack = [(bounds[piece], bounds[piece + 1], 1) for piece in range(len(bounds) - 1)]
    cell.fill(-1)
    mark = 0
    while stack:
        start, stop, level = stack.pop()
        if stop - start < 2:
            continue
        # Distances from the parent's centre are still there, so the first centre lies towards the rim.
        first, state = _far_node(order[start:stop], distance, state)
        lowest, highest = _ends(order[start:stop], turned)
        first = first if lowest == highest else lowest
        for place in range(start, stop):
            cell[order[place]], distance[order[place]] = mark, FAR
        _dijkstra(graph, first, cell, mark, mark, distance, heap)
        second, state = _far_node(order[start:stop], distance, state)
        second = second if lowest == highest else highest
        _dijkstra(graph, second, cell, mark, mark + 1, distance, heap)
        middle = start + _stable_partition(order[start:stop], cell, mark, scratch)
        levels[middle - 1], sizes[middle - 1] = min(level, _DEEPEST), stop - start
        stack.append((middle, stop, level + 1))
        stack.append((start, middle, level + 1))
        mark += 2
    return levels, sizes


@helper
def _ends(nodes: np.ndarray, turned: np.ndarray) -> tuple[int, int]:
    """Return the two nodes that are farthest apart along any one axis; or one node twice, if there are no such."""
    ends, widest = (0, 0), 0
    for axis in range(turned.shape[1]):
        lowest = highest = np.int64(nodes[0])
        for node in nodes:
            lowest = node if turned[node, axis] < turned[lowest, axis] else lowest
            highest = node if turned[node, axis] > turned[highest, axis] else highest
        if turned[highest, axis] - turned[lowest, axis] > widest:
            ends, widest = (int(lowest), int(highest)), turned[highest, axis] - turned[lowest, axis]
    return ends


@helper
def _far_node(nodes: np.ndarray, distance: np.ndarray, state: int) -> tuple[int, int]:
    """Return the farthest of some random nodes, but never the one at distance 0, and the generator's new state."""
    best = nodes[0] if distance[nodes[0]] > 0 else nodes[1]
    longest = 0
    for _ in range(min(_CANDIDATES, 2 * len(nodes))):
        # A linear congruential generator with scrambled output, which no library's update can change.
        # Fixed by the model format.
        state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
        node = nodes[(((state ^ (state >> 15)) * 0x2C1B3C6D & 0xFFFFFFFF) * len(nodes)) >> 32]
        if distance[node] > longest:
            best, longest = node, distance[node]
    return np.int64(best), state  # type: ignore[return-value]


@helper
def _dijkstra(
    graph: Graph, centre: int, cell: np.ndarray, old: int, new: int, distance: np.ndarray, heap: list
) -> None:
    """Give the mark `new` to the nodes marked `old` that are nearer to `centre` than their `distance`."""
    starts, neighbours, lengths = graph
    cell[centre], distance[centre] = new, 0
    heap.clear()
    heap.append((0, centre))
    while heap:
        reached, node = heappop(heap)
        if reached > distance[node]:
            continue
        for link in range(starts[node], starts[node + 1]):
            other, further = neighbours[link], reached + lengths[link]
            if cell[other] >= old and further < distance[other]:
                cell[other], distance[other] = new, further
                heappush(heap, (further, np.int64(other)))


@helper
def _stable_partition(nodes: np.ndarray, cell: np.ndarray, mark: int, scratch: np.ndarray) -> int:
    """Put the nodes that have this mark first, keeping their order, and return their number."""
    n_ahead, n_behind = 0, 0
    for node in nodes:
        if cell[node] == mark:
            nodes[n_ahead], n_ahead = node, n_ahead + 1
        else:
            scratch[n_behind], n_behind = node, n_behind + 1
    for place in range(n_behind):
        nodes[n_ahead + place] = scratch[place]
    return n_ahead


@kernel
def order_tiles(
    tiling: TiledFaces, order: np.ndarray, between: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Order the tiles, with these levels after them. Return the faces, their levels, and each tile's shift."""
    faces, levels = np.empty_like(tiling.faces), np.empty_like(tiling.levels)
    shifts, count = np.empty(len(order), np.int32), 0
    for place, tile in enumerate(order):
        depth = max(between[place], between[place - 1])
        start, size = tiling.starts[tile], tiling.starts[tile + 1] - tiling.starts[tile]
        shifts[tile] = count - start
        for offset in range(size):
            faces[count + offset] = tiling.faces[start + offset]
            levels[count + offset] = min(depth + tiling.levels[start + offset], _DEEPEST)
        count += size
        if count > 0:
            levels[count - 1] = between[place] if size else min(between[place], levels[count - 1])
    return faces, levels[:-1], shifts
