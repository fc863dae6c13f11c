"""Choosing the covariance by Vecchia's likelihood, with Fisher scoring.

With r_i and v_i the residual and the variance of point i given its earlier neighbours,

    −2 · log likelihood = Σ (log v_i + r_i² / v_i),    information = Σ (∇log v_i ∇log v_iᵀ / 2 + ∇r_i ∇r_iᵀ / v_i).

The whole sum would be dominated by the finest scale, which has the whole second half of the coarse-to-fine order. So it
runs over points whose ranks in that order are evenly spaced on a log scale, which also bounds its cost.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from uhwt.io.models.records import TINY
from uhwt.kernels.process.conditionals import weigh
from uhwt.learners.process.covariance import Covariance
from uhwt.learners.process.ordering import earlier_neighbours
from uhwt.learners.process.space import Space

# These are the Matérn orders of the short, the middle and the long term. The second set is tried if the first fit finds
# the field smooth.
_ORDERS, _SMOOTH_ORDERS = np.array([[1, 0, 0], [2, 1, 0]], np.int32)
# The field counts as smooth if the short term's range exceeds this many spacings: that term then describes all of it.
_SMOOTH_RANGE = 10.0
# Each point is conditioned on this many predecessors. More hardly change the estimates.
_N_NEIGHBOURS = 20
# The likelihood takes all of the first `_FIRST_ROW` points, and up to `_MOST_ROWS` later ones. That is a few hundred
# for each doubling of the rank.
_MOST_ROWS, _FIRST_ROW = 3000, 20
# This is the prior variance of the constant mean, as a multiple of the data's variance.
_LEVEL = 1.0
# These are the prior means of the three log sills, for a field without noise.
_LOG_SILLS = (-2, -1, -1)
# No range is shorter than this many spacings, because such a term could not be told from the nugget.
_LEAST_RANGE = 0.75
# These floors on the noise's and the signal's shares of the variance keep the prior means of their logs finite, for a
# constant field and for pure noise.
_LEAST_START, _LEAST_SIGNAL = 1e-4, 0.1
# Along each column, the drift is extrapolated from the sites' centre by this multiple of their span. Beyond that it
# would be a guess.
_REACH = 1.0
_N_SCALARS = 7
# These prior sds, of the log scalars and of the anisotropy, keep a few sites from producing an odd range or direction.
_SCALAR_SD, _ANISOTROPY_SD = 1.5, 0.35
_MOST_STEPS = 20
# The search stops when a step gains less log likelihood than this. What is left is then within the sampling error.
_LEAST_GAIN = 1.0
# Levenberg–Marquardt dampings are tried in turn, until a step gains and moves no parameter by more than the longest.
_LONGEST_STEP, _DAMPINGS = 2.0, (0, 1, 4, 16, 64, 256, 1e3, 1e4)
# The step of the finite differences is far above the rounding error of a nearly singular system.
_DIFFERENCE = 1e-3
# A nugget must gain this much log likelihood, which is the 5% likelihood-ratio test of a variance against 0.
_NOISE_EVIDENCE = 1.35
# If dropping the nugget loses more log likelihood than this, refitting the other parameters would not win it back.
_CLEAR_NOISE = 200.0


class _Evaluation(NamedTuple):
    loss: float
    residual: np.ndarray
    variance: np.ndarray
    covariance: Covariance


class _Objective:
    """The function to minimise.

    Its parameters are the logs of the three ranges, the three sills and the nugget, and then each term's coefficients
    on `Domain.anisotropy_basis`.
    """

    def __init__(self, space: Space) -> None:
        order, count, points = space.site_order, len(space.sites), space.points
        spread = np.geomspace(min(_FIRST_ROW, count), count, _MOST_ROWS).round().astype(np.int64) - 1
        rows = np.union1d(np.arange(min(_FIRST_ROW, count)), spread)
        table = np.column_stack([rows, earlier_neighbours(space.position[order], rows, _N_NEIGHBOURS)])
        used = np.unique(table[table >= 0])
        table, used = np.where(table < 0, -1, np.searchsorted(used, table)).astype(np.int32), order[used]
        self._rows, self._neighbours = table[:, 0], table[:, 1:].copy()
        self._position, self._weight = space.position[used], space.sites.weight[used]
        # A priori, the drift changes by one sd of the data over the sites' extent, or over one sd of a covariate.
        self._slope_sds = np.where(np.arange(points.columns.shape[1]) < points.n_axes, 1 / space.extent, 1.0)
        self._centre, self._reach = points.columns.mean(axis=0), _REACH * np.ptp(points.columns, axis=0)
        regressors = (points.columns[used] - self._centre) * self._slope_sds
        self._columns = np.column_stack([space.values[used], regressors])
        self._least_nugget = (space.sites.scatter / space.units.y_scale) ** 2
        self._basis = space.domain.anisotropy_basis(points)
        ranges = 2 * space.spacing, np.sqrt(space.spacing * space.extent), space.extent
        # The semivariance of nearest neighbours bounds the nugget. The priors of the sills share the variance left.
        nearest = space.values[used][self._neighbours[:, 0]] - space.values[used][self._rows]
        rough = float(
            np.clip(np.mean(nearest[len(nearest) // 2 :] ** 2) / 2, _LEAST_START, 1 - _LEAST_SIGNAL)
        )
        variances = np.append(np.add(_LOG_SILLS, np.log(1 - rough)), np.log(rough / 4))
        self._least_range = _LEAST_RANGE * space.spacing
        self.start = np.r_[np.log(ranges), variances, np.zeros(len(_ORDERS) * len(self._basis))]
        self.precisions = (
            np.where(np.arange(len(self.start)) < _N_SCALARS, _SCALAR_SD, _ANISOTROPY_SD) ** -2.0
        )

    def __call__(self, vector: np.ndarray, orders: np.ndarray, is_exact: bool = False) -> _Evaluation:
        """Return minus the log posterior density, with the drift's slopes profiled out by generalised least squares."""
        covariance = self._covariance(vector, orders, is_exact)
        places, noise = covariance.embed(self._position), covariance.nugget / self._weight
        weights, variance = covariance.conditionals(places, noise, places[self._rows], self._neighbours)
        columns = self._columns[self._rows] - weigh(weights, self._neighbours, self._columns)
        variance += noise[self._rows]
        products = np.einsum("ni,nj->ij", columns, columns / variance[:, None])
        slopes = np.linalg.solve(products[1:, 1:] + np.eye(len(products) - 1), products[1:, 0])
        residual = columns[:, 0] - np.einsum("ni,i->n", columns[:, 1:], slopes)
        prior = (self.precisions * (vector - self.start) ** 2).sum() + (slopes**2).sum()
        loss = ((np.log(variance) + residual**2 / variance).sum() + prior) / 2
        return _Evaluation(loss, residual, variance, replace(covariance, slopes=slopes * self._slope_sds))

    def _covariance(self, vector: np.ndarray, orders: np.ndarray, is_exact: bool) -> Covariance:
        anisotropy = vector[_N_SCALARS:].reshape(len(orders), len(self._basis))
        ranges = np.hypot(np.exp(vector[:3]), self._least_range)
        logs, axes = np.linalg.eigh(np.einsum("ks,sij->kij", anisotropy, self._basis))
        metrics = np.einsum("kia,ka,kja->kij", axes, np.exp(logs) / ranges[:, None], axes, order="C")
        nugget = self._least_nugget + (0.0 if is_exact else float(np.exp(vector[6])))
        return Covariance(
            orders, np.exp(vector[3:6]), metrics, _LEVEL, nugget, 0 * self._centre, self._centre, self._reach
        )


