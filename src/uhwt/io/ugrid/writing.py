"""A mesh as a Dataset that follows the UGRID conventions."""

from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS, is_on_unit_sphere, lon_lat
from uhwt.domains.meshes import as_pyvista, triangulate
from uhwt.io.mesh_labels import labelled_array
from uhwt.io.netcdf import ORIGINAL_NAME

_NODE, _FACE, _CORNER = "n_node", "n_face", "n_max_face_nodes"  # as uxarray calls them
_SAME_RADIUS = 1e-4  # allows for single precision, and for a few digits in a text file
_LEAST_ON_SPHERE = 0.25  # of the corners; a clipped face has one of three
_LEVEL = (
    0.75  # in radii, the least distance of a face's plane from the centre: an icosahedron's, and not a cube's
)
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
        and faces get longitude and latitude. Any other mesh gets x, y and z.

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
        attrs |= {ORIGINAL_NAME: str(array.name)} if name != array.name else {}
        if "history" in array.attrs:
            grid.attrs["history"] = array.attrs["history"]
        grid[name] = array.assign_attrs({"long_name": name} | array.attrs | attrs)
    return grid


def _topology(points: np.ndarray, faces: np.ndarray) -> xr.Dataset:
    coords: dict[str, xr.Variable] = {}
    topology: dict[str, Any] = {"cf_role": "mesh_topology", "long_name": "topology of the mesh"}
    topology |= {"topology_dimension": np.int32(2), "face_node_connectivity": "face_node_connectivity"}
    topology |= {"node_dimension": _NODE, "face_dimension": _FACE}
    radius = sphere_radius(points, faces)
    is_globe, faces = radius is not None, _anticlockwise(points, faces, radius is not None)
    topology |= {} if radius in (None, 1) else {"sphere_radius": radius}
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


def sphere_radius(points: np.ndarray, faces: np.ndarray) -> float | None:
    """Return the radius of the sphere about the origin that a mesh lies on, if there is one."""
    if is_on_unit_sphere(points):
        return 1.0
    corners = points[faces]
    if not (radius := float(np.linalg.norm(corners, axis=2).max())):
        return None
    corners = corners / radius
    depths = 1 - np.linalg.norm(corners, axis=2)
    # Any small patch that is far from the origin has nearly one radius. It must also bend as the sphere does.
    slack = min(_SAME_RADIUS, np.sum(np.ptp(corners, axis=(0, 1)) ** 2) / 100)
    # Clipping puts new points on the chords, under the sphere.
    sag = np.sum((corners - np.roll(corners, 1, axis=1)) ** 2, axis=2).max() / 4
    normals = _normals(corners)
    is_level = abs(np.sum(normals * corners.mean(axis=1), axis=1)) > _LEVEL * np.linalg.norm(normals, axis=1)
    if depths.max() > slack + sag or np.mean(depths <= slack) < _LEAST_ON_SPHERE or is_level.mean() < 0.9:
        return None
    if (
        np.linalg.matrix_rank(corners.reshape(-1, 3) - corners[0, 0], slack) < 3
    ):  # a disc, whose rim is on a sphere
        return None
    return 1.0 if abs(radius - 1) < _SAME_RADIUS else radius


def _anticlockwise(points: np.ndarray, faces: np.ndarray, is_globe: bool) -> np.ndarray:
    """Turn the faces that run clockwise from above. A surface that folds over has no above, and keeps its winding."""
    corners = points[faces]
    up = np.linalg.det(corners) if is_globe else _normals(corners)[:, 2]
    if not is_globe and up.min() < 0 < up.max() and np.ptp(corners[..., 2]):
        edges = faces.astype(np.int64) * len(points) + np.roll(faces, 1, axis=1)
        if len(np.unique(edges)) == edges.size:  # All are wound alike.
            return faces
    return np.where(up[:, None] < 0, faces[:, ::-1], faces)


def _normals(corners: np.ndarray) -> np.ndarray:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _axes(position: np.ndarray, is_globe: bool) -> list[tuple[str, np.ndarray, dict[str, str]]]:
    if is_globe:
        return list(zip(("lon", "lat"), lon_lat(position), (LON_ATTRS, LAT_ATTRS), strict=True))
    attrs = [*({"standard_name": f"projection_{axis}_coordinate"} for axis in "xy"), {"long_name": "z"}]
    return list(zip("xyz", position.T, attrs, strict=True))
