"""Opening a user's netCDF file."""

import os
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr


def open_netcdf(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a netCDF file lazily. Times that cannot be decoded stay the numbers that they are."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    try:
        _check_length(path)
        try:
            return xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
        except (ValueError, OverflowError):
            return xr.open_dataset(path, engine="netcdf4", decode_timedelta=False, decode_times=False)
    except PermissionError:
        raise
    except (OSError, ValueError) as error:
        raise ValueError(
            f"{str(path)!r} cannot be read as netCDF: it is another kind of file, or truncated ({error})."
        ) from error


def _check_length(path: Path) -> None:
    """Raise if a netCDF-3 file is cut short. The library would make up the rest without a word."""
    with netCDF4.Dataset(path) as file:
        if not file.data_model.startswith("NETCDF3"):
            return
        # The least that the classic format takes: later versions have wider counts, and writers add padding.
        needed = 32 + _attribute_bytes(file) + sum(8 + _padded(len(name)) for name in file.dimensions)
        for name, variable in file.variables.items():
            needed += 28 + _padded(len(name)) + 4 * variable.ndim + _attribute_bytes(variable)
            needed += int(variable.size) * variable.dtype.itemsize
    if (size := path.stat().st_size) < needed:
        raise ValueError(f"it has {size:,} bytes, and its header describes {needed:,}")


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
