"""``along=`` and ``by=``: which slices a field has, and which of them make a series."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.fields.field import Field
from uhwt.fields.positions import NamedPositions
from uhwt.fields.tables import SlicedTable
from uhwt.fields.times import as_dates, as_text
from uhwt.messages import list_names, option, remedy
from uhwt.results.prediction import Target

_LEAST_ROWS_PER_SLICE = 2  # with fewer on average, the column is a time stamp or a row number


def column_to_cut_by(
    source: xr.DataArray, positions: NamedPositions, along: Hashable | None, by: Hashable | None
) -> Hashable | None:
    """Check both options, and return the coordinate of the points that either names, if any."""
    asked = {"along": along, "by": by}
    columns = {name for key, name in asked.items() if _is_column(source, positions, key, name)}
    if len(columns) > 1:
        raise ValueError(
            f"{option('along', along)} is a column of the table, and so it makes the slices. Leave {option('by')} out."
        )
    return columns.pop() if columns else None


def cut_by(field: Field, by: Hashable) -> Field:
    """Make a slice of the rows that share each value of a column, in rising order."""
    values, (dim,) = field.values, field.positions.dims
    slice_of, labels = pd.factorize(_labels_of(values[by]), sort=True)
    if n_unknown := np.count_nonzero(slice_of < 0):
        raise ValueError(
            f"{n_unknown:,} of {len(slice_of):,} rows have no {by!r}, and so no slice. Drop them."
        )
    rows = SlicedTable.of(slice_of, len(labels), dim, by, values.coords)
    coords = {name: each for name, each in values.coords.variables.items() if dim not in each.dims}
    coords |= {name: rows.cut(values[name].variable) for name in field.positions.names}
    coords[by] = xr.Variable([by], labels, values[by].attrs, values[by].encoding)
    cut = xr.DataArray(rows.cut(values.variable, pad=True), coords, name=values.name)
    cut.encoding = values.encoding
    sliced = replace(field.with_arrays(rows.cut), values=cut, positions=_cut_positions(field.positions, rows))
    outliers = None if sliced.outliers is None else sliced.outliers & (rows.numbers >= 0)
    return replace(sliced, table=rows, outliers=outliers)


def require_shared_labels(field: Field) -> None:
    """Raise if nearly every row of a table has become a slice of its own."""
    if (rows := field.table) is not None and rows.count < _LEAST_ROWS_PER_SLICE * (len(rows.numbers) - 1):
        advice = remedy(f", as in ds.assign(day=ds[{rows.by!r}].dt.floor('D'))")
        raise ValueError(
            f"{rows.by!r} has {len(rows.numbers):,} different values in {rows.count:,} rows, and the rows of a slice "
            f"must share one. Round it to the step of the maps that you want{advice}."
        )


def as_table(field: Field) -> Field:
    """Undo `cut_by`."""
    if (rows := field.table) is None:
        return field
    axes = [rows.join(axis.set_dims(rows.numbers.sizes)) for axis in field.positions.axes]
    joined = replace(field.with_arrays(rows.join), values=rows.as_table(field.values), table=None)
    return replace(joined, positions=field.positions.with_axes(axes, (rows.dim,)))


def at_own_times(field: Field, target: Target, dataset: xr.Dataset) -> Target:
    """If the target is a table that says which slice each row belongs to, have it predicted in that slice alone."""
    by = field.along if field.table is None else field.table.by
    if by not in field.slice_dims or by not in dataset.variables or len(target.positions.dims) != 1:
        return target
    if dataset[by].dims != target.positions.dims:
        return target
    slice_of = pd.Index(_labels_of(field.values[by])).get_indexer(_labels_of(dataset[by]))
    if (slice_of < 0).any():
        raise ValueError(
            f"The target has rows at {by}={dataset[by].values[slice_of.argmin()]}, which is no slice of this fit. "
            f"Drop those rows, or drop {by!r} to predict every slice at every row."
        )
    coords = target.coords.to_dataset().assign_coords({by: dataset[by].variable}).coords
    rows = SlicedTable.of(slice_of, field.values.sizes[by], dataset[by].dims[0], by, coords)
    covariates = {name: rows.cut(found) for name, found in target.covariates.items()}
    positions, chunks = _cut_positions(target.positions, rows), target.chunks and "auto"
    return Target(positions, covariates, xr.Coordinates(), chunks, table=rows)


def _cut_positions(positions: NamedPositions, rows: SlicedTable) -> NamedPositions:
    axes = [rows.cut(axis.set_dims(positions.sizes), pad=True) for axis in positions.axes]
    return positions.with_axes(axes, (rows.slot,))


def _labels_of(column: xr.DataArray) -> np.ndarray:
    return as_dates(as_text(column.values))


def _is_column(source: xr.DataArray, positions: NamedPositions, key: str, name: Any) -> bool:
    """Tell a coordinate of the points from one of the slices. Raise if the name is neither."""
    if name is None:
        return False
    if not isinstance(name, Hashable):
        raise TypeError(f"{key}= takes the name of one dimension or coordinate, not a {type(name).__name__}.")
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
