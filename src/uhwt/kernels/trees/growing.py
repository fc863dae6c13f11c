"""Growing one tree by recursive partitioning, depth first, with a stack in place of recursion.

Each node owns a run of one array of rows, and a cut rearranges that run in place. Unlike in CART, a node also has a
shape (a run of cells, then a triangle or a box), which its cuts divide.
"""

import numpy as np

from uhwt.kernels.compiling import inline, kernel, lean, lean_kernel
from uhwt.kernels.trees import triangles
from uhwt.kernels.trees.axes import shallowest
from uhwt.kernels.trees.choosing import BALANCE4, BOX, FRECHET, SPHERICAL, Cells, TreeRules, choose_cut
from uhwt.kernels.trees.gains import NO_CUT, Cut, Data, summarise
from uhwt.kernels.trees.nodes import BASE, CELL, LEAF, PLANE, Nodes, goes_right
from uhwt.kernels.vectors import write

_OUT_OF_ROOM = -1
_MOST_NODES_PER_POINT = 5000  # more than halving needs to part any two float64 numbers
_FLAT = 1e-28  # a node's variance over its squared mean; any less is only the rounding of y

# An entry of the stack: a node, its run of rows, its depth, its first and last cell, and the next corner that a
# quartering must cut off, or 0.
_NODE, _START, _STOP, _DEPTH, _FIRST, _LAST, _CORNER = range(7)


def grow(data: Data, cells: Cells, rules: TreeRules) -> tuple[Nodes, np.ndarray]:
    """Return a tree on the rows of positive weight, and each node's weight.

    Only the leaves' values and weights can be relied on; `average_upwards` gives the rest.
    """
    n_axes = cells.n_axes if rules.split == FRECHET or cells.kind != BOX else 0
    # One-sided cuts have no bound, so guess the room and double it on failure. The guess is three nodes a leaf, and
    # a leaf a point, but at most 2^depth leaves on each of the icosahedron's 20 faces.
    room, height = 256 + 3 * min(len(data.y), 20 << min(rules.max_depth, 30)), 128
    while True:
        rule, left = np.zeros((2, room), np.int32)
        threshold, value, weight = np.zeros((3, room))
        nodes = Nodes(rule, left, threshold, np.zeros((room, n_axes)), value)
        rows = _rows_by_cell(data.cell, data.weight, len(cells.shape_of))
        stack, shapes = np.zeros((height, 7), np.int64), np.zeros((height, cells.shapes.shape[1]))
        stack[0, _STOP], stack[0, _LAST] = len(rows), len(cells.shape_of) - 1
        count = _grow(data, cells, rules, nodes, weight, rows, np.empty_like(rows), stack, shapes)
        if count != _OUT_OF_ROOM:
            return Nodes(*(array[:count].copy() for array in nodes)), weight[:count].copy()
        if room > _MOST_NODES_PER_POINT * (len(data.y) + 10):
            raise RuntimeError("A tree does not stop growing. This is a fault in uhwt; please report it.")
        room, height = 2 * room, 2 * height


@lean_kernel
def _grow(
    data: Data,
    cells: Cells,
    rules: TreeRules,
    nodes: Nodes,
    weight: np.ndarray,
    rows: np.ndarray,
    scratch: np.ndarray,
    stack: np.ndarray,
    shapes: np.ndarray,
) -> int:
    """Fill `nodes`, and return how many the tree took. `shapes` has the shape of each entry of the stack."""
    _copy(cells.shapes[cells.shape_of[0]], shapes[0])
    top, n_nodes = 0, 1
    while top >= 0:
        if n_nodes + 2 > len(weight) or top + 2 > len(stack):
            return _OUT_OF_ROOM
        node, start, stop = stack[top, _NODE], stack[top, _START], stack[top, _STOP]
        cut = _next_cut(data, cells, rules, nodes, weight, stack[top], shapes[top], rows[start:stop])
        nodes.rule[node], nodes.threshold[node] = cut.rule, cut.threshold
        if cut.rule == LEAF:
            top -= 1
            continue
        nodes.left[node] = n_nodes
        middle = start + _partition(data, nodes, node, rows[start:stop], scratch)
        # The right child takes its parent's place, and the left one goes on top.
        _make_children(cells, rules, cut, stack[top + 1], stack[top], shapes[top + 1], shapes[top])
        stack[top + 1, _NODE], stack[top + 1, _STOP] = n_nodes, middle
        stack[top, _NODE], stack[top, _START] = n_nodes + 1, middle
        top, n_nodes = top + 1, n_nodes + 2
    return n_nodes


