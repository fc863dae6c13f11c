"""Area means over every form of region, and with the areas that each kind of grid has."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapefile
import shapely
import xarray as xr
from numpy.testing import assert_allclose

import uhwt
from uhwt.cli import main
from uhwt.globe.regions import as_cells
from uhwt.io.regions import Outline

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), pytest.mark.usefixtures("hasty")]
QUICK = {"method": "kriging", "outliers": "keep"}
BOXES = {"strait": (170, 200, 50, 70), "cape": (10, 40, -40, -20)}
SHAPES = {name: shapely.box(west, south, east, north) for name, (west, east, south, north) in BOXES.items()}


def grid(lon, lat, formula):
    x, y = np.meshgrid(lon, lat)
    return xr.DataArray(formula(x, y) + 0.0 * x, {"lat": lat, "lon": lon}, ("lat", "lon"), "t")


def globe(formula, step=10.0):
    return grid(np.arange(step / 2, 360, step), np.arange(step / 2 - 90, 90, step), formula)


def listed(field):
    return field.stack(cell=("lat", "lon")).dropna("cell").reset_index("cell")


def mean(fit, region=None):
    return float(fit.area_mean(region)["mean"])


def by_cosine(field):
    return float(field.weighted(np.cos(np.radians(field.lat))).mean())


def inside(field, west, east, south, north):
    return ((field.lon - west) % 360 < east - west) & (south < field.lat) & (field.lat < north)


def box_area(width, south, north):
    return np.radians(width) * np.diff(np.sin(np.radians([south, north])))[0]


@pytest.fixture(scope="module")
def fit():
    field = globe(lambda x, y: 10 * np.cos(np.radians(x - 170)) + y / 9)
    return field.where(~inside(field, 180, 200, 50, 70)).uhwt.fit(**QUICK)


@pytest.fixture(scope="module")
def each_alone(fit):
    return xr.concat([fit.area_mean(box) for box in BOXES.values()], "region").to_dataarray()


@pytest.mark.parametrize("seed", range(5))
def test_a_box_is_the_same_as_a_tuple_a_polygon_and_a_mask(fit, seed):
    rng = np.random.default_rng(seed)
    west, width = 10 * rng.integers(-18, 18), 10 * rng.integers(1, 27)
    south, north = 10 * np.sort(rng.choice(np.arange(-9, 10), 2, replace=False))
    mask = inside(filled := fit.fill(), west, west + width, south, north)
    for region in ((west, west + width, south, north), shapely.box(west, south, west + width, north), mask):
        assert mean(fit, region) == pytest.approx(by_cosine(filled.where(mask)), abs=1e-10)


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (shapely.Polygon([(170, 50), (-160, 50), (-160, 70), (170, 70)]), box_area(30, 50, 70)),
        (shapely.box(-180, 0, 180.00000000000014, 90), 2 * np.pi),
        (shapely.box(-180, -30, 180, 30), 2 * np.pi),
        (shapely.box(-100, 0, 120, 30), box_area(220, 0, 30)),
        (shapely.Polygon([(lon, -70) for lon in range(-180, 180, 10)]), box_area(360, -90, -70)),
        (shapely.Polygon([(lon, 70) for lon in range(360, -1, -10)]), box_area(360, 70, 90)),
        (shapely.MultiPolygon([shapely.box(350, 0, 370, 9), shapely.box(-5, 0, 20, 9)]), box_area(30, 0, 9)),
        (shapely.MultiPolygon([shapely.box(0, 0, 20, 9), shapely.box(10, 0, 30, 9)]), box_area(30, 0, 9)),
        (
            shapely.Polygon(
                shapely.box(170, 0, -160, 30).exterior, [shapely.box(175, 10, -175, 20).exterior]
            ),
            box_area(30, 0, 30) - box_area(10, 10, 20),
        ),
        # A bow tie, which has no area as it is written: two lobes, with sides that are straight in degrees.
        (shapely.Polygon([(0, -30), (60, 30), (60, -30), (0, 30)]), 4 * (1 - np.cos(np.pi / 6))),
    ],
)
def test_a_polygon_has_the_area_that_was_meant(shape, area):
    assert as_cells([Outline(shape)]).extents[0] == pytest.approx(area, rel=1e-5)


def test_a_box_that_could_be_read_two_ways_says_which_is_taken():
    with pytest.warns(UserWarning, match="the long way.*reverse"):
        assert as_cells([Outline(wide := shapely.box(-170, 0, 170, 30))]).extents[0] > 2.9
    assert as_cells([Outline(wide.reverse())]).extents[0] == pytest.approx(box_area(20, 0, 30))


def test_a_disc_round_the_pole_has_its_area_in_metres_and_in_degrees():
    crs, disc = pyproj.CRS("+proj=laea +lat_0=-90 +R=6371000"), shapely.Point(3e5, 0).buffer(2e6, 200)
    in_degrees = shapely.Polygon(np.column_stack(pyproj.Proj(crs)(*disc.exterior.xy, inverse=True)))
    assert_allclose(
        as_cells([Outline(disc, crs), Outline(in_degrees)]).extents, disc.area / 6371e3**2, rtol=1e-4
    )


def test_a_polygon_smaller_than_a_cell_has_that_cells_value(fit):
    assert mean(fit, shapely.box(1, 1, 1.01, 1.01)) == pytest.approx(float(fit.observed.sel(lon=5, lat=5)))


def test_many_regions_are_the_same_in_every_form(fit, each_alone, tmp_path):
    features = [
        {
            "type": "Feature",
            "id": name,
            "properties": {"NAME": name.title()},
            "geometry": shape.__geo_interface__,
        }
        for name, shape in SHAPES.items()
    ]
    (tmp_path / "r.json").write_text(
        text := json.dumps(geojson := {"type": "FeatureCollection", "features": features})
    )
    with shapefile.Writer(tmp_path / "r.shp") as writer:
        writer.field("name")
        for name, shape in SHAPES.items():
            writer.shape(shape)
            writer.record(name)
    masks = xr.concat(
        [inside(fit.observed, *box) for box in BOXES.values()], pd.Index(list(BOXES), name="sea")
    )
    numbers = (7 * masks[0] + 3 * masks[1]).where(masks.any("sea")).drop_vars("sea", errors="ignore")
    numbers.attrs = {"flag_values": [7, 3], "flag_meanings": "strait cape"}
    named = BOXES, SHAPES, pd.Series(SHAPES), geojson, text, tmp_path / "r.json", masks, numbers
    for forms, labels in ((named, list(BOXES)), ([list(SHAPES.values()), str(tmp_path / "r.shp")], [0, 1])):
        for form in forms:
            found = fit.area_mean(form)
            assert found.region.values.tolist() == labels
            assert_allclose(found.to_dataarray(), each_alone, atol=1e-9)
    assert found.name.values.tolist() == list(BOXES)
    assert each_alone.sel(variable="sd")[0] > 0
    assert mean(fit, numbers == 3) == pytest.approx(float(each_alone[0, 1]))


def test_a_frame_may_be_in_any_system(fit, each_alone):
    geopandas = pytest.importorskip("geopandas")
    frame = geopandas.GeoSeries(SHAPES, crs=4326).segmentize(0.1).to_frame("outline")
    for form in (frame, frame.to_crs(3832), frame.to_crs("+proj=laea +lat_0=90").outline):
        assert_allclose(fit.area_mean(form).sel(region=list(BOXES)).to_dataarray(), each_alone, atol=1e-4)
    assert mean(fit, frame[1:]) == pytest.approx(float(each_alone[0, 1]))


def test_regions_that_a_grid_covers_in_part_or_not_at_all_are_named():
    fit = grid(np.arange(0.5, 10), np.arange(40.5, 50), lambda x, y: x).uhwt.fit(**QUICK)
    for region in ((5, 40, 40, 50), shapely.box(5, 40, 40, 50)):
        with pytest.warns(UserWarning, match="cover 14%"):
            assert mean(fit, region) == pytest.approx(7.5)
    with pytest.warns(UserWarning, match="No cell .* NaN: 'far'"):
        found = fit.area_mean({"near": (0, 2, 41, 42), "far": (10, 20, 40, 50)})
    assert_allclose(found["mean"], [1, np.nan])


@pytest.mark.parametrize(
    ("region", "cause"),
    [
        (shapely.box(4e5, 5e6, 5e5, 6e6), "no longitude and latitude.*CRS"),
        ([], "empty"),
        ("Spain", "is no file"),
        ({"type": "Polygon"}, "no valid GeoJSON"),
        ({"a": xr.DataArray([1])}, "xarray.concat"),
        (pd.DataFrame({"a": [1]}), "no column of geometries"),
        (
            xr.ones_like(globe(np.add)).expand_dims(time=pd.date_range("2000", periods=2)),
            "which the field lacks",
        ),
        (globe(lambda x, y: x / 7).assign_attrs(flag_values=[0, 1]), "drop_attrs"),
    ],
)
def test_what_is_no_region_is_refused(fit, region, cause):
    with pytest.raises(ValueError, match=cause):
        fit.area_mean(region)


def test_stated_areas_and_bounds_count_on_every_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = globe(lambda x, y: x / 100 + y / 90, step=30.0).to_dataset()
    ds["area"] = 1e12 * np.cos(np.radians(ds.lat)) * (1 - ds.lon / 400)
    ds.t.attrs["cell_measures"] = "area: area"
    right = float(ds.t.weighted(ds.area).mean())
    ds.uhwt.fit("t", **QUICK).save("model.nc")
    for fit in (uhwt.load("model.nc"), ds.set_coords("area").t.chunk().uhwt.fit(**QUICK)):
        assert [mean(fit), mean(fit, (0, 360, -90, 90))] == pytest.approx([right, right])
    for name in ds:
        ds[name].to_netcdf(f"{name}.nc")
    assert main(["fit", "t.nc", "area.nc", "--var", "t", "--method", "kriging", "--area-mean", "m.csv"]) == 0
    assert pd.read_csv("m.csv")["mean"].item() == pytest.approx(right)
    with pytest.warns(UserWarning, match="'area', which is not here"):
        assert mean(ds.t.uhwt.fit(**QUICK)) == pytest.approx(by_cosine(ds.t))


def test_uneven_bounds_are_the_edges():
    edges = np.array([-90, -60, -30, -10, -5, 0, 5, 10, 30, 60, 90.0])
    ds = grid(np.arange(15.0, 360, 30), (edges[1:] + edges[:-1]) / 2, lambda x, y: y**2).to_dataset()
    ds["lat_bnds"], ds.lat.attrs["bounds"] = (("lat", "side"), np.c_[edges[:-1], edges[1:]]), "lat_bnds"
    right = np.average(ds.lat**2, weights=np.diff(np.sin(np.radians(edges))))
    assert mean(ds.uhwt.fit("t", **QUICK)) == pytest.approx(right)


def test_halo_columns_count_once():
    j, i = np.indices((10, 26))
    lon = ((i - 1) * 15 + 7.5 + 0.5 * j) % 360
    lat = -54 + 12 * j + np.sin(np.radians(lon))
    coords = {"nav_lon": lon, "nav_lat": lat, "area": np.cos(np.radians(lat))}
    field = xr.DataArray(np.cos(np.radians(lon)), {k: (("y", "x"), v) for k, v in coords.items()}, ("y", "x"))
    right = float(field[:, 1:-1].weighted(field.area[:, 1:-1]).mean())
    assert mean(field.assign_attrs(cell_measures="area: area").uhwt.fit(**QUICK)) == pytest.approx(right)
    assert mean(field.uhwt.fit(**QUICK)) == pytest.approx(right, abs=1e-3)


def test_absent_rows_are_nobodys_area():
    field = globe(lambda x, y: 30 - abs(y) / 3 + x / 100)
    bands = field.isel(lat=(abs(field.lat) > 50).values)
    assert mean(bands.uhwt.fit(**QUICK)) == pytest.approx(by_cosine(bands))
    land = field.where((field.lon < 80 + field.lat / 3) & field.lat.isin([-65, -55, -45, -5, 35, 45]))
    with pytest.warns(UserWarning, match="mean is over those cells alone"):
        found = listed(land).uhwt.fit(**QUICK).area_mean()
    assert (float(found["mean"]), found.averaged_over) == (
        pytest.approx(by_cosine(land)),
        "the field's cells",
    )


def test_with_a_region_a_list_of_cells_has_the_mean_of_its_grid():
    field = globe(lambda x, y: 3 * np.sin(np.radians(y)) + 0.2 * np.cos(np.radians(x)))
    seen = field.where(
        ((field.lat < 0) | (field.copy(data=np.random.default_rng(0).random(field.shape)) < 0.15))
        & (field.lat < 70)
    )
    regions = [(0, 360, -90, 90), (-33, 52, -14, 77)]
    found, expected = (each.uhwt.fit(**QUICK).area_mean(regions) for each in (listed(seen), seen))
    xr.testing.assert_allclose(found, expected, atol=1e-6)
    assert (found["sd"] > 0).all()


@pytest.mark.parametrize("layout", ["rounded", "even", "scattered"])
def test_with_a_region_the_mean_is_over_it_however_the_stations_lie(layout):
    rng = np.random.default_rng(3)
    points = np.r_[rng.uniform(0, 0.7, (110, 2)), rng.uniform(0, 2, (30, 2))]
    if layout == "even":
        points = np.indices((12, 12)).reshape(2, -1).T / 7 + rng.normal(0, 0.01, (144, 2))
    lon, lat = (points.round(1) if layout == "rounded" else points).T
    stations = xr.DataArray(5 * (lon + lat), {"lon": ("id", lon), "lat": ("id", lat)}, "id")
    assert mean(stations.uhwt.fit(**QUICK), (0, 2, 0, 2)) == pytest.approx(10, abs=0.1)


def test_a_covariate_does_not_remove_the_error_between_stations():
    rng = np.random.default_rng(1)
    lon, lat = np.r_[rng.uniform(0, 3, 80), rng.uniform(0, 10, 12)], rng.uniform(0, 10, 92)
    columns = {"v": ("id", np.sin(lon) * np.cos(lat)), "noise": ("id", rng.normal(size=92))}
    stations = xr.Dataset(columns, {"lon": ("id", lon), "lat": ("id", lat)})
    plain = stations.uhwt.fit("v", **QUICK).area_mean((0, 10, 0, 10))
    with pytest.warns(UserWarning, match="'noise' is taken from the nearest"):
        found = (fit := stations.uhwt.fit("v", covariates="noise", **QUICK)).area_mean((0, 10, 0, 10))
    assert found["sd"] > plain["sd"] / 2
    mask = grid(np.arange(0.25, 10, 0.5), np.arange(0.25, 10, 0.5), lambda x, y: 1)
    assert mean(fit, mask.assign_coords(noise=0 * mask)) == pytest.approx(float(found["mean"]), abs=0.03)


def test_healpix_cells_have_the_area_of_their_level():
    pytest.importorskip("healpix")
    index = np.r_[np.arange(16, 192) + 4**3, np.arange(256) + 4**5]  # one base cell of twelve is finer
    mapping = {"grid_mapping_name": "healpix", "indexing_scheme": "nuniq"}
    ds = xr.Dataset(
        {"v": ("cell", 1.0 * (index >= 4**5), {"grid_mapping": "crs"}), "crs": ((), 0, mapping)},
        {"cell": ("cell", index, {"standard_name": "healpix_index"})},
    )
    fit = ds.uhwt.fit("v", **QUICK)
    assert [mean(fit), mean(fit, (0, 90, 0, 90))] == pytest.approx([1 / 12, 2 / 3], rel=1e-5)


def test_the_faces_of_a_mesh_have_their_own_areas_also_when_saved(tmp_path):
    x, y = (each.ravel() for each in np.meshgrid(np.r_[0:5, 20.0], np.arange(6.0), indexing="ij"))
    faces = np.arange(36).reshape(6, 6)[:-1, :-1].reshape(-1, 1) + np.array([0, 6, 7, 1])
    topology = {"cf_role": "mesh_topology", "node_coordinates": "lon lat", "face_node_connectivity": "faces"}
    variables = {
        "mesh": ((), 0, topology),
        "faces": (("face", "four"), faces),
        "v": ("face", x[faces].mean(axis=1)),
    }
    xr.Dataset(variables, {"lon": ("node", x), "lat": ("node", y)}).uhwt.fit("v", **QUICK).save(
        tmp_path / "m.nc"
    )
    assert mean(uhwt.load(tmp_path / "m.nc")) == pytest.approx(10)


def test_classes_have_a_share_of_each_region():
    fit = globe(lambda x, y: y > 0, step=20.0).where(lambda t: t.lat != 80).uhwt.fit(kind="class", **QUICK)
    found = fit.area_mean({"south": (0, 90, -60, -20), "north": (0, 90, 20, 90)})
    assert found["mean"].dims == ("class", "region")
    assert_allclose(found["mean"], np.eye(2), atol=0.01)


def test_every_country_has_a_mean(data_dir):
    fit = xr.load_dataset(data_dir / "gistemp" / "amaps_2023-11.nc").uhwt.fit(
        method="kriging", outliers="keep"
    )
    found = fit.area_mean(data_dir / "regions" / "ne_110m_admin_0_countries.json").swap_dims(region="name")
    assert ((found["lower"] <= found["mean"]) & (found["mean"] <= found["upper"])).sum() == 177
    spain = fit.observed.sel(lon=slice(-8, 2), lat=slice(36, 44))
    assert float(found["mean"].sel(name="Spain")) == pytest.approx(by_cosine(spain), abs=0.1)
    land = fit.area_mean({"land": data_dir / "cartopy/shapefiles/natural_earth/physical/ne_110m_land.shp"})
    assert land["mean"].item() > mean(fit)  # the land warms faster
