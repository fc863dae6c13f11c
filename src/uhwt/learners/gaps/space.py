"""The sites as points of a Euclidean space, and the gaps between them."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from uhwt.domains.base import Domain, Points
from uhwt.learners.gaps.sites import ProcessSites
from uhwt.learners.units import Units
from uhwt.process.ordering import coarse_to_fine
from uhwt.threads import chunks, run_each

# A search for this many rows takes some milliseconds, so that threads share the work evenly.
_SEARCH_ROWS = 2**14
# All the constants below are fixed by the model format.
# A surface's pieces are moved apart by this multiple of the sites' extent, which is beyond any covariance's range.
_PIECES_APART = 1e3
# The distance from the data is the mean over this many nearest sites, which smooths its kinks.
N_NEAREST = 4
# The spacing is measured at about this many sites, which is enough for a median.
_SPACING_SITES = 1000
# These bound the number of spots. A gap that so many spots miss is too narrow to matter.
_LEAST_SPOTS, _MOST_SPOTS = 500, 20_000


class Spots(NamedTuple):
    """Probe points over the region, about `step` apart, in an order in which every prefix is evenly spread."""

    position: np.ndarray
    distance: np.ndarray  # to the nearest site; 0 on a piece of a surface that has none
    is_amid: np.ndarray
    step: float


def typical_spacing(tree: KDTree) -> float:
    """Return the typical distance from a point to its nearest few, or 0 if they all coincide."""
    distances = _mean_distance(tree, tree.data[:: 1 + tree.n // _SPACING_SITES], skipped=1)
    return float(np.median(distances[distances > 0])) if distances.any() else 0.0


def _mean_distance(tree: KDTree, position: np.ndarray, skipped: int = 0) -> np.ndarray:
    last = min(skipped + N_NEAREST, tree.n)
    return tree.query(position, range(min(skipped + 1, last), last + 1))[0].mean(axis=1)


class Space:
    """The standardised sites in Euclidean coordinates.

    A surface is unfolded (see `Domain.unfold`), and its pieces are moved far apart along the first axis.
    """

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
        # Undo the pieces' offsets, or the curve's keys would spend their bits on the empty space between them.
        if self.domain.n_unfolding_axes:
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
        return typical_spacing(self.tree) or self.extent

    def distance_from_data(self, position: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Give the distance from the data in spacings: about 1 or less amid the data, and 0 on a piece with none."""
        spacing, batches = self.spacing, [position[rows] for rows in chunks(len(position), _SEARCH_ROWS)]
        return (
            self._within_piece(
                np.concatenate([np.empty(0), *run_each(partial(_mean_distance, self.tree), batches, n_jobs)])
            )
            / spacing
        )

    def distance_among(self, position: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Do as `distance_from_data`, as if each place had only its row of these sites."""
        distances = np.sort(np.linalg.norm(self.position[rows] - position[:, None], axis=2), axis=1)
        return self._within_piece(distances[:, :N_NEAREST].mean(axis=1)) / self.spacing

    def _within_piece(self, distance: np.ndarray) -> np.ndarray:
        is_across = distance > _PIECES_APART * self.extent / (2 * N_NEAREST)
        return np.where(is_across, 0, distance) if self.domain.n_unfolding_axes else distance

    @cached_property
    def spots(self) -> Spots:
        spots, step = self.domain.cover(self.points, int(np.clip(len(self.sites), _LEAST_SPOTS, _MOST_SPOTS)))
        position = self.place(spots)
        distance = self._within_piece(self.tree.query(position)[0])
        return Spots(position, distance, self.domain.is_amid(self.points, spots), step)
