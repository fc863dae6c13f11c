"""The paper's trees and ensembles.

A signal with jumps is fitted from 3,000 noisy points by one unbalanced Haar tree, by boosted trees that all start from
the same icosahedron, and by boosted trees that each turn it at random. The rotations smooth the triangles' edges away.
"""

import argparse
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import uhwt

FITS = {
    "One tree": {"method": "tree", "max_leaves": 250},
    "Boosting": {"method": "uhwt", "rotation": None, "n_estimators": 200, "max_depth": 3},
    "Rotated boosting": {"method": "uhwt", "n_estimators": 200, "max_depth": 3},
}


def observe(count, noise, rng):
    points = uhwt.datasets.sample_sphere(count, rng)
    lon, lat = np.degrees([np.arctan2(points[:, 1], points[:, 0]), np.arcsin(points[:, 2])])
    values = rng.normal(uhwt.datasets.f4(points), noise)
    return xr.DataArray(values, {"lon": ("point", lon), "lat": ("point", lat)}, "point", "signal")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

rng = np.random.default_rng(0)
observed, truth = observe(3000, 0.3, rng), observe(10_000, 0, rng)
figure, axes = plt.subplots(
    ncols=3, figsize=(12, 5), layout="compressed", subplot_kw={"projection": ccrs.Orthographic(10, 20)}
)
for ax, (title, options) in zip(axes, FITS.items(), strict=True):
    fit = observed.uhwt.fit(**options)
    error = float(((fit.predict(truth) - truth) ** 2).mean())
    style = {"triangles": options["method"] == "tree", "stations": False, "vmax": 3}
    fit.plot(ax=ax, resolution=0.5, title=f"{title}: MSE {error:.3f}", **style)
figure.savefig(args.out / "trees.png", dpi=85, bbox_inches="tight")
