"""An adaptive mesh, and wavelets.

A field is carried on 3,000 triangles, which are small where it bends, and exported. Then one tree takes it apart
by scale. INPUT is a netCDF file from https://data.giss.nasa.gov/gistemp/maps/. Without one, sea temperatures are used.
"""

import argparse
from pathlib import Path

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import xarray as xr

import uhwt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)

if args.input:
    field = xr.load_dataset(args.input)["TEMPANOMALY"].assign_attrs(long_name="Temperature anomaly")
    credit = "Data: GISTEMP Team, NASA GISS (Lenssen et al.)"
else:
    field, credit = uhwt.datasets.load_sst().sst[::2, ::2], "Data: HadISST, Met Office Hadley Centre"

figure, axes = plt.subplots(
    ncols=2, figsize=(12, 4.2), layout="compressed", subplot_kw={"projection": ccrs.Robinson()}
)
for ax, min_angle in zip(axes, (20, 0), strict=True):
    mesh = field.uhwt.refine(max_faces=3000, min_angle=min_angle)
    print(f"With min_angle={min_angle}, the largest error is {mesh['error'].max():.2f}.")
    mesh.uhwt.plot_map(ax=ax, title=f"{mesh.n_cells:,} faces, min_angle={min_angle}")
    uhwt.write(mesh, args.out / f"mesh-{min_angle}.vtp")  # for ParaView
    uhwt.write(mesh, args.out / f"mesh-{min_angle}.nc")  # UGRID, for uxarray and xugrid
figure.supxlabel(credit, x=0.99, ha="right", fontsize=8, color="0.35")
figure.savefig(args.out / "adaptive-mesh.png", dpi=110, bbox_inches="tight")

tree = field.uhwt.fit(method="tree")
lost = (tree.truncate(n_coefficients=200).denoise() - field) ** 2
kept = float(1 - lost.mean() / field.var())
print(f"200 of {tree.wavelets().sizes['wavelet']:,} wavelets keep {kept:.1%} of the variance.")
figure = tree.plot_scales(n_levels=4)
figure.supxlabel(credit, x=0.99, ha="right", fontsize=8, color="0.35")
figure.savefig(args.out / "scales.png", dpi=90)
