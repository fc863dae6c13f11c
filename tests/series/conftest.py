import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist


def _weather(n_times=48, n_stations=80, seed=0, persistence=0.5, climate=1.0, noise=0.1):
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform((0, 40), (12, 48), (n_stations, 2)).T
    distance = cdist(*[np.c_[0.7 * lon, lat]] * 2) / 3
    anomalies = (
        rng.normal(size=(n_times, n_stations)) @ np.linalg.cholesky((1 + distance) * np.exp(-distance)).T
    )
    for t in range(1, n_times):
        anomalies[t] = persistence * anomalies[t - 1] + np.sqrt(1 - persistence**2) * anomalies[t]
    height = rng.uniform(0, 1, n_stations)
    seasons = np.cos(np.pi / 6 * np.arange(n_times))[:, None] * (4 + 2 * height)
    values = 280 + climate * (seasons - 6 * height) + anomalies + rng.normal(0, noise, anomalies.shape)
    coords = {"lon": ("station", lon), "lat": ("station", lat), "height": ("station", height)}
    coords["time"] = xr.date_range("2000", periods=n_times, freq="MS")
    return xr.DataArray(values, coords, ("time", "station"), "t", {"units": "K"})


@pytest.fixture(scope="session")
def weather():
    """Makes monthly records of stations, each with a climate that follows its height, under weather that they share."""
    return _weather


@pytest.fixture(scope="session")
def truth():
    return _weather()


@pytest.fixture(scope="session")
def records(truth):
    """Each station is down for eight months."""
    start = np.random.default_rng(1).integers(0, 41, 80)
    step = np.arange(48)[:, None]
    return truth.where((step < start) | (step >= start + 8))


@pytest.fixture(scope="session")
def fit(records):
    return records.uhwt.fit(along="time")


@pytest.fixture(scope="session")
def table(records):
    """The records in rows, shuffled, without half of their gaps."""
    rows = records.stack(row=("time", "station")).reset_index("row")
    rows = rows.isel(row=rows.notnull().values | (np.arange(rows.size) % 2 == 0))
    return rows.isel(row=np.random.default_rng(2).permutation(rows.size))


@pytest.fixture(scope="session")
def table_fit(table):
    return table.uhwt.fit(along="time")


@pytest.fixture(scope="session")
def rmse():
    return lambda a, b, where=True: float(np.sqrt(((a - b).where(where) ** 2).mean()))
