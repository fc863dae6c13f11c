"""Covariates on grids of their own."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.interpolate import RegularGridInterpolator
from sklearn.linear_model import LinearRegression

import uhwt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOX = 502_000, 506_000, 5_001_000, 5_005_000


@pytest.fixture
def rough():
    """White noise, which no fit can know unless it reads the grid."""
    x, y = np.arange(499e3, 511.1e3, 400), np.arange(5009e3, 4998.9e3, -400)
    return xr.DataArray(
        np.random.default_rng(2).normal(size=(len(y), len(x))), {"y": y, "x": x}, name="height"
    )


def bilinear(grid, x, y):
    return RegularGridInterpolator((grid.y.values, grid.x.values), grid.values)((y, x))


def test_a_grid_is_read_off_bilinearly_and_saved_with_the_model(frame, rough, tmp_path):
    frame["z"] = 3 * bilinear(rough, frame.x, frame.y)
    frame.uhwt.fit(covariates=[rough], method="kriging").save(tmp_path / "model.nc")
    fit = uhwt.load(tmp_path / "model.nc")
    for chunks in (None, 7):
        found = fit.predict(spacing=330, region=BOX, chunks=chunks)
        assert_allclose(found, 3 * bilinear(rough, *np.meshgrid(found.x, found.y)), atol=0.05)
    fine = 3 * bilinear(rough, *np.mgrid[502_010:506_000:20, 5_001_010:5_005_000:20])
    assert_allclose(fit.area_mean(BOX)["mean"], fine.mean(), atol=0.02)
    cells = fit.predict(spacing=2000, region=BOX, average=True)
    assert_allclose(cells.T, fine.reshape(2, 100, 2, 100).mean(axis=(1, 3)), atol=0.05)


def test_a_grid_may_be_in_another_system(frame, rough):
    lon, lat = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform(frame.x, frame.y)
    table = pd.DataFrame({"lon": lon, "lat": lat, "z": bilinear(rough, frame.x, frame.y)})
    fit = table[10:].uhwt.fit(covariates=rough.assign_attrs(crs="EPSG:32633"), method=LinearRegression())
    assert_allclose(fit.predict(table[:10]).z, table.z[:10], atol=1e-3)
    with pytest.raises(ValueError, match=r"'height' cannot be placed.*no reference system"):
        table.uhwt.fit(covariates=rough)


def test_a_global_grid_goes_round_in_any_convention():
    lon, lat = np.arange(5.0, 360, 10), np.arange(-85.0, 90, 10)
    grid = xr.DataArray(np.random.default_rng(0).normal(size=(18, 36)), {"lat": lat, "lon": lon})
    source = grid.assign_coords(lon=(grid.lon + 180) % 360 - 180).sortby("lon").rename("z")
    found = source.uhwt.fit(covariates=grid, method=LinearRegression()).predict(lon=[0, -180], lat=[5, 5])
    assert_allclose(found, [grid.sel(lat=5, lon=pair).mean() for pair in ([5, 355], [175, 185])])


def test_classes_are_not_blended(frame, rough):
    classes = (2 * (rough > 0)).assign_attrs(flag_values=[0, 2])
    frame["z"] = classes.sel(x=frame.x.to_xarray(), y=frame.y.to_xarray(), method="nearest").values
    found = frame.uhwt.fit(covariates=classes, method=LinearRegression()).predict(spacing=330, region=BOX)
    assert_allclose(found, classes.sel(x=found.x, y=found.y, method="nearest"), atol=1e-6)


@pytest.mark.parametrize("how", ["by", "along"])
def test_a_grid_in_time_is_matched_by_its_labels(frame, rough, how):
    times, rng = pd.date_range("2000", periods=8), np.random.default_rng(0)
    radar = rough.expand_dims(time=times).copy(data=rng.normal(size=(8, *rough.shape)))
    long = pd.concat(
        frame[:30].assign(time=f"{day:%d %b %Y}", z=bilinear(radar.sel(time=day), frame.x[:30], frame.y[:30]))
        for day in times[1:]
    )
    options = {how: "time"} | ({"method": LinearRegression()} if how == "by" else {})
    found = long.uhwt.fit("z", covariates=radar[::-1], **options).predict(rough[5:15, 5:15])
    assert_allclose(found, radar[1:, 5:15, 5:15], atol=0.1)
    with pytest.raises(ValueError, match="lacks 1 of the field's 7 steps"):
        long.uhwt.fit("z", covariates=radar[:-1], **options)


def test_what_a_grid_does_not_cover_is_reported(frame, rough):
    west = rough.sel(x=slice(505e3))
    with pytest.warns(
        UserWarning, match=f"'height' does not cover {(frame.x > 505_200).sum()} of the 80 values"
    ):
        fit = frame.uhwt.fit(covariates=west, method="kriging")
    with pytest.warns(UserWarning, match="'height' has 1 gap"):
        assert fit.predict(x=[503e3, 508e3], y=[5003e3] * 2).notnull().all()
    with pytest.warns(UserWarning, match=r"'height' does not cover (19|20|21)% of the area"):
        fit.area_mean(BOX)
    with pytest.raises(ValueError, match="covers none"):
        frame.uhwt.fit(covariates=rough.assign_coords(x=rough.x + 1e5))


def test_colorados_mean_is_that_of_its_map(data_dir):
    table = pd.read_csv(data_dir / "series/stations_colorado_monthly.csv.gz", dtype={"station": str})
    terrain = xr.load_dataset(data_dir / "terrain/colorado_elev.nc4").z
    with pytest.warns(UserWarning, match="does not cover"):  # Some stations lie in the next states.
        fit = table[table.time.str.startswith("1990-07")].uhwt.fit(
            "tmax", covariates=terrain, outliers="keep"
        )
    found, cells = fit.area_mean((-109, -102, 37, 41)), terrain.sel(x=slice(-109, -102), y=slice(37, 41))
    assert abs(found["mean"] - fit.predict(cells).weighted(np.cos(np.radians(cells.y))).mean()) < found["sd"]
