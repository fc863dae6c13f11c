"""Writing a mesh with its arrays."""

from pathlib import Path

import pyvista as pv

from uhwt.io.atomic import replacing
from uhwt.io.netcdf import write_netcdf
from uhwt.io.ugrid import to_ugrid
from uhwt.mesh_files.cortex import fits_gifti, write_gifti
from uhwt.mesh_files.ply import fits_ply, write_ply
from uhwt.mesh_files.vtk import write_legacy, write_xml, xml_suffixes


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
