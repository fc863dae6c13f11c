"""Units, kinds and positions are read as CF and UDUNITS define them, or the user is told."""

from importlib.resources import files
from xml.etree import ElementTree

import netCDF4
import numpy as np
import pyproj
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt.fields.kinds import read_kind
from uhwt.globe.positions import find_positions
from uhwt.io.cf.units import degrees_in, metres_in

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
QUICK = {"method": "tree", "outliers": "keep"}
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
LON, LAT = np.meshgrid(np.arange(60.0, 130, 10), np.arange(20.0, 60, 10))


def grid(values, name="v", **attrs):
    coords = {"lon": ("lon", LON[0], EAST), "lat": ("lat", LAT[:, 0], NORTH)}
    return xr.DataArray(np.array(values, float), coords, ("lat", "lon"), name, attrs)


def test_units_are_those_of_udunits():
    unit = pytest.importorskip("cf_units").Unit
    lengths = "m mm Mm Gm km dam hm um megameters kilometre yd mile US_survey_foot US_survey_mile nmile"
    for each in lengths.split():
        assert metres_in(each) == pytest.approx(unit(each).convert(1, "m"), rel=1e-6), each
    angles = "degree degrees arc_degree angular_degrees arcdeg ° arcmin arc_second ' mrad radians turn grade"
    compass = [f"degree{end}{side}" for end in ("", "s", "_", "s_") for side in "NETW"]
    for each in [*angles.split(), *compass, "degrees_west", "degree_true", "0.1 degree", "-1 degree"]:
        assert degrees_in(each) == pytest.approx(unit(each).convert(1, "degree")), each
    for each in (
        "degC",
        "degrees_F",
        "degree_K",
        "degrees Celsius",
        "degree s-1",
        "deg/s",
        "degrees per hour",
    ):
        assert degrees_in(each) is None, each
    for each in ("Degrees clockwise from true north", "degrees (0-360)", "deg. true", "DEGS"):
        assert degrees_in(each) == 1, each


@pytest.mark.parametrize(
    ("lon", "lat"), [("degrees_west", "degrees_north"), ("degreesW", None), ("arc_degree", "degrees_S")]
)
def test_degrees_west_and_south_are_negative(lon, lat, tmp_path):
    field = grid(LON + LAT / 10)
    field.lon.attrs, field.lat.attrs = {"units": lon}, {"units": lat} if lat else {}
    fit, x, y = field.uhwt.fit(**QUICK), 70 * degrees_in(lon), 30 * degrees_in(lat or "degree")
    assert x * y < 0
    assert fit.predict(lon=x, lat=y) == pytest.approx(field.uhwt.denoise(**QUICK).sel(lon=70, lat=30))
    assert_array_equal(fit.predict(field), fit.predict())
    uhwt.write(field, tmp_path / "out.csv")
    table = uhwt.read_table(tmp_path / "out.csv")
    assert table.v[(table.lon == x) & (table.lat == y)].item() == 73


def test_degrees_west_that_are_negative_already_are_questioned():
    field = grid(LON).assign_coords(lon=("lon", -LON[0], {"units": "degrees_west"}))
    with pytest.warns(UserWarning, match="only negative values"):
        assert_array_equal(find_positions(field.to_dataset(), "v").lon, LON[0])


def test_every_bearing_of_the_standard_names_is_a_direction():
    pytest.importorskip("compliance_checker")
    table = ElementTree.parse(files("compliance_checker") / "data" / "cf-standard-name-table.xml")
    entries = {each.get("id"): each for each in table.iter("entry")}
    entries |= {each.get("id"): entries.get(each.findtext("entry_id")) for each in table.iter("alias")}
    field, n_bearings = xr.DataArray([10.0, 350.0], name="v"), 0
    for name, entry in entries.items():
        if entry is None or not ("direction" in name or "degree" in entry.findtext("canonical_units")):
            continue
        units, is_bearing = entry.findtext("canonical_units"), "bearing" in entry.findtext("description")
        kind = read_kind(field.assign_attrs(standard_name=name, units=units), None).name
        if is_bearing and units in ("degree", "degrees"):
            n_bearings += 1
            assert kind == "direction", name
        elif units != "degree" or not name.endswith(
            ("_direction", "azimuth_angle", "_course", "_orientation")
        ):
            assert kind == "number", name
    assert n_bearings > 30


