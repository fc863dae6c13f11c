"""Trying ways to boost side by side on held-out rows, and dropping those that cannot win."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from uhwt.estimators.stages import Booster, Stage, Stages
from uhwt.kernels.threads import run_each
from uhwt.trees.greedy import Growth
from uhwt.trees.samples import Sample

_N_FOLDS = 5
_ENOUGH_HELD_OUT = 1500
_FIRST_ROUND = 8
_SETTLED = 0.995  # doubling the trees must cut the error by more than this leaves


@dataclass(frozen=True)
class Folds:
    """The rows that each fold holds out. A large sample needs only some of its five folds."""

    held_out: list[np.ndarray]

    @classmethod
    def draw(cls, n_rows: int, rng: np.random.Generator) -> "Folds":
        folds = np.array_split(rng.permutation(n_rows), min(_N_FOLDS, n_rows))
        return cls([np.sort(fold) for fold in folds[: -(-_ENOUGH_HELD_OUT // len(folds[0]))]])

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate(self.held_out)


class Trial:
    """One way to boost, run on every fold. It remembers its best number of trees, or its last if that is fixed."""

    def __init__(self, sample: Sample, target: np.ndarray, folds: Folds, growth: Growth, rate: float) -> None:
        self.growth, self.rate, self._held_out = growth, rate, folds.held_out
        self._boosters = []
        for rows in folds.held_out:
            weight = sample.weight.copy()
            weight[rows] = 0
            self._boosters.append(Booster(sample, target, weight, growth, rate))
        self._shares = sample.weight[folds.rows] / sample.weight[folds.rows].sum()
        self.n_trees, self.residual = 0, self._residual()
        self.losses = [self._loss(self.residual)]

    @property
    def loss(self) -> float:
        return self.losses[self.n_trees]

    def advance(self, stages: list[Stage], keep_last: bool) -> None:
        for stage in stages:
            for booster in self._boosters:
                booster.step(stage)
            residual = self._residual()
            self.losses.append(self._loss(residual))
            if keep_last or self.losses[-1] < self.loss * (1 - 1e-9):
                self.n_trees, self.residual = len(self.losses) - 1, residual

    def may_reach(self, bar: float) -> bool:
        """Say whether the error is still falling, and fast enough to pass `bar` after a few more doublings."""
        halfway = min(self.losses[: len(self.losses) // 2 + 1])
        return self.loss < _SETTLED * halfway and self.loss * (self.loss / halfway) ** 2 <= bar

    def _residual(self) -> np.ndarray:
        return np.concatenate(
            [each.residual[rows] for each, rows in zip(self._boosters, self._held_out, strict=True)]
        )

    def _loss(self, residual: np.ndarray) -> float:
        return float((self._shares * residual**2).sum())


def run_all(trials: list[Trial], stages: Stages, n_trees: int, keep_last: bool = True) -> None:
    """Add `n_trees` trees to every trial, in the same frames."""
    for batch in stages.batches(n_trees):
        # The deepest trees take longest, so they start first.
        run_each(partial(Trial.advance, stages=batch, keep_last=keep_last), trials[::-1], stages.threads)


def race(trials: list[Trial], stages: Stages, most_trees: int, bar: float = np.inf) -> Trial:
    """Double the trees of the trials that may still beat `bar` and each other, and return the best."""
    running, n_trees = trials, 0
    while running and n_trees < most_trees:
        # Judging by doublings starts once the trees could have fitted the target's coarse part.
        more = min(n_trees or max(_FIRST_ROUND, round(3 / trials[0].rate)), most_trees - n_trees)
        run_all(running, stages, more, keep_last=False)
        n_trees += more
        bar = min(bar, *(trial.loss for trial in trials))
        running = [trial for trial in running if trial.may_reach(bar)]
    return best_of(trials)


def best_of(trials: list[Trial]) -> Trial:
    """Return the trial of least error; the first, if only rounding parts them."""
    least = min(trial.loss for trial in trials)
    return next(trial for trial in trials if trial.loss <= least * (1 + 1e-9))
