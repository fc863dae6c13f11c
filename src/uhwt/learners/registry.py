"""The learners of the default estimator, and the model that they make together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.io.models.records import TINY, Record
from uhwt.learners.base import Candidate, Model, Moments
from uhwt.learners.drift import DriftModel, fit_drift, has_no_drift
from uhwt.learners.kriging.learner import fit_kriging
from uhwt.learners.kriging.model import KrigingModel
from uhwt.learners.stacking import Stack, mean_sd
from uhwt.learners.trees.learner import are_hopeless, tune_trees
from uhwt.learners.trees.model import BoostedTrees


class Learner(NamedTuple):
    fit: Callable[[Stack], Sequence[Candidate]]
    model_type: type[Model]
    is_hopeless: Callable[[Stack], bool] = lambda stack: False  # judged by a stack's pilot


# In the order in which they join the stack. The trees stay last, so that a prediction can be staged tree by tree.
LEARNERS = [
    Learner(fit_kriging, KrigingModel),
    Learner(fit_drift, DriftModel, has_no_drift),
    Learner(tune_trees, BoostedTrees, are_hopeless),
]


@dataclass(frozen=True)
class StackedModel(Record):
    """The models of a stack's members by name, and their shares."""

    models: dict[str, Model]
    shares: np.ndarray

    @classmethod
    def of(cls, stack: Stack) -> Self:
        models = [member.candidate.model() for member in stack.members]
        models = models if stack.pilot else [model.finished() for model in models]
        return cls({model.name: model for model in models}, stack.shares)

    def predict(self, domain: Domain, points: Points, n_jobs: int | None, with_sd: bool = False) -> Moments:
        total = np.zeros(len(points))
        pairs = zip(self.models.values(), self.shares, strict=True)
        sds = [model.add_to(total, share, domain, points, n_jobs, with_sd) for model, share in pairs]
        return Moments(total, mean_sd(self.shares, sds))

    @classmethod
    def from_parts(cls, parts: Mapping[str, Any]) -> Self:
        kinds = {learner.model_type.name: learner.model_type for learner in LEARNERS}
        if unknown := set(parts["models"]) - set(kinds):
            raise ValueError(f"it names the learner {unknown.pop()!r}, which is none of {', '.join(kinds)}")
        models = {name: kinds[name].from_parts(each) for name, each in parts["models"].items()}
        return cls(models, parts["shares"])

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.expect("shares", (max(len(self.models), 1),), TINY, 1)
        for model in self.models.values():
            model.check(domain, n_axes, n_columns)
