"""Reading and writing the point and cell arrays of a pyvista dataset."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.io.missing import with_gaps


class MeshArray(NamedTuple):
    """A copy of an array as floats, with a column for each component and NaN in its gaps."""

    name: str
    association: str
    values: np.ndarray


def arrays_of(mesh: pv.DataSet, association: str, argument: str = "preference") -> pv.DataSetAttributes:
    """Return the point or the cell arrays."""
    if association not in ("point", "cell"):
        raise ValueError(f"{argument} must be 'point' or 'cell', not {association!r}.")
    return mesh.point_data if association == "point" else mesh.cell_data


def read_scalars(
    mesh: pv.DataSet, name: str | None, preference: str = "point", missing_value: Any = None
) -> MeshArray:
    """Read the named array, or else the active scalars, or else the only array."""
    arrays_of(mesh, preference)
    associations = [preference, "cell" if preference == "point" else "point"]
    if name is None:
        name, associations = _default(mesh, associations)
    if not isinstance(name, str):
        raise TypeError(f"scalars must be an array's name, not a {type(name).__name__}. Add it to the mesh.")
    for association in associations:
        if name in arrays_of(mesh, association):
            return MeshArray(name, association, _read(mesh, name, association, missing_value))
    raise ValueError(f"The mesh has no point or cell array {name!r}. {_listing(mesh)}")


def read_covariates(
    mesh: pv.DataSet, names: Sequence[str], association: str, missing_value: Any = None
) -> list[np.ndarray]:
    """Read each covariate's columns."""
    for name in names:
        _require(mesh, name, association, "covariates")
    return [_read(mesh, name, association, missing_value) for name in names]


def read_weights(mesh: pv.DataSet, weights: Any, array: MeshArray) -> np.ndarray:
    """Return a weight for each row of `array`, which is zero where it has no value."""
    if isinstance(weights, str):
        _require(mesh, weights, array.association, "weights")
        weights = arrays_of(mesh, array.association)[weights]
    count = len(array.values)
    weight = np.ma.array(np.ones(count) if weights is None else weights, np.float64).filled(np.nan)
    if weight.shape != (count,):
        raise ValueError(
            f"weights must have one number for each of {count:,} {array.association}s, not the shape "
            f"{weight.shape}."
        )
    weight = np.where(np.isnan(array.values).all(axis=1), 0.0, weight)
    if not (is_valid := np.isfinite(weight) & (weight >= 0)).all():
        row = is_valid.argmin()
        raise ValueError(
            f"weights must be finite and not negative, but {array.association} {row} has {weight[row]}."
        )
    return weight


def with_arrays(
    mesh: pv.DataSet, association: str, arrays: Mapping[str, np.ndarray], active: str, inplace: bool = False
) -> pv.DataSet:
    """Return the mesh, or a copy, with these tables of components in place of any by the same names."""
    result = mesh if inplace else mesh.copy()
    for name, values in arrays.items():
        arrays_of(result, association).set_array(values[:, 0] if values.shape[1] == 1 else values, name)
    result.set_active_scalars(active, "point" if association == "point" else "cell")
    return result


def _read(mesh: pv.DataSet, name: str, association: str, missing_value: Any) -> np.ndarray:
    values = np.asarray(arrays_of(mesh, association)[name])
    count = mesh.n_points if association == "point" else mesh.n_cells
    if len(values) != count or not count:
        raise ValueError(f"{name!r} has {len(values):,} values, and the mesh has {count:,} {association}s.")
    return with_gaps(xr.Variable(("row", "component"), values.reshape(count, -1)), name, missing_value).values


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
        raise ValueError(f"{argument}={name!r} is no {association} array of the mesh. {_listing(mesh)}")


def _listing(mesh: pv.DataSet) -> str:
    return f"It has the point arrays {mesh.point_data.keys()} and the cell arrays {mesh.cell_data.keys()}."
