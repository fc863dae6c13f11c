"""Greedy refinement of a mesh until it carries some observations.

In each round the faces with most error are cut. Whenever the mesh has grown by a good part, edges are flipped,
vertices are moved, and all values are refitted. With a tolerance, the values are projected into it before a face is
taken to need a cut.

Longest-edge bisection of a triangle whose least angle is α never makes an angle under

    θ = arctan(sin α / (2 − cos α))    (Rosenberg and Stenger, 1975).

So while cuts may still follow, the data may only ask for angles of α = arcsin(2 sin θ) − θ or more, with θ the user's
`min_angle`. Bisection is then always left as a way to go on.
"""

from typing import Any

import numpy as np

from uhwt.domains.meshes import edge_keys
from uhwt.kernels.refinement.cutting import Limits, cut_faces, mark_cuttable
from uhwt.kernels.refinement.fans import new_fan
from uhwt.kernels.refinement.improving import flip_edges, move_vertices
from uhwt.kernels.refinement.triangulation import FACES, NO_ROW, VERTICES, Triangulation
from uhwt.kernels.refinement.values import link_rows, measure, project
from uhwt.refinement.bases import BaseMesh
from uhwt.refinement.least_squares import MOST_STIFFNESS, fit_values
from uhwt.refinement.observations import Observations

# One round cuts this share of the faces. That is nearly as good as one at a time, and takes a few hundred rounds.
_SHARE_CUT = 0.05
_THINNEST = 1.0  # degrees; thinner faces gain nothing, and upset other programs
_SHORTEST = 1e-7  # of the base's size, or a metre of the Earth: observations nearer than this are not parted
# A sweep of flips and moves reads every observation some thirty times. A sample up to this size gets one whenever the
# mesh has grown by the lower `_GROWTH`, and the higher number of `_LAST_SWEEPS` at the end. A larger sample gets fewer,
# and none while the mesh is far from finished.
_SMALL_SAMPLE = 250_000
_GROWTH, _LAST_SWEEPS = (1.15, 2.0), (3, 12)
# A mesh is far from finished while it has under the first share of `max_faces`, and over the second share of its faces
# miss the tolerance, if there is one.
_FAR_IN_FACES, _FAR_IN_FAILURES = 0.02, 0.9
# If faces are left over and no tolerance was given, refining goes on to about this share of the data's range.
_NEARLY_EXACT = 1e-3
# Projection goes on while every `_PATIENCE` sweeps shrink the total excess by the factor `_PROGRESS`.
_PATIENCE, _PROGRESS = 3, 0.8
# Projection is not tried while more than this share of the faces miss the tolerance.
_SHARE_PROJECTED = 0.4


