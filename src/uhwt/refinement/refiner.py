"""Greedy refinement of a mesh until it carries some observations.

In each round the faces with most error are cut. Whenever the mesh has grown by a good part, edges are flipped,
vertices are moved, and all values are refitted. With a tolerance, the values are projected into it before a face is
taken to need a cut.

Longest-edge bisection of a triangle whose least angle is α never makes an angle under

    θ = arctan(sin α / (2 − cos α))    (Rosenberg and Stenger, 1975).

So while cuts may still follow, the data may only ask for angles of α = arcsin(2 sin θ) − θ or more, with θ the user's
`min_angle`. Bisection is then always left as a way to go on.
"""

import os

import numpy as np

from uhwt.kernels.refinement.cutting import Limits, cut_faces, mark_cuttable
from uhwt.kernels.refinement.fans import new_fan
from uhwt.kernels.refinement.improving import SEAM, flip_edges, move_vertices
from uhwt.refinement.carrier import Carrier, on_threads
from uhwt.refinement.triangulations import as_base

_P = dict(cut=0.05, growth=1.15, per=10, least=4000, refresh=1.5, proj=0.4, whole=0.4, patch=2**14)
_P.update(eval(os.environ.get("P", "{}")))
_THINNEST = 1.0  # degrees; thinner faces gain nothing, and upset other programs
_SHORTEST = 1e-7  # of the base's size, or a metre of the Earth: observations nearer than this are not parted
_SMALL_SAMPLE = 250_000
_LAST_SWEEPS = (3, 12)
# If faces are left over and no tolerance was given, refining goes on to about this share of the data's range.
_NEARLY_EXACT = 1e-3


class Refiner:
    """Cuts, flips and moves the faces of a carrier."""

    def __init__(self, carrier: Carrier, min_angle: float) -> None:
        self._carrier, (vertices, _, curved, *_) = carrier, as_base(carrier.mesh)
        self._fan = new_fan(*carrier.observed.y.shape)
        angle = np.radians(max(min_angle, _THINNEST)) * (1 + 1e-6)
        size = 1.0 if curved else np.ptp(vertices, axis=0).max()
        shortest = _SHORTEST * max(size, 1e-3 * np.abs(vertices).max())
        self._last_limits = carrier.limits._replace(sine=np.sin(angle), shortest=shortest)
        self._limits = self._last_limits._replace(sine=np.sin(np.arcsin(2 * np.sin(angle)) - angle))

    def refine(self, tolerance: float | None, max_faces: int) -> None:
        """Cut until the tolerance is met, or there are `max_faces`, or no cut can help."""
        carrier = self._carrier
        carrier.aim_at(tolerance or 0.0)
        sampled_for = self._sample()
        for _ in range(3):  # each fit gives the next a better stiffness
            carrier.fit_values(1e-6)
        improved_at = carrier.n_faces
        while True:
            if carrier.is_sampled and carrier.n_faces > _P["refresh"] * sampled_for:
                sampled_for = self._sample()
            if carrier.n_faces >= _P["growth"] * improved_at:
                improved_at = carrier.n_faces
                self._improve(self._limits)
                carrier.fit_values(1e-2)
            if tolerance is None:
                carrier.measure()
                errors = np.where((carrier.n_places > 1) & (carrier.excess > 0), carrier.squares, 0)
            else:
                carrier.project(0.0 if carrier.is_sampled else _P["proj"])
                errors = carrier.excess
            if carrier.is_sampled and np.count_nonzero(errors) <= _P["whole"] * np.count_nonzero(carrier.n_places):
                carrier.sample()
            elif not self._cut(faces := self._worst_faces(errors), max_faces):
                break
        if len(faces):
            self._polish()
        elif tolerance is None:  # faces are left over, though each observation has its own
            self.refine(_NEARLY_EXACT * carrier.observations.unit, max_faces)
        carrier.sample()

    def _sample(self) -> float:
        n_faces = max(self._carrier.n_faces, _P["least"] / _P["per"])
        self._carrier.sample(_P["per"] * n_faces / self._carrier.n_faces)
        return n_faces

    def _worst_faces(self, errors: np.ndarray) -> np.ndarray:
        is_wanted = errors > 0
        mark_cuttable(self._carrier.mesh, self._limits.shortest, is_wanted)
        faces, count = np.flatnonzero(is_wanted), 1 + int(_P["cut"] * self._carrier.n_faces)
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
        of_vertex[corners] = 1 + mesh.first_row[: len(corners), None] // _P["patch"]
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
        carrier.sample(max(2 * _P["per"], _SMALL_SAMPLE / carrier.observed.y.shape[1] / carrier.n_faces))
        for _ in range(int(np.clip(_LAST_SWEEPS[1] * _SMALL_SAMPLE / carrier.observed.y.size, *_LAST_SWEEPS))):
            self._improve(self._last_limits)
        carrier.sample()
        carrier.fit_values(1e-3)
