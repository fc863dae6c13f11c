"""Titles and colour-bar labels from a field's attributes."""

import re
import textwrap

import numpy as np
import xarray as xr

from uhwt.io.cf.links import is_mapping

_CELSIUS = {"degc", "deg_c", "degree_c", "degrees_c", "celsius", "degree_celsius", "degrees_celsius"}
_FORECAST = ("forecast_period", "forecast_reference_time")
_LONGEST_LINE = 80  # about what fits over a map of the default size


def name_of(field: xr.DataArray) -> str:
    """What a reader would call the field."""
    standard_name = str(field.attrs.get("standard_name", "")).replace("_", " ").capitalize()
    return str(field.attrs.get("long_name") or standard_name or field.name or "").strip()


def units_of(field: xr.DataArray) -> str:
    """The field's units, or nothing for a pure number."""
    units = str(field.attrs.get("units", "")).strip()
    if units.lower().replace(" ", "_") in _CELSIUS:
        return "°C"
    return "" if units == "1" else units


def scale_label(field: xr.DataArray) -> str:
    """The text beside a colour bar: a name, and units in brackets."""
    name, units = name_of(field), units_of(field)
    label = f"{name} ({units})".strip() if units and f"({units})" not in name else name
    return _wrapped(label)


def title_of(field: xr.DataArray) -> str:
    """The field's name, and which slice of it this is."""
    selection = [
        describe_label(coordinate)
        for coordinate in field.coords.values()
        if coordinate.size == 1 and not is_mapping(coordinate.variable)
        # A forecast's start and lead only repeat its time.
        if not ("time" in field.coords and coordinate.attrs.get("standard_name") in _FORECAST)
    ]
    parts = [_wrapped(part) for part in (name_of(field), ", ".join(selection[:3])) if part]
    return (", " if sum(map(len, parts)) < _LONGEST_LINE else "\n").join(parts)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _LONGEST_LINE, max_lines=3, placeholder=" …")


def describe_label(coordinate: xr.DataArray) -> str:
    """A slice's label: a date, or a name and a value."""
    value, units = coordinate.values.ravel()[0], units_of(coordinate)
    name = coordinate.attrs.get("standard_name") or coordinate.name
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="m")).replace("T", " ").removesuffix(" 00:00")
    if hasattr(value, "calendar"):
        return value.strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")
    if isinstance(value, np.timedelta64):
        return f"{name} = {value / np.timedelta64(1, 'h'):g} h"
    if units.startswith("day as %Y%m%d"):  # CDO's absolute time
        return re.sub(r"(\d\d)(\d\d)$", r"-\1-\2", f"{value // 1:08.0f}")
    text = f"{value:g}" if isinstance(value, np.floating) else str(value)
    return f"{name} = {text} {units.removesuffix(' 00:00:00')}".strip()
