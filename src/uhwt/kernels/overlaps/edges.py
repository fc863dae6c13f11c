"""The area that two polygons share, as a sum over pairs of their edges.

A polygon's indicator is Σ s_e · 1[above the edge e], where s is +1 for an edge that runs east and −1 for one that runs
west. So, by Green's theorem,

    area(P ∩ Q) = Σ_e Σ_f s_e s_f · area(above both e and f).

The sum is continuous in the corners. Unlike clipping it decides nothing about topology, and so shared edges, holes and
concave outlines need no special case. On the sphere, x is the longitude in degrees, the height is t = tan(latitude),
"above" reaches to a pole, and an edge is a parallel or an arc of a great circle, along which t is a sinusoid of x.
"""

import math

import numpy as np

from uhwt.kernels.compiling import lean, lean_kernel

# The columns of a table of edges: their ends, their heights there, the range of their heights, s, and their kind.
WEST, EAST, AT_WEST, AT_EAST, LOW, HIGH, SIGN, IS_ARC = range(8)
MANY_EDGES = 32  # a polygon with more has them sorted from west to east, and they are searched

_RADIAN = math.pi / 180
_ROUNDING = 1e-15  # of the sum of the terms' sizes: cells that only touch leave less
_LEAST_SINE = 1e-16  # an arc through a pole spans 180°, which rounding must not make more


@lean_kernel
def own_areas(edges: np.ndarray, starts: np.ndarray, curved: bool, areas: np.ndarray) -> None:
    """Write each polygon's area, which is negative if it runs clockwise."""
    for shape in range(len(areas)):
        total = 0.0
        if starts[shape] < starts[shape + 1]:
            up, level = _frame(edges[starts[shape], AT_WEST], curved)
            for e in range(starts[shape], starts[shape + 1]):
                a, b = up * edges[e, AT_WEST] - level, up * edges[e, AT_EAST] - level
                width = edges[e, EAST] - edges[e, WEST]
                total += up * edges[e, SIGN] * _above(width, a, b, edges[e, IS_ARC] > 0, curved)
        areas[shape] = total


@lean_kernel
def shared_areas(
    edges: np.ndarray,
    starts: np.ndarray,
    widest: np.ndarray,
    shapes: np.ndarray,
    other_edges: np.ndarray,
    other_starts: np.ndarray,
    other_widest: np.ndarray,
    others: np.ndarray,
    shifts: np.ndarray,
    curved: bool,
    areas: np.ndarray,
) -> None:
    """Write the area that each of `shapes` shares with its partner in `others`, once that is shifted east.

    `widest` is the greatest width of an edge of each polygon.
    """
    for pair in range(len(areas)):
        i, j = shapes[pair], others[pair]
        own, other = (starts[i], starts[i + 1]), (other_starts[j], other_starts[j + 1])
        if own[1] - own[0] <= other[1] - other[0]:
            areas[pair] = _shared(edges, own, other_edges, other, other_widest[j], shifts[pair], curved)
        else:
            areas[pair] = _shared(other_edges, other, edges, own, widest[i], -shifts[pair], curved)


@lean
def _shared(
    few: np.ndarray,
    own: tuple[int, int],
    many: np.ndarray,
    other: tuple[int, int],
    widest: float,
    shift: float,
    curved: bool,
) -> float:
    if own[0] == own[1]:
        return 0.0
    up, level = _frame(few[own[0], AT_WEST], curved)
    west, east, top = math.inf, -math.inf, -math.inf
    for e in range(own[0], own[1]):
        ours = _edge(few, e, shift, up, level)
        west, east, top = min(west, ours[WEST]), max(east, ours[EAST]), max(top, ours[HIGH])
    first, last = other
    if last - first > MANY_EDGES:
        first, last = _first_from(many, other, west - 2 * widest), _first_from(many, other, east)
    total = size = 0.0
    for f in range(first, last):
        theirs = _edge(many, f, 0.0, up, level)
        # The terms of an edge that passes above the whole polygon cancel.
        if theirs[WEST] >= east or theirs[EAST] <= west or theirs[LOW] >= top:
            continue
        part = _between(theirs, max(west, theirs[WEST]), min(east, theirs[EAST]), curved)
        if part[LOW] >= top:
            continue
        for e in range(own[0], own[1]):
            start, end = max(few[e, WEST] - shift, part[WEST]), min(few[e, EAST] - shift, part[EAST])
            if start < end:
                term = _above_both(_edge(few, e, shift, up, level), part, start, end, curved)
                total += few[e, SIGN] * part[SIGN] * term
                size += abs(term)
    return total if abs(total) > _ROUNDING * size else 0.0


@lean
def _frame(height: float, curved: bool) -> tuple[float, float]:
    """Return the way up and the level to measure from. The nearer pole, or a near level, keeps the terms small."""
    if curved:
        return math.copysign(1.0, height), 0.0
    return 1.0, height


@lean
def _first_from(edges: np.ndarray, span: tuple[int, int], x: float) -> int:
    low, high = span
    while low < high:
        middle = (low + high) // 2
        if edges[middle, WEST] < x:
            low = middle + 1
        else:
            high = middle
    return low


