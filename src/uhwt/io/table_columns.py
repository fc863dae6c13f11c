"""Turning a column of cells into numbers, angles or text."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from uhwt.io.alerts import warn
from uhwt.io.table_cells import doubtful_mark, is_gap, other_mark, proven_decimal, to_angle, to_number
from uhwt.io.table_output import unguarded

_IDENTIFIER = re.compile(
    r"(.*[^a-z])?(id|name|wmo|wban|usaf|icao|zip|fips)|(station|stn|site)[ _.-]?(id|no|nr|number|code)?|",
    re.IGNORECASE,
)
_FEW_WORDS = 5  # more kinds of words than this, and a column is text unless they are rare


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
                "Exchange what is given as lon= and lat=."
            )
    _warn_of_strays(column, column.strays(angles, gaps), "degrees")
    return np.array([angle[0] if angle else np.nan for angle in angles])[column.codes]


def read_values(column: Column, notation: Notation, gaps: Collection[str]) -> np.ndarray:
    """Return floats if the column is one of numbers, and otherwise its text as typed."""
    if not _is_identifier(column):
        numbers = [to_number(cell) for cell in column.distinct]
        strays = column.strays(numbers, gaps)
        if _is_numeric(column, numbers, strays):
            if _decimal_mark(column, notation) == ",":
                numbers = [to_number(cell, ",") for cell in column.distinct]
            _warn_of_strays(column, strays, "numbers")
            return np.array(numbers, dtype=float)[column.codes]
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


def _is_numeric(column: Column, numbers: Sequence[float | None], strays: Sequence[int]) -> bool:
    if not strays:
        return True
    n_strays = column.count(strays)
    n_numbers = int(np.array([number is not None for number in numbers])[column.codes].sum())
    return n_numbers > n_strays * (1 if len(strays) <= _FEW_WORDS else 20)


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
        f"Pass decimal={mark!r} if it marks decimals, and decimal={other_mark(mark)!r} if thousands."
    )


def _warn_of_strays(column: Column, strays: Sequence[int], kind: str) -> None:
    if strays:
        warn(
            f"{column.count(strays)} cell(s) of {column.name!r} are not {kind}, and were read as missing. "
            f"The first is {column.cite(strays[0])}. If that is right, pass "
            f"missing_value={column.distinct[strays[0]][:40]!r}."
        )
