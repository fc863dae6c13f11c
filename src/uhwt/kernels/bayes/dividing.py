"""Making the cells of a Bayesian tree: the base cells, and the two sides of a cut."""

from typing import Any

import numpy as np

from uhwt.kernels.bayes.candidates import (
    NO_CHILD,
    NOTHING,
    RUN,
    SIMPLEX,
    Design,
    ScratchArrays,
    edge_of,
    is_open,
    point_of,
)
from uhwt.kernels.bayes.priors import SLAB
from uhwt.kernels.compiling import kernel, lean
from uhwt.kernels.trees.axes import shallowest
from uhwt.kernels.trees.choosing import BOX, Cells
from uhwt.kernels.trees.nodes import BASE, CELL, PLANE
from uhwt.kernels.trees.simplices import bisector, copy_simplex, longest_edge, write_side
from uhwt.kernels.vectors import dot, read

# Beside a weight 1e16 times greater, a side's own is lost in rounding. This floor keeps it above zero.
LEAST_SHARE = 1e-16


@kernel
def make_base_cells(
    design: Design,
    cells: Cells,
    tree: int,
    cell: np.ndarray,
    rows: np.ndarray,
    nodes: np.ndarray,
    cuts: np.ndarray,
) -> int:
    """Fill zeroed `nodes` down to the base cells, and return how many are used. `rows` are sorted by `cell`."""
    spans = np.empty((len(nodes), 2), np.int64)  # the first and last of the frame's cells in each node
    spans[0, 0], spans[0, 1], nodes[0].stop = 0, len(cells.levels), len(rows)
    index, count = 0, 1
    while index < count:
        node, first, last = nodes[index], spans[index, 0], spans[index, 1]
        node.tree, node.left, node.above, node.state = tree, NO_CHILD, SLAB, SLAB
        boundary, middle = shallowest(cells.levels, first, last), node.start
        for row in rows[node.start : node.stop]:
            node.weight += design.weight[row]
            middle += cell[row] <= boundary
        if node.start < node.stop and first < last and cells.levels[boundary] <= 0:
            node.left, cuts[index].rule, cuts[index].threshold = count, BASE, boundary
            nodes[count].start, nodes[count].stop = node.start, middle
            nodes[count + 1].start, nodes[count + 1].stop = middle, node.stop
            spans[count, 0], spans[count, 1] = first, boundary
            spans[count + 1, 0], spans[count + 1, 1] = boundary + 1, last
            count += 2
        elif cells.kind != BOX:
            node.outline = RUN if first < last else SIMPLEX
            copy_simplex(cells.shapes[cells.shape_of[first]], cells.shapes.shape[1], node.simplex)
            _shrink_outline(design, node, rows)
        index += 1
    return count


@lean
def divide(
    design: Design, node: Any, cut: Any, left: Any, right: Any, rows: np.ndarray, scratch: ScratchArrays
) -> None:
    """Make the leaves on the two sides of a candidate cut, and put the left one's rows first."""
    _sort_sides(design, node, cut, rows[node.start : node.stop], scratch.rows)
    left.start, left.stop = node.start, node.start + cut.size
    right.start, right.stop = node.start + cut.size, node.stop
    left.weight, right.weight = cut.weight, max(node.weight - cut.weight, LEAST_SHARE * node.weight)
    left.total, right.total = cut.total, node.total - cut.total
    size = design.shapes.shape[1]
    for is_right in (False, True):
        child = right if is_right else left
        child.tree, child.depth = node.tree, node.depth + 1
        child.outline, child.above = node.outline, node.state
        if cut.rule == PLANE:
            edge, share = (
                edge_of(design, node, cut.direction - len(design.ranks)),
                (cut.location + 1) / (design.n_edge_cuts + 1),
            )
            write_side(node.simplex, size, edge, share, design.curved, is_right, child.simplex)
        elif node.outline == SIMPLEX:
            copy_simplex(node.simplex, size, child.simplex)
        _shrink_outline(design, child, rows)


@lean
def _sort_sides(design: Design, node: Any, cut: Any, rows: np.ndarray, spare: np.ndarray) -> None:
    """Put the left side's rows first, keeping the order within each side."""
    normal, n_left, n_right = read(cut.normal, 0), 0, 0
    rule, threshold, direction, location = cut.rule, cut.threshold, cut.direction, cut.location
    for place in range(len(rows)):
        row = rows[place]
        if rule == PLANE:
            is_right = dot(normal, point_of(design, row)) > threshold
        elif rule == CELL:
            is_right = design.cell[node.tree, row] > location
        else:
            is_right = design.ranks[direction, row] > location
        rows[n_left] = spare[n_right] = row
        n_left += 1 - is_right
        n_right += is_right
    for place in range(n_right):
        rows[n_left + place] = spare[place]


@lean
def _shrink_outline(design: Design, node: Any, all_rows: np.ndarray) -> None:
    """Shrink a cell's outline to where its points are, so that clusters cost no depth.

    The cell itself stays as large as it was: the cuts of the outline run on through it.
    """
    rows, size = all_rows[node.start : node.stop], design.shapes.shape[1]
    if not is_open(design, len(rows), node.depth):
        node.outline = NOTHING
    if node.outline == RUN:
        cell = design.cell[node.tree]
        for row in rows:
            if cell[row] != cell[rows[0]]:
                return
        node.outline = SIMPLEX
        copy_simplex(design.shapes[design.shape_of[node.tree, cell[rows[0]]]], size, node.simplex)
    while node.outline == SIMPLEX:
        edge = longest_edge(node.simplex, size)
        normal, threshold = bisector(node.simplex, size, max(edge, 0), 0.5, design.curved)
        first = point_of(design, rows[0])
        is_right, is_one_place = dot(normal, first) > threshold, True
        for row in rows:
            is_one_place &= point_of(design, row) == first
            if edge >= 0 and (dot(normal, point_of(design, row)) > threshold) != is_right:
                return
        if edge < 0 or is_one_place:
            node.outline = NOTHING
        else:
            write_side(node.simplex, size, edge, 0.5, design.curved, is_right, node.simplex)
