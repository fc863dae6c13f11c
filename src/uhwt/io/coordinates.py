"""Recognising which variables are longitude and latitude, by a table of conventions."""

import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import xarray as xr

from uhwt.messages import list_names, lon_and_lat, x_and_y


class Rule(NamedTuple):
    """A variable is an x (or a y) if the whole of its `attribute` matches that pattern, in lower case."""

    attribute: str  # or "name"
    x: str
    y: str
    units: str = ".*"  # what its units must match as well


DEGREES = r"((decimal|arc|angular)[ _]?)?(deg(ree)?s?|°).*"
RADIANS = r"rad(ian)?s?([ _].*)?"
_ANGLE = f"{DEGREES}|{RADIANS}|(arc|angular)[ _]?(min|sec).*"
_ANGLE_OR_NONE = f"{_ANGLE}|1|none|unknown|"


def _word(pattern: str) -> str:
    return rf"(.*[^a-z])?({pattern})([^a-z].*)?"


# The most reliable rules come first.
GEOGRAPHIC = (
    Rule("standard_name", "longitude", "latitude"),
    Rule(
        "units", r"(deg(ree)?s?|°)[ _]?(e|east|w|west)", r"(deg(ree)?s?|°)[ _]?(n|north|south|(?<=[ _°s])s)"
    ),
    Rule("_CoordinateAxisType", "lon", "lat"),
    Rule("name", "lon|long|lng|lons|longitudes?", "lat|lats|latitudes?"),
    Rule("long_name", r"longitudes?( \(.*\))?", r"latitudes?( \(.*\))?", _ANGLE_OR_NONE),
    # WRF and its tools, whose files also hold the computational CLAT and CLONG
    Rule("name", "xlong(_[muvc])?", "xlat(_[muvc])?", _ANGLE_OR_NONE),
    # ICON, POP, MOM, NEMO, and GRIB as NCL converts it
    Rule(
        "name",
        r"[tu]long|[cve]lon|geolon|glam[tuvf]|gridlon_\d+",
        r"[tucve]lat|geolat|gphi[tuvf]|gridlat_\d+",
        _ANGLE_OR_NONE,
    ),
    # nav_lon, lon_rho, lonCell, grid_center_lon, decimalLongitude
    Rule("name", _word("lon|long|lng|longitude"), _word("lat|latitude"), _ANGLE_OR_NONE),
    Rule("axis", "x", "y", _ANGLE),
    Rule("name", _word("x"), _word("y"), _ANGLE),
)

# Axes that mean nothing without their grid mapping.
ROTATED = (
    Rule("standard_name", "grid_longitude", "grid_latitude"),
    Rule("name", "rlon|grid_longitude|rot(ated)?_lon.*", "rlat|grid_latitude|rot(ated)?_lat.*"),
    Rule(
        "long_name",
        ".*(rotated.*longitude|longitude.*rotated).*",
        ".*(rotated.*latitude|latitude.*rotated).*",
    ),
)
PROJECTED = (
    Rule("standard_name", "projection_x_(angular_)?coordinate", "projection_y_(angular_)?coordinate"),
)
MAPPED = (
    *PROJECTED,
    *ROTATED,
    Rule("axis", "x", "y"),
    Rule("name", "x|xc|easting", "y|yc|northing"),
)


def _planar(letter: str, word: str) -> str:
    """Such as Xloc, x.coord, utm_x, POINT_X, UTM_E and easting_m."""
    after, before = (
        "loc|coord(inate)?|pos(ition)?|utm|proj|k?m|ft",
        "utm|point|coord|pos|proj|node|mesh2d_(node|face)",
    )
    return f"(({before})[ _.-]?)?({letter}|{word}(ing)?)([ _.-]?({after}))?|utm[ _.-]?{word[0]}"


# Lengths, on a plane or under a projection.
PLANAR = tuple(
    rule._replace(units=f"(?!({_ANGLE})$).*")
    for rule in (*PROJECTED, *MAPPED[-2:], Rule("name", _planar("x", "east"), _planar("y", "north")))
)
# This key of an encoding marks the "x" and the "y" that a table was read by, though it may have degrees too.
CHOSEN = "position_axis"

