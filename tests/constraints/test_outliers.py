import pickle
import warnings

import numpy as np
import pytest
import pyvista as pv
import xarray as xr

import uhwt
from uhwt.fitting.outliers import _running_median

pytestmark = pytest.mark.filterwarnings("ignore:.*outlier")


def spoilt(field, *rows, by=100):
    field = field.copy()
    field[list(rows)] += by
    return field


def distance_from(field, row, other):
    return np.hypot(0.7 * (other.lon - float(field.lon[row])), other.lat - float(field.lat[row]))


def test_the_running_median_is_numpys():
    z = np.random.default_rng(0).normal(size=30)
    expected = [np.median(np.delete(z[at - 2 : at + 3], 2)) for at in range(2, 28)]
    np.testing.assert_allclose(_running_median(z)[2:-2], expected)


def test_a_wild_value_is_named_and_does_only_local_harm(stations):
    field = spoilt(stations(noise=0.2), 7)
    with pytest.warns(
        UserWarning, match=rf"1 outlier.* at lon {float(field.lon[7]):.7g}, lat .*, station S7"
    ) as said:
        fit = field.uhwt.fit()
    assert len(said) == 1
    assert fit.outliers.dims == field.dims
    assert fit.outliers.station[fit.outliers].values.tolist() == ["S7"]
    assert "outliers:" in repr(fit)
    without = field.where(field.station != "S7").uhwt.fit().predict(resolution=0.25)
    dropped = field.uhwt.fit(outliers="drop")
    np.testing.assert_array_equal(dropped.predict(resolution=0.25), without)
    moved = abs(fit.predict(resolution=0.25) - without)
    assert moved.where(distance_from(field, 7, without) > 1.5).max() == 0
    assert fit.predict()[7] == pytest.approx(float(field[7]))
    assert abs(fit.sample(n_draws=5)[:, 7] - field[7]).max() < 3
    assert fit.fill().equals(field)
    assert dropped.fill().equals(field)
    assert abs(dropped.denoise()[7] - (field[7] - 100)) < 1


@pytest.mark.usefixtures("hasty")
def test_keep_says_nothing_and_fits_every_value(stations):
    field = spoilt(stations(noise=0.2), 7)
    with warnings.catch_warnings(action="error"):
        fit = field.uhwt.fit(outliers="keep")
    X = np.column_stack([field.lon, field.lat])
    np.testing.assert_allclose(
        fit.predict(), uhwt.UHBoostingRegressor(random_state=0).fit(X, field).predict(X)
    )
    assert not fit.outliers.any()


@pytest.mark.parametrize("seed", range(10))
def test_faults_are_found_in_any_order_and_clean_values_are_not(stations, seed):
    rng, field = np.random.default_rng(seed), stations(count=1000, seed=seed, noise=0.3)
    assert not field.uhwt.fit(method="tree").outliers.any()
    rows = rng.choice(1000, 20, replace=False)
    field = spoilt(field, *rows, by=rng.choice([-10, 10], 20))
    flags = field.uhwt.fit(method="tree").outliers
    assert flags[rows].sum() == flags.sum() >= 19
    order = rng.permutation(1000)
    assert field[order].uhwt.fit(method="tree").outliers.equals(flags[order])


@pytest.mark.parametrize("row", range(5))
def test_an_extreme_that_its_neighbour_confirms_is_kept(stations, row):
    field = stations(noise=0.2)
    pair = np.argsort(distance_from(field, row, field).values)[:2]
    field[pair] *= 10
    fit = field.uhwt.fit(outliers="drop")
    assert not fit.outliers.any()
    assert (fit.predict()[pair] > 0.4 * field[pair]).all()


def test_a_summit_a_shower_and_a_front_are_no_outliers(stations):
    field = stations(noise=0.2)
    height = spoilt(xr.zeros_like(field), 7, by=3000) + np.random.default_rng(0).uniform(0, 100, 200)
    mountain = xr.Dataset({"v": field - 0.007 * height, "height": height})
    assert mountain.uhwt.fit("v", method="tree").outliers[7]
    assert not mountain.uhwt.fit("v", method="tree", covariates="height").outliers.any()
    assert not spoilt(xr.zeros_like(field), 7).uhwt.fit(method="tree").outliers.any()
    assert not (field + 50 * (field.lon > 9)).uhwt.fit(method="tree").outliers.any()


