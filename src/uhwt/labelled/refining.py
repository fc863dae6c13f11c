"""An adaptive mesh of a field on the globe or a plane: of its observations, or of a fit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyvista as pv
import xarray as xr

from uhwt.domains.base import even_sequence
from uhwt.domains.geography import unit_vectors
from uhwt.domains.sphere import Sphere
from uhwt.fields.cells import cells_of, stated_areas
from uhwt.fields.field import Field, warn_of_empty_slices
from uhwt.fields.variables import Labelled, as_dataset, require_variable
from uhwt.globe.positions import read_axes
from uhwt.io.cf.packing import without_false_range
from uhwt.io.cf.units import degrees_in, units_of
from uhwt.io.limits import require_memory
from uhwt.io.mesh_labels import add_labels
from uhwt.io.mesh_systems import MeshSystem
from uhwt.labelled.drawing import require_globe
from uhwt.labelled.extents import extent_of, find_area
from uhwt.labelled.labels import off_the_source_grid
from uhwt.labelled.reading import read_field
from uhwt.labelled.sizes import read_sizes
from uhwt.labelled.variables import several
from uhwt.mesh_files.flow.contents import OPEN_BOUNDARY
from uhwt.messages import list_names, option
from uhwt.models.bounds import NO_BOUNDS, bounds_of
from uhwt.options import FitOptions
from uhwt.placing.finding import projection_of
from uhwt.refinement.bases import on_sphere
from uhwt.refinement.covering import Cover, cover
from uhwt.refinement.goal import Goal, require_numbers
from uhwt.refinement.meshing import Table, refined_mesh
from uhwt.refinement.sizes import Sizes
from uhwt.results.fit import Fit
from uhwt.results.labels import with_history
from uhwt.results.prediction import Target

_EVEN = "even point"
_BYTES_PER_VALUE = 100  # a dozen copies, at the peak
# A fit is read at so many even points for each face, within these bounds. With no `max_faces`, at the least.
_POINTS_PER_FACE, _EVEN_POINTS = 12, (150_000, 4_000_000)
# As a share of the usual cell's, since a row of cells on a pole has hardly any area, and must still count.
_LEAST_AREA = 0.01


def refine_field(
    labelled: Labelled, var: Any, options: FitOptions, goal: Goal, mask: Any, base: Any, lift: bool
) -> pv.PolyData:
    """Return a mesh that carries the observations. Unless they have weights, a grid's cells count by their area."""
    if names := several(labelled, var, options):
        raise ValueError(
            f"A mesh is refined for one field, and {option('var')} names {list_names(names)}. Choose one, such as a "
            "vector's speed."
        )
    is_name = isinstance(mask, str) and (mask in as_dataset(labelled)[0] or not set(mask) & set("./{"))
    if isinstance(goal.size, str):
        require_variable(dataset := as_dataset(labelled)[0], "size", goal.size)
        goal = replace(goal, size=dataset[goal.size])
    is_array = is_name or isinstance(mask, xr.DataArray)
    field = read_field(labelled, var, replace(options, mask=mask if is_array else None))
    job = _Job(field, goal, None if is_array else mask, base, lift)
    sizes = {dim: field.values.sizes[dim] for dim in field.slice_dims}
    _check_size(field.positions.pooled.size, field)
    if field.is_lazy:
        field = replace(field, values=field.values.compute())
        field.require_values()
    weights = _cell_areas(field, job.system) if field.weights is None else field.weights
    values, weight = (
        _table(each, field, sizes) for each in (field.values.variable, weights.where(field.usable, 0))
    )
    return job.mesh(Table(job.points, values, weight), "refined into a mesh")


def refine_fit(fit: Fit, goal: Goal, geometry: Any, base: Any, lift: bool) -> pv.PolyData:
    """Return a mesh that carries the fitted field: at the source's positions, and evenly over its extent."""
    if isinstance(geometry, xr.DataArray):
        raise TypeError(
            "The mesh of a fit ends at the fit's own mask, or at a geometry. Give that DataArray to fit()."
        )
    job = _Job(field := fit.field, goal, geometry, base, lift)
    fit, points = fit.compute(), job.points
    sizes = dict(fit.slices.sizes)
    count = 0 if field.covariates else int(np.clip(_POINTS_PER_FACE * (goal.max_faces or 0), *_EVEN_POINTS))
    _check_size(len(points) + count, field)
    values = _table(fit.evaluate(Target(field.positions, field.covariates, dtype=float)), field, sizes)
    weight = _table(_cell_areas(field, job.system), field, sizes)
    if count:
        even = job.even_points(count)
        axes = [xr.Variable(_EVEN, axis) for axis in job.system.positions(even)]
        listed = Target(field.positions.with_axes(axes, (_EVEN,)), {}, dtype=float)
        more = fit.evaluate(listed).values.reshape(-1, count).T
        # The source's positions are there for the tolerance. Where they crowd, they must not draw the faces.
        weight = np.vstack([weight * min(1.0, 0.1 * count / len(points)), np.ones(more.shape)])
        points, values = np.vstack([points, even]), np.vstack([values, more])
    weight = np.where(np.isnan(values), 0.0, weight)
    if not weight.any():
        raise ValueError(f"There is nothing to refine: these slices of {field.label} have no valid value.")
    warn_of_empty_slices(np.count_nonzero(~weight.any(axis=0)), field.n_slices, field.label)
    allowed = np.array([NO_BOUNDS if model is None else bounds_of(model) for model in fit.models])
    return job.mesh(Table(points, values, weight), "fitted, and refined into a mesh", allowed)


