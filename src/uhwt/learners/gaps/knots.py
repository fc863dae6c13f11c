"""Knots in the gaps, and their distribution given the sites.

Sites and knots share one coarse-to-fine order. With B the kriging weights of each on its earlier neighbours and V the
variances that those leave, U = V^(−1/2) (I − B) turns all their values into white noise. Split by columns,

    the knots' covariance Σ = (U_kᵀ U_k)⁻¹,    and their mean = −Σ U_kᵀ U_s y.

So a knot learns from the sites before it and after it, on all sides of its gap.
"""

import numpy as np
from scipy import linalg, sparse

from uhwt.learners.gaps.space import Space
from uhwt.process.covariance import Covariance
from uhwt.process.ordering import HASTY, as_points, earlier_neighbours

# All the constants below are fixed by the model format.
# The knots are limited because their covariance matrix is dense.
_MOST_KNOTS = 600
# Knots are spaced at this multiple of their distance from the data.
_KNOT_STEP = 0.6
# Each point is conditioned on this many predecessors.
_N_NEIGHBOURS = 40
# Of a large sample, the knots see the coarsest sites, and those nearest to each knot. The rest are screened by these.
_N_COARSE, _N_RIM = 2**14, 128


class Knots:
    """The knots' `position`, and their `covariance` given the rows `sites` of the sites."""

    def __init__(self, space: Space, covariance: Covariance) -> None:
        self.position = _choose(space)
        rims = space.tree.query(self.position, range(1, min(_N_RIM, len(space.sites)) + 1))[1]
        self.sites = np.union1d(space.site_order[: _N_COARSE if len(rims) else 0], rims)
        self.covariance, self._coupling = np.empty((0, 0)), sparse.csr_array((0, len(self.sites)))
        if count := len(self.position):
            noise = np.append(covariance.nugget / space.sites.weight[self.sites], np.zeros(count))
            position = np.vstack([space.position[self.sites], self.position])
            whitening = _whitening(covariance, position, noise, space.order(position), count)
            of_sites, of_knots = whitening[:, :-count], whitening[:, -count:]
            self.covariance = linalg.inv((of_knots.T @ of_knots).toarray())
            self._coupling = of_knots.T @ of_sites

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the knots' means for each column of values at `sites`."""
        return -np.einsum("ij,jk->ik", self.covariance, self._coupling @ values)


def _choose(space: Space) -> np.ndarray:
    """Keep some of the spots, sparser the farther they lie from the sites."""
    position, distance, _, step = space.spots
    if not (len(position) and step):
        return position[:0]
    density = (step / np.maximum(_KNOT_STEP * distance, step)) ** space.n_dimensions
    need = np.arange(len(distance)) / len(distance) / density
    need[distance <= max(space.spacing, step / 2)] = np.inf
    ranked = np.argsort(need, kind="stable")[:_MOST_KNOTS]
    return position[ranked[need[ranked] < 1]]


def _whitening(
    covariance: Covariance, position: np.ndarray, noise: np.ndarray, order: np.ndarray, n_knots: int
) -> sparse.csr_array:
    """Return the rows of U in which a knot takes part. The knots are the last of the points."""
    places, noise, is_knot = position[order], noise[order], order >= len(order) - n_knots
    neighbours = earlier_neighbours(as_points(places), np.arange(len(order)), _N_NEIGHBOURS, spare=HASTY)
    rows = np.flatnonzero(is_knot | (is_knot[neighbours] & (neighbours >= 0)).any(axis=1))
    members = np.column_stack([rows, neighbours[rows]])
    weights, variances = covariance.regress(places, members, noise)
    entries = np.column_stack([np.ones(len(rows)), -weights]) / np.sqrt(variances)[:, None]
    starts = np.arange(0, members.size + 1, members.shape[1])
    parts = (entries * (members >= 0)).ravel(), order[members].ravel(), starts
    return sparse.csr_array(parts, (len(rows), len(order)))
