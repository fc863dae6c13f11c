"""What one cell of a table says: a number, an angle, a gap, or none of these."""

import re
from collections.abc import Iterable

_GAPS = re.compile(
    r"|[-–—.?*/]+|[+-]?nan|n[./]?[ad]\.?|<na>|null|none|nil|missing|no ?data|m|mm|\\n"
    r"|#(n/a|nv|value!|div/0!|num!|ref!|null!|name\?)",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_SPELLINGS = str.maketrans("−–－＋．，\xa0\u202f\u2009’′″”“º˚", '---+.,   \'\'"""°°')
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}([ ',.])(?:\d{2,3}\2)*\d{3})((?!\2)[.,]\d*)?")
# A thousand and more to some readers, and a little over one to others.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")

_PART = r"(\d+(?:\.\d*)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([+-]?){_PART}(?:(?: ?[°D:] ?|[ -]){_PART}(?:(?: ?['M:] ?|[ -]){_PART})?)?"
    r" ?(?:°|DEG|''|'|\")? ?([NSEW]?)"
)


def is_gap(cell: str) -> bool:
    """Tell whether a cell is empty, or one of the usual words and signs for a missing number."""
    return _GAPS.fullmatch(cell) is not None


def to_number(cell: str, decimal: str = ".") -> float | None:
    """Return the number in a cell, or None. `decimal` matters only for the likes of 1.234 and 1,234."""
    if decimal == "." and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = _respelled(cell)
    either_way = _EITHER_WAY.fullmatch(cell)
    if not (either_way and either_way[1] == decimal) and (grouped := _GROUPED.fullmatch(cell)):
        cell = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    cell = cell.replace(",", ".")
    return float(cell) if _PLAIN.fullmatch(cell) else None


def doubtful_mark(cell: str) -> str | None:
    """Return the point or comma of a number such as 1,234, which could be read in two ways."""
    found = _EITHER_WAY.fullmatch(_respelled(cell))
    return found[1] if found else None


def proven_decimal(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way, such as 1,5 or 1.234,5."""
    for cell in cells:
        if ("." in cell or "," in cell) and not doubtful_mark(cell) and to_number(cell) is not None:
            last = max(".,", key=cell.rfind)
            return last if cell.count(last) == 1 else other_mark(last)
    return None


def other_mark(mark: str) -> str:
    """Return the comma for the point, and the point for the comma."""
    return "," if mark == "." else "."


def to_angle(cell: str) -> tuple[float, str] | None:
    """Return the signed degrees in the likes of ``-3,7``, ``48.9N`` or ``3°42'W``, and the letter."""
    if _PLAIN.fullmatch(cell):
        return float(cell), ""
    cell = _respelled(cell)
    # No angle has thousands, so a lone comma is a decimal one.
    if (number := to_number(cell, "," if "," in cell else ".")) is not None:
        return number, ""
    found = _ANGLE.fullmatch(cell.upper().replace(",", "."))
    if not found:
        return None
    before, sign, *parts, after = found.groups()
    degrees, minutes, seconds = (float(part or 0) for part in parts)
    letter = before + after
    if len(letter) > 1 or (sign == "-" and letter in ("S", "W")) or max(minutes, seconds) > 60:
        return None
    size = degrees + minutes / 60 + seconds / 3600
    return -size if sign == "-" or letter in ("S", "W") else size, letter


def _respelled(cell: str) -> str:
    """Undo typography, a spreadsheet's ways with text and with negatives, and Fortran's exponent."""
    cell = cell.translate(_SPELLINGS).removeprefix("'")
    if cell.startswith(("(", '="')) or cell.endswith("-"):
        cell = re.sub(r'^="(.*)"$', r"\1", cell)
        cell = re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", cell)
    return re.sub(r"(?<=\d)[dD](?=[+-]\d+$)", "e", cell) if "d" in cell or "D" in cell else cell
