"""Telling the format of a mesh file, without importing a reader."""

import re
import sys
from pathlib import Path
from typing import Any

FLOW_SUFFIXES = (".14", ".gr3", ".msh")
_SUFFIXES = {
    *(*FLOW_SUFFIXES, ".ll"),
    *(".vtk", ".vtp", ".vtu", ".vts", ".vtr", ".vti", ".vtm", ".vtmb", ".vtkhdf", ".pvd"),
    *(".pvtp", ".pvtu", ".pvts", ".pvtr", ".pvti"),
    *(".obj", ".ply", ".stl", ".off", ".glb", ".gltf"),
    *(".gii", ".mgh", ".mgz", ".annot"),
}
# FreeSurfer's files have no suffix of their own: they are named like lh.pial and lh.thickness.
FREESURFER_SURFACE, FREESURFER_VALUES = "FreeSurfer surface", "FreeSurfer values"
_SIGNATURES = {
    rb"\xff\xff[\xfe\xfd]": FREESURFER_SURFACE,
    rb"\xff\xff\xff": FREESURFER_VALUES,
    rb"ply\r?\nformat ": ".ply",
    rb"# vtk DataFile": ".vtk",
}
# ADCIRC's meshes are often named .grd, as are several kinds of raster. After a title, they have two counts and a node.
_ADCIRC_START = rb"[^\n\0]*\n\s*\d+[ \t,]+\d+[ \t\r]*([!=A-Za-z].*)?\n\s*\d+([ \t,]+[-+.\d][-+.\dEeDd]*){3}"


def mesh_format(path: Path) -> str | None:
    """Return the usual suffix of a mesh file's format, or the format's name; and None for any other file."""
    suffix = ".gii" if path.name.lower().endswith(".gii.gz") else path.suffix.lower()
    if suffix in _SUFFIXES:
        return suffix
    if not path.is_file():  # A pipe can be read only once.
        return None
    with path.open("rb") as file:
        start = file.read(1024)
    if suffix == ".grd" and re.match(_ADCIRC_START, start):
        return ".14"
    return next((name for signature, name in _SIGNATURES.items() if re.match(signature, start)), None)


def is_trimesh(thing: Any) -> bool:
    """Tell a mesh, a point cloud or a scene of trimesh. Nobody has one without importing it, which takes a second."""
    trimesh = sys.modules.get("trimesh")
    return trimesh is not None and isinstance(thing, trimesh.Trimesh | trimesh.PointCloud | trimesh.Scene)


def is_mesh(thing: Any) -> bool:
    """Tell a mesh of pyvista or trimesh from an array, without importing either."""
    pyvista = sys.modules.get("pyvista")
    return is_trimesh(thing) or (
        pyvista is not None and isinstance(thing, pyvista.DataSet | pyvista.MultiBlock)
    )
