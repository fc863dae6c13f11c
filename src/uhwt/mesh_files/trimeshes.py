"""trimesh's meshes as pyvista's and back, with vertex and face attributes as point and cell arrays."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyvista as pv

# The key under which a mesh's `user_dict` or `metadata` has the units and slices of its field.
LABELS = "uhwt"


def add_attributes(mesh: pv.DataSet, source: Any) -> pv.DataSet:
    """Give a mesh copies of the attributes of numbers that a trimesh or a point cloud with the same faces has."""
    for name, values in _numbers(source, "vertex", mesh.n_points).items():
        mesh.point_data.set_array(values, name)
    if len(getattr(source, "faces", ())):
        for name, values in _numbers(source, "face", mesh.n_cells).items():
            mesh.cell_data.set_array(values, name)
    if LABELS in source.metadata:
        mesh.user_dict[LABELS] = source.metadata[LABELS]
    return mesh


def with_attributes(source: Any, mesh: pv.DataSet, association: str, names: Iterable[str]) -> Any:
    """Return a copy of a trimesh, with some arrays of the same mesh in pyvista's form as attributes."""
    result = source.copy()
    for kind in ("vertex_attributes", "face_attributes"):  # not every version of trimesh copies them
        setattr(result, kind, copy.deepcopy(dict(getattr(source, kind, {}))))
    arrays, attributes = (
        (mesh.point_data, result.vertex_attributes)
        if association == "point"
        else (mesh.cell_data, result.face_attributes)
    )
    attributes.update({name: np.array(arrays[name]) for name in names})
    return result


def _numbers(source: Any, element: str, count: int) -> dict[str, np.ndarray]:
    found = _left_in_ply(source, element, count) | dict(getattr(source, f"{element}_attributes", {}))
    arrays = {}
    for name, attribute in found.items():
        values: Any = np.ma.asarray(attribute)
        if values.dtype.kind in "biuf" and values.ndim and len(values) == count:
            values = values.astype(np.float64).filled(np.nan) if np.ma.is_masked(values) else values.data
            arrays[str(name)] = np.array(values.reshape(count, -1) if values.ndim > 2 else values)
    return arrays


def _left_in_ply(source: Any, element: str, count: int) -> dict[str, Any]:
    """Return the properties that trimesh has read from a PLY file, and has made no attributes of."""
    raw = source.metadata.get("_ply_raw", {})
    data = raw.get(element, {}).get("data")
    if data is None or not _is_as_read(source, raw):
        return {}
    names = data if isinstance(data, Mapping) else data.dtype.names
    columns = {name: np.asarray(data[name]) for name in names if name not in ("x", "y", "z")}
    return {name: column.ravel() for name, column in columns.items() if column.size == count}


def _is_as_read(source: Any, raw: Mapping[str, Any]) -> bool:
    """Merging or moving vertices leaves the file's own tables behind, and their rows may then be other vertices."""
    read = np.column_stack([np.ravel(raw["vertex"]["data"][axis]) for axis in "xyz"])
    return np.array_equal(read, source.vertices)
