"""A conforming triangle mesh that can be changed, with the observations that lie on each face.

Half-edge 3f + k is the edge of face f that lies opposite its corner k. The half-edges of one edge form a ring: of one
on a border, of two as a rule, and of more where sheets meet. A cut bisects every face of the ring, so no vertex hangs.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.trees.triangles import TOLERANCE
from uhwt.kernels.vectors import Vector, cross, dot, minus, read_row, unit, write

NO_ROW = -1
VERTICES, FACES = range(2)


class Triangulation(NamedTuple):
    """The arrays have room for more vertices and faces than `counts` says there are."""

    points: np.ndarray
    values: np.ndarray  # (vertices, slices)
    is_changed: np.ndarray  # for each vertex: the errors of the faces round it are out of date
    corners: np.ndarray  # int32, (faces, 3)
    across: np.ndarray  # int32, (faces, 3), flattened: the next half-edge of the ring
    base: np.ndarray  # int32: the base face that each face came from
    first_row: np.ndarray  # int32: each face's observations are a linked list
    next_row: np.ndarray  # int32
    counts: np.ndarray  # of VERTICES and FACES
    n_fixed: int  # the first vertices are the base's, and never move
    keeps_base_edges: bool
    curved: bool  # on the unit sphere, where edges are geodesics


class Observed(NamedTuple):
    """A row for each place, and a column for each slice. A gap has weight 0."""

    position: np.ndarray
    y: np.ndarray
    weight: np.ndarray


@lean
def turned(half_edge: int, steps: int) -> int:
    """Return another half-edge of the same face."""
    return half_edge - half_edge % 3 + (half_edge + steps) % 3


@lean
def next_in_ring(mesh: Triangulation, half_edge: int) -> int:
    return np.int64(mesh.across[half_edge])  # type: ignore[return-value]


@lean
def vertices_of(mesh: Triangulation, half_edge: int) -> tuple[int, int, int]:
    """Return the corner opposite a half-edge, and then its two ends, in the face's order."""
    face, apex = divmod(half_edge, 3)
    return mesh.corners[face, apex], mesh.corners[face, (apex + 1) % 3], mesh.corners[face, (apex + 2) % 3]


@lean
def points_of(mesh: Triangulation, half_edge: int) -> tuple[Vector, Vector, Vector]:
    a, b, c = vertices_of(mesh, half_edge)
    return read_row(mesh.points, a), read_row(mesh.points, b), read_row(mesh.points, c)


@lean
def normal_of(mesh: Triangulation, half_edge: int) -> Vector:
    a, b, c = points_of(mesh, half_edge)
    return unit(cross(minus(b, a), minus(c, a)))


