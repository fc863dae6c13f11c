"""Turning a column of cells into numbers, angles or text."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.io import angles
from uhwt.io.cf.units import degrees_in, metres_in
from uhwt.io.coordinates import CHOSEN
from uhwt.io.tables.cells import doubtful_mark, is_gap, other_mark, proven_decimal, to_angle, to_number
from uhwt.io.tables.layout import TableLayout
from uhwt.io.tables.writer import unguarded
from uhwt.messages import lon_and_lat, option, warn, x_and_y

_IDENTIFIER = re.compile(
    r"(.*[^a-z])?(id|name|wmo|wban|usaf|icao|zip|fips)|(station|stn|site)[ _.-]?(id|no|nr|number|code)?|",
    re.IGNORECASE,
)
_FEW_WORDS = 5  # more kinds of words than this, and a column is text unless they are rare
# As weather services write it in English, French, German and Spanish ("inapreciable").
_TRACE = re.compile(r"t|tr\.?|traces?|spur(en)?|ip", re.IGNORECASE)
_COMPASS = {"E": "east", "W": "west", "N": "north", "S": "south"}


@dataclass(frozen=True)
class Column:
    """A column as its distinct cells, so that each is read only once."""

    name: str
    distinct: np.ndarray
    codes: np.ndarray  # which of them each row holds
    line_numbers: np.ndarray

    @classmethod
    def of(cls, name: str, cells: np.ndarray, line_numbers: np.ndarray) -> "Column":
        """Gather the cells of a column."""
        codes, distinct = pd.factorize(cells)
        return cls(name, distinct, codes, line_numbers)

    def cite(self, index: int) -> str:
        """Quote one of the distinct cells, with the first line that holds it."""
        return f"{self.distinct[index][:40]!r} on line {self.line_numbers[np.argmax(self.codes == index)]}"

    def strays(self, read: Sequence[object], gaps: Collection[str]) -> list[int]:
        """Return the distinct cells that could not be read and do not stand for a gap."""
        unread = (index for index, found in enumerate(read) if found is None)
        return [i for i in unread if not is_gap(self.distinct[i]) and self.distinct[i] not in gaps]

    def count(self, indices: Sequence[int]) -> int:
        """Count the rows that hold any of these distinct cells."""
        return int(np.isin(self.codes, indices).sum())


@dataclass(frozen=True)
class Notation:
    """What is known about how a table writes its numbers."""

    declared: str | None  # the user's word on the decimal mark
    usual: str | None  # the decimal mark elsewhere in the table
    delimiter: str


def read_angles(column: Column, letters: str, gaps: Collection[str]) -> np.ndarray:
    """Return signed degrees. `letters` are the compass letters that may occur: ``"EW"`` or ``"NS"``."""
    angles = [to_angle(cell) for cell in column.distinct]
    for index, angle in enumerate(angles):
        if angle and angle[1] not in letters:
            raise ValueError(
                f"{column.name!r} holds {column.cite(index)}: longitude and latitude look swapped. "
                f"Exchange what is given as {lon_and_lat()}."
            )
    _warn_of_strays(column, column.strays(angles, gaps), "degrees")
    return np.array([angle[0] if angle else np.nan for angle in angles])[column.codes]


def read_values(column: Column, notation: Notation, gaps: Collection[str]) -> np.ndarray:
    """Return floats if the column is one of numbers, and otherwise its text as typed."""
    if not _is_identifier(column):
        numbers = [to_number(cell) for cell in column.distinct]
        strays = column.strays(numbers, gaps)
        traces = [index for index in strays if _TRACE.fullmatch(column.distinct[index])]
        traces = traces if traces and _are_amounts(numbers) else []
        strays = sorted(set(strays) - set(traces))
        if _is_numeric(column, numbers, strays, traces):
            if _decimal_mark(column, notation) == ",":
                numbers = [to_number(cell, ",") for cell in column.distinct]
            _warn_of_strays(column, strays, "numbers")
            _warn_of_traces(column, traces)
            values = np.array(numbers, dtype=float)
            values[traces] = 0
            return values[column.codes]
        _warn_of_marks(column, numbers, strays)
    return np.array([unguarded(cell) for cell in column.distinct], dtype=object)[column.codes]


def _is_identifier(column: Column) -> bool:
    """Tell whether digits here are labels, which would lose their zeros or last places as numbers."""
    if _IDENTIFIER.fullmatch(re.sub("(?<=[a-z])(?=[A-Z])", "_", column.name)):
        return True
    return (
        len(column.distinct) == len(column.codes)
        and all(cell.isdecimal() for cell in column.distinct)
        and any(len(cell) > 15 or (len(cell) > 3 and cell[0] == "0") for cell in column.distinct)
    )


def _is_numeric(
    column: Column, numbers: Sequence[float | None], strays: Sequence[int], traces: Sequence[int]
) -> bool:
    if not strays:
        return True
    n_strays = column.count(strays)
    n_numbers = int(np.array([number is not None for number in numbers])[column.codes].sum())
    return n_numbers + column.count(traces) > n_strays * (1 if len(strays) <= _FEW_WORDS else 20)


def _are_amounts(numbers: Sequence[float | None]) -> bool:
    """Tell whether there are numbers, and none below zero but for fill values such as -99.9."""
    found = [number for number in numbers if number is not None]
    return bool(found) and all(number >= 0 or re.fullmatch(r"-9[9.]*0?", str(number)) for number in found)


def _warn_of_traces(column: Column, traces: Sequence[int]) -> None:
    if traces:
        warn(
            f"{column.count(traces)} cell(s) of {column.name!r} mark a trace, too little to measure, and were read "
            f"as 0. The first is {column.cite(traces[0])}. If they are gaps, pass "
            f"{option('missing_value', *column.distinct[traces])}."
        )


def _warn_of_marks(column: Column, numbers: Sequence[float | None], strays: Sequence[int]) -> None:
    """Say why a column of measurements, among many marks of a few kinds such as "<0.1", has become text."""
    marks, found = column.distinct[strays], [number for number in numbers if number is not None]
    are_measured = len(found) > len(marks) or any(number % 1 for number in found)
    if are_measured and len({re.sub(r"[\d.,]", "", mark) for mark in marks}) <= _FEW_WORDS:
        warn(
            f"{column.name!r} has numbers, but was read as text: {column.count(strays)} cell(s) are like "
            f"{column.cite(strays[0])}. If those are gaps, pass {option('missing_value', *marks[:_FEW_WORDS])}."
        )


def _decimal_mark(column: Column, notation: Notation) -> str:
    """Settle whether 1,234 is over a thousand: by the user's word, by the column, by the table."""
    if mark := notation.declared or proven_decimal(column.distinct):
        return mark
    doubts = {mark: index for index, cell in enumerate(column.distinct) if (mark := doubtful_mark(cell))}
    if not doubts:
        return "."
    usual = notation.usual or (None if notation.delimiter == ";" else ".")
    if usual and (set(doubts) == {usual} or (notation.usual == "." and notation.delimiter == ",")):
        return usual
    mark, index = doubts.popitem()
    # Thousands are marked only from 1000 up, whereas decimals would be there on the small numbers too.
    if usual == notation.usual == other_mark(mark) and any(
        re.fullmatch(r"-?[1-9]\d{1,2}", cell) for cell in column.distinct
    ):
        return other_mark(mark)
    raise ValueError(
        f"{column.name!r} holds {column.cite(index)}, where {mark!r} could mark decimals or thousands. "
        f"Pass {option('decimal', mark)} if it marks decimals, and {option('decimal', other_mark(mark))} if thousands."
    )


