"""Dates that are written as text.

pandas and dateutil read each cell by itself, and exchange the day and the month wherever that helps. Here one order
must suit a whole column. Nor do they know 30 February, which a climate model's calendar may have.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from functools import cache, partial
from typing import Any, NamedTuple

import cftime
import numpy as np

# English, German, French, Spanish, Italian, Portuguese and Dutch. Three letters or more may stand for a name.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WORD = r"\d+|[^\W\d_]+"
_FILLERS = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|er|of|de|the|at|t|[年月日]"
)
# Hours east of Greenwich: the zones of RFC 5322, and those of continental Europe.
_ZONES = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([ap])\.?m\b\.?)?"
    rf"(?: ?({'|'.join(_ZONES)})(?![a-z]))?(?: ?([+-])(\d\d?):?(\d\d)?)?"
)
# Times of day with no colon: 20010115T0630, 2001-01-15 06, 6 pm and 12Z.
_AFTER_A_DATE = re.compile(r"^(\d+[-/.]\d+[-/.]\d+|\d{8})[ _t]+(\d\d?)\.?(\d\d)?\.?(\d\d)?(?![\d:h])")
_BARE_HOUR = re.compile(r"(?<![-+/.:\d])(\d\d?) ?(?=[ap]\.?m\b|z(?![a-z])|utc)")

# A date's shape has Y, j or n for a number of four, three or fewer digits, b for a month's name, and the letters
# q, w and m as they stand. Its fields are the year, month, day, day of the year (j), quarter, ISO week and hour.
_FIELDS = {"Ynn": "ymd", "Ynnn": "ymdh", "Ybn": "ymd", "nbY": "dmy", "bnY": "mdy", "nbn": "dmy", "bnn": "mdy"}
_FIELDS |= {"Yn": "ym", "Yb": "ym", "Ymn": "ym", "nY": "my", "bY": "my", "bn": "my", "Yj": "yj"}
_FIELDS |= {"Yqn": "yq", "qnY": "qy", "nqY": "qy", "Ywn": "yw", "Ywnn": "ywd"}
_OPEN_SHAPES = {"nnY": ("dmy", "mdy"), "nnn": ("dmy", "mdy", "ymd")}  # the column must settle their order
_PLAIN_MONTH = re.compile(r"\d{4}[-/]\d\d|\d{4}/\d|\d\d?/\d{4}")
_ALSO_CODES = ("Yn", "nY", "Yj", "Ynnn", "nnn", "nbn", "bnn", "bn")  # stations and samples are named so too
_SAMPLE = 20  # so many cells tell a column of dates from one of names
_PIVOT = 69  # POSIX reads a year from 69 on as 19xx


class DoubtfulDates(ValueError):
    """Cell `index` is no date like the others, or the dates can be read in each of several `formats`."""

    def __init__(self, cell: str, index: int, formats: Sequence[str] = (), doubt: str = "") -> None:
        usual = (
            "where the day or the month could come first" if formats else "which is no date like the others"
        )
        doubt = doubt or usual
        super().__init__(f"{cell[:40]!r}, {doubt}")
        self.index, self.formats, self.doubt = index, formats, doubt


class Dates(NamedTuple):
    """Python's datetimes, or those of a 360-day calendar."""

    dates: list[Any]
    short_format: str  # as ``strptime`` takes it, if the years have only two digits


class Clock(NamedTuple):
    """A time of day."""

    since_midnight: timedelta = timedelta()
    zone: timezone | None = None

    def on(self, day: Any) -> Any:
        moment = day + self.since_midnight
        return moment.replace(tzinfo=self.zone) if self.zone and isinstance(day, datetime) else moment


class _Day(NamedTuple):
    shape: str
    numbers: tuple[int, ...]
    text: str


