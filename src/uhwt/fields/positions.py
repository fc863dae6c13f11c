"""Where on Earth the values of a labelled object lie."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from uhwt.domains.geography import find_extent, standard_form
from uhwt.fields.grid_mapping import GridMapping, find_grid_mapping
from uhwt.fitting.field import Places, Positions
from uhwt.fitting.missing import decoded
from uhwt.io import angles
from uhwt.io.coordinates import GEOGRAPHIC, MAPPED, attribute_of, find_axis, is_rotated, linked_names, rank
from uhwt.messages import list_names, lon_and_lat, option, remedy, warn

_SAMPLE_SIZE = 100_000  # of coordinates that stay lazy, only this many are looked at


@dataclass(frozen=True)
class LonLat(Positions):
    """True positions in degrees, NaN where unknown, and where they were found.

    On a regular grid `lon` and `lat` are its two axes. Otherwise they share their dimensions.
    """

    lon: xr.Variable
    lat: xr.Variable
    dims: tuple[Hashable, ...]
    lon_name: Hashable
    lat_name: Hashable
    mapping_name: Hashable | None = None
    conversion: str = ""  # what was done to get degrees, in words
    angle_units: str | None = None  # the user's own word on them

    standardise = staticmethod(standard_form)

    @property
    def axes(self) -> tuple[xr.Variable, xr.Variable]:
        return self.lon, self.lat

    @property
    def is_regular(self) -> bool:
        """Whether longitude and latitude are separate axes."""
        return self.lon.ndim == self.lat.ndim == 1 and self.lon.dims != self.lat.dims

    @property
    def names(self) -> list[Hashable]:
        """The variables that the positions were read from."""
        return [name for name in (self.lon_name, self.lat_name, self.mapping_name) if name is not None]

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
        conversion = f", {self.conversion}" if self.conversion else ""
        box = find_extent(self.lon.values, self.lat.values)
        lon = "all longitudes" if box.wraps else f"longitude {box.west:.6g} to {box.east:.6g}"
        extent = "global" if box.is_whole_globe else f"{lon}, latitude {box.south:.6g} to {box.north:.6g}"
        names = f"longitude {self.lon_name!r}, latitude {self.lat_name!r}"
        return {"positions": f"{kind}; {names}{conversion}", "extent": extent}


def find_positions(
    dataset: xr.Dataset,
    field: Hashable | None = None,
    lon: Hashable | None = None,
    lat: Hashable | None = None,
    angle_units: str | None = None,
    chunks: Mapping[Hashable, Any] | str | int | None = None,
    keep_repeats: bool = False,
) -> LonLat:
    """Recognise and convert the positions of one variable, or of a whole dataset.

    `lon`, `lat` and `angle_units` override the guesses. With `chunks`, the positions stay lazy.
    A dimension along which they only repeat is not horizontal, unless `keep_repeats`.
    """
    names, mapping, is_mapped = recognise(dataset, field, lon, lat)
    x, y = (decoded(dataset.variables[name]) for name in names)
    if not keep_repeats:
        x, y = _without_repeats(x, y)
    order = dataset.variables[field].dims if field is not None else _usual_order(dataset, {*x.dims, *y.dims})
    dims = tuple(dim for dim in dict.fromkeys((*order, *y.dims, *x.dims)) if dim in (*x.dims, *y.dims))
    x, y = (x.compute(), y.compute()) if chunks is None else _chunked(x, y, chunks)
    x, y = angles.as_double(x), angles.as_double(y)
    for axis, name in zip((x, y), names, strict=True):
        axis.attrs = dict(dataset.variables[name].attrs)

    conversion = ""
    if not (mapping and is_mapped) or mapping.is_rotated:
        if angles.in_radians(names, _sample(x), _sample(y), angle_units):
            x, y, conversion = x * (180 / np.pi), y * (180 / np.pi), "converted from radians"
        angles.check_ranges(names, _sample(x), _sample(y))
    if mapping and is_mapped:
        x, y = mapping.unproject(x, y)
        conversion = f"converted by the grid mapping {mapping.name!r}"
    x, y = (xr.Variable(axis.dims, axis.data) for axis in angles.possible_only(x, y))
    return LonLat(x, y, dims, *names, mapping.name if mapping else None, conversion, angle_units)


def warn_of_dropped(positions: LonLat) -> None:
    """Count the positions that are missing or impossible; refuse if there is no other."""
    dropped = positions.size - int(positions.known.sum())
    names = f"{positions.lon_name!r} and {positions.lat_name!r}"
    if dropped == positions.size:
        raise ValueError(f"{names} hold no valid position. Check them, or name others with {lon_and_lat()}.")
    if dropped:
        warn(f"Dropped {dropped} of {positions.size} positions, where {names} are missing or impossible.")


def recognise(
    dataset: xr.Dataset, field: Hashable | None, lon: Hashable | None, lat: Hashable | None
) -> tuple[tuple[Hashable, Hashable], GridMapping | None, bool]:
    """Return the names of x and y, the grid mapping, and whether x and y are that mapping's own axes."""
    for argument, name in (("lon", lon), ("lat", lat)):
        if name is not None:
            _check_named(dataset, field, argument, name)
    mapping = find_grid_mapping(dataset, field)
    for rules in (GEOGRAPHIC, MAPPED):
        x = find_axis(dataset, field, "x", rules) if lon is None else lon
        y = find_axis(dataset, field, "y", rules) if lat is None else lat
        if x is None or y is None:
            continue
        if x == y:
            raise ValueError(f"{lon_and_lat()} must name different variables, but both are {x!r}.")
        is_scalar = dataset.variables[x].ndim == dataset.variables[y].ndim == 0
        if is_scalar and mapping and lon is None and rules is GEOGRAPHIC and not mapping.is_plain:
            continue  # the satellite's own position
        is_mapped = mapping is not None and _needs_mapping(dataset, x, y, mapping)
        looks_rotated = is_rotated(x, dataset.variables[x]) or (
            lon is None and _has_lost_pole(dataset, field, x)
        )
        if looks_rotated and (mapping is None or mapping.is_plain):
            raise ValueError(
                f"{x!r} and {y!r} are rotated coordinates, but the grid mapping that gives their pole is "
                "absent. Use the Dataset that holds it, or open the file with decode_coords='all'."
            )
        if rules is GEOGRAPHIC or mapping is not None:
            return (x, y), mapping, is_mapped
    raise ValueError(
        f"No longitude and latitude were recognised{'' if field is None else f' for {field!r}'} among "
        f"{list_names([name for name in dataset.variables if name != field])}. Name them with {lon_and_lat()}."
        + remedy(" If they are data variables, or need a grid mapping, use the Dataset that holds them.")
    )


