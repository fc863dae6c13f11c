"""Between a mesh and a field: the mesh's own values at any target, and a fit's values on the mesh."""

from functools import partial
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.fields.field import Field
from uhwt.io.mesh_labels import add_labels
from uhwt.io.mesh_systems import MeshSystem
from uhwt.io.systems import MAPPING
from uhwt.labelled.fit import FieldFit
from uhwt.labelled.frames import giving_frames
from uhwt.labelled.joint import JointFit
from uhwt.labelled.labels import like_source, off_the_source_grid
from uhwt.labelled.targets import find_target
from uhwt.meshes.arrays import arrays_of, with_arrays
from uhwt.meshes.evaluating import OwnField
from uhwt.placing.finding import Naming, locate_field

_NODE = "node of the mesh"


@giving_frames
def evaluate(mesh: pv.DataSet, target: Any, *, scalars: Any, preference: str, **where: Any) -> xr.DataArray:
    """Return what ``mesh.uhwt.evaluate`` documents."""
    if scalars is not None and not isinstance(scalars, str):
        raise TypeError("The first argument is the name of an array. Give the target second, or as target=.")
    if unknown := where.keys() & {"max_distance_km", "average"}:
        raise TypeError(f"evaluate() reads the mesh at points, and has no keyword {unknown.pop()!r}.")
    if target is None and all(each is None for key, each in where.items() if key != "chunks"):
        raise ValueError("Say where to evaluate: give a target, resolution= or spacing=, or points.")
    own = OwnField(mesh, scalars, preference)
    system, slices = own.system, own.slices
    nodes = slices.expand_dims({_NODE: len(own.points)}, -1).assign_coords(system.coords(own.points, _NODE))
    naming = Naming(lon="lon", lat="lat") if system.curved else Naming(x=system.names[0], y=system.names[1])
    field = Field(nodes, locate_field(nodes.to_dataset(name="field"), "field", naming, as_given=True)[1], {})
    found = find_target(field, target, **where)
    positions = found.positions
    if moving := positions.moving_sizes:
        raise ValueError(f"The target's positions move along {next(iter(moving))!r}. Select one step of it.")
    axes = [axis.set_dims(positions.sizes) for axis in positions.axes]
    values = xr.apply_ufunc(
        partial(_read_off, own),
        *(axes if found.chunks is None else (axis.chunk(_own(found.chunks, axis)) for axis in axes)),
        output_core_dims=[slices.dims],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": dict(slices.sizes)},
    )
    return like_source(values, field, found, "read off a mesh")


def _own(chunks: Any, axis: xr.Variable) -> Any:
    return {dim: chunks[dim] for dim in axis.dims if dim in chunks} if hasattr(chunks, "keys") else chunks


def _read_off(own: OwnField, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return own.at(a.ravel(), b.ravel()).reshape((*a.shape, *own.slices.shape))


def predict_on(mesh: pv.DataSet, fit: FieldFit, onto: str | None, inplace: bool, **wanted: Any) -> pv.DataSet:
    """Put a field's predictions on a mesh of its globe or plane. Its slices become components."""
    arrays_of(mesh, onto := onto or "point", "onto")
    target = mesh
    if onto == "cell":
        target = mesh.cell_centers()
        if MeshSystem.of(mesh).curved:
            target.points = target.points / np.linalg.norm(target.points, axis=1, keepdims=True)
    results = fit.to_dataset(target, **wanted).compute().transpose("point", ...)
    tables = {str(name): each.values.reshape(len(each), -1) for name, each in results.items()}
    arrays = {name: xr.Variable((onto, "component"), table) for name, table in tables.items()}
    result = with_arrays(
        mesh,
        onto,
        {name: each.squeeze("component") if each.shape[1] == 1 else each for name, each in arrays.items()},
        inplace,
    )
    count = len(fit.name) if isinstance(fit, JointFit) else 1
    fields = list(results)[:: len(results) // count]  # each is followed by its bounds
    for name in fields if onto == "point" else ():
        slices = results[name].isel(point=0, drop=True).drop_vars(MAPPING, errors="ignore")
        slices.attrs = off_the_source_grid(slices.attrs)
        add_labels(result, str(slices.name), slices)
    return result
