"""Scoring covariances on patches, and predicting from them.

With K the members' covariance matrix, k their covariances with the query and m their plain mean, a patch predicts

    mean = m + kᵀ K⁻¹ (y − m),    variance = s² · (k₀ + nugget − kᵀ K⁻¹ k).

The scale s² is the patch's own: the mean of its core's squared innovations, shrunk towards the common variance. To
leave out member i, the usual identities give the residual (K⁻¹ (y − m))_i / (K⁻¹)_ii and the variance s² / (K⁻¹)_ii.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import kernel, lean, lean_kernel
from uhwt.kernels.kriging.cholesky import inverse_form, solve_backwards
from uhwt.kernels.kriging.patches import (
    NUGGET,
    WEIGHT,
    Patches,
    Workspace,
    conditional_terms,
    covariance,
    embed,
    factorise_patch,
    gather,
)
from uhwt.kernels.simd import N_LANES, broadcast, load, multiply_add, store

# The covariances' posterior probabilities are tempered by this power before mixing, since none is the true model.
TEMPER = 0.4
# A row with this share of its site's weight is the only row there, up to rounding.
_WHOLE = 1 - 1e-9


class Mixtures(NamedTuple):
    covariances: np.ndarray
    chosen: np.ndarray  # int32 (patches, 8): rows of `covariances`
    shares: np.ndarray  # (patches, 8)
    variance: float  # the common variance, towards which each patch's is shrunk


class Queries(NamedTuple):
    """Rows to predict. A training row is left out of its own prediction if its site is given."""

    columns: np.ndarray
    site: np.ndarray  # int32, or empty
    y: np.ndarray
    weight: np.ndarray


@kernel
def score(patches: Patches, which: np.ndarray, covariances: np.ndarray, space: Workspace) -> np.ndarray:
    """Return each covariance's log determinant, squared innovations and their count, on each patch in `which`."""
    terms = np.empty((3, len(which), len(covariances)))
    chosen = np.empty(N_LANES, np.int32)
    for row, patch in enumerate(which):
        size, plain_mean = gather(patches, patch, space.members)
        n_core = min(patches.n_core, size - 1)
        for first in range(0, len(covariances), N_LANES):
            for lane in range(N_LANES):
                chosen[lane] = min(first + lane, len(covariances) - 1)
            factorise_patch(patches, patch, size, plain_mean, covariances, chosen, space)
            for lane, column in enumerate(chosen):
                log_determinant, squares = conditional_terms(space.matrix, size, n_core, lane)
                terms[0, row, column], terms[1, row, column] = log_determinant, squares
                terms[2, row, column] = n_core
    return terms


@lean_kernel
def predict(
    patches: Patches,
    mixtures: Mixtures,
    queries: Queries,
    asked: np.ndarray,
    answers: np.ndarray,
    space: Workspace,
) -> None:
    """Predict for pairs of a patch and a query row, which are sorted by patch.

    Each row of `answers` accumulates sums over the covariances: of their shares, of share times mean and, if it has a
    third column, of share times variance.
    """
    _, lanes, coordinates, matrix, local, dual, vector, moments, squares = space
    centres, axes, columns, slot = patches.centres, patches.axes, queries.columns, len(coordinates) - 1
    n_slopes = centres.shape[1] - axes.shape[1]
    level_variance, prior_count = patches.level_variance, patches.prior_count
    patch, size, plain_mean, n_core = np.int64(-1), 0, 0.0, 0
    for pair in range(len(asked)):
        if asked[pair, 0] != patch:
            patch = np.int64(asked[pair, 0])
            size, plain_mean = gather(patches, patch, space.members)
            n_core = min(patches.n_core, size - 1)
            factorise_patch(
                patches, patch, size, plain_mean, mixtures.covariances, mixtures.chosen[patch], space
            )
            solve_backwards(matrix, size, dual)
            for lane in range(N_LANES):
                squares[lane] = (
                    prior_count * mixtures.variance + conditional_terms(matrix, size, n_core, lane)[1]
                )
        row = np.int64(asked[pair, 1])
        member = _member_of(patches.near[patch], queries.site[row], size) if len(queries.site) else -1
        mean = broadcast(plain_mean)
        # Leaving out a whole site needs only the Cholesky factor, and no covariances with the query.
        if member < 0 or queries.weight[row] / space.members[member, WEIGHT] < _WHOLE:
            embed(centres, axes, patch, columns, row, local, lanes, coordinates, slot)
            for other in range(size):
                cross = covariance(lanes, coordinates, n_slopes, level_variance, slot, other)
                store(vector, other, cross)
                mean = multiply_add(cross, load(dual, other), mean)
        store(moments, 0, mean)
        store(moments, 1, 0.0)
        store(moments, 2, load(mixtures.shares, patch))
        if member >= 0:
            _leave_out(space, size, member, n_core, prior_count, queries.y[row], queries.weight[row])
        elif answers.shape[1] > 2:
            inverse_form(matrix, np.int64(0), size, vector, moments[1])
            own = covariance(lanes, coordinates, n_slopes, level_variance, slot, slot)
            unexplained = own + load(lanes, NUGGET) - load(moments, 1)
            store(moments, 1, unexplained * load(squares, 0) / (prior_count + n_core))
        for lane in range(N_LANES):
            if moments[2, lane] > 0:  # with no share, a covariance may have failed to factorise
                answers[pair, 0] += moments[2, lane]
                for moment in range(answers.shape[1] - 1):
                    answers[pair, 1 + moment] += moments[2, lane] * moments[moment, lane]


@lean
def _member_of(near: np.ndarray, site: int, size: int) -> int:
    for rank in range(len(near)):
        if near[rank] == site:
            return size - 1 - rank
    return -1


@lean
def _leave_out(
    space: Workspace, size: int, member: int, n_core: int, prior_count: float, y: float, weight: float
) -> None:
    """Turn each lane's mean, variance and share into what they would be without one row of a member."""
    dual, vector, moments, squares = space.dual, space.vector, space.moments, space.squares
    for other in range(member, size):
        store(vector, other, other == member)
    inverse_form(space.matrix, member, size, vector, moments[1])
    whole = space.members[member, WEIGHT]
    part = weight / whole
    for lane in range(N_LANES):
        precision, nugget, rest = moments[1, lane], space.covariances[NUGGET, lane], squares[lane]
        if part < _WHOLE:  # the site has other rows: a rank-one (Sherman–Morrison) downdate of its weight
            kept = 1 - part + part * nugget / whole * precision
            moments[0, lane] = y - (y - moments[0, lane]) / kept
            moments[1, lane] = (nugget + nugget / weight * (1 / kept - 1)) * rest / (prior_count + n_core)
            continue
        moments[0, lane] = y - dual[member, lane] / precision
        count = prior_count + n_core
        if member >= size - n_core:
            rest = max(rest - dual[member, lane] ** 2 / precision, 1e-12 * rest)
            # The row must not influence the weights of the covariances that predict it, so its part is taken out. This
            # is twice the core's log likelihood without the row, less that with it.
            log_ratio = count * np.log(squares[lane] / rest) - np.log(precision / rest)
            moments[2, lane] *= np.exp(min(TEMPER * log_ratio / 2, 600.0))
            count -= 1
        # Replace the row's own noise variance, nugget / weight, by that of a new observation.
        moments[1, lane] = max(1 / precision + nugget * (1 - 1 / weight), nugget) * rest / count
