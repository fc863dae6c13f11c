"""The error of a weighted sum of a filled field, such as an area mean, in closed form.

With ε the noise of an observation and e the error of a prediction, the sum is off by Σ w ε + Σ w e. The Gaussian
process says how the e go together, and each is scaled to its interval as in a draw; see `sampling`. A prediction takes
in the noise of the sites that it is made from, so with λ their weights in Σ w e,

    variance = Var(Σ w e) + Σ (w² + 2 w λ) Var(ε).
"""

import numpy as np
from scipy.spatial import KDTree

from uhwt.domains.base import Domain, Points
from uhwt.estimators.boosted_model import BoostedModel
from uhwt.estimators.sampling import match_intervals
from uhwt.learners.gaps.covariance import DriftingCovariance
from uhwt.learners.gaps.space import Space
from uhwt.process.sums import JointErrors, sample_targets

# The intervals cost more than the solve. They are found at so many evenly spread gaps, and each other gap is scaled as
# the nearest few of those are.
_N_SCALED, _N_NEAREST = 400, 3


def sum_variance(
    model: BoostedModel,
    domain: Domain,
    points: Points,
    weights: np.ndarray,
    is_observed: np.ndarray,
    n_jobs: int | None,
    prior: tuple[Space, DriftingCovariance] | None = None,
) -> float:
    """Return the mean squared error of Σ weights · (the observation or else the prediction), against the field's sum.

    The observed points are among those that the model was fitted to. Several sums may share the process's `prior`.
    """
    space, covariance = prior or model.required_process.prior(domain)
    position, unit = space.place(space.standardise(points)), space.units.y_scale
    noise, variance, predicted = covariance.nugget / space.sites.weight, 0.0, np.zeros(len(space.sites))
    gaps = np.flatnonzero(~is_observed)
    rows, shares, chances = sample_targets(position[gaps], weights[gaps])
    if len(rows):
        order = space.order(position[gaps[rows]])
        rows, shares, chances = gaps[rows[order]], shares[order], chances[order]
        errors = JointErrors(covariance, space.position, space.site_order, noise, position[rows])
        scaled, own = rows[:_N_SCALED], errors.variance[:_N_SCALED] + covariance.nugget
        matching = match_intervals(model, domain, points[scaled], unit, n_jobs, on_average=True)[1]
        factors = matching.factors(slice(None), own, np.zeros(len(scaled)))[0]
        if len(rest := rows[_N_SCALED:]):
            # Weighted by the variance, since next to an exact observation a factor means nothing.
            near = KDTree(position[scaled]).query(position[rest], _N_NEAREST)[1]
            factors = np.append(factors, np.sqrt(np.average(factors[near] ** 2, 1, own[near])))
        variance, predicted = errors.of_sum(shares * factors, chances)
    if covariance.nugget and is_observed.any():
        site = space.tree.query(position[is_observed])[1]
        observed = np.bincount(site, weights[is_observed], len(noise))
        variance += (noise * observed * (observed + 2 * predicted)).sum()
    return float(unit**2 * max(variance, 0))
