"""Pictures of one array of a mesh: as it is, on a map, or on a globe."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.geography import Region
from uhwt.domains.meshes import dimension_of
from uhwt.io.mesh_labels import labelled_array
from uhwt.io.mesh_systems import MeshSystem, on_unit_sphere
from uhwt.io.systems import axis_attrs
from uhwt.mesh_files.vtk import merged
from uhwt.meshes.arrays import read_scalars, with_arrays
from uhwt.meshes.blocks import holding
from uhwt.meshes.evaluating import OwnField
from uhwt.plotting.scenes import plot_mesh

if TYPE_CHECKING:
    from cartopy.mpl.geoaxes import GeoAxes

_PIXELS_ACROSS = 800  # of a flat mesh's field
_DOT_PIXELS, _LINE_PIXELS = 9, 5  # wide enough to show a colour


def plot(mesh: pv.DataSet, scalars: str | None, triangles: bool | None, **keywords: Any) -> pv.Plotter:
    values = read_scalars(mesh, scalars)
    if triangles is None:
        is_adaptive = "leaf" in mesh.cell_data or {"level", "error"} <= set(mesh.cell_data)
        triangles = is_adaptive and dimension_of(mesh) >= 2 and "show_edges" not in keywords
    return _draw(mesh, str(values.name), values.variable, keywords, triangles)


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


def as_one_picture(blocks: pv.MultiBlock, scalars: str | None) -> tuple[pv.DataSet, str]:
    """Join what is drawn of the blocks that have an array, and return that with the array's name."""
    scalars, leaves = holding(blocks, scalars)
    return merged(map(_visible, leaves.values())), scalars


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


def _draw(
    mesh: pv.DataSet, label: str, values: xr.Variable, keywords: dict[str, Any], is_outlined: bool = False
) -> pv.Plotter:
    bare = mesh.copy()
    bare.clear_data()  # a point array and a cell array may share a name
    if is_outlined and "leaf" in mesh.cell_data:
        bare.cell_data["leaf"] = mesh.cell_data["leaf"]
    shown = _visible(with_arrays(bare, values.dims[0], {label: values}, inplace=True))
    if dimension_of(shown) < 2:
        keywords = {"point_size": _DOT_PIXELS, "line_width": _LINE_PIXELS} | keywords
    solid = bare if dimension_of(bare) == 3 else None
    return plot_mesh(shown, label, partition=shown if is_outlined else None, solid=solid, **keywords)


def _visible(mesh: pv.DataSet) -> pv.DataSet:
    """Return three slices of a solid, across x, y and z. Anything else is drawn whole."""
    if dimension_of(mesh) < 3:
        return mesh if mesh.n_cells else mesh.cast_to_poly_points()
    solid: Any = mesh.cast_to_unstructured_grid() if isinstance(mesh, pv.ExplicitStructuredGrid) else mesh
    # The middle of the box may lie in a hollow or between pieces, so the slices meet in the cell that is nearest to it.
    middle = np.mean(solid.get_cell(solid.find_closest_cell(solid.center)).points, axis=0)
    return merged(solid.slice(normal=axis, origin=middle) for axis in np.eye(3))
