"""Reading a text file, whatever it was saved as."""

import codecs
import gzip
import re
import zlib
from contextlib import suppress
from pathlib import Path

from uhwt.io.limits import format_bytes, require_memory
from uhwt.messages import option, warn

MAX_TEXT_BYTES = 2 * 10**9  # the cells of more would fill a large machine
_BYTES_PER_CHARACTER = 16  # what a table takes while its cells are still strings

# UTF-32 comes first, because its mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_OTHER_KINDS = {
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or a zip archive. Save the table from it as CSV",
    NETCDF_SIGNATURES: "a netCDF file. Open it with xarray",
    (b"GRIB", b"BUFR", b"\x0e\x03\x13\x01"): "a GRIB, BUFR or HDF4 file. Convert it to netCDF",
    (b"II*\0", b"MM\0*", b"II+\0"): "a TIFF image. Convert it to netCDF",
    (
        b"PAR1\x15",
        b"ARROW1\0",
        b"SQLite format 3\0",
    ): "a binary table. Save it as CSV, or load it with pandas",
    (b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed, and not with gzip. Unpack it",
    (b"%PDF-",): "a PDF document. Save the table from it as CSV",
}
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1b\x7f]")  # without blanks, separators and the end mark of DOS
_HEAD_BYTES = 2**14  # enough to tell text by
_MOST_CONTROLS = 0.02  # one in ten random bytes is a control character, and text has a stray one at most


def read_text(path: Path, encoding: str | None = None) -> tuple[str, str]:
    """Return the text of a file, which may be gzipped, with plain line ends; and the encoding it was in."""
    data = _read_bytes(path, encoding)
    encoding = encoding or _marked_encoding(data)
    text, encoding = (_decode(data, encoding), encoding) if encoding else _decode_unmarked(data, path)
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"line {line} holds a zero byte, so it is binary or damaged. If it is UTF-32, give {option('encoding')}."
        )
    return re.sub("\r+\n|\r", "\n", text).replace("\ufeff", ""), encoding


def _require_text(head: bytes, encoding: str | None) -> None:
    for signatures, kind in _OTHER_KINDS.items():
        if head.startswith(signatures):
            raise ValueError(f"it is not text, but {kind}.")
    with suppress(LookupError):  # An unknown encoding is reported later.
        text = head.decode(encoding or _marked_encoding(head) or "latin-1", "replace").rstrip("\0")
        if len(_CONTROLS.findall(text)) > max(1, _MOST_CONTROLS * len(text)) or (head and not text):
            raise ValueError(
                "it is a binary file of no known kind, and not a table. Convert it to CSV, netCDF or a mesh format. "
                f"If it is text in UTF-16 or UTF-32, give its {option('encoding')}."
            )


def _read_bytes(path: Path, encoding: str | None) -> bytes:
    if path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give the name of a file.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    with path.open("rb") as file:
        stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        try:
            data = bytearray(stream.read(_HEAD_BYTES))
            _require_text(bytes(data), encoding)
            _check_size(max(len(data), path.stat().st_size))
            # In pieces, since neither a pipe nor a gzipped file tells its size beforehand.
            while piece := stream.read(2**24):
                data += piece
                _check_size(len(data))
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"it is gzipped, but damaged or truncated ({error}).") from None
    return bytes(data)


def _check_size(n_bytes: int) -> None:
    advice = "Split it, or convert it to netCDF."
    if n_bytes > MAX_TEXT_BYTES:
        raise ValueError(f"it is larger than the limit of {format_bytes(MAX_TEXT_BYTES)}. {advice}")
    require_memory(n_bytes * _BYTES_PER_CHARACTER, "reading it", advice)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Digits and delimiters in UTF-16 have a zero for every other byte.
    even, odd = data[0:4000:2], data[1:4000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _decode(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise ValueError(f"{option('encoding', encoding)} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        raise ValueError(
            f"it is not valid {encoding} ({error}). Give the right {option('encoding')}."
        ) from None


def _decode_unmarked(data: bytes, path: Path) -> tuple[str, str]:
    """Take UTF-8 if it is valid. Code pages cannot be told apart, but they agree on digits."""
    try:
        return data.decode("utf-8"), "utf-8"
    except UnicodeDecodeError:
        # Line by line, for a file that was joined from several.
        lines = [_as_utf8_or_cp1252(line) for line in data.splitlines(keepends=True)]
    doubtful = (line for line, is_utf8 in lines if not is_utf8 and re.search(r"[^\x00-\x7f°\xa0]", line))
    if b"\0" not in data and (line := next(doubtful, None)):
        warn(
            f"{path.name} is not UTF-8, and was read as Windows-1252. If the letters in "
            f"{line.strip()[:80]!r} are wrong, give the right {option('encoding')}."
        )
    return "".join(line for line, _ in lines), "cp1252"


def _as_utf8_or_cp1252(line: bytes) -> tuple[str, bool]:
    try:
        return line.decode("utf-8"), True
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace"), False
