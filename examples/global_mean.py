"""Annual means with an ensemble, and a map of trends.

The early years cover little of the globe, and the parts that are missing warm fastest. The record is fitted as one
series, so the errors of its means last from year to year, and so do those of the ensemble's members. INPUT is a netCDF
file with anom(time, lat, lon), such as CRUTEM3's monthly box means. Those are of land, so their curve and their map are
of the cells that ever had a station. Without a file, a warming world is simulated, and its true mean is drawn too.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import uhwt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()

if args.input:
    observed = xr.load_dataset(args.input)["anom"]
    region, others = observed.notnull().any("time"), {}
else:
    world = uhwt.datasets.make_anomalies(resolution=10).thin(time=2)
    observed, region, others = world.anomaly, None, {"truth": world.truth}
fit = observed.uhwt.fit(along="time")
curve = fit.area_mean(region, period="YS", level=0.9, n_draws=200)

figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.fill_between(
    curve.time, curve["lower"], curve["upper"], color="C3", alpha=0.2, linewidth=0, label="90% band"
)
ax.plot(curve.time, curve["draws"][:3].T, color="C3", linewidth=0.4, label=["three of the draws", None, None])
ax.plot(curve.time, curve["mean"], color="C3", label="gaps filled")
for (label, field), style in zip(({"observed cells": observed} | others).items(), ("C0", "k."), strict=False):
    mean = (
        field.weighted(np.cos(np.radians(field.lat)))
        .mean(["lat", "lon"])
        .resample(time="YS")
        .mean()
        .dropna("time")
    )
    ax.plot(mean.time, mean, style, linewidth=0.8, markersize=3, label=label)
ax.set(xlabel="Year", ylabel="Mean anomaly (K)")
ax.legend(frameon=False)

# The ensemble gives an error bar for anything that is computed from the curve.
early, late = (
    curve["draws"].sel(time=years).mean("time") for years in (slice("1901", "1920"), slice("1991", "2010"))
)
print(
    f"Warming from 1901-1920 to 1991-2010: {float((late - early).mean()):.2f} ± {float((late - early).std()):.2f} K"
)

args.out.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out / "global-mean.png", dpi=100)
uhwt.write(curve, args.out / "global-mean.csv")
since_1900 = fit.sel(time=slice("1901", None))
trends = since_1900.plot_trend(max_distance_km=1 if args.input else None)
trends.figure.savefig(args.out / "trend.png", dpi=100)
