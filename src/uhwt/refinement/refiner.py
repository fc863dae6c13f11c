"""Greedy refinement of a mesh until it carries some observations.

In each round the faces with most error are cut. Whenever the mesh has grown by a good part, edges are flipped,
vertices are moved, and all values are refitted. With a tolerance, the values are projected into it before a face is
taken to need a cut. Until the last rounds, a sample of each face's observations stands for them all.

Longest-edge bisection of a triangle whose least angle is α never makes an angle under

    θ = arctan(sin α / (2 − cos α))    (Rosenberg and Stenger, 1975).

So while cuts may still follow, the data may only ask for angles of α = arcsin(2 sin θ) − θ or more, with θ the user's
`min_angle`. Bisection is then always left as a way to go on.
"""

import numpy as np

from uhwt.kernels.refinement.cutting import Limits, cut_faces, mark_cuttable
from uhwt.kernels.refinement.fans import new_fan
from uhwt.kernels.refinement.improving import SEAM, flip_edges, move_vertices
from uhwt.kernels.refinement.shaping import polish
from uhwt.kernels.refinement.stars import Lengths
from uhwt.refinement.carrier import Carrier, on_threads
from uhwt.refinement.triangulations import as_base, shapes

_SHARE_CUT = 0.08  # of the faces, in one round. With the sweeps between, that is as good as one at a time.
_GROWTH = 1.12  # the mesh gets a sweep of flips and moves whenever it has grown by this factor
_SHORTEST = 1e-7  # of the base's size, or a metre of the Earth: observations nearer than this are not parted
# While the mesh is far from finished it sees so many observations on each face, and the second number in all if that is
# more. They are drawn again when it has grown by the third.
_PER_FACE, _LEAST_SAMPLE, _RESAMPLED = 10, 4000, 1.5
_SHARE_FAILING = 0.6  # of the faces: a mesh is far from finished while more miss the tolerance
_SHARE_PROJECTED = 0.25  # and projection is not tried while more than this do
# The last sweeps take about so many observations in all, and are within this range of numbers.
_LAST_ROWS, _LAST_SWEEPS = 3_000_000, (3, 12)
_PATCH_ROWS = 2**14  # a thread's task. With fewer, the seams between the patches would take much of the time.
_MOST_MENDS = 6  # of thin faces, at the end
# If faces are left over and no tolerance was given, refining goes on to about this share of the data's range.
_NEARLY_EXACT = 1e-3


