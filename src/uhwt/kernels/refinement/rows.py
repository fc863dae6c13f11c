"""Which face each observation lies on, and which observations stand for the others."""

import numpy as np

from uhwt.kernels.compiling import kernel, lean, lean_kernel
from uhwt.kernels.refinement.triangulation import Triangulation, is_inner
from uhwt.kernels.refinement.values import start_face
from uhwt.kernels.vectors import Vector, dot, minus, read, read_row

_ROUNDING = 1e-10  # of a barycentric coordinate
_MOST_STEPS = 10_000  # a longer walk is going in circles


@kernel
def walk_to_faces(
    mesh: Triangulation, position: np.ndarray, face_of: np.ndarray, is_lost: np.ndarray
) -> None:
    """Find each point's face by a visibility walk: from the point before it, or else from the face that it had.

    The points are sorted along a curve, so most lie on the face of the one before. A walk that a border stops is lost.
    """
    planes, face, origin = np.empty(10), -1, (0.0, 0.0, 0.0)
    for row in range(len(position)):
        point, had, is_found = read_row(position, row), np.int64(face_of[row]), False
        if face >= 0 and (not mesh.keeps_base_edges or mesh.base[face] == mesh.base[had]):
            face, origin, is_found = _walk(mesh, point, face, origin, planes)
        if not is_found:
            face, origin, is_found = _walk(mesh, point, had, start_face(mesh, had, planes), planes)
        face_of[row], is_lost[row] = face, not is_found


@lean
def _walk(
    mesh: Triangulation, point: Vector, face: int, origin: Vector, planes: np.ndarray
) -> tuple[int, Vector, bool]:
    for step in range(_MOST_STEPS):
        offset, least = minus(point, origin), -_ROUNDING * planes[9]
        a, b = planes[9] + dot(read(planes, 0), offset), dot(read(planes, 3), offset)
        c = dot(read(planes, 6), offset)
        if min(a, b, c) >= least:
            return face, origin, True
        crossed = -1
        for turn in range(3):  # A fixed order could go round a cycle of thin faces for ever.
            edge = (turn + step + step // 7) % 3
            if (a, b, c)[edge] < least and is_inner(mesh, 3 * face + edge):
                crossed = edge
        if crossed < 0:
            break
        face = np.int64(mesh.across[3 * face + crossed] // 3)  # type: ignore[assignment]
        origin = start_face(mesh, face, planes)
    return face, origin, False


@kernel
def choose_rows(face_of: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return a systematic sample: one in so many of each face's rows."""
    due, rows, count = step / 2, np.empty(len(face_of), np.int64), 0
    for row, face in enumerate(face_of):
        due[face] -= 1
        if due[face] <= 0:
            due[face] += step[face]
            rows[count], count = row, count + 1
    return rows[:count]


@lean_kernel
def link_rows(face_of: np.ndarray, first_row: np.ndarray, next_row: np.ndarray) -> None:
    """Put each observation on its face's list."""
    for row in range(len(face_of) - 1, -1, -1):
        next_row[row], first_row[face_of[row]] = first_row[face_of[row]], row
