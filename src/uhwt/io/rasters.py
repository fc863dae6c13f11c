"""Opening a GeoTIFF, another of GDAL's rasters or a Zarr store, and writing results as Zarr."""

import os
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import xarray as xr

from uhwt.io.angles import with_declared_units
from uhwt.io.atomic import is_zarr, replacing
from uhwt.io.cf.links import LINKS, field_names, is_mapping, link_text, with_scalar_mappings
from uhwt.io.cf.output import as_cf
from uhwt.io.cf.packing import PACKING
from uhwt.io.coordinates import GEOGRAPHIC, find_axis
from uhwt.io.datasets import read_netcdf
from uhwt.io.grid_mappings import GridMapping
from uhwt.io.netcdf import is_netcdf
from uhwt.io.systems import MAPPING, as_mapping, axis_attrs

GEOTIFF_SUFFIXES = (".tif", ".tiff")
_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # of TIFF and BigTIFF, in either byte order
_OTHER_SUFFIXES = (".vrt", ".img", ".jp2", ".hgt", ".bil")  # of GDAL's formats that no table or mesh has
# The rest of an encoding is about the chunks and the compression of another file.
_OF_ANY_FORMAT = {"units", "calendar", "dtype", *PACKING, *LINKS}


def require_extra(module: str) -> Any:
    """Import a package of the extra, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        kind = "Zarr stores" if module == "zarr" else "Rasters"
        raise ImportError(f"{kind} need {module}: pip install 'uhwt[raster]'.") from error


def is_raster(path: Path) -> bool:
    """Go by the content, so that any name will do; and by the suffix, so that a damaged file is called one."""
    if path.is_dir():
        return is_zarr(path)
    if path.suffix.lower() in (*GEOTIFF_SUFFIXES, *_OTHER_SUFFIXES, ".zarr"):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


def read_raster(path: str | os.PathLike[str], *, chunks: Any = None) -> xr.DataArray | xr.Dataset:
    """Open a GeoTIFF, any other raster that GDAL reads, or a Zarr store. It needs the extra ``raster``.

    Parameters
    ----------
    path : path
        It is read when its values are needed.
    chunks : "auto", int or dict, optional
        Give dask arrays with these chunks.

    Returns
    -------
    DataArray
        With NaN for ``nodata``, and the reference system as a coordinate. Several bands lie along ``band``, with any
        ``description``. It is named by its only band's description, or else after the file. A Zarr store or a
        netCDF file that has several fields gives a Dataset.

    Examples
    --------
    >>> import uhwt
    >>> fit = uhwt.datasets.make_stations().uhwt.fit("temperature", method="tree")
    >>> uhwt.write(fit.predict(spacing=50_000, crs="EPSG:5070"), "map.tif")
    >>> uhwt.read_raster("map.tif").dims
    ('y', 'x')
    """
    dataset = open_raster(Path(path).expanduser(), chunks)
    if len(names := field_names(dataset)) != 1:
        return dataset
    field = with_placing_coords(dataset)[names[0]]
    field.set_close(dataset.close)
    return field


def with_placing_coords(dataset: xr.Dataset) -> xr.Dataset:
    """Make coordinates of the positions and the grid mappings, so that a field takes them along."""
    names = [name for name, each in dataset.variables.items() if is_mapping(each)]
    with suppress(ValueError):  # Which of several positions is meant is asked when they are needed.
        names += filter(None, [find_axis(dataset, None, axis, GEOGRAPHIC) for axis in "xy"])
    return dataset.set_coords(names)


def open_raster(path: Path, chunks: Any = None) -> xr.Dataset:
    """Do as `read_raster`, and keep all that a store or a netCDF file holds."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {str(path)!r}.")
    if path.is_dir():
        return _open_zarr(path, chunks)
    if is_netcdf(path):  # GDAL would lose its times, and may exchange its axes.
        return read_netcdf(path) if chunks is None else read_netcdf(path).chunk(chunks)
    return _open_bands(path, chunks)