def read_dates(cells: Sequence[str], is_named: bool) -> Dates | None:
    """Read distinct cells in the one way that suits them all, or return None if they are no dates.

    Spellings that might as well be codes count only if the column `is_named` as one of times.
    """

    def day_and_clock(cell: str) -> tuple[_Day, Clock]:
        text, clock = split_clock(cell)
        return shaped(text), clock

    shaped = cache(partial(_shaped, is_named=is_named))
    sample = [day_and_clock(cell)[0] for cell in cells[:: 1 + len(cells) // _SAMPLE]]
    if not sample or 2 * sum(bool(day.shape) for day in sample) < len(sample):
        return None
    days, clocks = zip(*map(day_and_clock, cells), strict=True)
    distinct = list(dict.fromkeys(days))
    if (settled := _settled(distinct, lambda day: (cells[days.index(day)], days.index(day)))) is None:
        return None
    order, reading = settled[0], dict(zip(distinct, settled[1], strict=True))
    dates = [clock.on(reading[day]) for day, clock in zip(days, clocks, strict=True)]
    return Dates(dates, next((_format(day, order) for day in distinct if "Y" not in day.shape), ""))


def split_clock(cell: str) -> tuple[str, Clock]:
    """Take any time of day out of a cell, and return the rest in lower case."""
    text = _AFTER_A_DATE.sub(
        lambda it: f"{it[1]} {it[2]}:{it[3] or '00'}:{it[4] or '00'}", cell.strip().lower()
    )
    if (found := _CLOCK.search(text) or _CLOCK.search(text := _BARE_HOUR.sub(r"\1:00 ", text))) is None:
        return text, Clock()
    hour, minute, second, half, zone, sign, east_hours, east_minutes = found.groups()
    hours, seconds = int(hour), float((second or "0").replace(",", "."))
    east = timedelta(hours=int(east_hours or 0), minutes=int(east_minutes or 0)) * (-1 if sign == "-" else 1)
    east += timedelta(hours=_ZONES.get(zone, 0))
    if hours > (12 if half else 24) or int(minute) > 59 or seconds >= 61 or abs(east) >= timedelta(days=1):
        return text, Clock()
    hours = hours % 12 + 12 * (half == "p") if half else hours
    since_midnight = timedelta(hours=hours, minutes=int(minute), seconds=seconds)
    rest = f"{text[: found.start()]} {text[found.end() :]}".strip(" ,_:")
    return re.sub(r"(?<=\d)t$", "", rest), Clock(since_midnight, timezone(east) if zone or sign else None)


@cache
def month_number(word: str) -> int | None:
    """Return the number of the only month whose name starts so."""
    plain = unicodedata.normalize("NFKD", word.lower().strip(" .")).encode("ascii", "ignore").decode()
    found = [number for number, names in enumerate(_MONTHS, 1) if f" {plain}" in f" {names}"]
    return found[0] if len(found) == 1 and plain.isalpha() and len(plain) >= 3 else None


def with_centuries(years: Iterable[int]) -> dict[int, int]:
    """Complete years of two digits as POSIX does, unless that would cut a record in two, as one from 50 to 99."""
    usual = np.unique([1900 + _PIVOT + (year - _PIVOT) % 100 for year in years])
    if len(usual) > 1 and (gaps := np.diff(usual)).max() > 2 * (usual[0] + 100 - usual[-1]):
        last = usual[: gaps.argmax() + 1][-1]
        usual[usual > last] -= 100
    return {year % 100: year for year in usual.tolist()}


def _shaped(text: str, is_named: bool) -> _Day:
    """Return a day's shape and numbers. The shape is empty if no date has it."""
    shape, numbers = "", []
    spaced = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", unicodedata.normalize("NFC", text))
    for word in re.findall(_WORD, spaced):
        if word.isdecimal():
            shape += {1: "n", 2: "n", 3: "j", 4: "Y"}.get(len(word), "?")
            numbers.append(int(word[:4]))
        elif month := month_number(word):
            shape += "b"
            numbers.append(month)
        elif not _FILLERS.fullmatch(word):
            shape += word if word in ("q", "w", "m") else "?"
    is_code = shape in _ALSO_CODES and not is_named and not _PLAIN_MONTH.fullmatch(text)
    is_date = (shape in _FIELDS or shape in _OPEN_SHAPES) and not is_code
    return _Day(shape if is_date else "", tuple(numbers), text)


def _settled(days: Sequence[_Day], locate: Callable[[_Day], tuple[str, int]]) -> tuple[str, list] | None:
    """Return the one order of fields that makes a date of every day, and those dates."""
    tried: list[list[Any]] = []
    for calendar in (datetime, cftime.Datetime360Day):
        readings = {order: _in_order(days, order, calendar) for order in _OPEN_SHAPES["nnn"]}
        tried += readings.values()
        if not (whole := {order: dates for order, dates in readings.items() if None not in dates}):
            continue
        example = next((day for day in days if day.shape in _OPEN_SHAPES), days[0])
        if "." in example.text and "dmy" in whole:  # Nobody writes the month first between points.
            whole = {"dmy": whole["dmy"]}
        elif "-" not in example.text and len(whole) > 1:  # A short year comes first only between hyphens.
            whole.pop("ymd", None)
        if len(set(map(tuple, whole.values()))) > 1:
            raise DoubtfulDates(*locate(example), [_format(example, order) for order in whole])
        return next(iter(whole.items()))
    best = min(tried[: len(readings)], key=lambda dates: dates.count(None))
    if 2 * best.count(None) > len(best):
        return None
    raise DoubtfulDates(*locate(days[best.index(None)]))


def _in_order(days: Sequence[_Day], order: str, calendar: Any) -> list[Any]:
    """Return each day's date or None, if those of an open shape have their fields in this order."""
    named = [
        order if order in _OPEN_SHAPES.get(day.shape, ()) else _FIELDS.get(day.shape, "") for day in days
    ]
    fields = [dict(zip(names, day.numbers, strict=False)) for names, day in zip(named, days, strict=True)]
    short = [each for each, day in zip(fields, days, strict=True) if each and "Y" not in day.shape]
    centuries = with_centuries(each["y"] for each in short)
    for each in short:
        each["y"] = centuries[each["y"]]
    return [_date(calendar, **each) if each else None for each in fields]


def _date(calendar: Any, y: int, m: int = 1, d: int = 1, h: int = 0, **others: int) -> Any:
    with suppress(ValueError, OverflowError):
        if "w" in others:
            return calendar(*date.fromisocalendar(y, others["w"], d).timetuple()[:3])
        if "j" in others:
            found = calendar(y, 1, 1) + timedelta(days=others["j"] - 1)
            return found if found.year == y else None
        return calendar(y, 3 * others["q"] - 2 if "q" in others else m, d, h)
    return None


def _format(day: _Day, order: str) -> str:
    """Spell an order as ``strptime`` takes it, with the separators of one day."""
    fields = iter(_FIELDS.get(day.shape, order).replace("y", "Y" if "Y" in day.shape else "y"))

    def code(word: re.Match) -> str:
        if not (word[0].isdecimal() or month_number(word[0])):
            return word[0]
        field = next(fields, "Y")
        return f"%{field}" if word[0].isdecimal() else "%b" if len(word[0]) == 3 else "%B"

    return re.sub(_WORD, code, day.text)