# MPAS and ICON keep radians under these names, often without units.
RADIAN_NAMES = re.compile("(lon|lat)(Cell|Edge|Vertex)|[cve](lon|lat)")
_TIME_NAMES = _word(
    "[nx]?(date|time)s?|date_?time|timestamp|year|yr|month|day|doy|week|hour|season|epoch|datum|fecha"
)
_LEVEL_NAMES = r"z|p|[pm]?lev(el)?s?|layer|" + _word("depth|pres|pressure|altitude|height|isobaric")


def attribute_of(name: Hashable, variable: xr.Variable, kind: str) -> str:
    """Return a variable's name or one of its attributes, in the form that the rules are written for."""
    if kind == "name":
        return re.sub("(?<=[a-z])(?=[A-Z])", "_", str(name)).strip().lower()
    return str(variable.attrs.get(kind, "")).strip().lower()


def rank(name: Hashable, variable: xr.Variable, axis: str, rules: Sequence[Rule]) -> int | None:
    """Return the number of the first rule by which a variable is the `axis` (``"x"`` or ``"y"``), if any."""
    if variable.dtype.kind not in "iuf":
        return None
    for number, rule in enumerate(rules):
        text, units = (attribute_of(name, variable, kind) for kind in (rule.attribute, "units"))
        if re.fullmatch(getattr(rule, axis), text) and re.fullmatch(rule.units, units):
            return number
    return None


