"""The error of a weighted sum of a filled field, such as an area mean, in closed form.

With ε the noise of an observation and e the error of a prediction, the sum is off by Σ w ε + Σ w e. The Gaussian
process says how the e go together, and each is scaled to its interval as in a draw; see `sampling`. A prediction takes
in the noise of the sites that it is made from, so with λ their weights in Σ w e,

    variance = Var(Σ w e) + Σ (w² + 2 w λ) Var(ε).
"""

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.estimators.boosted_model import BoostedModel
from uhwt.estimators.sampling import match_intervals, process_of
from uhwt.process.sums import JointErrors, sample_targets


def sum_variance(
    model: BoostedModel,
    domain: Domain,
    points: Points,
    weights: np.ndarray,
    is_observed: np.ndarray,
    n_jobs: int | None,
) -> float:
    """Return the mean squared error of Σ weights · (the observation or else the prediction), against the field's sum.

    The observed points are among those that the model was fitted to.
    """
    space, covariance = process_of(model).prior(domain)
    position, unit = space.place(space.standardise(points)), space.units.y_scale
    noise, variance, predicted = covariance.nugget / space.sites.weight, 0.0, np.zeros(len(space.sites))
    gaps = np.flatnonzero(~is_observed)
    rows, shares, chances = sample_targets(position[gaps], weights[gaps])
    if len(rows):
        order = space.order(position[gaps[rows]])
        rows, shares, chances = gaps[rows[order]], shares[order], chances[order]
        errors = JointErrors(covariance, space.position, space.site_order, noise, position[rows])
        matching = match_intervals(model, domain, points[rows], unit, n_jobs, on_average=True)[1]
        factors = matching.factors(slice(None), errors.variance + covariance.nugget, np.zeros(len(rows)))
        variance, predicted = errors.of_sum(shares * factors[0], chances)
    if covariance.nugget and is_observed.any():
        site = space.tree.query(position[is_observed])[1]
        observed = np.bincount(site, weights[is_observed], len(noise))
        variance += (noise * observed * (observed + 2 * predicted)).sum()
    return float(unit**2 * max(variance, 0))
