"""A fitted scikit-learn regressor, ours or anyone's, as a slice's model."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, ClassVar

import numpy as np
from sklearn.base import clone

from uhwt.estimators.boosting import HeldOutValues, UHBoostingRegressor, expected_rmse, fit_holding_out
from uhwt.estimators.checks import check_level, random_generator
from uhwt.estimators.sampling import draw_fields
from uhwt.estimators.sums import sum_variance
from uhwt.io.models.records import Deferred
from uhwt.models.base import Residuals, SliceModel, Sum
from uhwt.models.remembering import Remembering
from uhwt.uncertainty.noise import Against

_MOST_REMEMBERED = 2**17  # numbers in X; their predictions are then small beside the model
_POSTERIOR_ROWS = 10_000  # a thousand draws of so many take 80 MB


@dataclass(frozen=True, eq=False, repr=False)
class EstimatorModel(SliceModel, Remembering):
    """The default estimator's `held_out` values stay here until the transforms have been chosen by them."""

    _records: ClassVar = {"held_out": HeldOutValues}

    estimator: Any
    held_out: HeldOutValues | Deferred[HeldOutValues] | None = None

    def __repr__(self) -> str:
        return repr(self.estimator)

    @property
    def validation_error(self) -> float:
        return setting(self.estimator, "validation_error_", np.nan)

    def mean(self, X: Any) -> np.ndarray:
        def predict() -> np.ndarray:
            return np.ravel(self.estimator.predict(X))

        is_small = type(X) is np.ndarray and X.dtype == float and 0 < X.size <= _MOST_REMEMBERED
        if type(self.estimator) is not UHBoostingRegressor or not is_small:
            return predict()
        # A fill and an area mean need the same gaps.
        return self._once("mean", X, predict, getattr(self.estimator, "_model", None)).copy()

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        """Only the default estimator tells one observation's noise from another's."""
        fitted = self.estimator
        if against is not True and isinstance(fitted, UHBoostingRegressor):
            mean, offsets = fitted._model.spread(
                fitted.domain_, fitted._locate(X), levels, fitted.n_jobs, against
            )
            return mean[:, None] + offsets
        if against is False:
            parts = np.array_split(X, 1 + len(X) // _POSTERIOR_ROWS)
            return np.vstack([np.quantile(self.posterior(part), levels, axis=1).T for part in parts])
        return fitted.predict_quantiles(X, levels)

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        if against is False or (against is not True and isinstance(self.estimator, UHBoostingRegressor)):
            return self.quantiles(X, check_level(level), against)
        return self.estimator.predict_interval(X, level=level)

    def rmse(self, X: Any) -> np.ndarray:
        return self.estimator.predict_rmse(X)

    def overall_rmse(self, X: Any) -> float:
        if type(self.estimator) is not UHBoostingRegressor:
            return super().overall_rmse(X)
        return float(np.sqrt(np.mean(expected_rmse(self.estimator, X, on_average=True) ** 2)))

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        if isinstance(noise, np.ndarray) and isinstance(fitted := self.estimator, UHBoostingRegressor):
            seed = int(random_generator(random_state).integers(2**63))
            return draw_fields(
                fitted._model, fitted.domain_, fitted._locate(X), count, seed, noise, fitted.n_jobs
            )
        # scikit-learn's own sample_y has no `noise`.
        return self.estimator.sample_y(X, count, random_state, **({} if noise is False else {"noise": True}))

    def process(self, X: np.ndarray, y: np.ndarray) -> Residuals:
        if not isinstance(fitted := self.estimator, UHBoostingRegressor):
            return super().process(X, y)
        process = fitted._model.conditioned(fitted.domain_)
        space, units = process.space, process.space.units
        values = units.y_scale * (space.values - process.covariance.drift(space.points))
        length = float(units.scale[: space.points.n_axes].max())
        return Residuals(process.covariance, space.points.position, values, units.y_scale, length)

    def linearised(self, total: Sum) -> Sum | None:
        return total._replace(model=self) if type(self.estimator) is UHBoostingRegressor else None

    @classmethod
    def sum_variances(cls, sums: Sequence[Sum]) -> np.ndarray:
        """The sums of one model, such as those of many regions, are located together and share its prior."""
        variances = []
        for model, group in groupby(sums, lambda total: total.model):
            fitted, own, start = model.estimator, list(group), 0
            points = fitted._locate(np.concatenate([each.X for each in own]))
            prior = fitted._model.required_process.prior(fitted.domain_)
            for total in own:
                terms = (
                    points[start : (start := start + len(total.X))],
                    total.weights,
                    ~np.isnan(total.observed),
                )
                variances.append(sum_variance(fitted._model, fitted.domain_, *terms, fitted.n_jobs, prior))
        return np.array(variances)

    def truncated(self, n_coefficients: int | None, max_level: int | None) -> SliceModel:
        return EstimatorModel(self.estimator.truncate(n_coefficients, max_level=max_level))


def fit_model(
    template: Any, X: np.ndarray, y: np.ndarray, weight: np.ndarray, **about: bool
) -> EstimatorModel:
    """Fit a copy of an estimator. Weights that are all 1 are not passed, since not every regressor takes any.

    `about` has the keywords of `fit_holding_out`.
    """
    estimator, weights = clone(template), {} if (weight == 1).all() else {"sample_weight": weight}
    if type(estimator) is UHBoostingRegressor:  # a subclass may have a `fit` of its own
        return EstimatorModel(estimator, fit_holding_out(estimator, X, y, weight, **about))
    return EstimatorModel(estimator.fit(X, y, **weights))


def setting(estimator: Any, name: str, default: Any = None) -> Any:
    """Read a parameter or a fitted attribute that uhwt's estimators have, and another regressor may lack."""
    return getattr(estimator, name, default)


def with_settings(estimator: Any, **params: Any) -> Any:
    """Set those of `params` that the estimator takes."""
    known = estimator.get_params(deep=False)
    return estimator.set_params(**{name: value for name, value in params.items() if name in known})
