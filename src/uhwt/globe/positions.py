"""Where on Earth the values of a labelled object lie."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain
from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS, Region, find_extent, standard_form
from uhwt.domains.sphere import Sphere
from uhwt.fields.positions import NamedPositions, Places
from uhwt.fields.variables import chunks_of
from uhwt.globe import grids
from uhwt.globe.cells import find_cells
from uhwt.globe.grid_mapping import GridMapping
from uhwt.globe.moving import slice_dimensions, with_lent_positions, without_repeats
from uhwt.globe.placeholders import are_empty, is_placeholder, without_placeholders
from uhwt.globe.recognition import recognise
from uhwt.globe.regions import as_cells, nearest
from uhwt.io import angles
from uhwt.io.cf import healpix
from uhwt.io.cf.packing import decoded
from uhwt.io.coordinates import is_true, linked_names
from uhwt.io.regions import Outline
from uhwt.messages import list_names, lon_and_lat, warn
from uhwt.overlaps import CellSet

if TYPE_CHECKING:
    from uhwt.domains.masked_sphere import MaskedSphere

_FEW = 8  # so many points may well lie on the prime meridian
_LEAST_SIDE = 1e-6  # in degrees: stations along one parallel still have an extent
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
    surfaces: xr.Variable | None = None  # a `MaskedSphere`, or one or None for each level of a mask

    standardise, nearest = staticmethod(standard_form), staticmethod(nearest)
    axis_names, is_on_globe = ("lon", "lat"), True

    @property
    def axes(self) -> tuple[xr.Variable, xr.Variable]:
        return self.lon, self.lat

    @property
    def domain(self) -> Domain:
        return self.mask or Sphere()

    @property
    def mask(self) -> "MaskedSphere | None":
        return None if self.surfaces is None else self.surfaces.values.item()

    @property
    def mask_dims(self) -> tuple[Hashable, ...]:
        return () if self.surfaces is None else self.surfaces.dims

    @property
    def names(self) -> list[Hashable]:
        return [name for name in (self.lon_name, self.lat_name, self.mapping_name) if name is not None]

    def isel(self, indexers: Mapping[Any, Any]) -> Self:
        surfaces = self.surfaces.isel(indexers, missing_dims="ignore") if self.surfaces is not None else None
        return replace(super().isel(indexers), surfaces=surfaces)

    def with_axes(self, axes: Sequence[xr.Variable], dims: tuple[Hashable, ...]) -> Self:
        return replace(self, lon=axes[0], lat=axes[1], dims=dims)

    def about(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("lon", "lat", "surfaces")}

    def in_target(
        self,
        dataset: xr.Dataset,
        name: Any,
        source: xr.DataArray,
        chunks: Any,
        slice_dims: Collection,
        **naming: Any,
    ) -> "LonLat":
        """A target with other coordinates than the source's is read by the usual rules."""
        own, dims = (self.lon_name, self.lat_name), set(dataset.dims if name is None else dataset[name].dims)
        is_alike = all(
            found in dataset.variables
            and set(dataset[found].dims) <= dims
            and dataset[found].attrs.get("units") == source[found].attrs.get("units")
            for found in own
        )
        # On a staggered grid, the target has the source's coordinates too, beside those that it names.
        declared = [] if name is None else linked_names(dataset.variables[name], "coordinates")
        placing = [each for each in declared if each in dataset and is_true(each, dataset.variables[each])]
        if is_alike and not naming and (own[0] in declared or not placing or "mapping" in self.conversion):
            naming = {"lon": own[0], "lat": own[1], "angle_units": self.angle_units}
        return find_positions(dataset, name, chunks=chunks, slice_dims=slice_dims, **naming)

    def at_points(self, chunks: Any, **axes: Any) -> tuple["LonLat", xr.Dataset]:
        dataset = grids.as_points(axes.get("lon"), axes.get("lat"), *(names := self._output_names))
        chunks = chunks_of(dataset) if chunks is None else chunks
        return find_positions(dataset, None, *names, chunks=chunks, as_given=True), dataset

    def grid(self, resolution: float, region: Any) -> tuple["LonLat", xr.Coordinates]:
        """Nothing of the source shows in a region's grid, so that any two fits give the same one."""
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

    def describe(self) -> dict[str, str]:
        kind = f"{self.size:,} point{'s' * (self.size != 1)}"
        if len(self.dims) > 1:
            shape = " × ".join(map(str, self.sizes.values()))
            kind = f"{'regular' if self.is_regular else 'curvilinear'} grid, {shape}"
        if self.moving_sizes:
            kind += f", moving with {' and '.join(map(str, self.moving_sizes))}"
        conversion = f", {self.conversion}" if self.conversion else ""
        if self.lon.isnull().all() or self.lat.isnull().all():  # one time of some drifters
            return {"positions": f"{kind}, all unknown"}
        box = find_extent(self.lon.values, self.lat.values)
        lon = "all longitudes" if box.wraps else f"longitude {box.west:.6g} to {box.east:.6g}"
        extent = "global" if box.is_whole_globe else f"{lon}, latitude {box.south:.6g} to {box.north:.6g}"
        names = f"longitude {self.lon_name!r}, latitude {self.lat_name!r}"
        return {"positions": f"{kind}; {names}{conversion}", "extent": extent, "mask": self._describe_mask()}

    def _describe_mask(self) -> str:
        if self.mask_dims:
            return f"one for each {' and '.join(map(str, self.mask_dims))}; distances run inside it"
        if (mask := self.mask) is None:
            return ""
        basins = f"{mask.n_pieces:,} separate basin{'s' * (mask.n_pieces > 1)}"
        return f"distances run along {len(mask.triangles()[1]):,} faces, in {basins}"