@kernel
def _rows_by_cell(cell: np.ndarray, weight: np.ndarray, n_cells: int) -> np.ndarray:
    """Return the rows of positive weight in the order of their cells, by a counting sort."""
    starts = np.zeros(n_cells + 1, np.int32)
    for row in range(len(cell)):
        starts[cell[row] + 1] += weight[row] > 0
    for index in range(n_cells):
        starts[index + 1] += starts[index]
    rows = np.empty(starts[n_cells], np.int32)
    for row in range(len(cell)):
        if weight[row] > 0:
            rows[starts[cell[row]]] = row
            starts[cell[row]] += 1
    return rows


@inline
def _next_cut(
    data: Data,
    cells: Cells,
    rules: TreeRules,
    nodes: Nodes,
    weight: np.ndarray,
    entry: np.ndarray,
    shape: np.ndarray,
    rows: np.ndarray,
) -> Cut:
    """Return the cut that a node must make, or else its best. Write its mean and weight, in case it is a leaf."""
    node, first, last = entry[_NODE], entry[_FIRST], entry[_LAST]
    if entry[_CORNER] > 0:
        normal, threshold = triangles.corner_cut(shape, entry[_CORNER], cells.kind == SPHERICAL)
        write(nodes.normal[node], 0, normal)
        return Cut(0.0, PLANE, threshold, entry[_CORNER], 0.5, True)
    if len(rows) == 0:
        return NO_CUT
    if first < last:
        boundary = shallowest(cells.levels, first, last)
        if cells.levels[boundary] <= 0:
            return Cut(0.0, BASE, float(boundary), 0, 0.0, True)
    subset = summarise(data.y, data.weight, rows, rules.min_leaf)
    nodes.value[node], weight[node] = subset.mean, subset.weight
    is_flat = subset.squares <= _FLAT * subset.weight * subset.mean**2
    if is_flat or entry[_DEPTH] >= rules.max_depth or len(rows) < 2 * rules.min_leaf:
        return NO_CUT
    return choose_cut(cells, rules, (first, last), shape, data, subset, nodes.normal[node])


@lean
def _partition(data: Data, nodes: Nodes, node: int, rows: np.ndarray, scratch: np.ndarray) -> int:
    """Put the rows that go left first, keeping their order, and return their number."""
    columns, cell, normal = data.columns, data.cell, nodes.normal
    rule, threshold = nodes.rule[node], nodes.threshold[node]
    n_left, n_right = 0, 0
    if rule in (BASE, CELL):  # the rows are in the order of their cells already
        stop = len(rows)
        while n_left < stop:
            middle = (n_left + stop) // 2
            n_left, stop = (n_left, middle) if cell[rows[middle]] > threshold else (middle + 1, stop)
        return n_left
    for place in range(len(rows)):
        row = rows[place]
        is_right = goes_right(rule, threshold, normal, node, columns, cell, row)
        rows[n_left], scratch[n_right] = row, row  # writing both spares a branch that cannot be predicted
        n_left += 1 - is_right
        n_right += is_right
    _copy(scratch[:n_right], rows[n_left:])
    return n_left


@lean
def _make_children(
    cells: Cells,
    rules: TreeRules,
    cut: Cut,
    left: np.ndarray,
    right: np.ndarray,
    left_shape: np.ndarray,
    right_shape: np.ndarray,
) -> None:
    """Turn the parent, which is in `right` and `right_shape`, into its two children."""
    right[_DEPTH] += not cut.is_free
    _copy(right, left)
    _copy(right_shape, left_shape)
    curved = cells.kind == SPHERICAL
    if cut.rule in (BASE, CELL):
        left[_LAST], right[_FIRST] = int(cut.threshold), int(cut.threshold) + 1
        _copy(cells.shapes[cells.shape_of[right[_FIRST]]], right_shape)
    elif cut.rule == PLANE and rules.split == BALANCE4:
        triangles.quarter(right_shape, cut.apex, curved, left_shape, right_shape)
        left[_CORNER], right[_CORNER] = 0, (cut.apex + 1) % 3
    elif cut.rule == PLANE and rules.split != FRECHET:
        triangles.bisect(right_shape, cut.apex, cut.share, curved, left_shape, right_shape)
    elif cells.kind == BOX and 0 <= cut.rule < 2 * cells.n_axes:
        left_shape[cells.n_axes + cut.rule // 2] = right_shape[cut.rule // 2] = cut.threshold


@lean
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    # Slice assignment would compile its error message too, which takes seconds.
    for index in range(len(source)):
        target[index] = source[index]
