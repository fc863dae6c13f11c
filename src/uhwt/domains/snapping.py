"""The nearest place on a mesh."""

import threading
from typing import Any

import numpy as np
import pyvista as pv
from scipy.spatial import KDTree
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkCommonDataModel import vtkGenericCell, vtkStaticCellLocator

_ROUNDING = 1e-13  # of the mesh's size


class Snapper:
    """Finds the nearest of some faces. It may be called from several threads."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray, usable: np.ndarray) -> None:
        self._vertices, self._faces, self._usable = vertices, faces[usable], usable.astype(np.int32)
        self._size = float(np.abs(vertices).max())
        # Most queries are vertices or the centres of faces, and a k-d tree finds those ten times sooner than VTK.
        corners = np.flatnonzero(np.bincount(self._faces.ravel())).astype(np.int32)
        centres = sum(vertices[corner] for corner in self._faces.T) / 3
        self._marks = KDTree(np.vstack([vertices[corners], centres]), balanced_tree=False)
        self._face_of_mark = np.append(len(faces) + corners, self._usable)
        self._lock = threading.Lock()
        self._locator: Any = None

    def snap(self, position: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest places and their faces; for a vertex, its number counted on from the last face.

        After a place that is beyond `reach`, the rest may be wrong.
        """
        snapped, face = position.copy(), np.zeros(len(position), np.int32)
        if len(rows := self._match_marks(np.arange(len(position)), snapped, face)):
            with self._lock:
                self._ask_vtk(position, rows, reach, snapped, face)
            self._match_marks(rows, snapped, face)  # the nearest place may be a vertex
        return snapped, face

    def _match_marks(self, rows: np.ndarray, snapped: np.ndarray, face: np.ndarray) -> np.ndarray:
        """Settle those of the rows that lie on a vertex or a centre, and return the others."""
        distance, mark = self._marks.query(snapped[rows], distance_upper_bound=_ROUNDING * self._size)
        matched, mark = rows[distance < np.inf], mark[distance < np.inf]
        snapped[matched], face[matched] = self._marks.data[mark], self._face_of_mark[mark]
        return rows[distance == np.inf]

    def _ask_vtk(
        self, position: np.ndarray, rows: np.ndarray, reach: float, snapped: np.ndarray, face: np.ndarray
    ) -> None:
        # VTK has absolute tolerances, so it gets a mesh of about unit size. A power of two loses no bits.
        scale = 2.0 ** -np.frexp(self._size)[1]
        if self._locator is None:
            self._locator = vtkStaticCellLocator()
            self._locator.SetDataSet(pv.PolyData.from_regular_faces(scale * self._vertices, self._faces))
            self._locator.BuildLocator()
        cell, nearest = vtkGenericCell(), [0.0, 0.0, 0.0]
        outputs: Any = reference(0), reference(0), reference(0.0)
        number, _, squares = outputs
        for row, point in zip(rows, np.clip(scale * position[rows], -1e15, 1e15).tolist(), strict=True):
            self._locator.FindClosestPoint(point, nearest, cell, *outputs)
            snapped[row], face[row] = [axis / scale for axis in nearest], self._usable[number.get()]
            if squares.get() > (scale * reach) ** 2:
                break
