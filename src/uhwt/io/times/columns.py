"""A time in several columns, such as year and month, or date and hour."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.io.coordinates import attribute_of, is_time
from uhwt.io.times.labels import are_dates, as_numbers, as_text, as_times
from uhwt.io.times.numbers import SECONDS, as_durations, part_named
from uhwt.io.times.text import month_number, with_centuries

Columns = Mapping[Hashable, xr.Variable]

# How the parts of the calendar are spelt together, for the reader of text.
_SPELLINGS = {
    ("year", "month", "day"): "{:04.0f}-{:.0f}-{:.0f}",
    ("year", "day of the year"): "{:04.0f}-{:03.0f}",
    ("year", "week"): "{:04.0f}-W{:.0f}",
    ("year", "month"): "{:04.0f}-{:.0f}",
    ("year", "quarter"): "{:04.0f}-Q{:.0f}",
}
_CLOCK = ("hour", "minute", "second", "clock")


def parts_of_time(columns: Columns) -> dict[str, Hashable]:
    """Return the column for each part of a time that some column has. Two parts are a whole "date" and a "clock"."""
    parts: dict[str, Hashable] = {}
    for name, column in columns.items():
        part = _part(name, column)
        # Buoys head both their months and their minutes "mm".
        part = "minute" if part == "month" and part in parts and str(name).lower() == "mm" else part
        if part is not None:
            parts.setdefault(part, name)
    return parts


def combined(columns: Columns) -> np.ndarray | None:
    """Return the time of each row; or None unless each combination of the columns is a time of its own."""
    if len(columns) == 1:
        return as_times(*next(iter(columns.items())), is_series=True)
    if len(parts := parts_of_time(columns)) < len(columns):
        return None
    codes = row_codes([column.values for column in columns.values()])
    first = np.unique(codes, return_index=True)[1]
    times = _composed({part: (name, columns[name].compute()[first]) for part, name in parts.items()})
    return None if times is None or not pd.Index(times).dropna().is_unique else times[codes]


def stated_times(columns: Columns) -> tuple[list[Hashable], np.ndarray] | None:
    """Find the dates among some variables along one dimension: one called date or time, or else years and months."""
    plain = ("date", "dates", "time", "times", "xtime", "date_time", "datetime", "timestamp", "valid_time")
    for name, column in columns.items():
        is_plain = attribute_of(name, column, "name") in plain or column.attrs.get("standard_name") == "time"
        with suppress(ValueError):
            if is_plain and are_dates(times := as_times(name, column)):
                return [name], np.asarray(times)
    with suppress(ValueError):
        named = {name: column for name, column in columns.items() if part_named(name) and column.ndim}
        names = list(parts_of_time(named).values())
        if len(names) > 1 and are_dates(times := combined({name: columns[name] for name in names})):
            return names, np.asarray(times)
    return None


def row_codes(columns: list[np.ndarray]) -> np.ndarray:
    """Number the distinct combinations of some columns' values."""
    codes = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        own = pd.factorize(column, use_na_sentinel=False)[0]
        codes = pd.factorize(codes * len(codes) + own)[0]
    return codes


def _part(name: Hashable, column: xr.Variable) -> str | None:
    part, times = part_named(name), as_times(name, column)
    numbers = None if column.dtype.kind in "Mm" else as_numbers(column)
    if numbers is None or " since " in str(column.attrs.get("units")):
        is_month = _months(column) is not None
        return None if times is None else "date" if are_dates(times) else "month" if is_month else "clock"
    if are_dates(times) and part != "year" and np.nanmin(numbers) >= 1e5:
        return "date"
    if part == "day" and np.nanmax(numbers) > 31:
        return "day of the year"
    return part or ("clock" if is_time(name, column) else None)


def _months(column: xr.Variable) -> np.ndarray | None:
    codes, names = pd.factorize(as_text(column.values))
    numbers = [month_number(str(name)) for name in names]
    return np.array([*numbers, np.nan])[codes] if all(numbers) else None


def _composed(parts: dict[str, tuple[Hashable, xr.Variable]]) -> np.ndarray | None:
    start = as_times(*parts["date"]) if "date" in parts else _of_calendar(parts)
    if start is None or (start.dtype.kind == "M" and (start > start.astype("M8[D]")).any()):
        return start  # A date that has a time of day needs no other.
    offsets: list[Any] = [_duration(part, *parts[part]) for part in _CLOCK if part in parts]
    if any(offset is None for offset in offsets):
        return None
    offset = sum(offsets, np.zeros(len(start), "m8[us]"))
    if start.dtype != object:
        return start + offset
    pairs = zip(start, offset.tolist(), strict=True)
    return np.array([None if None in (day, clock) else day + clock for day, clock in pairs])


def _of_calendar(parts: dict[str, tuple[Hashable, xr.Variable]]) -> np.ndarray | None:
    """Return the day of each row. With no year, it is counted from the start of one."""
    numbers = {}
    for part, (_, column) in parts.items():
        months = _months(column) if part == "month" else None
        numbers[part] = np.asarray(as_numbers(column) if months is None else months, float)
    count = len(next(iter(parts.values()))[1])
    if "year" not in parts and "month" not in parts:
        days = numbers.get("day of the year", numbers.get("day", np.zeros(count)))
        return as_durations(days * SECONDS["day"])
    if "year" not in parts:
        is_leap = ((numbers["month"] == 2) & (numbers.get("day", 0) == 29)).any()
        year = 2000 if is_leap else 2001
        dates = _of_calendar(parts | {"year": ("year", xr.Variable("row", np.full(count, year)))})
        return None if dates is None or dates.dtype == object else dates - np.datetime64(str(year))
    used = next((each for each in _SPELLINGS if set(each) <= set(parts)), None)
    if used is None or ("month" in used and "day" not in used and set(parts) & set(_CLOCK)):
        return None
    rows = np.column_stack([numbers[part] for part in used])
    if (rows[~np.isnan(rows)] % 1).any():
        return None
    spelling = _SPELLINGS[used]
    cells = np.array(["" if np.isnan(row).any() else spelling.format(*row) for row in _in_full(rows)])
    return as_times(" and ".join(str(parts[part][0]) for part in used), xr.Variable("row", cells), True)


def _in_full(rows: np.ndarray) -> np.ndarray:
    """Give years of two digits their century, which keeps 99 before 00. A model's years from 1 on stay as they are."""
    years = rows[:, 0]
    if not (known := np.unique(years[~np.isnan(years)])).size or known.max() > 99 or known.min() == 1:
        return rows
    centuries = with_centuries(known.astype(int))
    return np.column_stack([[centuries.get(year, np.nan) for year in years], rows[:, 1:]])


def _duration(part: str, name: Hashable, column: xr.Variable) -> np.ndarray | None:
    """Read a time of day. Hours may have the minutes and the seconds after them, as 630 has for half past six."""
    numbers = None if column.dtype.kind == "m" else as_numbers(column)
    if numbers is None or (part == "clock" and "units" in column.attrs):
        times = as_times(name, column)
        return None if are_dates(times) else times
    if part in ("hour", "clock") and (largest := np.nanmax(numbers)) > 24:
        hours, rest = np.divmod(numbers * (100 if largest <= 2400 else 1), 10_000)
        minutes, seconds = np.divmod(rest, 100)
        if largest >= 100 and np.nanmax(hours) <= 24 and np.nanmax([minutes, seconds]) < 60:
            return as_durations(3600 * hours + 60 * minutes + seconds)
        if part == "clock":
            return None
    return as_durations(numbers * SECONDS.get(part, SECONDS["hour"]))
