"""Simulated climate records, which have the gaps of real ones and a known truth."""

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.domains.geography import EARTH_RADIUS_KM, unit_vectors

Seed = int | np.random.Generator | None

_N_WAVES = 300  # enough that a map shows no single wave
_SOURCE = "Simulated by uhwt.datasets. These are no measurements."
_REGION = (-112.0, -98.0, 35.0, 44.0)  # west, east, south, north
_LAPSE_RATE = 0.0065  # of the standard atmosphere, in K per metre


def make_anomalies(*, resolution: float = 5, random_state: Seed = 0) -> xr.Dataset:
    """Simulate yearly temperature anomalies of a warming world, from 1901 to 2020.

    The observations cover 30% of the cells at first, and 90% at last. The poles, which warm fastest, are the last
    to be observed, so the mean of the observed cells warms too slowly.

    Parameters
    ----------
    resolution : float
        The width of a cell, in degrees. It must divide 180.
    random_state : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    xarray.Dataset
        ``anomaly(time, lat, lon)`` in kelvin, with noise and gaps, and the complete ``truth`` without noise.

    Examples
    --------
    >>> from uhwt.datasets import make_anomalies
    >>> anomaly = make_anomalies(resolution=10).anomaly
    >>> anomaly.shape, float(anomaly[[0, -1]].notnull().mean().round(1))
    ((120, 18, 36), 0.6)
    """
    if not (0 < resolution <= 90 and np.isclose(180 / resolution, round(180 / resolution))):
        raise ValueError(f"resolution must divide 180 degrees, as 2, 5 and 10 do; got {resolution}.")
    rng, time = np.random.default_rng(random_state), pd.date_range("1901", "2020", freq="YS")
    lat, lon = (np.arange(resolution / 2 - end, end, resolution) for end in (90, 180))
    places = unit_vectors(*(each.ravel() for each in np.meshgrid(lon, lat)))
    age, polarity = np.linspace(0, 1, len(time))[:, None], places[:, 2] ** 2
    sensitivity, remoteness = _random_fields(rng, places, 3000, 2)
    warming = (1.2 * age**2.5 - 0.25) * (0.75 + 1.5 * polarity**2) * np.exp(0.25 * sensitivity)
    truth = warming + (0.25 + 0.3 * polarity) * _random_fields(rng, places, 2000, len(time))
    remoteness = 0.2 * remoteness + abs(np.arcsin(places[:, 2]) - 0.3)
    is_observed = remoteness <= np.quantile(remoteness, 0.3 + 0.6 * age)
    fields = {
        "anomaly": (np.where(is_observed, rng.normal(truth, 0.05), np.nan), "Temperature anomaly"),
        "truth": (truth, "True temperature anomaly"),
    }
    dataset = xr.Dataset(
        coords={"time": time, **_positions("lon", lon, "lat", lat)}, attrs={"source": _SOURCE}
    )
    for name, (values, title) in fields.items():
        cube = values.reshape(len(time), len(lat), len(lon)).astype(np.float32)
        dataset[name] = ("time", "lat", "lon"), cube, {"long_name": title, "units": "K"}
    return dataset


def make_stations(*, n_stations: int = 200, n_months: int = 1, random_state: Seed = 0) -> xr.Dataset:
    """Simulate the monthly records of weather stations on a mountain range and a plain, from January 2020.

    The result is a long table, as `uhwt.read_table` gives: it has a row for each station and month. Each station is
    down for a fifth of the months, in one stretch, and has no rows for those.

    Parameters
    ----------
    n_stations, n_months : int
        How many of each.
    random_state : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    xarray.Dataset
        ``temperature`` in degrees Celsius, ``rain`` in millimetres and ``elevation`` in metres, along ``point``,
        with the coordinates ``station``, ``lon``, ``lat`` and ``time``.

    Examples
    --------
    >>> from uhwt.datasets import make_stations
    >>> make_stations(n_stations=50, n_months=10).sizes
    Frozen({'point': 400})
    """
    for name, count in {"n_stations": n_stations, "n_months": n_months}.items():
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"{name} must be a whole number of at least 1; got {count!r}.")
    rng, month = np.random.default_rng(random_state), np.arange(n_months)[:, None]
    lon, lat = rng.uniform(_REGION[::2], _REGION[1::2], (n_stations, 2)).round(3).T
    places = unit_vectors(lon, lat)
    (peaks,) = _random_fields(rng, places, 120, 1)
    elevation = 700 + np.exp(-(((lon + 107) / 3.5) ** 2)) * (1800 + 700 * np.tanh(peaks))
    climate = 20 - 0.7 * (lat - 39) - _LAPSE_RATE * elevation - 11 * np.cos(np.pi * month / 6)
    temperature = rng.normal(climate + 1.5 * _random_fields(rng, places, 600, n_months), 0.3)
    rain = 12 * np.maximum(_random_fields(rng, places, 250, n_months) + 0.4, 0) ** 1.5

    outage = n_months // 5
    start = rng.integers(n_months - outage + 1, size=n_stations)
    when, who = np.nonzero((month < start) | (month >= start + outage))
    columns = {
        "temperature": (temperature[when, who].round(2), "Air temperature", "degC"),
        "rain": (rain[when, who].round(1), "Rainfall", "mm"),
        "elevation": (elevation[who].round(), "Elevation", "m"),
    }
    variables = {
        name: ("point", values, {"long_name": title, "units": units})
        for name, (values, title, units) in columns.items()
    }
    labels = {
        "station": ("point", np.array([f"S{number:03}" for number in who])),
        "time": ("point", pd.date_range("2020", periods=n_months, freq="MS")[when]),
    }
    return xr.Dataset(
        variables, labels | _positions("point", lon[who], "point", lat[who]), {"source": _SOURCE}
    )


def _positions(lon_dim: str, lon: np.ndarray, lat_dim: str, lat: np.ndarray) -> dict[str, tuple]:
    return {
        "lat": (lat_dim, lat, {"units": "degrees_north"}),
        "lon": (lon_dim, lon, {"units": "degrees_east"}),
    }


def _random_fields(rng: np.random.Generator, places: np.ndarray, range_km: float, count: int) -> np.ndarray:
    """Draw fields of variance 1, as (count, places), by the spectral method: Σ a cos(k · x + φ), with normal a.

    The wave vectors k have Student's distribution with 3 degrees of freedom, which gives a Matérn field of
    smoothness 1½.
    """
    vectors = rng.normal(size=(3, _N_WAVES)) / np.sqrt(rng.chisquare(3, _N_WAVES) / 3)
    waves = np.cos(places @ vectors * EARTH_RADIUS_KM / range_km + rng.uniform(0, 2 * np.pi, _N_WAVES))
    return rng.normal(0, np.sqrt(2 / _N_WAVES), (count, _N_WAVES)) @ waves.T
