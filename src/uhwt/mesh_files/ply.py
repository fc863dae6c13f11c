"""PLY meshes, with the properties of their vertices and faces as point and cell arrays."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pyvista as pv

from uhwt.mesh_files.ply_elements import Element, Lists, parse, serialise, unused
from uhwt.messages import warn

_CORNERS = ("vertex_indices", "vertex_index")
# Properties that make one array, under the name that VTK's reader gives it.
_GROUPS = [
    ("Normals", ("nx", "ny", "nz")),
    ("RGBA", ("red", "green", "blue", "alpha")),
    ("RGB", ("red", "green", "blue")),
    ("RGB", ("diffuse_red", "diffuse_green", "diffuse_blue")),
    ("TCoords", ("texture_u", "texture_v")),
]


def read_ply(path: Path) -> pv.PolyData:
    """Read polygons, or the strips of a scan, or else a point cloud."""
    elements = parse(path.read_bytes())
    vertex, face, strips = (elements.get(name, {}) for name in ("vertex", "face", "tristrips"))
    if not {"x", "y", "z"} <= vertex.keys():
        raise ValueError("it has no vertices with x, y and z.")
    points = np.column_stack([vertex.pop(axis) for axis in "xyz"])
    points = points if points.dtype.kind == "f" else points.astype(np.float64)
    if (polygons := _corners(face)) is not None:
        mesh = pv.PolyData(points, faces=_cells(polygons, len(points)))
        _set_arrays(mesh.cell_data, face, path)
    elif (joined := _corners(strips)) is not None:
        mesh = pv.PolyData(points, strips=_cells(_separated(joined), len(points)))
    else:
        mesh = pv.PolyData(points)
    _set_arrays(mesh.point_data, vertex, path)
    for arrays in (mesh.cell_data, mesh.point_data):
        if "Normals" in arrays:
            arrays.active_normals_name = "Normals"
    _choose_scalars(mesh)
    return mesh


def fits_ply(mesh: pv.DataSet) -> bool:
    """Tell whether a mesh is only polygons or only points, with arrays of numbers."""
    if not isinstance(mesh, pv.PolyData | pv.UnstructuredGrid):
        return False
    kinds = set(np.unique(mesh.cast_to_unstructured_grid().celltypes).tolist())
    is_cloud = kinds <= {pv.CellType.VERTEX, pv.CellType.POLY_VERTEX} and not mesh.cell_data.keys()
    arrays = [*mesh.point_data.values(), *mesh.cell_data.values()]
    are_polygons = kinds <= {pv.CellType.TRIANGLE, pv.CellType.QUAD, pv.CellType.POLYGON}
    return (is_cloud or are_polygons) and all(array.dtype.kind in "biuf" for array in arrays)


def write_ply(mesh: pv.DataSet, path: Path) -> None:
    """Write a mesh that `fits_ply`."""
    position: Element = dict(zip("xyz", np.asarray(mesh.points).T, strict=True))
    elements = {"vertex": _with_properties(position, mesh.point_data)}
    if mesh.n_cells and mesh.max_cell_dimensionality == 2:
        grid = mesh.cast_to_unstructured_grid()
        sizes = np.diff(pv.convert_array(grid.GetCells().GetOffsetsArray()))
        corners = Lists(sizes, np.asarray(grid.cell_connectivity))
        elements["face"] = _with_properties({_CORNERS[0]: corners}, mesh.cell_data)
    path.write_bytes(serialise(elements))


def _corners(element: Element) -> Lists | None:
    found = [element.pop(name) for name in _CORNERS if name in element]
    return found[0] if found and isinstance(found[0], Lists) and len(found[0].lengths) else None


def _separated(strips: Lists) -> Lists:
    """A -1 starts a new strip, as a new row does."""
    items = np.insert(strips.items.astype(np.int64), np.cumsum(strips.lengths), -1)
    lengths = np.diff(np.flatnonzero(items == -1), prepend=-1) - 1
    return Lists(lengths[lengths > 0], items[items != -1])


def _cells(corners: Lists, n_points: int) -> np.ndarray:
    lengths, items = corners
    if not ((items >= 0) & (items < n_points)).all():
        raise ValueError(f"it is damaged: a face names a vertex that is not among its {n_points:,}.")
    return np.insert(items.astype(np.int64), np.cumsum(lengths) - lengths, lengths)


def _set_arrays(arrays: pv.DataSetAttributes, properties: Element, path: Path) -> None:
    for name, parts in _GROUPS:
        if name not in properties and all(isinstance(properties.get(part), np.ndarray) for part in parts):
            properties[name] = np.column_stack([properties.pop(part) for part in parts])
    for name, column in properties.items():
        if not isinstance(column, Lists):
            arrays.set_array(column, name)
        elif len(column.items) and not np.ptp(column.lengths):
            arrays.set_array(column.items.reshape(len(column.lengths), -1), name)
        elif len(column.items):
            warn(f"The property {name!r} of {path.name} was left out: its lists differ in length.")


def _choose_scalars(mesh: pv.PolyData) -> None:
    """Make the only array of values active, or else the colours if there is no other."""
    names = [*mesh.point_data.keys(), *mesh.cell_data.keys()]
    own = [name for name in names if name not in {"texcoord", *dict(_GROUPS)}]
    colours = [name for name in names if name in ("RGB", "RGBA")]
    if len(candidates := own or colours[:1]) == 1:
        mesh.set_active_scalars(candidates[0], "point")


def _with_properties(element: Element, arrays: pv.DataSetAttributes) -> Element:
    for name, array in arrays.items():
        values = np.asarray(array)
        parts = next(
            (parts for group, parts in _GROUPS if (group, (len(parts),)) == (name, values.shape[1:])), ()
        )
        if parts and not {*element, *arrays.keys()} & set(parts):
            element |= zip(parts, values.T, strict=True)
        else:
            lengths = np.full(len(values), values[:1].size)
            element[_legal(name, element)] = values if values.ndim == 1 else Lists(lengths, values.ravel())
    return element


def _legal(name: str, taken: Collection[str]) -> str:
    """Plain words are joined by underscores, and x, y and z are the position."""
    return unused(name.replace(" ", "_") if re.fullmatch(r"[\w ]+", name, re.ASCII) else name, taken)
