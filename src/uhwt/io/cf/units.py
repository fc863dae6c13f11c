"""Lengths and angles, in the spellings of UDUNITS, PROJ and GDAL, and as people describe them."""

import math
import re

# Only these symbols mean something else in capitals. "nm" is not read, since many write it for nautical miles.
_CAPITALS = {"Mm": "megametre", "Gm": "gigametre"}
_PREFIXES = {
    "": 1.0,
    "giga": 1e9,
    "mega": 1e6,
    "k|kilo": 1e3,
    "h|hecto": 1e2,
    "da|de[ck]a|tens of": 10.0,
    "d|deci": 0.1,
    "c|centi": 1e-2,
    "m|milli": 1e-3,
    "u|µ|μ|micro": 1e-6,
    "nano": 1e-9,
}
_FOOT = "(ft|foot|feet)"
_METRES = {
    "m|met(er|re)s?": 1.0,
    f"(international ?)?{_FOOT}": 0.3048,
    f"(us ?(survey ?)?|survey ?){_FOOT}|{_FOOT} ?us": 1200 / 3937,
    "(international )?(yd|yards?)": 0.9144,
    "(international )?(mi|miles?)": 1609.344,
    "(us )?(survey|statute) miles?": 5280 * 1200 / 3937,
    "nmi(le)?s?|nautical ?miles?": 1852.0,
}
_SECONDS = {
    "s|sec(ond)?s?": 1.0,
    "min(ute)?s?": 60.0,
    "h|hr|hours?": 3600.0,
    "d|days?": 86400.0,
    "a|yr|years?": 31556926.0,
}
_SPEEDS = {"kn|kts?|knots?": 1852 / 3600, "mph": 0.44704, "kph": 1 / 3.6}
_RATIO = re.compile(r"(.+?)(?: ?/ ?| per )(\w+)|(.+?)[ .*]+([a-z]+) ?(?:\^|\*\*)?\{?-1\}?|(.?m)(s)\^?-1")
_DEGREE = "(arc ?|angular ?|decimal ?)?(deg(ree)?s?|°)"
# Words may follow an angle to say where it is counted from. Those of a temperature or a rate make it no angle.
_REMARK = r"(?! ([cfkr]|celsius|centigrade|kelvin|fahrenheit|rankine|days?|hours?|h)\b)( (?!per\b)[a-z]+)*"
_BACKWARDS = "(positive )?(w|west|south|(?<=[ °s])s)(wards?)?( positive| of [a-z ]+)?"
_DEGREES = {
    f"{_DEGREE} ?{_BACKWARDS}": -1.0,
    f"{_DEGREE}(e|n|t|east|north|true)?{_REMARK}": 1.0,
    f"rad(ian)?s?{_REMARK}": 180 / math.pi,
    "(arc|angular) ?min(ute)?s?|['\u2032]": 1 / 60,
    '(arc|angular) ?sec(ond)?s?|["\u2033]': 1 / 3600,
    "grade?s?|gons?": 0.9,
    "(turn|circle|cycle|revolution|rotation)s?": 360.0,
}


def metres_in(units: str) -> float | None:
    """Return the length of a unit, or None if it is no known length.

    >>> metres_in("km"), metres_in("100 km"), metres_in("0.3048 metre"), metres_in("Mm"), metres_in("K")
    (1000.0, 100000.0, 0.3048, 1000000.0, None)
    """
    return _size(units, _METRES)


def degrees_in(units: str) -> float | None:
    """Return the angle of a unit, or None if it is no known angle.

    >>> degrees_in("degrees_west"), degrees_in("degrees clockwise from north"), degrees_in("degrees_C")
    (-1.0, 1.0, None)
    """
    return _size(units, _DEGREES)


def speed_in(units: str) -> float | None:
    """Return a unit in metres a second, or None if it is no known speed.

    >>> speed_in("m s**-1"), speed_in("cm/s"), speed_in("meter second-1"), speed_in("m")
    (1.0, 0.01, 1.0, None)
    """
    if not (found := _RATIO.fullmatch(units)):
        return _size(units, _SPEEDS)
    length, time = filter(None, found.groups())
    metres, seconds = metres_in(length), _size(time, _SECONDS)
    return metres / seconds if metres and seconds else None


def are_same_units(first: str, second: str) -> bool:
    """Compare speeds and lengths by their size, and other units by their letters and digits."""
    sizes = [(speed_in(each), metres_in(each)) for each in (first, second)]
    if any(sizes[0]):
        return all(math.isclose(a or 0, b or 0) for a, b in zip(*sizes, strict=True))
    return (
        len(
            {
                re.sub(
                    r"[ .*^]", "", re.sub(r"/ ?([a-z]+)(\d?)", lambda x: f"{x[1]}-{x[2] or 1}", each.lower())
                )
                for each in (first, second)
            }
        )
        == 1
    )


def per_length(units: str, length: str) -> str:
    """Return the units of a derivative."""
    return "s-1" if length == "m" and speed_in(units) == 1 else f"{units} {length}-1"


def _size(units: str, sizes: dict[str, float]) -> float | None:
    text = re.sub("[A-Za-z]+", lambda word: _CAPITALS.get(word[0], word[0]), units).lower()
    text = re.sub(r"[(\[][^()]*\d[^()]*[)\]]$", "", text.strip())  # a remark such as (0-360)
    parts = re.fullmatch(r"(-?\d*\.?\d+(?:e[-+]?\d+)?)?[ *.]*(.*)", text, re.DOTALL)
    assert parts is not None
    factor, word = float(parts[1] or 1), re.sub(r"[-_ ,.()\[\]]+", " ", parts[2]).strip()
    for prefix, multiple in _PREFIXES.items():
        for unit, size in sizes.items():
            if re.fullmatch(f"({prefix}) ?({unit})", word):
                return factor * multiple * size
    return None


def units_of(attrs: dict) -> str:
    """Return a variable's units with their capitals, which tell megametres from millimetres."""
    return str(attrs.get("units", "")).strip()
