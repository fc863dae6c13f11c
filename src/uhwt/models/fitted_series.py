"""What the slices of a series share, and what is worked out once for all of them."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np

from uhwt.domains.base import Domain, Points, Search
from uhwt.estimators.saving import check_record
from uhwt.io.models.pickling import Versioned
from uhwt.models.abilities import Ability
from uhwt.models.base import SliceModel, Sum
from uhwt.models.estimator import setting
from uhwt.models.remembering import Remembering
from uhwt.process.kriging import Kriged, Neighbourhood
from uhwt.series.draws import Located, draw_means
from uhwt.series.histories import Histories
from uhwt.series.model import BETWEEN_SITES, SeriesModel
from uhwt.series.sums import variance_between
from uhwt.threads import chunks

BATCH_ROWS = 2**19  # their kriging weights take 110 MB, and are kept for the next slice


class OntoSites(NamedTuple):
    """The weights that a sum gives the sites, and the variances that the places between them add."""

    weights: np.ndarray
    of_means: float = 0.0
    of_anomalies: float = 0.0
    usual: float = 0.0  # the variance of kriging at one of those places, in the model's units


@dataclass(eq=False)
class FittedSeries(Versioned, Remembering):
    """What the slices of a series share. `of_means` carries the sites' means to other places."""

    _records: ClassVar = {"model": SeriesModel}

    domain: Domain
    model: SeriesModel
    of_means: SliceModel
    share: float  # of the model that is fitted to each slice alone
    error_ratio: float  # format 2 calibrated without that share, and then scaled its errors by this
    validation_error: float  # in the borrowed gaps

    @property
    def n_jobs(self) -> int | None:
        return setting(self.of_means.estimator, "n_jobs")

    @property
    def n_features(self) -> int:
        return self.model.places.shape[1] + len(self.model.slopes)

    def find_sites(self, X: np.ndarray) -> Located:
        def compute() -> Located:
            points = self.model.sites.locate(self.domain, X[:, : self.model.places.shape[1]], self.n_jobs)
            distances, site = self._search(points, 1)
            return Located(points, site[:, 0], distances[:, 0] <= self.model.sites.tolerance)

        return self._once("sites", X[:, : self.model.places.shape[1]], compute)

    def between_sites(self, X: np.ndarray, points: Points) -> tuple[np.ndarray, Kriged]:
        """Return the mean at rows that lie on no site, and the weights of the sites' anomalies."""
        columns = self.model.static_columns(X)
        krige = partial(self._neighbourhood.krige, points, self.n_jobs)
        return self._once(
            "between", columns, lambda: (self.of_means.mean(columns) if len(X) else np.empty(0), krige())
        )

    def draw_means(self, points: Points, kriged: Kriged, count: int, seed: int) -> np.ndarray:
        """Draw the standardised errors of those means, which all slices share."""
        key = np.append(points.position.view(np.int64), [count, seed])
        return self._once("draws", key, partial(draw_means, self.model, points, kriged, count, seed))

    def mean_offsets(self, X: np.ndarray, quantiles: np.ndarray | None) -> np.ndarray:
        """Return how far the quantiles of the mean at such rows lie from it. With none, its RMSE."""
        columns, means = self.model.static_columns(X), self.of_means

        def compute() -> np.ndarray:
            if quantiles is not None:
                means.abilities.require(Ability.QUANTILES)
                return means.quantiles(columns, quantiles) - means.mean(columns)[:, None]
            if Ability.RMSE in means.abilities:
                return means.rmse(columns)[:, None]
            return np.full((len(X), 1), np.sqrt(means.validation_error))

        if quantiles is None:
            return self._once("rmse", columns, compute)
        return self._once("offsets", np.append(columns, quantiles), compute)

    def onto_sites(self, total: Sum) -> OntoSites | None:
        """Carry a sum over to the sites. It is None if the model of the means cannot give its part."""

        def compute() -> OntoSites | None:
            model, (points, site, is_site) = self.model, self.find_sites(total.X)
            weights, left = np.bincount(site, total.weights * is_site, len(model.sites)), 0.0
            for rows in chunks(len(between := np.flatnonzero(~is_site)), BATCH_ROWS):
                kriged = self._neighbourhood.krige(points[between[rows]], self.n_jobs)
                weights += total.weights[between[rows]] @ kriged.matrix(len(model.sites))
                left += total.weights[between[rows]] @ kriged.sd**2
            if not len(between):
                return OntoSites(weights)
            columns, own = model.static_columns(total.X[between]), total.weights[between]
            if not (of_means := self.of_means.linearised(Sum(self.of_means, columns, own, own * np.nan))):
                return None
            lasting = of_means.model.sum_variances([of_means])[0]
            passing = variance_between(model, points[between].position, own)
            return OntoSites(weights, lasting, passing, left / (own.sum() or 1))

        return self._once("sum", np.column_stack([total.X, total.weights]), compute)

    def check(self) -> None:
        check_record(self.model, self.domain, self.n_features)

    @cached_property
    def histories(self) -> Histories | None:
        return self.model.histories(self.domain)

    @cached_property
    def _search(self) -> Search:
        return self.domain.search(self.model.sites.points)

    @cached_property
    def _neighbourhood(self) -> Neighbourhood:
        return self.model.neighbourhood(self.domain, np.arange(len(self.model.sites)), BETWEEN_SITES)
