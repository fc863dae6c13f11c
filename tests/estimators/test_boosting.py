import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from uhwt import Box, Sphere, UHBoostingRegressor, UHTreeRegressor
from uhwt.datasets import f1, f2, f4, sample_sphere

XYZ = Sphere(coords="xyz")
QUERIES = sample_sphere(3000, 99)
PAPER = {"n_estimators": 500, "learning_rate": 0.05, "max_depth": 2, "smooth": False}


def boosting(domain=XYZ, **parameters):
    return UHBoostingRegressor(domain, **{"random_state": 0, **parameters})


def noisy(signal, n, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    X = sample_sphere(n, rng)
    return X, signal(X) + rng.normal(0, noise * signal(QUERIES).std(), n)


def error(model, signal):
    return np.mean((model.predict(QUERIES) - signal(QUERIES)) ** 2)


def test_explicit_settings_are_plain_boosting_of_single_trees():
    X, y = noisy(f1, 200)
    model = boosting(n_estimators=6, learning_rate=0.3, max_depth=3, smooth=False).fit(X, y)
    fitted, expected = np.full(200, y.mean()), np.full(len(QUERIES), y.mean())
    for key, staged in zip(
        model._model.stack.models["trees"].trees.keys, model.staged_predict(QUERIES), strict=True
    ):
        rotation = key.reshape(3, 3)
        tree = UHTreeRegressor(XYZ, max_depth=3).fit(X @ rotation.T, y - fitted)
        fitted += 0.3 * tree.predict(X @ rotation.T)
        expected += 0.3 * tree.predict(QUERIES @ rotation.T)
        np.testing.assert_allclose(staged, expected, atol=1e-10)
    assert model.settings_ == {"smooth_share": 0, "n_estimators": 6, "learning_rate": 0.3, "max_depth": 3}


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize(
    "parameters", [{}, {"n_estimators": 7}, {"smooth": False}, {"smooth": True, "subsample": 0.5}]
)
def test_the_last_stage_is_the_prediction(parameters):
    model = boosting(**parameters).fit(*noisy(f4, 150))
    stages = list(model.staged_predict(QUERIES[:100]))
    assert len(stages) == max(model.settings_["n_estimators"], 1)
    np.testing.assert_array_equal(stages[-1], model.predict(QUERIES[:100]))


def test_rotations_matter_and_the_default_beats_the_paper():
    X, y = noisy(f1, 300)
    fixed, rotated, default = (
        error(boosting(**each).fit(X, y), f1) for each in ({**PAPER, "rotation": None}, PAPER, {})
    )
    assert rotated < 0.5 * fixed
    assert default < 0.5 * rotated


@pytest.mark.parametrize(("signal", "noise"), [(f1, 0), (f2, 0), (f4, 0), (f2, 0.5)])
def test_the_default_beats_the_best_of_several_radial_bases(signal, noise):
    X, y = noisy(signal, 600, noise=noise)
    kernels = [(kernel, smoothing) for kernel in ("linear", "thin_plate_spline") for smoothing in (0, 0.1, 1)]
    fits = (RBFInterpolator(X, y, kernel=kernel, smoothing=smoothing) for kernel, smoothing in kernels)
    assert error(boosting().fit(X, y), signal) < 1.1 * min(
        np.mean((fit(QUERIES) - signal(QUERIES)) ** 2) for fit in fits
    )


@pytest.mark.parametrize("smooth", ["auto", False])
def test_the_validation_error_is_the_error_on_new_observations(smooth):
    model = boosting(smooth=smooth).fit(*noisy(f2, 1000, noise=0.5))
    X, y = noisy(f2, 5000, seed=1, noise=0.5)
    assert model.validation_error_ == pytest.approx(np.mean((model.predict(X) - y) ** 2), rel=0.15)


def test_trees_take_over_where_they_are_better():
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(2600, 6))
    y = (
        (X[:, 0] > 0.5) * (X[:, 1] > 0.3)
        + 2.0 * (X[:, 2] > 0.6)
        - (X[:, 3] > 0.2)
        + rng.normal(0, 0.05, 2600)
    )
    model = boosting(Box()).fit(X[:600], y[:600])
    assert model.settings_["smooth_share"] < 0.5
    assert model.score(X[600:], y[600:]) > 0.95


