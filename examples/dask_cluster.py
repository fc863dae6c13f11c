"""Fill the gaps in many slices on a dask cluster, streaming the result to a file.

INPUT is a netCDF file with one field along time. Without one, four seasons with gaps are generated.
For a batch system, put a cluster from dask-jobqueue in place of LocalCluster.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr
from dask.distributed import Client, LocalCluster

import uhwt


def write_generated_seasons(path):
    sst = uhwt.datasets.load_sst()["sst"].coarsen(lat=10, lon=10).mean()
    season = xr.DataArray(3 * np.cos(np.arange(4) * np.pi / 2), dims="time")
    seasons = (season * np.sin(np.radians(sst.lat)) + sst).rename("sst")
    seasons.where(np.random.default_rng(0).random(seasons.shape) < 0.6).to_netcdf(path)
    return path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", nargs="?", type=Path)
    parser.add_argument("--out", type=Path, default=Path())
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    source = args.input or write_generated_seasons(args.out / "generated_seasons.nc")
    output = args.out / f"{source.stem}_filled.nc"

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster),
        xr.open_dataset(source, chunks={"time": 1}) as dataset,
    ):
        filled = dataset.uhwt.fill()  # lazy: nothing is fitted yet
        filled.to_netcdf(output)

    with xr.open_dataarray(output) as result:
        print(f"Wrote {output}: {result.sizes['time']} slices, {int(result.isnull().sum())} gaps left.")


# The workers are processes that import this file.
if __name__ == "__main__":
    main()
