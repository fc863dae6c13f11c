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

from uhwt.bayes.posterior import score_quantiles
from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY, Record
from uhwt.learners.process.holes import HoleErrors
from uhwt.learners.process.shares import GapShares
from uhwt.uncertainty.calibration import fit_scale

_PRIOR_POWER = 0.4  # the patches see only a gap's rim, so they get the smaller say
_PRIOR_SHARE = 0.25  # of the rows, as the prior's count: the errors in a hole are alike
_POLAR_UNIT = 4.0  # gives sin² latitude about the spread of the other feature, so that one prior suits both
_MARGIN_SDS, _LARGEST_MARGIN = 0.6, 0.7  # a gap is a typical departure from the holes; at most a factor of 2
# The limit is so many times the holes' root mean square, or this quantile of theirs where most of a field is calm.
_LIMIT_RATIO, _LIMIT_QUANTILE = 2.0, 0.95
# Of log (k / p), either way: k is 0 where a field is constant. Fixed by the model format.
_LARGEST_RATIO = 5.0


@dataclass(frozen=True)
class GapCalibration(Record):
    """γ, κ, the limit, the sorted sizes of the scores with their margin, and these intervals' share by depth."""

    power: float
    polar_growth: float
    limit: float
    scores: np.ndarray
    ramp: GapShares

    def scales(self, process_sd: np.ndarray, local_sd: np.ndarray | None, polarity: np.ndarray) -> np.ndarray:
        ratio = 0 if local_sd is None else _log_ratio(local_sd, process_sd)
        return process_sd * np.minimum(np.exp(self.power * ratio + self.polar_growth * polarity), self.limit)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        return score_quantiles(self.scores, levels)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        super().check(domain, n_axes, n_columns)
        self.expect("power", (), 0, 1)
        self.expect("polar_growth", (), 0, 100)
        self.expect("limit", least=TINY)
        self.expect("scores", (max(len(self.scores), 1),), least=0)


def calibrate_gaps(
    errors: HoleErrors, shares: GapShares, polarity: np.ndarray, has_local_sd: bool
) -> GapCalibration:
    """Score the blend's errors. Without `has_local_sd`, predictions will come with the process's sd alone."""
    (rival, process), (local_sd, sd) = errors.residual, errors.sd
    sizes = np.abs(rival + shares.at(errors.distance) * (process - rival)) / np.maximum(sd, TINY)
    ratio = _log_ratio(local_sd, sd)
    features = np.column_stack([ratio, _POLAR_UNIT * polarity])
    features = np.column_stack([np.ones(len(ratio)), features - features.mean(axis=0)])
    prior = np.array([0, _PRIOR_POWER if has_local_sd else np.nan, 0])
    beta = fit_scale(features, sizes / (sizes.mean() or 1.0), prior, _PRIOR_SHARE * len(ratio)).clip(0)
    power, growth = min(float(beta[1]), 1.0), _POLAR_UNIT * float(beta[2])
    _, hole, counts = np.unique(errors.hole, return_inverse=True, return_counts=True)
    margin = min(_MARGIN_SDS * (np.bincount(hole, ratio) / counts)[hole].std(), _LARGEST_MARGIN)
    ramp = GapShares(shares.depths[:2].copy(), np.array([0.0, 1.0]))
    factors = np.exp(power * ratio + growth * polarity)
    limit = float(max(_LIMIT_RATIO * np.sqrt(np.mean(factors**2)), np.quantile(factors, _LIMIT_QUANTILE)))
    scores = np.sort(np.exp(margin) * sizes / np.minimum(factors, limit))
    return GapCalibration(power, growth, limit, scores, ramp)


def _log_ratio(local_sd: np.ndarray, process_sd: np.ndarray) -> np.ndarray:
    logs = np.log(np.maximum(local_sd, TINY)) - np.log(np.maximum(process_sd, TINY))
    return logs.clip(-_LARGEST_RATIO, _LARGEST_RATIO)
