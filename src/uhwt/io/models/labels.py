"""Labels of any type as JSON and plain numbers: attributes, and the coordinates that netCDF has no type for."""

import datetime
import json
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import cftime
import numpy as np
import pandas as pd

_MISSING = {"NA": pd.NA, "NaT": pd.NaT}


def to_json(value: Any) -> Any:
    """Tag what JSON lacks with its type. numpy's numbers are written as text, which keeps single precision."""
    if isinstance(value, Mapping):
        return {"mapping": {str(key): to_json(each) for key, each in value.items()}}
    if isinstance(value, list | tuple):
        return [to_json(each) for each in value]
    if isinstance(value, np.ndarray | np.number) and np.asarray(value).dtype.kind in "iuf":
        return {"dtype": np.asarray(value).dtype.name, "numbers": np.asarray(value).astype(str).tolist()}
    for tag, (kind, parts_of, _) in _SCALARS.items():
        if isinstance(value, kind):
            return {"type": tag, "parts": to_json(parts_of(value))}
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist())
    return value if value is None or isinstance(value, str | int | float) else str(value)


def from_json(value: Any) -> Any:
    """Undo `to_json`. Lists come back as tuples."""
    if isinstance(value, list):
        return tuple(from_json(each) for each in value)
    if not isinstance(value, dict):
        return value
    if "mapping" in value:
        return {key: from_json(each) for key, each in value["mapping"].items()}
    if "type" in value:
        return _SCALARS[value["type"]][2](*from_json(value["parts"]))
    return np.array(value["numbers"]).astype(_dtype(value["dtype"], "iuf"))[()]


def to_numbers(values: Any) -> tuple[np.ndarray, dict[str, Any] | None]:
    """Return a numpy or pandas array as one that netCDF holds exactly, and what `from_numbers` needs, if anything."""
    dtype = values.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        ticks, about = to_numbers(np.asarray(values.tz_convert(None)))
        return ticks, {"zone": _zone_name(dtype.tz), "utc": about}
    if isinstance(dtype, pd.CategoricalDtype):
        categories = to_numbers(_as_array(dtype.categories))
        return values.codes.astype(np.int64), {"categories": categories, "ordered": bool(dtype.ordered)}
    if isinstance(dtype, pd.IntervalDtype):
        ends = to_numbers(_as_array(values.left.append(values.right)))
        return np.arange(len(values)), {"ends": ends, "closed": dtype.closed}
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return values.astype(dtype.newbyteorder("=")).view(np.int64), {"ticks": dtype.name}
    if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
        return (values.astype(np.float32) if dtype == np.float16 else values), None
    codes, distinct = _factorize(np.asarray(values, object).ravel())
    kind = "pandas" if not isinstance(dtype, np.dtype) else "numpy"
    name = dtype.kind if kind == "numpy" and dtype.kind in "SUT" else str(dtype)
    return codes.reshape(values.shape), {"distinct": distinct, kind: name}


def from_numbers(numbers: np.ndarray, about: Mapping[str, Any] | None) -> Any:
    """Undo `to_numbers`."""
    if about is None:
        return numbers
    numbers = np.asarray(numbers, np.int64)
    if "zone" in about:
        return (
            pd.DatetimeIndex(from_numbers(numbers, about["utc"]), tz="UTC")
            .tz_convert(_zone(about["zone"]))
            .array
        )
    if "categories" in about:
        return pd.Categorical.from_codes(
            numbers, _as_index(from_numbers(*about["categories"])), about["ordered"]
        )
    if "ends" in about:
        ends = _as_index(from_numbers(*about["ends"]))
        return pd.arrays.IntervalArray.from_arrays(
            ends[numbers], ends[len(numbers) + numbers], about["closed"]
        )
    if "ticks" in about:
        return numbers.view(_dtype(about["ticks"], "mM"))
    distinct = np.fromiter(about["distinct"], object)
    if "pandas" in about:
        return pd.array(distinct, about["pandas"])[numbers]
    return distinct.astype(_dtype(about["numpy"], "OSUTbc"))[numbers.ravel()].reshape(numbers.shape)


