"""Tests for where the data cannot support a covariance's shape, whatever the likelihood says.

A strongly anisotropic covariance whose long axis passes between the sites has no pair of sites to contradict it, and
draws a streak that nobody observed. That happens round a lone outlier, and where the field is so rough that each
extreme rests on one site: some line through the peaks and the valleys always fits.
"""

from collections.abc import Iterator

import numpy as np

from uhwt.kernels.kriging.patches import VALUE
from uhwt.learners.kriging.patches import PatchLayout

# The kurtosis test asks for more than one deviating value: a second must be half as large. Two may be a plume.
_LEAST_EFFECTIVE_COUNT = 1.5
# The cost of anisotropy rises from 0 to `_PATCH_COST` between these two values of a patch's roughness. That is about
# 0.15 on a slope, 0.35 across a straight front and 1 in white noise.
_RESOLVED, _UNRESOLVED = 0.45, 0.65
# This is a rough patch's penalty in log likelihood for each unit of excess anisotropy. An axis ratio of 6 then costs
# 4.4, which is about what the best of the patch's variants gains by chance.
_PATCH_COST = 8.0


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
