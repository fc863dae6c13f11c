"""Draws, area means and expected errors on a mesh."""

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def wave(points):
    return np.sin(3 * points[:, 0]) + points[:, 2] ** 2


def make_egg(resolution=24):
    """Its triangles differ widely in area, so that a plain mean of its vertices is far off."""
    mesh = pv.Sphere(radius=1, theta_resolution=resolution, phi_resolution=resolution).scale([1, 0.7, 1.4])
    mesh.points = np.array(mesh.points, float)
    mesh["t"] = np.where(np.random.default_rng(0).random(mesh.n_points) < 0.4, np.nan, wave(mesh.points))
    return mesh


@pytest.fixture
def egg():
    return make_egg()


@pytest.fixture(scope="module")
def fit():
    return make_egg().uhwt.fit_field("t")


def vtk_mean(mesh, name):
    """VTK integrates point data as linear on each triangle, and cell data as constant."""
    integrals = mesh.integrate_data()
    return integrals[name][0] / integrals["Area"][0]


def test_the_mean_is_vtks_integral_of_the_filled_array(fit):
    found = fit.area_mean()
    assert_allclose(found["mean"], vtk_mean(fit.fill(), "t"))
    assert abs(found["mean"] - fit.fill()["t"].mean()) > 0.1
    assert found.lower < found["mean"] < found.upper


def test_a_dict_of_masks_gives_a_mean_for_each(egg, fit):
    masks = {"top": egg.points[:, 2] > 0, "right": egg.points[:, 0] > 0}
    found = fit.area_mean(masks).to_dataarray()
    for name, mask in masks.items():
        assert_allclose(found.sel(region=name), fit.area_mean(mask).to_dataarray())


@pytest.mark.usefixtures("hasty")
def test_the_cells_of_a_mesh_of_quadrilaterals_count_by_their_areas():
    x, y = np.meshgrid(np.linspace(0, 1, 13) ** 2, np.linspace(0, 1, 11))
    sheet = pv.StructuredGrid(x, y, 0 * x).extract_surface(algorithm=None)
    sheet.cell_data["t"] = np.where(np.arange(sheet.n_cells) % 7, sheet.cell_centers().points[:, 0], np.nan)
    fit = sheet.uhwt.fit_field("t")
    assert_allclose(fit.area_mean()["mean"], vtk_mean(fit.fill(), "t"))
    assert fit.sample(n_draws=2).dims == ("draw", "cell")


@pytest.mark.usefixtures("hasty")
def test_a_region_is_a_mask_or_weights_by_name_or_as_an_array(egg):
    egg.cell_data["top"] = top = egg.cell_centers().points[:, 2] > 0.5
    fit = egg.uhwt.fit_field("t")
    for region in ("top", top, 3.0 * top, list(top)):
        assert_allclose(fit.area_mean(region)["mean"], vtk_mean(fit.fill().extract_cells(top), "t"))
    filled, weights = fit.fill(), 2 + egg.points[:, 0]
    filled["weights"], filled["weighted"] = weights, weights * filled["t"]
    assert_allclose(
        fit.area_mean(weights)["mean"], vtk_mean(filled, "weighted") / vtk_mean(filled, "weights")
    )


@pytest.mark.parametrize(
    ("region", "cause"),
    [
        ((0, 10, 40, 50), "one number for each of 530 points or of 1,056 cells"),
        ("nowhere", "nowhere"),
        (np.zeros(530), "No cell of 't' lies in region="),
        (-np.ones(530), "region= holds negative values"),
    ],
)
def test_a_bad_region_is_named(fit, region, cause):
    with pytest.raises(ValueError, match=cause):
        fit.area_mean(region)


@pytest.mark.usefixtures("hasty")
def test_sensors_are_averaged_over_the_mesh_and_not_over_themselves(egg):
    sensors = pv.PolyData(egg.points[::2])
    sensors["reading"] = wave(sensors.points)
    fit = egg.uhwt.fit_field("reading", source=sensors)
    assert_allclose(fit.area_mean()["mean"], vtk_mean(fit.predict(), "reading"))
    assert fit.sample(n_draws=2).shape == (2, egg.n_points)


def test_a_piece_with_no_data_has_no_draws_and_is_in_no_mean_or_error(egg, fit):
    empty = egg.translate([5, 0, 0])
    empty["t"] = np.full(egg.n_points, np.nan)
    pair = pv.merge([egg, empty])
    with pytest.warns(UserWarning, match="piece"):
        both = pair.uhwt.fit_field("t")
    assert_allclose(both.area_mean()["mean"], fit.area_mean()["mean"], atol=0.005)
    assert_array_equal(both.sample(n_draws=3).isnull().all("draw"), pair.points[:, 0] > 3)
    assert both.gap_rmse < 2 * fit.gap_rmse


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("along", [None, "component"])
def test_each_component_has_its_own_results(along):
    egg = make_egg(12)
    egg["months"] = egg["t"][:, None] + np.arange(6 if along else 2)
    fit = egg.uhwt.fit_field("months", along=along, outliers="keep")
    assert_allclose(fit.area_mean()["mean"], vtk_mean(fit.fill(), "months"))
    assert_allclose(fit.sample(n_draws=40).mean("draw"), fit.predict()["months"], atol=0.3)
    assert fit.gap_rmse.dims == fit.validation_rmse.dims == ("component",)


@pytest.mark.usefixtures("hasty")
def test_classes_have_shares_and_bounds_hold_for_draws(egg):
    egg["side"], egg["wet"] = np.where(egg.points[:, 0] > 0.5, 7.0, 3.0), egg["t"].clip(0)
    shares = egg.uhwt.fit_field("side", kind="class").area_mean()["mean"]
    assert_allclose(shares.sel({"class": 7}), (vtk_mean(egg, "side") - 3) / 4)
    assert egg.uhwt.fit_field("wet").sample(n_draws=20, noise=True).min() == 0


def test_draws_follow_the_seed_and_not_the_target(egg, fit):
    draws = fit.sample(n_draws=5, random_state=3)
    assert_allclose(fit.sample(pv.PolyData(egg.points[5:9]), n_draws=5, random_state=3), draws[:, 5:9])
    assert (fit.sample(n_draws=5, random_state=4) != draws).any()


def test_the_stated_errors_are_those_that_are_made():
    ball, scores, ratios = pv.Icosphere(nsub=3), [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        ball["truth"] = (
            np.cos(ball.points @ rng.normal(0, 3, (3, 40)) + rng.uniform(0, 7, 40)).sum(axis=1) / 4
        )
        noisy, is_gap = ball["truth"] + rng.normal(0, 0.2, ball.n_points), rng.random(ball.n_points) < 0.6
        ball["t"] = np.where(is_gap, np.nan, noisy)
        fit = ball.uhwt.fit_field("t")
        found, errors = fit.area_mean(), (fit.fill()["t"] - noisy)[is_gap]
        scores.append((found["mean"] - vtk_mean(ball, "truth")) / found.sd)
        ratios.append(np.sqrt(np.mean(errors**2)) / fit.gap_rmse)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6
    assert 0.85 < np.mean(ratios) < 1.15


def test_a_method_without_draws_says_so(egg):
    fit = egg.uhwt.fit_field("t", method="tree")
    assert np.isnan(fit.gap_rmse)
    for ask in (fit.sample, fit.area_mean):
        with pytest.raises(ValueError, match="draws"):
            ask()
