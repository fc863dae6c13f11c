"""Where to predict: the source's own cells, another object's, a new grid, or points."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from uhwt.domains.geography import EARTH_RADIUS_KM, LAT_ATTRS, LON_ATTRS, unit_vectors
from uhwt.fields.grids import as_region, extent_axes, region_axes
from uhwt.fields.positions import LonLat, find_positions
from uhwt.fields.reading import as_plain, read_covariates
from uhwt.fields.slicing import at_own_times
from uhwt.fields.variables import aligned, as_dataset
from uhwt.fitting.field import Field
from uhwt.fitting.missing import with_gaps
from uhwt.fitting.prediction import Target
from uhwt.fitting.slices import SliceFit
from uhwt.messages import list_names, option, remedy, warn


def within(target: Target, max_distance_km: float | None) -> Target:
    """Return the target, with no predictions farther than that from an observation."""
    if max_distance_km is None:
        return target
    if not (isinstance(max_distance_km, Real) and max_distance_km >= 0):
        raise ValueError(f"max_distance_km must be a distance of 0 or more, not {max_distance_km!r}.")
    return replace(target, reach=partial(_near_observations, distance_km=max_distance_km))


def _near_observations(fit: SliceFit, distance_km: float) -> Callable[[np.ndarray], np.ndarray]:
    tree = KDTree(unit_vectors(*fit.informed_places.T))
    chord = 2 * np.sin(min(distance_km / EARTH_RADIUS_KM, np.pi) / 2) + 1e-12
    return lambda X: np.isfinite(tree.query(unit_vectors(*X[:, :2].T), distance_upper_bound=chord)[0])


def find_target(
    field: Field,
    other: Any = None,
    resolution: float | None = None,
    lon: Any = None,
    lat: Any = None,
    chunks: Any = None,
    region: Any = None,
) -> Target:
    """Interpret the arguments of ``FieldFit.predict``."""
    if region is not None and resolution is None:
        raise ValueError(
            f"{option('region')} is the extent of a new grid. Give its {option('resolution')} too."
        )
    has_points = other is None and (lon is not None or lat is not None)
    if (other is not None) + (resolution is not None) + has_points > 1:
        raise ValueError("Give only one of a target, resolution=, or lon= and lat=.")
    if other is not None:
        return _on_other(field, other, lon, lat, chunks)
    if resolution is None and not has_points:
        return on_source(field, chunks)
    if field.covariates:
        raise ValueError(
            f"This fit needs the covariates {list_names(field.covariates)} wherever it predicts. "
            + remedy(
                "Pass a Dataset that holds them: predict(dataset).", "Give a target file that holds them."
            )
        )
    if resolution is not None:
        return _on_grid(field, resolution, region, chunks)
    return _at_points(field, lon, lat, chunks)


def on_source(field: Field, chunks: Any = None, only: xr.Variable | None = None) -> Target:
    """Return the field's own positions."""
    if chunks is None and field.is_lazy:
        chunks = field.values.chunksizes
    coords = _horizontal_coords(field.values.coords, field.positions)
    return Target(
        field.positions, field.covariates, coords, chunks, is_source=True, only=only, table=field.table
    )


def as_recognisable(dataset: xr.Dataset, field: Field, missing_value: Any, **naming: Any) -> xr.Dataset:
    """Mark the gaps in a target's covariates, and give it plain positions if `naming` says how to read its own."""
    dataset = as_plain(dataset)
    present = [name for name in field.covariates if name in dataset]
    if missing_value is not None:
        dataset = dataset.assign(
            {name: with_gaps(dataset[name].variable, name, missing_value) for name in present}
        )
    if all(value is None for value in naming.values()):
        return dataset
    found = find_positions(dataset, None, slice_dims=field.slice_dims, **naming)
    kept = dataset[present].drop_vars(found.names, errors="ignore")
    return kept.assign_coords(
        lon=(found.lon.dims, found.lon.data, LON_ATTRS), lat=(found.lat.dims, found.lat.data, LAT_ATTRS)
    )


