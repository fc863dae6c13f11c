"""Where on Earth the values of a labelled object lie."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain
from uhwt.domains.geography import (
    EARTH_RADIUS_KM,
    LAT_ATTRS,
    LON_ATTRS,
    Region,
    find_extent,
    lon_lat,
    standard_form,
    unit_vectors,
)
from uhwt.domains.sphere import Sphere
from uhwt.estimators.block_folds import SphericalBlockKFold
from uhwt.fields.positions import NamedPositions, Places
from uhwt.fields.variables import chunks_of
from uhwt.globe import grids
from uhwt.globe.cells import find_cells
from uhwt.globe.moving import slice_dimensions, with_lent_positions, without_repeats
from uhwt.globe.placeholders import are_empty, is_placeholder, without_fill_values, without_placeholders
from uhwt.globe.recognition import recognise
from uhwt.globe.regions import as_cells, nearest
from uhwt.io import angles, systems
from uhwt.io.cf import healpix, projections
from uhwt.io.cf.packing import decoded
from uhwt.io.grid_mappings import GridMapping
from uhwt.io.regions import Outline
from uhwt.messages import list_names, lon_and_lat, warn, x_and_y
from uhwt.overlaps import CellSet

if TYPE_CHECKING:
    from uhwt.domains.masked import MaskedSphere

_FEW = 8  # so many points may well lie on the prime meridian
_LEAST_SIDE = 1e-6  # in degrees: stations along one parallel still have an extent
_LEAST_SHIFT = 2e-5  # in degrees, about 2 m: datums such as NAD83 and ETRS89 are WGS 84 to within that
_SAMPLE_SIZE = 100_000  # only so many lazy coordinates are looked at


@dataclass(frozen=True)
class LonLat(NamedPositions):
    """True positions in degrees, NaN where unknown, and where they were found.

    On a regular grid `lon` and `lat` are its two axes. Otherwise they share their dimensions, among which are
    those of the slices if the positions move.
    """

    lon: xr.Variable
    lat: xr.Variable
    dims: tuple[Hashable, ...]
    lon_name: Hashable
    lat_name: Hashable
    mapping_name: Hashable | None = None
    conversion: str = ""  # what was done to get degrees, in words
    angle_units: str | None = None  # the user's own word on them
    surfaces: xr.Variable | None = None
    is_wgs84: bool = False  # Earlier releases left the positions of each file on that file's own datum.

    standardise, nearest = staticmethod(standard_form), staticmethod(nearest)
    axis_names, is_on_globe, length_unit = ("lon", "lat"), True, "km"

    @property
    def axes(self) -> tuple[xr.Variable, xr.Variable]:
        return self.lon, self.lat

    @property
    def domain(self) -> Domain:
        return self.mask or Sphere()

    @property
    def names(self) -> list[Hashable]:
        return [name for name in (self.lon_name, self.lat_name, self.mapping_name) if name is not None]

    def lengths(self, chords: Any) -> Any:
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1))

    def as_vectors(self, x: Any, y: Any) -> np.ndarray:
        return unit_vectors(x, y)

    def of_vectors(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lon, lat = lon_lat(vectors.reshape(-1, 3))
        return lon.reshape(vectors.shape[:-1]), lat.reshape(vectors.shape[:-1])

    def surface(self, vertices: np.ndarray, faces: np.ndarray) -> "MaskedSphere":
        from uhwt.domains.masked import MaskedSphere  # pyvista takes a second to import

        return MaskedSphere(vertices, faces)

    def block_folds(self, n_splits: int, block_km: float, random_state: Any) -> SphericalBlockKFold:
        return SphericalBlockKFold(n_splits, block_km, random_state)

    def with_axes(self, axes: Sequence[xr.Variable], dims: tuple[Hashable, ...]) -> Self:
        return replace(self, lon=axes[0], lat=axes[1], dims=dims)

    def about(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("lon", "lat", "surfaces")}

    def at_points(self, lon: Any, lat: Any, chunks: Any) -> tuple["LonLat", xr.Dataset]:
        """Return the positions that a user gives in degrees, and their coordinates."""
        names = self._output_names
        dataset = grids.as_points({"lon": lon, "lat": lat}, names, (LON_ATTRS, LAT_ATTRS))
        chunks = chunks_of(dataset) if chunks is None else chunks
        return find_positions(dataset, None, *names, chunks=chunks, as_given=True), dataset

    def grid(self, resolution: float, region: Any) -> tuple["LonLat", xr.Coordinates]:
        """Return a regular grid over a region, or else over these positions, and its coordinates.

        Nothing of the source shows in a region's grid, so that any two fits give the same one.
        """
        if region is not None:
            return _regular(*grids.region_axes(grids.as_region(region), resolution), "lon", "lat")
        grid, coords = _regular(*grids.extent_axes(self, resolution), *self._output_names)
        is_transposed = self.is_regular and self.dims != (*self.lat.dims, *self.lon.dims)
        return replace(grid, dims=grid.dims[::-1]) if is_transposed else grid, coords

    def cells(self, coords: Mapping, stated: Mapping[str, xr.Variable]) -> CellSet | None:
        return find_cells(self, coords, stated)

    def outlines(self, regions: Sequence[Outline] | None) -> CellSet:
        if regions is None:
            west, east, south, north = find_extent(self.lon.values, self.lat.values)
            south = min(south, 90 - _LEAST_SIDE)
            regions = [
                Outline(Region(west, max(east, west + _LEAST_SIDE), south, max(north, south + _LEAST_SIDE)))
            ]
        return as_cells(regions)

    @property
    def _output_names(self) -> tuple[Hashable, Hashable]:
        """New coordinates keep the source's names, unless those belong to another kind of grid."""
        is_plain = str(self.lon_name).lower() in ("lon", "long", "longitude") or self.is_regular
        return (self.lon_name, self.lat_name) if is_plain and not self.conversion else ("lon", "lat")

    def places(self) -> Places:
        lon_lat = standard_form(self.flat())
        if len(self.dims) < 2:
            return Places(lon_lat)
        meridian, parallel = _ranks((self.lon % 360).round(7) % 360), _ranks(self.lat.round(7))
        at_pole = (abs(self.lat) == 90) & self.lon.notnull()
        keys = (parallel * meridian.size + meridian * ~at_pole).set_dims(self.sizes).values.ravel()
        _, first, place_of = np.unique(keys, return_index=True, return_inverse=True)
        return Places(lon_lat) if len(first) == len(keys) else Places(lon_lat[first], place_of)

    def describe_axes(self) -> tuple[str, str]:
        box = find_extent(self.lon.values, self.lat.values)
        lon = "all longitudes" if box.wraps else f"longitude {box.west:.6g} to {box.east:.6g}"
        extent = "global" if box.is_whole_globe else f"{lon}, latitude {box.south:.6g} to {box.north:.6g}"
        x, y = ("x", "y") if self.is_mapped else ("longitude", "latitude")
        conversion = f", {self.conversion}" if self.conversion else ""
        return f"{x} {self.lon_name!r}, {y} {self.lat_name!r}{conversion}", extent


