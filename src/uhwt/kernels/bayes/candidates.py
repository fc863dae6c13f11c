"""The cuts that the prior allows a cell: in each of its directions, a few locations with data on both sides.

The directions are the ranked columns (a box's axes, or covariates), then the cell's own: one for the boundaries
between a frame's cells, or a simplex's edges. As in Bayesian CART, the prior picks one of a cell's D directions
evenly and then one of that direction's K locations, so a cut has the probability 1 / (D K).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from uhwt.kernels.bayes.priors import Prior, cut_probability
from uhwt.kernels.compiling import lean
from uhwt.kernels.trees import simplices
from uhwt.kernels.trees.axes import shallowest
from uhwt.kernels.trees.nodes import CELL, PLANE
from uhwt.kernels.vectors import Vector, dot, write

NO_CHILD = -1
# What a cell's own directions cut: nothing, a run of the frame's cells, or a simplex.
NOTHING, RUN, SIMPLEX = range(3)

# A cell holds rows[start:stop]. `total` is the weighted sum of their values, and `above` the state of the cut that
# made it. Its children are the nodes `left` and `left + 1`.
NODE = np.dtype(
    [
        *[(name, np.int64) for name in ("start", "stop")],
        *[(name, np.int32) for name in ("tree", "left", "depth", "outline", "above", "state")],
        *[(name, np.float64) for name in ("weight", "total", "value", "contrast")],
        ("simplex", np.float64, (simplices.TETRAHEDRON_SIZE,)),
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


class Design(NamedTuple):
    """The training points as every tree's frame sees them, and the limits on cuts."""

    columns: np.ndarray
    weight: np.ndarray  # adds up to 1
    is_even: bool  # all weights are equal
    ranks: np.ndarray  # uint16 (ranked columns, rows): how many thresholds lie below the value
    thresholds: np.ndarray
    curved: bool  # triangles are spherical
    # These are (trees, rows), or empty if only base cells are parted. They number just the cells that have data.
    cell: np.ndarray
    levels: np.ndarray  # of the boundary after each such cell
    boundaries: np.ndarray  # that boundary as the frame numbers it
    shape_of: np.ndarray
    shapes: np.ndarray
    n_edges: int
    n_edge_cuts: int  # locations on an edge
    n_cuts: int  # the most locations in another direction
    extra_levels: int  # how many levels deeper than its shallowest a run may be cut
    max_depth: int
    min_leaf: int


class ScratchArrays(NamedTuple):
    """Temporary arrays, made in advance because lean kernels cannot allocate. Each thread needs its own."""

    sums: np.ndarray  # (ranks, 3) of size, weight and total; all zero between uses
    allowed: np.ndarray  # the ranks that a cut may follow
    rows: np.ndarray  # the right side's, while a cell is divided
    # The rest serve only a chain's moves.
    candidates: np.ndarray
    log_odds: np.ndarray  # of each candidate, and then of no cut
    directions: np.ndarray
    queue: np.ndarray  # the nodes of the tree being updated
    subtree: np.ndarray  # the nodes below a swap


@lean
def count_directions(design: Design, node: Any) -> int:
    return len(design.ranks) + (design.n_edges if node.outline == SIMPLEX else int(node.outline == RUN))


@lean
def edge_of(design: Design, node: Any, number: int) -> int:
    """Return the edge of one of a cell's own directions, which are counted from its longest edge."""
    size = design.shapes.shape[1]
    return (simplices.longest_edge(node.simplex, size) + number) % simplices.count_edges(size)


@lean
def is_open(design: Design, size: int, depth: int) -> bool:
    """Say if a cell is one that the prior tries to cut."""
    return size >= 2 * design.min_leaf and depth < design.max_depth


@lean
def is_same(cut: Any, other: Any) -> bool:
    """Say if two cuts have one direction and location, which in one cell makes them the same cut."""
    return cut.direction == other.direction and cut.location == other.location


@lean
def log_stop(design: Design, prior: Prior, size: int, depth: int) -> float:
    """Return the log prior probability that a cell stays a leaf."""
    return math.log(1 - cut_probability(prior, depth)) if is_open(design, size, depth) else 0.0