class Refiner:
    """Cuts, flips and moves the faces of a carrier."""

    def __init__(self, carrier: Carrier, sines: tuple[float, float]) -> None:
        self._carrier, (vertices, _, curved, *_) = carrier, as_base(carrier.mesh)
        self._fan = new_fan(*carrier.observed.y.shape)
        size = 1.0 if curved else np.ptp(vertices, axis=0).max()
        shortest = _SHORTEST * max(size, 1e-3 * np.abs(vertices).max())
        self._last_limits = carrier.limits._replace(sine=sines[0], shortest=shortest)
        self._limits = self._last_limits._replace(sine=sines[1])
        self._is_safe = (
            carrier.mesh.keeps_base_edges or shapes(as_base(carrier.mesh))[1].min() >= self._limits.sine
        )

    def refine(self, tolerance: float | None, max_faces: int) -> None:
        """Cut until the tolerance is met, or there are `max_faces`, or no cut can help."""
        carrier = self._carrier
        carrier.aim_at(tolerance or 0.0)
        self._sample()
        for _ in range(3):  # each fit gives the next a better stiffness
            carrier.fit_values(1e-6)
        if not self._grow(tolerance, max_faces):
            self._polish()
        elif tolerance is None:  # faces are left over, though each observation has its own
            self.refine(_NEARLY_EXACT * carrier.observations.unit, max_faces)
            return
        for _ in range(_MOST_MENDS):
            if not len(self._thin_faces()):
                break
            self._mend_angles()
            self._cut(self._thin_faces(), max_faces)
            self._mend_angles()
            self._grow(tolerance, max_faces)

    def _grow(self, tolerance: float | None, max_faces: int) -> bool:
        """Say whether no face is left that wants a cut."""
        carrier = self._carrier
        improved_at = sampled_for = carrier.n_faces
        while True:
            if carrier.is_sampled and carrier.n_faces > _RESAMPLED * max(
                sampled_for, _LEAST_SAMPLE / _PER_FACE
            ):
                sampled_for = carrier.n_faces
                self._sample()
            if carrier.n_faces >= _GROWTH * improved_at:
                improved_at = carrier.n_faces
                self._mend_angles()
                self._improve(self._limits)
                carrier.fit_values(1e-2)
            if tolerance is None:
                carrier.measure()
                errors = np.where((carrier.n_places > 1) & (carrier.excess > 0), carrier.squares, 0)
            else:
                carrier.project(0.0 if carrier.is_sampled else _SHARE_PROJECTED)
                errors = carrier.excess
            if carrier.is_sampled and np.count_nonzero(errors) <= _SHARE_FAILING * np.count_nonzero(
                carrier.n_places
            ):
                carrier.sample()
            elif not self._cut(faces := self._worst_faces(errors), max_faces):
                if len(faces) or not carrier.is_sampled:
                    return not len(faces)
                carrier.sample()

    def _sample(self) -> None:
        self._carrier.sample(max(_PER_FACE, _LEAST_SAMPLE / self._carrier.n_faces))

    def _thin_faces(self) -> np.ndarray:
        """They arise only within a border, round which the base may have angles under α."""
        sines = np.empty(0) if self._is_safe else shapes(as_base(self._carrier.mesh))[1]
        return np.flatnonzero(sines < self._last_limits.sine)

    def _mend_angles(self) -> None:
        """Reshape the faces that are too thin, whatever the data says."""
        if len(thin := self._thin_faces()):
            mesh = self._carrier.mesh
            mesh.is_changed[:] = False
            mesh.is_changed[mesh.corners[thin]] = True
            polish(mesh, Lengths(0.0, np.inf), 1)
            self._carrier.relink()

    def _worst_faces(self, errors: np.ndarray) -> np.ndarray:
        is_wanted = errors > 0
        mark_cuttable(self._carrier.mesh, self._limits.shortest, is_wanted)
        faces, count = np.flatnonzero(is_wanted), 1 + int(_SHARE_CUT * self._carrier.n_faces)
        if len(faces) > count:
            faces = faces[np.argpartition(-errors[faces], count)[:count]]
        return faces[np.lexsort((faces, -errors[faces]))]

    def _cut(self, faces: np.ndarray, max_faces: int) -> bool:
        """Say whether any of these faces could be cut."""
        carrier, before = self._carrier, self._carrier.n_faces
        most = min(2 * before + 100, max_faces)
        if most > len(carrier.mesh.corners):
            carrier.make_room(min(2 * most, max_faces))
        cut_faces(carrier.mesh, carrier.observed, self._fan, self._limits, faces, carrier.squares, most)
        return carrier.n_faces > before

    def _improve(self, limits: Limits) -> None:
        mesh, observed = self._carrier.mesh, self._carrier.observed
        corners, is_done = as_base(mesh).faces, np.zeros(len(mesh.points), bool)
        # The rows lie along a curve, so a run of them is a compact patch.
        of_vertex = np.empty(len(mesh.points), np.int32)
        of_vertex[corners] = 1 + mesh.first_row[: len(corners), None] // _PATCH_ROWS
        a, b, c = of_vertex[corners.T]
        patch = np.where((a == b) & (b == c), a, SEAM).astype(np.int32)
        order = np.argsort(patch, kind="stable")
        seams, *patches = np.split(order, np.searchsorted(patch[order], np.unique(of_vertex[corners[:, 0]])))

        def improve(faces: np.ndarray) -> None:
            fan = new_fan(*observed.y.shape)
            flip_edges(mesh, observed, fan, limits, faces, patch)
            move_vertices(mesh, observed, fan, limits, faces, patch, is_done)

        on_threads(improve, patches)
        improve(seams)

    def _polish(self) -> None:
        carrier = self._carrier
        carrier.sample(
            max(2 * _PER_FACE, _LAST_ROWS / _LAST_SWEEPS[1] / carrier.observed.y.shape[1] / carrier.n_faces)
        )
        for _ in range(np.clip(_LAST_ROWS // carrier.observed.y.size, *_LAST_SWEEPS)):
            self._improve(self._last_limits)
        carrier.sample()
        carrier.fit_values(1e-3)
