"""A mean for every country.

Each country takes its share of every cell that it overlaps, so the smallest has a mean too, and the gaps give each an
error bar. INPUT is a netCDF file with one map, such as GISTEMP's, and `--regions` a GeoJSON file, such as Natural
Earth's countries. Without them, a map is simulated, and the land is cut into blocks of 30°.
"""

import argparse
import json
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import shapely
import xarray as xr
from matplotlib.colors import Normalize

import uhwt


def blocks_of_land():
    sst = uhwt.datasets.load_sst().sst[::2, ::2]
    lon, lat = (axis.values[sst.isnull().values] // 2 * 2 for axis in xr.broadcast(sst.lat, sst.lon)[::-1])
    lon = (lon + 180) % 360 - 180
    cells, block = shapely.box(lon, lat, lon + 2, lat + 2), lon // 30 * 100 + lat // 30
    return [shapely.union_all(cells[block == each]) for each in np.unique(block)]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--regions", type=Path)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()

anomaly = (
    xr.load_dataset(args.input) if args.input else uhwt.datasets.make_anomalies(resolution=10).anomaly[40]
)
if args.regions:
    regions = json.loads(args.regions.read_text(encoding="utf-8"))
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in regions["features"]]
else:
    regions = shapes = blocks_of_land()
means = anomaly.uhwt.fit().area_mean(regions, level=0.9)

figure, axes = plt.subplots(
    2, figsize=(8, 7.5), layout="constrained", subplot_kw={"projection": ccrs.Robinson()}
)
width, largest = means["upper"] - means["lower"], float(abs(means["mean"]).max())
panels = [
    ("Mean anomaly (K)", means["mean"], "RdBu_r", Normalize(-largest, largest)),
    ("Width of its 90% interval (K)", width, "Purples", Normalize(0, float(width.max()))),
]
for ax, (label, values, cmap, norm) in zip(axes, panels, strict=True):
    style = {"cmap": cmap, "norm": norm, "edgecolor": "0.3", "linewidth": 0.3}
    drawn = ax.add_geometries(shapes, ccrs.PlateCarree(), array=values.values, **style)
    ax.set_global()
    figure.colorbar(drawn, label=label, shrink=0.8)
args.out.mkdir(parents=True, exist_ok=True)
figure.savefig(args.out / "countries.png", dpi=100)
uhwt.write(means, args.out / "countries.csv")
