"""Tables of numbers in a file, read with the line of each row, so that a fault can be named; and written exactly."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

_CHUNK = 4096  # lines. numpy parses them at once if they are alike, and otherwise each is parsed by itself.
_WIDEST = 32  # numbers. No table has more in a row, and one wild line must not widen all the others.
_LARGEST_WHOLE = 2**53  # that a float holds exactly


class RowTable(NamedTuple):
    """Rows of numbers, padded with NaN, and where in the file each stands."""

    values: np.ndarray
    places: np.ndarray
    unit: str = "line"

    def require(self, is_right: np.ndarray, fault: str, found: np.ndarray | None = None) -> None:
        """Raise at the first wrong row. `fault` may have a ``{}`` for the wrong one of `found`."""
        if not is_right.all():
            first = tuple(np.argwhere(~is_right)[0])
            fault = fault if found is None else fault.format(f"{found[first]:.15g}")
            raise ValueError(f"it is damaged at {self.unit} {self.places[first[0]]}: {fault}.")

    def select(self, rows: np.ndarray) -> "RowTable":
        return RowTable(self.values[rows], self.places[rows], self.unit)

    def nodes(self, named: np.ndarray, numbers: "Numbering", what: str) -> np.ndarray:
        """Return the nodes that each row names, counted from 0."""
        self.require(~np.isnan(named), f"{what} has too few nodes")
        found = numbers.find(named)
        self.require(found >= 0, f"{what} names node {{}}, which the file does not have", named)
        return found


class Numbering:
    """The numbers of a file's nodes or elements, which may have gaps and any order."""

    def __init__(self, numbers: np.ndarray) -> None:
        self.numbers, self._order = numbers, np.argsort(numbers, kind="stable")
        self._sorted = np.append(numbers[self._order], np.nan)

    @classmethod
    def of_nodes(cls, table: RowTable) -> "Numbering":
        """Check rows that start with a number, x and y."""
        table.require(np.isfinite(table.values[:, 1:3]), "a node lies at {}", table.values[:, 1:3])
        own = cls(numbers := table.values[:, 0])
        table.require(own.find(numbers) == np.arange(len(numbers)), "node {} is listed again", numbers)
        return own

    def find(self, named: np.ndarray) -> np.ndarray:
        """Return the first row of each number, or -1."""
        at = np.searchsorted(self._sorted, named)
        return np.where(self._sorted[at] == named, self._order.take(at, mode="clip"), -1)


