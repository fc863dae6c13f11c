"""Times that are written as numbers: by CF's units, as digits such as 20010131, or as years with a fraction."""

import re
import warnings
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import cftime
import numpy as np
import xarray as xr

from uhwt.io.coordinates import attribute_of, is_level, is_time
from uhwt.io.times.text import DoubtfulDates, read_dates

# What a unit, or a column's name, may call each part of a date.
PARTS = {
    "year": "(dec(imal)?|frac|common_|calendar_)?(years?|yrs?)|yy(yy)?|jahr|a[nñ]n?o|ann[eé]e",
    "day of the year": "doy|[jy]day|julian(_?day)?|day_?of_?(the_?)?year",
    "quarter": "quarter|qtr",
    "month": "(calendar_)?months?|mon?|mth|mm|monat|mes|mois",
    "week": "weeks?|wk",
    "day": "days?|dd?|d[ay]|tag|d[ií]a|jour",
    "hour": "hours?|hrs?|hh?|stunde|hora|heure",
    "minute": "minutes?|mins?|m[in]",
    "second": "seconds?|secs?|ss?",
}
SECONDS = {"week": 604_800, "day": 86_400, "day of the year": 86_400, "hour": 3600, "minute": 60, "second": 1}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_YEARS = 1000, 3000  # numbers that may be years though nothing says so
# Each length of a run of digits, and how it is spelt as text. Six digits are read only as a recent year and a month,
# since they may also be a day, a month and a short year.
_DIGITS = {
    r"(1[7-9]\d\d|2[0-2]\d\d)(\d\d)": r"\1-\2",
    r"([12]\d{3})(\d{3})": r"\1-\2",
    r"([12]\d{3})(\d\d)(\d\d)": r"\1-\2-\3",
    r"([12]\d{3})(\d\d)(\d\d)(\d\d(?:\d\d){0,2})": r"\1-\2-\3T\4",
    r"(\d\d?)(\d\d)(19\d\d|20\d\d)": r"\1/\2/\3",
}
_MONTH_AFTER_A_POINT, _YEAR_AFTER_A_POINT = r"([12]\d{3})\.(\d\d)00", r"(\d\d?)\.(19\d\d|20\d\d)"
# Monthly times lie at one point of their months, to within this share of a month. That allows for two decimals of a
# year, and for the months' uneven lengths.
_SAME_POINT = 0.15


def read_numbers(numbers: np.ndarray, name: Hashable, about: xr.Variable) -> Any:
    """Return the dates or durations that distinct numbers stand for, or None. `about` has their attributes."""
    units = attribute_of(name, about, "units")
    step, since, origin = units.partition(" since ")
    unit = next((part for part, words in PARTS.items() if re.fullmatch(words, step.strip())), None)
    unit = None if step in ("mm", "mi") else unit  # as units, those are lengths
    if since:
        return _since(numbers, unit, origin, about)
    says_digits = re.search("yymm|%y%m", units + attribute_of(name, about, "long_name")) is not None
    if is_level(name, about) or (units and not (unit or says_digits or is_time(name, about))):
        return None
    if unit not in SECONDS and (dates := _of_digits(numbers, says_digits)) is not None:
        return dates
    unit = unit or (None if units else part_named(name))
    if unit == "year" or (unit is None and _may_be_years(numbers, is_time(name, about))):
        return _from_months(12 * (numbers - 1970))
    if unit in _MONTHS:  # They count from 1.
        return _from_months((numbers - 1) * _MONTHS[unit]) - np.datetime64("1970")
    return as_durations(numbers * SECONDS[unit]) if unit else None


def part_named(name: Hashable) -> str | None:
    """Return the part of a date that a column is named for, as "month" for ``obs_month``."""
    text = re.sub("(?<=[a-z])(?=[A-Z])", "_", str(name)).lower().replace(" ", "_")
    found = (part for part, words in PARTS.items() if re.fullmatch(words, text))
    # Within a longer name, only whole words of four letters count.
    within = (part for part in PARTS if re.search(rf"(?<![a-z]){part}s?(?![a-z])", text))
    return next(found, None) or next(within, None)


