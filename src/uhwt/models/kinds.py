"""What a field's values are. A kind other than plain numbers is fitted as components that are, and joined again."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from uhwt.estimators.checks import random_generator
from uhwt.messages import option, warn
from uhwt.models.abilities import Abilities, Ability
from uhwt.models.base import SliceModel
from uhwt.models.estimator import fit_model
from uhwt.names import Portable
from uhwt.uncertainty.noise import Against

Observations = tuple[np.ndarray, np.ndarray, np.ndarray]  # X, y and the weights
# The mean square of so many normals falls under this share of its expectation once in 2,000 times.
_FEWEST_TO_JUDGE, _OVERSTATED = 60, 0.5


@dataclass(frozen=True)
class Numbers(Portable):
    """The usual kind, and the base of the others. A kind's fields are what is saved of it."""

    name: ClassVar[str] = "number"

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The dimensions of one value, such as a vector's. They belong to a slice, and its model predicts them all."""
        return {}

    def components(self, values: xr.Variable) -> list[xr.Variable]:
        """Return the plain numbers that stand for some values, with NaN in their gaps."""
        return [values]

    def fit(self, template: Any, components: Sequence[Observations]) -> Sequence[SliceModel]:
        """Return a model of each component of a slice."""
        return [fit_model(template, *each, needs_few=bool(self.sizes)) for each in components]

    def join(self, components: Sequence[SliceModel]) -> SliceModel:
        """Return the model of the field, given those of its components."""
        return components[0]

    def abilities(self, of_components: Abilities) -> Abilities:
        return of_components

    def difference(self, observed: Any, predicted: Any) -> Any:
        """Return the errors of a prediction."""
        return observed - predicted

    def mean_and_errors(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Given each component's means over a field and its draws, return the field's mean and the draws' errors."""
        return means[:, 0], means[:, 1:] - means[:, :1]


@dataclass(frozen=True)
class Measured(Numbers):
    """Numbers whose weights are the inverses of their errors' known variances."""

    def fit(self, template: Any, components: Sequence[Observations]) -> Sequence[SliceModel]:
        models = [
            fit_model(template, *each, are_precisions=True, needs_few=bool(self.sizes)) for each in components
        ]
        warn_if_overstated(sum(each.validation_error for each in models), components[0][2])
        return models


def warn_if_overstated(error: float, precisions: np.ndarray) -> None:
    """No prediction can come nearer to held-out values than their own independent errors allow."""
    if len(precisions) >= _FEWEST_TO_JUDGE and error * precisions.mean() < _OVERSTATED:
        warn(
            f"Held-out values are predicted more closely than {option('sigma')} would allow. So it is too large, or "
            "neighbours share their errors; the error bars leave out such a shared error."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Composite(SliceModel):
    """The base of the models that join the models of a slice's components."""

    kind: Numbers
    components: tuple[SliceModel, ...]

    def __repr__(self) -> str:
        return f"<a {self.kind.name} from {len(self.components)} of {self.components[0]!r}>"

    estimator = property(lambda self: self.components[0].estimator)
    abilities = property(lambda self: self.kind.abilities(self.components[0].abilities))
    domain = property(lambda self: self.components[0].domain)
    n_features = property(lambda self: self.components[0].n_features)

    def check(self) -> None:
        if type(self.kind.join(self.components)) is not type(self):
            raise ValueError(f"a {type(self).__name__} is no model of a {self.kind.name}")
        if len(self.components) != len(self.kind.components(xr.Variable((), 0.0))):
            raise ValueError(f"a {self.kind.name} has the wrong number of components")

    def _means(self, X: Any) -> np.ndarray:
        return np.array([each.mean(X) for each in self.components])

    def _draws(self, X: Any, count: int, random_state: Any, noise: Against) -> Iterator[np.ndarray]:
        """Yield the draws of components that are independent."""
        seeds = random_generator(random_state).integers(2**63, size=len(self.components)).tolist()
        return (each.draws(X, count, seed, noise) for each, seed in zip(self.components, seeds, strict=True))


def components_of(model: SliceModel) -> tuple[SliceModel, ...]:
    """Return the models of plain numbers that make up a slice's."""
    return composite.components if (composite := model.layer(Composite)) else (model,)


def of_composite(abilities: Abilities, *kept: Ability) -> Abilities:
    """Refuse a composite all but some of its components' abilities."""
    reason = "A field that is fitted as several components has no {}. To fit its numbers as they are, pass "
    return abilities.only(kept, f"{reason}{option('kind', 'number')}.")
