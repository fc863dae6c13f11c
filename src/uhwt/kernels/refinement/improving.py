"""Lowering a mesh's error with the faces that it has: by flipping edges, and by moving vertices.

Flips make a data-dependent triangulation, as in Dyn, Levin and Rippa (1990). A move is one Gauss–Newton step for a
vertex's position and values together. Either is kept only if it leaves the faces well shaped, and lowers

    the squared error + √(the squared error before / the area) · the total variation ∫ |∇f|.

A sharp front costs no more variation than a soft one. But a thin face that slips between the observations, and is wrong
everywhere else, costs much.

A change within a patch touches no other, so threads may take one each. The seams between them come afterwards.
"""

import numpy as np

from uhwt.kernels.compiling import lean, lean_kernel
from uhwt.kernels.refinement.cutting import Limits, best_lift, gain_of_lift
from uhwt.kernels.refinement.fans import (
    BB,
    BR,
    MOST_TRIANGLES,
    RR,
    Fan,
    clear_totals,
    gather,
    share_out,
    try_fan,
)
from uhwt.kernels.refinement.triangulation import (
    Observed,
    Triangulation,
    flip_edge,
    is_inner,
    least_sine,
    next_in_ring,
    normal_of,
    points_of,
    sine_if_flipped,
    turned,
    vertices_of,
)
from uhwt.kernels.vectors import Vector, cross, dot, minus, plus, read, read_row, times, unit, write

SEAM = -1  # the patch of the faces between all others, which share no vertex
_BETTER = 1 - 1e-6  # a change must beat rounding, or edges would flip back and forth
_DAMPING = 0.02  # Levenberg's, as a share of the trace: along a straight ridge, a vertex could go anywhere
_MOST_HALVINGS, _MOST_TRIALS = 6, 2  # of a step; only a trial reads the observations


