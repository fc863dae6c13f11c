"""The shares of a blend, against least squares and a dense Bayesian update."""

import numpy as np
import pytest

from uhwt.learners.blending import blend_shares


def problem(seed):
    rng = np.random.default_rng(seed)
    differences = rng.normal(size=(2, 60))
    residual = np.array([0.3, 0.6]) @ differences + rng.normal(0, 0.3, 60)
    return residual, differences, rng.uniform(0.5, 2, 60)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unit", [1e-120, 1, 1e90])
@pytest.mark.parametrize("ridge", [0, 20])
def test_shares_are_those_of_ridge_regression_in_any_unit(seed, unit, ridge):
    residual, differences, weight = problem(seed)
    gram = differences * weight @ differences.T + ridge * np.eye(2)
    expected = np.linalg.solve(gram, differences * weight @ residual + ridge * 0.5)
    found = blend_shares(unit * residual, unit * differences, weight, 0.5, ridge * unit**2)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("seed", range(3))
def test_a_normal_prior_is_updated_by_the_sandwich_variance(seed):
    residual, differences, _ = problem(seed)
    estimate = np.linalg.lstsq(differences.T, residual)[0]
    scores = differences * (residual - estimate @ differences)
    bread = np.linalg.inv(differences @ differences.T)
    precision = np.linalg.inv(bread @ scores @ scores.T @ bread)
    expected = np.linalg.solve(precision + np.eye(2) / 0.05**2, precision @ estimate + 0.5 / 0.05**2)
    found = blend_shares(residual, differences, prior=0.5, prior_sd=0.05)
    np.testing.assert_allclose(found, expected)


def test_shares_lie_from_0_to_1_and_equal_predictions_leave_the_prior():
    ones = np.ones(5)
    assert [blend_shares(each * ones, ones).item() for each in (-1, 3)] == [0, 1]
    assert blend_shares(ones, 0 * ones, prior=0.4, prior_sd=0.1).item() == 0.4
