"""Where to predict: the source's own cells, another object's, a new grid, or points."""

from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS, find_extent
from uhwt.fields.field import Field
from uhwt.fields.missing import with_gaps
from uhwt.fields.positions import NamedPositions
from uhwt.fields.variables import aligned, as_dataset, chunks_of
from uhwt.globe.positions import LonLat, warn_of_one_place
from uhwt.io.limits import require_memory
from uhwt.io.models.records import TINY
from uhwt.io.systems import axis_attrs
from uhwt.io.ugrid.topology import topologies
from uhwt.labelled.covariates import with_covariates
from uhwt.labelled.frames import as_labelled
from uhwt.labelled.matching import at_own_labels, label_names
from uhwt.labelled.reading import as_plain, read_covariates, with_own_positions
from uhwt.mesh_files.recognition import is_mesh
from uhwt.messages import list_names, needs_globe, option, remedy, warn
from uhwt.placing.connectivity import with_mesh_positions
from uhwt.placing.finding import Naming, locate_target, rows_first
from uhwt.placing.spacing import listed_points, spaced_grid
from uhwt.results.prediction import Target


def within(target: Target, max_distance_km: float | None) -> Target:
    """Return the target, with no predictions farther than that from an observation."""
    if max_distance_km is None:
        return target
    if not (isinstance(max_distance_km, Real) and max_distance_km >= 0):
        raise ValueError(f"max_distance_km must be a distance of 0 or more, not {max_distance_km!r}.")
    return replace(target, reach=partial(_are_near, target.positions.nearest, max_distance_km))


def _are_near(nearest: Any, distance_km: float, places: np.ndarray, X: np.ndarray) -> np.ndarray:
    return nearest(places, X, distance_km) < len(places)


def find_target(
    field: Field,
    other: Any = None,
    resolution: float | None = None,
    region: Any = None,
    chunks: Any = None,
    max_distance_km: float | None = None,
    spacing: float | None = None,
    crs: Any = None,
    **axes: Any,
) -> Target:
    """Interpret the arguments of ``FieldFit.predict``. The `axes` are points, or with a target the names of its own."""
    axes = {name: value for name, value in axes.items() if value is not None}
    if unknown := axes.keys() - {"lon", "lat", "x", "y"}:
        raise TypeError(f"There is no keyword {unknown.pop()!r} that says where to predict.")
    is_grid, is_planar = resolution is not None or spacing is not None, bool(axes.keys() & {"x", "y"})
    if region is not None and not is_grid:
        raise ValueError(
            f"{option('region')} is the extent of a new grid. Give its {option('resolution')} too, "
            f"or its {option('spacing')}."
        )
    places = other is not None or bool(axes), resolution is not None, spacing is not None
    if sum(places) > 1 or (is_planar and axes.keys() - {"x", "y"}):
        raise ValueError("Give only one of a target, resolution=, spacing=, lon= and lat=, or x= and y=.")
    if crs is not None and not (other is not None or spacing is not None or is_planar):
        raise ValueError(
            f"{option('crs')} is the system of a new grid, or of x and y. Give {option('spacing')} too."
        )
    if other is not None:
        target = _on_other(field, other, chunks, Naming(crs=crs, **axes))
    elif not (is_grid or axes):
        return within(on_source(field, chunks), max_distance_km)
    elif field.named_covariates:
        raise ValueError(
            f"This fit needs the covariates {list_names(field.named_covariates)} wherever it predicts. "
            + remedy(
                "Pass a Dataset that holds them: predict(dataset).", "Give a target file that holds them."
            )
        )
    elif spacing is not None:
        target = _on_new(field, spaced_grid(field.positions, field.values, spacing, region, crs), chunks)
    elif is_planar:
        points = listed_points(field.positions, field.values, axes.get("x"), axes.get("y"), crs)
        target = _on_new(field, points, chunks_of(points) if chunks is None else chunks)
    elif not isinstance(field.positions, LonLat):
        asked, instead = (option("resolution"), option("spacing")) if is_grid else ("lon=", "x= and y=")
        raise ValueError(
            f"{needs_globe(f'{asked}, which is in degrees,')} Or use {instead}, in the axes' own unit."
        )
    elif resolution is not None:
        positions, coords = field.positions.grid(resolution, region)
        box = (
            find_extent(*(axis.values for axis in field.positions.axes))
            if field.positions.is_mapped
            else None
        )
        if box is not None and resolution > max(box.width, box.height) > 0:
            warn(
                f"{option('resolution', resolution)} is in degrees, and wider than the field. For a step in the "
                f"axes' own unit, use {option('spacing')}."
            )
        target = Target(positions, {}, coords, chunks)
    else:
        positions, dataset = field.positions.at_points(axes.get("lon"), axes.get("lat"), chunks)
        target = _in_dataset(field, dataset, positions, chunks_of(dataset) if chunks is None else chunks)
    if field.axis_angle is not None:
        raise ValueError(
            f"{field.label} lies along an axis of its own grid, which other positions do not have. Ask the fit of "
            "both components, which turns them to east and north there."
        )
    target = with_covariates(field, target)
    return within(target, max_distance_km)


