"""One patch's kriging system, set up for eight covariances at once: one in each SIMD lane.

A patch's members are its nearest sites and, for a wider view, the means of some clusters of sites farther out. Their
covariance matrix is K(x_i, x_j), as `covariance` gives it, plus on the diagonal nugget / weight_i and, for a mean
of several points, the variogram at the distance √(centroid_slack · spread_i).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.kriging.cholesky import SPARE_ROWS, factorise
from uhwt.kernels.simd import N_LANES, broadcast, load, multiply_add, sqrt, store

# The last columns of a table of sites, after their positions and covariates.
# The spread is the weighted mean squared distance of a site's points from their centroid.
VALUE, WEIGHT, SPREAD = -3, -2, -1
# The first columns of a table of covariances. A slope for each covariate follows, and then the metric.
ROUNDING, RANGE, SILL, NUGGET, OFFSET, N_SCALARS = range(6)

# This multiple of the sill on the diagonal keeps a very smooth covariance positive definite. Fixed by the model format.
_JITTER = 1e-13
# A cluster is left out if less than this share of its weight lies outside the patch's own sites.
# Fixed by the model format.
_LEAST_REST = 1e-6


class Patches(NamedTuple):
    sites: np.ndarray
    clusters: np.ndarray  # a table like `sites`, of the clusters' means
    cluster_of: np.ndarray  # int32, for each site
    centres: np.ndarray  # positions and covariates
    axes: np.ndarray  # (patches, axes, axes)
    near: np.ndarray  # int32: each patch's sites, nearest first, padded with -1
    far: np.ndarray  # int32: its clusters, likewise
    n_far: int  # how many clusters to use, of those that have sites outside the patch
    n_core: int  # how many of the nearest sites a covariance is scored on
    level_variance: float  # the prior variance of a patch's mean, over the sill
    centroid_slack: float  # sets the error variance of a mean of several points; see the module's docstring
    prior_count: float  # the degrees of freedom of the prior on a patch's variance


class Workspace(NamedTuple):
    members: np.ndarray  # a table like `sites`, farthest first
    covariances: np.ndarray  # the eight covariances in use, one in each lane
    coordinates: np.ndarray  # each member's slope terms and place in the metric; a query's come last
    matrix: np.ndarray
    local: np.ndarray
    dual: np.ndarray  # the dual kriging weights, K⁻¹ (y − the members' mean)
    vector: np.ndarray
    moments: np.ndarray  # a query's mean, variance and share
    squares: np.ndarray  # the core's sum of squared innovations, plus the prior's


def make_workspace(patches: Patches, covariances: np.ndarray) -> Workspace:
    size, n_columns = patches.near.shape[1] + patches.n_far, patches.centres.shape[1]
    shapes = {
        "covariances": (covariances.shape[1],),
        "coordinates": (size + 1, 2 * n_columns - patches.axes.shape[1]),
        "matrix": (size + 1 + SPARE_ROWS, size | 1),  # an odd width keeps rows from sharing cache sets
        "dual": (size,),
        "vector": (size,),
        "moments": (3,),
        "squares": (),
    }
    # The arrays with lanes share one buffer, which is aligned to whole groups of lanes.
    buffer = np.zeros((1 + sum(map(math.prod, shapes.values()))) * N_LANES)
    start, arrays = -buffer.ctypes.data // 8 % N_LANES, {}
    for name, shape in shapes.items():
        arrays[name] = buffer[start : start + math.prod(shape) * N_LANES].reshape(*shape, N_LANES)
        start += arrays[name].size
    return Workspace(members=np.zeros((size, patches.sites.shape[1])), local=np.zeros(n_columns), **arrays)


@lean
def gather(patches: Patches, patch: int, members: np.ndarray) -> tuple[int, float]:
    """Fill `members`, and return their number and the plain mean of their values.

    Near sites enter one by one. Farther ones enter as their clusters' means, which widens the patch at little cost.
    The near sites are taken out of those means, so that none counts twice.
    """
    sites, near, n_means = patches.sites, patches.near[patch], members.shape[1] + WEIGHT
    size = 0
    for cluster in patches.far[patch]:
        if cluster < 0 or size == patches.n_far:
            break
        weight = whole = patches.clusters[cluster, WEIGHT]
        for column in range(n_means):
            members[size, column] = 0.0
        for site in near:
            if site >= 0 and patches.cluster_of[site] == cluster:
                weight -= sites[site, WEIGHT]
                for column in range(n_means):
                    members[size, column] += sites[site, WEIGHT] * (
                        patches.clusters[cluster, column] - sites[site, column]
                    )
        if weight > _LEAST_REST * whole:
            for column in range(n_means):
                members[size, column] = patches.clusters[cluster, column] + members[size, column] / weight
            members[size, WEIGHT], members[size, SPREAD] = weight, patches.clusters[cluster, SPREAD]
            size += 1
    for rank in range(len(near) - 1, -1, -1):
        if near[rank] >= 0:
            for column in range(members.shape[1]):
                members[size, column] = sites[near[rank], column]
            size += 1
    plain_mean = 0.0
    for member in range(size):
        plain_mean += members[member, VALUE] / size
    return size, plain_mean


@lean
def factorise_patch(
    patches: Patches,
    patch: int,
    size: int,
    plain_mean: float,
    covariances: np.ndarray,
    chosen: np.ndarray,
    space: Workspace,
) -> None:
    """Factorise the gathered members' system under the eight `chosen` covariances."""
    members, lanes, coordinates, matrix = space[:4]
    for column in range(covariances.shape[1]):
        for lane in range(N_LANES):
            lanes[column, lane] = covariances[chosen[lane], column]
    width, n_slopes = matrix.shape[1], patches.centres.shape[1] - patches.axes.shape[1]
    rounding, level_variance = load(lanes, ROUNDING), patches.level_variance
    for i in range(size):
        embed(patches.centres, patches.axes, patch, members, i, space.local, lanes, coordinates, i)
        for j in range(i + 1):
            store(matrix, i * width + j, covariance(lanes, coordinates, n_slopes, level_variance, i, j))
        slack = _variogram(lanes, rounding * rounding + patches.centroid_slack * members[i, SPREAD])
        error = load(lanes, NUGGET) / members[i, WEIGHT] + load(lanes, SILL) * (
            _JITTER + slack / (load(lanes, RANGE) + slack)
        )
        store(matrix, i * width + i, load(matrix, i * width + i) + error)
        store(matrix, size * width + i, members[i, VALUE] - plain_mean)
    factorise(matrix, size)