def _regular(lon: np.ndarray, lat: np.ndarray, x: Hashable, y: Hashable) -> tuple[LonLat, xr.Coordinates]:
    coords = xr.Coordinates({x: (x, lon, LON_ATTRS), y: (y, lat, LAT_ATTRS)})
    return LonLat(xr.Variable([x], lon), xr.Variable([y], lat), (y, x), x, y), coords


def find_positions(
    dataset: xr.Dataset,
    field: Hashable | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    angle_units: str | None = None,
    chunks: Mapping[Hashable, Any] | str | int | None = None,
    as_given: bool = False,
    slice_dims: Collection[Hashable] | None = None,
) -> LonLat:
    """Recognise and convert the positions of one variable, or of a whole dataset.

    `lon`, `lat` and `angle_units` override the guesses. With `chunks`, the positions stay lazy. Unless they are
    taken `as_given`, placeholders are dropped, and a dimension along which they repeat or move is not horizontal.
    A target's positions can move only along the fit's `slice_dims`.
    """
    names, mapping, is_mapped = recognise(dataset, field, lon, lat)
    if mapping and names[0] == names[1]:
        x, y = healpix.cell_centres(dataset.variables[names[0]], mapping.attrs)
        conversion = ""
    else:
        x, y = (_axis(dataset, name) for name in names)
        x, y = (x, y) if as_given else without_repeats(x, y)
        x, y = (x.compute(), y.compute()) if chunks is None else _chunked(x, y, chunks)
        x, y = angles.as_double(x), angles.as_double(y)
        if lon is None and lat is None and not is_mapped and are_empty(_sample(x), _sample(y)):
            rest = dataset.drop_vars(names)
            with suppress(ValueError):
                found = find_positions(rest, field, None, None, angle_units, chunks, as_given, slice_dims)
                if found.mapping_name is not None and found.size > 1:
                    warn(
                        f"{names[0]!r} and {names[1]!r} hold no real positions, so those of {found.lon_name!r} and "
                        f"{found.lat_name!r} under the grid mapping {found.mapping_name!r} are used."
                    )
                    return found
        for axis, name in zip((x, y), names, strict=True):
            axis.attrs = dict(dataset.variables[name].attrs)
        x, y, conversion = _as_true_degrees(names, x, y, mapping if is_mapped else None, angle_units)
    if mapping and is_mapped:
        conversion = f"converted by the grid mapping {mapping.name!r}"
    x, y = (xr.Variable(axis.dims, axis.data) for axis in angles.possible_only(x, y))
    moving: list[Hashable] = []
    if not as_given:
        moving = slice_dimensions(dataset, x, y, dataset.dims if slice_dims is None else slice_dims)
        x, y = without_placeholders(x, y, moving)
        if moving:
            x, y = without_repeats(*with_lent_positions(x, y, moving), moving)
    order = dataset.variables[field].dims if field is not None else _usual_order(dataset, {*x.dims, *y.dims})
    horizontal = {*x.dims, *y.dims} - {*moving}
    dims = tuple(dim for dim in dict.fromkeys((*order, *y.dims, *x.dims)) if dim in horizontal)
    return LonLat(x, y, dims, *names, mapping.name if mapping else None, conversion, angle_units)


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
        x, y, conversion = angles.as_degrees(names, (x, y), (_sample(x), _sample(y)), angle_units)
        angles.check_ranges(names, _sample(x), _sample(y))
    return *((x, y) if mapping is None else mapping.unproject(x, y)), conversion


