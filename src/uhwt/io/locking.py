"""Keeping two threads out of the netCDF library, which is not thread-safe and crashes the process."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

# Hold this round xarray's opening and writing. Its own lock covers values, but not names and attributes.
NETCDF_LOCK = threading.RLock()


@contextmanager
def netcdf_alone() -> Iterator[None]:
    """Also hold off xarray's lazy reads, to use netCDF4 directly. Inside, xarray must be given ``lock=False``."""
    with NETCDF_LOCK, NETCDF4_PYTHON_LOCK:
        yield
