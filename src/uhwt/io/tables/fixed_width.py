"""Finding the columns of a table that is laid out with spaces, and whose cells may hold spaces or be empty."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from uhwt.io.tables.cells import is_gap, to_angle
from uhwt.io.tables.layout import SPACES, TableLayout, header_cells

Cells = list[list[str]]


def with_tabs(
    lines: Sequence[str], layout: TableLayout, is_comment: Callable[[str], bool]
) -> Iterator[tuple[list[str], TableLayout]]:
    """Yield each way to put tabs between the columns, the surest first, and the layout that goes with it."""
    start = layout.header_line
    # Notes, rules and comments do not keep to the columns.
    numbers = [n for n in range(start, len(lines)) if _is_row(lines[n]) and not is_comment(lines[n])]
    header = re.sub("^[#%]+", lambda marks: " " * len(marks[0]), lines[start - 1]) if start else ""
    for names, cells in _readings(header, [lines[n].rstrip() for n in numbers], layout) if numbers else ():
        tabbed = list(lines)
        for number, row in zip(numbers, cells, strict=True):
            tabbed[number] = "\t".join(row)
        if aligned := layout.realigned(names):
            yield tabbed, aligned


def _readings(header: str, rows: list[str], layout: TableLayout) -> Iterator[tuple[Sequence[str], Cells]]:
    are_own_names = list(layout.names) == header_cells(header, SPACES)
    namings = [layout.names, re.split(r"\s{2,}|\t", header.strip())] if are_own_names else [layout.names]
    header, *expanded = (line.expandtabs() for line in [header, *rows])
    if starts := _column_starts(header, expanded):
        names, *cells = _cut([header, *expanded], starts)
        if are_own_names or len(names) == len(layout.names):
            yield names if are_own_names else layout.names, cells
    for each in namings:
        if starts := _starts_by_count(expanded, len(each)):
            yield each, _cut(expanded, starts)
    for each in namings:
        if all(cells := [_split_row(row, len(each)) for row in rows]):
            yield each, cells


def _is_row(line: str) -> bool:
    return sum(to_angle(word) is not None for word in line.split()) >= 2


def _is_word(cell: str) -> bool:
    """Tell text, a date or a time from a number or a mark for a gap."""
    return bool(cell) and not is_gap(cell) and (to_angle(cell) is None or bool(re.search(r"\d[-:]\d", cell)))


def _cut(lines: Sequence[str], starts: Sequence[int]) -> Cells:
    spans = list(map(slice, [0, *starts[1:]], [*starts[1:], None]))
    return [[line[span].strip() for span in spans] for line in lines]


def _column_starts(header: str, rows: Sequence[str]) -> list[int] | None:
    """Go by the names over the columns."""
    starts: list[int] = []
    joins_the_next = False
    for span in _occupied_spans([header, *rows]):
        name, cells = header[span].strip(), [cell for row in rows if (cell := row[span].strip())]
        follows_text = starts and _has_text(rows, starts[-1], span.start)
        if not (
            name or (follows_text and (_continues(rows, span) or _has_text(rows, span.start, span.stop)))
        ):
            return None  # cells with no name of their own
        if any(" " in cell for cell in cells) and not _has_text(rows, span.start, span.stop):
            return None  # two numbers under one name
        # Text with no name over it continues the column before; a name with no cells is the start of one.
        if name and not joins_the_next:
            starts.append(span.start)
        joins_the_next = not cells and bool(header[span.stop + 1 : span.stop + 2].strip())
    return starts


def _starts_by_count(rows: Sequence[str], width: int) -> list[int] | None:
    """Go by the rows alone. Strips beyond the number of names must be the later words of some text."""
    spans = _occupied_spans(rows)
    strips = [[row[span].strip() for row in rows] for span in spans]
    is_text = [any(map(_is_word, set(strip))) for strip in strips]
    if any(" " in cell for strip, text in zip(strips, is_text, strict=True) if not text for cell in strip):
        return None
    later = [n for n in range(1, len(spans)) if is_text[n - 1] and _continues(rows, spans[n])]
    # In text that is set to the right, it is the first word that some rows lack.
    later += [n for n in range(1, len(spans)) if is_text[n - 1] and _leads(rows, spans[n - 1])]
    ragged = {n for n in later if not all(strips[n]) or (is_text[n] and not all(strips[n - 1]))}
    for joined in (
        set(),
        {n for n in ragged if not all(strips[n])},
        ragged,
        {n for n in later if is_text[n]},
    ):
        if len(spans) - len(joined) == width:
            return [span.start for n, span in enumerate(spans) if n not in joined]
    return None


def _split_row(row: str, width: int) -> list[str]:
    """Split a row that is out of line: at wide gaps, or also beside numbers, or at every space. [] if none fits."""
    wide = re.split(r"\s{2,}|\t", row.strip())
    beside_numbers: list[str] = []
    for words in map(str.split, wide):
        beside_numbers += words[:1]
        for before, word in pairwise(words):
            if _is_word(before) and _is_word(word):
                beside_numbers[-1] += f" {word}"
            else:
                beside_numbers.append(word)
    if any(" " in cell and not any(map(_is_word, cell.split())) for cell in wide):
        wide = []  # numbers are never one cell
    return next((cells for cells in (wide, beside_numbers, row.split()) if len(cells) == width), [])


def _has_text(rows: Sequence[str], start: int, stop: int) -> bool:
    return any(_is_word(word) for row in rows for word in row[start:stop].split())


def _continues(rows: Sequence[str], span: slice) -> bool:
    """Tell whether each cell of a strip stands one space after something else."""
    return all(re.match(r"\S \S", row[span.start - 2 : span.start + 1]) for row in rows if row[span].strip())


def _leads(rows: Sequence[str], span: slice) -> bool:
    """Tell whether a strip has empty cells, and each of the others stands one space before something else."""
    ends = [row[span.stop - 1 : span.stop + 2] for row in rows if row[span].strip()]
    return len(ends) < len(rows) and all(re.match(r"\S \S", end) for end in ends)


def _occupied_spans(lines: Sequence[str]) -> list[slice]:
    """Return the runs of places at which any line has something other than a space."""
    occupied = 0
    for line in lines:
        occupied |= int("0" + re.sub(r"\s", "0", re.sub(r"\S", "1", line))[::-1], 2)
    return [slice(*strip.span()) for strip in re.finditer("1+", f"{occupied:b}"[::-1])]
