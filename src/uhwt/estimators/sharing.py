"""Fitting many fields that were observed at the same places."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_array, validate_data

from uhwt.estimators import checks
from uhwt.estimators.base import UHRegressor
from uhwt.kernels.threads import count_threads, run_each
from uhwt.trees.samples import arrange, locate


def fit_each(
    estimator: Any, X: Any, ys: Iterable[Any], sample_weight: Any = None, n_jobs: int | None = None
) -> list[Any]:
    """Return a clone of `estimator` fitted to each y, as if one at a time. The points are located only once."""
    ys = list(ys)
    if not isinstance(estimator, UHRegressor) or len(ys) < 2:
        weighting = {} if sample_weight is None else {"sample_weight": sample_weight}
        return run_each(lambda y: clone(estimator).fit(X, y, **weighting), ys, n_jobs)
    with estimator._fitting() as domain:
        numbers = check_array(checks.unmasked(X), dtype=np.float64, ensure_all_finite="allow-nan")
    checks.check_positions(numbers, domain.count_positions(numbers.shape[1]))
    weight = checks.check_weights(sample_weight, len(numbers))
    points = locate(domain, numbers[weight > 0], n_jobs)
    threads_each = max(1, count_threads(n_jobs) // len(ys))

    def fit(y: Any) -> Any:
        fitted = clone(estimator).set_params(n_jobs=threads_each, progress=False)
        _, y = validate_data(fitted, X, checks.unmasked(y), y_numeric=True, ensure_all_finite="allow-nan")
        fitted._fit_sample(
            arrange(domain, points, checks.check_values(y)[weight > 0], weight[weight > 0], threads_each)
        )
        return fitted.set_params(n_jobs=estimator.n_jobs, progress=estimator.progress)

    return run_each(fit, ys, n_jobs)
