"""Longitude and latitude: their vectors, their standard form, and the region that some of them cover."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

EARTH_RADIUS_KM = 6371.0088  # the mean radius
LON_ATTRS = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
LAT_ATTRS = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> np.ndarray:
    """Return points on the unit sphere, along a new last axis."""
    east, north = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def lon_lat(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the directions of rows of x, y and z, in degrees."""
    x, y, z = vectors.T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def is_on_unit_sphere(points: np.ndarray) -> bool:
    """Allow for single precision, and for a few digits in a text file."""
    return bool(np.allclose(np.linalg.norm(points, axis=1), 1, atol=1e-4))


def east_and_north(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    """Return their unit vectors, along two new last axes. At a pole they are the limits along the meridian."""
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    north = np.stack([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)], axis=-1)
    return np.stack([east, north], axis=-2)


def standard_form(X: np.ndarray) -> np.ndarray:
    """Rewrite the first two columns in place, with longitudes in [-180, 180) and 0 at the poles."""
    lon, lat = X[:, 0], X[:, 1]
    lon -= 360 * np.floor((lon + 180) / 360)
    lon[(np.abs(lat) == 90) & ~np.isnan(lon)] = 0
    return X


class Region(NamedTuple):
    """A box in degrees. `east` is at or beyond `west`, so it may pass 180 or 360."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def around(cls, lon: np.ndarray, lat: np.ndarray) -> "Region":
        """The narrowest box that holds the points: it leaves out the widest gap in longitude."""
        meridians = np.unique((lon + 180) % 360 - 180)
        gaps = np.diff(meridians, append=meridians[0] + 360)
        widest = gaps.argmax()
        west = meridians[(widest + 1) % meridians.size]
        return cls(west, west + 360 - gaps[widest], lat.min(), lat.max())

    def padded(self, degrees: float) -> "Region":
        """The box with a margin, as far as the globe allows."""
        sideways = min(degrees, (360 - self.width) / 2)
        south, north = max(self.south - degrees, -90), min(self.north + degrees, 90)
        return Region(self.west - sideways, self.east + sideways, south, north)

    @property
    def width(self) -> float:
        return self.east - self.west

    @property
    def height(self) -> float:
        return self.north - self.south

    @property
    def middle(self) -> tuple[float, float]:
        return (self.west + self.east) / 2, (self.south + self.north) / 2

    @property
    def encircles(self) -> bool:
        """Whether the box goes round the Earth's axis, or nearly."""
        return self.width >= 300

    @property
    def is_polar(self) -> bool:
        return self.encircles and (self.south > 15 or self.north < -15)

    @property
    def wraps(self) -> bool:
        """Whether the box goes all the way round."""
        return self.width >= 360

    @property
    def is_whole_globe(self) -> bool:
        return self.wraps and self.height >= 180

    @property
    def needs_world_map(self) -> bool:
        return self.encircles and not self.is_polar and self.height >= 90


def find_extent(lon: ArrayLike, lat: ArrayLike) -> Region:
    """Return the narrowest box around some positions, or the globe if they are spread over most of it."""
    lon, lat = (np.unique(np.asarray(axis, dtype=float)) for axis in (lon, lat))
    lon, lat = lon[np.isfinite(lon)], lat[np.isfinite(lat)]
    if not (lon.size and lat.size):
        raise ValueError("This slice has no valid position, and so no extent. Select another.")
    south, north = float(lat[0]), float(lat[-1])
    around = lon[np.argsort(lon % 360, kind="stable")]
    gaps = np.diff(around % 360, append=around[0] % 360 + 360)
    *_, second, widest = 0.0, *np.sort(gaps)[-2:]
    # The widest gap is the outside of a region unless it is narrow, or much like the others.
    if widest <= min(90, max(20, 3 * second)):
        start = first_meridian(lon)
        return Region(start, start + 360, *((-90.0, 90.0) if north - south > 120 else (south, north)))
    west = float(around[(np.argmax(gaps) + 1) % around.size])
    return Region(west, west + 360 - float(widest), south, north)


def first_meridian(lon: ArrayLike) -> float:
    """Return where the convention of some longitudes starts: -180, 0, or a start of their own."""
    low, high = np.nanmin(lon), np.nanmax(lon)
    if low >= -180 and high <= 180:
        return -180.0
    return 0.0 if low >= 0 and high <= 360 else float(np.floor(low))
