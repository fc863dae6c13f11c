"""Cutting faces: where the data wants, if the new faces are well shaped, and else by longest-edge bisection.

The first is the trees' "adapt" and "adapt_vertex", for a field that is linear on each face. The second is their
"balance". To keep the mesh conforming, it first bisects the longer edges of the neighbours, as Rivara's longest-edge
propagation path does.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean, lean_kernel
from uhwt.kernels.refinement.fans import BB, BR, Fan, clear_totals, gather, share_out, try_fan
from uhwt.kernels.refinement.triangulation import (
    FACES,
    VERTICES,
    Observed,
    Triangulation,
    bisect_edge,
    is_whole,
    least_sine,
    longest_edge,
    next_in_ring,
    normal_of,
    points_of,
    ring_size,
    squared_length,
    vertices_of,
)
from uhwt.kernels.trees.triangles import TOLERANCE, on_edge
from uhwt.kernels.vectors import Vector

# Besides its midpoint, an edge is tried at these shares of its length. Later moves do the fine placing.
_OTHER_SHARES = (0.3, 0.7)
# A cut that gains less than this share of its face's error has found nothing, and only makes the face thinner.
_LEAST_GAIN = 0.02


class Limits(NamedTuple):
    """What a change to the mesh must respect."""

    sine: float  # of the least angle that the data may ask for
    shortest: float  # a face with no longer edge is not cut
    stiffness: np.ndarray  # for each slice, the weight of the squared difference along an edge
    bounds: np.ndarray  # for each slice, the least and the greatest value of a vertex


@lean_kernel
def cut_faces(
    mesh: Triangulation,
    observed: Observed,
    fan: Fan,
    limits: Limits,
    faces: np.ndarray,
    squares: np.ndarray,
    most: int,
) -> None:
    """Cut these faces, whose squared errors are in `squares`, in turn, while there are at most `most` faces."""
    n_old = mesh.counts[VERTICES]
    for face in faces:
        if not is_whole(mesh, face, n_old):
            continue
        half_edge, share = _best_cut(mesh, observed, fan, limits, face, _LEAST_GAIN * squares[face])
        while is_whole(mesh, face, n_old):
            chosen = half_edge if half_edge >= 0 else _end_of_path(mesh, face)
            if mesh.counts[FACES] + ring_size(mesh, chosen) > most:
                return
            _cut_edge(mesh, observed, fan, limits, chosen, share)


@lean_kernel
def mark_cuttable(mesh: Triangulation, shortest: float, is_wanted: np.ndarray) -> None:
    """Take the faces that are too small out of those wanted."""
    for face in range(len(is_wanted)):
        if is_wanted[face]:
            is_wanted[face] = squared_length(mesh, longest_edge(mesh, face)) > shortest**2


@lean
def _end_of_path(mesh: Triangulation, face: int) -> int:
    """Go from a face's longest edge to ever longer ones, until one is the longest of all its faces."""
    half_edge = longest_edge(mesh, face)
    other = next_in_ring(mesh, half_edge)
    while other != half_edge:
        longest = longest_edge(mesh, other // 3)
        if squared_length(mesh, longest) > squared_length(mesh, half_edge) * (1 + TOLERANCE):
            half_edge = other = longest
        other = next_in_ring(mesh, other)
    return half_edge


@lean
def _best_cut(
    mesh: Triangulation, observed: Observed, fan: Fan, limits: Limits, face: int, least_gain: float
) -> tuple[int, float]:
    """Return the best of a face's edges, and the best share along it; or -1 and a half."""
    best, best_share, most = -1, 0.5, least_gain
    for trial in range(3 + len(_OTHER_SHARES)):
        half_edge, share = (3 * face + trial, 0.5) if trial < 3 else (best, _OTHER_SHARES[trial - 3])
        if half_edge < 0 or not _keeps_shape(mesh, half_edge, share, limits):
            continue
        foot, other = _start_trial(mesh, fan, limits, half_edge, share), half_edge
        while True:
            _try_halves(mesh, observed, fan, other, foot)
            other = next_in_ring(mesh, other)
            if other == half_edge:
                break
        gain = 0.0
        for column in range(len(fan.value)):
            gain += gain_of_lift(fan, limits, column)
        if gain > most * (1 + TOLERANCE):
            best, best_share, most = half_edge, share, gain
    return best, best_share


@lean
def _keeps_shape(mesh: Triangulation, half_edge: int, share: float, limits: Limits) -> bool:
    _, b, c = points_of(mesh, half_edge)
    foot, other = on_edge(b, c, share, mesh.curved), half_edge
    while True:
        (a, b, c), normal = points_of(mesh, other), normal_of(mesh, other)
        sines = least_sine(a, b, foot, normal, mesh.curved), least_sine(a, foot, c, normal, mesh.curved)
        if min(sines) < limits.sine:
            return False
        other = next_in_ring(mesh, other)
        if other == half_edge:
            return True


@lean
def _start_trial(mesh: Triangulation, fan: Fan, limits: Limits, half_edge: int, share: float) -> Vector:
    """Return a point of an edge, and give the fan the value that the mesh has there."""
    (_, first, second), (_, b, c) = vertices_of(mesh, half_edge), points_of(mesh, half_edge)
    clear_totals(fan)
    for column in range(len(fan.value)):
        start = mesh.values[first, column]
        fan.value[column] = start + share * (mesh.values[second, column] - start)
        fan.totals[column, BB] = 4 * limits.stiffness[column]  # the new vertex's edges resist a change
    return on_edge(b, c, share, mesh.curved)


@lean
def _try_halves(mesh: Triangulation, observed: Observed, fan: Fan, half_edge: int, foot: Vector) -> int:
    """Try the two halves of a face, as a fan round the foot of the cut. Return the number of observations."""
    fan.rim[1], fan.rim[2], fan.rim[0] = vertices_of(mesh, half_edge)
    count = gather(mesh, fan, half_edge // 3, 0, 0)
    try_fan(mesh, observed, fan, foot, 2, count)
    return count


@lean
def best_lift(fan: Fan, limits: Limits, column: int) -> float:
    """Return the change of the centre's value that is best by the totals, and within the bounds."""
    low, high = limits.bounds[column, 0] - fan.value[column], limits.bounds[column, 1] - fan.value[column]
    return min(max(fan.totals[column, BR] / fan.totals[column, BB], low), high)


@lean
def gain_of_lift(fan: Fan, limits: Limits, column: int) -> float:
    lift = best_lift(fan, limits, column)
    return lift * (2 * fan.totals[column, BR] - lift * fan.totals[column, BB])


@lean
def _cut_edge(
    mesh: Triangulation, observed: Observed, fan: Fan, limits: Limits, half_edge: int, share: float
) -> None:
    foot, kept_end = _start_trial(mesh, fan, limits, half_edge, share), vertices_of(mesh, half_edge)[1]
    other = half_edge
    for new in range(mesh.counts[FACES], mesh.counts[FACES] + ring_size(mesh, half_edge)):
        count = _try_halves(mesh, observed, fan, other, foot)
        fan.faces[0], fan.faces[1] = (other // 3, new) if fan.rim[0] == kept_end else (new, other // 3)
        share_out(mesh, fan, 2, count)
        other = next_in_ring(mesh, other)
    vertex = bisect_edge(mesh, half_edge, foot)
    for column in range(len(fan.value)):
        mesh.values[vertex, column] = fan.value[column] + best_lift(fan, limits, column)
