"""Kriging between the sites of a series, with its parametric covariance.

A neighbour fades out, by gaining noise, as the next one comes as near (Gribov and Krivoruchko, 2004). So the result is
continuous. Some neighbours are taken from coarser levels, so that a wide gap sees all its sides.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from uhwt.domains.base import Domain, Points
from uhwt.series.covariance import SeriesCovariance, without_padding
from uhwt.threads import chunks, run_each

_BATCH_ROWS = 1024  # keeps the matrices in the cache
# These are fixed by the model format.
_THINNING = 8  # each coarser set of candidates has this many times fewer sites
# A neighbour starts to fade at this share of the distance to the first site that is no neighbour.
_FADE_FROM = 0.7
_LEAST_FADING, _LEAST_PRESENCE = 1e-6, 1e-12  # they keep the system regular and its entries finite


class Kriged(NamedTuple):
    """For each point: its neighbours, their weights, and the error's sd. `roughness` is zᵀK⁻¹z per neighbour."""

    rows: np.ndarray
    weights: np.ndarray
    sd: np.ndarray
    roughness: np.ndarray

    def apply(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("nk,nk->n", self.weights, values[self.rows])

    def matrix(self, n_sites: int) -> csr_array:
        """Return the weights as (points, sites)."""
        starts = np.arange(0, self.rows.size + 1, self.rows.shape[1])
        return csr_array(
            (self.weights.ravel().astype(float), self.rows.ravel(), starts), (len(self.rows), n_sites)
        )


class Neighbourhood:
    """Sites in coarse-to-fine order, with the numbers of neighbours to take from all of them and from ever fewer."""

    def __init__(
        self, domain: Domain, covariance: SeriesCovariance, sites: Points, counts: Sequence[int]
    ) -> None:
        self._covariance, self._sites = covariance, sites
        self._searches = [
            (domain.search(sites[: len(sites) // _THINNING**number]), count)
            for number, count in enumerate(counts)
            if number == 0 or len(sites) // _THINNING**number > 1
        ]

    def krige(
        self, points: Points, n_jobs: int | None, values: np.ndarray | None = None, leave_out: bool = False
    ) -> Kriged:
        """Give weights, and with `values` the roughness. `leave_out` keeps a site from being its own neighbour."""
        batches = chunks(len(points), _BATCH_ROWS)
        parts = run_each(lambda rows: self._krige(points[rows], values, leave_out), batches, n_jobs)
        return Kriged(*map(np.concatenate, zip(*parts, strict=True)))

    def _krige(self, points: Points, values: np.ndarray | None, leave_out: bool) -> Kriged:
        rows, presence = self._neighbours(points, leave_out)
        covariance, is_real = self._covariance, presence > 0
        K = covariance.among(np.concatenate([points.position[:, None], self._sites.position[rows]], axis=1))
        prior, wanted, K = K[:, 0, 0] + covariance.nugget, K[:, 0, 1:] * is_real, K[:, 1:, 1:]
        K += covariance.nugget * (rows[:, :, None] == rows[:, None, :])
        # Fading adds noise on the scale of what the nearest site leaves unexplained, so that it is gradual.
        unexplained = prior - wanted.max(axis=1)
        fading = unexplained[:, None] * (1 / np.maximum(presence, _LEAST_PRESENCE) - 1 + _LEAST_FADING)
        z = np.zeros(rows.shape) if values is None else values[rows] * is_real
        solved = np.linalg.solve(without_padding(K, is_real, fading), np.dstack([wanted, z]))
        sd = np.sqrt(np.maximum(prior - (solved[:, :, 0] * wanted).sum(axis=1), covariance.nugget))
        roughness = ((solved[:, :, 1] * z).sum(axis=1) + 1) / (presence.sum(axis=1) + 1)
        return Kriged(rows, solved[:, :, 0].astype(np.float32), sd, roughness)

    def _neighbours(self, points: Points, leave_out: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the neighbours, and how far each is present. A coarse one takes over as the finer set lets it go."""
        rows, presence, reach = [], [], None
        for search, count in self._searches:
            distances, found = search(points, count + 1 + leave_out)
            distances, own_reach = np.minimum(distances[:, :-1], 1e200), np.minimum(distances[:, -1:], 1e200)
            present = _fade(distances, own_reach) * (1 if reach is None else 1 - _fade(distances, reach))
            presence.append(present * (distances > 0) if leave_out else present)
            rows.append(found[:, :-1].astype(np.int32))
            reach = own_reach if reach is None else np.maximum(reach, own_reach)
        return np.hstack(rows), np.hstack(presence)


def _fade(distances: np.ndarray, reach: np.ndarray) -> np.ndarray:
    u = np.clip((reach - distances) / ((1 - _FADE_FROM) * reach + 1e-100), 0, 1)
    return u * u * (3 - 2 * u)