def warn_of_dropped(positions: NamedPositions) -> None:
    """Count the positions that are missing or impossible; refuse if there is no other."""
    positions = positions.pooled
    dropped = positions.size - int(positions.known.sum())
    names = " and ".join(map(repr, positions.names[:2]))
    if dropped == positions.size:
        raise ValueError(f"{names} hold no valid position. Check them, or name others with {lon_and_lat()}.")
    if dropped:
        warn(
            f"Dropped {dropped} of {positions.size} positions, where {names} are missing or impossible, "
            "or are placeholders."
        )


def warn_of_one_place(positions: NamedPositions, others: Collection[Hashable] | None = None) -> None:
    """Warn if positions are only placeholders, or if a source spreads along `others` dimensions at one place."""
    x, y = (_sample(axis).values for axis in positions.axes)
    x, y, names = x[~np.isnan(x)], y[~np.isnan(y)], " and ".join(map(repr, positions.names[:2]))
    if not (x.size and y.size) or np.ptp(x):
        return
    advice = f"If other variables hold the real positions, name them with {lon_and_lat()}."
    if np.ptp(y):
        if x[0] == 0 and x.size > _FEW and others is not None:
            warn(f"{positions.names[0]!r} is 0 at every position, and may be a placeholder. {advice}")
    elif others or (positions.size > 1 and (others is not None or is_placeholder(x[0], y[0]))):
        along = list_names([*positions.dims, *(others or ())])
        warn(
            f"{names} put everything along {along} at one place, ({x[0]:g}, {y[0]:g}), so a map is flat. "
            + advice
        )


def _usual_order(dataset: xr.Dataset, dims: set[Hashable]) -> tuple[Hashable, ...]:
    return next((found.dims for found in dataset.data_vars.values() if dims <= set(found.dims)), ())


def _chunked(x: xr.Variable, y: xr.Variable, chunks: Any) -> tuple[xr.Variable, xr.Variable]:
    pair = xr.Dataset({"x axis": x, "y axis": y})
    if isinstance(chunks, Mapping):
        chunks = {dim: size for dim, size in chunks.items() if dim in pair.dims}
    pair = pair.chunk(chunks)
    return pair.variables["x axis"], pair.variables["y axis"]


def _sample(axis: xr.Variable) -> xr.Variable:
    if axis.chunks is None or axis.size <= _SAMPLE_SIZE:
        return axis.compute()
    step = math.ceil((axis.size / _SAMPLE_SIZE) ** (1 / axis.ndim))
    return axis[(slice(None, None, step),) * axis.ndim].compute()


def _ranks(angle: xr.Variable) -> xr.Variable:
    return angle.copy(data=np.unique(angle.values, return_inverse=True)[1].reshape(angle.shape))
