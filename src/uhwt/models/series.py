"""The model of one slice of a series that was fitted with ``along``."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any, ClassVar

import numpy as np

from uhwt.domains.base import Domain, Points, Search
from uhwt.estimators import checks
from uhwt.estimators.saving import check_record
from uhwt.io.models.pickling import Versioned
from uhwt.messages import option
from uhwt.models.abilities import Abilities, Ability
from uhwt.models.base import SliceModel, Sum
from uhwt.models.estimator import setting
from uhwt.models.remembering import Remembering
from uhwt.process.kriging import Kriged, Neighbourhood
from uhwt.series.model import BETWEEN_SITES, SeriesModel, SliceState
from uhwt.series.sums import variance_between, variances_of_sums
from uhwt.threads import chunks
from uhwt.uncertainty.conformal import raise_too_few_scores
from uhwt.uncertainty.matching import MATCHED_QUANTILES, matched_sd

_BATCH_ROWS = 2**19  # their kriging weights take 110 MB, and are kept for the next slice
_DRAWN_ROWS = 2**16


def abilities_of_a_series() -> Abilities:
    """A series has its own errors, whatever the method."""
    kept = Ability.INTERVALS, Ability.QUANTILES, Ability.RMSE, Ability.DRAWS
    return Abilities({}).only(kept, f"The model of a series has no {{}}. Fit without {option('along')}.")


@dataclass(eq=False)
class FittedSeries(Versioned, Remembering):
    """What the slices of a series share. `of_means` carries the sites' means to other places."""

    _records: ClassVar = {"model": SeriesModel}

    domain: Domain
    model: SeriesModel
    of_means: SliceModel
    share: float  # of the model that is fitted to each slice alone
    error_ratio: float  # the RMSE with that share, over the RMSE without
    validation_error: float  # in the borrowed gaps

    @property
    def n_jobs(self) -> int | None:
        return setting(self.of_means.estimator, "n_jobs")

    @property
    def n_features(self) -> int:
        return self.model.places.shape[1] + len(self.model.slopes)

    def find_sites(self, X: np.ndarray) -> tuple[Points, np.ndarray, np.ndarray]:
        """Locate the rows, and return the nearest site of each, and whether it lies on that."""
        points = self.model.sites.locate(self.domain, X[:, : self.model.places.shape[1]], self.n_jobs)
        distances, site = self._search(points, 1)
        return points, site[:, 0], distances[:, 0] <= self.model.sites.tolerance

    def between_sites(self, X: np.ndarray, points: Points) -> tuple[np.ndarray, Kriged]:
        """Return the mean at rows that lie on no site, and the weights of the sites' anomalies."""
        columns = self.model.static_columns(X)
        krige = partial(self._neighbourhood.krige, points, self.n_jobs)
        return self._once("between", columns, lambda: (self.of_means.mean(columns), krige()))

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

        return self._once("offsets", np.append(columns, [] if quantiles is None else quantiles), compute)

    def onto_sites(self, total: Sum) -> tuple[np.ndarray, float] | None:
        """Return the weights that a sum gives the sites, and the variance that places between them add.

        It is None if the model of the means cannot give its part.
        """

        def compute() -> tuple[np.ndarray, float] | None:
            model, (points, site, is_site) = self.model, self.find_sites(total.X)
            weights, variance = np.bincount(site, total.weights * is_site, len(model.sites)), 0.0
            for rows in chunks(len(between := np.flatnonzero(~is_site)), _BATCH_ROWS):
                kriged = self._neighbourhood.krige(points[between[rows]], self.n_jobs)
                weights += total.weights[between[rows]] @ kriged.matrix(len(model.sites))
            if len(between):
                columns, own = model.static_columns(total.X[between]), total.weights[between]
                if not (of_means := self.of_means.linearised(Sum(self.of_means, columns, own, own * np.nan))):
                    return None
                variance = of_means.model.sum_variances([of_means])[0]
                variance += variance_between(model, points[between].position, own)
            return weights, variance

        return self._once("sum", np.column_stack([total.X, total.weights]), compute)

    def check(self) -> None:
        check_record(self.model, self.domain, self.n_features)

    @cached_property
    def _search(self) -> Search:
        return self.domain.search(self.model.sites.points)

    @cached_property
    def _neighbourhood(self) -> Neighbourhood:
        return self.model.neighbourhood(self.domain, np.arange(len(self.model.sites)), BETWEEN_SITES)


