import csv
import gzip
import io
import re
import warnings

import numpy as np
import pytest
import xarray as xr

from uhwt import read_table
from uhwt.io.tables import layout, text
from uhwt.io.tables.writer import write_table

pytestmark = pytest.mark.filterwarnings("error")

HEADER = ["station", "lon", "lat", "temp"]
ROWS = [
    ["Orléans", 1.9, 47.9, 11.25],
    ["São Paulo", -46.625, -23.5, 1019.5],
    ["Suva, Fiji", 178.45, -18.125, -3.0],
    ["NA", -0.5, 51.5, 0.125],
]


def written(header=HEADER, rows=ROWS, delimiter=",", number=str, **options):
    buffer = io.StringIO()
    cells = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    csv.writer(buffer, delimiter=delimiter, lineterminator="\n", **options).writerows([header, *cells])
    return buffer.getvalue()


def with_comma(number):
    return str(number).replace(".", ",")


def with_positions(spell):
    return written(rows=[[name, spell(lon, "EW"), spell(lat, "NS"), t] for name, lon, lat, t in ROWS])


def sexagesimal(angle, letters):
    minutes, seconds = divmod(round(abs(angle) * 3600), 60)
    return f"{minutes // 60}°{minutes % 60:02}'{seconds:02}\"{letters[angle < 0]}"


CLEAN = written()
SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": written(delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "gzipped": gzip.compress(CLEAN.encode(), mtime=0),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "semicolons and decimal commas": written(delimiter=";", number=with_comma),
    "quoted decimal commas": written(number=with_comma),
    "Excel's hint": "sep=;\n" + written(delimiter=";"),
    "tabs": written(delimiter="\t"),
    "bars": written(delimiter="|"),
    "spaces": written(delimiter=" ").replace(" -", "   -"),
    "aligned": "".join("{:<12}{:>9}{:>9}{:>9}\n".format(*row) for row in [HEADER, *ROWS]),
    "all quoted": written(quoting=csv.QUOTE_ALL),
    "padded": written(number=lambda number: f"  {number} "),
    "title rows": 'Stations, by "name\nLongitude, latitude, in degrees, 2020\n\n' + CLEAN,
    "long preamble": "".join(f"# site {n}: lon {n}, lat {n}\n" for n in range(300)) + CLEAN,
    "header as a comment": "# " + CLEAN,
    "comments": CLEAN.replace("\nNA", '\n# a 12" gauge,"\nNA'),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "two files joined": written(rows=ROWS[:2]) + "\ufeff" + written(rows=ROWS[2:]),
    "Lat and LONG": written(["station", "LONG", "Lat", "temp"]),
    "units in names": written(["station", "Longitude (°E)", "Latitude [deg]", "temp"]),
    "camel case": written(["station", "decimalLongitude", "decimalLatitude", "temp"]),
    "48.9N": with_positions(lambda angle, letters: f"{abs(angle)}{letters[angle < 0]}"),
    "N 48,9°": with_positions(lambda angle, letters: f"{letters[angle < 0]} {with_comma(abs(angle))}°"),
    "minutes and seconds": with_positions(sexagesimal),
    "typeset minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("-46.625", "－４６．６２５"),
    "a rule under the header": CLEAN.replace("temp\n", "temp\n,-,-,-\n"),
    "thousands": written(number="{:,}".format),
    "Fortran": written(number=lambda number: f"{number:.8E}".replace("E", "D")),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def assert_is_the_table(table):
    assert set(table.coords) == {"station", "lon", "lat"}
    assert list(table.data_vars) == ["temp"]
    names, *numbers = zip(*ROWS, strict=True)
    assert list(table.station.values) == list(names)
    np.testing.assert_allclose([table.lon, table.lat, table.temp], numbers, rtol=1e-14)


@pytest.mark.parametrize("form", SAME)
def test_a_table_is_the_same_however_it_was_saved(read, form):
    assert_is_the_table(read(SAME[form]))


