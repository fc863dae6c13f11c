"""Judging covariances on patches, and predicting from them."""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.cholesky import inverse_form, solve_backwards
from uhwt.kernels.compiling import kernel, lean, lean_kernel
from uhwt.kernels.lanes import N_LANES, load, multiply_add, spread, store
from uhwt.kernels.patches import (
    NUGGET,
    WEIGHT,
    Patches,
    Workspace,
    core_evidence,
    covariance,
    embed,
    factorise_patch,
    gather,
)

# A patch's variance has a prior as firm as this many observations.
PRIOR_COUNT = 4.0
# Evidence is raised to this power before covariances are mixed: none of them is the truth.
TEMPER = 0.4


class Mixtures(NamedTuple):
    covariances: np.ndarray
    chosen: np.ndarray  # int32 (patches, 8): rows of `covariances`
    shares: np.ndarray  # (patches, 8)
    variance: float  # the prior's


class Queries(NamedTuple):
    """Rows to predict. A training row is left out of its own prediction if its site is given."""

    columns: np.ndarray
    site: np.ndarray  # int32, or empty
    y: np.ndarray
    weight: np.ndarray


@kernel
def judge(patches: Patches, which: np.ndarray, covariances: np.ndarray, space: Workspace) -> np.ndarray:
    """Return each covariance's log determinant, squared innovations and their count, on each patch in `which`."""
    evidence = np.empty((3, len(which), len(covariances)))
    chosen = np.empty(N_LANES, np.int32)
    for row, patch in enumerate(which):
        size, level = gather(patches, patch, space.members)
        n_core = min(patches.n_core, size - 1)
        for first in range(0, len(covariances), N_LANES):
            for lane in range(N_LANES):
                chosen[lane] = min(first + lane, len(covariances) - 1)
            factorise_patch(patches, patch, size, level, covariances, chosen, space)
            for lane, column in enumerate(chosen):
                evidence[0, row, column], evidence[1, row, column] = core_evidence(
                    space.matrix, size, n_core, lane
                )
                evidence[2, row, column] = n_core
    return evidence


@lean_kernel
def predict(
    patches: Patches,
    mixtures: Mixtures,
    queries: Queries,
    asked: np.ndarray,
    answers: np.ndarray,
    space: Workspace,
) -> None:
    """Answer pairs of a patch and a query row, which are sorted by patch.

    An answer's columns gain the covariances' shares, their shares of the mean and, if there is a third,
    of the variance.
    """
    _, lanes, coordinates, matrix, local, dual, vector, moments, squares = space
    centres, axes, columns, slot = patches.centres, patches.axes, queries.columns, len(coordinates) - 1
    n_slopes = centres.shape[1] - axes.shape[1]
    patch, size, level, n_core = np.int64(-1), 0, 0.0, 0
    for pair in range(len(asked)):
        if asked[pair, 0] != patch:
            patch = np.int64(asked[pair, 0])
            size, level = gather(patches, patch, space.members)
            n_core = min(patches.n_core, size - 1)
            factorise_patch(patches, patch, size, level, mixtures.covariances, mixtures.chosen[patch], space)
            solve_backwards(matrix, size, dual)
            for lane in range(N_LANES):
                squares[lane] = PRIOR_COUNT * mixtures.variance + core_evidence(matrix, size, n_core, lane)[1]
        row = np.int64(asked[pair, 1])
        embed(centres, axes, patch, columns, row, local, lanes, coordinates, slot)
        mean = spread(level)
        for member in range(size):
            cross = covariance(lanes, coordinates, n_slopes, slot, member)
            store(vector, member, cross)
            mean = multiply_add(cross, load(dual, member), mean)
        store(moments, 0, mean)
        store(moments, 1, 0.0)
        store(moments, 2, load(mixtures.shares, patch))
        member = _member_of(patches.near[patch], queries.site[row], size) if len(queries.site) else -1
        if member >= 0:
            _leave_out(space, size, member, n_core, queries.y[row], queries.weight[row])
        elif answers.shape[1] > 2:
            inverse_form(matrix, np.int64(0), size, vector, moments[1])
            unexplained = (
                covariance(lanes, coordinates, n_slopes, slot, slot) + load(lanes, NUGGET) - load(moments, 1)
            )
            store(moments, 1, unexplained * load(squares, 0) / (PRIOR_COUNT + n_core))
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
def _leave_out(space: Workspace, size: int, member: int, n_core: int, y: float, weight: float) -> None:
    """Turn each lane's mean, variance and share into what they would be without one row of a member."""
    dual, vector, moments, squares = space.dual, space.vector, space.moments, space.squares
    for other in range(member, size):
        store(vector, other, other == member)
    inverse_form(space.matrix, member, size, vector, moments[1])
    whole = space.members[member, WEIGHT]
    part = weight / whole
    for lane in range(N_LANES):
        precision, nugget, rest = moments[1, lane], space.covariances[NUGGET, lane], squares[lane]
        if part < 1 - 1e-9:
            kept = 1 - part + part * nugget / whole * precision
            moments[0, lane] = y - (y - moments[0, lane]) / kept
            moments[1, lane] = (nugget + nugget / weight * (1 / kept - 1)) * rest / (PRIOR_COUNT + n_core)
            continue
        moments[0, lane] = y - dual[member, lane] / precision
        count = PRIOR_COUNT + n_core
        if member >= size - n_core:
            rest = max(rest - dual[member, lane] ** 2 / precision, 1e-12 * rest)
            surprise = count * np.log(squares[lane] / rest) - np.log(precision / rest)
            moments[2, lane] *= np.exp(min(TEMPER * surprise / 2, 600.0))
            count -= 1
        moments[1, lane] = max(1 / precision + nugget * (1 - 1 / weight), nugget) * rest / count
