"""Fill a map, with its uncertainty.

A map of temperature anomalies is rebuilt from 2,000 of its cells. The 90% interval is checked against the others.
INPUT is a netCDF file from https://data.giss.nasa.gov/gistemp/maps/. Without one, a map is simulated.
"""

import argparse
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import uhwt

N_CELLS = 2000


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--out", type=Path, default=Path())
parser.add_argument("--title", default="Temperature anomaly")
args = parser.parse_args()

if args.input:
    anomaly, credit = (
        xr.load_dataset(args.input)["TEMPANOMALY"],
        "Data: GISTEMP Team, NASA GISS (Lenssen et al.)",
    )
else:
    anomaly, credit = uhwt.datasets.make_anomalies(resolution=2).anomaly[-1], "Simulated data"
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
figure.supxlabel(credit, x=0.99, ha="right", fontsize=8, color="0.35")
args.out.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out / "anomaly-map.png", dpi=100, bbox_inches="tight")
