"""A slice's model as users get it from ``fit.estimator``, ``mesh.uhwt.fit`` and `uhwt.load`: as an estimator."""

import os
from collections.abc import Iterator
from functools import cache
from typing import Any, Self, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin, clone
from sklearn.utils.metaestimators import available_if

from uhwt import names
from uhwt.estimators.checks import check_quantiles
from uhwt.io.models.file import FORMAT_VERSION
from uhwt.io.models.pickling import Versioned
from uhwt.models.abilities import Ability
from uhwt.models.base import SliceModel
from uhwt.models.classes import ClassModel
from uhwt.models.estimator import EstimatorModel
from uhwt.models.saving import ModelSaver


def as_estimator(model: SliceModel) -> Any:
    """Return the estimator itself if it is the whole model, and else a wrapper that predicts as the model does."""
    if isinstance(model, EstimatorModel):
        return model.estimator
    (wrapper := SliceEstimator())._restore({"model": model})
    return wrapper


def as_model(estimator: Any) -> SliceModel:
    """Undo `as_estimator`."""
    return estimator._slice if isinstance(estimator, SliceEstimator) else EstimatorModel(estimator)


def _if_able(ability: Ability) -> Any:
    """Hide a method that the model lacks. The reason becomes the cause of the AttributeError."""
    return available_if(lambda self: self._slice.abilities.require(ability) is None)


class SliceEstimator(Versioned):
    """It has the methods of an estimator that the model's abilities allow. Its class follows from the model."""

    _slice: SliceModel

    def __repr__(self) -> str:
        return repr(self._slice)

    def predict(self, X: ArrayLike) -> np.ndarray:
        return self._slice.mean(X)

    @_if_able(Ability.QUANTILES)
    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> np.ndarray:
        return self._slice.quantiles(X, check_quantiles(quantiles))

    @_if_able(Ability.INTERVALS)
    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> np.ndarray:
        return self._slice.interval(X, level)

    @_if_able(Ability.DRAWS)
    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0, *, noise: bool = False
    ) -> Any:
        return self._slice.draws(X, n_samples, random_state, noise)

    @_if_able(Ability.RMSE)
    def predict_rmse(self, X: ArrayLike) -> np.ndarray:
        return self._slice.rmse(X)

    def save(self, path: str | os.PathLike[str]) -> None:
        ModelSaver().write(path, [self._slice])

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return names.find("_new"), ("SliceEstimator",), {"model": self._slice, "_format": FORMAT_VERSION}

    def _restore(self, state: dict[str, Any]) -> None:
        """Take on the class that suits the model."""
        single = (model := state["model"]).layer(EstimatorModel)
        object.__setattr__(self, "__dict__", (vars(single.estimator) if single else {}) | {"_slice": model})
        kind = _subclass(single.estimator.__class__) if single else _OfOtherModel
        object.__setattr__(self, "__class__", kind)


class _OfOtherModel(SliceEstimator):
    """The wrapper of a series' slice, a direction or a class. It cannot be fitted by itself."""

    domain_ = property(lambda self: self._slice.domain)
    n_features_in_ = property(lambda self: self._slice.n_features)
    validation_error_ = property(lambda self: self._slice.validation_error)
    classes_ = property(lambda self: np.array(self._slice.layer(ClassModel).kind.labels))
    predict_proba = property(lambda self: self._slice.layer(ClassModel).probabilities)


class _OfEstimator(SliceEstimator):
    """The wrapper of one transformed estimator, whose parameters and fitted attributes it shares."""

    score = RegressorMixin.score

    def fit(self, X: ArrayLike, y: ArrayLike, *args: Any, **kwargs: Any) -> Self:
        """Fit other data, to which the transforms do not apply."""
        self._restore({"model": EstimatorModel(clone(self._slice.estimator).fit(X, y, *args, **kwargs))})
        return self

    def predict(self, X: ArrayLike, *args: Any, **options: Any) -> Any:
        if isinstance(found := self._slice.estimator.predict(X, *args, **options), tuple):  # with return_std
            return self._slice.transformed(X, found[0]), *found[1:]
        return self._slice.transformed(X, found)

    @_if_able(Ability.POSTERIOR)
    def sample_posterior(self, X: ArrayLike) -> np.ndarray:
        return self._slice.posterior(X).T

    @_if_able(Ability.STAGES)
    def staged_predict(self, X: ArrayLike) -> Iterator[np.ndarray]:
        return (self._slice.transformed(X, values) for values in self._slice.estimator.staged_predict(X))

    @_if_able(Ability.WAVELETS)
    def truncate(self, n_coefficients: int | None = None, *, max_level: int | None = None) -> Any:
        return as_estimator(self._slice.truncated(n_coefficients, max_level))

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        setattr(self._slice.estimator, name, value)


@cache
def _subclass(base: type) -> type:
    """Released programs may check an estimator's class, so the wrapper is a subclass. Its clones are plain."""
    namespace = {"__new__": lambda _, *args, **kwargs: base(*args, **kwargs), "__module__": __name__}
    return type(base)(base.__name__, (_OfEstimator, base), namespace)
