"""The grids and netCDF files that people have."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt  # noqa: F401
from uhwt.io.netcdf import open_netcdf


def starting_at(grid, west):
    return grid.assign_coords(lon=(grid.lon - west) % 360 + west).sortby("lon")


def bare(grid, lon, lat, lon_attrs=None, lat_attrs=None):
    """The grid with other names and attributes on its axes."""
    coords = {lon: (lon, grid.lon.values, lon_attrs), lat: (lat, grid.lat.values, lat_attrs)}
    return xr.Dataset({"t": ((lat, lon), grid.t.values)}, coords)


def cells(grid, lon="lon", lat="lat", scale=1.0, **attrs):
    """The grid as a list of cells, with its positions as data variables."""
    flat = grid.stack(cell=["lat", "lon"])
    positions = {lon: ("cell", flat.lon.values * scale, attrs), lat: ("cell", flat.lat.values * scale, attrs)}
    return xr.Dataset({"t": ("cell", flat.t.values), **positions})


@pytest.mark.parametrize("west", [0, 20, -360])
def test_output_keeps_the_longitude_convention_direction_and_order(grid, west):
    source = starting_at(grid, west).isel(lat=slice(None, None, -1)).transpose("lon", "lat")
    fit = source.uhwt.fit(method="tree")
    assert fit.predict().coords.identical(source.coords)
    finer = fit.predict(resolution=5)
    assert finer.sizes == {"lon": 72, "lat": 36}
    assert finer.dims == ("lon", "lat")
    assert west <= finer.lon[0] < west + 10
    assert (finer.lon.diff("lon") == 5).all()
    assert (finer.lat.diff("lat") == -5).all()


@pytest.mark.parametrize(
    "form",
    [
        ("A", "B", {"units": "degrees_east"}, {"units": "degrees_north"}),
        ("A", "B", {"units": "degreesE"}, {"units": "degree_N"}),
        ("A", "B", {"standard_name": "longitude"}, {"standard_name": "latitude"}),
        ("A", "B", {"long_name": "Longitude"}, {"long_name": "Latitude"}),
        ("LONGITUDE", "Latitude"),
        ("LONG", "Lat"),
        ("lon_rho", "lat_rho"),
        ("XLONG", "XLAT"),
    ],
)
def test_axes_are_found_by_convention(grid, predicted, form):
    assert_array_equal(predicted(bare(grid, *form)), predicted(grid))


def test_unknown_axes_need_naming(grid, predicted):
    source = bare(grid, "A", "B")
    with pytest.raises(ValueError, match=r"No longitude and latitude .* 'A', 'B'.* lon= and lat="):
        source.uhwt.fit()
    assert_array_equal(predicted(source, lon="A", lat="B"), predicted(grid))


def test_rival_axes_are_not_guessed_between(stations):
    rivals = stations.rename(lon="start_lon").assign_coords(end_lon=stations.lon.variable + 1)
    with pytest.raises(ValueError, match="could each be the longitude"):
        rivals.uhwt.fit("t")


def computed(axis, values):
    """Values with the attributes of an axis, as xarray's arithmetic leaves them."""
    return xr.Variable(values.dims, values.values, axis.attrs)


@pytest.mark.parametrize("name", ["w", "cos_lat"])
@pytest.mark.parametrize("kind", ["broadcast", "product", "pair", "coordinate"])
def test_a_variable_computed_from_an_axis_is_no_axis(grid, predicted, name, kind):
    factor = grid.t.fillna(0) if kind == "product" else xr.ones_like(grid.t)
    source = grid.assign({name: computed(grid.lat, factor * np.cos(np.radians(grid.lat)))})
    if kind == "pair":
        source["cos_lon"] = computed(grid.lon, factor * np.cos(np.radians(grid.lon)))
    assert_array_equal(
        predicted(source.set_coords(name) if kind == "coordinate" else source, "t"), predicted(grid)
    )


