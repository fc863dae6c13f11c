"""GeoTIFF and Zarr, with GDAL as the judge of where a cell lies."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::PendingDeprecationWarning")
TREE = {"method": "tree"}


def as_geotiff(rasterio, path, bands, transform, **profile):
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=bands.dtype, transform=transform, **profile
    ) as file:
        file.write(bands)


@pytest.mark.parametrize("turn", [0, 20])
def test_the_command_fills_nodata_and_keeps_the_rest(rasterio, whole, gappy, turn):
    transform = rasterio.Affine(500, turn, 500_000.123456789, turn, -500, 5_007_500)
    stored = (100 * xr.concat([gappy, gappy + 1], "band")).fillna(-1).values.astype(np.int16)
    as_geotiff(rasterio, "in.tif", stored, transform, crs="EPSG:32633", nodata=-1)
    assert not main(["fit", "in.tif", "--method", "kriging", "--keep-observed", "--output", "out.tif"])
    with rasterio.open("out.tif") as file:
        assert (file.transform, file.crs.to_epsg()) == (transform, 32633)
        filled = file.read()
    assert_array_equal(filled[stored != -1], stored[stored != -1])
    assert_allclose(filled, [100 * whole, 100 * whole + 100], atol=5)


@pytest.mark.parametrize("path", ["map.tif", "map.nc", "map.zarr", "by_rioxarray.tif"])
@pytest.mark.parametrize(
    "grid",
    [{"spacing": 700}, {"spacing": 700, "crs": 3035}, {"spacing": 2000, "crs": 2263}, {"resolution": 0.01}],
)
def test_gdal_finds_each_value_at_its_place(rasterio, frame, grid, path):
    if path.endswith("zarr"):
        pytest.importorskip("zarr")
    fit = frame.uhwt.fit(crs=32633, **TREE)
    result = fit.predict(**grid)
    result.rio.to_raster(path) if "rioxarray" in path else uhwt.write(result, path)
    with rasterio.open(path) as file:
        values = file.read(1)
        x, y = rasterio.transform.xy(file.transform, *np.indices(values.shape).reshape(2, -1))
        lon, lat = pyproj.Transformer.from_crs(file.crs.to_wkt(), 4326, always_xy=True).transform(x, y)
    assert_array_equal(values.ravel(), fit.predict(lon=lon, lat=lat))
    assert_array_equal(fit.predict(again := uhwt.read_raster(path)), again)


@pytest.mark.skipif(not shutil.which("cdo"), reason="CDO is not installed")
@pytest.mark.parametrize(
    ("crs", "spacing"), [(32632, 700), (3035, 700), ("+proj=utm +zone=33 +units=km", 0.7)]
)
def test_cdo_finds_a_value_at_its_place(frame, crs, spacing, tmp_path):
    result = frame.uhwt.fit(crs=32633, **TREE).predict(spacing=spacing, crs=crs)
    uhwt.write(result, tmp_path / "map.nc")
    cell = result[3, 8]
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(cell.x.item(), cell.y.item())
    command = ["cdo", "-s", "outputf,%.9f", f"-remapnn,lon={lon}_lat={lat}", tmp_path / "map.nc"]
    assert_allclose(float(subprocess.check_output(command)), cell)


@pytest.mark.parametrize("write", [uhwt.write, xr.DataArray.to_netcdf])
@pytest.mark.parametrize("grid", [{"spacing": 2000}, {"resolution": 0.02}])
def test_a_new_grid_is_still_the_only_field_of_its_file(frame, write, grid, tmp_path):
    result = frame.uhwt.fit(crs=32633, **TREE).predict(**grid)
    write(result, tmp_path / "map.nc")
    again = xr.load_dataarray(tmp_path / "map.nc")
    assert again.equals(result)
    assert again.grid_mapping == "spatial_ref"


def test_a_target_of_bare_axes_gives_rows_first(frame, whole):
    target = xr.Dataset(coords={"x": whole.x, "y": whole.y})
    assert frame.uhwt.fit(crs=32633, **TREE).predict(target).dims == ("y", "x")


def test_an_interval_is_written_as_named_bands(rasterio, frame):
    results = frame.uhwt.fit().to_dataset(spacing=1000, interval=0.9)
    uhwt.write(results, "map.tif")
    again = uhwt.read_raster("map.tif")
    assert again.description.values.tolist() == ["z", "z_lower", "z_upper"]
    assert again.rio.crs is None
    assert_array_equal(again.sortby("y"), results.to_dataarray())
    assert_allclose(again.x, results.x, rtol=1e-14)


@pytest.mark.parametrize("path", ["map.tif", "map.zarr"])
def test_a_lazy_raster_is_written_by_chunks_and_a_failure_leaves_the_earlier_one(rasterio, path):
    pytest.importorskip("dask")
    pytest.importorskip("zarr")
    axis, sizes = np.arange(600.0), []
    values = xr.DataArray(np.add.outer(axis, axis), {"y": axis[::-1], "x": axis}, name="z")

    def watched(block, fails):
        sizes.append(block.size)
        if fails and block.max() > 1100:
            raise ZeroDivisionError
        return block + fails

    def write(fails):
        lazy = values.chunk(256)
        uhwt.write(lazy.copy(data=lazy.data.map_blocks(watched, fails, meta=np.empty((0, 0)))), path)

    write(False)
    assert len(sizes) == 9
    with pytest.raises(ZeroDivisionError):
        write(True)
    assert [each.name for each in Path().iterdir()] == [path]
    again = uhwt.read_raster(path, chunks=256)
    assert again.chunks
    assert_array_equal(again, values)


def test_a_store_replaces_only_a_store(rasterio, whole):
    pytest.importorskip("zarr")
    for name in ("first", "second"):
        uhwt.write(whole.rename(name), "map.zarr")
    assert uhwt.read_raster("map.zarr").name == "second"
    (kept := Path("mine.zarr/notes.txt")).parent.mkdir()
    kept.touch()
    with pytest.raises(IsADirectoryError, match="no Zarr store"):
        uhwt.write(whole, "mine.zarr")
    assert kept.exists()


@pytest.mark.parametrize("attrs", [{"nodata": 0}, {"nodatavals": (0.0,)}])
def test_the_attributes_of_a_raster_give_its_gaps_and_its_system(gappy, attrs):
    fit = gappy.fillna(0).assign_attrs(attrs, crs="+proj=utm +zone=33").uhwt.fit(**TREE)
    assert_array_equal(fit.observed, gappy)
    assert_allclose(fit.predict(resolution=0.01).lon.mean(), 15.06, atol=0.01)


def test_what_is_no_raster_is_refused(rasterio, frame, whole):
    with pytest.raises(ValueError, match=r"even grid.*spacing="):
        uhwt.write(frame.uhwt.fit(**TREE).predict(), "map.tif")
    with pytest.raises(ValueError, match="uneven"):
        uhwt.write(whole[[0, 1, 5]], "map.tif")
    as_geotiff(rasterio, "map.tif", np.ones((1, 100, 100)), rasterio.Affine.scale(2, -2))
    Path("map.tif").write_bytes(Path("map.tif").read_bytes()[:40_000])
    with pytest.raises(ValueError, match="damaged"):
        uhwt.read_raster("map.tif")


@pytest.mark.parametrize(("path", "package"), [("map.tif", "rioxarray"), ("map.zarr", "zarr")])
def test_a_missing_extra_is_named_before_the_fit(frame, whole, path, package, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=rf"{package}.*uhwt\[raster\]"):
        uhwt.write(whole, path)
    frame.to_csv("in.csv")
    assert main(f"fit in.csv --spacing 500 --output {path}".split()) == 2
    out, err = capsys.readouterr()
    assert not out
    assert "uhwt[raster]" in err


def test_the_commands_do_what_python_does(rasterio, frame, whole):
    frame.to_csv("in.csv")
    uhwt.write(whole.rename("model").rio.write_crs(32633), "model.tif")
    fit = frame.uhwt.fit(crs=32633, covariates=uhwt.read_raster("model.tif"), **TREE)
    box = 4_716_000, 4_720_000, 2_464_000, 2_467_000
    fitting = (
        "fit in.csv --crs EPSG:32633 --covariates model.tif --method tree --model m.nc --target model.tif"
    )
    predicting = f"predict m.nc --spacing 500 --crs EPSG:3035 --region {','.join(map(str, box))}"
    for command, expected in (
        (fitting, fit.predict(whole)),
        (predicting, fit.predict(spacing=500, crs=3035, region=box)[::-1]),
        ("regrid model.tif --spacing 2500", whole.coarsen(x=5, y=5).mean()),
    ):
        assert not main([*command.split(), "--output", "out.tif"])
        found = uhwt.read_raster("out.tif")
        assert_allclose(found, expected)
        assert_allclose([*found.x, *found.y], [*expected.x, *expected.y], rtol=1e-14)


def test_a_table_is_placed_by_the_columns_that_were_named(frame, tmp_path):
    table = frame.rename(columns={"x": "E (m)", "y": "N (m)"}).assign(lon=frame.x / 1e5, lat=frame.y / 1e6)
    table.to_csv(tmp_path / "in.csv", sep=";", decimal=",")
    found = (
        uhwt.read_table(tmp_path / "in.csv", x="E (m)", y="N (m)").uhwt.fit("z", **TREE).predict(spacing=500)
    )
    assert_array_equal(found, frame.uhwt.fit(**TREE).predict(spacing=500))
    assert found.x.units == "m"


def test_voids_in_real_terrain_are_filled_better_than_by_gdal(rasterio, data_dir):
    from rasterio.fill import fillnodata

    truth = uhwt.read_raster(data_dir / "terrain/bigtujunga.tif")[200:290, 200:290].load()
    row, column = np.indices(truth.shape) % 30
    is_void = np.hypot(row - 15, column - 15) < 6
    ours = truth.where(~is_void).uhwt.fill(method="kriging").values
    theirs = [fillnodata(truth.values.copy(), ~is_void, 100, smoothing) for smoothing in (0, 3, 30)]
    errors = [np.mean((each - truth.values)[is_void] ** 2) for each in (ours, *theirs)]
    assert np.argmin(errors) == 0
