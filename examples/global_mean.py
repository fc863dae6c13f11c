"""Draw a warming curve with its 90% band, from anomalies that cover little of the globe in the early years.

INPUT is a netCDF file with anom(time, lat, lon), such as CRUTEM3's monthly box means. Those are of land, so the curve
is that of the cells that ever had a station. Without one, a warming world is generated.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import uhwt

LEAST_MONTHS = 8  # for a cell's year to count


def generated_anomalies():
    coords = {
        "year": np.arange(1860, 2021, 40),
        "lat": np.arange(-82.5, 90, 15),
        "lon": np.arange(0.0, 360, 15),
    }
    grid, rng = xr.Dataset(coords=coords), np.random.default_rng(0)
    age, lat = (grid.year - 1860) / 160, np.radians(grid.lat)
    weather = 0.3 * np.cos(lat) * np.cos(np.radians(2 * grid.lon) + 3 * lat + 20 * age)
    anomalies = (age**2 * (1 + np.sin(lat) ** 2) - 0.4 + weather).transpose("year", "lat", "lon")
    return (anomalies + rng.normal(0, 0.2, anomalies.shape)).where(abs(grid.lat - 30) < 30 + 80 * age)


def annual_anomalies(path):
    years = xr.load_dataset(path)["anom"].groupby("time.year")
    return years.mean().where(years.count() >= LEAST_MONTHS).dropna("year", how="all")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()

observed = annual_anomalies(args.input) if args.input else generated_anomalies()
curve = observed.uhwt.fit().area_mean(region=observed.notnull().any("year"), level=0.9)
plain = observed.weighted(np.cos(np.radians(observed.lat))).mean(["lat", "lon"])

figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.fill_between(
    curve.year, curve["lower"], curve["upper"], color="C3", alpha=0.25, linewidth=0, label="90% band"
)
ax.plot(curve.year, curve["mean"], color="C3", label="gaps filled")
ax.plot(plain.year, plain, color="0.3", linewidth=0.7, label="observed cells")
ax.set(xlabel="Year", ylabel="Mean anomaly (K)")
ax.legend(frameon=False)
args.out.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out / "global-mean.png", dpi=120)
uhwt.write(curve, args.out / "global-mean.csv")
