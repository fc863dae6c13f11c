"""A target's own times and levels, and the slices of a fit that they stand for."""

from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.fields.field import Field
from uhwt.fields.tables import SlicedTable
from uhwt.fields.times import names_in
from uhwt.io.coordinates import is_level, is_time
from uhwt.io.times.columns import combined, stated_times
from uhwt.io.times.labels import are_dates, as_text, as_times, find_labels, spelt
from uhwt.labelled.slicing import cut_positions
from uhwt.messages import list_names, remedy, warn
from uhwt.results.prediction import Target


def at_own_labels(field: Field, target: Target, dataset: xr.Dataset) -> Target:
    """Have each row of a table predicted in its own slice alone, if it has the columns that made the slices.

    Any other target lends only its positions. If it asks for other times or levels than the fit's, say so.
    """
    columns = {
        dim: names
        for dim, choices in _made_of(field).items()
        if (names := _present(choices, target, dataset))
    }
    _warn_of_other_labels(field, target, dataset, set(columns))
    if not columns:
        clashes = [dim for dim in field.slice_dims if dim in target.coords]
        return replace(target, coords=target.coords.to_dataset().drop_vars(clashes).coords)
    slice_of = {dim: _slice_of_rows(field, dim, dataset, names) for dim, names in columns.items()}
    labels = {name: dataset.variables[name] for names in columns.values() for name in names}
    coords = target.coords.to_dataset().assign_coords(labels).coords
    rows = SlicedTable.of(slice_of, field.values.sizes, target.positions.dims[0], coords, {})
    covariates = {name: rows.cut(found) for name, found in target.covariates.items()}
    positions, chunks = cut_positions(target.positions, rows), target.chunks and "auto"
    return Target(positions, covariates, xr.Coordinates(), chunks, table=rows)


def label_names(field: Field, dataset: xr.Dataset) -> list[Hashable]:
    """Return the variables of a target that `at_own_labels` may read."""
    named = {name for choices in _made_of(field).values() for names in choices for name in names}
    named |= set(field.slice_coords)
    return [name for name, found in dataset.variables.items() if name in named or is_time(name, found)]


def as_slice_labels(field: Field, dim: Hashable, wanted: Any) -> Any:
    """Turn dates that are typed as a table has them into its slices' labels. pandas would put the month first."""
    typed = field.table.typed(dim) if field.table is not None else {}

    def label(text: Any) -> Any:
        return field.values[dim].values[typed[text]] if isinstance(text, str) and text in typed else text

    if isinstance(wanted, slice):
        return slice(label(wanted.start), label(wanted.stop), wanted.step)
    if (
        isinstance(wanted, list | np.ndarray)
        and np.ndim(wanted) == 1
        and all(each in typed for each in wanted)
    ):
        return [label(each) for each in wanted]
    # pandas reads ISO dates rightly, and takes a month for all its days.
    return wanted if str(wanted)[:4].isdecimal() else label(wanted)


def _made_of(field: Field) -> dict[Hashable, list[tuple[Hashable, ...]]]:
    """Return, for the series and each dimension that was cut from a table, the names that may label a row."""
    merged = dict(field.table.merged) if field.table else {}
    found = {
        dim: [merged.get(dim, (dim,)), (dim,)] for dim in (field.table.slice_dims if field.table else ())
    }
    if (dim := field.series_dim) is not None:
        found.setdefault(dim, [names_in(field.values, field.along), (dim,)])
    return found


def _present(
    choices: list[tuple[Hashable, ...]], target: Target, dataset: xr.Dataset
) -> tuple[Hashable, ...]:
    rows = target.positions.dims
    columns = {name for name, found in dataset.variables.items() if found.dims == rows and len(rows) == 1}
    return next((names for names in choices if set(names) <= columns), ())


def _slice_of_rows(
    field: Field, dim: Hashable, dataset: xr.Dataset, names: tuple[Hashable, ...]
) -> np.ndarray:
    wanted, typed = _as_one(dataset, names), field.table.typed(dim) if field.table else {}
    if typed and wanted.dtype.kind in "OUS":  # A few of the table's own dates may be ambiguous by themselves.
        with suppress(KeyError):
            return np.array([typed[label] for label in as_text(wanted.values).tolist()], int)
    own = names if set(names) <= set(field.slice_coords) else (dim,)
    slice_of = find_labels(own[0], _as_one(field.values, own), names[0], wanted)
    if (slice_of < 0).any():
        at = ", ".join(f"{name}={spelt(dataset[name].values[slice_of.argmin()])}" for name in names)
        raise ValueError(
            f"The target has rows at {at}, which is no slice of this fit. "
            f"Drop those rows, or drop {list_names(names)} to predict every slice at every row."
        )
    return slice_of


