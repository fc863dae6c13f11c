"""The `ErrorScale` of a series, from the residuals in its borrowed gaps."""

from dataclasses import replace

import numpy as np

from uhwt.io.models.records import TINY
from uhwt.uncertainty.scale import ErrorScale, fit_scale

# The prior coefficients of the log scale. The features are a constant; kriging's sd from the slice's own observations;
# how rough those are; the factor that the other times and the climate's error give that sd; the site's sd given its
# parents, and alone; and how short its record is. Between sites the last four are left out, or the width would jump
# from cell to cell.
AT_SITES = np.array([0, 1, 0.4, 1, 0.5, 0, 0])
BETWEEN_SITES = np.array([0, 1, 0.6, *[np.nan] * 4])
_LARGEST = float(np.exp(50))  # it only prevents overflow


def fit_error_scale(features: np.ndarray, residuals: np.ndarray, prior: np.ndarray) -> ErrorScale:
    centres, sizes = np.append(0, features[:, 1:].mean(axis=0)), np.abs(residuals)
    coefficients = fit_scale(features - centres, sizes / max(sizes.mean(), TINY), prior)
    coefficients[0] -= centres @ coefficients
    scale = ErrorScale.scored(coefficients, _LARGEST, features, residuals)
    # Where a field is mostly calm, as rain is, a few scores are huge and their mean square means nothing.
    return replace(scale, rms=float(np.linalg.norm(residuals) / (np.linalg.norm(scale.at(features)) + TINY)))
