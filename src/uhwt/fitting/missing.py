"""Gaps in a field, declared or not."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uhwt.messages import option, remedy, warn
from uhwt.names import portable

_ENCODING_ATTRIBUTES = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
_NETCDF_DEFAULT_FILL = 9.969209968386869e36  # what the netCDF library leaves where nothing was written
_NINES = [10.0**digits - step for digits in range(3, 10) for step in (1, 0.1, 0.01)]
_HUGE = [base * 10.0**power for power in (10, 15, 20, *range(30, 39)) for base in (1, 0.999, 0.9999)]
_COMMON_FILLS = np.array(
    [99.9, 99.99, *_NINES, *_HUGE, 8888, 32766, 32767, 32768, 65535, 2**31, 3.4028235e38]
)
_LEAST_GAP = 0.25  # a fill value lies at least this share of the data's range outside it


def decoded(variable: xr.Variable) -> xr.Variable:
    """Return the numbers in native byte order, unpacked and masked if the file was opened raw."""
    variable = variable.to_base_variable()
    if _ENCODING_ATTRIBUTES & set(variable.attrs):
        variable.encoding = {}
        raw = xr.Dataset({"raw values": variable})
        variable = xr.decode_cf(
            raw, decode_times=False, decode_coords=False, decode_timedelta=False
        ).variables["raw values"]
    if not variable.dtype.isnative:
        variable = variable.copy(data=variable.data.astype(variable.dtype.newbyteorder("=")))
    return variable


def with_gaps(
    variable: xr.Variable, name: Hashable, missing_value: float | Sequence[float] | None
) -> xr.Variable:
    """Return a floating-point copy with NaN in every gap. Lazy values are checked as they are computed."""
    variable = decoded(variable)
    if not isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biuf":  # pandas' nullable numbers
        variable = variable.copy(data=variable.data.to_numpy(dtype=float, na_value=np.nan))
    if variable.dtype.kind not in "biuf":
        raise ValueError(f"{name!r} holds {variable.dtype}, not real numbers. Choose a numeric variable.")
    dtype = np.float32 if variable.dtype in (np.float16, np.float32) else np.float64
    mark = partial(_mark_gaps, name=name, fills=_declared(missing_value), precision=dtype)
    data = variable.data
    return variable.copy(
        data=mark(data) if variable.chunks is None else data.map_blocks(mark, meta=np.empty(0, dtype))
    )


def array_with_gaps(values: np.ndarray, name: Hashable, missing_value: Any) -> np.ndarray:
    """Do as `with_gaps` to a plain array of floats, whose precision is kept."""
    return _mark_gaps(values, name, _declared(missing_value), values.dtype.type)


def likely_fill_values(values: np.ndarray) -> list[float]:
    """Return the customary fill values (-999, 9999, 1e20) that stand well apart from all other values."""
    rest = np.asarray(values, dtype=np.result_type(values, np.float32))
    suspects: list[float] = []
    while not np.isnan(rest).all():
        low, high = float(np.nanmin(rest)), float(np.nanmax(rest))
        customary = [
            end for end in {low, high} if np.isclose(abs(end), _COMMON_FILLS, rtol=2e-7, atol=0).any()
        ]
        if not customary:
            margin = _LEAST_GAP * (high - low)
            return sorted(value for value in suspects if not low - margin <= value <= high + margin)
        suspects += customary
        rest = rest[~np.isin(rest, customary)]
    return sorted(suspects)


def _declared(missing_value: float | Sequence[float] | None) -> np.ndarray:
    try:
        given = np.array([] if missing_value is None else missing_value, dtype=float).ravel()
    except (TypeError, ValueError):
        raise ValueError(
            f"missing_value must be a number or a list of numbers, not {missing_value!r}."
        ) from None
    return np.append(given, _NETCDF_DEFAULT_FILL)


@portable
def _mark_gaps(values: np.ndarray, name: Hashable, fills: np.ndarray, precision: type) -> np.ndarray:
    values = np.array(values, dtype=precision)
    with np.errstate(over="ignore"):
        # -99.9 read from a single-precision file is not the -99.9 that the user types.
        single = fills.astype(np.float32)
    for fill in {*fills.tolist(), *single[np.isfinite(single)].tolist()}:
        values[values == np.float64(fill)] = np.nan
    if n_infinite := np.count_nonzero(np.isinf(values)):
        advice = remedy(
            "missing_value=[float('inf'), float('-inf')]", option("missing_value", np.inf, -np.inf)
        )
        raise ValueError(
            f"{name!r} holds {n_infinite} infinite value(s). To treat them as gaps, pass {advice}."
        )
    if suspects := likely_fill_values(values):
        shortest = [_shortest(value) for value in suspects]
        count, advice = np.count_nonzero(np.isin(values, suspects)), option("missing_value", *shortest)
        warn(
            f"{name!r} holds {', '.join(map(str, shortest))} ({count} times), which looks like an undeclared "
            f"fill value and is being used as data. If it marks gaps, pass {advice}."
        )
    return values


def _shortest(value: float) -> float:
    """Return the number with the fewest digits that `missing_value` will take to mean it."""
    short = float(str(np.float32(value))) if np.float32(value).item() == value else value
    return int(short) if str(short).endswith(".0") else short
