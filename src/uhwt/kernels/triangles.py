"""Cuts of a triangle, which is nine numbers: its corners.

A geodesic of the sphere lies in a plane through the origin, and a line on a flat face in a plane upright on it. So
both kinds of cut are planes, and a point needs no coordinates but its x, y and z.
"""

import numpy as np

from uhwt.kernels.compiling import helper, lean
from uhwt.kernels.gains import NO_CUT, Data, Totals, beats, best_threshold, gain_of
from uhwt.kernels.vectors import Vector, between, cross, dot, minus, read, times, unit, write

Plane = tuple[Vector, float]

# An edge this short, against its distance from the origin, has no midpoint in float64.
_SHORTEST_EDGE = 1e-14
# So many points in one half are a cluster. The cell closes in on it first; other cuts would only make needles.
_CROWD = 16


@lean
def corners(triangle: np.ndarray, apex: int) -> tuple[Vector, Vector, Vector]:
    return (
        read(triangle, 3 * apex),
        read(triangle, 3 * ((apex + 1) % 3)),
        read(triangle, 3 * ((apex + 2) % 3)),
    )


@lean
def on_edge(b: Vector, c: Vector, share: float, curved: bool) -> Vector:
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
        if length > longest * (1 + 1e-9):
            best, longest = apex, length
    return best


@lean
def left_of(plane: Plane, data: Data, rows: np.ndarray, mean: float) -> tuple[int, float, float]:
    """Return the number, the weight and the excess over `mean` of the points on a cut's left."""
    columns, _, y, weight = data
    normal, threshold = plane
    size, total, excess = 0, 0.0, 0.0
    for row in rows:
        is_left = dot(normal, (columns[row, 0], columns[row, 1], columns[row, 2])) <= threshold
        size += is_left
        total += is_left * weight[row]
        excess += is_left * weight[row] * (y[row] - mean)
    return size, total, excess


@lean
def best_bisection(
    triangle: np.ndarray,
    curved: bool,
    n_corners: int,
    anywhere: bool,
    data: Data,
    rows: np.ndarray,
    totals: Totals,
) -> tuple[float, int, float, bool]:
    """Return the best cut's gain, corner and share; and whether halving the longest edge leaves a side empty.

    The first `n_corners` corners are tried, beginning with the one that faces the longest edge.
    """
    first = facing_longest_edge(triangle)
    best, best_apex, best_share, leaves_empty = NO_CUT, first, 0.5, False
    if first < 0:
        return best, best_apex, best_share, leaves_empty
    for attempt in range(n_corners + 3 * anywhere):
        apex = (first + attempt) % 3
        share = 0.5 if attempt < n_corners else _best_share(triangle, apex, curved, data, rows, totals)
        size, weight, excess = left_of(bisector(triangle, apex, share, curved), data, rows, totals.mean)
        if attempt == 0:
            leaves_empty = size == 0 or size == totals.size
            if leaves_empty and totals.size >= _CROWD:
                break
        gain = gain_of(totals, size, weight, excess)
        if beats(gain, best, totals):
            best, best_apex, best_share = gain, apex, share
    return best, best_apex, best_share, leaves_empty


@helper
def _best_share(
    triangle: np.ndarray, apex: int, curved: bool, data: Data, rows: np.ndarray, totals: Totals
) -> float:
    a, b, c = corners(triangle, apex)
    towards_b, towards_c = plane_through(a, c, b, curved)[0], plane_through(a, b, c, curved)[0]
    full_b, full_c = dot(towards_b, minus(b, a)), dot(towards_c, minus(c, a))
    shares = np.empty(len(rows))
    for place, row in enumerate(rows):
        offset = minus((data.columns[row, 0], data.columns[row, 1], data.columns[row, 2]), a)
        of_b, of_c = dot(towards_b, offset) / full_b, dot(towards_c, offset) / full_c
        shares[place] = min(max(of_c / (of_b + of_c), 0.0), 1.0) if of_b + of_c > 1e-12 else 0.0
    gain, share, _ = best_threshold(shares, data.y, data.weight, rows, totals, 1e-9)
    return share if gain > NO_CUT else 0.5


@helper
def quartering_gain(
    triangle: np.ndarray, curved: bool, data: Data, rows: np.ndarray, totals: Totals
) -> tuple[float, bool]:
    """Return the gain of all three contrasts between four children, and whether one child has every point."""
    if facing_longest_edge(triangle) < 0:
        return NO_CUT, False
    planes = corner_cut(triangle, 0, curved), corner_cut(triangle, 1, curved), corner_cut(triangle, 2, curved)
    sums = np.zeros((4, 3))
    for row in rows:
        point = data.columns[row, 0], data.columns[row, 1], data.columns[row, 2]
        child = 0
        while child < 3 and dot(planes[child][0], point) > planes[child][1]:
            child += 1
        sums[child, 0] += 1
        sums[child, 1] += data.weight[row]
        sums[child, 2] += data.weight[row] * (data.y[row] - totals.mean)
    gain = 0.0
    for child in range(4):
        if sums[child, 0] == totals.size:
            return NO_CUT, True
        if sums[child, 0] > 0:
            gain += sums[child, 2] ** 2 / sums[child, 1] if sums[child, 0] >= totals.min_leaf else NO_CUT
    return gain, False
