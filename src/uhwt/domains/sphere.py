"""The sphere, divided into geodesic triangles."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from uhwt.domains.base import Domain, Frame, Points, disc_shares, is_within_hull, traceless_matrices
from uhwt.domains.rotations import principal_axes, spherical_principal_axes
from uhwt.kernels.domains.sphere import find_faces, write_unit_vectors
from uhwt.kernels.trees.choosing import SPHERICAL, Cells

_POSITIONS = {"lonlat": ("longitude", "latitude"), "xyz": ("x", "y", "z")}
_MAX_BASE_FACES = 5120  # a point is compared with every face
_MAX_LONGITUDE = 720  # a track may wind on past 360, but larger numbers are metres or fill values
# A region within 45° of its middle is flat enough for one anisotropy to hold all over it.
_REGIONAL_COSINE = 0.7


class Sphere(Domain):
    """The sphere as a domain.

    Parameters
    ----------
    coords : {"lonlat", "xyz"}
        The leading columns of ``X``: longitude and latitude in degrees, or vectors of any length but zero.
        Further columns are covariates.
    base : mesh, optional
        The triangles that trees start from, in place of the icosahedron's: anything that `Surface` takes.
        Seen from the origin, they must cover the sphere once.

    Examples
    --------
    >>> import uhwt
    >>> tree = uhwt.UHTreeRegressor(uhwt.Sphere(coords="xyz")).fit([[0, 0, 1], [0, 0, -1]], [1.0, -1.0])
    >>> tree.predict([[0, 0, 6371]])
    array([1.])
    """

    rotations = ("random", None, "pca", "spca")
    has_tangents = True

    def __init__(self, coords: str = "lonlat", base: Any = None) -> None:
        if coords not in _POSITIONS:
            raise ValueError(f"coords must be 'lonlat' or 'xyz', not {coords!r}.")
        self._coords = coords
        self._base = None if base is None else _read_base(base)
        vertices, faces = self.triangles()
        self._levels = icosahedron()[2] if self._base is None else np.zeros(len(faces) - 1, np.int8)
        self._corners = vertices[faces]
        self._inward = inward_normals(self._corners)

    @property
    def coords(self) -> str:
        """``"lonlat"`` or ``"xyz"``."""
        return self._coords

    @property
    def has_own_base(self) -> bool:
        return self._base is not None

    def triangles(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the base's vertices on the unit sphere, and its faces, which face outward."""
        vertices, faces = icosahedron()[:2] if self._base is None else self._base
        vertices = _normalised(vertices, "base")
        return vertices, _anticlockwise(vertices, faces)

    def __repr__(self) -> str:
        coords = [f"coords={self._coords!r}"] * (self._coords != "lonlat")
        base = [f"base=<{len(self._corners)} faces>"] * (self._base is not None)
        return f"Sphere({', '.join(coords + base)})"

    def describe(self) -> dict[str, Any]:
        return {"coords": self._coords} | dict(zip(("vertices", "faces"), self._base or (), strict=False))

    @classmethod
    def from_description(cls, coords: str, **base: np.ndarray) -> "Sphere":
        return cls(coords, (base["vertices"], base["faces"]) if base else None)

    def count_positions(self, n_columns: int) -> int:
        names = _POSITIONS[self._coords]
        if n_columns < len(names):
            raise ValueError(
                f"X has {n_columns} feature(s), but on {self!r} its first columns are {', '.join(names)}. "
                "For ordinary axes, pass domain=uhwt.Box()."
            )
        return len(names)

    def count_axes(self, n_columns: int) -> int:
        return 3

    def locate(self, X: np.ndarray) -> Points:
        n_positions = self.count_positions(X.shape[1])
        columns = np.empty((len(X), 3 + X.shape[1] - n_positions))
        columns[:, 3:] = X[:, n_positions:]
        if self._coords == "xyz":
            columns[:, :3] = _normalised(X[:, :3], "X")
        else:
            lon, lat = X[:, 0].copy(), X[:, 1].copy()
            _check_degrees(lon, lat)
            write_unit_vectors(lon, lat, columns)
        return Points(columns, 3)

    def draw_keys(
        self, rotation: str | None, count: int, points: Points, weight: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        if rotation == "random":
            return Rotation.random(count, rng).as_matrix().reshape(count, 9)
        find_axes = {"pca": principal_axes, "spca": spherical_principal_axes}.get(rotation or "")
        return np.tile((find_axes(points.position, weight) if find_axes else np.eye(3)).ravel(), (count, 1))

    def frame(self, key: np.ndarray, n_axes: int) -> Frame:
        if key.shape != (9,) or n_axes != 3:
            raise ValueError(f"A frame on the sphere is a 3 × 3 rotation, not {key.size} numbers.")
        # Turning the triangles one way is turning the points the other, and far cheaper.
        rotation = key.reshape(3, 3)
        shapes, inward = (self._corners @ rotation).reshape(-1, 9), self._inward @ rotation
        cells = Cells(SPHERICAL, 3, self._levels, shapes, np.arange(len(shapes), dtype=np.int32))
        return Frame(cells, lambda points: (points.columns, find_faces(points.columns, inward)))

    def cover(self, points: Points, count: int) -> tuple[Points, float]:
        axes = self._middle_axes(points)
        radius, shares, angle = disc_shares(np.linalg.norm(points.position - axes[2], axis=1).max(), count)
        radius = min(radius, 2.0)  # a chord
        fall = shares * radius**2 / 2
        across = np.sqrt(fall * (2 - fall))
        local = np.column_stack([across * np.cos(angle), across * np.sin(angle), 1 - fall])
        spots = Points(np.einsum("ni,ij->nj", local, axes, order="C"), 3)
        return spots, float(radius * np.sqrt(np.pi / count))

    def is_amid(self, points: Points, spots: Points) -> np.ndarray:
        """Test the spots against the points' approximate convex hull, in a gnomonic projection.

        If the points span more than a hemisphere, every spot is amid them.
        """
        axes = self._middle_axes(points)
        ours, theirs = (np.einsum("nj,ij->ni", each.position, axes) for each in (points, spots))
        if ours[:, 2].min() <= 0:
            return super().is_amid(points, spots)
        return (theirs[:, 2] > 0) & is_within_hull(*(each[:, :2] / each[:, 2:] for each in (ours, theirs)))

    def anisotropy_basis(self, points: Points) -> np.ndarray:
        """Allow a region any anisotropy in its tangent plane. A wider sample gets none: no linear map suits it all."""
        axes = self._middle_axes(points)
        if np.einsum("nj,j->n", points.position, axes[2]).min() > _REGIONAL_COSINE:
            return traceless_matrices(axes[:2])
        return np.empty((0, 3, 3))

    def flow_anisotropy(self, points: Points) -> np.ndarray:
        """A planet's flows are drawn out round its axis. The data must show where that points."""
        return basis if len(basis := self.anisotropy_basis(points)) else traceless_matrices(np.eye(3))

    def tangent_axes(self, points: Points, is_faceted: bool = False) -> np.ndarray:
        return self.local_axes(points)[:, :2]

    def polarity(self, points: Points) -> np.ndarray:
        return points.position[:, 2] ** 2

    def _middle_axes(self, points: Points) -> np.ndarray:
        return self.local_axes(Points(points.position.mean(axis=0, keepdims=True), 3))[0]

    def local_axes(self, centres: Points) -> np.ndarray:
        x, y, z = centres.position.T
        lon, lat = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)])
        up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return np.stack([east, np.cross(up, east), up], axis=1)

    def count_dimensions(self, n_axes: int) -> int:
        return 2


