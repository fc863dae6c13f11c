"""The icosahedron, with its faces in an order that keeps neighbours together."""

import numpy as np


def icosahedron() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the vertices, the faces and the levels of the boundaries between successive faces.

    A vertex stands at each pole. The faces run from north to south through each of five lunes in turn.
    """
    longitudes = np.radians(36 * np.arange(10))
    rings = np.column_stack([2 * np.cos(longitudes), 2 * np.sin(longitudes), np.tile([1, -1], 5)]) / np.sqrt(
        5
    )
    north, south = 10, 11
    faces = []
    for start in range(0, 10, 2):
        a, b, c, d = (start + np.arange(4)) % 10
        faces += [(north, a, c), (a, b, c), (b, d, c), (b, south, d)]
    levels = np.tile(np.array([0, -1, 0, -2], np.int8), 5)[:-1]
    return np.vstack([rings, [[0, 0, 1], [0, 0, -1]]]), np.array(faces), levels
