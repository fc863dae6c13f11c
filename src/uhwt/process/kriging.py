"""Kriging at any place, from its nearest sites at each of a few levels of coarseness.

The coarser levels let a wide gap see all its sides. A neighbour fades out, by gaining noise, as the next one comes as
near (Gribov and Krivoruchko, 2004). So the result is continuous, and does not depend on the other places asked for.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from uhwt.domains.base import Points
from uhwt.process.covariance import Covariance
from uhwt.process.ordering import EUCLIDEAN, Searcher
from uhwt.threads import chunks, run_each

# A batch takes some tens of milliseconds, so that threads share the work evenly.
BATCH_ROWS = 2**12
# All the constants below are fixed by the model format.
# Each tier, together with the coarser ones, has this many times the sites of the coarser ones alone.
_TIER_RATIO = 6
# These shape the fading, so that it matters only beyond four fifths of the distance to the first unused neighbour.
_FADING, _FADING_POWER = 0.003, 4

# Some rows of the sites, and how many neighbours a place takes from them.
Tier = tuple[np.ndarray, int]


def tiers(order: np.ndarray, counts: Sequence[int]) -> list[Tier]:
    """Divide the sites, whose rows from coarse to fine are `order`, into a tier for each count. The finest is first."""
    ends = [len(order) // _TIER_RATIO**level for level in range(len(counts))]
    bounds = zip([*ends[1:], 0], ends, counts, strict=True)
    return [(np.sort(order[start:stop]), count) for start, stop, count in bounds]


class Kriged(NamedTuple):
    """For each point: its neighbours, their weights, and the error. Padding is row 0 with the weight 0."""

    rows: np.ndarray
    weights: np.ndarray
    variance: np.ndarray  # against the noise-free field
    sd: np.ndarray  # against a new observation
    roughness: np.ndarray  # zᵀK⁻¹z per neighbour, shrunk towards 1 as by one more; 1 without values

    def apply(self, values: np.ndarray) -> np.ndarray:
        """Krige the sites' values, which may have further dimensions."""
        return np.einsum("nk,nk...->n...", self.weights, values[self.rows])

    def matrix(self, n_sites: int) -> csr_array:
        """Return the weights as (points, sites)."""
        starts = np.arange(len(self.rows) + 1) * self.rows.shape[1]
        return csr_array((self.weights.ravel(), self.rows.ravel(), starts), (len(self.rows), n_sites))


class Neighbourhood:
    """Sites to krige from, in `tiers`. `noise` has their noise variances, which are the nugget by default."""

    def __init__(
        self,
        covariance: Covariance,
        sites: Points,
        tiers: Sequence[Tier],
        search: Searcher = EUCLIDEAN,
        noise: np.ndarray | None = None,
    ) -> None:
        self._covariance, self._position = covariance, np.ascontiguousarray(sites.position)
        self._noise = np.array([covariance.nugget]) if noise is None else noise
        self._tiers = [
            (rows.astype(np.int32), search(sites[rows]), min(count, len(rows)))
            for rows, count in tiers
            if len(rows)
        ]

    def krige(
        self,
        points: Points,
        n_jobs: int | None = 1,
        values: np.ndarray | None = None,
        leave_out: bool = False,
    ) -> Kriged:
        """Give weights, and with `values` the roughness. `leave_out` keeps a site from being its own neighbour."""
        if len(points) <= BATCH_ROWS:
            return self._krige(points, values, leave_out)
        batches = chunks(len(points), BATCH_ROWS)
        parts = run_each(lambda rows: self._krige(points[rows], values, leave_out), batches, n_jobs)
        return Kriged(*map(np.concatenate, zip(*parts, strict=True)))

    def nearest(self, points: Points, multiple: int = 1) -> np.ndarray:
        """Return the neighbours alone, taking this multiple of each tier's count. One out of reach is -1."""
        found = [
            (rows, *search(points, min(multiple * count, len(rows)))) for rows, search, count in self._tiers
        ]
        return np.hstack([np.where(distances < np.inf, rows[near], -1) for rows, distances, near in found])

    def _krige(self, points: Points, values: np.ndarray | None, leave_out: bool) -> Kriged:
        rows, fading = self.neighbours(points, leave_out)
        is_real, roughness = rows >= 0, np.ones(len(rows))
        z = (
            np.empty((len(rows), 0, rows.shape[1]))
            if values is None
            else np.where(is_real, values[rows], 0)[:, None]
        )
        weights, variance = self._covariance.conditionals(
            self._position, self._noise, points.position, rows, fading, sides=(solved := z.astype(float))
        )
        if values is not None:
            roughness = (np.einsum("nsk,nsk->n", z, solved) + 1) / ((is_real / (1 + fading)).sum(axis=1) + 1)
        sd = np.sqrt(variance + self._covariance.nugget)
        return Kriged(np.maximum(rows, 0), weights * is_real, variance, sd, roughness)

    def neighbours(self, points: Points, leave_out: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest rows, or -1, and their fading, which grows without bound towards the next row."""
        neighbours, fading = [np.empty((len(points), 0), np.int32)], [np.empty((len(points), 0))]
        for rows, nearest, count in self._tiers:
            distances, found = nearest(points, count + 1 + leave_out)
            if leave_out:
                is_own = distances[:, :1] == 0
                distances, found = (
                    np.where(is_own, each[:, 1:], each[:, :-1]) for each in (distances, found)
                )
            is_real = np.isfinite(distances[:, :-1])
            ratios = (np.where(is_real, distances[:, :-1], 0) / np.maximum(distances[:, -1:], 1e-300)) ** 2
            neighbours.append(np.where(is_real, rows[found[:, :-1]], np.int32(-1)))
            fading.append(_FADING * ratios**_FADING_POWER / (1 - ratios + 1e-9) ** 2)
        return np.hstack(neighbours), np.hstack(fading)