def on_source(field: Field, chunks: Any = None, only: xr.Variable | None = None) -> Target:
    """Return the field's own positions."""
    if chunks is None and field.is_lazy:
        chunks = field.values.chunksizes
    coords = _horizontal_coords(field.values.coords, field.positions)
    return Target(field.positions, field.covariates, coords, chunks, True, only, table=field.table)


def as_recognisable(dataset: xr.Dataset, field: Field, missing_value: Any, naming: Naming) -> xr.Dataset:
    """Mark the gaps in a target's covariates, and give it plain positions if told how to read its own."""
    dataset = as_plain(dataset)
    present = [
        name
        for name in (*field.named_covariates, field.options.sigma, field.options.weights)
        if name in dataset
    ]
    if missing_value is not None:
        marked = {name: with_gaps(dataset[name].variable, name, missing_value) for name in present}
        dataset = dataset.assign(marked)
    if naming.is_empty:
        return dataset
    dataset, found = locate_target(
        field.positions, field.values, dataset, None, naming, slice_dims=field.slice_dims
    )
    kept = dataset[[*present, *label_names(field, dataset)]].drop_vars(found.names, errors="ignore")
    if found.is_mapped and (naming.x is not None or naming.crs is not None):
        return kept.assign_coords({name: dataset.variables[name] for name in found.names})
    attrs = (LON_ATTRS, LAT_ATTRS) if found.is_on_globe else axis_attrs(None, found.length_unit)
    axes = zip(found.axis_names, found.axes, attrs, strict=True)
    return kept.assign_coords({name: (axis.dims, axis.data, own) for name, axis, own in axes})


def _on_new(field: Field, dataset: xr.Dataset, chunks: Any) -> Target:
    """Return a target on the coordinates of a grid or of points that we have made."""
    if chunks is None and field.positions.is_on_globe:
        advice = remedy("Choose a coarser spacing, or pass chunks='auto'.", "Choose a coarser --spacing.")
        require_memory(
            48 * np.prod([*dataset.sizes.values()], dtype=float), "The positions of that grid", advice
        )
    naming = Naming(x="x", y="y") if {"x", "y"} <= {*dataset.coords} else Naming(lon="lon", lat="lat")
    dataset, positions = locate_target(
        field.positions, field.values, dataset, None, naming, chunks=chunks, as_given=True
    )
    return _in_dataset(field, dataset, rows_first(positions, dataset), chunks)


def _on_other(field: Field, other: Any, chunks: Any, naming: Naming) -> Target:
    other, naming = as_labelled(_as_points(other) if is_mesh(other) else other, naming, "The target")
    if not isinstance(other, xr.Dataset | xr.DataArray):
        raise TypeError(
            f"The target must be a Dataset or a DataArray, a data frame or a mesh, not a {type(other).__name__}. "
            "For a grid pass resolution= or spacing=, and for points lon= and lat=, or x= and y=."
        )
    dataset, name = as_dataset(other)
    if name is None and field.values.name in dataset.data_vars:
        name = field.values.name
    dataset = as_plain(dataset, name)
    if name is None and not naming.has_names and (dim := _node_dim(dataset)) is not None:
        dataset = dataset.assign({(name := "nodes of the target"): (dim, np.zeros(dataset.sizes[dim]))})
    dataset = dataset if name is None or naming.has_names else with_mesh_positions(dataset, name)
    chunks = chunks_of(dataset) if chunks is None else chunks
    slices = field.one_per_slice
    # A fit that was cut down to one time takes that time's positions.
    cut = [dim for dim in dataset.indexes if dim in slices.coords and not slices[dim].ndim]
    slices = slices.expand_dims(cut)
    dataset, positions = locate_target(
        field.positions, field.values, dataset, name, naming, chunks=chunks, slice_dims=slices.dims
    )
    warn_of_one_place(positions)
    dataset = with_own_positions(dataset, name, positions)
    chosen = {dim: _steps(dataset[dim], slices) for dim in positions.moving_sizes}
    chosen = {dim: steps if dim in field.slice_dims else steps[0] for dim, steps in chosen.items()}
    target = _in_dataset(field, dataset.isel(chosen), positions.isel(chosen), chunks)
    return at_own_labels(field, target, dataset)


