"""`along=` on xarray objects."""

import pickle
import re
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from tqdm import tqdm

import uhwt
from uhwt.fields.times import read_times
from uhwt.fitting import series as fitting
from uhwt.fitting.alone import MethodOfSeries

QUICK = {"along": "time", "method": "tree", "max_depth": 2}


def test_the_other_times_help_and_observations_stay(fit, records, truth, rmse):
    filled, alone = fit.fill(), records[::8].uhwt.fill()
    assert filled.where(records.notnull()).equals(records)
    assert rmse(filled, truth, records.isnull()) < 0.15 * rmse(alone, truth, records.isnull())
    assert "fitted together along time" in repr(fit)


def test_intervals_cover_the_gaps(fit, records, truth):
    bounds = fit.predict_interval(level=0.9)
    assert 0.85 < ((bounds.lower < truth) & (truth < bounds.upper)).where(records.isnull()).mean() < 0.96


def test_any_method_gives_intervals_at_the_sites_but_not_between_them(records, truth):
    fit = records.uhwt.fit(**QUICK)
    bounds = fit.predict_interval(level=0.9)
    assert 0.85 < ((bounds.lower < truth) & (truth < bounds.upper)).where(records.isnull()).mean() < 0.96
    with pytest.raises(ValueError, match="no intervals at places with no record"):
        fit.predict_interval(resolution=1)


def test_denoising_comes_nearer_the_signal(weather, rmse):
    noisy, clean = weather(noise=0.4), weather(noise=1e-9)
    assert rmse(noisy.uhwt.denoise(**QUICK), clean) < 0.7 * rmse(noisy, clean)


def test_new_places_take_their_mean_from_a_covariate(records, truth, rmse):
    fit, new = records[:, 20:].uhwt.fit(along="time", covariates="height"), truth[:, :20]
    assert rmse(fit.predict(new), new) < 0.6
    bounds = fit.predict_interval(new)
    assert 0.85 < ((bounds.lower < new) & (new < bounds.upper)).mean() < 0.96
    with pytest.raises(ValueError, match="needs the covariates 'height'"):
        fit.predict(resolution=1)


def test_a_covariate_that_changes_has_a_slope(records, truth, rmse):
    sun = truth.copy(data=np.random.default_rng(0).normal(size=truth.shape))
    filled = xr.Dataset({"t": records + 3 * sun, "sun": sun}).uhwt.fill("t", covariates="sun", **QUICK)
    assert rmse(filled, truth + 3 * sun, records.isnull()) < 0.3


def test_an_empty_slice_comes_from_its_neighbours(weather, rmse):
    truth = weather(persistence=0.95, climate=0)
    is_empty = truth.time.dt.month.isin([3, 8])
    filled = truth.where(~is_empty).uhwt.fill(**QUICK, max_distance_km=100)
    assert filled.notnull().all()
    assert rmse(filled, truth, is_empty) < 0.45 * rmse(truth.mean("time"), truth)


def test_weights_quieten_bad_values_and_zero_drops_them(records, truth, rmse):
    rng = np.random.default_rng(0)
    is_bad = truth.copy(data=rng.random(truth.shape) < 0.2)
    spoilt = records + is_bad * rng.normal(0, 3, truth.shape)
    weighted, plain = (spoilt.uhwt.fill(weights=each, **QUICK) for each in (xr.where(is_bad, 1e-3, 1), None))
    assert rmse(weighted, truth, records.isnull()) < 0.65 * rmse(plain, truth, records.isnull())
    dropped = spoilt.uhwt.fit(weights=1 - is_bad, **QUICK).predict()
    assert_array_equal(dropped, records.where(~is_bad).uhwt.fit(**QUICK).predict())


def test_a_few_values_less_change_far_less_than_another_seed(records):
    fewer = records.copy()
    fewer[dict(zip(records.dims, (5, slice(3)), strict=True))] = np.nan
    assert fewer.count() < records.count()
    usual, *others = (
        each.uhwt.fill(along="time", random_state=seed).where(records.isnull())
        for each, seed in [(records, 0), (fewer, 0), (records, 1)]
    )
    without, reseeded = (abs(each - usual).median() for each in others)
    assert without < reseeded / 4


