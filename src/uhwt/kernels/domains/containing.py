"""The spherical triangle that holds a point, by a bounding-volume hierarchy."""

import numpy as np

from uhwt.kernels.compiling import kernel
from uhwt.kernels.vectors import cross, dot, minus, read_row

FACES_PER_LEAF = 4


@kernel
def find_containing(
    points: np.ndarray, vertices: np.ndarray, faces: np.ndarray, boxes: np.ndarray, deep_enough: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the face that each unit vector lies deepest in, and its barycentric shares there.

    `boxes` has the lower and upper corners of a complete binary tree, whose root is row 1. The least share is
    negative outside the face, and -inf if no face is near. The search ends at a face whose least share is
    `deep_enough`, and then starts at the same leaf for the next point.
    """
    found, shares = np.zeros(len(points), np.int32), np.full((len(points), 3), -np.inf)
    waiting, n_leaves = np.empty(64, np.int64), len(boxes) // 2
    node, deepest = 0, -np.inf
    for row in range(len(points)):
        waiting[0], waiting[1], count = 1, node, 1 + (deepest > deep_enough)
        point, deepest = read_row(points, row), -np.inf
        while count and deepest <= deep_enough:
            count -= 1
            node, is_inside = waiting[count], True
            for axis in range(3):
                is_inside &= boxes[node, 0, axis] <= points[row, axis] <= boxes[node, 1, axis]
            if is_inside and node < n_leaves:
                waiting[count], waiting[count + 1] = 2 * node + 1, 2 * node
                count += 2
            elif is_inside:
                first = (node - n_leaves) * FACES_PER_LEAF
                for face in range(first, min(first + FACES_PER_LEAF, len(faces))):
                    corner = read_row(vertices, faces[face, 0])
                    a = minus(corner, point)
                    b = minus(read_row(vertices, faces[face, 1]), point)
                    c = minus(read_row(vertices, faces[face, 2]), point)
                    u, v, w = dot(point, cross(b, c)), dot(point, cross(c, a)), dot(point, cross(a, b))
                    total = u + v + w
                    # Otherwise the face lies on the far side of the sphere.
                    is_ahead = total * dot(corner, cross(minus(b, a), minus(c, a))) > 0
                    depth = min(u / total, v / total, w / total)
                    if is_ahead and depth > deepest:
                        deepest, found[row] = depth, face
                        shares[row, 0], shares[row, 1], shares[row, 2] = u / total, v / total, w / total
    return found, shares
