"""netCDF files as one Dataset that is ready to select from and to fit."""

import os
from collections.abc import Hashable, Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import xarray as xr

from uhwt.io.cf.groups import choose_group
from uhwt.io.cf.links import LINKS, area_name, named_by
from uhwt.io.cf.ragged import as_rows
from uhwt.io.coordinates import is_position
from uhwt.io.joining import joined
from uhwt.io.netcdf import list_groups, open_netcdf
from uhwt.io.times.labels import as_times


def read_netcdf(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    group: str | None = None,
    variables: Sequence[Hashable] | None = None,
) -> xr.Dataset:
    """Open netCDF files as ``uhwt fit`` does. For one plain file, ``xarray.open_dataset`` does as well.

    A ragged array becomes a row for each observation, with its station's variables as coordinates. WRF's ``Times``
    become the coordinate ``Time``. Times that cannot be decoded stay numbers.

    Parameters
    ----------
    paths : path or list of paths
        One file is read lazily. Several, which hold other times, tiles or variables, are joined in memory.
    group : str, optional
        The group to read, if several hold fields. Coordinates in other groups come along.
    variables : list of str, optional
        The field, and any others that the fit needs. They choose the group. Of several files, no others are read.

    Returns
    -------
    Dataset

    Examples
    --------
    >>> import uhwt
    >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
    >>> for year in (1990, 2020):
    ...     sst.expand_dims(year=[year]).to_netcdf(f"{year}.nc", group="ocean")
    >>> uhwt.read_netcdf(["2020.nc", "1990.nc"]).year.values
    array([1990, 2020])
    """
    files = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    wanted = [variables] if isinstance(variables, str) else list(variables or [])
    if not files:
        raise ValueError("paths is empty. Give at least one netCDF file.")
    with ExitStack() as stack:
        parts = []
        for file in files:
            groups = {name: stack.enter_context(open_netcdf(file, name)) for name in list_groups(file)}
            chosen = choose_group(groups, group, wanted, file.name)
            parts.append(_with_wrf_times(as_rows(chosen, wanted[0] if wanted else None)))
        if len(parts) == 1:
            dataset = parts[0].copy()
            dataset.set_close(stack.pop_all().close)
            return dataset
        if any(wanted and wanted[0] in part.variables for part in parts):
            fields = [part.variables[wanted[0]] for part in parts if wanted[0] in part.variables]
            wanted = [*wanted, *filter(None, map(area_name, fields))]  # CMIP has those in a file apart
            parts = [_only(part, wanted) for part in parts if set(wanted) & set(part.variables)]
        return joined(parts, [file.name for file in files])


def _only(dataset: xr.Dataset, wanted: Sequence[Hashable]) -> xr.Dataset:
    """Keep some variables, and what places and describes them."""
    kept = {*wanted, *dataset.coords}
    kept |= {name for name, found in dataset.variables.items() if is_position(name, found) or not found.ndim}
    while True:
        variables = [dataset.variables[name] for name in kept if name in dataset.variables]
        named = {name for found in variables for key in LINKS for name in named_by(found, key)}
        if named <= kept:
            return dataset.drop_vars(set(dataset.variables) - kept)
        kept |= named


def _with_wrf_times(dataset: xr.Dataset) -> xr.Dataset:
    times = dataset.variables.get("Times")
    if times is not None and times.dims == ("Time",) and "Time" not in dataset.variables:
        with suppress(ValueError):  # geogrid's only time is the year 0
            if (dates := as_times("Times", times)) is not None and dates.dtype.kind == "M":
                return dataset.assign_coords(Time=("Time", dates, {"standard_name": "time"}))
    return dataset
