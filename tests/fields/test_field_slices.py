"""One model for each time, level or member."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import uhwt
from uhwt.io import limits


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("n_jobs", [1, 3])
@pytest.mark.parametrize(
    "options", [{"method": "tree"}, {"n_estimators": 10, "smooth": False}], ids=["tree", "boosting"]
)
def test_each_slice_is_fitted_as_if_alone(series, options, n_jobs):
    alone = [series.isel(time=step).uhwt.fit(**options).predict() for step in range(4)]
    assert_array_equal(series.uhwt.fit(n_jobs=n_jobs, **options).predict(), alone)


def test_dimensions_keep_their_places(series):
    source = xr.concat([series.t, -series.t], "member").transpose("lat", "member", "lon", "time")
    fit = source.uhwt.fit(method="tree")
    assert fit.fill().dims == fit.denoise().dims == fit.predict(resolution=30).dims == source.dims
    assert fit.predict(lon=[1, 2], lat=[3, 4]).dims == ("point", "member", "time")
    assert_array_equal(fit.fill()[:, 0].transpose("time", ...), series.uhwt.fill(method="tree"))


def test_slices_can_be_selected(series):
    fit = series.uhwt.fit(method="tree")
    xr.testing.assert_identical(fit.isel(time=2).predict(), fit.predict().isel(time=2))
    xr.testing.assert_identical(fit.sel(time=slice("2001", "2002")).fill(), fit.fill()[1:3])
    assert fit.sel(time="2003-01-01").estimator is fit.estimators[3].item()
    with pytest.raises(ValueError, match="Choose a slice"):
        _ = fit.estimator


def test_covariates_and_weights_may_vary_by_slice(series):
    rng = np.random.default_rng(0)
    series["wet"] = series.t.copy(data=rng.random(series.t.shape))
    series["w"] = ("time", "lat"), rng.random((4, 18))
    series["t"] = series.t + 30 * (series.wet > 0.5)
    options = {"method": "tree", "covariates": "wet", "weights": "w"}
    fit = series.uhwt.fit(**options)
    alone = series.isel(time=1).uhwt.fit(**options).predict()
    assert_array_equal(fit.predict()[1], alone)
    assert_array_equal(fit.predict(series[["wet"]].isel(time=[3, 1, 2, 0]))[1], alone)
    assert_array_equal(fit.isel(time=1).predict(series[["wet"]]), alone)


def test_a_targets_own_times_are_ignored(series, grid):
    result = grid.uhwt.fit(method="tree").predict(series.isel(time=0))
    assert set(result.coords) == {"lon", "lat"}


def test_fill_fits_nothing_where_nothing_is_missing(series):
    class Failing(uhwt.UHTreeRegressor):
        def fit(self, X, y, sample_weight=None):
            raise AssertionError

    whole = series.fillna(0)
    assert_array_equal(whole.uhwt.fill(method=Failing()), whole.t)


def test_a_result_too_large_for_memory_is_refused(grid):
    fit = grid.uhwt.fit(method="tree")
    with pytest.raises(ValueError, match=r"1,800,000 × 3,600,000 values would take 51\.8 TB.*chunks='auto'"):
        fit.predict(resolution=0.0001)
    with pytest.raises(ValueError, match="coarser"):
        fit.predict(resolution=1e-12)


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_POINTS_PER_SLICE", 100, "648 points, and the limit is 100"),
        ("MAX_SLICES_IN_MEMORY", 3, "4 slices, and the limit in memory is 3"),
        ("machine_memory", lambda: 1000, r"Reading 't' would take 20\.7 kB.*chunks="),
    ],
)
def test_input_past_a_limit_is_refused(series, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ValueError, match=message):
        series.uhwt.fit()


@pytest.mark.parametrize("operation", ["fill", "denoise"])
def test_named_dimensions_are_plain_axes(series, operation):
    source = series.t.transpose("lat", "time", "lon").drop_vars(["lat", "lon"])
    result = getattr(source.uhwt, operation)(dims=["lon", "lat"], method="tree")
    assert result.dims == source.dims
    assert_array_equal(result[:, 2], getattr(uhwt, operation)(source.values[:, 2], method="tree"))


@pytest.mark.parametrize("chunked", [False, True])
def test_named_dimensions_are_handed_over_slice_by_slice(series, chunked):
    source = series.chunk(time=1, lat=5) if chunked else series
    filled = source.uhwt.fill(dims=["time", "lon"], method="tree", max_depth=3)
    assert (filled.chunks is not None) == chunked
    assert filled.dims == series.t.dims
    alone = [uhwt.fill(row.values, "tree", max_depth=3) for row in series.t.transpose("lat", ...)]
    assert_array_equal(filled.transpose("lat", ...), alone)


def test_bad_named_dimensions_are_refused(series):
    with pytest.raises(ValueError, match="dims must be distinct names among 'time'"):
        series.uhwt.denoise(dims=["level"])
    with pytest.raises(ValueError, match="weights= is for fields on the globe"):
        series.uhwt.denoise(dims="time", weights="t")
