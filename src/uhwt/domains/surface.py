"""A triangulated surface, on which distance runs along the faces."""

import threading
from collections.abc import Callable, Hashable
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from uhwt.domains.base import Domain, Frame, Points, Search
from uhwt.domains.geodesics import GeodesicSearch
from uhwt.domains.meshes import check_triangles, read_triangles
from uhwt.domains.networks import as_matrix, edge_graph, lay_network
from uhwt.domains.partitions import Tiles
from uhwt.domains.snapping import Snapper
from uhwt.kernels.choosing import FLAT, Cells
from uhwt.kernels.ordering import write_curve_keys

Part = TypeVar("Part")

_REACH = 0.1  # of the diagonal
_LENGTH_BITS = 28  # lengths are whole numbers of the mesh's radius over two to this power
_THINNEST = 1e-12  # a face's height over its length; a thinner one has no plane to cut in
_MOST_TILINGS, _LEAST_TILINGS, _TILED_FACES = 16, 3, 2**20
_SEEDS = 2**32


class Surface(Domain):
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
    >>> tree = uhwt.UHTreeRegressor(uhwt.Surface(mesh)).fit(mesh.points, mesh.points[:, 2])
    >>> tree.score(mesh.points, mesh.points[:, 2])
    1.0
    """

    is_unfolded = False

    def __init__(self, mesh: Any, *, max_distance: float | None = None) -> None:
        self._set_up(*_in_canonical_order(*read_triangles(mesh)), max_distance)

    def _set_up(self, vertices: np.ndarray, faces: np.ndarray, max_distance: float | None) -> None:
        if max_distance is not None and not (isinstance(max_distance, Real) and max_distance > 0):
            raise ValueError(f"max_distance must be a number above 0, or None, not {max_distance!r}.")
        self._vertices, self._faces, self._origin = vertices, faces, _centre(vertices)
        self._centred = vertices - self._origin
        self._max_distance = float(max_distance or _REACH * np.linalg.norm(np.ptp(self._centred, axis=0)))
        self._shapes = self._centred[faces].reshape(-1, 9)
        self._area, self._usable = _measure(self._shapes)
        self._unit = float(np.abs(self._centred).max()) / 2**_LENGTH_BITS
        self._graph = edge_graph(self._centred / self._unit, faces)
        self._n_pieces, self._piece = connected_components(as_matrix(self._graph), directed=False)
        self._lock = threading.RLock()
        self._parts: dict[Hashable, Any] = {}

    def __repr__(self) -> str:
        pieces = f" in {self._n_pieces:,} pieces" * (self._n_pieces > 1)
        return f"Surface(<{len(self._faces):,} faces{pieces}>)"

    def describe(self) -> dict[str, Any]:
        return {"vertices": self._vertices, "faces": self._faces, "max_distance": self._max_distance}

    @classmethod
    def from_description(cls, vertices: np.ndarray, faces: np.ndarray, max_distance: float) -> "Surface":
        vertices, faces = np.array(vertices, np.float64), np.array(faces, np.int32)
        if vertices.shape[1:] != (3,) or faces.shape[1:] != (3,):
            raise ValueError("The vertices and the faces of a surface must have three columns.")
        check_triangles(vertices, faces)
        if not np.bincount(faces.ravel(), minlength=len(vertices)).all():
            raise ValueError("The surface has a vertex on no face.")
        surface = cls.__new__(cls)
        surface._set_up(vertices, faces, max_distance)
        return surface

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_description, tuple(self.describe().values())

    def count_positions(self, n_columns: int) -> int:
        if n_columns < 3:
            raise ValueError(f"X has {n_columns} feature(s), but on a Surface its first columns are x, y, z.")
        return 3

    def count_dimensions(self, n_axes: int) -> int:
        return 2

    def locate(self, X: np.ndarray) -> Points:
        """A point on a vertex gets its number, counted on from the last face: each frame chooses a face for it."""
        columns = np.array(X, np.float64, order="C")
        columns[:, :3], face = self._snap(X[:, :3] - self._origin, self._max_distance)
        gaps = np.hypot.reduce(X[:, :3] - self._origin - columns[:, :3], axis=1)
        if (is_far := gaps > self._max_distance).any():
            row = is_far.argmax()
            raise ValueError(
                f"The point {X[row, :3]} is {gaps[row]:.3g} from the surface, which is too far: the limit is "
                f"{self._max_distance:.3g}. The surface spans {self._vertices.min(axis=0)} to "
                f"{self._vertices.max(axis=0)}. Give points in its units and frame, or pass a larger max_distance."
            )
        return Points(columns, 3, face)

    def nearest(self, position: np.ndarray) -> np.ndarray:
        """Return the nearest place on the surface to each row of x, y and z, however far that is."""
        return self._snap(position - self._origin, np.inf)[0] + self._origin

    def piece_of(self, points: Points) -> np.ndarray:
        """Return the number of the connected piece that each located point lies on."""
        return np.append(self._piece[self._faces[:, 0]], self._piece)[points.face]

    def check_faces(self, faces: Any, count: int) -> None:
        is_list = isinstance(faces, np.ndarray) and faces.dtype == np.int32 and faces.shape == (count,)
        if not is_list or not ((faces >= 0) & (faces < len(self._faces) + len(self._vertices))).all():
            raise ValueError(f"faces does not name a face of the surface for each of {count} points.")

    def draw_keys(
        self, rotation: str | None, count: int, points: Points, weight: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A key is two seeds: of the tiles, and of their order."""
        if rotation is None:
            return np.zeros((count, 2))
        n_tilings = np.clip(_TILED_FACES // len(self._faces), _LEAST_TILINGS, _MOST_TILINGS)
        return rng.integers([0, 1], [n_tilings, _SEEDS], (count, 2)).astype(np.float64)

    def frame(self, key: np.ndarray, n_axes: int) -> Frame:
        is_pair = key.shape == (2,) and n_axes == 3 and (key == np.floor(key)).all()
        if not is_pair or not (0 <= key[0] < _MOST_TILINGS and 0 <= key[1] < _SEEDS):
            raise ValueError(f"A frame on a surface is two seeds, not {key}.")
        order = self._tiles(int(key[0])).order(int(key[1]))
        cells = Cells(FLAT, 3, order.levels, self._shapes, order.faces)
        return Frame(cells, lambda points: (points.columns, order.rank(points.face)))

    def search(self, among: Points) -> Search:
        network = self._once(
            "network",
            lambda: lay_network(self._centred / self._unit, self._faces, self._area / self._unit**2),
        )
        return GeodesicSearch(network, self._unit, among)

    def group(self, points: Points, size: int) -> np.ndarray:
        """Take every so many points along a nested order as seeds, and give each point to the nearest."""
        order = np.argsort(self._tiles(0).order(0).rank(points.face), kind="stable")
        piece = self.piece_of(points)[order]
        first, stop = np.searchsorted(piece, piece), np.searchsorted(piece, piece, side="right")
        rank, count = np.arange(len(order)) - first, stop - first
        seeds = order[(rank % size == size // 2) | ((rank == 0) & (count <= size // 2))]
        return np.unique(self.search(points[seeds])(points, 1)[1].ravel(), return_inverse=True)[1]

    def local_axes(self, centres: Points) -> np.ndarray:
        order = self._tiles(0).order(0)
        up = _normals(self._shapes[order.faces[order.rank(centres.face)]])
        up /= np.linalg.norm(up, axis=1, keepdims=True)
        # East and north about the z axis, as on the sphere, so that neighbouring patches agree on directions.
        angle = np.arctan2(up[:, 1], up[:, 0])
        east = np.column_stack([-np.sin(angle), np.cos(angle), np.zeros(len(up))])
        return np.stack([east, np.cross(up, east), up], axis=1)

    def _snap(self, position: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        return self._once("snapper", lambda: Snapper(self._centred, self._faces, self._usable)).snap(
            position, reach
        )

    def _tiles(self, seed: int) -> Tiles:
        return self._once(
            seed,
            lambda: Tiles(
                self._centred / self._unit, self._faces, self._usable, self._graph, self._piece, seed
            ),
        )

    def _once(self, name: Hashable, make: Callable[[], Part]) -> Part:
        """Make a costly part when it is first needed, in one thread only."""
        with self._lock:
            if name not in self._parts:
                self._parts[name] = make()
            return self._parts[name]


def _centre(vertices: np.ndarray) -> np.ndarray:
    return (vertices.min(axis=0) + vertices.max(axis=0)) / 2


def _in_canonical_order(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort along a space-filling curve, so that neighbours are near in memory and the user's numbering plays no part."""
    keys, width = np.empty(len(vertices), np.int64), np.ptp(vertices, axis=0).max() or 1.0
    write_curve_keys(vertices, vertices.min(axis=0), np.full(3, width), keys)
    order = np.argsort(keys, kind="stable")
    faces = np.sort(np.argsort(order).astype(np.int32)[faces], axis=1)
    return vertices[order], faces[np.lexsort(faces.T[::-1])]


def _normals(shapes: np.ndarray) -> np.ndarray:
    return np.cross(shapes[:, 3:6] - shapes[:, :3], shapes[:, 6:] - shapes[:, :3])


def _measure(shapes: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the whole area, and the faces that have some. The others only join their neighbours."""
    areas = np.linalg.norm(_normals(shapes), axis=1) / 2
    squares = ((shapes[:, 3:] - shapes[:, :6]) ** 2).sum(axis=1)
    if not len(usable := np.flatnonzero(areas > _THINNEST * squares)):
        raise ValueError(f"None of the mesh's {len(shapes):,} faces has an area, so it is no surface.")
    return float(areas.sum()), usable
