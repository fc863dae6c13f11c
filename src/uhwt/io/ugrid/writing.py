"""A mesh as a Dataset that follows the UGRID conventions."""

from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS, lon_lat
from uhwt.domains.meshes import as_pyvista, triangulate
from uhwt.io import systems
from uhwt.io.mesh_labels import labelled_array
from uhwt.io.mesh_systems import MeshSystem, sphere_radius
from uhwt.io.netcdf import ORIGINAL_NAME
from uhwt.mesh_files.edges import normals_of

_NODE, _FACE, _CORNER = "n_node", "n_face", "n_max_face_nodes"  # as uxarray calls them
_OF_REFINED_FACES = {
    "level": {"long_name": "number of halvings of the base face's area"},
    "error": {"long_name": "largest absolute error at the observations on the face"},
}


def to_ugrid(mesh: Any) -> xr.Dataset:
    """Describe a mesh and its arrays by the UGRID conventions, which uxarray, xugrid and ``ds.uhwt`` read.

    Parameters
    ----------
    mesh : pyvista dataset or trimesh
        Polygons are cut into triangles, which run anticlockwise. On a sphere about the origin, or a part of one, nodes
        and faces get longitude and latitude. Any other mesh gets x, y and z, and any system that it has.

    Returns
    -------
    Dataset
        Point arrays lie along ``n_node`` and cell arrays along ``n_face``. The field of a refined mesh has its
        attributes and slices again. An array whose name is taken gets ``node_`` or ``face_`` before it.

    Examples
    --------
    >>> import uhwt
    >>> mesh = uhwt.datasets.load_sst().sst[::20, ::20].uhwt.refine(max_faces=200)
    >>> grid = uhwt.to_ugrid(mesh)
    >>> grid.sst.dims, grid.face_node_connectivity.shape
    (('n_node',), (200, 3))
    >>> grid.to_netcdf("mesh.nc")
    """
    mesh = as_pyvista(mesh)
    points, faces, cell = triangulate(mesh)
    arrays = [("node", labelled_array(mesh, name, "point", _NODE)) for name in mesh.point_data]
    arrays += [("face", labelled_array(mesh, name, "cell", _FACE)[..., cell]) for name in mesh.cell_data]
    grid = _topology(points, faces, system := MeshSystem.noted(mesh))
    taken = {
        *grid.variables,
        *grid.dims,
        *(name for _, array in arrays for name in (*array.coords, *array.dims)),
    }
    for location, array in arrays:
        name, attrs = str(array.name), {"mesh": "mesh", "location": location}
        attrs |= {"grid_mapping": systems.MAPPING} if system and system.crs else {}
        if location == "face" and name in _OF_REFINED_FACES.keys() <= set(mesh.cell_data):
            attrs |= _OF_REFINED_FACES[name]
        while name in taken:
            name = f"{location}_{name}"
        taken.add(name)
        attrs |= {ORIGINAL_NAME: str(array.name)} if name != array.name else {}
        if "history" in array.attrs:
            grid.attrs["history"] = array.attrs["history"]
        grid[name] = array.assign_attrs({"long_name": name} | array.attrs | attrs)
    return grid


def _topology(points: np.ndarray, faces: np.ndarray, flat: MeshSystem | None) -> xr.Dataset:
    coords = {systems.MAPPING: systems.as_mapping(flat.crs)} if flat and flat.crs else {}
    topology: dict[str, Any] = {"cf_role": "mesh_topology", "long_name": "topology of the mesh"}
    topology |= {"topology_dimension": np.int32(2), "face_node_connectivity": "face_node_connectivity"}
    topology |= {"node_dimension": _NODE, "face_dimension": _FACE}
    radius = None if flat else sphere_radius(points, faces)
    is_globe, faces = radius is not None, _anticlockwise(points, faces, radius is not None)
    topology |= {} if radius in (None, 1) else {"sphere_radius": radius}
    for location, dim, position in (("node", _NODE, points), ("face", _FACE, points[faces].mean(axis=1))):
        own = {
            f"{location}_{name}": xr.Variable(dim, axis, attrs, {"_FillValue": None})
            for name, axis, attrs in _axes(position, is_globe, flat or MeshSystem(False))
        }
        topology[f"{location}_coordinates"] = " ".join(list(own)[:2])
        coords |= own
    about_faces = {"cf_role": "face_node_connectivity", "long_name": "nodes of each face"}
    return xr.Dataset(
        {
            "mesh": ((), np.int32(0), topology),
            "face_node_connectivity": ((_FACE, _CORNER), faces, about_faces | {"start_index": np.int32(0)}),
        },
        coords,
        {"Conventions": "CF-1.11 UGRID-1.0", "title": "A triangle mesh"},
    )


def _anticlockwise(points: np.ndarray, faces: np.ndarray, is_globe: bool) -> np.ndarray:
    """Turn the faces that run clockwise from above. A surface that folds over has no above, and keeps its winding."""
    corners = points[faces]
    up = np.linalg.det(corners) if is_globe else normals_of(points, faces)[:, 2]
    if not is_globe and up.min() < 0 < up.max() and np.ptp(corners[..., 2]):
        edges = faces.astype(np.int64) * len(points) + np.roll(faces, 1, axis=1)
        if len(np.unique(edges)) == edges.size:  # All are wound alike.
            return faces
    return np.where(up[:, None] < 0, faces[:, ::-1], faces)


def _axes(
    position: np.ndarray, is_globe: bool, flat: MeshSystem
) -> list[tuple[str, np.ndarray, dict[str, str]]]:
    if is_globe:
        return list(zip(("lon", "lat"), lon_lat(position), (LON_ATTRS, LAT_ATTRS), strict=True))
    attrs = [*systems.axis_attrs(flat.crs, flat.units), {"long_name": "z"}]
    return list(zip("xyz", position.T, attrs, strict=True))
