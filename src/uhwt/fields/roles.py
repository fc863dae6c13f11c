"""What a variable is of a vector, by CF's standard names, or else by the conventions of GRIB, WRF and common names.

The roles are "east" and "north"; "x" and "y", along a grid's axes; and "speed" with "from" or "to".
"""

import re
from collections.abc import Hashable, Sequence
from itertools import combinations

import xarray as xr

from uhwt.io.cf.units import degrees_in, speed_in, units_of
from uhwt.io.coordinates import attribute_of
from uhwt.messages import list_names, warn
from uhwt.options import FitOptions

_PAIRS = [{"east", "north"}, {"x", "y"}, {"speed", "from"}, {"speed", "to"}]
# The first that matches a standard name holds. What the groups leave of the name is the same for both of a pair.
_STANDARD = {
    "x": r"(grid_eastward)|(?:^|_)(x)(?=_|$)",
    "y": r"(grid_northward)|(?:^|_)(y)(?=_|$)",
    "east": r"(eastward)",
    "north": r"(northward)",
    "speed": r"(_speed)$",
    "from": r"((?:_velocity)?_from_direction)$",
    "to": r"((?:_velocity)?_to_direction)$|^(direction_of_)\w+(_velocity)$",
}
# These have such a word, but are coordinates, parts of a tensor, or statistics of a component.
_NO_VECTOR = re.compile(
    r"\s|coordinate|derivative_of_\w*(ward|_[xy]_)|square_of|product_of|(east|north)ward_\w*(east|north)ward"
)
_PARTNERS = ("u", "v"), ("east", "north"), ("zonal", "meridional"), ("x", "y"), ("e", "n")
_ALONG_THE_GRID = re.compile(r"grid[ _-]relative|relative to (the )?grid|(?<![a-z])[xy][ _-](wind|velocity)")


def standard_role(values: xr.DataArray) -> tuple[str | None, str]:
    """Return the role that a standard name gives, and what is left of that name."""
    name = attribute_of(None, values.variable, "standard_name")
    for role, pattern in () if _NO_VECTOR.search(name) else _STANDARD.items():
        if found := re.search(pattern, name):
            for group in reversed([number + 1 for number, each in enumerate(found.groups()) if each]):
                name = name[: found.start(group)] + name[found.end(group) :]
            # Readers of GRIB call components eastward and northward even where the file says that they are not.
            is_turned = role in ("east", "north") and values.attrs.get("GRIB_uvRelativeToGrid") == 1
            return {"east": "x", "north": "y"}[role] if is_turned else role, name
    return None, name


def are_named_as_a_pair(first: Hashable, second: Hashable) -> bool:
    """Tell whether two names differ only as u10 and v10 do, in that order."""
    one, other = str(first).lower(), str(second).lower()
    return any(
        one[: found.start()] + new + one[found.end() :] == other
        for old, new in _PARTNERS
        for found in re.finditer(old, one)
    )


def find_pair(dataset: xr.Dataset) -> list[Hashable] | None:
    """Return the names of the dataset's only pair of variables that are recognised as a vector."""
    pairs = [
        pair for pair in combinations(dataset.data_vars, 2) if _declared([dataset[name] for name in pair])
    ]
    return list(pairs[0]) if len(pairs) == 1 else None


def find_roles(arrays: Sequence[xr.DataArray], options: FitOptions) -> tuple[str, ...] | None:
    """Say what each variable is of a vector, or None if they are plain variables. A stated vector has two."""
    if options.kind != "vector":
        return _declared(arrays) if options.kind is None and len(arrays) == 2 else None
    names = list_names([each.name for each in arrays])
    roles = [standard_role(each)[0] or _guessed_role(each) for each in arrays]
    if not any(roles):
        roles = (
            ["north", "east"] if are_named_as_a_pair(arrays[1].name, arrays[0].name) else ["east", "north"]
        )
    elif None in roles:
        known = next(filter(None, roles))
        partners = next(pair for pair in _PAIRS if known in pair) - {known}
        missing = _sense(arrays[roles.index(None)]) if known == "speed" else partners.pop()
        roles = [role or missing for role in roles]
    elif set(roles) == {"x"}:  # GRIB's flag says nothing of which is which
        roles = ["y", "x"] if are_named_as_a_pair(arrays[1].name, arrays[0].name) else ["x", "y"]
    if set(roles) not in _PAIRS:
        raise ValueError(
            f"{names} are no vector: by their attributes they are {' and '.join(map(repr, roles))}. A vector is east "
            "and north, x and y, or a speed and a direction. Choose other variables, or correct their standard_name."
        )
    return tuple(map(str, roles))


def _declared(arrays: Sequence[xr.DataArray]) -> tuple[str, ...] | None:
    roles, rests = zip(*map(standard_role, arrays), strict=True)
    return roles if set(roles) in _PAIRS and rests[0] == rests[1] else None


def _guessed_role(values: xr.DataArray) -> str | None:
    words, units = _words(values), units_of(values.attrs)
    if found := _ALONG_THE_GRID.search(words):
        return "y" if found[0][0] == "y" else "x"
    if values.attrs.get("GRIB_uvRelativeToGrid") == 1:
        return "x"
    if not speed_in(units) and (degrees_in(units) or re.search(r"dir|drct|bearing|heading|azimuth", words)):
        is_component = re.search(r"(?<![a-z])([xyuv]|east\w*|north\w*|zonal|meridional)[ _-]dir", words)
        return None if is_component else _sense(values)
    return None


def _sense(direction: xr.DataArray) -> str:
    """By convention a wind or a wave is named for where it comes from, and a current for where it goes."""
    words = re.sub(r"from (true |the )*north", "", _words(direction))
    for sense, pattern in (("to", "to|towards?"), ("from", "from"), ("to", "currents?|drift|heading|course")):
        if re.search(f"(?<![a-z])({pattern})(?![a-z])", words):
            return sense
    if not re.search(r"wind|wave|swell|wdir|drct", words):
        warn(
            f"{direction.name!r} is taken as the direction that the vector comes from, as a wind's is. If it is where "
            "it goes, give it a standard_name such as 'sea_water_velocity_to_direction'."
        )
    return "from"


def _words(values: xr.DataArray) -> str:
    return " ".join(
        attribute_of(values.name, values.variable, key) for key in ("name", "long_name", "description")
    )
