"""Noticing that one slice holds the same places at several times."""

import shlex
from collections.abc import Collection, Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.fields.positions import NamedPositions
from uhwt.io.coordinates import is_time
from uhwt.messages import list_names, option, remedy, warn

# An hour of station reports, with its corrections, repeats a place in a smaller share of its rows.
_REVISITS = 0.25
_ROWS_PER_DATE = 10  # dates shared by this many rows are surveys; a track has a time for each row
_DECIMALS = 4  # 10 m: a station's position may be rounded differently from row to row


def warn_of_merged_times(
    dataset: xr.Dataset, field: Hashable, positions: NamedPositions, covariates: Collection[Hashable]
) -> None:
    """Name the columns whose values a fit would merge. A covariate keeps its values apart."""
    if len(positions.dims) != 1 or not (
        names := [name for name in _merged(dataset, field, positions) if name not in covariates]
    ):
        return
    name, (dim,) = names[0], positions.dims
    column = dataset.variables[name]
    if column.ndim > 1:
        advice = "Bring the stations onto the same times first."
    else:
        row = int(pd.notna(column.values).argmax())
        first = pd.Series(column.values).iloc[row]
        label = first.decode(errors="replace") if isinstance(first, bytes) else str(first)
        label = label.removesuffix(".0") if column.dtype.kind == "f" else label
        is_literal = column.dtype.kind in "iu" or isinstance(first, str)
        typed = repr(label) if isinstance(first, str) else label
        typed = typed if is_literal else f"ds[{name!r}].values[{row}]"
        advice = f"Fit them as a series with {option('along', name)}, or apart with {option('by', name)}. "
        advice += "Or select one first, as in " + remedy(
            f"ds.isel({{{dim!r}: ds[{name!r}] == {typed}}}).",
            f"--sel {shlex.quote(f'{name}=' + label.removesuffix(' 00:00:00'))}",
        )
    warn(f"The rows of {field!r} differ in {list_names(names)}, and are being fitted as one field. {advice}")


def _merged(dataset: xr.Dataset, field: Hashable, positions: NamedPositions) -> Iterator[Hashable]:
    (dim,), dims = positions.dims, set(dataset.variables[field].dims)
    columns = {
        name: found
        for name, found in dataset.variables.items()
        if dim in found.dims and set(found.dims) <= dims and name != field and name not in positions.names
    }
    times = [name for name, found in columns.items() if is_time(name, found)]
    # CF's incomplete arrays give each station times of its own, so one index along them is no one time.
    for name in times:
        if columns[name].ndim == 2 and name in dataset.coords:
            steps = pd.DataFrame(columns[name].transpose(dim, ...).values)
            if (steps.nunique() > 1).any():
                yield name
    if positions.moving_sizes or not columns:
        return
    lon, lat = positions.flat().round(_DECIMALS).T
    is_placed = ~np.isnan(lon + lat)
    place = _codes((lon + 1j * lat)[is_placed])
    n_rows, n_places = place.size, place.max() + 1
    has_revisits = n_rows - n_places >= _REVISITS * n_rows
    # A column that is not known for a time may still be what tells each place's rows apart.
    others = sorted(set(columns) - set(times), key=str) if has_revisits else []
    found: list[Hashable] = []
    for name in [*times, *others]:
        if columns[name].ndim > 1 or (found and name in others):
            continue
        value = _codes(columns[name].values[is_placed])
        n_values, n_visits = value.max() + 1, len(pd.unique(place * n_rows + value))
        if name in others:
            is_merged = n_visits == n_rows and n_values <= min(np.bincount(place).max(), n_rows / 2)
        else:
            is_survey = 1 < n_values <= n_rows / _ROWS_PER_DATE and _is_date(name, columns[name])
            is_merged = is_survey or n_visits - n_places >= _REVISITS * n_rows
        if is_merged:
            found.append(name)
    yield from found


def _is_date(name: Hashable, column: xr.Variable) -> bool:
    """Tell the date of each row, on several days, from the minutes of one report or a station's year of opening."""
    if str(name).lower() not in ("date", "time", "day") or column.dtype.kind == "S":
        return False
    return pd.Series(pd.unique(column.values)).astype(str).str[: len("2000-01-01")].nunique() > 1


def _codes(values: np.ndarray) -> np.ndarray:
    return pd.factorize(values, use_na_sentinel=False)[0].astype(np.int64)
