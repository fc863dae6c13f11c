"""The nearest place on some segments or tetrahedra, by branch and bound in a bounding-volume hierarchy."""

import numpy as np

from uhwt.kernels.compiling import helper, kernel, lean
from uhwt.kernels.domains.containing import FACES_PER_LEAF
from uhwt.kernels.vectors import Vector, between, cross, dot, minus, read, read_row, times

_TINY = 1e-300


@kernel
def find_nearest(points: np.ndarray, shapes: np.ndarray, usable: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Move each point to the nearest place on the `usable` rows of `shapes`, and return the row that it lies on.

    `boxes` is the hierarchy of those rows, as in `find_containing`.
    """
    found, waiting = np.zeros(len(points), np.int32), np.empty(64, np.int64)
    for row in range(len(points)):
        # Most points lie inside, and a bound of nearly 0 leaves few boxes to look into.
        for bound in (_TINY, np.inf):
            face, place = _nearest(points, row, bound, shapes, usable, boxes, waiting)
            if face >= 0:
                found[row] = face
                points[row, 0], points[row, 1], points[row, 2] = place
                break
    return found


@lean
def _nearest(
    points: np.ndarray,
    row: int,
    least: float,
    shapes: np.ndarray,
    usable: np.ndarray,
    boxes: np.ndarray,
    waiting: np.ndarray,
) -> tuple[int, Vector]:
    """Return the nearest face and the place on it; or -1, if none has a squared distance under `least`."""
    point = best = read_row(points, row)
    found, count, waiting[0], n_leaves = -1, 1, 1, len(boxes) // 2
    while count and least > 0:
        count -= 1
        node = waiting[count]
        if node < n_leaves:
            left, right = _from_box(points, row, boxes, 2 * node), _from_box(points, row, boxes, 2 * node + 1)
            is_right = right < left
            waiting[count] = 2 * node + 1 - is_right
            count += max(left, right) < least
            waiting[count] = 2 * node + is_right
            count += min(left, right) < least
            continue
        first = (node - n_leaves) * FACES_PER_LEAF
        for face in usable[first : first + FACES_PER_LEAF]:
            place = _on_simplex(point, shapes[face], least)
            if _squared(point, place) < least:
                least, best, found = _squared(point, place), place, face
    return found, best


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
