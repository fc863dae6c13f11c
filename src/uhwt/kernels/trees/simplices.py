"""Bisecting a simplex through an edge. A segment, a triangle or a tetrahedron is the first `size` numbers of an array.

The cut is the plane through a point of the edge and through every corner that is not on it, so both sides are
simplices again. The split rules are those of Luo, Horiguchi and Ma, *Wavelet Tree Ensembles for Triangulable
Manifolds*:

- "balance" is longest-edge bisection;
- "adapt" takes the best of the midpoints of all edges;
- "adapt_vertex" takes the best point of any edge.

Only a triangle may be `curved`; see `triangles`. Its edges have the numbers of the corners that they face.
"""

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.trees.triangles import TOLERANCE, Plane, corners, on_edge, plane_through, set_corners
from uhwt.kernels.vectors import Vector, cross, dot, minus, read, times, unit, write

SEGMENT_SIZE, TRIANGLE_SIZE, TETRAHEDRON_SIZE = 6, 9, 12
# An edge this short, against its distance from the origin, has no midpoint in float64.
_SHORTEST_EDGE = 1e-14
# The ends of a tetrahedron's edges. Edge 5 − e is opposite edge e, and the first is also a segment's.
_FIRST_ENDS, _SECOND_ENDS = (0, 0, 0, 1, 1, 2), (1, 2, 3, 2, 3, 3)


@lean
def count_edges(size: int) -> int:
    return size * (size - 3) // 18


@lean
def ends(simplex: np.ndarray, size: int, edge: int) -> tuple[Vector, Vector]:
    if size == TRIANGLE_SIZE:
        return read(simplex, 3 * ((edge + 1) % 3)), read(simplex, 3 * ((edge + 2) % 3))
    return read(simplex, 3 * _FIRST_ENDS[edge]), read(simplex, 3 * _SECOND_ENDS[edge])


@lean
def longest_edge(simplex: np.ndarray, size: int) -> int:
    """Return the longest edge, or -1 if the simplex is too small to cut."""
    first = read(simplex, 0)
    best, longest = -1, _SHORTEST_EDGE**2 * dot(first, first)
    for edge in range(count_edges(size)):
        b, c = ends(simplex, size, edge)
        length = dot(minus(b, c), minus(b, c))
        if length > longest * (1 + TOLERANCE):
            best, longest = edge, length
    return best


@lean
def plane_at(simplex: np.ndarray, size: int, edge: int, foot: Vector, left: Vector, curved: bool) -> Plane:
    """Return the plane through `foot` and the corners that are not on the edge, with the point `left` on its left."""
    if size == TRIANGLE_SIZE:
        return plane_through(read(simplex, 3 * edge), foot, left, curved)
    normal = away = minus(foot, left)
    if size == TETRAHEDRON_SIZE:
        a, d = ends(simplex, size, 5 - edge)
        normal = cross(minus(a, foot), minus(d, foot))
    normal = times(unit(normal), -1.0 if dot(normal, away) < 0 else 1.0)
    return normal, dot(normal, foot)


@lean
def bisector(simplex: np.ndarray, size: int, edge: int, share: float, curved: bool) -> Plane:
    """Return the cut through the point `share` of the way along an edge, whose first end is on its left."""
    b, c = ends(simplex, size, edge)
    return plane_at(simplex, size, edge, on_edge(b, c, share, curved), b, curved)


@lean
def write_side(
    simplex: np.ndarray, size: int, edge: int, share: float, curved: bool, is_right: bool, side: np.ndarray
) -> None:
    """Write the simplex on one side of the `bisector`. It may be written over `simplex` itself."""
    b, c = ends(simplex, size, edge)
    foot = on_edge(b, c, share, curved)
    if size == TRIANGLE_SIZE:
        set_corners(side, corners(simplex, edge)[0], foot if is_right else b, c if is_right else foot)
    else:
        copy_simplex(simplex, size, side)
        write(side, 3 * (_FIRST_ENDS[edge] if is_right else _SECOND_ENDS[edge]), foot)


@lean
def copy_simplex(source: np.ndarray, size: int, target: np.ndarray) -> None:
    for start in range(0, size, 3):
        write(target, start, read(source, start))
