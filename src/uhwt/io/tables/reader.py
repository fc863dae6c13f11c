"""Station tables and GISS text exports as Datasets."""

import io
import os
import re
from collections.abc import Collection, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import xarray as xr

from uhwt.io.coordinates import is_position
from uhwt.io.tables.cells import proven_decimal, to_number
from uhwt.io.tables.columns import Column, Notation, read_lengths, read_positions, read_values
from uhwt.io.tables.dates import read_dates
from uhwt.io.tables.layout import Hints, TableLayout, find_layout
from uhwt.io.tables.rows import Rows, read_rows
from uhwt.io.tables.text import read_text
from uhwt.io.tables.writer import unguarded
from uhwt.messages import lon_and_lat, option, x_and_y

DIMENSION = "point"
_GISS_NAMES = ("i", "j", "lon", "lat", "array(i,j)")
_GISS_MISSING = 9999


def read_table(
    path: str | os.PathLike[str],
    *,
    lon: str | None = None,
    lat: str | None = None,
    x: str | None = None,
    y: str | None = None,
    angle_units: str | None = None,
    missing_value: float | str | Sequence[float | str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    names: Sequence[str] | None = None,
    comment: str = "#%",
    iso_dates: bool = False,
    date_format: str | None = None,
) -> xr.Dataset:
    r"""Read a table of stations, or a text export from the GISS maps page.

    The encoding, delimiter, decimal mark, header and position columns are recognised. Each option overrides
    one guess, and a file that could be read in two ways raises an error that names the option to give.

    Parameters
    ----------
    path : path
        A text file, plain or gzipped, of up to 2 GB and 20,000 columns.
    lon, lat : str, optional
        The names of the position columns. Their cells may be like ``-3.7``, ``3.7W`` or ``3°42'W``.
    x, y : str, optional
        The names of columns that are lengths, such as easting and northing. Without a longitude and a latitude, the
        usual names are recognised.
    angle_units : {"degrees", "radians"}, optional
        The units of the positions in the file.
    missing_value : float, str or list of them, optional
        Numbers and words that mark gaps, besides empty cells, ``NA`` and the like.
    delimiter : str, optional
        One character. A space stands for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark in numbers that could be read either way, such as ``1,234``.
    encoding : str, optional
        Any that Python knows.
    header_line : int, optional
        The line with the columns' names, counted from 1. What is above it is skipped.
    names : list of str, optional
        The columns' names, for a table with no header, or in place of those on `header_line`.
    comment : str, default "#%"
        Lines that start with one of these characters are skipped.
    iso_dates : bool, default False
        Respell dates such as ``31.01.2024`` as the text ``2024-01-31``, as the command line does. If the day and
        the month could be either way round, they stay as typed, with a warning.
    date_format : str, optional
        Respell the dates that have this format, such as ``"%d/%m/%y"``; or ``"excel"`` for a spreadsheet's day numbers.

    Returns
    -------
    Dataset
        Along ``point``, with ``lon`` and ``lat`` in degrees, or x and y under their own names.
        Columns of numbers are its variables.
        Text and identifiers are coordinates, so they stay with every result.
        ``encoding["layout"]`` says what was recognised.

    Examples
    --------
    >>> _ = Path("rain.csv").write_text("station;lon;lat;rain\nBern;7,44;46,95;1,5\n")
    >>> read_table("rain.csv").rain.values
    array([1.5])
    """
    path = Path(path).expanduser()
    _check_options(delimiter, decimal, names)
    fills, gaps = _split_missing(missing_value)
    hints = Hints(lon, lat, delimiter, header_line, names)
    if x is not None or y is not None:
        if lon is not None or lat is not None or x is None or y is None:
            raise ValueError(f"Give either both {lon_and_lat()}, or both {x_and_y()}.")
        hints = hints._replace(lon=x, lat=y, is_planar=not is_position(x, xr.Variable((), 0.0)))
    try:
        text, encoding = read_text(path, encoding)
        lines = io.StringIO(text).readlines()
        layout = find_layout(lines, hints)
        rows, layout = read_rows(lines, layout, comment)
        table = _as_dataset(rows, layout, decimal, angle_units, fills, gaps, iso_dates, date_format)
    except ValueError as error:
        raise ValueError(f"Cannot read {path.name}: {error}") from None
    if layout.names == _GISS_NAMES:
        table = _as_giss_map(table, " ".join(lines[: max(layout.header_line - 1, 0)]))
    table.encoding = {"source": str(path), "layout": f"{encoding}, {layout}"}
    return table


def _check_options(delimiter: str | None, decimal: str | None, names: Sequence[str] | None) -> None:
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"{option('delimiter', delimiter)} must be one character, such as ';' or a tab.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r} must be '.' or ','.")
    if isinstance(names, str):
        raise TypeError(f"names= takes a list with a name for each column, not the string {names!r}.")


