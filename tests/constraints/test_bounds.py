import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr
from sklearn.base import clone
from sklearn.linear_model import LinearRegression

import uhwt
from uhwt.models.bounds import NO_BOUNDS, find_piles
from uhwt.models.roots import _expected_square

FINE = {"resolution": 0.5}


def rain(lon, lat, t=0):
    amount = 30 * np.exp(-((lon - 7 - t / 4) ** 2 + (lat - 46) ** 2) / 12) * (1 + 0.3 * np.sin(40 * lon))
    return np.maximum(amount - 4, 0).round(1)


def everything(fit, **where):
    bounds = fit.predict_interval(**where)
    return fit.predict(**where), bounds.lower, bounds.upper, fit.sample(n_draws=10, noise=True, **where)


def test_rain_is_never_negative_is_dry_where_it_is_dry_and_has_skewed_intervals(stations):
    gauges = stations(rain)
    assert gauges.uhwt.fit(bounds=None, method="kriging").predict(**FINE).min() < 0
    fit = gauges.uhwt.fit()
    mean, lower, upper, draws = everything(fit, **FINE)
    assert min(each.min() for each in (mean, lower, upper, draws)) == 0
    assert (mean.where(mean.lon > 16, 0) == 0).mean() > 0.98
    assert ((lower <= mean) & (mean <= upper)).all()
    is_light = (mean > 0.1) & (mean < 2)
    assert (upper - mean).where(is_light).mean() > 1.5 * (mean - lower).where(is_light).mean()
    assert "at least 0 (where values pile up)" in repr(fit)
    assert fit.area_mean(region=(17, 20, 50, 52)).lower >= 0


def test_the_mean_of_a_squared_root_is_that_of_a_simulation():
    mean, sd = np.array([-1.0, 0.2, 3.0]), np.array([0.7, 1.0, 0.5])
    simulated = (np.random.default_rng(0).normal(mean, sd, (400_000, 3)).clip(0) ** 2).mean(axis=0)
    np.testing.assert_allclose(_expected_square(mean, sd), simulated, rtol=0.05)


@pytest.mark.parametrize("seed", range(20))
def test_rounded_values_merely_have_a_smallest(seed):
    rng = np.random.default_rng(seed)
    count, step = rng.choice([30, 300, 30_000]), rng.choice([0.1, 0.5, 1])
    for values in (rng.normal(0, 4, count), rng.uniform(0, 20, count), 9 * np.cos(rng.uniform(0, 7, count))):
        rounded = (values / step).round() * step
        assert find_piles(rounded) == NO_BOUNDS
        assert find_piles(rounded - rounded.min()) == NO_BOUNDS


def test_piles_are_found_at_either_end():
    values = np.random.default_rng(0).normal(0, 1, 500)
    assert find_piles(values.clip(-1.2, None).round(2)) == (-1.2, np.inf)
    assert find_piles(values.clip(None, 1)) == (-np.inf, 1)
    assert find_piles((100 * values).clip(0, 100).round()) == (0, 100)
    assert find_piles(np.zeros(9)) == (0, np.inf)


def test_a_row_at_a_pole_is_one_value_and_no_pile():
    grid = xr.Dataset(coords={"lat": np.linspace(-90, 90, 13), "lon": np.arange(0, 360, 10.0)})
    field = grid.lat + np.cos(np.radians(grid.lat)).round(9) * np.sin(grid.lon)
    assert "bounds" not in repr(field.uhwt.fit(method="tree"))


@pytest.mark.parametrize("method", ["boosting", "forest", "bayes", LinearRegression()])
def test_given_bounds_hold_for_every_method(stations, method):
    params = {"n_estimators": 5, "n_draws": 8, "n_burn": 4} if method == "bayes" else {}
    params |= {"n_estimators": 20} if method in ("boosting", "forest") else {}
    field = stations(lambda lon, lat: (lon / 10 - 0.5).clip(0.001, 0.999), noise=1e-4)
    fit = field.uhwt.fit(method=method, bounds=(0, 1), **params)
    results = [fit.predict(**FINE)]
    results += fit.predict_interval(**FINE).values() if isinstance(method, str) else []
    results += [fit.sample_posterior(**FINE)] if method == "bayes" else []
    assert all(each.min() >= 0 and each.max() <= 1 for each in results)
    assert "0 to 1 (as given)" in repr(fit)


@pytest.mark.usefixtures("hasty")
def test_a_declared_range_bounds_the_results_and_stays_with_them(stations):
    fit = stations(lambda lon, lat: lon / 20, valid_range=[0.0, 1.0]).uhwt.fit()
    beyond = fit.predict(lon=[-5, 25], lat=[46, 46])
    assert beyond.values.tolist() == [0, 1]
    assert "valid_range" in beyond.attrs
    assert "as declared" in repr(fit)


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("chunked", [False, True])
def test_a_series_is_bounded_even_in_an_empty_slice(series, chunked):
    field = series(rain)[:12]
    field[5] = np.nan
    fit = (field.chunk(time=7) if chunked else field).uhwt.fit(along="time", method="kriging").compute()
    assert [float(each.min()) for each in everything(fit.isel(time=[4, 5]), resolution=2)[:2]] == [0, 0]
    assert fit.fill().min() == 0


