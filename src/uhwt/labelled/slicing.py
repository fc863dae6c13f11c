"""``along=`` and ``by=``: which slices a field has, and which of them make a series."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.fields.field import Field
from uhwt.fields.positions import NamedPositions
from uhwt.fields.tables import SlicedTable
from uhwt.fields.times import as_steps, looks_like_dates, names_in
from uhwt.io.coordinates import is_time
from uhwt.io.times.columns import Columns, combined, parts_of_time
from uhwt.io.times.labels import are_dates, as_text, as_times, spelt
from uhwt.messages import list_names, option, remedy, warn

_LEAST_ROWS_PER_SLICE = 2  # with fewer on average, the column is a time stamp or a row number


class TableCut(NamedTuple):
    """How a table is cut into slices."""

    rows: SlicedTable
    labels: Mapping[Hashable, xr.Variable]
    along: Hashable | None = None  # the dimension of the series, if columns make it


def find_cut(source: xr.DataArray, positions: NamedPositions, along: Any, by: Any) -> TableCut | None:
    """Check both options. Each column that they name makes a dimension of slices, and those of one time make one."""
    series = _columns(source, positions, "along", along)
    others = {
        name: each for name, each in _columns(source, positions, "by", by).items() if name not in series
    }
    groups = [series] * bool(series) + _grouped(others)
    if not groups:
        return None
    slice_of: dict[Hashable, np.ndarray] = {}
    labels: dict[Hashable, xr.Variable] = {}
    merged: dict[Hashable, tuple[Hashable, ...]] = {}
    for group in groups:
        dim = next(iter(group))
        if len(group) > 1:
            is_free = "time" in group or "time" not in {*source.dims, *source.coords, *labels}
            dim = "time" if is_free and "time" not in labels else "_".join(map(str, group))
            merged[dim] = tuple(group)
        slice_of[dim], labels[dim] = _slices(dim, group, is_series=group is series)
    sizes = {dim: each.size for dim, each in labels.items()}
    rows = SlicedTable.of(slice_of, sizes, positions.dims[0], source.coords, merged)
    return TableCut(rows, labels, next(iter(labels)) if series else None)


def cut_up(field: Field, cut: TableCut) -> Field:
    """Make slices of a table's rows."""
    values, rows = field.values, cut.rows
    coords = {name: each for name, each in values.coords.variables.items() if rows.dim not in each.dims}
    coords |= {name: rows.cut(values[name].variable) for name in field.positions.names}
    slices = xr.DataArray(rows.cut(values.variable, pad=True), coords | dict(cut.labels), name=values.name)
    slices.encoding = values.encoding
    field = replace(
        field.with_arrays(rows.cut), values=slices, positions=cut_positions(field.positions, rows)
    )
    outliers = None if field.outliers is None else field.outliers & (rows.numbers >= 0)
    options = field.options if cut.along is None else replace(field.options, along=cut.along)
    return replace(field, table=rows, outliers=outliers, options=options)


def as_table(field: Field) -> Field:
    """Undo `cut_up`."""
    if (rows := field.table) is None:
        return field
    axes = [rows.join(axis.set_dims(rows.numbers.sizes)) for axis in field.positions.axes]
    joined = replace(field.with_arrays(rows.join), values=rows.as_table(field.values), table=None)
    return replace(joined, positions=field.positions.with_axes(axes, (rows.dim,)))


def cut_positions(positions: NamedPositions, rows: SlicedTable) -> NamedPositions:
    axes = [rows.cut(axis.set_dims(positions.sizes), pad=True) for axis in positions.axes]
    return positions.with_axes(axes, (rows.slot,))


def _grouped(columns: Columns) -> list[Columns]:
    """Put together the columns that make one time."""
    parts: Columns = (
        {name: columns[name] for name in parts_of_time(columns).values()} if len(columns) > 1 else {}
    )
    parts = parts if len(parts) > 1 and combined(parts) is not None else {}
    return [*[parts] * bool(parts), *({name: each} for name, each in columns.items() if name not in parts)]


