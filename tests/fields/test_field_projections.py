"""Grid mappings: whose they are, and where they put a grid. PROJ's own strings are the reference."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt.domains.geography import unit_vectors
from uhwt.globe.positions import find_positions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, Y = np.linspace(-9e5, 1.2e6, 5), np.linspace(-7e5, 8e5, 4)
ORIGIN = {"longitude_of_projection_origin": 20.0, "latitude_of_projection_origin": 45.0}
MERIDIAN = {"longitude_of_central_meridian": 20.0, "latitude_of_projection_origin": 45.0}
LONGITUDE = {"longitude_of_projection_origin": 20.0}
NORTH, SOUTH = ({"latitude_of_projection_origin": pole} for pole in (90.0, -90.0))
HEIGHT = 35785831.0
SATELLITE = LONGITUDE | {"perspective_point_height": HEIGHT}
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_longitude": -162.0,
    "grid_north_pole_latitude": 39.25,
}
MAPPINGS = [
    (
        "albers_conical_equal_area",
        MERIDIAN | {"standard_parallel": [30, 50]},
        "aea +lat_0=45 +lat_1=30 +lat_2=50",
    ),
    ("albers_conical_equal_area", MERIDIAN | {"standard_parallel": 40}, "aea +lat_0=45 +lat_1=40 +lat_2=40"),
    ("azimuthal_equidistant", ORIGIN, "aeqd +lat_0=45"),
    ("geostationary", SATELLITE | {"sweep_angle_axis": "X"}, f"geos +h={HEIGHT} +sweep=x"),
    ("geostationary", SATELLITE | {"fixed_angle_axis": "x"}, f"geos +h={HEIGHT} +sweep=y"),
    ("lambert_azimuthal_equal_area", ORIGIN, "laea +lat_0=45"),
    (
        "lambert_conformal_conic",
        MERIDIAN | {"standard_parallel": "30, 50"},
        "lcc +lat_0=45 +lat_1=30 +lat_2=50",
    ),
    (
        "lambert_conformal_conic",
        MERIDIAN | {"standard_parallel": np.float32([40])},
        "lcc +lat_0=45 +lat_1=40",
    ),
    ("lambert_conformal_conic", LONGITUDE | {"standard_parallel": 40}, "lcc +lat_0=40 +lat_1=40"),
    ("lambert_cylindrical_equal_area", MERIDIAN | {"standard_parallel": 30}, "cea +lat_ts=30"),
    ("lambert_cylindrical_equal_area", MERIDIAN | {"scale_factor_at_projection_origin": 0.8}, "cea +k_0=0.8"),
    ("mercator", LONGITUDE | {"standard_parallel": 30}, "merc +lat_ts=30"),
    ("mercator", LONGITUDE | {"scale_factor_at_projection_origin": 0.9}, "merc +k_0=0.9"),
    (
        "oblique_mercator",
        ORIGIN | {"azimuth_of_central_line": 30, "scale_factor_at_projection_origin": 0.99},
        "omerc +lat_0=45 +lonc=20 +alpha=30 +gamma=0 +k_0=0.99",
    ),
    ("orthographic", ORIGIN, "ortho +lat_0=45"),
    ("polar_stereographic", LONGITUDE | NORTH | {"standard_parallel": 70}, "stere +lat_0=90 +lat_ts=70"),
    ("polar_stereographic", LONGITUDE | SOUTH | {"standard_parallel": 70}, "stere +lat_0=-90 +lat_ts=-70"),
    (
        "polar_stereographic",
        SOUTH | {"straight_vertical_longitude_from_pole": 20, "scale_factor_at_projection_origin": 0.97},
        "stere +lat_0=-90 +k_0=0.97",
    ),
    ("sinusoidal", LONGITUDE, "sinu"),
    ("sinusoidal", {"longitude_of_central_meridian": 20}, "sinu"),
    ("stereographic", ORIGIN | {"scale_factor_at_projection_origin": 0.99}, "stere +lat_0=45 +k_0=0.99"),
    (
        "transverse_mercator",
        MERIDIAN | {"scale_factor_at_central_meridian": 0.99},
        "tmerc +lat_0=45 +k_0=0.99",
    ),
    (
        "transverse_mercator",
        ORIGIN | {"scale_factor_at_projection_origin": 0.99},
        "tmerc +lat_0=45 +k_0=0.99",
    ),
    ("vertical_perspective", ORIGIN | SATELLITE, f"nsper +lat_0=45 +h={HEIGHT}"),
]
FIGURES = [
    ({}, "+ellps=WGS84"),
    ({"earth_radius": 6371229.0}, "+R=6371229"),
    ({"earth_radius": 6371.229}, "+R=6371229"),
    ({"semi_major_axis": 6.37e6, "inverse_flattening": 0.0}, "+R=6370000"),
    ({"semi_major_axis": 6.37e6}, "+R=6370000"),
    ({"semi_major_axis": 6377563.396, "semi_minor_axis": 6356256.909}, "+a=6377563.396 +b=6356256.909"),
    ({"semi_major_axis": 6378388.0, "inverse_flattening": 297.0}, "+ellps=intl"),
]
LENGTHS = {
    "m": 1,
    "km": 1e3,
    "Meters": 1,
    "100 km": 1e5,
    "ft": 0.3048,
    "US_survey_foot": 1200 / 3937,
    "0.25 metre": 0.25,
}
ANGLES = {"rad": 1, "microradian": 1e-6, "mrad": 1e-3, "degrees": np.pi / 180, "arc_second": np.pi / 648000}


def mapped(mapping, x=X, y=Y, units="m", standard_name="projection_{}_coordinate"):
    axes = {
        name: (name, axis, {"units": units, "standard_name": standard_name.format(name)})
        for name, axis in (("x", x), ("y", y))
    }
    values = np.arange(float(x.size * y.size)).reshape(y.size, x.size)
    return xr.Dataset({"t": (("y", "x"), values, {"grid_mapping": "crs"}), "crs": ((), 0, mapping)}, axes)


def places(dataset, var="t"):
    return unit_vectors(*find_positions(dataset, var).flat().T)


def assert_placed_by(dataset, proj, x=X, y=Y):
    lon, lat = pyproj.Proj(proj)(*np.meshgrid(x, y), inverse=True)
    assert_allclose(
        places(dataset), unit_vectors(lon.ravel(), lat.ravel()), atol=1e-8, equal_nan=False
    )  # 6 cm


@pytest.mark.parametrize(("name", "parameters", "proj"), MAPPINGS, ids=[each[2] for each in MAPPINGS])
def test_each_projection_of_cf_with_any_figure_unit_and_false_origin(name, parameters, proj):
    rng = np.random.default_rng(len(proj))
    units = (
        {key: size * HEIGHT for key, size in ANGLES.items()} if name == "geostationary" else {}
    ) | LENGTHS
    for number, (unit, metres) in enumerate(units.items()):
        figure, ellipsoid = FIGURES[number % len(FIGURES)]
        east, north = rng.uniform(-2e6, 2e6, 2)
        origin = {"false_easting": east / metres, "false_northing": north / metres}
        mapping = {"grid_mapping_name": name} | parameters | figure | origin
        source = mapped(mapping, (X + east) / metres, (Y + north) / metres, unit)
        assert_placed_by(source, f"+proj={proj} +lon_0=20 {ellipsoid}")


def test_a_false_origin_that_was_left_in_metres():
    mapping = {"grid_mapping_name": "transverse_mercator", "false_easting": 5e5} | MERIDIAN
    assert_placed_by(
        mapped(mapping, X / 1e3, Y / 1e3, "km"), "+proj=tmerc +lon_0=20 +lat_0=45 +x_0=5e5 +ellps=WGS84"
    )


@pytest.mark.parametrize(
    ("units", "feet"), [("0.304800609601219 metre", 1), ("feet", 1), ("", 1), ("km", 3937 / 1.2)]
)
def test_well_known_text_in_survey_feet(units, feet):
    crs = pyproj.CRS(2263)
    assert_placed_by(mapped(crs.to_cf(), X / feet, Y / feet, units), crs)


def test_scan_angles_under_well_known_text():
    crs = pyproj.CRS(f"+proj=geos +h={HEIGHT} +lon_0=-75 +sweep=x")
    assert_placed_by(mapped({"crs_wkt": crs.to_wkt()}, X / HEIGHT, Y / HEIGHT, "rad"), crs)


@pytest.mark.parametrize("units", ANGLES)
def test_a_rotated_pole_in_any_angle(units):
    x, y = X / 1e7, Y / 1e7
    source = mapped(POLE, x / ANGLES[units], y / ANGLES[units], units, "").rename(x="rlon", y="rlat")
    rotation = pyproj.Transformer.from_pipeline("+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +R=1")
    lon, lat = rotation.transform(*np.meshgrid(x, y), direction="INVERSE", radians=True)
    assert_allclose(places(source), unit_vectors(*np.degrees([lon.ravel(), lat.ravel()])), atol=1e-9)


@pytest.mark.parametrize("units", ANGLES)
def test_longitude_and_latitude_in_any_angle(grid, predicted, units):
    axes = {
        name: (name, np.radians(grid[name].values) / ANGLES[units], {"units": units})
        for name in ("lon", "lat")
    }
    assert_allclose(places(grid.assign_coords(axes)), places(grid), atol=1e-12)


@pytest.mark.parametrize(
    ("scheme", "index"),
    [("ring", [0, 5]), ("nested", [0, 5]), ("nuniq", [4, 9]), ("zuniq", [4**29, 11 * 4**29])],
)
@pytest.mark.parametrize(("figure", "lat"), [({}, 41.810), ({"reference_ellipsoid_name": "WGS 84"}, 41.938)])
def test_healpix_cells_lie_where_cf_says(scheme, index, figure, lat):
    pytest.importorskip("healpix")
    mapping = {"grid_mapping_name": "healpix", "indexing_scheme": scheme, "refinement_level": 0} | figure
    source = xr.Dataset(
        {"t": ("cell", [1.0, 2.0], {"grid_mapping": "crs"}), "crs": ((), 0, mapping)},
        {"cell": ("cell", index, {"standard_name": "healpix_index"})},
    )
    assert_allclose(find_positions(source, "t").flat(), [[45, lat], [90, 0]], atol=1e-3)
    assert source.uhwt.fit(method="tree").predict(source).values.tolist() == [1, 2]


@pytest.fixture
def rotated():
    return mapped(POLE, X / 1e5, Y / 1e5, "degrees", "").rename(x="rlon", y="rlat", t="r")


@pytest.mark.parametrize("has_units", [True, False])
def test_a_mapping_belongs_to_the_variables_that_name_it(grid, rotated, has_units):
    grid = grid if has_units else grid.drop_attrs()
    both = xr.merge([grid, rotated])
    for source in (both, both.set_coords("crs")[["t"]]):
        assert_array_equal(places(source), places(grid))
        assert "grid_mapping" not in source.uhwt.fill("t", method="tree").attrs
    assert_array_equal(places(both, "r"), places(rotated, "r"))


def test_a_plain_mapping_that_no_field_names_stays_with_the_results(grid):
    source = grid.t.assign_coords(spatial_ref=((), 0, pyproj.CRS(4326).to_cf()))
    assert source.uhwt.fill(method="tree").grid_mapping == "spatial_ref"


def test_degrees_east_are_never_rotated(grid):
    source = grid.assign(crs=((), 0, POLE), t=grid.t.assign_attrs(grid_mapping="crs"))
    assert_array_equal(places(source), places(grid))


def test_a_derived_field_takes_the_mapping_of_its_axes(rotated):
    other = mapped({"grid_mapping_name": "sinusoidal"}).rename(crs="other")
    other.t.attrs["grid_mapping"] = "other"
    source = xr.merge([rotated, other]).assign(twice=(rotated.r.dims, 2 * rotated.r.values))
    assert_array_equal(places(source, "twice"), places(rotated, "r"))


def test_of_two_named_mappings_that_of_the_axes_is_used():
    source = mapped({"grid_mapping_name": "sinusoidal"})
    source["wgs"] = ((), 0, {"grid_mapping_name": "latitude_longitude"})
    source.t.attrs["grid_mapping"] = "wgs: lat lon crs: x y"
    assert_placed_by(source, "+proj=sinu +ellps=WGS84")
    assert source.uhwt.fill(method="tree").grid_mapping == "crs: x y"


def test_a_mapping_survives_concat(rotated, tmp_path):
    joined = xr.concat([rotated, rotated], "time", data_vars="all")
    fit = joined.uhwt.fit(method="tree")
    assert_array_equal(places(joined, "r"), places(rotated, "r"))
    assert fit.predict(joined).crs.dims == ()
    fit.save(tmp_path / "model.nc")
    assert uhwt.load(tmp_path / "model.nc").predict().identical(fit.predict())


@pytest.mark.parametrize(
    ("units", "standard_name"),
    [
        ("rad", "projection_{}_coordinate"),
        ("degrees", "projection_{}_angular_coordinate"),
        ("rad", ""),
        ("km", ""),
    ],
)
def test_projected_axes_without_their_mapping_are_refused(units, standard_name):
    source = mapped(
        {"grid_mapping_name": "geostationary"} | SATELLITE, X / HEIGHT, Y / HEIGHT, units, standard_name
    )
    for field in (source.t, source.t.assign_coords(lon=20.0, lat=0.0)):
        with pytest.raises(ValueError, match=r"grid mapping 'crs' .* is absent. Use the Dataset"):
            field.uhwt.fit(method="tree")


@pytest.mark.parametrize(
    ("mapping", "units", "message"),
    [
        ({"grid_mapping_name": "unheard_of"}, "m", "incomplete or unknown"),
        ({"grid_mapping_name": "lambert_conformal_conic"}, "m", "standard_parallel"),
        ({"grid_mapping_name": "sinusoidal"}, "furlong", "units 'furlong'"),
    ],
)
def test_a_mapping_that_cannot_be_followed_is_refused(mapping, units, message):
    with pytest.raises(ValueError, match=message):
        mapped(mapping, units=units).uhwt.fit()
