"""The plane, with one unit of length for both axes."""

from typing import Any, Self

import numpy as np

from uhwt.domains.base import Domain, Frame, Points, disc_shares, is_within_hull, traceless_matrices
from uhwt.domains.rotations import principal_axes
from uhwt.kernels.trees.choosing import FLAT, Cells

# Positions are rounded to this many steps in a unit, so that another origin or unit gives the same bits, and a grid's
# ties fall the same way. Fixed by the model format.
_STEPS = 2.0**30
# A unit spans this angle, in radians, where the plane is taken for a patch of the sphere. That distorts it by 0.1%.
_PATCH = 1 / 16
# A random frame's inner circle is between so many times as wide as the data, so its corners seldom show in the cuts.
_LEAST_ROOM, _MOST_ROOM = 2.0, 4.0


class Plane(Domain):
    """Two axes of one length, in which no direction is special. Further columns of ``X`` are covariates.

    It is to a flat region what `Sphere` is to one of the globe: trees cut triangles that are turned and shifted at
    random, and an anisotropy must be shown by the data. Points are located about `centre`, in units of `size`.
    """

    rotations = ("random", None, "pca")
    has_tangents = True

    def __init__(self, centre: Any = (0.0, 0.0), size: float = 1.0) -> None:
        self._centre, self._size = np.array(centre, np.float64).reshape(2), float(size)
        if not (np.isfinite(self._centre).all() and 0 < self._size < np.inf):
            raise ValueError(f"A plane needs a finite centre and a positive size, not {centre} and {size}.")

    @classmethod
    def around(cls, x: np.ndarray, y: np.ndarray) -> Self:
        """Return the plane in which these coordinates span one unit."""
        known = [axis[np.isfinite(axis)] for axis in (x, y)]
        ends = np.array([(axis.min(), axis.max()) if axis.size else (0.0, 0.0) for axis in known])
        return cls(ends.mean(axis=1), np.ptp(ends, axis=1).max() or 1.0)

    def __repr__(self) -> str:
        return "<the plane>"

    def describe(self) -> dict[str, Any]:
        return {"centre": self._centre, "size": self._size}

    @property
    def origin(self) -> np.ndarray:
        return np.append(self._centre, 0.0)

    @property
    def unit(self) -> float:
        return self._size

    def count_positions(self, n_columns: int) -> int:
        if n_columns < 2:
            raise ValueError(f"X has {n_columns} feature(s), but on a plane its first columns are x and y.")
        return 2

    def count_axes(self, n_columns: int) -> int:
        return 3  # the kernels cut triangles in space

    def count_dimensions(self, n_axes: int) -> int:
        return 2

    def locate(self, X: np.ndarray) -> Points:
        columns = np.zeros((len(X), X.shape[1] + 1))
        columns[:, :2] = np.rint((X[:, :2] - self._centre) / self._size * _STEPS) / _STEPS + 0.0
        columns[:, 3:] = X[:, 2:]
        return Points(columns, 3)

    def as_vectors(self, x: Any, y: Any) -> np.ndarray:
        """Return unit vectors along a new last axis, by the gnomonic projection, which keeps lines straight."""
        x, y = np.broadcast_arrays(x, y)
        flat = (np.stack([x, y], axis=-1) - self._centre) * (_PATCH / self._size)
        vectors = np.concatenate([flat, np.ones_like(flat[..., :1])], axis=-1)
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    def of_vectors(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Undo `as_vectors`."""
        flat = vectors[..., :2] / vectors[..., 2:] * (self._size / _PATCH) + self._centre
        return flat[..., 0], flat[..., 1]

    def draw_keys(
        self, rotation: str | None, count: int, points: Points, weight: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """A key is a parallelogram round the points: its centre, and half of each of two sides."""
        flat = points.position[:, :2]
        axes = principal_axes(flat, weight) if rotation == "pca" else np.eye(2)
        turned = np.einsum("nj,ij->ni", flat, axes)
        centre = (turned.min(axis=0) + turned.max(axis=0)) / 2 @ axes
        radius = np.linalg.norm(np.ptp(turned, axis=0)) / 2 or 1.0
        if rotation != "random":
            return np.tile([*centre, *(radius * axes).ravel()], (count, 1))
        turn, room, bearing, offset = rng.random((count, 4)).T
        inner = radius * _LEAST_ROOM * (_MOST_ROOM / _LEAST_ROOM) ** room
        middle = complex(*centre) + (inner - radius) * np.sqrt(offset) * np.exp(2j * np.pi * bearing)
        # Two equilateral triangles, as the icosahedron has.
        side = inner / np.sin(np.pi / 3) * np.exp(2j * np.pi * turn)
        return np.column_stack([middle, side, side * np.exp(1j * np.pi / 3)]).view(np.float64)

    def frame(self, key: np.ndarray, n_axes: int) -> Frame:
        if key.shape != (6,) or n_axes != 3:
            raise ValueError(f"A frame on a plane is a parallelogram of six numbers, not {key.size}.")
        centre, a, b = np.column_stack([key.reshape(3, 2), np.zeros(3)])
        shapes = (centre + np.array([[-a - b, a - b, b - a], [a + b, b - a, a - b]])).reshape(2, 9)
        cells = Cells(FLAT, 3, np.zeros(1, np.int8), shapes, np.arange(2, dtype=np.int32))

        def place(points: Points) -> tuple[np.ndarray, np.ndarray]:
            x, y = points.columns[:, 0] - centre[0], points.columns[:, 1] - centre[1]
            return points.columns, (x * (b - a)[1] > y * (b - a)[0]).astype(np.int32)

        return Frame(cells, place)

    def cover(self, points: Points, count: int) -> tuple[Points, float]:
        middle = points.position.mean(axis=0)
        radius, squares, angle = disc_shares(np.linalg.norm(points.position - middle, axis=1).max(), count)
        offsets = np.column_stack([np.cos(angle), np.sin(angle), np.zeros(count)])
        spots = middle + radius * np.sqrt(squares)[:, None] * offsets
        return Points(spots, 3), float(radius * np.sqrt(np.pi / count))

    def is_amid(self, points: Points, spots: Points) -> np.ndarray:
        return is_within_hull(points.position[:, :2], spots.position[:, :2])

    def anisotropy_basis(self, points: Points) -> np.ndarray:
        return traceless_matrices(np.eye(3)[:2])

    flow_anisotropy = anisotropy_basis

    def tangent_axes(self, points: Points, is_faceted: bool = False) -> np.ndarray:
        return np.broadcast_to(np.eye(3)[:2], (len(points), 2, 3))
