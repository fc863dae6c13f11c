"""What the trees and local kriging ask of a domain."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, ClassVar, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from uhwt.kernels.domains.ordering import group_evenly
from uhwt.kernels.trees.choosing import SPLITS, Cells
from uhwt.names import Portable

# With more axes the Gaussian process is isotropic, since the anisotropy's parameters to fit grow quadratically.
_MOST_ANISOTROPIC_AXES = 3
# The convex hull is approximated along this many directions. A polygon of 16 sides is within 2% of a circle's radius.
_HULL_DIRECTIONS = 8
# The spots of `cover` reach this many times as far from the middle as the data does. Fixed by the model format.
_COVER_MARGIN = 1.3
# Unfolding axes are distances from landmarks, in sets of so many that share a scale. One landmark cannot separate
# points that are equally far from it, but each adds a column. Fixed by the model format.
N_LANDMARKS = 4


@dataclass(frozen=True)
class Points:
    """Located points: a row of position and covariates for each, and its face if the domain has faces.

    For a point on a vertex, `face` is the number of faces plus the vertex's number.
    """

    columns: np.ndarray
    n_axes: int
    face: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, rows: Any) -> "Points":
        columns = self.columns[rows] if isinstance(rows, slice) else self.columns.take(rows, axis=0)
        face = None if self.face is None else self.face[rows]
        return Points(np.ascontiguousarray(columns), self.n_axes, face)

    @property
    def position(self) -> np.ndarray:
        return self.columns[:, : self.n_axes]

    @property
    def covariates(self) -> np.ndarray:
        return self.columns[:, self.n_axes :]

    def without_covariates(self) -> "Points":
        return Points(np.ascontiguousarray(self.position), self.n_axes, self.face)


@dataclass(frozen=True)
class Frame:
    """The rotation, partition or shift in which one tree is grown.

    It has `cells`, such as the icosahedron's faces, and a function that gives points' columns and cell numbers. The
    *base cells* are those that every tree separates, whatever the data.
    """

    cells: Cells
    place: Callable[[Points], tuple[np.ndarray, np.ndarray]]


# From queries and a count k to the distances and rows of the k nearest points, nearest first, each (queries, k).
# Where fewer than k can be reached, the distance is infinite and the row is 0.
Search = Callable[[Points, int], tuple[np.ndarray, np.ndarray]]


class UnobservedPieceWarning(UserWarning):
    """Some part of the domain is cut off from all data."""


def even_sequence(count: int, n_axes: int) -> np.ndarray:
    """Return the Halton sequence in the unit cube, in which every prefix is evenly spread."""
    return qmc.Halton(n_axes, scramble=False).random(count)


def disc_shares(reach: float, count: int) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the radius of a disc round data that `reach` so far, and even points' shares of its area and angles."""
    shares = even_sequence(count, 2)
    return _COVER_MARGIN * reach, shares[:, 0], 2 * np.pi * shares[:, 1]


