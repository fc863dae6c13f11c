"""Reading and writing the point and cell arrays of a pyvista dataset."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.meshes import as_pyvista
from uhwt.fields.field import as_precisions, as_weights
from uhwt.fields.missing import with_gaps
from uhwt.mesh_files.notes import ATTRIBUTES, notes_of
from uhwt.mesh_files.trimeshes import with_attributes
from uhwt.messages import option
from uhwt.options import FitOptions


def arrays_of(mesh: pv.DataSet, association: str, argument: str = "preference") -> pv.DataSetAttributes:
    """Return the point or the cell arrays."""
    if association not in ("point", "cell"):
        raise ValueError(f"{argument} must be 'point' or 'cell', not {association!r}.")
    return mesh.point_data if association == "point" else mesh.cell_data


def read_scalars(
    mesh: pv.DataSet, name: str | None, preference: str = "point", missing_value: Any = None
) -> xr.DataArray:
    """Read the named array, or else the active scalars, or else the only array.

    The result is a copy as floats with NaN in its gaps, along ``point`` or ``cell`` and any ``component``.
    """
    arrays_of(mesh, preference)
    associations = [preference, "cell" if preference == "point" else "point"]
    if name is None:
        name, associations = _default(mesh, associations)
    if not isinstance(name, str):
        raise TypeError(f"scalars must be an array's name, not a {type(name).__name__}. Add it to the mesh.")
    attrs = notes_of(mesh, ATTRIBUTES).get(name)
    for association in associations:
        if name in arrays_of(mesh, association):
            return xr.DataArray(_read(mesh, name, association, missing_value), name=name, attrs=attrs)
    raise ValueError(f"The mesh has no point or cell array {name!r}. {_listing(mesh)}")


def read_covariates(
    mesh: pv.DataSet, names: Sequence[str], association: Any, missing_value: Any
) -> dict[Hashable, xr.Variable]:
    """Read the covariates. Each component of one is a column of its own."""
    columns: dict[Hashable, xr.Variable] = {}
    for name in names:
        _require(mesh, name, association, "covariates")
        found = _read(mesh, name, association, missing_value)
        columns |= {name: found} if found.ndim == 1 else {f"{name}[{k}]": at for k, at in enumerate(found.T)}
    return columns


def read_weights(mesh: pv.DataSet, options: FitOptions, values: xr.DataArray) -> xr.Variable | None:
    """Return the weight that ``weights`` or ``sigma`` gives each point or cell. In a gap, any may stand."""
    association, count, key = (
        str(values.dims[0]),
        len(values),
        "weights" if options.sigma is None else "sigma",
    )
    if (given := getattr(options, key)) is None:
        return None
    if isinstance(given, str):
        _require(mesh, given, association, key)
        given = arrays_of(mesh, association)[given]
    found = np.ma.array(given, np.float64).filled(np.nan)
    if key == "sigma" and not found.ndim:
        return as_precisions(xr.Variable((), found), xr.Variable((), True))
    if found.shape != (count,):
        raise ValueError(
            f"{key} must have one number for each of {count:,} {association}s, not {found.shape}."
        )
    has_value = values.variable.notnull().any(values.dims[1:])
    own = xr.Variable([association], found).where(has_value)
    return as_weights(own) if key == "weights" else as_precisions(own, has_value)


def read_region(mesh: pv.DataSet, region: Any, preference: str) -> xr.Variable:
    """Return a mask or weights, given by name or as an array, for the mesh's points or for its cells."""
    counts = {"point": mesh.n_points, "cell": mesh.n_cells}
    if isinstance(region, str):
        found = read_scalars(mesh, region, preference)
        region, preference = found.values, str(found.dims[0])
    if not (fitting := [each for each in (preference, *counts) if np.shape(region) == (counts[each],)]):
        raise ValueError(
            f"On a mesh, {option('region')} is a mask or weights: an array, or its name, with one number for each of "
            f"{mesh.n_points:,} points or of {mesh.n_cells:,} cells."
        )
    return as_weights(xr.Variable(fitting[0], np.ma.array(region, float).filled(np.nan)), "region")


def with_arrays(
    mesh: pv.DataSet, association: Any, arrays: Mapping[str, xr.Variable], inplace: bool = False
) -> pv.DataSet:
    """Return the mesh, or a copy, with these arrays in place of any by the same names. The first is made active."""
    result = mesh if inplace else mesh.copy()
    for name, values in arrays.items():
        arrays_of(result, association).set_array(values.transpose(association, ...).values, name)
    result.set_active_scalars(next(iter(arrays)), association)
    return result


def through_pyvista(source: Any, filter_: Callable[[pv.DataSet], pv.DataSet]) -> Any:
    """Apply a filter that adds or replaces its active array, and any bounds of that, to a copy of a trimesh."""
    if hasattr(source, "geometry"):
        raise TypeError("A scene has no attributes of its own. Pass one of its meshes, or scene.to_mesh().")
    result = filter_(as_pyvista(source))
    association, name = result.active_scalars_info.association.name.lower(), str(result.active_scalars_name)
    names = [
        each for each in (name, f"{name}_lower", f"{name}_upper") if each in arrays_of(result, association)
    ]
    return with_attributes(source, result, association, names)


def _read(mesh: pv.DataSet, name: str, association: str, missing_value: Any) -> xr.Variable:
    values = np.asarray(arrays_of(mesh, association)[name])
    count = mesh.n_points if association == "point" else mesh.n_cells
    if len(values) != count or not count:
        raise ValueError(f"{name!r} has {len(values):,} values, and the mesh has {count:,} {association}s.")
    table = xr.Variable((association, "component"), values.reshape(count, -1))
    return with_gaps(table[:, 0] if table.shape[1] == 1 else table, name, missing_value)


def _default(mesh: pv.DataSet, associations: list[str]) -> tuple[str, list[str]]:
    """Return the name of the array to use, and where to look for it."""
    if (active := mesh.active_scalars_info).name is not None:
        return active.name, [active.association.name.lower()]
    if len(names := [*mesh.point_data.keys(), *mesh.cell_data.keys()]) == 1:
        return names[0], associations
    raise ValueError(f"The mesh has no active scalars, so name an array. {_listing(mesh)}")


def _require(mesh: pv.DataSet, name: Any, association: str, argument: str) -> None:
    if not isinstance(name, str):
        raise TypeError(f"{argument} must be names of arrays, not a {type(name).__name__}.")
    if name not in arrays_of(mesh, association):
        raise ValueError(f"{option(argument, name)} is no {association} array of the mesh. {_listing(mesh)}")


def _listing(mesh: pv.DataSet) -> str:
    return f"It has the point arrays {mesh.point_data.keys()} and the cell arrays {mesh.cell_data.keys()}."
