"""Classes, such as land cover. Each has an indicator as its component, whose prediction is a probability."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy.special import ndtri

from uhwt.messages import remedy
from uhwt.models.abilities import Abilities, Ability
from uhwt.models.base import SliceModel
from uhwt.models.kinds import Composite, Numbers, of_composite
from uhwt.uncertainty.matching import MATCHED_LEVEL, matched_sd
from uhwt.uncertainty.noise import Against


@dataclass(frozen=True)
class Classes(Numbers):
    """Numbers that only name something, in rising order."""

    name: ClassVar[str] = "class"
    labels: tuple[float, ...]

    def components(self, values: xr.Variable) -> list[xr.Variable]:
        return [(values == label) + 0 * values.astype(float) for label in self.labels]

    def join(self, components: Sequence[SliceModel]) -> SliceModel:
        return ClassModel(self, tuple(components))

    def abilities(self, of_components: Abilities) -> Abilities:
        advice = remedy(
            "predict_proba() gives the probability of each.", "--probabilities gives that of each."
        )
        refusal = {Ability.INTERVALS: f"Classes have no order, and so no interval. {advice}"}
        return Abilities(of_composite(of_components, Ability.DRAWS).refusals | refusal)

    def difference(self, observed: Any, predicted: Any) -> Any:
        """A wrong class counts 1."""
        return np.sign(abs(observed - predicted))


class ClassModel(Composite):
    """Indicator kriging, or its like with any method: the class whose indicator is predicted highest."""

    kind: Classes

    def mean(self, X: Any) -> np.ndarray:
        return np.array(self.kind.labels)[self.probabilities(X).argmax(axis=1)]

    def probabilities(self, X: Any) -> np.ndarray:
        """Return the probability of each class, along a last axis."""
        shares = self._means(X).clip(1e-300, None)
        return (shares / shares.sum(axis=0)).T

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        """Draw by truncating Gaussian fields: each class in turn takes its probability's share of what is left.

        Its field is the error of its indicator's draw, over the sd that the indicator's interval implies.
        """
        shares, draws = self.probabilities(X), self._draws(X, count, random_state, noise)
        found, left = np.full((len(shares), count), np.nan), np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
        for number, (indicator, drawn) in enumerate(zip(self.components[:-1], draws, strict=False)):
            sd = matched_sd(*indicator.interval(X, MATCHED_LEVEL).T)[:, None]
            z = (drawn - indicator.mean(X)[:, None]) / np.maximum(sd, 1e-12)
            is_taken = z > -ndtri(shares[:, [number]] / left[:, [number]])
            found[is_taken & np.isnan(found)] = self.kind.labels[number]
        return np.where(np.isnan(found), self.kind.labels[-1], found)