def _warn_of_strays(column: Column, strays: Sequence[int], kind: str) -> None:
    if strays:
        warn(
            f"{column.count(strays)} cell(s) of {column.name!r} are not {kind}, and were read as missing. "
            f"The first is {column.cite(strays[0])}. If that is right, pass "
            f"{option('missing_value', column.distinct[strays[0]][:40])}."
        )


def read_positions(
    columns: Sequence[Column],
    layout: TableLayout,
    units: Sequence[str],
    angle_units: str | None,
    gaps: Collection[str],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitudes and latitudes, having checked that they can be degrees."""
    x, y = (
        _axis(columns[number], columns[number + 1 : number + 2], units[number], letters, gaps)
        for number, letters in ((layout.lon, "EW"), (layout.lat, "NS"))
    )
    names = (columns[layout.lon].name, columns[layout.lat].name)
    x, y, _ = angles.as_degrees(names, (x, y), (x, y), angle_units)
    angles.check_ranges(names, x, y)
    return x.values, y.values


def read_lengths(
    columns: Sequence[Column],
    layout: TableLayout,
    units: Sequence[str],
    notation: Notation,
    gaps: Collection[str],
    dim: str,
) -> dict[str, xr.Variable]:
    """Return x and y under their headings, less any unit in brackets."""
    found: dict[str, xr.Variable] = {}
    for axis, number in zip("xy", (layout.lon, layout.lat), strict=True):
        if (values := read_values(column := columns[number], notation, gaps)).dtype == object:
            raise ValueError(f"{column.name!r} holds text, such as {column.cite(0)}. Check {x_and_y()}.")
        name, unit = re.split(r" *[(\[]|[)\]]|$", column.name)[:2]
        unit = units[number] or unit
        attrs = {} if degrees_in(unit) else {"standard_name": f"projection_{axis}_coordinate"}
        attrs |= {"units": unit} if degrees_in(unit) or metres_in(unit) else {}
        name = name if name and name not in (*found, dim) else axis
        found[name] = xr.Variable(dim, values, attrs, {CHOSEN: axis})
    return found


def _axis(
    column: Column, following: Sequence[Column], units: str, letters: str, gaps: Collection[str]
) -> xr.Variable:
    degrees = read_angles(column, letters, gaps)
    bracketed = re.search(r"[(\[]([^()]*)[)\]]", column.name)
    units = units or (bracketed[1] if bracketed else "")
    if following and _gives_hemisphere(following[0], letters) and not (degrees < 0).any():
        hemisphere = following[0]
        degrees = np.where(hemisphere.distinct[hemisphere.codes] == letters[1], -degrees, degrees)
        warn(f"The letters in {hemisphere.name!r} were taken as the hemisphere of {column.name!r}.")
    elif _is_headed_backwards(f"{column.name} {units}", letters) and (degrees > 0).any():
        forward, backward = (_COMPASS[letter] for letter in letters)
        is_unsigned = not (degrees < 0).any()
        degrees = -degrees if is_unsigned else degrees
        warn(
            f"{column.name!r} is headed as degrees {backward}, and its positive numbers were read as "
            f"{backward if is_unsigned else forward}. If that is wrong, correct the heading."
        )
    is_signed = (degrees_in(units) or 0) < 0  # The sign has been settled above.
    return xr.Variable("row", degrees, {"units": "degrees" if is_signed else units})


def _gives_hemisphere(column: Column, letters: str) -> bool:
    return letters[1] in column.distinct and set(column.distinct) <= {"", *letters}


def _is_headed_backwards(heading: str, letters: str) -> bool:
    """Tell a heading such as "Longitude (°W)" from one such as "Longitude (E/W)"."""
    words = set(re.findall("[a-z]+", heading.lower().replace("deg", "deg ")))
    forward, backward = (bool(words & {letter.lower(), _COMPASS[letter]}) for letter in letters)
    return backward and not forward
