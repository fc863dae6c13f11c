"""The field that an array makes on a mesh of the globe or of a plane."""

import numpy as np
import pyvista as pv

from uhwt.domains.containing import Locator
from uhwt.domains.meshes import triangulate
from uhwt.fields.kinds import read_kind
from uhwt.io.mesh_labels import labelled_array
from uhwt.io.mesh_systems import MeshSystem
from uhwt.mesh_files.edges import normals_of
from uhwt.meshes.arrays import read_scalars
from uhwt.messages import warn

_UPRIGHT = 1e-6  # of the area seen from above: no more than this may be hidden by other faces


class OwnField:
    """A point array is linear on each triangle, and a cell array constant. `slices` labels its components."""

    def __init__(self, mesh: pv.DataSet, scalars: str | None, preference: str = "point") -> None:
        values = read_scalars(mesh, scalars, preference)
        self.points, self._faces, self._cell = triangulate(mesh)
        self.system, association = MeshSystem.of(mesh, self._faces), str(values.dims[0])
        self._find = Locator(self.points, self._faces, self.system.curved)
        if not self.system.curved and np.ptp(self.points[:, 2]) and self._folds_over():
            raise ValueError(
                "The mesh is no part of a sphere about the origin, and seen from above it folds over, so a place "
                "has no one value. Centre a globe on the origin. On any other surface, use pyvista's sample()."
            )
        self._values, self._is_linear = values.values.reshape(len(values), -1), association == "point"
        if self._is_linear and values.attrs and (kind := read_kind(values, None).name) != "number":
            warn(f"{values.name!r} is a {kind}, but between the points it is blended as plain numbers are.")
        labels = labelled_array(mesh, str(values.name), association, association)
        self.slices = labels.isel({association: 0})

    def _folds_over(self) -> bool:
        """Say whether faces lie under or over others. Their normals cannot tell, since they need not be consistent."""
        areas = np.abs(normals_of(self.points, self._faces)[:, 2])
        found = self._find(self.points[self._faces].mean(axis=1))[0]
        return not areas[found != np.arange(len(areas))].sum() < _UPRIGHT * areas.sum()

    def at(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return a row for each position, and a column for each component. They are NaN off the mesh."""
        return self.at_points(self.system.points(a, b))

    def at_points(self, points: np.ndarray) -> np.ndarray:
        face, shares = self._find(points)
        rows = np.flatnonzero(face >= 0)
        found, face = np.full((len(points), self._values.shape[1]), np.nan), face[rows]
        if self._is_linear:
            found[rows] = np.einsum("nc,ncs->ns", shares[rows], self._values[self._faces[face]])
        else:
            found[rows] = self._values[self._cell[face]]
        return found
