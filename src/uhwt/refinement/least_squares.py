"""The vertex values z that fit the observations best. For each slice they minimise

    Σ weight · (y − f(x))² + stiffness · Σ (zᵢ − zⱼ)²,

where f is linear on each face, and the second sum is over the edges. It fills gaps harmonically, and keeps a vertex
with little data from going wild. The stiffness is the mean squared residual over the mean squared difference along an
edge, as if both were Gaussian: it vanishes as the fit becomes exact. Beside a jump it may then be too weak, so the
values are also held within bounds. Given prior values, the second sum takes the departures from those.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from uhwt.kernels.refinement.cutting import Limits
from uhwt.kernels.refinement.triangulation import Observed, Triangulation
from uhwt.kernels.refinement.values import normal_equations

# The stiffness is at most this share of one observation's weight. Under pure noise its estimate would grow without end,
# and flatten the field.
MOST_STIFFNESS = 0.05
_LEAST_STIFFNESS = 1e-10  # keeps the equations of a gap solvable
# With as many vertices as observations a fit can be exact by chance, and the stiffness is at least this.
_WHEN_INTERPOLATING = 1e-3
_BOUNDED_SOLVES = 3  # each holds more of the vertices at a bound; few are left after the second
_LAST_STEPS = 20  # of projected gradient descent


def fit_values(
    mesh: Triangulation, observed: Observed, limits: Limits, column: int, precision: float, prior: Any = 0.0
) -> None:
    """Refit one slice by conjugate gradients, from the values that it has, and update its stiffness."""
    (n_vertices, n_faces), stiffness, (low, high) = mesh.counts, limits.stiffness, limits.bounds[column]
    values, corners = mesh.values[:n_vertices, column], mesh.corners[:n_faces]
    on_edges, diagonal, right, squares = normal_equations(mesh, observed, column)
    first, second = corners[:, [1, 2, 0]].ravel(), corners[:, [2, 0, 1]].ravel()
    departures = values - prior
    steps, n_observed = departures[first] - departures[second], np.count_nonzero(observed.weight[:, column])
    if n_observed == 0:
        return
    if steps.any():
        least = max(_WHEN_INTERPOLATING * min(1, n_vertices / n_observed) ** 2, _LEAST_STIFFNESS)
        stiffness[column] = np.clip(squares / n_observed / np.mean(steps**2), least, MOST_STIFFNESS)
    half = stiffness[column] / 2  # an edge is met from both of its faces
    ends = np.append(first, second)
    diagonal += half * np.bincount(ends)
    right -= half * np.bincount(ends, np.append(steps, -steps))
    # Scaled to a unit diagonal, which is Jacobi's preconditioner.
    scale = diagonal**-0.5
    entries = (on_edges.ravel() - half) * scale[first] * scale[second]
    own = np.arange(n_vertices, dtype=first.dtype)
    places = np.concatenate([first, second, own]), np.concatenate([second, first, own])
    matrix = sparse.csr_array((np.concatenate([entries, entries, np.ones(n_vertices)]), places))
    lower, upper = (low - values) / scale, (high - values) / scale
    values += scale * _solve_within(matrix, scale * right, lower, upper, precision)
    mesh.is_changed[:n_vertices] = True


def _solve_within(
    matrix: sparse.csr_array, right: np.ndarray, lower: np.ndarray, upper: np.ndarray, precision: float
) -> np.ndarray:
    """Solve a positive definite system, hold the unknowns that pass their bounds there, and solve for the others."""
    solution, is_free = np.zeros(len(right)), np.ones(len(right), bool)
    # A change crosses the mesh in about √vertices steps.
    stop = {
        "rtol": 0,
        "atol": precision * np.linalg.norm(right),
        "maxiter": 10 * int(np.sqrt(len(right))) + 50,
    }
    free = LinearOperator(matrix.shape, lambda vector: is_free * (matrix @ vector), dtype=np.float64)
    for _ in range(_BOUNDED_SOLVES if right.any() else 0):
        unbounded = solution + cg(free, is_free * (right - matrix @ solution), **stop)[0]
        solution = unbounded.clip(lower, upper)
        if (solution == unbounded).all():
            return solution
        is_free &= solution == unbounded
    # The neighbours of those that were held last must still adapt. The matrix's eigenvalues are at most 3.
    for _ in range(_LAST_STEPS):
        solution = (solution + 0.6 * (right - matrix @ solution)).clip(lower, upper)
    return solution
