"""The nearest sources along a surface, by Dijkstra's algorithm on a network of nodes on its edges.

Nodes along the edges (Steiner points) let a path cross a face, so it approximates the geodesic. There are two ways to
find a query's k nearest sources: a search outwards from the query, or one search from all sources that keeps k labels
at each node. Lengths are whole numbers and ties go to the lower row, so the two agree to the bit.
"""

import math
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import inline, kernel
from uhwt.kernels.domains.bisection import FAR, Graph
from uhwt.kernels.vectors import dot, minus, read_row


class RaggedArray(NamedTuple):
    """Row i holds the items from ``starts[i]`` to ``starts[i + 1]``."""

    starts: np.ndarray  # int64
    items: np.ndarray  # int32


class Network(NamedTuple):
    """Nodes round each face, all linked with each other."""

    position: np.ndarray
    graph: Graph
    nodes_of: RaggedArray  # the nodes round each face, in rising order
    faces_at: RaggedArray  # the faces that each node lies on
    spacing: int  # no segment of an edge between two nodes is longer


class Locations(NamedTuple):
    """Points on the surface, in the network's unit of length."""

    position: np.ndarray
    face: np.ndarray  # int32


class Nearest(NamedTuple):
    """Rows of sources, nearest first, padded with FAR."""

    distance: np.ndarray  # int64
    source: np.ndarray  # int32


def none_found(n_rows: int, count: int) -> Nearest:
    """Return rows with room for `count` sources, and none in them."""
    return Nearest(np.full((n_rows, count), FAR), np.zeros((n_rows, count), np.int32))


@inline
def _chord(these: np.ndarray, this: int, those: np.ndarray, that: int) -> int:
    """Return the straight distance between a row of `these` and a row of `those`, rounded down."""
    offset = minus(read_row(these, this), read_row(those, that))
    return int(math.sqrt(dot(offset, offset)))


@inline
def _insert(distances: np.ndarray, sources: np.ndarray, row: int, distance: int, source: int) -> bool:
    """Insert a source in a row of the nearest, unless it is too far or is there already by a way as short."""
    slot = distances.shape[1] - 1
    is_better = (distance, source) < (distances[row, slot], sources[row, slot])
    if is_better:
        for rank in range(slot + 1):
            if sources[row, rank] == source or distances[row, rank] == FAR:
                slot, is_better = rank, distance < distances[row, rank]
                break
    if is_better:
        while slot > 0 and (distance, source) < (distances[row, slot - 1], sources[row, slot - 1]):
            distances[row, slot], sources[row, slot] = distances[row, slot - 1], sources[row, slot - 1]
            slot -= 1
        distances[row, slot], sources[row, slot] = distance, source
    return is_better


@kernel
def insert_adjacent(
    network: Network, sources: Locations, queries: Locations, candidates: np.ndarray, found: Nearest
) -> None:
    """Insert the candidates on a query's own face, or on one that touches it. Paths through nodes would be detours."""
    position, (starts, nodes), (distances, rows) = network.position, network.nodes_of, found
    (here, own_faces), (there, their_faces) = queries, sources
    for row, face in enumerate(own_faces):
        for rank in range(candidates.shape[1]):
            source = candidates[row, rank]
            other = their_faces[source]
            detour = 0 if other == face else FAR
            mine, theirs = starts[face], starts[other]
            # Walk both sorted lists, to find the nodes that the faces share.
            while detour > 0 and mine < starts[face + 1] and theirs < starts[other + 1]:
                a, b = nodes[mine], nodes[theirs]
                if a == b:
                    detour = min(detour, _chord(here, row, position, a) + _chord(there, source, position, a))
                mine, theirs = mine + (a <= b), theirs + (b <= a)
            if detour < FAR:
                # Across a sharp crease the chord is too short. The path through a shared node is too long, but by
                # little, so that path less one node spacing is a floor.
                distance = max(_chord(here, row, there, source), detour - network.spacing)
                _insert(distances, rows, row, distance, source)