def _as_one(labelled: xr.Dataset | xr.DataArray, names: tuple[Hashable, ...]) -> xr.Variable:
    columns = {name: labelled[name].variable for name in names}
    if len(names) == 1:
        return columns[names[0]]
    if (times := combined(columns)) is None:
        raise ValueError(f"The target's {list_names(names)} do not make times, as those of the fit do.")
    return xr.Variable("row", times)


def _warn_of_other_labels(field: Field, target: Target, dataset: xr.Dataset, matched: set[Hashable]) -> None:
    # Along these, the fit's own slices have been taken from the target.
    used = [*field.named_covariates, *target.positions.names]
    taken = {dim for name in used for dim in dataset.variables[name].dims} - set(target.positions.dims)
    for name, own in _labels(field):
        if set(own.dims) & matched or (found := _counterpart(name, own, dataset)) is None:
            continue
        other, own, wanted = found[0], _in_utc(own), _in_utc(found[1])
        if set(wanted.dims) & taken or not wanted.size:
            continue
        try:
            slices = find_labels(name, own, other, wanted)
        except ValueError:  # Dates that cannot be read are not known to be the fit's.
            slices = np.full(wanted.size, -1)
        is_lacking = (slices < 0) & pd.notna(wanted.values.ravel())
        is_rows = bool(set(wanted.dims) & set(target.positions.dims))
        if is_lacking.any():
            asked = (
                f"{other}={spelt(wanted.values.ravel()[is_lacking.argmax()])}, which the fit does not have"
            )
        elif wanted.ndim and own.size > (1 if is_rows else wanted.size):
            asked = f"its own {other!r}"
        else:
            continue
        span = " to ".join(dict.fromkeys(spelt(each) for each in own.values.ravel()[[0, -1]]))
        warn(
            f"The target has {asked}. Only its positions are used, and the results are for the fit's {name}, {span}. "
            + remedy("Choose slices with the fit's sel().", "Choose slices with --sel.")
        )
        return


def _in_utc(labels: xr.Variable) -> xr.Variable:
    if labels.dtype.kind != "M" or (times := as_times(None, labels)) is None:
        return labels
    return xr.Variable(labels.dims, times.reshape(labels.shape))


def _labels(field: Field) -> Iterator[tuple[Hashable, xr.Variable]]:
    """Yield what says when and at which level the fit is: its slices' labels, or a date that all its rows share."""
    for name, each in field.slice_coords.variables.items():
        if each.ndim <= 1 and (name in field.slice_dims or is_time(name, each) or is_level(name, each)):
            yield name, each
    for name, each in field.values.coords.variables.items():
        is_column = each.dims == field.positions.dims and each.ndim == 1 and each.chunks is None
        if is_column and is_time(name, each) and len(pd.unique(each.values)) == 1:
            yield name, each[0]


def _counterpart(
    name: Hashable, own: xr.Variable, dataset: xr.Dataset
) -> tuple[Hashable, xr.Variable] | None:
    """Return the target's variable of that name; or for the fit's dates, or its levels, any that the target has."""
    labels = {other: each for other, each in dataset.variables.items() if each.ndim <= 1}
    if name in dataset.variables:
        return (name, labels[name]) if name in labels else None
    if is_level(name, own):
        axes = {other: labels[other] for other in dataset.indexes if other in dataset.dims}
        return next(((other, each) for other, each in axes.items() if is_level(other, each)), None)
    with suppress(ValueError):
        if stated_times({name: own}) or (own.dims == (name,) and are_dates(as_times(name, own))):
            for dims in dict.fromkeys(each.dims for each in labels.values()):
                if stated := stated_times(
                    {other: each for other, each in labels.items() if each.dims == dims}
                ):
                    names, times = stated
                    return " and ".join(map(str, names)), xr.Variable(dims, times if dims else times[0])
            years = set(np.asarray(as_times(name, own)).astype(str).astype("U4"))
            for other, each in labels.items():
                if str(other).lower() == "year" and not years & set(
                    each.values.ravel().astype(str).astype("U4")
                ):
                    return other, each
    return None