@pytest.mark.usefixtures("hasty")
def test_a_mesh_is_bounded_also_after_saving(tmp_path):
    mesh = pv.Icosphere(nsub=3)
    mesh["wet"] = np.maximum(mesh.points[:, 2] - 0.3, 0) ** 2
    mesh["wet"][::2] = np.nan
    assert mesh.uhwt.fill("wet", bounds=None)["wet"].min() < 0
    fit = mesh.uhwt.fit_field("wet")
    fit.save(tmp_path / "model.nc")
    again = mesh.uhwt.predict(uhwt.load(tmp_path / "model.nc"), interval=0.9)
    np.testing.assert_allclose(again["wet"], fit.predict()["wet"], atol=1e-6)
    assert again["wet"].min() == again["wet_lower"].min() == 0


@pytest.mark.usefixtures("hasty")
def test_a_bounded_estimator_is_still_what_the_method_gives(stations, tmp_path):
    fit = stations(rain).uhwt.fit()
    estimator, X = fit.estimator, np.array([[7, 46], [9.5, 48], [19, 51]])
    expected = fit.predict(lon=X[:, 0], lat=X[:, 1]).values
    estimator.save(tmp_path / "model.nc")
    for copy in (estimator, uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(estimator))):
        assert isinstance(copy, uhwt.UHBoostingRegressor)
        np.testing.assert_array_equal(copy.predict(X), expected)
        np.testing.assert_array_equal(list(copy.staged_predict(X))[-1], expected)
        assert copy.score(X, expected) == 1
    assert type(clone(estimator)) is uhwt.UHBoostingRegressor
    assert not hasattr(estimator, "sample_posterior")
    assert estimator.fit(X, [-1, -2, -3]).predict(X).max() < 0


@pytest.mark.parametrize("method", ["boosting", "forest", LinearRegression()])
def test_setting_a_parameter_sheds_no_bounds(stations, method):
    params = {"n_estimators": 5} if isinstance(method, str) else {}
    fit, far = (
        stations(rain).uhwt.fit(method=method, bounds=(0, None), **params),
        [[-40, 46], [20, 52], [60, 46]],
    )
    estimator, expected = fit.estimator, fit.estimator.predict(far)
    assert type(estimator) is estimator.__class__
    assert estimator.set_params(n_jobs=1) is estimator
    assert estimator.n_jobs == estimator.get_params()["n_jobs"] == 1
    for kept in (estimator, deepcopy(estimator), pickle.loads(pickle.dumps(estimator))):
        np.testing.assert_array_equal(kept.predict(far), expected)
    assert expected.min() >= 0
    assert estimator.fit(far, [-1, -1, -1]).predict(far) == pytest.approx(-1)  # other data have no bounds
    np.testing.assert_array_equal(fit.estimator.predict(far), expected)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0, 10), r"outside the bounds, 0 to 10: 1\d"),
        ((30, None), "outside the bounds, at least 30"),
        ((1, 0), "less than the second"),
        (0, "the least and the greatest"),
        ("yes", "the least and the greatest"),
        ((0, np.nan), "less than the second"),
    ],
)
def test_bad_bounds_are_refused(stations, bounds, message):
    with pytest.raises(ValueError, match=message):
        stations().uhwt.fit(bounds=bounds)


def test_lazy_values_are_checked_as_they_are_computed(stations):
    filled = stations().chunk().uhwt.fill(bounds=(0, 10))
    with pytest.raises(ValueError, match="outside the bounds"):
        filled.compute()


@pytest.mark.usefixtures("hasty")
def test_a_bound_is_compared_in_the_precision_of_the_values(stations):
    field = stations(lambda lon, lat: (lon / 100).clip(max=0.1)).astype(np.float32)
    assert field.uhwt.fit(bounds=(0, 0.1)).predict(**FINE).max() == np.float32(0.1)


def test_plain_arrays_refuse_what_they_cannot_do(stations):
    with pytest.raises(ValueError, match="plain array"):
        stations().uhwt.fill(dims="station", bounds=(0, None))


def test_every_day_of_real_rain_has_its_bound_and_no_temperature_has(data_dir):
    table = pd.read_csv(data_dir / "series" / "stations_noaa_daily.csv.gz")
    for _, day in table.groupby("time"):
        assert find_piles(day["precip"].dropna().to_numpy()) == (0, np.inf)
        assert {find_piles(day[name].dropna().to_numpy()) for name in ("tmax", "tmin")} == {NO_BOUNDS}
