"""Ragged arrays, groups, several files, WRF's files, and the choice of rows and regions."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt as library

KEEP = "--method tree --keep-observed --output out.nc"
DATES = pd.date_range("2001-05-01", periods=3)


def written(name="t"):
    return xr.load_dataset("out.nc")[name]


@pytest.fixture
def grid():
    coords = {"time": DATES, "lat": np.arange(40.1, 46), "lon": np.arange(0.1, 8)}
    values = np.random.default_rng(0).random((3, 6, 8)) + 10 * np.arange(3)[:, None, None]
    return xr.DataArray(values, coords, name="t").to_dataset()


@pytest.fixture
def rows():
    """Twelve stations on three dates, sorted by station, without a few rows."""
    lon, lat, height = np.random.default_rng(0).uniform((0, 40, 0), (10, 50, 900), (12, 3)).T
    station, day = np.delete(np.mgrid[:12, :3].reshape(2, -1), [4, 9, 10, 11], axis=1)
    columns = {"lon": lon[station], "lat": lat[station], "height": height[station], "time": DATES[day]}
    return pd.DataFrame(columns | {"station": station, "t": lat[station] + 10 * day})


def ragged(rows, kind):
    stations = rows.groupby("station").first().reindex(range(12))
    coords = {name: ("station", stations[name]) for name in ("lon", "lat", "height")}
    coords |= {
        "id": ("station", list("abcdefghijkl"), {"cf_role": "timeseries_id"}),
        "time": ("obs", rows.time),
    }
    if kind == "contiguous":
        layout = ("station", np.bincount(rows.station), {"sample_dimension": "obs"})
    else:
        layout = ("obs", rows.station, {"instance_dimension": "station"})
    return xr.Dataset({"t": ("obs", rows.t), "layout": layout}, coords, {"featureType": "timeSeries"})


@pytest.mark.parametrize("kind", ["contiguous", "indexed"])
def test_a_ragged_array_is_a_row_for_each_observation(uhwt, rows, kind):
    rows = rows if kind == "contiguous" else rows.sample(frac=1, random_state=0)
    source = ragged(rows, kind)
    source.to_netcdf("in.nc")
    assert "differ in 'time'" in uhwt(f"fit in.nc {KEEP}").err
    assert not uhwt(f"fit in.nc {KEEP} --sel time=2001-05-02 --covariates height").err
    chosen = rows[rows.time == DATES[1]]
    for name in ("t", "lon", "lat"):
        assert_array_equal(written(name), chosen[name])
    with pytest.warns(UserWarning, match="differ in 'time'"):
        fit = source.uhwt.fit(method="tree")
    assert_array_equal(fit.observed.lon, rows.lon)
    assert_array_equal(fit.predict(source), fit.predict())
    with pytest.warns(UserWarning, match="Dropped 1 of 12"):
        assert source.uhwt.fit("height", method="tree").observed.dims == ("station",)


def test_profiles_at_stations_and_room_for_later_rows():
    source = xr.Dataset(
        {
            "t": ("obs", [1.0, 2, 3, 4, np.nan]),
            "size": ("profile", [1, 2, 1], {"sample_dimension": "obs"}),
            "owner": ("profile", [1, 0, 1], {"instance_dimension": "station"}),
        },
        {"lon": ("station", [5.0, 6]), "lat": ("station", [50.0, 51])},
    )
    with pytest.warns(UserWarning, match="Dropped 1 of 5"):
        assert_array_equal(source.uhwt.fit(method="tree").observed.lon, [6, 5, 5, 6, np.nan])


def test_a_ragged_array_that_was_cut_is_refused(rows):
    for cut in ({"obs": slice(5, None)}, {"station": slice(5, None)}):
        with pytest.raises(ValueError, match=r"does not fit .*uhwt.read_netcdf"):
            ragged(rows, "contiguous").isel(cut).uhwt.fit()


def test_gathered_cells_get_their_positions(grid):
    land = np.arange(0, 48, 5)
    values = grid.t.values.reshape(3, -1)[:, land]
    source = grid.assign(t=(("time", "land"), values)).assign_coords(
        land=("land", land, {"compress": "lat lon"})
    )
    fitted = source.uhwt.fill(method="tree")
    assert_array_equal(grid.t.sel(lon=fitted.lon, lat=fitted.lat), fitted)


def test_the_only_group_with_a_field_is_read_with_the_coordinates_above_it(uhwt, grid):
    grid.drop_vars("t").to_netcdf("in.nc")
    grid.drop_vars(grid.coords).to_netcdf("in.nc", "a", group="model/results")
    uhwt(f"fit in.nc {KEEP}")
    assert written().equals(grid.t)


def test_a_choice_of_groups_is_listed(uhwt, grid):
    groups = {"day": grid, "night": -grid, "other": grid.rename(t="u")}
    xr.DataTree.from_dict(groups).to_netcdf("in.nc")
    assert "'day', 'night', 'other'. Choose one with --group" in uhwt("fit in.nc", status=2).err
    assert "'day', 'night'. Choose" in uhwt("fit in.nc --var t", status=2).err
    assert "no group 'dusk'" in uhwt("fit in.nc --group dusk", status=2).err
    uhwt(f"fit in.nc {KEEP} --group night")
    assert written().equals(-grid.t)
    uhwt(f"fit in.nc {KEEP} --var u")
    assert written("u").equals(grid.t)


@pytest.mark.parametrize("attrs", [{}, {"coordinates": "/navigation/longitude ../navigation/latitude"}])
def test_positions_in_a_group_beside_the_field(uhwt, grid, attrs):
    lat, lon = (axis.values for axis in xr.broadcast(grid.lat, grid.lon))
    dims = ("line", "pixel")
    xr.Dataset({"longitude": (dims, lon), "latitude": (dims, lat)}).to_netcdf("in.nc", group="navigation")
    xr.Dataset({"t": (dims, grid.t.values[0], attrs)}).to_netcdf("in.nc", "a", group="geophysical")
    uhwt(f"fit in.nc {KEEP}")
    assert_array_equal(written().longitude, lon)


@pytest.mark.parametrize(
    "split",
    [
        lambda grid: [grid.isel(time=[2]), grid.isel(time=[0, 1])],
        lambda grid: [grid.isel(time=step) for step in (1, 0, 2)],
        lambda grid: [grid.isel(lon=slice(3, None)), grid.isel(lon=slice(3))],
        lambda grid: [grid.isel(lon=x, time=t) for x in (slice(3), slice(3, None)) for t in ([0], [1, 2])],
        lambda grid: [grid.isel(time=[0]), grid.isel(time=[1, 2]).assign_coords(lat=grid.lat.astype("f4"))],
    ],
    ids=["times", "scalar times", "tiles", "tiles and times", "two precisions"],
)
def test_several_files_are_joined_each_by_its_own_packing(uhwt, grid, split):
    parts = split(grid)
    for number, part in enumerate(parts):
        packing = {
            "dtype": "i2",
            "scale_factor": 1e-3 * (1 + number),
            "add_offset": number,
            "_FillValue": -32767,
        }
        part.to_netcdf(f"{number}.nc", encoding={"t": packing})
    uhwt(f"fit {' '.join(f'{number}.nc' for number in range(len(parts)))} {KEEP}")
    xr.testing.assert_allclose(written(), grid.t, atol=3e-3)


def test_a_covariate_may_be_in_another_file(uhwt, grid):
    grid.assign(spare=grid.t).to_netcdf("field.nc")
    grid.t[0].drop_vars("time").rename("z").assign_coords(lon=grid.lon.astype("f4")).to_netcdf("height.nc")
    assert "covariates:    z" in uhwt(f"fit field.nc height.nc --var t --covariates z {KEEP}").out
    assert written().equals(grid.t)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda later: later.assign_coords(time=DATES[:1]), "repeat time 2001-05-01"),
        (lambda later: later.assign(t=later.t.assign_attrs(units="K")), "units of 't'"),
        (lambda later: later.assign_coords(lon=later.lon + 0.5), "one grid"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(uhwt, grid, change, message):
    grid.isel(time=[0, 1]).to_netcdf("a.nc")
    change(grid.isel(time=[2])).to_netcdf("b.nc")
    assert message in uhwt("fit a.nc b.nc", status=2).err
    assert "write over an input" in uhwt("fit a.nc b.nc --output b.nc", status=2).err


def wrf(grid, step, suffix=""):
    lat, lon = (axis.values[None] for axis in xr.broadcast(grid.lat, grid.lon + step))
    dims = ("Time", "south_north", "west_east")
    positions = {
        f"XLONG{suffix}": (dims, lon, {"units": "degrees longitude"}),
        f"XLAT{suffix}": (dims, lat, {"units": "degrees latitude"}),
        "CLONG": (dims, lon - 5, {"units": "degrees longitude"}),
        "CLAT": (dims, lat - 40, {"units": "degrees latitude"}),
    }
    times = ("Time", [f"2001-05-0{step + 1}_00:00:00".encode()])
    return xr.Dataset({"t": (dims, grid.t.values[[step]]), "Times": times, **positions})


@pytest.mark.parametrize("suffix", ["", "_M", "_U"])
def test_the_files_of_a_moving_wrf_nest(uhwt, grid, suffix):
    for step in range(3):
        wrf(grid, step, suffix).to_netcdf(f"wrfout_{step}")
    summary = uhwt(f"fit wrfout_0 wrfout_2 wrfout_1 --var t {KEEP} --model model.nc --plot map.png").out
    assert f"moving with Time; longitude 'XLONG{suffix}', latitude 'XLAT{suffix}'" in summary
    assert_array_equal(written(), grid.t)
    uhwt("predict model.nc --sel Time=2001-05-03 --resolution 1 --output out.nc")
    assert_allclose(written().lon, grid.lon + 2)
    assert_allclose(written().squeeze(), grid.t[2])


@pytest.mark.parametrize(
    ("choice", "query"),
    [
        ("--sel time=2001-05-03", "day == 3"),
        ("--sel time=2001-05-02..", "day >= 2"),
        ("--sel time=2001-05", "day > 0"),
        ("--sel day=2 --sel station=0", "day == 2 and station == 0"),
        ("--sel day=1 --sel lat=42..47", "day == 1 and 42 <= lat <= 47"),
        ("--isel point=:9 --sel day=1", "day == 1 and index < 9"),
    ],
)
def test_rows_are_chosen_by_any_column(uhwt, rows, choice, query):
    rows = rows.assign(day=rows.time.dt.day)
    rows[:20].to_csv("a.csv", index=False)
    rows[20:].to_csv("b.csv", index=False)
    uhwt(f"fit a.csv b.csv --var t {choice} {KEEP}")
    assert_allclose(written(), rows.query(query).t)


def test_the_warning_on_a_long_table_gives_a_flag_that_works(uhwt, rows):
    rows.to_csv("long.csv", index=False)
    advice = uhwt(f"fit long.csv --var t {KEEP}").err.split("as in ")[1]
    assert not uhwt(f"fit long.csv --var t {KEEP} {advice}").err
    assert "finds no '1999' along 'time'" in uhwt("fit long.csv --sel time=1999", status=2).err
    assert "and the columns" in uhwt("fit long.csv --sel date=2001", status=2).err


@pytest.mark.parametrize("region", ["--region -4 6 41 45", "--region -4,6,41,45", "--region=-4/6/41/45"])
def test_a_region_is_given_in_any_usual_way(uhwt, grid, region):
    grid.to_netcdf("in.nc")
    uhwt(f"fit {region} in.nc --method tree --resolution 2 --output out.nc --model model.nc")
    expected = library.load("model.nc").predict(resolution=2, region=(-4, 6, 41, 45))
    assert written().equals(expected)
    uhwt(f"predict model.nc {region} --resolution 2 --output out.nc")
    assert written().equals(expected)


def test_a_region_alone_is_for_maps(uhwt, grid):
    grid.to_netcdf("in.nc")
    uhwt("fit in.nc --method tree --region 1 5 41 44 --plot map.png")
    assert Path("map.png").stat().st_size > 10_000
    assert "--resolution" in uhwt("fit in.nc --region 1 5 41 44 --output out.nc", status=2).err
    assert "South must" in uhwt("fit in.nc --region 1 5 44 41 --plot map.png", status=2).err