def test_unrelated_slices_with_fronts_are_left_to_their_own_models(rmse):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 20, (2, 700))
    values = np.sign([lon - 6, lat - 12, lon + lat - 21]) + rng.normal(0, 0.02, (3, 700))
    truth = xr.DataArray(values, {"lon": ("point", lon), "lat": ("point", lat)}, ("member", "point"))
    gappy = truth.where(rng.random(truth.shape) > 0.3)
    assert rmse(gappy.uhwt.fill(along="member"), truth) < 1.1 * rmse(gappy.uhwt.fill(), truth)


def test_slices_alone_keep_the_settings_of_the_first():
    X = np.random.default_rng(0).uniform(0, 20, (300, 2))
    method = MethodOfSeries(uhwt.UHBoostingRegressor(random_state=0))
    smooth, front = (
        SimpleNamespace(
            estimator=SimpleNamespace(settings_={"smooth_share": share, "n_estimators": 7, "max_depth": 3})
        )
        for share in (0.9, 0.1)
    )
    assert (
        method.tuned_by([smooth])
        .fit(X, np.sign(X[:, 0] - 9), np.ones(300))
        .estimator.settings_["n_estimators"]
        == 0
    )
    assert method.tuned_by([smooth, front]).settings == (("max_depth", 3), ("n_estimators", 7))
    assert not MethodOfSeries(uhwt.UHBoostingRegressor(n_estimators=5)).tuned_by([smooth]).settings


@pytest.mark.parametrize("speed", [1.5, 0])
def test_weather_that_travels_is_followed_into_empty_slices_and_other_weather_stays(speed, rmse):
    rng, axis, times = np.random.default_rng(0), np.arange(16.0), np.arange(30)
    coords = {"time": times, "lat": axis, "lon": axis}
    t, lat, lon = (each[..., None] for each in np.meshgrid(times, axis, axis, indexing="ij"))
    east, north, change = rng.normal(0, [[0.4], [0.4], [0.15]], (3, 60))
    phases = east * (lon - speed * t) + north * (lat + speed * t / 2) + change * t + rng.uniform(0, 7, 60)
    truth = xr.DataArray(np.cos(phases).sum(axis=-1), coords)
    gappy = truth.where(truth.time % 5 != 2)
    ratio = rmse(gappy.uhwt.fill(along="time", method="tree"), truth) / rmse(
        gappy.interpolate_na("time"), truth
    )
    assert ratio < 0.7


def test_a_long_record_is_pointed_to_along_before_it_is_fitted_slice_by_slice():
    coords = {
        "time": xr.date_range("1880", periods=1740, freq="MS"),
        "lat": np.arange(4.0),
        "lon": np.arange(5.0),
    }
    record = xr.DataArray(np.random.default_rng(0).normal(size=(1740, 4, 5)), coords)
    with warnings.catch_warnings(action="error"):
        with pytest.raises(UserWarning, match=r"1,740 slices .* along='time' fits them together"):
            record.uhwt.fit(n_jobs=1)
        record.chunk()[:50].uhwt.fit(n_jobs=1)
        record.chunk().uhwt.fit(n_jobs=1, along="time")


@pytest.mark.usefixtures("hasty")
def test_a_long_series_shows_how_far_it_is(records, monkeypatch, capsys):
    monkeypatch.setattr("uhwt.fitting.series.SAMPLE_VALUES", 16 * 3 * 80)
    monkeypatch.setattr("uhwt.threads.tqdm", partial(tqdm, mininterval=0, miniters=1))
    records.uhwt.fit(along="time", method="kriging", progress=True).fill()
    shown = capsys.readouterr().err
    for doing, total in (("Learning the series", 8), ("Filling the series", 48), ("Predicting", 48)):
        assert re.search(rf"{doing}: 100%.* {total}/{total} \[[\d:]+<", shown), doing


@pytest.mark.usefixtures("hasty")
def test_order_threads_and_other_dimensions_change_nothing(records):
    expected, rng = records.uhwt.fill(**QUICK, n_jobs=1), np.random.default_rng(0)
    shuffle = {dim: rng.permutation(size) for dim, size in records.sizes.items()}
    levels = xr.concat([records, records * np.nan, -records], "level").isel(shuffle).T
    with pytest.warns(UserWarning, match="48 of 144 slices"):
        filled = levels.uhwt.fill(**QUICK, n_jobs=2)
    assert filled.dims == levels.dims
    assert_array_equal(filled[..., 0].T, expected.isel(shuffle))
    assert filled[..., 1].isnull().all()
    assert float(abs(filled[..., 2] + filled[..., 0]).max()) < 1


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-20), (0, 1e20)])
def test_units_do_not_matter(records, truth, rmse, offset, scale):
    assert (
        rmse(((records + offset) * scale).uhwt.fill(**QUICK) / scale - offset, truth, records.isnull()) < 0.25
    )


