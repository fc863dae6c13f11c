"""The nearest place on a mesh."""

import threading
from typing import Any

import numpy as np
import pyvista as pv
from pyvista import _vtk  # pyvista may run on another build of VTK than vtkmodules
from scipy.spatial import KDTree

# A point within this share of the mesh's size of a vertex or a face's centre counts as on it.
# Fixed by the model format.
_ROUNDING = 1e-13


class Snapper:
    """Finds the nearest of some faces. It may be called from several threads."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray, usable: np.ndarray) -> None:
        self._vertices, self._faces, self._usable = vertices, faces[usable], usable.astype(np.int32)
        self._size = float(np.abs(vertices).max())
        # Most queries are vertices or the centres of faces, and a k-d tree finds those ten times sooner than VTK.
        corners = np.flatnonzero(np.bincount(self._faces.ravel())).astype(np.int32)
        centres = sum(vertices[corner] for corner in self._faces.T) / 3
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
            with self._lock:
                self._project(position, rows, limit, snapped, face)
            self._match_exactly(rows, snapped, face)  # the nearest place may be a vertex
        return snapped, face

    def _match_exactly(self, rows: np.ndarray, snapped: np.ndarray, face: np.ndarray) -> np.ndarray:
        """Settle those of the rows that lie on a vertex or a centre, and return the others."""
        distance, found = self._tree.query(snapped[rows], distance_upper_bound=_ROUNDING * self._size)
        matched, found = rows[distance < np.inf], found[distance < np.inf]
        snapped[matched], face[matched] = self._tree.data[found], self._face_of[found]
        return rows[distance == np.inf]

    def _project(
        self, position: np.ndarray, rows: np.ndarray, limit: float, snapped: np.ndarray, face: np.ndarray
    ) -> None:
        """Write the nearest place to each of the rows, and its face, until one is beyond `limit`."""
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
