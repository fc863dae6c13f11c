"""Times are not merged: positions that move get a slice for each time, and long tables a warning."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TREE = {"method": "tree", "max_depth": 4}
DATES = pd.date_range("2001-05-01", periods=3)


@pytest.fixture
def nest(signal):
    x, y = np.meshgrid(np.arange(2.0, 12), np.arange(44.0, 52))
    step, dims = np.arange(3)[:, None, None], ("Time", "south_north", "west_east")
    lon, lat = x + 3 * step, y - step
    values = signal(10 * lon, lat) + 10 * step
    values[:, 3:5, 3:5] = np.nan
    return xr.DataArray(values, {"Time": DATES, "XLONG": (dims, lon), "XLAT": (dims, lat)}, dims, "t")


@pytest.fixture
def table(stations):
    frame = stations.isel(station=slice(40)).to_dataframe().reset_index()
    days = [frame.assign(date=date, t=frame.t + 10 * day) for day, date in enumerate(DATES)]
    return pd.concat(days, ignore_index=True)


@pytest.fixture
def cube(table):
    cube = table.set_index(["date", "station"]).to_xarray()
    cube.t[:, 5:8] = np.nan
    return cube


def one_by_one(source, dim, operation):
    return np.array([operation(source.isel({dim: step})) for step in range(source.sizes[dim])])


@pytest.mark.parametrize("chunks", [None, {"Time": 2, "west_east": 4}])
@pytest.mark.parametrize("operation", ["fill", "denoise"])
def test_each_time_of_a_moving_nest_is_fitted_alone(nest, operation, chunks):
    expected = one_by_one(nest, "Time", lambda each: getattr(each.uhwt, operation)(**TREE))
    result = getattr((nest if chunks is None else nest.chunk(chunks)).uhwt, operation)(**TREE)
    assert_array_equal(result, expected)
    assert result.coords.identical(nest.coords)


def test_a_moving_nest_predicts_selects_and_saves(nest, tmp_path):
    fit = nest.expand_dims(level=2).transpose(..., "Time").uhwt.fit(**TREE)
    fit.save(tmp_path / "model.nc")
    last = nest[2].uhwt.fit(**TREE)
    for each in (fit, uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        assert each.slice_dims == ("level", "Time")
        assert "8 × 10, moving with Time" in each.summary()
        assert each.predict().identical(fit.predict())
        chosen = each.isel(level=1).sel(Time="2001-05-03")
        assert_array_equal(chosen.predict(resolution=1), last.predict(resolution=1))
        assert_array_equal(chosen.predict(nest), last.predict())
        near = each.isel(level=0).predict(lon=2, lat=51, max_distance_km=10)
        assert near.notnull().values.tolist() == [True, False, False]
    assert fit.isel(level=0, Time=[2]).plot().get_extent() == last.plot().get_extent()


def test_a_target_that_moves_is_matched_by_time(nest):
    fit = nest.uhwt.fit(**TREE)
    assert fit.predict(nest[::-1]).identical(fit.predict())
    assert_array_equal(fit.predict(nest.chunk(Time=1)), fit.predict())
    with pytest.raises(ValueError, match="does not match the field along 'Time'"):
        fit.predict(nest[:2])
    assert nest[0].drop_vars("Time").uhwt.fit(**TREE).predict(nest).sizes == nest.sizes


def test_a_moving_nest_is_cross_validated_time_by_time(nest):
    errors = nest.uhwt.cross_validate(block_km=300, n_splits=2, **TREE)
    assert errors.rmse.sizes == {"Time": 3, "fold": 2}
    assert errors.rmse.max() < 2


@pytest.mark.parametrize("dim", ["date", "run"])
@pytest.mark.parametrize("fault", ["nan", "moved", "rounded", "placeholder"])
def test_a_cube_of_stations_keeps_its_dates_apart(cube, fault, dim):
    cube = cube if dim == "date" else cube.drop_vars("date").rename(date=dim)
    clean = cube.copy(deep=True)
    if fault == "nan":
        cube.lon[0, 5] = cube.lat[1, 9] = np.nan
    elif fault == "moved":
        cube.lon[2, :9] += 0.01
    elif fault == "rounded":
        cube.lon[1], cube.lat[1] = cube.lon[1].round(1), cube.lat[1].round(1)
    else:
        for each in (cube, clean):
            each["lat"] = 50 + each.lat / 10
        cube.lon[1, 5:8] = cube.lat[1, 5:8] = 0
    source = clean if fault in ("nan", "placeholder") else cube
    expected = one_by_one(source, dim, lambda each: each.uhwt.fill("t", **TREE))
    assert_array_equal(cube.uhwt.fill("t", **TREE), expected)
    assert_array_equal(cube.transpose().uhwt.fill("t", **TREE).T, expected)


def test_drifters_have_a_slice_for_each_time_and_no_position_where_they_give_none(cube):
    cube["lon"] = cube.lon + 40 * xr.DataArray([0, 1, 2], dims="date")
    cube.lon[1, 5] = np.nan
    with pytest.warns(UserWarning, match="Dropped 1 of 120"):
        filled = cube.uhwt.fill("t", **TREE)
    assert np.argwhere(filled.isnull().values).tolist() == [[1, 5]]
    assert_allclose(filled.mean("station"), [0, 10, 20], atol=1)


def test_swaths_tiles_and_narrow_grids_are_one_field(signal, nest):
    line, pixel = np.mgrid[:30, :9]
    swath = {
        "lon": (("time", "pixel"), 10 + 0.5 * pixel + 0.1 * line),
        "lat": (("time", "pixel"), 20 + 0.2 * line),
    }
    narrow = {"lon": (("y", "x"), 10 + 0.1 * pixel), "lat": (("y", "x"), 20.0 + line)}
    for coords in (swath, narrow):
        assert xr.DataArray(signal(pixel, line), coords, coords["lon"][0]).uhwt.fit(**TREE).slice_dims == ()
    tiles = nest.drop_vars("Time").rename(Time="tile")
    tiles["XLONG"] = tiles.XLONG + 6 * tiles.tile
    assert tiles.uhwt.fit(**TREE).slice_dims == ()


def test_grids_that_overlap_and_a_transect_that_shifts_are_slices(nest):
    assert nest.drop_vars("Time").rename(Time="frame").uhwt.fit(**TREE).slice_dims == ("frame",)
    transect = nest.isel(south_north=0)
    assert transect.assign_coords(XLAT=0 * transect.XLAT + 44).uhwt.fit(**TREE).slice_dims == ("Time",)


def test_a_time_with_no_position_is_an_empty_slice(nest):
    nest.XLONG[1] = np.nan
    with pytest.warns(UserWarning, match="Dropped 80 of 240|1 of 3 slices"):
        empty = nest.uhwt.fit(**TREE).isel(Time=1)
    assert "all unknown" in repr(empty)
    with pytest.raises(ValueError, match="no valid position"):
        empty.predict(resolution=1)


@pytest.mark.parametrize(
    ("name", "labels"),
    [("date", DATES), ("date", DATES.astype(str)), ("YEAR", [1990, 1991, 1992]), ("campaign", list("abc"))],
)
def test_a_long_table_gets_a_warning_whose_advice_works(table, name, labels):
    ds = table.drop(columns="date").assign(**{name: np.repeat(labels, 40)}).to_xarray()
    with pytest.warns(UserWarning, match=f"differ in '{name}', and are being fitted as one field") as caught:
        ds.uhwt.fill("t", **TREE)
    chosen = eval(str(caught[0].message).split("as in ")[1][:-1])
    assert_array_equal(chosen.uhwt.fill("t", **TREE), table.t[:40])


def test_surveys_of_other_places_on_each_date_get_the_warning(table):
    with pytest.warns(UserWarning, match="differ in 'date'"):
        table.assign(lon=np.linspace(0, 100, 120)).to_xarray().uhwt.fit("t", **TREE)


def test_tracks_inventories_and_replicates_get_none(table):
    places = table.assign(lon=np.linspace(0, 100, 120))
    track = places.assign(date=pd.date_range("2000", periods=120, freq="h"))
    inventory = places.rename(columns={"date": "start_date"})
    for frame in (track, inventory, table.assign(date=DATES[0])):
        assert frame.to_xarray().uhwt.fit("t", **TREE).slice_dims == ()


def test_a_time_that_is_a_covariate_gets_none(table):
    source = table.assign(day=table.date.dt.day).drop(columns="date").to_xarray()
    assert source.uhwt.fit("t", covariates="day", **TREE).covariates == ("day",)


def test_stations_with_times_of_their_own_get_the_warning(cube):
    times = cube.date + xr.DataArray((np.arange(40) % 2).astype("m8[D]"), dims="station")
    source = cube.assign_coords(time=times).drop_vars("date").rename(date="obs")
    with pytest.warns(UserWarning, match="differ in 'time'.*same times"):
        source.uhwt.fit("t", **TREE)
