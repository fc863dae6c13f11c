"""Draws, area means and the error in gaps of a labelled field."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy.spatial import SphericalVoronoi
from scipy.spatial.transform import Rotation

import uhwt
from uhwt.cli import main
from uhwt.domains.geography import lon_lat, unit_vectors
from uhwt.globe.positions import find_positions

LON, LAT = np.arange(7.5, 360, 15), np.arange(-82.5, 90, 15)


def field_at(lon, lat):
    """Its mean over the globe is 1 + 3 · ⅓ = 2."""
    x, y, z = np.moveaxis(unit_vectors(lon, lat), -1, 0)
    return 1 + 3 * z**2 + x + np.sin(5 * y)


def area_weighted(values):
    return values.weighted(np.cos(np.radians(values.lat))).mean(["lat", "lon"])


def areas_of(dims, lon, lat):
    cells = find_positions(xr.Dataset(coords={"lon": (dims[0], lon), "lat": (dims[1], lat)})).cells({}, {})
    return cells and cells.areas()


@pytest.fixture(scope="module")
def truth():
    values = np.array([field_at(LON, LAT[:, None])] * 3)
    return xr.DataArray(values, {"year": [1, 2, 3], "lat": LAT, "lon": LON}, name="t", attrs={"units": "K"})


@pytest.fixture(scope="module")
def fit(truth):
    """A wide gap in the first two years, and none in the third."""
    return truth.where((truth.lat > -30) | (truth.lon > 200) | (truth.year == 3)).uhwt.fit(method="kriging")


@pytest.mark.parametrize(
    ("lon", "lat", "share"),
    [
        (LON, LAT, 1),
        (np.arange(-180.0, 181, 20), np.arange(90.0, -91, -10), 1),  # with a cyclic column, and the poles
        (LON, np.degrees(np.arcsin(np.polynomial.legendre.leggauss(16)[0])), 1),
        (np.array([165.0, 175, -175, -165]), np.array([5.0, 15, 25]), 1 / 36),
    ],
)
def test_a_regular_grids_cells_tile_its_extent(lon, lat, share):
    assert areas_of(("lon", "lat"), lon, lat).sum() == pytest.approx(4 * np.pi * share)


def test_a_rotated_grid_has_the_areas_that_it_had_before():
    lon, lat = np.arange(0.0, 40, 2), np.arange(20.0, 70, 2)
    turned = Rotation.from_euler("xy", [50, 70], degrees=True).apply(
        unit_vectors(lon, lat[:, None]).reshape(-1, 3)
    )
    found = areas_of(2 * [("j", "i")], *np.reshape(lon_lat(turned), (2, len(lat), len(lon))))
    np.testing.assert_allclose(found, areas_of(("lon", "lat"), lon, lat), rtol=0.002)


def test_a_mesh_has_its_voronoi_areas_also_beside_a_continent_and_stations_have_none():
    steps = np.arange(1500) + 0.5
    lon, lat = steps * 180 * (3 - np.sqrt(5)) % 360, np.degrees(np.arcsin((steps / 750) ** 1.3 / 2**0.3 - 1))
    expected, at_sea = (
        SphericalVoronoi(unit_vectors(lon, lat)).calculate_areas(),
        (lon > 90) | (abs(lat) > 50),
    )
    assert np.quantile(np.abs(areas_of("nn", lon, lat) / expected - 1), 0.99) < 0.02
    assert np.abs(areas_of("nn", lon[at_sea], lat[at_sea]) / expected[at_sea] - 1).mean() < 0.03
    assert areas_of("nn", *np.random.default_rng(0).uniform(0, 50, (2, 300))) is None


def test_the_mean_is_that_of_the_fill_and_its_error_that_of_the_draws(fit, truth):
    found = fit.area_mean(level=0.99)
    np.testing.assert_allclose(found["mean"], area_weighted(fit.fill()))
    np.testing.assert_allclose(
        found["sd"][:2], area_weighted(fit.sample(n_draws=400)).std("draw")[:2], rtol=0.2
    )
    assert (abs(found["mean"] - area_weighted(truth)) <= found["upper"] - found["mean"] + 1e-12).all()
    assert found["sd"][2] < found["sd"][0] / 20
    assert (found["mean"].attrs["units"], found.year.values.tolist()) == ("K", [1, 2, 3])


def test_a_bound_narrows_the_error_as_it_does_the_draws(fit):
    seen = fit.isel(year=0).observed
    bounded = seen.clip(low := float(seen.median())).uhwt.fit(bounds=(low, None), method="kriging")
    found, draws = bounded.area_mean(), area_weighted(bounded.sample(n_draws=400))
    assert found["sd"] == pytest.approx(float(np.sqrt(((draws - found["mean"]) ** 2).mean())), rel=0.25)


def test_a_box_a_polygon_a_mask_and_weights_say_the_same(fit):
    one = fit.isel(year=0)
    filled = one.fill()
    inside = (abs(filled.lat + 15) < 45) & ((filled.lon < 45) | (filled.lon > 330))
    for region in (
        (330, 45, -60, 30),
        (-30, 45, -60, 30),
        shapely.box(-30, -60, 45, 30),
        inside,
        0.3 * inside,
    ):
        assert float(one.area_mean(region)["mean"]) == pytest.approx(
            float(area_weighted(filled.where(inside)))
        )
    two_cells = filled.sel(lat=7.5, lon=[7.5, 22.5]).values
    assert float(one.area_mean((10, 25, 0, 15))["mean"]) == pytest.approx(two_cells @ [1 / 3, 2 / 3])
    elsewhere = xr.ones_like(one.predict(resolution=5, region=(0, 40, 0, 30)))
    assert float(one.area_mean(elsewhere)["mean"]) == pytest.approx(
        float(area_weighted(one.predict(elsewhere)))
    )


@pytest.mark.parametrize("covariates", [None, "height"])
def test_a_cluster_of_stations_does_not_pull_the_mean(covariates):
    rng = np.random.default_rng(0)
    lon, lat = np.hstack([lon_lat(uhwt.datasets.sample_sphere(300, rng)), rng.normal(70, 3, (100, 2)).T])
    table = xr.Dataset(
        {"t": ("id", field_at(lon, lat)), "height": ("id", lat)}, {"lon": ("id", lon), "lat": ("id", lat)}
    )
    assert table.t.mean() > 2.3
    found = table.uhwt.fit("t", method="kriging", covariates=covariates).area_mean()
    assert float(found["mean"]) == pytest.approx(2, abs=0.04)


@pytest.mark.parametrize(
    ("region", "cause"),
    [
        ((0, 10), "four numbers"),
        (shapely.Point(0, 0), "no area"),
        (xr.DataArray(0 * LAT, {"lat": LAT}), "No cell"),
        (xr.DataArray(LAT, {"lat": LAT}), "negative"),
        (xr.DataArray([1, 1], {"lat": [0, 1]}), "does not match"),
    ],
)
def test_a_bad_region_is_refused_with_the_cause(fit, region, cause):
    with pytest.raises(ValueError, match=cause):
        fit.area_mean(region)


def test_draws_do_not_depend_on_chunks_and_differ_between_slices(fit):
    draws = fit.sample(n_draws=3, resolution=30, random_state=1)
    assert draws.dims == ("draw", "year", "lat", "lon")
    lazy = fit.sample(n_draws=3, resolution=30, random_state=1, chunks={"lat": 4, "lon": 7})
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), draws)
    assert abs(draws[:, 0] - draws[:, 1]).max() > 0.01


def test_the_error_in_gaps_is_near_the_real_one_and_in_the_summary(fit, truth):
    errors = (fit.fill() - truth).where(fit.observed.isnull())[0]
    assert 1 / 3 < fit.gap_rmse[0] / np.sqrt((errors**2).mean()) < 3
    assert fit.gap_rmse[0] > 2 * fit.validation_rmse[0]
    assert fit.gap_rmse[2].isnull()
    assert f"gap RMSE:      {float(fit.gap_rmse[0]):.3g} K" in repr(fit.isel(year=0))


def test_a_method_without_draws_says_so(truth):
    tree = truth.where(truth.lat > 0).uhwt.fit(method="tree")
    assert tree.gap_rmse.isnull().all()
    for action in (tree.sample, tree.area_mean):
        with pytest.raises(ValueError, match="UHTreeRegressor gives no draws"):
            action()


def test_the_command_writes_the_same_means(fit, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit.observed.to_netcdf("t.nc")
    options = "--isel year=:1 --area-mean means.csv --interval 0.8 --region 0,90,-90,0"
    assert main(f"fit t.nc --method kriging {options}".split()) == 0
    expected = fit.isel(year=[0]).area_mean((0, 90, -90, 0), level=0.8).to_dataframe()
    pd.testing.assert_frame_equal(pd.read_csv("means.csv", index_col="year"), expected)


def test_heatons_satellite_image_is_filled_as_well_as_the_best_entries(data_dir):
    data = xr.load_dataset(data_dir / "gaps" / "heaton_satellite.nc")
    fit = data["masked"].uhwt.fit(method="kriging")
    error = np.sqrt(((fit.fill() - data["true"]) ** 2).where(data["masked"].isnull()).mean())
    assert error < 1.65
    assert 1 / 1.5 < fit.gap_rmse / error < 1.5


def test_a_mean_reuses_the_gaps_of_a_fill_but_never_a_stale_or_altered_one(truth, monkeypatch):
    fit, calls = truth[0].where(truth.lat != 7.5).uhwt.fit(method="kriging"), []
    predict = uhwt.UHBoostingRegressor.predict
    monkeypatch.setattr(
        uhwt.UHBoostingRegressor, "predict", lambda *given: calls.append(1) or predict(*given)
    )
    filled = fit.fill()
    assert float(fit.area_mean()["mean"]) == pytest.approx(float(area_weighted(filled)))
    assert len(calls) == 1
    (model,), X = fit._fit.models, np.column_stack([LON, LON / 10])
    model.mean(X)[:] = 0
    np.testing.assert_array_equal(model.mean(X), predict(model.estimator, X))
    model.estimator.fit(X, np.full(len(X), 7.0))
    np.testing.assert_allclose(model.mean(X), 7)
