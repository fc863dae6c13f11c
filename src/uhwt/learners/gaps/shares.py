"""The Gaussian process's share of the prediction, by the distance from the data in spacings.

The share is 0 on the data, and linear in the log of the distance between a near and a far value. Those two are not
fitted: a sample has too few independent holes, and shares that were fitted to them gave larger errors in real gaps.
"""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY, Record
from uhwt.learners.gaps.holes import HoleErrors

# Amid data the distance is about 1. Local kriging's patches span some 4 spacings, and past twice that they guess.
_DISTANCES = np.array([1.0, 1.5, 8.0])
# So the two are averaged where both see the data, and deep in a gap the process does nearly all.
_NEAR_SHARE, _FAR_SHARE = 0.5, 0.85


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


def choose_shares(errors: HoleErrors, smooth_share: float) -> GapShares:
    """Return the shares. With no kriging to take over from, as beside the trees alone, the process gets none.

    Near the data it takes only from the smooth learners' share, because it would blur the edges that trees follow.
    """
    has_rival = not np.array_equal(*errors.residual)
    return GapShares(_DISTANCES, has_rival * np.array([0, smooth_share * _NEAR_SHARE, _FAR_SHARE]))
