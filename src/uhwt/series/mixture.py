"""Choosing the share of models that are fitted to each slice alone, by their errors in the borrowed gaps."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from uhwt.learners.blending import blend_shares
from uhwt.series.panel import SliceRows
from uhwt.threads import chunks, run_each

FitEstimator = Callable[[np.ndarray, np.ndarray, np.ndarray], Any]  # from X, y and weights to a slice's model

_TRIALS = 4, 12  # half of the slices are tried, within these limits
# A model with this many times the series' error adds no more than a few per cent to a mixture.
_HOPELESS = 2.5
# This fall in error is worth fitting 100 slices. It grows with the root of their number, up to a limit.
_GAIN_FOR_100, _MOST_GAIN = 0.03, 0.25
_LEAST_SHARE = 0.15  # a smaller share only cancels a few large errors, by luck
_TOLERATED_LOSS = 1.1  # however long the series, it may not be worse than slice by slice by more than this


class HeldOutSlice(NamedTuple):
    """A slice, which of its rows were hidden, and the series' errors there."""

    rows: SliceRows
    is_hidden: np.ndarray
    residuals: np.ndarray


class Mixture(NamedTuple):
    share: float = 0.0
    error_ratio: float = 1.0  # the mixture's root mean squared error over the series'


def choose_mixture(
    trials: Sequence[HeldOutSlice], fit: FitEstimator, n_slices: int, n_jobs: int | None
) -> Mixture:
    """Try more and more slices, until the outcome is plain."""
    needed = min(_GAIN_FOR_100 * np.sqrt(n_slices / 100), _MOST_GAIN)
    errors: list[np.ndarray] = []
    mixture, tried = Mixture(), trials[: np.clip(n_slices // 2, *_TRIALS)]
    for pair in chunks(len(tried), 2):
        errors += run_each(partial(_weighted_errors, fit), tried[pair], n_jobs)
        of_series, alone = np.hstack(errors)
        loss, loss_alone = np.sum(of_series**2), np.sum(alone**2)
        if not loss > 0 or np.array_equal(of_series, alone):
            continue
        share = float(blend_shares(of_series, of_series - alone)[0])
        gains = np.array([np.sum(a**2 - (a + share * (b - a)) ** 2) for a, b in errors]) / loss
        # The share was chosen on these slices, so one of them may flatter it.
        gain, gain_sd = gains.sum(), gains.std() * np.sqrt(len(gains))
        is_gain = gain - gain_sd > needed and share > _LEAST_SHARE
        is_worthwhile = is_gain or loss > _TOLERATED_LOSS * loss_alone
        mixture = Mixture(share, float(np.sqrt(max(1 - gain, 1e-12)))) if is_worthwhile else Mixture()
        if loss_alone > _HOPELESS * loss or (len(gains) >= _TRIALS[0] and gain + gain_sd < needed):
            break
    return mixture


def _weighted_errors(fit: FitEstimator, trial: HeldOutSlice) -> np.ndarray:
    """Return the series' errors and those of a fit to the slice alone, times the roots of their weights."""
    (X, y, weight, _), hidden, residuals = trial
    if hidden.all():  # nothing can be fitted to an empty slice
        return np.array([residuals, residuals]) * np.sqrt(weight)
    alone = fit(X[~hidden], y[~hidden], weight[~hidden]).mean(X[hidden])
    return np.array([residuals, y[hidden] - alone]) * np.sqrt(weight[hidden])
