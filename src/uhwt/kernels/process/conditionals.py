"""The distribution of a Gaussian process at a point given some neighbours, for eight points at once.

With K the neighbours' covariance matrix, noise included, and k their covariances with the point,

    weights = K⁻¹ k,    variance = k₀ − kᵀ K⁻¹ k.

The covariance is a constant plus Matérn terms, sill · (1 + a d + b d²) · exp(−d), each with its own distance d.
"""

from typing import Any

import numpy as np

from uhwt.kernels.compiling import kernel, lean
from uhwt.kernels.kriging.cholesky import SPARE_ROWS, factorise, inverse_form, solve_backwards
from uhwt.kernels.simd import N_LANES, broadcast, load, multiply_add, sqrt, store

# This multiple of the total variance on the diagonal keeps a very smooth covariance positive definite.
# Fixed by the model format.
JITTER = 1e-12
# A missing neighbour gets this noise variance, and so no weight. Fixed by the model format.
ABSENT = 1e30
_LEAST_DISTANCE = 1e-100  # keeps a derivative finite between equal places


@kernel
def condition(
    terms: np.ndarray,
    metrics: np.ndarray,
    level: float,
    neighbours: np.ndarray,
    sources: np.ndarray,
    noise: np.ndarray,
    queries: np.ndarray,
    fading: np.ndarray,
    added: np.ndarray,
    sides: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each query's simple kriging weights for its `neighbours`, and the variance of the error that they leave.

    `terms` has rows of sill, a and b. `noise` has a variance for each source, or one for all. A neighbour of -1 gets no
    weight. The last three arrays are used if they have rows:

    - Each neighbour gets extra noise, which lowers its weight: its `fading` times its variogram to the query. The
      variance is that of those weights without the extra noise.
    - `added` has a matrix to add to the covariance of each query, which comes first, and its neighbours.
    - `sides` is (queries, any number, neighbours). Each of its vectors b is overwritten with K⁻¹ b.
    """
    (count, size), (n_terms, n_axes) = neighbours.shape, metrics.shape[:2]
    weights, variances = np.empty((count, size)), np.empty(count)
    width, sills = size | 1, 0.0
    for term in range(n_terms):  # numba's `sum` is slow to compile
        sills += terms[term, 0]
    total = level + sills
    matrix = np.zeros((size + 1 + SPARE_ROWS, width, N_LANES))
    position, places = np.empty((size + 1, n_axes, N_LANES)), np.empty((size + 1, n_terms * n_axes, N_LANES))
    own, faded, solution = np.empty((size, N_LANES)), np.zeros((size, N_LANES)), np.empty((size, N_LANES))
    for first in range(0, count, N_LANES):
        n_used = min(N_LANES, count - first)
        for lane in range(N_LANES):
            row = min(first + lane, count - 1)
            place(queries, row, position, size, lane)
            for i in range(size):
                source = neighbours[row, i]
                place(sources, max(source, 0), position, i, lane)
                own[i, lane] = total * (1 + JITTER) + (
                    noise[min(source, len(noise) - 1)] if source >= 0 else ABSENT
                )
                faded[i, lane] = fading[row, i] if len(fading) else 0.0
        _embed(metrics.reshape(-1, n_axes), position, places)
        for i in range(size):
            for j in range(i):
                store(matrix, i * width + j, _covariance(terms, level, places, n_axes, i, j))
            cross = _covariance(terms, level, places, n_axes, i, size)
            store(matrix, size * width + i, cross)
            store(faded, i, load(faded, i) * (load(own, i) - cross))
            store(matrix, i * width + i, load(own, i) + load(faded, i))
        for lane in range(n_used if len(added) else 0):
            for i in range(size):
                matrix[size, i, lane] += added[first + lane, 0, i + 1]
                for j in range(i + 1):
                    matrix[i, j, lane] += added[first + lane, i + 1, j + 1]
        factorise(matrix, size)
        solve_backwards(matrix, size, solution)
        for lane in range(n_used):
            variance = total + (added[first + lane, 0, 0] if len(added) else 0.0)
            for i in range(size):
                weights[first + lane, i] = weight = solution[i, lane]
                variance -= matrix[size, i, lane] ** 2 + weight * weight * faded[i, lane]
            variances[first + lane] = max(variance, JITTER * total)
        for side in range(sides.shape[1]):
            for lane in range(n_used):
                for i in range(size):
                    matrix[size, i, lane] = sides[first + lane, side, i]
            inverse_form(matrix, 0, size, matrix[size], position)  # the form itself is not needed
            solve_backwards(matrix, size, solution)
            for lane in range(n_used):
                for i in range(size):
                    sides[first + lane, side, i] = solution[i, lane]
    return weights, variances


@kernel
def differentiate(
    terms: np.ndarray, maps: np.ndarray, members: np.ndarray, sources: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    """Return (∂K / ∂θ) a for each set of `members` and its vector a, as (sets, terms, parameters, members).

    `maps` is (terms, parameters, axes, axes). A term's first parameter is its log sill, and has its metric M there.
    Each other has ∂M / ∂θ. For a step δ, ∂d / ∂θ = (M δ) · (∂M / ∂θ δ) / d.
    """
    (count, size), (n_terms, n_maps, n_axes) = members.shape, maps.shape[:3]
    products, vector = np.empty((count, n_terms, n_maps, size)), np.empty((size, N_LANES))
    position, places = np.empty((size, n_axes, N_LANES)), np.empty((size, n_maps * n_axes, N_LANES))
    sums, width = np.empty((n_maps, size, N_LANES)), n_maps * n_axes
    for first in range(0, count, N_LANES):
        for lane in range(N_LANES):
            row = min(first + lane, count - 1)
            for i in range(size):
                place(sources, max(members[row, i], 0), position, i, lane)
                vector[i, lane] = vectors[row, i]
        for term in range(n_terms):
            sill, a, b = terms[term, 0], terms[term, 1], terms[term, 2]
            _embed(maps[term].reshape(-1, n_axes), position, places)
            sums.fill(0.0)
            for i in range(size):
                store(sums, i, sill * load(vector, i))
                for j in range(i):
                    squares = _product(places, i * width, j * width, 0, n_axes)
                    d = sqrt(squares) + _LEAST_DISTANCE
                    decay = sill / (exp(d) * d)
                    _add_pair(sums, 0, i, j, vector, (1.0 + a * d + b * squares) * d * decay)
                    slope = (a - 1.0 + (2 * b - a) * d - b * squares) * decay
                    for k in range(1, n_maps):
                        change = _product(places, i * width, j * width, k * n_axes, n_axes)
                        _add_pair(sums, k * size, i, j, vector, slope * change)
            for lane in range(min(N_LANES, count - first)):
                for k in range(n_maps):
                    for i in range(size):
                        products[first + lane, term, k, i] = sums[k, i, lane]
    return products


@lean
def _add_pair(sums: np.ndarray, start: int, i: int, j: int, vector: np.ndarray, entry: Any) -> None:
    store(sums, start + i, multiply_add(entry, load(vector, j), load(sums, start + i)))
    store(sums, start + j, multiply_add(entry, load(vector, i), load(sums, start + j)))


@lean
def place(table: np.ndarray, row: int, position: np.ndarray, slot: int, lane: int) -> None:
    for axis in range(table.shape[1]):
        position[slot, axis, lane] = table[row, axis]


@lean
def _embed(maps: np.ndarray, position: np.ndarray, places: np.ndarray) -> None:
    """Write the product of each position with each row of `maps`."""
    n_rows, n_axes = maps.shape
    for slot in range(len(position)):
        for row in range(n_rows):
            total = broadcast(0.0)
            for axis in range(n_axes):
                total += load(position, slot * n_axes + axis) * maps[row, axis]
            store(places, slot * n_rows + row, total)


@lean
def _product(places: np.ndarray, one: int, other: int, offset: int, n_axes: int) -> Any:
    """Give the inner product of the step between two places with the step that is stored `offset` later."""
    total = broadcast(0.0)
    for axis in range(n_axes):
        step = load(places, one + axis) - load(places, other + axis)
        total = multiply_add(
            step, load(places, one + offset + axis) - load(places, other + offset + axis), total
        )
    return total


@lean
def _covariance(terms: np.ndarray, level: float, places: np.ndarray, n_axes: int, i: int, j: int) -> Any:
    total, width = broadcast(level), places.shape[1]
    for term in range(len(terms)):
        squares = _product(places, i * width + term * n_axes, j * width + term * n_axes, 0, n_axes)
        d = sqrt(squares)
        total += terms[term, 0] * (1.0 + terms[term, 1] * d + terms[term, 2] * squares) / exp(d)
    return total


@lean
def exp(d: Any) -> Any:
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
