"""Opening a user's netCDF file."""

import os
from pathlib import Path

import xarray as xr


def open_netcdf(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a netCDF file lazily. Times that cannot be decoded stay the numbers that they are."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    try:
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
