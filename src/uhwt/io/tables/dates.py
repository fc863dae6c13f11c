"""Respelling a column of dates as ISO 8601, which sorts and can be selected from."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import cftime
import numpy as np

from uhwt.io.tables.cells import is_gap, to_number
from uhwt.io.tables.columns import Column
from uhwt.io.times import text
from uhwt.messages import option, warn

SERIAL = "excel"  # as a format: a spreadsheet's day numbers

_SERIAL_EPOCH = datetime(1899, 12, 30)
_LIKELY_SERIALS = (10_000, 73_000)  # 1927 to 2099; smaller numbers are more likely years or counts of days
_DATE_NAME = re.compile(r"(.*[^a-z])?(date|time|day|datum|fecha)(_?time|stamp)?([^a-z].*)?", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T]\d\d.*)?)?")


def read_dates(column: Column, date_format: str | None, gaps: Collection[str]) -> np.ndarray | None:
    """Return a column as ISO 8601 text, with "" in its gaps; or None if it is not one of dates to respell."""
    filled = [index for index, cell in enumerate(column.distinct) if not is_gap(cell) and cell not in gaps]
    cells = column.distinct[filled].tolist()
    is_named = bool(_DATE_NAME.fullmatch(re.sub("(?<=[a-z])(?=[A-Z])", "_", column.name)))
    if not cells or (to_number(cells[0]) is not None and not is_named):
        return None
    try:
        times = _by_format(column.name, cells, date_format) if date_format else _recognised(cells, is_named)
    except text.DoubtfulDates as error:
        choices = " or ".join(option("date_format", each) for each in error.formats)
        advice = f", so the column was left as typed. Correct it, or give it as {option('missing_value')}."
        advice = f". To read it as dates, pass {choices}." if choices else advice
        warn(f"{column.name!r} holds {column.cite(filled[error.index])}, {error.doubt}{advice}")
        return None
    if times is None:
        return None
    written = [time.isoformat(" ") for time in times]
    are_days = all(each.endswith(" 00:00:00") for each in written)
    spelled = np.full(len(column.distinct), "", object)
    spelled[filled] = [each.partition(" ")[0] for each in written] if are_days else written
    return spelled[column.codes]


def _by_format(name: str, cells: Sequence[str], date_format: str) -> list[datetime] | None:
    """Read the cells, if the first has this format."""
    if not (_read(cells[0], date_format) or _read(cells[0], date_format, _of_360_days)):
        return None
    times: list[Any] = [_read(cell, date_format) for cell in cells]
    if None in times and None not in (
        in_360_days := [_read(cell, date_format, _of_360_days) for cell in cells]
    ):
        times = in_360_days
    if None in times:
        raise text.DoubtfulDates(cells[times.index(None)], times.index(None))
    years = text.with_centuries(time.year for time in times) if "%y" in date_format else {}
    if set(years.values()) - {time.year for time in times}:
        warn(f"The years of {name!r} were read as {min(years.values())} to {max(years.values())}.")
    return [time.replace(year=years.get(time.year % 100, time.year)) for time in times]


def _recognised(cells: Sequence[str], is_named: bool) -> list[Any] | None:
    """Read the cells, unless that takes a guess. Numbers stay numbers."""
    numbers = map(to_number, cells)
    if is_named and all(_LIKELY_SERIALS[0] < (number or 0) < _LIKELY_SERIALS[1] for number in numbers):
        raise text.DoubtfulDates(
            cells[0], 0, [SERIAL], "which may be a spreadsheet's serial number for a date"
        )
    if all(map(_ISO.fullmatch, cells)) or to_number(cells[0]) is not None:
        return None
    if (found := text.read_dates(cells, is_named)) and found.short_format:
        raise text.DoubtfulDates(cells[0], 0, [found.short_format], "a date with no century")
    return found.dates if found else None


def _of_360_days(cell: str, date_format: str) -> Any:
    return cftime.datetime.strptime(cell, date_format, calendar="360_day")


def _read(cell: str, date_format: str, parse: Any = datetime.strptime) -> datetime | None:
    """Read a date. A time of day may follow it, whether or not the format has one."""
    for day, clock in ((cell, text.Clock()), text.split_clock(cell)):
        with suppress(ValueError, TypeError, OverflowError, LookupError, re.error):
            if date_format == SERIAL:
                return _SERIAL_EPOCH + timedelta(seconds=round(86_400 * to_number(cell)))  # type: ignore[operator]
            return clock.on(parse(day, date_format))
    return None