@pytest.mark.parametrize(("units", "turn"), [("degrees clockwise from north", 360), ("10 degree", 36)])
def test_a_bearing_wraps_in_its_own_units(units, turn):
    wind = grid(np.where(LON > 90, 0.98, 0.02) * turn, standard_name="wind_from_direction", units=units)
    found = wind.uhwt.fit(method="tree", max_depth=0).predict(resolution=5)
    assert np.cos(2 * np.pi * found / turn).min() > 0.99


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        *(
            (name, {})
            for name in ("wind_direction", "WindDir", "WDIR", "Wind Direction (deg)", "dd", "aspect")
        ),
        ("v", {"long_name": "mean wave direction", "units": "deg"}),
        ("v", {"units": "degrees_true"}),
        ("v", {"standard_name": "wind_from_direction", "units": "compass points"}),
    ],
)
def test_a_mere_name_gets_a_warning_that_offers_the_kind(name, attrs):
    wind = grid(np.where(LON > 90, 350, 10), name, **attrs)
    with pytest.warns(UserWarning, match="looks like a direction.*kind='direction'"):
        assert read_kind(wind, None).name == "number"
    assert [read_kind(wind, kind).name for kind in ("direction", "number")] == ["direction", "number"]


def test_a_mesh_is_warned_of_a_direction_but_other_names_are_not():
    ball = pv.Icosphere(nsub=1)
    ball["wind_dir"] = np.linspace(0, 359, ball.n_points)
    with pytest.warns(UserWarning, match="kind='direction'"):
        ball.uhwt.denoise("wind_dir", **QUICK)
    for name, attrs in [
        ("wind_speed", {}),
        ("wind_direction_sd", {}),
        ("dd", {"units": "K"}),
        ("indirect", {}),
    ]:
        assert read_kind(grid(3 * LON - 170, name, **attrs), None).name == "number"
    assert read_kind(grid(LAT / 2, "dd"), None).name == "number"


@pytest.mark.parametrize("values", [{}, {"flag_values": [1, 8]}])
def test_bit_flags_stay_whole_or_are_refused(values):
    flags = grid(np.select([LON < 80, LON < 110], [1, 9], 8), flag_masks=np.int8([1, 8]), **values)
    flags[::2, ::3] = np.nan
    assert set(np.unique(flags.uhwt.fill(**QUICK))) == {1, 8, 9}
    with pytest.raises(ValueError, match=r"100 different values.*one bit at a time"):
        read_kind(xr.DataArray(np.arange(100.0), attrs=flags.attrs), None)


