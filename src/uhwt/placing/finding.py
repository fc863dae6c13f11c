"""Finding the positions of a field or of a target, and whether they lie on the globe or on a bare plane.

Axes that have a reference system are converted to longitude and latitude. So distances and areas are true, and a
source, its targets, its regions and its covariates may each have a system of their own.
"""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, NamedTuple, Self

import pyproj
import xarray as xr

from uhwt.fields.positions import NamedPositions
from uhwt.globe.positions import LonLat, find_positions
from uhwt.globe.recognition import check_named, lost_mapping, recognise
from uhwt.io import systems
from uhwt.io.cf.links import is_mapping, mappings_of
from uhwt.io.cf.units import degrees_in, metres_in, units_of
from uhwt.io.coordinates import (
    CHOSEN,
    GEOGRAPHIC,
    MAPPED,
    PLANAR,
    find_axis,
    is_position,
    is_rotated,
    is_true,
    linked_names,
)
from uhwt.io.grid_mappings import GridMapping, find_grid_mapping
from uhwt.messages import list_names, lon_and_lat, needs_globe, option, x_and_y
from uhwt.plane.positions import XY, read_plane, take_as_own

Names = tuple[Hashable, Hashable]


class Naming(NamedTuple):
    """What a user has said of some positions."""

    lon: Any = None
    lat: Any = None
    angle_units: str | None = None
    x: Any = None
    y: Any = None
    crs: Any = None

    @classmethod
    def of(cls, options: Any) -> Self:
        return cls(*(getattr(options, name) for name in cls._fields))

    @property
    def has_names(self) -> bool:
        return any(each is not None for each in (self.lon, self.lat, self.x, self.y))

    @property
    def is_empty(self) -> bool:
        return all(each is None for each in self)


UNSAID = Naming()


def locate_field(
    dataset: xr.Dataset, field: Hashable | None, naming: Naming = UNSAID, **how: Any
) -> tuple[xr.Dataset, NamedPositions]:
    """Return the dataset, with any system that was given as a grid mapping, and the positions of one variable or all.

    The keywords are those of `find_positions`.
    """
    dataset, naming = _settled(dataset, field, naming)
    if naming.x is None:
        return dataset, find_positions(dataset, field, *naming[:3], **how)
    mapping = find_grid_mapping(dataset, field, naming.x, naming.y)
    return dataset, read_plane(dataset, field, (naming.x, naming.y), mapping and mapping.name, **how)


def position_names(dataset: xr.Dataset, field: Hashable, naming: Naming = UNSAID) -> Names:
    """Name the variables that `locate_field` would read."""
    dataset, naming = _settled(dataset, field, naming)
    return recognise(dataset, field, *naming[:2])[0] if naming.x is None else (naming.x, naming.y)


def is_on_earth(dataset: xr.Dataset, field: Hashable | None, naming: Naming) -> bool:
    """Tell whether the positions are known on the globe without the `crs` of the naming."""
    with suppress(ValueError):
        dataset, naming = _settled(dataset, field, naming._replace(crs=None))
        return naming.x is None and bool(recognise(dataset, field, *naming[:2]))
    return False


def locate_target(
    own: NamedPositions,
    source: xr.DataArray,
    dataset: xr.Dataset,
    name: Hashable | None,
    naming: Naming = UNSAID,
    label: str = "the target",
    **how: Any,
) -> tuple[xr.Dataset, NamedPositions]:
    """Do as `locate_field`, for positions that are to meet the `own` ones of a source.

    Axes that have no system are taken to be in the source's.
    """
    if isinstance(own, XY):
        return dataset, _on_plane(own, dataset, name, naming, label, how)
    assert isinstance(own, LonLat)
    given, system = dataset, projection_of(own, source)
    if not naming.has_names and naming.crs is None and _has_same_axes(own, source, dataset, name):
        naming = naming._replace(lon=own.lon_name, lat=own.lat_name)
        naming = naming._replace(angle_units=naming.angle_units or own.angle_units)
        if own.is_mapped and system is not None:
            naming = Naming(x=own.lon_name, y=own.lat_name)
    dataset, naming = _settled(dataset, name, naming)
    if naming.x is not None:
        if system is None:
            raise ValueError(
                f"The field lies on the globe, and {naming.x!r} and {naming.y!r} of {label} have no reference system. "
                + (
                    f"Give it as {option('crs')}."
                    if label == "the target"
                    else f"Give it one, as with rio.write_crs; or if the field has the same x and y, name those with "
                    f"{option('x')} and {option('y')}."
                )
                + " If they are degrees, call them 'lon' and 'lat'."
            )
        dataset, naming = _settled(dataset, name, naming._replace(crs=system))
    found = find_positions(dataset, name, *naming[:3], is_wgs84=own.is_wgs84, **how)
    # A grid that states its own system keeps the order that earlier releases gave it.
    return dataset, rows_first(found, dataset) if name is None and dataset is not given else found


