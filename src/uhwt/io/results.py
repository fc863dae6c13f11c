"""Writing a result of any kind, in the format of a file's suffix."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from uhwt.io.geotiff import write_geotiff
from uhwt.io.netcdf import NETCDF_SUFFIXES, write_netcdf
from uhwt.io.rasters import GEOTIFF_SUFFIXES, write_zarr
from uhwt.io.tables.writer import write_table
from uhwt.mesh_files.recognition import is_trimesh

DATASET_SUFFIXES = (*NETCDF_SUFFIXES, ".csv", *GEOTIFF_SUFFIXES, ".zarr")


def write(result: Any, path: str | os.PathLike[str], *, cell_bounds_from: xr.Dataset | None = None) -> None:
    """Write a result as the command line does. An earlier file is replaced only once the new one is complete.

    netCDF follows CF, and characters that a name cannot hold become ``_``. CSV has a row for each value, and text that
    a spreadsheet would run as a formula is written after an apostrophe, which `read_table` removes. A GeoTIFF has a
    band for each variable and slice, and needs an even grid. It and Zarr need the extra ``raster``.

    Parameters
    ----------
    result : Dataset, DataArray, pyvista.DataSet or trimesh
        It is not changed.
    path : path
        Ends in ``.nc``, ``.csv``, ``.tif`` or ``.zarr``; for a mesh in ``.vtk``, or as its kind allows in ``.vtp``,
        ``.vtu``, ``.vts``, ``.vtr``, ``.vti``, ``.ply``, ``.gii`` or ``.nc``, which is UGRID. For a flow model, it ends
        in ``.14``, ``.gr3`` or ``.msh``; and for the shape alone, in ``.obj`` or ``.stl``.
    cell_bounds_from : Dataset, optional
        For netCDF and Zarr: the dataset whose cells the result is on. Their corners, areas and mesh come along, which
        CDO needs to regrid.

    Examples
    --------
    >>> import uhwt
    >>> fit = uhwt.datasets.load_sst().sst[::20, ::20].uhwt.fit()
    >>> uhwt.write(fit.to_dataset(lon=[-25, 160], lat=[0, -40], interval=0.9), "buoys.csv")
    >>> list(uhwt.read_table("buoys.csv"))
    ['sst', 'sst_lower', 'sst_upper']
    """
    path = Path(path)
    if isinstance(result, pd.DataFrame | pd.Series):
        raise TypeError(
            f"A {type(result).__name__} writes itself: use its to_csv(), or geopandas' to_file()."
        )
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name="value" if result.name is None else result.name)
    if not isinstance(result, xr.Dataset):
        from uhwt.domains.meshes import as_pyvista  # pyvista takes a second to import
        from uhwt.io.meshes import mesh_suffixes, write_mesh

        result = as_pyvista(result) if is_trimesh(result) else result
        require_suffix("path", path, mesh_suffixes(result))
        return write_mesh(result, path)
    require_suffix("path", path, DATASET_SUFFIXES)
    if path.suffix.lower() == ".csv":
        return write_table(result, path)
    if path.suffix.lower() in GEOTIFF_SUFFIXES:
        return write_geotiff(result, path)
    return (write_zarr if path.suffix.lower() == ".zarr" else write_netcdf)(result, path, cell_bounds_from)


def require_suffix(argument: str, path: Path | None, suffixes: Collection[str]) -> None:
    """Raise if a file is asked for in a format that cannot be written."""
    if path is not None and path.suffix.lower() not in suffixes:
        raise ValueError(f"{argument} {path} must end in one of {', '.join(suffixes)}.")
