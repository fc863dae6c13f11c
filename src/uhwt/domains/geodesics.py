"""Distance within a mesh: to the k nearest of some points, and to a few landmarks.

The distance is that of the shortest path through a network of nodes on the edges, by Dijkstra's algorithm; see
`uhwt.kernels.domains.geodesics`. It approximates the exact geodesic. Between points on the same or on touching faces,
the straight line stands in for it.
"""

import threading
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from uhwt.domains.base import N_LANDMARKS, Points
from uhwt.kernels.domains import geodesics
from uhwt.kernels.domains.bisection import FAR, Graph
from uhwt.kernels.domains.geodesics import Locations, Nearest, Network, RaggedArray, none_found

# These constants set where the network's nodes lie, and so which neighbours a saved model predicts from.
# This budget bounds the memory: so many links for each face, beyond those between its corners, and so many in all.
# Fixed by the model format.
_LINKS_PER_FACE, _SPARE_LINKS = 3, 1_000_000
# The nodes' spacing grows by this factor until the budget is met. Fixed by the model format.
_WIDENING = 1.25


class GeodesicSearch:
    """A `Search` that runs Dijkstra from each query, until a table for the whole surface would have been cheaper."""

    def __init__(self, network: Network, unit: float, among: Points) -> None:
        self._network, self._unit = network, unit
        self._sources = self._locations(among)
        self._on_face = _ragged(_incidence(self._sources.face[:, None], len(network.nodes_of.starts) - 1).T)
        self._tree = KDTree(self._sources.position, balanced_tree=False)
        self._lock, self._n_steps, self._n_queries = threading.Lock(), 0, 0
        self._tables: dict[int, Nearest] = {}

    def __call__(self, queries: Points, count: int) -> tuple[np.ndarray, np.ndarray]:
        locations, found = self._locations(queries), none_found(len(queries), count)
        if n_candidates := min(count, self._tree.n):
            candidates = self._tree.query(locations.position, range(1, n_candidates + 1))[1]
            geodesics.insert_adjacent(self._network, self._sources, locations, candidates, found)
            if not self._search_from_queries(locations, found):
                geodesics.look_up(self._network, self._table(n_candidates), locations, found)
        return np.where(found.distance < FAR, found.distance * self._unit, np.inf), found.source

    def _locations(self, points: Points) -> Locations:
        position = np.divide(points.position[:, :3], self._unit, order="C")
        return Locations(position, np.array(points.face, np.int32))

    def _search_from_queries(self, queries: Locations, found: Nearest) -> bool:
        """Search from each query if that is still the cheaper way, and say whether all were answered.

        Threads may race on the counts of work, which costs only time.
        """
        self._n_queries += len(queries.face)
        count = found.source.shape[1]
        # A table takes `count` steps for each node, and its steps are slower the wider it is.
        step_cost, network = 2 + count // 4, self._network
        allowed = count * step_cost * len(network.position) - self._n_steps
        if allowed <= 0 or self._n_queries > step_cost * self._tree.n:
            return False
        steps = geodesics.search_from_queries(network, self._sources, self._on_face, queries, found, allowed)
        self._n_steps += steps
        return steps <= allowed

    def _table(self, count: int) -> Nearest:
        """Return the nearest sources of every node."""
        with self._lock:
            if count not in self._tables:
                table = none_found(len(self._network.position), count)
                geodesics.search_from_sources(self._network, self._sources, table)
                self._tables[count] = table
            return self._tables[count]


