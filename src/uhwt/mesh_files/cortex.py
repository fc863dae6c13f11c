"""Cortical surfaces and the values on them, in GIFTI and in FreeSurfer's formats, by way of nibabel."""

import colorsys
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import pyvista as pv

from uhwt.mesh_files.notes import ATTRIBUTES, LABEL_TABLE, add_note, notes_of
from uhwt.mesh_files.recognition import FREESURFER_SURFACE, FREESURFER_VALUES, mesh_format
from uhwt.messages import list_names, warn

FORMATS = (".gii", ".mgh", ".mgz", ".annot", FREESURFER_SURFACE, FREESURFER_VALUES)

# NIfTI's codes for what an array is.
_LABEL, _POINTSET, _TRIANGLE, _TIME_SERIES, _NODE_INDEX, _SHAPE = 1002, 1008, 1009, 2001, 2002, 2005
# The kinds of file that hold values and no surface, and the intent of their arrays.
_VALUES_ONLY = {".func.gii": 0, ".shape.gii": _SHAPE, ".time.gii": _TIME_SERIES, ".label.gii": _LABEL}
SURFACE_ONLY = ".surf.gii"
_STRUCTURE = "AnatomicalStructurePrimary"  # without it, Connectome Workbench asks which hemisphere this is
_WHOLE_NAME = "QuotedName"  # beside a name that XML, or a reader, would change

Arrays = dict[str, np.ndarray]
Tables = dict[str, list[list[Any]]]  # for each array of labels, the rows that `LABEL_TABLE` describes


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
    _add(mesh, *_gifti_values(image, path, mesh.n_points))
    if structure := points[0].meta.get(_STRUCTURE) or image.meta.get(_STRUCTURE):
        mesh.field_data[_STRUCTURE] = [structure]
    return mesh


def add_values(mesh: pv.DataSet, path: Path) -> list[str]:
    """Give a mesh a file's arrays, and return their names. The frames of a series are the components of one."""
    return _add(mesh, *_read_values(path, mesh.n_points))


def _add(mesh: pv.DataSet, arrays: Arrays, tables: Tables) -> list[str]:
    for name, values in arrays.items():
        if len(values) != mesh.n_points:
            raise ValueError(
                f"it has {len(values):,} values, and the mesh has {mesh.n_points:,} vertices. "
                "Give the surface of the same subject, hemisphere and resolution."
            )
        if name in mesh.point_data:
            raise ValueError(f"the mesh has an array {name!r} already. Rename the file, or leave it out.")
        mesh.point_data.set_array(values, name)
    for name, table in tables.items():
        words = {key: "_".join(word.split()) or str(key) for key, word, *_ in _completed(table, arrays[name])}
        add_note(mesh, LABEL_TABLE, name, table)
        add_note(mesh, ATTRIBUTES, name, {"flag_values": [*words], "flag_meanings": " ".join(words.values())})
    return list(arrays)


def _read_values(path: Path, n_points: int) -> tuple[Arrays, Tables]:
    from nibabel import freesurfer

    kind, name = mesh_format(path), _name(path)
    if kind == ".gii" and (found := _gifti_values(_gifti(path), path, n_points))[0]:
        return found
    if kind == FREESURFER_VALUES:
        return {name: _native(freesurfer.read_morph_data(path))}, {}
    if kind == ".annot":
        labels, colours, words = freesurfer.read_annot(path)
        rgba = np.column_stack([colours[:, :3], 255 - colours[:, 3]]) / 255  # FreeSurfer keeps transparency
        table = [[key, word.decode(errors="replace"), *rgba[key].tolist()] for key, word in enumerate(words)]
        return {name: _native(labels)}, {name: table}
    if kind in (".mgh", ".mgz"):
        # A long row of vertices may be folded into the three axes of a volume, the first running fastest.
        volume = np.asarray(freesurfer.MGHImage.from_filename(path, mmap=False).dataobj)
        return {name: _native(volume.reshape(-1, *volume.shape[3:], order="F"))}, {}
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
    """Write a mesh that `fits_gifti`. The file's final `name` says what belongs in it."""
    from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

    meta = {_STRUCTURE: str(mesh.field_data[_STRUCTURE][0])} if _STRUCTURE in mesh.field_data else {}
    image = GiftiImage(meta=GiftiMetaData(meta))
    intent = next((code for ending, code in _VALUES_ONLY.items() if name.lower().endswith(ending)), None)
    if intent is None:
        image.darrays.append(GiftiDataArray(np.asarray(mesh.points, np.float32), _POINTSET, meta=meta))
        image.darrays.append(GiftiDataArray(np.asarray(mesh.regular_faces, np.int32), _TRIANGLE))
    arrays = _arrays_for(mesh, name, intent)
    if intent == _LABEL:
        arrays = _with_label_table(image, arrays, notes_of(mesh, LABEL_TABLE))
    for key, values in arrays.items():
        # The specification has only labels as integers. Others stay so in a mixed file, or if they would be rounded.
        is_whole = values.dtype.kind != "f" and np.array_equal(values.astype(np.int32), values)
        is_kept = is_whole and (intent in (None, _LABEL) or (values.astype(np.float32) != values).any())
        about = {"Name": re.sub(r"[\x00-\x1f]", "_", key)}
        about |= {_WHOLE_NAME: quote(key)} if _as_read(about["Name"]) != key else {}
        columns = values.astype(np.int32 if is_kept else np.float32).T
        image.darrays += [GiftiDataArray(column, intent or 0, meta=about) for column in columns]
    path.write_bytes(image.to_bytes())


