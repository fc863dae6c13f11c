"""Rebuild a GISTEMP anomaly map from 2,000 of its cells, and map the uncertainty.

INPUT is a netCDF file from https://data.giss.nasa.gov/gistemp/maps/. Without one, a test signal stands in.
"""

import argparse
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import uhwt

N_CELLS = 2000


def generated_anomaly():
    lon, lat = np.arange(-179.0, 180, 2), np.arange(-89.0, 90, 2)
    east, north = np.radians(np.meshgrid(lon, lat)).reshape(2, -1)
    points = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
    values = uhwt.datasets.f4(points).reshape(lat.size, lon.size)
    return xr.DataArray(values, {"lat": lat, "lon": lon}, attrs={"units": "K"})


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--out", type=Path, default=Path())
parser.add_argument("--title", default="Temperature anomaly")
args = parser.parse_args()

anomaly = xr.load_dataset(args.input)["TEMPANOMALY"] if args.input else generated_anomaly()
anomaly.attrs["long_name"] = "Temperature anomaly"
chosen = np.random.default_rng(0).choice(np.flatnonzero(anomaly.notnull()), N_CELLS, replace=False)
sample = anomaly.where(np.isin(np.arange(anomaly.size), chosen).reshape(anomaly.shape))

fit = sample.uhwt.fit()
print(fit)

held_out = anomaly.where(sample.isnull())
bounds = fit.predict_interval(level=0.9)
covered = ((bounds.lower <= held_out) & (held_out <= bounds.upper)).sum() / held_out.count()
print(f"The 90% interval covers {float(covered):.1%} of the {int(held_out.count()):,} cells left out.")

figure, (left, right) = plt.subplots(
    ncols=2, figsize=(12, 4.2), layout="compressed", subplot_kw={"projection": ccrs.Robinson()}
)
fit.plot(resolution=1, ax=left, title=f"{args.title}, fitted to {N_CELLS:,} cells")
fit.plot_interval_width(resolution=1, level=0.9, ax=right, title="Its uncertainty")
credit = "Data: GISTEMP Team, NASA GISS (Lenssen et al.)" if args.input else "Generated data"
figure.supxlabel(credit, x=0.99, ha="right", fontsize=8, color="0.35")
args.out.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out / "gistemp.png", dpi=100, bbox_inches="tight")
