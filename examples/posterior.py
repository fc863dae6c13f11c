"""A Bayesian tree.

The posterior over all trees is summed exactly. The maps show the most probable partition, the posterior mean and
standard deviation, and the width of the 95% interval.
INPUT is a netCDF file from https://data.giss.nasa.gov/gistemp/maps/. Without one, a test signal with jumps is used.
"""

import argparse
from pathlib import Path

import numpy as np
import xarray as xr

import uhwt


def noisy_stations(count):
    rng = np.random.default_rng(0)
    points = uhwt.datasets.sample_sphere(count, rng)
    lon, lat = np.degrees([np.arctan2(points[:, 1], points[:, 0]), np.arcsin(points[:, 2])])
    values = uhwt.datasets.f4(points) + rng.normal(0, 0.3, count)
    return xr.DataArray(values, {"lon": ("station", lon), "lat": ("station", lat)}, "station", "signal")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--stations", type=int, default=2000, help="how many to simulate")
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()

field = xr.load_dataset(args.input)["TEMPANOMALY"] if args.input else noisy_stations(args.stations)
fit = field.uhwt.fit(method="bayes", inference="exact")
print(fit)
print(f"Log marginal likelihood: {fit.estimator.log_marginal_likelihood_:.1f}")

args.out.mkdir(parents=True, exist_ok=True)
fit.plot_posterior(resolution=1).savefig(args.out / "posterior.png", dpi=80, bbox_inches="tight")
