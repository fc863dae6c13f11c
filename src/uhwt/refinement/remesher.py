"""Isotropic remeshing: nearly equilateral faces, whose edges follow a graded size function.

The wanted length is the least of the user's size, that of the border, and any that was asked for. It is then graded:

    h(x) = min over vertices v of (h(v) + grading · distance(x, v)).
"""


import numpy as np

from uhwt.domains.containing import Locator
from uhwt.kernels.refinement import resizing, shaping
from uhwt.kernels.refinement.grading import Gradation
from uhwt.kernels.refinement.stars import AT_MOST, WANTED, Lengths
from uhwt.kernels.refinement.triangulation import FACES, VERTICES
from uhwt.mesh_files.edges import border_of
from uhwt.refinement.borders import SPACING
from uhwt.refinement.sizes import Sizes
from uhwt.refinement.triangulations import (
    BaseMesh,
    adjacency,
    as_base,
    compacted,
    shapes,
    triangulation,
    with_room,
)

# The edges of a good mesh scatter by about a fifth round their wanted length, which so keeps clear of the limits.
_MARGIN = SPACING
# They also scatter from one vertex to the next, so the wanted length grows by only this share of the grading.
_SHARE_OF_GRADING = 0.75
_SHORTEST = 0.92  # of the least size: a little less than the narrowest channel that a border may have
_LARGEST_ON_SPHERE = 1.0  # radians, about the icosahedron's edge
_FINEST_CHANNEL = 0.05  # of the border's shortest edge. A sharp corner would otherwise be refined for ever.
_SWEEPS = 3  # of relaxation, after each pass of splits and collapses
_SETTLING_PASSES = 12  # after the mesh has stopped growing. A few vertices would come and go for ever.
_GROWING = 0.02  # a mesh is growing while a pass adds this share of its vertices
_POLISHES, _POLISHING_SWEEPS, _EVENING_SWEEPS = 6, 3, 8
_MOST_MENDS = 8  # rounds in which thin faces and steep sizes are refined
_EVENEST = 0.15  # the sizes at a vertex of five faces and one of seven differ by about this share
_KEPT = 1.09  # a size may pass what the grading allows by nearly a tenth
_NOTICED = 0.03  # a vertex is looked at again if its wanted length changes by this share


class TooManyFacesError(Exception):
    """The sizes take more faces than there may be."""


