"""Values at positions on the Earth, and the region that they cover."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


class Samples(NamedTuple):
    """Flat arrays: positions in degrees, and the value at each, which may be NaN."""

    lon: Floats
    lat: Floats
    values: Floats


def located(lon: ArrayLike, lat: ArrayLike, values: ArrayLike = np.nan) -> Samples:
    """Flatten positions and values, leaving out positions that are missing or impossible."""
    x, y, z = (np.ravel(array).astype(np.float64) for array in np.broadcast_arrays(lon, lat, values))
    # Single-precision radians put a pole a hair past 90°.
    possible = (np.abs(x) <= 720) & (np.abs(y) <= 90.001)
    z = np.where(np.isfinite(z), z, np.nan)
    return Samples(x[possible], y[possible].clip(-90, 90), z[possible])


def samples_of(field: xr.DataArray, lon: xr.DataArray, lat: xr.DataArray) -> Samples:
    """Pair each value of one horizontal slice with its position."""
    others = [dim for dim, size in field.sizes.items() if size != 1 and dim not in (*lon.dims, *lat.dims)]
    if others:
        raise ValueError(f"A map shows one slice, but the field also runs along {others}. Select one first.")
    sizes = dict(field.sizes)
    samples = located(*(array.variable.set_dims(sizes).values for array in (lon, lat, field)))
    if not np.isfinite(samples.values).any():
        raise ValueError("There is nothing to draw: every value of this slice is missing. Select another.")
    return samples


def unit_vectors(lon: ArrayLike, lat: ArrayLike) -> Floats:
    """Points on the unit sphere, along a new last axis."""
    east, north = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


@dataclass(frozen=True)
class Region:
    """A box in degrees. `east` is always greater than `west`, so it passes 180 where the box does."""

    west: float
    east: float
    south: float
    north: float

    @classmethod
    def around(cls, lon: Floats, lat: Floats) -> "Region":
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
    def is_global(self) -> bool:
        return self.encircles and not self.is_polar and self.height >= 90
