"""The model of one slice of a series that was fitted with ``along``."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, ClassVar, NamedTuple

import numpy as np

from uhwt.estimators import checks
from uhwt.io.models.records import TINY
from uhwt.messages import option
from uhwt.models.abilities import Abilities, Ability
from uhwt.models.base import Errors, Residuals, SliceModel, Sum
from uhwt.models.fitted_series import BATCH_ROWS, FittedSeries, OntoSites
from uhwt.process.kriging import Kriged
from uhwt.series.draws import Located, SliceErrors
from uhwt.series.histories import Part
from uhwt.series.model import SliceState
from uhwt.series.sums import variances_of_sums
from uhwt.threads import chunks
from uhwt.uncertainty.conformal import raise_too_few_scores
from uhwt.uncertainty.matching import MATCHED_QUANTILES, matched_sd
from uhwt.uncertainty.noise import Against

_DRAWN_ROWS = 2**16
_SITES_FOR_SLOPES = 256  # the first sites are evenly spread


def abilities_of_a_series() -> Abilities:
    """A series has its own errors, whatever the method."""
    kept = Ability.INTERVALS, Ability.FIELD, Ability.QUANTILES, Ability.RMSE, Ability.DRAWS
    return Abilities({}).only(kept, f"The model of a series has no {{}}. Fit without {option('along')}.")


def abilities_of(template: Any, along: Any) -> Abilities:
    """Return those that the slices' models will have, before anything is fitted."""
    return Abilities.of(template) if along is None else abilities_of_a_series()


