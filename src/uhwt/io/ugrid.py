"""A mesh as a Dataset that follows the UGRID conventions."""

from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS, is_on_unit_sphere, lon_lat
from uhwt.domains.meshes import as_pyvista, triangulate
from uhwt.io.mesh_labels import labelled_array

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
        Polygons are cut into triangles. On the unit sphere, nodes and faces get longitude and latitude. Any other
        mesh gets x, y and z.

    Returns
    -------
    Dataset
        Point arrays lie along ``n_node`` and cell arrays along ``n_face``. The field of a refined mesh has its
        attributes and slices again. An array whose name is taken gets ``node_`` or ``face_`` before it.

    Examples
    --------
    >>> import uhwt
    >>> mesh = uhwt.datasets.load_sst().sst[::10, ::10].uhwt.refine(max_faces=200)
    >>> grid = uhwt.to_ugrid(mesh)
    >>> grid.sst.dims, grid.face_node_connectivity.shape
    (('n_node',), (200, 3))
    >>> grid.to_netcdf("mesh.nc")
    """
    mesh = as_pyvista(mesh)
    points, faces, cell = triangulate(mesh)
    arrays = [("node", labelled_array(mesh, name, "point", _NODE)) for name in mesh.point_data]
    arrays += [("face", labelled_array(mesh, name, "cell", _FACE)[..., cell]) for name in mesh.cell_data]
    grid = _topology(points, faces)
    taken = {
        *grid.variables,
        *grid.dims,
        *(name for _, array in arrays for name in (*array.coords, *array.dims)),
    }
    for location, array in arrays:
        name, attrs = str(array.name), {"mesh": "mesh", "location": location}
        if location == "face" and name in _OF_REFINED_FACES.keys() <= set(mesh.cell_data):
            attrs |= _OF_REFINED_FACES[name]
        while name in taken:
            name = f"{location}_{name}"
        taken.add(name)
        if "history" in array.attrs:
            grid.attrs["history"] = array.attrs["history"]
        grid[name] = array.assign_attrs({"long_name": name} | array.attrs | attrs)
    return grid


def _topology(points: np.ndarray, faces: np.ndarray) -> xr.Dataset:
    coords: dict[str, xr.Variable] = {}
    topology: dict[str, Any] = {"cf_role": "mesh_topology", "long_name": "topology of the mesh"}
    topology |= {"topology_dimension": np.int32(2), "face_node_connectivity": "face_node_connectivity"}
    topology |= {"node_dimension": _NODE, "face_dimension": _FACE}
    is_globe = is_on_unit_sphere(points)
    for location, dim, position in (("node", _NODE, points), ("face", _FACE, points[faces].mean(axis=1))):
        own = {
            f"{location}_{name}": xr.Variable(dim, axis, attrs, {"_FillValue": None})
            for name, axis, attrs in _axes(position, is_globe)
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


def _axes(position: np.ndarray, is_globe: bool) -> list[tuple[str, np.ndarray, dict[str, str]]]:
    if is_globe:
        return list(zip(("lon", "lat"), lon_lat(position), (LON_ATTRS, LAT_ATTRS), strict=True))
    attrs = [*({"standard_name": f"projection_{axis}_coordinate"} for axis in "xy"), {"long_name": "z"}]
    return list(zip("xyz", position.T, attrs, strict=True))
