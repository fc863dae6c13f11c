"""Cross-validating ways to boost, side by side on the same folds and in the same frames."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from uhwt.domains.samples import Sample
from uhwt.kernels.trees.balls import Balls
from uhwt.kernels.trees.nodes import Nodes
from uhwt.learners.base import Task
from uhwt.learners.trees.boosting import Booster, BoostingSettings, Stage, Stages
from uhwt.learners.tuning import Trial
from uhwt.threads import run_each
from uhwt.trees.balls import build_balls
from uhwt.trees.greedy import Grower
from uhwt.trees.workspace import threads_for_a_tree

# A run stops after this many trees without a gain, plus half its best number of trees. One frame may be unlucky, but
# not so many.
_PATIENCE = 16
# With fewer rows a tree's time is mostly spent in Python, and threads would only queue for the interpreter.
_THREADED_ROWS = 3000
# From this many rows on, a run keeps its trees. The fold is then at most a sixteenth of the rows, so a run without it
# is nearly the final model.
_LARGE = 2**18


@dataclass
class Run:
    """One way to boost, with a booster for each fold. On a large sample it keeps its trees and their frames' keys."""

    settings: BoostingSettings
    boosters: list[Booster]
    trial: Trial
    kept: list[tuple[np.ndarray, Nodes]] = field(default_factory=list)
    largest: int = 0  # the most nodes that a tree of the first fold has had

    @property
    def is_improving(self) -> bool:
        return self.trial.n_taken < _PATIENCE + 1.5 * self.trial.n_steps


@dataclass(frozen=True)
class Validation:
    """A sample, which may be a part of the task's, with the folds to hide."""

    task: Task
    sample: Sample
    folds: Sequence[np.ndarray]

    @cached_property
    def balls(self) -> Balls:
        return build_balls(self.sample, self.task.n_jobs)

    def run(
        self,
        choices: Sequence[BoostingSettings],
        n_trees: int,
        keep_last: bool = False,
        most_nodes: float = np.inf,
    ) -> list[Run]:
        """Boost in each way for `n_trees` trees, or until it stops improving or a tree has too many nodes."""
        # Threads take a booster each, or share the trees of a lone one.
        is_lone = len(choices) * len(self.folds) == 1
        n_threads = threads_for_a_tree(len(self.sample), self.task.n_jobs) if is_lone else 1
        n_jobs = self.task.n_jobs if len(self.sample) > _THREADED_ROWS else 1
        runs = running = [self._start(settings, n_threads) for settings in choices]
        for batch in Stages(self.sample, self.task.parameters, self.task.tuning_rng).batches(n_trees):
            # The largest trees go first, so that the threads end together.
            running = sorted(running, key=lambda run: -run.largest)
            tasks = [(run, fold, batch) for run in running for fold in range(len(self.folds))]
            residuals = iter(run_each(lambda task: self._advance(*task), tasks, n_jobs))
            for run in running:
                run.trial.advance(zip(*(next(residuals) for _ in self.folds), strict=True), keep_last)
            if not (running := [run for run in running if run.is_improving and run.largest <= most_nodes]):
                break
        return runs

    def _start(self, settings: BoostingSettings, n_threads: int) -> Run:
        sample, boosters = self.sample, []
        for weight in self.weights:
            boosters.append(
                Booster(sample, Grower(sample, self.balls, n_threads), sample.y, weight, settings)
            )
        start = [booster.residual[fold] for booster, fold in zip(boosters, self.folds, strict=True)]
        weight = sample.weight[np.concatenate(self.folds)]
        return Run(settings, boosters, Trial(np.concatenate, weight / weight.sum(), np.concatenate(start)))

    @cached_property
    def weights(self) -> list[np.ndarray]:
        """The rows' weights with each fold hidden."""
        weights = [self.sample.weight.copy() for _ in self.folds]
        for weight, fold in zip(weights, self.folds, strict=True):
            weight[fold] = 0
        return weights

    def _advance(self, run: Run, fold: int, batch: list[Stage]) -> list[np.ndarray]:
        """Return the fold's residuals after each tree."""
        residuals, booster = [], run.boosters[fold]
        for stage in batch:
            tree = booster.step(stage)
            residuals.append(booster.residual.take(self.folds[fold]))
            if fold == 0:
                run.largest = max(run.largest, len(tree.rule))
            if len(self.sample) >= _LARGE and self.task.parameters["n_estimators"] == "auto":
                run.kept.append((stage.key, tree))
        return residuals
