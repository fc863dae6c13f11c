"""Two variables as one vector: turning them to east and north, and to the frame in which they are fitted."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.fields.constraints import Constraints
from uhwt.fields.field import Field
from uhwt.fields.roles import standard_role
from uhwt.messages import option
from uhwt.models import Directions, Measured, Numbers
from uhwt.models.vectors import MeasuredVectors, Vectors

_DIM = "component of a vector"
# If more of the vectors than this lack one component, leaving those out would cost more than a smooth frame gains.
_MOST_LONE = 0.05


def vector_constraints(constraints: Constraints, dim: str, size: int, is_on_globe: bool) -> Constraints:
    """Return those of a vector, given those of its components as plain numbers."""
    if constraints.is_given:
        raise ValueError(
            f"{option('bounds')} has no meaning for {option('kind', 'vector')}. Leave it out, or pass "
            f"{option('kind', 'number')}."
        )
    kind = MeasuredVectors if isinstance(constraints.kind, Measured) else Vectors
    return Constraints(kind(dim, size, is_on_globe), constraints.outliers)


def eastward(fields: Sequence[Field]) -> tuple[Field, Field]:
    """Return the eastward and the northward component of two fields that have their roles."""
    given = {each.role: each for each in fields}
    if "east" in given:
        return given["east"], given["north"]
    if "x" in given:
        x, y, angle = given["x"].values.variable, given["y"].values.variable, given["x"].axis_angle
        assert angle is not None
        cos, sin = np.cos(angle), np.sin(angle)
        return (
            _turned(given["x"], cos * x - sin * y, "east"),
            _turned(given["y"], sin * x + cos * y, "north"),
        )
    speed, direction = given["speed"], given.get("to") or given["from"]
    assert isinstance(direction.kind, Directions)
    length = speed.values.variable
    # A calm has no direction.
    north, east = (
        each.where(length != 0, 0) for each in direction.kind.components(direction.values.variable)
    )
    length = length if "to" in given else -length
    return (_turned(speed, length * east, "east", "u"), _turned(speed, length * north, "north", "v"))


def _turned(field: Field, values: Any, role: str, name: str | None = None) -> Field:
    source = field.values
    turned = source.copy(data=values.transpose(*source.dims).astype(source.dtype).data).rename(
        name or source.name
    )
    stale = re.compile(r"valid_|actual_range|GRIB_|(standard|long)_name|description")
    turned.attrs = {key: value for key, value in source.attrs.items() if not stale.match(key)}
    quantity = standard_role(source)[1].replace("__", "_").strip("_")
    turned.attrs["long_name"] = f"{role}ward {quantity.replace('_', ' ') or 'component'}"
    if quantity == "wind" or quantity.startswith(("sea_water", "sea_ice")):
        is_velocity = quantity in ("sea_water", "sea_ice")
        turned.attrs["standard_name"] = f"{role}ward_{quantity}" + "_velocity" * is_velocity
    turned.encoding = {
        key: value for key, value in source.encoding.items() if key in ("grid_mapping", "coordinates")
    }
    kind = field.kind if isinstance(field.kind, Measured) else Numbers()
    return replace(
        field, values=turned, constraints=replace(field.constraints, kind=kind, role=role), axis_angle=None
    )


def in_a_frame(east: Field, north: Field, size: int | None = None) -> Field:
    """Return one field of the kind `Vectors`. On the globe it has three components in space, unless many lack one."""
    u, v, positions = east.values.variable, north.values.variable, east.positions
    if size is None:
        size = 3 if positions.is_on_globe and not has_lone_components(east, north) else 2
    parts: list[Any] = [u, v]
    if size == 3:
        lon, lat = (np.radians(axis.astype(float)) for axis in positions.axes)
        outward = -np.sin(lat) * v
        parts = [np.cos(lon) * outward - np.sin(lon) * u, np.sin(lon) * outward + np.cos(lon) * u]
        parts.append((np.cos(lat) * v).where(u.notnull()))
    stacked = xr.Variable.concat([each.transpose(*u.dims) for each in parts], _DIM)
    name = f"({east.values.name}, {north.values.name})"
    attrs = {
        key: value for key, value in east.values.attrs.items() if key in ("units", "history", "grid_mapping")
    }
    values = xr.DataArray(stacked.data, east.values.coords, stacked.dims, name, attrs)
    constraints = vector_constraints(east.constraints, _DIM, size, positions.is_on_globe)
    outliers = None if east.outliers is None else east.outliers.set_dims(values.sizes)
    return replace(east, values=values, constraints=constraints, outliers=outliers)


def has_lone_components(east: Field, north: Field) -> bool:
    """Tell whether many vectors lack one component. Lazy values are read once for it."""
    u, v = east.usable, north.usable
    counts = xr.Dataset({"lone": (u ^ v).sum(), "all": (u | v).sum()}).compute()
    return bool(counts["lone"] > _MOST_LONE * counts["all"])
