"""What a slice's model can give beside its mean, and what a user is told who asks for anything else."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from typing import Any, Self

from uhwt.messages import option


class Ability(Enum):
    """Each has the method by which an estimator declares it, its name in messages, and the values of ``method``."""

    INTERVALS = "predict_interval", "intervals", "boosting forest bayes"
    QUANTILES = "predict_quantiles", "intervals at places with no record", "boosting forest bayes"
    RMSE = "predict_rmse", "expected error", "boosting kriging uhwt"
    DRAWS = "sample_y", "draws of the field, which area means need too", "boosting kriging uhwt"
    FIELD = "sample_y", "intervals for the field without its noise", "boosting kriging uhwt bayes"
    POSTERIOR = "sample_posterior", "posterior", "bayes"
    STAGES = "staged_predict", "stages", "boosting"
    LEAVES = "partition", "leaves to show, since it is no single tree", "tree"
    WAVELETS = "wavelets", "wavelets, since it is no single greedy tree", "tree"

    def __init__(self, method: str, noun: str, given_by: str) -> None:
        self.method, self.noun, self.given_by = method, noun, given_by.split()


@dataclass(frozen=True)
class Abilities:
    """The abilities of a model, which are known before it is fitted. Each that it lacks has a reason."""

    refusals: dict[Ability, str]

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """Read those of an estimator, which may be any regressor, from the methods that it offers."""
        refusals = {}
        for each in (each for each in Ability if not hasattr(estimator, each.method)):
            methods = " or ".join([option("method", each.given_by[0]), *map(repr, each.given_by[1:])])
            refusals[each] = f"{type(estimator).__name__} gives no {each.noun}. Fit with {methods}."
        if Ability.DRAWS in refusals and Ability.POSTERIOR not in refusals:
            refusals[Ability.DRAWS] += " For a posterior's own draws, call sample_posterior()."
            del refusals[Ability.FIELD]
        return cls(refusals)

    def only(self, kept: Collection[Ability], reason: str) -> Self:
        """Refuse all others, for a reason with a place for the ability's name."""
        refused = {each: reason.format(each.noun) for each in Ability if each not in kept}
        return type(self)(self.refusals | refused)

    def __contains__(self, ability: Ability) -> bool:
        return ability not in self.refusals

    def require(self, ability: Ability) -> None:
        if ability in self.refusals:
            raise ValueError(self.refusals[ability])
