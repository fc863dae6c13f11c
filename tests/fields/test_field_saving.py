"""A saved fit is the same fit."""

import datetime
import subprocess
import sys
from decimal import Decimal

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import uhwt
from uhwt.io.models.file import read_file, write_file

ASK_AGAIN = """
import uhwt, xarray
fit, target = uhwt.load("model.nc"), xarray.load_dataset("target.nc")
fit.predict_interval(target).assign(mean=fit.predict(target, max_distance_km=500)).to_netcdf("again.nc")
"""


def reloaded(fit, tmp_path):
    fit.save(tmp_path / "model.nc")
    return uhwt.load(tmp_path / "model.nc")


@pytest.mark.usefixtures("hasty")
def test_another_process_predicts_bit_for_bit(series, tmp_path):
    series = series.isel(time=[0, 3]).thin(lat=2, lon=2)
    series["height"] = series.t[0].drop_vars("time").roll(lon=5)
    fit = series.uhwt.fit("t", covariates="height", weights=np.cos(np.radians(series.lat)), n_estimators=20)
    target = series[["height"]].assign_coords(lon=series.lon + 3.3)
    fit.save(tmp_path / "model.nc")
    target.to_netcdf(tmp_path / "target.nc")
    subprocess.run([sys.executable, "-c", ASK_AGAIN], cwd=tmp_path, check=True)
    expected = fit.predict_interval(target).assign(mean=fit.predict(target, max_distance_km=500))
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "again.nc"), expected)