def test_the_units_of_a_box_do_not_matter():
    X = np.random.default_rng(0).uniform(size=(700, 3))
    y = np.sin(9 * X[:, 0]) + X[:, 1]
    plain, stretched = (
        boosting(Box()).fit(Z[:300], y[:300]).predict(Z[300:]) for Z in (X, X * [1e6, 1e-3, 1] + [0, 5, 0])
    )
    assert np.mean((plain - y[300:]) ** 2) < 1e-4
    np.testing.assert_allclose(stretched, plain, atol=1e-3)


def test_a_thin_lattice_is_interpolated_across_its_short_axis():
    X = np.indices((3, 30, 30)).reshape(3, -1).T
    y = np.random.default_rng(0).normal(size=900)[30 * X[:, 1] + X[:, 2]] + 0.1 * X[:, 0]
    is_lost = (X[:, 0] == 1) & (X[:, 1] > 10)
    assert boosting(Box()).fit(X[~is_lost], y[~is_lost]).score(X[is_lost], y[is_lost]) > 0.95


def test_a_useful_covariate_helps_even_with_gaps_and_a_useless_one_costs_little():
    rng = np.random.default_rng(0)
    X, height, junk = sample_sphere(4000, rng), rng.normal(size=4000), rng.normal(size=(4000, 2))
    y = f2(X) + 0.3 * height * (1 + X[:, 2]) + rng.normal(0, 0.05, 4000)

    def error_with(*columns, y=y):
        Z = np.column_stack([X, *columns])
        return np.mean((boosting().fit(Z[:700], y[:700]).predict(Z[700:]) - y[700:]) ** 2)

    assert error_with(height) < 0.15 * error_with()
    assert error_with(np.where(rng.random(4000) < 0.1, np.nan, height)) < 0.4 * error_with()
    plain = f2(X) + rng.normal(0, 0.1, 4000)
    assert error_with(junk, np.ones(4000), np.full(4000, np.nan), y=plain) < 1.08 * error_with(y=plain)


def test_weights_count_as_precisions_and_zero_leaves_a_row_out():
    X, y = noisy(f2, 600)
    is_poor = np.arange(600) % 2 == 0
    y = y + is_poor * np.random.default_rng(1).normal(0, 1, 600)
    assert error(boosting().fit(X, y, np.where(is_poor, 0.01, 1)), f2) < 0.5 * error(boosting().fit(X, y), f2)
    without, zeroed = boosting().fit(X[~is_poor], y[~is_poor]), boosting().fit(X, y, ~is_poor)
    np.testing.assert_array_equal(zeroed.predict(QUERIES), without.predict(QUERIES))


@pytest.mark.parametrize("parameters", [{}, {"smooth": False, "n_estimators": 12, "subsample": 0.7}])
def test_threads_row_order_and_batching_change_no_bit(parameters):
    X, y = noisy(f4, 4500)
    order = np.random.default_rng(0).permutation(len(y))
    one, three = (
        boosting(n_jobs=1, **parameters).fit(X, y),
        boosting(n_jobs=3, **parameters).fit(X[order], y[order]),
    )
    np.testing.assert_array_equal(three.predict_interval(QUERIES), one.predict_interval(QUERIES))
    np.testing.assert_array_equal(three.predict(QUERIES[5::7]), one.predict(QUERIES)[5::7])


