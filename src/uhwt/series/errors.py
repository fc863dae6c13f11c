"""The size of a series' errors, from its borrowed gaps, by normalised conformal prediction as for a single slice."""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY, Record
from uhwt.uncertainty.calibration import fit_scale
from uhwt.uncertainty.conformal import score_factors

# The prior coefficients of the log scale. The features are a constant; kriging's sd from the slice's own observations;
# how rough those are; the time to the site's nearest observation; the site's sd given its parents, and alone; and how
# short its record is. Between sites the last four are left out, or the width would jump from cell to cell.
AT_SITES = np.array([0, 1, 0.4, 0, 0.5, 0, 0.2])
BETWEEN_SITES = np.array([0, 1, 0.6, *[np.nan] * 4])


@dataclass(frozen=True)
class ErrorScale(Record):
    """log scale = coefficients · (features − centres), and the sorted errors in units of their scales."""

    coefficients: np.ndarray
    centres: np.ndarray
    scores: np.ndarray

    def scales(self, features: np.ndarray) -> np.ndarray:
        return np.exp(np.einsum("ni,i->n", features - self.centres, self.coefficients).clip(-50, 50))

    def offsets(self, features: np.ndarray, quantiles: np.ndarray | None) -> np.ndarray:
        """Return how far each quantile lies from the prediction, with a row for each point. With none, the RMSE."""
        return np.outer(self.scales(features), score_factors(self.scores, quantiles))

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.expect("coefficients", AT_SITES.shape)
        self.expect("centres", AT_SITES.shape)
        self.expect("scores", (None,))


def fit_error_scale(features: np.ndarray, residuals: np.ndarray, prior: np.ndarray) -> ErrorScale:
    centres, sizes = np.append(0, features[:, 1:].mean(axis=0)), np.abs(residuals)
    coefficients = fit_scale(features - centres, sizes / max(sizes.mean(), TINY), prior)
    unscored = ErrorScale(coefficients, centres, residuals)
    return ErrorScale(coefficients, centres, np.sort(residuals / unscored.scales(features)))
