"""The field on a mesh against its observations: errors, normal equations, and projection into a tolerance."""

import numpy as np

from uhwt.kernels.compiling import kernel, lean
from uhwt.kernels.refinement.fans import barycentric, write_planes
from uhwt.kernels.refinement.triangulation import FACES, NO_ROW, VERTICES, Observed, Triangulation, points_of
from uhwt.kernels.vectors import Vector, dot, minus, read_row

# A value is brought this share of the way into its interval, not to the edge, so that the sweeps come to an end.
_INSET = 0.05


@lean
def start_face(mesh: Triangulation, face: int, planes: np.ndarray) -> Vector:
    a, b, c = points_of(mesh, 3 * face)
    write_planes(a, b, c, mesh.curved, planes)
    return a


@lean
def _at_corners(mesh: Triangulation, face: int, column: int) -> Vector:
    corners, values = mesh.corners[face], mesh.values
    return values[corners[0], column], values[corners[1], column], values[corners[2], column]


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
        origin, row = start_face(mesh, face, planes), mesh.first_row[face]
        total, worst, count = 0.0, 0.0, 0
        while row != NO_ROW:
            shares = barycentric(planes, minus(read_row(observed.position, row), origin))
            for column in range(observed.y.shape[1]):
                fitted = dot(shares, _at_corners(mesh, face, column))
                total += observed.weight[row, column] * (observed.y[row, column] - fitted) ** 2
                worst = max(worst, lower[row, column] - fitted, fitted - upper[row, column])
            row, count = mesh.next_row[row], count + 1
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
        origin, row = start_face(mesh, face, planes), mesh.first_row[face]
        while row != NO_ROW:
            shares = barycentric(planes, minus(read_row(observed.position, row), origin))
            for column in range(observed.y.shape[1]):
                fitted, low, high = (
                    dot(shares, _at_corners(mesh, face, column)),
                    lower[row, column],
                    upper[row, column],
                )
                if low <= fitted <= high:
                    continue
                aim = low + _INSET * (high - low) if fitted < low else high - _INSET * (high - low)
                for corner in range(3):
                    vertex = mesh.corners[face, corner]
                    new = mesh.values[vertex, column] + (aim - fitted) * shares[corner] / dot(shares, shares)
                    mesh.values[vertex, column] = min(max(new, bounds[column, 0]), bounds[column, 1])
                    mesh.is_changed[vertex] = True
            row = mesh.next_row[row]


@kernel
def normal_equations(
    mesh: Triangulation, observed: Observed, column: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Return Σ w bᵢ bⱼ for each half-edge; Σ w bᵢ² and Σ w bᵢ r for each vertex; and Σ w r², for one slice."""
    planes, on_edges, squares = np.empty(10), np.zeros((mesh.counts[FACES], 3)), 0.0
    diagonal, right = np.zeros(mesh.counts[VERTICES]), np.zeros(mesh.counts[VERTICES])
    for face in range(mesh.counts[FACES]):
        origin, row = start_face(mesh, face, planes), mesh.first_row[face]
        values = _at_corners(mesh, face, column)
        while row != NO_ROW:
            a, b, c = shares = barycentric(planes, minus(read_row(observed.position, row), origin))
            weight, residual = observed.weight[row, column], observed.y[row, column] - dot(shares, values)
            for corner, (own, others) in enumerate(((a, b * c), (b, c * a), (c, a * b))):
                on_edges[face, corner] += weight * others
                diagonal[mesh.corners[face, corner]] += weight * own * own
                right[mesh.corners[face, corner]] += weight * own * residual
            row, squares = mesh.next_row[row], squares + weight * residual**2
    return on_edges, diagonal, right, squares
