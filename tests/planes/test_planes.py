"""Fields whose positions are lengths, on a bare plane or in a reference system."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import pytest
import pyvista as pv
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOX = 502_000, 506_000, 5_001_000, 5_005_000
TREE = {"method": "tree"}
either = pytest.mark.parametrize("crs", [None, 32633])


def in_box(field):
    return field.sel(x=slice(*BOX[:2]), y=slice(*BOX[:1:-1]))


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["boosting", "boosting", "tree", "forest"])))
def test_another_origin_or_unit_changes_nothing(seed, method):
    rng = np.random.default_rng(seed)
    places, shift = rng.uniform(0, 9000, (70, 2)), rng.uniform(-6e6, 6e6, 2)
    values = np.sin(places[:, 0] / 1500) + (places[:, 1] > 4000) + rng.normal(0, 0.1, 70)

    def results(scale, origin):
        table = pd.DataFrame(places * scale + origin, columns=["x", "y"]).assign(z=values)
        fit = table[10:].uhwt.fit(method=method)
        found = [fit.predict(table[:10]).z, fit.predict(spacing=1000 * scale).values.ravel()]
        if method == "boosting":
            found += [fit.predict_interval(table[:10]).upper, fit.area_mean().to_dataarray()]
            found += [fit.sample(table[:1], n_draws=3).values[0, 2:], [fit.variogram().range / scale / 1e4]]
        return np.concatenate(found)

    expected = results(1, 0)
    assert_allclose(results(1, shift), expected, rtol=1e-5, atol=1e-6)
    assert_allclose(results(1e-3, 0), expected, rtol=1e-5, atol=1e-6)


def test_a_plane_predicts_as_a_patch_of_the_equator_does(frame):
    frame["z"] += np.random.default_rng(0).normal(0, 0.1, len(frame))
    equator = pd.DataFrame({"lon": (frame.x - 505e3) / 1e4, "lat": (frame.y - 5004e3) / 1e4, "z": frame.z})
    flat, round_ = (each[20:].uhwt.fit(method="kriging").predict(each[:20]).z for each in (frame, equator))
    assert_allclose(flat, round_, atol=0.01)


@either
def test_a_fit_answers_wherever_it_is_asked(gappy, whole, hill, crs, tmp_path):
    fit = gappy.uhwt.fit(crs=crs)
    for found in (
        fit.fill(),
        fit.predict(spacing=300, region=BOX, chunks=5),
        fit.predict_interval(x=[503_100], y=[5_003_100]).lower,
        fit.sample(whole[2:5], n_draws=2),
        fit.predict(spacing=500, region=BOX, average=True),
    ):
        assert abs(found - hill(found.x, found.y)).max(skipna=False) < 0.01
    assert_allclose(fit.area_mean()["mean"], whole.mean(), atol=1e-4)
    for region in (BOX, shapely.box(*np.take(BOX, [0, 2, 1, 3]))):
        assert_allclose(fit.area_mean(region)["mean"], in_box(whole).mean(), atol=1e-4)
    fit.save(tmp_path / "model.nc")
    for again in (uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(fit))):
        xr.testing.assert_identical(again.predict(spacing=900), fit.predict(spacing=900))


@pytest.mark.usefixtures("hasty")
@either
def test_the_mean_of_stations_is_over_the_region(frame, whole, crs):
    assert_allclose(frame.uhwt.fit(crs=crs).area_mean(BOX)["mean"], in_box(whole).mean(), atol=0.01)


@pytest.mark.usefixtures("hasty")
@either
def test_a_series_has_its_trend(whole, crs):
    rng, times = np.random.default_rng(0), pd.date_range("2000", periods=12, freq="YS")
    record = (xr.DataArray(np.arange(12) / 10, {"time": times}) + whole[::3, ::3]).rename("z")
    seen = (record + rng.normal(0, 0.02, record.shape)).where(rng.random(record.shape) > 0.3)
    fit = seen.uhwt.fit(along="time", crs=crs)
    assert abs(fit.fill() - record).max(skipna=False) < 0.15
    assert_allclose(fit.trend(spacing=2000, region=BOX)["mean"], 1, atol=0.05)


@pytest.mark.usefixtures("hasty")
@either
def test_nothing_crosses_the_wall_of_a_mask(gappy, crs, tmp_path):
    is_open = (gappy.x != 505_250) & (gappy.y > 0)
    step = (0 * gappy + 10.0 * (gappy.x > 505_250)).where(is_open)
    step.uhwt.fit(mask=is_open, crs=crs, kind="number").save(tmp_path / "model.nc")
    found = uhwt.load(tmp_path / "model.nc").predict(x=[504_950, 505_250, 505_550], y=[5_003_000] * 3)
    assert_allclose(found, [0, np.nan, 10], atol=1e-3)


@either
def test_regridding_gives_the_means_of_blocks(whole, crs):
    expected = whole.coarsen(x=5, y=5).mean()
    for found in (whole.uhwt.regrid(spacing=2500, crs=crs), whole.uhwt.regrid(target=expected, crs=crs)):
        xr.testing.assert_allclose(found.reset_coords(drop=True), expected)


def test_regridding_into_another_system_keeps_a_plane_of_values(whole):
    found = (
        (0 * whole + whole.x)
        .assign_attrs(crs="EPSG:32633")
        .uhwt.regrid(spacing=1500, crs=3035, min_coverage=1)
    )
    x, _ = pyproj.Transformer.from_crs(3035, 32633, always_xy=True).transform(*np.meshgrid(found.x, found.y))
    assert found.count() > 10
    assert abs(found - x).max() < 25


@either
def test_regridding_onto_a_flat_mesh_uses_the_fields_coordinates(whole, crs):
    source = whole.assign_attrs(crs=f"EPSG:{crs}") if crs else whole
    mesh = pv.Plane(center=(504_000, 5_003_000, 70), i_size=4000, j_size=4000, i_resolution=1, j_resolution=1)
    assert_allclose(mesh.uhwt.regrid(source)["z"], in_box(whole).mean(), rtol=1e-5)


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(
    ("crs", "spacing", "region"),
    [
        (32633, 4000, BOX),
        (3035, 1000, (4716e3, 4720e3, 2465e3, 2466e3)),
        (4230, 0.02, (15.02, 15.1, 45.16, 45.2)),
    ],
)
def test_a_few_cells_in_any_system_have_the_means_of_their_points(gappy, crs, spacing, region):
    fit, where = gappy.uhwt.fit(crs=32633), {"crs": crs, "region": region}
    fine = fit.predict(spacing=spacing / 16, **where)
    expected = fine.coarsen(dict.fromkeys(fine.dims, 16)).mean()
    assert_allclose(fit.predict(spacing=spacing, average=True, **where), expected, atol=0.005)


def test_bare_axes_are_in_the_system_of_a_raster_whose_own_have_no_attributes(whole):
    source = whole.assign_coords(spatial_ref=((), 0, pyproj.CRS(32633).to_cf()))
    assert_allclose(source.uhwt.regrid(target=whole[:4]), whole[:4])


@either
def test_fill_values_among_lengths_are_no_positions(frame, crs):
    frame.iloc[0, 0], frame.iloc[1:3, :2] = -9999, 0
    with pytest.warns(UserWarning, match="Dropped 3 of 80"):
        fit = frame.uhwt.fit(crs=crs, **TREE)
    assert fit.predict(spacing=1000).size < 150


def test_a_mistaken_unit_gets_a_warning(frame):
    with pytest.warns(UserWarning, match="wholly outside"):
        frame.uhwt.fit().area_mean((15, 15.1, 45.1, 45.2))
    with pytest.warns(UserWarning, match=r"in degrees.*spacing="):
        frame.uhwt.fit(crs=32633, **TREE).predict(resolution=100)


def test_the_same_places_in_any_system_get_the_same_values(frame):
    fit = frame.uhwt.fit(crs="EPSG:32633", **TREE)
    expected = fit.predict(x=frame.x.values, y=frame.y.values)
    for crs in (4326, 3035, 31259, "+proj=utm +zone=32 +units=km"):  # The third has another datum.
        x, y = pyproj.Transformer.from_crs(32633, crs, always_xy=True).transform(frame.x, frame.y)
        assert_array_equal(fit.predict(x=x, y=y, crs=crs), expected)


def test_distances_are_km_if_the_unit_is_known_and_else_in_the_axes(gappy):
    def reached(source, distance, **options):
        found = source.uhwt.fit(**TREE, **options).predict(
            x=[511e3, 515e3], y=[5003e3] * 2, max_distance_km=distance
        )
        return found.notnull().values.tolist()

    in_metres = gappy.assign_coords(x=gappy.x.assign_attrs(units="m"), y=gappy.y.assign_attrs(units="m"))
    assert reached(gappy, 3000) == reached(in_metres, 3) == reached(gappy, 3, crs=32633) == [True, False]
    assert gappy.uhwt.fit(**TREE).summary(block_km=2000).endswith("2000 units of the axes)")


def test_held_out_blocks_are_squares(whole):
    folds = whole.uhwt.cross_validate(block_km=2500, n_splits=3, **TREE).test_fold.coarsen(x=5, y=5)
    assert_array_equal(folds.min(), folds.max())
    assert set(folds.min().values.ravel()) == {0, 1, 2}


def test_a_map_of_a_plane_has_its_axes(gappy):
    ax = gappy.uhwt.fit(**TREE).plot(triangles=True)
    assert_allclose([*ax.get_xlim(), *ax.get_ylim()], [5e5, 5.1e5, 5e6, 5.0075e6])
    assert (ax.get_xlabel(), ax.get_aspect()) == ("x", 1)
    plt.close("all")


@pytest.mark.parametrize(
    "names", [("X", "Y"), ("Xloc", "Yloc"), ("easting", "northing"), ("x.coord", "y.coord")]
)
def test_small_lengths_are_not_taken_for_degrees(names):
    table = pd.DataFrame({names[0]: [0, 1, 359], names[1]: [0, 1, 0], "z": [1.0, 2.0, 3.0]})
    assert_array_equal(table.uhwt.fit(**TREE).estimator.predict([[0, 0], [360, 0]]), [1, 3])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda z: z.uhwt.fit(crs="EPSG:99999"), "'EPSG:99999' is no coordinate reference system"),
        (lambda z: z.uhwt.fit(crs=4326), "look like metres"),
        (lambda z: z.uhwt.fit(lon="x", lat="y"), "look like metres.*x= and y="),
        (lambda z: z.uhwt.fit(x="x"), "both x= and y="),
        (lambda z: z.assign_attrs(grid_mapping="lost").uhwt.fit(), "grid mapping 'lost'.*absent"),
        (lambda z: z.uhwt.fill(crs=32633, **TREE).uhwt.fit(crs=32632), "but the grid mapping"),
        (lambda z: z.uhwt.fit(**TREE).predict(resolution=1), "needs the globe.*spacing="),
        (lambda z: z.uhwt.fit(**TREE).predict(lon=[15], lat=[45]), "needs the globe.*x= and y="),
        (lambda z: z.uhwt.fit(**TREE).predict(spacing=100, crs=3035), "needs the globe"),
        (lambda z: z.uhwt.fit(**TREE).predict(spacing=100, region=(15, 16, 45, 46)), "same unit"),
        (lambda z: z.uhwt.fit(**TREE).predict(spacing=0), "spacing"),
        (lambda z: z.uhwt.fit(crs=32633, **TREE).predict(spacing=100, crs=4326), "is in the degrees"),
    ],
)
def test_a_mistake_is_named(gappy, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(gappy)
