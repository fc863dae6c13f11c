import numpy as np
import pytest
import xarray as xr


def _signal(lon, lat):
    lon, lat = np.radians(lon), np.radians(lat)
    return 2 * np.sin(lat) + np.cos(lat) * np.sin(lon + 1)


@pytest.fixture
def signal():
    """A smooth function of longitude and latitude."""
    return _signal


@pytest.fixture
def grid():
    """A clean 10° global grid of the signal, with noise and a fifth of its cells missing."""
    rng = np.random.default_rng(0)
    lon, lat = np.arange(-175.0, 180, 10), np.arange(-85.0, 90, 10)
    values = _signal(lon, lat[:, None]) + rng.normal(0, 0.05, (18, 36))
    values[rng.random(values.shape) < 0.2] = np.nan
    return xr.Dataset(
        {"t": (("lat", "lon"), values, {"long_name": "Temperature", "units": "K"})},
        {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})},
    )


@pytest.fixture
def series(grid):
    """Four years of that grid. The first two have the same gaps."""
    rng = np.random.default_rng(1)
    years = xr.DataArray(np.arange(4.0), {"time": xr.date_range("2000", periods=4, freq="YS")})
    values = (years + grid.t * (1 + years)).assign_attrs(grid.t.attrs)
    values[2:] = values[2:].where(rng.random((2, 18, 36)) > 0.1)
    return values.to_dataset(name="t")


@pytest.fixture
def stations():
    """The signal at 300 points spread over the globe."""
    rng = np.random.default_rng(2)
    lon, lat = rng.uniform(-180, 180, 300), np.degrees(np.arcsin(rng.uniform(-1, 1, 300)))
    values = _signal(lon, lat) + rng.normal(0, 0.05, 300)
    return xr.Dataset({"t": ("station", values)}, {"lon": ("station", lon), "lat": ("station", lat)})


@pytest.fixture
def predicted():
    """The values of one quick tree at fixed probes, so that any two forms of a field can be compared."""
    lon, lat = np.random.default_rng(3).uniform((-180, -90), (180, 90), (200, 2)).T

    def predict(labelled, var=None, **options):
        return (
            labelled.uhwt.fit(var, **{"method": "tree", "max_depth": 3} | options)
            .predict(lon=lon, lat=lat)
            .values
        )

    return predict
