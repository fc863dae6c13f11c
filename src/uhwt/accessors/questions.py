"""What a field's estimators can be asked. Each answer has the rows of X along its last axis."""

from collections.abc import Callable, Hashable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

Question = Callable[[Any, np.ndarray], np.ndarray]


def mean(estimator: Any, X: np.ndarray) -> np.ndarray:
    """Return the prediction."""
    return estimator.predict(X)


def spread(estimator: Any, X: np.ndarray) -> np.ndarray:
    """Return the posterior standard deviation."""
    return estimator.predict(X, return_std=True)[1]


def draws(estimator: Any, X: np.ndarray) -> np.ndarray:
    """Return the posterior draws, chain by chain."""
    return estimator.sample_posterior(X)


def last_draw(estimator: Any, X: np.ndarray) -> np.ndarray:
    """Return one posterior draw, holding all the others for only a few rows at a time."""
    parts = np.array_split(X, 1 + len(X) // 10_000)
    return np.concatenate([draws(estimator, part)[-1].copy() for part in parts])


def interval(template: Any, level: float) -> Question:
    """Return the question for the lower and upper bounds, checked now although it may be asked lazily."""
    if not isinstance(level, Real) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.9 for 90%, not {level!r}.")
    if not hasattr(template, "predict_interval"):
        raise ValueError(
            f"{type(template).__name__} gives no intervals. Fit with method='boosting', 'forest' or 'bayes'."
        )
    return partial(_bounds, level=level)


def require_posterior(template: Any) -> None:
    """Raise unless the estimator is Bayesian."""
    if not hasattr(template, "sample_posterior"):
        raise ValueError(f"{type(template).__name__} has no posterior. Fit with method='bayes'.")


def posterior_sizes(fits: xr.Variable, n_covariates: int) -> dict[Hashable, int]:
    """Return the numbers of chains and of draws. If the fits are lazy, this computes the first."""
    for index in np.ndindex(fits.shape):
        if (fit := fits[index].values.item()) is not None:
            n_chains = fit.estimator.n_chains_
            n_draws = len(draws(fit.estimator, np.zeros((1, 2 + n_covariates)))) // n_chains
            return {"chain": n_chains, "draw": n_draws}
    raise ValueError("There is no valid value in any slice, and so no posterior.")


def _bounds(estimator: Any, X: np.ndarray, level: float) -> np.ndarray:
    return estimator.predict_interval(X, level=level).T