def _regular(lon: np.ndarray, lat: np.ndarray, x: Hashable, y: Hashable) -> tuple[LonLat, xr.Coordinates]:
    mapping = {systems.MAPPING: systems.as_mapping(systems.WGS84)}
    coords = xr.Coordinates({x: (x, lon, LON_ATTRS), y: (y, lat, LAT_ATTRS)} | mapping)
    return LonLat(xr.Variable([x], lon), xr.Variable([y], lat), (y, x), x, y, systems.MAPPING), coords


def find_positions(
    dataset: xr.Dataset,
    field: Hashable | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    angle_units: str | None = None,
    chunks: Mapping[Hashable, Any] | str | int | None = None,
    as_given: bool = False,
    slice_dims: Collection[Hashable] | None = None,
    is_wgs84: bool = True,
) -> LonLat:
    """Recognise and convert the positions of one variable, or of a whole dataset.

    `lon`, `lat` and `angle_units` override the guesses. With `chunks`, the positions stay lazy. Unless they are
    taken `as_given`, placeholders are dropped, and a dimension along which they repeat or move is not horizontal.
    A target's positions can move only along the fit's `slice_dims`.
    """
    names, mapping, is_mapped = recognise(dataset, field, lon, lat)
    mapping = mapping and replace(mapping, is_wgs84=is_wgs84)
    if mapping and names[0] == names[1]:
        x, y = healpix.cell_centres(dataset.variables[names[0]], mapping.attrs)
        conversion = ""
    else:
        x, y = read_axes(dataset, names, chunks, as_given)
        if lon is None and lat is None and not is_mapped and are_empty(sample(x), sample(y)):
            rest = dataset.drop_vars(names)
            with suppress(ValueError):
                found = find_positions(
                    rest, field, None, None, angle_units, chunks, as_given, slice_dims, is_wgs84
                )
                if found.mapping_name is not None and found.size > 1:
                    warn(
                        f"{names[0]!r} and {names[1]!r} hold no real positions, so those of {found.lon_name!r} and "
                        f"{found.lat_name!r} under the grid mapping {found.mapping_name!r} are used."
                    )
                    return found
        for axis, name in zip((x, y), names, strict=True):
            axis.attrs = dict(dataset.variables[name].attrs)
        if mapping and is_mapped and mapping.crs.is_projected and not as_given:
            x, y = without_fill_values(x, y)
        x, y, conversion = _as_true_degrees(names, x, y, mapping if is_mapped else None, angle_units)
        if mapping and not is_mapped and _is_on_another_datum(mapping, x, y):
            x, y, conversion = *mapping.unproject(x, y), systems.SHIFTED
    if mapping and is_mapped:
        conversion = f"converted by the grid mapping {mapping.name!r}"
    x, y = (xr.Variable(axis.dims, axis.data) for axis in angles.possible_only(x, y))
    moving: list[Hashable] = []
    if not as_given:
        moving = slice_dimensions(dataset, x, y, dataset.dims if slice_dims is None else slice_dims)
        x, y = without_placeholders(x, y, moving)
        if moving:
            x, y = without_repeats(*with_lent_positions(x, y, moving), moving)
    dims = horizontal_dims(dataset, field, x, y, moving)
    name = mapping.name if mapping else None
    return LonLat(x, y, dims, *names, name, conversion, angle_units, is_wgs84=is_wgs84)


