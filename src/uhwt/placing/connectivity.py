"""A model's own mesh: its faces for ``faces=``, and the positions of a field that only its topology places."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS
from uhwt.fields.positions import NamedPositions
from uhwt.io.cf.links import is_mapping, link_text
from uhwt.io.systems import axis_attrs
from uhwt.io.ugrid.topology import (
    Location,
    Topology,
    describe,
    from_zero,
    is_distinct,
    locate,
    node_numbers,
    topologies,
)
from uhwt.messages import list_names, option, remedy
from uhwt.placing.finding import Naming, locate_field, position_names


class ModelMesh(NamedTuple):
    """The nodes' unit vectors, and polygons of their numbers from 0, in which a shorter one repeats its last."""

    nodes: np.ndarray
    polygons: np.ndarray
    node_dim: Hashable
    face_dim: Hashable
    coordinates: np.ndarray  # the nodes as the file has them, where those on one parallel are exactly so


def read_faces(dataset: xr.Dataset, var: Hashable, faces: Any, positions: NamedPositions) -> ModelMesh:
    """Read the connectivity that `faces` names or is, or with True that of the file's UGRID topology."""
    meshes = {table.name: each for each in topologies(dataset) if (table := each.table("face")) is not None}
    if faces is True:
        faces = _of_topology(meshes, locate(dataset, var))
    if not isinstance(faces, xr.DataArray):
        if not isinstance(faces, Hashable):
            raise TypeError(f"faces= takes a name, a DataArray or True, not a {type(faces).__name__}.")
        if faces not in dataset.variables:
            tables = [name for name, found in dataset.variables.items() if found.ndim == 2 and name != var]
            raise ValueError(
                f"The connectivity {faces!r} is not a variable here. It can be: {list_names(tables)}."
                + remedy(" If it stayed in a Dataset, fit from that.")
            )
        faces = dataset[faces]
    if faces.ndim != 2 or faces.dtype.kind not in "iuf" or max(faces.shape) < 3:
        raise ValueError(
            f"{describe(faces)} must hold whole numbers along faces and corners, but is {faces.dtype} along "
            f"{faces.dims}."
        )
    topology = meshes.get(faces.name)
    stated = topology and topology.dim("face")
    is_turned = stated == faces.dims[1] if stated in faces.dims else 3 <= faces.shape[0] < faces.shape[1] > 4
    faces = faces.T if is_turned else faces
    if topology is not None and topology.dim("node") not in (None, *positions.dims):
        nodes = _nodes_of(topology, var, positions.angle_units)
    else:
        nodes = _nodes(dataset, faces.dims[0], int(np.nanmax(node_numbers(faces))), positions)
    if nodes.is_on_globe != positions.is_on_globe:
        raise ValueError(
            f"Of {var!r} and the nodes of its mesh, only one has a place on the globe. Give both the same coordinates."
        )
    vectors = positions.as_vectors(*(coordinates := nodes.flat()).T)
    polygons = from_zero(faces, vectors, topology is not None)
    return ModelMesh(vectors, polygons, nodes.dims[0], faces.dims[0], coordinates)


def with_mesh_positions(dataset: xr.Dataset, var: Hashable, angle_units: str | None = None) -> xr.Dataset:
    """Give a field on a UGRID mesh the centres of its faces or edges as coordinates, if it has no others."""
    if (location := locate(dataset, var)) is None:
        return dataset
    with suppress(ValueError):
        if dataset.variables[position_names(dataset, var)[0]].ndim:
            return dataset
    nodes = _nodes_of(location.topology, var, angle_units)
    coords, described = (
        {},
        (LON_ATTRS, LAT_ATTRS) if nodes.is_on_globe else axis_attrs(None, nodes.length_unit),
    )
    for name, attrs, axis in zip(
        nodes.axis_names, described, centres(location, var, angle_units), strict=True
    ):
        found = (np.radians(axis), attrs | {"units": "radian"}) if angle_units == "radians" else (axis, attrs)
        coords[f"{location.topology.name}_{location.kind}_{name}"] = xr.Variable([location.dim], *found)
    return dataset.assign_coords(coords)


def centres(location: Location, var: Hashable, angle_units: str | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the position of the mean of each element's nodes."""
    positions = _nodes_of(location.topology, var, angle_units)
    nodes = positions.as_vectors(*positions.flat().T)
    corners = location.topology.corners(location.kind, nodes)[location.chosen]
    # On a plane the mean of unit vectors would lean towards its middle.
    nodes = nodes if positions.is_on_globe else nodes / nodes[:, 2:]
    return positions.of_vectors(np.einsum("ec,eci->ei", is_distinct(corners), nodes[corners]))


def _of_topology(meshes: dict[Any, Topology], location: Location | None) -> Hashable:
    own = [table for table, each in meshes.items() if location and each.name == location.topology.name]
    if own or len(meshes) == 1:
        return [*own, *meshes][0]
    found = f"several: {list_names([each.name for each in meshes.values()])}" if meshes else "none"
    raise ValueError(
        f"{option('faces')} asks for the field's UGRID topology, and there is {found}. "
        f"Name the variable that lists each face's nodes, as in {option('faces', 'tri')}."
    )


def _nodes_of(topology: Topology, var: Hashable, angle_units: str | None) -> NamedPositions:
    """Projected nodes take the grid mapping that the field names, or else the mesh or the nodes themselves."""
    variables, names = topology.dataset.variables, topology.named("node_coordinates")
    if len(names) < 2:
        raise ValueError(
            f"{var!r} lies on the mesh {topology.name!r}, whose node_coordinates are absent. Add them."
        )
    alone = xr.Dataset(
        {name: found for name, found in variables.items() if name in names or is_mapping(found)}
    )
    links = (link_text(variables[each], "grid_mapping") for each in (var, topology.name, names[0]))
    attrs = {"grid_mapping": mapping} if (mapping := next(filter(None, links), "")) else {}
    alone["on nodes"] = xr.Variable(
        variables[names[0]].dims, np.zeros(variables[names[0]].shape, bool), attrs
    )
    try:
        return locate_field(alone, "on nodes", Naming(angle_units=angle_units), as_given=True)[1]
    except ValueError:
        if not mapping:
            raise
    # Under a mapping, axes that say nothing of themselves are listed as x and then y.
    return locate_field(alone, "on nodes", Naming(None, None, angle_units, *names[:2]), as_given=True)[1]


def _nodes(
    dataset: xr.Dataset, face_dim: Hashable, largest: int, positions: NamedPositions
) -> NamedPositions:
    """Find the nodes that no topology names: the field's own, or for a field on faces those that fit."""
    if face_dim not in positions.dims:
        if len(positions.dims) != 1 or positions.moving_sizes:
            raise ValueError(
                f"{option('faces')} is for an unstructured mesh, but the field lies along {positions.dims}. "
                f"For a grid, give {option('mask')}."
            )
        return positions
    for dim in (dim for dim, size in dataset.sizes.items() if size - largest in (0, 1) and dim != face_dim):
        with suppress(ValueError):
            alone = xr.Dataset(
                {name: found for name, found in dataset.variables.items() if found.dims == (dim,)}
            )
            if positions.is_mapped:
                alone = alone.assign_coords(
                    {positions.mapping_name: dataset.variables[positions.mapping_name]}
                )
            return locate_field(alone, None, Naming(angle_units=positions.angle_units), as_given=True)[1]
    raise ValueError(
        f"The field lies on the faces, and no longitude and latitude were found for their {largest:,} or "
        f"{largest + 1:,} nodes. Add them to the Dataset, or check the numbers in {option('faces')}."
    )
