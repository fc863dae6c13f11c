"""Reading a mesh of any format, with its arrays and those of other files."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyvista as pv

from uhwt.mesh_files import cortex
from uhwt.mesh_files.ply import read_ply
from uhwt.mesh_files.recognition import mesh_format
from uhwt.mesh_files.vtk import read_with_vtk
from uhwt.messages import option, remedy

FileName = str | os.PathLike[str]


def read_mesh(path: FileName, *, vertex_data: FileName | Iterable[FileName] = ()) -> pv.DataSet:
    """Read a mesh as the command line does.

    Unlike ``pyvista.read``, it keeps all the properties of a PLY file, reads cortical surfaces, joins the blocks of
    a file into one dataset, and raises for a damaged file.

    Parameters
    ----------
    path : path
        A VTK file of any kind; PLY, OBJ, STL, OFF or glTF; or a GIFTI or FreeSurfer surface.
    vertex_data : path or list of paths, optional
        Files with a value for each vertex, which become point arrays: GIFTI, or FreeSurfer's ``lh.thickness`` and the
        like, ``.mgh``, ``.mgz`` and ``.annot``. The first is made the active scalars.

    Returns
    -------
    pyvista.DataSet
        With the file's points and cells, in their order.

    Examples
    --------
    >>> import pyvista, uhwt
    >>> mesh = pyvista.Icosphere(nsub=1)
    >>> mesh["quality"] = mesh.points[:, 2].copy()
    >>> uhwt.write(mesh, "scan.ply")
    >>> uhwt.read_mesh("scan.ply").point_data.keys()
    ['quality']
    """
    with _reading(path, "a mesh") as file:
        mesh = _read(file)
    names = []
    for each in [vertex_data] if isinstance(vertex_data, str | os.PathLike) else vertex_data:
        names += add_vertex_data(mesh, each)
    if names:
        mesh.set_active_scalars(names[0], "point")
    return mesh


def add_vertex_data(mesh: pv.DataSet, path: FileName) -> list[str]:
    """Make a file's values point arrays of the mesh, and return their names."""
    with _reading(path, "values for each vertex") as file:
        arrays = cortex.read_values(file, mesh.n_points)
        for name, values in arrays.items():
            if len(values) != mesh.n_points:
                raise ValueError(
                    f"it has {len(values):,} values, and the mesh has {mesh.n_points:,} vertices. "
                    "Give the surface of the same subject, hemisphere and resolution."
                )
            if name in mesh.point_data:
                raise ValueError(f"the mesh has an array {name!r} already. Rename the file, or leave it out.")
            mesh.point_data.set_array(values, name)
    return list(arrays)


def _read(path: Path) -> pv.DataSet:
    kind = mesh_format(path)
    if kind == ".ply":
        mesh: pv.DataSet = read_ply(path)
    elif kind == ".off":
        mesh = _read_off(path)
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


def _read_off(path: Path) -> pv.PolyData:
    from trimesh.exchange.off import load_off  # trimesh takes a second to import

    with path.open("rb") as file:
        found = load_off(file)
    return pv.PolyData.from_regular_faces(found["vertices"], np.asarray(found["faces"]))


@contextmanager
def _reading(path: FileName, what: str) -> Iterator[Path]:
    """Say plainly why a file cannot be read."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no mesh file {str(path)!r}.")
    try:
        yield path
    except PermissionError:
        raise
    except Exception as error:  # nibabel raises even a bare Exception for a damaged file
        cause = str(error) if str(error).startswith(("it ", "the ")) else f"it seems damaged ({error})."
        raise ValueError(f"Cannot read {str(path)!r} as {what}: {cause}") from error
