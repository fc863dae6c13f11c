"""Labels of any type as times: datetime64, timedelta64, or the dates of another calendar."""

import datetime
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from uhwt.io.coordinates import is_time
from uhwt.io.precision import matching_labels
from uhwt.io.times.numbers import read_numbers
from uhwt.io.times.text import DoubtfulDates, month_number, read_dates, split_clock
from uhwt.messages import option, remedy, warn

_GAPS = ("", "na", "n/a", "nan", "nat", "none", "null")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:.*)?")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_YEAR = 365.2425
_YEAR_OF_CALENDAR = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}


def as_text(labels: Any) -> np.ndarray:
    """Decode labels that are bytes, as a netCDF file's are. Anything else comes back as it is."""
    labels = np.asarray(labels)
    if labels.dtype == object and pd.api.types.infer_dtype(labels.ravel()) == "bytes":
        labels = np.where(pd.isna(labels), b"", labels).astype("S")
    return np.char.strip(np.char.decode(labels, errors="replace")) if labels.dtype.kind == "S" else labels


def as_times(name: Hashable, labels: xr.Variable, is_series: bool = False) -> np.ndarray | None:
    """Return the flattened labels as dates or durations, with NaT or None in their gaps; or None if they are neither.

    Dates with a zone are given in UTC. Along a series, labels that may be dates are taken as such whatever their name.
    Text that can be read in two ways, or holds a wrong date, raises ``ValueError``.
    """
    if labels.dtype.kind == "M" and not isinstance(labels.dtype, np.dtype) and labels.ndim == 1:
        # For an index that has a zone, xarray's values may be bare nanoseconds.
        return _coarse(pd.to_datetime(labels.to_index(), utc=True).tz_localize(None).to_numpy())
    if (values := as_text(labels.values).ravel()).dtype.kind in "Mm":
        return _coarse(values)
    codes, distinct = _distinct(values)
    if not len(distinct):
        return None
    if (numbers := _plain_numbers(distinct)) is not None:
        times = read_numbers(numbers, name, labels) if np.isfinite(numbers).all() else None
    elif all(isinstance(each, str) for each in distinct):
        times = _of_text(name, distinct.tolist(), is_series or is_time(name, labels))
    else:
        times = distinct
    times = None if times is None else _as_array(times)
    return None if times is None else _spread(times, codes)


def as_numbers(labels: xr.Variable) -> np.ndarray | None:
    """Return labels that are no times as numbers: those of "850 hPa" and "500 hPa", or the middles of intervals."""
    codes, distinct = _distinct(as_text(labels.values).ravel())
    if all(isinstance(each, pd.Interval) for each in distinct):
        distinct = np.array([each.mid for each in distinct], object)
    numbers = _plain_numbers(distinct)
    if numbers is None and all(isinstance(each, str) for each in distinct):
        # A hyphen after a word is no sign.
        found = [re.fullmatch(r"(\D*?)((?<![^\W\d])-?\d+\.?\d*|\d+)(\D*)", each) for each in distinct]
        if all(found) and len({(each[1], each[3]) for each in found if each}) == 1:
            numbers = np.array([each[2] for each in found if each], float)
    return None if numbers is None else _spread(numbers, codes)


def are_dates(times: np.ndarray | None) -> bool:
    """Tell dates from durations, and from labels that are no times."""
    return times is not None and times.dtype.kind != "m"


