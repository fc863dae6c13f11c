"""The nearest of some points, by distance along a surface."""

import threading

import numpy as np
from scipy.spatial import KDTree

from uhwt.domains.base import Points
from uhwt.domains.networks import list_by
from uhwt.kernels import geodesics
from uhwt.kernels.bisection import FAR
from uhwt.kernels.geodesics import Nearest, Network, Places, none_found


class GeodesicSearch:
    """A `Search`. It spreads out from each query, until a table for the whole surface would have been cheaper."""

    def __init__(self, network: Network, unit: float, among: Points) -> None:
        self._network, self._unit = network, unit
        self._sources = self._places(among)
        self._on_face = list_by(self._sources.face, len(network.nodes_of.starts) - 1)
        self._tree = KDTree(self._sources.position, balanced_tree=False)
        self._lock, self._n_steps, self._n_queries = threading.Lock(), 0, 0
        self._tables: dict[int, Nearest] = {}

    def __call__(self, queries: Points, count: int) -> tuple[np.ndarray, np.ndarray]:
        places, found = self._places(queries), none_found(len(queries), count)
        if n_candidates := min(count, self._tree.n):
            candidates = self._tree.query(places.position, range(1, n_candidates + 1))[1]
            geodesics.offer_chords(self._network, self._sources, places, candidates, found)
            if not self._search_outwards(places, found):
                geodesics.look_up(self._network, self._table(n_candidates), places, found)
        return np.where(found.distance < FAR, found.distance * self._unit, np.inf), found.source

    def _places(self, points: Points) -> Places:
        return Places(
            np.divide(points.position[:, :3], self._unit, order="C"), np.array(points.face, np.int32)
        )

    def _search_outwards(self, places: Places, found: Nearest) -> bool:
        """Settle the rows one by one, if that is still worth while. Threads may miscount, which costs only time."""
        self._n_queries += len(places.face)
        count = found.source.shape[1]
        # A table takes `count` steps for each node, and its steps are slower the wider it is.
        allowed = count * (2 + count // 4) * len(self._network.position) - self._n_steps
        if allowed <= 0 or self._n_queries > (2 + count // 4) * self._tree.n:
            return False
        steps = geodesics.search_outwards(self._network, self._sources, self._on_face, places, found, allowed)
        self._n_steps += steps
        return steps <= allowed

    def _table(self, count: int) -> Nearest:
        with self._lock:
            if count not in self._tables:
                table = none_found(len(self._network.position), count)
                geodesics.spread_sources(self._network, self._sources, table)
                self._tables[count] = table
            return self._tables[count]