def _open_bands(path: Path, chunks: Any) -> xr.Dataset:
    rioxarray, rasterio = require_extra("rioxarray"), require_extra("rasterio")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path) as file:
                if file.count:  # A file that was cut short lacks its last cell.
                    file.read(
                        file.count, window=((file.height - 1, file.height), (file.width - 1, file.width))
                    )
        bands = rioxarray.open_rasterio(path, mask_and_scale=True, chunks=chunks)
    except rasterio.errors.NotGeoreferencedWarning:
        raise ValueError(
            f"{path.name} does not say where its cells lie. Georeference it, or give its values to uhwt.fill."
        ) from None
    except rasterio.errors.RasterioIOError as error:
        cause = error.__cause__ or error
        raise ValueError(
            f"{str(path)!r} cannot be read as a raster: it is another kind of file, or damaged ({cause})."
        ) from None
    if not isinstance(bands, xr.DataArray):
        raise ValueError(f"{path.name} holds several rasters. Open it with uhwt.read_netcdf or rioxarray.")
    close, crs, called = bands.close, bands.rio.crs, bands.attrs.pop("long_name", None)
    # A result would inherit statistics that are not its own.
    bands.attrs = {key: value for key, value in bands.attrs.items() if not key.startswith("STATISTICS_")}
    if bands.sizes["band"] == 1:
        bands = bands.isel(band=0, drop=True)
    elif isinstance(called, tuple):
        bands = bands.assign_coords(description=("band", [each or "" for each in called]))
    mapping, system = bands.coords[MAPPING].variable, None
    if crs is None:
        bands.encoding.pop("grid_mapping", None)
        bands = bands.drop_vars(MAPPING)
    else:
        system = GridMapping(MAPPING, mapping.attrs).crs
        mapping.attrs = as_mapping(system).attrs | mapping.attrs
    for plain, attrs in zip("xy", axis_attrs(system), strict=True):
        turned = f"{plain}c"  # rioxarray's name for the centres of a raster that is turned
        bands.coords[turned if turned in bands.coords else plain].variable.attrs = dict(attrs)
    is_named = isinstance(called, str) and "band" not in bands.dims
    name = called if is_named else path.name.partition(".")[0] or "band_1"
    dataset = bands.to_dataset(name=f"{name}_value" if name in bands.coords else name)
    dataset.set_close(close)
    return dataset


def _open_zarr(path: Path, chunks: Any) -> xr.Dataset:
    if not is_zarr(path):
        raise IsADirectoryError(f"{str(path)!r} is a folder that is no Zarr store.")
    require_extra("zarr")
    try:
        dataset = xr.open_dataset(
            path, engine="zarr", consolidated=False, decode_timedelta=False, chunks=chunks
        )
    except (KeyError, ValueError, OSError) as error:
        raise ValueError(
            f"{str(path)!r} cannot be read as a Zarr group with named dimensions ({error})."
        ) from None
    for variable in dataset.variables.values():
        of_gdal = variable.attrs.pop("_CRS", None)
        if isinstance(of_gdal, dict) and "grid_mapping" not in variable.attrs:
            variable.attrs["crs"] = of_gdal.get("wkt") or of_gdal.get("projjson") or of_gdal.get("url")
    return with_scalar_mappings(dataset)


def write_zarr(results: xr.Dataset, path: Path, cell_bounds_from: xr.Dataset | None) -> None:
    """Write what a netCDF file would hold, in version 2 of the format, which GDAL and netCDF's own library read."""
    require_extra("zarr")
    results = results.rename({name: str(name).replace("/", "_") for name in results.variables})
    results = with_declared_units(as_cf(results, cell_bounds_from))
    for name, variable in list(results.variables.items()):
        variable.encoding = {key: value for key, value in variable.encoding.items() if key in _OF_ANY_FORMAT}
        mapping = results.variables.get(link_text(variable, "grid_mapping"))
        if mapping is not None and "crs_wkt" in mapping.attrs:  # GDAL looks here
            variable.attrs["_CRS"] = {"wkt": mapping.attrs["crs_wkt"]}
        if variable.chunks:  # Zarr's chunks are all alike.
            results[name] = variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})
    with replacing(path) as temporary:
        results.to_zarr(temporary, zarr_format=2, consolidated=True)
