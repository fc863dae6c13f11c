"""The part of the globe that some positions cover."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Extent(NamedTuple):
    """A box in degrees. `east` is at or beyond `west`, so it may pass 180 or 360."""

    west: float
    east: float
    south: float
    north: float

    @property
    def wraps(self) -> bool:
        """Whether the box goes all the way round."""
        return self.east - self.west >= 360

    @property
    def is_global(self) -> bool:
        """Whether the box is the whole globe."""
        return self.wraps and self.north - self.south >= 180


def find_extent(lon: ArrayLike, lat: ArrayLike) -> Extent:
    """Return the narrowest box around some positions, or the globe if they are spread over most of it."""
    lon, lat = (np.unique(np.asarray(axis, dtype=float)) for axis in (lon, lat))
    lon, lat = lon[np.isfinite(lon)], lat[np.isfinite(lat)]
    south, north = float(lat[0]), float(lat[-1])
    around = lon[np.argsort(lon % 360, kind="stable")]
    gaps = np.diff(around % 360, append=around[0] % 360 + 360)
    *_, second, widest = 0.0, *np.sort(gaps)[-2:]
    # The widest gap is the outside of a region unless it is narrow, or much like the others.
    if widest <= min(90, max(20, 3 * second)):
        start = first_meridian(lon)
        return Extent(start, start + 360, *((-90.0, 90.0) if north - south > 120 else (south, north)))
    west = float(around[(np.argmax(gaps) + 1) % around.size])
    return Extent(west, west + 360 - float(widest), south, north)


def first_meridian(lon: ArrayLike) -> float:
    """Return where the convention of some longitudes starts: -180, 0, or a start of their own."""
    low, high = np.nanmin(lon), np.nanmax(lon)
    if low >= -180 and high <= 180:
        return -180.0
    return 0.0 if low >= 0 and high <= 360 else float(np.floor(low))