def is_position(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a variable may be a longitude or a latitude."""
    return any(rank(name, variable, axis, GEOGRAPHIC) is not None for axis in "xy")


def is_rotated(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a variable is an angle about a displaced pole."""
    if attribute_of(name, variable, "standard_name") in ("longitude", "latitude"):
        return False
    return any(rank(name, variable, axis, ROTATED) is not None for axis in "xy")


def is_projected(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a variable is an axis of a map projection."""
    return not is_true(name, variable) and any(rank(name, variable, axis, PROJECTED) == 0 for axis in "xy")


def is_true(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a variable is declared a true longitude or latitude, as CF declares them."""
    return any(rank(name, variable, axis, GEOGRAPHIC[:2]) is not None for axis in "xy")


def is_time(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a variable says when, by its type, its attributes or its name."""
    units, axis, standard_name = (
        attribute_of(name, variable, kind) for kind in ("units", "axis", "standard_name")
    )
    if variable.dtype.kind in "Mm" or "calendar" in {*variable.attrs, *variable.encoding}:
        return True
    is_declared = " since " in units or axis == "t" or standard_name == "time"
    return is_declared or bool(
        re.fullmatch(
            f"t|step|{_TIME_NAMES}" if variable.dims == (name,) else _TIME_NAMES,
            attribute_of(name, variable, "name"),
        )
    )


def is_level(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a variable may be a vertical coordinate, by its attributes or its name."""
    is_declared = attribute_of(name, variable, "axis") == "z" or "positive" in variable.attrs
    return is_declared or bool(re.fullmatch(_LEVEL_NAMES, attribute_of(name, variable, "name")))


def describing_variables(dataset: xr.Dataset) -> set[Hashable]:
    """Return the names of cell bounds and corners, which describe a coordinate and are not one."""
    named = {
        holder.get(key)
        for variable in dataset.variables.values()
        for holder in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology")
        if isinstance(holder.get(key), str)
    }
    pattern = ".*_(bnds|bounds|vertices)|(bounds|vertices)_.*|.*corner_(lon|lat)"
    return {name for name in dataset.variables if name in named or re.fullmatch(pattern, str(name))}


def find_axis(
    dataset: xr.Dataset, field: Hashable | None, axis: str, rules: Sequence[Rule]
) -> Hashable | None:
    """Return the variable that best fits the rules as the `axis` of `field` (or of the whole dataset)."""
    ranked = dict(_candidates(dataset, field, axis, rules))
    for name in _derived(dataset, list(ranked), field, axis, rules):
        del ranked[name]
    if not ranked:
        return None
    first, *rivals = (name for name, order in ranked.items() if order == min(ranked.values()))
    rivals = [name for name in rivals if not dataset.variables[name].equals(dataset.variables[first])]
    if rivals:
        called = f"{axis} axis" if rules is PLANAR else "longitude" if axis == "x" else "latitude"
        raise ValueError(
            f"{list_names([first, *rivals])} could each be the {called}. "
            f"Say which with {x_and_y() if rules is PLANAR else lon_and_lat()}."
        )
    return first


def _candidates(
    dataset: xr.Dataset, field: Hashable | None, axis: str, rules: Sequence[Rule]
) -> Iterator[tuple[Hashable, tuple[int, ...]]]:
    """Yield each possible axis with a key that sorts the likeliest first."""
    dims = set(dataset.dims if field is None else dataset.variables[field].dims)
    declared = [] if field is None else linked_names(dataset.variables[field], "coordinates")
    excluded = describing_variables(dataset) | {field}
    for name, variable in dataset.variables.items():
        number = rank(name, variable, axis, rules)
        if number is None or name in excluded or not set(variable.dims) <= dims:
            continue
        if rules is not GEOGRAPHIC or not (is_rotated(name, variable) or is_projected(name, variable)):
            # A scalar beside real axes is a satellite's or a radar's own position.
            is_scalar, is_data = variable.ndim == 0, name not in dataset.coords
            yield name, (is_scalar, name not in declared, number, -variable.ndim, is_data)


def _derived(
    dataset: xr.Dataset, names: list[Hashable], field: Hashable | None, axis: str, rules: Sequence[Rule]
) -> set[Hashable]:
    """Return those candidates that look like the axis only because they were computed from another."""
    suspects = [pair for pair in permutations(names, 2) if _inherits(dataset, *pair, axis, rules)]
    if not suspects:
        return set()
    found = dataset.variables
    partners = [found[name] for name, _ in _candidates(dataset, field, "y" if axis == "x" else "x", rules)]
    return {
        name for name, source in suspects if not _is_of_another_pair(found[name], found[source], partners)
    }


def _inherits(
    dataset: xr.Dataset, name: Hashable, source: Hashable, axis: str, rules: Sequence[Rule]
) -> bool:
    """Tell whether a variable may have been computed from `source`, as cos(lat) is from lat.

    xarray hands attributes on through arithmetic. Of two variables with the same ones, the source is that whose
    name says more.
    """
    variable, origin = dataset.variables[name], dataset.variables[source]
    by_name = [rule for rule in rules if rule.attribute == "name"]

    def doubt(each: Hashable) -> tuple[int, bool]:
        number = rank(each, dataset.variables[each], axis, by_name)
        return len(by_name) if number is None else number, each not in dataset.dims

    kinds = {rule.attribute for rule in rules} - {"name"} | {"units"}
    inherited = {kind: text for kind in kinds if (text := attribute_of(name, variable, kind))}
    return (
        bool(inherited)
        and all(text == attribute_of(source, origin, kind) for kind, text in inherited.items())
        and origin.ndim > 0
        and set(origin.dims) <= set(variable.dims)
        and doubt(name) > doubt(source)
        and (source in dataset.coords or name not in dataset.coords)
    )


def _is_of_another_pair(variable: xr.Variable, source: xr.Variable, partners: Sequence[xr.Variable]) -> bool:
    """Tell whether a variable gives positions of its own, with one of the other axis's candidates."""
    further = dict.fromkeys(set(variable.dims) - set(source.dims), 0)
    n_partners = sum(set(each.dims) == set(variable.dims) for each in partners)
    if not further:
        return n_partners > 1  # One is the source's own.
    if not n_partners:
        return False
    # What is only repeated along its further dimensions is a function of the source, unless it is the source.
    return not variable.isel(further).broadcast_equals(variable) or variable.broadcast_equals(source)


def linked_names(variable: xr.Variable, key: str) -> list[str]:
    """Return the variables named by a CF attribute, wherever decoding has put it."""
    return str(variable.attrs.get(key) or variable.encoding.get(key) or "").replace(":", " ").split()
