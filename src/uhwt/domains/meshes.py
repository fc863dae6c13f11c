"""From a mesh in any of its forms to plain triangles."""

import os
from typing import Any, NamedTuple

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
# Points on open edges are joined within this fraction of the median open edge's length. That allows for a file's
# rounding, and is far less than a real gap.
_SEAM_WIDTH = 1e-4
_NO_TRIANGLES = np.empty((0, 3), np.int32), np.empty(0, int)
_FORMS = "a pyvista dataset, a trimesh mesh or scene, the path of a mesh file, or (vertices, faces)"


class Triangles(NamedTuple):
    """A mesh's own points, the triangles between them, and the cell that each triangle is part of."""

    points: np.ndarray
    faces: np.ndarray
    cell: np.ndarray


def read_triangles(mesh: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return float64 vertices and int32 triangles, joined at their seams. Every vertex is used."""
    points, faces, _ = triangulate(as_pyvista(mesh))
    faces = join_seams(points, faces)[faces]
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


def triangulate(mesh: pv.DataSet) -> Triangles:
    """Cut polygons and strips into triangles. Lines and single points are left out."""
    if mesh.n_cells and not isinstance(mesh, pv.PolyData) and mesh.max_cell_dimensionality == 3:
        raise ValueError(
            "The mesh has solid cells, and a Surface is made of faces. Pass mesh.extract_surface() for its "
            "skin, or fit its points with domain=uhwt.Box()."
        )
    faces, cell = _triangulate_cells(mesh) if mesh.n_cells else _NO_TRIANGLES
    points = np.array(mesh.points, np.float64)
    check_triangles(points, faces)
    return Triangles(points, faces.astype(np.int32), cell)


def check_triangles(points: np.ndarray, faces: np.ndarray) -> None:
    """Raise ValueError unless there are faces, and each has three corners that lie somewhere."""
    if not len(faces):
        raise ValueError(
            f"The mesh has {len(points):,} points but no faces. Triangulate them first, as with pyvista's "
            "delaunay_2d() or reconstruct_surface(), or fit them as they are with domain=uhwt.Box()."
        )
    if len(faces) > _MAX_FACES:
        raise ValueError(
            f"The mesh has {len(faces):,} triangles, and the limit is {_MAX_FACES:,}. Decimate it."
        )
    _check_indices(faces, len(points))
    is_bad = ~(np.abs(points) <= _LARGEST_COORDINATE).all(axis=1)
    if is_bad.any() and len(bad := faces[is_bad[faces]]):
        raise ValueError(f"Vertex {bad[0]} of the mesh is at {points[bad[0]]}. Vertices must be finite.")


def join_seams(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Give each point the number of the one that stands for it: points on open edges that meet become one.

    Closed pieces that merely touch stay apart.
    """
    keys, n_faces = np.unique(edge_keys(faces, len(points)), return_counts=True)
    edges = np.column_stack(np.divmod(keys[n_faces == 1], len(points)))
    joined = np.arange(len(points), dtype=np.int32)
    if not len(edges):
        return joined
    some = edges[:: 1 + len(edges) // 100_000]  # plenty for a median
    width = _SEAM_WIDTH * np.median(np.linalg.norm(points[some[:, 0]] - points[some[:, 1]], axis=1))
    loose = np.flatnonzero(np.bincount(edges.ravel()))
    # Exact copies are merged first, since the k-d tree would list every pair of them.
    loose = loose[np.lexsort(points[loose].T)]
    is_new = np.append(True, np.diff(points[loose], axis=0).any(axis=1))
    places = loose[is_new]
    pairs = KDTree(points[places], balanced_tree=False).query_pairs(width, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs), bool), pairs.T), shape=(len(places),) * 2)
    group = connected_components(links, directed=False)[1]
    joined[loose] = places[np.unique(group, return_index=True)[1]][group][np.cumsum(is_new) - 1]
    return joined


def edge_keys(faces: np.ndarray, n_points: int) -> np.ndarray:
    """Name each face's three edges by one number: the lower end times `n_points`, plus the higher."""
    following = np.roll(faces, -1, axis=1)
    return np.minimum(faces, following).astype(np.int64) * n_points + np.maximum(faces, following)


def _triangulate_cells(mesh: pv.DataSet) -> tuple[np.ndarray, np.ndarray]:
    """Return the triangles, and the cell that each is part of."""
    if isinstance(mesh, pv.PolyData):
        # A damaged file can name points that it lacks, and VTK would follow them.
        for cells in (mesh.GetPolys(), mesh.GetStrips()):
            _check_indices(pv.convert_array(cells.GetConnectivityArray()), mesh.n_points)
        if mesh.is_all_triangles:
            return mesh.regular_faces, np.arange(mesh.n_cells)
    bare = type(mesh)()
    bare.copy_structure(mesh)
    bare.cell_data["cell"] = np.arange(mesh.n_cells)
    if isinstance(bare, pv.PolyData):
        cut = bare.triangulate(pass_verts=False, pass_lines=False).cast_to_unstructured_grid()
    else:
        cut = bare.cast_to_unstructured_grid().triangulate()
    is_triangle = cut.celltypes == pv.CellType.TRIANGLE
    if not is_triangle.any():
        return _NO_TRIANGLES
    starts = pv.convert_array(cut.GetCells().GetOffsetsArray())[:-1][is_triangle]
    return cut.cell_connectivity[starts[:, None] + np.arange(3)], np.array(cut.cell_data["cell"])[is_triangle]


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