def test_a_value_of_little_weight_may_stray(stations):
    field = spoilt(stations(noise=0.2), 7, by=15)
    assert field.uhwt.fit(method="tree").outliers[7]
    assert not field.uhwt.fit(method="tree", weights=1 - 0.9999 * (field.station == "S7")).outliers.any()


@pytest.mark.usefixtures("hasty")
def test_a_series_tells_a_typing_error_from_a_cold_station(series, smooth, tmp_path):
    field = series(lambda lon, lat, t: smooth(lon, lat) + 8 * np.sin(t / 2) + 0.3 * np.sin(lon * lat * t))
    field[:, 3] -= 40
    clean = field.uhwt.fill(along="time")
    field[10, 20] = float(clean[10, 20]) + 6
    with pytest.warns(UserWarning, match="1 outlier.*station S20.*time 2000-11-01"):
        fit = field.uhwt.fit(along="time")
    assert np.argwhere(fit.outliers.values).tolist() == [[10, 20]]
    assert float(abs(fit.fill() - clean).where(field.isnull()).max()) < 0.2
    lazy = field.chunk(time=5).uhwt.fit(along="time")
    assert lazy.outliers.equals(fit.outliers)
    assert lazy.predict().equals(fit.predict())
    fit.save(tmp_path / "model.nc")
    for copy in (uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        assert copy.outliers.equals(fit.outliers)
        assert copy.predict().equals(fit.predict())
        assert repr(copy) == repr(fit)


def test_a_long_table_names_the_row_and_its_time(stations, tmp_path):
    days = [stations(noise=0.2, seed=day, count=80 + day) for day in range(3)]
    days[1] = spoilt(days[1], 7)
    table = xr.concat(
        [day.assign_coords(day=("station", [n] * day.size)) for n, day in enumerate(days)], "station"
    )
    with pytest.warns(UserWarning, match="1 outlier.*station S7, day 1"):
        fit = table.uhwt.fit(by="day", method="tree")
    fit.save(tmp_path / "model.nc")
    for each in (fit, uhwt.load(tmp_path / "model.nc")):
        assert np.flatnonzero(each.outliers).tolist() == [87]
        assert np.flatnonzero(each.sel(day=1).outliers).tolist() == [7]


@pytest.mark.usefixtures("hasty")
def test_a_dropped_value_leaves_the_area_mean_and_the_cross_validation(seas):
    field = seas.t - 5 * seas.north
    wild = field.copy()
    wild[5, 9] += 400
    mean = field.uhwt.fit().area_mean()["mean"]
    assert wild.uhwt.fit(outliers="drop").area_mean()["mean"] == pytest.approx(float(mean), abs=1e-3)
    assert wild.uhwt.fit().area_mean()["mean"] == pytest.approx(float(mean) + 1, abs=0.05)
    with pytest.warns(UserWarning, match="outlier") as said:
        errors = wild.uhwt.cross_validate(outliers="drop", block_km=400, n_splits=2)
    assert len(said) == 1
    assert errors.rmse.max() < 0.5


@pytest.mark.usefixtures("hasty")
def test_a_mesh_names_the_point():
    mesh = pv.Icosphere(nsub=2)
    mesh["t"] = mesh.points[:, 2].copy()
    mesh["t"][7] = 50
    with pytest.warns(UserWarning, match="50 at x .* point 7"):
        denoised = mesh.uhwt.denoise("t", outliers="drop")
    np.testing.assert_allclose(denoised["t"], mesh.points[:, 2], atol=0.05)


def test_an_unknown_policy_is_refused(stations):
    with pytest.raises(ValueError, match="'warn', 'drop' or 'keep'"):
        stations().uhwt.fit(outliers=True)
