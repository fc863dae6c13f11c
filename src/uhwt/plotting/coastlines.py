"""Coastlines that never need a network.

Cartopy would download them, and only when the figure is saved. We use Natural Earth's shapefiles if they
are already on the machine, and otherwise trace the Natural Earth picture that cartopy installs.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

import cartopy
import numpy as np
import shapely
from cartopy.io.shapereader import Reader
from contourpy import contour_generator
from matplotlib.image import imread

from uhwt.plotting.raster import Raster, midpoints

_COAST_BLUENESS = 0.19  # Blue minus red is about 0.33 at sea and at most 0.1 on land, ice included.


def coastlines(span: float = 360) -> tuple[shapely.LineString, ...]:
    """The best coastlines at hand for a map `span` degrees wide, in longitude and latitude."""
    scales = ["110m", "50m"] if span > 120 else ["50m", "10m", "110m"]
    for scale in scales:
        for folder in ("pre_existing_data_dir", "data_dir"):
            path = Path(cartopy.config[folder], f"shapefiles/natural_earth/physical/ne_{scale}_coastline.shp")
            if path.is_file():
                return _read(path.resolve())
    return _traced()


@cache
def _read(path: Path) -> tuple[shapely.LineString, ...]:
    return tuple(shapely.get_parts(list(Reader(path).geometries())))


def without_land(raster: Raster) -> Raster:
    """Blank the cells whose centre is on land, as far as a half-degree picture tells."""
    blueness = _blueness().at(midpoints(raster.lon_edges), midpoints(raster.lat_edges))
    values = np.where(blueness < _COAST_BLUENESS, np.nan, raster.values)
    return replace(raster, values=values) if np.isfinite(values).any() else raster


@cache
def _traced() -> tuple[shapely.LineString, ...]:
    picture = _blueness()
    contours = contour_generator(midpoints(picture.lon_edges), midpoints(picture.lat_edges), picture.values)
    return tuple(shapely.LineString(line) for line in contours.lines(_COAST_BLUENESS))


@cache
def _blueness() -> Raster:
    folder = Path(cartopy.config["repo_data_dir"], "raster", "natural_earth")
    picture = imread(folder / "50-natural-earth-1-downsampled.png")[::-1]
    rows, columns, _ = picture.shape
    edges = np.linspace(-180, 180, columns + 1), np.linspace(-90, 90, rows + 1)
    return Raster(*edges, picture[..., 2] - picture[..., 0])