def rows_first(positions: NamedPositions, dataset: xr.Dataset) -> NamedPositions:
    """Put a grid's y before its x, as rioxarray and GDAL need."""
    dims = tuple(dim for name in positions.names[1::-1] for dim in dataset.variables[name].dims)
    is_grid = len(dims) == len(positions.dims) == 2
    return positions.with_axes(positions.axes, dims) if is_grid else positions


def system_of(positions: NamedPositions, source: xr.DataArray | xr.Dataset) -> pyproj.CRS | None:
    """Return the system of a source's own axes, in their unit. A bare plane has none."""
    coords = source.coords.to_dataset()
    if positions.mapping_name not in coords or positions.names[0] == positions.names[1]:
        return systems.WGS84 if positions.is_on_globe else None
    # A grid may have both true positions and the axes of its projection.
    x = positions.names[0] if positions.is_mapped else find_axis(coords, None, "x", MAPPED)
    mapping = GridMapping(positions.mapping_name, dict(coords[positions.mapping_name].attrs))
    return mapping.system(None if x is None or is_true(x, coords.variables[x]) else coords.variables[x])


def projection_of(positions: NamedPositions, source: xr.DataArray) -> pyproj.CRS | None:
    """Return the system of a source on the globe, if its axes are lengths."""
    # Beside true longitudes and latitudes, a grid mapping need not be sound.
    with suppress(ValueError):
        if positions.is_on_globe and (system := system_of(positions, source)) and system.is_projected:
            return system
    return None


def _has_same_axes(own: LonLat, source: xr.DataArray, dataset: xr.Dataset, name: Hashable | None) -> bool:
    names, dims = own.names[:2], set(dataset.dims if name is None else dataset[name].dims)
    if not all(found in dataset.variables and set(dataset[found].dims) <= dims for found in names):
        return False
    # On a staggered grid, the target has the source's coordinates too, beside those that it names.
    declared = [] if name is None else linked_names(dataset.variables[name], "coordinates")
    placing = [each for each in declared if each in dataset and is_true(each, dataset.variables[each])]
    units = [(dataset[found].attrs.get("units"), source[found].attrs.get("units")) for found in names]
    is_bare = own.is_mapped and not any(ours for ours, _ in units) and _degrees(dataset, name) is None
    is_alike = is_bare or all(ours == theirs for ours, theirs in units)
    return is_alike and (names[0] in declared or not placing or own.is_mapped)


def _on_plane(
    own: XY, dataset: xr.Dataset, name: Hashable | None, naming: Naming, label: str, how: dict[str, Any]
) -> XY:
    if given := [key for key in ("lon", "lat", "angle_units") if getattr(naming, key) is not None]:
        raise needs_globe(f"{option(given[0])} for {label}")
    if naming.crs is not None:
        take_as_own(systems.read_crs(naming.crs), label)
    if naming.x is None and all(each in dataset.variables and each != name for each in own.names[:2]):
        naming = Naming(x=own.x_name, y=own.y_name)
    names = _named(dataset, name, naming) or _lengths(dataset, name)
    if names is None and _degrees(dataset, name) is None:
        raise ValueError(
            f"No x and y were recognised in {label}, among {list_names(dataset.variables)}. Name them with {x_and_y()}."
        )
    if names is None or _are_angles(dataset, names):
        take_as_own(systems.WGS84, label)
    assert names is not None
    if mapping := find_grid_mapping(dataset, name, *names):
        take_as_own(mapping.crs, label)
    return read_plane(dataset, name, names, mapping and mapping.name, like=own, **how)


def _settled(dataset: xr.Dataset, field: Hashable | None, naming: Naming) -> tuple[xr.Dataset, Naming]:
    """State any system in the dataset. Then the naming has an `x` and a `y` only if they lie on a bare plane."""
    names = _named(dataset, field, naming)
    crs = None if naming.crs is None else systems.read_crs(naming.crs)
    if naming.lon is not None or naming.lat is not None:
        if crs is None:
            return dataset, naming
        names = recognise(dataset, field, naming.lon, naming.lat)[0]
    if names is None:
        degrees = _degrees(dataset, field)
        # Beside a grid's axes, one longitude and latitude are those of a radar or a satellite.
        is_site = degrees and not dataset.variables[degrees[0]].ndim
        if degrees is None or is_site or (crs is not None and not crs.is_geographic):
            names = _lengths(dataset, field)
            names = None if names and is_site and crs is None and not {*names} <= {*dataset.dims} else names
        names = names or (degrees if crs is not None else None)
    if names is None:
        return dataset, naming._replace(crs=None)
    mapping = find_grid_mapping(dataset, field, *names)
    if crs is None and mapping is None:
        crs = _in_attributes(dataset, field)
    if crs is not None:
        dataset = _with_system(dataset, field, names, crs, mapping)
        mapping = find_grid_mapping(dataset, field, *names)
    if mapping.is_local if mapping else not _are_angles(dataset, names):
        if mapping is None:
            _require_no_lost_mapping(dataset, field, names)
        return dataset, Naming(x=names[0], y=names[1])
    return dataset, Naming(*names, naming.angle_units)