def _slices(dim: Hashable, columns: Columns, is_series: bool) -> tuple[np.ndarray, xr.Variable]:
    """Return the number of each row's slice, and the slices' labels in rising order."""
    (name, column), *more = columns.items()
    if more:
        as_steps(columns)  # which raises unless they make times
        column = xr.Variable(column.dims, combined(columns))
    slice_of, labels = pd.factorize(_labels_of(name, column, is_series), sort=True)
    if n_unknown := np.count_nonzero(slice_of < 0):
        raise ValueError(
            f"{n_unknown:,} of {len(slice_of):,} rows have no {list_names(columns)}, and so no slice. Drop them."
        )
    if len(slice_of) < _LEAST_ROWS_PER_SLICE * (len(labels) - 1):
        rounded = "dt.floor('D')" if column.dtype.kind == "M" else "round(-1)"
        is_easy = not more and column.dtype.kind in "Miuf"
        raise ValueError(
            f"{list_names(columns)} has {len(labels):,} different values in {len(slice_of):,} rows, and the rows of "
            "a slice must share one. Round it to the step of the maps that you want"
            + remedy(f", as in ds.assign(step=ds[{name!r}].{rounded})." if is_easy else ".", ".")
        )
    variable = xr.Variable([dim], labels, column.attrs, column.encoding)
    order = _series_order(name, variable, column) if is_series else np.arange(len(labels))
    return np.argsort(order)[slice_of], variable[order]


def _labels_of(name: Hashable, column: xr.Variable, is_series: bool) -> np.ndarray:
    """Text and Python's dates become dates, by which slices sort and are selected. Other labels stay as they are."""
    labels = as_text(column.values)
    if pd.api.types.infer_dtype(labels) not in ("string", "date", "datetime", "mixed"):
        return labels
    if not (is_series or is_time(name, column)) and all(str(each).isdecimal() for each in labels):
        return labels  # the numbers of stations, which may happen to look like dates
    try:
        times = as_times(name, column, is_series)
    except ValueError as error:
        if is_series:
            raise
        warn(f"{error} Until then its slices keep their text, in alphabetical order.")
        return labels
    return np.asarray(times) if are_dates(times) else labels


def _series_order(name: Hashable, labels: xr.Variable, column: xr.Variable) -> np.ndarray:
    """Rows have no order of their own, so a series of words takes that of their categories or of the alphabet."""
    if (numbers := as_steps({name: labels})[0]) is not None:
        return np.argsort(numbers, kind="stable")
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return np.argsort(column.dtype.categories.get_indexer(labels.values))
    advice = "Write its times like 2024-01-31" + remedy(", or make it an ordered pandas.Categorical.", ".")
    if looks_like_dates(labels):
        raise ValueError(
            f"{name!r} holds {spelt(labels.values[0])!r}, which is no date in a known form, and so the series has no "
            f"order. Read the table with {option('date_format')}. Or: {advice}"
        )
    warn(f"{name!r} holds neither dates nor numbers, so the series takes it in alphabetical order. {advice}")
    return np.arange(labels.size)


def _columns(source: xr.DataArray, positions: NamedPositions, key: str, named: Any) -> Columns:
    """Return the coordinates of the points that an option names. Those of the slices need no cut."""
    names = names_in(source, named)
    columns = {name: source[name].variable for name in names if _is_column(source, positions, key, name)}
    if key == "along" and len({source[name].dims for name in names}) > 1:
        raise ValueError(
            f"{option(key)} names {list_names(names)}, which lie along different dimensions, and a series has one."
            + remedy(f" Join them with stack(time={list(names)}), and pass along='time'.")
        )
    return columns


def _is_column(source: xr.DataArray, positions: NamedPositions, key: str, name: Any) -> bool:
    """Tell a coordinate of the points from one of the slices. Raise if the name is neither."""
    if name is None:
        return False
    if not isinstance(name, Hashable):
        raise TypeError(f"{key}= takes the names of dimensions or coordinates, not a {type(name).__name__}.")
    is_table = len(positions.dims) == 1 and not positions.moving_sizes
    usable = {
        found: source[found].dims == positions.dims
        for found in (*source.dims, *source.coords)
        if source[found].ndim <= 1
        and found not in positions.names
        and (is_table or not set(source[found].dims) & set(positions.dims))
    }
    if name not in usable:
        is_known = name in source.dims or name in source.coords
        raise ValueError(
            f"{option(key)} names {name!r}, which "
            + ("does not label the slices" if is_known else "is no dimension or coordinate")
            + f" of {source.name!r}. It can be: {list_names(usable)}."
        )
    return usable[name]
