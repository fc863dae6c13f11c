"""``faces=``: a model's own mesh, from a variable that lists the nodes of each face."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.domains.geography import unit_vectors
from uhwt.globe.positions import LonLat, find_positions
from uhwt.io.cf.links import link_text, named_by
from uhwt.messages import list_names, option, remedy


class ModelMesh(NamedTuple):
    """Unit vectors, and polygons of their numbers from 0, in which a shorter one repeats its last node."""

    nodes: np.ndarray
    polygons: np.ndarray
    node_dim: Hashable
    face_dim: Hashable


def read_faces(dataset: xr.Dataset, var: Hashable, faces: Any, positions: LonLat) -> ModelMesh:
    """Read the connectivity that `faces` names or is, or with True that of the file's UGRID topology."""
    described = {name: found.attrs for name, found in dataset.variables.items() if _FACES in found.attrs}
    topologies = {name: attrs for name, attrs in described.items() if attrs.get("cf_role") == "mesh_topology"}
    if faces is True:
        faces = _of_topology(topologies, link_text(dataset.variables[var], "mesh"))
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
    label = f"The connectivity {faces.name!r}" if faces.name else "The connectivity"
    if faces.ndim != 2 or faces.dtype.kind not in "iuf" or max(faces.shape) < 3:
        raise ValueError(
            f"{label} must hold whole numbers along faces and corners, but is {faces.dtype} along {faces.dims}."
        )
    topology = next((name for name, about in topologies.items() if about[_FACES] == faces.name), None)
    stated = topologies.get(topology, {}).get("face_dimension")
    is_turned = stated == faces.dims[1] if stated in faces.dims else 3 <= faces.shape[0] < faces.shape[1] > 4
    faces = faces.T if is_turned else faces
    numbers = _numbers(faces, label)
    nodes = _nodes(dataset, topology, faces.dims[0], int(np.nanmax(numbers)), positions)
    vectors = unit_vectors(*nodes.flat().T)
    polygons = _from_zero(numbers, faces.attrs.get("start_index"), vectors, label)
    return ModelMesh(vectors, polygons, nodes.dims[0], faces.dims[0])


_FACES = "face_node_connectivity"


def _of_topology(topologies: dict[Hashable, Any], named: str) -> Hashable:
    if named in topologies or len(topologies) == 1:
        return topologies.get(named, next(iter(topologies.values())))[_FACES]
    found = f"several: {list_names(topologies)}" if topologies else "none"
    raise ValueError(
        f"{option('faces')} asks for the field's UGRID topology, and there is {found}. "
        f"Name the variable that lists each face's nodes, as in {option('faces', 'tri')}."
    )


def _numbers(faces: xr.DataArray, label: str) -> np.ndarray:
    """Return floats, with NaN for the padding: a fill value, or a negative number."""
    numbers = faces.values.astype(float)
    fills = [faces.attrs.get(key, np.nan) for key in ("_FillValue", "missing_value")]
    numbers[(numbers < 0) | np.isin(numbers, fills)] = np.nan
    if np.isnan(numbers).all() or (np.nan_to_num(numbers) % 1).any():
        raise ValueError(
            f"{label} must hold the whole numbers of nodes. Name another with {option('faces')}."
        )
    return numbers


def _nodes(dataset: xr.Dataset, topology: Any, face_dim: Hashable, largest: int, positions: LonLat) -> LonLat:
    """Find the nodes: those of the topology, or the field's own, or for a field on faces those that fit."""
    if topology is not None and (names := named_by(dataset.variables[topology], "node_coordinates")):
        choices: list[list[Any]] = [[name for name in names if name in dataset.variables]]
    elif face_dim not in positions.dims:
        choices = []
    else:
        dims = [dim for dim, size in dataset.sizes.items() if size - largest in (0, 1) and dim != face_dim]
        choices = [[name for name in dataset.variables if dataset[name].dims == (dim,)] for dim in dims]
    for names in choices:
        with suppress(ValueError):
            alone = xr.Dataset({name: dataset.variables[name] for name in names})
            return find_positions(alone, angle_units=positions.angle_units, as_given=True)
    if face_dim in positions.dims:
        raise ValueError(
            f"The field lies on the faces, and no longitude and latitude were found for their {largest:,} or "
            f"{largest + 1:,} nodes. Add them to the Dataset, or check the numbers in {option('faces')}."
        )
    if len(positions.dims) != 1 or positions.moving_sizes:
        raise ValueError(
            f"{option('faces')} is for an unstructured mesh, but the field lies along {positions.dims}. "
            f"For a grid, give {option('mask')}."
        )
    return positions


def _from_zero(numbers: np.ndarray, start: Any, nodes: np.ndarray, label: str) -> np.ndarray:
    """Take off the number of the first node. Counted from 1, a 0 is padding."""
    low, high, count = int(np.nanmin(numbers)), int(np.nanmax(numbers)), len(nodes)
    if start is None and low > 0 and high < count:  # both are possible, and the wrong one has long edges
        start = min((0, 1), key=lambda first: _typical_edge(nodes, numbers - first))
    start = int(high >= count if start is None else start)
    is_node = numbers >= start
    is_wrong = (numbers >= count + start).any(axis=1) | ~is_node[:, :3].all(axis=1) | (numbers.shape[1] < 3)
    if is_wrong.any():
        # One wild number must not make all the faces with a 0 look wrong.
        row = (is_beyond := (numbers >= count + start).any(axis=1)).argmax() or is_wrong.argmax()
        row = 0 if is_beyond[0] else row
        raise ValueError(
            f"{label} is out of range: its numbers run from {low:,} to {high:,}, but the {count:,} nodes are 0 to "
            f"{count - 1:,} or 1 to {count:,}, and a face needs three. Face {row:,} has "
            f"{', '.join(f'{each:.0f}' for each in np.nan_to_num(numbers[row], nan=-1))}."
        )
    return pd.DataFrame(np.where(is_node, numbers - start, np.nan)).ffill(axis=1).to_numpy(int)


def _typical_edge(nodes: np.ndarray, numbers: np.ndarray) -> float:
    ends = nodes[np.nan_to_num(numbers[:, :2]).astype(int)]
    return float(np.nanmean(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)))
