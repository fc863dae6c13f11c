"""The sites as points of a Euclidean space, and the gaps between them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from uhwt.domains.base import Domain, Points
from uhwt.learners.process.ordering import coarse_to_fine
from uhwt.learners.process.sites import ProcessSites
from uhwt.learners.units import Units
from uhwt.threads import chunks, run_each

_SEARCH_ROWS = 2**14  # some milliseconds, so that threads share the work evenly
# These are fixed by the model format.
_PIECES_APART = 1e3  # in extents: no covariance reaches so far
_N_NEAREST = 4  # the distance from the data is averaged over so many sites, which rounds its creases
_SPACING_SITES = 1000  # enough for a median
_LEAST_SPOTS, _MOST_SPOTS = 500, 20_000  # a gap that so many miss is too narrow to matter


class Spots(NamedTuple):
    """Places spread over the region, of which every beginning is even. They are `step` apart."""

    position: np.ndarray
    distance: np.ndarray  # to the nearest site; 0 on a piece of a surface that has none
    is_amid: np.ndarray
    step: float


class Space:
    """A surface is unfolded, and its pieces are moved far apart along the first axis."""

    def __init__(self, domain: Domain, sites: ProcessSites, units: Units | None = None) -> None:
        self.domain, self.sites, unfolded = domain, sites, domain.unfold(sites.points)
        self.units = units or Units.of(domain, unfolded, sites.y)
        self.points = self.units.standardise(unfolded)
        self.values = (sites.y - self.units.y_origin) / self.units.y_scale
        self.extent = float(np.linalg.norm(self.points.position.std(axis=0))) or 1.0
        self.position = self.place(self.points)
        self.n_dimensions = domain.count_dimensions(sites.n_axes)

    def standardise(self, points: Points) -> Points:
        """Unfold located points, and put them in the sites' units."""
        return self.units.standardise(self.domain.unfold(points))

    def place(self, points: Points) -> np.ndarray:
        """Return the coordinates of standardised points."""
        position = points.position.copy()
        position[:, 0] += _PIECES_APART * self.extent * self.domain.piece_of(points)
        return position

    def order(self, position: np.ndarray) -> np.ndarray:
        """Put coordinates in order from coarse to fine."""
        position, apart = position[:, : self.sites.n_axes].copy(), _PIECES_APART * self.extent
        if self.domain.n_unfolding_axes:  # or the curve would spend its digits on the space between pieces
            position[:, 0] -= apart * np.round(position[:, 0] / apart)
        return coarse_to_fine(position)

    @cached_property
    def site_order(self) -> np.ndarray:
        return self.order(self.position)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.position, balanced_tree=False)

    @cached_property
    def spacing(self) -> float:
        """The typical distance from a site to its nearest few."""
        some = self.position[:: 1 + len(self.position) // _SPACING_SITES]
        distances = self._mean_distance(some, skipped=1)
        return float(np.median(distances[distances > 0])) if distances.any() else self.extent

    def distance_from_data(self, position: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Give the distance from the data in spacings: about 1 or less amid the data, and 0 on a piece with none."""
        spacing, batches = self.spacing, [position[rows] for rows in chunks(len(position), _SEARCH_ROWS)]
        return (
            self._within_piece(np.concatenate([np.empty(0), *run_each(self._mean_distance, batches, n_jobs)]))
            / spacing
        )

    def _within_piece(self, distance: np.ndarray) -> np.ndarray:
        is_across = distance > _PIECES_APART * self.extent / (2 * _N_NEAREST)
        return np.where(is_across, 0, distance) if self.domain.n_unfolding_axes else distance

    def _mean_distance(self, position: np.ndarray, skipped: int = 0) -> np.ndarray:
        last = min(skipped + _N_NEAREST, len(self.position))
        return self.tree.query(position, range(min(skipped + 1, last), last + 1))[0].mean(axis=1)

    @cached_property
    def spots(self) -> Spots:
        spots, step = self.domain.cover(self.points, int(np.clip(len(self.sites), _LEAST_SPOTS, _MOST_SPOTS)))
        position = self.place(spots)
        distance = self._within_piece(self.tree.query(position)[0])
        return Spots(position, distance, self.domain.is_amid(self.points, spots), step)