def _on_other(field: Field, other: Any, lon: Any, lat: Any, chunks: Any) -> Target:
    if not isinstance(other, xr.Dataset | xr.DataArray):
        raise TypeError(
            f"The target must be a Dataset or a DataArray, not a {type(other).__name__}. "
            "For a grid pass resolution=, and for points lon= and lat=."
        )
    dataset, name = as_dataset(other)
    if name is None and field.values.name in dataset.data_vars:
        name = field.values.name
    dataset = as_plain(dataset, name)
    chunks = _chunks_of(dataset) if chunks is None else chunks
    slices = _slices(field)
    # A fit that was cut down to one time takes that time's positions.
    slices = slices.expand_dims(
        [dim for dim in dataset.indexes if dim in slices.coords and not slices[dim].ndim]
    )
    positions = _target_positions(field, dataset, name, lon, lat, chunks, slices.dims)
    chosen = {dim: _steps(dataset[dim], slices) for dim in positions.moving_sizes}
    chosen = {dim: steps if dim in field.slice_dims else steps[0] for dim, steps in chosen.items()}
    return at_own_times(
        field, _in_dataset(field, dataset.isel(chosen), positions.isel(chosen), chunks), dataset
    )


def _steps(axis: xr.DataArray, slices: xr.DataArray) -> np.ndarray:
    """Return where the fit's slices lie along an axis of a target whose positions move."""
    return aligned(axis.copy(data=np.arange(axis.size)), slices, "The target, whose positions move,").values


def _slices(field: Field) -> xr.DataArray:
    return field.values.isel(dict.fromkeys(field.positions.dims, 0), drop=True)


def _in_dataset(field: Field, dataset: xr.Dataset, positions: LonLat, chunks: Any) -> Target:
    if shared := set(positions.dims) & set(field.slice_dims):
        raise ValueError(
            f"The target's positions lie along {list_names(shared)}, along which the fit has its slices. "
            "Rename that dimension in the target, or select one slice with isel() or sel()."
        )
    _warn_of_impossible(dataset, positions)
    coords = _horizontal_coords(dataset.set_coords(positions.names).coords, positions)
    return Target(positions, _target_covariates(field, dataset, positions), coords, chunks)


def _chunks_of(dataset: xr.Dataset) -> dict[Hashable, tuple[int, ...]] | None:
    """Unlike ``Dataset.chunksizes``, allow variables to differ."""
    variables = dataset.variables.values()
    return {dim: sizes for found in variables for dim, sizes in found.chunksizes.items()} or None


def _target_positions(
    field: Field,
    dataset: xr.Dataset,
    name: Any,
    lon: Any,
    lat: Any,
    chunks: Any,
    slice_dims: Sequence[Hashable],
) -> LonLat:
    """Read a target as the source was read if it has the same coordinates, and by the rules if not."""
    source = field.positions
    names = (source.lon_name, source.lat_name)
    dims = set(dataset.dims if name is None else dataset[name].dims)
    is_alike = all(
        found in dataset.variables
        and set(dataset[found].dims) <= dims
        and dataset[found].attrs.get("units") == field.values[found].attrs.get("units")
        for found in names
    )
    if lon is None and lat is None and is_alike:
        return find_positions(dataset, name, *names, source.angle_units, chunks, slice_dims=slice_dims)
    return find_positions(dataset, name, lon, lat, None, chunks, slice_dims=slice_dims)


def _target_covariates(field: Field, dataset: xr.Dataset, positions: LonLat) -> dict[Hashable, xr.Variable]:
    matched = {}
    for name in field.covariates:
        if name not in dataset.variables:
            raise ValueError(
                f"The target lacks the covariate {name!r}, which this fit needs."
                + remedy(" Add it with assign().")
            )
        slices, covariate = _slices(field), dataset[name]
        # A fit that was cut down to one time takes that time's covariate.
        selected = set(slices.coords) - {*slices.dims, *positions.dims}
        chosen = [dim for dim, size in covariate.sizes.items() if dim in selected and size > 1]
        covariate = aligned(covariate, slices.expand_dims(chosen), f"The target's covariate {name!r}")
        matched[name] = covariate.variable
    return read_covariates(
        xr.Dataset(matched), matched, (*field.slice_dims, *positions.dims), field.missing_value
    )


