"""Growing one tree by recursive partitioning, depth first, with a stack in place of recursion.

Unlike in CART, a node has a shape (a run of cells, then a simplex or a box) beside its members, and its cuts divide
both. Subtrees can be set aside for other threads. `pack` then numbers the nodes as if one thread had grown them all.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import inline, lean, lean_kernel
from uhwt.kernels.trees import triangles
from uhwt.kernels.trees.axes import shallowest
from uhwt.kernels.trees.choosing import BALANCE4, BOX, FRECHET, SPHERICAL, Cells, Part, TreeRules, choose_cut
from uhwt.kernels.trees.gains import NO_CUT, Cut, Data, summarise
from uhwt.kernels.trees.members import BALLS_START, ROWS_END, START, STOP, Members, copy, divide, run_of_cells
from uhwt.kernels.trees.nodes import BASE, CELL, LEAF, PLANE, Nodes
from uhwt.kernels.trees.simplices import write_side
from uhwt.kernels.vectors import write

OUT_OF_ROOM = -1
# A node counts as constant if its variance is under this share of its squared mean, which is only the rounding of y.
_FLAT = 1e-28
# A subtree under this fraction of a task's size is grown at once, so that tasks are few.
_SHARE_WORTH_A_TASK = 16

# An entry of the stack: a run, and then its node, its depth, its first and last cell, and the next corner that a
# quartering must cut off, or 0.
_NODE, _DEPTH, _FIRST, _LAST, _CORNER, N_FIELDS = range(4, 10)


class Grown(NamedTuple):
    """Nodes, each with its weight and its run. Only the leaves' values, weights and runs can be relied on."""

    nodes: Nodes
    weight: np.ndarray
    runs: np.ndarray


class NodeStack(NamedTuple):
    """The nodes that wait to be cut, from the first row on, and those that were set aside, from the last."""

    entries: np.ndarray  # int64
    shapes: np.ndarray


@lean_kernel
def grow(
    data: Data,
    cells: Cells,
    rules: TreeRules,
    members: Members,
    grown: Grown,
    stack: NodeStack,
    free: int,
    limit: int,
    task_size: int,
    searches: Part,
    is_rare: Part,
) -> tuple[int, int]:
    """Grow the subtree of the stack's first entry into the nodes from `free` to `limit`; the whole tree, if from 0.

    Subtrees of at most `task_size` observations are set aside. Return the next free node, or `OUT_OF_ROOM`, and their
    number. The last two arguments are from `parts_needed`.
    """
    (entries, shapes), nodes = stack, grown.nodes
    if free == 0:
        free = 1
        _start_at_root(cells, members, entries[0], shapes[0])
    top, aside = 0, len(entries)
    while top >= 0:
        if free + 2 > limit or top + 2 > aside:
            return OUT_OF_ROOM, 0
        entry, node = entries[top], entries[top, _NODE]
        if task_size // _SHARE_WORTH_A_TASK < entry[STOP] - entry[START] <= task_size:
            copy(entry, entries[aside - 1])
            copy(shapes[top], shapes[aside - 1])
            top, aside = top - 1, aside - 1
            continue
        cut = _next_cut(data, cells, rules, members, grown, entry, shapes[top], searches, is_rare)
        nodes.rule[node], nodes.threshold[node] = cut.rule, cut.threshold
        if cut.rule == LEAF:
            copy(entry[: STOP + 1], grown.runs[node])
            top -= 1
            continue
        # The right child takes its parent's place, and the left one goes on top.
        left = entries[top + 1]
        _make_children(cells, rules, cut, left, entry, shapes[top + 1], shapes[top], is_rare)
        if cut.rule == BASE:
            run_of_cells(members.cell_runs, left[_FIRST], left[_LAST], left)
            run_of_cells(members.cell_runs, entry[_FIRST], entry[_LAST], entry)
        else:
            divide(data, members, nodes, node, left, entry)
        nodes.left[node], left[_NODE], entry[_NODE] = free, free, free + 1
        top, free = top + 1, free + 2
    return free, len(entries) - aside


@lean
def _start_at_root(cells: Cells, members: Members, entry: np.ndarray, shape: np.ndarray) -> None:
    entry[_NODE] = entry[_DEPTH] = entry[_FIRST] = entry[_CORNER] = 0
    entry[_LAST] = len(cells.shape_of) - 1
    run_of_cells(members.cell_runs, entry[_FIRST], entry[_LAST], entry)
    copy(cells.shapes[cells.shape_of[0]], shape)


