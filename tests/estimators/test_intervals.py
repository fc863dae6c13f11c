import numpy as np
import pytest

from uhwt import Sphere, UHBoostingRegressor, UHForestRegressor
from uhwt.datasets import f2, sample_sphere
from uhwt.uncertainty.conformal import conformal_quantiles

XYZ = Sphere(coords="xyz")
MODELS = {
    "boosting": UHBoostingRegressor(XYZ, random_state=0),
    "trees alone": UHBoostingRegressor(XYZ, smooth=False, random_state=0),
    "forest": UHForestRegressor(XYZ, n_estimators=100, random_state=0),
    "rotations alone": UHForestRegressor(XYZ, n_estimators=100, bootstrap=False, random_state=0),
}


def calm_south_rough_north(n, seed):
    rng = np.random.default_rng(seed)
    X = sample_sphere(n, rng)
    return X, f2(X) + np.where(X[:, 2] > 0, 0.6, 0.1) * rng.standard_t(6, n)


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return MODELS[request.param].fit(*calm_south_rough_north(2500, 0))


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_intervals_cover_what_they_promise(model, level):
    X, y = calm_south_rough_north(6000, 1)
    lower, upper = model.predict_interval(X, level).T
    assert np.mean((lower <= y) & (y <= upper)) == pytest.approx(level, abs=0.045)


def test_widths_follow_local_roughness(model):
    X = sample_sphere(2000, 1)
    widths = np.diff(model.predict_interval(X))
    assert np.median(widths[X[:, 2] > 0.3]) > 2.5 * np.median(widths[X[:, 2] < -0.3])


def test_quantiles_never_cross_and_agree_with_intervals(model):
    X, levels = sample_sphere(500, 1), np.linspace(0.005, 0.995, 199)
    quantiles = model.predict_quantiles(X, levels)
    assert (np.diff(quantiles) >= 0).all()
    np.testing.assert_array_equal(model.predict_interval(X, 0.8), model.predict_quantiles(X, [0.1, 0.9]))


@pytest.mark.parametrize("level", [0, 1, 90, -0.1, np.nan, "wide"])
def test_a_level_outside_the_unit_interval_is_refused(model, level):
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        model.predict_interval(sample_sphere(1, 0), level)
    with pytest.raises(ValueError, match="quantiles must be numbers between 0 and 1"):
        model.predict_quantiles(sample_sphere(1, 0), [0.5, level])


@pytest.mark.parametrize("kind", [UHBoostingRegressor, UHForestRegressor])
@pytest.mark.parametrize("n", [1, 2, 18])
def test_too_few_points_to_calibrate_are_refused(kind, n):
    X, y = calm_south_rough_north(n, 0)
    with pytest.raises(ValueError, match=r"too few points to calibrate.* takes 19 "):
        kind(XYZ, random_state=0).fit(X, y).predict_interval(X)


def test_intervals_widen_in_holes_and_still_cover():
    rng = np.random.default_rng(0)
    waves = rng.normal(size=(300, 3)) * rng.lognormal(1.5, 0.9, (300, 1))
    X, centres = sample_sphere(12_000, rng), sample_sphere(15, rng)
    y = (np.sin(X @ waves.T + rng.uniform(0, 7, 300)) / np.linalg.norm(waves, axis=1) ** 0.7).sum(axis=1)
    in_hole = (X @ centres.T).max(axis=1) > np.cos(0.2)
    train, amid = np.split(np.flatnonzero(~in_hole), [2000])
    model = UHBoostingRegressor(XYZ, random_state=0).fit(X[train], y[train])
    lower, upper = model.predict_interval(X).T
    assert np.median((upper - lower)[in_hole]) > 1.5 * np.median((upper - lower)[amid])
    # The errors in one hole go together, so there are few independent ones.
    assert 0.83 < np.mean(((lower <= y) & (y <= upper))[in_hole]) < 0.99


def test_conformal_bounds_hold_for_every_rank_of_a_new_score():
    for n in (19, 20, 57):
        lower, upper = conformal_quantiles(np.arange(n, dtype=float), np.array([0.05, 0.95]))
        places = np.arange(n + 1) - 0.5  # equally likely for an exchangeable score
        assert 0.9 <= np.mean((lower <= places) & (places <= upper)) < 0.9 + 2 / (n + 1)
