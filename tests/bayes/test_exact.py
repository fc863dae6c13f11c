import numpy as np
import pytest

import uhwt

PRIORS = ["gaussian", "laplace", "spike_slab"]


def fitted(problem, prior, **params):
    settings = {"max_depth": None, "n_cuts": 9, "n_draws": 2, "random_state": 0} | problem.settings | params
    model = uhwt.BayesianUHTreeRegressor(problem.domain, prior=prior, **settings)
    return model.fit(problem.X, problem.y, problem.weight)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(("max_depth", "min_leaf"), [(None, 1), (2, 1), (None, 2)])
def test_the_recursion_is_the_sum_over_all_trees(problem, prior, max_depth, min_leaf):
    _, joint, means = problem.posterior(prior, max_depth=max_depth, min_leaf=min_leaf)
    model = fitted(problem, prior, max_depth=max_depth, min_samples_leaf=min_leaf)
    assert model.log_marginal_likelihood_ == pytest.approx(np.log(joint.sum()), abs=1e-9)
    np.testing.assert_allclose(model.predict(problem.X), joint @ means / joint.sum(), rtol=0, atol=1e-9)


@pytest.mark.parametrize("prior", PRIORS)
def test_the_partition_is_the_most_probable_tree(problem, prior):
    _, joint, means = problem.posterior(prior)
    values = fitted(problem, prior).partition()["value"]
    assert np.abs(means[joint.argmax()][:, None] - values).min(axis=1).max() < 1e-9


@pytest.mark.parametrize("prior", PRIORS)
def test_draws_average_to_the_exact_mean_between_the_points_too(problem, prior):
    model = fitted(problem, prior, n_draws=2000)
    X = np.random.default_rng(0).dirichlet(np.full(5, 0.3), 40) @ problem.X
    draws = model.sample_posterior(X)
    assert np.all(
        np.abs(draws.mean(axis=0) - model.predict(X)) < 4.5 * draws.std(axis=0) / np.sqrt(len(draws))
    )


@pytest.mark.parametrize("prior", PRIORS)
def test_a_chain_has_the_exact_mean_and_sd(problem, prior):
    exact = fitted(problem, prior, n_draws=2000).predict(problem.X, return_std=True)
    chain = fitted(problem, prior, inference="mcmc", n_draws=600, thin=6, n_jobs=1)
    tolerance = 4 * exact[1].max() / np.sqrt(chain.effective_sample_size_)
    assert tolerance < 0.3
    np.testing.assert_allclose(chain.predict(problem.X, return_std=True), exact, atol=tolerance)


@pytest.mark.parametrize("prior", PRIORS)
def test_hyperparameters_are_found(prior):
    rng = np.random.default_rng(0)
    X = np.indices((24, 24)).reshape(2, -1).T
    clean = 3.0 * (X[:, 0] >= 12) - 2.0 * (X[:, 1] >= 6)
    y = clean + rng.normal(0, 0.5, len(X))
    model = uhwt.BayesianUHTreeRegressor(uhwt.Box(), prior=prior, split="balance", n_draws=4).fit(X, y)
    assert model.settings_["noise"] == pytest.approx(0.5, rel=0.1)
    assert np.mean((model.predict(X) - clean) ** 2) < 0.25 / 10


@pytest.mark.parametrize("params", [{"n_cuts": 63}, {"n_cuts": 63, "max_depth": None}])
def test_too_many_trees_are_refused_with_the_alternative(params, monkeypatch):
    monkeypatch.setattr("uhwt.bayes.lattice.MAX_CUTS", 50_000)
    X = np.random.default_rng(0).random((5000, 3))
    with pytest.raises(ValueError, match=r"too large for inference='exact'.*inference='mcmc'"):
        uhwt.BayesianUHTreeRegressor(uhwt.Box(), **params).fit(X, X[:, 0])
