"""How far a mesh's sizes, as they came out, pass a grading. The size at a vertex is the mean length of its edges."""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.vectors import dot, minus, read_row


class Gradation(NamedTuple):
    """Each vertex's neighbours, as the rows of a sparse matrix, and its size. With no vertices, nothing is asked."""

    starts: np.ndarray
    neighbours: np.ndarray
    sizes: np.ndarray
    most: float  # that the size may change for each unit along an edge


@lean
def _distance(points: np.ndarray, a: int, b: int) -> float:
    offset = minus(read_row(points, a), read_row(points, b))
    return np.sqrt(dot(offset, offset))


@lean
def measure_size(points: np.ndarray, gradation: Gradation, vertex: int) -> None:
    first, last, total = gradation.starts[vertex], gradation.starts[vertex + 1], 0.0
    for other in gradation.neighbours[first:last]:
        total += _distance(points, vertex, other)
    gradation.sizes[vertex] = total / (last - first)


@lean
def excess_at(points: np.ndarray, gradation: Gradation, vertex: int) -> float:
    """Return the sum of the squared excesses of the slope, over a vertex's edges."""
    total = 0.0
    for other in gradation.neighbours[gradation.starts[vertex] : gradation.starts[vertex + 1]]:
        slope = abs(gradation.sizes[vertex] - gradation.sizes[other]) / _distance(points, vertex, other)
        total += max(slope - gradation.most, 0.0) ** 2
    return total


@lean
def excess_round(points: np.ndarray, gradation: Gradation, vertex: int) -> float:
    """Measure the sizes that a vertex's place bears on, and return their excess."""
    near = gradation.neighbours[gradation.starts[vertex] : gradation.starts[vertex + 1]]
    measure_size(points, gradation, vertex)
    for other in near:
        measure_size(points, gradation, other)
    total = excess_at(points, gradation, vertex)
    for other in near:
        total += excess_at(points, gradation, other)
    return total
