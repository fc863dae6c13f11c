"""OBJ and OFF files, with the points and the polygons that they list."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pyvista as pv

from uhwt.mesh_files.vtk import read_with_vtk

# A corner whose normal and texture coordinates, if it has any, are numbered as its vertex is.
_PLAIN_CORNER = re.compile(rb"(\d+)(/\1?){0,2}|-\d+")
_OFF_KEYWORD = re.compile(r"\s*(?:ST)?C?N?(4?)(n?)OFF")


def read_obj(path: Path) -> pv.DataSet:
    """Leave out normals and texture coordinates that are not one for each vertex, for which VTK would copy vertices."""
    content = re.sub(rb"\\\r?\n", b" ", path.read_bytes())
    corners = set(b" ".join(re.findall(rb"(?m)^[ \t]*f[ \t]([^#\n]*)", content)).split())
    if all(map(_PLAIN_CORNER.fullmatch, corners)):
        return read_with_vtk(path, ".obj")
    content = re.sub(rb"(?m)^[ \t]*v[tn][ \t].*|(?<=\d)/[-\d/]*", b"", content)
    with tempfile.TemporaryDirectory() as folder:
        (bare := Path(folder, "bare.obj")).write_bytes(content)
        return read_with_vtk(bare, ".obj")


def read_off(path: Path) -> pv.PolyData:
    """Read Geomview's text format, less its colours and normals. trimesh cuts up its polygons, and needs some."""
    text = re.sub("#.*", "", path.read_text(encoding="utf-8-sig", errors="replace"))
    keyword = _OFF_KEYWORD.match(text)
    rows = [row for line in text[keyword.end() if keyword else 0 :].splitlines() if (row := line.split())]
    if rows[:1] == [["BINARY"]]:
        raise ValueError("it is binary OFF. Save it as text, or as PLY.")
    header: list[str] = []
    has_weight, has_dimension = (bool(keyword and keyword[group]) for group in (1, 2))
    while rows and len(header) < 2 + has_dimension:
        header += rows.pop(0)
    if len(header) < 2 + has_dimension or not "".join(header[:2]).isdecimal() or not rows:
        raise ValueError("it is empty, damaged, or of another format.")
    n_axes, n_points, n_faces = map(int, (header if has_dimension else ["3", *header])[:3])
    if n_axes > 3:
        raise ValueError(f"it has {n_axes} dimensions, and a mesh has at most three.")
    if len(rows) < n_points + n_faces:
        raise ValueError("it is damaged: it holds less than its header declares.")
    stored = np.array([row[: n_axes + has_weight] for row in rows[:n_points]], float)
    points = np.zeros((n_points, 3))
    points[:, :n_axes] = stored[:, :n_axes] / (stored[:, n_axes:] if has_weight else 1)
    cells: dict[str, list[int]] = {}
    for row in rows[n_points : n_points + n_faces]:
        size, *corners = map(int, row[: int(row[0]) + 1])
        if len(corners) != size or not 0 <= min(corners) <= max(corners) < n_points:
            raise ValueError(f"it is damaged: a face names a vertex that is not among its {n_points:,}.")
        cells.setdefault({1: "verts", 2: "lines"}.get(size, "faces"), []).extend([size, *corners])
    return pv.PolyData(points, **cells)  # type: ignore[arg-type]
