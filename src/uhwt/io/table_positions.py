"""From a table's position columns to degrees east and north."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import xarray as xr

from uhwt.io import angles
from uhwt.io.alerts import warn
from uhwt.io.table_columns import Column, read_angles
from uhwt.io.table_layout import Layout

_COMPASS = {"E": "east", "W": "west", "N": "north", "S": "south"}


def read_positions(
    columns: Sequence[Column],
    layout: Layout,
    units: Sequence[str],
    angle_units: str | None,
    gaps: Collection[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitudes and latitudes, having checked that they can be degrees."""
    x, y = (
        _axis(columns[number], columns[number + 1 : number + 2], units[number], letters, gaps)
        for number, letters in ((layout.lon, "EW"), (layout.lat, "NS"))
    )
    names = (columns[layout.lon].name, columns[layout.lat].name)
    if angles.in_radians(names, x, y, angle_units):
        x, y = x * (180 / np.pi), y * (180 / np.pi)
    angles.check_ranges(names, x, y)
    return x.values, y.values


def _axis(
    column: Column, following: Sequence[Column], units: str, letters: str, gaps: Collection[str]
) -> xr.Variable:
    degrees = read_angles(column, letters, gaps)
    bracketed = re.search(r"[(\[]([^()]*)[)\]]", column.name)
    units = units or (bracketed[1] if bracketed else "")
    if following and _gives_hemisphere(following[0], letters) and not (degrees < 0).any():
        hemisphere = following[0]
        degrees = np.where(hemisphere.distinct[hemisphere.codes] == letters[1], -degrees, degrees)
        warn(f"The letters in {hemisphere.name!r} were taken as the hemisphere of {column.name!r}.")
    elif _is_headed_backwards(f"{column.name} {units}", letters) and (degrees > 0).any():
        forward, backward = (_COMPASS[letter] for letter in letters)
        is_unsigned = not (degrees < 0).any()
        degrees = -degrees if is_unsigned else degrees
        warn(
            f"{column.name!r} is headed as degrees {backward}, and its positive numbers were read as "
            f"{backward if is_unsigned else forward}. If that is wrong, correct the heading."
        )
    return xr.Variable("row", degrees, {"units": units})


def _gives_hemisphere(column: Column, letters: str) -> bool:
    return letters[1] in column.distinct and set(column.distinct) <= {"", *letters}


def _is_headed_backwards(heading: str, letters: str) -> bool:
    """Tell a heading such as "Longitude (°W)" from one such as "Longitude (E/W)"."""
    words = set(re.findall("[a-z]+", heading.lower().replace("deg", "deg ")))
    forward, backward = (bool(words & {letter.lower(), _COMPASS[letter]}) for letter in letters)
    return backward and not forward
