"""The train and test sets of the benchmarks on the sphere. Columns are x, y, z, then any covariate."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.model_selection import KFold

from uhwt import datasets

# docs/benchmark-data.md lists the files.
DATA = Path(os.environ.get("UHWT_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
EARTH_RADIUS_KM = 6371
MAPS = ("2023-11", "1970-11", "2000-2020_annual_mean")
YEARS = ("1960", "1985", "2010")
STATIONS = {
    "rainfall": ("north_american_rainfall.csv", "longitude", "latitude", "precip", ["elevation"]),
    "texas": ("texas-wind.csv", "longitude", "latitude", "air_temperature_c", []),
    "airs": ("airs_co2_2003-05-01.csv", "lon", "lat", "co2avgret", []),
}


class Split(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray

    def without_covariates(self):
        return self._replace(X=self.X[:, :3], X_test=self.X_test[:, :3])

    def error(self, model):
        return float(np.mean((model.predict(self.X_test) - self.y_test) ** 2))


def take(X, y, train, test):
    return Split(X[train], y[train], X[test], y[test])


def unit_vectors(lon, lat):
    lon, lat = np.radians(np.asarray(lon, float)), np.radians(np.asarray(lat, float))
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def degrees(X):
    return np.degrees(np.arctan2(X[:, 1], X[:, 0])), np.degrees(np.arcsin(X[:, 2]))


def gistemp_years():
    return xr.load_dataset(DATA / "gistemp" / "gistemp_v3_annual_1951-2018.nc")["tempanomaly"]


def gistemp_map(name):
    if name in MAPS:
        return xr.load_dataset(DATA / "gistemp" / f"amaps_{name}.nc")["TEMPANOMALY"]
    return gistemp_years().isel(time=int(name) - 1951)


def gistemp_cells(name):
    """The valid cells of a map or a year, with their land fraction as the fourth column."""
    field = gistemp_map(name)
    land = (xr.load_dataset(DATA / "masks" / "landsea.nc")["LSMASK"] > 0).coarsen(lat=2, lon=2).mean()
    land = land.sel(lat=field.lat, lon=field.lon % 360, method="nearest").to_numpy().ravel()
    lon, lat = np.meshgrid(field.lon, field.lat)
    X, y = np.column_stack([unit_vectors(lon.ravel(), lat.ravel()), land]), field.to_numpy().ravel()
    return X[np.isfinite(y)], y[np.isfinite(y)].astype(float)


def gistemp(name, seed):
    X, y = gistemp_cells(name)
    order = np.random.default_rng(seed).permutation(len(y))
    return take(X, y, order[:1941], order[1941 : 1941 + 7766])


def gistemp_holes(name, seed, n_holes=12, width_km=2000):
    """Train on 1941 cells outside round holes; test on every cell inside them."""
    X, y = gistemp_cells(name)
    rng = np.random.default_rng(seed)
    centres = datasets.sample_sphere(n_holes, rng)
    inside = (X[:, :3] @ centres.T).max(axis=1) > np.cos(width_km / 2 / EARTH_RADIUS_KM)
    return take(X[:, :3], y, rng.permutation(np.flatnonzero(~inside))[:1941], inside)


def signal(function, n, seed, noise=0.1, n_test=10_000):
    """Noisy samples, with `noise` as a share of the signal's sd; the test values are noise-free."""
    rng = np.random.default_rng(seed)
    X, X_test = datasets.sample_sphere(n, rng), datasets.sample_sphere(n_test, rng)
    truth = function(X_test)
    return Split(X, function(X) + rng.normal(0, noise * truth.std(), n), X_test, truth)


def station_folds(name, seed, most=2000):
    file, lon, lat, value, covariates = STATIONS[name]
    table = pd.read_csv(DATA / "stations" / file)
    table = table.sample(min(most, len(table)), random_state=seed)
    X, y = np.column_stack([unit_vectors(table[lon], table[lat]), table[covariates]]), table[value].to_numpy()
    return [take(X, y, train, test) for train, test in KFold(5, shuffle=True, random_state=seed).split(X)]
