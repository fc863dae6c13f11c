import pickle
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
import pyvista as pv
import xarray as xr
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

import uhwt
from uhwt import datasets
from uhwt.bayes.burn_in import BurnInErrors
from uhwt.domains.samples import arrange
from uhwt.uncertainty.credible import credible_spread

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

SPHERE = uhwt.Sphere("xyz")
KINDS = ["exact", "mcmc", "ensemble"]


def quick(kind, domain=SPHERE, **params):
    params = {"n_burn": 20, "n_draws": 10, "thin": 1, "random_state": 0, "n_jobs": 1} | params
    if kind == "ensemble":
        return uhwt.BayesianUHEnsembleRegressor(domain, **{"n_estimators": 10} | params)
    return uhwt.BayesianUHTreeRegressor(domain, inference=kind, **{"max_depth": 3, "n_cuts": 2} | params)


def sample(n=200, seed=0, noise=0.2):
    rng = np.random.default_rng(seed)
    X = datasets.sample_sphere(n, rng)
    return X, datasets.f4(X) + rng.normal(0, noise, n)


def predictions(model, X):
    return np.vstack(
        [*model.predict(X, return_std=True), model.sample_posterior(X), model.predict_interval(X).T]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_scikit_learn_checks(kind):
    model = quick(kind, uhwt.Box(), n_draws=4, **({"n_cuts": 1, "max_depth": 2} if kind == "exact" else {}))
    reason = "A weight is a precision, and repeated rows are more observations of the noise."
    check_estimator(model, expected_failed_checks={"check_sample_weight_equivalence_on_dense_data": reason})


@pytest.mark.parametrize("kind", KINDS)
def test_results_ignore_threads_row_order_and_the_scale_of_weights(kind):
    (X, y), order = sample(), np.random.default_rng(0).permutation(200)
    weight = 1 + X[:, 0] ** 2
    first, second = (
        quick(kind).fit(X, y, weight),
        quick(kind, n_jobs=2).fit(X[order], y[order], 4 * weight[order]),
    )
    np.testing.assert_array_equal(predictions(first, X)[:, order], predictions(second, X[order]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("prior", ["gaussian", "laplace", "spike_slab"])
def test_results_follow_the_units_of_y(kind, prior):
    X, y = sample()
    plain, moved = quick(kind, prior=prior).fit(X, y), quick(kind, prior=prior).fit(X, 1e-3 * y + 300)
    np.testing.assert_allclose((moved.predict(X) - 300) * 1e3, plain.predict(X), atol=1e-4)
    np.testing.assert_allclose((moved.predict_interval(X) - 300) * 1e3, plain.predict_interval(X), atol=1e-4)


# A Latin square: each pair of a kind, a domain and a split occurs once.
@pytest.mark.parametrize(
    ("kind", "domain", "split"),
    [
        (kind, domain, ["adapt", "balance", "adapt_vertex"][(row + column) % 3])
        for row, kind in enumerate(KINDS)
        for column, domain in enumerate([SPHERE, uhwt.Box(), "surface"])
    ],
)
def test_every_domain_and_split_learns_and_saves(kind, domain, split, tmp_path):
    X, y = sample(300)
    domain = uhwt.Surface(pv.Icosphere(nsub=2)) if isinstance(domain, str) else domain
    model, (places, truth) = quick(kind, domain, split=split).fit(X, y), sample(300, seed=1, noise=0)
    assert model.score(places, truth) > 0.3
    model.save(tmp_path / "model.nc")
    for copy in uhwt.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_array_equal(predictions(copy, places), predictions(model, places))
        assert (copy.r_hat_, copy.n_chains_, copy.settings_) == (model.r_hat_, 2, model.settings_)
    if kind != "ensemble":
        assert y.min() <= model.partition()["value"].mean() <= y.max()


@pytest.mark.parametrize("kind", KINDS)
def test_covariates_count_even_where_missing(kind):
    X, _ = sample(800)
    covariate = np.random.default_rng(1).choice([0.0, 1.0, np.nan], 800)
    X, y = np.column_stack([X, covariate]), np.nan_to_num(covariate, nan=-2)
    assert quick(kind).fit(X[:600], y[:600]).score(X[600:], y[600:]) > 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_a_patch_a_kilometre_wide_is_resolved(kind):
    X = np.random.default_rng(0).uniform(0, 0.01, (400, 2)) + np.array([12, 47])
    y = (X[:, 0] > 12.005) + 100 * X[:, 1]
    assert quick(kind, uhwt.Sphere(), max_depth=5).fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("prior", ["gaussian", "laplace", "spike_slab"])
def test_degenerate_data_give_finite_answers(kind, prior):
    X, y = sample(30)
    model = quick(kind, prior=prior)
    np.testing.assert_allclose(model.fit(X, np.full(30, 0.1)).predict_interval(X), 0.1)
    assert np.isfinite(predictions(model.fit(X[[0] * 30], y), X)).all()
    assert np.isfinite(predictions(model.fit(X, y, 10.0 ** np.linspace(-150, 150, 30)), X)).all()
    np.testing.assert_allclose(model.fit(X[:1], y[:1]).predict(X), y[0])
    with pytest.raises(ValueError, match="One observation"):
        model.predict_interval(X)


@pytest.mark.parametrize("kind", KINDS)
def test_quantiles_are_those_of_a_draw_plus_noise(kind):
    X, y = sample(100)
    model, levels = quick(kind).fit(X, y), [0.9, 1e-6, 0.5]
    draws = model.posterior_dataset(X[:7])
    assert draws.field.dims == ("chain", "draw", "point")
    np.testing.assert_array_equal(draws.field[1], model.sample_posterior(X[:7])[10:])
    for level, quantile in zip(levels, model.predict_quantiles(X[:7], levels).T, strict=True):
        scores = (xr.DataArray(quantile, dims="point") - draws.field) / draws.noise
        np.testing.assert_allclose(stats.norm.cdf(scores).mean(axis=(1, 2)), level, rtol=1e-6)


def test_the_ensemble_knows_its_error():
    (X, y), (places, values) = sample(800, noise=0.4), sample(3000, seed=1, noise=0.4)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = quick("ensemble", n_estimators=60, n_burn=50, n_draws=60, thin=4).fit(X, y)
    lower, upper = model.predict_interval(places).T
    assert 0.85 < np.mean((lower < values) & (values < upper)) < 0.95
    assert model.validation_error_ == pytest.approx(np.mean((model.predict(places) - values) ** 2), rel=0.35)
    assert np.all(np.diff(model.predict_quantiles(places[:9], [1e-9, 0.01, 0.5, 0.999, 0.99999])) > 0)


def test_trees_of_a_sum_start_from_many_cells_on_a_surface():
    X, y = sample(400)
    model = quick("ensemble", uhwt.Surface(pv.Icosphere(nsub=3)), n_estimators=2, max_depth=0).fit(X, y)
    assert len(np.unique(model.sample_posterior(X)[0])) > 20


def test_the_ensemble_is_less_sure_in_a_gap():
    X, y = sample(600)
    model = quick("ensemble", n_estimators=50, n_draws=50, thin=3).fit(X[X[:, 2] < 0.5], y[X[:, 2] < 0.5])
    sd = model.predict(X, return_std=True)[1]
    assert sd[X[:, 2] > 0.8].mean() > 2 * sd[X[:, 2] < 0.5].mean()


def test_chains_that_disagree_warn_at_the_users_line():
    with pytest.warns(ConvergenceWarning, match="chains disagree") as caught:
        model = quick("mcmc", max_depth=None).fit(*sample(2000, noise=0.01))
    assert model.r_hat_ > 1.2
    assert caught[0].filename == __file__


def test_summaries_do_not_hold_all_draws(monkeypatch):
    model, X = quick("exact", n_draws=250).fit(*sample()), datasets.sample_sphere(10_000, 0)
    whole = model.predict(X, return_std=True)
    monkeypatch.setattr("uhwt.bayes.posterior._NUMBERS_AT_ONCE", 2**17)
    tracemalloc.start()
    in_blocks = model.predict(X, return_std=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(in_blocks, whole)
    assert peak < 8 * 500 * len(X) / 5


def test_a_chain_out_of_room_stops_growing(monkeypatch):
    monkeypatch.setattr("uhwt.bayes.chains.MAX_NODES", 10)
    X, y = sample(500, noise=0)
    draws = quick("mcmc", uhwt.Box(), max_depth=None).fit(X, y).sample_posterior(X)
    assert max(len(np.unique(draw)) for draw in draws) == 6


@pytest.mark.parametrize("name", ["cut_starts", "leaf_starts", "children", "rule", "draw"])
@pytest.mark.parametrize("value", [0, 30_000])
def test_a_damaged_model_is_refused(name, value, tmp_path):
    model = quick("ensemble").fit(*sample())
    array = getattr(model._model.trees, name).copy()
    array[-1] = value + 1000 * (name in ("rule", "draw"))
    model._model = replace(model._model, trees=replace(model._model.trees, **{name: array}))
    model.save(tmp_path / "model.nc")
    with pytest.raises(ValueError, match="damaged"):
        uhwt.load(tmp_path / "model.nc")


@pytest.mark.parametrize("kind", ["exact", "ensemble"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("split", "balance4"),
        ("split", "frechet"),
        ("prior", "normal"),
        ("noise", 0),
        ("scale", "large"),
        ("scale_decay", -1),
        ("split_probability", 1),
        ("split_decay", 0),
        ("slab_probabilities", 0.5),
        ("n_cuts", 0),
        ("n_draws", 40_000),
        ("n_burn", -1),
        ("n_chains", 0),
        ("thin", 0.5),
    ],
)
def test_bad_parameters_are_named(kind, name, value):
    with pytest.raises(ValueError, match=name):
        quick(kind, **{name: value}).fit(*sample(10))


@pytest.mark.parametrize("params", [{"n_estimators": 10}, {"inference": "exact", "max_depth": 2}])
def test_a_field_has_chains_draws_and_four_panels(params):
    lat, lon = np.arange(-80.0, 81, 20), np.arange(0.0, 360, 20)
    values = np.random.default_rng(0).normal(lat[:, None] / 30, 0.3, (len(lat), len(lon)))
    field = xr.DataArray(values, {"lat": lat, "lon": lon}, name="t")
    fit = field.uhwt.fit(method="bayes", n_burn=5, n_draws=6, thin=1, **params)
    assert dict(fit.sample_posterior().sizes) == {"chain": 2, "draw": 6, "lat": 9, "lon": 18}
    assert sum(bool(ax.get_title()) for ax in fit.plot_posterior().axes) == 4


@pytest.mark.filterwarnings("ignore:The chains")
def test_credible_intervals_on_a_smooth_field_are_narrowed_to_its_errors():
    rng, count = np.random.default_rng(0), 500
    X, elsewhere = uhwt.datasets.sample_sphere(count, rng), uhwt.datasets.sample_sphere(1000, rng)
    y, truth = uhwt.datasets.f2(X) + rng.normal(0, 0.2, count), uhwt.datasets.f2(elsewhere)
    ratios = []
    for calibrate in (False, True):
        model = uhwt.BayesianUHEnsembleRegressor(
            uhwt.Sphere("xyz"), n_estimators=80, n_draws=40, thin=1, calibrate=calibrate, random_state=0
        )
        mean, sd = model.fit(X, y).predict(elsewhere, return_std=True)
        np.testing.assert_allclose(model.sample_posterior(elsewhere).std(axis=0), sd)
        ratios.append(np.sqrt(np.mean(sd**2) / np.mean((mean - truth) ** 2)))
    assert ratios[0] > 1.1 * ratios[1]
    assert 0.8 < ratios[1] < 1.5


@pytest.mark.filterwarnings("ignore:The chains")
def test_the_fewer_the_held_out_errors_the_less_they_may_narrow_the_draws():
    X = uhwt.datasets.sample_sphere(60, 0)
    y, sphere = uhwt.datasets.f2(X), uhwt.Sphere("xyz")
    model = uhwt.BayesianUHEnsembleRegressor(sphere, n_estimators=5, n_draws=4, n_burn=2, random_state=0).fit(
        X, y
    )
    sample = arrange(sphere, sphere.locate(X), y, np.ones(60), 1)
    errors = [BurnInErrors(0.01, np.full(count, 0.01)) for count in (19, 20, 60, 100, 1000)]
    spreads = [credible_spread(sample, model._model, each) for each in errors]
    np.testing.assert_allclose(spreads, [1, 0.8, 0.65, 0.5, 0.5])