ODD_ATTRIBUTES = {"a/b": None, "range": np.float32([0.1, np.inf]), "flag": True, "note": "é <$>", "n": 0.1}
FORMS = {
    "no name": lambda t: t.rename(None),
    "names that netCDF refuses": lambda t: t.rename("m/s ").rename(time=" when/")[:2],
    "odd attributes": lambda t: t.assign_attrs(ODD_ATTRIBUTES)[0],
    "single precision": lambda t: t.astype("float32")[0],
    "stacked": lambda t: t[0].stack(cell=["lat", "lon"]),
    "360 days": lambda t: t.assign_coords(time=xr.date_range("2000-02-30", periods=4, calendar="360_day")),
    "raw times": lambda t: t.assign_coords(time=("time", range(4), {"units": "months since 1958-1-1"})),
    "text and lags": lambda t: t.assign_coords(time=list("abcé"), lag=("time", np.arange(4, dtype="m8[h]"))),
    "radians": lambda t: t[0].assign_coords(
        {n: np.radians(t[n]).assign_attrs(units="rad") for n in t.dims[1:]}
    ),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_labels_survive(series, tmp_path, form):
    fit = form(series.t).uhwt.fit(method="tree")
    loaded = reloaded(fit, tmp_path)
    assert repr(loaded) == repr(fit)
    xr.testing.assert_identical(loaded.fill(), fit.fill())
    xr.testing.assert_identical(loaded.predict(resolution=30), fit.predict(resolution=30))
    assert loaded.predict().dtype == fit.predict().dtype


DAYS = pd.date_range("2000-03-25", periods=3)  # Europe's clocks go forward on the second
INDEXES = {
    "UTC": DAYS.tz_localize("UTC"),
    "a zone": DAYS.tz_localize("Europe/Paris"),
    "dateutil's zone": DAYS.tz_localize("dateutil/Europe/Paris"),
    "an offset": DAYS.tz_localize("+05:30"),
    "seconds, long ago": pd.Index(np.array(["0850-01-01", "2400-01-01", "NaT"], "M8[s]")),
    "nanoseconds": pd.Index(np.array([1, 2**62 + 1, 5], "M8[ns]")),
    "lags": pd.to_timedelta(["1ns", "400D", None]),
    "months": pd.period_range("2000-01", periods=3, freq="M"),
    "seasons": pd.PeriodIndex(["2000Q1", "2000Q2", None], freq="Q-NOV"),
    "intervals": pd.interval_range(0, 3, closed="left"),
    "intervals with a gap": pd.IntervalIndex.from_tuples([(0.0, 0.1), None, (0.1, np.inf)]),
    "intervals of times": pd.interval_range(DAYS.tz_localize("Europe/Paris")[0], periods=3),
    "categories": pd.CategoricalIndex(["low", None, "high"], ["low", "middle", "high"], ordered=True),
    "bins": pd.CategoricalIndex(pd.cut([1, 5, 9], 3)),
    "nullable": pd.Index([1, None, 2**60 + 1], dtype="Int64"),
    "nullable text": pd.Index(["a", "", "nan"], dtype="string"),
    "text with a gap": pd.Index(["a", np.nan, "nan"]),
    "flags": pd.Index([True, False, True]),
    "dates": pd.Index(DAYS.date),
    "times of day": pd.Index([datetime.time(hour) for hour in range(3)]),
    "mixed": pd.Index([1, "1", None], dtype=object),
    "more objects": pd.Index([Decimal("0.1"), b"\xff", ("a", 1)], dtype=object),
    "no leap years": xr.date_range("0001-02-28", periods=3, calendar="noleap"),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_every_kind_of_index_comes_back(series, tmp_path, index):
    field = series.t[:3, ::6, ::6].assign_coords(time=index, other=("time", index[::-1]))
    whole = field.uhwt.fit(method="tree", max_depth=1)
    for fit in (whole, whole.isel(time=0)):
        found, expected = reloaded(fit, tmp_path).observed, fit.observed
        xr.testing.assert_identical(found, expected)
        for name in ("time", "other"):
            assert found[name].dtype == expected[name].dtype
            assert repr(found[name].values) == repr(expected[name].values)


def test_levels_and_further_indexes_come_back(series, tmp_path):
    levels = pd.MultiIndex.from_arrays([INDEXES["a zone"], INDEXES["months"]], names=["day", "month"])
    field = (
        series.t[:3].drop_vars("time").assign_coords(xr.Coordinates.from_pandas_multiindex(levels, "time"))
    )
    fit = (
        field.assign_coords(run=("time", list("abc"))).set_xindex("run").uhwt.fit(method="tree", max_depth=1)
    )
    found = reloaded(fit, tmp_path).observed
    pd.testing.assert_index_equal(found.indexes["time"], levels)
    xr.testing.assert_identical(found.sel(run="b"), fit.observed.sel(run="b"))


FROM_THREADS = """
import uhwt, xarray
from concurrent.futures import ThreadPoolExecutor
lazy = xarray.open_dataarray("data.nc", cache=False)
def work(number):
    uhwt.load("model.nc").save(f"{number % 2}.nc")
    assert uhwt.load(f"{number % 2}.nc").observed.equals(lazy)
    uhwt.write(lazy, f"copy {number}.nc")
with ThreadPoolExecutor(4) as pool:
    list(pool.map(work, range(12)))
"""


def test_threads_save_load_and_read_at_once(grid, tmp_path):
    grid.to_netcdf(tmp_path / "data.nc")
    grid.uhwt.fit(method="tree", max_depth=1).save(tmp_path / "model.nc")
    subprocess.run([sys.executable, "-c", FROM_THREADS], cwd=tmp_path, check=True)
    xr.testing.assert_equal(uhwt.load(tmp_path / "1.nc").observed, grid.t)


@pytest.mark.parametrize("group", [None, "field"])
@pytest.mark.parametrize("sizes", [[10**8], [10**12], [2**32, 2**32]])
def test_a_huge_declared_dimension_is_refused_unread(grid, tmp_path, group, sizes):
    grid.uhwt.fit(method="tree", max_depth=1).save(tmp_path / "model.nc")
    with netCDF4.Dataset(tmp_path / "model.nc", "a") as file:
        holder = file[group] if group else file
        dims = [holder.createDimension(f"big{number}", size).name for number, size in enumerate(sizes)]
        holder.createVariable("big0", "f8", dims, chunksizes=[100] * len(dims))
    with pytest.raises(ValueError, match="more than a file of its size can hold"):
        uhwt.load(tmp_path / "model.nc")


def test_empty_and_lazy_slices_are_saved(series, tmp_path):
    series.t[0] = np.nan
    with pytest.warns(UserWarning, match="no valid value"):
        fit = series.uhwt.fit(method="tree")
    with pytest.warns(UserWarning, match="no valid value"):
        loaded = reloaded(series.chunk(time=2).uhwt.fit(method="tree"), tmp_path)
    xr.testing.assert_identical(loaded.predict(), fit.predict())
    with pytest.raises(ValueError, match="no model to save"):
        fit.isel(time=0).save(tmp_path / "empty.nc")


def test_a_saved_estimator_loads_as_one(grid, tmp_path):
    estimator = grid.uhwt.fit(method="tree").estimator
    loaded = reloaded(estimator, tmp_path)
    assert type(loaded) is uhwt.UHTreeRegressor
    assert_array_equal(loaded.predict([[3, 4], [100, -50]]), estimator.predict([[3, 4], [100, -50]]))


def test_a_file_of_data_is_not_a_model(grid, tmp_path):
    grid.to_netcdf(tmp_path / "data.nc")
    with pytest.raises(ValueError, match="model"):
        uhwt.load(tmp_path / "data.nc")


@pytest.mark.parametrize("case", range(12))
def test_a_damaged_description_is_refused(series, tmp_path, case):
    series.uhwt.fit(method="tree", max_depth=1).save(tmp_path / "model.nc")
    model = read_file(tmp_path / "model.nc")
    about, arrays = model.description["field"]["mapping"], model.datasets["field"]
    if case == 0:
        model.contents["estimators"].pop()
    elif case < 4:
        arrays = arrays.drop_vars(["values", "axis_0", "coordinate_0"][case - 1])
    else:
        about[["dims", "labels", "positions", "coordinates"][case % 4]] = [7, [["x"]]][case // 8]
    write_file(tmp_path / "damaged.nc", model.contents, model.description, {"field": arrays})
    with pytest.raises(ValueError, match="damaged"):
        uhwt.load(tmp_path / "damaged.nc")
