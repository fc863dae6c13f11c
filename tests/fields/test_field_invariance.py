"""How a field is written down does not change its fit."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import uhwt  # noqa: F401

METHODS = [
    {"method": "tree", "max_depth": None},
    {"method": "forest", "n_estimators": 5, "max_depth": None},
    {"method": "boosting", "max_depth": "auto"},
]
each_method = pytest.mark.parametrize("options", METHODS, ids=lambda options: options["method"])
each_seed = pytest.mark.parametrize("seed", range(3))


def random_grid(rng, signal):
    """A grid whose longitudes are not exact in binary, and so round differently in each convention."""
    lon = np.linspace(-180, 180, rng.integers(15, 30), endpoint=False) + rng.choice([0, 0.1, 3.3])
    lat = np.linspace(-1, 1, rng.integers(9, 16)) * rng.choice([90, 81.3])
    values = signal(lon, lat[:, None]) + rng.normal(0, 0.1, (lat.size, lon.size))
    return xr.DataArray(values, {"lat": lat, "lon": lon}).where(rng.random(values.shape) > 0.2)


@each_method
@each_seed
def test_convention_direction_and_order_of_a_grid(signal, seed, options):
    rng = np.random.default_rng(seed)
    source = random_grid(rng, signal)
    west = [0, 20, -300][seed]
    lon = (source.lon - west) % 360 + west
    order = {"lon": np.argsort(lon.values)[:: rng.choice([1, -1])], "lat": slice(None, None, -1)}
    rewritten = source.assign_coords(lon=lon).isel(order).T
    expected = source.uhwt.fit(**options).predict().isel(order).T
    assert_allclose(rewritten.uhwt.fit(**options).predict(), expected, atol=1e-8)


@each_method
@each_seed
def test_row_order_and_convention_of_stations(stations, predicted, seed, options):
    rng = np.random.default_rng(seed)
    stations = stations.isel(station=slice(100 * seed, 100 * seed + 100))
    shuffled = stations.isel(station=rng.permutation(100))
    shuffled["lon"] = shuffled.lon + 360 * rng.integers(0, 2, 100)
    assert_allclose(predicted(shuffled, **options), predicted(stations, **options), atol=1e-8)


@each_method
@pytest.mark.parametrize(("scale", "shift"), [(1.8, 32), (-1, 0), (1e-9, 0), (1e6, -3e7)])
def test_scaling_and_shifting_the_values(stations, predicted, scale, shift, options):
    stations = stations.isel(station=slice(100))
    converted = predicted(scale * stations + shift, **options)
    assert_allclose((converted - shift) / scale, predicted(stations, **options), atol=1e-5)
