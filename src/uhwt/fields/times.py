"""Reading the coordinate along which a series runs."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.io.coordinates import is_level, is_time
from uhwt.io.times.columns import combined, stated_times
from uhwt.io.times.labels import as_numbers, as_text, in_days, spelt
from uhwt.messages import list_names, option, remedy, warn
from uhwt.series.time import Times

# A period is fitted if the series covers most of one, in more than three steps.
_LEAST_SPAN, _LONGEST_STEP = 0.8, 0.3
# Times that count steps stay below this; serial days, Julian days and Unix seconds do not.
_MOST_STEPS = 10_000
_LIKE_A_DATE = re.compile(r"(?<!\d)(1[5-9]|2[01])\d\d(?!\d)|\d+[-/.]\w+[-/.]\d+")


def names_in(labelled: xr.DataArray | xr.Dataset, named: Any) -> tuple[Hashable, ...]:
    """Return what ``along`` or ``by`` names: nothing, one name or several."""
    if isinstance(named, list | tuple):
        return (named,) if isinstance(named, tuple) and named in labelled.coords else tuple(named)
    return () if named is None else (named,)


def columns_of(values: xr.DataArray, named: Any) -> dict[Hashable, xr.Variable]:
    """Return the named coordinates. A stacked one is its levels, if those make times."""
    names = names_in(values, named)
    if len(names) == 1 and isinstance(index := values.indexes.get(names[0]), pd.MultiIndex):
        levels = {name: values[name].variable.to_base_variable() for name in index.names}
        if names[0] not in levels and combined(levels) is not None:
            return levels
    return {name: values[name].variable for name in names}


def as_steps(columns: Mapping[Hashable, xr.Variable]) -> tuple[np.ndarray | None, float | None]:
    """Return times in days, with the length of their year; or plain numbers; or None for any other labels."""
    if (times := combined(columns)) is not None:
        return in_days(times)
    if len(columns) > 1:
        raise ValueError(
            f"{option('along')} names {list_names(columns)}, which do not make one time for each of their "
            "combinations, as year, month and day do, or date and hour. "
            f"Give it columns with such names, and {option('by')} any others."
        )
    return as_numbers(*columns.values()), None


def read_times(values: xr.DataArray, along: Any) -> tuple[np.ndarray, Times]:
    """Return the order of the slices, and their times in it. Labels that are no times or numbers are even steps."""
    numbers, year = as_steps(columns := columns_of(values, along))
    (dim,) = next(iter(columns.values())).dims
    numbers = np.arange(values.sizes[dim], dtype=float) if numbers is None else numbers
    if n_unknown := np.count_nonzero(~np.isfinite(numbers)):
        raise ValueError(
            f"{option('along', *names_in(values, along))} needs a label for every slice, and {n_unknown} of "
            f"{len(numbers)} have none. Drop those slices."
        )
    order = np.argsort(numbers, kind="stable")
    if not (steps := np.diff(numbers[order])).all():
        repeats = order[1:][steps == 0]
        label = ", ".join(spelt(column.values[repeats[0]]) for column in columns.values())
        raise ValueError(
            f"{list_names(columns)} has {len(repeats)} repeated label(s), such as {label}, and a series has one "
            f"slice for each. Drop them with drop_duplicates({dim!r}), or average them with groupby."
        )
    step = float(np.median(steps)) if len(steps) else 1.0
    at = (numbers[order] - numbers[order[0]]) / step
    periods = [] if year is None else [year / step, 1 / step]
    kept = tuple(period for period in periods if 1 / _LONGEST_STEP < period < (at[-1] + 1) / _LEAST_SPAN)
    return order, Times(at, (0.0, float(at[-1])), kept)


def warn_of_guessed_times(values: xr.DataArray, along: Any, dataset: xr.Dataset) -> None:
    """Say so if a series will have no seasons, or even steps, though its slices seem to have dates."""
    numbers, year = as_steps(columns := columns_of(values, along))
    if year is not None:
        return
    ((name, labels),) = columns.items()
    is_named, first = is_time(name, labels), spelt(labels.values[0])
    beside = {other: each for other, each in dataset.variables.items() if each.dims == labels.dims}
    if (stated := stated_times(beside)) is not None and pd.Index(stated[1]).is_unique and is_named:
        advice = f"To use its dates, pass {option('along', *stated[0])}."
    elif numbers is None and (is_named or looks_like_dates(labels)):
        advice = "Write its times like 2024-01-31."
    elif numbers is not None and _may_be_dates(name, labels, numbers):
        advice = f"If it holds dates, read the table with {option('date_format')}" + remedy(
            ", convert them with pandas.to_datetime, or give them units such as 'days since 1970-01-01'.", "."
        )
    else:
        return
    taken = "even steps in their stored order" if numbers is None else "plain numbers"
    warn(
        f"The labels of {name!r}, such as {first}, are taken as {taken}, so the series has no seasons. {advice}"
    )


def _may_be_dates(name: Hashable, labels: xr.Variable, numbers: np.ndarray) -> bool:
    """A time in units that were not understood may be dates, and so may large numbers that have no units."""
    if "units" in labels.attrs:
        return is_time(name, labels)
    return not is_level(name, labels) and np.nanmax(numbers) > _MOST_STEPS


def looks_like_dates(labels: xr.Variable) -> bool:
    """Tell whether text that was not read as dates has a year or a date in each label."""
    return all(_LIKE_A_DATE.search(str(label)) for label in as_text(labels.values))
