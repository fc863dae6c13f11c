"""Making faces equilateral, by flipping edges and moving vertices. Only those that are marked as changed are tried.

`relax` is quick, and serves while vertices come and go. `polish` lowers Σ q⁻⁴ over the faces, where the quality
q = 4√3 · area / Σ edge² is 1 for an equilateral one, plus a price on edges outside their limits.
`even_out` adds one on sizes that change faster than the grading allows.
"""

import math

import numpy as np

from uhwt.kernels.compiling import helper, kernel, lean
from uhwt.kernels.refinement.grading import Gradation, excess_at, excess_round, measure_size
from uhwt.kernels.refinement.stars import MOST_FACES, WANTED, Lengths, ends_of, find_star, move, sine_if_moved
from uhwt.kernels.refinement.triangulation import (
    FACES,
    VERTICES,
    Triangulation,
    flip_edge,
    is_inner,
    next_in_ring,
    normal_of,
    points_of,
    sine_if_flipped,
    vertices_of,
)
from uhwt.kernels.trees.triangles import on_edge
from uhwt.kernels.vectors import Vector, cross, dot, minus, plus, read_row, times, unit, write

# Of 24°. Thinner faces are flipped for their angles, and no others may be made for the sake of valence.
_FAIR_SINE = 0.4
_SETTLED = 0.01  # a vertex that would move by less than this share of its edges stays, so that the sweeps come to rest
# A vertex whose faces all cost less is not polished. A right angle has a quality of 0.87.
_GOOD_ENOUGH = 0.92**-4
_PRICE = 300.0  # of an edge's relative excess: one of 1% costs as much as a face of quality 0.7
_POOR = 0.7  # a lower quality, as of an angle under 25°, is a fault too
# The price of a squared excess of slope, which counts at both ends: 0.1 costs as a quality of 0.76.
_GRADING_PRICE = 100.0
_STEPS = (0.16, 0.08, 0.04, 0.02)  # of the pattern search, as shares of the nearest neighbour's distance


@kernel
def relax(mesh: Triangulation, n_sweeps: int) -> None:
    """Flip edges towards six faces at each vertex, and move vertices to the centroids of their stars."""
    star = np.empty(MOST_FACES, np.int64)
    for _ in range(n_sweeps):
        is_due = mesh.is_changed[: mesh.counts[VERTICES]].copy()
        _flip_for_valence(mesh, is_due)
        for half_edge in range(3 * mesh.counts[FACES]):
            vertex = vertices_of(mesh, half_edge)[0]
            if is_due[vertex]:
                is_due[vertex], count = False, find_star(mesh, half_edge, star)
                if count:
                    _centre(mesh, star, count)


@lean
def _least_sine_at(mesh: Triangulation, star: np.ndarray, count: int, point: Vector) -> float:
    least, normal = 1.0, normal_of(mesh, star[0])
    for half_edge in star[:count]:
        least = min(least, sine_if_moved(mesh, half_edge, point, normal))
    return least


@lean
def _own_sine(mesh: Triangulation, half_edge: int) -> float:
    return sine_if_moved(mesh, half_edge, points_of(mesh, half_edge)[0], normal_of(mesh, half_edge))


@helper
def _flip_for_valence(mesh: Triangulation, is_due: np.ndarray) -> None:
    """A vertex should have a face for each 60° round it, which also serves on a border."""
    surplus, is_open = np.zeros(len(is_due)), np.zeros(len(is_due), np.bool_)
    for half_edge in range(3 * mesh.counts[FACES]):
        if not is_inner(mesh, half_edge):
            is_open[vertices_of(mesh, half_edge)[1]] = is_open[vertices_of(mesh, half_edge)[2]] = True
    for half_edge in range(3 * mesh.counts[FACES]):
        vertex = vertices_of(mesh, half_edge)[0]
        surplus[vertex] += 1
        if is_open[vertex]:
            a, b, c = points_of(mesh, half_edge)
            cosine = dot(unit(minus(b, a)), unit(minus(c, a)))
            surplus[vertex] -= math.acos(min(max(cosine, -1.0), 1.0)) * 3 / math.pi
    surplus -= 6 * ~is_open
    for half_edge in range(3 * mesh.counts[FACES]):
        other, (a, b, c) = next_in_ring(mesh, half_edge), vertices_of(mesh, half_edge)
        if other < half_edge or not ((is_due[b] or is_due[c]) and is_inner(mesh, half_edge)):
            continue
        d, after = vertices_of(mesh, other)[0], sine_if_flipped(mesh, half_edge)
        # The sum of the squared surpluses changes by twice this.
        lowers_surplus = 2 + surplus[a] + surplus[d] - surplus[b] - surplus[c] < -0.01
        before = min(_own_sine(mesh, half_edge), _own_sine(mesh, other))
        if (lowers_surplus and after > _FAIR_SINE) or (before < _FAIR_SINE and after > 1.001 * before):
            flip_edge(mesh, half_edge)
            for vertex, change in ((a, 1), (d, 1), (b, -1), (c, -1)):
                surplus[vertex] += change
                mesh.is_changed[vertex] = is_due[vertex] = True


