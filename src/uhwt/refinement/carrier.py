"""A mesh that carries observations: the face of each, the vertex values that fit them, and the errors that are left."""

from collections.abc import Callable
from typing import Any

import numpy as np

from uhwt.domains.containing import Locator
from uhwt.kernels.refinement.cutting import Limits
from uhwt.kernels.refinement.rows import choose_rows, link_rows, walk_to_faces
from uhwt.kernels.refinement.triangulation import FACES, NO_ROW, VERTICES, Observed, Triangulation
from uhwt.kernels.refinement.values import measure, project
from uhwt.refinement.least_squares import MOST_STIFFNESS, fit_values
from uhwt.refinement.observations import Observations
from uhwt.refinement.triangulations import as_base, longer, with_room
from uhwt.threads import chunks, count_threads, run_together

Intervals = tuple[np.ndarray, np.ndarray]

_CHUNK_ROWS = 2**15  # fewer are not worth a thread
# Projection goes on while every `_PATIENCE` sweeps shrink the total excess by the factor `_PROGRESS`.
_PATIENCE, _PROGRESS = 3, 0.8


def on_threads(task: Callable[[Any], object], items: list) -> None:
    """Do short tasks that depend on no other."""
    if n_threads := min(count_threads(None), len(items)):
        waiting = iter(items)
        run_together(lambda _: [task(item) for item in waiting], n_threads)


class Carrier:
    """The mesh's lists hold the `observed` rows: all, or a sample. For each face it knows, of those rows,

    their weighted `squares` of error, the most `excess` over their intervals, and the number of places.
    """

    def __init__(
        self,
        mesh: Triangulation,
        observations: Observations,
        face_of: np.ndarray,
        bounds: np.ndarray,
        is_located: bool = True,
    ) -> None:
        self.mesh, self.observations, self._face_of = mesh, observations, face_of.astype(np.int32)
        self.limits = Limits(0.0, 0.0, np.full(len(bounds), MOST_STIFFNESS), bounds)
        self.squares, self.excess, self.n_places = np.zeros((3, len(mesh.corners)))
        self._all_intervals = observations.intervals(0.0)
        mesh.values[:] = mesh.values.clip(*bounds.T)
        if not is_located:
            self._locate()
        self._link(slice(None), 1.0)

    @property
    def n_faces(self) -> int:
        return int(self.mesh.counts[FACES])

    @property
    def is_sampled(self) -> bool:
        return len(self.observed.y) < len(self._face_of)

    def aim_at(self, tolerance: float, more: np.ndarray | None = None) -> None:
        """Set the intervals that the field should keep to. Each face may allow some `more` excess."""
        lower, upper = self.observations.intervals(tolerance)
        extra = 0.0 if more is None else 1.001 * more[self._face_of, None]
        self._set_intervals((lower - extra, upper + extra))

    def make_room(self, n_faces: int) -> None:
        self.mesh = with_room(self.mesh, n_faces)
        self.squares, self.excess, self.n_places = (
            longer(each, n_faces) for each in (self.squares, self.excess, self.n_places)
        )

    def sample(self, per_face: float = np.inf) -> None:
        """Keep about so many of each face's observations, with weights that stand for the rest."""
        if per_face == np.inf and not self.is_sampled:
            return None
        self._locate()
        step = np.maximum(np.bincount(self._face_of) / per_face, 1.0)
        if step.max() == 1:
            return self._link(slice(None), 1.0)
        rows = choose_rows(self._face_of, step)
        return self._link(rows, step[self._face_of[rows], None])

    def relink(self) -> None:
        """Find the observations again, after a change to the mesh that did not heed them."""
        self._locate()
        self._link(self._rows, self._factor)

    def fit_values(self, precision: float, prior: np.ndarray | None = None) -> None:
        for column in range(self.observed.y.shape[1]):
            own = 0.0 if prior is None else prior[:, column]
            fit_values(self.mesh, self.observed, self.limits, column, precision, own)

    def measure(self) -> None:
        mesh, found = self.mesh, (self.squares, self.excess, self.n_places)
        n_stale = len(self.observed.y) * np.count_nonzero(mesh.is_changed) // mesh.counts[VERTICES]
        on_threads(
            lambda faces: measure(mesh, self.observed, *self._intervals, *found, faces.start, faces.stop),
            chunks(self.n_faces, 1 + self.n_faces // (1 + n_stale // _CHUNK_ROWS)),
        )
        mesh.is_changed[:] = False

    def project(self, most: float) -> None:
        """Try to bring the values into their intervals, unless over `most` of the faces fail."""
        self.measure()
        totals = [np.inf] * _PATIENCE
        while 0 < len(faces := np.flatnonzero(self.excess)) <= most * self.n_faces:
            totals.append(self.excess.sum())
            if totals[-1] > _PROGRESS * totals[-1 - _PATIENCE]:
                break
            project(self.mesh, self.observed, *self._intervals, self.limits.bounds, faces)
            self.measure()

    def errors(self) -> np.ndarray:
        """Return the largest absolute error at the observations of each face, in the user's units."""
        self._set_intervals((self.observations.highest, self.observations.lowest))
        self.measure()
        return self.excess[: self.n_faces] * self.observations.unit

    def lower_largest_error(self, tolerance: float) -> None:
        """Come as near to the tolerance as these faces can, a tenth at a time."""
        reached = self.errors().max()
        while reached > tolerance:
            before = self.mesh.values.copy()
            self.aim_at(max(0.9 * reached, tolerance))
            self.project(1.0)
            if (error := self.errors().max()) > max(0.95 * reached, tolerance):
                self.mesh.values[:] = before
                return
            reached = error

    def faces_of_places(self) -> np.ndarray:
        self._locate()
        return self._face_of

    def _locate(self) -> None:
        position, is_lost = self.observations.observed.position, np.empty(len(self._face_of), bool)
        on_threads(
            lambda rows: walk_to_faces(self.mesh, position[rows], self._face_of[rows], is_lost[rows]),
            chunks(len(position), _CHUNK_ROWS),
        )
        # A base face is convex, so within one only rounding stops a walk.
        if not self.mesh.keeps_base_edges and len(lost := np.flatnonzero(is_lost)):
            found = Locator(*as_base(self.mesh)[:3])(position[lost])[0]
            self._face_of[lost[found >= 0]] = found[found >= 0]

    def _link(self, rows: Any, factor: Any) -> None:
        position, y, weight = (_take(each, rows) for each in self.observations.observed)
        self._rows, self._factor, self.observed = rows, factor, Observed(position, y, weight * factor)
        self.mesh = self.mesh._replace(next_row=np.empty(len(y), np.int32))
        self.mesh.first_row[:] = NO_ROW
        link_rows(self._face_of[rows], self.mesh.first_row, self.mesh.next_row)
        self._set_intervals(self._all_intervals)

    def _set_intervals(self, intervals: Intervals) -> None:
        self._all_intervals, self._intervals = intervals, [_take(each, self._rows) for each in intervals]
        self.mesh.is_changed[:] = True


def _take(table: np.ndarray, rows: Any) -> np.ndarray:
    return table if isinstance(rows, slice) else table.take(rows, axis=0)
