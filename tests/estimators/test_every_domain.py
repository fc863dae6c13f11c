"""Each estimator on each domain, and scikit-learn's own checks."""

import numpy as np
import pytest
import pyvista
from sklearn.base import clone
from sklearn.utils.estimator_checks import parametrize_with_checks

import uhwt

SHORT_CHAINS = {"n_draws": 20, "n_burn": 40, "n_chains": 2}
ESTIMATORS = {
    "tree": uhwt.UHTreeRegressor(),
    "boosting": uhwt.UHBoostingRegressor(),
    "forest": uhwt.UHForestRegressor(n_estimators=15),
    "bayesian tree": uhwt.BayesianUHTreeRegressor(**SHORT_CHAINS),
    "bayesian ensemble": uhwt.BayesianUHEnsembleRegressor(n_estimators=15, **SHORT_CHAINS),
}
MESH = pyvista.Icosphere(nsub=3)
DOMAINS = {"sphere": uhwt.Sphere(coords="xyz"), "surface": uhwt.Surface(MESH), "box": uhwt.Box()}
SPLITS = ["adapt", "balance", "balance4", "adapt_vertex", "frechet"]
# Three standard errors of these samples are 0.07. An average of only 15 trees has wider intervals than it needs.
COVERAGE = {"boosting": (0.83, 0.97), "forest": (0.83, 0.995), "bayesian ensemble": (0.83, 0.995)}
pytestmark = pytest.mark.filterwarnings("ignore:.*chains")


def is_refused(estimator, domain, split):
    return (domain, split) == ("box", "balance4") or (
        estimator.startswith("bayesian") and split in ("balance4", "frechet")
    )


@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_it_learns_or_refuses_with_the_reason(estimator, domain, split):
    rng = np.random.default_rng(0)
    X = rng.permutation(np.array(MESH.points, float))
    y = 2 * X[:, 2] + (X[:, 0] > 0.2)
    model = clone(ESTIMATORS[estimator]).set_params(domain=DOMAINS[domain], split=split, random_state=0)
    if estimator == "boosting" and split != "adapt":
        model.set_params(smooth=False, n_estimators=15, learning_rate=0.3, max_depth=6)
    if is_refused(estimator, domain, split):
        with pytest.raises(ValueError, match=f"split.*{split}"):
            model.fit(X, y)
        return
    assert model.fit(X[:300], y[:300] + rng.normal(0, 0.1, 300)).score(X[300:], y[300:]) > 0.8
    if estimator != "tree":
        lower, upper = model.predict_interval(X[300:]).T
        if estimator == "bayesian tree":
            # It is not calibrated, and its model of constant leaves does not hold for a slope.
            assert np.mean((lower <= y[300:]) & (y[300:] <= upper)) > 0.6
        else:
            new, (least, most) = rng.normal(y[300:], 0.1), COVERAGE[estimator]
            assert least < np.mean((lower <= new) & (new <= upper)) < most


def exceptions(estimator):
    if isinstance(estimator, uhwt.UHTreeRegressor):
        return {}
    return {
        "check_sample_weight_equivalence_on_dense_data": "random folds, bootstraps and draws treat repeated rows apart"
    }


# test_bayesian.py checks the others, with each kind of inference.
@pytest.mark.usefixtures("hasty")
@parametrize_with_checks(
    [
        clone(ESTIMATORS[name]).set_params(domain=uhwt.Box(), n_jobs=1)
        for name in ("tree", "boosting", "forest")
    ],
    expected_failed_checks=exceptions,
)
def test_scikit_learn_checks_on_a_box(estimator, check):
    check(estimator)
