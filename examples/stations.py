"""Fit a table of stations with and without their elevation, and compare the errors.

INPUT is a table with positions and a column named elevation. Without one, mountain stations are generated.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import uhwt


def write_generated_table(path, n=400):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-122, -98, n), rng.uniform(34, 48, n)
    elevation = 300 + 2500 * np.exp(-(((lon + 110) / 6) ** 2)) * rng.uniform(0.2, 1, n)
    temperature = 50 - 0.6 * lat - 0.0065 * elevation + rng.normal(0, 0.3, n)
    table = pd.DataFrame({"Lon": lon, "Lat": lat, "elevation": elevation, "temperature": temperature})
    table.to_csv(path, index=False)
    return path


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--var", default="temperature")
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

stations = uhwt.read_table(args.input or write_generated_table(args.out / "generated_stations.csv"))
is_test = np.random.default_rng(0).random(stations.sizes["point"]) < 0.2
train, test = stations.isel(point=~is_test), stations.isel(point=is_test)

for label, covariates in (("position alone", None), ("position and elevation", "elevation")):
    fit = train.uhwt.fit(args.var, covariates=covariates)
    errors = fit.predict(test) - test[args.var]  # the target brings its own elevations
    print(f"RMSE at {errors.size} held-out stations, from {label}: {float(np.sqrt((errors**2).mean())):.3g}")

# Between stations the elevation is unknown here, so the map is from position alone.
ax = stations.uhwt.fit(args.var).plot(max_distance_km=300)
ax.figure.savefig(args.out / "stations.png", dpi=120, bbox_inches="tight")