def _split_missing(missing_value: float | str | Sequence[float | str] | None) -> tuple[list[float], set[str]]:
    """Return the numbers and the words that mark gaps."""
    marks = [] if missing_value is None else [str(mark) for mark in np.ravel(np.array(missing_value, object))]
    return [number for mark in marks if (number := to_number(mark)) is not None], set(marks)


def _as_dataset(
    rows: Rows,
    layout: TableLayout,
    decimal: str | None,
    angle_units: str | None,
    fills: Sequence[float],
    gaps: Collection[str],
    iso_dates: bool,
    date_format: str | None,
) -> xr.Dataset:
    columns = [
        Column.of(unguarded(name), cells, rows.line_numbers)
        for name, cells in zip(layout.names, rows.cells.T, strict=True)
    ]
    lon, lat = columns[layout.lon], columns[layout.lat]
    if layout.is_planar:
        usual = proven_decimal(chain.from_iterable(column.distinct for column in columns))
        notation = Notation(decimal, usual, layout.delimiter)
        coords = read_lengths(columns, layout, rows.units, notation, gaps, DIMENSION)
    else:
        x, y = read_positions(columns, layout, rows.units, angle_units, gaps)
        coords = {
            "lon": xr.Variable(DIMENSION, x, {"standard_name": "longitude", "units": "degrees_east"}),
            "lat": xr.Variable(DIMENSION, y, {"standard_name": "latitude", "units": "degrees_north"}),
        }
        notation = Notation(decimal, _usual_decimal(lon, lat, columns), layout.delimiter)
    variables: dict[str, xr.Variable] = {}
    has_dates = False
    for number, (column, units) in enumerate(zip(columns, rows.units, strict=True), 1):
        if column is lon or column is lat or not (column.name or any(column.distinct)):
            continue
        name = column.name or f"column_{number}"
        while name in coords or name in variables or name == DIMENSION:
            name += f"_{number}"
        dates = read_dates(column, date_format, gaps) if iso_dates or date_format else None
        has_dates |= dates is not None
        values = read_values(column, notation, gaps) if dates is None else dates
        if values.dtype == object:
            coords[name] = xr.Variable(DIMENSION, values)
        else:
            values[np.isin(values, fills)] = np.nan
            variables[name] = xr.Variable(DIMENSION, values, {"units": units} if units else {})
    if date_format and not has_dates:
        raise ValueError(
            f"no column has dates of {option('date_format', date_format)}. Write it like '%d/%m/%Y'. "
            "Dates that are only digits must be in a column named 'date' or 'time'."
        )
    return xr.Dataset(variables, coords)


def _usual_decimal(lon: Column, lat: Column, columns: Sequence[Column]) -> str | None:
    """Return the decimal mark of the positions, which have no thousands, or else of any other column."""
    marks = (mark for cell in chain(lat.distinct, lon.distinct) for mark in ".," if mark in cell)
    return next(marks, None) or proven_decimal(chain.from_iterable(column.distinct for column in columns))


def _as_giss_map(table: xr.Dataset, title: str) -> xr.Dataset:
    """Mark the gaps, and label the field with the title, less its padding and typesetting codes."""
    name = _GISS_NAMES[-1]
    field = table[name].where(table[name] != _GISS_MISSING)
    celsius = "(^S^o^N^C)"
    if long_name := re.sub(r'[\s_%#",;]+', " ", title.replace(celsius, " ")).strip():
        field.attrs["long_name"] = long_name
    if celsius in title:
        field.attrs["units"] = "degC"
    return table.drop_vars(["i", "j"]).assign({name: field})
