"""Flat meshes of fields on a plane, and reading any mesh's field back."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import pytest
import pyvista as pv
import shapely
import xarray as xr
from matplotlib.tri import LinearTriInterpolator, Triangulation
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt import threads
from uhwt.cli import main
from uhwt.refinement import carrier, refiner

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
either = pytest.mark.parametrize("crs", [None, 32633])
TO_DEGREES = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform


@pytest.fixture
def dem():
    x, y = 500_015 + 30.0 * np.arange(90), 5_001_785 - 30.0 * np.arange(60)
    heights = 300 + 80 * np.abs(np.sin((x - 5e5) / 500)) * np.cos((y[:, None] - 5e6) / 400)
    return xr.DataArray(heights, {"y": y, "x": x}, name="z", attrs={"units": "m"})


def by_matplotlib(mesh, x, y):
    faces = Triangulation(*(mesh.points[:, :2] - [5e5, 5e6]).T, mesh.regular_faces)
    return LinearTriInterpolator(faces, mesh["z"])(*np.broadcast_arrays(x - 5e5, y - 5e6)).filled(np.nan)


@either
@pytest.mark.parametrize("lift", [False, True])
def test_a_raster_gives_a_mesh_of_its_rectangle_in_its_own_coordinates(dem, crs, lift):
    mesh = dem.uhwt.refine(tolerance=1, crs=crs, lift=lift)
    assert_allclose(mesh.bounds[:4], [5e5, 502_700, 5e6, 5_001_800], rtol=0, atol=1e-6)
    assert_array_equal(mesh.points[:, 2], lift * mesh["z"])
    expected = by_matplotlib(mesh, dem.x.values, dem.y.values[:, None])
    assert abs(expected - dem).max() <= 1
    assert_allclose(mesh.uhwt.evaluate("z", dem), expected, atol=1e-6)


def test_a_turned_raster_keeps_its_corners(dem):
    x, y = np.meshgrid(dem.x - 5e5, dem.y - 5e6)
    coords = {"x": (("j", "i"), 0.8 * x - 0.6 * y), "y": (("j", "i"), 0.6 * x + 0.8 * y)}
    assert xr.DataArray(dem.values, coords, ("j", "i")).uhwt.refine(tolerance=5).area == pytest.approx(
        2700 * 1800
    )


@pytest.mark.parametrize("suffix", [".vtp", ".nc"])
def test_a_flat_mesh_keeps_its_system(dem, tmp_path, suffix):
    uhwt.write(dem.uhwt.refine(tolerance=1, crs=32633), tmp_path / f"mesh{suffix}")
    mesh, x, y = uhwt.read_mesh(tmp_path / f"mesh{suffix}"), np.array([501e3, 503e3]), np.full(2, 5001e3)
    lon, lat = TO_DEGREES(x, y)
    assert_allclose(mesh.uhwt.evaluate("z", lon=lon, lat=lat), by_matplotlib(mesh, x, y))
    grid = mesh.uhwt.evaluate("z", spacing=100)
    assert (grid.dims, grid.units) == (("y", "x"), "m")
    assert pyproj.CRS.from_cf(grid.spatial_ref.attrs).to_epsg() == 32633
    source = xr.DataArray(np.full((3, 3), 7.0), {"lat": [44, 45, 46], "lon": [14, 15, 16]}, name="t")
    assert_allclose(mesh.uhwt.regrid(source)["t"], 7)


@either
def test_a_flat_mesh_has_a_map(dem, crs):
    ax = dem.uhwt.refine(max_faces=60, crs=crs).uhwt.plot_map()
    assert hasattr(ax, "projection") if crs else ax.get_xlim() == pytest.approx((5e5, 502_700))
    plt.close("all")


@pytest.mark.parametrize("in_degrees", [False, True])
def test_a_polygon_may_be_in_the_rasters_system_or_in_degrees(dem, in_degrees):
    lake = shapely.Point(501_200, 5_000_900).buffer(600, quad_segs=3)
    mask = shapely.transform(lake, lambda at: np.column_stack(TO_DEGREES(*at.T))) if in_degrees else lake
    assert dem.uhwt.refine(max_size=200, crs=32633, mask=mask).area == pytest.approx(lake.area, rel=1e-4)


@pytest.mark.usefixtures("hasty")
@either
def test_stations_and_their_fit_give_flat_meshes(dem, crs):
    table = dem.to_dataframe().reset_index().sample(300, random_state=0).to_xarray()
    assert abs(table.uhwt.refine("z", tolerance=2, crs=crs).uhwt.evaluate("z", table) - table.z).max() <= 2
    fit = table.uhwt.fit("z", crs=crs, method="kriging")
    inner = dem[5:-5, 5:-5]
    assert abs(fit.refine(tolerance=2, lift=True).uhwt.evaluate("z", inner) - fit.predict(inner)).max() < 2.5


def test_only_one_slice_of_a_plane_can_be_lifted(dem, front):
    with pytest.raises(ValueError, match=r"lies on the globe.*spacing="):
        front.uhwt.refine(tolerance=1, lift=True)
    with pytest.raises(ValueError, match="one slice"):
        dem.expand_dims(time=2).uhwt.refine(tolerance=1, lift=True)


def test_threads_change_nothing(dem, monkeypatch):
    monkeypatch.setattr(refiner, "_PATCH_ROWS", 2**9)
    monkeypatch.setattr(carrier, "_CHUNK_ROWS", 2**9)
    meshes = []
    for count in (1, 5):
        monkeypatch.setattr(threads, "machine_cores", lambda count=count: count)
        meshes.append(dem.uhwt.refine(tolerance=0.3))
    assert meshes[0] == meshes[1]


@pytest.mark.parametrize("radius", [1, 6371e3])
def test_a_globe_is_read_along_rays(check, front, radius):
    mesh = front.uhwt.refine(max_faces=700).extract_cells(range(600)).extract_surface(algorithm=None)
    lon, lat = np.random.default_rng(0).uniform([-400, -90], [400, 90], (3000, 2)).T.clip(-360, None)
    expected, face = check.along_rays(mesh, "t", check.vectors(lon, lat))
    mesh.points = mesh.points * radius
    assert 100 < np.count_nonzero(face < 0) < 2000
    assert_allclose(mesh.uhwt.evaluate("t", lon=lon, lat=lat), expected, atol=1e-9)
    assert_array_equal(mesh.uhwt.evaluate("level", lon=lon, lat=lat), np.append(mesh["level"], np.nan)[face])


def test_the_result_has_the_fields_labels_and_the_targets_form(front):
    series = front * xr.DataArray([1, -1], {"time": pd.date_range("2000", periods=2)})
    series = series.rename("t").assign_attrs(units="K")
    mesh = series.uhwt.refine(tolerance=0.2)
    for target in (series, series.chunk(lat=20)):
        found = mesh.uhwt.evaluate("t", target)
        assert (found.units, bool(found.chunks)) == ("K", bool(target.chunks))
        assert abs(found - series).max(skipna=False) <= 0.2
        assert found.sizes == series.sizes
    assert mesh.uhwt.evaluate(resolution=10).shape == (2, 18, 36)
    table = mesh.uhwt.evaluate("t", pd.DataFrame({"lon": [2.0], "lat": [4.0]}, ["a"]))
    assert_allclose(table.t, series.sel(lon=2, lat=4), atol=0.2)
    assert_allclose(mesh.uhwt.evaluate("t", mesh), mesh["t"].T, atol=1e-9)


def test_any_flat_dataset_is_read_from_above_and_a_folded_one_is_refused():
    for mesh in (pv.Plane(), pv.ImageData(dimensions=(3, 3, 1), origin=(-1, -1, 5))):
        mesh["t"] = mesh.points[:, 0] - 2 * mesh.points[:, 1]
        assert_allclose(mesh.uhwt.evaluate("t", x=[0.13, 3], y=[0.2, 0]), [-0.27, np.nan], atol=1e-6)
    cube = pv.Cube()
    cube["t"] = np.arange(8.0)
    with pytest.raises(ValueError, match="folds over"):
        cube.uhwt.evaluate("t", x=[0], y=[0])
    with pytest.raises(ValueError, match="Say where"):
        mesh.uhwt.evaluate("t")


def test_a_fold_is_told_by_overlap_and_not_by_normals():
    slope = pv.Plane(direction=(1, 0, 2)).triangulate()
    faces = slope.regular_faces.copy()
    faces[::2] = faces[::2, ::-1]
    mixed, stacked = pv.PolyData.from_regular_faces(slope.points, faces), slope + slope.translate((0, 0, 1))
    mixed["t"], stacked["t"] = mixed.points[:, 0], stacked.points[:, 2]
    assert_allclose(mixed.uhwt.evaluate("t", x=[0.13], y=[0.2]), 0.13, atol=1e-6)
    with pytest.raises(ValueError, match="folds over"):
        stacked.uhwt.evaluate("t", x=[0], y=[0])


@pytest.mark.usefixtures("hasty")
def test_a_fit_predicts_on_a_mesh_of_the_globe_and_on_ugrid(check, front):
    fit, mesh = front.uhwt.fit(method="kriging"), pv.Icosphere(radius=3, nsub=2)
    x, y, z = np.asarray(mesh.points, float).T
    expected = fit.predict(lon=np.degrees(np.arctan2(y, x)), lat=np.degrees(np.arctan2(z, np.hypot(x, y))))
    for found in (fit.predict(mesh), fit.predict(uhwt.to_ugrid(mesh)), mesh.uhwt.predict(fit)["t"]):
        assert_allclose(found, expected, atol=1e-6)
    on_faces = mesh.uhwt.predict(fit, onto="cell", interval=0.9)
    assert (on_faces.cell_data["t_lower"] < on_faces.cell_data["t_upper"]).all()
    assert_allclose(fit.predict(mesh, average=True), on_faces["t"], atol=0.6)
    tracks = pv.Icosphere(nsub=2).extract_all_edges()
    x, y, z = np.asarray(tracks.cell_centers().points, float).T
    expected = fit.predict(lon=np.degrees(np.arctan2(y, x)), lat=np.degrees(np.arctan2(z, np.hypot(x, y))))
    assert_allclose(tracks.uhwt.predict(fit, onto="cell")["t"], expected, atol=1e-4)


def test_the_commands_go_from_a_raster_to_a_models_mesh_and_give_it_new_depths(dem, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bed = (dem - 330).rename("z")
    bed.to_dataset().assign(sea=bed < 0).to_netcdf("bed.nc")
    (bed - 5).rename("z")[::3, ::3].to_netcdf("dredged.nc")
    assert not main(
        ["refine", "bed.nc", "--var=z", "--mask=sea", "--min-size=40", "--size=90", "--output=fort.14"]
    )
    assert not main(["fit", "dredged.nc", "--method", "kriging", "--target", "fort.14", "--output", "new.14"])
    old, new = uhwt.read_mesh("fort.14"), uhwt.read_mesh("new.14")
    assert_allclose(old.points, bed.uhwt.refine(mask=bed < 0, min_size=40, size=90).points)
    assert np.median(new["depth"] - old["depth"]) == pytest.approx(5, abs=0.5)
    assert_array_equal(new["open_boundary"], old["open_boundary"])
    assert not main(["refine", "bed.nc", "--var", "z", "--tolerance", "3", "--lift", "--output", "tin.obj"])
    assert uhwt.read_mesh("tin.obj").bounds[5] == pytest.approx(50, abs=4)
