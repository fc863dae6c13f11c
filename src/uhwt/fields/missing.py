"""Gaps that the user names, and fill values that nobody has declared."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uhwt.io.cf.packing import decoded
from uhwt.messages import option, remedy, warn
from uhwt.names import portable

_NETCDF_DEFAULT_FILL = 9.969209968386869e36  # what the netCDF library leaves where nothing was written
_NINES = [10.0**digits - step for digits in range(3, 10) for step in (1, 0.1, 0.01)]
_HUGE = [base * 10.0**power for power in (10, 15, 20, *range(30, 39)) for base in (1, 0.999, 0.9999)]
_COMMON_FILLS = np.array(
    [99.9, 99.99, *_NINES, *_HUGE, 8888, 32766, 32767, 32768, 65535, 2**31, 3.4028235e38]
)
_NEGATIVE_FILLS = [-99.0]  # +99 is an ordinary percentage
_LEAST_GAP = 0.25  # a customary fill value lies at least this share of the data's range outside it
_WIDE_GAP = 3  # any other lies this many ranges outside: the long tails of rain and heights do not
_MOST_FILLS = 4  # on each side of the data
_FEWEST_LEVELS = 8  # fewer distinct values are a mask or classes, whose gaps mean nothing


def with_gaps(
    variable: xr.Variable, name: Hashable, missing_value: float | Sequence[float] | None
) -> xr.Variable:
    """Return a floating-point copy with NaN in every gap. Lazy values are checked as they are computed."""
    variable = decoded(variable, name)
    if not isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "biuf":  # pandas' nullable numbers
        variable = variable.copy(data=variable.data.to_numpy(dtype=float, na_value=np.nan))
    if variable.dtype.kind not in "biuf":
        raise ValueError(f"{name!r} holds {variable.dtype}, not real numbers. Choose a numeric variable.")
    dtype = np.float32 if variable.dtype in (np.float16, np.float32) else np.float64
    mark = partial(_mark_gaps, name=name, fills=_declared(missing_value), precision=dtype)
    data = variable.data
    marked = mark(data) if variable.chunks is None else data.map_blocks(mark, meta=np.empty(0, dtype))
    return variable.copy(data=marked)


def array_with_gaps(values: np.ndarray, name: Hashable, missing_value: Any) -> np.ndarray:
    """Do as `with_gaps` to a plain array of floats, whose precision is kept."""
    return _mark_gaps(values, name, _declared(missing_value), values.dtype.type)


def likely_fill_values(values: np.ndarray) -> list[float]:
    """Return the values that stand well apart from all others, and are repeated or customary (-999, 9999, 1e20)."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    levels = levels.astype(float)
    is_repeated_afar = _are_far(levels) & (counts > 1)
    return sorted([*levels[is_repeated_afar].tolist(), *_customary(levels[~is_repeated_afar])])


def _are_far(levels: np.ndarray) -> np.ndarray:
    """Grow a range outwards from the middle of some sorted, distinct values, and tell which it never reaches."""
    is_far = np.zeros(levels.size, bool)
    if levels.size < _FEWEST_LEVELS:
        return is_far
    n_ends = min(_MOST_FILLS, levels.size // 4)
    low, high = levels[n_ends].item(), levels[-1 - n_ends].item()
    is_far[:n_ends] = is_far[-n_ends:] = True
    for _ in range(2 * n_ends):
        margin = _WIDE_GAP * (high - low)
        is_reached = is_far & (levels >= low - margin) & (levels <= high + margin)
        if not is_reached.any():
            break
        low, high = min(low, levels[is_reached][0].item()), max(high, levels[is_reached][-1].item())
        is_far &= ~is_reached
    return is_far


def _customary(levels: np.ndarray) -> list[float]:
    suspects: list[float] = []
    is_common = partial(np.isclose, b=_COMMON_FILLS, rtol=2e-7, atol=0)
    while levels.size:
        low, high = float(levels[0]), float(levels[-1])
        customary = [end for end in {low, high} if end in _NEGATIVE_FILLS or is_common(abs(end)).any()]
        if not customary:
            margin = _LEAST_GAP * (high - low)
            return [value for value in suspects if not low - margin <= value <= high + margin]
        suspects += customary
        levels = levels[(low in customary) : levels.size - (high in customary)]
    return suspects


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
