"""The covariance between sites, learned from the series itself, as each site's regression on its parents.

The parents are the nearest earlier sites. Their covariance with the site is the posterior mean under a Wishart prior,

    (ν K + S) / (ν + n),

where K is the parametric covariance, and S sums the products of the anomalies over the n times at which the site is
observed. Any such regressions make a valid Gaussian field, so no taper is needed. Scaling K to each site's own variance
would seem natural, but lets a few quiet sites steer a whole wide gap.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uhwt.domains.base import Domain
from uhwt.io.models.records import TINY, Record
from uhwt.kernels.series import products
from uhwt.process.covariance import Covariance
from uhwt.process.likelihood import fit_covariance
from uhwt.process.sets import conditional_sets
from uhwt.series.sites import Sites
from uhwt.series.triangle import N_PARENTS, Ancestry, Triangle
from uhwt.threads import chunks, run_each

# ν. Errors on station records and on model output change little from half to twice this.
_PRIOR_TIMES = 160.0
_PRIOR_TIMES_OF_SCALE = 6.0  # one variance needs far fewer
_BATCH_SITES = 256  # keeps a batch in the cache
_N_SETS, _N_NEIGHBOURS = 1500, 12  # of K's likelihood; more are slower, and predict no better
_DEGREES = 30.0  # its errors are Student's t, so that wild values count for little
_LEAST_NUGGET = 1e-6  # as a share of the anomalies' variance; single precision could not carry less


@dataclass(frozen=True)
class Regressions(Record):
    """An `Ancestry` with the coefficients of its rows, and the variance that they leave at each site."""

    order: np.ndarray
    parents: np.ndarray
    coefficients: np.ndarray
    variance: np.ndarray

    @property
    def triangle(self) -> Triangle:
        """L, which gives the innovations: what the parents leave unexplained."""
        return self._triangle

    @cached_property
    def _triangle(self) -> Triangle:  # a private name keeps it out of a saved model
        return Triangle(Ancestry(self.order, self.parents), self.coefficients)

    def whiten(self, x: np.ndarray, n_jobs: int | None = 1) -> np.ndarray:
        """Return the innovations of an array (sites, times), over their sds."""
        e = self.triangle.multiply(x, n_jobs)
        return np.divide(e, np.sqrt(self.variance, dtype=np.float32)[:, None], out=e)

    def slope_weights(self, covariates: np.ndarray, anomalies: np.ndarray) -> np.ndarray:
        """Return W such that W a regresses a slice's anomalies a on covariates (sites, columns).

        It is generalised least squares. Each slope is shrunk by the share of its variance over time that is noise.
        """
        if not covariates.any():
            return np.zeros(covariates.T.shape)
        B = self.triangle.matrix()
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
        names = "coefficients", "variance"
        return replace(self, **{name: (getattr(self, name) + getattr(other, name)) / 2 for name in names})

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        (count,) = self.expect("variance", (None,), least=TINY)
        self.expect("order", (count,), 0, count - 1, np.int32)
        self.expect("parents", (count, N_PARENTS), 0, count - 1, np.int32)
        self.expect("coefficients", (count, N_PARENTS), dtype=np.float32)


def find_covariance(
    domain: Domain, sites: Sites, anomalies: np.ndarray, start: Covariance | None = None
) -> Covariance:
    """Fit K to anomalies (sites, times) of about unit variance, which are NaN where not observed."""
    sets = conditional_sets(sites.points, anomalies, _N_SETS, _N_NEIGHBOURS, domain.search)
    basis = domain.anisotropy_basis(sites.points)
    options = {"start": start, "least_nugget": _LEAST_NUGGET, "degrees": _DEGREES}
    return fit_covariance(sets, sites.spacing, basis, **options).covariance  # type: ignore[arg-type]


def regress(
    sites: Sites,
    ancestry: Ancestry,
    covariance: Covariance,
    anomalies: np.ndarray,
    is_counted: np.ndarray,
    n_jobs: int | None,
) -> tuple[Regressions, np.ndarray]:
    """Learn from complete anomalies (sites, times), at the times that count for each site.

    Also return each site's own variance, over that which K gives it.
    """
    coefficients, (variance, scale) = np.zeros(ancestry.parents.shape, np.float32), np.ones((2, len(sites)))

    def regress_batch(rows: slice) -> None:
        members, site = ancestry.members(rows), ancestry.order[rows]
        b, left = covariance.regress(sites.position, members)
        if (n := is_counted[site].sum(axis=1)).any():
            S, a = products.sum_products(members, anomalies, is_counted), np.c_[np.ones(len(b)), -b]
            squares = np.einsum("ni,ni->n", np.einsum("nij,nj->ni", S, a), a).clip(0) / left
            scale[site] = (squares + _PRIOR_TIMES_OF_SCALE) / (n + _PRIOR_TIMES_OF_SCALE)
            b, left = covariance.regress(sites.position, members, added=np.divide(S, _PRIOR_TIMES, out=S))
        variance[site] = left * _PRIOR_TIMES / (_PRIOR_TIMES + n)
        coefficients[rows] = b * (members[:, 1:] >= 0)

    run_each(regress_batch, chunks(len(sites), _BATCH_SITES), n_jobs)
    return Regressions(*ancestry, coefficients, variance), scale
