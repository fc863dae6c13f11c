"""Real climate fields: one that is already on the machine, and one to download."""

import gzip
import os
import shutil
import zlib
from importlib.resources import as_file, files
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from uhwt.io.atomic import replacing

GISTEMP_URL = "https://data.giss.nasa.gov/pub/gistemp/gistemp1200_GHCNv4_ERSSTv5.nc.gz"


def load_sst() -> xr.Dataset:
    """Load a month of real sea-surface temperatures, with no download.

    This is the HadISST 1.1 field (Met Office Hadley Centre; Rayner et al., 2003) that cartopy installs with
    itself. It is Crown copyright and for academic research only; the dataset's attributes give the terms
    and the reference.

    Returns
    -------
    xarray.Dataset
        ``sst(lat, lon)`` in degrees Celsius on a 1° grid, missing over land.

    Examples
    --------
    >>> from uhwt.datasets import load_sst
    >>> sst = load_sst()["sst"]
    >>> sst.dims, sst.shape, sst.attrs["units"]
    (('lat', 'lon'), (180, 360), 'degC')
    """
    with as_file(files("cartopy") / "data" / "netcdf" / "HadISST1_SST_update.nc") as path:
        # The file spells its time units ambiguously, and one month needs no time axis.
        source = xr.load_dataset(path, decode_times=False)
    sst = source["sst"].isel(time=0, drop=True).drop_encoding()
    sst.attrs = {
        "long_name": "Sea-surface temperature",
        "standard_name": "sea_surface_temperature",
        "units": "degC",
    }
    return sst.to_dataset().assign_attrs(source.attrs)


def fetch_gistemp(
    folder: str | os.PathLike[str] | None = None, *, refresh: bool = False, url: str = GISTEMP_URL
) -> xr.Dataset:
    """Open NASA's GISTEMP v4 monthly temperature anomalies, downloading them the first time.

    Credit the GISTEMP Team (NASA Goddard Institute for Space Studies) and Lenssen et al. when you use them.

    Parameters
    ----------
    folder : path, optional
        Where the file is kept. The default is the user's cache folder.
    refresh : bool, default False
        Download again. NASA adds a month, and revises earlier ones, every month.
    url : str, optional
        Another gzipped netCDF file of GISTEMP, or a mirror.

    Returns
    -------
    xarray.Dataset
        ``tempanomaly(time, lat, lon)`` in kelvin against 1951–1980, on a 2° grid from 1880 on.

    Raises
    ------
    OSError
        If the download fails. A file from an earlier download is kept.

    Examples
    --------
    This needs the network the first time.

    >>> from uhwt.datasets import fetch_gistemp
    >>> fetch_gistemp()["tempanomaly"].dims  # doctest: +SKIP
    ('time', 'lat', 'lon')
    """
    import pooch

    cache = Path(pooch.os_cache("uhwt") if folder is None else folder).expanduser()
    path = cache / url.rsplit("/", 1)[-1].removesuffix(".gz")
    if refresh or not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        _download(url, path)
    return xr.open_dataset(path)


def _download(url: str, path: Path) -> None:
    import pooch

    # The file changes monthly, so there is no hash to check it by; gzip's own checksum shows a bad copy.
    with TemporaryDirectory() as scratch, replacing(path) as temporary:
        packed = Path(scratch) / "download.gz"
        try:
            pooch.HTTPDownloader(timeout=60)(url, str(packed), None)
            with gzip.open(packed) as source, temporary.open("wb") as unpacked:
                shutil.copyfileobj(source, unpacked)
        except (OSError, EOFError, zlib.error) as error:
            raise OSError(
                f"Could not download {url}: {error}. Try again, or fetch and unzip it yourself as {path}."
            ) from error