def test_a_column_computed_from_a_position_is_no_position(grid, predicted):
    source = cells(grid)
    source.lon.attrs["units"], source.lat.attrs["units"] = "degrees_east", "degrees_north"
    expected = predicted(source, "t")
    source["valley"] = computed(source.lon, source.lon // 20)
    assert_array_equal(predicted(source, "t"), expected)
    source["shifted"] = computed(source.lat, source.lat + 1)
    with pytest.raises(ValueError, match="could each be the longitude"):
        source.uhwt.fit("t")


def test_curvilinear_positions_outrank_nominal_axes_with_the_same_attributes(grid, predicted):
    lat, lon = xr.broadcast(grid.lat, grid.lon)
    source = grid.assign(east=computed(grid.lon, lon + lat / 20), north=computed(grid.lat, lat + lon / 60))
    assert_array_equal(predicted(source, "t"), predicted(source, "t", lon="east", lat="north"))


def test_axes_held_as_data_variables(grid, predicted):
    source = grid.rename_dims(lon="i", lat="j").reset_coords().drop_indexes(["lon", "lat"]).reset_coords()
    assert "lon" in source.data_vars
    assert_array_equal(predicted(source), predicted(grid))
    assert_array_equal(source.uhwt.fill(method="tree").lon, grid.lon)


def test_a_cyclic_column_and_pole_rows_count_once(signal, predicted):
    lon, lat = np.arange(0, 361, 15), np.arange(-90, 91, 15)
    values = signal(lon % 360, lat[:, None]).round(6)
    source = xr.DataArray(values, {"lat": lat, "lon": lon})
    once = source[:, :-1].where((abs(source.lat) < 90) | (source.lon[:-1] == 0))
    assert_array_equal(predicted(source), predicted(once))
    result = source.uhwt.fit(n_estimators=10).predict()
    assert_array_equal(result.sel(lon=0), result.sel(lon=360))
    assert_array_equal(result.sel(lat=[-90, 90]).std("lon").round(12), 0)


def test_two_dimensional_coordinates(grid, predicted):
    lat, lon = (axis.values for axis in xr.broadcast(grid.lat, grid.lon))
    coords = {"nav_lon": (("y", "x"), lon), "nav_lat": (("x", "y"), lat.T)}
    source = xr.DataArray(grid.t.values, coords, ("y", "x"))
    assert_array_equal(predicted(source), predicted(grid))
    assert source.uhwt.fill(method="tree").coords.identical(source.coords)


def test_positions_repeated_along_time_are_not_pooled(series):
    lat, lon = (axis.broadcast_like(series.t).values for axis in (series.lat, series.lon))
    dims = ("Time", "south_north", "west_east")
    wrf = xr.Dataset({"T2": (dims, series.t.values)}, {"XLONG": (dims, lon), "XLAT": (dims, lat)})
    assert_array_equal(wrf.uhwt.fill(method="tree"), series.uhwt.fill(method="tree"))


@pytest.mark.parametrize(
    ("lon", "lat", "attrs"),
    [
        ("grid_center_lon", "grid_center_lat", {"units": "degrees"}),
        ("Mesh2_face_x", "Mesh2_face_y", {"units": "degrees"}),
    ],
)
def test_unstructured_cells_with_corners(grid, predicted, lon, lat, attrs):
    source = cells(grid, lon, lat, **attrs)
    source["grid_corner_lon"] = source["grid_corner_lat"] = source[lon].expand_dims(corner=4)
    source["Mesh2_node_x"] = source["Mesh2_node_y"] = ("node", [1.0, 2.0], attrs)
    assert_array_equal(predicted(source, "t"), predicted(grid))
    assert source.uhwt.fill("t", method="tree").dims == ("cell",)


def test_a_stacked_grid(grid):
    stacked = grid.stack(cell=["lat", "lon"]).uhwt.fill(method="tree")
    assert_array_equal(stacked.unstack(), grid.uhwt.fill(method="tree"))


@pytest.mark.parametrize(
    ("names", "attrs", "options"),
    [
        (("clon", "clat"), {"units": "radian"}, {}),
        (("lonCell", "latCell"), {}, {}),
        (("lon", "lat"), {}, {"angle_units": "radians"}),
    ],
)
def test_radians_are_converted(stations, predicted, names, attrs, options):
    axes = {
        new: ("station", np.radians(stations[old].values), attrs)
        for old, new in zip(("lon", "lat"), names, strict=True)
    }
    source = stations.drop_vars(["lon", "lat"]).assign(axes)
    assert_allclose(predicted(source, **options), predicted(stations))
    fit = source.uhwt.fit(method="tree", **options)
    assert "converted from radians" in repr(fit)
    assert_array_equal(fit.predict(source), fit.predict())


def test_what_looks_like_radians_is_not_guessed(grid):
    with pytest.raises(ValueError, match="angle_units='radians'"):
        cells(grid, scale=np.pi / 180).uhwt.fit()


@pytest.fixture
def rotated():
    pole = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_longitude": -162.0,
        "grid_north_pole_latitude": 39.25,
    }
    axes = {name: (name, np.arange(-10.0, 11, 2), {"units": "degrees"}) for name in ("rlat", "rlon")}
    values = np.arange(121.0).reshape(11, 11)
    return xr.Dataset(
        {"t": (("rlat", "rlon"), values, {"grid_mapping": "pole"}), "pole": ((), 0, pole)}, axes
    )


