"""Directions, such as a wind's. An angle θ is fitted as the components cos θ and sin θ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from uhwt.models.abilities import Abilities, Ability
from uhwt.models.base import SliceModel
from uhwt.models.kinds import Composite, Numbers, of_composite
from uhwt.uncertainty.noise import Against

_LEAST_LENGTH = 0.25  # if the mean unit vector is shorter, any direction is about as likely as another


@dataclass(frozen=True)
class Directions(Numbers):
    """Angles from `start` up to a whole `turn` more."""

    name: ClassVar[str] = "direction"
    start: float
    turn: float

    def components(self, values: xr.Variable) -> list[Any]:
        radians = values.astype(float) * (2 * np.pi / self.turn)
        return [np.cos(radians), np.sin(radians)]

    def join(self, components: Sequence[SliceModel]) -> SliceModel:
        return DirectionModel(self, tuple(components))

    def abilities(self, of_components: Abilities) -> Abilities:
        return of_composite(of_components, Ability.INTERVALS, Ability.FIELD, Ability.RMSE, Ability.DRAWS)

    def difference(self, observed: Any, predicted: Any) -> Any:
        return (observed - predicted + self.turn / 2) % self.turn - self.turn / 2

    def mean_and_errors(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        angles = self.of_radians(np.arctan2(means[1], means[0]))
        return angles[0], self.difference(angles[1:], angles[0])

    def of_radians(self, radians: np.ndarray) -> np.ndarray:
        angle = (radians * (self.turn / (2 * np.pi)) - self.start) % self.turn + self.start
        # Not even rounding to single precision may give the far end.
        return np.where(angle.astype(np.float32) >= np.float32(self.start + self.turn), self.start, angle)


class DirectionModel(Composite):
    """The direction of the predicted unit vector. Errors are angles. The formulas are fixed by the model format."""

    kind: Directions

    @property
    def validation_error(self) -> float:
        return float(self._angle_of(np.sqrt(sum(each.validation_error for each in self.components))) ** 2)

    def mean(self, X: Any) -> np.ndarray:
        cos, sin = self._means(X)
        return self.kind.of_radians(np.arctan2(sin, cos))

    def interval(self, X: Any, level: float, against: Against = True) -> np.ndarray:
        """Return the prediction less and plus an angle. So that lower ≤ upper, the ends are not wrapped."""
        chord = np.hypot(*np.diff([each.interval(X, level, against) for each in self.components])[..., 0] / 2)
        cos, sin = self._means(X)
        length = np.hypot(cos, sin).clip(1e-9, 1)
        # The law of cosines gives the arc of the unit circle that lies within `chord` of the predicted vector.
        arc = np.arccos(np.clip((1 + length**2 - chord**2) / (2 * length), -1, 1))
        angle = np.maximum(arc * self.kind.turn / (2 * np.pi), self._angle_of(chord))
        return self.kind.of_radians(np.arctan2(sin, cos))[:, None] + np.outer(angle, [-1, 1])

    def rmse(self, X: Any) -> np.ndarray:
        return self._angle_of(np.hypot(*(each.rmse(X) for each in self.components)))

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        """A unit vector errs only along the circle, so both components' variances count towards the angle."""
        cos, sin = self._means(X)[:, :, None]
        errors = sum(self._draws(X, count, random_state, noise)) - cos - sin
        return self.kind.of_radians(np.arctan2(sin, cos) + errors / np.hypot(cos, sin).clip(_LEAST_LENGTH, 1))

    def _angle_of(self, chord: Any) -> Any:
        return np.arcsin(np.minimum(chord / 2, 1)) * self.kind.turn / np.pi
