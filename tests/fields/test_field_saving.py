"""A saved fit is the same fit."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import uhwt
from uhwt.estimators.saving import read_model, write_model

ASK_AGAIN = """
import uhwt, xarray
fit, target = uhwt.load("model.nc"), xarray.load_dataset("target.nc")
fit.predict_interval(target).assign(mean=fit.predict(target, max_distance_km=500)).to_netcdf("again.nc")
"""


def reloaded(fit, tmp_path):
    fit.save(tmp_path / "model.nc")
    return uhwt.load(tmp_path / "model.nc")


def test_another_process_predicts_bit_for_bit(series, tmp_path):
    series = series.isel(time=[0, 3])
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
    estimators, model = read_model(tmp_path / "model.nc")
    about, arrays = model.description["field"]["mapping"], model.datasets["field"]
    if case == 0:
        estimators.pop()
    elif case < 4:
        arrays = arrays.drop_vars(["values", "lon", "coordinate_0"][case - 1])
    else:
        about[["dims", "labels", "positions", "coordinates"][case % 4]] = [7, [["x"]]][case // 8]
    write_model(tmp_path / "damaged.nc", estimators, model.description, {"field": arrays})
    with pytest.raises(ValueError, match="damaged"):
        uhwt.load(tmp_path / "damaged.nc")
