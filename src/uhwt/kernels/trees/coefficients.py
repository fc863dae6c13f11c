"""Passes over a fitted tree that its wavelet analysis needs. Children stand after their parent, so each is one loop."""

import numpy as np

from uhwt.kernels.compiling import kernel, lean_kernel
from uhwt.kernels.trees.nodes import BASE, LEAF, PLANE, Nodes


@lean_kernel
def add_upwards(nodes: Nodes, amounts: np.ndarray, factor: np.ndarray) -> None:
    """From a row of amounts for each leaf, give each other node its `factor` times the sum of its children's."""
    for node in range(len(nodes.rule) - 1, -1, -1):
        if nodes.rule[node] != LEAF:
            left = nodes.left[node]
            for column in range(amounts.shape[1]):
                amounts[node, column] = factor[node] * (amounts[left, column] + amounts[left + 1, column])


@kernel
def ancestry(nodes: Nodes, atom: np.ndarray, is_quartered: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the level of each node's cut, and the nearest atom above it. `atom` numbers the cuts' atoms, or is 0.

    Levels count as `max_depth` does: not the cuts between base cells, and the three cuts of a quartering as one.
    """
    rule, left = nodes.rule, nodes.left
    level, above = np.ones(len(rule), np.int64), np.zeros(len(rule), np.int64)
    corner, has_counted = np.zeros(len(rule), np.int64), np.zeros(len(rule), np.bool_)
    for node in range(len(rule)):
        if rule[node] == LEAF:
            continue
        first, second = left[node], left[node] + 1
        counts = has_counted[node] or (atom[node] > 0 and rule[node] != BASE)
        level[first] = level[second] = level[node] + counts
        above[first] = above[second] = atom[node] if atom[node] else above[node]
        if is_quartered and rule[node] == PLANE and corner[node] < 2:
            level[second], corner[second], has_counted[second] = level[node], corner[node] + 1, counts
        if rule[node] == BASE:
            level[node] = 0
    return level, above


@kernel
def values_with(nodes: Nodes, start: float, is_kept: np.ndarray) -> np.ndarray:
    """Return the nodes' values if the root has `start`, and only the kept cuts have a contrast."""
    values = np.full(len(is_kept), start)
    for node in range(len(is_kept)):
        if nodes.rule[node] != LEAF:
            for child in range(nodes.left[node], nodes.left[node] + 2):
                values[child] = values[node] + is_kept[node] * (nodes.value[child] - nodes.value[node])
    return values