@pytest.mark.parametrize("shape", [(1, 30), (2, 30), (30, 1), (3, 2), (1, 1)])
def test_tiny_series_give_sane_values(records, shape):
    part = records.fillna(280)[: shape[0], : shape[1]].copy()
    part[-1, -1] = np.nan if part.size > 1 else 3
    predicted = part.uhwt.fit(**QUICK).predict(lon=[5, 100], lat=[44, 0])
    assert ((part.min() - 3 < predicted) & (predicted < part.max() + 3)).all()


def test_constant_values_stay_constant(records):
    assert_allclose((0 * records + 7).uhwt.fill(**QUICK), 7)
    assert_allclose(
        (0 * records + records.height).uhwt.fill(**QUICK), records.height.expand_dims(time=48), atol=2e-3
    )


def test_a_station_seen_once_gives_its_offset(weather, rmse):
    truth = weather(climate=0) + 5 * np.random.default_rng(0).normal(size=80)
    records = truth.copy()
    records[1:, 0] = np.nan
    assert rmse(records.uhwt.fill(**QUICK)[:, 0], truth[:, 0]) < 0.5


@pytest.mark.parametrize(
    ("labels", "steps"),
    [
        (xr.date_range("2001", periods=24, freq="MS", calendar="360_day"), [12]),
        (xr.date_range("0001", periods=400, freq="D", calendar="noleap"), [365]),
        (xr.date_range("2001", periods=48, freq="3h", tz="Asia/Tokyo"), [8]),
        (xr.date_range("2001", periods=48, freq="YS"), []),
        (xr.Variable("time", np.arange(800.0), {"units": "days since 1900-01-01"}), [365.2425]),
        (xr.date_range("2001", periods=400).astype(str), [365.2425]),
        ([850, 1000, 500], []),
        (["b", "a", "c"], []),
    ],
)
def test_periods_come_from_the_coordinate(labels, steps):
    assert read_times(xr.DataArray(np.zeros(len(labels)), {"time": labels}), "time")[
        1
    ].periods == pytest.approx(steps)


def test_uneven_steps_keep_the_seasons(records, truth, rmse):
    kept = np.sort(np.random.default_rng(0).choice(48, 30, replace=False))
    gappy = records[kept].copy()
    gappy[10] = np.nan
    assert rmse(gappy.uhwt.fill(**QUICK)[10], truth[kept[10]]) < 1.6


@pytest.mark.parametrize(
    ("change", "along", "message"),
    [
        (lambda x: x, "tme", "no dimension or coordinate of 't'. It can be: 'time'"),
        (lambda x: x, "lat", "does not label the slices"),
        (lambda x: x, "station", "80 different values in 80 rows"),
        (lambda x: x[[0, 1, 1, 2]], "time", "1 repeated label.*2000-02-01"),
        (lambda x: x.assign_coords(time=x.time.where(x.time.dt.year > 2000)), "time", "12 of 48 have none"),
    ],
)
def test_a_bad_series_is_named(records, change, along, message):
    with pytest.raises(ValueError, match=message):
        change(records).uhwt.fit(along=along)


def test_what_a_series_lacks_is_said(records):
    with pytest.raises(ValueError, match="series has no wavelets"):
        records[:6].uhwt.fit(**QUICK).isel(time=0).wavelets()
    with pytest.raises(ValueError, match="along= is for fields on the globe"):
        records.uhwt.fill(dims="station", along="time")


def test_the_summary_suggests_along(records, truth):
    assert "along='time' would probably help" in repr(records[:12].uhwt.fit(method="tree", max_depth=0))
    assert "along" not in repr(truth[:12].uhwt.fit(method="tree", max_depth=0))


