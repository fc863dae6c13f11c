"""A vector field as pictures take it: its components, its scale, and an even choice of its positions."""

from typing import TYPE_CHECKING, NamedTuple, Self

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from numpy.typing import NDArray
from scipy.spatial import KDTree

from uhwt.plotting.raster import Floats

if TYPE_CHECKING:
    from uhwt.plotting.grounds import Earth

# The lighter part of the scale, on which dark arrows show.
SPEED_COLOURS = ListedColormap(mpl.colormaps["YlGnBu"](np.linspace(0, 0.68, 256)), "speed")
_USUAL_PERCENT = 90  # the few arrows that are faster may overlap, so that a storm does not shrink all others
_BOXES_PER_DISTANCE = (
    4  # finer boxes would leave more points to visit, and the choice would look no more even
)


class Arrows(NamedTuple):
    """Eastward and northward components, or those along a plane's x and y, and the speed of a full-length arrow."""

    east: xr.DataArray
    north: xr.DataArray
    full_speed: float
    has_key: bool = True

    @classmethod
    def of(cls, east: xr.DataArray, north: xr.DataArray) -> Self:
        return cls(east, north, high_speed(np.asarray(np.hypot(east, north))))

    def isel(self, indexers: dict) -> Self:
        """Select a slice, which keeps the scale of all."""
        return self._replace(east=self.east.isel(indexers), north=self.north.isel(indexers))

    def in_space(self, ground: "Earth", lon: xr.DataArray, lat: xr.DataArray) -> tuple[Floats, Floats]:
        """Return the Cartesian positions and components of the vectors that are known."""
        x, y, east = ground.values(self.east, lon, lat)
        north = ground.values(self.north.transpose(*self.east.dims), lon, lat).values
        x, y, east, north = (each[np.isfinite(east + north)] for each in (x, y, east, north))
        return ground.in_space(x, y), ground.vectors_in_space(x, y, east, north)


def high_speed(speeds: Floats) -> float:
    """Return a speed that few exceed, or 1 if all is calm."""
    moving = speeds[np.isfinite(speeds) & (speeds > 0)]
    return float(np.percentile(moving, _USUAL_PERCENT)) if moving.size else 1.0


def spread_out(points: Floats, distance: float) -> NDArray[np.intp]:
    """Return the numbers of some points that are this far apart, and to which all others are about this near."""
    boxes = np.floor(points / distance * _BOXES_PER_DISTANCE).astype(np.int64)
    boxes -= boxes.min(axis=0, initial=0)
    keys = np.ravel_multi_index(tuple(boxes.T[::-1]), boxes.max(axis=0, initial=0)[::-1] + 1)
    candidates = np.unique(keys, return_index=True)[1]
    tree, is_kept = KDTree(points[candidates]), np.ones(len(candidates), bool)
    for number, point in enumerate(tree.data):
        if is_kept[number]:
            is_kept[tree.query_ball_point(point, distance)] = False
            is_kept[number] = True
    return candidates[is_kept]
