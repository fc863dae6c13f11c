"""The scale of a prediction's error, and the intervals that it gives by normalised conformal prediction.

The scale is log-linear in some features of the place, up to a limit:

    s(x) = min(exp(β · features(x)), largest).

β is fitted to the sizes of held-out residuals r_i as the scale of Laplace errors. The quantile q of a new error is then
s(x) times the quantile q of the scores r_i / s(x_i). The same residuals give β and the scores, so unlike that of the
split conformal method, the coverage is approximate. Slices, wide gaps and series differ only in their features.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from uhwt.bayes.posterior import score_quantiles
from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY, Record
from uhwt.uncertainty.conformal import conformal_quantiles

FLOOR = 0.02  # added to each error, as a share of their mean, so that no width is zero where the field is constant
# The prior of β is as firm as so many residuals, about the fewest that give a 90% interval.
_PRIOR_COUNT = 20.0
_LEAST_LOG = -200  # keeps every score finite. Fixed by the model format


@dataclass(frozen=True)
class ErrorScale(Record):
    """β, the limit, and the sorted scores. If it `is_symmetric` they are sizes, and either sign is as likely."""

    coefficients: np.ndarray
    largest: float
    scores: np.ndarray
    is_symmetric: bool
    rms: float | None = None  # the RMSE over the scale; by default the scores' root mean square

    @classmethod
    def scored(
        cls,
        coefficients: np.ndarray,
        largest: float,
        features: np.ndarray,
        residuals: np.ndarray,
        is_symmetric: bool = False,
    ) -> Self:
        """Score held-out residuals, which have a row of features each."""
        unscored = cls(coefficients, largest, residuals, is_symmetric)
        return replace(unscored, scores=np.sort(residuals / unscored.at(features)))

    def at(self, features: np.ndarray) -> np.ndarray:
        return np.exp(
            np.einsum("ni,i->n", features, self.coefficients).clip(_LEAST_LOG, np.log(self.largest))
        )

    def offsets(self, features: np.ndarray, quantiles: np.ndarray | None) -> np.ndarray:
        """Return how far each quantile lies from the prediction, with a row for each place. With none, the RMSE."""
        if quantiles is None:
            return np.outer(
                self.at(features), np.sqrt(np.mean(self.scores**2)) if self.rms is None else self.rms
            )
        of_scores = score_quantiles if self.is_symmetric else conformal_quantiles
        return np.outer(self.at(features), of_scores(self.scores, quantiles))

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.expect("largest", least=TINY)
        if self.rms is not None:
            self.expect("rms", least=0)
        self.expect("scores", (max(len(self.scores), 1),), least=0 if self.is_symmetric else None)


def fit_scale(
    features: np.ndarray, errors: np.ndarray, prior: np.ndarray, prior_count: float = _PRIOR_COUNT
) -> np.ndarray:
    """Fit β by Fisher scoring, to errors whose mean is about 1. The first feature is the constant.

    A `prior` of NaN leaves a feature out. No other coefficient may be negative: the width must not shrink in a gap.
    """
    is_free, prior = ~np.isnan(prior), np.nan_to_num(prior)
    penalty = np.diag([1e-9, *[prior_count] * (len(prior) - 1)])
    information, beta = np.einsum("ni,nj->ij", features, features) + penalty, prior.copy()
    # Half steps, as whole ones can oscillate. Six coefficients settle well within so many.
    for step in range(40):
        inverse_scales = np.exp(-np.einsum("ni,i->n", features, beta).clip(-50, 50))
        ratios = np.minimum((errors + FLOOR) * inverse_scales, 10)  # or one wild residual would set β
        slope = np.einsum("ni,n->i", features, ratios - 1) - penalty @ (beta - prior)
        beta[is_free] += np.linalg.solve(information[is_free][:, is_free], slope[is_free]) / 2
        if step >= 10:  # the first steps may overshoot, and must not fix a coefficient at 0
            is_free[1:] &= beta[1:] >= 0
            beta[~is_free] = 0
    return beta
