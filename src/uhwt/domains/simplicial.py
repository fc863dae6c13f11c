"""What lines, surfaces and solids share: a simplicial complex in space, within which distance runs."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from uhwt.domains import geodesics
from uhwt.domains.base import (
    N_LANDMARKS,
    Domain,
    Frame,
    Points,
    Search,
    UnobservedPieceWarning,
    even_sequence,
)
from uhwt.domains.meshes import check_simplices
from uhwt.domains.partitions import FaceOrder, Tiles
from uhwt.domains.reach import checked_reach, require_near
from uhwt.domains.rotations import principal_axes
from uhwt.domains.samples import locate
from uhwt.domains.simplex import barycentric, measures
from uhwt.domains.snapping import Snapper
from uhwt.kernels.domains.geodesics import Network
from uhwt.kernels.domains.ordering import write_curve_keys
from uhwt.kernels.trees.choosing import FLAT, Cells
from uhwt.messages import warn

Part = TypeVar("Part")

# Trees that share a tiling share their finest edges. But a tiling takes long to make and is kept in memory, so only
# many trees get more than the usual number, and a large mesh gets fewer.
_LEAST_TILINGS, _USUAL_TILINGS, _TREES_PER_TILING = 3, 16, 8
_USUAL_TILED_FACES, _MOST_TILED_FACES = 2**20, 2**22
# With this many tilings the tiles are not reordered. The tilings vary enough by themselves, and their own cuts are
# smoother than those between tiles.
_ENOUGH_TILINGS = 64
_ROUNDING = 1e-6  # relative, as in single precision
_STRETCHED_EDGES = 10_000  # plenty for a median
# The rest are fixed by the model format: a frame is rebuilt from them.
# Lengths are whole multiples of the mesh's radius / 2²⁸, so that ties are exact.
_LENGTH_BITS = 28
# A face whose height is under about this share of its length has no plane to cut in.
_THINNEST = 1e-12
# These are the ranges of a key's two numbers, and may only grow.
_MOST_TILINGS, _SEEDS = 128, 2**32


class SimplicialDomain(Domain):
    """The leading columns of ``X`` are x, y and z, on or near the mesh. Its pieces are infinitely far apart.

    Here and in the kernels a *face* is one of its simplices, whatever their dimension.
    """

    n_dimensions: ClassVar[int]
    noun: ClassVar[str]  # what messages call the mesh
    parts: ClassVar[str]  # and its simplices
    # So many nodes of the network of paths would span the side of a square or a cube as large as the mesh. More give
    # straighter paths and a slower search. Fixed by the model format.
    nodes_across: ClassVar[float]
    # The distances to landmarks are scaled by this, and kriging's likelihood then fits their scale. Fixed by the model
    # format.
    landmark_weight: ClassVar[float]

    rotations = ("random", None, "pca")
    n_unfolding_axes = N_LANDMARKS
    has_costly_frames = True

    def _set_up(self, vertices: np.ndarray, faces: np.ndarray, max_distance: float | None) -> None:
        self._vertices, self._faces, self._origin = vertices, faces, _centre(vertices)
        self._centred = vertices - self._origin
        self._max_distance = checked_reach(max_distance, self._centred)
        self._shapes = self._centred[faces].reshape(len(faces), -1)
        self._measures = _measures_unless_flat(self._shapes)
        if not self._measures.any():
            measure = ("a length", "an area", "a volume")[self.n_dimensions - 1]
            raise ValueError(
                f"None of the mesh's {len(faces):,} {self.parts} has {measure}: all are flat, so it is no {self.noun}. "
                "To fit its points alone, filter mesh.cast_to_poly_points()."
            )
        self._usable = np.flatnonzero(self._measures)
        self._unit = float(np.abs(self._centred).max()) / 2**_LENGTH_BITS
        self._graph = geodesics.edge_graph(self._centred / self._unit, faces)
        self._piece = connected_components(geodesics.as_matrix(self._graph), directed=False)[1]
        # A piece with no measure can hold no point, and does not count.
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
        return f"{type(self).__name__}(<{self.describe_size()}>)"

    def describe_size(self) -> str:
        return f"{len(self._faces):,} {self.parts}" + f" in {self._n_pieces:,} pieces" * (self._n_pieces > 1)

    def describe(self) -> dict[str, Any]:
        return {"vertices": self._vertices, "faces": self._faces, "max_distance": self._max_distance}

    @classmethod
    def from_description(cls, vertices: np.ndarray, faces: np.ndarray, max_distance: float) -> Self:
        vertices, faces = np.array(vertices, np.float64), np.array(faces, np.int32)
        if vertices.shape[1:] != (3,) or faces.shape[1:] != (cls.n_dimensions + 1,):
            raise ValueError(
                f"A {cls.noun} has vertices of 3 columns, and {cls.parts} of {cls.n_dimensions + 1}."
            )
        check_simplices(vertices, faces)
        if not np.bincount(faces.ravel(), minlength=len(vertices)).all():
            raise ValueError(f"The {cls.noun} has a vertex on no face.")
        domain = cls.__new__(cls)
        domain._set_up(vertices, faces, max_distance)
        return domain

    def __getstate__(self) -> dict[str, Any]:
        return self.describe()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(self.from_description(**state)))

    def count_positions(self, n_columns: int) -> int:
        if n_columns < 3:
            raise ValueError(
                f"X has {n_columns} feature(s), but on a {self.noun} its first columns are x, y, z."
            )
        return 3

    def count_dimensions(self, n_axes: int) -> int:
        return self.n_dimensions

    def locate(self, X: np.ndarray) -> Points:
        """Snap points to the mesh.

        A point on a vertex gets the number of faces plus the vertex's number, and each frame chooses a face for it.
        """
        columns = np.array(X, np.float64, order="C")
        columns[:, :3], face = self._snap(X[:, :3] - self._origin, self._max_distance)
        distances = np.hypot.reduce(X[:, :3] - self._origin - columns[:, :3], axis=1)
        require_near(X, distances, self._max_distance, self.noun, self._vertices)
        return Points(columns, 3, face)

    def nearest(self, position: np.ndarray) -> np.ndarray:
        """Return the nearest place on the mesh to each row of x, y and z, however far that is."""
        return self._snap(position - self._origin, np.inf)[0] + self._origin

    def overhang(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest places, and how far beyond the mesh's border each row lies, in the span of the face there.

        A sensor that stands off a surface or a line, and not past its edge or its end, has no overhang.
        """
        centred, overhang = position - self._origin, np.zeros(len(position))
        if not (is_border := self._border()).any():
            return position, overhang
        places, face = self._snap(centred, np.inf)
        rows = np.flatnonzero(np.abs(centred - places).max(axis=1) > _ROUNDING * np.abs(self._centred).max())
        corners = self._faces[self.face_under(Points(places[rows], 3, face[rows]))]
        shapes = self._centred[corners]
        at_border = (barycentric(shapes, places[rows]) * is_border[corners]).sum(axis=1) > 1 - _ROUNDING
        span = np.linalg.qr(np.diff(shapes, axis=1).swapaxes(1, 2))[0]
        along = np.einsum("nia,ni->na", span, (centred - places)[rows])
        overhang[rows] = at_border * np.linalg.norm(along, axis=1)
        return places + self._origin, overhang

    def _border(self) -> np.ndarray:
        """Mark the vertices beyond which a point may lie. From outside a solid, only such vertices are near."""
        return np.ones(len(self._vertices), bool)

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
                f"There is no data on {count:,} of the {self.noun}'s {self._n_pieces:,} pieces. Predictions there "
                "are only a mean of values from elsewhere.",
                UnobservedPieceWarning,
            )

    def check_faces(self, faces: Any, count: int) -> None:
        is_list = isinstance(faces, np.ndarray) and faces.dtype == np.int32 and faces.shape == (count,)
        if not is_list or not ((faces >= 0) & (faces < len(self._faces) + len(self._vertices))).all():
            raise ValueError(f"faces does not name a face of the {self.noun} for each of {count} points.")

    def draw_keys(
        self, rotation: str | None, count: int, points: Points, weight: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A key is two seeds: of the tiles, and of their order. The principal axes may stand for the second."""
        if rotation is None:
            return np.zeros((count, 2))
        usual = np.clip(_USUAL_TILED_FACES // len(self._faces), _LEAST_TILINGS, _USUAL_TILINGS)
        wanted = min(count // _TREES_PER_TILING, _MOST_TILED_FACES // len(self._faces))
        n_tilings = np.clip(wanted, usual, _MOST_TILINGS)
        keys = rng.integers([0, 1], [n_tilings, _SEEDS], (count, 2)).astype(np.float64)
        if rotation == "pca":
            return np.hstack(
                [keys[:, :1], np.tile(principal_axes(points.position, weight).ravel(), (count, 1))]
            )
        keys[:, 1] *= n_tilings < _ENOUGH_TILINGS
        return keys

    def frame(self, key: np.ndarray, n_axes: int) -> Frame:
        is_seeded = key.shape == (2,) and 0 <= key[1] < _SEEDS and key[1] % 1 == 0
        is_turned = key.shape == (10,) and (np.abs(key[1:]) < 2).all()
        if not ((is_seeded or is_turned) and n_axes == 3 and key[0] in range(_MOST_TILINGS)):
            raise ValueError(f"A frame on a {self.noun} is two seeds, or a seed and a rotation, not {key}.")
        tiles = self._tiles(int(key[0]))
        order = tiles.order(int(key[1])) if is_seeded else tiles.order_along(key[1:].reshape(3, 3))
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
        shares = barycentric(self._centred[corners], points.position)
        added = np.einsum("nc,nci->ni", shares, at_vertices[corners])
        return Points(np.hstack([points.position, added, points.covariates]), 3 + added.shape[1], points.face)

    def stretch(self) -> float:
        """Return the factor by which unfolding lengthens a typical edge."""
        ends = self._faces[self._usable[:: 1 + len(self._usable) // _STRETCHED_EDGES], :2].T
        straight, added = (
            np.linalg.norm(each[ends[0]] - each[ends[1]], axis=1)
            for each in (self._centred, self._once("landmarks", self._landmark_distances))
        )
        return float(np.median(np.hypot(1, added / straight)))

    def cover(self, points: Points, count: int) -> tuple[Points, float]:
        """Spread spots evenly by measure, along the faces' nested order. They are unfolded, as kriging's sites are."""
        faces, shares = self._plain_order().faces, even_sequence(count + 1, self.n_dimensions + 1)[1:]
        ends = np.cumsum(self._measures[faces])
        face = faces[np.searchsorted(ends, shares[:, 0] * ends[-1])]
        weights = np.diff(np.sort(shares[:, 1:], axis=1), prepend=0, append=1)
        position = np.einsum("nc,nci->ni", weights, self._centred[self._faces[face]])
        return self.unfold(Points(position, 3, face)), self._side(ends[-1] / count)

    def local_axes(self, centres: Points) -> np.ndarray:
        axes = np.tile(np.eye(centres.n_axes), (len(centres), 1, 1))
        axes[:, :3, :3] = self._directions(centres)
        return axes

    def _directions(self, centres: Points) -> np.ndarray:
        """Give the first three of the `local_axes`."""
        return np.eye(3)

    def anisotropy_basis(self, points: Points) -> np.ndarray:
        """Let only the scale of each set of unfolding axes vary, because no direction holds over a whole surface."""
        sets = (np.arange(points.n_axes) - 3) // N_LANDMARKS
        return np.array([np.diag(sets == number) for number in range(sets[-1] + 1)], float)

    def face_under(self, points: Points) -> np.ndarray:
        """Return a face that is not flat for each located point, also for one on a vertex."""
        order = self._plain_order()
        return order.faces[order.rank(points.face)]

    def _plain_order(self) -> FaceOrder:
        return self._once("plain order", lambda: self._tiles(0).order(0))

    def _network(self) -> Network:
        def build() -> Network:
            side = self._side(self._measures.sum() / self._unit**self.n_dimensions)
            return geodesics.build_network(self._centred / self._unit, self._faces, side / self.nodes_across)

        return self._once("network", build)

    def _side(self, measure: float) -> float:
        """Return the side of a segment, a square or a cube of this measure."""
        return float((np.abs, np.sqrt, np.cbrt)[self.n_dimensions - 1](measure))

    def _landmark_distances(self) -> np.ndarray:
        return (
            self._unit
            * self.landmark_weight
            * geodesics.landmark_distances(self._network().graph, self._piece)
        )

    def _snap(self, position: np.ndarray, max_distance: float) -> tuple[np.ndarray, np.ndarray]:
        snapper = self._once(
            "snapper", lambda: Snapper(self._centred, self._faces, self._shapes, self._usable)
        )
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
    # Each face starts at its lowest corner. A triangle keeps its winding, by which neighbouring normals agree.
    if faces.shape[1] == 3:
        faces = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    else:
        faces.sort(axis=1)
    return vertices[order], faces[np.lexsort(faces.T[::-1])]


def _measures_unless_flat(shapes: np.ndarray) -> np.ndarray:
    """Give no measure at all to faces too thin to cut. They only join their neighbours."""
    found = measures([shapes[:, start : start + 3] - shapes[:, :3] for start in range(3, shapes.shape[1], 3)])
    squares = ((shapes[:, 3:] - shapes[:, :-3]) ** 2).sum(axis=1)
    return np.where(found > _THINNEST * squares ** ((shapes.shape[1] // 3 - 1) / 2), found, 0.0)
