"""The Gaussian process's share of the prediction, by the distance from the data in spacings.

The share is 0 on the data, and linear in the log of the distance between a near and a far value. Those two are fitted
to the residuals in held-out holes, by `blend_shares`. The errors in a hole are alike, so each hole is one cluster.
"""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY, Record
from uhwt.learners.blending import blend_shares
from uhwt.learners.gaps.holes import HoleErrors

# Amid data the distance is about 1. Local kriging's patches span some 4 spacings, and past twice that they guess.
_DISTANCES = np.array([1.0, 1.5, 8.0])
_PRIOR_SHARES, _PRIOR_SD = np.array([0.5, 0.85]), 0.2


@dataclass(frozen=True)
class GapShares(Record):
    """The share at each of some rising distances from the data."""

    distances: np.ndarray
    shares: np.ndarray

    def at(self, distance: np.ndarray) -> np.ndarray:
        return np.interp(np.log(np.maximum(distance, TINY)), np.log(self.distances), self.shares)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        (count,) = self.expect("distances", (None,), least=TINY)
        self.expect("shares", (max(count, 1),), 0, 1)


def choose_shares(errors: HoleErrors, weight: np.ndarray, smooth_share: float) -> GapShares:
    """Fit the shares. With no rival to be compared with, as beside the trees alone, the process gets none.

    Near the data it takes only from the smooth learner's share, because it has not been compared with the trees.
    """
    rival, process = errors.residual
    if np.array_equal(rival, process):
        return GapShares(_DISTANCES, np.zeros(len(_DISTANCES)))
    ramps = np.array([GapShares(_DISTANCES, each).at(errors.distance) for each in np.eye(3)[1:]])
    near, far = blend_shares(
        rival,
        ramps * (rival - process),
        weight[errors.rows],
        _PRIOR_SHARES,
        prior_sd=_PRIOR_SD,
        cluster=errors.hole,
    )
    return GapShares(_DISTANCES, np.array([0, smooth_share * near, far]))