@inline
def _next_cut(
    data: Data,
    cells: Cells,
    rules: TreeRules,
    members: Members,
    grown: Grown,
    entry: np.ndarray,
    shape: np.ndarray,
    searches: Part,
    is_rare: Part,
) -> Cut:
    """Return the cut that a node must make, or else its best. Write its mean and weight, in case it is a leaf."""
    node, boundary, nodes, curved = entry[_NODE], -1, grown.nodes, cells.kind == SPHERICAL
    nodes.value[node] = grown.weight[node] = 0.0
    if is_rare is not None and entry[_CORNER] > 0:
        normal, threshold = triangles.corner_cut(shape, entry[_CORNER], curved)
        write(nodes.normal[node], 0, normal)
        return Cut(0.0, PLANE, threshold, entry[_CORNER], 0.5, True)
    if entry[START] == entry[STOP]:
        return NO_CUT
    if entry[_FIRST] < entry[_LAST]:
        boundary = shallowest(cells.levels, entry[_FIRST], entry[_LAST])
        if cells.levels[boundary] <= 0:
            return Cut(0.0, BASE, float(boundary), 0, 0.0, True)
    rows, balls = (
        members.items[entry[START] : entry[ROWS_END]],
        members.items[entry[BALLS_START] : entry[STOP]],
    )
    subset = summarise(data, rows, balls, members.scratch[entry[START] : entry[STOP]], rules.min_leaf)
    nodes.value[node], grown.weight[node] = subset.mean, subset.weight
    is_flat = subset.squares <= _FLAT * subset.weight * subset.mean**2
    if is_flat or entry[_DEPTH] >= rules.max_depth or subset.size < 2 * rules.min_leaf:
        return NO_CUT
    return choose_cut(cells, rules, boundary, shape, data, subset, nodes.normal[node], searches, is_rare)


@lean
def _make_children(
    cells: Cells,
    rules: TreeRules,
    cut: Cut,
    left: np.ndarray,
    right: np.ndarray,
    left_shape: np.ndarray,
    right_shape: np.ndarray,
    is_rare: Part,
) -> None:
    """Turn the parent, which is in `right` and `right_shape`, into its two children, but for their runs."""
    right[_DEPTH] += not cut.is_free
    copy(right, left)
    copy(right_shape, left_shape)
    curved = cells.kind == SPHERICAL
    if cut.rule in (BASE, CELL):
        left[_LAST], right[_FIRST] = int(cut.threshold), int(cut.threshold) + 1
        copy(cells.shapes[cells.shape_of[right[_FIRST]]], right_shape)
    elif is_rare is not None and cut.rule == PLANE and rules.split == BALANCE4:
        triangles.quarter(right_shape, cut.edge, curved, left_shape, right_shape)
        left[_CORNER], right[_CORNER] = 0, (cut.edge + 1) % 3
    elif cut.rule == PLANE and rules.split != FRECHET:
        for is_right in (False, True):
            side = right_shape if is_right else left_shape
            write_side(side, len(side), cut.edge, cut.share, curved, is_right, side)
    elif cells.kind == BOX and 0 <= cut.rule < 2 * cells.n_axes:
        left_shape[cells.n_axes + cut.rule // 2] = right_shape[cut.rule // 2] = cut.threshold


def pack(nodes: Nodes, most: int) -> tuple[Nodes, np.ndarray]:
    """Copy the nodes that the root reaches, `most` at most, in the order of growth. Say which each was before."""
    rule, left, source = np.empty(most, np.int32), np.zeros(most, np.int32), np.empty(most, np.int64)
    threshold, value, normal = np.zeros(most), np.empty(most), np.zeros((most, nodes.normal.shape[1]))
    count = _pack(nodes, Nodes(rule, left, threshold, normal, value), source, np.empty(most, np.int32))
    return Nodes(rule[:count], left[:count], threshold[:count], normal[:count], value[:count]), source[:count]


@lean_kernel
def _pack(nodes: Nodes, packed: Nodes, source: np.ndarray, waiting: np.ndarray) -> int:
    rule, left, threshold, normal, value = packed
    waiting[0], source[0], top, count = 0, 0, 0, 1
    while top >= 0:
        node = waiting[top]
        old, top = source[node], top - 1
        rule[node], value[node] = nodes.rule[old], nodes.value[old]
        if rule[node] == LEAF:
            continue
        if rule[node] == PLANE:
            copy(nodes.normal[old], normal[node])
        left[node], threshold[node] = count, nodes.threshold[old]
        source[count], source[count + 1] = nodes.left[old], nodes.left[old] + 1
        waiting[top + 1], waiting[top + 2] = count + 1, count
        top, count = top + 2, count + 2
    return count
