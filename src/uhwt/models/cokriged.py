"""A variable's own model, corrected by what the other variables say of its gaps.

At the sites, the correction is added to the mean, and the errors about that are multiplied by a factor f. Elsewhere the
correction is kriged, and the factor is given by

    (γ + Σ w q f²) / (γ + Σ w q).

Here γ is the semivariance to the nearest site, which no variable can remove; q is the part of each neighbour's own
semivariance to the variable's data that is no nugget; and w are the positive weights of kriging, which sum to 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from uhwt.domains.base import Domain, Search
from uhwt.estimators.base import as_table
from uhwt.io.models.records import TINY, Record
from uhwt.models.base import Errors, SliceModel, Sum, Transform
from uhwt.models.fitted_series import BATCH_ROWS
from uhwt.models.remembering import Remembering
from uhwt.models.series import SliceOfSeries
from uhwt.process.covariance import Covariance
from uhwt.process.kriging import Kriged, Neighbourhood, tiers
from uhwt.series.model import BETWEEN_SITES
from uhwt.series.sites import Sites
from uhwt.threads import chunks


class AmongSites(NamedTuple):
    """Each row's nearest site; and for the rows that lie on none, the weights of the sites and γ."""

    site: np.ndarray
    between: np.ndarray
    kriged: Kriged
    semivariance: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class SiteKriging(SliceModel, Remembering):
    """It carries values from the sites to other places. It is a model so that slices can share one in a file."""

    _records: ClassVar = {"sites": Sites, "covariance": Covariance}

    space: Domain
    sites: Sites
    covariance: Covariance
    n_positions: int  # the leading columns of X

    def locate(self, X: np.ndarray) -> AmongSites:
        def compute() -> AmongSites:
            points = self.sites.locate(self.space, X[:, : self.n_positions])
            distances, site = (each[:, 0] for each in self._search(points, 1))
            between = np.flatnonzero(distances > self.sites.tolerance)
            shared = self.covariance.at(points.position[between] - self.sites.position[site[between]])
            semivariance = np.maximum(self.covariance.variance - shared, TINY)
            return AmongSites(site, between, self._neighbourhood.krige(points[between]), semivariance)

        return self._once("sites", X[:, : self.n_positions], compute)

    def check(self) -> None:
        if not 0 < self.n_positions == self.space.count_positions(self.n_positions):
            raise ValueError("the sites have the wrong number of columns")
        n_axes = self.space.count_axes(self.n_positions)
        self.sites.check(self.space, n_axes, n_axes)
        self.covariance.check(self.space, self.sites.position.shape[1], n_axes)

    @cached_property
    def _search(self) -> Search:
        return self.space.search(self.sites.points)

    @cached_property
    def _neighbourhood(self) -> Neighbourhood:
        # With no constant, a correction fades away from the sites.
        in_tiers = tiers(np.arange(len(self.sites)), BETWEEN_SITES)
        return Neighbourhood(
            replace(self.covariance, level=0.0), self.sites.points, in_tiers, self.space.search
        )


@dataclass(frozen=True)
class Correction(Record):
    """At each site: what is added, the factor on the errors, and the semivariance to the variable's data."""

    shift: np.ndarray
    factor: np.ndarray
    semivariance: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Cokriged(Transform):
    """`ratio` is that of the held-out squared errors, with the correction and without."""

    _records: ClassVar = {"correction": Correction}

    kriging: SiteKriging
    correction: Correction
    ratio: float

    validation_error = property(lambda self: self.ratio * self.inner.validation_error)

    def shift(self, X: Any) -> np.ndarray:
        """Return what is added to the mean. Only the positions in X count."""
        shifts = np.empty(len(table := self._table(X)))
        for rows in chunks(len(table), BATCH_ROWS):
            site, between, kriged, _ = self.kriging.locate(table[rows])
            shifts[rows] = self.correction.shift[site]
            shifts[rows][between] = kriged.apply(self.correction.shift)
        return shifts

    def factor(self, X: Any) -> np.ndarray:
        """Return the errors as a multiple of the inner model's."""
        own, squares = self.correction, np.empty(len(table := self._table(X)))
        for rows in chunks(len(table), BATCH_ROWS):
            site, between, kriged, semivariance = self.kriging.locate(table[rows])
            weights = np.maximum(kriged.weights, 0)
            weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1)
            weights *= np.maximum(own.semivariance[kriged.rows] - self.kriging.covariance.nugget, 0)
            left = np.einsum("nk,nk->n", weights, own.factor[kriged.rows] ** 2)
            squares[rows] = own.factor[site] ** 2
            squares[rows][between] = (semivariance + left) / (semivariance + weights.sum(axis=1))
        if in_series := self.inner.layer(SliceOfSeries):  # the error of a place's mean is not corrected
            squares += (1 - squares) * in_series.lasting_share(table)
        return np.sqrt(squares)

    def is_observed(self, X: Any) -> np.ndarray:
        """Flag the rows that lie on one of the variable's own observations."""
        flags = np.empty(len(table := self._table(X)), bool)
        for rows in chunks(len(table), BATCH_ROWS):
            site, between, *_ = self.kriging.locate(table[rows])
            flags[rows] = self.correction.semivariance[site] == 0
            flags[rows][between] = False
        return flags

    def mean(self, X: Any) -> np.ndarray:
        return self.inner.mean(X) + self.shift(X)

    def apply(self, X: Any, values: np.ndarray) -> np.ndarray:
        mean = self.inner.mean(X)
        return (mean + self.shift(X) + self.factor(X) * (values.T - mean)).T

    def errors(self, X: Any) -> Errors:
        errors = self.inner.errors(X)
        return errors._replace(sd=errors.sd * self.factor(X))

    def rmse(self, X: Any) -> np.ndarray:
        return self.inner.rmse(X) * self.factor(X)

    overall_rmse = SliceModel.overall_rmse

    def linearised(self, total: Sum) -> Sum | None:
        return self.inner.linearised(total._replace(weights=total.weights * self.factor(total.X)))

    def check(self) -> None:
        count = len(self.kriging.sites)
        self.correction.expect("shift", (count,))
        self.correction.expect("factor", (count,), 0, 1, np.float32)
        self.correction.expect("semivariance", (count,), least=0, dtype=np.float32)
        if self.kriging.n_positions > self.n_features:
            raise ValueError("the sites have more columns than the model")

    def _table(self, X: Any) -> np.ndarray:
        return np.asarray(as_table(X, self.kriging.space), float)
