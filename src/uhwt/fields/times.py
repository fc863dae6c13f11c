"""Reading the coordinate along which a series runs."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.messages import option
from uhwt.series.time import Times

_YEAR = 365.2425
_YEAR_OF_CALENDAR = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
# A period is fitted if the series covers most of one, in more than three steps.
_LEAST_SPAN, _LONGEST_STEP = 0.8, 0.3


def read_times(values: xr.DataArray, dim: Hashable) -> tuple[np.ndarray, Times]:
    """Return the order of the slices along `dim`, and their times in it. Labels that are no numbers count as steps."""
    labels = values[dim].variable
    numbers, year = _as_numbers(labels)
    if n_unknown := np.count_nonzero(~np.isfinite(numbers)):
        raise ValueError(
            f"{option('along', dim)} needs a label for every slice, and {n_unknown} of {len(numbers)} have none. "
            "Drop those slices."
        )
    order = np.argsort(numbers, kind="stable")
    if not (steps := np.diff(numbers[order])).all():
        repeats = order[1:][steps == 0]
        raise ValueError(
            f"{dim!r} has {len(repeats)} repeated label(s), such as {labels.values[repeats[0]]}, and a series has one "
            f"slice for each. Drop them with drop_duplicates({dim!r}), or average them with groupby."
        )
    step = float(np.median(steps)) if len(steps) else 1.0
    at = (numbers[order] - numbers[order[0]]) / step
    periods = [] if year is None else [year / step, 1 / step]
    kept = tuple(period for period in periods if 1 / _LONGEST_STEP < period < (at[-1] + 1) / _LEAST_SPAN)
    return order, Times(at, (0.0, float(at[-1])), kept)


def as_text(labels: Any) -> np.ndarray:
    """Decode labels that are bytes, as a netCDF file's are. Anything else comes back as it is."""
    labels = np.asarray(labels)
    return np.char.strip(np.char.decode(labels, errors="replace")) if labels.dtype.kind == "S" else labels


def as_dates(labels: np.ndarray) -> np.ndarray:
    """Read text that holds ISO dates, as tables do. Anything else comes back as it is."""
    if pd.api.types.infer_dtype(labels) in ("string", "date", "datetime"):
        with suppress(ValueError, TypeError):
            text = pd.Index(labels)
            return pd.to_datetime(text.where(text != ""), format="ISO8601", utc=True).tz_localize(None).values
    return labels


def _as_numbers(labels: xr.Variable) -> tuple[np.ndarray, float | None]:
    """Return dates in days, with the length of their calendar's year; and other labels as plain numbers."""
    if labels.dtype.kind in "iuf" and " since " in str(labels.attrs.get("units", "")):
        with suppress(ValueError, OverflowError):  # such as months since a date, which stay numbers
            labels = xr.decode_cf(xr.Dataset({"labels": labels.to_base_variable()}))["labels"].variable
    index: Any = labels.to_index()
    if isinstance(index, xr.CFTimeIndex):
        days = [(date - index[0]).total_seconds() / 86400 for date in index]
        return np.array(days), _YEAR_OF_CALENDAR.get(index.calendar, _YEAR)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif index.dtype.kind == "O" and not isinstance(index, pd.MultiIndex):
        index = pd.Index(as_dates(np.asarray(index, object)))
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return np.asarray((index - index.min()) / pd.Timedelta(days=1)), _YEAR
    return np.asarray(index if index.dtype.kind in "iuf" else np.arange(len(index)), float), None
