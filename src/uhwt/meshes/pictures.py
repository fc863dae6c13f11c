"""Pictures of one array of a mesh: as it is, on a map, or on a globe."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.geography import Region
from uhwt.io.mesh_labels import labelled_array
from uhwt.io.mesh_systems import MeshSystem, on_unit_sphere
from uhwt.io.systems import axis_attrs
from uhwt.meshes.arrays import read_scalars, with_arrays
from uhwt.meshes.evaluating import OwnField
from uhwt.plotting.scenes import plot_mesh

if TYPE_CHECKING:
    from cartopy.mpl.geoaxes import GeoAxes

_PIXELS_ACROSS = 800  # of a flat mesh's field


def plot(mesh: pv.DataSet, scalars: str | None, triangles: bool | None, **keywords: Any) -> pv.Plotter:
    values = read_scalars(mesh, scalars)
    if triangles is None:
        is_adaptive = "leaf" in mesh.cell_data or {"level", "error"} <= set(mesh.cell_data)
        triangles = is_adaptive and mesh.max_cell_dimensionality == 2 and "show_edges" not in keywords
    keywords["partition"] = mesh if triangles else None
    return _draw(mesh, str(values.name), values.variable, keywords)


def plot_interval_width(mesh: pv.DataSet, scalars: str | None, **keywords: Any) -> pv.Plotter:
    values = read_scalars(mesh, scalars)
    lower, upper = (
        read_scalars(mesh, f"{values.name}_{end}", str(values.dims[0])) for end in ("lower", "upper")
    )
    label = f"Width of the interval of {values.name}"
    return _draw(mesh, label, upper.variable - lower.variable, {"center": None} | keywords)


def plot_map(
    mesh: pv.DataSet, scalars: str | None, component: int | None, triangles: bool, **keywords: Any
) -> "GeoAxes":
    from uhwt.plotting import maps  # cartopy is slow to import

    field = _on_pixels(mesh := on_unit_sphere(mesh), scalars, component)
    y, x = (field[dim] for dim in field.dims)
    return maps.plot_map(field, x, y, partition=mesh if triangles else None, **keywords)


def plot_globe(
    mesh: pv.DataSet, scalars: str | None, component: int | None, triangles: bool, **keywords: Any
) -> pv.Plotter:
    from uhwt.plotting import globe
    from uhwt.plotting.triangles import require_sphere

    require_sphere(mesh := on_unit_sphere(mesh))
    field = _on_pixels(mesh, scalars, component)
    partition = mesh if triangles else None
    return globe.plot_globe(field, field["lon"], field["lat"], partition=partition, **keywords)


def _on_pixels(mesh: pv.DataSet, scalars: str | None, component: int | None) -> xr.DataArray:
    """Return one component on a fine grid, with the labels of its slice."""
    from uhwt.plotting.triangles import on_pixels, region_of

    values = read_scalars(mesh, scalars)
    association, columns = str(values.dims[0]), values.values.reshape(len(values), -1)
    count = columns.shape[1]
    if not (component in range(-count, count) or (component is None and count == 1)):
        raise ValueError(
            f"A picture shows one slice, and {values.name!r} has {count}. Choose one with component=, from 0."
        )
    labels = labelled_array(mesh, str(values.name), association, association).isel({association: 0})
    labels = labels[np.unravel_index((component or 0) % count, labels.shape)]
    if MeshSystem.noted(mesh) or (mesh.n_cells and not np.ptp(mesh.points[:, 2])):
        field = _on_flat_pixels(OwnField(mesh, scalars), component or 0)
    else:
        field = on_pixels(mesh, columns[:, component or 0], association, region_of(mesh))
    coords = {name: coord for name, coord in labels.coords.items() if name not in field.dims}
    return field.assign_coords(coords).assign_attrs(labels.attrs).rename(values.name)


def _on_flat_pixels(own: OwnField, component: int) -> xr.DataArray:
    from uhwt.plotting.raster import midpoints, pixel_edges

    box = Region(*(end(axis) for axis in own.points.T[:2] for end in (np.min, np.max)))
    x, y = map(midpoints, pixel_edges(box, max(box.width, box.height) / _PIXELS_ACROSS))
    values = own.at(*(axis.ravel() for axis in np.meshgrid(x, y)))[:, component].reshape(len(y), len(x))
    axes = zip(own.system.names, (x, y), axis_attrs(None, own.system.units), strict=True)
    return xr.DataArray(values, [(name, axis, attrs) for name, axis, attrs in axes][::-1])


def _draw(mesh: pv.DataSet, label: str, values: xr.Variable, keywords: dict[str, Any]) -> pv.Plotter:
    bare = mesh.copy()
    bare.clear_data()  # a point array and a cell array may share a name
    return plot_mesh(with_arrays(bare, values.dims[0], {label: values}, inplace=True), label, **keywords)
