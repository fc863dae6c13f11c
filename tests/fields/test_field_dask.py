"""Chunked input and output give what memory gives."""

import os
import signal
import threading
import time

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import uhwt
from uhwt.threads import run_each

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


def never(*_, **__):
    raise AssertionError("Something lazy was computed.")


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 3, "lat": 7, "lon": 20}, {}])
def test_chunked_input_is_lazy_and_equal(series, chunks):
    series["height"] = series.t[0].drop_vars("time").roll(lon=5)
    options = {"method": "tree", "covariates": "height", "weights": np.cos(np.radians(series.lat))}

    def results(source):
        fit = source.uhwt.fit("t", **options)
        assert "18 × 36" in repr(fit)
        target = series.isel(lat=slice(4, 9))
        return [
            fit.predict(max_distance_km=500),
            fit.predict(target),
            fit.denoise(),
            source.uhwt.fill("t", **options),
        ]

    with dask.config.set(scheduler=never):
        lazy = results(series.chunk(chunks))
    for found, expected in zip(lazy, results(series), strict=True):
        assert found.chunks is not None
        xr.testing.assert_identical(found.compute(), expected)


def test_one_chunked_slice_with_chunked_positions(stations):
    filled = stations.where(stations.t > -1).chunk(station=70).uhwt.fill(method="tree")
    assert filled.chunks == ((70, 70, 70, 70, 20),)
    assert_array_equal(filled, stations.where(stations.t > -1).uhwt.fill(method="tree"))


def test_lazy_intervals_and_cross_validation(series):
    options = {"method": "forest", "n_estimators": 10}
    lazy, eager = (
        source.uhwt.fit(**options).predict_interval(resolution=30)
        for source in (series.chunk(time=2), series)
    )
    xr.testing.assert_identical(lazy.compute(), eager)
    lazy, eager = (source.uhwt.cross_validate(method="tree") for source in (series.chunk(time=2), series))
    assert lazy.rmse.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), eager)


def test_a_computed_fit_keeps_its_models(series):
    fit = series.chunk(time=1).uhwt.fit(method="tree").compute()
    with dask.config.set(scheduler=never):
        assert fit.isel(time=1).estimator is fit.estimators[1].item()
    assert_array_equal(fit.fill(), series.uhwt.fill(method="tree"))


def test_an_unseeded_lazy_fit_is_one_fit(grid):
    fit = grid.chunk().uhwt.fit(method="forest", n_estimators=3, random_state=None)
    assert_array_equal(fit.predict(), fit.predict())


def test_a_lazy_empty_slice_is_nan(series):
    series.t[1] = np.nan
    with pytest.warns(UserWarning, match="no valid value"):
        filled = series.chunk(time=1).uhwt.fill(method="tree").compute()
    assert filled.notnull().mean(["lat", "lon"]).values.tolist() == [1, 0, 1, 1]


def test_a_huge_grid_is_predicted_only_where_it_is_read(grid):
    fit = grid.uhwt.fit(method="tree")
    huge = fit.predict(resolution=0.005, chunks=1000)
    assert huge.shape == (36_000, 72_000)
    window = huge[20_995:21_005, 100:110].compute()
    assert_array_equal(window, fit.predict(window))


def test_a_chunked_target_gives_lazy_output(series):
    fit = series.uhwt.fit(method="tree")
    lazy = fit.predict(series.t.chunk(lat=6))
    assert lazy.chunksizes["lat"] == (6, 6, 6)
    assert_array_equal(lazy, fit.predict())


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_worker_processes_give_the_same_bits(series, client, tmp_path):
    series.to_netcdf(tmp_path / "in.nc")
    fit = series.uhwt.fit(n_estimators=10, smooth=False)
    with xr.open_dataset(tmp_path / "in.nc", chunks={"time": 1}) as source:
        source.uhwt.fill(n_estimators=10, smooth=False).to_netcdf(tmp_path / "out.nc")
    assert_array_equal(xr.load_dataarray(tmp_path / "out.nc"), fit.fill())
    assert_array_equal(fit.predict(resolution=3, chunks=40), fit.predict(resolution=3))


def test_worker_processes_choose_the_root_of_skewed_amounts_alike(client):
    grid = xr.Dataset(coords={"time": [1, 2], "lat": np.arange(40.0, 52), "lon": np.arange(20.0)})
    shower = 30 * np.exp(-((grid.lon - 7 - grid.time) ** 2 + (grid.lat - 46) ** 2) / 12)
    amounts = (shower * (1 + 0.3 * np.sin(40 * grid.lon)) - 4).clip(0).round(1)
    amounts = amounts.where(np.random.default_rng(0).random(amounts.shape) > 0.3)
    fit = amounts.uhwt.fit()
    assert "skewed amounts" in repr(fit)
    assert_array_equal(amounts.chunk(time=1).uhwt.fill(), fit.fill())


def test_a_worker_lost_midway_changes_nothing(series, client, tmp_path):
    parent, mark = os.getpid(), tmp_path / "lost"

    class LosesOneWorker(uhwt.UHTreeRegressor):
        def predict(self, X):
            assert os.getpid() != parent
            try:
                mark.touch(exist_ok=False)
            except FileExistsError:
                return super().predict(X)
            os._exit(1)  # The models that this worker has fitted go with it.

    filled = series.chunk(time=1).uhwt.fill(method=LosesOneWorker()).compute()
    assert mark.exists()
    assert_array_equal(filled, series.uhwt.fill(method="tree"))


def endless(folder):
    """Return an estimator that works in short steps on two threads, and notes in `folder` how it ended."""

    class Endless(uhwt.UHTreeRegressor):
        def fit(self, X, y):
            (folder / "started").touch()
            try:
                run_each(lambda _: run_each(time.sleep, [0.01] * 3000, 1), range(2), 2)
            except Exception:
                (folder / "stopped").touch()
                raise
            return super().fit(X, y)

    return Endless()


def appears(path):
    return any(path.exists() or time.sleep(0.01) for _ in range(4000))


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a thread")
def test_ctrl_c_stops_the_fits_on_dasks_threads_and_no_later_ones(grid, tmp_path):
    lazy = grid.chunk().uhwt.fill(method=endless(tmp_path))

    @dask.delayed
    def press_ctrl_c():
        assert appears(tmp_path / "started")
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            dask.compute(lazy, press_ctrl_c(), scheduler="threads", num_workers=2)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert appears(tmp_path / "stopped")
    again = (
        grid.chunk().uhwt.fill(method="forest", n_estimators=3).compute(scheduler="threads", num_workers=2)
    )
    assert again.notnull().all()


def test_a_cancelled_fit_frees_its_worker(grid, client, tmp_path):
    future = client.compute(grid.chunk().uhwt.fill(method=endless(tmp_path)))
    assert appears(tmp_path / "started")
    future.cancel()
    assert appears(tmp_path / "stopped")


def test_a_series_on_workers_equals_the_one_in_memory(series, client, monkeypatch):
    monkeypatch.setattr(
        "uhwt.fitting.series.SAMPLE_VALUES", 1
    )  # so that it is learned from a sample, in stretches
    long = xr.concat([series.t[:, ::2, ::2] + step for step in range(10)], "time").assign_coords(
        time=np.arange(40)
    )
    options = {"along": "time", "method": "tree", "max_depth": 2}
    lazy = long.chunk(time=9, lat=5).uhwt.fill(**options)
    assert lazy.chunks
    assert lazy.compute().identical(long.uhwt.fill(**options))
