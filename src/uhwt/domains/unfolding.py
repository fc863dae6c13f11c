"""Further coordinates that pull a surface's folds apart: distances along it from a few far corners."""

import numpy as np
from scipy.sparse.csgraph import dijkstra

from uhwt.domains.networks import as_matrix
from uhwt.kernels.bisection import Graph

N_LANDMARKS = 4
_WEIGHT = 0.25  # so that lengths stay about what they were; the smooth learner's evidence sets the rest


def landmark_distances(graph: Graph, piece: np.ndarray) -> np.ndarray:
    """Return each vertex's weighted distances from landmarks of its piece, each farthest from those before."""
    matrix, columns = as_matrix(graph).astype(np.float64), []
    nearest = dijkstra(matrix, indices=np.unique(piece, return_index=True)[1], min_only=True)[: len(piece)]
    last_of_piece = np.cumsum(np.bincount(piece)) - 1
    for _ in range(N_LANDMARKS):
        landmarks = np.lexsort((nearest, piece))[last_of_piece]
        columns.append(dijkstra(matrix, indices=landmarks, min_only=True)[: len(piece)])
        nearest = np.min(columns, axis=0)
    return _WEIGHT * np.column_stack(columns)


def barycentric(corners: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return each corner's share in a position on its triangle."""
    arms = corners - position[:, None]
    areas = np.linalg.norm(np.cross(np.roll(arms, 1, axis=1), np.roll(arms, 2, axis=1)), axis=2)
    return areas / areas.sum(axis=1, keepdims=True)