@kernel
def search_from_queries(
    network: Network,
    sources: Locations,
    on_face: RaggedArray,
    queries: Locations,
    found: Nearest,
    most_steps: int,
) -> int:
    """Search from each query until its row is settled. Return the steps taken; past `most_steps`, give up."""
    position, (starts, neighbours, lengths), (node_starts, nodes), (face_starts, faces), _ = network
    (distances, rows), (here, own_faces), there = found, queries, sources.position
    source_starts, sources_on_face = on_face
    # A node's `best` holds only for the query in `seen_by`, which spares clearing it.
    best, seen_by = np.empty(len(position), np.int64), np.zeros(len(position), np.int32)
    heap: list = [(0, 0)]  # numba takes the type from the first item
    steps = 0
    for row, face in enumerate(own_faces):
        heap.clear()
        for slot in range(node_starts[face], node_starts[face + 1]):
            node = np.int64(nodes[slot])
            best[node], seen_by[node] = _chord(here, row, position, node), row + 1
            heappush(heap, (best[node], node))
        while heap and heap[0][0] <= distances[row, -1]:
            reached, node = heappop(heap)
            if reached > best[node]:
                continue
            steps += 1
            for slot in range(face_starts[node], face_starts[node + 1]):
                for place in range(source_starts[faces[slot]], source_starts[faces[slot] + 1]):
                    source = sources_on_face[place]
                    _insert(distances, rows, row, reached + _chord(there, source, position, node), source)
            for link in range(starts[node], starts[node + 1]):
                other, further = neighbours[link], reached + lengths[link]
                if seen_by[other] != row + 1 or further < best[other]:
                    best[other], seen_by[other] = further, row + 1
                    heappush(heap, (further, np.int64(other)))
        if steps > most_steps:
            break
    return steps


@kernel
def search_from_sources(network: Network, sources: Locations, table: Nearest) -> None:
    """Search from all sources at once, and so find the nearest for every node."""
    position, (starts, neighbours, lengths), (node_starts, nodes), _, _ = network
    (distances, rows), (there, their_faces), count = table, sources, table.source.shape[1]
    for source, face in enumerate(their_faces):
        for slot in range(node_starts[face], node_starts[face + 1]):
            _insert(distances, rows, nodes[slot], _chord(there, source, position, nodes[slot]), source)
    # A node passes its sources on in their order, so only its next one need wait in the heap.
    n_passed = np.zeros(len(position), np.int32)
    heap: list = [(0, 0)]
    heap.clear()
    for node in range(len(position)):
        if distances[node, 0] < FAR:
            heappush(heap, (distances[node, 0], node))
    while heap:
        reached, node = heappop(heap)
        rank = n_passed[node]
        if rank == count or distances[node, rank] != reached:
            continue
        source, n_passed[node] = rows[node, rank], rank + 1
        if rank + 1 < count and distances[node, rank + 1] < FAR:
            heappush(heap, (distances[node, rank + 1], node))
        for link in range(starts[node], starts[node + 1]):
            other, further = neighbours[link], reached + lengths[link]
            is_next = n_passed[other] < count and further < distances[other, n_passed[other]]
            if _insert(distances, rows, other, further, source) and is_next:
                heappush(heap, (further, np.int64(other)))


@kernel
def look_up(network: Network, table: Nearest, queries: Locations, found: Nearest) -> None:
    """Settle each query's row from the table's rows for the nodes round its face."""
    position, (starts, nodes), (here, own_faces) = network.position, network.nodes_of, queries
    (distances, rows), (beyond, sources) = found, table
    for row, face in enumerate(own_faces):
        for slot in range(starts[face], starts[face + 1]):
            node = nodes[slot]
            step = _chord(here, row, position, node)
            for rank in range(beyond.shape[1]):
                if beyond[node, rank] == FAR or step + beyond[node, rank] > distances[row, -1]:
                    break
                _insert(distances, rows, row, step + beyond[node, rank], sources[node, rank])
