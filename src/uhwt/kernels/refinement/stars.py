"""The faces round a vertex, in a mesh whose vertices carry the wanted length of their edges.

A *star* lists the half-edges opposite a vertex, anticlockwise. That of a vertex on a border starts at the border.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.refinement.triangulation import (
    Triangulation,
    is_inner,
    least_sine,
    next_in_ring,
    points_of,
    turned,
    vertices_of,
)
from uhwt.kernels.vectors import Vector, write

# The columns of `values`: the length that a vertex's edges should have, and the most that it may be.
WANTED, AT_MOST = range(2)
MOST_FACES = 64  # a vertex with more is held
GONE = -1  # the corners of a face that has collapsed


class Lengths(NamedTuple):
    """No edge should be outside these."""

    shortest: float
    longest: float


@lean
def find_star(mesh: Triangulation, start: int, star: np.ndarray) -> int:
    """Write the star of the corner opposite a half-edge. Return its size, or 0 if the vertex must stay as it is."""
    if vertices_of(mesh, start)[0] < mesh.n_fixed:
        return 0
    half_edge = start
    for _ in range(MOST_FACES):
        if not is_inner(mesh, turned(half_edge, 2)):
            if mesh.keeps_base_edges:
                return 0
            break
        half_edge = turned(next_in_ring(mesh, turned(half_edge, 2)), 2)
        if half_edge == start:
            break
    for count in range(MOST_FACES):
        star[count], spoke = half_edge, turned(half_edge, 1)
        half_edge = turned(next_in_ring(mesh, spoke), 1)
        if mesh.across[spoke] == spoke or half_edge == star[0]:
            return count + 1
    return 0


@lean
def ends_of(mesh: Triangulation, star: np.ndarray, count: int) -> tuple[int, int]:
    """Return the first neighbour and the last. They differ only on a border."""
    return vertices_of(mesh, star[0])[1], vertices_of(mesh, star[count - 1])[2]


@lean
def sine_if_moved(mesh: Triangulation, half_edge: int, point: Vector, normal: Vector) -> float:
    _, b, c = points_of(mesh, half_edge)
    return least_sine(point, b, c, normal, mesh.curved)


@lean
def wake(mesh: Triangulation, star: np.ndarray, count: int) -> None:
    """Have the vertices of a star looked at again."""
    for half_edge in star[:count]:
        for vertex in vertices_of(mesh, half_edge):
            mesh.is_changed[vertex] = True


@lean
def move(mesh: Triangulation, star: np.ndarray, count: int, point: Vector) -> None:
    write(mesh.points[vertices_of(mesh, star[0])[0]], 0, point)
    wake(mesh, star, count)