def is_within_hull(points: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Test rows of x and y against the approximate convex hull of some others."""
    is_within = np.ones(len(queries), bool)
    for angle in np.arange(_HULL_DIRECTIONS) * np.pi / _HULL_DIRECTIONS:
        known, asked = (x * np.cos(angle) + y * np.sin(angle) for x, y in (points.T, queries.T))
        is_within &= (known.min() <= asked) & (asked <= known.max())
    return is_within


def traceless_matrices(axes: np.ndarray) -> np.ndarray:
    """Return a basis of the symmetric matrices with zero trace, in the span of some orthonormal rows.

    Their exponentials are the scalings and shears that preserve volume.
    """
    count, width = axes.shape
    products = np.einsum("ai,bj->abij", axes, axes)
    scalings = [products[a, a] - products[a + 1, a + 1] for a in range(count - 1)]
    shears = [products[a, b] + products[b, a] for a, b in combinations(range(count), 2)]
    return np.reshape(scalings + shears, (-1, width, width))


class Domain(Portable, ABC):
    """A space that fields live on. It never changes, and it learns nothing from data."""

    splits: ClassVar[tuple[str, ...]] = SPLITS
    rotations: ClassVar[tuple[str | None, ...]] = ("random", None)
    # Above 0 if the domain may have folds, where points with near coordinates are far apart.
    n_unfolding_axes: ClassVar[int] = 0
    has_costly_frames: ClassVar[bool] = False  # whether making a frame is slow enough to be worth a thread
    is_continuous: ClassVar[bool] = True  # whether a prediction may be asked for between the points of a grid
    has_tangents: ClassVar[bool] = False  # whether it is a surface in space, on which a flow can lie
    has_only_small_gaps: bool = False  # true if no prediction will be asked for in the sample's wide gaps

    @abstractmethod
    def count_positions(self, n_columns: int) -> int:
        """Say how many leading columns of X are a position, or raise if X has too few."""

    @abstractmethod
    def locate(self, X: np.ndarray) -> Points:
        """Locate the rows of a float64 array whose positions are finite."""

    @abstractmethod
    def draw_keys(
        self, rotation: str | None, count: int, points: Points, weight: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the keys of `count` frames, as the rows of a float64 array. A model keeps keys, not frames."""

    @abstractmethod
    def frame(self, key: np.ndarray, n_axes: int) -> Frame:
        """Make a key's frame, or raise ValueError if it is no key. Saved models rely on this never changing."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the arguments, as text or arrays, that make this domain again."""

    @classmethod
    def from_description(cls, *args: Any, **kwargs: Any) -> Self:
        """Undo `describe`."""
        return cls(*args, **kwargs)

    def count_axes(self, n_columns: int) -> int:
        """Say how many position columns the located points of such an X have."""
        return self.count_positions(n_columns)

    @property
    def origin(self) -> np.ndarray:
        """What was taken from the user's x, y and z when points were located."""
        return np.zeros(3)

    @property
    def unit(self) -> float:
        """What they were then divided by."""
        return 1.0

    def warn_of_unobserved_pieces(self, points: Points) -> None:
        """Warn if some part of the domain cannot be reached from these points."""

    def sort_keys(self, points: Points, curve_keys: np.ndarray) -> np.ndarray:
        """Turn 63-bit places on a curve through the coordinates into places on a curve through the domain."""
        return curve_keys

    def unfold(self, points: Points) -> Points:
        """Add `n_unfolding_axes` position columns, so that points on different folds are far apart in coordinates."""
        return points

    def axis_scales(self, points: Points) -> np.ndarray:
        """Give a unit for each axis, in which distances are compared."""
        return np.ones(points.n_axes)

    def search(self, among: Points) -> Search:
        """Prepare to find the nearest of these points."""
        tree = KDTree(among.position, balanced_tree=False)

        def nearest(queries: Points, count: int) -> tuple[np.ndarray, np.ndarray]:
            distances, rows = tree.query(queries.position, range(1, count + 1))
            rows[rows == len(among)] = 0
            return distances, rows

        return nearest

    def group(self, points: Points, size: int) -> np.ndarray:
        """Number compact groups of about `size` points, from 0 with no gaps."""
        return group_evenly(np.ascontiguousarray(points.position), size)

    def cover(self, points: Points, count: int) -> tuple[Points, float]:
        """Spread up to `count` probe points, the *spots*, over the region of these points. Also return their spacing.

        Every prefix of the spots is evenly spread too. They have no covariates. If there are none, gaps get no patches
        of their own.
        """
        return points[:0], 1.0

    def local_axes(self, centres: Points) -> np.ndarray:
        """Give orthonormal axes at each centre, as rows, with those along the domain first."""
        return np.broadcast_to(np.eye(centres.n_axes), (len(centres), centres.n_axes, centres.n_axes))

    def count_dimensions(self, n_axes: int) -> int:
        """Say how many of the local axes run along the domain."""
        return n_axes

    def piece_of(self, points: Points) -> np.ndarray:
        """Return the number of the connected piece that each located point lies on."""
        return np.zeros(len(points), np.int32)

    def is_amid(self, points: Points, spots: Points) -> np.ndarray:
        """Flag the spots of `cover` that lie within the points' region, and not in the margin round it."""
        return np.ones(len(spots), bool)

    def polarity(self, points: Points) -> np.ndarray:
        """Give the squared sine of each point's latitude, or 0 where there is no such thing."""
        return np.zeros(len(points))

    def anisotropy_basis(self, points: Points) -> np.ndarray:
        """Give a basis of symmetric matrices for the logarithm of a covariance's metric over these points."""
        axes = np.eye(points.n_axes)
        return traceless_matrices(axes if points.n_axes <= _MOST_ANISOTROPIC_AXES else axes[:1])

    def tangent_axes(self, points: Points, is_faceted: bool = False) -> np.ndarray:
        """Give two unit vectors at each point, anticlockwise about its normal: east and north, or x and y.

        A mesh's normal is interpolated between its vertices, unless it `is_faceted`. Fixed by the model format.
        """
        raise NotImplementedError

    def flow_anisotropy(self, points: Points) -> np.ndarray:
        """Do as `anisotropy_basis`, for a process on positions that are not unfolded."""
        return np.empty((0, 3, 3))

    def check_faces(self, faces: Any, count: int) -> None:
        """Raise ValueError unless these could be the `face` of so many points."""
        if faces is not None:
            raise ValueError(f"Points on {self!r} have no faces.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Domain) or type(other) is not type(self):
            return NotImplemented
        mine, theirs = self.describe(), other.describe()
        return mine.keys() == theirs.keys() and all(np.array_equal(mine[name], theirs[name]) for name in mine)

    def __hash__(self) -> int:
        return hash(type(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Domain":
        return self  # scikit-learn's clone would otherwise copy a mesh for each estimator