class Spread(NamedTuple):
    """A prediction's errors at some rows, against an observation of the reference weight."""

    at: Located
    between: Kriged  # the weights of the sites, at the rows that lie on none
    offsets: np.ndarray  # of some quantiles
    rmse: np.ndarray
    lasting: np.ndarray  # the share of the squared error that is the mean's, between the sites
    kriging_sd: np.ndarray  # from the slice's own observations, in the model's units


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
        table = self._table(X)
        mean = np.concatenate(
            [np.empty(0), *(self._mean(table[rows]) for rows in chunks(len(table), BATCH_ROWS))]
        )
        return mean if self.alone is None else mean + self.series.share * (self.alone.mean(table) - mean)

    def quantiles(self, X: Any, levels: np.ndarray, against: Against = True) -> np.ndarray:
        table, noise = self._table(X), self.series.model.noise
        results = np.repeat(self.mean(table)[:, None], len(levels), axis=1)
        for rows in chunks(len(table), _DRAWN_ROWS if against is False else BATCH_ROWS):
            spread, own = self._spread(table[rows], levels), _of_rows(against, rows)
            factors = np.sqrt(self._field_share(spread)) if own is False else noise.widening(own, spread.rmse)
            results[rows] += spread.offsets * factors[:, None]
        return results

    def rmse(self, X: Any) -> np.ndarray:
        """It is NaN if no value could be held out."""
        table, model = self._table(X), self.series.model
        rmse = np.full(len(table), np.nan)
        for rows in chunks(len(table), BATCH_ROWS) if model.at_sites else ():
            rmse[rows] = self._spread(table[rows], np.empty(0)).rmse
        return rmse * model.noise.widening(True, rmse)

    def errors(self, X: Any) -> Errors:
        """In a gap the nugget counts, as part of what the place would have recorded; known noise does not."""
        if self.series.model.at_sites is None:
            return Errors(self.rmse(X))
        spread, noise = self._spread(self._table(X), np.empty(0)), self.series.model.noise
        is_known = spread.at.is_site & (self.state.waits[0, spread.at.site] == 0)
        sd = spread.rmse * np.sqrt(np.where(is_known | noise.is_known, self._field_share(spread), 1))
        if (errors := self._errors) is None:
            return Errors(sd)
        parts = [
            part.scaled(np.sqrt(1 - spread.lasting[part.rows]))
            for part in errors.parts(spread.at, spread.between)
        ]
        rows = np.flatnonzero(~spread.at.is_site)
        return Errors(sd, [*parts, Part(rows, rows, np.array([-1]), np.sqrt(spread.lasting[rows, None]))])

    def lasting_share(self, X: np.ndarray) -> np.ndarray:
        """Return the share of the squared error that belongs to a place's mean. It is 0 at the sites."""
        shares = np.zeros(len(X))
        for rows in chunks(len(X), BATCH_ROWS) if self.series.model.at_sites else ():
            if not self.series.find_sites(X[rows]).is_site.all():
                shares[rows] = self._spread(X[rows], np.empty(0)).lasting
        return shares

    def slopes(self, X: np.ndarray, n_axes: int) -> np.ndarray:
        """That of a static covariate is its slope in the sites' means."""
        model, slopes = self.series.model, self.series.model.slopes.copy()
        columns = np.column_stack([model.places, model.static + model.covariate_centres[model.is_static > 0]])
        slopes[model.is_static > 0] = self.series.of_means.slopes(columns[:_SITES_FOR_SLOPES], n_axes)
        return slopes

    def process(self, X: np.ndarray, y: np.ndarray) -> Residuals:
        model = self.series.model
        if model.space is None:
            raise ValueError(
                "This series was saved by an earlier release, and lacks its covariance. Fit it again."
            )
        points, site, _ = self.series.find_sites(X)
        climate = model.centre + model.unit * np.einsum("nk,k->n", model.climate[site], self.state.basis)
        anomalies, length = (
            y - model.covariate_effect(X, site) - climate,
            float(model.sites.axis_scales.max()),
        )
        return Residuals(model.covariance, points.position, anomalies, model.unit, length)

    def draws(self, X: Any, count: int, random_state: Any, noise: Against) -> np.ndarray:
        """They scatter as the intervals say. With the same seed, those of all the slices are whole histories."""
        checks.check_count("n_samples", count, 1)
        table, seed = self._table(X), int(checks.random_generator(random_state).integers(2**63))
        draws = np.repeat(self.mean(table)[:, None], count, axis=1)
        for rows in chunks(len(table), _DRAWN_ROWS):
            spread = self._spread(table[rows], MATCHED_QUANTILES)
            draws[rows] += matched_sd(*spread.offsets.T)[:, None] * self._draw(
                spread, count, seed, _of_rows(noise, rows)
            )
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
            own, onto = zip(*((each, series.onto_sites(each)) for each in group), strict=True)
            weights = np.column_stack([each.weights for each in onto])
            in_gaps = variances_of_sums(series.model, [each.model.state for each in own], weights)
            others = [
                sum(each[1:3]) + total.model._noise_of(total, each)
                for total, each in zip(own, onto, strict=True)
            ]
            variances.append((in_gaps + others) * series.error_ratio**2)
        return np.concatenate(variances)

    def sum_scores(self, total: Sum, variance: float, count: int, seed: int) -> np.ndarray:
        if (errors := self._errors) is None or (onto := self.series.onto_sites(total)) is None:
            return super().sum_scores(total, variance, count, seed)
        noise, weather = self._noise_of(total, onto), onto.of_anomalies * errors.share_of_the_mean
        in_gaps = max(variance - onto.of_means - onto.of_anomalies - noise, 0)
        lasting = max(onto.of_means - weather, 0)
        return errors.draw_sum(
            onto.weights, onto.usual, [in_gaps, onto.of_anomalies, lasting, noise], count, seed
        )

    def _noise_of(self, total: Sum, onto: OntoSites) -> float:
        """Return the variance that the noise of the values gives a sum."""
        model, is_observed = self.series.model, ~np.isnan(total.observed)
        nugget = model.unit**2 * model.covariance.nugget
        inverse = 1 / np.broadcast_to(total.precision, len(total.X))[is_observed]
        extra = total.weights[is_observed] ** 2 @ model.noise.extra(inverse, np.sqrt(nugget))
        return max(float(nugget * onto.weights @ onto.weights + extra), 0)

    def check(self) -> None:
        self.series.model.check_slice(self.state)

    def _table(self, X: Any) -> np.ndarray:
        table, series = np.asarray(checks.unmasked(X), float), self.series
        if table.ndim != 2 or table.shape[1] != series.n_features:
            raise ValueError(f"X must have {series.n_features} columns, but its shape is {table.shape}.")
        checks.check_positions(table, series.model.places.shape[1])
        return table

    @property
    def _errors(self) -> SliceErrors | None:
        series = self.series
        if series.histories is None:
            return None
        return SliceErrors(series.domain, series.model, series.histories, self.state, series.n_jobs)

    def _mean(self, X: np.ndarray) -> np.ndarray:
        series, model = self.series, self.series.model
        points, site, is_site = series.find_sites(X)
        mean, between = (
            model.centre + model.unit * self.state.values[site].astype(float),
            np.flatnonzero(~is_site),
        )
        if len(between):
            means, kriged = series.between_sites(X[between], points[between])
            static = model.departures(X[between])[:, model.is_static > 0]
            mean[between] = means + model.unit * model.anomalies_between(self.state, kriged, static)
        return mean + model.covariate_effect(X, np.where(is_site, site, -1))

    def _spread(self, X: np.ndarray, quantiles: np.ndarray) -> Spread:
        series, model = self.series, self.series.model
        if model.at_sites is None or model.between_sites is None:
            raise_too_few_scores(quantiles, 0)
        points, site, is_site = at = series.find_sites(X)
        features = model.error_features(
            series.domain, series.histories, self.state, points, site, series.n_jobs
        )
        # The RMSE is the first column.
        offsets = np.hstack([model.at_sites.offsets(features, each) for each in (None, quantiles)])
        between = np.flatnonzero(~is_site)
        kriged, lasting = series.between_sites(X[between], points[between])[1], np.zeros(len(X))
        if len(between):
            asked = [None, quantiles][: 1 + bool(len(quantiles))]
            of_mean = np.hstack([series.mean_offsets(X[between], each) for each in asked])
            of_anomaly = np.hstack([model.between_sites.offsets(features[between], each) for each in asked])
            # The errors of the mean and of the anomaly are independent, so their squares add, each with its sign.
            squares = of_mean * np.abs(of_mean) + of_anomaly * np.abs(of_anomaly)
            offsets[between] = np.sign(squares) * np.sqrt(np.abs(squares))
            # The weather that is left in a mean is counted with the anomalies.
            weather = (series.histories.share_of_the_mean if series.histories else 0) * of_anomaly[:, 0] ** 2
            lasting[between] = np.nan_to_num(
                (of_mean[:, 0] ** 2 - weather) / np.maximum(squares[:, 0], TINY)
            ).clip(0, 1)
        if (added := model.stand_in_variance(X)).any():
            offsets *= np.sqrt(1 + added / np.maximum(offsets[:, 0] ** 2, TINY))[:, None]
        offsets *= 1 if self.alone is None else series.error_ratio
        return Spread(at, kriged, offsets[:, 1:], offsets[:, 0], lasting, np.exp(features[:, 1]))

    def _noise_share(self, spread: Spread) -> np.ndarray:
        """Return the share of the reference's squared error that is its nugget's."""
        return (1 - spread.lasting) * np.minimum(
            self.series.model.covariance.nugget / spread.kriging_sd**2, 1
        )

    def _field_share(self, spread: Spread) -> np.ndarray:
        """Noise is what passes of the nugget, unless the known errors of measurement are less."""
        passing = errors.nugget(spread.at)[1].variances if (errors := self._errors) else 1
        return 1 - self._noise_share(spread) * np.minimum(passing, 1 - self.series.model.noise.real)

    def _draw(self, spread: Spread, count: int, seed: int, noise: Against) -> np.ndarray:
        """Draw errors, in units of the reference's."""
        series, model, (points, _, is_site) = self.series, self.series.model, spread.at
        if (errors := self._errors) is None:
            legacy: Any = model
            return legacy.draw_errors(
                series.domain, self.state, points, count, seed, noise is not False, series.n_jobs
            )
        own = np.sqrt(np.maximum(spread.kriging_sd**2 - model.covariance.nugget, 0))
        drawn = errors.draw_field(spread.at, spread.between, own, count, seed)
        drawn *= (np.sqrt(1 - spread.lasting) / spread.kriging_sd)[:, None]
        if not is_site.all():
            means = series.draw_means(points[np.flatnonzero(~is_site)], spread.between, count, seed)
            drawn[~is_site] += np.sqrt(spread.lasting[~is_site, None]) * means
        share, field = self._noise_share(spread), self._field_share(spread)
        wanted = field if noise is False else np.maximum(model.noise.widening(noise, spread.rmse) ** 2, field)
        (lasting, variance), (passing, rest) = errors.draw_nugget(spread.at, count, seed)
        # What passes makes up the variance that is wanted.
        missing = np.maximum(wanted - (1 - share) - share * variance, 0)
        return (
            drawn
            + np.sqrt(share)[:, None] * lasting
            + np.sqrt(missing / np.maximum(rest, TINY))[:, None] * passing
        )


def _of_rows(against: Against, rows: slice) -> Against:
    return against[rows] if isinstance(against, np.ndarray) else against
