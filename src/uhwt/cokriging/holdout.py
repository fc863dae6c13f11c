"""Choosing values to hide, in gaps that are like the real ones.

A series borrows its gaps from other slices. On one map, values that are hidden one by one would say nothing of a
cloud. So the folds consist of blocks, the Voronoi cells of some evenly spread sites, which grow until a hidden site
lies as far from the others as a real gap does from the data.
"""

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.series.holdout import borrowed_gaps

N_FOLDS = 4  # each takes a fit; with fewer, too little would be left to stand for the real one
_FEWEST_BLOCKS = 32  # a gain could not be told from luck in fewer
_MOST_QUERIES = 2000  # so many give a mean distance to a few per cent
_TURNS = 0, 1, 2  # in slices; gaps that recur come clear of their mirror images after one of these


def gaps_in_series(is_seen: np.ndarray, position: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the values (variables, sites, times) to hide.

    The variables borrow from the same slices, so gaps that they share stay shared. A borrowed gap that adjoins a real
    one in time is longer than either, so the mirror is put where that happens least.
    """
    adjoins = ~(np.roll(is_seen, 1, axis=2) & np.roll(is_seen, -1, axis=2))
    tried = (
        np.roll(
            [borrowed_gaps(each, position, rng) for each in np.roll(is_seen, turn, axis=2)], -turn, axis=2
        )
        for turn in _TURNS
    )
    return min(tried, key=lambda hidden: np.count_nonzero(hidden & adjoins) / (hidden.sum() or 1))


def blocks_and_folds(
    domain: Domain, sites: Points, is_seen: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return each site's block and its fold, or -1 where it is not observed. Sites run from coarse to fine."""
    seen, count = sites[np.flatnonzero(is_seen)], np.count_nonzero(is_seen)
    wanted, found = (
        _mean_distance(domain, seen, sites[np.flatnonzero(~is_seen)]),
        np.full((2, len(sites)), -1),
    )
    while True:
        block = domain.search(seen[:count])(seen, 1)[1][:, 0]
        fold = rng.permutation(count)[block] % N_FOLDS
        left, hidden = (seen[np.flatnonzero(flags)] for flags in (fold > 0, fold == 0))
        if (count := count // 2) < _FEWEST_BLOCKS or _mean_distance(domain, left, hidden) >= wanted:
            found[:, is_seen] = block, fold
            return found[0], found[1]


def _mean_distance(domain: Domain, data: Points, gaps: Points) -> float:
    distances = domain.search(data)(gaps[:: 1 + len(gaps) // _MOST_QUERIES], 1)[0]
    return float(finite.mean()) if len(finite := distances[distances < np.inf]) else 0.0
