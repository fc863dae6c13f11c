"""Checking the two variables of a vector, and finding which way the axes of their grid point."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyproj
import xarray as xr

from uhwt.domains.geography import east_and_north, find_extent, unit_vectors
from uhwt.fields.field import Field
from uhwt.fields.kinds import read_kind
from uhwt.fields.roles import are_named_as_a_pair, standard_role
from uhwt.fields.vectors import eastward, has_lone_components
from uhwt.io import systems
from uhwt.io.cf.units import are_same_units, speed_in, units_of
from uhwt.messages import option, warn
from uhwt.placing.finding import system_of

_X_DIM = re.compile(r"^n?([ix]|r?lon\w*|col\w*|west_east\w*)(_\w+|[a-z]?\d*)$|^xi_", re.IGNORECASE)
_STEP = 1e-4  # of the differences that give a projection's Jacobian: in degrees, about 10 m
# Axes that are turned by less, as in a zone of UTM, change a component by under 9%.
_SLIGHT_ANGLE = np.radians(5)
# East and north turn quickly from place to place if positions beyond this latitude span this many degrees of longitude.
_POLAR = (70, 90), (55, 270)


def as_vector(fields: Sequence[Field], roles: Sequence[str]) -> list[Field]:
    """Check two fields that were read as plain numbers, and give each its role."""
    first, second = fields
    units = [units_of(each.values.attrs) for each in fields]
    if "speed" not in roles and all(units) and not are_same_units(*units):
        raise ValueError(
            f"The components of a vector need the same units, but {first.label} is in {units[0]!r} and {second.label} "
            f"in {units[1]!r}. Convert one, and correct its attribute 'units'."
        )
    angle = axis_angle(first) if "x" in roles else None
    if "x" in roles and angle is None:  # x is east
        roles = [{"x": "east", "y": "north"}[role] for role in roles]
    found = []
    for field, role in zip(fields, roles, strict=True):
        kind = read_kind(field.values, "direction") if role in ("from", "to") else field.kind
        constraints, options = (
            replace(field.constraints, kind=kind, role=role),
            replace(field.options, kind="vector"),
        )
        found.append(replace(field, constraints=constraints, options=options, axis_angle=angle))
        if role == "speed" and not field.is_lazy and (least := float(field.values.min())) < 0:
            raise ValueError(
                f"{field.label} is taken as a speed, but goes down to {least:g}. If that marks gaps, pass "
                f"{option('missing_value')}."
            )
    _warn_of_frames(found)
    return found


def _warn_of_frames(fields: Sequence[Field]) -> None:
    first, names = fields[0], " and ".join(each.label for each in fields)
    is_stated = any(standard_role(each.values)[0] for each in fields)
    is_guessed = first.role in ("east", "north") and not is_stated and len(first.positions.dims) == 2
    if is_guessed and (system := _turned_system(first)):
        lon, lat = (axis.values for axis in _some_positions(first))
        if (most := np.nanmax(np.abs(_of_system(lon, lat, system)))) > _SLIGHT_ANGLE:
            warn(
                f"{names} are taken as eastward and northward, but their grid's axes are turned by up to "
                f"{np.degrees(most):.0f}°. Give them the standard names 'x_wind' and 'y_wind' if they lie along those "
                "axes, or else 'eastward_wind' and 'northward_wind'."
            )
    if is_polar(first) and has_lone_components(*eastward(fields)):
        warn(
            f"{names} have different gaps, so each is fitted in its own direction, which is poor near a pole. To fit "
            "them in a frame that has no pole, leave out the values that lack their partner."
        )


def axis_angle(field: Field) -> xr.Variable | None:
    """Return the angle in radians from east to the x axis, anticlockwise, or None if x is east."""
    positions = field.positions
    if not positions.is_on_globe:
        return None
    lon, lat = (axis.compute() for axis in positions.axes)
    if system := _turned_system(field):
        return xr.apply_ufunc(_of_system, lon, lat, kwargs={"system": system})
    if positions.is_regular:
        return None
    if len(positions.dims) != 2:
        raise ValueError(
            f"{field.label} lies along a grid's axes, but its positions have no grid and no projection to show which "
            "way those point. Add the grid mapping, or if x is east give the variables standard names such as "
            "'eastward_wind' and 'northward_wind'."
        )
    return _of_grid(lon, lat, positions.dims, field.values)


def _turned_system(field: Field) -> pyproj.CRS | None:
    """Return the system of the field's own axes, unless they are longitude and latitude."""
    with suppress(ValueError):  # beside true longitudes and latitudes, a grid mapping need not be sound
        if field.positions.is_on_globe and (system := system_of(field.positions, field.values)):
            return system if system.is_projected or system.is_derived else None
    return None


