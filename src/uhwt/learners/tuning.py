"""Choosing settings by held-out error: early stopping within a trial, and ties between trials."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

# Errors within this relative difference are a tie, so that the earlier one wins on every processor.
_ROUNDING = 1e-9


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

    @property
    def last_error(self) -> float:
        return self._errors[-1]

    @property
    def n_taken(self) -> int:
        """The number of steps so far, of which the best `n_steps` are kept."""
        return len(self._errors) - 1

    def advance(self, stages: Iterable[Any], keep_last: bool = False, patience: float = np.inf) -> "Trial":
        """Take a step for each stage, until `patience` in a row have brought no gain."""
        for stage in stages:
            residual = self._step(stage)
            self._errors.append(self._error_of(residual))
            if keep_last or self._errors[-1] < self.error * (1 - _ROUNDING):
                self.n_steps, self.residual = self.n_taken, residual
            elif self.n_taken - self.n_steps >= patience:
                break
        return self

    def _error_of(self, residual: np.ndarray) -> float:
        return float((self._weight * residual**2).sum())


def first_of_least(errors: Sequence[float]) -> int:
    """Return the index of the least error, or of the first that ties with it."""
    return next(place for place, error in enumerate(errors) if error <= min(errors) * (1 + _ROUNDING))
