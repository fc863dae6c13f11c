"""The process's share of the prediction, by depth: the distance from the data, in spacings.

The share is 0 on the data, and linear in the log of the depth between a near and a far value. With e the rival's
residuals in holes and r the process's, those two minimise Σ (e − share · (e − r))². The errors in a hole are alike, so
the estimate is shrunk towards a normal prior by its sandwich variance, with each hole as one observation.
"""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY, Record
from uhwt.learners.process.holes import HoleErrors

# Amid data the depth is about 1. Local kriging's patches are fitted to some 4 spacings, and past twice that they guess.
_DEPTHS = np.array([1.0, 1.5, 8.0])
_PRIOR_SHARES, _PRIOR_SD = np.array([0.5, 0.85]), 0.2


@dataclass(frozen=True)
class GapShares(Record):
    """The share at each of some rising depths."""

    depths: np.ndarray
    shares: np.ndarray

    def at(self, depth: np.ndarray) -> np.ndarray:
        return np.interp(np.log(np.maximum(depth, TINY)), np.log(self.depths), self.shares)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        (count,) = self.expect("depths", (None,), least=TINY)
        self.expect("shares", (max(count, 1),), 0, 1)


def choose_shares(errors: HoleErrors, weight: np.ndarray, smooth_share: float) -> GapShares:
    """Near the data the process takes only from the smooth learner's share, since it has not met the trees.

    Where it had no rival, as with the trees alone, it gets no share.
    """
    rival, process = errors.residual * np.sqrt(weight[errors.rows])
    if not (unit := np.abs(rival - process).max()):
        return GapShares(_DEPTHS, np.zeros(len(_DEPTHS)))
    ramps = np.array([GapShares(_DEPTHS, each).at(errors.depth) for each in np.eye(3)[1:]])
    design = ramps * (rival - process) / unit
    excess = rival / unit - np.einsum("in,i->n", design, _PRIOR_SHARES)
    curvature, slope = np.einsum("in,jn->ij", design, design), np.einsum("in,n->i", design, excess)
    left = excess - np.einsum("in,i->n", design, np.linalg.pinv(curvature) @ slope)
    by_hole = np.array([np.bincount(errors.hole, each * left) for each in design])
    # The slope is about curvature · (shares − prior), give or take the scatter between holes.
    spread = np.einsum("ih,jh->ij", by_hole, by_hole) / _PRIOR_SD**2 + curvature @ curvature
    near, far = np.clip(_PRIOR_SHARES + curvature @ np.linalg.pinv(spread) @ slope, 0, 1)
    return GapShares(_DEPTHS, np.array([0, smooth_share * near, far]))