def test_a_code_page_is_guessed_aloud_and_can_be_named(read):
    with pytest.warns(UserWarning, match="Windows-1252.*Orléans.*encoding="):
        assert_is_the_table(read(CLEAN.encode("cp1252")))
    with pytest.warns(UserWarning, match="Windows-1252.*São"):
        assert_is_the_table(read(written(rows=ROWS[:1]).encode() + written(rows=ROWS[1:]).encode("cp1252")))
    assert_is_the_table(read(CLEAN.encode("mac-roman"), encoding="mac-roman"))


@pytest.mark.parametrize(("prefix", "delimiter"), [("", " "), ("% ", " "), ("", ",")])
def test_a_giss_export_has_its_title_units_and_gaps(read, prefix, delimiter):
    export = (
        f"{prefix}___May_1999______ L-OTI(^S^o^N^C) Anomaly vs 1951-1980   \n"
        f"{prefix}   i   j     lon     lat    array(i,j)\n"
        "   1   1 -179.00  -89.00     9999.0000\n   2   1 -177.00  -89.00        0.5000\n"
    )
    table = read(re.sub(r"(?<=[^%\s]) +", delimiter, export))
    (field,) = table.data_vars.values()
    np.testing.assert_array_equal(field, [np.nan, 0.5])
    assert field.attrs == {"long_name": "May 1999 L-OTI Anomaly vs 1951-1980", "units": "degC"}


def test_a_row_of_units_labels_the_columns(read):
    table = read(CLEAN.replace("temp\n", "temp\n,degrees_east,degrees_north,K\n"))
    assert_is_the_table(table)
    assert table.temp.units == "K"


def test_row_names_from_r_do_not_shift_the_columns(read):
    table = read('"lon" "lat" "t"\n"1" 10 20 30\n"2" 11 21 31\n')
    np.testing.assert_array_equal([table.lon, table.lat, table.t], [[10, 11], [20, 21], [30, 31]])


def test_an_empty_cell_in_aligned_columns_stays_in_its_column(read):
    table = read("lon  lat    a    b\n 10   20         2\n 11   21    3    4\n")
    np.testing.assert_array_equal([table.a, table.b], [[np.nan, 3], [2, 4]])


def test_aligned_names_and_cells_may_hold_spaces(read):
    table = read("Station name   Lat   Lon  Mean temp\nSan Jose      10.5  20.5          3\n")
    assert (table["Station name"].item(), table.lat.item(), table["Mean temp"].item()) == (
        "San Jose",
        10.5,
        3,
    )


STATIONS = [("Upper Vale", "North"), ("Hill", "Far South"), ("St Anne on Sea", "North"), ("Route 66", "West")]
FIXED_WIDTH = {
    "a header that is not aligned": (
        "t lat lon name region\n- --- --- ----\n",
        "{t:5} {y:9} {x:9} {n:30} {r}",
    ),
    "names first": ("name region lat lon t\n", "{n:15}{r:10}{y:5} {x:5} {t}"),
    "names between numbers": ("lat name lon region t\n", "{y} {n:14} {x} {r:>9} {t}"),
    "an aligned header": ("name           region     lat  lon t\n", "{n:15}{r:10}{y} {x} {t}"),
    "two spaces between cells": ("name region lat lon t\n", "{n}  {r}  {y}  {x}  {t}"),
    "no header": ("", "{y:8}{x:8}{t:3} {n:16}{r}"),
}


@pytest.mark.parametrize(("header", "row"), FIXED_WIDTH.values(), ids=FIXED_WIDTH)
@pytest.mark.parametrize("chosen", [[0, 1, 2, 3], [0, 1], [1, 3], [0, 0]])
def test_fixed_width_rows_may_have_spaces_in_their_names(read, header, row, chosen):
    rows = [{"n": STATIONS[i][0], "r": STATIONS[i][1], "x": 10.5 + i, "y": 50.5 + i, "t": i} for i in chosen]
    names = None if header else ["lat", "lon", "t", "name", "region"]
    table = read(header + "\n".join(row.format(**each) for each in rows), names=names)
    for key, name in {"n": "name", "r": "region", "x": "lon", "y": "lat", "t": "t"}.items():
        assert list(table[name].values) == [each[key] for each in rows]