@lean
def _centre(mesh: Triangulation, star: np.ndarray, count: int) -> None:
    """The centroid has the density 1 / h², as in Chen's centroidal patch triangulation. A border is divided as h is."""
    (first, last), wanted = ends_of(mesh, star, count), mesh.values[:, WANTED]
    vertex, start = vertices_of(mesh, star[0])[0], points_of(mesh, star[0])[0]
    if first != last:
        share = (wanted[first] + wanted[vertex]) / (wanted[first] + 2 * wanted[vertex] + wanted[last])
        step = minus(
            on_edge(read_row(mesh.points, first), read_row(mesh.points, last), share, mesh.curved), start
        )
    else:
        step, total = (0.0, 0.0, 0.0), 0.0
        for half_edge in star[:count]:
            (_, b, c), (_, left, right) = points_of(mesh, half_edge), vertices_of(mesh, half_edge)
            normal = cross(minus(b, start), minus(c, start))
            mass = np.sqrt(dot(normal, normal)) / (wanted[vertex] + wanted[left] + wanted[right]) ** 2
            step, total = plus(step, times(plus(minus(b, start), minus(c, start)), mass / 2)), total + mass
        step = times(step, 1 / total)
    least = min(_least_sine_at(mesh, star, count, start), _FAIR_SINE)
    spoke = minus(read_row(mesh.points, first), start)
    for _ in range(3):
        point = _stepped(mesh, start, step)
        if not dot(minus(point, start), minus(point, start)) > _SETTLED**2 * dot(spoke, spoke):
            return
        if _least_sine_at(mesh, star, count, point) >= least:
            move(mesh, star, count, point)
            return
        step = times(step, 0.5)


@lean
def _stepped(mesh: Triangulation, start: Vector, step: Vector) -> Vector:
    return unit(plus(start, step)) if mesh.curved else plus(start, step)


@lean
def _cost(a: Vector, b: Vector, c: Vector, normal: Vector, lengths: Lengths) -> float:
    squares = dot(minus(b, a), minus(b, a)), dot(minus(c, b), minus(c, b)), dot(minus(a, c), minus(a, c))
    quality = (
        math.sqrt(12) * dot(cross(minus(b, a), minus(c, a)), normal) / (squares[0] + squares[1] + squares[2])
    )
    cost = (1 / quality) ** 4 + _PRICE / 2 * max(_POOR - quality, 0.0) if quality > 0 else np.inf
    for squared in squares:
        if not lengths.shortest**2 <= squared <= lengths.longest**2:
            cost += _PRICE * max(
                1 - np.sqrt(squared) / lengths.shortest, np.sqrt(squared) / lengths.longest - 1
            )
    return cost


@kernel
def polish(mesh: Triangulation, lengths: Lengths, n_sweeps: int) -> None:
    """Flip edges, and move vertices by a pattern search, wherever that lowers the cost."""
    nothing = np.empty(0, np.int64)
    ungraded = Gradation(nothing, nothing, np.empty(0), 0.0)
    for _ in range(n_sweeps):
        is_due = np.zeros(mesh.counts[VERTICES], np.bool_)
        for face in range(mesh.counts[FACES]):
            (a, b, c), corners = points_of(mesh, 3 * face), mesh.corners[face]
            is_changed = (
                mesh.is_changed[corners[0]] or mesh.is_changed[corners[1]] or mesh.is_changed[corners[2]]
            )
            if is_changed and _cost(a, b, c, normal_of(mesh, 3 * face), lengths) > _GOOD_ENOUGH:
                is_due[corners[0]] = is_due[corners[1]] = is_due[corners[2]] = True
                for half_edge in range(3 * face, 3 * face + 3):
                    _flip_if_cheaper(mesh, half_edge, lengths)
        _search_each(mesh, is_due, lengths, ungraded)


