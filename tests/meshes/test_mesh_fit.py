"""A fit that is kept: its summary, its results, and its file."""

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose, assert_array_equal

import uhwt

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def ball():
    mesh = pv.Icosphere(nsub=2)
    mesh["t"] = np.where(np.arange(mesh.n_points) % 3, np.array(mesh.points[:, 2], float), np.nan)
    return mesh


@pytest.mark.parametrize("operation", ["fill", "denoise"])
def test_a_kept_fit_gives_what_the_filter_gives(ball, operation):
    fit, expected = ball.uhwt.fit_field("t"), getattr(ball.uhwt, operation)("t", interval=0.8)
    ball["t"][:] = ball.points[:] = 0  # the fit has its own copy
    found = getattr(fit, operation)(interval=0.8)
    for name in ("t", "t_lower", "t_upper"):
        assert_array_equal(found[name], expected[name])


def test_a_kept_fit_of_sensors_gives_what_interpolate_gives(ball):
    sensors = pv.PolyData(1.02 * ball.points[::2])
    sensors["reading"] = sensors.points[:, 0].copy()
    found = ball.uhwt.fit_field("reading", source=sensors, onto="cell").predict()
    assert_array_equal(found.cell_data["reading"], ball.uhwt.interpolate(sensors, onto="cell")["reading"])
    assert_allclose(found["reading"], ball.cell_centers().points[:, 0], atol=0.1)


def test_components_and_covariates_survive_saving(ball, tmp_path):
    finer = pv.Icosphere(nsub=3)
    for mesh in (ball, finer):
        mesh["depth"] = np.sin(5 * np.array(mesh.points[:, 0], float))
    ball["wind"] = np.column_stack([ball["t"], ball["depth"]])
    fit = ball.uhwt.fit_field("wind", covariates="depth")
    fit.save(tmp_path / "m.nc")
    loaded, before = uhwt.load(tmp_path / "m.nc"), finer.copy()
    found, expected = finer.uhwt.predict(loaded, interval=0.8), fit.predict(finer, interval=0.8)
    assert finer == before
    for name in ("wind", "wind_lower", "wind_upper"):
        assert_array_equal(found[name], expected[name])
    assert_allclose(found["wind"], np.column_stack([finer.points[:, 2], finer["depth"]]), atol=0.15)
    with pytest.raises(ValueError, match="covariates='depth' is no point array"):
        pv.Icosphere(nsub=1).uhwt.predict(loaded)


def test_the_summary_counts_the_data_and_measures_an_error_that_the_method_lacks(ball):
    fit = ball.uhwt.fit_field("t", method="tree")
    assert "108 of 162 points, 54 missing" in repr(fit)
    error = float(fit.summary().split("held-out RMSE:")[1].split()[0])
    assert 0.02 < error < 0.5 * np.nanstd(ball["t"])  # on its own data, a full tree has none


def test_what_is_no_model_of_a_mesh_is_refused(ball):
    with pytest.raises(TypeError, match="fitted estimator"):
        ball.uhwt.predict("model.nc")
    with pytest.raises(ValueError, match="not on a mesh"):
        ball.uhwt.predict(uhwt.UHTreeRegressor().fit([[0, 0]], [1]))
    with pytest.raises(ValueError, match="gives no intervals"):
        ball.uhwt.fit_field("t", method="tree").fill(interval=0.9)


def test_a_bare_estimator_warns_truly_of_a_piece_with_no_data(ball):
    other = ball.translate([5, 0, 0])
    other["t"] = np.full(other.n_points, np.nan)
    with pytest.warns(UserWarning, match="only a mean of values from elsewhere"):
        estimator = pv.merge([ball, other]).uhwt.fit("t")
    assert estimator.predict([[5, 0, 1]]) == pytest.approx(np.nanmean(ball["t"]), abs=0.05)


def test_a_mesh_takes_no_other_domain(ball):
    with pytest.raises(ValueError, match="Leave domain= out"):
        ball.uhwt.fill("t", domain=uhwt.Box())
