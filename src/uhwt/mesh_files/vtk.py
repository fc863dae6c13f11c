"""VTK's own formats, and the others that it reads whole."""

import re
import secrets
import string
import warnings
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.sax.saxutils import escape

import numpy as np
import pyvista as pv
from pyvista import _vtk  # pyvista may run on another build of VTK than vtkmodules

_XML_FORMATS = {
    pv.PolyData: (".vtp", "vtkXMLPolyDataWriter"),
    pv.UnstructuredGrid: (".vtu", "vtkXMLUnstructuredGridWriter"),
    pv.StructuredGrid: (".vts", "vtkXMLStructuredGridWriter"),
    pv.RectilinearGrid: (".vtr", "vtkXMLRectilinearGridWriter"),
    pv.ImageData: (".vti", "vtkXMLImageDataWriter"),
}
# Lists of pieces for which pyvista has no reader.
_PARALLEL_READERS = {".pvtp": "vtkXMLPPolyDataReader", ".pvts": "vtkXMLPStructuredGridReader"}
_ENTITIES = {'"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
# A legacy file has any other byte of a name as %XX. Its reader overruns a buffer beyond so many characters.
_UNQUOTED, _LONGEST_NAME = re.sub('["%{}]', "", string.punctuation), 255


def read_with_vtk(path: Path, suffix: str | None) -> pv.DataSet:
    """Read a file of the format that `suffix` names, or else its own suffix."""
    # VTK only logs what is wrong with a file, and hands back as much as it has read.
    with (
        pv.vtk_verbosity("off"),
        pv.VtkErrorCatcher(send_to_logging=False) as caught,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "The VTK reader")
        if suffix in (".pvd", ".vtkhdf") and len(times := pv.get_reader(path, suffix).time_values) > 1:
            raise ValueError(f"it holds {len(times)} times. Give the file of one, or save one with pyvista.")
        found = _read_pieces(path, suffix) if suffix in _PARALLEL_READERS else pv.read(path, force_ext=suffix)
    if caught.error_events:
        raise ValueError("it is empty, damaged, or of another format.")
    return found if isinstance(found, pv.DataSet) else merged(found)


def merged(blocks: Any) -> pv.DataSet:
    """Join datasets, however nested. An array of numbers that some of them lack is NaN there."""
    parts = [part.copy(deep=False) for part in _leaves(blocks) if part.n_points]
    for arrays in ([part.point_data for part in parts], [part.cell_data for part in parts]):
        for name, example in dict(item for each in arrays for item in each.items()).items():
            types = {each[name].dtype if name in each else None for each in arrays}
            if len(types) > 1 and example.dtype.kind in "iuf":  # VTK would drop it
                for each in arrays:
                    gaps = np.full((each.valid_array_len or 0, *example.shape[1:]), np.nan)
                    each.set_array(np.array(each.get(name, gaps), float), name)
    return pv.merge(parts, merge_points=False) if parts else pv.PolyData()


def xml_suffixes(mesh: pv.DataSet) -> list[str]:
    """Return the XML format of this kind of dataset, if it has one."""
    return [suffix for kind, (suffix, _) in _XML_FORMATS.items() if isinstance(mesh, kind)]


def write_legacy(mesh: pv.DataSet, path: Path) -> None:
    """VTK takes a name for a format string, and aborts at a brace. So such names are put in afterwards, encoded."""
    for array in _arrays(mesh):
        name = array.GetName() or ""
        if len(quote(name, _UNQUOTED)) > _LONGEST_NAME or name == "NULL_ARRAY":
            raise ValueError(
                f"A .vtk file cannot hold the name {name!r}. Shorten it, or write an XML format."
            )
    stand_ins = {}
    if any(map(_has_braces, _arrays(mesh))):
        for array in filter(_has_braces, _arrays(mesh := mesh.copy())):
            stand_ins[token := secrets.token_hex(16)] = quote(array.GetName(), _UNQUOTED)
            array.SetName(token)
    with pv.vtk_verbosity("off"), pv.VtkErrorCatcher(send_to_logging=False) as caught:
        mesh.save(path)
    if caught.error_events:
        raise OSError("VTK failed")
    for token, name in stand_ins.items():
        path.write_bytes(path.read_bytes().replace(token.encode(), name.encode()))


def write_xml(mesh: pv.DataSet, path: Path) -> None:
    """Write in memory first: on a full disk VTK's XML writers crash the process."""
    (writer,) = (getattr(_vtk, name)() for kind, (_, name) in _XML_FORMATS.items() if isinstance(mesh, kind))
    writer.SetInputData(_with_escaped_names(mesh))
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    with pv.vtk_verbosity("off"):
        if not writer.Write():
            raise OSError("VTK failed")
    path.write_text(writer.GetOutputString(), encoding="utf-8")


def _read_pieces(path: Path, suffix: str) -> pv.DataSet:
    reader = getattr(import_module(_vtk.vtkXMLPolyDataReader.__module__), _PARALLEL_READERS[suffix])()
    reader.SetFileName(str(path))
    reader.Update()
    return pv.wrap(reader.GetOutput())


def _leaves(blocks: Any) -> Iterator[pv.DataSet]:
    for block in blocks:
        if isinstance(block, pv.DataSet):
            yield block
        elif block is not None:
            yield from _leaves(block)


def _arrays(mesh: pv.DataSet) -> list[Any]:
    holders = mesh.GetPointData(), mesh.GetCellData(), mesh.GetFieldData()
    return [each.GetAbstractArray(number) for each in holders for number in range(each.GetNumberOfArrays())]


def _has_braces(array: Any) -> bool:
    return bool({"{", "}"} & set(array.GetName() or ""))


def _with_escaped_names(mesh: pv.DataSet) -> pv.DataSet:
    """VTK writes names as they are, and then cannot read a file with a < or an & in one."""
    for array in _arrays(copy := mesh.copy()):
        name = escape(array.GetName() or "", _ENTITIES)
        if re.search(r"[\x00-\x1f]", name):
            raise ValueError(
                f"XML cannot hold the control character in {array.GetName()!r}. Rename that array."
            )
        array.SetName(name)
    return copy
