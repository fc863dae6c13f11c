"""The normals, edges and border of triangles, or of quadrilaterals among which a triangle repeats its last corner."""

import numpy as np


def normals_of(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Return the cross product of the diagonals, which is twice the area. Three columns will do too."""
    return np.cross(points[faces[:, 2]] - points[faces[:, 0]], points[faces[:, -1]] - points[faces[:, 1]])


def edges_of(faces: np.ndarray) -> np.ndarray:
    """Return the start and the end of each face's edges."""
    edges = np.column_stack([faces.ravel(), np.roll(faces, -1, axis=1).ravel()])
    return edges[edges[:, 0] != edges[:, 1]]


def border_of(faces: np.ndarray) -> np.ndarray:
    """Return the edges that have one face, in that face's direction."""
    edges = edges_of(faces)
    keys = edges.min(axis=1).astype(np.int64) * (faces.max() + 1) + edges.max(axis=1)
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    return edges[first[counts == 1]]
