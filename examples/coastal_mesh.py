"""A mesh of the western Atlantic.

A relief gives the coast and the depths of a mesh for a flow model, which is written for ADCIRC and for gmsh.
INPUT is a relief of the Earth in netCDF, such as NOAA's ETOPO. Without one, a shelf is made up along a real coast.
A coarse relief has a blocky coast, so `--land` takes a finer one, as polygons in GeoJSON.
"""

import argparse
from pathlib import Path

import cartopy
import numpy as np
import shapely
import xarray as xr
from matplotlib.image import imread
from scipy import ndimage

import uhwt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input", nargs="?", type=Path)
parser.add_argument("--land", type=Path)
parser.add_argument("--out", type=Path, default=Path())
args = parser.parse_args()
args.out.mkdir(parents=True, exist_ok=True)


def made_up_relief():
    """The sea is the blue of the picture that comes with cartopy, and deepens away from its shore."""
    folder = Path(cartopy.config["repo_data_dir"], "raster", "natural_earth")
    red, _, blue = imread(folder / "50-natural-earth-1-downsampled.png").transpose(2, 0, 1)
    depth = 5000 * np.tanh(ndimage.distance_transform_edt(blue - red > 0.15) / 7) ** 4
    return xr.DataArray(-depth, {"lat": np.arange(89.75, -90, -0.5), "lon": np.arange(-179.75, 180, 0.5)})


relief = xr.load_dataarray(args.input) if args.input else made_up_relief()
relief = relief.rename(dict(zip(relief.dims, ["lat", "lon"], strict=True)))
relief = relief.assign_coords(lon=(relief.lon + 180) % 360 - 180).sortby(["lat", "lon"])
relief = relief.sel(
    lon=slice(-99, -60), lat=slice(9, 46)
)  # The edge of these cells will be the open boundary.

if args.land:
    land = shapely.union_all(
        shapely.make_valid(shapely.get_parts(shapely.from_geojson(args.land.read_text())))
    )
    atlantic = max(shapely.get_parts(shapely.box(-100, 8.5, -59, 47) - land), key=shapely.area)
else:
    basin = ndimage.label(relief < 0)[0]
    atlantic = relief.copy(data=basin == np.bincount(basin[basin > 0]).argmax())

bed = relief.clip(max=-5).rename("elevation").drop_attrs(deep=False).assign_attrs(units="m")
mesh = bed.uhwt.refine(mask=atlantic, tolerance=200, min_size=25, max_size=200, grading=0.25)
print(f"{mesh.n_cells:,} faces, with {mesh['open_boundary'].sum()} nodes on the open boundary.")
uhwt.write(mesh, args.out / "fort.14")
uhwt.write(mesh, args.out / "atlantic.msh")

ax = mesh.uhwt.plot_map(title=f"{mesh.n_cells:,} faces of 25 to 200 km", cmap="GnBu_r", figsize=(8, 8.5))
credit = "Depths: ETOPO, NOAA" if args.input else "Made-up depths. Coast: Natural Earth"
ax.figure.supxlabel(credit, x=0.99, ha="right", fontsize=8, color="0.35")
ax.figure.savefig(args.out / "coastal-mesh.png", dpi=120)
