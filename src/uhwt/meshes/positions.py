"""Where on a surface the points and the cells of a pyvista dataset lie."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.meshes import Triangles, join_seams, triangulate
from uhwt.domains.surface import Surface
from uhwt.fields.positions import ListedPositions, Places

# This share of the way to a face's centre is far more than rounding, and far less than can be seen.
_NUDGE = 1e-6


@dataclass(frozen=True)
class MeshPositions(ListedPositions):
    """A position for each point or each cell, as `dims` says, and whether a value there belongs to the surface."""

    surface: Surface
    dataset: pv.DataSet  # whose points or cells these are
    is_attached: np.ndarray
    vertex: np.ndarray | None = None  # the same for the copies of a vertex that a seam has split

    @property
    def domain(self) -> Surface:
        return self.surface

    @property
    def known(self) -> xr.Variable:
        return xr.Variable(self.dims, self.is_attached)

    def places(self) -> Places:
        return Places(self.position, self.vertex)

    def areas(self, region: Any) -> np.ndarray:
        """A vertex has a third of each triangle round it. A `region` is a weight for each point, or for each cell."""
        points, faces, cell = triangulate(self.dataset)
        thirds = np.linalg.norm(np.cross(*np.diff(points[faces], axis=1).swapaxes(0, 1)), axis=1) / 6
        at_corners = {"point": faces, "cell": np.column_stack([cell] * 3)}
        weight = np.ones(faces.shape) if region is None else region.values[at_corners[region.dims[0]]]
        own = at_corners[str(self.dims[0])].ravel()
        return np.bincount(own, (thirds[:, None] * weight).ravel(), self.size)

    def describe(self) -> dict[str, str]:
        return {"surface": self.surface.describe_size()}

    def describe_count(self, n_used: int, n_slices: int) -> str:
        return f"{n_used:,} of {self.size * n_slices:,} {self.dims[0] if n_slices == 1 else 'value'}s"


def own_positions(
    mesh: pv.DataSet, association: str, surface: Surface | None = None, max_distance: float | None = None
) -> MeshPositions:
    """Place a mesh's points or cells on its own surface. Unused points, and lines, get the nearest place on it."""
    triangles = triangulate(mesh)
    surface = surface or Surface((triangles.points, triangles.faces), max_distance=max_distance)
    found = _of_points(triangles) if association == "point" else _of_cells(triangles, mesh)
    position, is_attached, *vertex = found
    if len(stray := np.flatnonzero(~is_attached & np.isfinite(position).all(axis=1))):
        position[stray] = surface.nearest(position[stray])
    return MeshPositions((association,), position, surface, mesh, is_attached, *vertex)


def free_positions(dataset: pv.DataSet, association: str, surface: Surface) -> MeshPositions:
    """Return the positions of sensors, or of another mesh, near a surface."""
    position = np.array(dataset.points, np.float64) if association == "point" else _centres(dataset)
    return MeshPositions((association,), position, surface, dataset, np.isfinite(position.sum(axis=1)))


def _centres(dataset: pv.DataSet) -> np.ndarray:
    precise = dataset.cast_to_unstructured_grid()
    precise.points = np.array(precise.points, np.float64)
    centres, rows = np.full((dataset.n_cells, 3), np.nan), precise.celltypes != pv.CellType.EMPTY_CELL
    centres[rows] = precise.cell_centers(vertex=False).points
    return centres


def _of_points(triangles: Triangles) -> tuple[np.ndarray, ...]:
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
    return position[joined], is_used, joined


def _of_cells(triangles: Triangles, mesh: pv.DataSet) -> tuple[np.ndarray, ...]:
    points, faces, cell = triangles
    counts = np.bincount(cell, minlength=mesh.n_cells)
    position = np.empty((mesh.n_cells, 3)) if counts.all() else _centres(mesh)
    position[cell] = sum(points[corner] for corner in faces.T) / 3
    if (is_part := counts[cell] > 1).any():
        cells, middles = _middles(points[faces[is_part]], cell[is_part])
        position[cells] = middles
    return position, counts > 0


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
