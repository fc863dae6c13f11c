"""From a mesh in any of its forms to plain simplices: segments, triangles or tetrahedra."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyvista as pv
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from uhwt.mesh_files.reading import read_mesh_file
from uhwt.mesh_files.recognition import is_trimesh
from uhwt.mesh_files.trimeshes import add_attributes
from uhwt.mesh_files.vtk import merged

_MAX_FACES = 100_000_000  # corners are counted in int32
_LARGEST_COORDINATE = 1e60  # squares of areas must not overflow
# Points on seams are joined within this fraction of the median edge's length there. That allows for a file's
# rounding, and is far less than a real gap.
_SEAM_WIDTH = 1e-4
_SIMPLEX_TYPES = {1: pv.CellType.LINE, 2: pv.CellType.TRIANGLE, 3: pv.CellType.TETRA}
_FORMS = "a pyvista dataset, a trimesh mesh or scene, the path of a mesh file, or (vertices, faces)"


@dataclass(frozen=True)
class Simplices:
    """A mesh's own points, the simplices between them, and the cell that each simplex is part of."""

    points: np.ndarray
    faces: np.ndarray
    cell: np.ndarray
    is_structured: bool

    @cached_property
    def joined(self) -> np.ndarray:
        """For each point, the number of the one that stands for it: points that meet at a seam become one."""
        return _join_seams(self.points, self.faces, self.cell, self.is_structured)