@lean
def embed(
    centres: np.ndarray,
    axes: np.ndarray,
    patch: int,
    table: np.ndarray,
    row: int,
    local: np.ndarray,
    lanes: np.ndarray,
    coordinates: np.ndarray,
    slot: int,
) -> None:
    """Write the coordinates that each lane's covariance gives to a row of `table`."""
    n_columns, n_axes = centres.shape[1], axes.shape[1]
    n_slopes, start = n_columns - n_axes, slot * coordinates.shape[1]
    for axis in range(n_axes):
        local[axis] = 0.0
        for other in range(n_axes):
            local[axis] += axes[patch, axis, other] * (table[row, other] - centres[patch, other])
    for slope in range(n_slopes):
        local[n_axes + slope] = table[row, n_axes + slope] - centres[patch, n_axes + slope]
        store(coordinates, start + slope, load(lanes, N_SCALARS + slope) * local[n_axes + slope])
    for axis in range(n_columns):
        total = broadcast(0.0)
        for other in range(n_columns):
            total = multiply_add(
                load(lanes, N_SCALARS + n_slopes + axis * n_columns + other), local[other], total
            )
        store(coordinates, start + n_slopes + axis, total)


@lean
def covariance(
    lanes: np.ndarray, coordinates: np.ndarray, n_slopes: int, level_variance: float, i: int, j: int
) -> Any:
    """Give sill · slopes · range / (range + `_variogram`), plus sill · `level_variance`."""
    count, rounding, range_ = coordinates.shape[1], load(lanes, ROUNDING), load(lanes, RANGE)
    slopes, squares = range_, rounding * rounding
    for slope in range(n_slopes):
        slopes = multiply_add(
            range_ * load(coordinates, i * count + slope), load(coordinates, j * count + slope), slopes
        )
    for axis in range(n_slopes, count):
        step = load(coordinates, i * count + axis) - load(coordinates, j * count + axis)
        squares = multiply_add(step, step, squares)
    return load(lanes, SILL) * (slopes / (range_ + _variogram(lanes, squares)) + level_variance)


@lean
def _variogram(lanes: np.ndarray, squares: Any) -> Any:
    """Give r² / (√`squares` + offset), where `squares` is r² + rounding².

    The second factor is exactly 1 if the offset is the rounding. The model format fixes that case's arithmetic, whose
    errors a nearly singular system magnifies.
    """
    root, rounding = sqrt(squares), load(lanes, ROUNDING)
    return (root - rounding) * ((root + rounding) / (root + load(lanes, OFFSET)))


@lean
def conditional_terms(matrix: np.ndarray, size: int, n_core: int, lane: int) -> tuple[float, float]:
    """Return the log determinant and the squared innovations of the last `n_core` members, given the others."""
    product, log_determinant, squares = 1.0, 0.0, 0.0
    for i in range(size - n_core, size):
        product *= matrix[i, i, lane]
        squares += matrix[size, i, lane] ** 2
        # A logarithm for each member would be slow, and one in all might overflow.
        if i % 8 == 0 or i == size - 1:
            product, log_determinant = 1.0, log_determinant - 2 * np.log(product)
    return log_determinant, squares
