"""Calibrating the errors of a series on its borrowed gaps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from uhwt.domains.base import Domain
from uhwt.series import errors
from uhwt.series.lasting import fit_lasting_factor
from uhwt.series.mixture import HeldOutSlice
from uhwt.series.model import BETWEEN_SITES, SeriesModel
from uhwt.series.sums import calibrate_sums
from uhwt.uncertainty.noise import Noise

_MOST_SCORED_ROWS = 8000  # more would hardly move a 5% tail


class Scored(NamedTuple):
    """Values in the borrowed gaps, with what was predicted there and its expected RMSE."""

    observed: np.ndarray
    predicted: np.ndarray
    rmse: np.ndarray


def calibrate(
    domain: Domain,
    tested: SeriesModel,
    trials: Sequence[HeldOutSlice],
    final: SeriesModel,
    x: np.ndarray,
    reference: float,
    are_precisions: bool,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> tuple[dict[str, Any], float, Scored]:
    """Return fields for the model, and the mean squared error. The `tested` model had not seen the trials.

    The scales are for the `reference` 1 / w. They must be fitted to features like those that they will be given. So
    those come from the `final` model and its field x, but for each site's own, which would give its hidden values away.
    Between sites, each site stands for a place that is none.
    """
    model, timeline = replace(tested, covariance=final.covariance), final.timeline
    assert timeline is not None
    shift = (final.site_features - model.site_features).mean(axis=0) * [1, 1, 0]
    like_final = replace(final, site_features=model.site_features + shift)
    if not trials:
        return {}, np.nan, Scored(*np.empty((3, 0)))
    residuals = np.concatenate([trial.residuals for trial in trials])
    weights = np.concatenate([trial.rows.weight[trial.is_hidden] for trial in trials])
    others, scored = model.neighbourhood(domain, np.arange(len(model.sites)), BETWEEN_SITES), []
    histories = model.histories(domain)
    assert histories is not None
    histories.lasting_factor = fit_lasting_factor(histories, trials, rng.spawn(1)[0])
    for rows, is_hidden, own, state in trials:
        chosen = rng.random(len(own)) < _MOST_SCORED_ROWS / len(residuals)
        _, y, weight, site = (each[is_hidden][chosen] for each in rows)
        if len(site):
            kriged = others.krige(points := model.sites.points[site], n_jobs, leave_out=True)
            anomalies = model.anomalies_between(state, kriged, model.static[site])
            loss = model.unit * (state.values[site] - model.means[site] - anomalies)
            seen = replace(state, values=x[:, np.searchsorted(timeline.sampled, state.number)])
            features = like_final.error_features(domain, histories, seen, points, site, n_jobs)
            scored.append((features, y, 1 / weight, own[chosen], own[chosen] + loss))
    features, y, inverse, *both = map(np.concatenate, zip(*scored, strict=True))
    (noise, at_sites), (_, between) = (
        Noise.fit(each, np.exp(features[:, 1]), inverse, reference, are_precisions) for each in both
    )
    scale = errors.fit_error_scale(features, at_sites, errors.AT_SITES)
    fields = {
        "at_sites": scale,
        "between_sites": errors.fit_error_scale(features, between, errors.BETWEEN_SITES),
        "sum_factor": calibrate_sums(replace(model, noise=noise), trials, n_jobs),
        "noise": noise,
        "lasting_factor": histories.lasting_factor,
    }
    error = float(np.average(residuals**2, weights=weights))
    return fields, error, Scored(y, y - both[0], scale.offsets(features, None)[:, 0])
