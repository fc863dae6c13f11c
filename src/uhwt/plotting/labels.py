"""Titles and colour-bar labels from a field's attributes."""

import numpy as np
import xarray as xr

_CELSIUS = {"degc", "deg_c", "degree_c", "degrees_c", "celsius", "degree_celsius", "degrees_celsius"}


def name_of(field: xr.DataArray) -> str:
    """What a reader would call the field."""
    standard_name = str(field.attrs.get("standard_name", "")).replace("_", " ")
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
    return f"{name} ({units})".strip() if units and f"({units})" not in name else name


def title_of(field: xr.DataArray) -> str:
    """The field's name, and which slice of it this is."""
    selection = [
        _describe(coordinate)
        for coordinate in field.coords.values()
        if coordinate.size == 1 and "grid_mapping_name" not in coordinate.attrs
    ]
    return ", ".join(filter(None, [name_of(field), *selection[:3]]))


def _describe(coordinate: xr.DataArray) -> str:
    value = coordinate.values.ravel()[0]
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, unit="m")).replace("T", " ").removesuffix(" 00:00")
    if hasattr(value, "calendar"):
        return value.strftime("%Y-%m-%d %H:%M").removesuffix(" 00:00")
    if isinstance(value, np.timedelta64):
        return f"{coordinate.name} = {value / np.timedelta64(1, 'h'):g} h"
    text = f"{value:g}" if isinstance(value, np.floating) else str(value)
    return f"{coordinate.name} = {text} {units_of(coordinate)}".strip()