def read_simplices(mesh: Any, n_dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Return float64 vertices and int32 simplices, joined at their seams. Every vertex is used."""
    if not isinstance(mesh, Simplices):
        is_solid_pair = n_dimensions == 3 and isinstance(mesh, tuple | list) and len(mesh) == 2
        mesh = as_simplices(_solid_from_arrays(*mesh) if is_solid_pair else as_pyvista(mesh), n_dimensions)
    points, faces = mesh.points, mesh.joined[mesh.faces]
    is_used = np.bincount(faces.ravel(), minlength=len(points)) > 0
    return points[is_used], (np.cumsum(is_used, dtype=np.int32) - np.int32(1))[faces]


def as_pyvista(mesh: Any) -> pv.DataSet:
    """Return a mesh as one pyvista dataset, which may be the very object that was given."""
    if isinstance(mesh, str | os.PathLike):
        return read_mesh_file(mesh)
    if is_trimesh(mesh) and hasattr(mesh, "geometry"):  # a scene
        return merged([as_pyvista(part) for part in mesh.dump() if hasattr(part, "faces")])
    if is_trimesh(mesh):
        return add_attributes(_from_arrays(mesh.vertices, getattr(mesh, "faces", [])), mesh)
    if isinstance(mesh, tuple | list) and len(mesh) == 2:
        return _from_arrays(*mesh)
    if isinstance(mesh, pv.MultiBlock):
        return merged(mesh)
    if isinstance(mesh, pv.DataSet):
        return mesh
    raise TypeError(f"mesh must be {_FORMS}, not a {type(mesh).__name__}.")


def dimension_of(mesh: pv.DataSet) -> int:
    """Return 3 if the mesh has solid cells, else 2 if it has faces, else 1 if it has lines, and else 0."""
    if isinstance(mesh, pv.PolyData):
        return 2 if mesh.GetNumberOfPolys() or mesh.n_strips else int(mesh.n_lines > 0)
    return mesh.max_cell_dimensionality if mesh.n_cells else 0


def triangulate(mesh: pv.DataSet) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a surface's own points, its triangles, and the cell of each. Lines and single points are left out."""
    triangles = as_simplices(mesh, 2)
    return triangles.points, triangles.faces, triangles.cell


def as_simplices(mesh: pv.DataSet, n_dimensions: int) -> Simplices:
    """Cut the cells of this dimension, which must be the mesh's highest, into simplices. Others are left out."""
    if (found := dimension_of(mesh)) != n_dimensions:
        raise ValueError(wrong_dimension(mesh.n_points, found, n_dimensions))
    faces, cell = _cut_cells(mesh, n_dimensions)
    points = np.array(mesh.points, np.float64)
    check_simplices(points, faces)
    return Simplices(points, faces.astype(np.int32), cell, isinstance(mesh, pv.StructuredGrid))


def wrong_dimension(n_points: int, found: int, wanted: int) -> str:
    """Say how to get the cells that are wanted."""
    if wanted == 3:
        advice = ", or use uhwt.Surface(mesh) for its faces." if found == 2 else "."
        return (
            f"The mesh has no solid cells. Fill it with tetrahedra, as with pyvista's delaunay_3d(){advice}"
        )
    if found == 3:
        return (
            "The mesh has solid cells, and this needs faces. Take a section with pyvista's slice(), or the skin with "
            "extract_surface(). The domain of a solid is uhwt.Volume(mesh)."
        )
    advice = "ribbon() or tube()" if found else "delaunay_2d() or reconstruct_surface()"
    cells = "lines" if found else f"{n_points:,} points"
    return f"The mesh has {cells} but no faces, which this needs. Make some with pyvista's {advice}."


def check_simplices(points: np.ndarray, faces: np.ndarray) -> None:
    """Raise ValueError unless there are simplices, and all their corners lie somewhere."""
    if not len(faces):
        raise ValueError(
            f"The mesh has {len(points):,} points but no faces or other cells that are not flat or hidden."
        )
    if len(faces) > _MAX_FACES:
        raise ValueError(
            f"The mesh has {len(faces):,} simplices, and the limit is {_MAX_FACES:,}. Decimate it."
        )
    _check_indices(faces, len(points))
    is_bad = ~(np.abs(points) <= _LARGEST_COORDINATE).all(axis=1)
    if is_bad.any() and len(bad := faces[is_bad[faces]]):
        raise ValueError(f"Vertex {bad[0]} of the mesh is at {points[bad[0]]}. Vertices must be finite.")


def edge_keys(faces: np.ndarray, n_points: int) -> np.ndarray:
    """Name each face's three edges by one number: the lower end times `n_points`, plus the higher."""
    following = np.roll(faces, -1, axis=1)
    return np.minimum(faces, following).astype(np.int64) * n_points + np.maximum(faces, following)


def _join_seams(points: np.ndarray, faces: np.ndarray, cell: np.ndarray, is_structured: bool) -> np.ndarray:
    """Find the seams, and join them.

    A surface's seams are its open edges, so closed pieces that merely touch stay apart. A line's are its ends. In a
    solid, doubled points mean a crack, except in a structured grid, which can only wrap round by repeating points, and
    where no two cells share any.
    """
    edges, joined = faces[:, :2], np.arange(len(points), dtype=np.int32)
    n_uses = np.bincount(faces.ravel(), minlength=len(points))
    if faces.shape[1] == 3:
        keys, n_faces = np.unique(edge_keys(faces, len(points)), return_counts=True)
        edges = np.column_stack(np.divmod(keys[n_faces == 1], len(points)))
        n_uses = np.bincount(edges.ravel())
    elif faces.shape[1] == 4:
        owner = np.empty(len(points), cell.dtype)
        owner[faces] = cell[:, None]
        if not (is_structured or (owner[faces] == cell[:, None]).all()):
            return joined
    if not len(edges):
        return joined
    some = edges[:: 1 + len(edges) // 100_000]  # plenty for a median
    width = _SEAM_WIDTH * np.median(np.linalg.norm(points[some[:, 0]] - points[some[:, 1]], axis=1))
    loose = np.flatnonzero(n_uses)
    # Exact copies are merged first, since the k-d tree would list every pair of them.
    loose = loose[np.lexsort(points[loose].T)]
    is_new = np.append(True, np.diff(points[loose], axis=0).any(axis=1))
    places = loose[is_new]
    pairs = KDTree(points[places], balanced_tree=False).query_pairs(width, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(places),) * 2)
    group = connected_components(links, directed=False)[1]
    joined[loose] = places[np.unique(group, return_index=True)[1]][group][np.cumsum(is_new) - 1]
    if faces.shape[1] == 2:  # lines that merely cross stay apart
        return np.where(np.isin(joined, joined[n_uses == 1]), joined, np.arange(len(points), dtype=np.int32))
    return joined


def _cut_cells(mesh: pv.DataSet, n_dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the simplices, and the cell that each is part of."""
    # A damaged file can name points that it lacks, and VTK would follow them.
    if isinstance(mesh, pv.PolyData):
        for cells in (mesh.GetLines(),) if n_dimensions == 1 else (mesh.GetPolys(), mesh.GetStrips()):
            _check_indices(pv.convert_array(cells.GetConnectivityArray()), mesh.n_points)
        if mesh.is_all_triangles:
            return mesh.regular_faces, np.arange(mesh.n_cells)
    elif isinstance(mesh, pv.UnstructuredGrid):
        _check_indices(mesh.cell_connectivity, mesh.n_points)
    bare = type(mesh)()
    bare.copy_structure(mesh)
    bare.cell_data["cell"] = np.arange(mesh.n_cells)
    if isinstance(bare, pv.PolyData):
        cut = bare.triangulate(pass_verts=False, pass_lines=n_dimensions == 1).cast_to_unstructured_grid()
    else:
        cut = bare.cast_to_unstructured_grid()
        cut = cut if (cut.celltypes == _SIMPLEX_TYPES[n_dimensions]).all() else cut.triangulate()
    if not cut.n_cells:
        return np.empty((0, n_dimensions + 1), np.int32), np.empty(0, int)
    is_kept, cell = cut.celltypes == _SIMPLEX_TYPES[n_dimensions], np.array(cut.cell_data["cell"])
    if n_dimensions == 3 and mesh.HasAnyBlankCells() and hasattr(mesh, "IsCellVisible"):
        is_kept &= np.array([mesh.IsCellVisible(number) for number in range(mesh.n_cells)], bool)[cell]
    starts = pv.convert_array(cut.GetCells().GetOffsetsArray())[:-1][is_kept]
    return cut.cell_connectivity[starts[:, None] + np.arange(n_dimensions + 1)], cell[is_kept]


def _check_indices(indices: np.ndarray, n_points: int) -> None:
    if indices.size and not 0 <= indices.min() <= indices.max() < n_points:
        is_from_one = indices.min() > 0 and indices.max() == n_points
        hint = " They seem to count from 1: subtract it." if is_from_one else ""
        raise ValueError(
            f"faces must number the {n_points:,} vertices from 0, but they run from {indices.min()} to "
            f"{indices.max()}.{hint}"
        )


def _from_arrays(vertices: Any, faces: Any) -> pv.PolyData:
    vertices = np.ma.filled(np.ma.array(vertices, np.float64), np.nan)
    if vertices.ndim != 2 or vertices.shape[1] != 3:
        raise ValueError(f"vertices must have the shape (n, 3), not {vertices.shape}.")
    if not len(faces):
        return pv.PolyData(vertices.copy())
    sizes, corners = _polygons(faces)
    if corners.dtype.kind not in "iuf" or not (np.isfinite(corners) & (corners == np.round(corners))).all():
        raise ValueError("faces must hold whole numbers: the rows of their corners in vertices.")
    _check_indices(corners, len(vertices))
    return pv.PolyData(vertices.copy(), np.insert(corners.astype(np.int64), np.cumsum(sizes) - sizes, sizes))


def _solid_from_arrays(vertices: Any, tetrahedra: Any) -> pv.UnstructuredGrid:
    if np.ndim(np.array(tetrahedra, object)) != 2 or np.shape(tetrahedra)[1] != 4:
        raise ValueError(
            "tetrahedra must have a row of four corners for each. For other cells, pass a pyvista dataset."
        )
    quads = _from_arrays(vertices, tetrahedra)
    return pv.UnstructuredGrid(quads.faces, np.full(len(tetrahedra), pv.CellType.TETRA), quads.points)


def _polygons(faces: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of corners of each face, and all corners in a row."""
    if isinstance(faces, list | tuple) and all(np.ndim(face) == 1 and len(face) >= 3 for face in faces):
        return np.array([len(face) for face in faces]), np.concatenate(faces)
    table: np.ma.MaskedArray = np.ma.array(faces, dtype=object if isinstance(faces, list | tuple) else None)
    if table.ndim != 2 or table.count(axis=1).min() < 3:
        raise ValueError(
            f"faces must have a row of three or more corners for each face, not the shape {table.shape}. "
            "From pyvista, pass the mesh itself."
        )
    return table.count(axis=1), table.compressed()
