"""Writing a mesh with its arrays."""

from pathlib import Path

import pyvista as pv

from uhwt.io.atomic import replacing
from uhwt.mesh_files.cortex import fits_gifti, write_gifti
from uhwt.mesh_files.ply import fits_ply, write_ply
from uhwt.mesh_files.vtk import write_legacy, write_xml, xml_suffixes


def mesh_suffixes(mesh: pv.DataSet) -> list[str]:
    """Return the formats that hold this mesh's cells and arrays. OBJ and STL files would lose the values."""
    if not isinstance(mesh, pv.DataSet):
        raise TypeError(
            f"Only xarray objects and pyvista datasets can be written, not a {type(mesh).__name__}."
        )
    return [*xml_suffixes(mesh), ".vtk", *[".ply"] * fits_ply(mesh), *[".gii"] * fits_gifti(mesh)]


def write_mesh(mesh: pv.DataSet, path: Path) -> None:
    """Write in the format of the suffix."""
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