@lean
def _edge(edges: np.ndarray, e: int, shift: float, up: float, level: float) -> tuple[float, ...]:
    low, high = up * edges[e, LOW] - level, up * edges[e, HIGH] - level
    return (
        edges[e, WEST] - shift,
        edges[e, EAST] - shift,
        up * edges[e, AT_WEST] - level,
        up * edges[e, AT_EAST] - level,
        min(low, high),
        max(low, high),
        edges[e, SIGN],
        edges[e, IS_ARC],
    )


@lean
def _between(edge: tuple[float, ...], west: float, east: float, curved: bool) -> tuple[float, ...]:
    """Return a part of an edge. If the whole has an apex, the part is taken to reach it too."""
    a, b = _height(edge, west, curved), _height(edge, east, curved)
    low = edge[LOW] if edge[LOW] < min(edge[AT_WEST], edge[AT_EAST]) else min(a, b)
    high = edge[HIGH] if edge[HIGH] > max(edge[AT_WEST], edge[AT_EAST]) else max(a, b)
    return west, east, a, b, low, high, edge[SIGN], edge[IS_ARC]


@lean
def _height(edge: tuple[float, ...], x: float, curved: bool) -> float:
    west, east, a, b = edge[WEST], edge[EAST], edge[AT_WEST], edge[AT_EAST]
    if not west < x < east:
        return a if x <= west else b
    if edge[IS_ARC]:
        sines = a * math.sin(_RADIAN * (east - x)) + b * math.sin(_RADIAN * (x - west))
        return sines / max(math.sin(_RADIAN * (east - west)), _LEAST_SINE)
    return a if curved else a + (b - a) * (x - west) / (east - west)


@lean
def _above_both(e: tuple[float, ...], f: tuple[float, ...], start: float, end: float, curved: bool) -> float:
    """Between two crossings, the higher edge is the one with less above it."""
    width = end - start
    is_apart = e[LOW] >= f[HIGH] or f[LOW] >= e[HIGH]
    if f[LOW] >= e[HIGH] if is_apart else f[IS_ARC] > e[IS_ARC]:
        e, f = f, e
    a, b, is_arc = _height(e, start, curved), _height(e, end, curved), e[IS_ARC] > 0
    if is_apart:
        return _above(width, a, b, is_arc, curved)
    if is_arc and not f[IS_ARC]:
        return _above_arc_and_parallel(width, a, b, f[AT_WEST])
    c, d = _height(f, start, curved), _height(f, end, curved)
    if (a - c) * (b - d) >= 0:
        return min(_above(width, a, b, is_arc, curved), _above(width, c, d, is_arc, curved))
    # The difference of two arcs is a sinusoid too, and that of two lines is a line. Either has one zero here.
    before, after = abs(a - c), abs(b - d)
    if is_arc:
        angle = _RADIAN * width
        part = math.atan2(before * math.sin(angle), before * math.cos(angle) + after) / _RADIAN
    else:
        part = width * before / (before + after)
    part = min(max(part, 0.0), width)
    # The flatter edge gives the height of the crossing more precisely.
    flat = (0.0, width, a, b, 0.0, 0.0, 0.0, e[IS_ARC])
    if abs(d - c) < abs(b - a):
        flat = (0.0, width, c, d, 0.0, 0.0, 0.0, e[IS_ARC])
    crossing = _height(flat, part, curved)
    first = _above(part, max(a, c), crossing, is_arc, curved)
    return first + _above(width - part, crossing, max(b, d), is_arc, curved)


@lean
def _above_arc_and_parallel(width: float, a: float, b: float, level: float) -> float:
    """With τ = tan(x / 2), the arc a cos x + s sin x meets the parallel where (a − c) + 2 s τ − (a + c) τ² = 0."""
    angle = _RADIAN * width
    slope = (b - a * math.cos(angle)) / max(math.sin(angle), _LEAST_SINE)
    total, x, height = 0.0, 0.0, a
    square = slope * slope + (a - level) * (a + level)
    if square > 0:
        q = slope + math.copysign(math.sqrt(square), slope)
        one, two = (level - a) / q, q / (a + level)
        for root in (min(one, two), max(one, two)):
            crossing = 2 * math.atan(root) / _RADIAN if root > 0 else width
            if crossing < width:
                part = crossing - x
                total += min(_above(part, height, level, True, True), _above(part, level, level, False, True))
                x, height = crossing, level
    return total + min(_above(width - x, height, b, True, True), _above(width - x, level, level, False, True))


@lean
def _above(width: float, a: float, b: float, is_arc: bool, curved: bool) -> float:
    """Return the area between an edge and the pole, or on a plane between it and the level 0.

    With u and v the tangents of half the colatitudes of its ends, and Δ its width, an arc has the spherical excess
    2 atan(u v sin Δ / (1 + u v cos Δ)), and a parallel has 2 Δ u² / (1 + u²).
    """
    if not curved:
        return -width * (a + b) / 2
    angle, u = _RADIAN * width, _half_colatitude(a)
    if not is_arc:
        return 2 * angle * u * u / (1 + u * u)
    product = u * _half_colatitude(b)
    return 2 * math.atan2(product * max(math.sin(angle), 0.0), 1 + product * math.cos(angle))


@lean
def _half_colatitude(height: float) -> float:
    total = math.sqrt(1 + height * height) + abs(height)
    return 1 / total if height > 0 else total