def test_a_space_in_a_name_does_not_make_up_for_an_empty_cell(read):
    table = read(
        "lon lat name        a   b\n 10  20 Hill        1   2\n 11  21 Upper Vale  3\n 12  22 Dale        5   6"
    )
    np.testing.assert_array_equal([table.a, table.b], [[1, 3, 5], [2, np.nan, 6]])


def test_single_spaces_may_stand_in_one_name_and_in_a_time(read):
    table = read(
        "name lat lon time t\nSt Anne on Sea 50 10 2001-05-03 12:00 1\nHill 51 11 2001-05-04 12:00 2\n"
    )
    assert [*table.name.values, table.time.values[1], *table.t.values] == [
        "St Anne on Sea",
        "Hill",
        "2001-05-04 12:00",
        1,
        2,
    ]


def test_a_note_under_fixed_width_rows_is_skipped(read):
    with pytest.warns(UserWarning, match="skipped.*line 4"):
        table = read("name lat lon\nUpper Vale 50 10\nHill       51 11\nFrom the county's own survey\n")
    assert list(table.name.values) == ["Upper Vale", "Hill"]


def column(cells, name="t"):
    return f"lon;lat;{name}\n" + "".join(f"10.5;20;{cell}\n" for cell in cells)


@pytest.mark.parametrize("mark", ["T", "tr", "Trace"])
@pytest.mark.parametrize("n_traces", [1, 9])
def test_a_trace_is_no_rain_however_many_there_are(read, mark, n_traces):
    content = column([0.25, "M", -99.9, 3, *[mark] * n_traces])
    with pytest.warns(UserWarning, match=f"{n_traces} cell.*read as 0.*line 6.*missing_value='{mark}'"):
        np.testing.assert_array_equal(read(content).t, [0.25, np.nan, -99.9, 3, *[0] * n_traces])
    assert read(content, missing_value=mark).t.count() == 3


def test_other_marks_in_most_of_a_column_are_named(read):
    content = column([0.25, "<0.1", "BDL", "<0.1"])
    with pytest.warns(UserWarning, match=r"as text.*missing_value=\['<0.1', 'BDL'\]"):
        read(content)
    assert read(content, missing_value=["<0.1", "BDL"]).t.count() == 1
    for labels in (["T", "F", "T"], ["T", "", "T"], ["A", "B", "1"]):
        assert list(read(column(labels)).t.values) == labels


@pytest.mark.parametrize(
    ("cells", "date_format"),
    [
        (["2024-02-01", "2024-01-31"], None),
        (["2024/2/1", "2024/01/31"], None),
        (["01.02.2024", "31.01.2024"], None),
        (["01/02/2024", "31/01/2024"], None),
        (["2/1/2024 12:00 AM", "1/31/2024"], None),
        (["1 Feb 2024", "31 JAN 2024"], None),
        (["February 1, 2024", "January 31, 2024"], None),
        (["01/02/24", "31/01/24"], "%d/%m/%y"),
        (["20240201", "20240131"], "%Y%m%d"),
        (["45323", "45322"], "excel"),
    ],
)
def test_dates_are_respelled_only_on_request(read, cells, date_format):
    content = column([*cells, ""], "date")
    dates = read(content, iso_dates=True, date_format=date_format).date
    assert list(dates.values) == ["2024-02-01", "2024-01-31", ""]
    assert str(read(content).date.values[0]).removesuffix(".0") == cells[0]


def test_times_of_day_are_kept(read):
    dates = read(column(["31.01.2024 6:30", "1.2.2024"]), iso_dates=True).t
    assert list(dates.values) == ["2024-01-31 06:30:00", "2024-02-01 00:00:00"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "01/03/2024"], "line 2.*date_format='%d/%m/%Y' or date_format='%m/%d/%Y'"),
        (["31/01/24"], "no century"),
        (["45322"], "serial number.*date_format='excel'"),
        (["31.01.2024", "31.02.2024"], "'31.02.2024' on line 3, which is no date"),
    ],
)
def test_doubtful_dates_are_left_as_they_are_and_named(read, cells, message):
    with pytest.warns(UserWarning, match=message):
        xr.testing.assert_equal(read(column(cells, "date"), iso_dates=True), read(column(cells, "date")))
    with pytest.raises(ValueError, match="no column has dates of date_format='%Y-%j'"):
        read(column(cells, "date"), date_format="%Y-%j")


