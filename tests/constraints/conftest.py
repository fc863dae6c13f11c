import numpy as np
import pytest
import xarray as xr


def _smooth(lon, lat):
    return 20 - 0.8 * (lat - 45) + 2 * np.sin(lon / 3)


def _stations(make=_smooth, count=200, seed=0, noise=0.0, **attrs):
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(0, 20, count), rng.uniform(40, 52, count)
    coords = {"lon": ("station", lon), "lat": ("station", lat), "station": [f"S{n}" for n in range(count)]}
    return xr.DataArray(make(lon, lat) + rng.normal(0, noise, count), coords, "station", "v", attrs)


@pytest.fixture
def stations():
    """Make a field at random places, by default like a temperature."""
    return _stations


@pytest.fixture
def smooth():
    return _smooth


@pytest.fixture
def series():
    """Make 24 months at 60 stations, with a tenth missing. `make` takes the longitude, latitude and month."""

    def make_series(make, **attrs):
        rng, months = np.random.default_rng(1), xr.date_range("2000-01", periods=24, freq="MS")
        parts = [_stations(lambda lon, lat, t=t: make(lon, lat, t), 60, **attrs) for t in range(24)]
        whole = xr.concat(parts, "time").assign_coords(time=months)
        return whole.where(rng.random(whole.shape) > 0.1)

    return make_series


@pytest.fixture
def seas():
    """Two seas 5 K apart, parted by a diagonal of land cells that touch only at their corners."""
    grid = xr.Dataset(coords={"lat": np.arange(0.5, 20), "lon": np.arange(10.5, 30)})
    across = (grid.lat - 0.5) - (grid.lon - 10.5)
    return grid.assign(
        sea=across != 0, north=across > 0, t=20 + 0.1 * grid.lat + 0.05 * grid.lon + 5 * (across > 0)
    )
