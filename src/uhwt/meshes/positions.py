"""Where in a domain the points and the cells of a pyvista dataset lie."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyvista as pv
import xarray as xr
from scipy.spatial import KDTree

from uhwt.domains.cloud import Cloud
from uhwt.domains.meshes import Simplices, as_simplices, dimension_of, wrong_dimension
from uhwt.domains.simplex import measures
from uhwt.domains.surface import Surface
from uhwt.domains.volume import Volume
from uhwt.fields.positions import ListedPositions, Places
from uhwt.meshes.geometry import Geometry, geometry_of, simplices_of

# This share of the way to a cell's centre is far more than rounding, and far less than can be seen.
_NUDGE = 1e-6
# Moving a sample by this share of the way to the next one does less harm than losing it.
_SLIGHT = 0.25


@dataclass(frozen=True)
class MeshPositions(ListedPositions):
    """A position for each point or each cell, as `dims` says, and whether a value there belongs to the domain."""

    geometry: Geometry
    dataset: pv.DataSet  # whose points or cells these are
    is_attached: np.ndarray
    vertex: np.ndarray | None = None  # the same for the copies of a vertex that a seam has split

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases knew only surfaces."""
        vars(self).update({"geometry" if name == "surface" else name: each for name, each in state.items()})

    @property
    def domain(self) -> Geometry:
        return self.geometry

    @property
    def surface(self) -> Surface:
        """The domain, for what only a surface can do. Any other raises ValueError, with advice."""
        if not isinstance(self.geometry, Surface):
            raise ValueError(wrong_dimension(self.dataset.n_points, self.geometry.n_dimensions, 2))
        return self.geometry

    @property
    def known(self) -> xr.Variable:
        return xr.Variable(self.dims, self.is_attached)

    def places(self) -> Places:
        return Places(self.position, self.vertex)

    def without(self, is_dropped: np.ndarray) -> Self:
        """Take away some positions, so that nothing is fitted or predicted there."""
        position = np.where(is_dropped[:, None], np.nan, self.position)
        return replace(self, position=position, is_attached=self.is_attached & ~is_dropped)

    def areas(self, region: Any) -> np.ndarray:
        """Return lengths, areas or volumes. A simplex's corners share it equally, and a cloud's points count alike.

        A `region` is a weight for each point, or for each cell.
        """
        if not (n_dimensions := dimension_of(self.dataset)):
            if region is not None and region.size != self.size:
                raise ValueError(
                    f"On a point cloud, a region needs one number for each of its {self.dims[0]}s."
                )
            return self.is_attached * (1.0 if region is None else region.values)
        simplices = as_simplices(self.dataset, n_dimensions)
        faces, shares = simplices.faces, _measures(simplices.points[simplices.faces]) / (n_dimensions + 1)
        at_corners = {"point": faces, "cell": np.broadcast_to(simplices.cell[:, None], faces.shape)}
        weight = np.ones(faces.shape) if region is None else region.values[at_corners[region.dims[0]]]
        own = at_corners[str(self.dims[0])].ravel()
        return np.bincount(own, (shares[:, None] * weight).ravel(), self.size)

    def lengths(self, chords: Any) -> Any:
        """A model measures its chords between unfolded points."""
        return chords if isinstance(self.geometry, Cloud) else chords / self.geometry.stretch()

    def describe(self) -> dict[str, str]:
        return {self.geometry.noun: self.geometry.describe_size()}

    def describe_count(self, n_used: int, n_slices: int) -> str:
        return f"{n_used:,} of {self.size * n_slices:,} {self.dims[0] if n_slices == 1 else 'value'}s"


def own_positions(
    mesh: pv.DataSet,
    association: str,
    geometry: Geometry | None = None,
    max_distance: float | None = None,
    sensors: pv.DataSet | None = None,
) -> MeshPositions:
    """Place a mesh's points or cells in its own domain. Unused points and lesser cells get the nearest place."""
    simplices = None if isinstance(geometry, Cloud) else simplices_of(mesh)
    geometry = geometry or geometry_of(mesh, simplices, max_distance, sensors)
    if simplices is None:
        return free_positions(mesh, association, geometry)
    position, is_attached, *vertex = (
        _of_points(simplices) if association == "point" else _of_cells(simplices, mesh)
    )
    if len(stray := np.flatnonzero(~is_attached & np.isfinite(position).all(axis=1))):
        position[stray] = geometry.nearest(position[stray])
    return MeshPositions((association,), position, geometry, mesh, is_attached, *vertex)


def free_positions(dataset: pv.DataSet, association: str, geometry: Geometry) -> MeshPositions:
    """Return the positions of sensors, or of another mesh, in or near a domain."""
    position = own_coordinates(dataset, association)
    # The doubled points of a crack must each stay on their own side.
    may_be_cracked = association == "point" and isinstance(geometry, Volume) and dimension_of(dataset) == 3
    if (
        may_be_cracked
        and len(_repeated(position, np.arange(len(position))))
        and (cells := simplices_of(dataset))
    ):
        position = _of_points(cells)[0]
    return MeshPositions((association,), position, geometry, dataset, np.isfinite(position.sum(axis=1)))


