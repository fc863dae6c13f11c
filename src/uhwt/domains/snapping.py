"""The nearest place on a mesh."""

import threading
from functools import reduce
from typing import Any

import numpy as np
import pyvista as pv
from pyvista import _vtk  # pyvista may run on another build of VTK than vtkmodules
from scipy.spatial import KDTree

from uhwt.kernels.domains.containing import FACES_PER_LEAF
from uhwt.kernels.domains.nearest import find_nearest
from uhwt.kernels.domains.ordering import write_curve_keys

# A point within this share of the mesh's size of a vertex or a face's centre counts as on it.
# Fixed by the model format.
_ROUNDING = 1e-13


class Snapper:
    """Finds the nearest of some faces. It may be called from several threads."""

    def __init__(
        self, vertices: np.ndarray, faces: np.ndarray, shapes: np.ndarray, usable: np.ndarray
    ) -> None:
        self._shapes = shapes
        self._vertices, self._faces, self._usable = vertices, faces[usable], usable.astype(np.int32)
        self._size = float(np.abs(vertices).max())
        # Most queries are vertices or the centres of faces, and a k-d tree finds those ten times sooner than a search.
        corners = np.flatnonzero(np.bincount(self._faces.ravel())).astype(np.int32)
        centres = sum(vertices[corner] for corner in self._faces.T) / faces.shape[1]
        self._tree = KDTree(np.vstack([vertices[corners], centres]), balanced_tree=False)
        self._face_of = np.append(len(faces) + corners, self._usable)
        self._lock = threading.Lock()
        self._locator: Any = None

    def snap(self, position: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest places and their faces; for a vertex, its number counted on from the last face.

        The search stops at the first point that is farther than `limit`, so the later results may be wrong.
        """
        snapped, face = position.copy(), np.zeros(len(position), np.int32)
        if len(rows := self._match_exactly(np.arange(len(position)), snapped, face)):
            if self._faces.shape[1] == 3:
                with self._lock:
                    self._project(position, rows, limit, snapped, face)
            else:
                snapped[rows], face[rows] = self._search(position[rows])
            self._match_exactly(rows, snapped, face)  # the nearest place may be a vertex
        return snapped, face

    def _match_exactly(self, rows: np.ndarray, snapped: np.ndarray, face: np.ndarray) -> np.ndarray:
        """Settle those of the rows that lie on a vertex or a centre, and return the others."""
        distance, found = self._tree.query(snapped[rows], distance_upper_bound=_ROUNDING * self._size)
        matched, found = rows[distance < np.inf], found[distance < np.inf]
        snapped[matched], face[matched] = self._tree.data[found], self._face_of[found]
        return rows[distance == np.inf]

    def _search(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the nearest places on segments or tetrahedra. VTK takes a point near a cell to be inside it."""
        with self._lock:
            if self._locator is None:
                corners = [self._vertices[corner] for corner in self._faces.T]
                self._locator = box_hierarchy(
                    reduce(np.minimum, corners), reduce(np.maximum, corners), np.float64
                )
        # The clip keeps squared distances finite.
        position = position.clip(-1e15 * self._size, 1e15 * self._size)
        # Along a space-filling curve, each search finds most of its boxes in the cache.
        keys, face = np.empty(len(position), np.int64), np.empty(len(position), np.int32)
        write_curve_keys(
            position, position.min(axis=0), np.full(3, np.ptp(position, axis=0).max() or 1.0), keys
        )
        ordered = position[order := np.argsort(keys)]
        face[order] = find_nearest(ordered, self._shapes, self._usable, self._locator)
        position[order] = ordered
        return position, face

    def _project(
        self, position: np.ndarray, rows: np.ndarray, limit: float, snapped: np.ndarray, face: np.ndarray
    ) -> None:
        """Write the nearest place to each of the rows, and its triangle, until one is beyond `limit`.

        Saved models rely on the triangle that VTK chooses for a point on an edge.
        """
        # VTK has absolute tolerances, so it gets a mesh of about unit size. A power of two loses no bits.
        scale = 2.0 ** -np.frexp(self._size)[1]
        if self._locator is None:
            self._locator = _vtk.vtkStaticCellLocator()
            self._locator.SetDataSet(pv.PolyData.from_regular_faces(scale * self._vertices, self._faces))
            self._locator.BuildLocator()
        cell, nearest = _vtk.vtkGenericCell(), [0.0, 0.0, 0.0]
        outputs: Any = _vtk.reference(0), _vtk.reference(0), _vtk.reference(0.0)
        number, _, squares = outputs
        # The clip keeps squared distances finite.
        for row, point in zip(rows, np.clip(scale * position[rows], -1e15, 1e15).tolist(), strict=True):
            self._locator.FindClosestPoint(point, nearest, cell, *outputs)
            snapped[row], face[row] = [axis / scale for axis in nearest], self._usable[number.get()]
            if squares.get() > (scale * limit) ** 2:
                break


def box_hierarchy(lower: np.ndarray, upper: np.ndarray, dtype: type) -> np.ndarray:
    """Return the lower and upper corners of a complete binary tree of boxes round these, whose root is row 1.

    A mesh's faces are sorted along a space-filling curve, so each run of them is compact.
    """
    n_leaves = 1 << ((len(lower) - 1) // FACES_PER_LEAF).bit_length()
    level: np.ndarray = np.full((n_leaves * FACES_PER_LEAF, 2, 3), np.inf, dtype)
    level[: len(lower), 0], level[: len(lower), 1] = lower, -upper
    levels = [level.reshape(-1, FACES_PER_LEAF, 2, 3).min(axis=1)]
    while len(levels[-1]) > 1:
        levels.append(levels[-1].reshape(-1, 2, 2, 3).min(axis=1))
    return np.concatenate([levels[-1], *levels[::-1]]) * np.array([[1], [-1]], dtype)
