"""How much of cokriging's correction a variable takes, and how much error that leaves, judged by held-out values.

Let m be the variable's own prediction, and k and c those of the Gaussian field without and with the other variables.
The prediction is

    m + s₁ (c − k) + (s₂ (1 − u) + s₃ u) (k − m).

The first term is a control variate: it adds what the others know, and keeps what the variable's own method knows
better. u is the least of the others' u_j = min(γ(d_j) / γ(d), 1), where γ is the variable's semivariogram, and d_j
and d reach to the nearest observation of variable j and of this one. So it is 0 where another is observed, and 1
where none is nearer. On a map, that is then blended with the own method's fit to the well-observed variables as
covariates, whose effect need not be linear.

The squared error is the own prediction's, times a combination with no negative weights of

    the u_j,    u,    1 − u,    and (1 − u) γ₀ / γ(d) for what no other variable explains, however near it is.
"""

from typing import NamedTuple, Self

import numpy as np

from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY
from uhwt.learners.blending import blend_shares, is_significant
from uhwt.process.covariance import Covariance
from uhwt.series.sites import Sites

# The control variate is presumed right. Where the others are known, k is presumed as good as m, and elsewhere worse.
_PRIOR_SHARES, _PRIOR_SD = np.array([1.0, 0.5, 0.0]), 0.5
# Two fits are averaged, unless held-out errors show that one is far better.
_PRIOR_BLEND, _PRIOR_BLEND_SD = 0.5, 0.2
_STANDARD_ERRORS = 1.0  # the terms have passed a far stricter test, so this one only looks for a failure
_PRIOR_VALUES = (
    30  # as by so many values, the error is the own prediction's where no other variable is nearer
)
_N_STEPS = 200  # of the multiplicative update, which then moves a factor by under 1%
_LEAST_FACTOR = 1e-3  # single precision could not carry a smaller error


class Gaps(NamedTuple):
    """What is known at some of one variable's gaps. Each array has them along its last axis."""

    of_others: np.ndarray  # c − k
    of_process: np.ndarray  # k − m
    # The own method with helpers as covariates, less m; NaN if there is no such fit.
    of_covariates: np.ndarray
    semivariance: np.ndarray  # γ(d)
    ratios: np.ndarray  # u_j, for each variable that helps

    def directions(self, has_lags: bool) -> np.ndarray:
        """Without earlier times to draw on, a gap that all variables share is left to the own method."""
        u = self.ratios.min(axis=0)
        return np.array([self.of_others, (1 - u) * self.of_process, has_lags * u * self.of_process])

    def towards_covariates(self, shift: np.ndarray) -> np.ndarray:
        return (1 - self.ratios.min(axis=0)) * np.nan_to_num(self.of_covariates - shift)

    def variances(self, usual: float) -> np.ndarray:
        u = self.ratios.min(axis=0)
        return np.array([*self.ratios, u, 1 - u, (1 - u) * usual / np.maximum(self.semivariance, usual)])


class Gain(NamedTuple):
    shares: np.ndarray
    of_covariates: float
    weights: np.ndarray  # of the terms of the squared error
    usual: float  # γ₀, that of the shallowest gaps
    has_lags: bool
    ratio: float  # of the held-out squared errors, with the correction and without

    @classmethod
    def judge(
        cls,
        gaps: Gaps,
        residual: np.ndarray,
        sd: np.ndarray,
        weight: np.ndarray,
        group: np.ndarray,
        has_lags: bool,
    ) -> Self | None:
        """Fit to the own prediction's residuals, whose `sd` it expected. Errors in one `group` are not independent."""
        directions = gaps.directions(has_lags)
        shares = blend_shares(residual, directions, weight, _PRIOR_SHARES, prior_sd=_PRIOR_SD)
        left = residual - (shift := np.einsum("k,kn->n", shares, directions))
        towards = gaps.towards_covariates(shift)
        (share,) = blend_shares(left, towards, weight, _PRIOR_BLEND, prior_sd=_PRIOR_BLEND_SD) * towards.any()
        left = left - share * towards
        number = np.unique(group, return_inverse=True)[1]
        before, after = (np.bincount(number, weight * each**2) for each in (residual, left))
        if not is_significant(before - after, _STANDARD_ERRORS):
            return None
        usual = float(gaps.semivariance.min() + np.quantile(gaps.semivariance, 0.1)) / 2 + TINY
        # The slopes and the shares have seen these values, so the errors are taken one standard error larger.
        ratio = float(after.sum() / before.sum())
        margin = np.sqrt(1 + np.linalg.norm(after - ratio * before) / (after.sum() + TINY))
        sizes = margin * np.abs(left / sd) / np.abs(residual / sd).mean()
        weights = _fit_variances(gaps.variances(usual), sizes, _PRIOR_VALUES if has_lags else len(sizes))
        return cls(shares, float(share), weights, usual, has_lags, ratio)

    def apply(self, gaps: Gaps) -> tuple[np.ndarray, np.ndarray]:
        """Return the correction, and the factor on the error."""
        variance = np.einsum("k,kn->n", self.weights, gaps.variances(self.usual))
        shift = np.einsum("k,kn->n", self.shares, gaps.directions(self.has_lags))
        shift += self.of_covariates * gaps.towards_covariates(shift)
        return shift, np.sqrt(variance.clip(_LEAST_FACTOR**2, 1))


def nearest_observed(domain: Domain, sites: Sites, is_seen: np.ndarray) -> np.ndarray:
    """Return the nearest observed site of each site and time, or -1 if none is in reach."""
    nearest = np.where(is_seen, np.arange(len(sites), dtype=np.int32)[:, None], np.int32(-1))
    for t in np.flatnonzero(is_seen.any(axis=0) & ~is_seen.all(axis=0)):
        seen, gaps = np.flatnonzero(is_seen[:, t]), np.flatnonzero(~is_seen[:, t])
        distances, found = domain.search(sites.points[seen])(sites.points[gaps], 1)
        nearest[gaps, t] = np.where(distances < np.inf, seen[found], -1)[:, 0]
    return nearest


def semivariances(covariance: Covariance, sites: Sites, site: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return γ between pairs of sites. It is the sill if the other is -1."""
    shared = covariance.at(sites.position[site] - sites.position[other]) * (other >= 0)
    return np.maximum(covariance.variance - shared, TINY) * (site != other)


def _fit_variances(terms: np.ndarray, sizes: np.ndarray, n_prior: int) -> np.ndarray:
    """Maximise the likelihood of Laplace errors, which heavy tails disturb less than the normal's, multiplicatively."""
    unhelped = np.append(np.ones(len(terms) - 2), [0, 0])
    terms, sizes = np.column_stack([terms, unhelped]), np.append(sizes, 1)
    counts, weights = np.append(np.ones(len(sizes) - 1), n_prior), np.full(len(terms), 1 / (len(terms) - 2))
    for _ in range(_N_STEPS):
        variance = np.einsum("k,kn->n", weights, terms) + _LEAST_FACTOR**2
        above, below = np.einsum(
            "kn,mn->mk", terms, counts / variance * [sizes / np.sqrt(variance), sizes**0]
        )
        weights *= above / (below + TINY)
    return weights