def in_days(times: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the days since the earliest time, NaN in the gaps, and the length of the calendar's year."""
    days, known = np.full(len(times), np.nan), times[pd.notna(times)]
    if len(known):
        days[pd.notna(times)] = _coarse((known - known.min()).astype("m8")) / np.timedelta64(1, "D")
    return days, _YEAR_OF_CALENDAR.get(getattr(next(iter(known), None), "calendar", ""), _YEAR)


def find_labels(name: Hashable, labels: xr.Variable, other_name: Hashable, wanted: xr.Variable) -> np.ndarray:
    """Return where each wanted label lies among some labels, or -1. A time is found however either is written."""
    sides = (name, labels), (other_name, wanted)
    keys = [as_text(each.values).ravel() for _, each in sides]
    is_alike = labels.dtype.kind not in "Mm" and labels.attrs.get("units") == wanted.attrs.get("units")
    if is_alike and ((found := _matches(*keys)) >= 0).all():
        return found
    times = [as_times(*side, is_series=True) for side in sides]
    if times[0] is not None and times[1] is not None:
        return _matches(_instants(times[0]), _instants(times[1]))
    numbers = [as_numbers(each) for _, each in sides]
    is_mixed = (keys[0].dtype.kind in "iuf") != (keys[1].dtype.kind in "iuf")
    return _matches(*(numbers if is_mixed and all(each is not None for each in numbers) else keys))


def spelt(label: Any) -> str:
    """Write a label for a message, without a time of day that is midnight."""
    text = str(as_text(label))
    return re.sub(r"[T ]00:00(:00(\.0+)?)?$|(?<=\d)\.0+$", "", text)


def _matches(labels: Any, wanted: Any) -> np.ndarray:
    index = pd.Index(labels, tupleize_cols=False)
    first = np.flatnonzero(~index.duplicated())
    return np.append(first, -1)[matching_labels(index[first], pd.Index(wanted, tupleize_cols=False))]


def _instants(times: np.ndarray) -> np.ndarray:
    """Return text, by which the dates of different calendars can be compared."""
    if times.dtype == object:
        return np.array([each.isoformat(timespec="microseconds") if each else "" for each in times])
    return times.astype(f"{times.dtype.kind}8[us]").astype(str)


def _distinct(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct labels, and give gaps -1."""
    codes, distinct = pd.factorize(values.astype(values.dtype.newbyteorder("=")))
    if distinct.dtype.kind not in "OU":
        return codes, distinct
    is_kept = np.array(
        [not (isinstance(each, str) and each.strip().lower() in _GAPS) for each in distinct], bool
    )
    return np.append(np.where(is_kept, is_kept.cumsum() - 1, -1), -1)[codes], distinct[is_kept].astype(object)


def _spread(distinct: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return np.append(distinct, np.array([None]).astype(distinct.dtype))[codes]


def _plain_numbers(distinct: np.ndarray) -> np.ndarray | None:
    if distinct.dtype == np.float32:  # 2001.01 is not 2001.0100098
        return distinct.astype(str).astype(float)
    if distinct.dtype.kind in "iuf" or all(
        re.fullmatch(_NUMBER, each.strip()) if isinstance(each, str) else isinstance(each, Real)
        for each in distinct
    ):
        return distinct.astype(float)
    return None


def _of_text(name: Hashable, cells: Sequence[str], is_named: bool) -> Any:
    if all(map(_ISO.fullmatch, cells)):  # pandas is quicker, which tells for the time stamps of a track
        with suppress(ValueError):
            return pd.to_datetime(cells, format="ISO8601", utc=True).tz_localize(None).values
    if all(map(month_number, cells)):
        return np.array([f"1970-{month_number(each):02}-01" for each in cells], "M8[us]") - np.datetime64(
            "1970"
        )
    if not any(split_clock(each)[0] for each in cells):
        return [split_clock(each)[1].since_midnight for each in cells]
    try:
        found = read_dates(cells, is_named)
    except DoubtfulDates as error:
        raise ValueError(f"{name!r} holds {error}. {_advice(error.formats)}") from None
    if found and found.short_format:
        warn(
            f"The years of {name!r} have two digits, and {cells[0]!r} was read as {spelt(found.dates[0])}. "
            f"If that is wrong, read the table with {option('date_format')}, or write the years in full."
        )
    return found and found.dates


def _advice(formats: Sequence[str]) -> str:
    if not formats:
        return "Correct it, or drop it."
    choices = " or ".join(option("date_format", each) for each in formats)
    return remedy(f"Give read_table {choices}, or convert it with pandas.to_datetime.", f"Pass {choices}.")


def _as_array(times: Any) -> np.ndarray | None:
    """Return objects that all stand for dates, or all for durations, as one array."""
    if isinstance(times, np.ndarray) and times.dtype.kind in "Mm":
        return _coarse(times)
    if all(isinstance(each, cftime.datetime) for each in times):
        return np.array(times, object)
    found = [_as_numpy(each) for each in times]
    is_uniform = {type(each) for each in found} in ({np.datetime64}, {np.timedelta64})
    return np.array(found) if is_uniform else None


def _as_numpy(time: Any) -> Any:
    if isinstance(time, pd.Period):
        return np.datetime64(time.asfreq("s", "start").ordinal, "s").astype("M8[us]")
    if isinstance(time, pd.Interval):
        return _as_numpy(time.left)
    if isinstance(time, datetime.datetime) and time.tzinfo:
        time = time.astimezone(datetime.UTC).replace(tzinfo=None)
    if isinstance(time, datetime.time):
        time = datetime.datetime.combine(datetime.date.min, time, None) - datetime.datetime.min
    if isinstance(time, datetime.date | np.datetime64):
        return np.datetime64(time).astype("M8[us]")
    return np.timedelta64(time, "us") if isinstance(time, datetime.timedelta) else None


def _coarse(times: np.ndarray) -> np.ndarray:
    """A difference in nanoseconds overflows beyond 292 years."""
    return times.astype(f"{times.dtype.kind}8[us]") if np.datetime_data(times.dtype)[0] == "ns" else times
