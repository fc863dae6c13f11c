"""Joint draws from the default estimator.

The Gaussian process says how errors at different places go together, and the calibrated intervals how large they are:

    draw(x) = prediction(x) + a(x) · the process's local error + b(x) · its wide error,

where a and b give the variance of a normal with the same 90% interval. They are equal, except where the intervals widen
the process's sd by some factor. Then a is its root, and b takes the rest: such a gap is partly rougher than the data,
and partly just unlike it.

If the process finds no noise, its kriging of the prediction's misfits is added, so draws pass through the data.
"""

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.estimators.boosted_model import BoostedModel
from uhwt.io.limits import require_memory
from uhwt.learners.gaps.draws import ErrorFields
from uhwt.learners.gaps.posterior import ConditionedProcess
from uhwt.threads import chunks, run_each
from uhwt.uncertainty.matching import MATCHED_QUANTILES, matched_sd

_FEWEST_SCORES = 19  # fewer do not give the matched quantiles, and the process's own sd is then used
_LEAST_SD = 0.1  # as a share of the mean held-out error, since on an exact observation the process's sd is 0
# Limits how far b² exceeds the common factor: near the data the wide error is too slight for more.
_MOST_SHIFT = 4.0
_BATCH_ROWS = 2**13  # each batch draws the prior at its own neighbours again


def draw_fields(
    model: BoostedModel,
    domain: Domain,
    points: Points,
    count: int,
    seed: int,
    noise: bool,
    n_jobs: int | None,
) -> np.ndarray:
    """Return `count` draws at each point, of the field or with `noise` of new observations."""
    if model.process is None:
        raise ValueError(
            "This model was saved by an earlier release, and lacks what draws need. Fit it again."
        )
    require_memory(
        8 * len(points) * count, f"{count:,} draws at {len(points):,} points", "Ask for fewer at a time."
    )
    process = model.process.conditioned(domain)
    space, errors, draws = process.space, ErrorFields(process, count, seed), np.empty((len(points), count))
    unit, nugget, misfits = space.units.y_scale, process.covariance.nugget, _misfits(model, process, n_jobs)
    if model.calibration and len(model.calibration.scale.scores) >= _FEWEST_SCORES:
        mean, offsets = model.spread(domain, points, MATCHED_QUANTILES, n_jobs)
        wanted = matched_sd(*offsets.T)
        least = _LEAST_SD * model.calibration.surroundings.unit / unit
    else:
        mean, wanted, least = model.predict(domain, points, n_jobs), None, 0.0

    def draw(rows: slice) -> None:
        position = space.place(space.standardise(points[rows]))
        weights = process.weights(position)
        local, wide = errors.at(position, weights)
        local += errors.noise(points.columns[rows]) if noise else 0
        factors = np.ones((2, 1))
        if wanted is not None:
            factors = _factors(
                (wanted[rows] / unit) ** 2, np.maximum(weights.local + nugget, least**2), weights.wide
            )
        error = unit * (factors[0, :, None] * local + factors[1, :, None] * wide)
        draws[rows] = error + mean[rows, None] + (0 if misfits is None else weights.of(misfits))

    run_each(draw, chunks(len(points), _BATCH_ROWS), n_jobs)
    return draws


def _factors(wanted: np.ndarray, local: np.ndarray, wide: np.ndarray) -> np.ndarray:
    """Return the multiples of the local and the wide error whose variances add up to the wanted one."""
    common = wanted / (local + wide)
    shifted = np.maximum(common - np.sqrt(common), 0) * local
    of_wide = np.minimum(common + shifted / (wide + 1e-9 * local), _MOST_SHIFT * common)
    return np.sqrt([np.maximum(wanted - of_wide * wide, 0) / local, of_wide])


def _misfits(model: BoostedModel, process: ConditionedProcess, n_jobs: int | None) -> np.ndarray | None:
    """Return observed minus predicted at exact sites, and then 0 for each knot. It is kept for later batches."""
    if process.covariance.nugget:
        return None
    if "_misfits" not in vars(model):
        domain, sites = process.space.domain, process.space.sites
        misfits = sites.y + model.level_at(domain, sites.points) - model.predict(domain, sites.points, n_jobs)
        vars(model)["_misfits"] = np.append(misfits, np.zeros(len(process.knots.position)))[:, None]
    return vars(model)["_misfits"]
