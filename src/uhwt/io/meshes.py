"""Reading and writing a mesh with its arrays, in any format."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyvista as pv

from uhwt.domains.meshes import triangulate
from uhwt.io.atomic import replacing
from uhwt.io.flow_meshes import flow_lines, polygons
from uhwt.io.netcdf import write_netcdf
from uhwt.io.ugrid.reading import is_ugrid_file, read_ugrid
from uhwt.io.ugrid.writing import to_ugrid
from uhwt.mesh_files.cortex import fits_gifti, write_gifti
from uhwt.mesh_files.ply import fits_ply, write_ply
from uhwt.mesh_files.reading import FileName, add_vertex_data, read_mesh_file
from uhwt.mesh_files.recognition import FLOW_SUFFIXES, mesh_format
from uhwt.mesh_files.shapes import obj_lines, stl_content
from uhwt.mesh_files.vtk import write_legacy, write_xml, xml_suffixes
from uhwt.messages import warn

_SHAPE_SUFFIXES = (".obj", ".stl")


def read_mesh(
    path: FileName, *, vertex_data: FileName | Iterable[FileName] = (), degrees: bool | None = None
) -> pv.DataSet:
    """Read a mesh as the command line does.

    Unlike ``pyvista.read``, it keeps all the properties of a PLY file, reads cortical surfaces, joins the blocks of
    a file into one dataset, and raises for a damaged file.

    Parameters
    ----------
    path : path
        A VTK file of any kind; PLY, OBJ, STL, OFF or glTF; a GIFTI or FreeSurfer surface; UGRID in netCDF; or ADCIRC's
        fort.14, SCHISM's gr3 or gmsh's msh, which give the point arrays ``open_boundary`` and any ``depth``.
        Longitudes and latitudes are put on the unit sphere.
    vertex_data : path or list of paths, optional
        Files with a value for each vertex, which become point arrays: GIFTI, or FreeSurfer's ``lh.thickness`` and the
        like, ``.mgh``, ``.mgz`` and ``.annot``. The first is made the active scalars.
    degrees : bool, optional
        Whether x and y in a fort.14, a gr3 or a msh are longitudes and latitudes. By default that is told from the
        numbers, with a warning if they leave a doubt.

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
    file = Path(path).expanduser()
    if degrees not in (None, True, False):
        raise ValueError(f"degrees must be True, False or None, not {degrees!r}.")
    if degrees is not None and mesh_format(file) not in (*FLOW_SUFFIXES, ".ll"):
        raise ValueError(f"degrees is for a fort.14, a gr3 or a msh, and not for {file.name}. Leave it out.")
    mesh = read_ugrid(file) if is_ugrid_file(file) else read_mesh_file(file, degrees)
    names = []
    for each in [vertex_data] if isinstance(vertex_data, str | os.PathLike) else vertex_data:
        names += add_vertex_data(mesh, each)
    if names:
        mesh.set_active_scalars(names[0], "point")
    return mesh


def mesh_suffixes(mesh: pv.DataSet, *, needs_values: bool = False) -> list[str]:
    """Return the formats that hold this mesh's cells. OBJ and STL hold no values."""
    if not isinstance(mesh, pv.DataSet):
        raise TypeError(
            f"Only xarray objects, pyvista datasets and trimesh's meshes can be written, not a {type(mesh).__name__}."
        )
    is_plain = fits_ply(mesh)
    has_faces = mesh.n_cells > 0 and mesh.max_cell_dimensionality == 2
    return [
        *xml_suffixes(mesh),
        ".vtk",
        *[".ply"] * is_plain,
        *[".gii"] * fits_gifti(mesh),
        *[".nc"] * (is_plain and has_faces),
        *FLOW_SUFFIXES * has_faces,
        *_SHAPE_SUFFIXES * (has_faces and not needs_values),
    ]


def write_mesh(mesh: pv.DataSet, path: Path) -> None:
    """Write in the format of the suffix."""
    if path.suffix.lower() == ".nc":
        write_netcdf(to_ugrid(mesh), path, None)
        return
    with replacing(path) as temporary:
        match path.suffix.lower():
            case ".vtk":
                write_legacy(mesh, temporary)
            case ".ply":
                write_ply(mesh, temporary)
            case ".gii":
                write_gifti(mesh, temporary, path.name)
            case suffix if suffix in FLOW_SUFFIXES:
                _write_content(flow_lines(mesh, suffix), temporary)
            case suffix if suffix in _SHAPE_SUFFIXES:
                _write_content(_shape(mesh, suffix), temporary)
            case _:
                write_xml(mesh, temporary)


def _shape(mesh: pv.DataSet, suffix: str) -> bytes | Iterator[str]:
    (points, faces, cells), name = triangulate(mesh), mesh.active_scalars_name
    if name is not None and not np.array_equal(np.asarray(mesh.point_data.get(name)), mesh.points[:, 2]):
        warn(f"A {suffix} file holds only the shape, so {name!r} is left out. Write .vtp or .ply to keep it.")
    if suffix == ".obj":
        return obj_lines(points, polygons(mesh, faces, cells)[0])
    return stl_content(points, faces)


def _write_content(content: bytes | Iterator[str], path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(
            [content] if isinstance(content, bytes) else (f"{line}\n".encode() for line in content)
        )