@lean
def is_inner(mesh: Triangulation, half_edge: int) -> bool:
    """Say whether an edge may go, without a change to the domain or to the base."""
    other = mesh.across[half_edge]
    if other == half_edge:
        return False
    return not mesh.keeps_base_edges or mesh.base[other // 3] == mesh.base[half_edge // 3]


@lean
def least_sine(a: Vector, b: Vector, c: Vector, normal: Vector, curved: bool) -> float:
    """Return the sine of a triangle's least angle: twice its area, over the product of its two longer edges.

    It is negative if the triangle faces away from `normal`. On the sphere the area is that seen from above a corner,
    which gives a lower bound for the angles between both the chords and the geodesics.
    """
    ab, bc, ca = minus(b, a), minus(c, b), minus(a, c)
    x, y, z = dot(ab, ab), dot(bc, bc), dot(ca, ca)
    product = max(x * y, y * z, z * x)
    return dot(cross(ab, bc), a if curved else normal) / np.sqrt(product) if product > 0 else 0.0


@lean
def squared_length(mesh: Triangulation, half_edge: int) -> float:
    _, b, c = points_of(mesh, half_edge)
    return dot(minus(b, c), minus(b, c))


@lean
def longest_edge(mesh: Triangulation, face: int) -> int:
    best = 3 * face
    for half_edge in range(3 * face + 1, 3 * face + 3):
        if squared_length(mesh, half_edge) > squared_length(mesh, best) * (1 + TOLERANCE):
            best = half_edge
    return best


@lean
def ring_size(mesh: Triangulation, half_edge: int) -> int:
    size, other = 1, mesh.across[half_edge]
    while other != half_edge:
        size, other = size + 1, mesh.across[other]
    return size


@lean
def is_whole(mesh: Triangulation, face: int, n_old: int) -> bool:
    """Say whether a face has not been cut since there were `n_old` vertices."""
    return max(mesh.corners[face, 0], mesh.corners[face, 1], mesh.corners[face, 2]) < n_old


@lean
def sine_if_flipped(mesh: Triangulation, half_edge: int) -> float:
    """Return the `least_sine` of the two faces that `flip_edge` would make."""
    (a, b, c), d = points_of(mesh, half_edge), points_of(mesh, next_in_ring(mesh, half_edge))[0]
    normal = normal_of(mesh, half_edge)
    return min(least_sine(a, b, d, normal, mesh.curved), least_sine(d, c, a, normal, mesh.curved))


@lean
def bisect_edge(mesh: Triangulation, half_edge: int, point: Vector) -> int:
    """Cut every face of an edge at a new vertex, and return that. The caller shares out the observations.

    Each face keeps its part at the half-edge's first end. The other parts are added in the order of the ring.
    """
    vertex, kept_end = mesh.counts[VERTICES], vertices_of(mesh, half_edge)[1]
    other, first, last = half_edge, -1, -1
    while True:
        new = _bisect_face(mesh, other, kept_end, vertex)
        mesh.across[new], first, last = last, new if first < 0 else first, new
        other = next_in_ring(mesh, other)
        if other == half_edge:
            break
    mesh.across[first] = last
    write(mesh.points[vertex], 0, point)
    mesh.is_changed[vertex] = True
    mesh.counts[VERTICES] += 1
    return vertex


@lean
def _bisect_face(mesh: Triangulation, half_edge: int, kept_end: int, vertex: int) -> int:
    """Return the new face's half of the edge."""
    face, new = half_edge // 3, mesh.counts[FACES]
    mesh.counts[FACES] += 1
    is_first = vertices_of(mesh, half_edge)[1] == kept_end
    kept, lost = turned(half_edge, 2 - is_first) % 3, turned(half_edge, 1 + is_first) % 3
    for corner in range(3):
        mesh.corners[new, corner] = mesh.corners[face, corner]
    mesh.corners[face, lost] = mesh.corners[new, kept] = vertex
    mesh.base[new] = mesh.base[face]
    _replace_in_ring(mesh.across, 3 * face + kept, 3 * new + kept)
    mesh.across[3 * face + kept], mesh.across[3 * new + lost] = 3 * new + lost, 3 * face + kept
    return 3 * new + half_edge % 3


@lean
def flip_edge(mesh: Triangulation, half_edge: int) -> None:
    """Turn the faces (a, b, c) and (d, c, b) into (a, b, d) and (d, c, a). The caller shares out the observations."""
    other = mesh.across[half_edge]
    a, d = vertices_of(mesh, half_edge)[0], vertices_of(mesh, other)[0]
    mesh.corners[half_edge // 3, (half_edge + 2) % 3], mesh.corners[other // 3, (other + 2) % 3] = d, a
    mine, theirs = turned(half_edge, 1), turned(other, 1)
    _replace_in_ring(mesh.across, theirs, half_edge)
    _replace_in_ring(mesh.across, mine, other)
    mesh.across[mine], mesh.across[theirs] = theirs, mine
    mesh.is_changed[a] = True


@lean
def _replace_in_ring(across: np.ndarray, old: int, new: int) -> None:
    before = old
    while across[before] != old:
        before = across[before]
    across[before] = new
    across[new] = across[old]