def read_axes(
    dataset: xr.Dataset, names: Sequence[Hashable], chunks: Any, as_given: bool
) -> tuple[xr.Variable, xr.Variable]:
    """Return two coordinates in double precision, with NaN in their gaps. They are lazy only with `chunks`."""
    x, y = (_axis(dataset, name) for name in names)
    x, y = (x, y) if as_given else without_repeats(x, y)
    x, y = (x.compute(), y.compute()) if chunks is None else _chunked(x, y, chunks)
    return angles.as_double(x), angles.as_double(y)


def horizontal_dims(
    dataset: xr.Dataset, field: Hashable | None, x: xr.Variable, y: xr.Variable, moving: Collection[Hashable]
) -> tuple[Hashable, ...]:
    """Return the dimensions of one slice, in the field's own order."""
    order = dataset.variables[field].dims if field is not None else _usual_order(dataset, {*x.dims, *y.dims})
    horizontal = {*x.dims, *y.dims} - {*moving}
    return tuple(dim for dim in dict.fromkeys((*order, *y.dims, *x.dims)) if dim in horizontal)


def _is_on_another_datum(mapping: GridMapping, lon: xr.Variable, lat: xr.Variable) -> bool:
    """Tell whether a geographic system, such as NAD27, puts these degrees elsewhere than WGS 84 does."""
    if not (mapping.is_wgs84 and projections.has_wkt(mapping.attrs)):
        return False
    with suppress(ValueError):  # Degrees need no system, and so no sound one.
        if mapping.is_plain:
            x, y = (float(sample(axis).median()) for axis in (lon, lat))
            shifts = np.subtract(systems.to_degrees(x, y, mapping.crs), (x, y))
            return bool(np.abs((shifts + 180) % 360 - 180).max() > _LEAST_SHIFT)
    return False


