"""Choosing settings by held-out error: early stopping within a trial, and successive halving between trials.

Successive halving doubles the budget of the trials that remain, and drops the worse half each round. Ours drops by the
learning curve instead. With L a trial's error and H its error at half the steps, it goes on only while

    L < 0.995 · H    and    L · (L / H)² ≤ the least error of any trial,

that is, while it improves, and fast enough to lead after two more doublings.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

_N_FOLDS = 5  # the usual balance: each fit sees 80% of the data
_ENOUGH_HELD_OUT = 1500  # so many normal residuals give a mean squared error to within 4%
_CONVERGED = 0.995  # a trial stops when doubling its steps has gained less than half a per cent
_ROUNDING = 1e-9  # errors this close are a tie, which the earlier wins on every processor


def draw_folds(n_rows: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Return the rows that each fold holds out. A large sample needs only some of its five folds."""
    folds = np.array_split(rng.permutation(n_rows), min(_N_FOLDS, n_rows))
    return [np.sort(fold) for fold in folds[: -(-_ENOUGH_HELD_OUT // len(folds[0]))]]


class Trial:
    """A fit that goes on step by step, and remembers its best step.

    `step` takes a stage, such as the frame of the next tree, and returns the held-out residuals after it. `start` has
    those before any step, if no step at all is a choice.
    """

    def __init__(
        self, step: Callable[[Any], np.ndarray], weight: Any = 1.0, start: np.ndarray | None = None
    ) -> None:
        self._step, self._weight = step, weight
        self.n_steps, self.residual = 0, np.empty(0) if start is None else start
        self._errors = [np.inf if start is None else self._error_of(start)]

    @property
    def error(self) -> float:
        return self._errors[self.n_steps]

    def advance(self, stages: Iterable[Any], keep_last: bool = False, patience: float = np.inf) -> "Trial":
        """Take a step for each stage, until `patience` in a row have brought no gain."""
        for stage in stages:
            residual = self._step(stage)
            self._errors.append(self._error_of(residual))
            if keep_last or self._errors[-1] < self.error * (1 - _ROUNDING):
                self.n_steps, self.residual = len(self._errors) - 1, residual
            elif len(self._errors) - 1 - self.n_steps >= patience:
                break
        return self

    def may_reach(self, bar: float) -> bool:
        halfway = min(self._errors[: len(self._errors) // 2 + 1])
        return self.error < _CONVERGED * halfway and self.error * (self.error / halfway) ** 2 <= bar

    def _error_of(self, residual: np.ndarray) -> float:
        return float((self._weight * residual**2).sum())


def successive_halving(
    trials: Sequence[Trial], advance: Callable[[list[Trial], int], None], first: int, most: int, bar: float
) -> None:
    """Give the trials `first` steps, and then double those of the ones that may yet beat `bar` and each other."""
    running, n_steps = list(trials), 0
    while running and n_steps < most:
        more = min(n_steps or first, most - n_steps)
        advance(running, more)
        n_steps += more
        bar = min(bar, *(trial.error for trial in trials))
        running = [trial for trial in running if trial.may_reach(bar)]


def first_of_least(errors: Sequence[float]) -> int:
    """Return the place of the least error."""
    return next(place for place, error in enumerate(errors) if error <= min(errors) * (1 + _ROUNDING))