class Remesher:
    """A mesh, and the lengths that its edges should have."""

    def __init__(self, base: BaseMesh, sizes: Sizes, most_faces: int) -> None:
        self.mesh, self._sizes, self._most_faces = triangulation(base, 2), sizes, most_faces
        largest = _LARGEST_ON_SPHERE if base.curved else np.linalg.norm(np.ptp(base.vertices, axis=0))
        middle = np.sqrt(sizes.shortest * sizes.longest) if sizes.shortest else 0.0
        self.least = min(_MARGIN * sizes.shortest, middle)
        self._most = max(min(sizes.longest / _MARGIN, largest), self.least)
        self._lengths = Lengths(float(_SHORTEST * sizes.shortest), float(sizes.longest))
        self._slope, self._finest = _SHARE_OF_GRADING * sizes.grading, np.inf
        self.mesh.values[:] = np.inf
        if not base.keeps_edges and len(edges := border_of(base.faces)):
            lengths = np.linalg.norm(np.subtract(*base.vertices[edges.T]), axis=1)
            np.minimum.at(self.mesh.values[:, AT_MOST], edges, lengths[:, None])
            self.mesh.values[base.n_fixed :] = np.inf
            self._finest = max(_FINEST_CHANNEL * lengths.min(), self.least)

    @property
    def base(self) -> BaseMesh:
        return as_base(self.mesh)

    @property
    def wanted(self) -> np.ndarray:
        return self.mesh.values[: self.mesh.counts[VERTICES], WANTED]

    def ask_for(self, faces: np.ndarray, lengths: np.ndarray) -> None:
        """Have these faces' corners want no longer edges than these."""
        np.minimum.at(self.mesh.values[:, AT_MOST], self.mesh.corners[faces], lengths)

    def remesh(self) -> None:
        """Bring the mesh to its sizes, wherever they have changed."""
        self._resize()
        while self._ask_for_missed_cells():
            self._resize()
        for left in range(_MOST_MENDS, -1, -1):
            self._polish()
            steep = self._even_out()
            if not left or not (self._ask_for_thin_faces() | steep):
                break
            self.mesh.is_changed[:] = False
            self._resize()
        while self._split(np.ones(self.mesh.counts[VERTICES]), True):  # `longest` always holds
            pass
        self.mesh = compacted(self.mesh)
        self.mesh.is_changed[:] = False

    def _polish(self) -> None:
        for _ in range(_POLISHES):
            shaping.polish(self.mesh, self._lengths, _POLISHING_SWEEPS)
            if not self._pass(only_faults=True):
                return
        shaping.polish(self.mesh, self._lengths, _POLISHING_SWEEPS)

    def _even_out(self) -> bool:
        """Where moving vertices cannot keep the grading, ask the coarser for less. Say whether any was."""
        edges = adjacency(self.base.faces, len(self.wanted))
        starts, neighbours, sizes = edges.indptr, edges.indices, np.empty(len(self.wanted))
        most = float(max(self._sizes.grading, _EVENEST))
        gradation = Gradation(starts.astype(np.int64), neighbours.astype(np.int64), sizes, most)
        shaping.even_out(self.mesh, self._lengths, gradation, _EVENING_SWEEPS)
        own, other = edges.nonzero()
        lengths = np.linalg.norm(self.base.vertices[own] - self.base.vertices[other], axis=1)
        is_steep = sizes[own] > _KEPT * (sizes[other] + most * lengths)
        own = own[is_steep & (self.wanted[own] > self.least)]
        self.mesh.values[own, AT_MOST] = self.wanted[own] / _MARGIN
        return len(own) > 0

    def _ask_for_thin_faces(self) -> bool:
        """As in Delaunay refinement, a face that stays thin is too large for its shortest edge. Say whether any is."""
        lengths, sines = shapes(self.base)
        asked = np.maximum(_MARGIN * lengths.min(axis=1), self._finest)
        thin = np.flatnonzero(
            (sines < self._sizes.sine) & (_MARGIN * asked < self.wanted[self.base.faces].max(axis=1))
        )
        self.ask_for(thin, asked[thin, None])
        return len(thin) > 0

    def _resize(self) -> None:
        left = _SETTLING_PASSES
        while left:
            before = self.mesh.counts[VERTICES]
            self._update_wanted()
            n_changes = self._pass(only_faults=False)
            shaping.relax(self.mesh, _SWEEPS)
            left = left - (self.mesh.counts[VERTICES] < (1 + _GROWING) * before) if n_changes else 0
        shaping.relax(self.mesh, 2 * _SWEEPS)

    def _pass(self, only_faults: bool) -> int:
        """Split and collapse, and return how often."""
        relative = resizing.relative_sizes(self.mesh)
        n_splits = self._split(relative, only_faults)
        n_collapses = resizing.collapse_edges(self.mesh, self._lengths, relative, only_faults)
        self.mesh = compacted(self.mesh) if n_collapses else self.mesh
        return n_splits + n_collapses

    def _split(self, relative: np.ndarray, only_faults: bool) -> int:
        if self.mesh.counts[FACES] > self._most_faces:
            raise TooManyFacesError
        if (room := 2 * self.mesh.counts[FACES]) > len(self.mesh.corners):
            self.mesh = with_room(self.mesh, room)
        return resizing.split_edges(self.mesh, self._lengths, relative, only_faults)

    def _update_wanted(self) -> None:
        if self._finest < np.inf:
            resizing.limit_in_channels(self.mesh, self._finest)
        before, vertices = self.wanted.copy(), self.base.vertices
        wanted = self.mesh.values[: len(vertices), AT_MOST]
        wanted = wanted if self._sizes.field is None else np.fmin(wanted, self._sizes.field.at(vertices))
        self.wanted[:] = wanted.clip(self.least, self._most)
        resizing.limit_gradation(self.mesh, self._slope)
        self.mesh.is_changed[: len(vertices)] |= np.abs(before / self.wanted - 1) > _NOTICED

    def _ask_for_missed_cells(self) -> bool:
        """A small patch of the user's sizes may lie between the vertices. Say whether one did."""
        if (field := self._sizes.field) is None or not len(field.values) or self.mesh.keeps_base_edges:
            return False
        self._update_wanted()
        vertices, faces, curved, *_ = self.base
        face = Locator(vertices, faces, curved)(field.position)[0]
        face, position, own = face[face >= 0], field.position[face >= 0], field.values[face >= 0]
        distances = np.linalg.norm(vertices[faces[face]] - position[:, None], axis=2)
        cones = own.clip(self.least)[:, None] + self._slope * distances
        is_missed = (_MARGIN * cones < self.wanted[faces[face]]).any(axis=1)
        self.ask_for(face[is_missed], cones[is_missed])
        return bool(is_missed.any())
