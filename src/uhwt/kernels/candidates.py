"""The cuts that the prior allows a cell: in each of its directions, a few locations with data on both sides.

The directions are the ranked columns (a box's axes, or covariates), then the cell's own: one for the boundaries
between a frame's cells, or a triangle's corners.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from uhwt.kernels import triangles
from uhwt.kernels.axes import shallowest
from uhwt.kernels.compiling import lean
from uhwt.kernels.nodes import CELL, PLANE
from uhwt.kernels.priors import Prior, chance_of_cut
from uhwt.kernels.vectors import Vector, dot, write

NO_CHILD = -1
# What a cell's own directions cut: nothing, a run of the frame's cells, or a triangle.
NOTHING, RUN, TRIANGLE = range(3)

# A cell holds rows[start:stop]. `total` is their weighted sum, and `above` the state of the cut that made it.
NODE = np.dtype(
    [
        *[(name, np.int64) for name in ("start", "stop")],
        *[(name, np.int32) for name in ("tree", "left", "depth", "outline", "above", "state")],
        *[(name, np.float64) for name in ("weight", "total", "value", "contrast")],
        ("triangle", np.float64, (9,)),
    ],
    align=True,
)
# `size`, `weight` and `total` are those of the left side. `log_prior` is that of the location and direction.
CUT = np.dtype(
    [
        *[(name, np.int32) for name in ("direction", "location", "size", "rule")],
        *[(name, np.float64) for name in ("weight", "total", "log_prior", "threshold")],
        ("normal", np.float64, (3,)),
    ],
    align=True,
)


class Space(NamedTuple):
    """The training points as every tree's frame sees them, and the limits on cuts."""

    columns: np.ndarray
    weight: np.ndarray  # adds up to 1
    is_even: bool  # all weights are equal
    ranks: (
        np.ndarray
    )  # uint16 (ranked columns, rows): how many of the column's thresholds lie below the value
    thresholds: np.ndarray
    curved: bool
    # These are (trees, rows), or empty if only base cells are parted. They number just the cells that have data.
    cell: np.ndarray
    levels: np.ndarray  # of the boundary after each such cell
    boundaries: np.ndarray  # that boundary as the frame numbers it
    shape_of: np.ndarray
    shapes: np.ndarray
    n_corners: int
    n_shares: int  # locations on a triangle's edge
    n_cuts: int  # the most locations in another direction
    further: int  # how many levels deeper than its shallowest a run may be cut
    max_depth: int
    min_leaf: int


class Tally(NamedTuple):
    """Room to work in."""

    sums: np.ndarray  # (ranks, 3) of size, weight and total; all zero between uses
    gaps: np.ndarray
    rows: np.ndarray


@lean
def count_directions(space: Space, node: Any) -> int:
    return len(space.ranks) + (space.n_corners if node.outline == TRIANGLE else int(node.outline == RUN))


@lean
def is_open(space: Space, size: int, depth: int) -> bool:
    """Say if a cell is one that the prior tries to cut."""
    return size >= 2 * space.min_leaf and depth < space.max_depth


@lean
def log_stop(space: Space, prior: Prior, size: int, depth: int) -> float:
    return math.log(1 - chance_of_cut(prior, depth)) if is_open(space, size, depth) else 0.0


@lean
def survey(
    space: Space, node: Any, direction: int, rows: np.ndarray, y: np.ndarray, tally: Tally, out: np.ndarray
) -> int:
    """Write a cell's allowed cuts in one direction into `out`, and return their number."""
    own = direction - len(space.ranks)
    if own >= 0 and node.outline == TRIANGLE:
        count = _survey_corner(space, node, own, rows[node.start : node.stop], y, out)
    else:
        count = _survey_ranks(space, node, direction, rows[node.start : node.stop], y, tally, out)
    log_prior = -math.log(max(count, 1) * count_directions(space, node))
    for index in range(count):
        out[index].direction, out[index].log_prior = direction, log_prior
    return count


@lean
def _survey_corner(
    space: Space, node: Any, corner: int, rows: np.ndarray, y: np.ndarray, out: np.ndarray
) -> int:
    apex, count = (triangles.facing_longest_edge(node.triangle) + corner) % 3, 0
    for location in range(space.n_shares):
        share = (location + 1) / (space.n_shares + 1)
        normal, threshold = triangles.bisector(node.triangle, apex, share, space.curved)
        size, weight, total = 0, 0.0, 0.0
        for row in rows:
            is_left = dot(normal, point_of(space, row)) <= threshold
            size += is_left
            weight += is_left * space.weight[row]
            total += is_left * space.weight[row] * y[row]
        if min(size, len(rows) - size) >= space.min_leaf:
            _describe(out[count], location, PLANE, threshold, size, weight, total)
            write(out[count].normal, 0, normal)
            count += 1
    return count


@lean
def _survey_ranks(
    space: Space, node: Any, direction: int, rows: np.ndarray, y: np.ndarray, tally: Tally, out: np.ndarray
) -> int:
    sums, gaps, is_run = tally.sums, tally.gaps, direction == len(space.ranks)
    if is_run:
        first, last = _add_by_rank(space, space.cell[node.tree], rows, y, sums)
        deepest = space.levels[node.tree, shallowest(space.levels[node.tree], first, last)] + space.further
    else:
        first, last = _add_by_rank(space, space.ranks[direction], rows, y, sums)
    n_gaps = 0
    for rank in range(first, last):
        for part in range(3):
            sums[rank + 1, part] += sums[rank, part]
        if min(sums[rank, 0], len(rows) - sums[rank, 0]) >= space.min_leaf and (
            not is_run or space.levels[node.tree, rank] <= deepest
        ):
            gaps[n_gaps], n_gaps = rank, n_gaps + 1
    count = min(n_gaps, space.n_cuts)
    for index in range(count):
        rank = gaps[(index + 1) * (n_gaps + 1) // (count + 1) - 1]
        rule = CELL if is_run else 2 * (space.columns.shape[1] - len(space.ranks) + direction)
        threshold = float(space.boundaries[node.tree, rank]) if is_run else space.thresholds[direction, rank]
        _describe(out[index], rank, rule, threshold, int(sums[rank, 0]), sums[rank, 1], sums[rank, 2])
        write(out[index].normal, 0, (0.0, 0.0, 0.0))
    for rank in range(first, last + 1):
        sums[rank, 0] = sums[rank, 1] = sums[rank, 2] = 0.0
    return count


@lean
def _add_by_rank(
    space: Space, ranks: np.ndarray, rows: np.ndarray, y: np.ndarray, sums: np.ndarray
) -> tuple[Any, Any]:
    first = last = ranks[rows[0]]
    for row in rows:
        rank, weight = ranks[row], space.weight[0 if space.is_even else row]
        first, last = min(first, rank), max(last, rank)
        sums[rank, 0] += 1
        sums[rank, 1] += weight
        sums[rank, 2] += weight * y[row]
    return np.int64(first), np.int64(last)


@lean
def _describe(
    cut: Any, location: int, rule: int, threshold: float, size: int, weight: float, total: float
) -> None:
    cut.location, cut.rule, cut.threshold = location, rule, threshold
    cut.size, cut.weight, cut.total = size, weight, total


@lean
def point_of(space: Space, row: int) -> Vector:
    return space.columns[row, 0], space.columns[row, 1], space.columns[row, 2]
