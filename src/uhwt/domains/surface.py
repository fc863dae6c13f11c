"""A triangulated surface, on which distance runs along the faces."""

import threading
from collections.abc import Callable, Hashable
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from uhwt.domains import geodesics
from uhwt.domains.base import Domain, Frame, Points, Search, UnobservedPieceWarning, even_sequence
from uhwt.domains.meshes import check_triangles, read_triangles
from uhwt.domains.partitions import FaceOrder, Tiles
from uhwt.domains.samples import locate
from uhwt.domains.snapping import Snapper
from uhwt.domains.sphere import Sphere
from uhwt.kernels.domains.geodesics import Network
from uhwt.kernels.domains.ordering import write_curve_keys
from uhwt.kernels.trees.choosing import FLAT, Cells
from uhwt.messages import warn

Part = TypeVar("Part")

# By default a point may lie this share of the bounding box's diagonal from the surface. Sensors may stand off it, but a
# point farther out is probably in other units.
_REACH = 0.1
# Trees that share a tiling share their finest edges. But a tiling takes long to make and is kept in memory, so only
# many trees get more than the usual number, and a large mesh gets fewer.
_LEAST_TILINGS, _USUAL_TILINGS, _TREES_PER_TILING = 3, 16, 8
_USUAL_TILED_FACES, _MOST_TILED_FACES = 2**20, 2**22
# With this many tilings the tiles are not reordered. The tilings vary enough by themselves, and their own cuts are
# smoother than those between tiles.
_ENOUGH_TILINGS = 64
# The rest are fixed by the model format: a frame is rebuilt from them.
# Lengths are whole multiples of the mesh's radius / 2²⁸, so that ties are exact.
_LENGTH_BITS = 28
# A face whose height is under about this share of its length has no plane to cut in.
_THINNEST = 1e-12
# These are the ranges of a key's two numbers, and may only grow.
_MOST_TILINGS, _SEEDS = 128, 2**32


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
    >>> model = uhwt.UHBoostingRegressor(uhwt.Surface(mesh), random_state=0)
    >>> known, hidden = mesh.points[::2], mesh.points[1::2]
    >>> model.fit(known, known[:, 2]).score(hidden, hidden[:, 2]) > 0.99
    True
    """

    n_unfolding_axes = geodesics.N_LANDMARKS
    has_costly_frames = True

    def __init__(self, mesh: Any, *, max_distance: float | None = None) -> None:
        self._set_up(*in_canonical_order(*read_triangles(mesh)), max_distance)

    def _set_up(self, vertices: np.ndarray, faces: np.ndarray, max_distance: float | None) -> None:
        if max_distance is not None and not (isinstance(max_distance, Real) and max_distance > 0):
            raise ValueError(f"max_distance must be a number above 0, or None, not {max_distance!r}.")
        self._vertices, self._faces, self._origin = vertices, faces, _centre(vertices)
        self._centred = vertices - self._origin
        self._max_distance = float(max_distance or _REACH * np.linalg.norm(np.ptp(self._centred, axis=0)))
        self._shapes = self._centred[faces].reshape(-1, 9)
        self._areas = _areas(self._shapes)
        self._usable = np.flatnonzero(self._areas)
        self._unit = float(np.abs(self._centred).max()) / 2**_LENGTH_BITS
        self._graph = geodesics.edge_graph(self._centred / self._unit, faces)
        self._piece = connected_components(geodesics.as_matrix(self._graph), directed=False)[1]
        # A piece with no area can hold no point, and does not count.
        self._n_pieces = len(np.unique(self._piece[faces[self._usable, 0]]))
        self._locks: dict[Hashable, threading.Lock] = {}
        self._parts: dict[Hashable, Any] = {}

    @property
    def origin(self) -> np.ndarray:
        return self._origin.copy()

    @property
    def n_pieces(self) -> int:
        """The number of connected pieces."""
        return self._n_pieces

    def __repr__(self) -> str:
        return f"Surface(<{self.describe_size()}>)"

    def describe_size(self) -> str:
        return f"{len(self._faces):,} faces" + f" in {self._n_pieces:,} pieces" * (self._n_pieces > 1)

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

    def __getstate__(self) -> dict[str, Any]:
        return self.describe()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(self.from_description(**state)))

    def count_positions(self, n_columns: int) -> int:
        if n_columns < 3:
            raise ValueError(f"X has {n_columns} feature(s), but on a Surface its first columns are x, y, z.")
        return 3

    def count_dimensions(self, n_axes: int) -> int:
        return 2

    def locate(self, X: np.ndarray) -> Points:
        """Snap points to the surface.

        A point on a vertex gets the number of faces plus the vertex's number, and each frame chooses a face for it.
        """
        columns = np.array(X, np.float64, order="C")
        columns[:, :3], face = self._snap(X[:, :3] - self._origin, self._max_distance)
        distances = np.hypot.reduce(X[:, :3] - self._origin - columns[:, :3], axis=1)
        if (is_far := distances > self._max_distance).any():
            row = is_far.argmax()
            raise ValueError(
                f"The point {X[row, :3]} is {distances[row]:.3g} from the surface, which is too far: the limit is "
                f"{self._max_distance:.3g}. The surface spans {self._vertices.min(axis=0)} to "
                f"{self._vertices.max(axis=0)}. Give points in its units and frame, or pass a larger max_distance."
            )
        return Points(columns, 3, face)

    def nearest(self, position: np.ndarray) -> np.ndarray:
        """Return the nearest place on the surface to each row of x, y and z, however far that is."""
        return self._snap(position - self._origin, np.inf)[0] + self._origin

    def piece_of(self, points: Points) -> np.ndarray:
        return self._piece[self._faces[self.face_under(points), 0]]

    def pieces_under(self, X: np.ndarray) -> np.ndarray:
        """Return the connected piece that each row of X lies on."""
        if self.n_pieces == 1 or not len(X):
            return np.zeros(len(X), int)
        return self.piece_of(locate(self, X[:, :3], None))

    def warn_of_unobserved_pieces(self, points: Points) -> None:
        if self._n_pieces > 1 and (count := self._n_pieces - len(np.unique(self.piece_of(points)))):
            warn(
                f"There is no data on {count:,} of the surface's {self._n_pieces:,} pieces. Predictions there "
                "are only a mean of values from elsewhere.",
                UnobservedPieceWarning,
            )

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
        usual = np.clip(_USUAL_TILED_FACES // len(self._faces), _LEAST_TILINGS, _USUAL_TILINGS)
        wanted = min(count // _TREES_PER_TILING, _MOST_TILED_FACES // len(self._faces))
        n_tilings = np.clip(wanted, usual, _MOST_TILINGS)
        keys = rng.integers([0, 1], [n_tilings, _SEEDS], (count, 2)).astype(np.float64)
        keys[:, 1] *= n_tilings < _ENOUGH_TILINGS
        return keys

    def frame(self, key: np.ndarray, n_axes: int) -> Frame:
        is_pair = key.shape == (2,) and n_axes == 3 and (key == np.floor(key)).all()
        if not is_pair or not (0 <= key[0] < _MOST_TILINGS and 0 <= key[1] < _SEEDS):
            raise ValueError(f"A frame on a surface is two seeds, not {key}.")
        order = self._tiles(int(key[0])).order(int(key[1]))
        cells = Cells(FLAT, 3, order.levels, self._shapes, order.faces)
        return Frame(cells, lambda points: (points.columns, order.rank(points.face)))

    def search(self, among: Points) -> Search:
        return geodesics.GeodesicSearch(self._network(), self._unit, among)

    def group(self, points: Points, size: int) -> np.ndarray:
        """Take every `size`-th point along a nested order as a seed, and give each point to the nearest seed."""
        order = np.argsort(self._plain_order().rank(points.face), kind="stable")
        piece = self.piece_of(points)[order]
        first, stop = np.searchsorted(piece, piece), np.searchsorted(piece, piece, side="right")
        rank, count = np.arange(len(order)) - first, stop - first
        seeds = order[(rank % size == size // 2) | ((rank == 0) & (count <= size // 2))]
        return np.unique(self.search(points[seeds])(points, 1)[1].ravel(), return_inverse=True)[1]

    def sort_keys(self, points: Points, curve_keys: np.ndarray) -> np.ndarray:
        bits = len(self._faces).bit_length()
        return self._plain_order().rank(points.face).astype(np.int64) << (63 - bits) | curve_keys >> bits

    def unfold(self, points: Points) -> Points:
        at_vertices = self._once("landmarks", self._landmark_distances)
        corners = self._faces[self.face_under(points)]
        shares = _barycentric(self._centred[corners], points.position)
        added = np.einsum("nc,nci->ni", shares, at_vertices[corners])
        return Points(np.hstack([points.position, added, points.covariates]), 3 + added.shape[1], points.face)

    def cover(self, points: Points, count: int) -> tuple[Points, float]:
        """Spread spots evenly by area, along the faces' nested order. They are unfolded, as kriging's sites are."""
        faces, shares = self._plain_order().faces, even_sequence(count + 1, 3)[1:]
        ends = np.cumsum(self._areas[faces])
        face = faces[np.searchsorted(ends, shares[:, 0] * ends[-1])]
        weights = np.diff(np.sort(shares[:, 1:], axis=1), prepend=0, append=1)
        position = np.einsum("nc,nci->ni", weights, self._centred[self._faces[face]])
        return self.unfold(Points(position, 3, face)), float(np.sqrt(ends[-1] / count))

    def local_axes(self, centres: Points) -> np.ndarray:
        up = _normals(self._shapes[self.face_under(centres)])
        axes = np.tile(np.eye(centres.n_axes), (len(centres), 1, 1))
        # The directions that a sphere has under the same normal, so that neighbouring patches agree on them.
        axes[:, :3, :3] = Sphere().local_axes(Points(up, 3))
        return axes

    def anisotropy_basis(self, points: Points) -> np.ndarray:
        """Let only the scale of the unfolding axes vary, because no direction holds over a whole surface."""
        return np.diag((np.arange(points.n_axes) >= 3).astype(float))[None]

    def triangles(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the vertices and the faces, joined at their seams."""
        return self._vertices.copy(), self._faces.copy()

    def face_under(self, points: Points) -> np.ndarray:
        """Return a face with some area for each located point, also for one on a vertex."""
        order = self._plain_order()
        return order.faces[order.rank(points.face)]

    def _plain_order(self) -> FaceOrder:
        return self._once("plain order", lambda: self._tiles(0).order(0))

    def _network(self) -> Network:
        area, build = self._areas.sum() / self._unit**2, geodesics.build_network
        return self._once("network", lambda: build(self._centred / self._unit, self._faces, area))

    def _landmark_distances(self) -> np.ndarray:
        return self._unit * geodesics.landmark_distances(self._network().graph, self._piece)

    def _snap(self, position: np.ndarray, max_distance: float) -> tuple[np.ndarray, np.ndarray]:
        snapper = self._once("snapper", lambda: Snapper(self._centred, self._faces, self._usable))
        return snapper.snap(position, max_distance)

    def _tiles(self, seed: int) -> Tiles:
        parts = self._faces, self._usable, self._graph, self._piece
        return self._once(seed, lambda: Tiles(self._centred / self._unit, *parts, seed))

    def _once(self, name: Hashable, make: Callable[[], Part]) -> Part:
        """Make a costly part when it is first needed, in one thread only."""
        with self._locks.setdefault(name, threading.Lock()):
            if name not in self._parts:
                self._parts[name] = make()
            return self._parts[name]


