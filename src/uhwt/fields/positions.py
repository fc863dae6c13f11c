"""Where on Earth the values of a labelled object lie."""

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain
from uhwt.domains.geography import find_extent, standard_form
from uhwt.domains.sphere import Sphere
from uhwt.fields.grid_mapping import GridMapping
from uhwt.fields.moving import slice_dimensions, with_lent_positions, without_repeats
from uhwt.fields.placeholders import without_placeholders
from uhwt.fields.recognition import recognise
from uhwt.fitting.field import Places, Positions
from uhwt.io import angles
from uhwt.io.cf import healpix
from uhwt.io.cf.packing import decoded
from uhwt.messages import lon_and_lat, warn

if TYPE_CHECKING:
    from uhwt.domains.masked_sphere import MaskedSphere

_SAMPLE_SIZE = 100_000  # of coordinates that stay lazy, only this many are looked at


@dataclass(frozen=True)
class LonLat(Positions):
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

    standardise = staticmethod(standard_form)
    axis_names = ("lon", "lat")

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
    def is_regular(self) -> bool:
        """Whether longitude and latitude are separate axes."""
        return self.lon.ndim == self.lat.ndim == 1 and self.lon.dims != self.lat.dims

    @property
    def names(self) -> list[Hashable]:
        """The variables that the positions were read from."""
        return [name for name in (self.lon_name, self.lat_name, self.mapping_name) if name is not None]

    @property
    def pooled(self) -> Self:
        """The positions of all slices as one set."""
        return replace(self, dims=(*self.moving_sizes, *self.dims))

    def isel(self, indexers: Mapping[Any, Any]) -> Self:
        selected = self
        if self.surfaces is not None and self.mask_dims:
            selected = replace(self, surfaces=self.surfaces.isel(indexers, missing_dims="ignore"))
        if not (moving := self.moving_sizes):
            return selected
        axes = [axis.isel(indexers, missing_dims="ignore") for axis in self.axes]
        lon, lat = (axis.squeeze([dim for dim in moving if axis.sizes.get(dim) == 1]) for axis in axes)
        return replace(selected, lon=lon, lat=lat)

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


def warn_of_dropped(positions: LonLat) -> None:
    """Count the positions that are missing or impossible; refuse if there is no other."""
    positions = positions.pooled
    dropped = positions.size - int(positions.known.sum())
    names = f"{positions.lon_name!r} and {positions.lat_name!r}"
    if dropped == positions.size:
        raise ValueError(f"{names} hold no valid position. Check them, or name others with {lon_and_lat()}.")
    if dropped:
        warn(
            f"Dropped {dropped} of {positions.size} positions, where {names} are missing or impossible, "
            "or are placeholders."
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
