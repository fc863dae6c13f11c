"""The graphs that paths on a mesh run through. Positions here are in units so small that lengths can be whole."""

import numpy as np
from scipy import sparse

from uhwt.domains.meshes import edge_keys
from uhwt.kernels.bisection import Graph
from uhwt.kernels.geodesics import Lists, Network

_NODES_ACROSS = 48  # a square of the surface's area
_SPARE_LINKS = 1_000_000


def link(position: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Graph:
    """Link these pairs of nodes both ways, once each."""
    starts, ends = starts[starts != ends], ends[starts != ends]
    one_way = sparse.csr_array((np.ones(len(starts), bool), (starts, ends)), shape=(len(position),) * 2)
    return _measured(position, one_way + one_way.T)


def edge_graph(position: np.ndarray, faces: np.ndarray) -> Graph:
    """Link the vertices along the edges."""
    return link(position, faces.ravel(), np.roll(faces, -1, axis=1).ravel())


def as_matrix(graph: Graph) -> sparse.csr_array:
    """Return a graph as scipy's routines take it."""
    return sparse.csr_array(
        (graph.lengths, graph.neighbours, graph.starts), shape=(len(graph.starts) - 1,) * 2
    )


def lay_network(position: np.ndarray, faces: np.ndarray, area: float) -> Network:
    """Put nodes on the vertices and along long edges, so that paths can cross large faces and slivers."""
    keys, edge_of = np.unique(edge_keys(faces, len(position)), return_inverse=True)
    first, second = np.divmod(keys, len(position))
    lengths = _lengths(position, first, second)
    spacing = _affordable_spacing(lengths[edge_of], np.sqrt(area) / _NODES_ACROSS)
    counts = (lengths // spacing).astype(np.int64)
    edge = np.repeat(np.arange(len(keys)), counts)
    shares = (np.arange(len(edge)) + 1 - (np.cumsum(counts) - counts)[edge]) / (counts[edge] + 1)
    added = position[first[edge]] + shares[:, None] * (position[second[edge]] - position[first[edge]])
    on_edges = _incidence(edge_of, len(keys)) @ _incidence(edge[:, None], len(keys)).T
    around = sparse.hstack([_incidence(faces, len(position)), on_edges], format="csr")
    # After the faces come the vertices, as places that have one node.
    around = sparse.vstack(
        [around, _incidence(np.arange(len(position))[:, None], around.shape[1])], format="csr"
    )
    position = np.vstack([position, added])
    graph = _measured(position, around.T @ around)
    return Network(position, graph, _lists(around), _lists(around.T), int(spacing))


def list_by(owner: np.ndarray, n_owners: int) -> Lists:
    """List the rows that each owner has."""
    return _lists(_incidence(owner[:, None], n_owners).T)


def _affordable_spacing(lengths: np.ndarray, spacing: float) -> float:
    """Widen the spacing until the links, which grow as the square of a face's nodes, are few enough."""
    spacing = max(spacing, 1.0)
    while ((3 + (lengths // spacing).sum(axis=1)) ** 2).sum() > 12 * len(lengths) + _SPARE_LINKS:
        spacing *= 1.25
    return spacing


def _incidence(members: np.ndarray, n_columns: int) -> sparse.csr_array:
    starts = np.arange(0, members.size + 1, members.shape[1], dtype=np.int32)
    entries = np.ones(members.size, bool), members.ravel().astype(np.int32), starts
    return sparse.csr_array(entries, shape=(len(members), n_columns))


def _lists(matrix: sparse.sparray) -> Lists:
    matrix = matrix.tocsr()
    matrix.sum_duplicates()
    return Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))


def _measured(position: np.ndarray, links: sparse.sparray) -> Graph:
    starts, neighbours = _lists(links)
    lengths = _lengths(position, np.repeat(np.arange(len(position)), np.diff(starts)), neighbours)
    return Graph(starts, neighbours, lengths.astype(np.int32) + np.int32(1))


def _lengths(position: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    # Axis by axis, so that every machine rounds alike.
    return np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in position.T))
