"""Stations and their elevation.

A table of stations is fitted with and without elevation as a covariate, and the errors are compared at held-out ones.
INPUT is a table with positions and a column named elevation. Without one, mountain stations are simulated.
"""

import argparse
from pathlib import Path

import numpy as np

import uhwt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--var", default="temperature")
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

stations = uhwt.read_table(args.input) if args.input else uhwt.datasets.make_stations(n_stations=400)
is_test = np.random.default_rng(0).random(stations.sizes["point"]) < 0.2
train, test = stations.isel(point=~is_test), stations.isel(point=is_test)

for label, covariates in (("position alone", None), ("position and elevation", "elevation")):
    fit = train.uhwt.fit(args.var, covariates=covariates)
    errors = fit.predict(test) - test[args.var]  # the target brings its own elevations
    print(f"RMSE at {errors.size} held-out stations, from {label}: {float(np.sqrt((errors**2).mean())):.3g}")

# Between stations the elevation is unknown here, so the map is from position alone.
ax = stations.uhwt.fit(args.var).plot(max_distance_km=300)
ax.figure.savefig(args.out / "stations.png", dpi=90, bbox_inches="tight")
