"""The lines that show a mesh's faces or a tree's leaves, and how wide they can be."""

from typing import NamedTuple

import numpy as np
import pyvista as pv

from uhwt.domains.meshes import triangulate
from uhwt.domains.sphere import triangle_areas

_INK = 0.1  # the share of the picture that lines may cover
_SAME_PLACE = 1e-7  # of the mesh's size: neighbouring leaves compute their common corners apart


class Outlines(NamedTuple):
    """Segments between points, and the width, in the mesh's units, at which they leave the colours visible."""

    points: np.ndarray
    segments: np.ndarray
    width: float


def outlines(mesh: pv.DataSet, curved: bool) -> Outlines:
    """Return each edge once. If the cell array ``leaf`` groups the faces, leave out the edges inside a group."""
    points, faces, cell = triangulate(mesh)
    area = triangle_areas(points[faces], curved).sum()
    cells = ((points - points.min(axis=0)) / (_SAME_PLACE * np.ptp(points, axis=0).max())).round()
    _, first, vertex = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    ends = np.sort(vertex.ravel()[np.stack([faces, np.roll(faces, 1, axis=1)], axis=2)]).reshape(-1, 2)
    group = np.asarray(mesh.cell_data["leaf"])[cell] if "leaf" in mesh.cell_data else cell
    edges, edge = np.unique(ends[:, 0] * len(first) + ends[:, 1], return_inverse=True)
    sides, count = np.unique(
        np.unique(group, return_inverse=True)[1].repeat(3) * len(edges) + edge, return_counts=True
    )
    segments = np.column_stack(np.divmod(edges[np.unique(sides[count == 1] % len(edges))], len(first)))
    length = np.linalg.norm(np.diff(points[first][segments], axis=1), axis=2).sum()
    return Outlines(points[first], segments, _INK * area / length if length else 0.0)
