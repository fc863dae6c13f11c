"""Growing one greedy tree, depth first."""

import numpy as np

from uhwt.kernels import triangles
from uhwt.kernels.axes import shallowest
from uhwt.kernels.choosing import BALANCE4, BOX, FRECHET, SPHERICAL, Cells, Cut, Rules, choose_cut
from uhwt.kernels.compiling import inline, kernel, lean, lean_kernel
from uhwt.kernels.gains import Data, add_up
from uhwt.kernels.nodes import BASE, CELL, LEAF, PLANE, Nodes, goes_right
from uhwt.kernels.vectors import write

OUT_OF_ROOM = -1

# A waiting cell is a row of these. CORNER is the next corner that a quartering must cut off, or 0.
_NODE, _START, _STOP, _DEPTH, _FIRST, _LAST, _CORNER = range(7)


def grow(data: Data, cells: Cells, rules: Rules, nodes: Nodes, weight: np.ndarray, max_waiting: int) -> int:
    """Fill `nodes` with a tree on the rows of positive weight, and return how many it took, or OUT_OF_ROOM.

    Only leaves get a value and a `weight`.
    """
    rows = _rows_by_cell(data.cell, data.weight, len(cells.shape_of))
    waiting, shapes = np.zeros((max_waiting, 7), np.int64), np.zeros((max_waiting, cells.shapes.shape[1]))
    waiting[0, _STOP], waiting[0, _LAST] = len(rows), len(cells.shape_of) - 1
    return _grow(data, cells, rules, nodes, weight, rows, np.empty_like(rows), waiting, shapes)


@lean_kernel
def _grow(
    data: Data,
    cells: Cells,
    rules: Rules,
    nodes: Nodes,
    weight: np.ndarray,
    rows: np.ndarray,
    scratch: np.ndarray,
    waiting: np.ndarray,
    shapes: np.ndarray,
) -> int:
    _copy(cells.shapes[cells.shape_of[0]], shapes[0])
    top, n_nodes = 0, 1
    while top >= 0:
        if n_nodes + 2 > len(weight) or top + 2 > len(waiting):
            return OUT_OF_ROOM
        node, start, stop = waiting[top, _NODE], waiting[top, _START], waiting[top, _STOP]
        cut = _decide(data, cells, rules, nodes, weight, waiting[top], shapes[top], rows[start:stop])
        nodes.rule[node], nodes.threshold[node] = cut.rule, cut.threshold
        if cut.rule == LEAF:
            top -= 1
            continue
        nodes.left[node] = n_nodes
        middle = start + _partition(data, nodes, node, rows[start:stop], scratch)
        # The right child takes its parent's place, and the left one goes on top.
        _divide(cells, rules, cut, waiting[top + 1], waiting[top], shapes[top + 1], shapes[top])
        waiting[top + 1, _NODE], waiting[top + 1, _STOP] = n_nodes, middle
        waiting[top, _NODE], waiting[top, _START] = n_nodes + 1, middle
        top, n_nodes = top + 1, n_nodes + 2
    return n_nodes


@kernel
def _rows_by_cell(cell: np.ndarray, weight: np.ndarray, n_cells: int) -> np.ndarray:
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
def _decide(
    data: Data,
    cells: Cells,
    rules: Rules,
    nodes: Nodes,
    weight: np.ndarray,
    task: np.ndarray,
    shape: np.ndarray,
    rows: np.ndarray,
) -> Cut:
    node, first, last = task[_NODE], task[_FIRST], task[_LAST]
    if task[_CORNER] > 0:
        normal, threshold = triangles.corner_cut(shape, task[_CORNER], cells.kind == SPHERICAL)
        write(nodes.normal[node], 0, normal)
        return Cut(0.0, PLANE, threshold, task[_CORNER], 0.5, True)
    if len(rows) == 0:
        return Cut(0.0, LEAF, 0.0, 0, 0.0, False)
    if first < last:
        boundary = shallowest(cells.levels, first, last)
        if cells.levels[boundary] <= 0:
            return Cut(0.0, BASE, float(boundary), 0, 0.0, True)
    totals = add_up(data.y, data.weight, rows, rules.min_leaf)
    nodes.value[node], weight[node] = totals.mean, totals.weight
    is_flat = totals.squares <= 1e-28 * totals.weight * totals.mean**2
    if is_flat or task[_DEPTH] >= rules.max_depth or len(rows) < 2 * rules.min_leaf:
        return Cut(0.0, LEAF, 0.0, 0, 0.0, False)
    return choose_cut(cells, rules, (first, last), shape, data, rows, totals, nodes.normal[node])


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
def _divide(
    cells: Cells,
    rules: Rules,
    cut: Cut,
    left: np.ndarray,
    right: np.ndarray,
    left_shape: np.ndarray,
    right_shape: np.ndarray,
) -> None:
    """Turn the parent, which is in `right` and `right_shape`, into its two children."""
    right[_DEPTH] += not cut.is_descent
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