def find_covariance(space: Space) -> Covariance:
    """Return the covariance of greatest posterior density. It has no nugget unless the data shows one."""
    objective = _Objective(space)
    vector, best = _minimise(objective, objective.start, _ORDERS)
    if vector[0] > np.log(_SMOOTH_RANGE * space.spacing):
        smooth = _minimise(
            objective, np.append(np.log(_SMOOTH_RANGE * space.spacing), vector[1:]), _SMOOTH_ORDERS
        )
        vector, best = min((vector, best), smooth, key=lambda found: found[1].loss)
    exact = objective(vector, best.covariance.orders, is_exact=True)
    if _shows_noise(best, exact) and exact.loss - best.loss < _CLEAR_NOISE:
        exact = _minimise(objective, vector, best.covariance.orders, is_exact=True)[1]
    return (best if _shows_noise(best, exact) else exact).covariance


def _shows_noise(noisy: _Evaluation, exact: _Evaluation) -> bool:
    """Test for a nugget by the likelihood ratio.

    The nugget must also gain if the residuals are taken as Laplace, with the best scale for each of the two fits.
    Otherwise a few jumps would pass for noise.
    """
    noisy_sd, exact_sd = np.sqrt(noisy.variance), np.sqrt(exact.variance)
    sizes = np.mean(np.abs([noisy.residual / noisy_sd, exact.residual / exact_sd]), axis=1) + TINY
    gain = np.log(exact_sd / noisy_sd * sizes[1] / sizes[0]).sum()
    return bool(exact.loss - noisy.loss > _NOISE_EVIDENCE and gain > 0)


def _minimise(
    objective: _Objective, vector: np.ndarray, orders: np.ndarray, is_exact: bool = False
) -> tuple[np.ndarray, _Evaluation]:
    loss = partial(objective, orders=orders, is_exact=is_exact)
    best = loss(vector)
    for _ in range(_MOST_STEPS):
        last, (vector, best) = best, _step(objective, loss, vector, best)
        if last.loss - best.loss < _LEAST_GAIN:
            break
    return vector, best


def _step(
    objective: _Objective, loss: Callable[[np.ndarray], _Evaluation], vector: np.ndarray, here: _Evaluation
) -> tuple[np.ndarray, _Evaluation]:
    """Take one damped step of Fisher scoring, or stay if none gains."""
    sd = np.sqrt(here.variance)
    near = [loss(each) for each in vector + _DIFFERENCE * np.eye(len(vector))]
    of_residual = np.array([(each.residual - here.residual) / sd for each in near]) / _DIFFERENCE
    of_variance = np.array([np.log(each.variance / here.variance) for each in near]) / _DIFFERENCE
    score = here.residual / sd
    slope = (of_variance * (1 - score**2) / 2 + of_residual * score).sum(axis=1)
    slope += objective.precisions * (vector - objective.start)
    factors = np.hstack([of_variance / np.sqrt(2), of_residual])
    information = np.einsum("in,jn->ij", factors, factors) + np.diag(objective.precisions)
    for damping in _DAMPINGS:
        step = -np.linalg.solve(information + damping * np.eye(len(vector)), slope)
        if abs(step).max() <= _LONGEST_STEP and (there := loss(vector + step)).loss < here.loss:
            return vector + step, there
    return vector, here
