"""``ds.uhwt.regrid``: reading a field with its cells, and labelling it on other cells."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.geography import east_and_north
from uhwt.fields.cells import warn_of_absent_areas
from uhwt.fields.field import Field
from uhwt.fields.variables import Labelled, as_dataset
from uhwt.fields.vectors import eastward, in_a_frame
from uhwt.labelled.cell_targets import find_cell_target, require_cells
from uhwt.labelled.labels import like_source
from uhwt.labelled.reading import as_plain, read_field
from uhwt.labelled.variables import read_fields
from uhwt.messages import option
from uhwt.options import FitOptions
from uhwt.overlaps import CellSet, PolygonSet
from uhwt.overlaps.duals import median_dual
from uhwt.placing.stated import model_mesh
from uhwt.results import regridding
from uhwt.results.prediction import Target

Move = Callable[[Field, CellSet], tuple[xr.Variable, Target]]  # regrids a field, given its cells


def read_cells(labelled: Labelled, var: Hashable | None, options: FitOptions) -> tuple[Field, CellSet]:
    """Return a field, with gaps outside any mask, and its cells."""
    field = read_field(labelled, var, replace(options, mask=None, faces=None, bounds=None))
    dataset = as_plain(as_dataset(labelled, var)[0], var)
    if options.mask is not None:
        from uhwt.placing.masks import read_mask  # pyvista takes a second to import

        is_open, grid, _ = read_mask(field, dataset, options.mask)
        if grid is not field.positions:
            raise ValueError(f"{option('mask')} is on another grid. Regrid it onto the field's first.")
        field = field.with_values(field.values.variable.where(is_open))
    warn_of_absent_areas(field)
    name = field.values.name if field.values.name in dataset.data_vars else None
    if options.crs is not None and name is not None:  # The nodes of a mesh are in that system too.
        dataset = dataset.assign({name: field.values})
    # Unlike a fit, this needs a mesh's tables, and so says what is wrong with them.
    mesh = model_mesh(dataset, name, field.positions, options.faces)
    curved = field.positions.is_on_globe
    if mesh is not None and field.positions.dims == (mesh.node_dim,):
        points = mesh.nodes if curved else np.pad(mesh.coordinates, [(0, 0), (0, 1)])
        return field, median_dual(points, mesh.polygons, curved)
    if mesh is not None and field.positions.dims == (mesh.face_dim,):
        x, y = mesh.coordinates[mesh.polygons].transpose(2, 0, 1)
        return field, CellSet.of(PolygonSet.of_corners(x, y, curved))
    first = field if field.positions.moving_sizes else field.isel(dict.fromkeys(field.slice_dims, 0))
    return field, require_cells(first, field.label)


def onto_target(
    field: Field, cells: CellSet, other: Any, min_coverage: float, **where: Any
) -> tuple[xr.Variable, Target]:
    """Regrid onto another object's cells, or onto a new grid."""
    if other is None and where.get("resolution") is None and where.get("spacing") is None:
        raise ValueError(
            f"Say where to regrid to: give {option('target')} or {option('resolution')}, or {option('spacing')}."
        )
    target, empty, new = find_cell_target(field, other, **where)
    return regridding.regrid(field, cells, empty, new, min_coverage), target


def of_vector(
    labelled: Labelled, names: Sequence[Hashable], options: FitOptions, move: Move
) -> list[xr.DataArray]:
    """Regrid a vector's Cartesian components, since east is another direction in each cell, and most so near a pole."""
    fields = eastward(read_fields(labelled, names, replace(options, mask=None, faces=None, bounds=None)))
    first, cells = read_cells(labelled, names[0], replace(options, kind="number"))
    is_on_globe = first.positions.is_on_globe
    in_space = in_a_frame(fields[0], fields[1], 3 if is_on_globe else 2)
    (axis,), parts = in_space.kind.sizes, in_space.values
    parts = parts.copy(data=parts.variable.where(first.values.variable.notnull()).data)
    means, target = move(replace(first, values=parts.rename(names[0])), cells)
    if is_on_globe:
        lon, lat = (each.set_dims(target.positions.sizes) for each in target.positions.axes)
        frame = xr.Variable((*lon.dims, "way", axis), east_and_north(lon.values, lat.values))
        means = (means * frame).sum([axis], skipna=False)
    return [
        labelled_result(
            field, means.isel({"way" if is_on_globe else axis: way}).astype(field.values.dtype), target
        )
        for way, field in enumerate(fields)
    ]


def labelled_result(field: Field, values: xr.Variable, target: Target) -> xr.DataArray:
    return like_source(values, field, target, "regridded conservatively")
