"""The interface of a slice's model, and the base of the transforms of one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from uhwt.domains.base import Domain
from uhwt.estimators.checks import check_level
from uhwt.io.models.pickling import Versioned
from uhwt.messages import option
from uhwt.models.abilities import Abilities, Ability
from uhwt.process.covariance import Covariance
from uhwt.series.histories import Part
from uhwt.uncertainty.matching import MATCHED_LEVEL, matched_sd
from uhwt.uncertainty.noise import Against

Layer = TypeVar("Layer", bound="SliceModel")


class Sum(NamedTuple):
    """A weighted sum of a model's filled field: of the observed values, and of its predictions where those are NaN."""

    model: "SliceModel"
    X: np.ndarray
    weights: np.ndarray
    observed: np.ndarray
    precision: np.ndarray | float = np.nan  # the weight that each observed value had in the fit
    bias: float = 0.0  # the expectation of its error


class Errors(NamedTuple):
    """The sd of a prediction's error at each row, and the `parts` of it that other slices share.

    Their loadings have the norm 1 at a row, or the row has none, and its error is the slice's own.
    """

    sd: np.ndarray
    parts: Sequence[Part] = ()


class Residuals(NamedTuple):
    """What a Gaussian process describes: values less their mean, at some positions. Its sills are in `unit` squared."""

    covariance: Covariance
    position: np.ndarray
    values: np.ndarray
    unit: float
    length: float  # the unit of the positions, in the domain's own


class SliceModel(Versioned):
    """The fitted model of one slice. A subclass is a frozen dataclass, whose fields are what is saved.

    ``X`` holds positions and then covariates, and each result has its rows first. If the field's values have a
    dimension of their own, that comes second. Ask only for what `abilities` has.
    """

    estimator: Any  # the fitted scikit-learn estimator that the model rests on, or the first of several
    has_bearing: ClassVar[bool] = (
        False  # if so its value at a pole depends on the longitude, which X then keeps
    )

    @property
    def abilities(self) -> Abilities:
        return Abilities.of(self.estimator)

    @property
    def domain(self) -> Domain:
        """Where X lies. Only the models that rest on uhwt's own estimators know it."""
        return self.estimator.domain_

    @property
    def n_features(self) -> int:
        return self.estimator.n_features_in_

    @property
    def validation_error(self) -> float:
        """The mean squared error at held-out values, or NaN."""
        return np.nan

    def mean(self, X: Any) -> np.ndarray:
        raise NotImplementedError

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        """Return quantiles of a new observation, or of the field, along a last axis."""
        raise NotImplementedError

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        """Return the lower and the upper bound, along a last axis."""
        return self.quantiles(X, check_level(level), against)

    def errors(self, X: Any) -> Errors:
        """Return what a sum over time needs."""
        return Errors(matched_sd(*self.interval(X, MATCHED_LEVEL, Ability.FIELD not in self.abilities).T))

    def slopes(self, X: np.ndarray, n_axes: int) -> np.ndarray:
        """Return the average partial effect of each covariate at these rows, by steps of half its sd each way."""
        slopes = np.full(X.shape[1] - n_axes, np.nan)
        for number, column in enumerate(X.T[n_axes:]):
            if len(rows := X[~np.isnan(column)]) and (sd := rows[:, n_axes + number].std()):
                step = sd / 2 * (np.arange(X.shape[1]) == n_axes + number)
                slopes[number] = np.mean(self.mean(rows + step) - self.mean(rows - step)) / sd
        return slopes

    def rmse(self, X: Any) -> np.ndarray:
        """Return the root mean squared error to expect of the mean, against a new observation."""
        raise NotImplementedError

    def overall_rmse(self, X: Any) -> float:
        """Return the root mean squared error to expect over all these rows."""
        return float(np.sqrt(np.mean(self.rmse(X) ** 2)))

    def process(self, X: np.ndarray, y: np.ndarray) -> Residuals:
        """Return the process behind the draws, given the slice's observations, on the scale of the fit."""
        raise ValueError(
            f"Only plain numbers that were fitted by {option('method', 'boosting')}, 'kriging' or 'uhwt', or "
            "as a series, have a variogram."
        )

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        """Return joint draws of the field, or with `noise` of new observations, along a last axis.

        With the same integer seed, a row's draws must not depend on the other rows: a large target comes in batches.
        """
        raise NotImplementedError

    def linearised(self, total: Sum) -> Sum | None:
        """Return a sum with the same error, of a model that has `sum_variances`. None leaves the error to draws."""
        return None

    @classmethod
    def sum_variances(cls, sums: Sequence[Sum]) -> np.ndarray:
        """Return the variances of sums that were `linearised` to this class, against those of the noise-free field."""
        raise NotImplementedError

    def sum_scores(self, total: Sum, variance: float, count: int, seed: int) -> np.ndarray:
        """Draw the standardised error of such a sum. With the same seed, a series' go together as its errors do."""
        return np.random.default_rng(seed).standard_normal(count)

    def transformed(self, X: Any, values: np.ndarray) -> np.ndarray:
        """Turn other values that the `estimator` gives for the field, such as a posterior's, into this model's."""
        return values

    def posterior(self, X: Any) -> np.ndarray:
        """Return the draws of a Bayesian estimator, along a last axis."""
        return self.transformed(X, self.estimator.sample_posterior(X).T)

    def truncated(self, n_coefficients: int | None, max_level: int | None) -> "SliceModel":
        """Return the model of a tree that keeps some of its wavelets."""
        raise NotImplementedError

    def layer(self, kind: type[Layer]) -> Layer | None:
        """Return the model of this class, if it is this one or lies under its transforms."""
        return self if isinstance(self, kind) else None

    def check(self) -> None:
        """Raise ValueError unless fields that were read from a file suit one another."""


