"""Finding a table in a text: its delimiter, its header, and the columns that give positions."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import xarray as xr

from uhwt.io.coordinates import GEOGRAPHIC, PLANAR, rank
from uhwt.io.tables.cells import to_angle, to_number
from uhwt.messages import list_names, lon_and_lat, option, x_and_y

MAX_COLUMNS = 20_000  # more than a spreadsheet has room for
MAX_TITLE_LINES = 1000  # bounds the search for a header
SPACES = " "  # as a delimiter: any run of blanks

_DELIMITERS = ("\t", ";", ",", "|", SPACES)
# Enough to outvote stray lines, at a cost that does not grow with the file.
_TRIAL_ROWS, _TRIAL_HEADERS = 50, 20
_LONGEST_NAME = 100  # bounds the time of the patterns that are tried on it
_BARE_NUMBERS = xr.Variable((), 0.0)  # a column has a name, but no attributes


class Hints(NamedTuple):
    """What the user has said of the layout. None is left to be found."""

    lon: str | None
    lat: str | None
    delimiter: str | None
    header_line: int | None
    names: Sequence[str] | None
    is_planar: bool = False  # whether `lon` and `lat` are an x and a y

    @property
    def delimiters(self) -> Sequence[str]:
        return _DELIMITERS if self.delimiter is None else (self.delimiter,)


@dataclass(frozen=True)
class TableLayout:
    """How a table is written."""

    delimiter: str
    header_line: int  # counted from 1; 0 if there is none
    names: tuple[str, ...]
    lon: int  # the numbers of the columns
    lat: int
    is_planar: bool = False

    def has_position(self, row: Sequence[str]) -> bool:
        """Tell whether a row holds a longitude and a latitude where they belong."""
        cells = [row[column].strip() if column < len(row) else "" for column in (self.lon, self.lat)]
        return all(to_angle(cell) or (self.is_planar and to_number(cell) is not None) for cell in cells)

    def realigned(self, names: Sequence[str]) -> "TableLayout | None":
        """Find the same position columns among these, which have tabs between them."""
        lons, lats = (
            [number for number, name in enumerate(names) if f" {self.names[column]} " in f" {name} "]
            for column in (self.lon, self.lat)
        )
        if len(lons) == len(lats) == 1 and lons != lats:
            return TableLayout("\t", self.header_line, tuple(names), lons[0], lats[0], self.is_planar)
        return None

    def __str__(self) -> str:
        delimiter = {SPACES: "spaces", "\t": "tabs"}.get(self.delimiter, repr(self.delimiter))
        header = f"header on line {self.header_line}" if self.header_line else "no header"
        x, y = ("x", "y") if self.is_planar else ("longitude", "latitude")
        return (
            f"separated by {delimiter}, {header}, {x} {self.names[self.lon]!r}, {y} {self.names[self.lat]!r}"
        )


def split_lines(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    """Return a reader of the rows in some lines."""
    if delimiter == SPACES:
        lines = (line.strip().replace("\t", " ").replace("\xa0", " ") for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def header_cells(line: str, delimiter: str) -> list[str]:
    """Split a header, which may be written as a comment."""
    cells = _cells(line.lstrip("#%"), delimiter)
    if delimiter == SPACES:
        # "Lat (deg)" is one name.
        cells = re.sub(r"\0(?=[(\[])", " ", "\0".join(cells)).split("\0")
    elif delimiter == ",":
        # So is "array(i,j)".
        cells = re.sub(r"(\([^()\0]*)\0(?=[^()\0]*\))", r"\1,", "\0".join(cells)).split("\0")
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(lines: Sequence[str], hints: Hints) -> TableLayout:
    """Choose the delimiter and header under which most rows have a position."""
    if not any(line.strip() for line in lines):
        raise ValueError("it is empty.")
    if (given := hints.header_line) is not None and not 0 <= given <= len(lines):
        raise ValueError(f"{option('header_line', given)} is not one of its lines, which count from 1.")
    best = _best_layout(lines, hints)
    if hints.lon is None and hints.lat is None and not (best and any(_support(lines, best))):
        planar = _best_layout(lines, hints._replace(is_planar=True))
        best = planar if planar and (best is None or any(_support(lines, planar))) else best
    if best is None:
        raise ValueError(_why_not(lines, hints))
    _check_header(best, hints._replace(is_planar=best.is_planar))
    return best


def _best_layout(lines: Sequence[str], hints: Hints) -> TableLayout | None:
    is_known = hints.header_line is not None or hints.names is not None
    numbers = [hints.header_line or 0] if is_known else _possible_headers(lines, hints)
    layouts = (_layout(lines, each, number, hints) for number in numbers for each in hints.delimiters)
    # Of two lines that serve equally well, the earlier is a title.
    return max(
        filter(None, layouts), key=lambda layout: (_support(lines, layout), layout.header_line), default=None
    )


def require_positions(lines: Sequence[str], layout: TableLayout) -> None:
    """Raise unless some row has a position."""
    body = [line for line in lines[layout.header_line :] if line.strip()]
    if not body:
        raise ValueError("it has a header, but no rows.")
    if not any(layout.has_position(_cells(line, layout.delimiter)) for line in body):
        x, y, held = ("x", "y", "numbers") if layout.is_planar else ("lon", "lat", "degrees")
        raise ValueError(
            f"it seems to be {layout}, but rows such as {body[0].strip()[:80]!r} hold no {held} there. "
            f"Check {option(x)}, {option(y)}, {option('delimiter')} and {option('header_line')}."
        )


def _cells(line: str, delimiter: str) -> list[str]:
    with suppress(csv.Error):
        return [
            cell.strip() for cell in next(split_lines([line[: MAX_COLUMNS * _LONGEST_NAME]], delimiter), [])
        ]
    return []


def _possible_headers(lines: Sequence[str], hints: Hints) -> list[int]:
    """Return the last lines to mention a longitude before the numbers begin, and the first few anyway."""
    usual = "x|east|utm" if hints.is_planar else "lon|lng|glam"
    hint = re.compile(usual if hints.lon is None else re.escape(hints.lon), re.IGNORECASE)
    numbers = [number for number, line in enumerate(lines[: MAX_TITLE_LINES + 1], 1) if hint.search(line)]
    wordy = sorted(numbers, key=lambda number: sum(map(str.isdigit, lines[number - 1][:200])))
    return sorted({*numbers[:_TRIAL_HEADERS], *wordy[:_TRIAL_HEADERS]})


def _layout(lines: Sequence[str], delimiter: str, number: int, hints: Hints) -> TableLayout | None:
    if (names := hints.names) is None:
        names = header_cells(lines[number - 1], delimiter) if number else []
        if _has_row_names(lines[number - 1 : number + 1], delimiter):
            names = ["", *names]
    lons, lats = _position_columns(names, "x", hints), _position_columns(names, "y", hints)
    if lons and lats and lons[0] != lats[0]:
        return TableLayout(delimiter, number, tuple(names), lons[0], lats[0], hints.is_planar)
    return None


def _has_row_names(two_lines: Sequence[str], delimiter: str) -> bool:
    """R's write.table starts each row with a quoted name that the header has no cell for."""
    if len(two_lines) < 2 or not all(line.startswith('"') for line in two_lines):
        return False
    header, row = (_cells(line, delimiter) for line in two_lines)
    return len(row) == len(header) + 1 and bool(row[-1]) and row[0].isdecimal()


