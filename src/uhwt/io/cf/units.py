"""The units of axes, in the spellings of UDUNITS, PROJ and GDAL."""

import math
import re

_PREFIXES = {
    "": 1.0,
    "k|kilo": 1e3,
    "h|hecto": 1e2,
    "d|deci": 0.1,
    "c|centi": 1e-2,
    "m|milli": 1e-3,
    "u|µ|μ|micro": 1e-6,
}
_FOOT = "(ft|foot|feet)"
_METRES = {
    "m|met(er|re)s?": 1.0,
    f"(international ?)?{_FOOT}": 0.3048,
    f"(us ?(survey ?)?|survey ?){_FOOT}|{_FOOT} ?us": 1200 / 3937,
    "yd|yards?": 0.9144,
    "mi|miles?": 1609.344,
    "nmi(le)?s?|nautical ?miles?": 1852.0,
}
_DEGREES = {
    "(arc ?|angular ?|decimal ?)?(deg(ree)?s?|°)( ?(e|n|east|north))?": 1.0,
    "rad(ian)?s?": 180 / math.pi,
    "(arc|angular) ?min(ute)?s?": 1 / 60,
    "(arc|angular) ?sec(ond)?s?": 1 / 3600,
    "grads?|gons?": 0.9,
}


def metres_in(units: str) -> float | None:
    """Return the length of a unit, or None if it is no known length.

    >>> metres_in("km"), metres_in("100 km"), metres_in("0.3048 metre"), metres_in("K")
    (1000.0, 100000.0, 0.3048, None)
    """
    return _size(units, _METRES)


def degrees_in(units: str) -> float | None:
    """Return the angle of a unit, or None if it is no known angle."""
    return _size(units, _DEGREES)


def _size(units: str, sizes: dict[str, float]) -> float | None:
    parts = re.fullmatch(r"(\d*\.?\d+(?:e[-+]?\d+)?)?[ *.]*(.*)", units.strip().lower(), re.DOTALL)
    assert parts is not None
    factor, word = float(parts[1] or 1), re.sub("[-_ ]+", " ", parts[2])
    for prefix, multiple in _PREFIXES.items():
        for unit, size in sizes.items():
            if re.fullmatch(f"({prefix}) ?({unit})", word):
                return factor * multiple * size
    return None