def _named(dataset: xr.Dataset, field: Hashable | None, naming: Naming) -> Names | None:
    if naming.x is None and naming.y is None:
        chosen = {each.encoding.get(CHOSEN): name for name, each in dataset.variables.items()}
        return (chosen["x"], chosen["y"]) if {"x", "y"} <= chosen.keys() and not naming.has_names else None
    if naming.lon is not None or naming.lat is not None:
        raise ValueError(f"Give either {lon_and_lat()}, or {x_and_y()}.")
    if naming.x is None or naming.y is None:
        raise ValueError(f"Give both {x_and_y()}.")
    check_named(dataset, field, "x", naming.x)
    check_named(dataset, field, "y", naming.y)
    if naming.x == naming.y:
        raise ValueError(f"{x_and_y()} must name different variables, but both are {naming.x!r}.")
    return naming.x, naming.y


def _degrees(dataset: xr.Dataset, field: Hashable | None) -> Names | None:
    x, y = (find_axis(dataset, field, axis, GEOGRAPHIC) for axis in "xy")
    return None if x is None or y is None else (x, y)


def _lengths(dataset: xr.Dataset, field: Hashable | None) -> Names | None:
    x, y = (find_axis(dataset, field, axis, PLANAR) for axis in "xy")
    return None if x is None or y is None or _are_angles(dataset, (x, y)) else (x, y)


def _are_angles(dataset: xr.Dataset, names: Names) -> bool:
    """Go by the units, and without those by the name."""
    axis = dataset.variables[names[0]]
    if metres_in(units := units_of(axis.attrs)):
        return False
    return bool(degrees_in(units)) or is_rotated(names[0], axis) or is_position(names[0], axis)


def _require_no_lost_mapping(dataset: xr.Dataset, field: Hashable | None, names: Names) -> None:
    dims = {dim for name in names for dim in dataset.variables[name].dims}
    fields = [
        each for name, each in dataset.variables.items() if field in (None, name) and dims <= {*each.dims}
    ]
    named = [name for each in fields for name in mappings_of(each)]
    claimed = {name for each in dataset.variables.values() for name in mappings_of(each)}
    if named or any(is_mapping(each) and name not in claimed for name, each in dataset.variables.items()):
        raise lost_mapping(*names, [name for name in named[:1] if name not in dataset.variables])


def _in_attributes(dataset: xr.Dataset, field: Hashable | None) -> pyproj.CRS | None:
    """Rasters from rasterio, odc and stackstac state their system in the attribute ``crs``."""
    holders = dataset.data_vars.values() if field is None else [dataset[field]]
    stated = [each.attrs["crs"] for each in (*holders, dataset) if str(each.attrs.get("crs", "")).strip()]
    return systems.read_crs(stated[0], f"The attribute crs, {stated[0]!r},") if stated else None


def _with_system(
    dataset: xr.Dataset, field: Hashable | None, names: Names, crs: pyproj.CRS, stated: GridMapping | None
) -> xr.Dataset:
    """Return a copy in which the fields on these axes name a grid mapping, and the axes say what they are."""
    dataset = dataset.copy()
    x, y = (dataset.variables[name] for name in names)
    metres = metres_in(units_of(x.attrs))
    if metres and crs.is_geographic:
        raise ValueError(
            f"{names[0]!r} is a length, and {crs.name!r} is in degrees. Correct {option('crs')}."
        )
    if not crs.is_geographic and _are_angles(dataset, names):
        raise ValueError(
            f"{names[0]!r} and {names[1]!r} are degrees, and {crs.name!r} is not. {option('crs')} says what the "
            "positions are in, so leave it out. For results in that system, ask for a grid in it with "
            f"{option('spacing')} and {option('crs')} when you predict."
        )
    crs = systems.in_unit(crs, metres) if metres and crs.is_projected else crs
    if stated is not None and _is_stated_already(stated, x, crs):
        return dataset
    for axis, attrs in zip((x, y), systems.axis_attrs(crs), strict=True):
        axis.attrs = attrs | axis.attrs | {"standard_name": attrs["standard_name"]}
    name = systems.MAPPING if stated is None else stated.name
    while stated is None and name in dataset.variables:
        name = f"{name}_"
    for key, variable in dataset.variables.items():
        if key in dataset.data_vars and field in (None, key) and {*x.dims, *y.dims} <= {*variable.dims}:
            variable.attrs = variable.attrs | {"grid_mapping": name}
            variable.encoding = {
                key: each for key, each in variable.encoding.items() if key != "grid_mapping"
            }
    return dataset.assign_coords({name: systems.as_mapping(crs)})


def _is_stated_already(stated: GridMapping, x: xr.Variable, crs: pyproj.CRS) -> bool:
    """A faulty mapping gives way to the user's system, and a sound one must agree with it."""
    try:
        own = stated.system(x)
    except ValueError:
        return False
    if not systems.are_same(own, crs):
        raise ValueError(
            f"{option('crs')} is {crs.name!r}, but the grid mapping {stated.name!r} says {own.name!r}. "
            f"Leave {option('crs')} out, or remove that mapping if it is wrong."
        )
    return True
