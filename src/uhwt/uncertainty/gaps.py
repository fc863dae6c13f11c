"""Intervals in wide gaps, from the errors in held-out holes.

With p the sd of the process and k that of local kriging, which knows where the field is rough, the scale is

    s = p · min((k / p)^γ · exp(κ · sin² latitude), limit) · margin,

and the quantiles are those of the holes' errors over the first two factors, with either sign. γ and κ are fitted to
those errors: many fields vary more towards the poles, where their gaps are. The limit keeps that law from being carried
far past the holes that it was fitted to. The margin is there because gaps are seldom a random choice of places. It
grows with the sd of log (k / p) between holes, which is near 0 for a stationary field.
"""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY, Record
from uhwt.learners.gaps.holes import HoleErrors
from uhwt.learners.gaps.shares import GapShares
from uhwt.uncertainty.scale import ErrorScale, fit_scale

_PRIOR_POWER = 0.4  # the prior of γ is under ½, because kriging's patches see only a gap's rim
_PRIOR_SHARE = 0.25  # the prior weighs as this share of the rows, because the errors in a hole are alike
_POLAR_UNIT = 4.0  # gives sin² latitude about the spread of the other feature, so that one prior suits both
# The log of the margin is so many sds between holes, as a typical gap departs from them, but at most about log 2.
_MARGIN_SDS, _LARGEST_MARGIN = 0.6, 0.7
# The limit is so many times the holes' root mean square, or this quantile of theirs where most of a field is calm.
_LIMIT_RATIO, _LIMIT_QUANTILE = 2.0, 0.95
# It limits the size of log (k / p), since k is 0 where a field is constant. Fixed by the model format.
_LARGEST_RATIO = 5.0


@dataclass(frozen=True)
class GapCalibration(Record):
    """The scale, whose coefficients are γ and κ, and these intervals' share by the distance from the data."""

    scale: ErrorScale
    ramp: GapShares

    def offsets(
        self, sd: np.ndarray, local_sd: np.ndarray | None, polarity: np.ndarray, quantiles: np.ndarray | None
    ) -> np.ndarray:
        """Do as `ErrorScale.offsets`, given the sds of the process and of local kriging."""
        features = np.column_stack([_log_ratio(sd if local_sd is None else local_sd, sd), polarity])
        return sd[:, None] * self.scale.offsets(features, quantiles)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        super().check(domain, n_axes, n_columns)
        self.scale.expect("coefficients", (2,), least=0)


def calibrate_gaps(
    errors: HoleErrors, shares: GapShares, polarity: np.ndarray, has_local_sd: bool
) -> GapCalibration:
    """Score the blend's errors. Without `has_local_sd`, predictions will come with the process's sd alone."""
    (rival, process), (local_sd, sd) = errors.residual, errors.sd
    sizes = np.abs(rival + shares.at(errors.distance) * (process - rival)) / np.maximum(sd, TINY)
    ratio = _log_ratio(local_sd, sd)
    features = np.column_stack([ratio, polarity])
    centred = np.column_stack([np.ones(len(ratio)), (features - features.mean(axis=0)) * [1, _POLAR_UNIT]])
    prior = np.array([0, _PRIOR_POWER if has_local_sd else np.nan, 0])
    beta = fit_scale(centred, sizes / (sizes.mean() or 1.0), prior, _PRIOR_SHARE * len(ratio)).clip(0)
    coefficients = np.array([min(beta[1], 1.0), _POLAR_UNIT * beta[2]])
    _, hole, counts = np.unique(errors.hole, return_inverse=True, return_counts=True)
    margin = min(_MARGIN_SDS * (np.bincount(hole, ratio) / counts)[hole].std(), _LARGEST_MARGIN)
    factors = np.exp(np.einsum("ni,i->n", features, coefficients))
    limit = float(max(_LIMIT_RATIO * np.sqrt(np.mean(factors**2)), np.quantile(factors, _LIMIT_QUANTILE)))
    scale = ErrorScale.scored(coefficients, limit, features, np.exp(margin) * sizes, is_symmetric=True)
    return GapCalibration(scale, GapShares(shares.distances[:2].copy(), np.array([0.0, 1.0])))


def _log_ratio(local_sd: np.ndarray, process_sd: np.ndarray) -> np.ndarray:
    logs = np.log(np.maximum(local_sd, TINY)) - np.log(np.maximum(process_sd, TINY))
    return logs.clip(-_LARGEST_RATIO, _LARGEST_RATIO)
