"""The covariance between sites, learned from the series itself, as each site's regression on its parents.

The parents are the nearest earlier sites. Their covariance with the site is the posterior mean under a Wishart prior,

    (ν K + S) / (ν + n),

where K is the parametric covariance, and S sums the products of the anomalies over the n times at which the site is
observed. Any such regressions make a valid Gaussian field, so no taper is needed. Scaling K to each site's own variance
would seem natural, but lets a few quiet sites steer a whole wide gap.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from uhwt.io.models.records import TINY
from uhwt.kernels.series import products
from uhwt.series.covariance import SeriesCovariance, without_padding
from uhwt.series.sites import Sites
from uhwt.threads import chunks, run_each

N_PARENTS = 24  # a multiple of four, for the kernels; 32 predict no better
# ν. Errors on station records and on model output change little from half to twice this.
_PRIOR_TIMES = 160.0
_PRIOR_TIMES_OF_SCALE = 6.0  # one variance needs far fewer
_BATCH_SITES = 128  # keeps a batch in the cache


@dataclass(frozen=True)
class Regressions:
    """Each site's parents, their coefficients, and the variance left. Padding is site 0 with the coefficient 0."""

    parents: np.ndarray
    coefficients: np.ndarray
    variance: np.ndarray
    scale: np.ndarray  # the site's own variance, over that which K gives it; for intervals

    def innovations(self, x: np.ndarray) -> np.ndarray:
        """Return L x: what the parents leave unexplained of a float32 array (sites, times)."""
        products.multiply(self.parents, self.coefficients, x, out := np.empty_like(x))
        return out

    def slope_weights(self, covariates: np.ndarray, anomalies: np.ndarray) -> np.ndarray:
        """Return W such that W a regresses a slice's anomalies a on covariates (sites, columns).

        It is generalised least squares. Each slope is shrunk by the share of its variance over time that is noise.
        """
        if not covariates.any():
            return np.zeros(covariates.T.shape)
        rows = np.repeat(np.arange(len(self.parents)), N_PARENTS)
        B = csr_array((self.coefficients.ravel(), (rows, self.parents.ravel())), (len(self.parents),) * 2)
        sds, units = np.sqrt(self.variance)[:, None], np.abs(covariates).max(axis=0) + TINY
        whitened = (covariates - B @ covariates) / units / sds
        information, directions = np.linalg.eigh(whitened.T @ whitened)
        directions = directions / np.sqrt(np.maximum(information, 1e-12 * information.max()))
        scores = whitened @ directions / sds
        scores -= B.T @ scores  # each column gives a slope whose noise has the variance 1
        variances = np.mean(np.einsum("nc,nt->ct", scores, anomalies) ** 2, axis=1)
        return np.einsum(
            "ic,nc->in", directions * (1 - 1 / np.maximum(variances, 1)) / units[:, None], scores
        )

    def averaged_with(self, other: "Regressions") -> "Regressions":
        names = "coefficients", "variance", "scale"
        return replace(self, **{name: (getattr(self, name) + getattr(other, name)) / 2 for name in names})


def regress(
    sites: Sites,
    parents: np.ndarray,
    covariance: SeriesCovariance,
    anomalies: np.ndarray,
    is_counted: np.ndarray,
    n_jobs: int | None,
) -> Regressions:
    """Learn from complete anomalies (sites, times), at the times that count for each site. A parent of -1 is none."""
    coefficients, (variance, scale) = np.zeros(parents.shape, np.float32), np.ones((2, len(sites)))

    def regress_batch(rows: slice) -> None:
        members = np.c_[np.arange(rows.start, rows.stop), parents[rows]]
        K = without_padding(covariance.among(sites.position[members]), members >= 0, covariance.nugget)
        a, variance[rows] = _condition(K)
        if (n := is_counted[rows].sum(axis=1)).any():
            S = products.sum_products(members, anomalies, is_counted)
            squares = np.einsum("ni,nij,nj->n", a, S, a).clip(0) / variance[rows]
            scale[rows] = (squares + _PRIOR_TIMES_OF_SCALE) / (n + _PRIOR_TIMES_OF_SCALE)
            a, left = _condition(_PRIOR_TIMES * K + S)
            variance[rows] = left / (_PRIOR_TIMES + n)
        coefficients[rows] = -a[:, 1:]

    run_each(regress_batch, chunks(len(sites), _BATCH_SITES), n_jobs)
    return Regressions(np.maximum(parents, 0), coefficients, variance, scale)


def _condition(K: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a such that aᵀy is the error of each set's first member given the rest, and that error's variance."""
    column = np.linalg.solve(K, np.eye(K.shape[1], 1))[:, :, 0]
    return column / column[:, :1], 1 / column[:, 0]
