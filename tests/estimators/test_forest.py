import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

from uhwt import Box, Sphere, UHForestRegressor, UHTreeRegressor
from uhwt.datasets import f1, f2, sample_sphere
from uhwt.domains.rotations import frechet_mean, principal_axes, spherical_principal_axes
from uhwt.kernels.uncertainty.quantiles import add_weights

XYZ = Sphere(coords="xyz")
QUERIES = sample_sphere(2000, 99)


def forest(domain=XYZ, **parameters):
    return UHForestRegressor(domain, **{"random_state": 0, "n_estimators": 60, **parameters})


def noisy(signal, n, seed=0, noise=0.1):
    rng = np.random.default_rng(seed)
    X = sample_sphere(n, rng)
    return X, signal(X) + rng.normal(0, noise * signal(QUERIES).std(), n)


def draw_rotations(rotation, count, X):
    keys = XYZ.draw_keys(rotation, count, XYZ.locate(X), np.ones(len(X)), np.random.default_rng(0))
    return keys.reshape(count, 3, 3)


def test_without_randomness_a_forest_is_its_tree():
    X, y = noisy(f1, 200)
    plain = forest(n_estimators=3, bootstrap=False, rotation=None, max_depth=3).fit(X, y)
    np.testing.assert_allclose(
        plain.predict(QUERIES), UHTreeRegressor(XYZ, max_depth=3).fit(X, y).predict(QUERIES)
    )


@pytest.mark.parametrize("rotation", ["random", "pca", "spca"])
def test_rotations_are_proper(rotation):
    for seed in range(30):
        (matrix,) = draw_rotations(rotation, 1, sample_sphere(1 + 50 * seed, seed))
        np.testing.assert_allclose(matrix @ matrix.T, np.eye(3), atol=1e-12)
        assert np.linalg.det(matrix) == pytest.approx(1)


def test_random_rotations_are_haar_distributed():
    matrices = draw_rotations("random", 4000, QUERIES)
    angles = Rotation.from_matrix(matrices).magnitude()
    assert stats.kstest(angles, lambda angle: (angle - np.sin(angle)) / np.pi).pvalue > 0.001
    for entries in matrices.reshape(-1, 9).T:
        assert stats.kstest(entries, stats.uniform(-1, 2).cdf).pvalue > 0.001


def test_principal_axes_follow_a_streak_of_points():
    frame = Rotation.random(random_state=0).as_matrix()
    streak = np.random.default_rng(0).normal([0, 0, 1], [0.2, 0.08, 0], (3000, 3)) @ frame
    streak /= np.linalg.norm(streak, axis=1, keepdims=True)
    weight = np.ones(3000)
    for axes in (principal_axes(streak, weight), spherical_principal_axes(streak, weight)):
        np.testing.assert_allclose(np.abs(axes @ frame.T), np.eye(3), atol=0.05)
    mean = frechet_mean(streak, weight)
    nearby = mean + np.random.default_rng(1).normal(0, 1e-3, (50, 3))
    nearby /= np.linalg.norm(nearby, axis=1, keepdims=True)
    assert (np.arccos(streak @ mean) ** 2).sum() < (np.arccos(streak @ nearby.T) ** 2).sum(axis=0).min()


def test_rotating_a_forest_cuts_its_error():
    def error(rotation):
        fits = [forest(rotation=rotation, n_estimators=200).fit(*noisy(f1, 300, seed)) for seed in range(4)]
        return np.mean([(fit.predict(QUERIES) - f1(QUERIES)) ** 2 for fit in fits])

    assert error("random") < 0.6 * error(None)


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"rotation": None},
        {"rotation": "pca"},
        {"rotation": "spca"},
        {"split": "frechet"},
        {"bootstrap": False},
    ],
)
def test_the_out_of_bag_error_is_the_error_on_new_observations(parameters):
    model = forest(**parameters).fit(*noisy(f2, 1500, noise=0.5))
    X, y = noisy(f2, 4000, seed=1, noise=0.5)
    assert model.validation_error_ == pytest.approx(np.mean((model.predict(X) - y) ** 2), rel=0.15)


@pytest.mark.parametrize("domain", [XYZ, Box()])
def test_quantile_weights_equal_a_brute_force_count(domain):
    X, y = noisy(f1, 400)
    weight = np.random.default_rng(0).uniform(0.5, 2, 400)
    model = forest(domain, n_estimators=7, max_depth=1).fit(X, y, weight)
    trees, training, queries = model._model.trees, domain.locate(X), domain.locate(QUERIES[:60])
    shared = np.array(
        [trees.leaves(domain, queries, t)[:, None] == trees.leaves(domain, training, t) for t in range(7)]
    )
    in_occupied_leaves = np.flatnonzero(shared.any(axis=2).all(axis=0))
    assert len(in_occupied_leaves) > 40
    quantile_forest = model._quantile_forest(3)
    for query, spans in zip(
        in_occupied_leaves, quantile_forest.spans(queries)[in_occupied_leaves], strict=True
    ):
        expected = (shared[:, query] * weight / (shared[:, query] @ weight)[:, None]).sum(axis=0)
        mass = np.zeros(400)
        add_weights(quantile_forest.training, spans, -1, mass, np.empty(401, np.int32))
        np.testing.assert_allclose(mass, expected[np.argsort(y)])
        levels = (np.cumsum(mass) - mass / 2)[mass > 0] / 7
        median = quantile_forest.quantiles(queries[[query]], np.array([0.5]))
        assert median.item() == pytest.approx(np.interp(0.5, levels, np.sort(y)[mass > 0]))


def test_threads_change_no_bit_and_a_shift_only_shifts():
    X, y = noisy(f1, 300)
    one, three = forest(n_jobs=1).fit(X, y), forest(n_jobs=3).fit(X, y)
    np.testing.assert_array_equal(one.predict_interval(QUERIES), three.predict_interval(QUERIES))
    np.testing.assert_allclose(
        forest().fit(X, y + 1e5).predict(QUERIES) - 1e5, one.predict(QUERIES), atol=1e-8
    )


def test_a_rotation_that_the_domain_lacks_is_refused():
    with pytest.raises(ValueError, match=r"rotation must be one of .* on a Box"):
        forest(Box(), rotation="spca").fit(*noisy(f1, 20))
