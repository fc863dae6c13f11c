"""A UGRID file as a pyvista mesh."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.geography import unit_vectors
from uhwt.io import angles
from uhwt.io.cf.links import supporting_variables
from uhwt.io.cf.packing import decoded
from uhwt.io.coordinates import GEOGRAPHIC, MAPPED, PROJECTED, find_axis
from uhwt.io.grid_mappings import find_grid_mapping
from uhwt.io.limits import require_memory
from uhwt.io.mesh_labels import add_labels
from uhwt.io.mesh_systems import MeshSystem
from uhwt.io.netcdf import NETCDF_SUFFIXES, ORIGINAL_NAME, is_netcdf, open_netcdf
from uhwt.io.ugrid.topology import Topology, is_distinct, topologies
from uhwt.mesh_files.notes import ATTRIBUTES, add_note
from uhwt.mesh_files.recognition import mesh_format
from uhwt.mesh_files.trimeshes import LABELS
from uhwt.mesh_files.vtk import merged
from uhwt.messages import list_names, remedy, warn

_OF_A_KIND = ("standard_name", "units", "flag_values", "flag_masks", "flag_meanings")
_OF_THE_FILE = ("mesh", "location", "coordinates", "grid_mapping", "cell_measures", ORIGINAL_NAME)


def is_ugrid_file(path: Path) -> bool:
    """Tell a netCDF file from those of Exodus and other formats that are built on it, which VTK reads."""
    if mesh_format(path) is not None or not is_netcdf(path):
        return False
    return (
        path.suffix.lower() in NETCDF_SUFFIXES
        or path.suffix.lower() not in pv.core.utilities.reader.CLASS_READERS
    )


def read_ugrid(path: Path) -> pv.DataSet:
    """Return the meshes of faces, joined; or the networks of edges, if the file has nothing else."""
    with open_netcdf(path) as dataset:
        found = [each for each in topologies(dataset) if each.dim("node") is not None]
        kind = "face" if any(each.dim("face") for each in found) else "edge"
        if not (chosen := [each for each in found if each.dim(kind) is not None]):
            raise ValueError(
                f"Cannot read {str(path)!r} as a mesh: it is netCDF with no UGRID topology of faces or edges."
                + remedy(" Open it with uhwt.read_netcdf, and name its connectivity with faces=.")
            )
        require_memory(3 * dataset.nbytes, f"Reading {path.name}", "Save a part of it with xarray.")
        parts = [_as_mesh(each, kind) for each in chosen]
        read = {each.dim(location) for each in chosen for location in ("node", kind)}
        unread = {each.dim(location) for each in found for location in ("node", "edge", "face")} - read
        if left := [name for name in _fields(dataset) if unread & set(dataset[name].dims)]:
            warn(f"{list_names(left)} of {path.name} lies on no point or cell of the mesh, and was left out.")
    return parts[0] if len(parts) == 1 else merged(parts)


def _fields(dataset: xr.Dataset) -> list:
    skipped = supporting_variables(dataset)
    return [
        name
        for name, found in dataset.data_vars.items()
        if name not in skipped and found.dtype.kind in "biuf"
    ]


def _as_mesh(topology: Topology, kind: str) -> pv.PolyData:
    points = _points(topology)
    corners = topology.corners(kind, points)
    is_kept = is_distinct(corners)
    is_kept[:, :3] = True  # A face that has collapsed keeps its place among the cells.
    cells = np.column_stack([is_kept.sum(axis=1), corners])[np.column_stack([is_kept[:, 0], is_kept])]
    mesh = pv.PolyData(points, cells) if kind == "face" else pv.PolyData(points, lines=cells)
    dataset, on_nodes = topology.dataset, topology.dim("node")
    _keep_system(mesh, topology)
    for arrays, dim in ((mesh.point_data, on_nodes), (mesh.cell_data, topology.dim(kind))):
        for field in (_values(dataset[name]) for name in _fields(dataset) if dim in dataset[name].dims):
            table = field.transpose(dim, ...).values.reshape(field.sizes[dim], -1)
            arrays.set_array(
                np.array(table[:, 0] if table.shape[1] == 1 else table, order="C"), str(field.name)
            )
            _keep_labels(mesh, field.isel({dim: 0}, drop=True), is_on_points=dim == on_nodes)
    if len(names := [*mesh.point_data.keys(), *mesh.cell_data.keys()]) == 1:
        mesh.set_active_scalars(names[0])
    return mesh


def _keep_system(mesh: pv.DataSet, topology: Topology) -> None:
    dataset, names = topology.dataset, topology.named("node_coordinates")
    x, y = (find_axis(dataset[names].reset_coords(), None, axis, PROJECTED) for axis in "xy")
    if x is None or y is None or find_axis(dataset[names].reset_coords(), None, "x", GEOGRAPHIC):
        return
    with suppress(ValueError):  # The points need no system, and so no sound one.
        if (mapping := find_grid_mapping(dataset, None, x, y)) and mapping.crs.is_projected:
            MeshSystem(False, mapping.system(dataset.variables[x])).note_on(mesh)


def _keep_labels(mesh: pv.DataSet, slices: xr.DataArray, is_on_points: bool) -> None:
    """Each array keeps what says its kind. A mesh has room for the slices and other attributes of only one."""
    attrs = {key: value for key, value in slices.attrs.items() if key not in _OF_THE_FILE}
    if about := {key: np.asarray(attrs[key]).tolist() for key in _OF_A_KIND if key in attrs}:
        add_note(mesh, ATTRIBUTES, str(slices.name), about)
    coords = {name: each.variable for name, each in slices.coords.items() if each.ndim}
    if is_on_points and (coords or about) and LABELS not in mesh.user_dict:
        add_labels(mesh, str(slices.name), xr.DataArray(slices.data, coords, slices.dims, attrs=attrs))


def _values(field: xr.DataArray) -> xr.DataArray:
    """Mark the declared gaps. Whole numbers that have none keep their type."""
    values = decoded(field.variable, field.name)
    is_same = field.dtype.kind in "iu" and np.array_equal(values, field)
    name = field.attrs.get(ORIGINAL_NAME, field.name)
    return xr.DataArray(values.astype(field.dtype) if is_same else values, field.coords, name=name)


def _points(topology: Topology) -> np.ndarray:
    """Put longitudes and latitudes on the sphere. Any other coordinates stay as they are."""
    dataset, names = topology.dataset, topology.named("node_coordinates")
    nodes = xr.Dataset({name: decoded(dataset.variables[name], name, ranges=False) for name in names})
    lon, lat = (find_axis(nodes, None, axis, GEOGRAPHIC) for axis in "xy")
    if lon is not None and lat is not None:
        axes = nodes.variables[lon], nodes.variables[lat]
        x, y, _ = angles.as_degrees((lon, lat), axes, axes, None)
        angles.check_ranges((lon, lat), x, y)
        radius = float(topology.variable.attrs.get("sphere_radius", 1))
        return radius * unit_vectors(x.values.astype(float), y.values.astype(float))
    plane = [name for axis in "xy" if (name := find_axis(nodes, None, axis, MAPPED)) is not None]
    order = [*plane, *(name for name in names if name not in plane)] if len(plane) == 2 else [*names]
    columns = [nodes[name].values for name in order]
    if "node_z" in dataset.coords and dataset["node_z"].dims == nodes[names[0]].dims:  # as `to_ugrid` has it
        columns.append(dataset["node_z"].values)
    return np.column_stack([*columns, *np.zeros((2, len(columns[0])))])[:, :3].astype(float)
