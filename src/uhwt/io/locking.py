"""Keeping two threads out of the netCDF library, which is not thread-safe and crashes the process."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

# xarray imports parts of dask at their first use, and two threads that do so at once can leave it half imported.
with suppress(ImportError):
    import dask  # noqa: F401

# Hold this round xarray's opening and writing. Its own lock covers values, but not names and attributes.
NETCDF_LOCK = threading.RLock()


@contextmanager
def netcdf_alone() -> Iterator[None]:
    """Also hold off xarray's lazy reads, to use netCDF4 directly. Inside, xarray must be given ``lock=False``."""
    with NETCDF_LOCK, NETCDF4_PYTHON_LOCK:
        yield


def write_in_turn(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset as netCDF. Lazy values are computed after the lock is given up, since that may take hours."""
    if not any(variable.chunks for variable in dataset.variables.values()):
        with NETCDF_LOCK:
            dataset.to_netcdf(path, engine="netcdf4")
        return
    with NETCDF_LOCK:
        pending = dataset.to_netcdf(path, engine="netcdf4", compute=False)
    pending.compute()