@lean_kernel
def flip_edges(
    mesh: Triangulation, observed: Observed, fan: Fan, limits: Limits, faces: np.ndarray, patch: np.ndarray
) -> None:
    """Try to flip each edge among the `faces` of one patch, or of the seams."""
    for index in range(3 * len(faces)):
        half_edge = 3 * faces[index // 3] + index % 3
        other, own = next_in_ring(mesh, half_edge), patch[half_edge // 3]
        is_mine = other > half_edge if patch[other // 3] == own else own == SEAM
        if not (is_mine and is_inner(mesh, half_edge) and sine_if_flipped(mesh, half_edge) >= limits.sine):
            continue
        a, b, _ = points_of(mesh, half_edge)
        count = gather(mesh, fan, other // 3, 0, gather(mesh, fan, half_edge // 3, 1, 0))
        if count == 0:
            continue
        (apex, first, second), opposite = vertices_of(mesh, half_edge), vertices_of(mesh, other)[0]
        before = _error_of_pair(mesh, observed, fan, limits, (first, opposite, second, apex), count)
        price = _price_of_variation(mesh, fan, b, 2)
        before += price * _variation(mesh, fan, limits, b, 2, False)
        after = _error_of_pair(mesh, observed, fan, limits, (apex, first, opposite, second), count)
        if after + price * _variation(mesh, fan, limits, a, 2, False) < _BETTER * before:
            flip_edge(mesh, half_edge)
            fan.faces[0], fan.faces[1] = half_edge // 3, other // 3
            share_out(mesh, fan, 2, count)


@lean
def _error_of_pair(
    mesh: Triangulation,
    observed: Observed,
    fan: Fan,
    limits: Limits,
    quadrilateral: tuple[int, int, int, int],
    count: int,
) -> float:
    """Return the error of a quadrilateral that is divided from its first corner to its third."""
    centre, fan.rim[0], fan.rim[1], fan.rim[2] = quadrilateral
    for column in range(len(fan.value)):
        fan.value[column] = mesh.values[centre, column]
    clear_totals(fan)
    try_fan(mesh, observed, fan, read_row(mesh.points, centre), 2, count)
    error = 0.0
    for column in range(len(fan.value)):
        step = fan.value[column] - mesh.values[fan.rim[1], column]
        error += fan.totals[column, RR] + limits.stiffness[column] * step**2
    return error


@lean_kernel
def move_vertices(
    mesh: Triangulation,
    observed: Observed,
    fan: Fan,
    limits: Limits,
    faces: np.ndarray,
    patch: np.ndarray,
    is_done: np.ndarray,
) -> None:
    """Try to move each vertex that lies amid the `faces` of one patch, or on the seams, and mark it as done."""
    for index in range(3 * len(faces)):
        half_edge = 3 * faces[index // 3] + index % 3
        vertex = vertices_of(mesh, half_edge)[0]
        if vertex < mesh.n_fixed or is_done[vertex]:
            continue
        n_triangles, count = _find_star(mesh, fan, half_edge, patch), 0
        is_done[vertex] = n_triangles > 0
        for triangle in range(n_triangles):
            count = gather(mesh, fan, fan.faces[triangle], triangle, count)
        if count:
            _move(mesh, observed, fan, limits, half_edge, n_triangles, count)


@lean
def _find_star(mesh: Triangulation, fan: Fan, start: int, patch: np.ndarray) -> int:
    """Put the faces round the corner opposite a half-edge into the fan. Return their number, or 0 if it is held."""
    half_edge, own = start, patch[start // 3]
    for triangle in range(MOST_TRIANGLES):
        _, fan.rim[triangle], fan.rim[triangle + 1] = vertices_of(mesh, half_edge)
        fan.faces[triangle], spoke = half_edge // 3, turned(half_edge, 1)
        if not is_inner(mesh, spoke) or (own != SEAM and patch[mesh.across[spoke] // 3] != own):
            return 0
        half_edge = turned(next_in_ring(mesh, spoke), 1)
        if half_edge == start:
            return triangle + 1
    return 0


@lean
def _move(
    mesh: Triangulation,
    observed: Observed,
    fan: Fan,
    limits: Limits,
    half_edge: int,
    n_triangles: int,
    count: int,
) -> None:
    vertex, start = vertices_of(mesh, half_edge)[0], points_of(mesh, half_edge)[0]
    normal = start if mesh.curved else normal_of(mesh, half_edge)
    for column in range(len(fan.value)):
        fan.value[column] = mesh.values[vertex, column]
    before = _error_of_star(mesh, observed, fan, limits, start, n_triangles, count)
    price = _price_of_variation(mesh, fan, start, n_triangles)
    before += price * _variation(mesh, fan, limits, start, n_triangles, True)
    step, n_trials = _gauss_newton_step(mesh, fan, limits, start, normal, n_triangles), 0
    for _ in range(_MOST_HALVINGS):
        moved, step = unit(plus(start, step)) if mesh.curved else plus(start, step), times(step, 0.5)
        if n_trials == _MOST_TRIALS or not _keeps_shape(mesh, fan, limits, moved, normal, n_triangles):
            continue
        n_trials += 1
        after = _error_of_star(mesh, observed, fan, limits, moved, n_triangles, count)
        if after + price * _variation(mesh, fan, limits, moved, n_triangles, True) < _BETTER * before:
            write(mesh.points[vertex], 0, moved)
            for column in range(len(fan.value)):
                mesh.values[vertex, column] += best_lift(fan, limits, column)
            share_out(mesh, fan, n_triangles, count)
            mesh.is_changed[vertex] = True
            return


@lean
def _keeps_shape(
    mesh: Triangulation, fan: Fan, limits: Limits, centre: Vector, normal: Vector, n_triangles: int
) -> bool:
    for triangle in range(n_triangles):
        b, c = read_row(mesh.points, fan.rim[triangle]), read_row(mesh.points, fan.rim[triangle + 1])
        if not least_sine(centre, b, c, normal, mesh.curved) >= limits.sine:
            return False
    return True


@lean
def _error_of_star(
    mesh: Triangulation,
    observed: Observed,
    fan: Fan,
    limits: Limits,
    centre: Vector,
    n_triangles: int,
    count: int,
) -> float:
    """Return the error with the centre's best values. Each spoke counts as an observation of its far end's value."""
    clear_totals(fan)
    try_fan(mesh, observed, fan, centre, n_triangles, count)
    error = 0.0
    for column in range(len(fan.value)):
        totals, stiffness = fan.totals[column], limits.stiffness[column]
        for triangle in range(n_triangles):
            step = mesh.values[fan.rim[triangle], column] - fan.value[column]
            write(totals, 0, plus(read(totals, 0), times((1.0, step, step**2), stiffness)))
        error += totals[RR] - gain_of_lift(fan, limits, column)
    return error


@lean
def _gauss_newton_step(
    mesh: Triangulation, fan: Fan, limits: Limits, centre: Vector, normal: Vector, n_triangles: int
) -> Vector:
    """Return the step d along the surface that is best to first order, from the sums of the last trial.

    It changes the field by −b g · d, where g is the gradient on an observation's triangle. Each slice's value at the
    centre is eliminated, which leaves two equations.
    """
    second = unit(cross(normal, minus(read_row(mesh.points, fan.rim[0]), centre)))
    first = cross(second, normal)
    xx = xy = yy = right_x = right_y = 0.0
    for column in range(len(fan.value)):
        mean_x = mean_y = 0.0
        for triangle in range(n_triangles):
            planes, sums = fan.planes[triangle], fan.sums[triangle, column]
            rise_b = mesh.values[fan.rim[triangle], column] - fan.value[column]
            rise_c = mesh.values[fan.rim[triangle + 1], column] - fan.value[column]
            gradient = plus(times(read(planes, 3), rise_b), times(read(planes, 6), rise_c))
            x, y = dot(gradient, first) / planes[9], dot(gradient, second) / planes[9]
            xx, xy, yy = xx + sums[BB] * x * x, xy + sums[BB] * x * y, yy + sums[BB] * y * y
            mean_x, mean_y = mean_x + sums[BB] * x, mean_y + sums[BB] * y
            right_x, right_y = right_x - sums[BR] * x, right_y - sums[BR] * y
        total, lift = fan.totals[column, BB], fan.totals[column, BR] / fan.totals[column, BB]
        xx, xy, yy = xx - mean_x**2 / total, xy - mean_x * mean_y / total, yy - mean_y**2 / total
        right_x, right_y = right_x + mean_x * lift, right_y + mean_y * lift
    xx, yy = xx + _DAMPING * (xx + yy), yy + _DAMPING * (xx + yy)
    determinant = xx * yy - xy**2
    if not determinant > 0:
        return 0.0, 0.0, 0.0
    x, y = (yy * right_x - xy * right_y) / determinant, (xx * right_y - xy * right_x) / determinant
    return plus(times(first, x), times(second, y))


@lean
def _spokes(mesh: Triangulation, fan: Fan, centre: Vector, triangle: int) -> tuple[Vector, Vector]:
    b, c = read_row(mesh.points, fan.rim[triangle]), read_row(mesh.points, fan.rim[triangle + 1])
    return minus(b, centre), minus(c, centre)


@lean
def _price_of_variation(mesh: Triangulation, fan: Fan, centre: Vector, n_triangles: int) -> float:
    area = squares = 0.0
    for triangle in range(n_triangles):
        normal = cross(*_spokes(mesh, fan, centre, triangle))
        area += np.sqrt(dot(normal, normal)) / 2
        for column in range(len(fan.value)):
            squares += fan.sums[triangle, column, RR] / len(fan.value)
    return np.sqrt(squares / area)


@lean
def _variation(
    mesh: Triangulation, fan: Fan, limits: Limits, centre: Vector, n_triangles: int, is_lifted: bool
) -> float:
    """Return ∫ |∇f| over the fan: with the centre's values as they are, or else the best ones of the last trial."""
    total = 0.0
    for triangle in range(n_triangles):
        to_b, to_c = _spokes(mesh, fan, centre, triangle)
        for column in range(len(fan.value)):
            value = fan.value[column] + (best_lift(fan, limits, column) if is_lifted else 0.0)
            rise_b = mesh.values[fan.rim[triangle], column] - value
            rise_c = mesh.values[fan.rim[triangle + 1], column] - value
            contour = minus(times(to_c, rise_b), times(to_b, rise_c))
            total += np.sqrt(dot(contour, contour)) / 2
    return total
