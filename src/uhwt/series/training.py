"""Fitting a series: learn without some borrowed gaps, measure the errors there, and go on with all the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from uhwt.domains.base import Domain
from uhwt.series.calibration import Scored, calibrate
from uhwt.series.histories import Timeline
from uhwt.series.holdout import borrowed_gaps
from uhwt.series.learning import Learning
from uhwt.series.mixture import HeldOutSlice, Method, Mixture, choose_mixture
from uhwt.series.model import SeriesModel, SliceState, slice_states
from uhwt.series.panel import Covariates, SliceRows, full_weight, tabulate, take_out_covariates
from uhwt.series.precision import FINE, ROUGH, evaluate
from uhwt.series.sites import Sites
from uhwt.series.smoother import Smoother
from uhwt.series.time import Times
from uhwt.series.transport import Transport

N_STEPS = 8  # of about equal length, for a progress bar
_SCORED_SLICES = 8, 128  # the fewest and the most; more would hardly move a 5% tail
_MOST_TRIAL_VALUES = 2**21  # so a large grid is scored in fewer slices, each of which has many gaps
_LEAST_RECORD = 4  # with fewer values in a sample of the slices, a record says little of a site's climate


class Validated(NamedTuple):
    """The model without the borrowed gaps, what those have shown, and the field that it expected."""

    model: SeriesModel
    transport: Transport | None
    mixture: Mixture
    x: np.ndarray


class Trained(NamedTuple):
    model: SeriesModel
    smoother: Smoother
    of_means: Any  # the model of the sites' means
    share: float  # of the slices alone
    alone: Any  # their method
    validation_error: float
    scored: Scored


@dataclass(frozen=True)
class Training:
    """It learns from `slices`, which have these `numbers` among the `times`, and calls `advance` `N_STEPS` times."""

    domain: Domain
    sites: Sites
    places: np.ndarray
    times: Times
    slices: Sequence[SliceRows]
    numbers: np.ndarray
    are_precisions: bool  # whether the weights are the inverses of known variances
    method: Method
    n_jobs: int | None
    advance: Callable[[], object]

    def run(self, rng: np.random.Generator) -> Trained:
        sites, times, unit_weight = self.sites, self.times.select(self.numbers), full_weight(self.slices)
        panel = tabulate(self.slices, lambda rows: rows.y, len(sites), unit_weight)
        covariates = take_out_covariates(panel, self.slices, self.places)
        # With a stream for each step, leaving out one value does not change all later random numbers.
        for_gaps, for_learning, for_trials = rng.spawn(3)
        hidden = borrowed_gaps(is_observed := panel.is_observed, sites.position, for_gaps)
        known = is_observed & ~hidden, 1 / unit_weight if self.are_precisions else None
        learning = Learning(self.domain, sites, times, panel, *known, self._smooth, for_learning, self.n_jobs)
        del panel  # the solver needs the room
        self._iterate(learning, average=False)
        found = self._validate(learning, covariates, hidden, for_trials)
        learning.observe(is_observed)
        self._iterate(learning, average=True)
        model, x = self._expect(learning, covariates, FINE, found.x)
        transport = found.transport
        if transport and (again := self._find_transport(learning, model, x)[0]):
            transport = replace(again, shares=transport.shares)
        counts, is_whole = is_observed.sum(axis=1), len(self.slices) == len(self.times.at)
        nuggets, is_new = model.covariance.nugget * learning.scale, (counts < _LEAST_RECORD) & (not is_whole)
        smoother = Smoother(transport, nuggets, unit_weight, learning.noise, is_new, x if is_whole else None)
        del learning  # the method needs the room
        calibration, error, scored = calibrate(
            self.domain,
            found.model,
            found.mixture.trials,
            model,
            x,
            1 / unit_weight,
            self.are_precisions,
            for_trials,
            self.n_jobs,
        )
        model = replace(model, **calibration)
        if self.are_precisions:
            real = max(1 - smoother.noise / model.covariance.nugget, 0.0)
            model = replace(model, noise=replace(model.noise, real=real))
        X, y = (
            model.static_columns(covariates.at_sites[counts > 0]),
            model.centre + model.unit * model.means[counts > 0],
        )
        of_means = self.method.fit(X, y, np.ones(len(y)))
        self.advance()
        return Trained(model, smoother, of_means, *found.mixture[:2], error, scored)

    def _smooth(self, site: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.method.fit(self.places[site], y, np.ones(len(y))).mean(self.places)

    def _iterate(self, learning: Learning, average: bool) -> None:
        self.advance()
        learning.iterate(refit_covariance=True)
        self.advance()
        learning.iterate(average=average)
        self.advance()

    def _expect(
        self, learning: Learning, covariates: Covariates, tolerance: float, start: np.ndarray | None = None
    ) -> tuple[SeriesModel, np.ndarray]:
        """Return the model as it stands, not yet calibrated, and the field that it expects."""
        x, climate = learning.expect(tolerance, start)
        sds = np.c_[np.sqrt(learning.scale), learning.anomaly_sds() + 1e-3]
        features = np.log(np.c_[sds, 1 + _LEAST_RECORD / (learning.is_observed.sum(axis=1) + 0.5)])
        slopes, centres, is_static, stand_in_errors, at_sites = covariates
        units = learning.centre, learning.unit, slopes, centres, is_static.astype(np.int8), stand_in_errors
        in_time = (
            learning.n_drifts,
            learning.dynamics,
            self.numbers,
            np.packbits(learning.is_observed, axis=1),
        )
        timeline = Timeline(self.times.at, np.array(self.times.periods, float), *in_time)
        means, static = (
            x.mean(axis=1, dtype=float),
            np.nan_to_num(at_sites[:, self.places.shape[1] :] - centres)[:, is_static],
        )
        on_static = static, learning.space.slope_weights(static, x - means[:, None].astype(np.float32))
        learned = learning.covariance, learning.space, timeline, *units, climate, means, *on_static, features
        return SeriesModel(self.sites, self.places, *learned, None, None), x

    def _find_transport(
        self, learning: Learning, model: SeriesModel, x: np.ndarray
    ) -> tuple[Transport | None, np.ndarray]:
        anomalies = x - evaluate(model.climate, learning.F)
        known = self.domain, self.sites, model.covariance, self.times.select(self.numbers)
        return Transport.find(*known, anomalies, learning.is_observed, self.n_jobs), anomalies

    def _validate(
        self,
        learning: Learning,
        covariates: Covariates,
        hidden: np.ndarray,
        rng: np.random.Generator,
    ) -> Validated:
        """Predict the hidden values, and fit the shares to their errors."""
        (model, x), is_left = self._expect(learning, covariates, ROUGH), learning.is_observed
        transport, anomalies = self._find_transport(learning, model, x)
        if transport:
            changes = transport.changes(
                learning.space, self.times.select(self.numbers), anomalies, is_left, self.n_jobs
            )
            residuals = np.where(hidden, learning.panel.values - x, np.nan)
            transport = transport.with_shares(changes, is_left, residuals)
            x += transport.weighted(changes, is_left)
        trials = _trials(model, slice_states(x, is_left, self.numbers, learning.F), self.slices, hidden, rng)
        self.advance()
        mixture = choose_mixture(trials, self.sites.position, self.method, len(self.times.at), self.n_jobs)
        # A copy of the regressions has no triangle, which is large.
        return Validated(replace(model, space=replace(learning.space)), transport, mixture, x)


def _trials(
    model: SeriesModel,
    states: Sequence[SliceState],
    slices: Sequence[SliceRows],
    hidden: np.ndarray,
    rng: np.random.Generator,
) -> list[HeldOutSlice]:
    """Return slices with hidden values, in a random order that favours those with many."""
    counts, trials = hidden.sum(axis=0), []
    having = np.flatnonzero(counts)
    ranks = np.argsort(rng.exponential(size=len(counts))[having] / counts[having])
    for t in having[ranks][: np.clip(_MOST_TRIAL_VALUES // len(hidden), *_SCORED_SLICES)]:
        # The input's order must not matter.
        order = np.argsort((rows := slices[t]).site, kind="stable")
        rows = SliceRows(*(each.take(order, axis=0) for each in rows))
        is_hidden = hidden[rows.site, t]
        field = model.centre + model.unit * states[t].values[rows.site[is_hidden]].astype(float)
        residuals = rows.y[is_hidden] - model.covariate_effect(rows.X, rows.site)[is_hidden] - field
        trials.append(HeldOutSlice(rows, is_hidden, residuals, states[t]))
    return trials
