"""Where on a surface the points and the cells of a pyvista dataset lie."""

from typing import NamedTuple

import numpy as np
import pyvista as pv

from uhwt.domains.meshes import Triangles, join_seams, triangulate
from uhwt.domains.surface import Surface

_NUDGE = 1e-6  # of the way to the centre of a face


class Places(NamedTuple):
    """A position for each point or cell, and whether a value there belongs to the surface."""

    position: np.ndarray
    is_attached: np.ndarray
    vertex: np.ndarray | None = None  # the same for the copies of a vertex that a seam has split


def surface_with_places(
    mesh: pv.DataSet, association: str, max_distance: float | None = None
) -> tuple[Surface, Places]:
    """Return a mesh's surface, and its own places. Unused points, and lines, get the nearest there is."""
    triangles = triangulate(mesh)
    surface = Surface((triangles.points, triangles.faces), max_distance=max_distance)
    places = _of_points(triangles) if association == "point" else _of_cells(triangles, mesh)
    if len(stray := np.flatnonzero(~places.is_attached & np.isfinite(places.position).all(axis=1))):
        places.position[stray] = surface.nearest(places.position[stray])
    return surface, places


def free_places(dataset: pv.DataSet, association: str) -> Places:
    """Return the places of sensors, or of another mesh."""
    position = np.array(dataset.points, np.float64) if association == "point" else _centres(dataset)
    return Places(position, np.isfinite(position.sum(axis=1)))


def _centres(dataset: pv.DataSet) -> np.ndarray:
    precise = dataset.cast_to_unstructured_grid()
    precise.points = np.array(precise.points, np.float64)
    centres, rows = np.full((dataset.n_cells, 3), np.nan), precise.celltypes != pv.CellType.EMPTY_CELL
    centres[rows] = precise.cell_centers(vertex=False).points
    return centres


def _of_points(triangles: Triangles) -> Places:
    points, faces, _ = triangles
    is_used, joined = np.bincount(faces.ravel(), minlength=len(points)) > 0, join_seams(points, faces)
    distinct = np.flatnonzero(is_used & (joined == np.arange(len(points))))
    distinct = distinct[np.lexsort(points[distinct].T)]
    repeats = np.flatnonzero(~np.diff(points[distinct], axis=0).any(axis=1))
    is_shared = np.isin(joined, distinct[np.append(repeats, repeats + 1)])
    # Where closed pieces touch, a position names no piece. So each vertex steps onto a face of its own.
    around = faces[is_shared[faces].any(axis=1)]
    around = around[np.argsort(is_shared[around].sum(axis=1), kind="stable")]
    vertices, first = np.unique(around, return_index=True)
    vertices, own = vertices[is_shared[vertices]], around[first[is_shared[vertices]] // 3]
    position = points.copy()
    position[vertices] += _NUDGE * (points[own].mean(axis=1) - points[vertices])
    return Places(position[joined], is_used, joined)


def _of_cells(triangles: Triangles, mesh: pv.DataSet) -> Places:
    points, faces, cell = triangles
    counts = np.bincount(cell, minlength=mesh.n_cells)
    position = np.empty((mesh.n_cells, 3)) if counts.all() else _centres(mesh)
    position[cell] = sum(points[corner] for corner in faces.T) / 3
    if (is_part := counts[cell] > 1).any():
        cells, middles = _middles(points[faces[is_part]], cell[is_part])
        position[cells] = middles
    return Places(position, counts > 0)


def _middles(corners: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells, and a place on each near its centroid, which in a bent or concave one lies outside."""
    from trimesh.triangles import area, closest_point

    cells, cell = np.unique(cell, return_inverse=True)
    centres = corners.mean(axis=1)
    # trimesh has absolute tolerances, so each triangle is brought to about unit size.
    sizes = np.ptp(corners, axis=1).max(axis=1, keepdims=True) + np.finfo(float).tiny
    shapes = (corners - centres[:, None]) / sizes[:, None]
    weight = area(shapes) * (sizes[:, 0] / sizes.max()) ** 2 + 1e-100
    sums = np.column_stack([np.bincount(cell, weight * axis) for axis in centres.T])
    wanted = (sums / np.bincount(cell, weight)[:, None])[cell]
    with np.errstate(all="ignore"):
        offsets = sizes * np.nan_to_num(closest_point(shapes, (wanted - centres) / sizes))
    order = np.lexsort((np.linalg.norm(centres + offsets - wanted, axis=1), cell))
    best = order[np.searchsorted(cell[order], np.arange(len(cells)))]
    return cells, (centres + (1 - _NUDGE) * offsets)[best]