def test_a_rotated_grid_lies_where_its_pole_says(rotated, tmp_path):
    fit = rotated.uhwt.fit(method="tree")
    # The origin lies 90° from the pole, on the opposite meridian.
    near_origin = fit.predict(lon=[18, 0], lat=[50.75, 0], max_distance_km=1)
    assert_allclose(near_origin, [fit.predict().sel(rlon=0, rlat=0), np.nan])
    fit.predict().to_netcdf(tmp_path / "out.nc")
    assert_array_equal(fit.predict(xr.load_dataset(tmp_path / "out.nc")), fit.predict())
    regular = fit.predict(resolution=5)
    assert regular[regular.grid_mapping].grid_mapping_name == "latitude_longitude"


def test_rotated_axes_are_never_read_as_degrees(rotated):
    for source in (rotated.t, rotated.t.rename(rlon="lon", rlat="lat")):
        with pytest.raises(ValueError, match="grid mapping"):
            source.uhwt.fit(method="tree")


@pytest.mark.parametrize(("units", "metres"), [("m", 1), ("km", 1000)])
def test_a_projected_grid_is_unprojected(units, metres):
    crs = pyproj.CRS.from_epsg(3413)
    axis = np.linspace(-1e6, 1e6, 9)
    source = xr.Dataset(
        {
            "t": (("y", "x"), np.arange(81.0).reshape(9, 9), {"grid_mapping": "crs"}),
            "crs": ((), 0, crs.to_cf()),
        },
        {name: (name, axis / metres, {"units": units}) for name in "xy"},
    )
    lon, lat = pyproj.Proj(crs)(axis[1], axis[6], inverse=True)
    fit = source.uhwt.fit(method="tree")
    assert fit.predict(lon=lon, lat=lat, max_distance_km=0.01) == fit.predict()[6, 1]


@pytest.mark.parametrize("mask_and_scale", [True, False])
def test_packed_integers_are_unpacked_and_not_packed_again(grid, predicted, tmp_path, mask_and_scale):
    packing = {"dtype": "int16", "scale_factor": 1e-4, "add_offset": 0.5, "_FillValue": -32767}
    grid.t.attrs["valid_range"] = np.array([-32000, 32000], "int16")
    grid.to_netcdf(tmp_path / "packed.nc", encoding={"t": packing})
    source = xr.load_dataset(tmp_path / "packed.nc", mask_and_scale=mask_and_scale)
    assert_allclose(predicted(source, max_depth=0), predicted(grid, max_depth=0), atol=1e-4)
    filled = source.uhwt.fill(method="tree")
    assert_allclose(filled.attrs["valid_range"], [-2.7, 3.7])
    filled[0, 0] = 1000
    filled.to_netcdf(tmp_path / "out.nc")
    assert_array_equal(xr.load_dataarray(tmp_path / "out.nc"), filled)


