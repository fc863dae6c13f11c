"""Coastlines that never need a network.

Cartopy would download them, and only when the figure is saved. We use Natural Earth's shapefiles if they
are already on the machine, and otherwise trace the Natural Earth picture that cartopy installs.
"""

from functools import cache
from pathlib import Path

import cartopy
import numpy as np
import shapely
from cartopy.io.shapereader import Reader
from contourpy import contour_generator
from matplotlib.image import imread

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


@cache
def _traced() -> tuple[shapely.LineString, ...]:
    folder = Path(cartopy.config["repo_data_dir"], "raster", "natural_earth")
    picture = imread(folder / "50-natural-earth-1-downsampled.png")
    blueness = picture[..., 2] - picture[..., 0]
    rows, columns = blueness.shape
    lon = (np.arange(columns) + 0.5) * 360 / columns - 180
    lat = 90 - (np.arange(rows) + 0.5) * 180 / rows
    lines = contour_generator(lon, lat, blueness).lines(_COAST_BLUENESS)
    return tuple(shapely.LineString(line) for line in lines)
