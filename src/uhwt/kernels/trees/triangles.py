"""Cuts of a triangle, which is nine numbers: its corners.

The split rules are those of Luo, Horiguchi and Ma, *Wavelet Tree Ensembles for Triangulable Manifolds*:

- "balance" is longest-edge bisection;
- "adapt" takes the best of the three cuts from a corner to the midpoint of the opposite edge;
- "adapt_vertex" lets such a cut end anywhere on that edge;
- "balance4" joins the three midpoints. It is stored as three binary cuts, each of which takes off a corner.

A geodesic of the sphere lies in a plane through the origin, and a line on a flat face in a plane upright on it. So
both kinds of cut are planes, and a point needs no coordinates but its x, y and z. `curved` means on the sphere.
"""

import numpy as np

from uhwt.kernels.compiling import helper, lean
from uhwt.kernels.trees.gains import NO_CUT, NO_GAIN, Cut, Data, Subset, best_threshold, exceeds, gain_of
from uhwt.kernels.trees.nodes import PLANE
from uhwt.kernels.vectors import Vector, between, cross, dot, minus, read, read_row, times, unit, write

Plane = tuple[Vector, float]  # a normal, and the threshold on the dot product with it

# An edge this short, against its distance from the origin, has no midpoint in float64.
_SHORTEST_EDGE = 1e-14
# So many points in one half are a cluster. The cell closes in on it first; other cuts would only make slivers.
_CLUSTER_SIZE = 16
# Lengths, or shares of an edge, that differ by less than this are equal but for rounding.
_TOLERANCE = 1e-9


@lean
def corners(triangle: np.ndarray, apex: int) -> tuple[Vector, Vector, Vector]:
    """Return the corners in their order, beginning with `apex`."""
    second, third = (apex + 1) % 3, (apex + 2) % 3
    return read(triangle, 3 * apex), read(triangle, 3 * second), read(triangle, 3 * third)


@lean
def on_edge(b: Vector, c: Vector, share: float, curved: bool) -> Vector:
    """Return the point `share` of the way along the chord from b to c; if curved, projected onto the sphere."""
    point = between(b, c, share)
    return unit(point) if curved else point


@lean
def plane_through(start: Vector, end: Vector, left: Vector, curved: bool) -> Plane:
    """Return the cut from `start` to `end` that has the point `left` on its left."""
    along, across = minus(end, start), minus(left, start)
    normal = unit(cross(along, start if curved else cross(along, across)))
    if dot(normal, across) > 0:
        normal = times(normal, -1.0)
    return normal, 0.0 if curved else dot(normal, start)


@lean
def bisector(triangle: np.ndarray, apex: int, share: float, curved: bool) -> Plane:
    """Return the cut from a corner to the point `share` of the way along the opposite edge."""
    a, b, c = corners(triangle, apex)
    return plane_through(a, on_edge(b, c, share, curved), b, curved)


@lean
def bisect(
    triangle: np.ndarray, apex: int, share: float, curved: bool, left: np.ndarray, right: np.ndarray
) -> None:
    """Write the triangles on the two sides of the `bisector`. Either may be `triangle` itself."""
    a, b, c = corners(triangle, apex)
    foot = on_edge(b, c, share, curved)
    _set_corners(left, a, b, foot)
    _set_corners(right, a, foot, c)


@lean
def corner_cut(triangle: np.ndarray, apex: int, curved: bool) -> Plane:
    """Return the cut between the midpoints of a corner's edges, with the corner on its left."""
    a, b, c = corners(triangle, apex)
    return plane_through(on_edge(a, b, 0.5, curved), on_edge(a, c, 0.5, curved), a, curved)


@lean
def quarter(triangle: np.ndarray, apex: int, curved: bool, corner: np.ndarray, rest: np.ndarray) -> None:
    """Write a corner's triangle. After the third corner, the rest is the middle triangle."""
    a, b, c = corners(triangle, apex)
    ab, ac = on_edge(a, b, 0.5, curved), on_edge(a, c, 0.5, curved)
    _set_corners(corner, a, ab, ac)
    if apex == 2:
        _set_corners(rest, ab, on_edge(b, c, 0.5, curved), ac)


@lean
def _set_corners(triangle: np.ndarray, a: Vector, b: Vector, c: Vector) -> None:
    write(triangle, 0, a)
    write(triangle, 3, b)
    write(triangle, 6, c)


