"""Noticing that one slice of a table holds the same places at several times or levels."""

import shlex
from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.fields.positions import NamedPositions
from uhwt.fields.tables import SlicedTable
from uhwt.io.coordinates import is_level, is_time
from uhwt.io.times.columns import Columns, combined, row_codes
from uhwt.io.times.labels import are_dates, as_times
from uhwt.io.times.numbers import part_named
from uhwt.labelled.frames import ROW
from uhwt.messages import list_names, option, remedy, warn

# An hour of station reports, with its corrections, repeats a place in a smaller share of its rows.
_REVISITS = 0.25
_ROWS_PER_DATE = 10  # dates shared by this many rows are surveys; a track has a time for each row
_DECIMALS = 4  # 10 m: a station's position may be rounded differently from row to row

Codes = Mapping[Hashable, np.ndarray]  # for each column, the number of each row's value


def warn_of_merged_rows(
    dataset: xr.Dataset,
    field: Hashable,
    positions: NamedPositions,
    covariates: Collection[Hashable],
    table: SlicedTable | None,
) -> None:
    """Name the columns whose values a fit would merge. A covariate keeps its values apart, and so does a slice."""
    if len(positions.dims) != 1:
        return
    (dim,), dims = positions.dims, set(dataset.variables[field].dims)
    columns = {
        name: found
        for name, found in dataset.variables.items()
        if dim in found.dims and set(found.dims) <= dims and name != field and name not in positions.names
    }
    names = [name for name in _own_times(dataset, columns, dim) if name not in covariates]
    advice = "Bring the stations onto the same times first."
    columns = {name: found for name, found in columns.items() if found.ndim == 1}
    if not names and columns and not positions.moving_sizes:
        cut_by = (
            [name for each in table.slice_dims for name in dict(table.merged).get(each, [each])]
            if table
            else []
        )
        names = _merged(columns, positions, cut_by, [name for name in covariates if name in columns])
        advice = _advice(columns, names, cut_by) if names else ""
    if names:
        fitted = "as one field" + " in each slice" * (table is not None)
        warn(f"The rows of {field!r} differ in {list_names(names)}, and are being fitted {fitted}. {advice}")


def _own_times(dataset: xr.Dataset, columns: Columns, dim: Hashable) -> list[Hashable]:
    """CF's incomplete arrays give each station times of its own, so one index along them is no one time."""
    times = [name for name, found in columns.items() if found.ndim == 2 and is_time(name, found)]
    steps = {
        name: pd.DataFrame(columns[name].transpose(dim, ...).values)
        for name in times
        if name in dataset.coords
    }
    return [name for name, each in steps.items() if (each.nunique() > 1).any()]


def _merged(
    columns: Columns, positions: NamedPositions, cut_by: list[Hashable], covariates: list[Hashable]
) -> list[Hashable]:
    """Look at times first, then at levels, and then at any other labels, for as long as places are repeated."""
    lon, lat = positions.flat().round(_DECIMALS).T
    is_placed, apart = ~np.isnan(lon + lat), [*cut_by, *covariates]

    def coded(names: Collection[Hashable]) -> dict[Hashable, np.ndarray]:
        return {name: row_codes([columns[name].values[is_placed]]) for name in names}

    group = row_codes([(lon + 1j * lat)[is_placed], *coded(apart).values()])
    rest = sorted(set(columns) - set(apart), key=list(columns).index)
    times = [name for name in rest if _says_when(name, columns[name])]
    levels = [name for name in rest if name not in times and is_level(name, columns[name])]
    found = [] if any(_says_when(name, columns[name]) for name in apart) else _surveys(columns, coded(times))
    others = sorted(set(rest) - set(times), key=str)
    # A pressure that every row has to itself may be the weather, so it is blamed only if nothing else is.
    for names, choose in ((times, _varying), (others, _keys), (levels, _varying)):
        if _has_revisits(group):
            chosen = coded(choose(coded(names), group))
            found += [name for name in chosen if name not in found]
            group = row_codes([group, *chosen.values()])
    return found


def _says_when(name: Hashable, column: xr.Variable) -> bool:
    """The first row tells text that holds dates, whatever its name."""
    if is_time(name, column) or (part_named(name) and len(str(name)) > 1):
        return True
    try:
        return column.dtype.kind in "OUS" and are_dates(as_times(name, column[:1]))
    except ValueError:
        return True


