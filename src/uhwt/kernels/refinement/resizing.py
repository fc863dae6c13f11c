"""Giving edges their wanted lengths, by splits and collapses, as in Botsch and Kobbelt's isotropic remeshing (2004).

Their test of each edge by itself lets a whole region be a quarter too coarse or too fine. So here the faces round an
edge are measured too.
"""

import numpy as np

from uhwt.kernels.compiling import kernel, lean, lean_kernel
from uhwt.kernels.refinement.stars import (
    AT_MOST,
    GONE,
    MOST_FACES,
    WANTED,
    Lengths,
    ends_of,
    find_star,
    sine_if_moved,
    wake,
)
from uhwt.kernels.refinement.triangulation import (
    FACES,
    VERTICES,
    Triangulation,
    bisect_edge,
    is_inner,
    is_whole,
    longest_edge,
    next_in_ring,
    normal_of,
    points_of,
    ring_size,
    squared_length,
    turned,
    vertices_of,
)
from uhwt.kernels.trees.triangles import on_edge
from uhwt.kernels.vectors import cross, dot, minus, read_row

# Against its wanted length, an edge is split above the first ratio, and collapsed under the second. The halves of one
# must not be the other.
_LONG, _SHORT = 1.45, 0.62
# A neighbourhood gains or loses a vertex if its size is off by this factor. One vertex changes it by about as much.
_OFF = 1.08
_LEAST_SINE = 0.05  # of the faces that a collapse makes; smoothing follows


@lean_kernel
def limit_gradation(mesh: Triangulation, slope: float) -> None:
    """Lower the wanted lengths until hᵢ ≤ hⱼ + slope · |xᵢ − xⱼ| on every edge, by Bellman and Ford's sweeps."""
    wanted, n_faces, is_settled, is_forward = mesh.values[:, WANTED], mesh.counts[FACES], False, True
    while not is_settled:
        is_settled, is_forward = True, not is_forward
        for index in range(3 * n_faces):
            half_edge = index if is_forward else 3 * n_faces - 1 - index
            _, b, c = vertices_of(mesh, half_edge)
            low, high = (b, c) if wanted[b] < wanted[c] else (c, b)
            squared = slope**2 * squared_length(mesh, half_edge)
            if (wanted[high] - wanted[low]) ** 2 > 1.001 * squared + 1e-12 * wanted[low] ** 2:
                wanted[high], is_settled = wanted[low] + np.sqrt(squared), False


@lean_kernel
def limit_in_channels(mesh: Triangulation, least: float) -> None:
    """Where a face reaches from one border to another, want no more than the equilateral one that would."""
    for half_edge in range(3 * mesh.counts[FACES]):
        if mesh.across[half_edge] != half_edge:
            continue
        if not (is_inner(mesh, turned(half_edge, 1)) and is_inner(mesh, turned(half_edge, 2))):
            continue  # It fills a corner.
        if _is_on_border(mesh, half_edge):
            apex, b, c = points_of(mesh, half_edge)
            share = min(max(dot(minus(apex, b), minus(c, b)) / squared_length(mesh, half_edge), 0.0), 1.0)
            across = minus(apex, on_edge(b, c, share, mesh.curved))
            vertex = vertices_of(mesh, half_edge)[0]
            size = max(np.sqrt(4 / 3 * dot(across, across)), least)
            if size < mesh.values[vertex, WANTED] / _OFF**2:
                mesh.values[vertex, AT_MOST] = min(mesh.values[vertex, AT_MOST], size)


@lean
def _is_on_border(mesh: Triangulation, start: int) -> bool:
    half_edge = start
    while is_inner(mesh, turned(half_edge, 1)):
        half_edge = turned(next_in_ring(mesh, turned(half_edge, 1)), 1)
        if half_edge == start:
            return False
    return True


@kernel
def relative_sizes(mesh: Triangulation) -> np.ndarray:
    """Return the size of the faces within two rings of each vertex, over that which is wanted."""
    total, count = np.zeros((2, mesh.counts[VERTICES])), np.zeros(mesh.counts[VERTICES])
    for face in range(mesh.counts[FACES]):
        (a, b, c), corners = points_of(mesh, 3 * face), mesh.corners[face]
        normal, wanted = cross(minus(b, a), minus(c, a)), mesh.values[:, WANTED]
        side = (wanted[corners[0]] + wanted[corners[1]] + wanted[corners[2]]) / 3
        for vertex in corners:
            total[0, vertex] += np.sqrt(4 / 3 * dot(normal, normal)) / side**2
            count[vertex] += 1
    for face in range(mesh.counts[FACES]):
        for vertex in mesh.corners[face]:
            for other in mesh.corners[face]:
                total[1, vertex] += total[0, other] / count[other] / (3 * count[vertex])
    return np.sqrt(total[1])


@lean
def _ratio(mesh: Triangulation, half_edge: int) -> float:
    _, b, c = vertices_of(mesh, half_edge)
    return 2 * np.sqrt(squared_length(mesh, half_edge)) / (mesh.values[b, WANTED] + mesh.values[c, WANTED])


