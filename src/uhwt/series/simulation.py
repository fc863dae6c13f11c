"""Drawing the errors in a slice's gaps by sequential Gaussian simulation.

From coarse to fine, each gap takes its kriging from the errors of its parents, given the nearest observations. It adds
noise that runs through time as its cells do. Only the gaps on which the wanted sites depend are drawn.
"""

import numpy as np

from uhwt.domains.base import Domain
from uhwt.kernels.series.noise import add_parents
from uhwt.series.histories import Histories
from uhwt.series.model import BETWEEN_SITES, SeriesModel, SliceState
from uhwt.series.triangle import Ancestry
from uhwt.threads import chunks, run_each

_N_PARENTS = 12  # the nearest carry nearly all of a site's error
_BATCH_SITES = 2**12  # a batch takes some tens of milliseconds, so that threads share the work evenly
_JITTER = 1e-9  # of the variance; it keeps a smooth field's systems positive definite


def draw_gaps(
    domain: Domain,
    model: SeriesModel,
    histories: Histories,
    state: SliceState,
    wanted: np.ndarray,
    count: int,
    seed: int,
    n_jobs: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return some rising sites, among them the wanted ones, and draws of their errors: 0 where observed."""
    is_gap, waits = state.waits[0] > 0, histories.waits(state.waits)
    is_needed, new = np.zeros(len(is_gap), bool), np.unique(wanted)
    while len(new):
        is_needed[new] = True
        new = np.unique(_parents_in_gaps(model, is_gap, new[is_gap[new]]))
        new = new[(new >= 0) & ~is_needed[new]]
    sites, gaps = np.flatnonzero(is_needed), np.flatnonzero(is_needed & is_gap)
    parents = _parents_in_gaps(model, is_gap, gaps)
    weights, variance = _condition(domain, model, state, gaps, parents, n_jobs)

    cells = np.flatnonzero(waits[0])
    part = histories.of_cells(state.number, cells[is_needed[histories.cells.centre(cells)]], waits)
    owner, errors = np.searchsorted(gaps, histories.cells.centre(part.keys)), np.zeros((len(gaps), count))
    factors = np.sqrt(variance.clip(0) / np.maximum(np.bincount(owner, part.variances, len(gaps)), 1e-30))
    drawn, level = part.scaled(factors[owner]).draws(count, seed), histories.cells.level(part.keys)
    for number in np.unique(level):  # a site has one cell in each
        errors[owner[level == number]] += drawn[level == number]
    add_parents(errors, np.where(parents < 0, -1, np.searchsorted(gaps, parents)), weights)
    at_sites = np.zeros((len(sites), count))
    at_sites[is_gap[sites]] = errors
    return sites, at_sites


def _parents_in_gaps(model: SeriesModel, is_gap: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Return the nearest parents of some sites, with -1 for those that are observed."""
    assert model.space is not None
    members = Ancestry(model.space.order, model.space.parents).members(model.space.triangle.row_of[sites])
    parents = members[:, 1 : 1 + _N_PARENTS]
    return np.where(is_gap[parents], parents, -1)


def _condition(
    domain: Domain,
    model: SeriesModel,
    state: SliceState,
    gaps: np.ndarray,
    parents: np.ndarray,
    n_jobs: int | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of each gap's parents, and the variance that they and the observations leave."""
    seen, covariance = state.seen, model.covariance
    nearby, weights, variance = (
        model.neighbourhood(domain, seen, BETWEEN_SITES),
        np.empty(parents.shape),
        np.empty(len(gaps)),
    )
    noise = np.where(state.waits[0] > 0, 0, covariance.nugget) + _JITTER * covariance.variance

    def condition(rows: slice) -> None:
        points, members = model.sites.points[gaps[rows]], parents[rows]
        if len(seen):
            members = np.hstack([members, np.append(seen, -1)[nearby.nearest(points)]])
        found, variance[rows] = covariance.conditionals(model.sites.position, noise, points.position, members)
        weights[rows] = found[:, : parents.shape[1]]

    run_each(condition, chunks(len(gaps), _BATCH_SITES), n_jobs)
    return weights, variance
