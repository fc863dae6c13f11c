"""Fields that are no plain numbers. Each is fitted as a few components that are, and put together again.

A direction θ has the components cos θ and sin θ. Classes have an indicator each, whose prediction is a probability.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from uhwt.estimators import checks
from uhwt.estimators.saving import Loader, Saver, write_model
from uhwt.messages import remedy
from uhwt.names import Portable
from uhwt.uncertainty.matching import MATCHED_LEVEL, matched_sd

_LEAST_LENGTH = 0.25  # of the mean unit vector. With less, any direction is about as likely as another


@dataclass(frozen=True)
class Numbers(Portable):
    """The usual kind, and the base of the others."""

    name: ClassVar[str] = "number"

    def components(self, values: Any) -> list[Any]:
        """Return the numbers that stand for some values, with NaN where those are NaN."""
        return [values]

    def difference(self, observed: Any, predicted: Any) -> Any:
        """Return the errors of a prediction."""
        return observed - predicted

    def join(self, parts: Sequence[Any]) -> Any:
        """Return the estimator of the field, given those of its components."""
        return parts[0]

    def mean_and_errors(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Given the components' means over some fields, return the first's mean and how the others' differ."""
        return means[0, 0], means[0, 1:] - means[0, 0]


@dataclass(frozen=True)
class Directions(Numbers):
    """Angles from `start` up to a whole `turn` more."""

    name: ClassVar[str] = "direction"
    start: float
    turn: float

    def components(self, values: Any) -> list[Any]:
        radians = values.astype(float) * (2 * np.pi / self.turn)
        return [np.cos(radians), np.sin(radians)]

    def difference(self, observed: Any, predicted: Any) -> Any:
        return (observed - predicted + self.turn / 2) % self.turn - self.turn / 2

    def join(self, parts: Sequence[Any]) -> "DirectionEstimator":
        return DirectionEstimator(self, list(parts))

    def mean_and_errors(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angles = self.of_radians(np.arctan2(means[1], means[0]))
        return angles[0], self.difference(angles[1:], angles[0])

    def of_radians(self, radians: np.ndarray) -> np.ndarray:
        angle = (radians * (self.turn / (2 * np.pi)) - self.start) % self.turn + self.start
        # Not even rounding to single precision may give the far end.
        return np.where(angle.astype(np.float32) >= np.float32(self.start + self.turn), self.start, angle)


@dataclass(frozen=True)
class Classes(Numbers):
    """Numbers that only name something, in rising order."""

    name: ClassVar[str] = "class"
    labels: tuple[float, ...]

    def components(self, values: Any) -> list[Any]:
        return [(values == label) + 0 * values.astype(float) for label in self.labels]

    def difference(self, observed: Any, predicted: Any) -> Any:
        """A wrong class counts 1."""
        return np.sign(abs(observed - predicted))

    def join(self, parts: Sequence[Any]) -> "ClassEstimator":
        return ClassEstimator(self, list(parts))

    def mean_and_errors(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return means[:, 0], means[:, 1:] - means[:, :1]


KINDS = {kind.name: kind for kind in (Numbers, Directions, Classes)}


def read_kind(name: str, arguments: Mapping[str, Any]) -> Numbers:
    """Make a kind from what a file holds."""
    numbers: dict[str, Any] = {
        key: tuple(map(float, each)) if np.ndim(each) else float(each) for key, each in arguments.items()
    }
    return KINDS[name](**numbers)


@dataclass(eq=False, repr=False)
class JointEstimator(Portable):
    """The fitted estimators of a slice's components."""

    kind: Any
    parts: list[Any]
    _labels: dict[str, Any] | None = None

    def __repr__(self) -> str:
        return f"<a {self.kind.name} from {len(self.parts)} of {self.parts[0]!r}>"

    @property
    def domain_(self) -> Any:
        return self.parts[0].domain_

    @property
    def n_features_in_(self) -> int:
        return self.parts[0].n_features_in_

    def save(self, path: str | os.PathLike[str]) -> None:
        write_model(path, [self])

    def _describe(self, saver: Saver) -> dict[str, Any]:
        parts = [saver.estimator(part) for part in self.parts]
        return {
            "kind": self.kind.name,
            "arguments": asdict(self.kind),
            "parts": parts,
            "labels": self._labels,
        }

    @classmethod
    def _restore(cls, about: Mapping[str, Any], loader: Loader) -> Any:
        kind = read_kind(about["kind"], about["arguments"])
        if len(about["parts"]) != len(kind.components(np.zeros(1))) or type(kind) is Numbers:
            raise ValueError(f"a {kind.name} has the wrong number of components")
        joint = kind.join([loader.required(part) for part in about["parts"]])
        joint._labels = about["labels"]
        return joint

    @property
    def squared_error(self) -> float:
        """The sum of the components' held-out errors: for classes, the Brier score."""
        return sum(getattr(part, "validation_error_", np.nan) for part in self.parts)

    def _each(self, method: str, *args: Any, **kwargs: Any) -> np.ndarray:
        return np.array([getattr(part, method)(*args, **kwargs) for part in self.parts])

    def _draw_each(self, X: ArrayLike, n_samples: int, random_state: Any, noise: bool) -> Any:
        seeds = checks.random_generator(random_state).integers(2**63, size=len(self.parts)).tolist()
        for part, seed in zip(self.parts, seeds, strict=True):
            yield part.sample_y(X, n_samples, seed, noise=noise)


class DirectionEstimator(JointEstimator):
    """The direction of the predicted unit vector. Errors are angles, in the field's units."""

    @property
    def validation_error_(self) -> float:
        return float(self._angle_of(np.sqrt(self.squared_error)) ** 2)

    def predict(self, X: ArrayLike) -> np.ndarray:
        cos, sin = self._each("predict", X)
        return self.kind.of_radians(np.arctan2(sin, cos))

    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> np.ndarray:
        """Return the prediction less and plus an angle. So that lower ≤ upper, the ends are not wrapped."""
        chord = np.hypot(*np.diff(self._each("predict_interval", X, level=level))[..., 0] / 2)
        length = np.hypot(*self._each("predict", X)).clip(1e-9, 1)
        # The arc of the unit circle within `chord` of the predicted vector, by the law of cosines.
        arc = (
            np.arccos(np.clip((1 + length**2 - chord**2) / (2 * length), -1, 1))
            * self.kind.turn
            / (2 * np.pi)
        )
        return self.predict(X)[:, None] + np.outer(np.maximum(arc, self._angle_of(chord)), [-1, 1])

    def predict_rmse(self, X: ArrayLike) -> np.ndarray:
        if not hasattr(self.parts[0], "predict_rmse"):
            return np.full(len(self.predict(X)), np.nan)
        return self._angle_of(np.hypot(*self._each("predict_rmse", X)))

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0, *, noise: bool = False
    ) -> np.ndarray:
        """A unit vector errs only along the circle, so both components' variances count towards the angle."""
        cos, sin = self._each("predict", X)[:, :, None]
        errors = sum(self._draw_each(X, n_samples, random_state, noise)) - cos - sin
        return self.kind.of_radians(np.arctan2(sin, cos) + errors / np.hypot(cos, sin).clip(_LEAST_LENGTH, 1))

    def _angle_of(self, chord: Any) -> Any:
        return np.arcsin(np.minimum(chord / 2, 1)) * self.kind.turn / np.pi


class ClassEstimator(JointEstimator):
    """Indicator kriging, or its like with any method: the class whose indicator is predicted highest."""

    @property
    def classes_(self) -> np.ndarray:
        return np.array(self.kind.labels)

    def predict(self, X: ArrayLike) -> np.ndarray:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return the probability of each class, as (rows, classes)."""
        shares = self._each("predict", X).clip(1e-300, None)
        return (shares / shares.sum(axis=0)).T

    def predict_interval(self, X: ArrayLike, level: float = 0.9) -> NoReturn:
        refuse_intervals_of_classes()

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0, *, noise: bool = False
    ) -> np.ndarray:
        """Draw by truncating Gaussian fields: each class in turn takes its probability's share of what is left.

        Its field is the error of its indicator's draw, over the sd that the indicator's interval implies.
        """
        shares, draws = self.predict_proba(X), self._draw_each(X, n_samples, random_state, noise)
        found, left = np.full((len(shares), n_samples), np.nan), np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
        for number, (part, drawn) in enumerate(zip(self.parts[:-1], draws, strict=False)):
            sd = matched_sd(*part.predict_interval(X, level=MATCHED_LEVEL).T)[:, None]
            z = (drawn - part.predict(X)[:, None]) / np.maximum(sd, 1e-12)
            is_taken = z > -ndtri(shares[:, [number]] / left[:, [number]])
            found[is_taken & np.isnan(found)] = self.kind.labels[number]
        return np.where(np.isnan(found), self.kind.labels[-1], found)


def refuse_intervals_of_classes() -> NoReturn:
    raise ValueError(
        "Classes have no order, and so no interval. "
        + remedy("predict_proba() gives the probability of each.", "--probabilities gives that of each.")
    )


def parts_of(estimator: Any) -> list[Any]:
    """Return the estimators of numbers that make up a slice's."""
    return estimator.parts if isinstance(estimator, JointEstimator) else [estimator]


def first_part(estimator: Any) -> Any:
    return parts_of(estimator)[0]