def _of_system(lon: np.ndarray, lat: np.ndarray, system: pyproj.CRS) -> np.ndarray:
    """Take the rotation in the polar decomposition of the Jacobian, since axes need not be orthogonal on the ground."""
    lon, lat = np.broadcast_arrays(lon, lat)
    x, y = systems.from_degrees(lon, lat, system)
    step = _STEP if system.is_geographic else _STEP * 1e5 / system.axis_info[0].unit_conversion_factor
    ends = [
        unit_vectors(*systems.to_degrees(x + dx, y + dy, system))
        for dx, dy in step * np.r_[np.eye(2), -np.eye(2)]
    ]
    (a, c), (b, d) = np.einsum(
        "k...i,...ai->ka...", np.subtract(ends[:2], ends[2:]), east_and_north(lon, lat)
    )
    return np.arctan2(c - b, a + d)


def _of_grid(
    lon: xr.Variable, lat: xr.Variable, dims: Sequence[Hashable], values: xr.DataArray
) -> xr.Variable:
    """A curvilinear grid's x axis runs along its dimension of that name, or else its last, with any rising labels."""
    named = [dim for dim in dims if _X_DIM.search(str(dim))]
    dim = named[0] if len(named) == 1 else next(each for each in values.dims[::-1] if each in dims)
    lat = lat.set_dims(lon.sizes)
    steps = np.gradient(unit_vectors(lon.values, lat.values), axis=lon.dims.index(dim))
    if dim in values.indexes and values.indexes[dim].is_monotonic_decreasing:
        steps = -steps
    east, north = np.einsum("...i,...ai->a...", steps, east_and_north(lon.values, lat.values))
    return xr.Variable(lon.dims, np.arctan2(north, east))


def _some_positions(field: Field) -> list[xr.Variable]:
    lon, lat = field.positions.axes
    sizes = dict(lon.sizes) | dict(lat.sizes)
    every = {dim: slice(None, None, 1 + size // int(1e5 ** (1 / len(sizes)))) for dim, size in sizes.items()}
    return [axis.set_dims(sizes).isel(every) for axis in (lon, lat)]


def is_polar(field: Field) -> bool:
    """Tell whether the positions lie round a pole."""
    if not field.positions.is_on_globe:
        return False
    lon, lat = (axis.values for axis in _some_positions(field))
    caps = [(sign * lat >= least, span) for least, span in _POLAR for sign in (1, -1)]
    boxes = [(find_extent(lon[cap], lat[cap]), span) for cap, span in caps if cap.any()]
    return any(box.east - box.west > span for box, span in boxes)


def warn_of_lone_component(field: Field, dataset: xr.Dataset) -> None:
    """Warn if an eastward or northward component is fitted by itself near a pole."""
    name, is_velocity = field.values.name, speed_in(units_of(field.values.attrs))
    has_partner = any(
        are_named_as_a_pair(name, each) or are_named_as_a_pair(each, name) for each in dataset.data_vars
    )
    role = standard_role(field.values)[0]
    is_known = role in ("east", "north") or (role is None and is_velocity and has_partner)
    if field.options.kind is None and is_known and is_polar(field):
        warn(
            f"{field.label} is one component of a vector. Fitted alone it is wrong near a pole, where a steady flow "
            f"becomes a vortex. Fit both with {option('kind', 'vector')}, or pass {option('kind', 'number')}."
        )


def warn_of_grid_component(field: Field) -> None:
    """Warn that a component along a grid's axis is about to be put on other positions, without being turned."""
    positions, is_alone = field.positions, field.options.kind is None
    if (
        is_alone
        and standard_role(field.values)[0] in ("x", "y")
        and positions.is_on_globe
        and not positions.is_regular
    ):
        warn(
            f"{field.label} is relative to an axis of its own grid, and alone it cannot be rotated to suit other "
            f"positions. Name both components, which turns them to east and north, or pass {option('kind', 'number')}."
        )
