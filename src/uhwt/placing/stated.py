"""What a Dataset states of a field's cells, and a DataArray cannot hold: their bounds, their corners and their areas.

The keys are ``lon`` and ``lat`` for degrees, ``x`` and ``y`` for the axes of a grid mapping or a plane, and ``area``.
"""

import warnings
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.fields.positions import CORNER, NamedPositions
from uhwt.io import angles
from uhwt.io.cf.links import area_name, named_by
from uhwt.io.cf.packing import decoded
from uhwt.io.cf.units import degrees_in, units_of
from uhwt.io.systems import SHIFTED
from uhwt.io.ugrid.topology import locate, topologies
from uhwt.placing.connectivity import ModelMesh, read_faces
from uhwt.plane.positions import in_units


def read_stated(
    dataset: xr.Dataset, var: Hashable | None, positions: Any, faces: Any = None
) -> dict[str, xr.Variable]:
    """Return what is stated for the field `var`, or with None for the positions alone."""
    stated: dict[str, xr.Variable] = {}
    if var is not None and (name := area_name(dataset.variables[var])) in dataset.variables:
        area, dims = decoded(dataset.variables[name], name), dataset.variables[var].dims
        area = area.isel({dim: 0 for dim in area.dims if dim not in dims and area.sizes[dim] == 1})
        stated |= {"area": xr.Variable(area.dims, area.data)} if set(area.dims) <= set(dims) else {}
    # A fit needs no corners. If a mesh's tables are faulty, whatever does need them says that there are none.
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        mesh = model_mesh(dataset, var, positions, faces)
        if mesh is not None and positions.dims == (mesh.face_dim,):
            corners = mesh.coordinates[mesh.polygons].transpose(2, 0, 1)
            return stated | {
                key: xr.Variable((mesh.face_dim, CORNER), each)
                for key, each in zip(positions.axis_names, corners, strict=True)
            }
    return stated | read_bounds(dataset, positions)


def face_dim(dataset: xr.Dataset) -> Hashable | None:
    """Return the dimension of the faces, if the dataset describes one unstructured mesh."""
    dims = {each.dim("face") for each in topologies(dataset)} - {None}
    dims |= {"nCells"} & set(dataset["verticesOnCell"].dims) if "verticesOnCell" in dataset else set()
    for axis in dataset.variables.values():
        bounds = [dataset.variables[name] for name in named_by(axis, "bounds") if name in dataset.variables]
        # ICON also has the hexagons round its vertices, and the kites round its edges.
        dims |= {axis.dims[0] for each in bounds if axis.ndim == 1 and each.size == 3 * axis.size}
    return dims.pop() if len(dims) == 1 else None


def model_mesh(
    dataset: xr.Dataset, var: Hashable | None, positions: NamedPositions, faces: Any = None
) -> ModelMesh | None:
    """Return the mesh that `faces` names, or else that of a UGRID topology, or else that of MPAS."""
    if len(positions.dims) != 1:
        return None
    var = positions.names[0] if var is None else var
    if faces is not None and faces is not False:
        return read_faces(dataset, var, faces, positions)
    if (location := locate(dataset, var)) is not None and location.topology.table("face") is not None:
        return read_faces(dataset, var, True, positions)
    if "verticesOnCell" in dataset and positions.dims[0] in dataset["verticesOnCell"].dims:
        table = dataset["verticesOnCell"].transpose(positions.dims[0], ...)
        if "nEdgesOnCell" in dataset:  # What follows a cell's last corner is not defined.
            table = table.where(
                xr.Variable(table.dims[1:], np.arange(table.shape[1])) < dataset["nEdgesOnCell"].variable
            )
        return read_faces(dataset, var, table.assign_attrs(start_index=1), positions)
    return None


def read_bounds(dataset: xr.Dataset, positions: NamedPositions) -> dict[str, xr.Variable]:
    """Read the variables that the coordinates' ``bounds`` name. A cell with fewer corners repeats its last."""
    is_mapped, found = positions.is_mapped or positions.conversion == SHIFTED, {}
    for key, name in zip(("x", "y") if is_mapped else positions.axis_names, positions.names, strict=False):
        axis = dataset.variables[name]
        bounds = dataset.variables.get(bounds_name := next(iter(named_by(axis, "bounds")), None))
        if bounds is None or not set(axis.dims) < set(bounds.dims) or bounds.dtype.kind not in "iuf":
            continue
        # Joining files gives bounds a time that their coordinate lacks.
        *times, corner = (dim for dim in bounds.dims if dim not in axis.dims)
        bounds = decoded(bounds.isel(dict.fromkeys(times, 0)), bounds_name).transpose(*axis.dims, corner)
        table = angles.as_double(bounds.compute()).values.reshape(-1, bounds.shape[-1])
        if positions.conversion and not is_mapped:
            table = table * (
                degrees_in("radians" if "radians" in positions.conversion else units_of(axis.attrs)) or 1
            )
        if not positions.is_on_globe:
            table = in_units(table, units_of(axis.attrs), positions.length_unit)
        if table.shape[1] > 2:
            table = pd.DataFrame(table).ffill(axis=1).to_numpy()
        found[key] = xr.Variable((*axis.dims, CORNER), table.reshape(bounds.shape))
    return found if len({each.shape[-1] for each in found.values()}) == 1 else {}