def _has_revisits(group: np.ndarray) -> bool:
    return len(group) - (group.max() + 1) >= _REVISITS * len(group)


def _varying(codes: Codes, group: np.ndarray) -> list[Hashable]:
    """Return the columns that hold several values within the groups of many rows."""

    def share(value: np.ndarray) -> float:
        first = np.unique(row_codes([group, value]), return_index=True)[1]
        return (np.bincount(group[first]) > 1)[group].mean()

    return [name for name, each in codes.items() if share(each) >= _REVISITS]


def _surveys(columns: Columns, times: Codes) -> list[Hashable]:
    """Tell the dates of rows, on several days, from the minutes of one report or a station's year of opening."""
    few = [name for name, each in times.items() if 0 < each.max() < len(each) / _ROWS_PER_DATE]
    found = []
    for name in few:
        if str(name).lower() in ("date", "time", "day") and columns[name].dtype.kind != "S":
            days = pd.Series(pd.unique(columns[name].values)).astype(str).str[: len("2000-01-01")]
            found += [name] * (days.nunique() > 1)
    calendar = [name for name in times if str(name).lower() in ("year", "month")]
    return found + [name for name in calendar if name in few and len(calendar) == 2]


def _keys(codes: Codes, group: np.ndarray) -> list[Hashable]:
    """Return some columns of few values that together tell each group's rows apart, and of which none is spare."""
    most = min(np.bincount(group).max(), len(group) / 2)
    few = {name: each for name, each in codes.items() if each.max() < most}
    return _needed(few, group) if row_codes([group, *few.values()]).max() + 1 == len(group) else []


def _needed(codes: Codes, group: np.ndarray) -> list[Hashable]:
    """Leave out the columns that the others imply, starting from the one with the fewest values."""
    kept, count = dict(codes), row_codes([group, *codes.values()]).max()
    for name in sorted(codes, key=lambda name: -codes[name].max())[::-1]:
        if row_codes([group, *(each for other, each in kept.items() if other != name)]).max() == count:
            del kept[name]
    return list(kept)


def _advice(columns: Columns, names: Sequence[Hashable], cut_by: Sequence[Hashable]) -> str:
    codes = {name: row_codes([columns[name].values]) for name in (*cut_by, *names)}
    times = {name: each for name, each in codes.items() if _says_when(name, columns[name])}
    series = _needed(times, np.zeros(len(codes[names[0]]), np.int64))
    # Twelve months tell their rows apart without the year, but not which comes first.
    series = list(times) if all(map(part_named, times)) and "year" in map(part_named, times) else series
    others = [name for name in codes if name not in times]
    # Where a level is measured, and not chosen, no two rows share it.
    if loose := [name for name in others if 2 * codes[name].max() > len(codes[name])]:
        return f"Round {list_names(loose)} to make slices of it, or pass {option('covariates', *loose)}."
    along, by = (series, others) if series else (others, [])
    advice = f"Fit them apart with {option('by', *series, *others)}. "
    with suppress(ValueError):
        if len(along) == 1 or combined({name: columns[name] for name in along}) is not None:
            together = option("along", *along) + (f" and {option('by', *by)}" if by else "")
            advice = f"Fit them as a series with {together}, or apart with {option('by', *along, *by)}. "
    return advice + f"Or select one first, as in {_selection(names[0], columns[names[0]])}"


def _selection(name: Hashable, column: xr.Variable) -> str:
    row = int(pd.notna(column.values).argmax())
    first = pd.Series(column.values).iloc[row]
    label = first.decode(errors="replace") if isinstance(first, bytes) else str(first)
    label = label.removesuffix(".0") if column.dtype.kind == "f" else label
    is_literal = column.dtype.kind in "iu" or isinstance(first, str)
    typed = repr(label) if isinstance(first, str) else label
    typed = typed if is_literal else f"ds[{name!r}].values[{row}]"
    of_frame = f", or for a frame ds[ds[{name!r}] == {typed}]" * (column.dims[0] == ROW)
    return remedy(
        f"ds.isel({{{column.dims[0]!r}: ds[{name!r}] == {typed}}}){of_frame}.",
        f"--sel {shlex.quote(f'{name}=' + label.removesuffix(' 00:00:00'))}",
    )
