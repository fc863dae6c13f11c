"""Fitting, filling, denoising and predicting a clean field."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.neighbors import KNeighborsRegressor

import uhwt


def test_importing_registers_the_accessor_and_loads_nothing_heavy():
    code = (
        "import sys, xarray; before = set(sys.modules); import uhwt; xarray.Dataset().uhwt;"
        "print(*{name.split('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["uhwt"]


def test_the_default_fit_recovers_the_signal_and_leaves_the_source_alone(grid, signal):
    before = grid.copy(deep=True)
    fit = grid.uhwt.fit()
    assert isinstance(fit, uhwt.FieldFit)
    assert abs(fit.predict() - signal(grid.lon, grid.lat)).mean() < 0.05
    assert 0.03 < fit.validation_rmse < 0.15
    xr.testing.assert_identical(grid, before)


def test_the_accessor_agrees_with_the_estimator(stations):
    X = np.column_stack([stations.lon, stations.lat])
    direct = uhwt.UHTreeRegressor(max_depth=3, random_state=0).fit(X, stations.t.values)
    assert_array_equal(stations.t.uhwt.fit(method="tree", max_depth=3).predict(), direct.predict(X))


def test_a_fit_does_not_follow_later_changes_to_the_source(grid):
    fit = grid.uhwt.fit(method="tree")
    filled = fit.fill()
    grid.t[:] = 0
    xr.testing.assert_identical(fit.fill(), filled)


def test_results_keep_the_labels_and_write(grid, tmp_path):
    source = grid.t.astype("float32").assign_attrs(history="made by hand").assign_coords(height=2.0)
    result = source.uhwt.fit(method="tree").predict()
    assert (result.name, result.dims, result.dtype) == ("t", source.dims, np.float32)
    assert result.coords.identical(source.coords)
    assert result.attrs["units"] == "K"
    assert result.attrs["history"].startswith("made by hand\nuhwt")
    result.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "out.nc"), result)


def test_an_unnamed_array_stays_unnamed(grid):
    assert grid.t.rename(None).uhwt.fill(method="tree").name is None


def test_fill_changes_only_the_gaps_and_denoise_only_the_rest(grid):
    fitted = grid.uhwt.fit(method="tree", max_depth=2).predict()
    assert_array_equal(grid.uhwt.fill(method="tree", max_depth=2), grid.t.fillna(fitted))
    assert_array_equal(grid.uhwt.denoise(method="tree", max_depth=2), fitted.where(grid.t.notnull()))


def test_every_kind_of_target_gives_the_same_values(grid):
    fit = grid.uhwt.fit(method="tree")
    on_source = fit.predict()
    assert_array_equal(fit.predict(resolution=10), on_source)
    assert_array_equal(fit.predict(grid.drop_vars("t")), on_source)
    assert_array_equal(fit.predict(grid.t[2:5, 7:]), on_source[2:5, 7:])
    assert_array_equal(fit.predict(lon=[5, 185], lat=[45, -15]), [on_source[13, 18], on_source[7, 0]])
    assert fit.predict(lon=5, lat=45) == on_source[13, 18]
    renamed = fit.predict(xr.Dataset(coords={"a": grid.lon.values, "b": grid.lat.values}), lon="a", lat="b")
    assert_array_equal(renamed.transpose("b", "a"), on_source)


def test_points_keep_their_labels(grid):
    lon = xr.DataArray([2.35, 151.2], {"city": ["Paris", "Sydney"]})
    result = grid.uhwt.fit(method="tree").predict(lon=lon, lat=lon.copy(data=[48.86, -33.87]))
    assert result.sel(city="Sydney").lat == -33.87


def test_points_keep_their_shape_and_units(grid):
    fit = grid.uhwt.fit(method="tree")
    assert fit.predict(lon=np.zeros((2, 3)), lat=np.ones((2, 3))).shape == (2, 3)
    lon, lat = (np.radians(grid[axis]).assign_attrs(units="radian") for axis in ("lon", "lat"))
    lon = lon.copy(data=lon.values + 1e-4)
    assert_array_equal(fit.predict(lon=lon, lat=lat), fit.predict(lon=grid.lon + 0.0057, lat=grid.lat))
    with pytest.raises(ValueError, match="one is in radians and one in degrees"):
        fit.predict(lon=lon, lat=grid.lat)


def test_no_points_give_no_values(grid):
    assert grid.uhwt.fit(method="tree").predict(lon=[], lat=[]).shape == (0,)


def test_max_distance_agrees_with_the_haversine_formula(stations):
    result = stations.uhwt.fit(method="tree").predict(resolution=5, max_distance_km=700)
    lon, lat, x, y = (np.radians(axis) for axis in (result.lon, result.lat, stations.lon, stations.lat))
    lon, lat, x, y = (axis.variable for axis in (lon, lat, x, y))
    haversine = np.sin((lat - y) / 2) ** 2 + np.cos(lat) * np.cos(y) * np.sin((lon - x) / 2) ** 2
    nearest = (2 * 6371.0088 * np.arcsin(haversine**0.5)).min("station")
    assert_array_equal(result.notnull(), nearest <= 700)
    assert 0.2 < result.notnull().mean() < 0.8


def test_fill_leaves_distant_gaps(grid):
    filled = grid.where(grid.lat > 0).uhwt.fill(method="tree", max_distance_km=1500)
    assert filled.sel(lat=slice(None, -15)).isnull().all()
    assert filled.sel(lat=-5).notnull().any()


@pytest.mark.parametrize("method", ["boosting", "forest"])
def test_intervals_are_the_estimators(grid, method):
    fit = grid.uhwt.fit(method=method, n_estimators=20)
    bounds = fit.predict_interval(level=0.8, lon=[10, 20], lat=[0, 50])
    direct = fit.estimator.predict_interval([[10, 0], [20, 50]], level=0.8)
    assert_array_equal(np.column_stack([bounds.lower, bounds.upper]), direct)
    everywhere = fit.predict_interval(resolution=30)
    assert everywhere.upper.dims == ("lat", "lon")
    assert (everywhere.lower < everywhere.upper).all()


def test_posterior_draws_have_chains(grid):
    fit = grid.uhwt.fit(method="bayes", n_estimators=5, n_draws=6, n_burn=4, n_chains=2)
    draws = fit.sample_posterior(lon=[10, 20, 30], lat=[0, 50, 9])
    assert draws.sizes == {"chain": 2, "draw": 6, "point": 3}
    assert_array_equal(draws[1], fit.estimator.sample_posterior([[10, 0], [20, 50], [30, 9]])[6:])


def test_a_covariate_is_used_and_demanded(grid):
    grid["land"] = grid.t.copy(data=np.random.default_rng(0).integers(0, 2, grid.t.shape)).T
    grid["t"] = grid.t + 20 * grid.land
    fit = grid.uhwt.fit(method="tree", covariates="land")
    assert abs(fit.predict() - grid.t).mean() < 1
    assert_array_equal(fit.predict(grid[["land"]].isel(lat=slice(3, 9))), fit.predict()[3:9])
    with pytest.raises(ValueError, match="needs the covariates 'land'"):
        fit.predict(resolution=5)
    with pytest.raises(ValueError, match="lacks the covariate 'land'"):
        fit.predict(grid.t)


def test_a_missing_covariate_still_gives_a_value(grid):
    grid["height"] = grid.t.roll(lon=3)
    assert grid.uhwt.fill("t", method="tree", covariates=["height"]).notnull().all()


def test_a_weight_of_zero_is_a_gap(grid, predicted):
    north = (grid.lat > 0).astype(float)
    assert_allclose(predicted(grid, weights=north), predicted(grid.where(north > 0)))


def test_weights_reach_the_estimator():
    pair = xr.Dataset({"t": ("n", [0, 4]), "w": ("n", [1, 3]), "lon": ("n", [5, 5]), "lat": ("n", [9, 9])})
    assert_allclose(pair.uhwt.fit(method="tree", weights="w").predict(), 3)


def test_any_regressor_serves_and_is_not_changed(grid):
    nearest = KNeighborsRegressor(1)
    assert_array_equal(grid.uhwt.denoise(method=nearest), grid.t)
    assert not hasattr(nearest, "n_features_in_")


def test_the_seed_goes_to_an_estimator_that_has_none(grid):
    def seed(method):
        return grid.uhwt.fit(method=method, random_state=3).estimator.random_state

    assert (seed("tree"), seed(uhwt.UHTreeRegressor()), seed(uhwt.UHTreeRegressor(random_state=8))) == (
        3,
        3,
        8,
    )


def test_the_summary_says_what_was_recognised(series):
    summary = repr(series.uhwt.fit(method="tree"))
    used = f"{int(series.t.count()):,} used"
    for fact in (
        "'t' (Temperature, K)",
        "regular grid, 18 × 36",
        "longitude 'lon'",
        "global",
        "4 time",
        used,
    ):
        assert fact in summary


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var": "T"}, "'T', which is not a variable here. There are: 't'"),
        ({"method": "krige"}, "method must be 'boosting'"),
        ({"max_dept": 3}, "Did you mean 'max_depth'"),
        ({"max_depth": -2}, "max_depth"),
        ({"lon": "x"}, "lon='x' is not a variable"),
        ({"var": "t", "covariates": "t"}, "covariates= names 't'"),
        ({"var": "t", "covariates": "z"}, "covariates= names 'z'"),
        ({"missing_value": "none"}, "missing_value must be a number"),
        ({"angle_units": "grad"}, "angle_units must be"),
    ],
)
def test_bad_options_are_named(grid, options, message):
    with pytest.raises(ValueError, match=message):
        grid.uhwt.fit(**{"method": "tree"} | options)


def test_a_domain_that_does_not_take_degrees_is_refused(grid):
    tree = uhwt.UHTreeRegressor(domain=uhwt.Sphere(coords="xyz"))
    with pytest.raises(ValueError, match="longitude and latitude"):
        grid.assign(height=grid.t * 2).uhwt.fit("t", method=tree, covariates="height")


def test_a_choice_of_fields_is_listed(grid):
    with pytest.raises(ValueError, match="several fields: 't', 'u'"):
        grid.assign(u=grid.t).uhwt.fit()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.predict(resolution=0), "resolution must be a positive"),
        (lambda fit: fit.predict(resolution=1, lon=[0], lat=[0]), "only one of"),
        (lambda fit: fit.predict(lon=[0]), "both lon= and lat="),
        (lambda fit: fit.predict(lon=[0, 1], lat=[0, 1, 2]), "are pairs"),
        (lambda fit: fit.predict(lon=[48.9, 35.7], lat=[102.3, 139.7]), "swapped"),
        (lambda fit: fit.predict(max_distance_km=-1), "max_distance_km"),
        (lambda fit: fit.predict_interval(level=90), "level must lie between 0 and 1"),
        (lambda fit: fit.predict_interval(), "gives no intervals"),
        (lambda fit: fit.sample_posterior(), "method='bayes'"),
        (lambda fit: fit.isel(lat=0), "Cannot select along 'lat'"),
    ],
)
def test_bad_questions_are_named(grid, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(grid.uhwt.fit(method="tree"))
