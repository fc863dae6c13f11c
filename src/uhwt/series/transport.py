"""Following weather that travels: a place is also regressed on what lay upstream before, and downstream after.

The anomalies x are taken to move with a steady velocity v(s). It is their optical flow (Lucas and Kanade, 1981), which
minimises the squares of x(s − v/2, t) − x(s + v/2, t + 1) near s. Interpolating along that motion gives

    m(s, t) = a · (x(s − v, t − 1) + x(s + v, t + 1)) + b · (x(s, t − 1) + x(s, t + 1)),

where the second term is for the part that stays, as over snow or a coast. The slopes are fitted by least squares, and
anew for times that have one neighbour. Adding the kriging of x − m from the slice's own observations gives a second
prediction, whose share is fitted in the borrowed gaps. Empty slices have a share of their own, since nothing else is
known of them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from uhwt.domains.base import Domain
from uhwt.learners.blending import blend_shares
from uhwt.process.covariance import Covariance
from uhwt.process.kriging import Neighbourhood
from uhwt.process.ordering import as_points
from uhwt.series.precision import krige_slices
from uhwt.series.sites import Sites
from uhwt.series.space import Regressions
from uhwt.series.time import Times

_N_NEIGHBOURS = 12  # they give the value at a displaced place
# The flow is measured at so many sites, in so many pairs of slices, and is taken to be constant over so many of those.
_N_SITES, _N_PAIRS, _N_POOLED = 2048, 48, 128
_N_STEPS = 4  # of Gauss–Newton; by then they are a small part of the sites' spacing
_STEP_TOLERANCE = 0.25  # a step in time that differs by more from the usual one is not followed
# The flow is followed if it leaves under this share of the squares that the opposite flow leaves. Both smooth alike.
_LEAST_EVIDENCE = 0.8
# A filled value was partly made from those before and after it, so these count only where no others are left.
_BESIDE_A_GAP = np.float32(0.01)
_PRIOR_SHARES = np.array([0.0, 1.0])  # they hold where no value of that kind of slice was hidden


@dataclass(frozen=True)
class Transport:
    """The weights (sites, sites) of the values upstream and downstream, and the second prediction's two shares."""

    upstream: csr_array
    downstream: csr_array
    slopes: np.ndarray  # a and b, for no neighbour in time, one and two
    shares: np.ndarray  # in slices with observations, and in empty ones

    @classmethod
    def find(
        cls,
        domain: Domain,
        sites: Sites,
        covariance: Covariance,
        times: Times,
        anomalies: np.ndarray,
        is_observed: np.ndarray,
        n_jobs: int | None,
    ) -> Self | None:
        """Learn from complete anomalies (sites, times). Return None if they do not travel."""
        around = Neighbourhood(
            covariance, as_points(sites.position), [(np.arange(len(sites)), _N_NEIGHBOURS)]
        )
        if (velocity := _optical_flow(domain, sites, around, times, anomalies, is_observed)) is None:
            return None
        upstream, downstream = (
            around.krige(as_points(sites.position + shift), n_jobs).matrix(len(sites)).astype(np.float32)
            for shift in (-velocity, velocity)
        )
        found = cls(upstream, downstream, np.zeros((3, 2)), np.zeros(2))
        terms, n_sides, seen = found._terms(times, anomalies), _count_sides(times), is_observed.view(np.int8)
        has_seen_sides = _beside(times, seen, seen) == n_sides
        weighted = terms * (is_observed * np.where(has_seen_sides, np.float32(1), _BESIDE_A_GAP))
        moments = np.zeros((3, 2, 3))
        for column, each in enumerate((*terms, anomalies)):
            np.add.at(moments[..., column], n_sides, np.einsum("knt,nt->tk", weighted, each, dtype=float))
        return replace(found, slopes=(np.linalg.pinv(moments[..., :2], 1e-6) @ moments[..., 2:])[..., 0])

    def with_shares(self, changes: np.ndarray, is_observed: np.ndarray, residuals: np.ndarray) -> Self:
        """Fit the shares to the residuals (sites, times) of hidden values, which are NaN at the others."""
        site, t = np.nonzero(~np.isnan(residuals))
        columns = np.eye(2)[:, _is_empty(is_observed)[t]] * changes[site, t]
        return replace(
            self, shares=blend_shares(residuals[site, t].astype(float), columns, prior=_PRIOR_SHARES)
        )

    def changes(
        self,
        space: Regressions,
        times: Times,
        anomalies: np.ndarray,
        is_observed: np.ndarray,
        n_jobs: int | None,
    ) -> np.ndarray:
        """Return the second prediction less the first."""
        terms, n_sides = self._terms(times, anomalies), _count_sides(times)
        left = anomalies - np.einsum("knt,tk->nt", terms, self.slopes[n_sides].astype(np.float32))
        return (krige_slices(space, left, is_observed, n_jobs) - left) * (n_sides > 0)

    def weighted(self, changes: np.ndarray, is_observed: np.ndarray) -> np.ndarray:
        return changes * self.shares[_is_empty(is_observed)].astype(np.float32)

    def _terms(self, times: Times, anomalies: np.ndarray) -> np.ndarray:
        """Return the two sums in m."""
        travelling = _beside(times, self.upstream @ anomalies, self.downstream @ anomalies)
        return np.array([travelling, _beside(times, anomalies, anomalies)])


