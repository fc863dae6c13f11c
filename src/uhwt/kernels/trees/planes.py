"""Choosing the cut of a simplex, by the split rules that `simplices` and `triangles` describe.

A rule compares at most three planes at a time, so one pass over a node's data scores them all: one in each SIMD lane.
"""

from typing import Any

import numpy as np

from uhwt.kernels.compiling import helper, inline, lean
from uhwt.kernels.simd import four, if_at_most, lane_of
from uhwt.kernels.trees.balls import COUNT, FIRST_CHILD, FIRST_ROW, MEAN, RADIUS, STOP_CHILD, STOP_ROW, WEIGHT
from uhwt.kernels.trees.gains import NO_CUT, NO_GAIN, Cut, Data, Subset, exceeds, gain_of
from uhwt.kernels.trees.nodes import PLANE
from uhwt.kernels.trees.simplices import bisector, count_edges, ends, longest_edge, plane_at
from uhwt.kernels.trees.thresholds import best_threshold
from uhwt.kernels.trees.triangles import TOLERANCE, Plane, corner_cut
from uhwt.kernels.vectors import dot, minus, read_row, times, write

# So many points in one half are a cluster. The cell closes in on it first; other cuts would only make slivers.
_CLUSTER_SIZE = 16
_MIDPOINTS = (0.5, 0.5, 0.5)

Planes = tuple[Plane, Plane, Plane]


@helper
def _bisections(
    simplex: np.ndarray, first: int, n_edges: int, shares: tuple[float, float, float], curved: bool
) -> Planes:
    """Return the cuts through three edges in a row, or three times that through the first."""
    size, count = len(simplex), count_edges(len(simplex))
    plane = bisector(simplex, size, first % count, shares[0], curved)
    if n_edges == 1:
        return plane, plane, plane
    second = bisector(simplex, size, (first + 1) % count, shares[1], curved)
    return plane, second, bisector(simplex, size, (first + 2) % count, shares[2], curved)


@lean
def _sum_left(planes: Planes, data: Data, subset: Subset) -> tuple[Any, Any, Any]:
    """Return the number, the weight and the residual sum of the points on each plane's left, in lanes."""
    (a, a_limit), (b, b_limit), (c, c_limit) = planes
    normals = four(a[0], b[0], c[0], 0.0), four(a[1], b[1], c[1], 0.0), four(a[2], b[2], c[2], 0.0)
    limits, zero = four(a_limit, b_limit, c_limit, 0.0), four(0.0, 0.0, 0.0, 0.0)
    columns, _, y, weight, (spans, _, centres, sums, _) = data
    left = zero, zero, zero
    for row in subset.rows:
        left = _add(left, _heights(normals, columns, row), limits, 1.0, weight[row], y[row] - subset.mean)
    # A ball that a plane crosses waits to be looked into. It stays whole, as that plane may not be chosen.
    waiting, count = subset.spare, 0
    for ball in subset.balls:
        waiting[count], count = ball, count + 1
    while count > 0:
        ball, count = waiting[count - 1], count - 1
        heights = _heights(normals, centres, ball)
        is_near = if_at_most((heights - limits) * (heights - limits), centres[ball, RADIUS] ** 2, 1.0)
        if lane_of(is_near, 0) + lane_of(is_near, 1) + lane_of(is_near, 2) == 0:
            left = _add(
                left, heights, limits, sums[ball, COUNT], sums[ball, WEIGHT], sums[ball, MEAN] - subset.mean
            )
        elif spans[ball, FIRST_CHILD] == spans[ball, STOP_CHILD]:
            for inner in range(np.uint64(spans[ball, FIRST_ROW]), np.uint64(spans[ball, STOP_ROW])):
                heights, size = _heights(normals, columns, inner), np.float64(weight[inner] > 0)
                left = _add(left, heights, limits, size, weight[inner], y[inner] - subset.mean)
        else:
            for child in range(spans[ball, FIRST_CHILD], spans[ball, STOP_CHILD]):
                if sums[child, COUNT] > 0:
                    waiting[count], count = child, count + 1
    return left


@lean
def _heights(normals: Any, table: np.ndarray, row: int) -> Any:
    """Round exactly as `goes_right` does, so that a point is counted on the side that it takes."""
    return normals[0] * table[row, 0] + normals[1] * table[row, 1] + normals[2] * table[row, 2]


@lean
def _add(left: Any, heights: Any, limits: Any, size: float, weight: float, offset: float) -> Any:
    return (
        left[0] + if_at_most(heights, limits, size),
        left[1] + if_at_most(heights, limits, weight),
        left[2] + if_at_most(heights, limits, weight * offset),
    )


