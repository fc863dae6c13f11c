"""Many draws of a tree in one structure, where a cell has every cut that any draw gave it.

Draws share most of their cells, so a point finds all its leaves at far less cost than one tree at a time.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.bayes.candidates import NO_CHILD, is_same
from uhwt.kernels.compiling import kernel, lean
from uhwt.kernels.trees.nodes import goes_right


class Branches(NamedTuple):
    """Cell c has the cuts from ``starts[c]`` to ``starts[c + 1]``."""

    starts: np.ndarray
    rule: np.ndarray
    threshold: np.ndarray
    normal: np.ndarray
    children: np.ndarray  # (cuts, 2); NO_CHILD where another cut leads to the same cell


class Leaves(NamedTuple):
    """Cell c is a leaf of the draws listed from ``starts[c]`` to ``starts[c + 1]``."""

    starts: np.ndarray
    draw: np.ndarray
    value: np.ndarray


class PointBlock(NamedTuple):
    """Points that lie close together, as a frame places them."""

    columns: np.ndarray
    cell: np.ndarray
    lower: np.ndarray  # the bounds of each column; NaN if a value is missing
    upper: np.ndarray
    target: np.ndarray  # each point's row in the result


class MergedCuts(NamedTuple):
    """The cuts of the draws so far, as a linked list for each cell. Cell t is tree t's root; a cut adds two."""

    cuts: np.ndarray
    parent: np.ndarray
    older: np.ndarray  # the next cut of the same cell, or NO_CHILD
    newest: np.ndarray  # each cell's first cut, or NO_CHILD


@kernel
def merge_draw(
    nodes: np.ndarray, cuts: np.ndarray, n_trees: int, merged: MergedCuts, n_cuts: int, cell_of: np.ndarray
) -> int:
    """Find or add the cell of every node in use, note it in `cell_of`, and return the new number of cuts."""
    stack = np.empty(len(cell_of), np.int32)
    for tree in range(n_trees):
        stack[0], cell_of[tree], top = tree, tree, 0
        while top >= 0:
            index, top = stack[top], top - 1
            left, cut, cell = nodes[index].left, cuts[index], cell_of[index]
            if left == NO_CHILD:
                continue
            known = merged.newest[cell]
            while known != NO_CHILD and not is_same(merged.cuts[known], cut):
                known = merged.older[known]
            if known == NO_CHILD:
                known, n_cuts = n_cuts, n_cuts + 1
                merged.cuts[known], merged.parent[known] = cut, cell
                merged.older[known], merged.newest[cell] = merged.newest[cell], known
                merged.newest[n_trees + 2 * known] = merged.newest[n_trees + 2 * known + 1] = NO_CHILD
            for side in range(2):
                top += 1
                stack[top], cell_of[left + side] = left + side, n_trees + 2 * known + side
    return n_cuts


@kernel
def add_leaves(branches: Branches, leaves: Leaves, root: int, block: PointBlock, out: np.ndarray) -> None:
    """Add the value of each of a row's leaves to ``out[target, draw]``."""
    # A cell on the stack is its number, where its list starts and stops in `rows`, and where the free room begins.
    count = len(block.cell)
    # Both arrays double when they are full, so these sizes only spare the first few copies.
    rows, stack = np.empty(8 * count, np.uint32), np.empty((64, 4), np.int64)
    for row in range(count):
        rows[row] = row
    top = _push(stack, -1, root, 0, count, count)
    while top >= 0:
        cell, start, stop, end = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
        top -= 1
        _add_values(leaves, cell, rows[start:stop], block.target, out)
        for cut in range(branches.starts[cell], branches.starts[cell + 1]):
            if end + stop - start > len(rows):
                rows = np.concatenate((rows, rows))
            if top + 3 > len(stack):
                stack = np.concatenate((stack, stack))
            first, middle, last = _split_rows(branches, cut, block, rows, start, stop, end)
            end = max(end, last)
            top = _push(stack, top, np.int64(branches.children[cut, 0]), first, middle, end)
            top = _push(stack, top, np.int64(branches.children[cut, 1]), middle, last, end)


@lean
def _push(stack: np.ndarray, top: int, cell: int, start: int, stop: int, end: int) -> int:
    """Put a cell on the stack, unless it is missing or holds no rows. Return the stack's new top."""
    entry = stack[top + 1]
    entry[0], entry[1], entry[2], entry[3] = cell, start, stop, end
    return top + (cell != NO_CHILD and start < stop)


@lean
def _add_values(leaves: Leaves, cell: int, rows: np.ndarray, target: np.ndarray, out: np.ndarray) -> None:
    first, stop = leaves.starts[cell], leaves.starts[cell + 1]
    draws, values = leaves.draw[first:stop], leaves.value[first:stop]
    for row in rows[: len(rows) if first < stop else 0]:
        sums = out[target[row]]
        for entry in range(len(draws)):
            sums[draws[entry]] += values[entry]


@lean
def _split_rows(
    branches: Branches, cut: int, block: PointBlock, rows: np.ndarray, start: int, stop: int, end: int
) -> tuple[int, int, int]:
    """List the two sides of a cut from `end` on, unless it misses the whole block. Return the lists' bounds."""
    rule, threshold = branches.rule[cut], branches.threshold[cut]
    if rule >= 0 and block.upper[rule >> 1] <= threshold:
        return start, stop, stop
    if rule >= 0 and block.lower[rule >> 1] > threshold:
        return start, start, stop
    low, high = end, end + stop - start - 1
    for row in rows[start:stop]:
        is_right = goes_right(rule, threshold, branches.normal, cut, block.columns, block.cell, row)
        rows[np.uint64(low)] = rows[np.uint64(high)] = row
        low, high = low + 1 - is_right, high - is_right
    return end, low, end + stop - start
