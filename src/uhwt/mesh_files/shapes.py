"""Writing OBJ and STL, which hold only a shape; and reading an STL file that single precision would spoil."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyvista as pv

from uhwt.mesh_files.edges import normals_of
from uhwt.mesh_files.flow.faces import as_four, face_lines
from uhwt.mesh_files.flow.rows import lines_of
from uhwt.mesh_files.vtk import read_with_vtk

# Rounding may move a point by this share of the mesh's size. A mesh about the origin has a tenth of it, or less.
_HARMLESS = 1e-6
_FACET = "facet normal {} {} {}\nouter loop\n" + "vertex {} {} {}\n" * 3 + "endloop\nendfacet"


def obj_lines(points: np.ndarray, faces: np.ndarray) -> Iterator[str]:
    yield from (f"v {line}" for line in lines_of(*points.T))
    yield from (f"f {line}" for line in face_lines(faces + 1))


def stl_content(points: np.ndarray, triangles: np.ndarray) -> bytes | Iterator[str]:
    """Return a binary file, or the lines of a text with every digit if the binary's single precision will not do."""
    normals = normals_of(points, as_four(triangles))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(np.finfo(float).tiny)
    facets = np.hstack([normals, points[triangles].reshape(-1, 9)])
    if _needs_double(facets[:, 3:].reshape(-1, 3)):
        return iter(["solid uhwt", *(_FACET.format(*row.tolist()) for row in facets), "endsolid uhwt"])
    records = np.zeros(len(facets), [("numbers", "<f4", 12), ("attribute", "<u2")])
    records["numbers"] = facets
    return b"uhwt".ljust(80) + len(facets).to_bytes(4, "little") + records.tobytes()


def read_stl(path: Path) -> pv.DataSet:
    """VTK reads even text in single precision, and then joins the corners that it has rounded to one place."""
    mesh, content = read_with_vtk(path, ".stl"), path.read_bytes()
    if not content.lstrip().startswith(b"solid") or b"\0" in content:
        return mesh
    corners = np.array(re.findall(rb"(?m)^\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", content), float)
    if not len(corners) or not _needs_double(corners):
        return mesh
    _, first, place = np.unique(corners, axis=0, return_index=True, return_inverse=True)
    faces: np.ndarray = np.argsort(np.argsort(first))[place].reshape(-1, 3)
    return pv.PolyData.from_regular_faces(corners[np.sort(first)], faces)


def _needs_double(points: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return bool(abs(points.astype(np.float32) - points).max() > _HARMLESS * np.ptp(points, axis=0).max())
