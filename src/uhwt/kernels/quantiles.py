"""Quantile regression forests. Training rows are known by the rank of their value among the distinct values."""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import helper, kernel
from uhwt.kernels.nodes import LEAF, Nodes


class Members(NamedTuple):
    rows: (
        np.ndarray
    )  # int32 (trees, n): each tree's training rows, in an order that keeps every node's together
    rank: np.ndarray  # int32, for each row
    weight: np.ndarray
    values: np.ndarray  # distinct and sorted


@kernel
def sort_by_node(nodes: Nodes, leaves: np.ndarray, least: int, rows: np.ndarray) -> np.ndarray:
    """Write the rows in leaf order, and return each node's span of them, or its parent's if it has under `least`."""
    counts, spans = np.zeros(len(nodes.rule), np.int32), np.zeros((len(nodes.rule), 2), np.int32)
    for leaf in leaves:
        counts[leaf] += 1
    for node in range(len(counts) - 1, -1, -1):
        if nodes.rule[node] != LEAF:
            counts[node] = counts[nodes.left[node]] + counts[nodes.left[node] + 1]
    starts = np.zeros(len(counts), np.int32)
    spans[0, 1] = counts[0]
    for node, left in enumerate(nodes.left):
        if nodes.rule[node] != LEAF:
            starts[left], starts[left + 1] = starts[node], starts[node] + counts[left]
            for child in range(left, left + 2):
                is_enough = counts[child] >= least
                spans[child, 0] = starts[child] if is_enough else spans[node, 0]
                spans[child, 1] = starts[child] + counts[child] if is_enough else spans[node, 1]
    for row, leaf in enumerate(leaves):
        rows[starts[leaf]] = row
        starts[leaf] += 1
    return spans


@kernel
def weigh(members: Members, spans: np.ndarray, left_out: int, mass: np.ndarray, found: np.ndarray) -> int:
    """Add one query's Meinshausen weights to `mass`, by rank, and list the ranks that got any. Return their number.

    `spans` has the query's span in each tree. The row `left_out` counts for nothing.
    """
    count = 0
    for tree in range(len(spans)):
        total = 0.0
        for place in range(spans[tree, 0], spans[tree, 1]):
            total += members.weight[members.rows[tree, place]] * (members.rows[tree, place] != left_out)
        for place in range(spans[tree, 0], spans[tree, 1]):
            row = members.rows[tree, place]
            if row != left_out:
                found[count] = members.rank[row]
                count += mass[members.rank[row]] == 0
                mass[members.rank[row]] += max(members.weight[row] / total, 1e-300)
    return count


@kernel
def follow_quantiles(
    members: Members, spans: np.ndarray, left_out: np.ndarray, given: np.ndarray, floor: float
) -> np.ndarray:
    """Turn each query's `given` levels into values; or, if rows are left out, its given values into levels.

    The quantile function joins the middles of the steps. It runs on past 0 and 1 at a slope set by the spread, so
    that calibration can widen an interval beyond the values in the leaves.
    """
    mass, found = np.zeros(len(members.values)), np.empty(len(members.values) + 1, np.float64)
    ranks, answers = np.empty(len(found), np.int32), np.empty(given.shape)
    for query in range(len(spans)):
        count = weigh(members, spans[query], left_out[query] if len(left_out) else -1, mass, ranks)
        for place in range(count):
            found[place] = members.values[ranks[place]]
        order = np.argsort(found[:count])
        levels, values, total, mean, spread = np.empty(count), np.empty(count), 0.0, 0.0, floor
        for place in range(count):
            total += mass[ranks[place]]
            mean += mass[ranks[place]] * found[place]
        below = 0.0
        for place, source in enumerate(order):
            share, mass[ranks[source]] = mass[ranks[source]] / total, 0.0
            levels[place], values[place], below = below + share / 2, found[source], below + share
            spread += 4 * share * abs(found[source] - mean / total)
        for column in range(given.shape[1]):
            if len(left_out):
                answers[query, column] = _follow(values, levels, 1 / spread, given[query, column])
            else:
                answers[query, column] = _follow(levels, values, spread, given[query, column])
    return answers


@helper
def _follow(xs: np.ndarray, ys: np.ndarray, outer_slope: float, x: float) -> float:
    if x <= xs[0]:
        return ys[0] + outer_slope * (x - xs[0])
    for place in range(1, len(xs)):
        if x <= xs[place]:
            return min(
                ys[place - 1]
                + (ys[place] - ys[place - 1]) * (x - xs[place - 1]) / (xs[place] - xs[place - 1]),
                ys[place],
            )
    return ys[-1] + outer_slope * (x - xs[-1])