def _has_lost_pole(dataset: xr.Dataset, field: Hashable | None, x_name: Hashable) -> bool:
    """Tell whether a field names an absent mapping, and its axis has CF's units for rotated ones."""
    x = dataset.variables[x_name]
    named = [] if field is None else linked_names(dataset.variables[field], "grid_mapping")
    if not named or named[0] in dataset.variables or attribute_of(x_name, x, "standard_name") == "longitude":
        return False
    return x.ndim == 1 and (attribute_of(x_name, x, "units") == "degrees" or "rotated" in named[0].lower())


def _check_named(dataset: xr.Dataset, field: Hashable | None, argument: str, name: Any) -> None:
    if not isinstance(name, Hashable):
        raise TypeError(f"{argument}= must be the name of a variable here, not a {type(name).__name__}.")
    if name not in dataset.variables:
        raise ValueError(
            f"{option(argument, name)} is not a variable. There are: {list_names(dataset.variables)}."
        )
    if name == field:
        raise ValueError(f"{option(argument)} names {name!r}, the field itself. Name its coordinate.")
    variable = dataset.variables[name]
    if variable.dtype.kind not in "iuf":
        raise ValueError(
            f"{option(argument, name)} holds {variable.dtype}, not numbers. Convert it to degrees."
        )
    if field is not None and not set(variable.dims) <= set(dataset.variables[field].dims):
        raise ValueError(
            f"{option(argument, name)} lies along {variable.dims}, but {field!r} along "
            f"{dataset.variables[field].dims}. Name the coordinate of that variable's own grid."
        )


def _needs_mapping(dataset: xr.Dataset, x_name: Hashable, y_name: Hashable, mapping: GridMapping) -> bool:
    x, y = dataset.variables[x_name], dataset.variables[y_name]
    looks_geographic = rank(x_name, x, "x", GEOGRAPHIC) is not None and not is_rotated(x_name, x)
    if attribute_of(x_name, x, "standard_name") == "longitude" or (looks_geographic and x.dims == y.dims):
        return False
    if mapping.is_plain:
        return False
    # Two axes under a rotated pole are rotated, whatever they are called; projected ones are not angles.
    return mapping.is_rotated or (
        not attribute_of(x_name, x, "units").startswith("deg") and not _in_degrees(x_name, x)
    )


def _in_degrees(name: Hashable, axis: xr.Variable) -> bool:
    named_so = rank(name, axis, "x", GEOGRAPHIC) is not None and not attribute_of(name, axis, "units")
    return named_so and bool(abs(axis).max() <= angles.LON_RANGE[1])


def _without_repeats(x: xr.Variable, y: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    """Drop a dimension, such as WRF's time, along which the same positions are stored again and again."""
    for dim in x.dims:
        if dim in y.dims and x.ndim > 1 and (x.sizes[dim] > 1 or (x.sizes[dim] == 1 and x.ndim > 2)):
            # The second row settles most cases without reading the rest.
            for rows in (slice(0, 2), slice(None)):
                if not all(axis.isel({dim: rows}).broadcast_equals(axis.isel({dim: 0})) for axis in (x, y)):
                    break
            else:
                return _without_repeats(x.isel({dim: 0}), y.isel({dim: 0}))
    return x, y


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
