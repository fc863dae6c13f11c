"""Known errors, intervals for the field itself, and what a reviewer asks for."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from scipy.stats import norm
from sklearn.model_selection import KFold, TimeSeriesSplit

import uhwt

QUICK = {"method": "kriging"}


def measured(count, seed=0, sds=(0.1, 1.0), n_times=1):
    """A smooth field, and values with errors of known sizes."""
    rng = np.random.default_rng(seed)
    lon, lat = rng.uniform(0, 20, (2, count))
    angles = np.c_[lon, lat] @ rng.normal(size=(n_times, 2, 200)) / 1.5 + rng.uniform(0, 7, (n_times, 1, 200))
    field, sd = 0.1 * np.cos(angles).sum(axis=2), rng.choice(sds, (n_times, count))
    columns = {"field": field, "sd": sd, "w": sd**-2, "v": field + sd * rng.normal(size=sd.shape)}
    coords = {"time": pd.date_range("2000", periods=n_times), "lon": ("point", lon), "lat": ("point", lat)}
    return xr.Dataset({name: (("time", "point"), each) for name, each in columns.items()}, coords).squeeze()


def covered(interval, truth, where=True):
    return float(((interval.lower <= truth) & (truth <= interval.upper)).where(where).mean())


@pytest.mark.parametrize("option", [{"sigma": "sd"}, {"weights": "w"}])
def test_precise_and_noisy_values_and_the_field_each_get_their_own_interval(option, tmp_path):
    data = measured(2600)
    data.isel(point=slice(600)).uhwt.fit("v", **option, **QUICK).save(tmp_path / "fit.nc")
    fit, new = uhwt.load(tmp_path / "fit.nc"), data.isel(point=slice(600, None))
    bounds = fit.predict_interval(new)
    assert [covered(bounds, new.v, new.sd == each) for each in (0.1, 1)] == pytest.approx(
        [0.9, 0.9], abs=0.06
    )
    assert covered(fit.predict_interval(new, noise=False), new.field) == pytest.approx(0.9, abs=0.05)
    assert covered(fit.predict_interval(new.field), new.v) == pytest.approx(0.9, abs=0.05)
    some = new.isel(point=slice(400))
    for noise, truth in ((False, some.field), (True, some.v)):
        draws = fit.sample(some, n_draws=40, noise=noise)
        assert float(((draws.mean("draw") - truth) / draws.std("draw")).std()) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("option", [{"sigma": "sd"}, {"weights": "w"}])
def test_a_series_respects_the_errors_of_its_values(option):
    data = measured(150, n_times=30)
    hidden = data.v.copy(data=np.random.default_rng(1).random(data.v.shape) < 0.25)
    fit = data.assign(v=data.v.where(~hidden)).uhwt.fit("v", along="time", **option, **QUICK)
    shares = [covered(fit.predict_interval(), data.v, hidden & (data.sd == each)) for each in (0.1, 1)]
    assert [*shares, covered(fit.predict_interval(noise=False), data.field, hidden)] == pytest.approx(
        [0.9] * 3, abs=0.05
    )


def test_weights_that_say_nothing_of_the_noise_hardly_change_an_interval():
    data = measured(800, sds=[0.3]).assign(w=lambda each: 0.02 + each.lat / 20)
    bounds = data.uhwt.fit("v", weights="w", **QUICK).predict_interval()
    width = bounds.upper - bounds.lower
    assert float(width[data.lat < 3].median() / width[data.lat > 17].median()) < 1.5


def test_a_precise_value_of_a_field_that_is_rough_itself_does_not_count_too_much():
    data = measured(900, sds=[0.5])
    stated = data.assign(sd=data.sd.copy(data=np.geomspace(1e-3, 0.3, 900)[np.argsort(data.v.values % 0.01)]))
    known, plain = (stated.uhwt.fit("v", **option, **QUICK).predict() for option in ({"sigma": "sd"}, {}))
    assert float(((known - data.field) ** 2).mean()) < 1.1 * float(((plain - data.field) ** 2).mean())


@pytest.mark.usefixtures("hasty")
def test_sigma_is_a_name_an_array_or_a_number_and_may_be_zero():
    data = measured(150, sds=[0.3])
    fits = [data.uhwt.fit("v", sigma=each, **QUICK) for each in ("sd", data.sd, 0.3)]
    for fit in [*fits[1:], data.chunk().uhwt.fit("v", sigma="sd", **QUICK)]:
        assert_allclose(
            fit.predict_interval(noise=False).upper, fits[0].predict_interval(noise=False).upper, atol=1e-3
        )
    assert "with known errors" in repr(fits[2])
    is_exact = data.point % 2 == 0
    mixed = data.assign(v=data.field.where(is_exact, data.v), sd=data.sd.where(~is_exact, 0))
    assert (
        float(abs(mixed.uhwt.denoise("v", sigma="sd", **QUICK) - data.field)[is_exact.values].median()) < 0.03
    )


@pytest.mark.usefixtures("hasty")
def test_a_faulty_sigma_is_named():
    data = measured(150, sds=[0.3])
    for options, words in [
        ({"sigma": "sd", "weights": "w"}, "sigma= sets the weights"),
        ({"sigma": -data.sd}, "sigma= holds -0.3"),
        ({"sigma": np.inf}, "'sigma' holds 1 infinite"),
        ({"sigma": np.nan}, "sigma= holds no sd"),
        ({"sigma": "error"}, "error"),
        ({"sigma": 1, "kind": "direction"}, "plain numbers"),
    ]:
        with pytest.raises(ValueError, match=words):
            data.uhwt.fit("v", **options)
    with pytest.warns(UserWarning, match="3 value.s. have no sigma=, and are given the largest"):
        data.uhwt.fit("v", sigma=data.sd.where(data.point > 2), **QUICK)
    with pytest.warns(UserWarning, match="more closely than sigma= would allow"):
        data.uhwt.fit("v", sigma=3, **QUICK)
    forest = data.uhwt.fit("v", sigma="sd", method="forest", n_estimators=20)
    with pytest.warns(UserWarning, match="same noise"):
        forest.predict_interval()
    with pytest.raises(ValueError, match="without its noise"):
        forest.predict_interval(noise=False)


def test_a_posterior_gives_the_interval_of_the_field():
    fit = measured(60).v.uhwt.fit(method="bayes", inference="exact", max_depth=2)
    assert_allclose(
        fit.predict_interval(noise=False).lower, fit.sample_posterior().quantile(0.05, ["chain", "draw"])
    )


def test_an_interval_allows_for_a_covariate_that_only_the_target_lacks():
    stations = uhwt.datasets.make_stations()
    fit, new = (
        stations.isel(point=slice(100, None)).uhwt.fit("temperature", covariates="elevation", **QUICK),
        stations.isel(point=slice(100)),
    )
    with pytest.warns(UserWarning, match="'elevation' has 100 gap"):
        bounds = fit.predict_interval(new.assign(elevation=new.elevation * np.nan))
    assert covered(bounds, new.temperature) == pytest.approx(0.9, abs=0.08)  # at only 100 stations


@pytest.mark.usefixtures("hasty")
def test_the_summary_gives_each_covariates_slope():
    data = measured(300, sds=[0.1]).assign(
        height=("point", np.random.default_rng(1).uniform(0, 900, 300), {"units": "m"})
    )
    field = (data.v - 0.0065 * data.height).assign_attrs(units="K")
    (row,) = (
        each
        for each in repr(data.assign(v=field).uhwt.fit("v", covariates="height", **QUICK)).splitlines()
        if "slopes" in each
    )
    assert row.endswith("K per m")
    assert float(row.split()[2]) == pytest.approx(-0.0065, rel=0.05)


def test_outliers_that_are_put_back_count_in_the_held_out_error_and_in_the_tails():
    data, rng = measured(3000, sds=[0.1]), np.random.default_rng(1)
    wild = data.v + (rng.random(3000) < 0.03) * rng.uniform(3, 6, 3000)
    with pytest.warns(UserWarning, match="contradict"):
        fit, dropped = (wild[:1000].uhwt.fit(outliers=each, **QUICK) for each in ("warn", "drop"))
    new = wild[1000:]
    assert float(fit.validation_rmse) == pytest.approx(float((dropped.predict(new) - new).std()), rel=0.25)
    assert float((fit.predict_interval(new).upper - dropped.predict_interval(new).upper).median()) > 0.01


@pytest.mark.usefixtures("hasty")
def test_cross_validation_takes_labels_and_scores_the_intervals():
    data = measured(400, sds=[0.3]).assign(cruise=("point", np.resize(["b", "a", "c", None], 400)))
    found = data[["v", "cruise"]].uhwt.cross_validate(folds="cruise", level=0.8, **QUICK)
    assert list(found.fold.values) == ["a", "b", "c"]
    assert found.residual[3::4].isnull().all()
    held, fit = data.v[::4], data.v.where(data.cruise != "b").uhwt.fit(**QUICK)
    bounds, error = fit.predict_interval(held, level=0.8), held - fit.predict(held)
    assert_allclose(found.residual[::4], error)
    assert_allclose(found.upper[::4], bounds.upper)
    assert float(found.coverage.sel(fold="b")) == pytest.approx(covered(bounds, held))
    sd = (bounds.upper - bounds.lower) / (2 * norm.ppf(0.9))
    z = error / sd
    crps = sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
    assert float(found.crps.sel(fold="b")) == pytest.approx(float(crps.mean()), rel=0.05)


@pytest.mark.usefixtures("hasty")
def test_folds_may_be_a_splitter_an_array_or_labels_of_times():
    data, options = measured(40, n_times=6).v, {"method": "tree"}
    by_splitter = data.uhwt.cross_validate(folds=KFold(4), **options)
    assert_array_equal(
        by_splitter.residual, data.uhwt.cross_validate(folds=np.arange(40) // 10, **options).residual
    )
    rows = data.stack(row=("time", "point")).reset_index("row")
    for source in (data, rows):
        by_day = source.uhwt.cross_validate(folds=source["time.day"] % 2, along="time", level=0.9, **QUICK)
        assert by_day.lower.notnull().all()
    with pytest.warns(UserWarning, match="240 held-out value.*along='time'"):
        data.uhwt.cross_validate(folds=data["time.day"] % 2, **options)
    for folds, words in [
        (TimeSeriesSplit(), "at most once"),
        (np.zeros(40), "1 label"),
        ([1, 2], "shape"),
        ("ship", "ship"),
    ]:
        with pytest.raises(ValueError, match=words):
            data.uhwt.cross_validate(folds=folds, **options)
    with pytest.raises(ValueError, match="takes the place of block_km"):
        data.uhwt.cross_validate(folds=KFold(4), block_km=5)


@pytest.mark.parametrize("n_times", [1, 40])
def test_the_variogram_recovers_a_known_covariance(n_times):
    rng, count = np.random.default_rng(0), 1200 if n_times == 1 else 150
    lon, lat = rng.uniform(-10, 10, (2, count))
    km = 111.2 * np.hypot(lon - lon[:, None], lat - lat[:, None])
    values = rng.normal(size=(n_times, count)) @ np.linalg.cholesky(3 * np.exp(-km / 200) + np.eye(count)).T
    field = xr.DataArray(
        values, {"lon": ("point", lon), "lat": ("point", lat)}, ("time", "point"), attrs={"units": "K"}
    )
    found = field.uhwt.fit(along="time" if n_times > 1 else None, **QUICK).variogram()
    many = found.where(found.pairs > 500, drop=True)
    for name in ("observed", "model"):
        assert_allclose(many[name], 4 - 3 * np.exp(-many.distance / 200), rtol=0.25)
    assert found.sill == pytest.approx(4, rel=0.35)
    assert found.nugget == pytest.approx(1, abs=0.7)
    assert 300 < found.attrs["range"] < 1500
    assert int(found.pairs.sum()) == pytest.approx(
        n_times * np.sum(pdist(np.c_[lon, lat]) < km.max() / 222.4), rel=0.05
    )
    assert (found.distance.units, found.covariance.count("Matérn")) == ("km", 3)


@pytest.mark.usefixtures("hasty")
def test_the_diagnostics_and_the_trend_map_show_what_was_found():
    data = measured(120, sds=[0.2], n_times=6)
    rising = data.v + 20 * (data.lon > 10) * xr.DataArray(np.arange(6), dims="time")
    fit = rising.where(data.v % 0.1 > 0.03).uhwt.fit(along="time", outliers="keep", **QUICK)
    trend, stipples = fit.trend(per="day"), fit.plot_trend(per="day").collections[-1].get_offsets()
    assert_allclose(stipples[:, 0], data.lon[(trend.lower > 0) | (trend.upper < 0)])
    assert 60 < len(stipples) < 120
    axes = {ax.get_title(): ax for ax in fit.plot_diagnostics().axes}
    assert_allclose(*axes["Coverage"].lines[-1].get_data(), atol=0.15)
    assert_allclose(axes["Variogram"].lines[0].get_ydata(), fit.variogram().model)
    with pytest.raises(ValueError, match="have a variogram"):
        data.v.uhwt.fit(method="tree").variogram()
    plt.close("all")


def test_a_mesh_has_known_errors_and_sums_over_its_components():
    mesh, rng = pv.Icosphere(nsub=2), np.random.default_rng(0)
    truth, mesh["sd"] = mesh.points[:, 2:] * np.arange(8), rng.choice([0.05, 0.5], mesh.n_points)
    mesh["t"] = truth + mesh["sd"][:, None] * rng.normal(size=truth.shape)
    fit = mesh.uhwt.fit_field("t", sigma="sd", along="component", **QUICK)
    new, own = (fit.predict(interval=0.9, noise=noise) for noise in (True, False))
    width = new["t_upper"] - new["t_lower"]
    assert width[mesh["sd"] == 0.5].min() > 2 * np.median(width[mesh["sd"] == 0.05])
    assert np.mean((own["t_lower"] <= truth) & (truth <= own["t_upper"])) > 0.85
    assert np.mean(own["t_upper"] - own["t_lower"]) < width.mean()
    assert_allclose(fit.trend()["mean"], mesh.points[:, 2], atol=0.1)
    assert_allclose(fit.time_mean()["mean"], new["t"].mean(axis=1), atol=1e-5)
    assert fit.area_mean(n_draws=3).draws.shape == (3, 8)
