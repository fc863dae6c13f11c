"""Long tables, meshes and the command line."""

import numpy as np
import pandas as pd
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt.cli import main

QUICK = {"method": "tree", "max_depth": 2}


def at_rows(array, table):
    return array.sel(time=table.time).isel(station=table.station)


def test_a_table_is_fitted_as_its_array_and_keeps_its_shape(table, table_fit, fit):
    filled = table_fit.fill()
    assert filled.coords.identical(table.coords)
    assert_array_equal(filled, at_rows(fit.fill(), table))


def test_a_table_has_draws_and_means(table_fit):
    fit = table_fit.isel(time=[1, 2])
    assert fit.sample(n_draws=3).shape == (3, fit.observed.size)
    assert_allclose(fit.area_mean()["mean"], fit.observed.groupby("time").mean(), atol=0.7)


def test_by_fits_each_slice_alone(table):
    fit = table.uhwt.fit(by="time", **QUICK)
    one = table[table.time == table.time[0]]
    assert fit.predict(resolution=2).dims == ("time", "lat", "lon")
    assert_array_equal(fit.sel(time=table.time[0]).fill(), one.uhwt.fill(**QUICK))
    assert_array_equal(fit.denoise()[table.time == table.time[0]], one.uhwt.denoise(**QUICK))
    assert fit.observed.identical(table)
    assert f"{int(table.isnull().sum())} missing" in repr(fit)


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("chosen", [slice(None), [7, 2], 5])
def test_a_table_is_saved(table, tmp_path, chosen):
    fit = table[:1500].uhwt.fit(along="time", covariates="height", **QUICK).isel(time=chosen)
    fit.save(tmp_path / "model.nc")
    assert uhwt.load(tmp_path / "model.nc").fill().identical(fit.fill())


def test_a_table_of_targets_is_predicted_at_its_own_times(table, fit):
    assert_array_equal(fit.predict(table[:50]), at_rows(fit.predict(), table[:50]))
    with pytest.raises(ValueError, match="no slice of this fit"):
        fit.isel(time=[0, 1]).predict(table)


@pytest.mark.usefixtures("hasty")
def test_a_lazy_table_and_its_cross_validation(table):
    table = table[table.time.dt.year == 2000]
    lazy = table.chunk(row=300).uhwt.fill(along="time", **QUICK)
    assert lazy.chunks
    assert lazy.compute().identical(table.uhwt.fill(along="time", **QUICK))
    folds = table.uhwt.cross_validate(by="time", block_km=300, n_splits=2, **QUICK)
    assert_allclose(folds.rmse[1], np.sqrt((folds.residual[folds.test_fold == 1] ** 2).mean()))


def test_tracks_that_never_repeat_do_better_than_all_rows_at_once(rmse):
    def sea(lon, lat, day):
        return np.sin(lon / 2) * np.cos(lat / 2) + 0.3 * np.sin(lon / 5 + day / 8)

    rng, day = np.random.default_rng(0), np.repeat(np.arange(60), 40)
    lat = rng.uniform(0, 20, day.size)
    lon = (rng.uniform(0, 20, 60)[day] + 0.3 * lat) % 20
    coords = {"lon": ("row", lon), "lat": ("row", lat), "day": ("row", day)}
    tracks = xr.DataArray(sea(lon, lat, day) + rng.normal(0, 0.03, day.size), coords, "row")
    maps = tracks.uhwt.fit(along="day").predict(resolution=2, region=(0, 20, 0, 20))
    at_once, truth = tracks.drop_vars("day").uhwt.fit().predict(maps), sea(maps.lon, maps.lat, maps.day)
    assert rmse(maps, truth) < 0.75 * rmse(at_once, truth)
    with pytest.raises(ValueError, match="Round it"):
        tracks.assign_coords(day=tracks.day + rng.random(day.size)).uhwt.fit(along="day")


@pytest.mark.usefixtures("hasty")
def test_the_command_line(table, tmp_path, capsys):
    rows = table[table.time.dt.year == 2000].to_dataframe()
    rows.to_csv(source := tmp_path / "in.csv", index=False)
    model, filled, maps = (str(tmp_path / name) for name in ("model.nc", "filled.csv", "maps.nc"))
    options = ["fit", str(source), "--var", "t", "--method", "tree"]
    assert main([*options, "--along", "time", "--keep-observed", "--output", filled, "--model", model]) == 0
    assert "fitted together along time" in capsys.readouterr().out
    result = pd.read_csv(filled)
    assert result.t.notna().all()
    assert_allclose(result.t[rows.t.notna().values], rows.t.dropna())
    assert (
        main(["predict", model, "--sel", "time=2000-03..2000-05", "--resolution", "2", "--output", maps]) == 0
    )
    assert xr.load_dataset(maps).sizes["time"] == 3
    assert main([*options, "--by", "time", "--resolution", "2", "--output", maps]) == 0
    assert xr.load_dataset(maps).sizes["time"] == 12
    assert main([*options, "--along", "date"]) == 2
    assert "--along names 'date'" in capsys.readouterr().err


@pytest.mark.usefixtures("hasty")
def test_the_components_of_a_mesh_are_a_series(tmp_path):
    rng, mesh = np.random.default_rng(0), pv.Icosphere(nsub=2)
    truth = rng.normal(size=(mesh.n_points, 1)) + mesh.points @ rng.normal(size=(3, 12))
    mesh["t"] = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    mesh["t"][:, 5] = np.nan
    fit = mesh.uhwt.fit_field("t", along="component")
    assert np.sqrt(np.mean(np.delete(fit.fill()["t"] - truth, 5, axis=1) ** 2)) < 0.06
    fit.save(tmp_path / "model.nc")
    finer = pv.Icosphere(nsub=3)
    again = finer.uhwt.predict(uhwt.load(tmp_path / "model.nc"), interval=0.9)
    assert np.isfinite(again["t_upper"]).all()
    assert_array_equal(again["t_upper"], fit.predict(finer, interval=0.9)["t_upper"])
    with pytest.raises(ValueError, match="pass along='component'"):
        mesh.uhwt.fill("t", along="level")
