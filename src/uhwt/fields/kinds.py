"""``kind=``: whether a field holds numbers, directions or classes, by the user's word or by its attributes."""

import re
from typing import Any

import numpy as np
import xarray as xr

from uhwt.io.cf.flags import flag_values
from uhwt.io.cf.units import degrees_in, units_of
from uhwt.io.coordinates import attribute_of
from uhwt.messages import list_names, option, warn
from uhwt.models import Classes, Directions, Numbers
from uhwt.options import KINDS

# Of CF's standard names, those of bearings. A modifier after one, such as standard_error, makes it another quantity.
_BEARING = re.compile(
    r"(?!tendency_|probability_|\w*derivative_)(\w+_)?((from|to|slope)_direction(_\w+)?|azimuth_angle)"
    r"|direction_of_\w+|platform_(course|orientation)"
)
_NAMED_SO = re.compile(
    r"(wind|wave|swell|current|gust|flow|drift)s?[ _.-]?((from|to)[ _])?dir(ection|n)?(?![a-z])|richtung"
    r"|(?<![a-z])(w(nd)?_?dir|drct|mwd|bearing|azimuth|heading)(?![a-z])"
)
_MAY_BE_NAMED_SO = re.compile(r"(?<![a-z])(dir|direction|direcci[oó]n|wd|dd|aspect|course|cog)(?![a-z])")
_OF_A_DIRECTION = re.compile(
    r"(?<![a-z])(spread|std|stdev|sd|deviation|error|uncertainty|qc|flag|count)(?![a-z])"
)
_COMPASS_UNITS = re.compile(r"true|clockwise|from[ _]north|compass|^deg(ree)?s?[ _]?t$")
_MOST_CLASSES = 64  # each class takes a fit of its own


def read_kind(values: xr.DataArray, kind: Any) -> Numbers:
    """Return the kind that is asked for, or declared. Where the signs of one fall short of that, warn."""
    if not (kind is None or (isinstance(kind, str) and kind in KINDS)):
        raise ValueError(
            f"{option('kind')} must be 'number', 'direction', 'class' or 'vector', not {kind!r}."
        )
    if kind == "vector":
        raise ValueError(
            f"{option('kind', 'vector')} takes two variables, and {values.name!r} is one. Name both components."
        )
    units, standard_name = units_of(values.attrs), attribute_of(None, values.variable, "standard_name")
    degrees = degrees_in(units or "degree")
    is_bearing = _BEARING.fullmatch(standard_name) is not None
    if kind == "direction" or (kind is None and is_bearing and degrees):
        return _directions(values, 2 * np.pi if degrees == degrees_in("rad") else 360 / abs(degrees or 1))
    are_bits = "flag_masks" in values.attrs or standard_name.endswith(("status_flag", "quality_flag"))
    if kind == "class" or (kind is None and (are_bits or "flag_values" in values.attrs)):
        labels = _distinct(values)
        if kind == "class" or (len(labels) and _are_flags(values, labels, are_bits)):
            return _classes(values, labels)
    if kind is None and (is_bearing or (degrees and not standard_name and _seems_a_direction(values))):
        warn(
            f"{values.name!r} looks like a direction, but is fitted as plain numbers, so that halfway from 350 to "
            f"10 is 180. Pass {option('kind', 'direction')}, or {option('kind', 'number')} if it is none."
        )
    return Numbers()


def _seems_a_direction(values: xr.DataArray) -> bool:
    """Go by a name, or by units. One that has other meanings counts only if the values go round much of a circle."""
    words = " ".join(attribute_of(values.name, values.variable, key) for key in ("name", "long_name"))
    if _OF_A_DIRECTION.search(words):
        return False
    if _NAMED_SO.search(words) or _COMPASS_UNITS.search(units_of(values.attrs).lower()):
        return True
    if not _MAY_BE_NAMED_SO.search(words):
        return False
    if values.chunks is not None:  # A warning is not worth reading them.
        return "units" in values.attrs
    known = values.values[~np.isnan(values.values)]
    # Codes such as 990 mark variable winds.
    low, high = np.percentile(known, [2, 98]) if known.size else (0, 0)
    return low >= -180 and low + 180 < high <= 360


def _are_flags(values: xr.DataArray, labels: np.ndarray, are_bits: bool) -> bool:
    """Each combination of bits is a class. Other flags may also mark a few special cells of a field of numbers."""
    others = labels[~np.isin(labels, flag_values(values.attrs).astype(labels.dtype))]
    if (others % 1).any():
        return False
    if not are_bits and 0 < 2 * len(others) <= len(labels):
        warn(
            f"{values.name!r} holds {list_names(others.astype(int).tolist())}, which its flag_values lack, so it is "
            f"fitted as plain numbers. Pass {option('kind', 'class')}, or {option('missing_value')} for gaps."
        )
    return are_bits or not len(others)


def _classes(values: xr.DataArray, labels: np.ndarray) -> Classes:
    if len(labels) > _MOST_CLASSES:
        advice = "Fit one bit at a time" if "flag_masks" in values.attrs else "Merge some"
        raise ValueError(
            f"{values.name!r} has {len(labels):,} different values, and there can be {_MOST_CLASSES} classes. "
            f"{advice}, or pass {option('kind', 'number')}."
        )
    return Classes(tuple(labels.tolist()) or (0.0,))


def _distinct(values: xr.DataArray) -> np.ndarray:
    blocks = [values.data] if values.chunks is None else values.data.blocks.ravel()
    labels = np.unique(np.concatenate([np.unique(np.asarray(block)) for block in blocks]))
    return labels[~np.isnan(labels)]


def _directions(values: xr.DataArray, turn: float) -> Directions:
    known = values.variable.fillna(0)
    ends = xr.Dataset({"low": known.min(), "high": known.max()}).compute()
    low, high = float(ends["low"]), float(ends["high"])
    if max(-low, high) > 2 * turn:
        raise ValueError(
            f"{values.name!r} runs from {low:g} to {high:g}, and a whole turn is {turn:.6g}. If some values mark gaps "
            f"or calms, pass {option('missing_value')}; if it is no direction, {option('kind', 'number')}."
        )
    return Directions(-turn / 2 if low < 0 else 0.0, turn)
