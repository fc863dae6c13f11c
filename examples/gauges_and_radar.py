"""Gauges and radar to a GeoTIFF.

Gauges are exact but few, and a radar sees everywhere but is biased. With the radar as a covariate on its own grid, the
gauges give a map of rain, which is written with its 90% interval as the three bands of a GeoTIFF.
INPUT is a table of gauges with x and y, and `--radar` a raster in the same system. Without them, showers are simulated.
It needs the extra `raster`.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

import uhwt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--radar", type=Path)
parser.add_argument("--var", default="rain")
parser.add_argument("--crs", help="the system of x and y, if they have one")
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
if bool(args.input) != bool(args.radar):
    parser.error("give both INPUT and --radar, or neither")
args.out.mkdir(parents=True, exist_ok=True)


def simulate(rng, n_gauges=200):
    """Return gauges, and a radar that sees too little rain, by an amount that drifts over its range."""
    axes = {"y": np.arange(5_699_000, 5_540_000, -2000.0), "x": np.arange(401_000, 600_000, 2000.0)}

    def pattern(width):
        smooth = gaussian_filter(rng.normal(size=(80, 100)), width, mode="wrap")
        return xr.DataArray((smooth - smooth.mean()) / smooth.std(), axes)

    rain = 3 * (0.8 * pattern(9) + 0.6 * pattern(2.5) + 1).clip(0) ** 1.5
    radar = rain * np.exp(-0.5 + 0.2 * pattern(20) + 0.1 * pattern(1))
    x, y = (xr.DataArray(rng.uniform(axes[name].min(), axes[name].max(), n_gauges)) for name in "xy")
    caught = rain.interp(x=x, y=y) * rng.normal(1, 0.05, n_gauges)
    return pd.DataFrame({"x": x, "y": y, "rain": caught.round(1)}), radar.rename("radar")


if args.input:
    gauges = uhwt.read_table(args.input, x="x", y="y").to_dataframe()
    radar, crs = uhwt.read_raster(args.radar), args.crs
else:
    (gauges, radar), crs = simulate(np.random.default_rng(0)), "EPSG:25832"

options = {"x": "x", "y": "y", "crs": crs, "bounds": (0, None)}
fit = gauges.uhwt.fit(args.var, covariates=[radar], **options)
alone = gauges.uhwt.fit(args.var, **options)
for label, each in (("the gauges alone", alone), ("gauges and radar", fit)):
    print(f"Held-out RMSE of {label}: {float(each.validation_rmse):.3g}")

results = fit.to_dataset(radar, interval=0.9)  # on the radar's own cells
uhwt.write(results, args.out / "rain.tif")

rain, lower, upper = uhwt.read_raster(args.out / "rain.tif")
maps = {
    "The radar": radar,
    "The gauges alone": alone.predict(radar),
    "Gauges and radar": rain,
    "The width of its 90% interval": upper - lower,
}
figure, panels = plt.subplots(2, 2, figsize=(9, 6.6), layout="compressed")
for ax, (title, values) in zip(panels.flat, maps.items(), strict=True):
    cells = ax.pcolormesh(values.x, values.y, values, cmap="YlGnBu", vmin=0, vmax=float(rain.quantile(0.999)))
    ax.set(title=title, aspect="equal", xticks=[], yticks=[])
panels[0, 1].scatter(gauges.x, gauges.y, 4, "black")
figure.colorbar(cells, ax=panels, label="Rain (mm)", shrink=0.7, extend="max")
figure.savefig(args.out / "gauges_and_radar.png", dpi=90, bbox_inches="tight")
