"""Three-vectors as tuples, which cost a kernel no allocation."""

import math

import numpy as np

from uhwt.kernels.compiling import helper, lean

Vector = tuple[float, float, float]


@helper
def read(numbers: np.ndarray, start: int) -> Vector:
    return numbers[start], numbers[start + 1], numbers[start + 2]


@lean
def read_row(table: np.ndarray, row: int) -> Vector:
    return table[row, 0], table[row, 1], table[row, 2]


@helper
def write(numbers: np.ndarray, start: int, vector: Vector) -> None:
    numbers[start], numbers[start + 1], numbers[start + 2] = vector


@helper
def plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@helper
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def times(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@helper
def between(a: Vector, b: Vector, share: float) -> Vector:
    return a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def unit(a: Vector) -> Vector:
    """Scale to length 1; zero stays zero."""
    length = math.sqrt(dot(a, a))
    return times(a, 1 / length if length > 0 else 0.0)
