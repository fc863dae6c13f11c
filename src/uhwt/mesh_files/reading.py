"""Reading a mesh of any format, with its arrays and those of other files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyvista as pv

from uhwt.mesh_files import cortex
from uhwt.mesh_files.flow.reading import read_flow_mesh
from uhwt.mesh_files.ply import read_ply
from uhwt.mesh_files.recognition import FLOW_SUFFIXES, mesh_format
from uhwt.mesh_files.shapes import read_stl
from uhwt.mesh_files.text_formats import read_obj, read_off
from uhwt.mesh_files.vtk import read_with_vtk
from uhwt.messages import option, remedy

FileName = str | os.PathLike[str]


def read_mesh_file(path: FileName, degrees: bool | None = None) -> pv.DataSet:
    """Read any format but netCDF, which takes CF's rules."""
    with reading(path, "a mesh") as file:
        return _read(file, degrees)


def add_vertex_data(mesh: pv.DataSet, path: FileName) -> list[str]:
    """Make a file's values point arrays of the mesh, and return their names."""
    with reading(path, "values for each vertex") as file:
        return cortex.add_values(mesh, file)


def _read(path: Path, degrees: bool | None) -> pv.DataSet:
    kind = mesh_format(path)
    if kind == ".ply":
        mesh: pv.DataSet = read_ply(path)
    elif kind in (".obj", ".off"):
        mesh = read_obj(path) if kind == ".obj" else read_off(path)
    elif kind == ".stl":
        mesh = read_stl(path)
    elif kind in (*FLOW_SUFFIXES, ".ll"):
        mesh = read_flow_mesh(path, kind, degrees)
    elif path.suffix.lower() == ".nc":
        raise ValueError("it is netCDF. If it holds a UGRID mesh, open it with uhwt.read_mesh first.")
    elif kind not in cortex.FORMATS:
        mesh = read_with_vtk(path, kind)
    elif (surface := cortex.read_surface(path)) is not None:
        mesh = surface
    else:
        advice = remedy(
            f"read_mesh(SURFACE, {option('vertex_data', path.name)})",
            f"uhwt fit SURFACE --vertex-data {path.name}",
        )
        raise ValueError(
            f"it has values, but no surface. Give one too, such as lh.pial or a .surf.gii: {advice}"
        )
    if not mesh.n_points:
        raise ValueError("it is empty, damaged, or of another format.")
    return mesh


@contextmanager
def reading(path: FileName, what: str) -> Iterator[Path]:
    """Say plainly why a file cannot be read."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no mesh file {str(path)!r}.")
    try:
        yield path
    except (PermissionError, UserWarning):
        raise
    except Exception as error:  # nibabel raises even a bare Exception for a damaged file
        cause = str(error) if str(error).startswith(("it ", "the ")) else f"it seems damaged ({error})."
        raise ValueError(f"Cannot read {str(path)!r} as {what}: {cause}") from error