def _as_points(mesh: Any) -> xr.Dataset:
    """Return a mesh's points, with their arrays of one component, which may be covariates."""
    from uhwt.domains.meshes import as_pyvista  # pyvista takes a second to import
    from uhwt.io.mesh_systems import MeshSystem

    mesh = as_pyvista(mesh)
    coords = MeshSystem.of(mesh).coords(np.array(mesh.points, float), "point")
    arrays = {name: each for name, each in mesh.point_data.items() if each.ndim == 1 and name not in coords}
    return xr.Dataset({name: ("point", np.asarray(each)) for name, each in arrays.items()}, coords)


def _node_dim(dataset: xr.Dataset) -> Hashable | None:
    """A UGRID mesh may have the positions of its faces too, but is asked at its nodes."""
    dims = {each.dim("node") for each in topologies(dataset)} & set(dataset.dims)
    return dims.pop() if len(dims) == 1 else None


def _steps(axis: xr.DataArray, slices: xr.DataArray) -> np.ndarray:
    """Return where the fit's slices lie along an axis of a target whose positions move."""
    return aligned(axis.copy(data=np.arange(axis.size)), slices, "The target, whose positions move,").values


def _in_dataset(field: Field, dataset: xr.Dataset, positions: NamedPositions, chunks: Any) -> Target:
    if shared := set(positions.dims) & set(field.slice_dims):
        raise ValueError(
            f"The target's positions lie along {list_names(shared)}, along which the fit has its slices. "
            "Rename that dimension in the target, or select one slice with isel() or sel()."
        )
    _warn_of_impossible(dataset, positions)
    coords = _horizontal_coords(dataset.set_coords(positions.names).coords, positions)
    covariates = _matched(field, dataset, positions, field.named_covariates)
    return Target(positions, covariates, coords, chunks, weights=_target_weights(field, dataset, positions))


def _target_weights(field: Field, dataset: xr.Dataset, positions: NamedPositions) -> xr.Variable | None:
    """A target may hold the variable that gave the fit its weights or its sds, for new observations of its own."""
    options = field.options
    name = options.weights if options.sigma is None else options.sigma
    if isinstance(name, float) or name not in dataset.variables:
        return None
    with suppress(ValueError):  # only intervals need it, and without it they are those of a usual observation
        (found,) = _matched(field, dataset, positions, [name]).values()
        return found if options.sigma is None else found.astype(float).clip(TINY**0.25) ** -2.0
    return None


def _matched(
    field: Field, dataset: xr.Dataset, positions: NamedPositions, names: Iterable[Hashable]
) -> dict[Hashable, xr.Variable]:
    """Return variables of a target, lined up with the fit's slices."""
    matched = {}
    for name in names:
        if name not in dataset.variables:
            raise ValueError(
                f"The target lacks the covariate {name!r}, which this fit needs."
                + remedy(" Add it with assign().")
            )
        slices, covariate = field.one_per_slice, dataset[name]
        # A fit that was cut down to one time takes that time's covariate.
        selected = set(slices.coords) - {*slices.dims, *positions.dims}
        chosen = [dim for dim, size in covariate.sizes.items() if dim in selected and size > 1]
        covariate = aligned(covariate, slices.expand_dims(chosen), f"The target's covariate {name!r}")
        matched[name] = covariate.variable
    dims = (*field.slice_dims, *positions.dims)
    return read_covariates(xr.Dataset(matched), matched, dims, field.options.missing_value)


def _horizontal_coords(coords: xr.Coordinates, positions: NamedPositions) -> xr.Coordinates:
    along = [name for name, each in coords.items() if each.dims and set(each.dims) <= set(positions.dims)]
    others = set(coords) - {*along, *positions.names}
    horizontal, own = coords.to_dataset().drop_vars(others), {*positions.dims, *positions.moving_sizes}
    return horizontal.isel({dim: 0 for dim in horizontal.dims if dim not in own}, drop=True).coords


def _warn_of_impossible(dataset: xr.Dataset, positions: NamedPositions) -> None:
    if positions.axes[0].chunks is None and any(axis.isnull().any() for axis in positions.axes):
        x, y = (dataset.variables[name] for name in positions.names[:2])
        if n_impossible := int((x.notnull() & y.notnull() & ~positions.known).sum()):
            warn(f"{n_impossible} of the target's {positions.size} positions are impossible, and give NaN.")