def test_a_long_run_of_rows_with_no_position_hides_nothing(read):
    assert read("lon,lat,t\n" + ",,1\n" * 99 + "10,20,3\n").lon[99] == 10


def test_gaps_are_nan_and_keep_their_rows(read):
    table = read("t,lon,lat\nNA,1,2\n#N/A,1,2\n,1,2\n-999.0,1,2\nT,1,2\n5,,\n", missing_value=[-999, "T"])
    np.testing.assert_array_equal(table.t, [np.nan] * 5 + [5])
    assert np.isnan(table.lon[-1])


def test_identifiers_keep_their_zeros_and_clashing_names_their_columns(read):
    table = read("StationID,key,lon,lat,t,t,point\n7,0012,10,20,1,2,3\n8,0013,11,21,4,5,6\n")
    assert [*table.StationID.values, *table.key.values] == ["7", "8", "0012", "0013"]
    np.testing.assert_array_equal(table.to_dataarray(), [[1, 4], [2, 5], [3, 6]])


@pytest.mark.parametrize(
    ("content", "message", "values"),
    [
        ("lon,lat,t\n10,20,1\n11,21,2\n12,22,<0.1\n", "'<0.1' on line 4", [1, 2, np.nan]),
        ("lon,lat,t\n10,20,1\n11,north,2\n", "not degrees.*line 3", [1, 2]),
        ("lon,lat,t\n10,20,1\n11,21\n", "too few cells.*line 3", [1, np.nan]),
        ("lon,lat,t\n10,20,1\n\nSource: NOAA, 2020\n", "skipped.*line 4", [1]),
        ("id,lon,lat,t\na,10,20,1\nTotal,10,20,1\nMean,10,20,1\n", "2 line.*summed up.*line 3", [1]),
        ("id,lon,lat,t\na,10,20,1\n#b,11,21,2\n", "comment=''.*line 3", [1]),
    ],
)
def test_what_is_not_read_is_reported_with_its_line(read, content, message, values):
    with pytest.warns(UserWarning, match=message):
        np.testing.assert_array_equal(read(content).t, values)


def test_degrees_west_become_degrees_east(read):
    with pytest.warns(UserWarning, match="read as west"):
        assert read("Lon (°W),Lat (°N),t\n97.5,30,1\n").lon.item() == -97.5
    with pytest.warns(UserWarning, match="'ew' were taken as the hemisphere"):
        assert list(read("lat,lon,ew\n30,97.5,W\n30,10,E\n").lon) == [-97.5, 10]