class Refiner:
    """A mesh, its observations, and the errors of its faces."""

    def __init__(self, base: BaseMesh, observations: Observations, min_angle: float) -> None:
        self._observations, self._observed = observations, observations.observed
        n_places, n_slices = self._observed.y.shape
        self.mesh, self._fan = _triangulation(base, observations), new_fan(n_places, n_slices)
        self._squares, self._excess, self._n_places = np.zeros((3, len(base.faces)))
        self._size = self._observed.y.size / _SMALL_SAMPLE
        angle = np.radians(max(min_angle, _THINNEST)) * (1 + 1e-6)
        size = np.ptp(base.vertices, axis=0).max() if not base.curved else 1.0
        shortest = _SHORTEST * max(size, 1e-3 * np.abs(base.vertices).max())
        self._last_limits = Limits(
            np.sin(angle), shortest, np.full(n_slices, MOST_STIFFNESS), observations.reach
        )
        self._limits = self._last_limits._replace(sine=np.sin(np.arcsin(2 * np.sin(angle)) - angle))

    @property
    def n_faces(self) -> int:
        return int(self.mesh.counts[FACES])

    def refine(self, tolerance: float | None, max_faces: int) -> None:
        """Cut until the tolerance is met, or there are `max_faces`, or no cut can help."""
        intervals = self._observations.intervals(tolerance or 0.0)
        for _ in range(3):  # each fit gives the next a better stiffness
            self._fit_values(1e-6)
        improved_at, growth = self.n_faces, np.clip(_GROWTH[0] ** min(self._size, 10), *_GROWTH)
        while True:
            if self.n_faces >= growth * improved_at:
                improved_at = self.n_faces
                is_far = self.n_faces < _FAR_IN_FACES * max_faces and (
                    tolerance is None or np.count_nonzero(self._excess) > _FAR_IN_FAILURES * self.n_faces
                )
                if self._size <= 1 or not is_far:
                    self._improve(self._limits)
                self._fit_values(1e-2)
            if tolerance is None:
                self._measure(intervals)
                errors = np.where((self._n_places > 1) & (self._excess > 0), self._squares, 0)
            else:
                errors = self._project(intervals, _SHARE_PROJECTED)
            faces = self._worst_faces(errors)
            if not self._cut(faces, max_faces):
                break
        if len(faces):
            self._polish()
        elif tolerance is None:  # faces are left over, though each observation has its own
            self.refine(_NEARLY_EXACT * self._observations.unit, max_faces)
        if tolerance is not None:
            self._lower_largest_error(tolerance)

    def errors(self) -> np.ndarray:
        """Return the largest absolute error at the observations of each face, in the user's units."""
        self.mesh.is_changed[:] = True
        self._measure((self._observations.highest, self._observations.lowest))
        return self._excess[: self.n_faces] * self._observations.unit

    def _measure(self, intervals: tuple[np.ndarray, np.ndarray]) -> None:
        measure(self.mesh, self._observed, *intervals, self._squares, self._excess, self._n_places)

    def _project(self, intervals: tuple[np.ndarray, np.ndarray], most: float) -> np.ndarray:
        """Try to bring the values into their intervals, unless over `most` of the faces fail. Return the excesses."""
        self._measure(intervals)
        totals = [np.inf] * _PATIENCE
        while 0 < len(faces := np.flatnonzero(self._excess)) <= most * self.n_faces:
            totals.append(self._excess.sum())
            if totals[-1] > _PROGRESS * totals[-1 - _PATIENCE]:
                break
            project(self.mesh, self._observed, *intervals, self._limits.reach, faces)
            self._measure(intervals)
        return self._excess

    def _worst_faces(self, errors: np.ndarray) -> np.ndarray:
        is_wanted = errors > 0
        mark_cuttable(self.mesh, self._limits.shortest, is_wanted)
        faces, count = np.flatnonzero(is_wanted), 1 + int(_SHARE_CUT * self.n_faces)
        if len(faces) > count:
            faces = faces[np.argpartition(-errors[faces], count)[:count]]
        return faces[np.lexsort((faces, -errors[faces]))]

    def _cut(self, faces: np.ndarray, max_faces: int) -> bool:
        """Say whether any of these faces could be cut."""
        before = self.n_faces
        most = min(2 * before + 100, max_faces)
        if most > len(self.mesh.corners):
            self._make_room(min(2 * most, max_faces))
        cut_faces(self.mesh, self._observed, self._fan, self._limits, faces, self._squares, most)
        return self.n_faces > before

    def _make_room(self, n_faces: int) -> None:
        mesh = self.mesh
        n_vertices = mesh.counts[VERTICES] + n_faces - self.n_faces  # a cut on a border adds one of each
        sizes = dict.fromkeys(("points", "values", "is_changed"), n_vertices) | {"across": 3 * n_faces}
        sizes |= dict.fromkeys(("corners", "base", "first_row"), n_faces)
        longer: dict[str, Any] = {name: _longer(getattr(mesh, name), size) for name, size in sizes.items()}
        self.mesh = mesh._replace(**longer)
        self._squares, self._excess, self._n_places = (
            _longer(each, n_faces) for each in (self._squares, self._excess, self._n_places)
        )

    def _improve(self, limits: Limits) -> None:
        flip_edges(self.mesh, self._observed, self._fan, limits)
        move_vertices(self.mesh, self._observed, self._fan, limits, np.zeros(len(self.mesh.points), bool))

    def _fit_values(self, precision: float) -> None:
        for column in range(self._observed.y.shape[1]):
            fit_values(self.mesh, self._observed, self._limits, column, precision)

    def _polish(self) -> None:
        for _ in range(int(np.clip(_LAST_SWEEPS[1] / self._size, *_LAST_SWEEPS))):
            self._improve(self._last_limits)
        self._fit_values(1e-3)

    def _lower_largest_error(self, tolerance: float) -> None:
        """Come as near to the tolerance as these faces can, a tenth at a time."""
        reached = self.errors().max()
        while reached > tolerance:
            before = self.mesh.values.copy()
            self.mesh.is_changed[:] = True
            self._project(self._observations.intervals(max(0.9 * reached, tolerance)), 1.0)
            if (error := self.errors().max()) > max(0.95 * reached, tolerance):
                self.mesh.values[:] = before
                return
            reached = error


def _triangulation(base: BaseMesh, observations: Observations) -> Triangulation:
    n_vertices, n_faces, (n_places, n_slices) = len(base.vertices), len(base.faces), observations.lowest.shape
    first_row, next_row = np.full(n_faces, NO_ROW, np.int32), np.empty(n_places, np.int32)
    link_rows(base.find(observations.points).astype(np.int32), first_row, next_row)
    return Triangulation(
        base.vertices.copy(),
        np.zeros((n_vertices, n_slices)),
        np.ones(n_vertices, bool),
        base.faces.astype(np.int32, order="C"),
        _rings(base.faces, n_vertices),
        np.arange(n_faces, dtype=np.int32),
        first_row,
        next_row,
        np.array([n_vertices, n_faces], np.int64),
        n_vertices,
        base.keeps_edges,
        base.curved,
    )


def _rings(faces: np.ndarray, n_vertices: int) -> np.ndarray:
    """Return for each half-edge the next one on the same edge."""
    keys = np.roll(edge_keys(faces, n_vertices), -1, axis=1).ravel()
    order = np.argsort(keys, kind="stable")
    is_last = np.append(np.diff(keys[order]) > 0, True)
    following = np.arange(1, len(keys) + 1)
    following[is_last] = np.flatnonzero(np.roll(is_last, 1))
    across = np.empty(len(keys), np.int32)
    across[order] = order[following]
    return across


def _longer(array: np.ndarray, size: int) -> np.ndarray:
    longer = np.zeros((max(size, len(array)), *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
