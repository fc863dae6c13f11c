"""Cuts of a triangle, which is nine numbers: its corners.

`simplices` has the bisections. The rule "balance4" joins the three midpoints. It is stored as three binary cuts, each
of which takes off a corner.

A geodesic of the sphere lies in a plane through the origin, and a line on a flat face in a plane upright on it. So
both kinds of cut are planes, and a point needs no coordinates but its x, y and z. `curved` means on the sphere.
"""

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.vectors import Vector, between, cross, dot, minus, read, times, unit, write

Plane = tuple[Vector, float]  # a normal, and the threshold on the dot product with it

# Lengths, or shares of an edge, that differ by less than this are equal but for rounding.
TOLERANCE = 1e-9


@lean
def corners(triangle: np.ndarray, apex: int) -> tuple[Vector, Vector, Vector]:
    """Return the corners in their order, beginning with `apex`."""
    second, third = (apex + 1) % 3, (apex + 2) % 3
    return read(triangle, 3 * apex), read(triangle, 3 * second), read(triangle, 3 * third)


@lean
def on_edge(b: Vector, c: Vector, share: float, curved: bool) -> Vector:
    """Return the point `share` of the way along the chord from b to c; if curved, projected onto the sphere."""
    point = between(b, c, share)
    return unit(point) if curved else point


@lean
def plane_through(start: Vector, end: Vector, left: Vector, curved: bool) -> Plane:
    """Return the cut from `start` to `end` that has the point `left` on its left."""
    along, across = minus(end, start), minus(left, start)
    normal = unit(cross(along, start if curved else cross(along, across)))
    if dot(normal, across) > 0:
        normal = times(normal, -1.0)
    return normal, 0.0 if curved else dot(normal, start)


@lean
def corner_cut(triangle: np.ndarray, apex: int, curved: bool) -> Plane:
    """Return the cut between the midpoints of a corner's edges, with the corner on its left."""
    a, b, c = corners(triangle, apex)
    return plane_through(on_edge(a, b, 0.5, curved), on_edge(a, c, 0.5, curved), a, curved)


@lean
def quarter(triangle: np.ndarray, apex: int, curved: bool, corner: np.ndarray, rest: np.ndarray) -> None:
    """Write a corner's triangle. After the third corner, the rest is the middle triangle."""
    a, b, c = corners(triangle, apex)
    ab, ac = on_edge(a, b, 0.5, curved), on_edge(a, c, 0.5, curved)
    set_corners(corner, a, ab, ac)
    if apex == 2:
        set_corners(rest, ab, on_edge(b, c, 0.5, curved), ac)


@lean
def set_corners(triangle: np.ndarray, a: Vector, b: Vector, c: Vector) -> None:
    write(triangle, 0, a)
    write(triangle, 3, b)
    write(triangle, 6, c)