def test_selected_saved_and_pickled_fits_predict_the_same(fit, tmp_path):
    where = {"resolution": 2, "interval": 0.8}
    fit.save(tmp_path / "all.nc")
    fit.sel(time="2001").save(tmp_path / "year.nc")
    expected = fit.to_dataset(**where)
    for again in (uhwt.load(tmp_path / "all.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.to_dataset(**where).identical(expected)
        assert repr(again) == repr(fit)
    assert uhwt.load(tmp_path / "year.nc").to_dataset(**where).identical(expected.sel(time="2001"))
    assert_array_equal(fit.isel(time=5).predict(), fit.predict()[5])


@pytest.mark.usefixtures("hasty")
def test_cross_validation_hides_whole_records(records):
    folds = records[:12].uhwt.cross_validate(block_km=200, n_splits=2, **QUICK)
    assert folds.rmse.sizes == {"time": 12, "fold": 2}
    assert 1 < folds.rmse.mean() < 3.5  # a station's height is unknown without its record


@pytest.mark.usefixtures("hasty")
def test_a_long_series_is_read_in_bounded_parts_and_equals_the_one_in_memory(weather, monkeypatch, rmse):
    from dask.callbacks import Callback

    monkeypatch.setattr(fitting, "SAMPLE_VALUES", 64 * 80)
    truth, sizes = weather(n_times=144), []
    records = truth.where(np.random.default_rng(0).random(truth.shape) > 0.2)
    chunked = records.copy(data=records.variable.chunk(time=7).data)
    with Callback(posttask=lambda key, result, *_: sizes.append(np.size(result))):
        lazy = chunked.uhwt.fill(**QUICK)
        assert not sizes
        assert lazy.compute().identical(records.uhwt.fill(**QUICK))
    assert sorted(sizes)[-2] <= 64 * 80  # the largest is the result
    assert rmse(lazy, truth, records.isnull()) < 0.2


def test_small_multiples_share_one_scale(fit):
    import matplotlib.pyplot as plt

    figure = fit.isel(time=[0, 3, 6]).plot(col="time", col_wrap=2, resolution=1)
    maps = figure.axes[:-1]
    assert [ax.get_title() for ax in maps] == ["2000-01-01", "2000-04-01", "2000-07-01"]
    assert (
        len({each.get_clim() for ax in maps for each in ax.collections if each.get_array() is not None}) == 1
    )
    plt.close(figure)
    with pytest.raises(ValueError, match="col names 'level'"):
        fit.plot(col="level")


def test_draws_agree_with_the_intervals_in_any_target(fit):
    one, where = fit.isel(time=20), {"lon": [3, 3.05, 9, 30], "lat": [44, 44, 42, 50]}
    draws, bounds = one.sample(n_draws=1000, noise=True, **where), one.predict_interval(**where)
    assert_allclose(3.29 * draws.std("draw"), bounds.upper - bounds.lower, rtol=0.2)
    assert (abs(draws.mean("draw") - one.predict(**where)) < 0.15 * draws.std("draw")).all()
    field = one.sample(n_draws=200, **where)
    assert xr.corr(field[:, 0], field[:, 1], "draw") > 0.7 > xr.corr(field[:, 0], field[:, 2], "draw")
    assert_allclose(one.sample(n_draws=200, lon=[9], lat=[42])[:, 0], field[:, 2])


def test_gap_rmse_and_area_means_are_honest(fit, records, truth, rmse):
    assert np.sqrt((fit.gap_rmse**2).mean()) == pytest.approx(
        rmse(fit.fill(), truth, records.isnull()), rel=0.35
    )
    rng, places = np.random.default_rng(0), np.indices((10, 12)).reshape(2, -1).T
    values = np.linalg.cholesky(np.exp(-cdist(places, places) / 4)) @ rng.normal(size=(120, 40))
    grid = xr.DataArray(
        values.reshape(10, 12, 40), {"lat": np.arange(10.0), "lon": np.arange(12.0), "time": np.arange(40)}
    )
    gappy = grid.where(abs(grid.lon - grid.time.copy(data=rng.uniform(0, 11, 40))) > 1.5)
    fitted, areas = gappy.uhwt.fit(along="time"), np.cos(np.radians(grid.lat))
    means, true = fitted.area_mean(), grid.weighted(areas).mean(["lat", "lon"])
    assert_allclose(means["mean"], fitted.fill().weighted(areas).mean(["lat", "lon"]), atol=1e-6)
    assert 0.65 < np.sqrt((((means["mean"] - true) / means["sd"]) ** 2).mean()) < 1.4
    assert_allclose(fitted.isel(time=20).area_mean()["sd"], means["sd"][20], rtol=1e-5)
    # Stations stand for the cells between them too.
    scattered = grid.stack(point=["lat", "lon"]).reset_index("point").isel(point=rng.permutation(120)[:30])
    means = scattered.uhwt.fit(along="time").area_mean(xr.ones_like(grid.isel(time=0, drop=True)))
    assert 0.6 < np.sqrt((((means["mean"] - true) / means["sd"]) ** 2).mean()) < 1.4
