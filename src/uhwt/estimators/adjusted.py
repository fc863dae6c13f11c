"""A fitted estimator whose results keep within bounds, and show the outliers that it was not fitted to."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.metaestimators import available_if

from uhwt.domains.base import Domain
from uhwt.estimators import checks
from uhwt.estimators.amounts import RootFit
from uhwt.estimators.base import as_table
from uhwt.estimators.bounds import NO_BOUNDS, Bounds
from uhwt.estimators.saving import Loader, Saver, check_record, write_model
from uhwt.estimators.spikes import Spikes
from uhwt.io.models.records import as_parts
from uhwt.names import Portable


def _if_inherited(method: Any) -> Any:
    return available_if(lambda self: hasattr(self.plain, method.__name__))(method)


@dataclass(eq=False, repr=False)
class AdjustedEstimator(Portable):
    """A proxy: whatever is no result is that of the `plain` estimator, even its class, which programs may check."""

    plain: Any
    space: Domain  # in which the spikes lie; a scikit-learn regressor has no domain of its own
    bounds: Bounds = NO_BOUNDS
    spikes: Spikes | None = None
    root: RootFit | None = None

    score = RegressorMixin.score

    def predict(self, X: ArrayLike, **options: Any) -> Any:
        if isinstance(values := self.plain.predict(X, **options), tuple):  # with return_std
            return self._adjusted(X, values[0]), *values[1:]
        if self.root is not None:
            values = self.bounds[0] + self.root.predict(X, values - self.bounds[0])
        return self._adjusted(X, values)

    @_if_inherited
    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> np.ndarray:
        values, low = self.plain.predict_quantiles(X, quantiles), self.bounds[0]
        if self.root is not None:
            plain = np.maximum(values - low, 0)
            values = low + self.root.predict_quantiles(X, checks.check_quantiles(quantiles), plain)
        return self._adjusted(X, values)

    @_if_inherited
    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> np.ndarray:
        if self.root is None:
            return self._adjusted(X, self.plain.predict_interval(X, level=level))
        # The mean of a skewed amount can lie outside a narrow interval, which would look like a fault.
        ends, mean = self.predict_quantiles(X, checks.check_level(level)), self.predict(X)
        return np.column_stack([np.minimum(ends[:, 0], mean), np.maximum(ends[:, 1], mean)])

    @_if_inherited
    def sample_y(self, X: ArrayLike, *args: Any, **kwargs: Any) -> np.ndarray:
        if self.root is None:
            return self._adjusted(X, self.plain.sample_y(X, *args, **kwargs))
        return self._adjusted(X, self.bounds[0] + self.root.sample_y(X, *args, **kwargs))

    @_if_inherited
    def sample_posterior(self, X: ArrayLike, *args: Any, **kwargs: Any) -> np.ndarray:
        return self._adjusted(X, self.plain.sample_posterior(X, *args, **kwargs).T).T

    @_if_inherited
    def staged_predict(self, X: ArrayLike) -> Iterator[np.ndarray]:
        for values in self.plain.staged_predict(X):
            if self.root is not None:
                values = self.bounds[0] + self.root.predict(X, values - self.bounds[0])
            yield self._adjusted(X, values)

    @_if_inherited
    def truncate(self, *args: Any, **kwargs: Any) -> Self:
        """Spikes are finer than any level, and go."""
        return type(self)(self.plain.truncate(*args, **kwargs), self.space, self.bounds)

    @_if_inherited
    def fit(self, *args: Any, **kwargs: Any) -> Self:
        """Fit other data, to which the adjustments do not apply."""
        self.plain.fit(*args, **kwargs)
        self.bounds, self.spikes, self.root = NO_BOUNDS, None, None
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        write_model(path, [self])

    def _describe(self, saver: Saver) -> dict[str, Any]:
        return {
            "plain": saver.estimator(self.plain),
            "space": saver.domain(self.space),
            "bounds": np.array(self.bounds),
            "spikes": as_parts(self.spikes),
            "root": self.root and {"estimator": saver.estimator(self.root.estimator), "dry": self.root.dry},
        }

    @classmethod
    def _restore(cls, about: Mapping[str, Any], loader: Loader) -> Self:
        plain, space, root = loader.required(about["plain"]), loader.domains[about["space"]], about["root"]
        low, high = map(float, about["bounds"])
        if not low < high or (root and low == -np.inf):
            raise ValueError("the bounds are no range")
        if spikes := about["spikes"] and Spikes.from_parts(about["spikes"]):
            check_record(spikes, space, plain.n_features_in_)
        root = root and RootFit(loader.required(root["estimator"]), float(root["dry"]))
        return cls(plain, space, (low, high), spikes, root)

    def _adjusted(self, X: ArrayLike, values: np.ndarray) -> np.ndarray:
        if self.spikes is not None:
            values = (values.T + self.spikes.at(self.space, np.asarray(as_table(X, self.space), float))).T
        return np.clip(values, *self.bounds)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self.plain)

    def __repr__(self) -> str:
        return repr(self.plain)

    def __getattr__(self, name: str) -> Any:
        if name in _OWN or (name.startswith("__") and not name.startswith("__sklearn")):
            raise AttributeError(name)
        return getattr(self.plain, name)

    def __setattr__(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value) if name in _OWN else setattr(self.plain, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"spikes": as_parts(self.spikes), "root": self.root and vars(self.root)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        spikes, root = state["spikes"], state["root"]
        vars(self).update(
            state, spikes=spikes and Spikes.from_parts(as_parts(spikes)), root=root and RootFit(**root)
        )


_OWN = {field.name for field in fields(AdjustedEstimator)}


def bounds_of(estimator: Any) -> Bounds:
    """Return the bounds that a slice's estimator keeps to."""
    return estimator.bounds if type(estimator) is AdjustedEstimator else NO_BOUNDS
