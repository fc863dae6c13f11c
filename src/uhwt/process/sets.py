"""The terms of Vecchia's likelihood that a fit uses, from one map or from many with their own gaps.

The whole sum would be dominated by the finest scale, which has the whole second half of the coarse-to-fine order. So it
runs over sites whose ranks in that order are evenly spaced on a log scale, which also bounds its cost.

The sets are chosen among the observed sites of a few slices, the anchors. Each serves every slice that observes it
whole. A value more or less changes only the sets near it.
"""

from typing import NamedTuple

import numpy as np

from uhwt.domains.base import Points, even_sequence
from uhwt.process.ordering import EUCLIDEAN, HASTY, Searcher, earlier_neighbours

# So many slices are used, and the sets are shared between at least so many anchors. More predict no better.
_N_SLICES, _N_ANCHORS = 32, 6
_FIRST_ROW = 20  # all the sites before this rank are taken


class ConditionalSets(NamedTuple):
    """Sites, each followed by its earlier neighbours, with their values in some slices."""

    sites: np.ndarray  # the rows of all the sites that take part
    position: np.ndarray
    members: np.ndarray  # (sets, members): rows of those two, padded with -1
    values: np.ndarray  # (sets, members, slices)
    share: np.ndarray  # (sets, slices): the weight of each term

    @property
    def extent(self) -> float:
        """The root mean square distance of the sites from their centre."""
        return float(np.linalg.norm(self.position.std(axis=0))) if len(self.sites) else 0.0

    @property
    def semivariance(self) -> float:
        """Half the mean squared difference between nearest neighbours, in the finer half of the sets."""
        values, share = self.values[len(self.values) // 2 :], self.share[len(self.values) // 2 :]
        return float((share * (values[:, 0] - values[:, 1]) ** 2).sum() / (2 * share.sum() or 1))


def conditional_sets(
    sites: Points, values: np.ndarray, n_sets: int, n_neighbours: int, search: Searcher = EUCLIDEAN
) -> ConditionalSets:
    """Choose about `n_sets` or fewer. Sites run from coarse to fine. Values are (sites, slices), NaN if unobserved."""
    observed = np.flatnonzero(~np.isnan(values).all(axis=0))
    slices = observed[np.argsort(even_sequence(len(observed), 1)[:, 0], kind="stable")[:_N_SLICES]]
    quota, tables = (
        n_sets // max(min(len(slices), _N_ANCHORS), 1),
        [np.empty((0, 1 + n_neighbours), np.int64)],
    )
    for number, anchor in enumerate(slices):
        if number >= _N_ANCHORS and sum(map(len, tables)) > n_sets / 2:  # sparse slices need more anchors
            break
        seen, first = np.flatnonzero(~np.isnan(values[:, anchor])), min(_FIRST_ROW, len(sites))
        # Each anchor's ranks lie between those of the others.
        ranks = first * (len(sites) / first) ** ((np.arange(quota) - number / _N_ANCHORS % 1) / (quota - 1))
        rows = np.searchsorted(seen, ranks.round() - 1).clip(max=len(seen) - 1)
        rows = np.union1d(np.arange(min(first, len(seen))), rows)
        table = np.column_stack([rows, earlier_neighbours(sites[seen], rows, n_neighbours, search, HASTY)])
        tables.append(np.where(table >= 0, seen[table], -1))
    table = np.unique(np.concatenate(tables), axis=0) if len(slices) > 1 else tables[-1]
    found = np.where(table[:, :, None] >= 0, values[table[:, :, None], slices], 0).astype(float)
    is_whole = ~np.isnan(found).any(axis=1)
    share = is_whole / np.sqrt(is_whole.sum(axis=1, keepdims=True))  # one set's slices are not independent
    used = np.unique(table[table >= 0])
    members = np.where(table < 0, -1, np.searchsorted(used, table)).astype(np.int32)
    return ConditionalSets(used, sites.position[used], members, np.nan_to_num(found, copy=False), share)
