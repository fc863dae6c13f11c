"""The nodes of a tree, how a point finds its leaf, and the tree's Haar transform.

Every cut compares one number with a threshold, and sends the point left if it is no greater. The node's rule says which
number. The children of a node stand side by side, after their parent.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import kernel, lean, lean_kernel

# The rules. Fixed by the model format.
LEAF = -1
PLANE = -2  # the dot product of the position with the node's normal
CELL = -3  # the number of the point's cell
BASE = -4  # the same, between base cells: such a cut is always made, and never shrunk
# A rule of 2c or 2c + 1 reads column c, and sends a missing value left or right.

_BLOCK = 256  # points that descend together: few enough to stay in the fastest cache


class Nodes(NamedTuple):
    """One tree, with an entry for each node. The root is node 0."""

    rule: np.ndarray  # int32
    left: np.ndarray  # int32: the left child; the right one follows it
    threshold: np.ndarray
    normal: np.ndarray  # (nodes, axes); it has no axes if no cut is a plane
    value: np.ndarray


@lean
def goes_right(
    rule: int,
    threshold: float,
    normal: np.ndarray,
    node: int,
    columns: np.ndarray,
    cell: np.ndarray,
    row: int,
) -> bool:
    """Say whether the point in `row` goes to the right child of `node`."""
    if rule == PLANE:
        if normal.shape[1] == 3:  # the usual case, unrolled
            height = normal[node, 0] * columns[row, 0] + normal[node, 1] * columns[row, 1]
            return height + normal[node, 2] * columns[row, 2] > threshold
        height = 0.0
        for axis in range(normal.shape[1]):
            height += normal[node, axis] * columns[row, axis]
        return height > threshold
    if rule < 0:
        return cell[row] > threshold
    number = columns[row, rule >> 1]
    return number > threshold or (number != number and rule & 1 == 1)


@kernel
def find_leaves(nodes: Nodes, columns: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Return each point's leaf.

    A block of points goes down one level at a time. Their steps do not wait for each other, so the processor overlaps
    them.
    """
    rule, left, threshold, normal, _ = nodes
    leaves, moving = np.empty(len(cell), np.int32), np.empty(_BLOCK + 1, np.uint32)
    root, root_cell = 0, -1
    for start in range(0, len(cell), _BLOCK):
        count = np.uint64(0)
        for row in range(start, min(start + _BLOCK, len(cell))):
            # Points come in spatial order, so most start in the same base cell as the one before.
            if cell[row] != root_cell:
                root, root_cell = 0, cell[row]
                while rule[root] == BASE:
                    root = left[root] + (root_cell > threshold[root])
            leaves[row], moving[count] = root, row
            count += np.uint64(rule[root] != LEAF)
        while count > 0:
            points, count = moving[:count], np.uint64(0)
            for point in points:
                node = np.uint32(leaves[point])
                child = left[node] + goes_right(
                    rule[node], threshold[node], normal, node, columns, cell, point
                )
                leaves[point], moving[count] = child, point
                count += np.uint64(rule[np.uint64(child)] != LEAF)
    return leaves


@lean_kernel
def average_upwards(nodes: Nodes, weight: np.ndarray) -> None:
    """From the leaves' means and weights, fill in every node's. A node with no data takes its parent's value."""
    rule, left, _, _, value = nodes
    for node in range(len(rule) - 1, -1, -1):
        if rule[node] != LEAF:
            a, b = left[node], left[node] + 1
            weight[node] = weight[a] + weight[b]
            share = weight[b] / weight[node] if weight[node] > 0 else 0.0
            value[node] = value[b] if share == 1 else value[a] + share * (value[b] - value[a])
    for node in range(len(rule)):
        if rule[node] != LEAF:
            for child in range(left[node], left[node] + 2):
                if weight[child] == 0:
                    value[child] = value[node]


@lean_kernel
def soft_threshold(nodes: Nodes, weight: np.ndarray, amount: float) -> None:
    """Soft-threshold each coefficient w to sign(w) max(|w| − amount, 0), and rebuild the values from the root."""
    rule, left, _, _, value = nodes
    for node in range(len(rule)):
        if rule[node] == LEAF:
            continue
        a, b = left[node], left[node] + 1
        contrast = value[a] - value[b] if weight[a] > 0 and weight[b] > 0 else 0.0
        if rule[node] != BASE and contrast != 0:
            coefficient = abs(contrast) * np.sqrt(weight[a] * weight[b] / weight[node])
            contrast *= max(0.0, 1 - amount / coefficient)
        share = weight[b] / weight[node] if weight[node] > 0 else 0.0
        value[a], value[b] = value[node] + contrast * share, value[node] - contrast * (1 - share)


@lean_kernel
def prune(nodes: Nodes) -> None:
    """Turn each node whose leaves all have one value into a leaf. The nodes below it stay, but nothing reaches them."""
    rule, left, _, _, value = nodes
    for node in range(len(rule) - 1, -1, -1):
        a, b = left[node], left[node] + 1
        if rule[node] != LEAF and rule[a] == LEAF and rule[b] == LEAF and value[a] == value[b]:
            rule[node], value[node] = LEAF, value[a]
