"""Split conformal prediction: quantiles from the ranks of held-out scores.

If a new score is exchangeable with n held-out ones, it falls below the k-th smallest with probability at most
k / (n + 1). So a tail of α is bounded by the score of rank

    k = ⌊α (n + 1)⌋,

counted from that tail's end. Each tail is bounded by itself, so an interval need not be symmetric. Our scores are
out-of-bag or cross-validated, not those of a separate split, so the coverage is approximate and not a theorem.
"""

import math
from typing import NoReturn

import numpy as np

# Keeps a whole rank whole: (1 − 0.9) / 2 · 20 is just under 1 in float64. Fixed by the model format.
_ROUNDING = 1e-9


def conformal_quantiles(scores: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Return, from sorted scores, bounds that a new score passes no more often than each quantile's tail allows."""
    tails = np.minimum(quantiles, 1 - quantiles)
    ranks = np.floor(tails * (len(scores) + 1) + _ROUNDING).astype(np.int64)
    if (ranks < 1).any():
        raise_too_few_scores(quantiles, len(scores))
    return scores[np.where(quantiles > 0.5, len(scores) - ranks, ranks - 1)]


def raise_too_few_scores(quantiles: np.ndarray, n_scores: int) -> NoReturn:
    """Say how many held-out observations the most extreme quantile would take."""
    tail = np.minimum(quantiles, 1 - quantiles).min()
    raise ValueError(
        f"There are too few points to calibrate a tail of {100 * tail:.3g}% (an interval of {100 - 200 * tail:.6g}%): "
        f"that takes {math.ceil(1 / tail - 1 - _ROUNDING)} held-out observations, and this fit has {n_scores}. "
        "Ask for a lower level, or fit more points."
    )
