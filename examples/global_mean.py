"""A global mean with its error bar.

The early years cover little of the globe, and the parts that are missing warm fastest. Filling the gaps corrects the
mean, and draws of the whole field give its 90% band. INPUT is a netCDF file with anom(time, lat, lon), such as
CRUTEM3's monthly box means. Those are of land, so their curve is that of the cells that ever had a station.
Without a file, a warming world is simulated, and its true mean is drawn too.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import uhwt

LEAST_MONTHS = 8  # for a cell's year to count


def annual_anomalies(path):
    years = xr.load_dataset(path)["anom"].groupby("time.year")
    return years.mean().where(years.count() >= LEAST_MONTHS).dropna("year", how="all")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()

if args.input:
    observed = annual_anomalies(args.input)
    region, others = observed.notnull().any("year"), {}
else:
    world = uhwt.datasets.make_anomalies(resolution=10).thin(time=4).groupby("time.year").mean()
    observed, region, others = world.anomaly, None, {"truth": world.truth}
curve = observed.uhwt.fit().area_mean(region=region, level=0.9)

figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.fill_between(
    curve.year, curve["lower"], curve["upper"], color="C3", alpha=0.25, linewidth=0, label="90% band"
)
ax.plot(curve.year, curve["mean"], color="C3", label="gaps filled")
for (label, field), style in zip(({"observed cells": observed} | others).items(), ("C0", "k."), strict=False):
    mean = field.weighted(np.cos(np.radians(field.lat))).mean(["lat", "lon"])
    ax.plot(mean.year, mean, style, linewidth=0.8, label=label)
ax.set(xlabel="Year", ylabel="Mean anomaly (K)")
ax.legend(frameon=False)
args.out.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out / "global-mean.png", dpi=100)
uhwt.write(curve, args.out / "global-mean.csv")
