"""Holding some observations out of a chain's burn-in, which costs nothing and measures its error honestly."""

from typing import NamedTuple

import numpy as np

_BLOCK = 8  # one row of so many neighbours is held out
_MOST_ROWS = 1000
_REBOUND = 0.9


class Rehearsal:
    """Treats some values as missing, and so samples them, until `end` gives them back."""

    def __init__(
        self, y: np.ndarray, weight: np.ndarray, residual: np.ndarray, rng: np.random.Generator
    ) -> None:
        blocks = np.sort(rng.permutation(len(y) // _BLOCK)[:_MOST_ROWS])
        self._rows = rows = _BLOCK * blocks + rng.integers(_BLOCK, size=len(blocks))
        self._residual, self._rng = residual, rng
        self._observed, self.weight = y[rows], weight[rows] * len(y)
        self._guess = y[rows ^ 1]  # a neighbour's value
        residual[rows] += self._guess - self._observed
        self._sums = np.zeros((4, len(rows)))

    def update(self, noise: float) -> None:
        """Note the field at the held rows, and draw their values anew, over-relaxed as contrasts are."""
        last, variance = self._residual[self._rows], noise**2 / self.weight
        field = self._guess - last
        self._sums += np.ones_like(field), self._observed - field, (self._observed - field) ** 2, variance
        new = np.sqrt(variance * (1 - _REBOUND**2)) * self._rng.standard_normal(len(last)) - _REBOUND * last
        self._residual[self._rows], self._guess = new, field + new

    def take(self) -> np.ndarray:
        """Return the errors of the mean prediction since the last call, and their predicted variances."""
        error, square, noise = self._sums[1:] / self._sums[0]
        self._sums[:] = 0
        return np.array([error, np.maximum(square - error**2, 0) + noise])

    def end(self) -> None:
        self._residual[self._rows] += self._observed - self._guess


class HeldOut(NamedTuple):
    """The mean squared error, and the sorted sizes of the errors in predicted sds."""

    error: float
    scores: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray, weight: np.ndarray) -> "HeldOut":
        """Join two takes. Each is short, and their difference shows how much of an error is due to that alone."""
        if not len(weight):
            return cls(np.nan, np.empty(0))
        errors, variances = (first + second) / 2
        haste = (first[0] - second[0]) ** 2 / 4
        scores = np.abs(errors) / np.sqrt(variances + 2 * haste)
        lasting = 1 - min(np.sum(haste / variances) / max(np.sum(errors**2 / variances), 1e-300), 0.5)
        squares, excess = (np.average(each, weights=weight) for each in (errors**2, haste))
        return cls(float(max(squares - excess, squares / 2)), np.sort(scores) * np.sqrt(lasting))