def as_durations(seconds: Any) -> np.ndarray:
    return np.round(np.asarray(seconds, float) * 1e6).astype("m8[us]")


def _since(numbers: np.ndarray, unit: str | None, origin: str, about: xr.Variable) -> Any:
    calendar = attribute_of(None, about, "calendar") or "standard"
    calendar = f"{calendar}_day" if calendar.isdecimal() else calendar
    with (
        suppress(ValueError, OverflowError, TypeError),
        warnings.catch_warnings(action="ignore"),
    ):  # of the year 0
        return cftime.num2date(numbers, about.attrs["units"], calendar, only_use_cftime_datetimes=False)
    if unit in _MONTHS:  # Writers mean the calendar's months, and not the twelfth of a year that UDUNITS has.
        year, month, day = (int(each) for each in [*re.findall(r"\d+", origin), 1, 1, 1][:3])
        months = _from_months(numbers * _MONTHS[unit] + 12 * (year - 1970) + month - 1)
        return months + np.timedelta64(day - 1, "D")
    return as_durations(numbers * SECONDS[unit]) if unit else None


def _of_digits(numbers: np.ndarray, says_digits: bool) -> Any:
    """Read the likes of 200101, 20010131.5 and 2001.01, if all the numbers are dates of one such form."""
    whole, fractions = np.divmod(numbers, 1)
    forms = dict.fromkeys(_DIGITS, ("{:.0f}", whole))
    if fractions.any():  # CDO writes the time of day so.
        forms = {pattern: form for pattern, form in forms.items() if pattern == list(_DIGITS)[2]}
        forms |= dict.fromkeys((_MONTH_AFTER_A_POINT, _YEAR_AFTER_A_POINT), ("{:.4f}", numbers))
    if says_digits and whole.max() < 1e7:  # A model's years may start at 1.
        forms[r"(\d{4})(\d\d)(\d\d)"] = ("{:08.0f}", whole)
    for pattern, (spelling, values) in forms.items():
        if all(re.fullmatch(pattern, spelling.format(each)) for each in values):
            template = _DIGITS.get(pattern, r"\1-\2" if values is numbers else r"\1-\2-\3")
            cells = [re.sub(pattern, template, spelling.format(each)) for each in values]
            with suppress(DoubtfulDates):
                if found := read_dates(cells, is_named=True):
                    clocks = as_durations(np.round(86_400 * fractions * (values is whole))).tolist()
                    return [date + clock for date, clock in zip(found.dates, clocks, strict=True)]
    return None


def _may_be_years(numbers: np.ndarray, is_named: bool) -> bool:
    """A model's years may be any numbers, and are known by steps of a twelfth."""
    if _YEARS[0] <= numbers.min() and numbers.max() < _YEARS[1]:
        return is_named or bool((numbers % 1).any())
    months = 12 * np.diff(np.sort(numbers))
    is_near = len(months) >= 12 and abs(numbers).max() < _YEARS[1]
    return is_named and is_near and bool((abs(months - 1) < _SAME_POINT).all())


def _from_months(months: np.ndarray) -> np.ndarray:
    """Return the dates that lie so many months after 1970. Monthly times all get the same day of their months."""
    steps = np.round(months - months[0])
    points = months - steps
    if np.ptp(points) < _SAME_POINT and len(np.unique(steps)) == len(steps):
        first, point = divmod(np.median(points) + _SAME_POINT / 2, 1)
        days = 0 if point < _SAME_POINT else int(30 * (point - _SAME_POINT / 2))
        return (first + steps).astype(np.int64).astype("M8[M]").astype("M8[s]") + np.timedelta64(days, "D")
    years, fractions = np.divmod(months / 12, 1)
    start, end = ((years + more).astype(np.int64).astype("M8[Y]").astype("M8[s]") for more in (0, 1))
    return start + np.round(fractions * (end - start).astype(float)).astype("m8[s]")
