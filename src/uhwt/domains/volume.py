"""A solid of tetrahedra, in which distance runs through the cells."""

from typing import Any

import numpy as np

from uhwt.domains import geodesics
from uhwt.domains.base import N_LANDMARKS, Points, traceless_matrices
from uhwt.domains.meshes import read_simplices
from uhwt.domains.simplicial import SimplicialDomain, in_canonical_order
from uhwt.messages import warn


class Volume(SimplicialDomain):
    """A mesh of solid cells as a domain. The leading columns of ``X`` are x, y and z, in or near it.

    Distances run inside the solid, so nothing crosses a slit or a cavity. A tree bisects a tetrahedron by the plane
    through a point of one edge and the two other corners.

    Parameters
    ----------
    mesh : pyvista dataset, path, or (vertices, tetrahedra)
        It is copied, and never changed. Other solid cells are cut into tetrahedra, and faces and lines are left out.
        Cells are joined where they share vertices, so doubled vertices make a crack. Pieces that share no vertex are
        infinitely far apart.
    max_distance : float, optional
        Points outside are moved to the nearest place in the solid, and refused if that is farther than this. The
        default is a tenth of the diagonal of the mesh's bounding box.

    Examples
    --------
    >>> import pyvista, uhwt
    >>> mesh = pyvista.ImageData(dimensions=(7, 7, 7)).to_tetrahedra()
    >>> model = uhwt.UHBoostingRegressor(uhwt.Volume(mesh), random_state=0)
    >>> known, hidden = mesh.points[::2], mesh.points[1::2]
    >>> model.fit(known, known[:, 2]).score(hidden, hidden[:, 2]) > 0.99
    True
    """

    n_dimensions, noun, parts = 3, "volume", "tetrahedra"
    nodes_across = 12
    landmark_weight = 1.0  # the way round a slit counts in full, since only that parts its two sides
    n_unfolding_axes = 2 * N_LANDMARKS
    splits = ("adapt", "balance", "adapt_vertex", "frechet")

    def __init__(self, mesh: Any, *, max_distance: float | None = None) -> None:
        vertices, tetrahedra = read_simplices(mesh, 3)
        self._set_up(*in_canonical_order(vertices, tetrahedra), max_distance)
        # The order of a cell's corners does not matter. But if all have one orientation, none lies over its neighbour.
        signs = _orientations(vertices, tetrahedra)
        if signs.min() < 0 < signs.max() and len(folds := _folds(self._centred, self._faces[self._usable])):
            warn(
                f"The mesh has inverted cells: at {len(folds):,} faces, such as the one at "
                f"{self._vertices[folds[0]].mean(axis=0)}, two tetrahedra lie on the same side and overlap. A point "
                "there belongs to one of them, and a mean over the volume counts it for each. Untangle the mesh."
            )

    def anisotropy_basis(self, points: Points) -> np.ndarray:
        """In a solid, x, y and z hold everywhere."""
        return np.concatenate(
            [super().anisotropy_basis(points), traceless_matrices(np.eye(points.n_axes)[:3])]
        )

    def _landmark_distances(self) -> np.ndarray:
        """Add a second set that counts edges, each as long as the median one.

        A solver's mesh is graded so that the field changes about as much along each edge, as across a boundary layer.
        Where that is not so, the likelihood gives this set no weight.
        """
        edges = self._graph._replace(lengths=np.ones_like(self._graph.lengths))
        step = self.landmark_weight * self._unit * np.median(self._graph.lengths)
        return np.hstack(
            [super()._landmark_distances(), step * geodesics.landmark_distances(edges, self._piece)]
        )


def _orientations(vertices: np.ndarray, tetrahedra: np.ndarray) -> np.ndarray:
    a, b, c = (vertices[corner] - vertices[tetrahedra[:, 0]] for corner in tetrahedra.T[1:])
    return np.sign(np.einsum("ni,ni->n", np.cross(a, b), c)).astype(np.int8)


def _folds(vertices: np.ndarray, tetrahedra: np.ndarray) -> np.ndarray:
    """Return the triangles that have two different tetrahedra on one side. Each of those lists its corners in order."""
    tetrahedra = tetrahedra[np.append(True, np.diff(tetrahedra, axis=0).any(axis=1))]
    signs = _orientations(vertices, tetrahedra)
    # Leaving out successive corners gives faces of alternate orientations.
    sides = np.vstack(
        [np.column_stack([np.delete(tetrahedra, k, axis=1), signs * (-1) ** k]) for k in range(4)]
    )
    keys = (
        sides[:, 0].astype(np.int64) << 32 | sides[:, 1],
        sides[:, 2].astype(np.int64) << 1 | (sides[:, 3] > 0),
    )
    sides = sides[np.lexsort(keys)]
    return sides[1:, :3][~np.diff(sides, axis=0).any(axis=1)]