@lean
def facing_longest_edge(triangle: np.ndarray) -> int:
    """Return the corner opposite the longest edge, or -1 if the triangle is too small to cut."""
    first = read(triangle, 0)
    best, longest = -1, _SHORTEST_EDGE**2 * dot(first, first)
    for apex in range(3):
        _, b, c = corners(triangle, apex)
        length = dot(minus(b, c), minus(b, c))
        if length > longest * (1 + _TOLERANCE):
            best, longest = apex, length
    return best


@lean
def _sum_left(plane: Plane, data: Data, subset: Subset) -> tuple[int, float, float]:
    """Return the number, the weight and the residual sum of the points on a cut's left."""
    (columns, _, y, weight), (normal, threshold) = data, plane
    size, total, residual_sum = 0, 0.0, 0.0
    for row in subset.rows:
        is_left = dot(normal, read_row(columns, row)) <= threshold
        size += is_left
        total += is_left * weight[row]
        residual_sum += is_left * weight[row] * (y[row] - subset.mean)
    return size, total, residual_sum


@lean
def best_bisection(
    triangle: np.ndarray,
    curved: bool,
    n_corners: int,
    anywhere: bool,
    data: Data,
    subset: Subset,
    normal: np.ndarray,
) -> Cut:
    """Return the best cut from a corner, and write its normal. If none is allowed, a one-sided cut may do.

    Midpoints are tried from the first `n_corners` corners, beginning with the one that faces the longest edge. Then,
    if the cut may end `anywhere`, the best end is tried from each corner.
    """
    best, first = NO_CUT, facing_longest_edge(triangle)
    if first < 0:
        return best
    for attempt in range(n_corners + 3 * anywhere):
        apex = (first + attempt) % 3
        share = 0.5 if attempt < n_corners else _best_share(triangle, apex, curved, data, subset)
        plane = bisector(triangle, apex, share, curved)
        size, weight, residual_sum = _sum_left(plane, data, subset)
        gain = gain_of(subset, size, weight, residual_sum)
        is_one_sided = attempt == 0 and (size == 0 or size == len(subset.rows))
        if is_one_sided or exceeds(gain, best.gain, subset):
            best = Cut(gain, PLANE, plane[1], apex, share, is_one_sided)
            write(normal, 0, plane[0])
        if is_one_sided and len(subset.rows) >= _CLUSTER_SIZE:
            break
    return best


@helper
def _best_share(triangle: np.ndarray, apex: int, curved: bool, data: Data, subset: Subset) -> float:
    """Project the points from a corner onto the opposite edge, and find the best threshold along it."""
    a, b, c = corners(triangle, apex)
    towards_b, towards_c = plane_through(a, c, b, curved)[0], plane_through(a, b, c, curved)[0]
    full_b, full_c = dot(towards_b, minus(b, a)), dot(towards_c, minus(c, a))
    shares = np.empty(len(subset.rows))
    for place, row in enumerate(subset.rows):
        offset = minus(read_row(data.columns, row), a)
        # Barycentric coordinates. Both are 0 at the apex, which has no projection.
        of_b, of_c = dot(towards_b, offset) / full_b, dot(towards_c, offset) / full_c
        shares[place] = min(max(of_c / (of_b + of_c), 0.0), 1.0) if of_b + of_c > 1e-12 else 0.0
    gain, share, _ = best_threshold(shares, data, subset, _TOLERANCE)
    return share if gain > NO_GAIN else 0.5


@helper
def quartering(triangle: np.ndarray, curved: bool, data: Data, subset: Subset, normal: np.ndarray) -> Cut:
    """Return the first of the three cuts into four, with the gain of all three, and write its normal."""
    if facing_longest_edge(triangle) < 0:
        return NO_CUT
    planes = corner_cut(triangle, 0, curved), corner_cut(triangle, 1, curved), corner_cut(triangle, 2, curved)
    columns, _, y, weight = data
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
        if sums[child, 0] == len(subset.rows):
            return Cut(NO_GAIN, PLANE, planes[0][1], 0, 0.5, True)
        if sums[child, 0] > 0:
            gain += sums[child, 2] ** 2 / sums[child, 1] if sums[child, 0] >= subset.min_leaf else NO_GAIN
    return Cut(gain, PLANE, planes[0][1], 0, 0.5, False)
