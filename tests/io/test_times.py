"""However times are written, they make the same series."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt.fields.times import read_times
from uhwt.io.times.columns import combined
from uhwt.io.times.labels import as_times
from uhwt.labelled.reading import read_field
from uhwt.options import FitOptions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GERMAN = "Jan. Feb. März Apr. Mai Juni Juli Aug. Sept. Okt. Nov. Dez.".split()  # noqa: SIM905
MONTHS = pd.date_range("1998-01", periods=48, freq="MS")


def written(spelling):
    return lambda dates: np.array(dates.strftime(spelling), object)


def digits(spelling):
    return lambda dates: dates.strftime(spelling).astype(float)


def decimal_years(dates):
    return dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)


OF_DAYS = [
    *map(
        written, ["%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m-%d-%Y", "%Y%m%d", "%Y-%j"]
    ),
    *map(written, ["%d %b %Y", "%d%b%Y", "%A, %B %d, %Y", "%Y-%b-%d", "%G-W%V-%u", "%Y年%m月%d日"]),
    *map(digits, ["%Y%m%d", "%Y%j", "%d%m%Y"]),
    lambda dates: [f"{each.month}/{each.day}/{each.year}" for each in dates],
    lambda dates: [f"{each.day}. {GERMAN[each.month - 1]} {each.year}" for each in dates],
    lambda dates: [f"{each:%b} {each.day}th, {each.year}" for each in dates],
    lambda dates: [f"{each:%Y-%m-%d}" if each.day % 2 else f"{each:%d %B %Y}" for each in dates],
    lambda dates: written("%d/%m/%Y")(dates).astype("S12"),
    lambda dates: pd.Categorical(written("%d %b %Y")(dates)),
    lambda dates: dates.date,
    lambda dates: dates.to_period("D"),
    decimal_years,
]
OF_HOURS = [
    *map(written, ["%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M", "%Y-%m-%d_%H:%M:%S", "%c"]),
    *map(written, ["%Y%m%dT%H%M", "%Y-%m-%d %H", "%HZ%d%b%Y", "%d %b %Y %I%p", "%d%b%Y:%H:%M:%S"]),
    *map(digits, ["%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S"]),
    lambda dates: digits("%Y%m%d")(dates) + dates.hour / 24,
    lambda dates: dates.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    lambda dates: written("%d %b %Y %H:%M %Z")(dates.tz_localize("UTC").tz_convert("America/New_York")),
    lambda dates: written("%d/%m/%Y %H:%M%z")(dates.tz_localize("UTC").tz_convert("Europe/Paris")),
    lambda dates: xr.CFTimeIndex(
        xr.DataArray(dates, {"t": dates}).convert_calendar("standard", "t", use_cftime=True).t.values
    ),
    lambda dates: dates.to_pydatetime(),
]


def series_of(labels, rows):
    """Read a table of three stations, whose values are the numbers of their times."""
    time, station = np.divmod(rows, 3)
    coords = {"lon": ("row", 1.0 + station), "lat": ("row", 50.0 + station)}
    table = xr.Dataset({"t": ("row", 1.0 * time), "date": ("row", labels[time])}, coords)
    field = read_field(table, "t", FitOptions(along="date"))
    return field.values.mean(field.positions.dims).values, *read_times(field.values, field.along)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("spellings", "unit"), [(OF_DAYS, 24), (OF_HOURS, 1)], ids=["days", "hours"])
def test_any_spelling_in_any_order_of_rows_gives_the_same_series(spellings, unit, seed):
    rng = np.random.default_rng(seed)
    steps = np.sort(rng.choice(900 * 24 // unit, 60, replace=False))
    dates = pd.Timestamp(int(rng.integers(1975, 2025)), 3, 1) + pd.to_timedelta(steps * unit, "h")
    step = np.median(np.diff(steps))
    for spell in spellings:
        labels = spell(dates)
        labels = np.array(labels) if isinstance(labels, list) else getattr(labels, "array", labels)
        values, order, times = series_of(labels, rng.permutation(180))
        assert_array_equal(values, np.arange(60), str(labels[0]))
        assert_array_equal(order, np.arange(60))
        assert_allclose(times.at, (steps - steps[0]) / step, err_msg=str(labels[0]))
        assert times.periods == pytest.approx([365.2425 * 24 / unit / step])


def times_of(labels, name="time", **attrs):
    order, times = read_times(xr.DataArray(np.zeros(len(labels)), {name: (name, labels, attrs)}), name)
    return times.at[np.argsort(order)], times.periods


@pytest.mark.parametrize(
    ("labels", "attrs"),
    [
        *((MONTHS.strftime(each), {}) for each in ("%b %Y", "%Y-%m", "%m/%Y", "%YM%m", "%B-%Y", "%Y.%m")),
        *((digits(each)(MONTHS), {}) for each in ("%Y%m", "%Y.%m", "%m.%Y", "%Y%m15")),
        (np.float32(digits("%Y.%m")(MONTHS)), {}),
        (1998 + np.arange(48) / 12, {}),
        (np.round(1998 + (np.arange(48) + 0.5) / 12, 2), {}),
        (np.float32(decimal_years(MONTHS)), {"units": "year"}),
        (np.arange(48), {"units": "months since 1998-01-01"}),
        (np.arange(48) + 456.5, {"units": "months since 1960-01-01 00:00:00"}),
        (850 + np.arange(48) / 12 + 4, {}),
        (np.arange(48) / 12, {"units": "years since 1998-1-1"}),
        ((MONTHS - MONTHS[0]).days, {"units": "days"}),
        ((MONTHS - MONTHS[0]).days * 24.0, {"units": "hours since 0000-01-01 00:00:00"}),
        (digits("%Y%m%d")(MONTHS) - 19960000, {"long_name": "current date (YYYYMMDD)"}),
        (MONTHS.to_period("M"), {}),
    ],
)
def test_months_are_the_same_however_they_are_counted(labels, attrs):
    at, periods = times_of(labels[::-1], **attrs)
    assert_allclose(at[::-1], (MONTHS - MONTHS[0]).days / 31)
    assert periods == pytest.approx([365.2425 / 31])


@pytest.mark.parametrize(
    ("name", "labels", "steps"),
    [
        ("level", [1000.0, 1012.5, 1037.5], [0, 2 / 3, 2]),
        ("level", ["850 hPa", "1000 hPa", "700 hPa"], [1, 2, 0]),
        ("run", ["run-9", "run-10", "run-8"], [1, 2, 0]),
        ("band", pd.IntervalIndex.from_breaks([0, 2, 4, 10]), [0, 2 / 3, 2]),
        ("clock", ["1:00 PM", "11:00 AM", "12:00 PM"], [2, 0, 1]),
        ("month", ["May", "March", "April"], [2, 0, 31 / 30.5]),
        ("quarter", ["Q1 2001", "2000Q4", "2000-Q3"], [2, 1, 0]),
    ],
)
def test_other_labels_keep_their_order_and_distances(name, labels, steps):
    assert_allclose(times_of(labels, name)[0], steps)


def test_thirty_days_in_february_make_a_year_of_360():
    dates = xr.date_range("2001", periods=400, calendar="360_day")
    for spelling in ("%Y-%m-%d", "%d/%m/%Y", "%Y%m%d"):
        at, periods = times_of(dates.strftime(spelling)[::-1])
        assert_array_equal(at[::-1], np.arange(400))
        assert periods == (360,)


def test_a_format_may_be_of_360_days_and_files_join_in_the_order_of_their_dates(tmp_path):
    (tmp_path / "a.csv").write_text("date,lon,lat,t\n30/02/2001,1,2,3\n01/03/2001,1,2,4\n")
    assert list(uhwt.read_table(tmp_path / "a.csv", date_format="%d/%m/%Y").date) == [
        "2001-02-30",
        "2001-03-01",
    ]
    for month in ("Apr", "Feb", "Mar"):
        xr.Dataset({"t": ("time", [1.0])}, {"time": [f"{month} 2000"]}).to_netcdf(tmp_path / f"{month}.nc")
    assert list(uhwt.read_netcdf(tmp_path.glob("*.nc")).time) == ["Feb 2000", "Mar 2000", "Apr 2000"]


def test_a_span_of_centuries_does_not_overflow():
    dates = pd.date_range("1700", "2020", freq="10YS").as_unit("ns")
    days = np.array([(each.date() - datetime.date(1700, 1, 1)).days for each in dates])
    for labels in (dates, dates.tz_localize("UTC"), dates.to_period("Y"), dates.year):
        assert_allclose(times_of(labels)[0], days / np.median(np.diff(days)))
    assert_array_equal(as_times("time", xr.IndexVariable("time", dates.tz_localize("UTC"))), dates)


def test_timestamps_of_pyarrow_are_dates():
    pytest.importorskip("pyarrow")
    labels = pd.Index(MONTHS[::-1], dtype="timestamp[us][pyarrow]")
    assert_array_equal(times_of(labels)[0], times_of(MONTHS[::-1])[0])


@pytest.mark.parametrize("spelling", ["%d/%m/%y", "%m/%d/%y", "%d-%b-%y", "%d.%m.%y"])
def test_short_years_keep_a_record_whole_and_say_how_they_were_read(spelling, tmp_path):
    dates = pd.DatetimeIndex([f"{year}-03-25" for year in range(1950, 2011, 5)])
    with pytest.warns(UserWarning, match="two digits.*read as 1950-03-25.*date_format"):
        assert_array_equal(as_times("date", xr.Variable("row", written(spelling)(dates))), dates)
    pd.DataFrame({"lon": 1, "lat": 2, "date": dates.strftime(spelling)}).to_csv(
        tmp_path / "a.csv", index=False
    )
    with pytest.warns(UserWarning, match=f"no century.*date_format='{spelling}'"):
        uhwt.read_table(tmp_path / "a.csv", iso_dates=True)
    with pytest.warns(UserWarning, match="read as 1950 to 2010"):
        assert list(uhwt.read_table(tmp_path / "a.csv", date_format=spelling).date) == list(dates.astype(str))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/02/2001", "01/03/2001"], "date_format='%d/%m/%Y' or date_format='%m/%d/%Y'"),
        (["21-01-30", "21-01-31"], "date_format='%d-%m-%y' or date_format='%y-%m-%d'"),
        (["13/01/2001", "14/01/2001", "01/15/2001"], "'01/15/2001', which is no date"),
        (["2001-01-30", "2001-01-31", "2001-02-31"], "'2001-02-31', which is no date"),
        (["1 Jan 2001", "2 Jan 2001", "unknown"], "'unknown', which is no date"),
        (["1 Jan 2001", "2 Jan 2001", "NA"], "3 of 9 rows have no 'date'"),
        (["5 января 2001", "5 марта 2001"], "no date in a known form"),
    ],
)
def test_doubtful_dates_make_no_series(labels, message):
    with pytest.raises(ValueError, match=message):
        series_of(np.array(labels), np.arange(3 * len(labels)))


def test_words_and_unknown_numbers_are_not_guessed_at_in_silence():
    seasons = ["spring", "summer", "autumn"]
    with pytest.warns(UserWarning, match="alphabetical order|stored order"):
        series_of(np.array(seasons), np.arange(9))
    with pytest.warns(UserWarning, match="even steps"):
        assert_array_equal(
            series_of(pd.Categorical(seasons, seasons, ordered=True), np.arange(9))[0], [0, 1, 2]
        )
    for numbers in ([45322, 45323, 45324], [1.6e9, 1.7e9, 1.8e9], [200111, 200112, 200113]):
        with pytest.warns(UserWarning, match="plain numbers.*no seasons.*date_format"):
            series_of(np.array(numbers), np.arange(9))


STAMPS = pd.date_range("1999-12-30", periods=20, freq="390min")
CLOCK = {"hour": STAMPS.hour, "minute": STAMPS.minute}


@pytest.mark.parametrize(
    "columns",
    [
        {"Day": STAMPS.day, "Year": STAMPS.year, "Month": STAMPS.month} | CLOCK,
        {
            "YY": STAMPS.year % 100,
            "MM": STAMPS.month,
            "DD": STAMPS.day,
            "hh": STAMPS.hour,
            "mm": STAMPS.minute,
        },
        {"obs_year": STAMPS.year, "obs_month": STAMPS.month_name(), "obs_day": STAMPS.day} | CLOCK,
        {"year": STAMPS.year, "doy": STAMPS.day_of_year, "hour": STAMPS.hour + STAMPS.minute / 60},
        {"date": STAMPS.strftime("%d.%m.%Y"), "time": STAMPS.strftime("%I:%M %p")},
        {"date": digits("%Y%m%d")(STAMPS), "time": digits("%H%M")(STAMPS)},
        {"day": STAMPS.date, "time": STAMPS.time},
        {"date": STAMPS.floor("D"), "step": STAMPS - STAMPS.floor("D")},
        {"date": STAMPS.floor("D"), "year": STAMPS.year} | CLOCK,
    ],
)
def test_columns_make_one_time(columns):
    assert_array_equal(combined({name: xr.Variable("row", each) for name, each in columns.items()}), STAMPS)


@pytest.mark.parametrize(
    "columns",
    [
        {"year": [2001, 2001], "level": [850, 500]},
        {"month": [1, 2], "hour": [0, 6]},
        {"date": ["2001-01-01", "2001-01-02"], "hour": [24, 0]},
    ],
)
def test_columns_that_make_no_time_of_their_own_are_not_merged(columns):
    assert combined({name: xr.Variable("row", each) for name, each in columns.items()}) is None
