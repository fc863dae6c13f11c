"""Fitting a series: learn without some borrowed gaps, measure the errors there, and go on with all the data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from uhwt.domains.base import Domain
from uhwt.series import errors
from uhwt.series.holdout import borrowed_gaps
from uhwt.series.learning import Learning
from uhwt.series.mixture import HeldOutSlice, Method, Mixture, choose_mixture
from uhwt.series.model import BETWEEN_SITES, SeriesModel, SliceState, slice_states
from uhwt.series.panel import SliceRows, fit_slopes, full_weight, site_means, tabulate
from uhwt.series.precision import FINE, ROUGH, evaluate
from uhwt.series.sites import Sites
from uhwt.series.smoother import Smoother
from uhwt.series.sums import calibrate_sums
from uhwt.series.time import Times
from uhwt.series.transport import Transport

N_STEPS = 8  # of about equal length, for a progress bar
_SCORED_SLICES, _MOST_SCORED_ROWS = (8, 128), 8000  # more would hardly move a 5% tail
_MOST_TRIAL_VALUES = 2**21  # so a large grid is scored in fewer slices, each of which has many gaps
_LEAST_RECORD = 4  # with fewer values in a sample of the slices, a record says little of a site's climate


class Trained(NamedTuple):
    model: SeriesModel
    smoother: Smoother
    of_means: Any  # the model of the sites' means
    mixture: Mixture
    alone: Any  # the method for slices alone
    validation_error: float


def train(
    domain: Domain,
    sites: Sites,
    places: np.ndarray,
    times: Times,
    slices: Sequence[SliceRows],
    n_slices: int,
    method: Method,
    rng: np.random.Generator,
    n_jobs: int | None,
    advance: Callable[[], object],
) -> Trained:
    """Learn from `slices`, which are all or some of a series of `n_slices`. Call `advance` `N_STEPS` times."""
    unit_weight, n_positions = full_weight(slices), places.shape[1]
    panel = tabulate(slices, lambda rows: rows.y, len(sites), unit_weight)
    covariates = [
        tabulate(slices, partial(_column, column), len(sites)).values
        for column in range(n_positions, slices[0].X.shape[1])
    ]
    slopes, is_changing = fit_slopes(panel.values, covariates)
    at_sites = np.column_stack([places, *map(site_means, covariates)])
    centres = np.nan_to_num(site_means(at_sites[:, n_positions:].T))
    for slope, centre, covariate in zip(slopes, centres, covariates, strict=True):
        panel.values[:] -= slope * np.nan_to_num(covariate - centre)
    del covariates

    # With a stream for each step, leaving out one value does not change all later random numbers.
    for_gaps, for_learning, for_trials = rng.spawn(3)
    hidden = borrowed_gaps(panel.is_observed, sites.position, for_gaps)
    static = np.nan_to_num(at_sites[:, n_positions:] - centres)[:, ~is_changing]

    def smooth(site: np.ndarray, y: np.ndarray) -> np.ndarray:
        return method.fit(places[site], y, np.ones(len(y))).mean(places)

    learning = Learning(
        domain, sites, times, panel, is_left := panel.is_observed & ~hidden, smooth, for_learning, n_jobs
    )

    def expected(
        is_observed: np.ndarray, tolerance: float, start: np.ndarray | None = None
    ) -> tuple[SeriesModel, np.ndarray]:
        x, climate = learning.expect(tolerance, start)
        sds = np.c_[np.sqrt(learning.scale), learning.anomaly_sds() + 1e-3]
        features = np.log(np.c_[sds, 1 + _LEAST_RECORD / (is_observed.sum(axis=1) + 0.5)])
        units = learning.centre, learning.unit, slopes, centres, (~is_changing).astype(np.int8)
        means = x.mean(axis=1, dtype=float)
        on_static = static, learning.space.slope_weights(static, x - means[:, None].astype(np.float32))
        learned = learning.covariance, learning.space, *units, climate, means, *on_static, features
        return SeriesModel(sites, places, *learned, None, None), x

    def find_transport(is_observed: np.ndarray) -> tuple[Transport | None, np.ndarray]:
        anomalies = x - evaluate(model.climate, learning.F)
        return Transport.find(
            domain, sites, model.covariance, times, anomalies, is_observed, n_jobs
        ), anomalies

    advance()
    learning.iterate(refit_covariance=True)
    advance()
    learning.iterate()
    advance()
    model, x = expected(is_left, ROUGH)
    transport, anomalies = find_transport(is_left)
    if transport:
        changes = transport.changes(learning.space, times, anomalies, is_left, n_jobs)
        residuals = np.where(hidden, (panel.values - model.centre) / model.unit - x, np.nan)
        transport = transport.with_shares(changes, is_left, residuals)
        x += transport.weighted(changes, is_left)
        del changes, residuals
    trials = _trials(model, slice_states(x, is_left, times.at, learning.F), slices, hidden, for_trials)
    del anomalies
    advance()
    mixture, alone = choose_mixture([trial for trial, _ in trials], sites.position, method, n_slices, n_jobs)
    scales, error = _calibrate(domain, model, trials, for_trials, n_jobs)
    del trials

    learning.observe(panel.is_observed)
    advance()
    learning.iterate(refit_covariance=True)
    advance()
    learning.iterate(average=True)
    advance()
    model, x = expected(panel.is_observed, FINE, x)
    model, counts = replace(model, **scales), panel.is_observed.sum(axis=1)
    if transport:
        transport = replace(find_transport(panel.is_observed)[0] or transport, shares=transport.shares)
    is_new = (counts < _LEAST_RECORD) & (len(slices) < n_slices)
    nuggets = model.covariance.nugget * learning.scale
    smoother = Smoother(
        learning.dynamics,
        transport,
        nuggets,
        learning.n_drifts,
        unit_weight,
        is_new,
        (times.at, x) if len(slices) == n_slices else None,
    )
    X, y = model.static_columns(at_sites[counts > 0]), model.centre + model.unit * model.means[counts > 0]
    advance()
    return Trained(
        model, smoother, method.fit(X, y, np.ones(len(y))), mixture, alone, error * mixture.error_ratio**2
    )


def _column(number: int, rows: SliceRows) -> np.ndarray:
    return rows.X[:, number]


def _trials(
    model: SeriesModel,
    states: Sequence[SliceState],
    slices: Sequence[SliceRows],
    hidden: np.ndarray,
    rng: np.random.Generator,
) -> list[tuple[HeldOutSlice, SliceState]]:
    """Return slices with hidden values, in a random order that favours those with many."""
    counts, trials = hidden.sum(axis=0), []
    having = np.flatnonzero(counts)
    ranks = np.argsort(rng.exponential(size=len(counts))[having] / counts[having])
    for t in having[ranks][: np.clip(_MOST_TRIAL_VALUES // len(hidden), *_SCORED_SLICES)]:
        order = np.argsort(
            (rows := slices[t]).site, kind="stable"
        )  # so that the input's order does not matter
        rows = SliceRows(*(each.take(order, axis=0) for each in rows))
        is_hidden = hidden[rows.site, t]
        field = model.centre + model.unit * states[t].values[rows.site[is_hidden]].astype(float)
        residuals = rows.y[is_hidden] - model.covariate_effect(rows.X[is_hidden]) - field
        trials.append((HeldOutSlice(rows, is_hidden, residuals), states[t]))
    return trials


def _calibrate(
    domain: Domain,
    model: SeriesModel,
    trials: Sequence[tuple[HeldOutSlice, SliceState]],
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[dict[str, Any], float]:
    """Return the two scales of the error, and its mean square. Between sites, each stands for a place that is none."""
    if not trials:
        return {}, np.nan
    residuals = np.concatenate([trial.residuals for trial, _ in trials])
    weights = np.concatenate([trial.rows.weight[trial.is_hidden] for trial, _ in trials])
    others, scored = model.neighbourhood(domain, np.arange(len(model.sites)), BETWEEN_SITES), []
    for (rows, is_hidden, own), state in trials:
        chosen = rng.random(len(own)) < _MOST_SCORED_ROWS / len(residuals)
        if len(site := rows.site[is_hidden][chosen]):
            points = model.sites.points[site]
            kriged = others.krige(points, n_jobs, leave_out=True)
            anomalies = model.anomalies_between(state, kriged, model.static[site])
            loss = state.values[site] - model.means[site] - anomalies
            features = model.error_features(domain, state, points, site, n_jobs)
            scored.append((features, own[chosen], own[chosen] + model.unit * loss))
    features, at_sites, between = map(np.concatenate, zip(*scored, strict=True))
    scales = {
        "at_sites": errors.fit_error_scale(features, at_sites, errors.AT_SITES),
        "between_sites": errors.fit_error_scale(features, between, errors.BETWEEN_SITES),
        "sum_factor": calibrate_sums(model, trials),
    }
    return scales, float(np.average(residuals**2, weights=weights))
