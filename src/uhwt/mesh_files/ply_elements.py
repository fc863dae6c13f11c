"""The PLY container: named elements, each a table of numbers and of lists of numbers.

VTK drops the properties that it does not know, and trimesh cannot read polygons of several sizes from a binary file.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Literal, NamedTuple
from urllib.parse import quote, unquote

import numpy as np

_TYPES = {
    "char": "int8",
    "uchar": "uint8",
    "short": "int16",
    "ushort": "uint16",
    "int": "int32",
    "uint": "uint32",
    "float": "float32",
    "double": "float64",
}
_BYTE_ORDERS: dict[str, Literal["=", "<", ">"]] = {
    "ascii": "=",
    "binary_little_endian": "<",
    "binary_big_endian": ">",
}
_CUT_SHORT = "it is damaged: it holds less than its header declares."


class Lists(NamedTuple):
    """A list of numbers in each row."""

    lengths: np.ndarray
    items: np.ndarray  # end to end


Element = dict[str, np.ndarray | Lists]


class _Property(NamedTuple):
    name: str
    dtype: np.dtype
    length_dtype: np.dtype | None = None  # if it is a list

    @property
    def leading(self) -> np.dtype:
        """The type of the number that comes first."""
        return self.dtype if self.length_dtype is None else self.length_dtype


def parse(content: bytes) -> dict[str, Element]:
    """Return each element's properties, with the types that the file declares."""
    if not (content.startswith(b"ply") and (end := re.search(rb"\nend_header[ \t]*\r?\n", content))):
        raise ValueError("it is empty, damaged, or of another format.")
    encoding, declared = _parse_header(content[: end.start()].decode("utf-8", errors="replace"))
    body = content[end.end() :]
    if encoding == "ascii":  # From here on it is a binary file of doubles.
        body = np.array(body.split(), np.float64).tobytes()
    elements, offset = {}, 0
    for name, (count, properties) in declared.items():
        stored = [_as_stored(each, encoding) for each in properties]
        columns, offset = _read_rows(np.frombuffer(body, np.uint8), offset, count, stored)
        elements[name] = {
            each.name: _cast(column, each.dtype) for each, column in zip(properties, columns, strict=True)
        }
    if encoding == "ascii" and offset < len(body):  # Rows with a number too many would have shifted the rest.
        raise ValueError("it is damaged: it holds more than its header declares.")
    return elements


def serialise(elements: Mapping[str, Element]) -> bytes:
    """Return a binary file."""
    header, bodies = ["ply", "format binary_little_endian 1.0"], []
    for name, properties in elements.items():
        columns = [_storable(column) for column in properties.values()]
        count = len(columns[0].lengths if isinstance(columns[0], Lists) else columns[0])
        header.append(f"element {name} {count}")
        for key, column in zip(properties, columns, strict=True):
            header += _declaration(key, column, properties)
        bodies.append(_rows(columns, count).tobytes())
    return "\n".join([*header, "end_header\n"]).encode() + b"".join(bodies)


def _parse_header(header: str) -> tuple[str, dict[str, tuple[int, list[_Property]]]]:
    encoding = ""
    properties: list[_Property] = []
    declared: dict[str, tuple[int, list[_Property]]] = {}
    for line in header.split("\n"):
        match line.split():
            case ["format", encoding, _]:
                pass
            case ["element", name, count] if count.isdecimal():
                declared[name] = int(count), (properties := [])
            case ["property", "list", length, kind, name]:
                properties.append(_Property(name, _dtype(kind), _dtype(length)))
            case ["property", kind, *words] if words:
                properties.append(_Property(" ".join(words), _dtype(kind)))
            case ["comment", "quoted_name", name] if properties:
                properties[-1] = properties[-1]._replace(name=unquote(name))
            case ["element" | "property", *_]:
                raise ValueError(f"it is damaged: its header has the line {line[:60]!r}.")
    if encoding not in _BYTE_ORDERS:
        raise ValueError("it is damaged: its header names no known format.")
    return encoding, declared


def _dtype(name: str) -> np.dtype:
    if name not in _TYPES and not re.fullmatch("u?int(8|16|32|64)|float(16|32|64)", name):
        raise ValueError(f"it is damaged: its header names the type {name[:20]!r}.")
    return np.dtype(_TYPES.get(name, name))


def _as_stored(declared: _Property, encoding: str) -> _Property:
    def stored(dtype: np.dtype) -> np.dtype:
        return np.dtype(np.float64) if encoding == "ascii" else dtype.newbyteorder(_BYTE_ORDERS[encoding])

    name, dtype, length_dtype = declared
    return _Property(name, stored(dtype), None if length_dtype is None else stored(length_dtype))


def _read_rows(
    body: np.ndarray, offset: int, count: int, properties: list[_Property]
) -> tuple[list[np.ndarray | Lists], int]:
    """Return the columns, and the offset after them."""
    least = sum(each.leading.itemsize for each in properties)
    if offset + count * least > len(body):
        raise ValueError(_CUT_SHORT)
    if not properties:
        return [], offset
    # Mostly all rows are as long as the first. If the lengths that are then found agree, they are.
    first, second = _row_starts(body, offset, 1, properties) if count else (offset, offset)
    starts = first + (second - first) * np.arange(count + 1)
    if (columns := _columns(body, starts, properties)) is None:
        starts = np.fromiter(_row_starts(body, offset, count, properties), np.int64, count + 1)
        columns = _columns(body, starts, properties)
    if columns is None:
        raise ValueError(_CUT_SHORT)
    return columns, int(starts[-1])


