"""Joint draws from the default estimator.

The Gaussian process says how errors at different places go together, and the calibrated intervals how large they are:

    draw(x) = prediction(x) + a(x) · the process's local error + b(x) · its wide error,

where a and b give the variance of a normal with the same 90% interval. They are equal, except where the intervals widen
the process's sd by some factor. Then a is its root, and b takes the rest: such a gap is partly rougher than the data,
and partly just unlike it.

If the process finds no noise, its kriging of the prediction's misfits is added, so draws pass through the data.
"""

from typing import NamedTuple

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.estimators.boosted_model import BoostedModel
from uhwt.io.limits import require_memory
from uhwt.learners.gaps.draws import ErrorFields
from uhwt.learners.gaps.posterior import ConditionedProcess
from uhwt.threads import chunks, run_each
from uhwt.uncertainty.matching import MATCHED_QUANTILES, matched_sd
from uhwt.uncertainty.noise import Against

_FEWEST_SCORES = 19  # fewer do not give the matched quantiles, and the process's own sd is then used
_LEAST_SD = 0.1  # as a share of the mean held-out error, since on an exact observation the process's sd is 0
_ROUNDING = 1e-8  # the least sd in a sum, whose gaps lie off the observations and need no more
# Limits how far b² exceeds the common factor: near the data the wide error is too slight for more.
_MOST_SHIFT = 4.0
_BATCH_ROWS = 2**13  # each batch draws the prior at its own neighbours again


def draw_fields(
    model: BoostedModel,
    domain: Domain,
    points: Points,
    count: int,
    seed: int,
    noise: Against,
    n_jobs: int | None,
) -> np.ndarray:
    """Return `count` draws at each point, of the field or with `noise` of new observations."""
    process = model.conditioned(domain)
    require_memory(
        8 * len(points) * count, f"{count:,} draws at {len(points):,} points", "Ask for fewer at a time."
    )
    space, errors, draws = process.space, ErrorFields(process, count, seed), np.empty((len(points), count))
    unit, nugget, misfits = space.units.y_scale, process.covariance.nugget, _misfits(model, process, n_jobs)
    mean, matching = match_intervals(model, domain, points, unit, n_jobs)

    extra = np.zeros(len(points))
    if model.noise.matters(noise) and matching.wanted is not None:
        extra = model.noise.extra(noise, unit * np.sqrt(matching.wanted)) / unit**2

    def draw(rows: slice) -> None:
        position = space.place(space.standardise(points[rows]))
        weights = process.weights(position)
        local, wide = errors.at(position, weights)
        factors = matching.factors(rows, weights.local + nugget, weights.wide)
        error = unit * (factors[0, :, None] * local + factors[1, :, None] * wide)
        variance = factors[0] ** 2 * nugget * (model.noise.real if noise is False else 1) + extra[rows]
        if (variance > 0).any():
            error += unit * np.sqrt(variance.clip(0))[:, None] * errors.noise(points.columns[rows])
        draws[rows] = error + mean[rows, None] + (0 if misfits is None else weights.of(misfits))

    run_each(draw, chunks(len(points), _BATCH_ROWS), n_jobs)
    return draws


class Matching(NamedTuple):
    """The variances that the intervals stand for, if there are any, and the least local variance."""

    wanted: np.ndarray | None
    least: float

    def factors(self, rows: slice, local: np.ndarray, wide: np.ndarray) -> np.ndarray:
        """Return the multiples of the local and the wide error whose variances add up to the wanted one."""
        if self.wanted is None:
            return np.ones((2, len(local)))
        wanted, local = self.wanted[rows], np.maximum(local, self.least)
        common = wanted / (local + wide)
        shifted = np.maximum(common - np.sqrt(common), 0) * local
        of_wide = np.minimum(common + shifted / (wide + 1e-9 * local), _MOST_SHIFT * common)
        return np.sqrt([np.maximum(wanted - of_wide * wide, 0) / local, of_wide])


def match_intervals(
    model: BoostedModel,
    domain: Domain,
    points: Points,
    unit: float,
    n_jobs: int | None,
    on_average: bool = False,
) -> tuple[np.ndarray, Matching]:
    """Return the prediction, and what its errors are scaled to, in the process's `unit`.

    If that need only be right `on_average`, as for a sum, a model with an `sd_ratio` is not calibrated for it.
    """
    if on_average and model.sd_ratio is not None:
        least = _ROUNDING
    elif (calibration := model.calibrated(n_jobs)) and len(calibration.scale.scores) >= _FEWEST_SCORES:
        least = _LEAST_SD * calibration.surroundings.unit / unit
    else:
        return model.predict(domain, points, n_jobs), Matching(None, 0.0)
    mean, offsets = model.spread(domain, points, MATCHED_QUANTILES, n_jobs, None, on_average)
    return mean, Matching((matched_sd(*offsets.T) / unit) ** 2, least**2)


def _misfits(model: BoostedModel, process: ConditionedProcess, n_jobs: int | None) -> np.ndarray | None:
    """Return observed minus predicted at exact sites, and then 0 for each knot. It is kept for later batches."""
    if process.covariance.nugget:
        return None
    if "_misfits" not in vars(model):
        domain, sites = process.space.domain, process.space.sites
        misfits = sites.y + model.level_at(domain, sites.points) - model.predict(domain, sites.points, n_jobs)
        vars(model)["_misfits"] = np.append(misfits, np.zeros(len(process.knots.position)))[:, None]
    return vars(model)["_misfits"]
