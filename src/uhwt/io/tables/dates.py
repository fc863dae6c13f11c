"""Respelling a column of dates as ISO 8601, which sorts and can be selected from."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np

from uhwt.io.tables.cells import is_gap, to_number
from uhwt.io.tables.columns import Column
from uhwt.messages import option, warn

SERIAL = "excel"  # as a format: a spreadsheet's day numbers

_SERIAL_EPOCH = datetime(1899, 12, 30)
_LIKELY_SERIALS = (10_000, 73_000)  # 1927 to 2099; smaller numbers are more likely years or counts of days
_DATE_NAME = re.compile(r"(.*[^a-z])?(date|time|day|datum|fecha)(_?time|stamp)?([^a-z].*)?", re.IGNORECASE)
# Nobody writes the month first between points. Two digits for the year are never guessed at.
_FORMATS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
    *("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%Y-%b-%d"),
    *("%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y"),
)
_CLOCKS = ("%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p", "%H:%M%z", "%H:%M:%S%z")
_DAY_AND_CLOCK = re.compile(r"(.*?)(?:,?[ T_]+(\d{1,2}:\d\d.*))?", re.DOTALL)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d.*)?")
_SHORT_YEAR = re.compile(r"\d{1,2}([-/.])(\d{1,2}|[A-Za-z]{3})\1\d\d( .*)?")


def read_dates(column: Column, date_format: str | None, gaps: Collection[str]) -> np.ndarray | None:
    """Return a column as ISO 8601 text, with "" in its gaps; or None if it is not one of dates to respell."""
    filled = [index for index, cell in enumerate(column.distinct) if not is_gap(cell) and cell not in gaps]
    cells = [column.distinct[index] for index in filled]
    is_named = bool(_DATE_NAME.fullmatch(re.sub("(?<=[a-z])(?=[A-Z])", "_", column.name)))
    if not cells or (to_number(cells[0]) is not None and not is_named):
        return None
    times = _by_format(cells, date_format) if date_format else _recognised(column, filled, is_named)
    if times is None:
        return None
    if None in times:
        warn(
            f"{column.name!r} holds {column.cite(filled[times.index(None)])}, which is no date like the others, "
            f"so the column was left as typed. Correct it, or give it as {option('missing_value')}."
        )
        return None
    are_days = not any(time and (time.tzinfo or time.time() != datetime.min.time()) for time in times)
    spelled = np.full(len(column.distinct), "", object)
    spelled[filled] = [time.date().isoformat() if are_days else time.isoformat(" ") for time in times if time]
    return spelled[column.codes]


def _by_format(cells: Sequence[str], date_format: str) -> list[datetime | None] | None:
    """Read the cells, if the first has this format."""
    return [_read(cell, date_format) for cell in cells] if _read(cells[0], date_format) else None


def _recognised(column: Column, filled: Sequence[int], is_named: bool) -> list[datetime | None] | None:
    """Read the cells in the one format that suits them. Where there is a doubt, say so and return None."""
    cells = column.distinct[filled].tolist()
    if all(map(_ISO.fullmatch, cells)):
        return None
    readings = {each: times for each in _FORMATS if (times := _by_format(cells, each))}
    whole = {each: times for each, times in readings.items() if None not in times}
    if len(set(map(tuple, whole.values()))) > 1:
        doubt = "where the day or the month could come first"
        advice = " or ".join(option("date_format", each) for each in whole)
    elif readings:
        return min(readings.values(), key=lambda times: times.count(None))
    elif is_named and all(map(_SHORT_YEAR.fullmatch, cells)):
        doubt, advice = "a date with no century", f"its format, such as {option('date_format', '%d/%m/%y')}"
    elif is_named and all(_LIKELY_SERIALS[0] < (to_number(cell) or 0) < _LIKELY_SERIALS[1] for cell in cells):
        doubt, advice = "which may be a spreadsheet's serial number for a date", option("date_format", SERIAL)
    else:
        return None
    warn(f"{column.name!r} holds {column.cite(filled[0])}, {doubt}. To read it as dates, pass {advice}.")
    return None


def _read(cell: str, date_format: str) -> datetime | None:
    """Read a date. A time of day may follow it, whether or not the format has one."""
    with suppress(ValueError, TypeError, OverflowError, re.error):
        if date_format == SERIAL:
            return _SERIAL_EPOCH + timedelta(seconds=round(86_400 * to_number(cell)))  # type: ignore[operator]
        day, clock = _DAY_AND_CLOCK.fullmatch(cell).groups()  # type: ignore[union-attr]
        if clock is None or re.search("%[HIX]", date_format):
            return datetime.strptime(cell, date_format)
        date = datetime.strptime(day, date_format)
        for clock_format in _CLOCKS:
            with suppress(ValueError):
                return datetime.combine(date, datetime.strptime(clock, clock_format).timetz())
    return None
