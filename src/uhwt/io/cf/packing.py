"""Packed numbers, and the gaps that a file declares.

xarray unpacks, and masks ``_FillValue`` and ``missing_value``. netCDF4 also masks what lies outside a valid range, and
the default fill of each type. This module makes up the difference.
"""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from uhwt.messages import remedy, warn
from uhwt.names import portable

RANGES = ("valid_min", "valid_max", "valid_range")
PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
_NODATA = ("nodata", "nodatavals")  # as the readers of rasters declare gaps
_MOST_CODES = 16  # products have a few codes outside their range, for land, cloud and so on; more are data
_RUNNING_ON = 0.05  # data that pass a limit come within this share of their spread of it
_MANY = 0.1  # noise and bad retrievals put a smaller share of the values outside

Limits = tuple[float, float]


def decoded(variable: xr.Variable, name: Hashable = None, *, ranges: bool = True) -> xr.Variable:
    """Return unpacked numbers in native byte order, with NaN in the declared gaps. Lazy values stay lazy.

    The result's valid range is in its own units, and its encoding no longer packs it.
    """
    variable = _as_xarray_reads(variable)
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind not in "iuf":
        return variable
    storage = Storage(variable)
    readings = storage.readings(variable.attrs) if ranges else []
    marks = storage.marks()
    if marks or readings or storage.wrap:
        mask = partial(
            _mark_declared,
            name=name,
            marks=marks,
            readings=readings,
            slack=storage.slack,
            wrap=storage.wrap,
            is_from_file=storage.is_from_file,
            precision=storage.precision,
        )
        data = variable.data
        meta = np.empty(0, storage.precision)
        variable = variable.copy(
            data=mask(data) if variable.chunks is None else data.map_blocks(mask, meta=meta)
        )
    variable.attrs = {key: value for key, value in unpacked_attrs(variable).items() if key not in _NODATA}
    variable.encoding = {
        key: value for key, value in variable.encoding.items() if key not in {*PACKING, "dtype"}
    }
    return variable


def unpacked_attrs(variable: xr.Variable) -> dict[Any, Any]:
    """Return a variable's attributes, with a valid range in the units of its unpacked values."""
    storage, attrs = Storage(variable), dict(variable.attrs)
    if len(readings := storage.readings(attrs)) != 1:
        return attrs
    limits = np.array(readings[0], storage.precision)
    ends = {key: end for key, end in zip(RANGES[:2], limits, strict=True) if np.isfinite(end)}
    others = {key: value for key, value in attrs.items() if key not in RANGES}
    return others | ({"valid_range": limits} if "valid_range" in attrs else ends)


def without_false_range(variable: xr.Variable) -> dict[Any, Any]:
    """Return a variable's attributes, less a valid range by which readers might mask some of its values."""
    attrs = dict(variable.attrs)
    if (limits := _limits(attrs)) is None or variable.dtype.kind not in "iuf":
        return attrs
    low, high = limits
    if variable.chunks is None and not ((variable.values < low) | (variable.values > high)).any():
        return attrs
    return {key: value for key, value in attrs.items() if key not in RANGES}


def valid_range(attrs: Mapping[Any, Any]) -> Limits:
    """Return the least and the greatest value that unpacked attributes allow, or infinity."""
    limits = _limits(attrs)
    is_range = limits is not None and limits[0] < limits[1]
    return (float(limits[0]), float(limits[1])) if limits is not None and is_range else (-np.inf, np.inf)


def is_packed(variable: xr.Variable) -> bool:
    """Tell whether a variable would be written as other numbers than it means."""
    return bool({"scale_factor", "add_offset", "_Unsigned"} & {*variable.encoding, *variable.attrs})


