"""A differentiable field through a scalar's observations: kriging about a linear drift, with smooth Matérn terms."""

from collections.abc import Sequence

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.learners.flow.sites import FlowSites
from uhwt.process.kriging import BATCH_ROWS
from uhwt.process.likelihood import DIFFERENTIABLE, fit_covariance
from uhwt.threads import chunks, run_each


class Potential:
    """It is fitted when a gradient is asked for, and is never saved."""

    def __init__(self, domain: Domain, sites: FlowSites, component: int = 0) -> None:
        y, weight, self.sites = sites.values[:, component], sites.weight[:, component], sites
        unit, self._centre = float(y.std()) or 1.0, sites.position.mean(axis=0)
        sets = sites.conditional_sets(domain, (y - y.mean()) / unit)
        extent = max(sets.extent, sites.spacing)
        self._covariance, slopes = fit_covariance(
            sets,
            sites.spacing,
            domain.flow_anisotropy(sites.points),
            orders=DIFFERENTIABLE,
            least_nugget=(sites.scatter / unit) ** 2,
            weight=weight[sets.sites],
            regressors=(sets.position - self._centre) / extent,
        )
        self._slopes, self._noise = slopes * unit / extent, self._covariance.nugget / weight
        self._residuals = y - y.mean() - self._drift(sites.position)

    def predict(
        self, domain: Domain, points: Points, n_jobs: int | None, shifts: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Return the field less its mean, as (shifts, points). A point keeps its neighbours when it is shifted."""
        near = self.sites.neighbourhood(domain, self._covariance)

        def predict(rows: slice) -> list[np.ndarray]:
            (neighbours, fading), found = near.neighbours(points[rows]), []
            for position in (points.position[rows] + each[rows] for each in shifts):
                weights, _ = self._covariance.conditionals(
                    self.sites.position, self._noise, position, neighbours, fading
                )
                found.append(
                    self._drift(position) + np.einsum("nk,nk->n", weights, self._residuals[neighbours])
                )
            return found

        return np.concatenate(run_each(predict, chunks(len(points), BATCH_ROWS), n_jobs), axis=1)

    def _drift(self, position: np.ndarray) -> np.ndarray:
        return np.einsum("ni,i->n", position - self._centre, self._slopes)


class Potentials:
    """Each component of a vector in space by itself. A `Flow`'s derivatives would take in a mesh's rough curvature."""

    def __init__(self, domain: Domain, sites: FlowSites) -> None:
        self.sites, self._parts = sites, [Potential(domain, sites, component) for component in range(3)]

    def predict(
        self, domain: Domain, points: Points, n_jobs: int | None, shifts: Sequence[np.ndarray]
    ) -> np.ndarray:
        return np.stack([each.predict(domain, points, n_jobs, shifts) for each in self._parts], axis=-1)