def _horizontal_coords(coords: xr.Coordinates, positions: LonLat) -> xr.Coordinates:
    others = [
        name
        for name, coord in coords.items()
        if name not in positions.names and not (coord.dims and set(coord.dims) <= set(positions.dims))
    ]
    horizontal, own = coords.to_dataset().drop_vars(others), {*positions.dims, *positions.moving_sizes}
    return horizontal.isel({dim: 0 for dim in horizontal.dims if dim not in own}, drop=True).coords


def _warn_of_impossible(dataset: xr.Dataset, positions: LonLat) -> None:
    if positions.lon.chunks is None and (positions.lon.isnull().any() or positions.lat.isnull().any()):
        x, y = dataset.variables[positions.lon_name], dataset.variables[positions.lat_name]
        if n_impossible := int((x.notnull() & y.notnull() & ~positions.known).sum()):
            warn(f"{n_impossible} of the target's {positions.size} positions are impossible, and give NaN.")


def _at_points(field: Field, lon: Any, lat: Any, chunks: Any) -> Target:
    if lon is None or lat is None:
        raise ValueError("Points need both lon= and lat=.")
    x, y = _as_points("lon", lon), _as_points("lat", lat)
    if any(y.sizes.get(dim, size) != size for dim, size in x.sizes.items()) or (
        x.ndim and y.ndim and x.ndim != y.ndim and not isinstance(lon, xr.DataArray)
    ):
        raise ValueError(
            f"lon= and lat= are pairs, but have shapes {x.shape} and {y.shape}. "
            "For every combination, pass a grid: predict(xr.Dataset(coords={'lon': lon, 'lat': lat}))."
        )
    lon_name, lat_name = _output_names(field)
    # Labels such as station names come along.
    labels = {name: found.variable for axis in (x, y) for name, found in axis.coords.items() if found.ndim}
    labels[lon_name] = xr.Variable(x.dims, x.data, x.attrs if "units" in x.attrs else LON_ATTRS)
    labels[lat_name] = xr.Variable(y.dims, y.data, y.attrs if "units" in y.attrs else LAT_ATTRS)
    dataset = xr.Dataset(coords=labels)
    chunks = _chunks_of(dataset) if chunks is None else chunks
    positions = find_positions(dataset, None, lon_name, lat_name, chunks=chunks, as_given=True)
    return _in_dataset(field, dataset, positions, chunks)


def _as_points(name: str, degrees: Any) -> xr.DataArray:
    if isinstance(degrees, xr.DataArray):
        return degrees
    try:
        numbers: np.ndarray = np.ma.filled(np.ma.asarray(degrees, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"{name}= must be degrees, or a name in a target, not {degrees!r}.") from None
    return xr.DataArray(
        numbers, dims=["point"] if numbers.ndim == 1 else [f"point_{n}" for n in range(numbers.ndim)]
    )


def _output_names(field: Field) -> tuple[Hashable, Hashable]:
    """Keep the source's names for new coordinates, unless they belong to another kind of grid."""
    source = field.positions
    is_plain = str(source.lon_name).lower() in ("lon", "long", "longitude") or source.is_regular
    return (source.lon_name, source.lat_name) if is_plain and not source.conversion else ("lon", "lat")


def _on_grid(field: Field, resolution: float, region: Any, chunks: Any) -> Target:
    source = field.positions
    if region is None:
        lon, lat = extent_axes(source, resolution)
        lon_name, lat_name = _output_names(field)
        is_transposed = source.is_regular and source.dims != (*source.lat.dims, *source.lon.dims)
    else:  # nothing of the source shows, so that any two fits give the same grid
        lon, lat = region_axes(as_region(region), resolution)
        lon_name, lat_name, is_transposed = "lon", "lat", False
    dims = (lon_name, lat_name) if is_transposed else (lat_name, lon_name)
    coords = xr.Coordinates({lon_name: (lon_name, lon, LON_ATTRS), lat_name: (lat_name, lat, LAT_ATTRS)})
    positions = LonLat(xr.Variable([lon_name], lon), xr.Variable([lat_name], lat), dims, lon_name, lat_name)
    return Target(positions, {}, coords, chunks)
