"""Cholesky solves of eight small systems at once, one in each SIMD lane. ``matrix[i, j]`` holds the eight elements."""

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.simd import broadcast, load, multiply_add, sqrt, store

# Rows and columns are eliminated in pairs, so a matrix needs a row of padding after its last. If its size is odd, the
# element after the last of the right-hand side is overwritten too.
SPARE_ROWS = 1


@lean
def factorise(matrix: np.ndarray, size: int) -> None:
    """Overwrite the lower triangle with its Cholesky factor L, storing the reciprocals of L's diagonal.

    Row `size` holds a right-hand side b, and becomes L⁻¹ b.
    """
    width = matrix.shape[1]
    # In a block of two rows and two columns, four loads serve four independent sums, which keep the processor busy.
    for j in range(0, size, 2):
        left, right = j * width, (j + 1) * width
        for i in range(j, size + 1, 2):
            upper, lower = i * width, (i + 1) * width
            a = b = c = d = broadcast(0.0)
            for k in range(j):
                of_left, of_right = load(matrix, left + k), load(matrix, right + k)
                of_upper, of_lower = load(matrix, upper + k), load(matrix, lower + k)
                a, b = multiply_add(of_left, of_upper, a), multiply_add(of_left, of_lower, b)
                c, d = multiply_add(of_right, of_upper, c), multiply_add(of_right, of_lower, d)
            a, b = load(matrix, upper + j) - a, load(matrix, lower + j) - b
            if i == j:
                a = 1.0 / sqrt(a)
                b *= a
                d = 1.0 / sqrt(load(matrix, lower + j + 1) - multiply_add(b, b, d))
            else:
                first, link, second = (
                    load(matrix, left + j),
                    load(matrix, right + j),
                    load(matrix, right + j + 1),
                )
                a, b = a * first, b * first
                c = (load(matrix, upper + j + 1) - multiply_add(link, a, c)) * second
                d = (load(matrix, lower + j + 1) - multiply_add(link, b, d)) * second
                store(matrix, upper + j + 1, c)
            store(matrix, upper + j, a)
            store(matrix, lower + j, b)
            store(matrix, lower + j + 1, d)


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
