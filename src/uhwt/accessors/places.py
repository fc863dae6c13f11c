"""One value per place, however many ways a grid has of writing it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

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
        if len(positions.dims) < 2:
            return cls(lon_lat, None)
        keys = _place_keys(positions)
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


def _place_keys(positions: Positions) -> np.ndarray:
    """Return one integer for each cell, the same for cells at one place."""
    meridian, parallel = _ranks((positions.lon % 360).round(7) % 360), _ranks(positions.lat.round(7))
    at_pole = (abs(positions.lat) == 90) & positions.lon.notnull()
    return (parallel * meridian.size + meridian * ~at_pole).set_dims(positions.sizes).values.ravel()


def _ranks(angle: xr.Variable) -> xr.Variable:
    return angle.copy(data=np.unique(angle.values, return_inverse=True)[1].reshape(angle.shape))
