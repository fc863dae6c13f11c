"""Reading and writing a mesh with its arrays, in any format."""

import os
from collections.abc import Iterable
from pathlib import Path

import pyvista as pv

from uhwt.io.atomic import replacing
from uhwt.io.netcdf import write_netcdf
from uhwt.io.ugrid.reading import is_ugrid_file, read_ugrid
from uhwt.io.ugrid.writing import to_ugrid
from uhwt.mesh_files.cortex import fits_gifti, write_gifti
from uhwt.mesh_files.ply import fits_ply, write_ply
from uhwt.mesh_files.reading import FileName, add_vertex_data, read_mesh_file
from uhwt.mesh_files.vtk import write_legacy, write_xml, xml_suffixes


def read_mesh(path: FileName, *, vertex_data: FileName | Iterable[FileName] = ()) -> pv.DataSet:
    """Read a mesh as the command line does.

    Unlike ``pyvista.read``, it keeps all the properties of a PLY file, reads cortical surfaces, joins the blocks of
    a file into one dataset, and raises for a damaged file.

    Parameters
    ----------
    path : path
        A VTK file of any kind; PLY, OBJ, STL, OFF or glTF; a GIFTI or FreeSurfer surface; or UGRID in netCDF, whose
        longitudes and latitudes are put on the unit sphere.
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
    file = Path(path).expanduser()
    mesh = read_ugrid(file) if is_ugrid_file(file) else read_mesh_file(file)
    names = []
    for each in [vertex_data] if isinstance(vertex_data, str | os.PathLike) else vertex_data:
        names += add_vertex_data(mesh, each)
    if names:
        mesh.set_active_scalars(names[0], "point")
    return mesh


def mesh_suffixes(mesh: pv.DataSet) -> list[str]:
    """Return the formats that hold this mesh's cells and arrays. OBJ and STL files would lose the values."""
    if not isinstance(mesh, pv.DataSet):
        raise TypeError(
            f"Only xarray objects, pyvista datasets and trimesh's meshes can be written, not a {type(mesh).__name__}."
        )
    is_plain = fits_ply(mesh)
    has_faces = is_plain and mesh.n_cells > 0 and mesh.max_cell_dimensionality == 2
    return [
        *xml_suffixes(mesh),
        ".vtk",
        *[".ply"] * is_plain,
        *[".gii"] * fits_gifti(mesh),
        *[".nc"] * has_faces,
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
            case _:
                write_xml(mesh, temporary)
