"""Whole histories, and sums over time: against dense solves, against their own draws, and against the truth."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

import uhwt
from uhwt.models import SliceOfSeries
from uhwt.series.model import slice_states

QUICK = {"along": "time", "method": "kriging"}
POINTS = {"lon": [3.0, 9.0, 14.0], "lat": [44.0, 41.0, 50.0]}


def series_of(fit):
    return fit._fit.models[0].layer(SliceOfSeries).series


def in_time(model):
    """The prior covariance of an innovation of each level."""
    at, dynamics = model.timeline.at, model.timeline.dynamics
    F = model.timeline.times.basis(model.timeline.n_drifts)[0]
    lags = np.abs(at[:, None] - at)
    return [
        rho**lags + F @ root @ root.T @ F.T
        for rho, root in zip(dynamics.persistence, dynamics.roots, strict=True)
    ]


def conditioned(covariance, seen):
    return covariance - covariance[:, seen] @ np.linalg.solve(covariance[seen][:, seen], covariance[seen])


@pytest.mark.parametrize("seed", range(4))
def test_the_loadings_of_a_cell_give_the_covariance_of_kriging_in_time(fit, seed):
    rng, series = np.random.default_rng(seed), series_of(fit)
    seen = np.tile(rng.random(48) < rng.uniform(0, 0.6), (80, 1))
    dynamics = replace(
        series.model.timeline.dynamics, persistence=rng.uniform(0, 0.95, series.model.sites.level[-1] + 1)
    )
    at = np.append(0, np.cumsum(rng.uniform(0.5, 2, 47)))
    timeline = replace(series.model.timeline, at=at, dynamics=dynamics, is_observed=np.packbits(seen, axis=1))
    histories = (model := replace(series.model, timeline=timeline, lasting_factor=1.0)).histories(
        series.domain
    )
    cell, gaps = histories.cells.starts[-1:], np.flatnonzero(~seen[0])
    states = slice_states(seen.astype("f"), seen, np.arange(48), np.zeros((48, 1)))
    parts = [histories.of_cells(t, cell, histories.waits(states[t].waits)) for t in gaps]
    found = [[(a.loadings * b.loadings)[0] @ (a.terms == b.terms) for a in parts] for b in parts]
    expected = conditioned(in_time(model)[-1], seen[0])[np.ix_(gaps, gaps)]
    assert_allclose(found / histories.sds(cell) ** 2, expected, atol=1e-3 * expected.max())


def test_draws_go_together_in_time_as_a_dense_solve_says(weather):
    truth, rng = weather(24, 20, persistence=0.7, noise=0.0), np.random.default_rng(0)
    hidden = rng.random(truth.shape) < 0.15
    hidden[:16, :3] = hidden[8:14, 3:6] = True
    fit = truth.where(~hidden).uhwt.fit(**QUICK)
    series = series_of(fit)
    series.model = model = replace(series.model, lasting_factor=1.0)
    mixing = np.kron(np.linalg.inv(np.eye(20) - model.space.triangle.matrix().toarray()), np.eye(24))
    innovations = block_diag(
        *(d * in_time(model)[level] for d, level in zip(model.space.variance, model.sites.level, strict=True))
    )
    station = np.argsort(series.find_sites(np.c_[truth.lon, truth.lat]).site)
    is_gap = hidden.T[station].ravel()
    covariance = conditioned(mixing @ innovations @ mixing.T, ~is_gap)[is_gap][:, is_gap]
    expected = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    vars(series).pop("histories", None)
    draws = fit.sample(n_draws=2000, noise=True).transpose("station", "time", "draw").values[station]
    found, site = np.corrcoef(draws.reshape(-1, 2000)[is_gap]), np.repeat(np.arange(20), 24)[is_gap]
    is_pair = (site[:, None] == site) & ~np.eye(len(site), dtype=bool)
    assert np.sqrt(np.mean(expected[is_pair] ** 2)) > 0.3
    assert np.sqrt(np.mean((found - expected)[is_pair] ** 2)) < 0.08
    assert np.sqrt(np.mean((found - expected) ** 2)) < 0.08


def test_a_place_has_the_same_history_however_it_is_asked_for(records, fit, tmp_path):
    asked = {"n_draws": 5, "random_state": 3, "noise": True}
    whole, between = fit.sample(**asked), fit.sample(**asked, **POINTS)
    some = fit.isel(time=[30, 7])
    some.save(tmp_path / "some.nc")
    for each in (some, uhwt.load(tmp_path / "some.nc"), pickle.loads(pickle.dumps(some))):
        assert_array_equal(each.sample(**asked), whole.isel(time=[30, 7]))
        assert_allclose(each.sample(**asked, **POINTS), between.isel(time=[30, 7]))
    assert_allclose(
        some.sample(records.isel(station=[60, 2], time=0, drop=True), **asked), whole[:, [30, 7], [60, 2]]
    )
    assert_allclose(some.sample(**asked | {"n_draws": 2}), whole[:2, [30, 7]])
    lazy = records.chunk(time=7, station=50).uhwt.fit(along="time").isel(time=[30, 7]).sample(**asked)
    assert lazy.chunks
    assert_allclose(lazy, whole.isel(time=[30, 7]))


@pytest.mark.usefixtures("hasty")
def test_a_slice_that_was_fitted_alone_keeps_its_draws_when_it_is_selected(truth):
    fit = truth[:3].uhwt.fit(method="kriging")
    draws = fit.sample(n_draws=4, **POINTS)
    assert_array_equal(fit.isel(time=2).sample(n_draws=4, **POINTS), draws.isel(time=2))
    assert abs(np.diff(draws - draws.mean("draw"), axis=1)).min() > 0


@pytest.fixture(scope="module")
def unseen(weather):
    """Each station has an offset of its own. Forty are never observed, and forty only in the later half."""
    truth = weather(48, 160, seed=2)
    hidden = (np.arange(160) < 40) | ((np.arange(160) < 80) & (np.arange(48) < 24)[:, None])
    return truth, truth.where(~hidden).uhwt.fit(**QUICK)


def test_bounds_hold_the_means_and_trends_of_lasting_gaps(unseen):
    truth, fit = unseen
    years = (truth.time - truth.time[0]).values / np.timedelta64(1, "D") / 365.2425
    cases = [
        (fit.time_mean(), truth.mean("time"), fit.predict().mean("time")),
        (fit.time_mean(period="2YS").isel(time=0), truth[:24].mean("time"), fit.predict()[:24].mean("time")),
        (fit.trend(per="year"), *(np.polyfit(years, each, 1)[0] for each in (truth, fit.predict()))),
    ]
    shares = []
    for found, true, predicted in cases:
        assert_allclose(found["mean"], predicted, rtol=1e-4, atol=1e-5)
        shares.append(((found.lower <= true) & (true <= found.upper)).values[:80].reshape(2, 40).mean(axis=1))
    assert np.min(shares) >= 0.75  # each is of 40 stations, and this is three standard errors
    assert 0.84 < np.mean(shares) < 0.96


def test_the_sd_of_a_mean_over_time_is_that_of_the_draws_means(unseen):
    truth, fit = unseen
    target = truth.isel(station=slice(0, 80, 4), time=0, drop=True)
    draws, means = (
        fit.isel(time=slice(24)).sample(target, n_draws=200),
        fit.isel(time=slice(24)).time_mean(target),
    )
    ratios = (draws.mean("time").std("draw") / means.sd).values.reshape(2, 10)
    assert_allclose(np.median(ratios, axis=1), 1, atol=0.2)
    # A place's own offset does not average out, as its weather does.
    assert (draws.mean("time").std("draw") / draws.std("draw").mean("time"))[:10].min() > 0.9


@pytest.mark.usefixtures("hasty")
def test_means_by_period_and_their_ensemble_agree_with_the_slices_and_the_draws(weather):
    stations = weather(24, 100, seed=1, persistence=0.8, climate=0)
    lon, lat = np.meshgrid(np.arange(10.0), 40 + np.arange(10.0))
    order = np.lexsort((stations.lon, np.argsort(np.argsort(stations.lat.values)) // 10))
    grid = xr.DataArray(
        stations.values[:, order].reshape(24, 10, 10),
        {"time": stations.time, "lat": lat[:, 0], "lon": lon[0]},
    )
    fit = grid.where((grid.lon > 3) | (grid["time.year"] > 2000)).uhwt.fit(**QUICK)
    months, years = fit.area_mean(n_draws=200), fit.area_mean(period="YS", n_draws=200)
    assert years.draws.dims == ("draw", "time")
    assert_array_equal(years.time, grid.time[::12])
    assert_allclose(years["mean"], months["mean"].resample(time="YS").mean())
    assert_allclose(years.draws, months.draws.resample(time="YS").mean())
    assert_allclose(years.draws.std("draw"), years.sd, rtol=0.1)
    assert_allclose(fit.area_mean(period="YS").sd, years.sd)
    assert_allclose(fit.isel(time=[5]).area_mean(n_draws=3).draws, months.draws[:3, [5]])
    fields = (
        fit.isel(time=slice(12))
        .sample(n_draws=200)
        .weighted(np.cos(np.radians(grid.lat)))
        .mean(["lat", "lon"])
    )
    lasting = [
        each.mean("time").std("draw") / each.std("draw").mean("time")
        for each in (fields, months.draws[:, :12])
    ]
    assert lasting[1] > 1.5 / np.sqrt(12)
    assert lasting[1] == pytest.approx(lasting[0], rel=0.25)


def test_sums_over_time_are_the_same_from_a_table_a_saved_fit_lazily_and_in_any_order(
    records, table_fit, fit, tmp_path
):
    expected = fit.trend(**POINTS)
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_allclose(uhwt.load(tmp_path / "fit.nc").trend(**POINTS), expected)
    xr.testing.assert_allclose(
        fit.isel(time=np.random.default_rng(0).permutation(48)).trend(**POINTS), expected
    )
    lazy = fit.trend(chunks=2, **POINTS)
    assert lazy.sd.chunks
    xr.testing.assert_allclose(lazy, expected)
    assert expected["mean"].units == "K / decade"
    assert_allclose(fit.trend(per="day", **POINTS).sd * 3652.425, expected.sd, rtol=1e-4)
    by_station = table_fit.time_mean(period="2YS")
    order = np.argsort(by_station.station.values)
    assert_allclose(by_station["mean"][:, order], fit.time_mean(period="2YS")["mean"], atol=0.01)
    assert_array_equal(by_station.height[order], records.height)


def test_the_errors_of_a_tables_regional_means_last_and_its_regions_are_drawn_apart(table_fit):
    beyond = {"east": (14, 16, 42, 44), "west": (-4, -2, 42, 44)}
    draws = table_fit.isel(time=[3, 39]).area_mean(beyond, n_draws=200).draws
    assert xr.corr(draws[:, 0, 0], draws[:, 1, 0]) > 0.3 > abs(xr.corr(draws[:, 0, 0], draws[:, 0, 1]))


@pytest.mark.usefixtures("hasty")
def test_other_calendars_levels_and_empty_slices_are_summed_too(truth):
    days = truth[:8, :30].assign_coords(time=xr.date_range("2000", periods=8, freq="3MS", calendar="360_day"))
    levels = xr.concat([days, 2 * days], "level").where(days.time != days.time[1])
    with pytest.warns(UserWarning, match="no valid value"):
        fit = levels.uhwt.fit(method="kriging")
    for ask in (fit.trend, fit.time_mean, lambda: fit.isel(level=0).area_mean(period="YS")):
        with pytest.warns(UserWarning, match="errors that last.*along='time'"):
            assert ask().sd.notnull().all()
    with pytest.warns(UserWarning, match="errors that last"):
        means = fit.time_mean(period="YS")
    assert_allclose(means["mean"], fit.predict().resample(time="YS").mean().transpose(*means["mean"].dims))
    field = fit.predict_interval(noise=False).isel(time=slice(4, None))
    assert_allclose(
        means.sd.isel(time=1), np.sqrt(((field.upper - field.lower) ** 2).sum("time")) / 4 / 3.2897, rtol=1e-3
    )


@pytest.mark.usefixtures("hasty")
def test_what_cannot_be_summed_over_time_is_refused(fit, truth):
    steps = truth[:4, :20].drop_vars("time").rename(time="member")
    angles = truth[:4, :20].assign_attrs(standard_name="wind_from_direction", units="degree")
    for call, words in [
        (lambda: fit.time_mean(period="decade"), "period= must be a pandas frequency"),
        (lambda: fit.trend(per="month"), "per= must be one of"),
        (lambda: fit.trend(level=90), "level"),
        (lambda: fit.area_mean(n_draws=0), "n_draws"),
        (lambda: fit.isel(time=0).trend(), "needs one dimension of times"),
        (lambda: fit.isel(time=[0]).trend(), "two times or more"),
        (lambda: steps.uhwt.fit(method="kriging").trend(), "needs dates"),
        (lambda: angles.uhwt.fit(method="kriging").time_mean(), "direction.*kind='number'"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
