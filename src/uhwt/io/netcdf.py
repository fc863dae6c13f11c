"""Opening a user's netCDF file, and writing results as one."""

import math
import os
import re
import unicodedata
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from uhwt.io.angles import with_declared_units
from uhwt.io.atomic import replacing
from uhwt.io.cf.output import as_cf
from uhwt.io.limits import require_memory
from uhwt.io.locking import NETCDF_LOCK, write_in_turn
from uhwt.io.tables.text import NETCDF_SIGNATURES

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
ORIGINAL_NAME = "name_before_writing"
_LONGEST_NAME = 240  # bytes, of the 256 that netCDF allows
_NOT_NETCDF = "cannot be read as netCDF"


def is_netcdf(path: Path) -> bool:
    """Go by the content, so that any name will do; and by the suffix, so that a damaged file is called one."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4).startswith(NETCDF_SIGNATURES) or path.suffix.lower() in NETCDF_SUFFIXES


def write_netcdf(results: xr.Dataset, path: Path, cell_bounds_from: xr.Dataset | None) -> None:
    """Write a CF file, under names that netCDF allows, with what describes any cells that came from another dataset."""
    results = _with_legal_names(results)
    with replacing(path) as temporary:
        write_in_turn(with_declared_units(as_cf(results, cell_bounds_from)), temporary)


def open_netcdf(path: str | os.PathLike[str], group: str = "/") -> xr.Dataset:
    """Open a netCDF file lazily. Times that cannot be decoded stay the numbers that they are."""
    options: dict[str, Any] = {
        "engine": "netcdf4",
        "decode_timedelta": False,
        "group": group.strip("/") or None,
    }
    with opening(path := Path(path).expanduser(), _NOT_NETCDF):
        _check_length(path)
        try:
            return xr.open_dataset(path, **options)
        except (ValueError, OverflowError):
            return xr.open_dataset(path, decode_times=False, **options)


def list_groups(path: Path) -> list[str]:
    """Return the paths of a file's groups, from the root down."""
    with opening(path := path.expanduser(), _NOT_NETCDF), netCDF4.Dataset(path) as file:
        groups = [file]
        for group in groups:
            groups += group.groups.values()
        return [group.path for group in groups]


@contextmanager
def opening(
    path: Path, refusal: str, damage: tuple[type[Exception], ...] = (OSError, ValueError)
) -> Iterator[None]:
    """Say plainly why a netCDF file does not open."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    try:
        with NETCDF_LOCK:
            yield
    except PermissionError:
        raise
    except damage as error:
        raise ValueError(
            f"{str(path)!r} {refusal}: it is another kind of file, or truncated ({error})."
        ) from error


def _check_length(path: Path) -> None:
    """Raise if a netCDF-3 file is cut short. The library would make up the rest without a word."""
    with netCDF4.Dataset(path) as file:
        _check_axes(file)
        if not file.data_model.startswith("NETCDF3"):
            return
        # The least that the classic format takes: later versions have wider counts, and writers add padding.
        needed = 32 + _attribute_bytes(file) + sum(8 + _padded(len(name)) for name in file.dimensions)
        for name, variable in file.variables.items():
            needed += 28 + _padded(len(name)) + 4 * variable.ndim + _attribute_bytes(variable)
            needed += int(variable.size) * variable.dtype.itemsize
    if (size := path.stat().st_size) < needed:
        raise ValueError(f"it has {size:,} bytes, and its header describes {needed:,}")


def _check_axes(group: Any) -> None:
    """Raise for a dimension's coordinate that is too long to hold: xarray reads each one as it opens a file."""
    for name in group.variables.keys() & group.dimensions.keys():
        require_memory(8 * math.prod(group[name].shape), f"its axis {name!r}", "Check the header")
    for child in group.groups.values():
        _check_axes(child)


def _attribute_bytes(holder: Any) -> int:
    values = {name: holder.getncattr(name) for name in holder.ncattrs()}
    return sum(
        12
        + _padded(len(name))
        + _padded(len(value) if isinstance(value, str | bytes) else np.asarray(value).nbytes)
        for name, value in values.items()
    )


def _padded(n_bytes: int) -> int:
    return -(-n_bytes // 4) * 4


def _with_legal_names(results: xr.Dataset) -> xr.Dataset:
    """Replace what netCDF forbids in a name, and keep the whole of it in an attribute."""
    names = dict.fromkeys([*results.variables, *results.dims])
    legal: dict[Hashable, str] = {}
    for name in names:
        text = unicodedata.normalize("NFC", str(name)).encode()[:_LONGEST_NAME].decode(errors="ignore")
        text = re.sub(r"^[^\w\x80-\U0010ffff]|[/\x00-\x1f\x7f]| \Z", "_", text)
        # Coordinates are listed with spaces between, so can have none.
        text = text.replace(" ", "_") if name in results.coords else text
        while text != name and (text in names or text in legal.values()):
            text += "_"
        legal[name] = text
    results = results.copy()
    for name, variable in results.variables.items():
        if legal[name] != str(name):
            variable.attrs = {ORIGINAL_NAME: str(name)} | variable.attrs
    return results.rename({name: text for name, text in legal.items() if text != name})
