"""Many slices on a dask cluster.

The gaps in each year's map are filled on a cluster's workers, and the result is streamed to a file. For a batch
system, put a cluster from dask-jobqueue in place of LocalCluster.
INPUT is a netCDF file with one field along time. Without one, four years are simulated.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr
from dask.distributed import Client, LocalCluster

import uhwt


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("input", nargs="?", type=Path)
    parser.add_argument("--out", type=Path, default=Path())
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    source = args.input or args.out / "simulated.nc"
    if not args.input:
        uhwt.datasets.make_anomalies(resolution=10).anomaly[29::30].to_netcdf(source)
    output = args.out / f"{source.stem}_filled.nc"

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster),
        xr.open_dataset(source, chunks={"time": 1}) as dataset,
    ):
        filled = dataset.uhwt.fill()  # lazy: nothing is fitted yet
        filled.to_netcdf(output)

    with xr.open_dataarray(output) as result, xr.open_dataset(source) as given:
        print(f"Wrote {output}: {result.sizes['time']} slices, {int(result.isnull().sum())} gaps left.")
        stages = xr.Variable("stage", ["observed", "filled"])
        both = xr.concat([each.isel(time=slice(4)) for each in (given[result.name], result)], stages)
        both.plot(row="stage", col="time", robust=True, size=2, aspect=1.6)
    plt.savefig(args.out / "cluster.png", dpi=80)


# The workers are processes that import this file.
if __name__ == "__main__":
    main()
