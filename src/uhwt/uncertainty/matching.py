"""The sd of a normal that has the same 90% interval. Draws are scaled to it."""

import numpy as np
from scipy.special import ndtri

MATCHED_LEVEL, MATCHED_QUANTILES = 0.9, np.array([0.05, 0.95])


def matched_sd(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the sd of a normal with these values at `MATCHED_QUANTILES`."""
    return (upper - lower) / (2 * ndtri(MATCHED_QUANTILES[1]))