@lean_kernel
def split_edges(mesh: Triangulation, lengths: Lengths, relative: np.ndarray, only_faults: bool) -> int:
    """Split the longest edge of faces that are too large, and return how many. The sizes round each are set to 1."""
    n_old = mesh.counts[VERTICES]
    for face in range(mesh.counts[FACES]):
        half_edge = longest_edge(mesh, face)
        facing, length = next_in_ring(mesh, half_edge), np.sqrt(squared_length(mesh, half_edge))
        if not (is_whole(mesh, face, n_old) and is_whole(mesh, facing // 3, n_old)):
            continue
        (a, b, c), d = vertices_of(mesh, half_edge), vertices_of(mesh, facing)[0]
        if length <= lengths.longest:
            is_held = not is_inner(mesh, half_edge) and length < 2 * lengths.shortest
            if only_faults or is_held or not (mesh.is_changed[b] or mesh.is_changed[c]):
                continue
            ratio, is_sparse = _ratio(mesh, half_edge), min(relative[b], relative[c]) > _OFF
            if ratio < (2 * _SHORT if not is_inner(mesh, half_edge) else _OFF) or not (
                ratio > _LONG or is_sparse
            ):
                continue
            if _ratio(mesh, longest_edge(mesh, facing // 3)) > max(1.001 * ratio, _LONG):
                continue  # That one comes first, or it might wait for ever.
        if mesh.counts[FACES] + ring_size(mesh, half_edge) > len(mesh.corners):
            break
        middle = on_edge(read_row(mesh.points, b), read_row(mesh.points, c), 0.5, mesh.curved)
        vertex = bisect_edge(mesh, half_edge, middle)
        mesh.values[vertex, WANTED] = (mesh.values[b, WANTED] + mesh.values[c, WANTED]) / 2
        mesh.values[vertex, AT_MOST] = np.inf
        for corner in (a, b, c, d):
            relative[corner], mesh.is_changed[corner] = 1.0, True
    return mesh.counts[VERTICES] - n_old


@kernel
def collapse_edges(mesh: Triangulation, lengths: Lengths, relative: np.ndarray, only_faults: bool) -> int:
    """Merge crowded vertices into their nearest neighbours, and return how many. The faces that go are `GONE`."""
    star, is_done, n_merged = np.empty(MOST_FACES, np.int64), np.zeros(mesh.counts[VERTICES], np.bool_), 0
    is_done[len(relative) :] = True
    for start in range(3 * mesh.counts[FACES]):
        vertex = vertices_of(mesh, start)[0]
        if vertex == GONE or is_done[vertex] or not (only_faults or mesh.is_changed[vertex]):
            continue
        is_done[vertex], count = True, find_star(mesh, start, star)
        if count == 0:
            continue
        first, last = ends_of(mesh, star, count)
        # A vertex on the border can only go along it.
        spoke = turned(star[count - 1], 1)
        for half_edge in star[: count if first == last else 1]:
            if squared_length(mesh, turned(half_edge, 2)) < squared_length(mesh, spoke):
                spoke = turned(half_edge, 2)
        _, b, c = vertices_of(mesh, spoke)
        kept, ratio = b + c - vertex, _ratio(mesh, spoke)
        if only_faults:
            is_wanted = squared_length(mesh, spoke) < lengths.shortest**2
        else:
            is_wanted = ratio < _SHORT or (first == last and ratio < 1 and relative[vertex] < 1 / _OFF)
            is_wanted |= first != last and squared_length(mesh, spoke) < lengths.shortest**2
        if is_wanted and _can_merge(mesh, star, count, kept):
            wake(mesh, star, count)
            mesh.values[kept, AT_MOST] = min(mesh.values[kept, AT_MOST], mesh.values[vertex, AT_MOST])
            for half_edge in star[:count]:
                for neighbour in vertices_of(mesh, half_edge):
                    is_done[neighbour] = True
            _merge(mesh, star, count, kept)
            n_merged += 1
    return n_merged


@lean
def _can_merge(mesh: Triangulation, star: np.ndarray, count: int, kept: int) -> bool:
    """If no face turns over, the faces still tile the star."""
    point, normal = read_row(mesh.points, kept), normal_of(mesh, star[0])
    for half_edge in star[:count]:
        if kept not in vertices_of(mesh, half_edge) and not (
            sine_if_moved(mesh, half_edge, point, normal) > _LEAST_SINE
        ):
            return False
    return count > 1


@lean
def _merge(mesh: Triangulation, star: np.ndarray, count: int, kept: int) -> None:
    for half_edge in star[:count]:
        _, b, c = vertices_of(mesh, half_edge)
        if kept not in (b, c):
            mesh.corners[half_edge // 3, half_edge % 3] = kept
            continue
        # The neighbour across the face's other spoke takes its place on the rim.
        inner, before = next_in_ring(mesh, turned(half_edge, 1 if b == kept else 2)), half_edge
        while mesh.across[before] != half_edge:
            before = next_in_ring(mesh, before)
        mesh.across[before] = inner
        mesh.across[inner] = mesh.across[half_edge]
        mesh.corners[half_edge // 3, :] = GONE