def lie_beyond(positions: MeshPositions, has_value: np.ndarray) -> np.ndarray:
    """Mark the samples that would pile up on the mesh's border, and drown those that lie on it.

    A sample just outside, where no other is near, still tells most about its part of the border. And if too few lie on
    the mesh to span a cell, none is marked: the others are all there is, or are in other units and will be refused.
    """
    geometry, rows = positions.geometry, np.flatnonzero(positions.is_attached)
    is_beyond = np.zeros(positions.size, bool)
    if not isinstance(geometry, Cloud) and len(rows):
        places, overhang = geometry.overhang(positions.position[rows])
        is_out, is_on = overhang > 0, (overhang == 0) & has_value[rows]
        if is_out.any() and is_on.sum() > geometry.n_dimensions:
            gaps = KDTree(places[is_on], balanced_tree=False).query(places[is_out])[0]
            is_beyond[rows[is_out]] = overhang[is_out] > _SLIGHT * gaps
    return is_beyond


def own_coordinates(dataset: pv.DataSet, association: str) -> np.ndarray:
    """Return x, y and z of the points, or of the cells' centres."""
    if association == "cell" and not dataset.n_cells:
        raise ValueError("The mesh has no cells. Put the result on its points, with onto='point'.")
    return np.array(dataset.points, np.float64) if association == "point" else _centres(dataset)


def _centres(dataset: pv.DataSet) -> np.ndarray:
    precise = dataset.cast_to_unstructured_grid()
    precise.points = np.array(precise.points, np.float64)
    centres, rows = np.full((dataset.n_cells, 3), np.nan), precise.celltypes != pv.CellType.EMPTY_CELL
    centres[rows] = precise.cell_centers(vertex=False).points
    return centres


def _measures(corners: np.ndarray) -> np.ndarray:
    return measures(list(np.diff(corners, axis=1).swapaxes(0, 1)))


def _repeated(points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return those of the rows that have the position of another."""
    rows = rows[np.lexsort(points[rows].T)]
    repeats = np.flatnonzero(~np.diff(points[rows], axis=0).any(axis=1))
    return rows[np.append(repeats, repeats + 1)]


def _of_points(simplices: Simplices) -> tuple[np.ndarray, ...]:
    points, faces, joined = simplices.points, simplices.faces, simplices.joined
    is_used = np.bincount(faces.ravel(), minlength=len(points)) > 0
    is_shared = np.isin(
        joined, _repeated(points, np.flatnonzero(is_used & (joined == np.arange(len(points)))))
    )
    # Where pieces touch, or at a crack, a position names no side. So each vertex steps into a simplex of its own.
    around = faces[is_shared[faces].any(axis=1)]
    around = around[np.lexsort((is_shared[around].sum(axis=1), _measures(points[around]) == 0))]
    vertices, first = np.unique(around, return_index=True)
    vertices, own = vertices[is_shared[vertices]], around[first[is_shared[vertices]] // faces.shape[1]]
    position = points.copy()
    position[vertices] += _NUDGE * (points[own].mean(axis=1) - points[vertices])
    return position[joined], is_used, joined


def _of_cells(simplices: Simplices, mesh: pv.DataSet) -> tuple[np.ndarray, ...]:
    points, faces, cell = simplices.points, simplices.faces, simplices.cell
    counts = np.bincount(cell, minlength=mesh.n_cells)
    position = np.empty((mesh.n_cells, 3)) if counts.all() else _centres(mesh)
    position[cell] = sum(points[corner] for corner in faces.T) / faces.shape[1]
    if (is_part := counts[cell] > 1).any():
        find = {2: _halfway, 3: _middles, 4: _centroids}[faces.shape[1]]
        cells, middles = find(points[faces[is_part]], cell[is_part])
        position[cells] = middles
    return position, counts > 0


def _halfway(corners: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the polylines, whose segments come in order, and the place halfway along each."""
    cells, first, counts = np.unique(cell, return_index=True, return_counts=True)
    ends = np.cumsum(lengths := _measures(corners))
    wanted = (ends[first] - lengths[first] + ends[first + counts - 1]) / 2
    rows = np.searchsorted(ends, wanted).clip(first, first + counts - 1)
    rest = (ends[rows] - wanted) / (lengths[rows] + np.finfo(float).tiny)
    return cells, corners[rows, 1] + rest.clip(0, 1)[:, None] * (corners[rows, 0] - corners[rows, 1])


def _centroids(corners: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells, and their centroids."""
    cells, cell = np.unique(cell, return_inverse=True)
    weight = (sizes := _measures(corners)) / (sizes.max() or 1.0) + 1e-100
    sums = np.column_stack([np.bincount(cell, weight * axis) for axis in corners.mean(axis=1).T])
    return cells, sums / np.bincount(cell, weight)[:, None]


def _middles(corners: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells, and a place on each near its centroid, which in a bent or concave one lies outside."""
    from trimesh.triangles import closest_point

    (cells, centroids), centres = _centroids(corners, cell), corners.mean(axis=1)
    wanted = centroids[cell := np.searchsorted(cells, cell)]
    # trimesh has absolute tolerances, so each triangle is brought to about unit size.
    sizes = np.ptp(corners, axis=1).max(axis=1, keepdims=True) + np.finfo(float).tiny
    shapes = (corners - centres[:, None]) / sizes[:, None]
    with np.errstate(all="ignore"):
        offsets = sizes * np.nan_to_num(closest_point(shapes, (wanted - centres) / sizes))
    order = np.lexsort((np.linalg.norm(centres + offsets - wanted, axis=1), cell))
    best = order[np.searchsorted(cell[order], np.arange(len(cells)))]
    return cells, (centres + (1 - _NUDGE) * offsets)[best]