class Storage:
    """How a variable that xarray has decoded was held in its file."""

    def __init__(self, variable: xr.Variable) -> None:
        self.encoding = encoding = variable.encoding
        self.is_from_file = "dtype" in encoding  # arithmetic and `where` drop the encoding
        self.dtype = np.dtype(encoding.get("dtype", variable.dtype)).newbyteorder("=")
        self.precision = np.float32 if variable.dtype in (np.float16, np.float32) else np.float64
        self.scale, self.offset = (
            np.ravel(encoding.get(key, usual))[0] for key, usual in (("scale_factor", 1), ("add_offset", 0))
        )
        # Bands that differ in theirs cannot all take each, so those are left to the warning of likely fill values.
        named = [np.unique(_numbers(variable.attrs.get(key, []))) for key in _NODATA]
        self.nodata = [each.item() for each in named if each.size == 1 and np.isfinite(each).all()]
        self.is_scaled = self.scale != 1 or self.offset != 0
        stated = str(encoding.get("_Unsigned", self._has_unsigned_range(variable.attrs)))
        self.is_unsigned = self.dtype.kind == "i" and stated.lower() == "true"
        # Half a step of the packing, so that no comparison depends on rounding.
        self.slack = abs(float(self.scale)) / 2 if self.is_from_file and self.dtype.kind in "iu" else 0.0

    def _has_unsigned_range(self, attrs: Mapping[Any, Any]) -> bool:
        """The classic format has no unsigned types, and CF lets a valid range such as 0 to 255 stand for one."""
        if self.dtype.kind != "i" or self.dtype.itemsize > 2 or (limits := _limits(attrs)) is None:
            return False
        span, (low, high) = 256**self.dtype.itemsize, limits
        high += span * (high < 0 <= low)  # In the variable's own type, 255 is -1.
        return not (-np.inf < low < 0 or (self.is_scaled and _has_floats(attrs))) and span / 2 <= high < span

    @property
    def wrap(self) -> Limits | None:
        """The stored zero and the type's span, if xarray left unsigned numbers signed. It knows only "true"."""
        is_overlooked = self.is_unsigned and self.encoding.get("_Unsigned") != "true"
        return (float(self.offset), 256.0**self.dtype.itemsize * float(self.scale)) if is_overlooked else None

    def unpack(self, stored: np.ndarray) -> np.ndarray:
        """Repeat xarray's arithmetic, in its precision."""
        if self.is_unsigned:
            stored = np.where(np.isfinite(stored) & (stored < 0), stored + 256.0**self.dtype.itemsize, stored)
        with np.errstate(over="ignore"):
            values: Any = np.array(stored, self.dtype if self.dtype.kind == "f" else float).astype(
                self.precision
            )
            values *= self.scale
            values += self.offset
        return values

    def marks(self) -> list[float]:
        """Return the unpacked values that stand for gaps, and that xarray may have left."""
        stored = [*_numbers(self.encoding.get("missing_value", [])).tolist(), *self.nodata]
        # Bytes have no default fill, since any of their few values may be data.
        if self.is_from_file and self.encoding.get("_FillValue") is None and self.dtype.itemsize > 1:
            stored += _numbers(netCDF4.default_fillvals.get(self.dtype.str[1:], [])).tolist()
        return self.unpack(np.array(stored, float)).tolist()

    def readings(self, attrs: Mapping[Any, Any]) -> list[Limits]:
        """Return what the valid range may mean, in unpacked units, with netCDF4's reading first."""
        if (limits := _limits(attrs)) is None:
            return []
        with np.errstate(over="ignore"):
            as_given = tuple(limits.astype(self.precision).tolist())
        unpacked = tuple(self.unpack(limits)[:: -1 if self.scale < 0 else 1].tolist())
        if not (self.is_scaled and _has_floats(attrs)) or (self.is_from_file and self.dtype.kind == "f"):
            return [unpacked]
        # CF gives the range the packed type. Writers that give it the unpacked type mostly mean those units.
        return [unpacked, as_given] if self.is_from_file and (limits == limits.round()).all() else [as_given]


def _as_xarray_reads(variable: xr.Variable) -> xr.Variable:
    variable = variable.to_base_variable()
    if PACKING & set(variable.attrs):  # the file was opened raw
        variable.encoding = {key: value for key, value in variable.encoding.items() if key not in PACKING}
        raw = xr.Dataset({"raw values": variable})
        variable = xr.decode_cf(
            raw, decode_times=False, decode_coords=False, decode_timedelta=False
        ).variables["raw values"]
    if isinstance(variable.dtype, np.dtype) and not variable.dtype.isnative:
        variable = variable.copy(data=variable.data.astype(variable.dtype.newbyteorder("=")))
    return variable


def _numbers(attribute: Any) -> np.ndarray:
    try:
        return np.ravel(np.array(attribute, float))
    except (TypeError, ValueError):
        return np.empty(0)


def _has_floats(attrs: Mapping[Any, Any]) -> bool:
    return any(np.asarray(attrs[key]).dtype.kind == "f" for key in RANGES if key in attrs)


def _limits(attrs: Mapping[Any, Any]) -> np.ndarray | None:
    """Return the least and the greatest valid value as the attributes give them, if they give any."""
    if (both := _numbers(attrs.get("valid_range", []))).size == 2:
        return both
    low, high = (_numbers(attrs.get(key, [])) for key in RANGES[:2])
    return np.array([[*low, -np.inf][0], [*high, np.inf][0]]) if low.size or high.size else None


@portable
def _mark_declared(
    values: np.ndarray,
    name: Hashable,
    marks: list[float],
    readings: list[Limits],
    slack: float,
    wrap: Limits | None,
    is_from_file: bool,
    precision: type,
) -> np.ndarray:
    values = np.array(values, precision)
    if wrap:
        values[(values - wrap[0]) * np.sign(wrap[1]) < -slack] += wrap[1]
    for mark in marks:
        values[abs(values - mark) <= slack if slack else values == mark] = np.nan
    for number, (low, high) in enumerate(readings, 1):
        is_outside = (values < low - slack) | (values > high + slack)
        are_data, count = _are_data(values, is_outside, low, high), np.count_nonzero(is_outside)
        share, is_last = count / (np.count_nonzero(~np.isnan(values)) or 1), number == len(readings)
        found = f"{count:,} values of {name!r} lie outside its valid_range, {low:g} to {high:g}"
        if not are_data or (is_from_file and share < (1 if is_last else 0.5)):
            if are_data and share > _MANY:  # arithmetic in place keeps the encoding
                warn(f"{found}, and are read as gaps. If they are data, remove that attribute.")
            values[is_outside] = np.nan
            break
        if is_last:
            warn(
                f"{found}. They look like data whose units have changed, and are being used. Remove that attribute "
                "if so" + remedy("; if they are gaps, mask them with where().", ".")
            )
    return values


def _are_data(values: np.ndarray, is_outside: np.ndarray, low: float, high: float) -> bool:
    """Tell data that a range no longer describes, such as anomalies, from codes and wild values."""
    outside, inside = np.unique(values[is_outside]), values[~is_outside & ~np.isnan(values)]
    if not inside.size or outside.size <= _MOST_CODES:
        return outside.size > _MOST_CODES
    nearest = np.maximum(low - outside, outside - high).min()
    return bool(outside.size > inside.size or nearest <= _RUNNING_ON * np.ptp(inside))