def _centre(vertices: np.ndarray) -> np.ndarray:
    return (vertices.min(axis=0) + vertices.max(axis=0)) / 2


def in_canonical_order(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort along a space-filling curve, so that neighbours are near in memory, whatever the user's numbering."""
    keys, width = np.empty(len(vertices), np.int64), np.ptp(vertices, axis=0).max() or 1.0
    write_curve_keys(vertices, vertices.min(axis=0), np.full(3, width), keys)
    order = np.argsort(keys, kind="stable")
    faces = np.argsort(order).astype(np.int32)[faces]
    # Each face starts at its lowest corner. It keeps its winding, by which neighbouring normals agree.
    faces = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    return vertices[order], faces[np.lexsort(faces.T[::-1])]


def _barycentric(corners: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return each corner's share in a position on its triangle."""
    arms = corners - position[:, None]
    areas = np.linalg.norm(np.cross(np.roll(arms, 1, axis=1), np.roll(arms, 2, axis=1)), axis=2)
    return areas / areas.sum(axis=1, keepdims=True)


def _normals(shapes: np.ndarray) -> np.ndarray:
    return np.cross(shapes[:, 3:6] - shapes[:, :3], shapes[:, 6:] - shapes[:, :3])


def _areas(shapes: np.ndarray) -> np.ndarray:
    """Give no area at all to faces too thin to cut. They only join their neighbours."""
    areas = np.linalg.norm(_normals(shapes), axis=1) / 2
    areas[areas <= _THINNEST * ((shapes[:, 3:] - shapes[:, :6]) ** 2).sum(axis=1)] = 0
    if not areas.any():
        raise ValueError(f"None of the mesh's {len(shapes):,} faces has an area, so it is no surface.")
    return areas
