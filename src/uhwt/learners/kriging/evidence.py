"""Where the data cannot show a direction, whatever the likelihood says.

A long, thin covariance that passes between the sites has no pair of sites to contradict it, and draws a streak that
nobody observed. That happens between the rows of a regular grid, and round one value that stands out alone.
"""

import numpy as np
from scipy.spatial import KDTree

from uhwt.domains.samples import Sample
from uhwt.kernels.kriging.patches import VALUE
from uhwt.learners.kriging.patches import PatchLayout

_RUN_ROWS, _TESTED_ROWS = (
    2**14,
    400,
)  # a stretch of the curve whose edges hardly count, and enough for a share
_MIRROR_SLACK = 0.2  # of a step: grids bend, and a scattered point is so near by chance one time in ten
_REGULAR_SHARE = 0.8  # the rest may be edges and coasts. Where more is missing, the gaps give pairs enough
_FEWEST_WITNESSES = 2.5  # any two values lie on a line


def is_regular_grid(sample: Sample) -> bool:
    """Say whether most points have, opposite each of their four nearest neighbours, another."""
    start = max(len(sample) - _RUN_ROWS, 0) // 2
    points = sample.points[start : start + _RUN_ROWS]
    position = points.position / sample.domain.axis_scales(points)
    position = position[np.append(True, np.diff(position, axis=0).any(axis=1))]
    if len(position) < 5:
        return False
    tree, tested = KDTree(position, balanced_tree=False), position[:: 1 + len(position) // _TESTED_ROWS]
    steps, found = tree.query(tested, range(2, 6))
    misses = tree.query(2 * tested[:, None] - position[found])[0]
    return bool(np.mean(misses < _MIRROR_SLACK * steps) >= _REGULAR_SHARE)


def has_witnesses(values: np.ndarray) -> np.ndarray:
    """Say whether several values vary along the last axis. With d from their median, they count (Σ d²)² / Σ d⁴."""
    squares = (values - np.median(values, axis=-1, keepdims=True)) ** 2
    return squares.sum(axis=-1) ** 2 > _FEWEST_WITNESSES * (squares**2).sum(axis=-1)


def can_show_shape(layout: PatchLayout) -> np.ndarray:
    """Flag the patches in which enough sites vary to show a direction, or great smoothness."""
    counts, flags = (layout.near >= 0).sum(axis=1), np.empty(len(layout.near), bool)
    for count in np.unique(counts):
        flags[counts == count] = has_witnesses(layout.sites[layout.near[counts == count, :count], VALUE])
    return flags
