"""Quantiles that held-out scores vouch for."""

import math
from typing import NoReturn

import numpy as np


def conformal_quantiles(scores: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Return, from sorted scores, bounds that a new score passes no more often than each quantile's tail allows."""
    tails = np.minimum(quantiles, 1 - quantiles)
    ranks = np.floor(tails * (len(scores) + 1) + 1e-9).astype(np.int64)
    if (ranks < 1).any():
        refuse_calibration(quantiles, len(scores))
    return scores[np.where(quantiles > 0.5, len(scores) - ranks, ranks - 1)]


def refuse_calibration(quantiles: np.ndarray, n_scores: int) -> NoReturn:
    """Say how many held-out observations the most extreme quantile would take."""
    tail = np.minimum(quantiles, 1 - quantiles).min()
    raise ValueError(
        f"There are too few points to calibrate a tail of {100 * tail:.3g}% (an interval of {100 - 200 * tail:.6g}%): "
        f"that takes {math.ceil(1 / tail - 1 - 1e-9)} held-out observations, and this fit has {n_scores}. "
        "Ask for a lower level, or fit more points."
    )
