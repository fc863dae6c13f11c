"""Targets that have cells, and not only positions: those of ``regrid`` and of ``average=True``."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.fields.cells import cells_of, describe_folded
from uhwt.fields.field import Field
from uhwt.fields.positions import CORNER
from uhwt.labelled.covariates import cell_means
from uhwt.labelled.reading import as_plain
from uhwt.labelled.targets import find_target
from uhwt.mesh_files.recognition import is_mesh
from uhwt.messages import list_names, remedy, warn
from uhwt.overlaps import CellSet
from uhwt.placing.connectivity import with_mesh_positions
from uhwt.placing.finding import locate_target
from uhwt.placing.stated import face_dim, model_mesh, read_stated
from uhwt.results.cell_means import AveragedTarget, Quadrature
from uhwt.results.prediction import Target

_TARGET = "the target"


def target_of(field: Field, other: Any = None, *, average: bool = False, **where: Any) -> Target:
    """Do as `find_target`. With `average`, the results are means over the target's cells."""
    if not isinstance(average, bool | np.bool_):
        raise ValueError(f"average must be True or False, not {average!r}.")
    if not average:
        return find_target(field, other, **where)
    target, empty, cells = find_cell_target(field, other, **where)
    if cells.folded.any():
        warn(f"{describe_folded(empty, cells, _TARGET)} They give NaN. Correct the corners.")
    own = field.positions
    spacing = float(np.sqrt(own.outlines(None).extents[0] / own.size))
    quadrature = Quadrature(cells, spacing, field.kind, own.standardise, bool(own.mask_dims or own.mask))
    target = replace(target, covariates=cell_means(field, target, quadrature))
    return AveragedTarget(**vars(target), quadrature=quadrature)


def find_cell_target(field: Field, other: Any = None, **where: Any) -> tuple[Target, Field, CellSet]:
    """Return the target, a field with no values on it, and its cells. Those of a mesh are its faces."""
    stated: Any = None
    if is_mesh(other):
        from uhwt.io.ugrid.writing import to_ugrid  # pyvista takes a second to import

        other = to_ugrid(other)
    if isinstance(other, xr.Dataset) and all(where.get(key) is None for key in ("lon", "lat", "x", "y")):
        other = as_plain(other)
        if (dim := face_dim(other)) is not None:
            other, stated = _on_faces(other, dim, field)
    target = find_target(field, other, **where)
    positions = target.positions
    if target.is_source:
        stated = field.isel(dict.fromkeys(field.slice_dims, 0)).stated
    elif where.get("resolution") is not None:
        stated = _of_new_grid(
            positions.axis_names, positions.axes, where["resolution"], where.get("region") is not None
        )
    elif where.get("spacing") is not None:
        axes = [target.coords[name].variable for name in positions.names[:2]]
        keys = positions.axis_names if positions.is_regular else "xy"
        stated = _of_new_grid(keys, axes, where["spacing"], False)
    elif (
        stated is None and isinstance(other, xr.Dataset) and set(positions.names[:2]) <= set(other.variables)
    ):
        stated = read_stated(other, None, positions)
    empty = Field.unobserved(positions, {})
    empty = replace(empty, values=empty.values.assign_coords(target.coords).rename(None), stated=stated)
    return target, empty, require_cells(empty, _TARGET)


def require_cells(one: Field, label: str) -> CellSet:
    """Return the cells of a slice, or say why there are none."""
    positions = one.positions
    if moving := positions.moving_sizes:
        raise ValueError(
            f"The positions of {label} move along {list_names(moving)}, and so do its cells. Select one."
        )
    advice = "Give a Dataset whose coordinates name their corners in `bounds`, or that has a UGRID topology"
    for axis, key, name in zip(positions.axes, positions.axis_names, positions.names, strict=False):
        if positions.is_regular and axis.size == 1 and key not in (one.stated or ()):
            raise ValueError(
                f"The cells of {label} have no corners: {name!r} has one value and no bounds. {advice}."
            )
    if (cells := cells_of(one)) is None:
        at_points = remedy("fit() and then predict() at them", "uhwt fit --target")
        if label != _TARGET:
            at_points = remedy("fit() and then predict(average=True)", "uhwt fit --average")
        raise ValueError(
            f"The cells of {label} have no corners: none are stated, and its {positions.size:,} point(s) are too few "
            f"or too scattered to be the centres of a grid or a mesh. {advice}. For stations, use {at_points}."
        )
    return cells


def _on_faces(dataset: xr.Dataset, dim: Hashable, field: Field) -> tuple[xr.Dataset, dict[str, xr.Variable]]:
    """Keep the positions of a mesh's faces and any covariates, and return their corners too."""
    placed = dataset.assign({_TARGET: (dim, np.zeros(dataset.sizes[dim]))})
    placed = with_mesh_positions(placed, _TARGET)
    placed, positions = locate_target(field.positions, field.values, placed, _TARGET)
    model_mesh(placed, _TARGET, positions)  # which says what is wrong with faulty tables
    kept = placed.set_coords(positions.names)[
        [_TARGET, *(name for name in field.named_covariates if name in placed)]
    ]
    return kept, read_stated(placed, _TARGET, positions)


def _of_new_grid(keys: Any, axes: Any, step: float, has_region: bool) -> dict[str, xr.Variable]:
    """A new grid's cells are one step wide, unless they then overlap round the globe."""
    stated = {}
    for key, axis in zip(keys, axes, strict=True):
        bounds = axis.values[:, None] + np.array([-step, step]) / 2
        if has_region:  # Its last centre may have been moved back to the pole.
            bounds[1:, 0] = bounds[:-1, 1]
        if key != "lon" or axis.size * step <= 360:
            stated[key] = xr.Variable((*axis.dims, CORNER), bounds)
    return stated