@dataclass(frozen=True, eq=False, repr=False)
class SliceOfSeries(SliceModel):
    """The series' expected values at one time, blended with a model of this slice `alone` if that has a share."""

    _records: ClassVar = {"state": SliceState}

    series: FittedSeries
    state: SliceState
    alone: SliceModel | None = None

    def __repr__(self) -> str:
        return f"<slice of a series at {len(self.series.model.sites):,} places>"

    estimator = property(lambda self: self.series.of_means.estimator)
    abilities = property(lambda self: abilities_of_a_series())
    domain = property(lambda self: self.series.domain)
    n_features = property(lambda self: self.series.n_features)
    validation_error = property(lambda self: self.series.validation_error)

    def mean(self, X: Any) -> np.ndarray:
        return self._evaluate(X, np.empty(0))[:, 0]

    def quantiles(self, X: Any, levels: np.ndarray) -> np.ndarray:
        results = self._evaluate(X, levels)
        return results[:, :1] + results[:, 1:]

    def rmse(self, X: Any) -> np.ndarray:
        """It is NaN if no value could be held out."""
        if self.series.model.at_sites is None:
            return np.full(len(self._table(X)), np.nan)
        return self._evaluate(X, None)[:, 1]

    def draws(self, X: Any, count: int, random_state: Any, noise: bool) -> np.ndarray:
        """They scatter as the intervals say."""
        checks.check_count("n_samples", count, 1)
        series, table = self.series, self._table(X)
        seed = int(checks.random_generator(random_state).integers(2**63))
        draws, prior = np.empty((len(table), count)), series.model.prior(count, seed)
        for rows in chunks(len(table), _DRAWN_ROWS):
            mean, lower, upper = self._evaluate(table[rows], MATCHED_QUANTILES).T
            points = series.find_sites(table[rows])[0]
            errors, sd = series.model.draw_errors(
                series.domain, self.state, points, prior, noise, series.n_jobs
            )
            draws[rows] = mean[:, None] + errors * (matched_sd(lower, upper) / sd)[:, None]
        return draws

    def linearised(self, total: Sum) -> Sum | None:
        return (
            total._replace(model=self) if self.series.model.space and self.series.onto_sites(total) else None
        )

    @classmethod
    def sum_variances(cls, sums: Sequence[Any]) -> np.ndarray:
        """The slices of a series are solved together."""
        variances = []
        for series, group in groupby(sums, lambda total: total.model.series):
            states, parts = zip(*((each.model.state, series.onto_sites(each)) for each in group), strict=True)
            weights, between = zip(*parts, strict=True)
            at_sites = variances_of_sums(series.model, states, np.column_stack(weights))
            variances.append((at_sites + between) * series.error_ratio**2)
        return np.concatenate(variances)

    def check(self) -> None:
        self.series.model.check_slice(self.state)

    def _table(self, X: Any) -> np.ndarray:
        table, series = np.asarray(checks.unmasked(X), float), self.series
        if table.ndim != 2 or table.shape[1] != series.n_features:
            raise ValueError(f"X must have {series.n_features} columns, but its shape is {table.shape}.")
        checks.check_positions(table, series.model.places.shape[1])
        return table

    def _evaluate(self, X: Any, quantiles: np.ndarray | None) -> np.ndarray:
        """Return the prediction, and beside it how far each quantile lies from it, or else the RMSE."""
        table, series = self._table(X), self.series
        results = np.empty((len(table), 2 if quantiles is None else 1 + len(quantiles)))
        for rows in chunks(len(table), _BATCH_ROWS):
            results[rows] = self._of_series(table[rows], quantiles)
        if self.alone is not None:
            results[:, 0] += series.share * (self.alone.mean(table) - results[:, 0])
            results[:, 1:] *= series.error_ratio
        return results

    def _of_series(self, X: np.ndarray, quantiles: np.ndarray | None) -> np.ndarray:
        series, model, values = self.series, self.series.model, self.state.values.astype(float)
        points, site, is_site = series.find_sites(X)
        mean, between = model.centre + model.unit * values[site], np.flatnonzero(~is_site)
        if len(between):
            means, kriged = series.between_sites(X[between], points[between])
            static = model.departures(X[between])[:, model.is_static > 0]
            mean[between] = means + model.unit * model.anomalies_between(self.state, kriged, static)
        mean += model.covariate_effect(X)
        if quantiles is not None and not len(quantiles):
            return mean[:, None]
        if model.at_sites is None or model.between_sites is None:
            raise_too_few_scores(MATCHED_QUANTILES if quantiles is None else quantiles, 0)
        features = model.error_features(series.domain, self.state, points, site, series.n_jobs)
        offsets = model.at_sites.offsets(features, quantiles)
        if len(between):
            # The errors of the mean and of the anomaly are independent, so their squares add, each with its sign.
            of_mean = series.mean_offsets(X[between], quantiles)
            of_anomaly = model.between_sites.offsets(features[between], quantiles)
            squares = of_mean * np.abs(of_mean) + of_anomaly * np.abs(of_anomaly)
            offsets[between] = np.sign(squares) * np.sqrt(np.abs(squares))
        return np.column_stack([mean, offsets])