def _factorize(objects: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    """Number the distinct objects. Unlike pandas, tell None from NaN, and 1 from True."""
    keys = [(each,) if type(each) is str else json.dumps(to_json(each)) for each in objects]
    numbers: dict[Any, int] = {}
    codes = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    return codes, list(objects[np.unique(codes, return_index=True)[1]])


def _as_array(index: pd.Index) -> Any:
    return index.to_numpy() if isinstance(index.dtype, np.dtype) else index.array


def _as_index(array: Any) -> pd.Index:
    return pd.Index(array, dtype=object if array.dtype == object else None, tupleize_cols=False)


def _dtype(name: str, kinds: str) -> np.dtype:
    """Refuse a type that could take any amount of memory."""
    dtype = np.dtype(name)
    if dtype.kind not in kinds or dtype.itemsize > 16:
        raise ValueError(f"{name!r} is not a type that belongs there")
    return dtype


def _zone_name(zone: datetime.tzinfo | None) -> str | float | None:
    """Return a zone's name in the time zone database, or else its offset in seconds."""
    if zone is None:
        return None
    if found := re.search(r"(?:^|zoneinfo/)([A-Za-z][\w/+-]*)$", getattr(zone, "_filename", None) or ""):
        return f"dateutil/{found[1]}"
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, pytz
        return name
    # A zone with no name keeps its instants, and is shown at today's offset.
    return (datetime.datetime.now(zone).utcoffset() or datetime.timedelta()).total_seconds()


def _zone(name: str | float | None) -> Any:
    if name is None or isinstance(name, str):
        if name and not re.fullmatch(r"[\w+-]+(/[\w+-]+)*", name):  # dateutil would open any path
            raise ValueError(f"{name!r} is no time zone")
        return name
    return datetime.timezone(datetime.timedelta(seconds=float(name))) if name else datetime.UTC


def _time(ticks: int, dtype: str) -> Any:
    return np.array(ticks, np.int64).view(_dtype(dtype, "mM"))[()]


def _timestamp(utc: np.datetime64, zone: str | float | None) -> pd.Timestamp:
    return pd.Timestamp(utc) if zone is None else pd.Timestamp(utc, tz="UTC").tz_convert(_zone(zone))


def _cftime(calendar: str, has_year_zero: bool, *fields: int) -> Any:
    # xarray wants the calendar's own class.
    (first,) = cftime.num2date([0], "days since 2000-01-01", calendar)
    return type(first)(*fields, has_year_zero=has_year_zero)


# For each tag: the class, its parts, and how it is made from them. A subclass comes before its base.
_SCALARS: dict[str, tuple[Any, Callable[[Any], Any], Callable[..., Any]]] = {
    "missing": (
        type(pd.NA) | type(pd.NaT),
        lambda it: ["NA" if it is pd.NA else "NaT"],
        _MISSING.__getitem__,
    ),
    "ticks": (np.datetime64 | np.timedelta64, lambda it: [int(it.view(np.int64)), it.dtype.name], _time),
    "timestamp": (pd.Timestamp, lambda it: [it.asm8, _zone_name(it.tz)], _timestamp),
    "datetime": (datetime.datetime, lambda it: [pd.Timestamp(it)], pd.Timestamp.to_pydatetime),
    "date": (datetime.date, lambda it: [it.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda it: [it.isoformat()], datetime.time.fromisoformat),
    "cftime": (cftime.datetime, lambda it: [it.calendar, it.has_year_zero, *cftime.to_tuple(it)], _cftime),
    "duration": (datetime.timedelta, lambda it: [pd.Timedelta(it).asm8], pd.Timedelta),
    "period": (
        pd.Period,
        lambda it: [it.ordinal, it.freqstr],
        lambda n, freq: pd.Period(ordinal=n, freq=freq),
    ),
    "interval": (pd.Interval, lambda it: [it.left, it.right, it.closed], pd.Interval),
    "decimal": (Decimal, lambda it: [str(it)], Decimal),
    "complex": (complex, lambda it: [it.real, it.imag], complex),
    "bytes": (bytes, lambda it: [it.hex()], bytes.fromhex),
}
