"""A tangent vector field, cokriged under the covariance of `process.vectors`.

A smooth field's far sites are hardly screened by its near ones. So a small sample is solved whole, in dual form:

    v(x) = k(x)ᵀ α,    α = K⁻¹ y,    and the residual of site i without it is ((K⁻¹)ᵢᵢ)⁻¹ αᵢ.

A large one, or one on a surface, is kriged from the neighbours of each place.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.linalg import cholesky, lapack
from scipy.spatial import KDTree

from uhwt.domains.base import Domain, Points, Search
from uhwt.io.models.records import TINY, Record
from uhwt.learners.flow.sites import MOST_WHOLE, FlowSites
from uhwt.learners.gaps.space import N_NEAREST
from uhwt.process.kriging import BATCH_ROWS, Neighbourhood
from uhwt.process.vectors import VectorCovariance, fit_vector_covariance, noise_variances
from uhwt.threads import chunks, run_each

# This share of the variance on the diagonal outweighs the rounding errors of so large a matrix.
_WHOLE_JITTER = 1e-10
_TESTED = 0.9  # beyond this quantile of the sites' distances from the others, few were held out
_SAME_PLACE = 1e-6  # in spacings; the mean of a site's one position is rounded


@dataclass(frozen=True)
class Flow(Record):
    """The sites' values are their components along the domain's tangent axes."""

    sites: FlowSites
    covariance: VectorCovariance
    is_faceted: bool  # see `Domain.tangent_axes`
    reach: float  # the distance from the data up to which left-out sites have tested it
    dual: np.ndarray | None

    @classmethod
    def fit(cls, domain: Domain, sites: FlowSites, is_faceted: bool = False) -> Self:
        """The sites have three components in space, or two along the tangent axes."""
        axes = domain.tangent_axes(sites.points, is_faceted)
        if sites.values.shape[1] == 3:
            values = np.einsum("nai,ni->na", axes, sites.values)
            sites = replace(sites, values=values, weight=sites.weight[:, :2].copy())
        vectors = np.einsum("na,nai->ni", sites.values, axes)
        square = float((vectors.mean(axis=0) ** 2).sum())
        # A uniform flow has no variance to scale by.
        unit = float(np.sqrt(max(vectors.var(axis=0).sum() / 2, _WHOLE_JITTER * square))) or 1.0
        used = (sets := sites.conditional_sets(domain, sites.values[:, 0] / unit)).sites
        covariance = fit_vector_covariance(
            sets,
            axes[used],
            sites.values[used] / unit,
            sites.weight[used],
            level=1 + square / unit**2,
            spacing=sites.spacing,
            basis=domain.flow_anisotropy(sites.points),
            least_nugget=(sites.scatter / unit) ** 2,
        )
        distances = _mean_distances(
            domain.search(sites.points), sites.points[:: 1 + len(sites) // BATCH_ROWS], len(sites), skipped=1
        )
        flow = cls(
            sites, covariance, is_faceted, float(np.quantile(distances, _TESTED)) or sites.spacing, None
        )
        return flow._solved(domain) if len(sites) <= MOST_WHOLE and not domain.n_unfolding_axes else flow

    def _solved(self, domain: Domain) -> Self:
        count, covariance = len(self.sites), self.covariance
        matrix = covariance.matrix(self._rows(domain, self.sites.points)).reshape(2 * count, -1)
        noise = noise_variances(covariance.nugget, self.sites.weight).ravel()
        matrix[np.diag_indices(2 * count)] += noise + _WHOLE_JITTER * matrix.diagonal().max()
        root = lapack.dtrtri(cholesky(matrix, lower=True, check_finite=False), lower=True)[0]
        dual = np.einsum("ki,k->i", root, np.einsum("ki,i->k", root, self.sites.values.ravel())).reshape(
            -1, 2
        )
        columns = root.T.reshape(count, 2, -1)
        solved = replace(self, dual=dual)
        vars(solved)["_left_out"] = np.linalg.solve(
            np.einsum("nak,nbk->nab", columns, columns), dual[..., None]
        )[..., 0]
        return solved

    def held_out(self, domain: Domain, position: np.ndarray, n_jobs: int | None) -> tuple[np.ndarray, Points]:
        """Predict at some observations' positions without their sites. Return also those points.

        Only a flow that was just fitted can do it.
        """
        distances, site = KDTree(self.sites.position, balanced_tree=False).query(position)
        centres = self.sites.points[site]
        if self.dual is None:
            vectors = self.predict(domain, centres, n_jobs, leave_out=True)[0]
        else:
            components = (self.sites.values - vars(self)["_left_out"])[site]
            vectors = np.einsum("na,nai->ni", components, domain.tangent_axes(centres, self.is_faceted))
        if distances.max() > _SAME_PLACE * self.sites.spacing:  # the flow changes within a pooled site
            there, here = self.predict(domain, centres, n_jobs, [position - centres.position, 0 * position])
            vectors += there - here
        return vectors, Points(position, 3, centres.face)

    def predict(
        self,
        domain: Domain,
        points: Points,
        n_jobs: int | None,
        shifts: Sequence[np.ndarray] | None = None,
        leave_out: bool = False,
    ) -> np.ndarray:
        """Return vectors in space, as (shifts, points, 3). A point keeps its neighbours when it is shifted."""
        sources, noise, _, near = self._prepared(domain)

        def predict(rows: slice) -> list[np.ndarray]:
            own, found = points[rows], []
            neighbours: Any = near.neighbours(own, leave_out) if near else ()
            for shift in [0.0] if shifts is None else [each[rows] for each in shifts]:
                queries = self._rows(domain, Points(own.position + shift, 3, own.face))
                if self.dual is None:
                    weights, _ = self.covariance.vector_conditionals(sources, noise, queries, *neighbours)
                    components = np.einsum("nakb,nkb->na", weights, self.sites.values[neighbours[0]])
                else:
                    components = self.covariance.product(queries, sources, self.dual)
                found.append(np.einsum("na,nai->ni", components, queries[:, 3:].reshape(-1, 2, 3)))
            return found

        return np.concatenate(run_each(predict, chunks(len(points), BATCH_ROWS), n_jobs), axis=1)

    def distance_from_data(self, domain: Domain, points: Points, n_jobs: int | None) -> np.ndarray:
        """Give the mean distance of the nearest few sites, as a multiple of the `reach`."""
        measure = partial(_mean_distances, self._prepared(domain)[2], n_sites=len(self.sites))
        found = run_each(measure, [points[rows] for rows in chunks(len(points), BATCH_ROWS)], n_jobs)
        return np.concatenate(found) / self.reach

    def _rows(self, domain: Domain, points: Points) -> np.ndarray:
        return np.hstack([points.position, domain.tangent_axes(points, self.is_faceted).reshape(-1, 6)])

    def _prepared(self, domain: Domain) -> tuple[np.ndarray, np.ndarray, Search, Neighbourhood | None]:
        """Prepare the sites, once. Threads that race to do it get equal results."""
        if "_tables" not in vars(self):
            points, noise = self.sites.points, noise_variances(self.covariance.nugget, self.sites.weight)
            near = self.sites.neighbourhood(domain, self.covariance) if self.dual is None else None
            vars(self)["_tables"] = self._rows(domain, points), noise, domain.search(points), near
        return vars(self)["_tables"]

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        super().check(domain, n_axes, n_columns)
        shape = self.sites.expect("values", (None, 2))
        if self.dual is not None:
            self.expect("dual", shape)
        self.expect("reach", least=TINY)
        if not domain.has_tangents:
            raise ValueError("a flow has no surface to lie on.")


def _mean_distances(search: Search, points: Points, n_sites: int, skipped: int = 0) -> np.ndarray:
    """A site that cannot be reached counts for nothing."""
    distances = search(points, min(N_NEAREST + skipped, n_sites))[0][:, skipped:]
    return np.nan_to_num(distances, posinf=0).mean(axis=1)
