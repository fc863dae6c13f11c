"""The nearest place on some segments or tetrahedra, by branch and bound in a bounding-volume hierarchy."""

import numpy as np

from uhwt.kernels.compiling import helper, kernel, lean
from uhwt.kernels.domains.containing import FACES_PER_LEAF
from uhwt.kernels.vectors import Vector, between, cross, dot, minus, read, read_row, times


@kernel
def find_nearest(points: np.ndarray, shapes: np.ndarray, usable: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Move each point to the nearest place on the `usable` rows of `shapes`, and return the row that it lies on.

    `boxes` is the hierarchy of those rows, as in `find_containing`.
    """
    found, waiting, n_leaves = np.zeros(len(points), np.int32), np.empty(64, np.int64), len(boxes) // 2
    for row in range(len(points)):
        point = best = read_row(points, row)
        least, count, waiting[0] = np.inf, 1, 1
        while count and least > 0:
            count -= 1
            node = waiting[count]
            if _from_box(points, row, boxes, node) >= least:
                continue
            if node < n_leaves:
                is_right = _from_box(points, row, boxes, 2 * node + 1) < _from_box(
                    points, row, boxes, 2 * node
                )
                waiting[count], waiting[count + 1] = 2 * node + 1 - is_right, 2 * node + is_right
                count += 2
                continue
            first = (node - n_leaves) * FACES_PER_LEAF
            for face in usable[first : first + FACES_PER_LEAF]:
                place = _on_simplex(point, shapes[face], least)
                if _squared(point, place) < least:
                    least, best, found[row] = _squared(point, place), place, face
        points[row, 0], points[row, 1], points[row, 2] = best
    return found


@lean
def _from_box(points: np.ndarray, row: int, boxes: np.ndarray, node: int) -> float:
    """Return the squared distance from a node's box."""
    squares = 0.0
    for axis in range(3):
        squares += (
            max(boxes[node, 0, axis] - points[row, axis], points[row, axis] - boxes[node, 1, axis], 0.0) ** 2
        )
    return squares


@helper
def _squared(a: Vector, b: Vector) -> float:
    return dot(minus(a, b), minus(a, b))


@lean
def _on_simplex(point: Vector, shape: np.ndarray, least: float) -> Vector:
    """Return the nearest place on a simplex, or any place on it if its squared distance is over `least`."""
    if len(shape) == 6:
        return _on_segment(point, read(shape, 0), read(shape, 3))
    best, is_inside = read(shape, 0), True
    for apex in range(4):
        a, b, c = read(shape, 3 * (apex ^ 1)), read(shape, 3 * (apex ^ 2)), read(shape, 3 * (apex ^ 3))
        normal = cross(minus(b, a), minus(c, a))
        height = dot(normal, minus(point, a))
        # The nearest place lies on a face that parts the point from the opposite corner.
        if height * dot(normal, minus(read(shape, 3 * apex), a)) < 0:
            if height * height > least * dot(normal, normal):
                return a
            place, is_inside = _on_triangle(point, a, b, c), False
            best = place if _squared(point, place) < _squared(point, best) else best
    return point if is_inside else best


@helper
def _on_triangle(point: Vector, a: Vector, b: Vector, c: Vector) -> Vector:
    normal, best, is_inside = cross(minus(b, a), minus(c, a)), a, True
    for start, end in ((a, b), (b, c), (c, a)):
        if dot(normal, cross(minus(end, start), minus(point, start))) < 0:
            place, is_inside = _on_segment(point, start, end), False
            best = place if _squared(point, place) < _squared(point, best) else best
    return (
        minus(point, times(normal, dot(normal, minus(point, a)) / dot(normal, normal))) if is_inside else best
    )


@helper
def _on_segment(point: Vector, a: Vector, b: Vector) -> Vector:
    return between(a, b, min(max(dot(minus(point, a), minus(b, a)) / _squared(a, b), 0.0), 1.0))