def _position_columns(names: Sequence[str], axis: str, hints: Hints) -> list[int]:
    """Return the columns that fit an axis best."""
    if (given := hints.lon if axis == "x" else hints.lat) is not None:
        return [column for column, name in enumerate(names) if name == given.strip()]
    without_units = (re.split(r"[(\[]", name[:_LONGEST_NAME])[0] for name in names[:MAX_COLUMNS])
    ranks = [
        rank(name, _BARE_NUMBERS, axis, PLANAR if hints.is_planar else GEOGRAPHIC) for name in without_units
    ]
    best = min((found for found in ranks if found is not None), default=-1)
    return [column for column, found in enumerate(ranks) if found == best]


def _trial_rows(lines: Sequence[str], delimiter: str, start: int) -> Iterator[list[str]]:
    for line in lines[start : start + _TRIAL_ROWS]:
        yield _cells(line, delimiter)


def _support(lines: Sequence[str], layout: TableLayout) -> tuple[int, int]:
    """Count the first rows that have a position: those as wide as the header, and all."""
    width = len(layout.names)
    placed = [
        row for row in _trial_rows(lines, layout.delimiter, layout.header_line) if layout.has_position(row)
    ]
    return sum(len(row) >= width and not any(row[width:]) for row in placed), len(placed)


def _check_header(layout: TableLayout, hints: Hints) -> None:
    if len(layout.names) > MAX_COLUMNS:
        raise ValueError(f"it has {len(layout.names):,} columns, and the limit is {MAX_COLUMNS:,}.")
    words = ("x axis", "y axis") if hints.is_planar else ("longitude", "latitude")
    for axis, word in zip("xy", words, strict=True):
        rivals = [layout.names[column] for column in _position_columns(layout.names, axis, hints)]
        if len(rivals) > 1:
            remedy = (
                f"Say which with {x_and_y() if hints.is_planar else lon_and_lat()}"
                if len(set(rivals)) > 1
                else f"Rename them with {option('names')}"
            )
            raise ValueError(f"the columns {list_names(rivals)} could each be the {word}. {remedy}.")


def _why_not(lines: Sequence[str], hints: Hints) -> str:
    lon, lat, _, header_line, names, is_planar = hints
    cells = list(names) if names is not None else _likeliest_header(lines, hints.delimiters, header_line)
    if len(cells) < 2:
        return f"no columns were found. If it is a table, give its {option('delimiter')} and {option('header_line')}."
    if names is None and sum(to_angle(cell) is not None for cell in cells) >= 2:
        return f"it has no header: its first row is {list_names(cells)}. Name its columns with {option('names')}."
    for argument, name in zip(("x", "y") if is_planar else ("lon", "lat"), (lon, lat), strict=True):
        if name is not None and name not in cells:
            return f"{option(argument, name)} is not one of its columns, which are {list_names(cells, 40)}."
    return (
        f"no longitude and latitude were recognised among its columns, {list_names(cells, 40)}. "
        f"Name them with {lon_and_lat()}, or the axes of a plane with {x_and_y()}."
    )


def _likeliest_header(lines: Sequence[str], delimiters: Sequence[str], header_line: int | None) -> list[str]:
    """Return the first row of the commonest width, under the delimiter that gives most such rows."""
    best: list[list[str]] = []
    for delimiter in delimiters:
        rows = [row for row in _trial_rows(lines, delimiter, max((header_line or 0) - 1, 0)) if len(row) > 1]
        for width, count in Counter(map(len, rows)).most_common(1):
            if count > len(best):
                best = [row for row in rows if len(row) == width]
    return [cell[:40] for cell in best[0]] if best else []
