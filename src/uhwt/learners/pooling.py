"""Pooling rows into sites."""

import numpy as np

from uhwt.domains.base import Points
from uhwt.domains.samples import Sample
from uhwt.kernels.domains.ordering import SAME_ROW
from uhwt.kernels.kriging.patches import SPREAD, VALUE, WEIGHT
from uhwt.kernels.kriging.pooling import pool, prune

# Up to this many places, kriging is quick enough with a site for every place.
_UNPOOLED_SITES = 50_000
# A cut survives pruning if it lowers the squared error by this many noise variances, as pure noise seldom does. The
# penalty rises from 0 at `_UNPOOLED_SITES` places to this value at ten times as many.
_SIGNIFICANT_GAIN = 9.0


def number_sites(sample: Sample) -> np.ndarray:
    """Give each row the number of its site.

    Rows at one place always share a site. In a large sample the sites are the leaves of a pruned Haar tree, so
    they are wide where the field hides in the noise, and single points at a jump. Some thousands of sites always
    remain, for weak large-scale patterns. A surface is never pooled: a mean of its points may lie across a fold.
    """
    starts = sample.place_starts()
    excess = np.count_nonzero(starts) / _UNPOOLED_SITES
    if excess > 1 and not sample.domain.n_unfolding_axes:
        starts = pruned_starts(sample, _UNPOOLED_SITES // 8, min(np.log10(excess), 1.0))
    return np.cumsum(starts, dtype=np.int32) - np.int32(1)


def pruned_starts(sample: Sample, n_kept: int, firmness: float = 1.0) -> np.ndarray:
    """Flag the first row of each leaf of a pruned Haar tree, which keeps its first cuts up to `n_kept` leaves."""
    starts = prune(sample.levels, sample.y, sample.weight, _SIGNIFICANT_GAIN * firmness * sample.nugget())
    starts[1:] |= sample.levels <= _level_with(sample.levels, n_kept)
    return starts


def _level_with(levels: np.ndarray, n_cells: int) -> int:
    """Find the deepest level of the curve that has at most `n_cells` cells."""
    return int(np.searchsorted(np.cumsum(np.bincount(levels[levels < SAME_ROW])), n_cells)) - 1


def pool_points(
    points: Points, y: np.ndarray, weight: np.ndarray, groups: np.ndarray, spread: np.ndarray | None = None
) -> tuple[np.ndarray, Points]:
    """Return the groups' means as a table of sites, and as points that lie on their central member's face."""
    table = np.zeros((groups.max() + 1, points.columns.shape[1] + 3))
    central = pool(points.columns, points.n_axes, y, weight, groups, table)
    if spread is not None:
        table[:, SPREAD] += np.bincount(groups, weight * spread) / table[:, WEIGHT]
    return table, Points(table[:, :VALUE].copy(), points.n_axes, points[central].face)
