"""A part of the sphere or of a plane, such as the ocean or a lake, as a domain of two coordinates."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from uhwt.domains.base import Points
from uhwt.domains.containing import ON_EDGE, bounding_boxes
from uhwt.domains.geography import lon_lat
from uhwt.domains.plane import Plane
from uhwt.domains.simplicial import in_canonical_order
from uhwt.domains.sphere import Sphere
from uhwt.domains.surface import Surface
from uhwt.kernels.domains.containing import find_containing

# In barycentric coordinates, a point this near a corner is on it. Fixed by the model format.
_ON_CORNER = 1e-9
# Corners that agree to this many decimals, about a metre on Earth, are one place; or to a hundredth of a smaller side.
_DIGITS, _DIGITS_OF_A_SIDE = 7, 2


class Masked(Surface):
    """A `Surface` that is seen from the origin. The leading columns of ``X`` are two coordinates.

    A point outside it is taken to the middle of the nearest face; `pieces_under` tells which those are.
    """

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        """Take triangles as they are: vertices at one place are not joined."""
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
        used, corners = np.unique(faces, return_inverse=True)
        faces = corners.reshape(-1, 3)
        faces = np.where(np.linalg.det(vertices[used][faces])[:, None] < 0, faces[:, ::-1], faces)
        self._set_up(*in_canonical_order(vertices[used], faces), None)

    def _in_space(self, X: np.ndarray) -> np.ndarray:
        """Return x, y and z, and then the covariates."""
        raise NotImplementedError

    def _in_words(self, point: np.ndarray) -> str:
        raise NotImplementedError

    def count_positions(self, n_columns: int) -> int:
        return Sphere().count_positions(n_columns)

    def count_axes(self, n_columns: int) -> int:
        return 3

    def locate(self, X: np.ndarray) -> Points:
        columns = self._in_space(X)
        face, shares = self._containing(columns[:, :3])
        if (is_outside := shares.min(axis=1) < -ON_EDGE).any():
            centres = self._once("centres", lambda: KDTree(self._vertices[self._faces[self._usable]].mean(1)))
            face[is_outside] = self._usable[centres.query(columns[is_outside, :3])[1]]
            shares[is_outside] = 1 / 3
        is_corner, corners = shares.max(axis=1) > 1 - _ON_CORNER, self._faces[face]
        shares[is_corner] = shares[is_corner].round()
        columns[:, :3] = np.einsum("nc,nci->ni", shares, self._centred[corners])
        face[is_corner] = len(self._faces) + corners[is_corner, shares[is_corner].argmax(axis=1)]
        return Points(columns, 3, face)

    def pieces_under(self, X: np.ndarray) -> np.ndarray:
        """Return the connected piece at each position, or -1 outside the surface."""
        if not len(X):
            return np.empty(0, int)
        face, shares = self._containing(self._in_space(X[:, :2]))
        return np.where(shares.min(axis=1) < -ON_EDGE, -1, self._piece[self._faces[face, 0]])

    def describe_others(self, pieces: np.ndarray) -> tuple[float, str]:
        """Return the share of the area that the other pieces have, and a position on their largest."""
        piece = self._piece[self._faces[:, 0]]
        areas = np.bincount(piece, self._measures * ~np.isin(piece, pieces))
        faces = self._faces[piece == areas.argmax()]
        middle = self._vertices[faces[len(faces) // 2]].mean(axis=0)
        return float(areas.sum() / self._measures.sum()), self._in_words(middle)

    def warn_of_unobserved_pieces(self, points: Points) -> None:
        """Do not warn, because the field's fit warns once for all its slices."""

    def _containing(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        faces, boxes = self._once("boxes", self._boxes)
        found, shares = find_containing(np.ascontiguousarray(vectors), self._vertices, faces, boxes, np.inf)
        return self._usable[found].astype(np.int32), shares

    def _boxes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the faces that have an area, and their bounding-volume hierarchy."""
        return (faces := self._faces[self._usable]), bounding_boxes(self._vertices[faces])


class MaskedSphere(Masked):
    """Its vertices lie on the unit sphere, and the coordinates are longitude and latitude."""

    def __repr__(self) -> str:
        return f"<the sphere within {self.describe_size()}>"

    def polarity(self, points: Points) -> np.ndarray:
        return (points.position[:, 2] + self._origin[2]) ** 2

    def tangent_axes(self, points: Points, is_faceted: bool = False) -> np.ndarray:
        return Sphere().tangent_axes(Points(points.position + self._origin, 3))

    def flow_anisotropy(self, points: Points) -> np.ndarray:
        return Sphere().flow_anisotropy(Points(points.position + self._origin, 3))

    def _in_space(self, X: np.ndarray) -> np.ndarray:
        return Sphere().locate(X).columns

    def _in_words(self, point: np.ndarray) -> str:
        return "lon {:.4g}, lat {:.4g}".format(*lon_lat(point))


class MaskedPlane(Masked):
    """Its vertices are the located points of a `Plane`, lifted to z = 1."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray, plane: Plane) -> None:
        """Take the vertices as `Plane.as_vectors` gives them."""
        self._plane = plane
        super().__init__(self._in_space(np.column_stack(plane.of_vectors(vertices))), faces)

    def __repr__(self) -> str:
        return f"<the plane within {self.describe_size()}>"

    def describe(self) -> dict[str, Any]:
        return super().describe() | self._plane.describe()

    @classmethod
    def from_description(cls, centre: Any, size: float, **others: Any) -> Surface:  # type: ignore[override]
        surface = super().from_description(**others)
        vars(surface)["_plane"] = Plane(centre, size)
        return surface

    @property
    def origin(self) -> np.ndarray:
        return self._plane.origin + self.unit * self._origin * [1, 1, 0]

    @property
    def unit(self) -> float:
        return self._plane.unit

    def tangent_axes(self, points: Points, is_faceted: bool = False) -> np.ndarray:
        return self._plane.tangent_axes(points)

    def flow_anisotropy(self, points: Points) -> np.ndarray:
        return self._plane.flow_anisotropy(points)

    def _in_space(self, X: np.ndarray) -> np.ndarray:
        columns = self._plane.locate(X).columns
        columns[:, 2] = 1
        return columns

    def _in_words(self, point: np.ndarray) -> str:
        return "x {:.7g}, y {:.7g}".format(*(self._plane.origin + self.unit * point))


def triangles_of_polygons(nodes: np.ndarray, polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take a model's faces, as rows of the numbers of unit vectors. A shorter one repeats its last node."""
    first, place = _places(nodes, nodes[polygons[:, :2]])
    return nodes[first], _fans(place[polygons])


def triangles_of_cells(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Join cells, given as (cells, corners, 3), along their shared edges. A shared corner alone joins nothing."""
    first, place = _places(corners.reshape(-1, 3), corners[:, :2])
    cells = place.reshape(corners.shape[:2])
    # A cyclic column repeats cells.
    cells = cells[np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1]]
    vertex = _joined_along_edges(cells)
    at = np.zeros(vertex.max() + 1, int)
    at[vertex] = cells
    return corners.reshape(-1, 3)[first][at], _fans(vertex)


def _places(vectors: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a row of each distinct place, and each row's place. `sides` has the ends of a side of each cell."""
    side = np.median(np.linalg.norm(sides[:, 0] - sides[:, 1], axis=1)) or 1.0
    keys = vectors.round(max(_DIGITS, _DIGITS_OF_A_SIDE - int(np.log10(side)))) + 0.0
    order = np.lexsort((*vectors.T, *keys.T))
    is_first, place = np.append(True, np.diff(keys[order], axis=0).any(axis=1)), np.empty(len(keys), int)
    place[order] = np.cumsum(is_first) - 1
    return order[is_first], place


def _fans(polygons: np.ndarray) -> np.ndarray:
    """Cut each polygon from its first corner."""
    apex = np.broadcast_to(polygons[:, :1], polygons[:, 2:].shape)
    return np.stack([apex, polygons[:, 1:-1], polygons[:, 2:]], axis=-1).reshape(-1, 3)


def _joined_along_edges(cells: np.ndarray) -> np.ndarray:
    """Number the corners of cells, which are rows of places, so that two share a number only through shared edges."""
    start, place = np.arange(cells.size), cells.ravel()
    end = np.roll(start.reshape(cells.shape), -1, axis=1).ravel()
    low, high = np.where(place[start] < place[end], [start, end], [end, start])
    is_point = place[low] == place[high]
    keys = np.where(is_point, -1 - start, place[low] * cells.size + place[high])
    order = np.argsort(keys, kind="stable")
    pairs = np.flatnonzero(np.diff(keys[order]) == 0)
    first, second = order[pairs], order[pairs + 1]
    links = np.r_[low[first], high[first], low[is_point]], np.r_[low[second], high[second], high[is_point]]
    graph = coo_array((np.ones(len(links[0]), bool), links), shape=(cells.size,) * 2)
    return connected_components(graph, directed=False)[1].reshape(cells.shape)