@pytest.mark.parametrize(
    ("content", "message", "option", "values"),
    [
        ("lon;lat;t\n10;20;1,234\n", "'1,234' on line 2.*decimal=','", {"decimal": ","}, [1.234]),
        ("lon;lat;t\n10,5;20,5;1.234\n", "'1.234' on line 2.*decimal=", {"decimal": ","}, [1234]),
        ("a,b,t\n10,20,1\n", "'a', 'b', 't'.*lon= and lat=", {"lon": "a", "lat": "b"}, [1]),
        ("lon_a,lon_b,lat,t\n10,11,20,1\n", "'lon_a', 'lon_b'.*lon=", {"lon": "lon_b"}, [1]),
        ("10 20 1\n11 21 2\n", "no header.*names=", {"names": ["lon", "lat", "t"]}, [1, 2]),
        ("lon:lat:t\n10:20:1\n", "delimiter=", {"delimiter": ":"}, [1]),
        ("lon,lat,t\n-3,-1.5,1\n3,1.5,2\n", "angle_units=", {"angle_units": "radians"}, [1, 2]),
        ("lon,lat,t\n30,-100,1\n31,-101,2\n", "swapped", {"lon": "lat", "lat": "lon"}, [1, 2]),
        ("lon,lat,t\n30N,10E,1\n", "swapped", {"lon": "lat", "lat": "lon"}, [1]),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(read, content, message, option, values):
    with pytest.raises(ValueError, match=message):
        read(content)
    np.testing.assert_array_equal(read(content, **option).t, values)


@pytest.mark.parametrize(
    ("cells", "values"),
    [(["1,234", "0,5"], [1.234, 0.5]), (["1.234,5", "1.234"], [1234.5, 1234]), (["1 234,5"], [1234.5])],
)
def test_a_column_settles_its_own_decimal_mark(read, cells, values):
    np.testing.assert_array_equal(read("lon;lat;t\n" + "".join(f"10;20;{c}\n" for c in cells)).t, values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (" \n", "empty"),
        ("lon,lat,t\n", "no rows"),
        ("lon,lat,t\n500000,4100000,1\n510000,4200000,2\n", "metres"),
        ("lon,lat,t\n10,20,1\n11,21,2,5\n", "line 3 has 4 cells"),
        ("lon lat t\n1 10 20 3\n", "line 2 has 4 cells"),
        ("lon lat a b\n10 20 1 2\n11 21 222\n", "line 3 has 3 cells"),
        ('id,lon,lat\na,10,20\n"b,11,21\nc,12,22\n', "line 3 opens a quotation mark"),
        ("lon,lat,t\n10,20,1\nlat,lon,t\n20,10,1\n", "line 3 starts a second table"),
        (b"PK\x03\x04", "workbook"),
        (b"CDF\x01", "netCDF"),
        (bytes(range(256)), "binary"),
        (bytes(range(1, 256)) + b"\nlon,lat,t\n10,20,1\n", "binary file of no known kind"),
        (np.arange(99, dtype="<i2").tobytes(), "binary file of no known kind"),
        (gzip.compress(np.linspace(1, 2, 99).tobytes(), mtime=0), "binary file of no known kind"),
        (b"%PDF-1.4\nlon,lat,t\n10,20,1\n", "PDF"),
        (SAME["gzipped"][:-9], "truncated"),
    ],
)
def test_what_is_no_table_is_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=f"table.csv.*{message}"):
        read(content)


def test_sizes_are_limited_also_when_gzipped(read, monkeypatch):
    with pytest.raises(ValueError, match="limit is 20,000"):
        read("lon,lat" + ",t" * layout.MAX_COLUMNS)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 1000)
    for content in (CLEAN * 20, gzip.compress(CLEAN.encode() * 20)):
        with pytest.raises(ValueError, match="limit of 1 kB"):
            read(content)


def test_a_damaged_table_is_read_or_refused_but_never_crashes(read):
    rng = np.random.default_rng(0)
    forms = [form.encode() if isinstance(form, str) else form for form in SAME.values()]
    pieces = [b"", *(bytes([byte]) for byte in b"\n\r\t ,;.\"'#-eN09(\0\xff"), b"lon", b"inf", b"9" * 400]
    n_read = 0
    for _ in range(600):
        content = bytearray(forms[rng.integers(len(forms))][-400:])
        for start in rng.integers(len(content), size=rng.integers(1, 5)):
            content[start : start + rng.integers(6)] = pieces[rng.integers(len(pieces))]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                outcome = read(bytes(content))
            except ValueError as error:
                outcome = str(error)
        if isinstance(outcome, str):
            assert "=" in outcome or outcome.split(": ")[1].startswith(("it", "line", "The", "'")), outcome
        else:
            assert outcome.lon.dims == outcome.lat.dims == ("point",)
            n_read += 1
    assert 100 < n_read < 600


def test_text_that_is_written_is_no_formula_and_reads_back_as_it_was(tmp_path):
    names = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "a;=1+1", "'=kept", 'two\nlines, "quoted"', "Orléans"]
    angles = ("point", -np.arange(10.0, 18))
    table = xr.Dataset({"=t": angles}, {"name": ("point", names), "lon": angles, "lat": angles})
    write_table(table, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    for cell in [*header, *(row[0] for row in rows)]:
        assert not any(part.startswith(tuple("=+-@")) for part in cell.split(";"))
    assert rows[0][1:] == ["-10.0"] * 3
    xr.testing.assert_equal(read_table(tmp_path / "out.csv"), table)
