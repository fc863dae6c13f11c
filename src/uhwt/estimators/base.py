"""What every estimator shares: checking its input, locating points, and saving."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from uhwt.domains.base import Domain, Points
from uhwt.domains.sphere import Sphere
from uhwt.estimators import checks
from uhwt.kernels.threads import count_threads
from uhwt.trees.greedy import Growth
from uhwt.trees.records import Record
from uhwt.trees.samples import Sample, arrange, locate

_AS_FLOATS = {"dtype": np.float64, "ensure_all_finite": "allow-nan"}


class UHRegressor(RegressorMixin, BaseEstimator):
    """The base of the estimators. A fit is a record in ``_model``, with ``settings_`` and ``validation_error_``."""

    _model_type: ClassVar[type[Record]]

    domain: Domain | None
    split: str
    min_samples_leaf: int
    random_state: Any
    n_jobs: int | None
    progress: bool | None

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the field.

        Parameters
        ----------
        X : array-like of shape (n, columns)
            Positions, as the domain wants them, followed by any covariates. Only covariates may be NaN.
        y : array-like of shape (n,)
            The observed values.
        sample_weight : array-like of shape (n,), optional
            How much each observation counts, such as the inverse of its noise variance. Zero leaves it out.

        Returns
        -------
        self
        """
        with self._fitting() as domain:
            self._fit_sample(self._sample(domain, X, y, sample_weight))
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to one compressed netCDF file, which `uhwt.load` reads."""
        from uhwt.io.model_file import write_model

        check_is_fitted(self)
        write_model(path, [self])

    @contextmanager
    def _fitting(self) -> Iterator[Domain]:
        """Check the parameters. If the fit then fails or is interrupted, leave the estimator as it was."""
        before = dict(vars(self))
        try:
            domain = self._check_common()
            self._check_parameters(domain)
            yield domain
        except BaseException:
            self.__dict__ = before
            raise

    def _fit_sample(self, sample: Sample) -> None:
        sample.domain.warn_of_gaps(sample.points)
        self._model, self.settings_, self.validation_error_ = self._fit(
            sample, checks.random_generator(self.random_state)
        )
        self.domain_ = sample.domain

    def _check_parameters(self, domain: Domain) -> None:
        raise NotImplementedError

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[Any, dict[str, Any], float]:
        """Return the model, the settings that it was fitted with, and its held-out mean squared error."""
        raise NotImplementedError

    def _check_common(self) -> Domain:
        domain = Sphere() if self.domain is None else self.domain
        if not isinstance(domain, Domain):
            raise TypeError(
                f"domain must be uhwt.Sphere(), uhwt.Surface(mesh) or uhwt.Box(), not {domain!r}."
            )
        checks.check_choice("split", self.split, domain.splits, f" on a {type(domain).__name__}")
        checks.check_count("min_samples_leaf", self.min_samples_leaf, 1)
        checks.check_choice("progress", self.progress, (None, True, False))
        count_threads(self.n_jobs)
        return domain

    def _sample(self, domain: Domain, X: Any, y: Any, sample_weight: Any) -> Sample:
        X, y = validate_data(self, checks.unmasked(X), checks.unmasked(y), y_numeric=True, **_AS_FLOATS)
        y, weight = checks.check_values(y), checks.check_weights(sample_weight, len(X))
        checks.check_positions(X, domain.count_positions(X.shape[1]))
        if not weight.all():
            X, y, weight = X[weight > 0], y[weight > 0], weight[weight > 0]
        return arrange(domain, locate(domain, X, self.n_jobs), y, weight, self.n_jobs)

    def _locate(self, X: Any) -> Points:
        check_is_fitted(self)
        X = validate_data(self, checks.unmasked(X), reset=False, **_AS_FLOATS)
        checks.check_positions(X, self.domain_.count_positions(X.shape[1]))
        return locate(self.domain_, X, self.n_jobs)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Meta-estimators read this to let missing covariates through. On a box every column is a position.
        domain = self.domain if isinstance(self.domain, Domain) else Sphere()
        tags.input_tags.allow_nan = domain.count_positions(4) < 4
        return tags


class IntervalMixin:
    """Intervals, for an estimator that has quantiles."""

    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> np.ndarray:
        """Predict quantiles of a new observation. They never cross.

        Parameters
        ----------
        X : array-like of shape (n, columns)
        quantiles : array-like of shape (q,)
            Each between 0 and 1.

        Returns
        -------
        ndarray of shape (n, q)
        """
        return self._quantiles(self._locate(X), checks.check_quantiles(quantiles))  # type: ignore[attr-defined]

    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> np.ndarray:
        """Predict bounds that hold a new observation with probability `level`.

        Returns
        -------
        ndarray of shape (n, 2)
            The lower and the upper bound.
        """
        return self.predict_quantiles(X, checks.check_level(level))

    def _quantiles(self, points: Points, quantiles: np.ndarray) -> np.ndarray:
        raise NotImplementedError


class GreedyRegressor(UHRegressor):
    """The base of the estimators whose trees are grown greedily."""

    max_depth: Any
    stop_threshold: float
    soft_threshold: float

    def _check_growth(self, depths: tuple[Any, ...] = (None,)) -> None:
        checks.check_count("max_depth", self.max_depth, 0, also=depths)
        checks.check_amount("stop_threshold", self.stop_threshold)
        checks.check_amount("soft_threshold", self.soft_threshold)

    def _growth(self, max_depth: int | None) -> Growth:
        return Growth(self.split, max_depth, self.min_samples_leaf, self.stop_threshold, self.soft_threshold)
