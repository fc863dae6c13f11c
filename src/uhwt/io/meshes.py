"""Writing a mesh with its arrays."""

from pathlib import Path
from xml.sax.saxutils import escape

import pyvista as pv
from pyvista import _vtk  # pyvista may run on another build of VTK than vtkmodules

from uhwt.io.atomic import replacing


def mesh_suffixes(mesh: pv.DataSet) -> list[str]:
    """Return the formats that hold this kind of mesh. OBJ, PLY and STL files would lose the values."""
    if not isinstance(mesh, pv.DataSet):
        raise TypeError(
            f"Only xarray objects and pyvista datasets can be written, not a {type(mesh).__name__}."
        )
    return (
        [".vtp"] * isinstance(mesh, pv.PolyData) + [".vtu"] * isinstance(mesh, pv.UnstructuredGrid) + [".vtk"]
    )


def write_mesh(mesh: pv.DataSet, path: Path) -> None:
    """Write in the format of the suffix."""
    with replacing(path) as temporary, pv.vtk_verbosity("off"):
        if path.suffix.lower() == ".vtk":
            _write_legacy(mesh, temporary)
        else:
            temporary.write_text(_as_xml(mesh), encoding="utf-8")


def _write_legacy(mesh: pv.DataSet, path: Path) -> None:
    with pv.VtkErrorCatcher(send_to_logging=False) as caught:
        mesh.save(path)
    if caught.error_events:
        raise OSError("VTK failed")


def _as_xml(mesh: pv.DataSet) -> str:
    """Write in memory: on a full disk VTK's XML writers crash the process."""
    writer = (
        _vtk.vtkXMLPolyDataWriter() if isinstance(mesh, pv.PolyData) else _vtk.vtkXMLUnstructuredGridWriter()
    )
    writer.SetInputData(_with_escaped_names(mesh))
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    if not writer.Write():
        raise OSError("VTK failed")
    return writer.GetOutputString()


def _with_escaped_names(mesh: pv.DataSet) -> pv.DataSet:
    """VTK writes names as they are, and then cannot read a file with a < or an & in one."""
    copy = mesh.copy()
    for arrays in (copy.GetPointData(), copy.GetCellData(), copy.GetFieldData()):
        for array in map(arrays.GetAbstractArray, range(arrays.GetNumberOfArrays())):
            array.SetName(escape(array.GetName() or "", {'"': "&quot;"}))
    return copy
