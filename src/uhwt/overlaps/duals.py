"""The cells of a mesh's faces and of its nodes, from points in space: on the sphere, or on a plane."""

import numpy as np

from uhwt.overlaps.cells import CellSet
from uhwt.overlaps.shapes import PolygonSet


def as_polygons(corners: np.ndarray, curved: bool) -> PolygonSet:
    """Take corners of shape (polygons, corners, 3): directions from the sphere's centre, or x, y and any height."""
    x, y, z = np.moveaxis(corners, -1, 0)
    if curved:
        x, y = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    return PolygonSet.of_corners(x, y, curved)


def median_dual(points: np.ndarray, faces: np.ndarray, curved: bool) -> CellSet:
    """Return a cell for each node. Each face gives it the kite between it, the middles of two sides, and the centre.

    A face with fewer corners repeats its last.
    """
    following = np.roll(faces, -1, axis=1)
    face, corner = np.nonzero(faces != following)
    counts = np.bincount(face, minlength=len(faces))
    node, after, first = faces[face, corner], following[face, corner], np.cumsum(counts) - counts
    before = node[first[face] + (np.arange(len(face)) - first[face] - 1) % counts[face]]
    centres = (
        np.column_stack([np.bincount(face, axis[node], len(faces)) for axis in points.T])[face]
        / counts[face, None]
    )
    own = points[node]
    kites = np.stack([own, (own + points[after]) / 2, centres, (own + points[before]) / 2], axis=1)
    return CellSet(as_polygons(kites, curved), len(points), node)
