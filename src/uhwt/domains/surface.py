"""A triangulated surface, on which distance runs along the faces."""

from typing import Any

import numpy as np

from uhwt.domains.base import Points
from uhwt.domains.meshes import read_simplices
from uhwt.domains.simplex import barycentric
from uhwt.domains.simplicial import SimplicialDomain, in_canonical_order
from uhwt.domains.sphere import Sphere
from uhwt.mesh_files.edges import border_of, normals_of


class Surface(SimplicialDomain):
    """A triangulated surface as a domain. The leading columns of ``X`` are x, y and z, on or near it.

    Parameters
    ----------
    mesh : pyvista dataset, trimesh mesh or scene, path, or (vertices, faces)
        It is copied, and never changed. Polygons are cut into triangles, and vertices split at seams are joined.
        Pieces that share no vertex are infinitely far apart.
    max_distance : float, optional
        Points are moved to the nearest place on the surface, and refused if that is farther than this. The default is
        a tenth of the diagonal of the mesh's bounding box.

    Examples
    --------
    >>> import pyvista, uhwt
    >>> mesh = pyvista.Icosphere(nsub=2)
    >>> model = uhwt.UHBoostingRegressor(uhwt.Surface(mesh), random_state=0)
    >>> known, hidden = mesh.points[::2], mesh.points[1::2]
    >>> model.fit(known, known[:, 2]).score(hidden, hidden[:, 2]) > 0.99
    True
    """

    n_dimensions, noun, parts = 2, "surface", "faces"
    nodes_across, has_tangents = 48, True
    landmark_weight = 0.25  # so that unfolding changes short distances little

    def __init__(self, mesh: Any, *, max_distance: float | None = None) -> None:
        self._set_up(*in_canonical_order(*read_simplices(mesh, 2)), max_distance)

    def triangles(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the vertices and the faces, joined at their seams."""
        return self._vertices.copy(), self._faces.copy()

    def tangent_axes(self, points: Points, is_faceted: bool = False) -> np.ndarray:
        corners = self._faces[self.face_under(points)]
        normals = normals_of(self._centred, corners)
        if not is_faceted:
            shares = barycentric(self._centred[corners], points.position)
            normals = np.einsum("nc,nci->ni", shares, self._once("normals", self._vertex_normals)[corners])
        return Sphere().tangent_axes(Points(normals, 3))

    def _vertex_normals(self) -> np.ndarray:
        """Average the unit normals of the faces at each vertex, as VTK does."""
        normals, sums = (
            normals_of(self._centred, faces := self._faces[self._usable]),
            np.zeros_like(self._centred),
        )
        np.add.at(sums, faces, (normals / np.linalg.norm(normals, axis=1, keepdims=True))[:, None])
        return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), np.finfo(float).tiny)

    def _border(self) -> np.ndarray:
        return np.isin(np.arange(len(self._vertices)), border_of(self._faces))

    def _directions(self, centres: Points) -> np.ndarray:
        """Give those that a sphere has under the same normal, so that neighbouring patches agree on them."""
        shapes = self._shapes[self.face_under(centres)]
        return Sphere().local_axes(
            Points(np.cross(shapes[:, 3:6] - shapes[:, :3], shapes[:, 6:] - shapes[:, :3]), 3)
        )