def _arrays_for(mesh: Any, name: str, intent: int | None) -> Arrays:
    """Return the arrays that a kind of file takes. The active one comes first, since viewers show that."""
    keys = sorted(mesh.point_data.keys(), key=lambda key: key != mesh.active_scalars_name)
    arrays = {key: np.asarray(mesh.point_data[key]).reshape(mesh.n_points, -1) for key in keys}
    if name.lower().endswith(SURFACE_ONLY):
        arrays, held = {}, "a surface"
    elif intent == _LABEL:
        known = {
            key: np.nan_to_num(values.astype(float)).clip(-(2**40), 2**40) for key, values in arrays.items()
        }
        arrays = {
            key: arrays[key] for key in keys if (known[key].astype(int).astype("i4") == known[key]).all()
        }
        held = "whole numbers"
    else:
        held = "point arrays"
    if intent is not None and not arrays:
        raise ValueError(
            f"Cannot write {name}: it holds only {held}, and the mesh has none. End it in just .gii."
        )
    if left := [key for key in keys if key not in arrays]:
        warn(
            f"{name} holds only {held}, so {list_names(left)} was left out. Write a .func.gii too, or a .gii."
        )
    return arrays


def _with_label_table(image: Any, arrays: Arrays, tables: Tables) -> Arrays:
    """Give the image its one table, and return the arrays as its keys. Gaps get a key of their own."""
    from nibabel.gifti import GiftiLabel

    rows = {row[0]: row for name in arrays for row in tables.get(name, [])}
    if any(rows[row[0]][1] != row[1] for name in arrays for row in tables.get(name, [])):
        raise ValueError(
            f"{list_names(arrays)} name their labels differently. Write each to a file of its own."
        )
    every = np.hstack(list(arrays.values())).astype(float)
    table = _completed(list(rows.values()), every)
    gap = min(0, *(row[0] - 1 for row in table)) if table else 0
    for key, word, *rgba in [[gap, "unassigned", 0, 0, 0, 0]] * bool(np.isnan(every).any()) + table:
        label: Any = GiftiLabel(key, *rgba)
        label.label = word
        image.labeltable.labels.append(label)
    return {name: np.nan_to_num(values, nan=gap).astype(np.int32) for name, values in arrays.items()}


def _completed(table: list[list[Any]], labels: np.ndarray) -> list[list[Any]]:
    """Add the labels that a table lacks, named by their numbers. Steps of the golden angle keep their hues apart."""
    lacking = set(np.unique(labels[~np.isnan(labels)]).astype(int).tolist()) - {row[0] for row in table}
    added = [[key, str(key), *colorsys.hsv_to_rgb(key * 0.382 % 1, 0.65, 0.95), 1.0] for key in lacking]
    return sorted(table + added, key=lambda row: row[0])


def _gifti(path: Path) -> Any:
    from nibabel.gifti import GiftiImage

    if (image := GiftiImage.from_filename(path, mmap=False)) is None:
        raise ValueError("it is XML, but not GIFTI.")
    return image


def _gifti_values(image: Any, path: Path, n_points: int) -> tuple[Arrays, Tables]:
    found = [each for each in image.darrays if each.intent not in (_POINTSET, _TRIANGLE, _NODE_INDEX)]
    columns: dict[str, list[np.ndarray]] = {}
    tables = {}
    for each in found:
        name = unquote(each.meta.get(_WHOLE_NAME, "")) or _as_read(each.meta.get("Name", "")) or _name(path)
        columns.setdefault(name, []).append(each.data)
        if each.intent == _LABEL:
            tables[name] = [
                [row.key, getattr(row, "label", "") or "", *row.rgba] for row in image.labeltable.labels
            ]
    arrays = {name: _native(np.column_stack(parts)) for name, parts in columns.items()}
    for listed in image.get_arrays_from_intent(_NODE_INDEX):  # only these vertices have values
        if not ((listed.data >= 0) & (listed.data < n_points)).all():
            raise ValueError(f"it names vertices that are not among the surface's {n_points:,}.")
        for name, values in arrays.items():
            arrays[name] = np.full((n_points, *values.shape[1:]), np.nan, np.result_type(values, np.float32))
            arrays[name][listed.data.ravel()] = values
    return arrays, tables


def _as_read(name: str) -> str:
    """FreeSurfer names an array by the whole path of its source."""
    return _name(Path(name.strip())) if name.strip().startswith("/") else name.strip()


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
