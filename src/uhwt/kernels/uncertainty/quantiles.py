"""The loops of `uhwt.uncertainty.quantile_forest`, which gives the formulas.

A span is a start and a stop in one tree's order of the training rows.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import helper, kernel
from uhwt.kernels.trees.nodes import LEAF, Nodes

# Beyond the levels 0 and 1, the slope of the quantile function is this many mean absolute deviations. That is its
# slope for a uniform distribution. Fixed by the model format.
_TAIL_SLOPE = 4


class TrainingRows(NamedTuple):
    """The training data, with each value given as its rank among the distinct values."""

    order: np.ndarray  # int32 (trees, n): each tree's order of the rows, which keeps every node's together
    rank: np.ndarray  # int32, for each row
    weight: np.ndarray
    values: np.ndarray  # distinct and sorted


@kernel
def sort_by_node(nodes: Nodes, leaves: np.ndarray, min_rows: int, rows: np.ndarray) -> np.ndarray:
    """Write the rows in leaf order. Return each node's span of them, or its parent's if it has under `min_rows`."""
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
                is_enough = counts[child] >= min_rows
                spans[child, 0] = starts[child] if is_enough else spans[node, 0]
                spans[child, 1] = starts[child] + counts[child] if is_enough else spans[node, 1]
    for row, leaf in enumerate(leaves):
        rows[starts[leaf]] = row
        starts[leaf] += 1
    return spans


@kernel
def add_weights(
    training: TrainingRows, spans: np.ndarray, left_out: int, mass: np.ndarray, ranks: np.ndarray
) -> int:
    """Add one query's Meinshausen weights to `mass`, by rank, and list the ranks that got any. Return their number.

    `spans` has the query's span in each tree. The row `left_out` counts for nothing.
    """
    count = 0
    for tree in range(len(spans)):
        total = 0.0
        for place in range(spans[tree, 0], spans[tree, 1]):
            total += training.weight[training.order[tree, place]] * (training.order[tree, place] != left_out)
        for place in range(spans[tree, 0], spans[tree, 1]):
            row = training.order[tree, place]
            if row != left_out:
                ranks[count] = training.rank[row]
                count += mass[training.rank[row]] == 0
                # Never 0, or the rank would be listed twice.
                mass[training.rank[row]] += max(training.weight[row] / total, 1e-300)
    return count


@kernel
def evaluate_quantiles(
    training: TrainingRows, spans: np.ndarray, left_out: np.ndarray, given: np.ndarray, min_slope: float
) -> np.ndarray:
    """Turn each query's `given` levels into values; or, if rows are left out, its given values into levels."""
    mass, found = np.zeros(len(training.values)), np.empty(len(training.values) + 1, np.float64)
    ranks, answers = np.empty(len(found), np.int32), np.empty(given.shape)
    for query in range(len(spans)):
        count = add_weights(training, spans[query], left_out[query] if len(left_out) else -1, mass, ranks)
        for place in range(count):
            found[place] = training.values[ranks[place]]
        order = np.argsort(found[:count])
        levels, values, total, mean, slope = np.empty(count), np.empty(count), 0.0, 0.0, min_slope
        for place in range(count):
            total += mass[ranks[place]]
            mean += mass[ranks[place]] * found[place]
        below = 0.0
        for place, source in enumerate(order):
            share, mass[ranks[source]] = mass[ranks[source]] / total, 0.0
            levels[place], values[place], below = below + share / 2, found[source], below + share
            slope += _TAIL_SLOPE * share * abs(found[source] - mean / total)
        for column in range(given.shape[1]):
            if len(left_out):
                answers[query, column] = _interpolate(values, levels, 1 / slope, given[query, column])
            else:
                answers[query, column] = _interpolate(levels, values, slope, given[query, column])
    return answers


@helper
def _interpolate(xs: np.ndarray, ys: np.ndarray, outer_slope: float, x: float) -> float:
    """Interpolate linearly, and extrapolate at `outer_slope`."""
    if x <= xs[0]:
        return ys[0] + outer_slope * (x - xs[0])
    for place in range(1, len(xs)):
        if x <= xs[place]:
            rise = (ys[place] - ys[place - 1]) * (x - xs[place - 1]) / (xs[place] - xs[place - 1])
            return min(ys[place - 1] + rise, ys[place])  # rounding must not make quantiles cross
    return ys[-1] + outer_slope * (x - xs[-1])