@kernel
def even_out(mesh: Triangulation, lengths: Lengths, gradation: Gradation, n_sweeps: int) -> None:
    """Move the vertices round the edges along which the size changes too fast."""
    for vertex in range(len(gradation.sizes)):
        measure_size(mesh.points, gradation, vertex)
    for _ in range(n_sweeps):
        is_due = np.zeros(len(gradation.sizes), np.bool_)
        for vertex in range(len(is_due)):
            if mesh.is_changed[vertex] and excess_at(mesh.points, gradation, vertex) > _SETTLED**2:
                for other in gradation.neighbours[gradation.starts[vertex] : gradation.starts[vertex + 1]]:
                    is_due[other] = True
        _search_each(mesh, is_due, lengths, gradation)


@helper
def _search_each(mesh: Triangulation, is_due: np.ndarray, lengths: Lengths, gradation: Gradation) -> None:
    star = np.empty(MOST_FACES, np.int64)
    for half_edge in range(3 * mesh.counts[FACES]):
        vertex = vertices_of(mesh, half_edge)[0]
        if is_due[vertex]:
            is_due[vertex], count = False, find_star(mesh, half_edge, star)
            if count:
                _search(mesh, star, count, lengths, gradation)


@lean
def _flip_if_cheaper(mesh: Triangulation, half_edge: int, lengths: Lengths) -> None:
    if is_inner(mesh, half_edge) and sine_if_flipped(mesh, half_edge) > 0:
        (a, b, c), d = points_of(mesh, half_edge), points_of(mesh, next_in_ring(mesh, half_edge))[0]
        normal = unit(cross(minus(d, a), minus(c, b)))
        after = _cost(a, b, d, normal, lengths) + _cost(d, c, a, normal, lengths)
        if 1.001 * after < _cost(a, b, c, normal, lengths) + _cost(d, c, b, normal, lengths):
            flip_edge(mesh, half_edge)


@lean
def _cost_at(
    mesh: Triangulation,
    star: np.ndarray,
    point: Vector,
    normal: Vector,
    lengths: Lengths,
    gradation: Gradation,
) -> float:
    """Put the star's vertex at a point, and return the cost."""
    vertex = vertices_of(mesh, star[0])[0]
    write(mesh.points[vertex], 0, point)
    total = _GRADING_PRICE * excess_round(mesh.points, gradation, vertex) if len(gradation.sizes) else 0.0
    for half_edge in star:
        _, b, c = points_of(mesh, half_edge)
        total += _cost(point, b, c, point if mesh.curved else normal, lengths)
    return total


@lean
def _search(
    mesh: Triangulation, star: np.ndarray, count: int, lengths: Lengths, gradation: Gradation
) -> None:
    (first, last), point = ends_of(mesh, star, count), points_of(mesh, star[0])[0]
    nearest = np.inf
    for half_edge in star[:count]:
        for neighbour in points_of(mesh, half_edge)[1:]:
            nearest = min(nearest, dot(minus(neighbour, point), minus(neighbour, point)))
    along = times(unit(minus(read_row(mesh.points, first), point)), np.sqrt(nearest))
    normal = normal_of(mesh, star[0])
    sideways = cross(normal, along)
    least, best = _cost_at(mesh, star[:count], point, normal, lengths, gradation), point
    for step in _STEPS:
        start = best
        for direction in (along, sideways):
            for sign in (-1.0, 1.0):
                tried = _stepped(mesh, start, times(direction, sign * step))
                cost = _cost_at(mesh, star[:count], tried, normal, lengths, gradation)
                if cost < least:
                    least, best = cost, tried
            if first != last:
                break
    _cost_at(mesh, star[:count], best, normal, lengths, gradation)
    if best != point:
        move(mesh, star, count, best)
