"""Cholesky solves of eight small systems at once, one in each SIMD lane. ``matrix[i, j]`` holds the eight elements."""

from typing import Any

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.simd import broadcast, load, multiply_add, sqrt, store

# Rows are eliminated four at a time, so a matrix needs this many rows of padding after its last.
SPARE_ROWS = 3


@lean
def factorise(matrix: np.ndarray, size: int) -> None:
    """Overwrite the lower triangle with its Cholesky factor L, storing the reciprocals of L's diagonal.

    Row `size` holds a right-hand side b, and becomes L⁻¹ b.
    """
    width = matrix.shape[1]
    # Four rows at a time stay in the cache, and their independent sums keep the processor busy.
    for i in range(0, size + 1, 4):
        for j in range(min(i + 4, size)):
            a = b = c = d = broadcast(0.0)
            for k in range(j):
                factor = load(matrix, j * width + k)
                a = multiply_add(factor, load(matrix, i * width + k), a)
                b = multiply_add(factor, load(matrix, (i + 1) * width + k), b)
                c = multiply_add(factor, load(matrix, (i + 2) * width + k), c)
                d = multiply_add(factor, load(matrix, (i + 3) * width + k), d)
            _eliminate(matrix, i, j, size, a)
            _eliminate(matrix, i + 1, j, size, b)
            _eliminate(matrix, i + 2, j, size, c)
            _eliminate(matrix, i + 3, j, size, d)


@lean
def _eliminate(matrix: np.ndarray, i: int, j: int, size: int, total: Any) -> None:
    width = matrix.shape[1]
    if i == j:
        store(matrix, j * width + j, 1.0 / sqrt(load(matrix, j * width + j) - total))
    elif j < i <= size:
        store(matrix, i * width + j, (load(matrix, i * width + j) - total) * load(matrix, j * width + j))


@lean
def solve_backwards(factor: np.ndarray, size: int, solution: np.ndarray) -> None:
    """Write K⁻¹ b by back substitution, from the L⁻¹ b that `factorise` left in row `size`."""
    width = factor.shape[1]
    for i in range(size - 1, -1, -1):
        total = load(factor, size * width + i)
        for k in range(i + 1, size):
            total -= load(factor, k * width + i) * load(solution, k)
        store(solution, i, total * load(factor, i * width + i))


@lean
def inverse_form(factor: np.ndarray, first: int, size: int, vector: np.ndarray, result: np.ndarray) -> None:
    """Write vᵀ K⁻¹ v for a vector that is zero before `first`. The vector is overwritten."""
    width = factor.shape[1]
    squares = broadcast(0.0)
    for i in range(first, size):
        total = broadcast(0.0)
        for k in range(first, i):
            total = multiply_add(load(factor, i * width + k), load(vector, k), total)
        total = (load(vector, i) - total) * load(factor, i * width + i)
        store(vector, i, total)
        squares += total * total
    store(result, 0, squares)
