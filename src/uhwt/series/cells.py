"""Nested cells round the sites of a series, which say at what scales a slice is observed.

A level has a cell for each site of that level or a coarser one. A finer site joins the cell of the nearest of those.
"""

from collections.abc import Iterator

import numpy as np

from uhwt.domains.base import Domain
from uhwt.series.sites import Sites


class NestedCells:
    """They are numbered level by level, from the coarsest. The last are the sites themselves."""

    def __init__(self, domain: Domain, sites: Sites) -> None:
        self.counts = np.cumsum(np.bincount(sites.level))
        self.starts = np.cumsum(self.counts) - self.counts
        self._joined = [
            domain.search(sites.points[:coarse])(sites.points[coarse:fine], 1)[1][:, 0]
            for coarse, fine in zip(self.counts, self.counts[1:], strict=False)
        ]

    def level(self, cells: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, cells, "right") - 1

    def centre(self, cells: np.ndarray) -> np.ndarray:
        """Return the site that each cell is round."""
        return cells - self.starts[self.level(cells)]

    def gathered(self, function: np.ufunc, at_sites: np.ndarray) -> np.ndarray:
        """Reduce an array along the sites to one along the cells."""
        levels = [at_sites]
        for count, joined in zip(self.counts[-2::-1], self._joined[::-1], strict=True):
            function.at(coarser := levels[-1][:count].copy(), joined, levels[-1][count:])
            levels.append(coarser)
        return np.concatenate(levels[::-1])

    def containing(self, sites: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the cell that holds each of some sites, at each level from the finest."""
        yield self.starts[-1] + sites
        for level in reversed(range(len(self._joined))):
            beyond = sites - self.counts[level]
            sites = np.where(beyond < 0, sites, self._joined[level][np.maximum(beyond, 0)])
            yield self.starts[level] + sites