def _count_sides(times: Times) -> np.ndarray:
    """Return how many times lie a usual step from each."""
    is_usual = _is_usual(times)
    return np.append(0, is_usual) + np.append(is_usual, 0)


def _beside(times: Times, earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Add the values of one array (sites, times) a step before each time to those of another a step after it."""
    is_usual, total = _is_usual(times), np.zeros_like(earlier)
    total[:, 1:] += earlier[:, :-1] * is_usual
    total[:, :-1] += later[:, 1:] * is_usual
    return total


def _is_usual(times: Times) -> np.ndarray:
    return np.abs(times.steps - 1) < _STEP_TOLERANCE


def _is_empty(is_observed: np.ndarray) -> np.ndarray:
    return np.where(is_observed.any(axis=0), 0, 1)


def _optical_flow(
    domain: Domain,
    sites: Sites,
    around: Neighbourhood,
    times: Times,
    anomalies: np.ndarray,
    is_observed: np.ndarray,
) -> np.ndarray | None:
    """Return each site's displacement in one step, or None if there is no clear one."""
    some = np.arange(min(len(sites), _N_SITES))
    is_seen = is_observed[some, :-1] & is_observed[some, 1:] & _is_usual(times)
    pairs = np.argsort(-is_seen.sum(axis=0), kind="stable")[:_N_PAIRS]
    if len(some) < _N_POOLED or not (is_seen := is_seen[:, pairs]).any():
        return None
    before, after, position = anomalies[:, pairs], anomalies[:, pairs + 1], sites.position[some]
    tangents = domain.local_axes(sites.points)[:, : domain.count_dimensions(position.shape[1])]
    tree, axes = KDTree(position), tangents[some]
    distances, pooled = tree.query(position, _N_POOLED)
    nudge = max(float(np.median(distances[:, 1])), sites.spacing)

    def misfits(shift: np.ndarray) -> np.ndarray:
        ends = (
            around.krige(as_points(position + half)).matrix(len(sites)) for half in (-shift / 2, shift / 2)
        )
        return (next(ends) @ before - next(ends) @ after) * is_seen

    # The velocities are pooled as vectors of the space around, since the local axes turn from site to site.
    velocity, shift = np.zeros_like(position), np.zeros_like(position)
    for _ in range(_N_STEPS):
        along = [
            misfits(shift + step) - misfits(shift - step) for step in nudge / 2 * axes.transpose(1, 0, 2)
        ]
        slopes = np.einsum("knt,nki->nti", np.array(along) / nudge, axes)
        curvature = np.einsum("nti,ntj->nij", slopes, slopes)
        wanted = np.einsum("nij,nj->ni", curvature, shift) - np.einsum("nti,nt->ni", slopes, misfits(shift))
        inverse = np.linalg.pinv(curvature[pooled].sum(axis=1), 1e-4, hermitian=True)
        velocity = np.einsum("nij,nj->ni", inverse, wanted[pooled].sum(axis=1))
        shift = _along(axes, velocity)
    if not np.sum(misfits(shift) ** 2) < _LEAST_EVIDENCE * np.sum(misfits(-shift) ** 2):
        return None
    return _along(tangents, velocity[tree.query(sites.position)[1]])


def _along(axes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("nki,nk->ni", axes, np.einsum("nki,ni->nk", axes, vectors))
