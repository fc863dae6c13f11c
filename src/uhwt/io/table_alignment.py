"""Tables whose columns are told apart only by where they stand, with empty cells or spaces within cells."""

import re
from collections.abc import Callable, Sequence


def with_tabs(lines: Sequence[str], header_line: int, is_comment: Callable[[str], bool]) -> list[str] | None:
    """Put tabs between aligned columns, from the header down. Return None if they are not aligned."""
    header = re.sub("^[#%]+", lambda marks: " " * len(marks[0]), lines[header_line - 1].expandtabs())
    body = [line.expandtabs() for line in lines[header_line:]]
    starts = _column_starts(header, [line for line in body if not is_comment(line)])
    if not starts:
        return None
    spans = list(map(slice, [0, *starts[1:]], [*starts[1:], None]))
    tabbed = [
        line if is_comment(line) else "\t".join(line[span].strip() for span in spans)
        for line in [header, *body]
    ]
    return [*lines[: header_line - 1], *tabbed]


def _column_starts(header: str, rows: Sequence[str]) -> list[int] | None:
    starts: list[int] = []
    joins_the_next = False
    for span in _inked_strips([header, *rows]):
        name, cells = header[span].strip(), [cell for row in rows if (cell := row[span].strip())]
        is_text = any(re.search(r"[^\W\d_]{2}", cell) for cell in cells)
        if cells and not is_text and (not name or any(" " in cell for cell in cells)):
            return None  # numbers with no name of their own
        # Text with no name over it continues the column before; a name with no cells is the start of one.
        if name and not joins_the_next:
            starts.append(span.start)
        joins_the_next = not cells and bool(header[span.stop + 1 : span.stop + 2].strip())
    return starts


def _inked_strips(lines: Sequence[str]) -> list[slice]:
    """Return the runs of places at which any line has something other than a space."""
    inked = 0
    for line in lines:
        inked |= int("0" + re.sub(r"\s", "0", re.sub(r"\S", "1", line))[::-1], 2)
    return [slice(*strip.span()) for strip in re.finditer("1+", f"{inked:b}"[::-1])]
