"""The covariance of one map with its linear drift, and their fit."""

from dataclasses import dataclass, replace

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.learners.gaps.sites import ProcessSites
from uhwt.learners.gaps.space import Space
from uhwt.learners.pooling import number_sites
from uhwt.process.covariance import Covariance
from uhwt.process.likelihood import fit_covariance
from uhwt.process.ordering import as_points
from uhwt.process.sets import conditional_sets

# These are numbers of sets and of neighbours. The first pair gives a few hundred sets for each doubling of the rank.
# Models that store no covariance draw by it, so it is fixed by the model format.
_THOROUGH = 3000, 20
# These are enough where the covariance only says how errors go together, and the intervals how large they are.
QUICK = 400, 10
# Along each column, the drift is extrapolated from the sites' centre by this multiple of their span. Beyond that it
# would be a guess.
_REACH = 1.0
# As a share of the mean known variance. Smaller errors are negligible, and their weights would swamp the others.
_LEAST_NUGGET = 1e-3


@dataclass(frozen=True)
class DriftingCovariance(Covariance):
    """The covariance and the linear drift of the process."""

    slopes: np.ndarray  # of the drift, on each standardised column
    centre: np.ndarray
    reach: np.ndarray  # for each column, the distance from `centre` beyond which the drift is constant

    def drift(self, points: Points) -> np.ndarray:
        """Return the mean of the process at standardised points."""
        return np.einsum("ni,i->n", (points.columns - self.centre).clip(-self.reach, self.reach), self.slopes)

    def drift_variance(self, points: Points) -> np.ndarray:
        """Return the variance that allows for the drift going on past its `reach`. It is at most the data's."""
        excess = np.maximum(np.abs(points.columns - self.centre) - self.reach, 0)
        return np.minimum(np.einsum("ni,i->n", excess, np.abs(self.slopes)), 1) ** 2

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        super().check(domain, n_axes, n_columns)
        self.expect("slopes", (n_columns,))
        self.expect("centre", (n_columns,))
        self.expect("reach", (n_columns,), least=0)


def find_covariance(
    space: Space,
    sizes: tuple[int, int] = _THOROUGH,
    by_differences: bool = False,
    known: np.ndarray | None = None,
) -> DriftingCovariance:
    """Return the covariance of greatest posterior density. It has no nugget unless the data shows one.

    That is beside any `known` variance of each site's error, in the field's units.
    """
    order, points = space.site_order, space.points
    sets = conditional_sets(as_points(space.position[order]), space.values[order, None], *sizes)
    # A priori, the drift changes by one sd of the data over the sites' extent, or over one sd of a covariate.
    slope_sds = np.where(np.arange(points.columns.shape[1]) < points.n_axes, 1 / space.extent, 1.0)
    used, centre = order[sets.sites], points.columns.mean(axis=0)
    covariance, slopes = fit_covariance(
        sets,
        space.spacing,
        space.domain.anisotropy_basis(points),
        extent=space.extent,
        least_nugget=(space.sites.scatter / space.units.y_scale) ** 2,
        weight=space.sites.weight[used],
        known=0.0 if known is None else known[used] / space.units.y_scale**2,
        regressors=(points.columns[used] - centre) * slope_sds,
        by_differences=by_differences,
    )
    reach = _REACH * np.ptp(points.columns, axis=0)
    return DriftingCovariance(**vars(covariance), slopes=slopes * slope_sds, centre=centre, reach=reach)


def nugget_beside(sample: Sample) -> float:
    """Return the variance that the values have from place to place, beyond the known one of 1 / weight.

    It is the error of representativeness. Without it, a value that was measured precisely would count far too much.
    """
    sites, site = ProcessSites.of(sample, number_sites(sample))
    space = Space(sample.domain, replace(sites, weight=np.bincount(site).astype(float), scatter=0.0))
    nugget = (
        find_covariance(space, known=1 / np.bincount(site, sample.weight)).nugget * space.units.y_scale**2
    )
    return max(nugget, _LEAST_NUGGET * float(np.mean(1 / sample.weight)))


def covariance_for_draws(space: Space) -> DriftingCovariance:
    """Fit the covariance of a model that stores none. A saved model's draws depend on every step of this search."""
    return find_covariance(space, by_differences=True)