@pytest.mark.parametrize("dtype", [">f8", "float32", ">f4", "int16"])
def test_any_type_of_coordinate(grid, predicted, dtype):
    source = cells(grid)
    source = source.assign(
        lon=source.lon.astype(dtype), lat=source.lat.astype(dtype), t=source.t.astype(">f8")
    )
    assert_array_equal(predicted(source), predicted(grid))


def test_a_masked_array(grid, predicted):
    masked = np.ma.masked_equal(grid.t.fillna(7777).values, 7777)
    assert_array_equal(predicted(xr.DataArray(masked, grid.t.coords, grid.t.dims)), predicted(grid))


def test_odd_calendars_and_other_variables_are_carried(series, tmp_path):
    times = xr.date_range("2000-02-30", periods=4, freq="360D", calendar="360_day")
    source = series.assign_coords(time=times, run=("time", list("abcd")))
    source = source.assign(note="text", issued=("time", series.time.values))
    source.uhwt.fit(method="tree").predict(resolution=30).to_netcdf(tmp_path / "out.nc")
    written = xr.load_dataarray(tmp_path / "out.nc")
    assert_array_equal(written.time, times)
    assert list(written.run) == list("abcd")


def test_undecodable_times_are_carried(series, tmp_path):
    months = xr.Variable("time", np.arange(4), {"units": "months since 1958-1-1"})
    series.assign_coords(time=months).to_netcdf(tmp_path / "in.nc")
    with open_netcdf(tmp_path / "in.nc") as source:
        assert source.uhwt.fill(method="tree").time.variable.identical(months)


def test_a_file_that_is_not_netcdf(tmp_path):
    with pytest.raises(FileNotFoundError):
        open_netcdf(tmp_path / "in.nc")
    (tmp_path / "in.nc").write_text("lon,lat")
    with pytest.raises(ValueError, match="cannot be read as netCDF"):
        open_netcdf(tmp_path / "in.nc")


def test_an_empty_slice_is_nan_with_one_warning(series):
    series.t[[0, 2]] = np.nan
    with pytest.warns(UserWarning, match="2 of 4 slices") as caught:
        fit = series.uhwt.fit(method="tree")
    assert [warning.filename for warning in caught] == [__file__]
    assert fit.predict().notnull().mean(["lat", "lon"]).values.tolist() == [0, 1, 0, 1]
    assert fit.first_slice == {"time": 1}


def test_weights_are_aligned_by_name_and_label(grid, predicted):
    weights = grid.t.copy(data=np.random.default_rng(0).uniform(0, 2, grid.t.shape))
    expected = predicted(grid, weights=weights)
    assert_array_equal(predicted(grid, weights=weights.T.sortby("lat", ascending=False)), expected)
    assert_array_equal(predicted(grid.assign(w=weights.T), weights="w"), expected)
    assert not np.allclose(predicted(grid), expected)
    with pytest.raises(ValueError, match="does not match the field along 'lon'"):
        grid.uhwt.fit(weights=starting_at(weights, 0))


def test_odd_characters_are_shown_as_typed(grid):
    source = grid.t.rename("<b>$é$").assign_attrs(long_name="Coût <5 $ & $6")
    fit = source.uhwt.fit(method="tree")
    assert "'<b>$é$' (Coût <5 $ & $6, K)" in repr(fit)
    assert fit.predict().name == "<b>$é$"


@pytest.mark.parametrize(("west", "start"), [(-100, -180), (170, -180), (170, 0), (-10, 0)])
def test_a_region_is_covered_wherever_it_lies(signal, west, start):
    lon, lat = (np.arange(west, west + 21.0) - start) % 360 + start, np.arange(30, 46.0)
    source = xr.DataArray(signal(lon, lat[:, None]), {"lat": lat, "lon": lon}).sortby("lon")
    finer = source.uhwt.fit().predict(resolution=0.5)
    assert_allclose(np.sort((finer.lon - west) % 360), np.arange(0, 20.1, 0.5))
    assert_allclose(finer.lat, np.arange(30, 45.1, 0.5))
    assert start <= finer.lon.min() <= finer.lon.max() <= start + 360
    assert abs(finer - signal(finer.lon, finer.lat)).mean() < 0.05 * source.std()