@inline
def best_bisection(
    simplex: np.ndarray,
    curved: bool,
    n_edges: int,
    n_attempts: int,
    data: Data,
    subset: Subset,
    normal: np.ndarray,
    searches: bool | None,
) -> Cut:
    """Return the best cut through an edge, and write its normal. If none is allowed, a one-sided cut may do.

    Midpoints are tried on `n_edges` edges, beginning with the longest. A second attempt, which `searches` must allow,
    tries the best point of each edge.
    """
    best, longest, shares = NO_CUT, longest_edge(simplex, len(simplex)), _MIDPOINTS
    if longest < 0:
        return best
    for attempt in range(n_attempts):
        for first in range(longest, longest + n_edges, 3):
            if searches is not None and attempt > 0:
                shares = (
                    _best_share(simplex, first, curved, data, subset),
                    _best_share(simplex, first + 1, curved, data, subset),
                    _best_share(simplex, first + 2, curved, data, subset),
                )
            planes = _bisections(simplex, first, n_edges, shares, curved)
            sizes, weights, residual_sums = _sum_left(planes, data, subset)
            for lane in range(min(n_edges, 3)):
                size, edge = int(lane_of(sizes, lane)), (first + lane) % count_edges(len(simplex))
                gain = gain_of(subset, size, lane_of(weights, lane), lane_of(residual_sums, lane))
                is_one_sided = attempt == 0 and edge == longest and (size == 0 or size == subset.size)
                if is_one_sided or exceeds(gain, best.gain, subset):
                    best = Cut(gain, PLANE, planes[lane][1], edge, shares[lane], is_one_sided)
                    write(normal, 0, planes[lane][0])
                if is_one_sided and subset.size >= _CLUSTER_SIZE:
                    return best
    return best


@helper
def _best_share(simplex: np.ndarray, edge: int, curved: bool, data: Data, subset: Subset) -> float:
    """Project the points onto an edge from the other corners, and find the best threshold along it."""
    size, edge = len(simplex), edge % count_edges(len(simplex))
    b, c = ends(simplex, size, edge)
    towards_b = plane_at(simplex, size, edge, c, b, curved)[0]
    towards_c = plane_at(simplex, size, edge, b, c, curved)[0]
    towards_b = times(towards_b, 1 / dot(towards_b, minus(b, c)))
    towards_c = times(towards_c, 1 / dot(towards_c, minus(c, b)))
    columns, rows, shares = data.columns, subset.rows, np.empty(len(subset.rows))
    for place in range(len(rows)):
        point = read_row(columns, rows[place])
        # Barycentric coordinates. Both are 0 at the other corners, which have no projection.
        of_b, of_c = dot(towards_b, minus(point, c)), dot(towards_c, minus(point, b))
        shares[place] = min(max(of_c / (of_b + of_c), 0.0), 1.0) if of_b + of_c > TOLERANCE else 0.0
    gain, share, _ = best_threshold(shares, data.y, data.weight, subset, TOLERANCE)
    return share if gain > NO_GAIN else 0.5


@helper
def quartering(triangle: np.ndarray, curved: bool, data: Data, subset: Subset, normal: np.ndarray) -> Cut:
    """Return the first of the three cuts into four, with the gain of all three, and write its normal."""
    if longest_edge(triangle, len(triangle)) < 0:
        return NO_CUT
    planes = corner_cut(triangle, 0, curved), corner_cut(triangle, 1, curved), corner_cut(triangle, 2, curved)
    columns, _, y, weight, _ = data
    sums = np.zeros((4, 3))  # each child's size, weight and residual sum
    for row in subset.rows:
        point, child = read_row(columns, row), 0
        while child < 3 and dot(planes[child][0], point) > planes[child][1]:
            child += 1
        sums[child, 0] += 1
        sums[child, 1] += weight[row]
        sums[child, 2] += weight[row] * (y[row] - subset.mean)
    write(normal, 0, planes[0][0])
    gain = 0.0
    for child in range(4):
        if sums[child, 0] == subset.size:
            return Cut(NO_GAIN, PLANE, planes[0][1], 0, 0.5, True)
        if sums[child, 0] > 0:
            gain += sums[child, 2] ** 2 / sums[child, 1] if sums[child, 0] >= subset.min_leaf else NO_GAIN
    return Cut(gain, PLANE, planes[0][1], 0, 0.5, False)