def _row_starts(body: np.ndarray, offset: int, count: int, properties: list[_Property]) -> Iterator[int]:
    yield offset
    for _ in range(count):
        for _, dtype, length_dtype in properties:
            length = 1
            if length_dtype is not None:
                if offset + length_dtype.itemsize > len(body):
                    raise ValueError(_CUT_SHORT)
                length = np.frombuffer(body, length_dtype, 1, offset).item()
                offset += length_dtype.itemsize
            if not 0 <= length <= len(body):
                raise ValueError(_CUT_SHORT)
            offset += int(length) * dtype.itemsize
        yield offset


def _columns(
    body: np.ndarray, starts: np.ndarray, properties: list[_Property]
) -> list[np.ndarray | Lists] | None:
    """Read the rows between `starts`. Return None if they do not fill those spaces exactly."""
    if starts[-1] > len(body):
        return None
    at, ends = starts[:-1], starts[1:]
    columns: list[np.ndarray | Lists] = []
    for each in properties:
        dtype, first = each.dtype, each.leading
        if (at + first.itemsize > ends).any():
            return None
        found, at = _at_every_byte(body, first)[at], at + first.itemsize
        if each.length_dtype is None:
            columns.append(found)
            continue
        if not ((found >= 0) & (found <= (ends - at) // dtype.itemsize)).all():
            return None
        lengths = found.astype(np.int64)
        columns.append(Lists(lengths, _at_every_byte(body, dtype)[_item_offsets(at, lengths, dtype)]))
        at = at + lengths * dtype.itemsize
    return columns if np.array_equal(at, ends) else None


def _at_every_byte(body: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """View bytes so that element i is the number which starts at byte i."""
    return np.ndarray(max(len(body) - dtype.itemsize + 1, 0), dtype, body.data, strides=(1,))


def _item_offsets(starts: np.ndarray, lengths: np.ndarray, dtype: np.dtype) -> np.ndarray:
    before = np.cumsum(lengths) - lengths
    return np.repeat(starts - before * dtype.itemsize, lengths) + np.arange(lengths.sum()) * dtype.itemsize


def _cast(column: np.ndarray | Lists, dtype: np.dtype) -> np.ndarray | Lists:
    if isinstance(column, Lists):
        return Lists(column.lengths, np.asarray(_cast(column.items, dtype)))
    with np.errstate(invalid="ignore", over="ignore"):
        cast = column.astype(np.float32 if dtype == np.float16 else dtype)
    # Text may hold what the declared integers cannot, such as NaN.
    return cast if dtype.kind == "f" or np.array_equal(cast, column) else column


def _declaration(name: str, column: np.ndarray | Lists, taken: Collection[str]) -> list[str]:
    """A header is split at blanks, so a comment gives the whole of a name that has some."""
    types = {dtype: kind for kind, dtype in _TYPES.items()}
    if isinstance(column, Lists):
        kind = f"list {types[column.lengths.dtype.name]} {types[column.items.dtype.name]}"
    else:
        kind = types[column.dtype.name]
    if (word := re.sub(r"[\s\x00-\x1f]", "_", name)) == name:
        return [f"property {kind} {name}"]
    return [f"property {kind} {unused(word, taken)}", f"comment quoted_name {quote(name)}"]


def unused(name: str, taken: Collection[str]) -> str:
    """Add underscores to a name until no other property has it."""
    while name in taken:
        name += "_"
    return name


def _storable(column: np.ndarray | Lists) -> np.ndarray | Lists:
    """Narrow to PLY's types, which have no booleans and no integers of 64 bits."""
    if isinstance(column, Lists):
        lengths = column.lengths.astype(np.uint8 if column.lengths.max(initial=0) < 256 else np.int32)
        return Lists(lengths, np.asarray(_storable(column.items)))
    if column.dtype.name in _TYPES.values():
        return column
    narrow = column.astype(np.uint8 if column.dtype == bool else np.int32)
    return narrow if np.array_equal(narrow, column) else column.astype(np.float64)


def _rows(columns: list[np.ndarray | Lists], count: int) -> np.ndarray:
    """Return the bytes of all rows."""
    ones = np.ones(count, np.int64)
    parts: list[tuple[np.ndarray, np.ndarray]] = []
    for column in columns:
        if isinstance(column, Lists):
            parts += [(ones, column.lengths), (column.lengths.astype(np.int64), column.items)]
        else:
            parts.append((ones, column))
    widths = np.sum([lengths * items.itemsize for lengths, items in parts], axis=0)
    body, at = np.empty(widths.sum(), np.uint8), np.cumsum(widths) - widths
    for lengths, items in parts:
        _at_every_byte(body, items.dtype.newbyteorder("<"))[_item_offsets(at, lengths, items.dtype)] = items
        at += lengths * items.itemsize
    return body
