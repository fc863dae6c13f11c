"""Pictures of one array of a mesh."""

from typing import Any

import pyvista as pv
import xarray as xr

from uhwt.meshes.arrays import read_scalars, with_arrays
from uhwt.plotting.scenes import plot_mesh


def plot(mesh: pv.DataSet, scalars: str | None, **keywords: Any) -> pv.Plotter:
    values = read_scalars(mesh, scalars)
    return _draw(mesh, str(values.name), values.variable, keywords)


def plot_interval_width(mesh: pv.DataSet, scalars: str | None, **keywords: Any) -> pv.Plotter:
    values = read_scalars(mesh, scalars)
    lower, upper = (
        read_scalars(mesh, f"{values.name}_{end}", str(values.dims[0])) for end in ("lower", "upper")
    )
    label = f"Width of the interval of {values.name}"
    return _draw(mesh, label, upper.variable - lower.variable, {"center": None} | keywords)


def _draw(mesh: pv.DataSet, label: str, values: xr.Variable, keywords: dict[str, Any]) -> pv.Plotter:
    bare = mesh.copy()
    bare.clear_data()  # a point array and a cell array may share a name
    return plot_mesh(with_arrays(bare, values.dims[0], {label: values}, inplace=True), label, **keywords)