@dataclass(frozen=True)
class _Job:
    """A field, and the mesh that is asked of it. What cannot be had is refused at once."""

    field: Field
    goal: Goal
    geometry: Any
    base: Any
    lift: bool

    def __post_init__(self) -> None:
        field = self.field
        require_numbers(field.kind.name, field.label)
        if self.base is not None:
            require_globe(field, option("base"))
            if self.goal.has_sizes or self.geometry is not None:
                raise ValueError(
                    f"The edges of {option('base')} stay, so the mesh cannot follow sizes or a geometry. Leave it out."
                )
        if self.lift and self.system.curved:
            raise ValueError(
                f"{option('lift')} is for a field on a plane, and {field.label} lies on the globe. "
                f"Regrid it first, with {option('spacing')} and {option('crs')}."
            )
        if self.lift and field.n_slices > 1:
            raise ValueError(
                f"{option('lift')} takes one slice, and {field.label} has {field.n_slices}. Select one."
            )

    @cached_property
    def system(self) -> MeshSystem:
        """The mesh is flat if the field's own axes are lengths."""
        positions, values = self.field.positions, self.field.values
        names = str(positions.names[0]), str(positions.names[1])
        if not positions.is_on_globe:
            return MeshSystem(False, None, positions.length_unit, names)
        if (
            self.base is not None
            or not positions.is_mapped
            or degrees_in(units_of(values[positions.names[0]].attrs))
        ):
            return MeshSystem(True)
        crs = projection_of(positions, values)
        return MeshSystem(True) if crs is None else MeshSystem(False, crs, "", names)

    @cached_property
    def points(self) -> np.ndarray:
        """Those of the pooled positions. A projection's are its own numbers, and not those converted twice."""
        positions = self.field.positions.pooled
        if self.system.crs is None or self.field.table is not None or self.field.positions.moving_sizes:
            return self.system.points(*positions.flat().T)
        axes = read_axes(self.field.values.coords.to_dataset(), positions.names[:2], None, False)
        x, y = (axis.where(positions.known).set_dims(positions.sizes).values.ravel() for axis in axes)
        return np.column_stack([x, y, np.zeros(len(x))])

    def even_points(self, count: int) -> np.ndarray:
        box, (across, up) = extent_of(self.field, self.system, self.points), even_sequence(count, 2).T
        if not self.system.curved:
            return np.column_stack(
                [box.west + box.width * across, box.south + box.height * up, np.zeros(count)]
            )
        south, north = np.sin(np.radians([box.south, box.north]))
        return unit_vectors(
            box.west + box.width * across, np.degrees(np.arcsin(south + (north - south) * up))
        )

    def mesh(self, table: Table, action: str, allowed: np.ndarray | None = None) -> pv.PolyData:
        field, goal, system = self.field, self.goal, self.system
        if not (is_used := table.weight.any(axis=1) & np.isfinite(table.position[:, :2] @ [1.0, 1.0])).all():
            table = Table(*(each[is_used] for each in table[:3]))
        sizes = Sizes.of(goal, system.curved, read_sizes(field, system, goal.size))
        area = find_area(field, system, self.points, self.geometry)
        if self.base is None:
            start = cover(area, system.curved, sizes, goal)
        elif area is None:
            start = Cover(on_sphere(Sphere(base=self.base)))
        else:
            even = self.even_points(_EVEN_POINTS[0])
            start = Cover(
                on_sphere(Sphere(base=self.base), np.vstack([table.position, even[area.contains(even)]]))
            )
        name = "value" if field.values.name is None else str(field.values.name)
        mesh = refined_mesh(start, table, goal, sizes, name, allowed)
        if self.geometry is not None or field.positions.surfaces is not None:
            mesh.point_data.set_array(start.open_boundary(mesh.points, mesh.regular_faces), OPEN_BOUNDARY)
        if self.lift:
            mesh.points = np.column_stack([np.asarray(mesh.points)[:, :2], _heights(mesh[name], name)])
        attrs = off_the_source_grid(with_history(field.values, action))
        attrs = without_false_range(xr.Variable("value", np.ravel(mesh.point_data[name]), attrs))
        shape = [field.values.sizes[dim] for dim in field.slice_dims]
        add_labels(
            mesh, name, xr.DataArray(np.zeros(shape), field.slice_coords, field.slice_dims, attrs=attrs)
        )
        system.note_on(mesh)
        return mesh


def _heights(values: np.ndarray, name: str) -> np.ndarray:
    if np.isnan(values).any():
        raise ValueError(
            f"{option('lift')} needs {name!r} on every piece of the mask. Leave out those with no data."
        )
    return values


def _check_size(n_positions: int, field: Field) -> None:
    what = f"Refining {field.n_slices:,} slice(s) of {field.label}"
    n_bytes = _BYTES_PER_VALUE * n_positions * field.n_slices
    require_memory(n_bytes, what, "Select fewer slices, or coarsen them.")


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


def _cell_areas(field: Field, system: MeshSystem) -> xr.Variable:
    """Return the areas of a structured grid's cells, about 1 as a rule. All others, and flat ones, count alike."""
    sizes, moving = field.positions.sizes, field.positions.moving_sizes
    if not system.curved or sum(size > 1 for size in sizes.values()) != 2:
        return xr.Variable((), 1.0)
    areas = np.ones((*moving.values(), field.positions.size))
    for index in np.ndindex(*moving.values()):
        one = field.isel(dict.fromkeys(field.slice_dims, 0) | dict(zip(moving, index, strict=True)))
        if (cells := cells_of(one)) is not None and (own := cells.areas(stated_areas(one))).any():
            areas[index] = (own / np.median(own[own > 0])).clip(_LEAST_AREA)
    return xr.Variable([*moving, *sizes], areas.reshape(*moving.values(), *sizes.values()))