def test_a_class_that_is_not_declared_is_named():
    with pytest.warns(UserWarning, match="holds 0, which its flag_values lack.*kind='class'"):
        read_kind(grid(LON // 20 - 3, flag_values=[1, 2, 3]), None)


@pytest.mark.parametrize("is_raw", [False, True])
@pytest.mark.parametrize(
    ("kind", "attrs"),
    [
        ("1", {"valid_range": np.int16([0, 255])}),
        ("1", {"valid_range": np.int8([0, -2]), "scale_factor": 0.5}),
        ("2", {"valid_min": np.int32(0), "valid_max": np.int32(65000)}),
    ],
)
def test_a_valid_range_can_make_integers_unsigned(tmp_path, kind, attrs, is_raw):
    stored = np.ma.masked_greater((LON + 2 * LAT) * 250 ** (kind == "2"), 230 * 250 ** (kind == "2") - 1)
    with netCDF4.Dataset(tmp_path / "in.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, axis in (("lat", LAT[:, 0]), ("lon", LON[0])):
            file.createDimension(name, len(axis))
            file.createVariable(name, "f8", name)[:] = axis
        variable = file.createVariable("v", f"i{kind}", ("lat", "lon"), fill_value=-1)
        variable[:] = stored.astype(f"u{kind}").view(f"i{kind}")
        variable.setncatts(attrs)
    observed = xr.load_dataset(tmp_path / "in.nc", mask_and_scale=not is_raw).uhwt.fit(**QUICK).observed
    assert_array_equal(observed, stored.filled(np.nan) * attrs.get("scale_factor", 1))


def test_values_at_one_place_make_no_map():
    rows = xr.Dataset(
        {"v": ("row", LON.ravel()), "lon": ("row", 0 * LON.ravel()), "lat": ("row", LAT.ravel())}
    )
    with pytest.warns(UserWarning, match="'lon' is 0 at every position"):
        fit = rows.uhwt.fit("v", **QUICK)
    for call in (lambda each: each.uhwt.fit("v", **QUICK), fit.predict):
        with pytest.warns(UserWarning, match=r"along 'row' at one place, \(0, 0\)"):
            call(rows.assign(lat=0 * rows.lat))
    sweep = xr.DataArray(LON[:2, :2], {"longitude": 7.0, "latitude": 50.0}, ("azimuth", "range"))
    with pytest.warns(UserWarning, match=r"along 'azimuth', 'range' at one place, \(7, 50\)"):
        sweep.uhwt.fit(**QUICK)
    assert sweep.rename(azimuth="time", range="depth").uhwt.fit(**QUICK).slice_dims == ("time", "depth")


@pytest.mark.parametrize("fill", [np.nan, 0, -999, 9.969209968386869e36])
def test_empty_positions_give_way_to_the_grid_mapping(fill):
    crs = pyproj.CRS(32632)
    source = grid(LON + LAT, grid_mapping="crs").rename(lon="x", lat="y").to_dataset()
    source = source.assign_coords(x=5e3 * LON[0], y=5e6 + 1e3 * LAT[:, 0], crs=((), 0, crs.to_cf()))
    empty = np.full(LON.shape, fill)
    with pytest.warns(UserWarning, match="no real positions.*'x' and 'y' under the grid mapping 'crs'"):
        found = find_positions(
            source.assign(lon=(("y", "x"), empty, EAST), lat=(("y", "x"), empty, NORTH)), "v"
        )
    assert_allclose(
        (found.lon.T, found.lat.T), pyproj.Proj(crs)(*np.meshgrid(source.x, source.y), inverse=True)
    )


def test_a_staggered_field_names_only_its_own_positions(tmp_path):
    dims, shift = ("j", "i"), {"T": 0, "U": 5}
    source = xr.Dataset({point: (dims, LON, {"coordinates": f"{point}LONG {point}LAT"}) for point in shift})
    for point, by in shift.items():
        source[f"{point}LONG"], source[f"{point}LAT"] = (dims, LON + by, EAST), (dims, LAT + by, NORTH)
    source.to_netcdf(tmp_path / "in.nc")
    read = xr.load_dataset(tmp_path / "in.nc")
    fit = read.uhwt.fit("T", covariates="ULAT", **QUICK)
    for result, point in ((fit.to_dataset(interval=None), "T"), (fit.predict(read.U.rename("u")), "U")):
        uhwt.write(result, tmp_path / "out.nc")
        with netCDF4.Dataset(tmp_path / "out.nc") as written:
            assert set(written["T"].coordinates.split()) == {f"{point}LONG", f"{point}LAT"}


def test_a_mapping_that_is_its_own_dimension_is_written_with_the_result(tmp_path):
    source = grid(LON, grid_mapping="crs").rename(lon="x", lat="y").drop_vars(["x", "y"]).to_dataset()
    mapping = ("crs", [b"a", b"b"], {"spatial_ref": pyproj.CRS(32632).to_wkt()})
    fit = source.assign_coords(x=5e3 * LON[0], y=1e5 * LAT[:, 0], crs=mapping).uhwt.fit(**QUICK)
    uhwt.write(fit.predict(), tmp_path / "out.nc")
    assert_array_equal(
        find_positions(xr.load_dataset(tmp_path / "out.nc"), "v").lat, fit._fit.field.positions.lat
    )


def test_a_covariate_is_not_replaced_by_its_mean_in_silence():
    whole = grid(LON).to_dataset().assign(height=grid(LAT))
    holed, options = whole.where(whole.lon != 70), {"covariates": "height", **QUICK}
    for call in (
        lambda: whole.uhwt.fit("v", **options).predict(holed),
        lambda: holed.uhwt.fill("v", **options),
        lambda: holed.chunk().uhwt.fill("v", **options).compute(),
        lambda: whole.uhwt.fit("v", **options).predict(holed.chunk()).compute(),
    ):
        with pytest.warns(UserWarning, match="'height' has 4 gap"):
            call()
    for learned in (gappy := whole.assign(height=holed.height), gappy.chunk()):
        assert learned.uhwt.fit("v", **options).predict(holed).notnull().all()
