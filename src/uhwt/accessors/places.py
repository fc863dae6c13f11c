"""One value per place, however many ways a grid has of writing it."""

from dataclasses import dataclass

import numpy as np

from uhwt.io.positions import Positions


def standard_form(lon_lat: np.ndarray) -> np.ndarray:
    """Rewrite the first two columns in place, with longitudes in [-180, 180) and 0 at the poles."""
    lon, lat = lon_lat[:, 0], lon_lat[:, 1]
    lon -= 360 * np.floor((lon + 180) / 360)
    lon[(np.abs(lat) == 90) & ~np.isnan(lon)] = 0
    return lon_lat


@dataclass(frozen=True)
class Places:
    """The distinct places of a field.

    A grid repeats a place in a cyclic column or along a pole; that is one observation, which must not count
    twice or be both fitted and held out. Stations at one place are separate observations, and stay so.
    """

    lon_lat: np.ndarray
    place_of_cell: np.ndarray | None  # None if no place is repeated

    @classmethod
    def of(cls, positions: Positions) -> "Places":
        """Find the places of some positions."""
        lon_lat = standard_form(positions.flat())
        if len(positions.dims) < 2 or (positions.is_regular and not _axes_repeat(positions)):
            return cls(lon_lat, None)
        keys = np.round(lon_lat[:, 0] % 360, 7) % 360 + 1j * np.round(lon_lat[:, 1], 7)
        _, first, place_of_cell = np.unique(keys, return_index=True, return_inverse=True)
        return cls(lon_lat, None) if len(first) == len(keys) else cls(lon_lat[first], place_of_cell)

    def average(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return each place's weighted mean over its cells; NaN if none has a value and a weight."""
        counted = (weights > 0) & ~np.isnan(values)
        if self.place_of_cell is None:
            return np.where(counted, values, np.nan)
        place, values, weights = self.place_of_cell[counted], values[counted], weights[counted]
        # Averaging differences from one of the copies returns equal copies bit for bit.
        means = np.full(len(self.lon_lat), np.nan)
        means[place] = values
        totals = np.bincount(place, weights, len(means))
        shifts = np.bincount(place, weights * (values - means[place]), len(means))
        return means + shifts / np.where(totals > 0, totals, 1)


def _axes_repeat(positions: Positions) -> bool:
    lon, lat = np.round(positions.lon.values % 360, 7) % 360, positions.lat.values
    return bool((np.abs(lat) == 90).any()) or np.unique(lon).size < lon.size or np.unique(lat).size < lat.size