def graph_of_pairs(position: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Graph:
    """Link these pairs of nodes both ways, once each."""
    starts, ends = starts[starts != ends], ends[starts != ends]
    one_way = sparse.csr_array((np.ones(len(starts), bool), (starts, ends)), shape=(len(position),) * 2)
    return _graph(position, one_way + one_way.T)


def edge_graph(position: np.ndarray, faces: np.ndarray) -> Graph:
    """Link the vertices along the edges."""
    return graph_of_pairs(position, *(each.ravel() for each in _edge_ends(faces)))


def as_matrix(graph: Graph) -> sparse.csr_array:
    """Return a graph as scipy's routines take it."""
    n_nodes = len(graph.starts) - 1
    return sparse.csr_array((graph.lengths, graph.neighbours, graph.starts), shape=(n_nodes, n_nodes))


def landmark_distances(graph: Graph, piece: np.ndarray) -> np.ndarray:
    """Return each vertex's distances from landmarks of its piece, each farthest from those before.

    They pull a surface's folds apart. This is a Lipschitz embedding, x → (d(x, l₁), ..., d(x, l₄)), with landmarks by
    farthest-point sampling. It is added to x, y and z and does not replace them, so it only ever lengthens a chord.
    """
    matrix, columns = as_matrix(graph).astype(np.float64), []
    nearest = dijkstra(matrix, indices=np.unique(piece, return_index=True)[1], min_only=True)[: len(piece)]
    last_of_piece = np.cumsum(np.bincount(piece)) - 1
    for _ in range(N_LANDMARKS):
        landmarks = np.lexsort((nearest, piece))[last_of_piece]
        columns.append(dijkstra(matrix, indices=landmarks, min_only=True)[: len(piece)])
        nearest = np.min(columns, axis=0)
    return np.column_stack(columns)


def build_network(position: np.ndarray, faces: np.ndarray, spacing: float) -> Network:
    """Put nodes on the vertices, and about so far apart on long edges, so that paths can cross large faces and slivers.

    Paths along segments are exact, and need no more nodes. They take a `spacing` of 0.
    """
    ends = _edge_ends(faces)
    keys, edge_of = np.unique(
        np.minimum(*ends).astype(np.int64) * len(position) + np.maximum(*ends), return_inverse=True
    )
    first, second = np.divmod(keys, len(position))
    lengths = _lengths(position, first, second)
    spacing = spacing and _affordable_spacing(lengths[edge_of], faces.shape[1], spacing)
    counts = (lengths // (spacing or np.inf)).astype(np.int64)
    edge = np.repeat(np.arange(len(keys)), counts)
    shares = (np.arange(len(edge)) + 1 - (np.cumsum(counts) - counts)[edge]) / (counts[edge] + 1)
    added = position[first[edge]] + shares[:, None] * (position[second[edge]] - position[first[edge]])
    on_edges = _incidence(edge_of, len(keys)) @ _incidence(edge[:, None], len(keys)).T
    around = sparse.hstack([_incidence(faces, len(position)), on_edges], format="csr")
    # After the faces come the vertices, as places that have one node.
    vertices = _incidence(np.arange(len(position))[:, None], around.shape[1])
    around = sparse.vstack([around, vertices], format="csr")
    position = np.vstack([position, added])
    graph = _graph(position, around.T @ around)
    return Network(position, graph, _ragged(around), _ragged(around.T), int(spacing))


def _edge_ends(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the second ends of each face's edges."""
    first, second = np.transpose(list(combinations(range(faces.shape[1]), 2)))
    return faces[:, first], faces[:, second]


def _affordable_spacing(lengths: np.ndarray, n_corners: int, spacing: float) -> float:
    """Widen the spacing until the links, which grow as the square of a face's nodes, are few enough."""
    spacing, budget = max(spacing, 1.0), (n_corners**2 + _LINKS_PER_FACE) * len(lengths) + _SPARE_LINKS
    while ((n_corners + (lengths // spacing).sum(axis=1)) ** 2).sum() > budget:
        spacing *= _WIDENING
    return spacing


def _incidence(members: np.ndarray, n_columns: int) -> sparse.csr_array:
    """Return a matrix that is true in the columns that each row of `members` names."""
    starts = np.arange(0, members.size + 1, members.shape[1], dtype=np.int32)
    entries = np.ones(members.size, bool), members.ravel().astype(np.int32), starts
    return sparse.csr_array(entries, shape=(len(members), n_columns))


def _ragged(matrix: sparse.sparray) -> RaggedArray:
    matrix = matrix.tocsr()
    matrix.sum_duplicates()
    return RaggedArray(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))


def _graph(position: np.ndarray, links: sparse.sparray) -> Graph:
    """Measure the links in whole numbers, rounding up so that none has no length."""
    starts, neighbours = _ragged(links)
    lengths = _lengths(position, np.repeat(np.arange(len(position)), np.diff(starts)), neighbours)
    return Graph(starts, neighbours, lengths.astype(np.int32) + np.int32(1))


def _lengths(position: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    # Axis by axis, so that every machine rounds alike.
    return np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in position.T))
