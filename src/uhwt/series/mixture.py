"""Choosing the share of models that are fitted to each slice alone, by their errors in the borrowed gaps."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from uhwt.series.panel import SliceRows
from uhwt.threads import chunks, run_each

FitEstimator = Callable[[np.ndarray, np.ndarray, np.ndarray], Any]  # from X, y and weights

_TRIALS = 4, 12  # the slices to try are half of all, within these limits
_HOPELESS = 2.5  # times the series' error: no mixture with that gains more than a few per cent
_GAIN_FOR_100 = (
    0.03  # the fall in error that is worth fitting 100 slices; it grows with the root of their number
)
_MOST_GAIN = 0.25
_LEAST_SHARE = 0.15  # a smaller one only cancels a few large errors, by luck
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
    """Minimise Σ w ((1 − s) a + s b)² over the share s. Stop trying slices as soon as the outcome is plain."""
    needed = min(_GAIN_FOR_100 * np.sqrt(n_slices / 100), _MOST_GAIN)
    products: list[np.ndarray] = []
    mixture = Mixture()
    tried = trials[: np.clip(n_slices // 2, *_TRIALS)]
    for pair in chunks(len(tried), 2):
        products += run_each(partial(_error_products, fit), tried[pair], n_jobs)
        count = len(products)
        (aa, ab), (_, bb) = np.sum(products, axis=0)
        if not (aa > 0 and aa + bb > 2 * ab):
            continue
        share = float(np.clip((aa - ab) / (aa + bb - 2 * ab), 0, 1))
        gains = (
            np.array([each[0, 0] - [1 - share, share] @ each @ [1 - share, share] for each in products]) / aa
        )
        # The share was chosen on these slices, so one of them may flatter it.
        gain, doubt = gains.sum(), gains.std() * np.sqrt(count)
        is_worthwhile = (gain - doubt > needed and share > _LEAST_SHARE) or aa > _TOLERATED_LOSS * bb
        mixture = Mixture(share, float(np.sqrt(max(1 - gain, 1e-12)))) if is_worthwhile else Mixture()
        is_plain = bb > _HOPELESS * aa or (count >= _TRIALS[0] and gain + doubt < needed)
        if is_plain:
            break
    return mixture


def _error_products(fit: FitEstimator, trial: HeldOutSlice) -> np.ndarray:
    """Return the weighted sums of products of the series' errors and those of a fit to the slice alone."""
    (X, y, weight, _), hidden, residuals = trial
    alone = fit(X[~hidden], y[~hidden], weight[~hidden]).predict(X[hidden])
    both = np.array([residuals, y[hidden] - np.ravel(alone)])
    return np.einsum("in,jn,n->ij", both, both, weight[hidden])