@dataclass(frozen=True, eq=False, repr=False)
class Transform(SliceModel):
    """A model whose values are a rising function, `apply`, of those of another. So quantiles and draws carry over."""

    inner: SliceModel

    def apply(self, X: Any, values: np.ndarray) -> np.ndarray:
        return values

    def __repr__(self) -> str:
        return repr(self.inner)

    estimator = property(lambda self: self.inner.estimator)
    abilities = property(lambda self: self.inner.abilities)
    domain = property(lambda self: self.inner.domain)
    n_features = property(lambda self: self.inner.n_features)
    validation_error = property(lambda self: self.inner.validation_error)

    def mean(self, X: Any) -> np.ndarray:
        return self.apply(X, self.inner.mean(X))

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        return self.apply(X, self.inner.quantiles(X, levels, against))

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        return self.apply(X, self.inner.interval(X, level, against))

    def errors(self, X: Any) -> Errors:
        return self.inner.errors(X)

    def slopes(self, X: np.ndarray, n_axes: int) -> np.ndarray:
        """They are on the scale on which the field was fitted."""
        return self.inner.slopes(X, n_axes)

    def process(self, X: np.ndarray, y: np.ndarray) -> Residuals:
        return self.inner.process(X, y)

    def rmse(self, X: Any) -> np.ndarray:
        return self.inner.rmse(X)

    def overall_rmse(self, X: Any) -> float:
        return self.inner.overall_rmse(X)

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        return self.apply(X, self.inner.draws(X, count, random_state, noise))

    def linearised(self, total: Sum) -> Sum | None:
        """This holds for a transform that only adds something."""
        return self.inner.linearised(total)

    def transformed(self, X: Any, values: np.ndarray) -> np.ndarray:
        return self.apply(X, self.inner.transformed(X, values))

    def truncated(self, n_coefficients: int | None, max_level: int | None) -> SliceModel:
        return replace(self, inner=self.inner.truncated(n_coefficients, max_level))

    def layer(self, kind: type[Layer]) -> Layer | None:
        return super().layer(kind) or self.inner.layer(kind)
