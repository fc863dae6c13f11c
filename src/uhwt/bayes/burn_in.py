"""Holding some observations out of a chain's burn-in, to measure its error without a second fit.

This is data augmentation. A held-out value is treated as missing, and after each sweep is drawn from the model,

    y_i ~ N(field(x_i), noise² / weight_i),

so the chain samples the posterior given the other values, and the trees need not know which are missing. Unlike
cross-validation it has one fold for each chain, and the values are restored before any draw is kept.
"""

from typing import NamedTuple

import numpy as np

# One row is held out of each block of this many neighbours. Holding out more would measure the error more precisely,
# but for a sparser sample. The size is even, so that the row `row ^ 1` lies in the same block.
_BLOCK = 8
_MOST_ROWS = 1000  # enough for the quantiles of usual intervals; more would only take data from the burn-in
# An imputed value pulls the field towards itself, so plain Gibbs draws (0) mix slowly. At 1 a draw adds no new noise.
_OVER_RELAXATION = 0.9


class BurnInHoldOut:
    """Imputes some values, by editing a chain's `residual` in place, until `restore` is called."""

    def __init__(
        self, y: np.ndarray, weight: np.ndarray, residual: np.ndarray, rng: np.random.Generator
    ) -> None:
        blocks = np.sort(rng.permutation(len(y) // _BLOCK)[:_MOST_ROWS])
        self._rows = rows = _BLOCK * blocks + rng.integers(_BLOCK, size=len(blocks))
        self._residual, self._rng = residual, rng
        self._observed, self.weight = y[rows], weight[rows] * len(y)
        self._imputed = y[rows ^ 1]  # a neighbour's value
        residual[rows] += self._imputed - self._observed
        self._sums = np.zeros((4, len(rows)))

    def update(self, noise: float) -> None:
        """Record the errors at the held-out rows, and impute their values anew by Adler's over-relaxation."""
        last, variance = self._residual[self._rows], noise**2 / self.weight
        field = self._imputed - last
        error = self._observed - field
        self._sums += np.ones_like(field), error, error**2, variance
        innovation = np.sqrt(variance * (1 - _OVER_RELAXATION**2)) * self._rng.standard_normal(len(last))
        new = innovation - _OVER_RELAXATION * last
        self._residual[self._rows], self._imputed = new, field + new

    def close_window(self) -> np.ndarray:
        """Return two rows: the errors of the mean over the sweeps since the last call, and predictive variances."""
        error, square, noise = self._sums[1:] / self._sums[0]
        self._sums[:] = 0
        return np.array([error, np.maximum(square - error**2, 0) + noise])

    def restore(self) -> None:
        """Put the observed values back."""
        self._residual[self._rows] += self._observed - self._imputed


class BurnInErrors(NamedTuple):
    """The mean squared error of standardised y, and the sorted sizes of the errors in predicted sds."""

    error: float
    scores: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray, weight: np.ndarray) -> "BurnInErrors":
        """Average two windows of sweeps, and remove the Monte Carlo error that their difference shows."""
        if not len(weight):
            return cls(np.nan, np.empty(0))
        errors, variances = (first + second) / 2
        # The variance of the average. That of one window is twice this.
        monte_carlo = (first[0] - second[0]) ** 2 / 4
        scores = np.abs(errors) / np.sqrt(variances + 2 * monte_carlo)
        # The correction is itself noisy, so it may remove at most half of the squared error, here and below.
        share = min(np.sum(monte_carlo / variances) / max(np.sum(errors**2 / variances), 1e-300), 0.5)
        squares, excess = (np.average(each, weights=weight) for each in (errors**2, monte_carlo))
        return cls(float(max(squares - excess, squares / 2)), np.sort(scores) * np.sqrt(1 - share))
