"""Cortical surfaces and the values on them, in GIFTI and in FreeSurfer's formats, by way of nibabel."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyvista as pv

from uhwt.mesh_files.recognition import FREESURFER_SURFACE, FREESURFER_VALUES, mesh_format

FORMATS = (".gii", ".mgh", ".mgz", ".annot", FREESURFER_SURFACE, FREESURFER_VALUES)

_POINTSET, _TRIANGLE, _NODE_INDEX = 1008, 1009, 2002  # NIfTI's codes for what an array is
_STRUCTURE = "AnatomicalStructurePrimary"  # without it, Connectome Workbench asks which hemisphere this is
_VALUES_ONLY = (".func.gii", ".shape.gii", ".time.gii")


def read_surface(path: Path) -> pv.PolyData | None:
    """Return the surface, with any values in the same file; or None if the file has only values."""
    if (kind := mesh_format(path)) == FREESURFER_SURFACE:
        from nibabel.freesurfer import read_geometry

        mesh = _surface(*read_geometry(path))
        if structure := {"lh": "CortexLeft", "rh": "CortexRight"}.get(path.name.partition(".")[0]):
            mesh.field_data[_STRUCTURE] = [structure]
        return mesh
    if kind != ".gii":
        return None
    image = _gifti(path)
    points, faces = (image.get_arrays_from_intent(intent) for intent in (_POINTSET, _TRIANGLE))
    if not points:
        return None
    mesh = _surface(points[0].data, faces[0].data) if faces else pv.PolyData(_native(points[0].data))
    for name, values in _gifti_values(image, path, mesh.n_points).items():
        if len(values) != mesh.n_points:
            raise ValueError(f"it has {mesh.n_points:,} vertices, and {len(values):,} values of {name!r}.")
        mesh.point_data.set_array(values, name)
    if structure := points[0].meta.get(_STRUCTURE) or image.meta.get(_STRUCTURE):
        mesh.field_data[_STRUCTURE] = [structure]
    return mesh


def read_values(path: Path, n_points: int) -> dict[str, np.ndarray]:
    """Return a file's arrays by name. The frames of a series are the components of one array."""
    from nibabel import freesurfer

    kind, name = mesh_format(path), _name(path)
    if kind == ".gii" and (arrays := _gifti_values(_gifti(path), path, n_points)):
        return arrays
    if kind == FREESURFER_VALUES:
        return {name: _native(freesurfer.read_morph_data(path))}
    if kind == ".annot":
        return {name: _native(freesurfer.read_annot(path)[0])}
    if kind in (".mgh", ".mgz"):
        # A long row of vertices may be folded into the three axes of a volume, the first running fastest.
        volume = np.asarray(freesurfer.MGHImage.from_filename(path, mmap=False).dataobj)
        return {name: _native(volume.reshape(-1, *volume.shape[3:], order="F"))}
    raise ValueError(
        "it has none. Give GIFTI values, a file like lh.thickness, or one of .mgh, .mgz and .annot."
    )


def values_beside(surface: Path, name: str) -> Path | None:
    """Find lh.thickness, given lh.pial and "thickness", as FreeSurfer's own programs do."""
    if mesh_format(surface) != FREESURFER_SURFACE:
        return None
    path = surface.parent / f"{surface.name.partition('.')[0]}.{name}"
    return path if mesh_format(path) == FREESURFER_VALUES else None


def fits_gifti(mesh: pv.DataSet) -> bool:
    """Tell whether a mesh is of triangles, with only point arrays of numbers."""
    is_surface = isinstance(mesh, pv.PolyData) and mesh.is_all_triangles and not mesh.cell_data.keys()
    return is_surface and all(array.dtype.kind in "biuf" for array in mesh.point_data.values())


def write_gifti(mesh: Any, path: Path, name: str) -> None:
    """Write a mesh that `fits_gifti`. The file's final `name` says whether the surface belongs in it."""
    from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

    meta = {_STRUCTURE: str(mesh.field_data[_STRUCTURE][0])} if _STRUCTURE in mesh.field_data else {}
    arrays = []
    if not name.lower().endswith(_VALUES_ONLY):
        arrays.append(GiftiDataArray(np.asarray(mesh.points, np.float32), _POINTSET, meta=meta))
        arrays.append(GiftiDataArray(np.asarray(mesh.regular_faces, np.int32), _TRIANGLE))
    # The active array comes first, since viewers show that one.
    for key in sorted(mesh.point_data.keys(), key=lambda key: key != mesh.active_scalars_name):
        values = np.asarray(mesh.point_data[key]).reshape(mesh.n_points, -1)
        are_labels = values.dtype.kind != "f" and np.array_equal(values.astype(np.int32), values)
        columns = values.astype(np.int32 if are_labels else np.float32).T
        arrays += [GiftiDataArray(column, meta={"Name": key}) for column in columns]
    path.write_bytes(GiftiImage(meta=GiftiMetaData(meta), darrays=arrays).to_bytes())


def _gifti(path: Path) -> Any:
    from nibabel.gifti import GiftiImage

    if (image := GiftiImage.from_filename(path, mmap=False)) is None:
        raise ValueError("it is XML, but not GIFTI.")
    return image


def _gifti_values(image: Any, path: Path, n_points: int) -> dict[str, np.ndarray]:
    found = [each for each in image.darrays if each.intent not in (_POINTSET, _TRIANGLE, _NODE_INDEX)]
    columns: dict[str, list[np.ndarray]] = {}
    for each in found:
        # FreeSurfer puts the whole path of the source there.
        given = each.meta.get("Name", "").strip()
        name = _name(Path(given)) if given.startswith("/") else given
        columns.setdefault(name or _name(path), []).append(each.data)
    arrays = {name: _native(np.column_stack(parts)) for name, parts in columns.items()}
    for listed in image.get_arrays_from_intent(_NODE_INDEX):  # only these vertices have values
        if not ((listed.data >= 0) & (listed.data < n_points)).all():
            raise ValueError(f"it names vertices that are not among the surface's {n_points:,}.")
        for name, values in arrays.items():
            arrays[name] = np.full((n_points, *values.shape[1:]), np.nan, np.result_type(values, np.float32))
            arrays[name][listed.data.ravel()] = values
    return arrays


def _surface(points: np.ndarray, faces: np.ndarray) -> pv.PolyData:
    if faces.ndim != 2 or not ((faces >= 0) & (faces < len(points))).all():
        raise ValueError(f"it is damaged: a face names a vertex that is not among its {len(points):,}.")
    return pv.PolyData.from_regular_faces(_native(points), faces.astype(int), deep=True)


def _name(path: Path) -> str:
    """Return "thickness" for lh.thickness and for thickness.shape.gii."""
    return re.sub(
        r"^[lr]h\.|((\.(func|shape|label|time|surf))?\.gii(\.gz)?|\.(mg[hz]|annot))$", "", path.name
    )


def _native(values: np.ndarray) -> np.ndarray:
    """Copy into what VTK takes: this machine's byte order, row by row, and no axis for a single component."""
    values = np.array(values, values.dtype.newbyteorder("="), order="C")
    return values[:, 0].copy() if values.shape[1:] == (1,) else values
