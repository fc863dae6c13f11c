"""Cutting the lines under a table's header into cells."""

import csv
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from uhwt.io.tables.cells import is_gap, to_angle
from uhwt.io.tables.fixed_width import with_tabs
from uhwt.io.tables.layout import SPACES, TableLayout, header_cells, require_positions, split_lines
from uhwt.messages import option, warn

_NOTE = "held no position and did not fit the columns, and were skipped"
_COMMENT = "looked like rows but start as comments, and were skipped"
_TOTAL = "summed up the table, and were skipped"
_SHORT = "had too few cells, and the last columns were left empty"
_TOTAL_LABEL = re.compile(
    r"(grand )?(totals?|sum|mean|average|median|min(imum)?|max(imum)?):?", re.IGNORECASE
)


Remarks = dict[str, list[int]]  # what the user should be told, and of which lines


class Rows(NamedTuple):
    """The body of a table."""

    cells: np.ndarray  # strings, of shape (rows, columns)
    line_numbers: np.ndarray
    units: Sequence[str]  # from a row of their own under the header; otherwise empty strings


def read_rows(lines: Sequence[str], layout: TableLayout, comment: str) -> tuple[Rows, TableLayout]:
    """Return the rows, without comments, notes and repeats of the header; and the layout, now certain."""
    if layout.delimiter != SPACES:
        return _remarked(lines, *_collect(lines, layout, comment)), layout
    try:
        plain = (*_collect(lines, layout, comment), layout)
    except ValueError:
        if not (readings := _fixed_width_readings(lines, layout, comment)):
            raise
    else:
        # A name of two words and an empty cell leave a row the right number of cells, in the wrong columns.
        others = _fixed_width_readings(lines, layout, comment) if _count_misfits(plain[0]) else []
        readings = [plain, *(other for other in others if other[2] == layout)]
    rows, remarks, layout = min(readings, key=lambda reading: _count_misfits(reading[0]))
    return _remarked(lines, rows, remarks), layout


def _fixed_width_readings(
    lines: Sequence[str], layout: TableLayout, comment: str
) -> list[tuple[Rows, Remarks, TableLayout]]:
    """Try each way to cut the lines into columns, until one leaves nothing out of place."""
    readings = []
    for tabbed, aligned in with_tabs(lines, layout, partial(_is_comment, comment=comment)):
        with suppress(ValueError):
            rows, remarks = _collect(tabbed, aligned, comment)
            positions = set(rows.cells[:, [aligned.lon, aligned.lat]].flat)
            if not any(" " in cell and not to_angle(cell) for cell in positions):
                readings.append((rows, remarks, replace(aligned, delimiter=SPACES)))
                if not _count_misfits(rows):
                    break
    return readings


def _count_misfits(rows: Rows) -> int:
    """Count the words in columns that are mostly numbers, and the numbers in the others."""
    count = 0
    for cells in rows.cells.T:
        kinds: Counter[bool] = Counter()
        for cell, repeats in Counter[str](cells).items():
            kinds[to_angle(cell) is None] += 0 if is_gap(cell) else repeats
        count += min(kinds[True], kinds[False])
    return count


def _remarked(lines: Sequence[str], rows: Rows, remarks: Remarks) -> Rows:
    for remark, numbers in remarks.items():
        first = lines[numbers[0] - 1].strip()[:60]
        warn(f"{len(numbers)} line(s) {remark}. The first is line {numbers[0]}: {first!r}.")
    return rows


def _is_comment(line: str, comment: str) -> bool:
    line = line.lstrip()
    return bool(line) and line[0] in comment and not is_gap(re.split(r"[\s,;|]", line, maxsplit=1)[0])


