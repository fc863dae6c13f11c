"""Conservative regridding on every front end, and predictions of the cells' means."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pyproj
import pytest
import pyvista as pv
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull
from sklearn.linear_model import LinearRegression

import uhwt
from uhwt.cli import main
from uhwt.domains.geography import LAT_ATTRS, LON_ATTRS, lon_lat, unit_vectors
from uhwt.domains.sphere import triangle_areas

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
QUICK = {"method": "kriging", "outliers": "keep"}


def smooth(lon, lat):
    x, y, z = np.moveaxis(unit_vectors(lon, lat), -1, 0)
    return 1 + 3 * z**2 + x + np.sin(3 * y)


def globe(step, formula=smooth):
    lon, lat = np.arange(step / 2, 360, step), np.arange(step / 2 - 90, 90, step)
    coords = {"lat": ("lat", lat, LAT_ATTRS), "lon": ("lon", lon, LON_ATTRS)}
    return xr.DataArray(formula(*np.meshgrid(lon, lat)).astype(float), coords, name="v")


# Each of these returns a Dataset of cells that tile the globe, and their areas by a formula of its own.


def uneven(rng):
    x = rng.uniform(-180, 0) + np.r_[0, np.sort(rng.uniform(0, 360, 11)), 360]
    y = np.r_[90, -np.sort(rng.uniform(-90, 90, 7)), -90]
    ds = xr.Dataset()
    for name, edges in (("lon", x), ("lat", y)):
        ds[f"{name}_bnds"] = (name, "side"), np.c_[edges[:-1], edges[1:]]
        ds[name] = name, (edges[:-1] + edges[1:]) / 2, {"bounds": f"{name}_bnds"}
    return ds, xr.Variable(("lat", "lon"), -np.outer(np.diff(np.sin(np.radians(y))), np.radians(np.diff(x))))


def sphere_mesh(rng, count=40):
    points = rng.normal(size=(count, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    mesh = pv.PolyData.from_regular_faces(points, faces := ConvexHull(points).simplices)
    return mesh, triangle_areas(points[faces], True)


def ugrid(rng):
    mesh, areas = sphere_mesh(rng)
    return uhwt.to_ugrid(mesh), xr.Variable("n_face", areas)


def icon(rng):
    mesh, areas = sphere_mesh(rng)
    ds, corners, centres = xr.Dataset(), lon_lat(mesh.points), lon_lat(mesh.cell_centers().points)
    for name, centre, corner in zip(("clon", "clat"), centres, corners, strict=True):
        ds[f"{name}_vertices"] = ("cell", "nv"), np.radians(corner[mesh.regular_faces])
        ds.coords[name] = "cell", np.radians(centre), {"units": "radian", "bounds": f"{name}_vertices"}
    return ds, xr.Variable("cell", areas)


def healpix(rng):
    pytest.importorskip("healpix")
    index = np.r_[np.arange(4, 48) + 4**2, np.arange(16) + 4**3]  # one base cell of twelve is finer
    mapping = {"grid_mapping_name": "healpix", "indexing_scheme": "nuniq"}
    ds = xr.Dataset(
        coords={"pixel": ("pixel", index, {"standard_name": "healpix_index"}), "crs": ((), 0, mapping)}
    )
    return ds, xr.Variable("pixel", np.where(index < 64, np.pi / 12, np.pi / 48))


@pytest.mark.parametrize("target", [uneven, ugrid, icon, healpix])
@pytest.mark.parametrize("source", [uneven, ugrid, icon, healpix])
def test_integrals_are_kept_and_a_constant_stays_constant(source, target):
    rng = np.random.default_rng(len(source.__name__) + 10 * len(target.__name__))
    (old, areas), (new, new_areas) = source(rng), target(rng)
    old["v"] = ("time", *areas.dims), [rng.uniform(1, 2, areas.shape), np.full(areas.shape, 1.7)]
    found = old.uhwt.regrid("v", target=new, min_coverage=1).variable
    assert float((found[0] * new_areas).sum()) == pytest.approx(float((old.v[0] * areas).sum()), rel=1e-10)
    assert_allclose(found[1], 1.7, rtol=1e-14)


def test_whole_blocks_give_xarrays_means_with_gaps_and_masks():
    fine = globe(10.0).assign_attrs(units="K")
    is_seen = fine.copy(data=np.random.default_rng(0).random(fine.shape) < 0.6)
    weights = np.cos(np.radians(fine.lat)) + 0 * fine
    total, seen, whole = (
        each.coarsen(lon=3, lat=3).sum() for each in (fine * weights * is_seen, weights * is_seen, weights)
    )
    for least in (0, 0.5, 0.8):
        expected = (total / seen).where(seen >= least * whole)
        assert_allclose(fine.where(is_seen).uhwt.regrid(resolution=30, min_coverage=least), expected)
    found = fine.T.uhwt.regrid(resolution=30, mask=is_seen, min_coverage=0.8)
    assert (found.dims, found.name, found.units) == (("lon", "lat"), "v", "K")
    assert_allclose(found.T, expected)
    one = fine.uhwt.regrid(resolution=30, region=(150, -180, 60, 90))
    assert one.item() == pytest.approx(fine.uhwt.regrid(resolution=30).sel(lon=165, lat=75).item())


def test_stated_areas_weigh_the_cells_also_if_they_differ_by_level():
    ds = globe(30.0).expand_dims(level=2).to_dataset()
    ds["wet"] = ds.v.copy(data=np.random.default_rng(0).uniform(1, 9, ds.v.shape))
    ds.v.attrs["cell_measures"] = "area: wet"
    total, area = (each.coarsen(lon=2, lat=2).sum() for each in (ds.v * ds.wet, ds.wet))
    assert_allclose(ds.uhwt.regrid("v", resolution=60), total / area)


def test_classes_take_the_largest_share_and_directions_their_mean_vector():
    pattern = globe(10.0, lambda x, y: (x // 10) % 3)
    classes = pattern.where(pattern != 2, 9).where(pattern != 1, 9).assign_attrs(flag_values=[0, 4, 9])
    assert (classes.uhwt.regrid(resolution=30) == 9).all()
    winds = ((340 + 30 * pattern) % 360).assign_attrs(standard_name="wind_from_direction", units="degree")
    assert_allclose(winds.uhwt.regrid(resolution=30), 10)


def test_dask_is_lazy_and_gives_the_same():
    dask = pytest.importorskip("dask")
    record = xr.concat([globe(10.0).where(lambda v, k=k: v > k) for k in range(3)], "time").astype("float32")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = record.chunk(time=1, lon=7).uhwt.regrid(resolution=20)
    assert (lazy.chunksizes["time"], lazy.dtype) == ((1, 1, 1), np.float32)
    xr.testing.assert_identical(lazy.compute(), record.uhwt.regrid(resolution=20))


@pytest.mark.parametrize("layout", ["rotated", "projected", "curvilinear"])
def test_other_grids_take_and_give_the_means_of_a_smooth_field(layout):
    rotated = {"grid_north_pole_latitude": 10, "grid_north_pole_longitude": 20}
    crs = pyproj.CRS.from_cf(rotated | {"grid_mapping_name": "rotated_latitude_longitude"})
    crs, step = (crs, 1.0) if layout == "rotated" else (pyproj.CRS("+proj=laea +lat_0=80 +lon_0=180"), 1e5)
    x, y = step * np.arange(-20.0, 21), step * np.arange(20.0, -21, -1)
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    coords = {axis["axis"].lower(): axis for axis in crs.cs_to_cf()}
    if layout == "rotated":
        coords = {"x": {"standard_name": "grid_longitude"}, "y": {"standard_name": "grid_latitude"}}
    coords = {"x": ("x", x, coords["x"]), "y": ("y", y, coords["y"]), "crs": ((), 0, crs.to_cf())}
    coords = {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)} if layout == "curvilinear" else coords
    field = xr.DataArray(smooth(lon, lat), coords, ("y", "x"), "v")
    assert abs(globe(1.0).uhwt.regrid(target=field) - field).max(skipna=False) < 0.02
    back = field.uhwt.regrid(target=globe(5.0), min_coverage=1)
    assert back.sel(lat=87.5).notnull().all()
    assert abs(back - globe(1.0).uhwt.regrid(resolution=5)).max() < 0.02


def test_the_mesh_filter_keeps_integrals_between_points_cells_and_grids():
    rng = np.random.default_rng(0)
    (old, areas), (new, new_areas) = sphere_mesh(rng, 300), sphere_mesh(rng)
    old = old.uhwt.regrid(field := globe(10.0))
    total = 4 * np.pi * float(field.weighted(np.cos(np.radians(field.lat))).mean())
    on_points = old.scale(6371).uhwt.regrid(old, "v", onto="point")
    for source, preference in ((old, "cell"), (on_points, "point")):
        assert new.uhwt.regrid(source, "v", preference=preference)["v"] @ new_areas == pytest.approx(
            total, rel=1e-10
        )
    assert "v" not in new.array_names
    assert_allclose(field.uhwt.regrid(target=old), old["v"])
    on_points.cell_data.clear()
    again = uhwt.to_ugrid(on_points).uhwt.regrid("v", resolution=180)
    assert [old["v"] @ areas, 4 * np.pi * float(again.mean())] == pytest.approx([total, total], rel=1e-10)


def test_the_mesh_filter_works_on_a_plane():
    old = pv.Plane(i_resolution=6, j_resolution=6)
    old.cell_data["v"] = np.random.default_rng(0).random((36, 2))
    found = pv.ImageData(dimensions=(3, 3, 1), spacing=(0.5, 0.5, 1), origin=(-0.5, -0.5, 0)).uhwt.regrid(
        old, "v"
    )
    assert_allclose(found["v"], old["v"].reshape(2, 3, 2, 3, 2).mean(axis=(1, 3)).reshape(4, 2), rtol=1e-6)
    with pytest.raises(ValueError, match="lie on the globe, and those of 'v' do not"):
        pv.Icosphere().uhwt.regrid(old, "v")
    with pytest.raises(ValueError, match="seen from above its cells fold over"):
        pv.Icosphere(center=(0, 0, 5)).uhwt.regrid(old, "v")


def test_cells_that_cannot_be_had_or_that_fold_over_are_named():
    rng, field = np.random.default_rng(0), globe(30.0)
    lon, lat = rng.uniform(0, 50, (2, 99))
    stations = xr.DataArray(lon, {"lon": ("id", lon), "lat": ("id", lat)}, "id", "v")
    with pytest.raises(ValueError, match=r"'v' have no corners.*too scattered.*average=True"):
        stations.uhwt.regrid(resolution=10)
    with pytest.raises(ValueError, match="the target have no corners: 'lat' has one value"):
        field.uhwt.regrid(target=field[:1])
    x, y = np.meshgrid(np.arange(5.0), np.arange(4.0))
    corners = np.array([[0, 1, 1, 0], [0, 0, 1, 1]]) - 0.5
    ds = xr.Dataset({"v": (("j", "i"), x.copy())})
    for name, centres, offsets in zip(("lon", "lat"), (x, y), corners, strict=True):
        ds[f"{name}_bnds"] = ("j", "i", "nv"), centres[..., None] + offsets
        ds.coords[name] = ("j", "i"), centres, {"bounds": f"{name}_bnds"}
    ds.lon_bnds[1, 2] = ds.lon_bnds.values[1, 2, [0, 1, 3, 2]]
    with pytest.raises(ValueError, match=r"1 of the 20 cells of 'v' fold over, the first at \(2, 1\)"):
        ds.uhwt.regrid(resolution=1)
    with pytest.warns(UserWarning, match="cells of the target fold over"):
        assert field.uhwt.regrid(target=ds).isnull().sum() == 1
    ds.v[1, 2] = np.nan
    assert_allclose(ds.uhwt.regrid(resolution=1), ds.v)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({}, "give target= or resolution="),
        ({"resolution": 5, "min_coverage": 50}, "share from 0 to 1"),
        ({"resolution": 5, "region": (200, 210, 0, 10)}, "No cell of the target overlaps"),
        ({"resolution": 5, "target": globe(30.0)}, "only one"),
    ],
)
def test_mistakes_are_named(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        globe(30.0)[:, :3].uhwt.regrid(**keywords)


def test_the_commands_write_what_python_gives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (field := globe(20.0)).to_netcdf("in.nc")
    mesh = sphere_mesh(np.random.default_rng(0))[0]
    for suffix in ("nc", "vtp"):
        uhwt.write(mesh, f"mesh.{suffix}")
        assert main(f"regrid in.nc --target mesh.{suffix} --output out.{suffix}".split()) == 0
        assert_allclose(uhwt.read_mesh(f"out.{suffix}").cell_data["v"], field.uhwt.regrid(target=mesh))
    assert (
        main(["regrid", "in.nc", "--resolution", "60", "--region", "0,120,-30,30", "--output", "out.csv"])
        == 0
    )
    assert_allclose(pd.read_csv("out.csv").v, field.uhwt.regrid(resolution=60)[1, :2])
    (field.lat > 0).astype(int).assign_attrs(flag_values=[0, 1], flag_meanings="S N").broadcast_like(
        field
    ).to_dataset(name="half").to_netcdf("halves.nc")
    options = "--resolution 60 --average --output means.nc --area-mean means.csv --regions halves.nc"
    assert main(f"fit in.nc --method kriging --outliers keep {options}".split()) == 0
    assert_allclose(
        xr.load_dataset("means.nc").v, field.uhwt.fit(**QUICK).predict(resolution=60, average=True)
    )
    assert pd.read_csv("means.csv").region.tolist() == ["S", "N"]


@pytest.mark.skipif(not shutil.which("cdo"), reason="CDO is not installed")
def test_results_agree_with_cdo(data_dir, tmp_path):
    relief = xr.load_dataset(data_dir / "masks" / "etopo60.cdf").uhwt.regrid(target=globe(1.0))
    relief.to_netcdf(tmp_path / "relief.nc")
    globe(7.5).to_netcdf(coarse := tmp_path / "coarse.nc")
    icon_file = data_dir / "netcdf" / "triangular_grid_ICON.nc"
    for source, name, target in (
        ("relief.nc", "ROSE", coarse),
        ("relief.nc", "ROSE", icon_file),
        (icon_file, "S", coarse),
    ):
        subprocess.run(["cdo", "-s", f"remapcon,{target}", source, "cdo.nc"], cwd=tmp_path, check=True)
        found = xr.load_dataset(tmp_path / source).uhwt.regrid(name, target=xr.load_dataset(target))
        errors = np.abs(found.values - xr.load_dataset(tmp_path / "cdo.nc")[name].values) / float(found.std())
        # In a few triangles, most of them at a pole, CDO 2.1 differs from a Monte Carlo mean as it does from ours.
        assert np.sqrt(np.mean(errors**2)) < 1e-3
        assert np.quantile(errors, 0.999) < 1e-4


@pytest.fixture(scope="module")
def fit():
    field = globe(10.0)
    return field.where((field.lon > 90) | (abs(field.lat) > 30)).uhwt.fit(**QUICK)


@pytest.mark.parametrize("target", [uneven, ugrid])
def test_an_average_is_the_mean_of_a_fine_prediction(fit, target):
    cells = target(np.random.default_rng(0))[0]
    expected = fit.predict(resolution=1).uhwt.regrid(target=cells)
    xr.testing.assert_allclose(fit.predict(cells, average=True), expected, atol=0.02)


def test_the_interval_of_a_cells_mean_is_that_of_its_area_mean(fit):
    where = {"resolution": 30, "region": (0, 180, 0, 30), "average": True}
    found = fit.to_dataset(interval=0.9, **where).isel(lat=0)
    width, expected = found.v_upper - found.v_lower, fit.area_mean((30, 60, 0, 30))
    assert float(width[1]) == pytest.approx(float(expected["upper"] - expected["lower"]), rel=0.3)
    assert width[4] < width[1] / 3
    assert_allclose(fit.sample(n_draws=50, **where).mean("draw")[0], found.v, atol=float(width.max()) / 4)
    assert_allclose(fit.predict(chunks={"lon": 2}, **where)[0], found.v)
    with pytest.raises(ValueError, match="no corners"):
        fit.predict(lon=[0, 5], lat=[0, 9], average=True)


def test_a_cells_covariate_holds_all_over_it():
    field = globe(20.0, lambda x, y: 0 * x)
    height = field.copy(data=np.random.default_rng(0).random(field.shape))
    fit = (3 * height).assign_coords(height=height).uhwt.fit(covariates="height", method=LinearRegression())
    target = (coarse := height.uhwt.regrid(resolution=60)).assign_coords(height=coarse)
    assert_allclose(fit.predict(target, average=True), 3 * coarse)


def test_averages_keep_to_a_mask_and_to_classes():
    field = globe(10.0, lambda x, y: x / 10)
    masked = field.uhwt.fit(mask=(field.lon > 10) & (field.lon < 120) & (abs(field.lat) < 40), **QUICK)
    found = masked.predict(resolution=60, average=True).sel(lat=0)
    assert_allclose(found[:3], [3.5, 9, np.nan], atol=0.1)
    classes = (field > 16).astype(int).uhwt.fit(kind="class", **QUICK)
    shares = classes.predict_proba(resolution=60, average=True).sel(lat=0, lon=150)
    assert_allclose(shares, [2 / 3, 1 / 3], atol=0.05)
    assert classes.predict(resolution=60, average=True).sel(lat=0, lon=[150, 210]).values.tolist() == [0, 1]
