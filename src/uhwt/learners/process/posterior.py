"""The process given its sites: a mean, a variance and kriging weights at any place.

A place is kriged from its nearest knots, and its nearest sites at each of a few levels of coarseness. A neighbour's
weight fades to 0 as it is about to leave that set, so the prediction is continuous, and does not depend on the other
places asked for. With w the weights of the knots and Σ their covariance,

    variance = the kriging variance + wᵀ Σ w.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from uhwt.domains.base import Points
from uhwt.kernels.process.conditionals import weigh, weighed_variances
from uhwt.learners.process.covariance import Covariance
from uhwt.learners.process.knots import Knots
from uhwt.learners.process.space import Space
from uhwt.threads import chunks, run_each

# A batch takes some tens of milliseconds, so that threads share the work evenly.
_BATCH_ROWS = 2**12
# All the constants below are fixed by the model format.
# A place takes this many neighbours from each level of the sites, from fine to coarse.
_TIER_COUNTS = (20, 10, 6)
# Each level, together with the coarser ones, has this many times the sites of the coarser ones alone.
_TIER_RATIO = 6
# A place also takes this many of the nearest knots.
_N_KNOTS = 14
# These shape the fading, so that it matters only beyond four fifths of the distance to the first unused neighbour.
_FADING, _FADING_POWER = 0.003, 4


class Weights(NamedTuple):
    """For each place, its neighbours among the sites and then the knots, and their kriging weights.

    The error variance has two parts. `local` is the kriging variance given those neighbours, and `wide` comes from the
    uncertainty of the knots' own values.
    """

    neighbours: np.ndarray
    weights: np.ndarray
    local: np.ndarray
    wide: np.ndarray

    def of(self, values: np.ndarray) -> np.ndarray:
        return weigh(self.weights, self.neighbours, values)


class ConditionedProcess:
    """The process given its sites. Values are standardised, except in what `predict` returns."""

    def __init__(self, space: Space, covariance: Covariance) -> None:
        self.space, self.covariance, self.knots = space, covariance, Knots(space, covariance)
        n_sites, n_knots = len(space.sites), len(self.knots.position)
        position = np.vstack([space.position, self.knots.position])
        self._places = covariance.embed(position)
        self.noise = np.append(covariance.nugget / space.sites.weight, np.zeros(n_knots))
        ends = [n_sites // _TIER_RATIO**level for level in range(len(_TIER_COUNTS))]
        tiers = [
            np.sort(space.site_order[start:stop]) for start, stop in zip([*ends[1:], 0], ends, strict=True)
        ]
        tiers.append(n_sites + np.arange(n_knots))
        self._tiers = [
            (rows.astype(np.int32), KDTree(position[rows], balanced_tree=False), count)
            for rows, count in zip(tiers, (*_TIER_COUNTS, _N_KNOTS), strict=True)
            if len(rows)
        ]
        values = (space.values - covariance.drift(space.points))[:, None]
        self._values = np.vstack([values, self.knots.means(values[self.knots.sites])])

    def weights(self, position: np.ndarray) -> Weights:
        found = [_nearest(position, *tier) for tier in self._tiers]
        neighbours, fading = (np.hstack(each) for each in zip(*found, strict=True))
        queries = self.covariance.embed(position)
        weights, variance = self.covariance.conditionals(
            self._places, self.noise, queries, neighbours, fading
        )
        knots = neighbours - np.int32(len(self.space.sites))
        return Weights(
            neighbours, weights, variance, weighed_variances(weights, knots, self.knots.covariance)
        )

    def predict(self, points: Points, n_jobs: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the sd of a new observation at standardised points, in the field's units."""
        moments, units = np.empty((2, len(points))), self.space.units

        def predict(rows: slice) -> None:
            here = self.weights(self.space.place(points[rows]))
            moments[0, rows] = self.covariance.drift(points[rows]) + here.of(self._values)[:, 0]
            moments[1, rows] = np.sqrt(
                here.local + here.wide + self.covariance.nugget + self.covariance.drift_variance(points[rows])
            )

        run_each(predict, chunks(len(points), _BATCH_ROWS), n_jobs)
        return units.y_origin + units.y_scale * moments[0], units.y_scale * moments[1]


def _nearest(
    position: np.ndarray, rows: np.ndarray, tree: KDTree, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nearest rows and their `fading` for `condition`, which grows without bound towards the next row."""
    distances, found = tree.query(position, range(1, count + 2))
    count = min(count, len(rows))
    ratios = (distances[:, :count] / np.maximum(distances[:, -1:], 1e-300)) ** 2
    return rows[found[:, :count]], _FADING * ratios**_FADING_POWER / (1 - ratios + 1e-9) ** 2