def _axis(dataset: xr.Dataset, name: Hashable) -> xr.Variable:
    # A coordinate variable has no gaps, and a range goes stale when longitudes are shifted by a turn.
    variable = dataset.variables[name]
    return decoded(variable, name, ranges=name not in dataset.dims and "dtype" in variable.encoding)


def _as_true_degrees(
    names: tuple[Hashable, Hashable],
    x: xr.Variable,
    y: xr.Variable,
    mapping: GridMapping | None,
    angle_units: str | None,
) -> tuple[xr.Variable, xr.Variable, str]:
    conversion = ""
    if mapping is None or mapping.is_rotated:
        x, y, conversion = angles.as_degrees(names, (x, y), (sample(x), sample(y)), angle_units)
        angles.check_ranges(names, sample(x), sample(y))
    return *((x, y) if mapping is None else mapping.unproject(x, y)), conversion


def warn_of_dropped(positions: NamedPositions) -> None:
    """Count the positions that are missing or impossible; refuse if there is no other."""
    positions = positions.pooled
    dropped = positions.size - int(positions.known.sum())
    names = " and ".join(map(repr, positions.names[:2]))
    if dropped == positions.size:
        raise ValueError(
            f"{names} hold no valid position. Check them, or name others with {_options(positions)}."
        )
    if dropped:
        warn(
            f"Dropped {dropped} of {positions.size} positions, where {names} are missing or impossible, "
            "or are placeholders."
        )


def warn_of_one_place(positions: NamedPositions, others: Collection[Hashable] | None = None) -> None:
    """Warn if positions are only placeholders, or if a source spreads along `others` dimensions at one place."""
    x, y = (sample(axis).values for axis in positions.axes)
    x, y, names = x[~np.isnan(x)], y[~np.isnan(y)], " and ".join(map(repr, positions.names[:2]))
    if not (x.size and y.size) or np.ptp(x):
        return
    advice = f"If other variables hold the real positions, name them with {_options(positions)}."
    if np.ptp(y):
        if positions.is_on_globe and x[0] == 0 and x.size > _FEW and others is not None:
            warn(f"{positions.names[0]!r} is 0 at every position, and may be a placeholder. {advice}")
    elif others or (positions.size > 1 and (others is not None or is_placeholder(x[0], y[0]))):
        along = list_names([*positions.dims, *(others or ())])
        warn(
            f"{names} put everything along {along} at one place, ({x[0]:g}, {y[0]:g}), so a map is flat. "
            + advice
        )


def _options(positions: NamedPositions) -> str:
    return f"{lon_and_lat()}, or {x_and_y()}" if positions.is_on_globe else x_and_y()


def _usual_order(dataset: xr.Dataset, dims: set[Hashable]) -> tuple[Hashable, ...]:
    return next((found.dims for found in dataset.data_vars.values() if dims <= set(found.dims)), ())


def _chunked(x: xr.Variable, y: xr.Variable, chunks: Any) -> tuple[xr.Variable, xr.Variable]:
    pair = xr.Dataset({"x axis": x, "y axis": y})
    if isinstance(chunks, Mapping):
        chunks = {dim: size for dim, size in chunks.items() if dim in pair.dims}
    pair = pair.chunk(chunks)
    return pair.variables["x axis"], pair.variables["y axis"]


def sample(axis: xr.Variable) -> xr.Variable:
    if axis.chunks is None or axis.size <= _SAMPLE_SIZE:
        return axis.compute()
    step = math.ceil((axis.size / _SAMPLE_SIZE) ** (1 / axis.ndim))
    return axis[(slice(None, None, step),) * axis.ndim].compute()


def _ranks(angle: xr.Variable) -> xr.Variable:
    return angle.copy(data=np.unique(angle.values, return_inverse=True)[1].reshape(angle.shape))
