"""Positions on the sphere, and the base triangle that holds each."""

import math

import numpy as np

from uhwt.kernels.compiling import kernel, lean
from uhwt.kernels.simd import four, if_at_most, lane_of
from uhwt.kernels.vectors import Vector, dot, read_row

# Longitudes are rounded to this many steps a degree, since adding 360 changes their last bits.
# Fixed by the model format.
_STEPS_PER_DEGREE = 1e10
# A point this far inside a face is in no other, whatever the rounding. Fixed by the model format.
_INSIDE = 1e-9


@kernel
def write_unit_vectors(lon: np.ndarray, lat: np.ndarray, columns: np.ndarray) -> None:
    """Write x, y and z into the first columns. Equivalent longitudes, and all those of a pole, get the same bits."""
    for row in range(len(lon)):
        east = math.radians(np.rint(lon[row] % 360 * _STEPS_PER_DEGREE) / _STEPS_PER_DEGREE % 360)
        north = math.radians(lat[row])
        radius = math.cos(north) if abs(lat[row]) < 90 else 0.0
        columns[row, 0] = radius * math.cos(east) + 0.0  # adding zero turns -0 into 0
        columns[row, 1] = radius * math.sin(east) + 0.0
        columns[row, 2] = math.sin(north)


@kernel
def find_faces(columns: np.ndarray, inward: np.ndarray) -> np.ndarray:
    """Return the face that each point lies deepest in. `inward` has the normals of each face's three edges."""
    faces, row = np.empty(len(columns), np.int32), 0
    while row < len(columns):
        # Near an edge all faces are compared, so that the order of the points never matters.
        face = _deepest_face(read_row(columns, row), inward)
        a, b, c = read_row(inward[face], 0), read_row(inward[face], 1), read_row(inward[face], 2)
        x, y, z = four(a[0], b[0], c[0], 0.0), four(a[1], b[1], c[1], 0.0), four(a[2], b[2], c[2], 0.0)
        faces[row], row = face, row + 1
        while row < len(columns):  # points come in spatial order, so most lie in the face of the last
            point = read_row(columns, np.uint64(row))
            is_outside = if_at_most(x * point[0] + y * point[1] + z * point[2], _INSIDE, 1.0)
            if lane_of(is_outside, 0) + lane_of(is_outside, 1) + lane_of(is_outside, 2) > 0:
                break
            faces[np.uint64(row)], row = face, row + 1
    return faces


@lean
def _deepest_face(point: Vector, inward: np.ndarray) -> int:
    best, deepest = 0, -np.inf
    for face in range(len(inward)):
        depth = np.inf
        for edge in range(3):
            depth = min(depth, dot(point, read_row(inward[face], edge)))
        if depth > _INSIDE:
            return face
        if depth > deepest:
            best, deepest = face, depth
    return best
