"""A covariate that nearly is the field, as a drift and a scale."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import uhwt
from uhwt.domains.samples import arrange
from uhwt.learners.drift import Drift


def gauges_and_radar(count, seed):
    """Showers too small for the gauges, and a radar that sees them with a bias that changes over the map."""
    rng = np.random.default_rng(seed)
    places, radar = rng.uniform(-5, 5, (count, 2)), np.maximum(rng.lognormal(0, 0.8, count) - 1, 0)
    rain = radar * (1 + 0.3 * np.sin(places[:, 0] / 2)) * rng.normal(1, 0.1, count)
    return np.column_stack([places, radar]), rain


def drift_of(X, y):
    points = (sphere := uhwt.Sphere()).locate(X)
    return Drift.of(arrange(sphere, points, y, np.ones(len(y)), 1)), points


@pytest.mark.parametrize("seed", range(4))
def test_the_slope_is_not_misled_by_a_trend_that_the_covariate_shares(seed):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 10, (1500, 2))
    height = 1000 * (places[:, 0] + rng.normal(size=1500))
    drift, points = drift_of(np.column_stack([places, height]), 9 * places[:, 0] - height / 200)
    assert np.polyfit(height, drift.at(points)[0], 1)[0] == pytest.approx(-1 / 200, rel=0.05)


def test_the_scale_grows_with_an_amount_and_an_unrelated_covariate_is_no_drift():
    X, y = gauges_and_radar(1500, 0)
    drift, points = drift_of(X, y)
    scale = drift.at(points)[1]
    assert scale[X[:, 2] > 3].min() > 3 * scale[X[:, 2] == 0].max()
    assert drift_of(X, np.roll(y, 1))[0] is None


def test_gauges_with_radar_beat_a_regression_and_stay_the_same_when_saved(tmp_path):
    (X, y), (queries, truth) = gauges_and_radar(300, 1), gauges_and_radar(3000, 2)
    model = uhwt.UHBoostingRegressor(random_state=0).fit(X, y)
    assert "drift" in model._model.stack.models
    regression = np.polyval(np.polyfit(X[:, 2], y, 1), queries[:, 2])
    assert np.mean((model.predict(queries) - truth) ** 2) < 0.75 * np.mean((regression - truth) ** 2)
    lower, upper = (bounds := model.predict_interval(queries)).T
    assert np.mean((lower <= truth) & (truth <= upper)) == pytest.approx(0.9, abs=0.06)
    model.save(tmp_path / "m.nc")
    for copy in (uhwt.load(tmp_path / "m.nc"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.predict_interval(queries), bounds)


def test_the_fit_of_the_root_keeps_the_total_and_does_not_square_the_radar(tmp_path):
    def dataset(X, y):
        columns = dict(zip(("lon", "lat", "radar", "rain"), [*X.T, y], strict=True))
        return xr.Dataset({name: ("gauge", each) for name, each in columns.items()})

    gauges, target = dataset(*gauges_and_radar(300, 1)), dataset(*gauges_and_radar(3000, 2))
    fit, plain = (gauges.uhwt.fit("rain", covariates="radar", bounds=each) for each in ("auto", None))
    assert "skewed amounts" in repr(fit)
    found = fit.predict(target)
    assert np.mean((found - target.rain) ** 2) < 1.1 * np.mean((plain.predict(target) - target.rain) ** 2)
    assert float(found.sum() / target.rain.sum()) == pytest.approx(1, abs=0.03)
    fit.save(tmp_path / "m.nc")
    assert_allclose(uhwt.load(tmp_path / "m.nc").predict(target), found)


def test_a_missing_covariate_and_one_far_outside_the_sample_give_finite_results():
    X, y = gauges_and_radar(200, 3)
    X[::10, 2] = np.nan
    model = uhwt.UHBoostingRegressor(smooth="only", random_state=0).fit(X, y)
    assert np.isfinite(model.predict_interval([[0, 0, np.nan], [0, 0, 1e6], [0, 0, -1e6]])).all()