def _check_degrees(lon: np.ndarray, lat: np.ndarray) -> None:
    widest, highest = max(lon.max(), -lon.min()), max(lat.max(), -lat.min())
    if highest > 90 + 1e-4 or widest > _MAX_LONGITUDE:
        swapped = widest <= 90 and highest <= 360
        advice = "If they are metres or other axes, pass domain=uhwt.Box()."
        raise ValueError(
            f"The first two columns of X must be longitude and latitude in degrees, but they run from {lon.min():g} to "
            f"{lon.max():g} and from {lat.min():g} to {lat.max():g}. {'They look swapped.' if swapped else advice}"
        )


def _normalised(vectors: np.ndarray, name: str) -> np.ndarray:
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    if not (is_direction := (lengths > 0) & (lengths < np.inf)).all():
        row = is_direction.argmin()
        raise ValueError(f"Row {row} of {name} is {vectors[row]}, which is no direction on the sphere.")
    return vectors / lengths[:, None] + 0.0


def inward_normals(corners: np.ndarray) -> np.ndarray:
    """Return the unit normals of the planes through the edges of anticlockwise triangles."""
    edges = np.cross(corners, np.roll(corners, -1, axis=1))
    return edges / np.linalg.norm(edges, axis=2, keepdims=True)


def triangle_areas(corners: np.ndarray, curved: bool) -> np.ndarray:
    """Return the areas of flat triangles, or of those on the unit sphere by Van Oosterom and Strackee's formula."""
    a, b, c = corners.transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    if not curved:
        return np.linalg.norm(normals, axis=1) / 2
    return 2 * np.arctan2(np.abs((normals * a).sum(axis=1)), 1 + (a * b + b * c + c * a).sum(axis=1))


def _anticlockwise(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    volumes, area = np.linalg.det(vertices[faces]), triangle_areas(vertices[faces], True).sum()
    if np.abs(volumes).min() < 1e-12 or abs(area / (4 * np.pi) - 1) > 1e-6:
        raise ValueError(
            "Seen from the origin, the faces of base must cover the sphere once, and each must have an area. "
            f"They cover {area / (4 * np.pi):.1%} of it."
        )
    return np.where(volumes[:, None] > 0, faces, faces[:, ::-1])


def _read_base(mesh: Any) -> tuple[np.ndarray, np.ndarray]:
    from uhwt.domains.meshes import read_simplices

    vertices, faces = read_simplices(mesh, 2)
    if len(faces) > _MAX_BASE_FACES:
        raise ValueError(
            f"base has {len(faces):,} faces, and a sphere takes at most {_MAX_BASE_FACES:,}. "
            "Pass a coarser mesh, or use uhwt.Surface(mesh)."
        )
    return vertices, faces


def icosahedron() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the vertices, the faces and the levels of the boundaries between successive faces.

    A vertex stands at each pole. The faces run from north to south through each of five lunes in turn.
    """
    longitudes = np.radians(36 * np.arange(10))
    rings = np.column_stack([2 * np.cos(longitudes), 2 * np.sin(longitudes), np.tile([1, -1], 5)])
    north, south = 10, 11
    faces = []
    for start in range(0, 10, 2):
        a, b, c, d = (start + np.arange(4)) % 10
        faces += [(north, a, c), (a, b, c), (b, d, c), (b, south, d)]
    levels = np.tile(np.array([0, -1, 0, -2], np.int8), 5)[:-1]
    return np.vstack([rings / np.sqrt(5), [[0, 0, 1], [0, 0, -1]]]), np.array(faces), levels
