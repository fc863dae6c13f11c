"""Trying a fan of triangles round one vertex on the observations under it.

A cut, a flip and a move each propose such a fan. If b is an observation's barycentric coordinate for the centre, r its
residual and w its weight, then raising the centre's value by δ leaves the squared error

    Σ w (r − b δ)² = Σ w r² − 2 δ Σ w b r + δ² Σ w b².

On the sphere a point has the barycentric coordinates of the place where its ray from the origin meets the flat face.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.refinement.triangulation import NO_ROW, Observed, Triangulation
from uhwt.kernels.vectors import Vector, cross, dot, minus, read, read_row, write

MOST_TRIANGLES = 24  # a vertex with more faces does not move
BB, BR, RR = range(3)  # the sums Σ w b², Σ w b r and Σ w r²


class Fan(NamedTuple):
    """Room for one trial. Triangle t has the centre, ``rim[t]`` and ``rim[t + 1]``, in the order of the faces."""

    rim: np.ndarray
    faces: np.ndarray  # that the triangles are to become
    planes: np.ndarray  # (triangles, 10): from `write_planes`
    rows: np.ndarray  # the gathered observations
    triangle: np.ndarray  # that each of them lay in at the last trial
    value: np.ndarray  # at the centre, for each slice
    sums: np.ndarray  # (triangles, slices, 3)
    totals: np.ndarray  # (slices, 3)


def new_fan(n_rows: int, n_slices: int) -> Fan:
    rim, faces = np.zeros((2, MOST_TRIANGLES + 1), np.int64)
    gathered = np.zeros(n_rows, np.int32), np.zeros(n_rows, np.int8)
    sums = np.zeros((MOST_TRIANGLES, n_slices, 3)), np.zeros((n_slices, 3))
    return Fan(rim, faces, np.zeros((MOST_TRIANGLES, 10)), *gathered, np.zeros(n_slices), *sums)


@lean
def write_planes(a: Vector, b: Vector, c: Vector, curved: bool, planes: np.ndarray) -> None:
    """Write the inward normals of the planes through a triangle's edges, and the height of a above the first."""
    normal = cross(minus(b, a), minus(c, a))
    write(planes, 0, cross(b if curved else normal, minus(c, b)))
    write(planes, 3, cross(c if curved else normal, minus(a, c)))
    write(planes, 6, cross(a if curved else normal, minus(b, a)))
    planes[9] = dot(read(planes, 0), minus(a, b))


@lean
def barycentric(planes: np.ndarray, from_a: Vector) -> Vector:
    """Return the shares of a triangle's corners in a point, which is given from the first so that few bits cancel."""
    a, b = planes[9] + dot(read(planes, 0), from_a), dot(read(planes, 3), from_a)
    c = dot(read(planes, 6), from_a)
    scale = 1 / (a + b + c)
    return a * scale, b * scale, c * scale


@lean
def gather(mesh: Triangulation, fan: Fan, face: int, triangle: int, count: int) -> int:
    """Add a face's observations to the `count` that are gathered, and return their number."""
    row = mesh.first_row[face]
    while row != NO_ROW:
        fan.rows[count], fan.triangle[count] = row, triangle
        row, count = mesh.next_row[row], count + 1
    return count


@lean
def share_out(mesh: Triangulation, fan: Fan, n_triangles: int, count: int) -> None:
    """Give the gathered observations to the faces in which the last trial found them."""
    for triangle in range(n_triangles):
        mesh.first_row[fan.faces[triangle]] = NO_ROW
    for index in range(count - 1, -1, -1):
        face, row = fan.faces[fan.triangle[index]], fan.rows[index]
        mesh.next_row[row], mesh.first_row[face] = mesh.first_row[face], row


@lean
def clear_totals(fan: Fan) -> None:
    for column in range(len(fan.totals)):
        write(fan.totals[column], 0, (0.0, 0.0, 0.0))


@lean
def try_fan(
    mesh: Triangulation, observed: Observed, fan: Fan, centre: Vector, n_triangles: int, count: int
) -> None:
    """Find each gathered observation's triangle, write the triangles' sums, and add them to the totals."""
    rim, values, n_slices = fan.rim, mesh.values, len(fan.value)
    for triangle in range(n_triangles):
        b, c = read_row(mesh.points, rim[triangle]), read_row(mesh.points, rim[triangle + 1])
        write_planes(centre, b, c, mesh.curved, fan.planes[triangle])
        for column in range(n_slices):
            write(fan.sums[triangle, column], 0, (0.0, 0.0, 0.0))
    is_closed = rim[0] == rim[n_triangles]
    for index in range(count):
        row = np.uint32(fan.rows[index])
        point = minus(read_row(observed.position, row), centre)
        triangle = _walk(fan.planes, point, np.int64(fan.triangle[index]), n_triangles, is_closed)
        fan.triangle[index] = triangle
        at = np.uint64(triangle)
        own, of_b, of_c = barycentric(fan.planes[at], point)
        first, second = np.uint64(rim[at]), np.uint64(rim[triangle + 1])
        for column in range(n_slices):
            fitted = own * fan.value[column] + of_b * values[first, column] + of_c * values[second, column]
            weight, residual = observed.weight[row, column], observed.y[row, column] - fitted
            fan.sums[at, column, BB] += weight * own * own
            fan.sums[at, column, BR] += weight * own * residual
            fan.sums[at, column, RR] += weight * residual * residual
    for triangle in range(n_triangles):
        for column in range(n_slices):
            for kind in range(3):
                fan.totals[column, kind] += fan.sums[triangle, column, kind]


@lean
def _walk(planes: np.ndarray, point: Vector, triangle: int, n_triangles: int, is_closed: bool) -> int:
    """Step round the centre until the point lies between a triangle's two spokes."""
    last = n_triangles - 1
    for _ in range(n_triangles):
        own = planes[np.uint64(triangle)]
        if dot(read(own, 3), point) < 0 and (is_closed or triangle < last):
            triangle = triangle + 1 if triangle < last else 0
        elif dot(read(own, 6), point) < 0 and (is_closed or triangle > 0):
            triangle = triangle - 1 if triangle > 0 else last
        else:
            break
    return triangle
