"""The field on a mesh against its observations: errors, normal equations, and projection into a tolerance."""

import numpy as np

from uhwt.kernels.compiling import kernel, lean
from uhwt.kernels.refinement.fans import barycentric, write_planes
from uhwt.kernels.refinement.triangulation import FACES, NO_ROW, VERTICES, Observed, Triangulation, points_of
from uhwt.kernels.vectors import Vector, dot, minus, plus, read, read_row, times

# A value is brought this share of the way into its interval, not to the edge, so that the sweeps come to an end.
_INSET = 0.05

Field = tuple[float, Vector, float, Vector]  # on one face


@lean
def start_face(mesh: Triangulation, face: int, planes: np.ndarray) -> Vector:
    a, b, c = points_of(mesh, 3 * face)
    write_planes(a, b, c, mesh.curved, planes)
    return a


@lean
def _at_corners(mesh: Triangulation, face: int, column: int) -> Vector:
    corners, values = mesh.corners[face], mesh.values
    return values[corners[0], column], values[corners[1], column], values[corners[2], column]


@lean
def _field_on(mesh: Triangulation, face: int, column: int, planes: np.ndarray) -> Field:
    a, b, c = _at_corners(mesh, face, column)
    rise = plus(times(read(planes, 3), b - a), times(read(planes, 6), c - a))
    return a, rise, planes[9], plus(plus(read(planes, 0), read(planes, 3)), read(planes, 6))


@lean
def _fitted(field: Field, from_a: Vector) -> float:
    """This is the sum of the corners' values by `barycentric`, with all that one face shares taken out."""
    value, rise, height, tilt = field
    return value + dot(rise, from_a) / (height + dot(tilt, from_a))


@kernel
def measure(
    mesh: Triangulation,
    observed: Observed,
    lower: np.ndarray,
    upper: np.ndarray,
    squares: np.ndarray,
    excess: np.ndarray,
    n_places: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Bring up to date some faces' weighted squared error, how far each passes `lower` or `upper`, and its count."""
    planes = np.empty(10)
    for face in range(start, stop):
        corners = mesh.corners[face]
        if not (mesh.is_changed[corners[0]] or mesh.is_changed[corners[1]] or mesh.is_changed[corners[2]]):
            continue
        origin, total, worst, count = start_face(mesh, face, planes), 0.0, 0.0, 0
        for column in range(observed.y.shape[1]):
            field, row, count = _field_on(mesh, face, column, planes), mesh.first_row[face], 0
            while row != NO_ROW:
                at = np.uint32(row)
                fitted = _fitted(field, minus(read_row(observed.position, at), origin))
                total += observed.weight[at, column] * (observed.y[at, column] - fitted) ** 2
                worst = max(worst, lower[at, column] - fitted, fitted - upper[at, column])
                row, count = mesh.next_row[at], count + 1
        squares[face], excess[face], n_places[face] = total, worst, count


@kernel
def project(
    mesh: Triangulation,
    observed: Observed,
    lower: np.ndarray,
    upper: np.ndarray,
    bounds: np.ndarray,
    faces: np.ndarray,
) -> None:
    """Bring each value on these faces into its interval in turn, by the least change of the corners' values.

    This is one sweep of the relaxation method of Agmon, Motzkin and Schoenberg for linear inequalities. It takes no
    vertex out of its slice's `bounds`.
    """
    planes = np.empty(10)
    for face in faces:
        origin = start_face(mesh, face, planes)
        for column in range(observed.y.shape[1]):
            field, row = _field_on(mesh, face, column, planes), mesh.first_row[face]
            while row != NO_ROW:
                at = np.uint32(row)
                point, row = minus(read_row(observed.position, at), origin), mesh.next_row[at]
                fitted, low, high = _fitted(field, point), lower[at, column], upper[at, column]
                if low <= fitted <= high:
                    continue
                aim = low + _INSET * (high - low) if fitted < low else high - _INSET * (high - low)
                shares = barycentric(planes, point)
                for corner in range(3):
                    vertex = mesh.corners[face, corner]
                    new = mesh.values[vertex, column] + (aim - fitted) * shares[corner] / dot(shares, shares)
                    mesh.values[vertex, column] = min(max(new, bounds[column, 0]), bounds[column, 1])
                    mesh.is_changed[vertex] = True
                field = _field_on(mesh, face, column, planes)


@kernel
def normal_equations(
    mesh: Triangulation, observed: Observed, column: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Return Σ w bᵢ bⱼ for each half-edge; Σ w bᵢ² and Σ w bᵢ r for each vertex; and Σ w r², for one slice."""
    planes, on_edges, squares = np.empty(10), np.zeros((mesh.counts[FACES], 3)), 0.0
    diagonal, right = np.zeros(mesh.counts[VERTICES]), np.zeros(mesh.counts[VERTICES])
    for face in range(mesh.counts[FACES]):
        origin, row = start_face(mesh, face, planes), mesh.first_row[face]
        values, pairs = _at_corners(mesh, face, column), (0.0, 0.0, 0.0)
        own = sums = pairs
        while row != NO_ROW:
            at = np.uint32(row)
            a, b, c = shares = barycentric(planes, minus(read_row(observed.position, at), origin))
            weight, residual = observed.weight[at, column], observed.y[at, column] - dot(shares, values)
            pairs = plus(pairs, times((b * c, c * a, a * b), weight))
            own, sums = (
                plus(own, times((a * a, b * b, c * c), weight)),
                plus(sums, times(shares, weight * residual)),
            )
            row, squares = mesh.next_row[at], squares + weight * residual**2
        for corner in range(3):
            on_edges[face, corner] = pairs[corner]
            diagonal[mesh.corners[face, corner]] += own[corner]
            right[mesh.corners[face, corner]] += sums[corner]
    return on_edges, diagonal, right, squares
