import numpy as np
import pytest
import xarray as xr

import uhwt
from uhwt.datasets import make_anomalies, make_stations


@pytest.mark.parametrize("seed", range(3))
def test_the_observed_cells_spread_and_underrate_the_warming(seed):
    world = make_anomalies(resolution=10, random_state=seed)
    coverage = world.anomaly.notnull().mean(["lat", "lon"])
    assert (coverage.diff("time") >= 0).all()
    np.testing.assert_allclose(coverage[[0, -1]], [0.3, 0.9], atol=0.01)
    assert float((world.anomaly - world.truth).std()) == pytest.approx(0.05, rel=0.05)
    means = world.weighted(np.cos(np.radians(world.lat))).mean(["lat", "lon"])
    rise = means.isel(time=slice(-30, None)).mean() - means.isel(time=slice(30)).mean()
    assert 0.5 < rise.anomaly < rise.truth


def test_stations_cool_with_height_and_each_has_one_outage():
    table = make_stations(n_stations=100, n_months=20).to_dataframe()
    months = table.pivot_table(index="time", columns="station", values="temperature").isna().to_numpy()
    assert (months.sum(axis=0) == 4).all()
    assert (np.diff(months.astype(int), axis=0, prepend=0).clip(0).sum(axis=0) == 1).all()
    departure = table.temperature - table.groupby("time").temperature.transform("mean")
    assert np.polyfit(table.elevation, departure, 1)[0] == pytest.approx(-0.0065, abs=0.001)
    assert 0.1 < np.mean(table.rain == 0) < 0.6


def test_stations_come_back_from_a_file_as_they_are(tmp_path):
    uhwt.write(stations := make_stations(), tmp_path / "stations.csv")
    read = uhwt.read_table(tmp_path / "stations.csv")
    for name in ("lon", "lat", "temperature", "rain", "elevation", "station"):
        np.testing.assert_array_equal(read[name], stations[name])


@pytest.mark.parametrize("make", [make_anomalies, make_stations])
def test_the_seed_decides_the_values(make):
    xr.testing.assert_identical(make(), make(random_state=0))
    assert not make().equals(make(random_state=1))


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [(make_anomalies, "resolution", each) for each in (0, 7, -5, np.nan)]
    + [(make_stations, "n_stations", 0), (make_stations, "n_months", 1.5)],
)
def test_a_bad_size_is_named(make, name, value):
    with pytest.raises(ValueError, match=name):
        make(**{name: value})
