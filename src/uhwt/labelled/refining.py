"""An adaptive mesh of a field on the globe: of its observations, or of a fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.base import even_sequence
from uhwt.domains.geography import Region, find_extent
from uhwt.domains.samples import locate
from uhwt.domains.sphere import Sphere
from uhwt.fields.cells import cells_of, stated_areas
from uhwt.fields.field import Field, warn_of_empty_slices
from uhwt.globe.positions import LonLat
from uhwt.io.cf.packing import without_false_range
from uhwt.io.limits import require_memory
from uhwt.io.mesh_labels import add_labels
from uhwt.labelled.drawing import require_globe
from uhwt.labelled.labels import off_the_source_grid
from uhwt.refinement.bases import on_sphere
from uhwt.refinement.meshing import Goal, refined_mesh
from uhwt.refinement.observations import Observations
from uhwt.results.fit import Fit
from uhwt.results.labels import with_history
from uhwt.results.prediction import Target

_EVEN = "even point"
_BYTES_PER_VALUE = 100  # a dozen copies, at the peak
# A fit is read at so many even points for each face, within these bounds. With no `max_faces`, at the least.
_POINTS_PER_FACE, _EVEN_POINTS = 12, (150_000, 4_000_000)
# As a share of the usual cell's, since a row of cells on a pole has hardly any area, and must still count.
_LEAST_AREA = 0.01


def refine_field(field: Field[LonLat], goal: Goal, base: Any) -> pv.PolyData:
    """Return a mesh that carries the observations. Unless they have weights, a grid's cells count by their area."""
    require_globe(field, "refine")
    sphere, positions = Sphere(base=base), field.positions.pooled
    sizes = {dim: field.values.sizes[dim] for dim in field.slice_dims}
    _check_size(positions.size, field)
    if field.is_lazy:
        field = replace(field, values=field.values.compute())
        field.require_values()
    weights = _cell_areas(field) if field.weights is None else field.weights
    values = _table(field.values.variable, field, sizes)
    weight = _table(weights.where(field.usable, 0), field, sizes)
    X = positions.flat()
    return _mesh(field, sphere, _extent(positions), X, values, weight, goal, "refined into a mesh")


def refine_fit(fit: Fit, goal: Goal, base: Any) -> pv.PolyData:
    """Return a mesh that carries the fitted field: at the source's positions, and evenly over its extent."""
    if (kind := (field := fit.field).kind.name) != "number":
        raise ValueError(f"A mesh is linear on each face, which a {kind} is not. Fit it with kind='number'.")
    require_globe(field, "refine")
    sphere, positions, fit = Sphere(base=base), field.positions.pooled, fit.compute()
    region, sizes = _extent(positions), dict(fit.slices.sizes)
    count = 0 if field.covariates else int(np.clip(_POINTS_PER_FACE * (goal.max_faces or 0), *_EVEN_POINTS))
    _check_size(positions.size + count, field)
    values = _table(fit.evaluate(Target(field.positions, field.covariates, dtype=float)), field, sizes)
    X, weight = positions.flat(), _table(_cell_areas(field), field, sizes)
    if count:
        even = _even_points(region, count)
        listed = field.positions.with_axes([xr.Variable(_EVEN, axis) for axis in even.T], (_EVEN,))
        more = fit.evaluate(Target(listed, {}, dtype=float)).values.reshape(-1, count).T
        # The source's positions are there for the tolerance. Where they crowd, they must not draw the faces.
        weight = np.vstack([weight * min(1.0, 0.1 * count / len(X)), np.ones(more.shape)])
        X, values = np.vstack([X, even]), np.vstack([values, more])
    weight = np.where(np.isnan(values), 0.0, weight)
    if not weight.any():
        raise ValueError(f"There is nothing to refine: these slices of {field.label} have no valid value.")
    warn_of_empty_slices(np.count_nonzero(~weight.any(axis=0)), field.n_slices, field.label)
    return _mesh(field, sphere, region, X, values, weight, goal, "fitted, and refined into a mesh")


def _mesh(
    field: Field,
    sphere: Sphere,
    region: Region,
    X: np.ndarray,
    values: np.ndarray,
    weight: np.ndarray,
    goal: Goal,
    action: str,
) -> pv.PolyData:
    rows = weight.any(axis=1) & np.isfinite(X).all(axis=1)
    observations = Observations.of(sphere, locate(sphere, X[rows], None), values[rows], weight[rows])
    name = "value" if field.values.name is None else str(field.values.name)
    start = on_sphere(sphere, region, observations.points, goal.max_faces)
    mesh = refined_mesh(start, observations, goal, name)
    attrs = off_the_source_grid(with_history(field.values, action))
    attrs = without_false_range(xr.Variable("value", np.ravel(mesh.point_data[name]), attrs))
    shape = [field.values.sizes[dim] for dim in field.slice_dims]
    add_labels(mesh, name, xr.DataArray(np.zeros(shape), field.slice_coords, field.slice_dims, attrs=attrs))
    return mesh


def _check_size(n_positions: int, field: Field) -> None:
    what = f"Refining {field.n_slices:,} slice(s) of {field.label}"
    n_bytes = _BYTES_PER_VALUE * n_positions * field.n_slices
    require_memory(n_bytes, what, "Select fewer slices, or coarsen them.")


def _extent(positions: LonLat) -> Region:
    return find_extent(*positions.flat()[np.ravel(positions.known.set_dims(positions.sizes))].T)


def _table(variable: xr.Variable, field: Field, sizes: dict[Any, int]) -> np.ndarray:
    """Return a column for each slice, and a row for each position of any slice. A slice is 0 at the others'."""
    pooled = field.positions.pooled
    table = variable.set_dims(sizes | field.positions.sizes).values.reshape(field.n_slices, -1).astype(float)
    if pooled.size == table.shape[1]:
        return np.ascontiguousarray(table.T)
    rows = xr.Variable(pooled.dims, np.arange(pooled.size).reshape(*pooled.sizes.values()))
    rows = rows.set_dims(sizes | field.positions.sizes).values.reshape(table.shape)
    spread = np.zeros((pooled.size, field.n_slices))
    spread[rows, np.arange(field.n_slices)[:, None]] = table
    return spread


def _cell_areas(field: Field) -> xr.Variable:
    """Return the areas of a structured grid's cells, about 1 as a rule. Stations and other cells count alike."""
    sizes, moving = field.positions.sizes, field.positions.moving_sizes
    if sum(size > 1 for size in sizes.values()) != 2:
        return xr.Variable((), 1.0)
    areas = np.ones((*moving.values(), field.positions.size))
    for index in np.ndindex(*moving.values()):
        one = field.isel(dict.fromkeys(field.slice_dims, 0) | dict(zip(moving, index, strict=True)))
        if (cells := cells_of(one)) is not None and (own := cells.areas(stated_areas(one))).any():
            areas[index] = (own / np.median(own[own > 0])).clip(_LEAST_AREA)
    return xr.Variable([*moving, *sizes], areas.reshape(*moving.values(), *sizes.values()))


def _even_points(region: Region, count: int) -> np.ndarray:
    shares = even_sequence(count, 2)
    south, north = np.sin(np.radians([region.south, region.north]))
    lat = np.degrees(np.arcsin(south + (north - south) * shares[:, 1]))
    return np.column_stack([region.west + region.width * shares[:, 0], lat])
