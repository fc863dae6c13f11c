"""The distribution of a Gaussian process at a point given some neighbours, for eight points at once.

With K the neighbours' covariance matrix, noise included, and k their covariances with the point,

    weights = K⁻¹ k,    variance = k₀ − kᵀ K⁻¹ k.

The covariance is a constant plus Matérn terms, sill · (1 + a d + b d²) · exp(−d), each with its own distance d.
"""

from typing import Any

import numpy as np

from uhwt.kernels.compiling import kernel, lean
from uhwt.kernels.kriging.cholesky import SPARE_ROWS, factorise, solve_backwards
from uhwt.kernels.simd import N_LANES, broadcast, load, multiply_add, sqrt, store

# This multiple of the total variance on the diagonal keeps a very smooth covariance positive definite.
# Fixed by the model format.
JITTER = 1e-12
# A missing neighbour gets this noise variance, and so no weight. Fixed by the model format.
_ABSENT = 1e30


@kernel
def condition(
    terms: np.ndarray,
    level: float,
    sources: np.ndarray,
    noise: np.ndarray,
    queries: np.ndarray,
    neighbours: np.ndarray,
    fading: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each query's simple kriging weights for its `neighbours`, and the variance of the error that they leave.

    `terms` has rows of sill, a and b. `sources` and `queries` are (points, terms, axes), in each term's metric. A
    neighbour of -1 gets no weight. If `fading` has rows, each neighbour gets extra noise, which lowers its weight: its
    `fading` times its variogram to the query. The variance is that of those weights without the extra noise.
    """
    (count, size), (n_terms, n_axes) = neighbours.shape, sources.shape[1:]
    weights, variances = np.empty((count, size)), np.empty(count)
    width, total = size | 1, level + terms[:, 0].sum()
    matrix, places = (
        np.zeros((size + 1 + SPARE_ROWS, width, N_LANES)),
        np.empty((size + 1, n_terms, n_axes, N_LANES)),
    )
    own, added, solution = np.empty((size, N_LANES)), np.zeros((size, N_LANES)), np.empty((size, N_LANES))
    for first in range(0, count, N_LANES):
        for lane in range(N_LANES):
            row = min(first + lane, count - 1)
            _place(queries, row, places, size, lane)
            for i in range(size):
                source = neighbours[row, i]
                _place(sources, max(source, 0), places, i, lane)
                own[i, lane] = total * (1 + JITTER) + (noise[source] if source >= 0 else _ABSENT)
                added[i, lane] = fading[row, i] if len(fading) else 0.0
        for i in range(size):
            for j in range(i):
                store(matrix, i * width + j, _covariance(terms, level, places, i, j))
            cross = _covariance(terms, level, places, i, size)
            store(matrix, size * width + i, cross)
            store(added, i, load(added, i) * (load(own, i) - cross))
            store(matrix, i * width + i, load(own, i) + load(added, i))
        factorise(matrix, size)
        solve_backwards(matrix, size, solution)
        for lane in range(min(N_LANES, count - first)):
            variance = total
            for i in range(size):
                weights[first + lane, i] = weight = solution[i, lane]
                variance -= matrix[size, i, lane] ** 2 + weight * weight * added[i, lane]
            variances[first + lane] = max(variance, JITTER * total)
    return weights, variances


@lean
def _place(table: np.ndarray, row: int, places: np.ndarray, slot: int, lane: int) -> None:
    for term in range(table.shape[1]):
        for axis in range(table.shape[2]):
            places[slot, term, axis, lane] = table[row, term, axis]


@lean
def _covariance(terms: np.ndarray, level: float, places: np.ndarray, i: int, j: int) -> Any:
    total, n_terms, n_axes = broadcast(level), places.shape[1], places.shape[2]
    for term in range(n_terms):
        squares = broadcast(0.0)
        for axis in range(term * n_axes, (term + 1) * n_axes):
            step = load(places, i * n_terms * n_axes + axis) - load(places, j * n_terms * n_axes + axis)
            squares = multiply_add(step, step, squares)
        d = sqrt(squares)
        total += terms[term, 0] * (1.0 + terms[term, 1] * d + terms[term, 2] * squares) / _exp(d)
    return total


@lean
def _exp(d: Any) -> Any:
    """Give exp(d) for d ≥ 0, as the 64th power of a Taylor series. Its inverse is within 10⁻¹³ of exp(−d)."""
    x = d * (1 / 64)
    square = x * x
    low = multiply_add(square, multiply_add(x, 1 / 6, 1 / 2), x + 1.0)
    high = multiply_add(square, multiply_add(x, 1 / 5040, 1 / 720), multiply_add(x, 1 / 120, 1 / 24))
    power = multiply_add(square * square, high, low)
    for _ in range(6):
        power = power * power
    return power


@kernel
def weigh(weights: np.ndarray, neighbours: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each query's weighted sum of its neighbours' rows of `values`."""
    sums = np.zeros((len(weights), values.shape[1]))
    for row in range(len(weights)):
        for i in range(weights.shape[1]):
            source = neighbours[row, i]
            if source >= 0:
                for column in range(values.shape[1]):
                    sums[row, column] += weights[row, i] * values[source, column]
    return sums


@kernel
def weighed_variances(weights: np.ndarray, neighbours: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return the variance of each query's weighted sum. Neighbours with negative numbers are known, and add none."""
    variances = np.zeros(len(weights))
    for row in range(len(weights)):
        for i, one in enumerate(neighbours[row]):
            if one >= 0:
                for j, other in enumerate(neighbours[row]):
                    if other >= 0:
                        variances[row] += weights[row, i] * weights[row, j] * covariance[one, other]
    return variances
