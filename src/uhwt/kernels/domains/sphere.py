"""Positions on the sphere, and the base triangle that holds each."""

import math

import numpy as np

from uhwt.kernels.compiling import kernel
from uhwt.kernels.vectors import dot, read_row

# Longitudes are rounded to this many steps a degree, since adding 360 changes their last bits.
# Fixed by the model format.
_STEPS_PER_DEGREE = 1e10
_INSIDE = 1e-9  # a point this far inside a face is in no other, whatever the rounding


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
    faces = np.empty(len(columns), np.int32)
    face = 0
    for row in range(len(columns)):
        point, deepest = read_row(columns, row), -np.inf
        # The last point's face comes first. Near an edge all are compared, so that order never matters.
        for attempt in range(-1, len(inward)):
            tried = face if attempt < 0 else attempt
            depth = np.inf
            for edge in range(3):
                depth = min(depth, dot(point, read_row(inward[tried], edge)))
            if depth > _INSIDE:
                face = tried
                break
            if attempt >= 0 and depth > deepest:
                face, deepest = tried, depth
        faces[row] = face
    return faces
