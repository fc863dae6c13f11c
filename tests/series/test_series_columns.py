"""Times and levels in the columns of a table, and in those of a target."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
QUICK = {"method": "tree", "max_depth": 2, "outliers": "keep"}
DATES = pd.date_range("2000-07", periods=12, freq="MS") + pd.Timedelta(days=14)


@pytest.fixture(scope="module")
def frame(weather):
    """Twelve stations for twelve months, in shuffled rows, with some gaps."""
    rows = (
        weather(12, 12).assign_coords(time=DATES).to_dataframe().reset_index().sample(frac=1, random_state=0)
    )
    rows["t"] = rows.t.where(np.arange(len(rows)) % 7 > 0)
    return rows[["time", "lon", "lat", "t"]].rename(columns={"time": "date"}).reset_index(drop=True)


@pytest.fixture(scope="module")
def dated(frame):
    return frame.to_xarray().uhwt.fit("t", along="date", **QUICK)


def in_parts(frame):
    return frame.assign(year=frame.date.dt.year, month=frame.date.dt.month).drop(columns="date")


def on_levels(frame):
    return pd.concat([frame.assign(level=850), frame.assign(level=500, t=frame.t - 20)], ignore_index=True)


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"])
def test_a_file_gives_the_same_series_in_each_spelling(frame, dated, tmp_path, spelling):
    frame.to_csv(tmp_path / "in.csv", index=False, date_format=spelling)
    table = uhwt.read_table(tmp_path / "in.csv")
    fit = table.uhwt.fit("t", along="date", **QUICK)
    maps = fit.predict(resolution=4)
    assert_array_equal(maps.date, DATES)
    assert_allclose(maps, dated.predict(resolution=4))
    assert_array_equal(fit.fill().date, table.date)
    assert_allclose(fit.predict(frame[:9].to_xarray()), dated.predict()[:9])


def test_a_few_dates_of_a_table_are_read_as_all_of_them_were(frame, tmp_path):
    days = pd.Timestamp("2000-02-03") + pd.to_timedelta(frame.date.dt.month, "D")
    table = frame.assign(date=days.dt.strftime("%d/%m/%Y")).to_xarray()
    fit = table.uhwt.fit("t", by="date", **QUICK).isel(date=[2, 1, 1])
    fit.save(tmp_path / "model.nc")
    rows = table.isel(index=table.date == "05/02/2000")
    for each in (fit.isel(date=[0, 1]), uhwt.load(tmp_path / "model.nc")):
        assert each.sel(date="05/02/2000").predict(lon=1, lat=44).date == np.datetime64("2000-02-05")
        assert_array_equal(each.predict(rows), rows.uhwt.fit("t", **QUICK).predict())


def test_slices_that_are_fitted_apart_need_no_order(frame):
    table = frame.assign(date=frame.date.dt.strftime("01/%m/%Y")).to_xarray()
    with pytest.warns(UserWarning, match="date_format='%d/%m/%Y'.*keep their text"):
        assert table.uhwt.fit("t", by="date", **QUICK).sel(date="01/08/2000").observed.size == 12


def test_year_and_month_are_one_series(frame, dated, tmp_path):
    table = in_parts(frame).to_xarray()
    table.uhwt.fit("t", along=["year", "month"], **QUICK).save(tmp_path / "model.nc")
    fit = uhwt.load(tmp_path / "model.nc")
    assert_array_equal(fit.predict(resolution=4).time, DATES - pd.Timedelta(days=14))
    assert_allclose(fit.fill(), dated.fill())
    assert_allclose(fit.predict(table.isel(index=slice(9))), dated.predict()[:9])
    with pytest.raises(ValueError, match=r"rows at year=19\d\d, month=\d+, which is no slice"):
        fit.predict(table.assign(year=table.year - 20))


def test_coordinates_and_stacked_dimensions_are_one_series(weather):
    cube = weather(12, 12)
    cube[5] = np.nan
    expected = cube.uhwt.fill(along="time", **QUICK).values
    parts = cube.assign_coords(year=cube.time.dt.year, month=cube.time.dt.month).drop_vars("time")[::-1]
    assert_allclose(parts.uhwt.fill(along=["year", "month"], **QUICK)[::-1], expected)
    assert_allclose(parts.set_index(time=["year", "month"]).uhwt.fill(along="time", **QUICK)[::-1], expected)
    with pytest.warns(UserWarning, match=r"no seasons.*along=\['year', 'month'\]"):
        parts.uhwt.fill(along="time", **QUICK)


def test_each_level_has_a_series_of_its_own(frame, dated, tmp_path):
    table = on_levels(frame).to_xarray()
    fit = table.uhwt.fit("t", along="date", by="level", **QUICK)
    assert fit.predict(resolution=4).dims == ("date", "level", "lat", "lon")
    assert_allclose(fit.fill()[: len(frame)], dated.fill())
    assert_allclose(fit.predict(table.isel(index=slice(140, 150))), fit.predict()[140:150])
    for chosen in (fit, fit.sel(level=500)):
        chosen.save(tmp_path / "model.nc")
        again = uhwt.load(tmp_path / "model.nc")
        xr.testing.assert_identical(again.predict(resolution=4), chosen.predict(resolution=4))
        xr.testing.assert_identical(again.fill(), chosen.fill())
    with pytest.raises(ValueError, match=r"do not make one time.*by= any others"):
        table.uhwt.fit("t", along=["date", "level"])


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(
    ("change", "options", "named"),
    [
        (in_parts, {}, "'year', 'month'"),
        (on_levels, {}, "'date', 'level'"),
        (on_levels, {"by": "date"}, "'level'"),
        (
            lambda rows: on_levels(rows).rename(columns={"level": "hour"}).replace({850: 6, 500: 18}),
            {"by": "date"},
            "'hour'",
        ),
        (lambda rows: on_levels(rows).rename(columns={"level": "sensor"}), {"by": "date"}, "'sensor'"),
    ],
)
def test_each_column_that_merges_rows_is_named_and_the_advice_works(frame, change, options, named):
    rows = change(frame)
    table = rows.assign(pressure=np.linspace(990, 1020, len(rows))).to_xarray()
    with pytest.warns(UserWarning, match=f"differ in {named}, and") as caught:
        table.uhwt.fit("t", **options, **QUICK)
    advice = eval("dict({})".format(re.search(r"apart with (.*?)\. ", str(caught[0].message))[1]))
    assert table.uhwt.fit("t", **advice, **QUICK).predict(lon=1, lat=44).size == len(rows) / 12


def test_a_level_that_is_measured_is_offered_as_a_covariate(frame):
    table = frame.drop(columns="date").assign(PRES=np.linspace(5, 900, len(frame))).to_xarray()
    with pytest.warns(UserWarning, match="differ in 'PRES'.*covariates='PRES'"):
        table.uhwt.fit("t", **QUICK)
    assert table.uhwt.fit("t", covariates="PRES", **QUICK).covariates == ("PRES",)


def test_a_target_with_other_times_or_levels_is_told_so(weather, frame):
    cube = weather(3, 12).assign_coords(level=850)
    fit, earlier = cube.uhwt.fit(**QUICK), cube.assign_coords(time=cube.time - np.timedelta64(365, "D"))
    rows = xr.Dataset(
        {"lon": ("row", [1, 2]), "lat": ("row", [44, 45])}, {"time": ("row", cube.time.values[:2])}
    )
    for chosen, target, words in [
        (fit, earlier, "time=1999-01-01, which the fit does not have"),
        (fit, earlier.rename(time="valid_time"), "valid_time=1999-01-01"),
        (fit.isel(time=0), earlier[0], "time=1999-01-01.*fit's time, 2000-01-01"),
        (fit, cube.assign_coords(level=500), "level=500"),
        (fit, cube.drop_vars("level").expand_dims(depth=[5, 10]), "depth=5"),
        (fit, cube[0].drop_vars("time").assign_coords(year=1999), "year=1999"),
        (fit, cube[:2], "its own 'time'"),
        (fit, rows, "its own 'time'"),
    ]:
        with pytest.warns(UserWarning, match=words):
            assert_array_equal(chosen.predict(target).time, chosen.predict().time)
    for target in (cube[0], cube.assign_coords(time=[200001, 200002, 200003]), cube.drop_vars("time")):
        assert_array_equal(fit.predict(target), fit.predict())
    table = frame.to_xarray().set_coords(["date", "lon", "lat"])
    with pytest.warns(UserWarning, match="date=2000-08-15, which the fit does not have"):
        table.t[table.date == DATES[0]].uhwt.fit(**QUICK).predict(table.t[table.date == DATES[1]])


def test_the_command_line_takes_several_columns_and_any_spelling(frame, dated, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    in_parts(frame).to_csv("parts.csv", index=False)
    quick = [
        "--var",
        "t",
        "--method",
        "tree",
        "--set",
        "max_depth=2",
        "--outliers",
        "keep",
        "--output",
        "out.nc",
    ]
    assert main(["fit", "parts.csv", *quick]) == 0
    assert "--along='year,month'" in capsys.readouterr().err
    assert main(["fit", "--along", "Year", "month", "parts.csv", "--resolution", "4", *quick]) == 0
    assert_allclose(xr.load_dataset("out.nc").t, dated.predict(resolution=4))
    frame.assign(date=frame.date.dt.strftime("%Y%m%d")).to_csv("digits.csv", index=False)
    frame.assign(date=frame.date.dt.strftime("%d %b %Y")).to_xarray().to_netcdf("text.nc")
    for source in ("digits.csv", "text.nc"):
        assert main(["fit", source, "--by", "date", "--sel", "date=2000-11..15.01.2001", *quick]) == 0
        assert xr.load_dataset("out.nc").t.size == 36
    assert main(["fit", "text.nc", "--sel", "date=01/02/2001", *quick]) == 2
    assert "the day or the month could come first" in capsys.readouterr().err