def _delimited(lines: Sequence[str], layout: TableLayout, comment: str) -> Iterator[tuple[int, list[str]]]:
    # A lone quotation mark in a comment must not swallow the lines after it.
    body = (
        line.replace('"', "") if '"' in line and _is_comment(line, comment) else line
        for line in lines[layout.header_line :]
    )
    reader, number = split_lines(body, layout.delimiter), layout.header_line + 1
    try:
        for row in reader:
            following = layout.header_line + reader.line_num + 1
            if following > number + 1:
                _check_quotes(lines[number - 1 : following - 1], layout, number)
            yield number, row
            number = following
    except csv.Error:
        raise ValueError(
            f"line {number} opens a quotation mark that is not closed, or has a cell of more than "
            f"{csv.field_size_limit():,} characters. Correct that line."
        ) from None


def _check_quotes(lines: Sequence[str], layout: TableLayout, number: int) -> None:
    """Raise unless a cell that runs over several lines is closed, and holds no rows of the table."""
    list(split_lines(lines, layout.delimiter, strict=True))
    rows = split_lines((line.replace('"', "") for line in lines), layout.delimiter)
    if sum(len(row) == len(layout.names) and layout.has_position(row) for row in rows) > 1:
        raise ValueError(f"line {number} opens a quotation mark that takes in the next rows. Correct it.")


def _collect(lines: Sequence[str], layout: TableLayout, comment: str) -> tuple[Rows, Remarks]:
    require_positions(lines, layout)
    cells: list[str] = []
    kept: list[int] = []
    remarks: Remarks = defaultdict(list)
    width = len(layout.names)
    for number, row in _delimited(lines, layout, comment):
        row = [cell.strip() for cell in row]
        remark, keep = _classify_row(row, lines[number - 1], number, layout, comment)
        if remark:
            remarks[remark].append(number)
        if keep:
            cells += row[:width] + [""] * (width - len(row))
            kept.append(number)
    while len(kept) > 1 and _TOTAL_LABEL.fullmatch(cells[-width]):
        remarks[_TOTAL].insert(0, kept.pop())
        del cells[-width:]
    return _without_units(np.array(cells, dtype=object).reshape(-1, width), np.array(kept)), remarks


def _classify_row(
    row: list[str], line: str, number: int, layout: TableLayout, comment: str
) -> tuple[str | None, bool]:
    """Return what the user should be told about a row, and whether to keep it."""
    width = len(layout.names)
    fits = len(row) >= width and not any(row[width:])
    if _is_comment(line, comment):
        kept = f"{_COMMENT} ({option('comment', '')} keeps them)"
        return kept if fits and layout.has_position(row) else None, False
    if not any(row) or not line.strip("-=+|_:,; \t\n"):
        return None, False
    if layout.names[layout.lon] in row and layout.names[layout.lat] in row:
        if list(filter(None, layout.names)) != list(filter(None, header_cells(line, layout.delimiter))):
            raise ValueError(
                f"line {number} starts a second table, with other columns. Split the file there."
            )
        return None, False
    if fits:
        return None, True
    if not layout.has_position(row) and sum(to_angle(cell) is not None for cell in row) < 2:
        return _NOTE, False
    if len(row) < width and layout.delimiter != SPACES:
        return _SHORT, True
    raise ValueError(
        f"line {number} has {len(row)} cells, but there are {width} columns: {line.strip()[:80]!r}. Put "
        f"quotation marks round cells that hold the delimiter, write NA in empty ones, or check {option('delimiter')}."
    )


def _without_units(cells: np.ndarray, line_numbers: np.ndarray) -> Rows:
    """Set aside a first row that has no number, but words where the next has numbers."""
    if not len(cells):
        raise ValueError(f"all its rows start as comments. To read them, pass {option('comment', '')}.")
    if len(cells) > 1 and not any(to_angle(cell) for cell in cells[0]):
        pairs = zip(cells[0], cells[1], strict=True)
        if any(to_angle(below) and (cell in ("m", "mm") or not is_gap(cell)) for cell, below in pairs):
            return Rows(cells[1:], line_numbers[1:], [cell.strip("()[]") for cell in cells[0]])
    return Rows(cells, line_numbers, [""] * cells.shape[1])