@pytest.mark.parametrize(
    "X",
    [
        [[10, 20]],
        [[10, 20], [11, 20]],
        [[10, 20]] * 40,
        np.column_stack([np.linspace(0, 50, 40), np.zeros(40)]),
        np.random.default_rng(0).uniform([5, 45], [5.01, 45.01], (40, 2)),
        np.random.default_rng(0).uniform([0, 89.9], [360, 90], (40, 2)),
    ],
    ids=["one", "two", "repeated", "line", "1 km", "pole"],
)
@pytest.mark.parametrize("smooth", ["auto", True, False])
def test_degenerate_places_give_a_finite_sensible_fit(X, smooth):
    everywhere = np.vstack([X, np.random.default_rng(0).uniform([-180, -90], [180, 90], (200, 2))])
    model = boosting(Sphere(), smooth=smooth)
    y = np.linspace(3, 4, len(X))
    assert (np.abs(model.fit(X, y).predict(everywhere) - 3.5) < 1.5).all()
    np.testing.assert_allclose(model.fit(X, 0 * y + 7.1).predict(everywhere), 7.1)


def test_it_works_in_a_grid_search():
    search = GridSearchCV(boosting(**{**PAPER, "n_estimators": 30}), {"rotation": [None, "random"]}, cv=2)
    assert search.fit(*noisy(f2, 300)).best_params_ == {"rotation": "random"}


def test_progress_is_shown_only_when_asked_for_or_on_a_terminal(capsys):
    boosting(n_estimators=3).fit(*noisy(f1, 30))
    assert capsys.readouterr().err == ""
    boosting(n_estimators=3, progress=True).fit(*noisy(f1, 30))
    assert "Boosting" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_estimators", 0),
        ("n_estimators", 2.5),
        ("learning_rate", -0.1),
        ("learning_rate", np.nan),
        ("max_depth", "deep"),
        ("smooth", "yes"),
        ("subsample", 1.5),
        ("rotation", "ica"),
        ("split", "best"),
        ("min_samples_leaf", 0),
        ("stop_threshold", -1),
        ("soft_threshold", np.inf),
        ("random_state", "seed"),
        ("n_jobs", 0),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        boosting(**{name: value}).fit(*noisy(f1, 20))


@pytest.mark.parametrize(
    ("X", "y", "weight", "cause"),
    [
        ([[10, 170], [20, 100]], [1, 2], None, "swapped"),
        ([[5e5, 4e6], [6e5, 5e6]], [1, 2], None, "metres"),
        ([[10], [20]], [1, 2], None, "longitude, latitude"),
        ([[10, np.nan], [20, 10]], [1, 2], None, "NaN in the position"),
        ([[10, 10], [20, 10]], [1, np.inf], None, "infinity"),
        ([[10, 10], [20, 10]], np.ma.array([1, 2], mask=[0, 1]), None, "NaN"),
        ([[10, 10], [20, 10]], [1, 2], [1, -1], "not negative"),
        ([[10, 10], [20, 10]], [1, 2], [0, 0], "zero"),
    ],
)
def test_bad_data_is_named_and_leaves_the_estimator_as_it_was(X, y, weight, cause):
    model = UHBoostingRegressor()
    with pytest.raises(ValueError, match=cause):
        model.fit(X, y, weight)
    with pytest.raises(NotFittedError):
        model.predict([[0, 0]])
    model.fit([[0, 0, 1]], [5.0])
    with pytest.raises(ValueError, match=cause):
        model.fit(X, y, weight)
    assert model.predict([[0, 0, 1]]) == 5


@pytest.mark.parametrize("rotation", ["pca", "spca"])
def test_each_tree_can_be_turned_to_the_principal_axes_of_a_resample(rotation):
    X = np.random.default_rng(0).uniform([-40, -8], [40, 8], (300, 2))  # along the equator, round the x axis
    y, settings = (
        np.sin(X[:, 0] / 10),
        {"n_estimators": 30, "learning_rate": 0.2, "max_depth": 3, "smooth": False},
    )
    model = UHBoostingRegressor(rotation=rotation, random_state=0, **settings).fit(X[:200], y[:200])
    rotations = model._model.stack.models["trees"].trees.keys.reshape(-1, 3, 3)
    assert len(np.unique(rotations, axis=0)) == 30
    assert (abs(rotations[:, 0, 1]) > 0.99).all()
    assert model.score(X[200:], y[200:]) > 0.95
