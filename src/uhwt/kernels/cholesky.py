"""Eight small symmetric systems solved at once. Element (i, j) of a matrix is the lanes at ``matrix[i, j]``."""

import numpy as np

from uhwt.kernels.compiling import helper
from uhwt.kernels.lanes import load, multiply_add, spread, sqrt, store

SPARE_ROWS = 3  # rows are eliminated four at a time, so this many past the last must exist


@helper
def factorise(matrix: np.ndarray, size: int) -> None:
    """Replace the lower triangle by its Cholesky factor L, with the diagonal inverted, and row `size` by L⁻¹ times it."""
    width = matrix.shape[1]
    for j in range(size):
        pivot = load(matrix, j * width + j)
        for k in range(j):
            pivot -= load(matrix, j * width + k) * load(matrix, j * width + k)
        inverse = 1.0 / sqrt(pivot)
        store(matrix, j * width + j, inverse)
        for i in range(j + 1, size + 1, 4):
            # Four independent sums keep the processor busy while each waits for its last addition.
            a = b = c = d = spread(0.0)
            for k in range(j):
                factor = load(matrix, j * width + k)
                a = multiply_add(factor, load(matrix, i * width + k), a)
                b = multiply_add(factor, load(matrix, (i + 1) * width + k), b)
                c = multiply_add(factor, load(matrix, (i + 2) * width + k), c)
                d = multiply_add(factor, load(matrix, (i + 3) * width + k), d)
            for offset, total in enumerate((a, b, c, d)):
                if i + offset <= size:
                    place = (i + offset) * width + j
                    store(matrix, place, (load(matrix, place) - total) * inverse)


@helper
def solve_backwards(factor: np.ndarray, size: int, solution: np.ndarray) -> None:
    """Finish solving for the right-hand side that `factorise` began on."""
    width = factor.shape[1]
    for i in range(size - 1, -1, -1):
        total = load(factor, size * width + i)
        for k in range(i + 1, size):
            total -= load(factor, k * width + i) * load(solution, k)
        store(solution, i, total * load(factor, i * width + i))


@helper
def inverse_form(factor: np.ndarray, first: int, size: int, vector: np.ndarray, result: np.ndarray) -> None:
    """Write vᵀ K⁻¹ v for a vector that is zero before `first`. The vector is overwritten."""
    width = factor.shape[1]
    squares = spread(0.0)
    for i in range(first, size):
        total = spread(0.0)
        for k in range(first, i):
            total = multiply_add(load(factor, i * width + k), load(vector, k), total)
        total = (load(vector, i) - total) * load(factor, i * width + i)
        store(vector, i, total)
        squares += total * total
    store(result, 0, squares)
