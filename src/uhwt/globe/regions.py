"""Parts of the globe: the area that each cell has inside a region, and what lies near some places."""

from typing import Any, NamedTuple, Self

import numpy as np
import shapely
from scipy.spatial import KDTree

from uhwt.domains.geography import EARTH_RADIUS_KM, Region, unit_vectors
from uhwt.fields.positions import NamedPositions
from uhwt.globe.areas import cell_areas, is_lattice, lattice_areas
from uhwt.globe.grids import as_region
from uhwt.messages import option, warn

_COVERED_SHARE = 0.9  # a grid that covers less of a box gets a warning


class Outline(NamedTuple):
    """The whole globe, a box, or a shapely geometry with the box round it."""

    box: Region | None = None
    shape: Any = None

    @classmethod
    def of(cls, region: Any) -> Self:
        if not isinstance(region, shapely.Geometry):
            return cls(None if region is None else as_region(region))
        if not region.area > 0:
            raise ValueError(f"{option('region')} is a {region.geom_type} with no area. Give a polygon.")
        west, south, east, north = region.bounds
        return cls(as_region((west, east, south, north)), region)

    def areas(self, positions: NamedPositions, stated: np.ndarray | None) -> np.ndarray | None:
        """A box cuts the cells of a regular grid. Any other cell counts wholly if its centre is inside."""
        if self.box and self.shape is None and is_lattice(positions):
            return _parts_in_box(positions, self.box)
        areas = cell_areas(positions) if stated is None else stated
        return None if areas is None else areas * self.holds(positions)

    def holds(self, positions: NamedPositions) -> np.ndarray:
        lon, lat = positions.flat().T
        if (box := self.box) is None:
            return np.isfinite(lon + lat)
        lon = box.west + (lon - box.west) % 360
        if self.shape is not None:
            return shapely.intersects_xy(self.shape, lon, lat)
        return (lon <= box.east) & (box.south <= lat) & (lat <= box.north)


def _parts_in_box(positions: NamedPositions, box: Region) -> np.ndarray:
    lon, lat = positions.flat().T
    is_known, areas = np.isfinite(lon + lat), np.zeros(len(lon))
    areas[is_known] = lattice_areas(lon[is_known], lat[is_known], box)
    whole = np.radians(box.width) * (np.sin(np.radians(box.north)) - np.sin(np.radians(box.south)))
    if 0 < (share := areas.sum() / whole) < _COVERED_SHARE:
        warn(f"The field's cells cover {share:.0%} of {option('region')}. The mean is over that part.")
    return areas


def nearest(places: np.ndarray, X: np.ndarray, within_km: float = np.inf) -> np.ndarray:
    """Do as `NamedPositions.nearest`, along great circles."""
    chord = 2 * np.sin(min(within_km / EARTH_RADIUS_KM, np.pi) / 2) + 1e-12
    return KDTree(unit_vectors(*places.T)).query(unit_vectors(*X[:, :2].T), distance_upper_bound=chord)[1]
