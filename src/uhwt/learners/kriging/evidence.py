"""Tests for where the data cannot support a covariance's shape, whatever the likelihood says.

A strongly anisotropic covariance whose long axis passes between the sites has no pair of sites to contradict it, and
draws a streak that nobody observed. That happens between the rows of a regular grid, round a lone outlier, and where
the field is so rough that each extreme rests on one site: some line through the peaks and the valleys always fits.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from uhwt.domains.samples import Sample
from uhwt.kernels.kriging.patches import VALUE
from uhwt.learners.kriging.patches import PatchLayout

# The test for a grid takes a run of consecutive rows, long enough that its edges hardly count. It tests only some of
# those rows, enough to estimate a proportion.
_RUN_ROWS, _TESTED_ROWS = 2**14, 400
# A point within this fraction of a grid step of a neighbour's mirror image counts as opposite it. The slack allows for
# curved grids, and a scattered point comes so near by chance one time in ten.
_MIRROR_SLACK = 0.2
# On a grid, this share of the neighbours have an opposite point; the rest may be at edges and coasts. A grid with more
# missing needs no limit, because its gaps give pairs of sites in enough directions.
_REGULAR_SHARE = 0.8
# The kurtosis test asks for more than one deviating value: a second must be half as large. Two may be a plume.
_LEAST_EFFECTIVE_COUNT = 1.5
# The cost of anisotropy rises from 0 to `_PATCH_COST` between these two values of a patch's roughness. That is about
# 0.15 on a slope, 0.35 across a straight front and 1 in white noise.
_RESOLVED, _UNRESOLVED = 0.45, 0.65
# This is a rough patch's penalty in log likelihood for each unit of excess anisotropy. An axis ratio of 6 then costs
# 4.4, which is about what the best of the patch's variants gains by chance.
_PATCH_COST = 8.0


def is_regular_grid(sample: Sample) -> bool:
    """Say whether most points have another point opposite each of their four nearest neighbours."""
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


def passes_kurtosis_test(values: np.ndarray) -> np.ndarray:
    """Say whether the variation along the last axis comes from several values, and not from one outlier.

    With d the deviations from the median, the effective number of deviating values is (Σ d²)² / Σ d⁴. That is the
    number of values over their kurtosis.
    """
    squares = (values - np.median(values, axis=-1, keepdims=True)) ** 2
    return squares.sum(axis=-1) ** 2 > _LEAST_EFFECTIVE_COUNT * (squares**2).sum(axis=-1)


def can_show_shape(layout: PatchLayout) -> np.ndarray:
    """Flag the patches in which enough sites vary to support an anisotropy, or great smoothness."""
    flags = np.empty(len(layout.near), bool)
    for patches, near in _by_size(layout):
        flags[patches] = passes_kurtosis_test(layout.sites[near, VALUE])
    return flags


def anisotropy_costs(layout: PatchLayout) -> np.ndarray:
    """Return each patch's penalty for a unit of excess anisotropy: 0 if its sites resolve the field, more if rough.

    The roughness is the variance of a patch's sites within their clusters, over their whole variance.
    """
    values, cluster = layout.sites[:, VALUE], layout.cluster_of
    counts = np.bincount(cluster)[cluster]
    squares, freedom = (values - np.bincount(cluster, values)[cluster] / counts) ** 2, 1 - 1 / counts
    roughness = np.empty(len(layout.near))
    for patches, near in _by_size(layout):
        whole = values[near].var(axis=1) * freedom[near].sum(axis=1)
        roughness[patches] = squares[near].sum(axis=1) / np.maximum(whole, 1e-30)
    return np.interp(roughness, [_RESOLVED, _UNRESOLVED], [0, _PATCH_COST])


def _by_size(layout: PatchLayout) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each number of sites that occurs, yield a mask of the patches with that many, and their sites."""
    counts = (layout.near >= 0).sum(axis=1)
    for count in np.unique(counts):
        yield counts == count, layout.near[counts == count, :count]
