"""Triangles and quadrilaterals as one table of four columns, in which a triangle repeats its last corner."""

from collections.abc import Iterator

import numpy as np

from uhwt.mesh_files.flow.rows import lines_of


def as_four(faces: np.ndarray) -> np.ndarray:
    return faces[:, [0, 1, 2, -1]].astype(np.int64)


def sizes_of(faces: np.ndarray) -> np.ndarray:
    return 3 + (faces[:, 3] != faces[:, 2])


def as_cells(faces: np.ndarray) -> np.ndarray:
    """Return pyvista's flat list, which has each face's size before its corners."""
    sizes = sizes_of(faces)
    return np.column_stack([sizes, faces])[np.arange(5) <= sizes[:, None]]


def face_lines(faces: np.ndarray, *before: np.ndarray) -> Iterator[str]:
    """Give a line for each face: some columns, and then its corners."""
    last = np.where(sizes_of(faces) == 4, faces[:, 3].astype(object), "")
    return map(str.rstrip, lines_of(*before, *faces.T[:3], last))


def anticlockwise(faces: np.ndarray, signed_areas: np.ndarray) -> np.ndarray:
    """Turn the faces whose area is negative. Those with no area do as most do."""
    is_turned = np.where(signed_areas == 0, signed_areas.sum(), signed_areas) < 0
    turned = np.where(sizes_of(faces)[:, None] == 4, faces[:, [0, 3, 2, 1]], faces[:, [0, 2, 1, 1]])
    return np.where(is_turned[:, None], turned, faces)