@lean
def list_candidates(
    design: Design,
    node: Any,
    direction: int,
    rows: np.ndarray,
    y: np.ndarray,
    scratch: ScratchArrays,
    out: np.ndarray,
) -> int:
    """Write a cell's allowed cuts in one direction into `out`, and return their number."""
    own, rows = direction - len(design.ranks), rows[node.start : node.stop]
    if own >= 0 and node.outline == SIMPLEX:
        count = _edge_candidates(design, node, own, rows, y, out)
    else:
        count = _rank_candidates(design, node, direction, rows, y, scratch, out)
    log_prior = -math.log(max(count, 1) * count_directions(design, node))
    for index in range(count):
        out[index].direction, out[index].log_prior = direction, log_prior
    return count


@lean
def _edge_candidates(
    design: Design, node: Any, number: int, rows: np.ndarray, y: np.ndarray, out: np.ndarray
) -> int:
    """List the cuts through evenly spaced points of one edge."""
    edge, count = edge_of(design, node, number), 0
    for location in range(design.n_edge_cuts):
        share = (location + 1) / (design.n_edge_cuts + 1)
        normal, threshold = simplices.bisector(
            node.simplex, design.shapes.shape[1], edge, share, design.curved
        )
        size, weight, total = 0, 0.0, 0.0
        for row in rows:
            is_left = dot(normal, point_of(design, row)) <= threshold
            size += is_left
            weight += is_left * design.weight[row]
            total += is_left * design.weight[row] * y[row]
        if min(size, len(rows) - size) >= design.min_leaf:
            _set_cut(out[count], location, PLANE, threshold, size, weight, total)
            write(out[count].normal, 0, normal)
            count += 1
    return count


@lean
def _rank_candidates(
    design: Design,
    node: Any,
    direction: int,
    rows: np.ndarray,
    y: np.ndarray,
    scratch: ScratchArrays,
    out: np.ndarray,
) -> int:
    """List at most `n_cuts` cuts, evenly spaced among the allowed ranks, from cumulative sums of a histogram."""
    sums, allowed, is_run = scratch.sums, scratch.allowed, direction == len(design.ranks)
    if is_run:
        first, last = _add_by_rank(design, design.cell[node.tree], rows, y, sums)
        levels = design.levels[node.tree]
        deepest = levels[shallowest(levels, first, last)] + design.extra_levels
    else:
        first, last = _add_by_rank(design, design.ranks[direction], rows, y, sums)
    n_allowed = 0
    for rank in range(first, last):
        for part in range(3):
            sums[rank + 1, part] += sums[rank, part]
        is_too_deep = is_run and design.levels[node.tree, rank] > deepest
        if min(sums[rank, 0], len(rows) - sums[rank, 0]) >= design.min_leaf and not is_too_deep:
            allowed[n_allowed], n_allowed = rank, n_allowed + 1
    count = min(n_allowed, design.n_cuts)
    for index in range(count):
        rank = allowed[(index + 1) * (n_allowed + 1) // (count + 1) - 1]
        if is_run:
            rule, threshold = CELL, float(design.boundaries[node.tree, rank])
        else:
            column = design.columns.shape[1] - len(design.ranks) + direction
            rule, threshold = 2 * column, design.thresholds[direction, rank]
        _set_cut(out[index], rank, rule, threshold, int(sums[rank, 0]), sums[rank, 1], sums[rank, 2])
        write(out[index].normal, 0, (0.0, 0.0, 0.0))
    for rank in range(first, last + 1):
        sums[rank, 0] = sums[rank, 1] = sums[rank, 2] = 0.0
    return count


@lean
def _add_by_rank(
    design: Design, ranks: np.ndarray, rows: np.ndarray, y: np.ndarray, sums: np.ndarray
) -> tuple[Any, Any]:
    """Add the rows to the histogram `sums`, and return their lowest and highest ranks."""
    first = last = ranks[rows[0]]
    for row in rows:
        rank, weight = ranks[row], design.weight[0 if design.is_even else row]
        first, last = min(first, rank), max(last, rank)
        sums[rank, 0] += 1
        sums[rank, 1] += weight
        sums[rank, 2] += weight * y[row]
    return np.int64(first), np.int64(last)


@lean
def _set_cut(
    cut: Any, location: int, rule: int, threshold: float, size: int, weight: float, total: float
) -> None:
    cut.location, cut.rule, cut.threshold = location, rule, threshold
    cut.size, cut.weight, cut.total = size, weight, total


@lean
def point_of(design: Design, row: int) -> Vector:
    return design.columns[row, 0], design.columns[row, 1], design.columns[row, 2]