class TableReader:
    """Reads a file from start to end. Blank lines are skipped, as Fortran skips them."""

    def __init__(self, content: bytes) -> None:
        content = content.removeprefix(codecs.BOM_UTF8)
        self._file = io.BytesIO(content if b"\n" in content else content.replace(b"\r", b"\n"))
        self._end, self.line = len(content.rstrip(b"\x1a\0 \t\r\n")), 0
        self.is_binary = False  # which applies to tables, and not to lines of text

    @property
    def is_at_end(self) -> bool:
        return self._file.tell() >= self._end

    @property
    def place(self) -> str:
        return f"byte {self._file.tell()}" if self.is_binary else f"line {max(self.line, 1)}"

    def fault(self, what: str) -> ValueError:
        return ValueError(f"it is damaged at {self.place}: {what}.")

    def cut_short(self, what: str) -> ValueError:
        return ValueError(f"it is cut short at {self.place}, in {what}.")

    def title(self) -> str:
        """Return the next line, even if it is blank."""
        self.line += 1
        return self._file.readline().decode(errors="replace").strip()

    def text(self, what: str) -> str:
        return self._lines(1, what)[0][0].decode(errors="replace").strip()

    def numbers(self, what: str, least: int = 1) -> list[float]:
        """Return those that a line of text starts with."""
        line = self._lines(1, what)[0][0]
        if len(found := _leading_numbers(line)) < least:
            raise self._too_few(line, self.line, least, what)
        return found

    def counts(self, what: str, least: int = 1) -> list[int]:
        """Return the numbers of a line of text that holds counts or tags."""
        found = self.numbers(what, least)
        if not all(each.is_integer() and 0 <= each < _LARGEST_WHOLE for each in found):
            raise self.fault(f"whole numbers of 0 or more are expected in {what}")
        return list(map(int, found))

    def row(self, layout: str, what: str) -> list[int]:
        return self.table(1, layout, what).values[0, : len(layout)].astype(int).tolist()

    def table(self, count: int, layout: str, what: str) -> RowTable:
        """Read rows that start with a number for each of `layout`: ``d`` is a float, ``i`` an int and ``Q`` a size."""
        if count < 0:
            raise self.fault(f"a count in {what} is negative")
        table = self._binary(count, layout, what) if self.is_binary else self._text(count, len(layout), what)
        whole = table.values[:, [column for column, code in enumerate(layout) if code != "d"]]
        table.require(is_whole(whole), f"a whole number is expected in {what}, and not {{}}", whole)
        return table

    def _binary(self, count: int, layout: str, what: str) -> RowTable:
        dtype, start = np.dtype([("", f"<{code}") for code in layout]), self._file.tell()
        if start + count * dtype.itemsize > self._end:
            raise self.cut_short(what)
        rows = np.frombuffer(self._file.read(count * dtype.itemsize), dtype)
        values = np.column_stack([rows[name].astype(float) for name in dtype.names or ()])
        return RowTable(values, start + dtype.itemsize * np.arange(count), "byte")

    def _text(self, count: int, least: int, what: str) -> RowTable:
        parts = [RowTable(np.empty((0, least)), np.empty(0, int))]
        while count:
            lines, places = self._lines(min(count, _CHUNK), what)
            parts.append(RowTable(self._parse(lines, places, least, what), np.array(places)))
            count -= len(lines)
        return joined(parts)

    def _parse(self, lines: list[bytes], places: list[int], least: int, what: str) -> np.ndarray:
        with suppress(ValueError):
            values = np.loadtxt(lines, comments=None, ndmin=2, encoding="ascii")  # type: ignore[arg-type]
            if values.shape[1] >= least and len(values) == len(lines):
                return values[:, : max(least, _WIDEST)]
        rows = [_leading_numbers(line)[: max(least, _WIDEST)] for line in lines]
        for row, line, place in zip(rows, lines, places, strict=True):
            if len(row) < least:
                raise self._too_few(line, place, least, what)
        width = max(map(len, rows))
        return np.array([row + [np.nan] * (width - len(row)) for row in rows])

    def _too_few(self, line: bytes, place: int, least: int, what: str) -> ValueError:
        if self.is_at_end and place == self.line and not line.endswith(b"\n"):
            return self.cut_short(what)
        where = self.place if self.is_binary else f"line {place}"
        needed = f"{least} numbers are" if least > 1 else "a number is"
        found = line.decode(errors="replace").strip()[:60]
        return ValueError(f"it is damaged at {where}: {needed} expected in {what}, and not {found!r}.")

    def _lines(self, count: int, what: str) -> tuple[list[bytes], list[int]]:
        lines: list[bytes] = []
        places: list[int] = []
        while len(lines) < count:
            if self.is_at_end:
                raise self.cut_short(what)
            more = list(islice(self._file, count - len(lines)))
            places += [place for place, line in enumerate(more, self.line + 1) if not line.isspace()]
            lines += [line for line in more if not line.isspace()]
            self.line += len(more)
        return lines, places


def _leading_numbers(line: bytes) -> list[float]:
    """Stop at a remark. A comma separates numbers, unless blanks do so too: then it may be a decimal mark."""
    words = re.split(rb"[!=#]", line, maxsplit=1)[0].replace(b", ", b" ").split()
    numbers = []
    with suppress(ValueError):
        for word in words[0].split(b",") if len(words) == 1 else words:
            numbers.append(float(word.strip(b",").lower().replace(b"d", b"e")))  # Fortran's exponent
    return numbers


def is_whole(values: np.ndarray) -> np.ndarray:
    return (abs(values) < _LARGEST_WHOLE) & (values == np.round(values))


def joined(tables: list[RowTable]) -> RowTable:
    width = max(table.values.shape[1] for table in tables)
    values = np.vstack([padded(table.values, width) for table in tables])
    return RowTable(values, np.concatenate([table.places for table in tables]), tables[-1].unit)


def padded(values: np.ndarray, width: int) -> np.ndarray:
    lacking = width - values.shape[1]
    return np.hstack([values, np.full((len(values), lacking), np.nan)]) if lacking > 0 else values


def lines_of(*columns: np.ndarray) -> Iterator[str]:
    """Give a line for each row. Floats have the fewest digits that are read back as the same number."""
    for start in range(0, len(columns[0]), _CHUNK):
        yield from as_lines(
            zip(*(column[start : start + _CHUNK].tolist() for column in columns), strict=True)
        )


def as_lines(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    return (" ".join(map(str, row)) for row in rows)
