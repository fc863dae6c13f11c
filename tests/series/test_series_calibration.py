"""What a series finally predicts is what is calibrated: mixtures, covariates, rain and rivers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import uhwt

QUICK = {"along": "time", "method": "kriging"}


def waves(n_times, lon, lat, width=4.0):
    """Smooth random fields of variance 1."""
    rng = np.random.default_rng(7)
    angles = np.c_[lon, lat] @ rng.normal(size=(n_times, 2, 200)) / width + rng.uniform(
        0, 7, (n_times, 1, 200)
    )
    return 0.1 * np.cos(angles).sum(axis=2)


def series(values, lon, lat):
    coords = {
        "time": pd.date_range("2000", periods=len(values), freq="MS"),
        "lon": ("point", lon),
        "lat": ("point", lat),
    }
    return xr.DataArray(values, coords, ("time", "point"), "v")


def covered(interval, truth):
    return (interval.lower.values <= truth) & (truth <= interval.upper.values)


def test_a_front_that_jumps_about_is_covered_though_slices_alone_have_a_share():
    shares, summaries = [], []
    for seed in range(2):
        rng = np.random.default_rng(seed)
        lon, lat = rng.uniform(0, 10, (2, 120))
        y = np.tanh(2 * (lon - rng.uniform(2, 8, (12, 1)))) + rng.normal(0, 0.02, (12, 120))
        hidden = rng.random(y.shape) < 0.2
        summaries.append(
            repr(fit := series(np.where(hidden, np.nan, y), lon, lat).uhwt.fit(**QUICK, outliers="keep"))
        )
        shares.append(covered(fit.predict_interval(), y)[hidden].mean())
    assert any("slice by slice" in each for each in summaries)
    assert 0.85 < np.mean(shares) < 0.96


def test_rain_is_as_often_dry_as_it_is_and_keeps_its_total(tmp_path):
    """One record's hidden total has a standard error of 8%, so four are pooled, and held to three of theirs."""
    truths, predictions, samples = [], [], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        lon, lat = rng.uniform(0, 10, (2, 80))
        rain = np.maximum(waves(60, lon, lat, 2.0) + rng.normal(-0.7, 0.6, (60, 80)), 0) ** 2
        hidden = rng.random(rain.shape) < 0.2
        fit = series(np.where(hidden, np.nan, rain), lon, lat).uhwt.fit(**QUICK, outliers="keep")
        assert "skewed amounts" in repr(fit)
        fit.save(tmp_path / "rain.nc")
        draws = uhwt.load(tmp_path / "rain.nc").sample(n_draws=10).values
        assert_allclose(draws[3, ~hidden], rain[~hidden], rtol=1e-6)
        truths.append(rain[hidden])
        predictions.append(fit.predict().values[hidden])
        samples.append(draws[:, hidden])
    truth = np.hstack(truths)
    for found in map(np.hstack, (predictions, samples)):
        assert np.mean(found > 0) == pytest.approx(np.mean(truth > 0), abs=0.06)
        assert found.mean() == pytest.approx(truth.mean(), rel=0.12)


def test_rivers_of_very_different_sizes_are_fitted_as_logarithms(tmp_path):
    rng = np.random.default_rng(0)
    (lon, lat), size = rng.uniform(0, 10, (2, 60)), np.exp(3 + 2 * rng.normal(size=60))
    y = size * np.exp(0.5 * waves(60, lon, lat) + rng.normal(0, 0.1, (60, 60)))
    hidden = rng.random(y.shape) < 0.15
    fit = series(np.where(hidden, np.nan, y), lon, lat).uhwt.fit(**QUICK)
    assert "logarithms" in repr(fit)
    assert not fit.outliers.any()
    assert np.sqrt(np.mean((fit.fill().values / y - 1)[hidden] ** 2)) < 0.16
    assert 0.84 < covered(fit.predict_interval(), y)[hidden].mean() < 0.96
    assert 0.8 < covered(fit.time_mean(), y.mean(axis=0)).mean() < 1  # of only 60 rivers
    fit.save(tmp_path / "rivers.nc")
    assert_allclose(uhwt.load(tmp_path / "rivers.nc").predict(), fit.predict())


@pytest.mark.usefixtures("hasty")
def test_a_skewed_field_whose_neighbours_are_alike_keeps_its_scale():
    lon, lat = np.random.default_rng(0).uniform(0, 10, (2, 60))
    assert "logarithms" not in repr(
        series(np.exp(lon / 3 + 0.3 * waves(20, lon, lat)), lon, lat).uhwt.fit(**QUICK)
    )


def test_a_covariate_that_changes_a_little_explains_an_empty_slice():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 40, (2, 100))
    background = series(lat + rng.normal(0, 0.5, (24, 100)), lon, lat)
    field = (background + rng.normal(0, 0.02, (24, 100))).where(background.time != background.time[10])
    filled = xr.Dataset({"v": field, "b": background}).uhwt.fill("v", covariates="b", **QUICK)
    assert np.sqrt(np.mean((filled[10] - background[10]) ** 2)) < 0.04


def test_intervals_allow_for_a_covariate_that_is_missing():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 10, (2, 60))
    helper = series(rng.normal(size=(24, 60)), lon, lat).assign_attrs(units="m")
    truth, hidden = (2 * helper + 0.2 * waves(24, lon, lat)).drop_attrs(), rng.random((24, 60)) < 0.2
    fit = xr.Dataset({"v": truth.where(~hidden), "b": helper.where(~hidden)}).uhwt.fit(
        "v", covariates="b", **QUICK
    )
    with pytest.warns(UserWarning, match="'b' has"):
        assert 0.83 < covered(fit.predict_interval(), truth.values)[hidden].mean() < 0.97
    assert "b +2 per m" in repr(fit)
