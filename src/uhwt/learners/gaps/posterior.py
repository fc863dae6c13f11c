"""The process given its sites: a mean, a variance and kriging weights at any place.

A place is kriged from its nearest knots and sites. With w the weights of the knots and Σ their covariance,

    variance = the kriging variance + wᵀ Σ w.
"""

from typing import NamedTuple

import numpy as np

from uhwt.domains.base import Points
from uhwt.kernels.process.conditionals import weigh, weighed_variances
from uhwt.learners.gaps.covariance import DriftingCovariance
from uhwt.learners.gaps.knots import Knots
from uhwt.learners.gaps.space import Space
from uhwt.process.covariance import Covariance
from uhwt.process.kriging import Neighbourhood, tiers
from uhwt.process.ordering import as_points
from uhwt.threads import chunks, run_each

# A batch takes some tens of milliseconds, so that threads share the work evenly.
_BATCH_ROWS = 2**12
# For a few places, so many sites cost a tenth of what knots would. In wide holes their errors are some 2% larger.
_COUNTS_WITHOUT_KNOTS = (40, 32, 16)
_N_LEFT_OUT = 500  # so many sites give a mean variance to a few per cent
# All the constants below are fixed by the model format.
# A place takes this many neighbours from each level of the sites, from fine to coarse.
_TIER_COUNTS = (20, 10, 6)
# A place also takes this many of the nearest knots.
_N_KNOTS = 14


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


def left_out_variance(space: Space, covariance: Covariance) -> float:
    """Return the mean variance of the field at a site, given the others."""
    sites, noise = as_points(space.position), covariance.nugget / space.sites.weight
    others = Neighbourhood(covariance, sites, tiers(space.site_order, _TIER_COUNTS), noise=noise)
    return float(others.krige(sites[:: 1 + len(sites) // _N_LEFT_OUT], leave_out=True).variance.mean())


class ConditionedProcess:
    """The process given its sites. Values are standardised, except in what `predict` returns."""

    def __init__(self, space: Space, covariance: DriftingCovariance) -> None:
        self.space, self.covariance, self.knots = space, covariance, Knots(space, covariance)
        n_sites, n_knots = len(space.sites), len(self.knots.position)
        position = np.vstack([space.position, self.knots.position])
        self.noise = np.append(covariance.nugget / space.sites.weight, np.zeros(n_knots))
        levels = [*tiers(space.site_order, _TIER_COUNTS), (n_sites + np.arange(n_knots), _N_KNOTS)]
        self._nearby = Neighbourhood(covariance, as_points(position), levels, noise=self.noise)
        values = (space.values - covariance.drift(space.points))[:, None]
        self._values = np.vstack([values, self.knots.means(values[self.knots.sites])])

    def weights(self, position: np.ndarray) -> Weights:
        neighbours, weights, variance, *_ = self._nearby.krige(as_points(position))
        knots = neighbours - np.int32(len(self.space.sites))
        return Weights(
            neighbours, weights, variance, weighed_variances(weights, knots, self.knots.covariance)
        )

    def predict(self, points: Points, n_jobs: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the sd of a new observation at standardised points, in the field's units."""
        moments = np.empty((2, len(points)))

        def predict(rows: slice) -> None:
            here = self.weights(self.space.place(points[rows]))
            moments[:, rows] = self._moments(
                points[rows], here.of(self._values)[:, 0], here.local + here.wide
            )

        run_each(predict, chunks(len(points), _BATCH_ROWS), n_jobs)
        return moments[0], moments[1]

    def predict_without(
        self, is_hidden: np.ndarray, points: Points, n_jobs: int | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Do as `predict` without some sites, and also give the distance from the rest in spacings."""
        space, position = self.space, self.space.place(points)
        levels = tiers(space.site_order[~is_hidden[space.site_order]], _COUNTS_WITHOUT_KNOTS)
        nearby = Neighbourhood(self.covariance, as_points(space.position), levels, noise=self.noise)
        kriged = nearby.krige(as_points(position), n_jobs)
        moments = self._moments(points, kriged.apply(self._values[:, 0]), kriged.variance)
        return *moments, space.distance_among(position, kriged.rows)

    def _moments(
        self, points: Points, mean: np.ndarray, variance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        covariance, units = self.covariance, self.space.units
        sd = np.sqrt(variance + covariance.nugget + covariance.drift_variance(points))
        return units.y_origin + units.y_scale * (covariance.drift(points) + mean), units.y_scale * sd
