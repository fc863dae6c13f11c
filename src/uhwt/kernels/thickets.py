"""Many draws of a tree in one structure, where a cell has every cut that any draw gave it.

Draws share most of their cells, so a point finds all its leaves at far less cost than one tree at a time.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.candidates import NO_CHILD
from uhwt.kernels.compiling import kernel, lean
from uhwt.kernels.nodes import goes_right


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


class Block(NamedTuple):
    """Points that lie close together, as a frame places them."""

    columns: np.ndarray
    cell: np.ndarray
    lower: np.ndarray  # the bounds of each column; NaN if a value is missing
    upper: np.ndarray
    target: np.ndarray  # each point's row in the result


class Archive(NamedTuple):
    """A thicket that is still growing. Cell t is the root of tree t, and each cut adds two cells."""

    cuts: np.ndarray
    parent: np.ndarray
    older: np.ndarray  # the next cut of the same cell, or NO_CHILD
    newest: np.ndarray  # each cell's first cut, or NO_CHILD


@kernel
def file_draw(
    nodes: np.ndarray, cuts: np.ndarray, n_trees: int, archive: Archive, n_cuts: int, cell_of: np.ndarray
) -> int:
    """Find or add the cell of every node in use, and return the archive's new number of cuts."""
    waiting = np.empty(len(cell_of), np.int32)
    for tree in range(n_trees):
        waiting[0], cell_of[tree], top = tree, tree, 0
        while top >= 0:
            index, top = waiting[top], top - 1
            left, cut, cell = nodes[index].left, cuts[index], cell_of[index]
            if left == NO_CHILD:
                continue
            known = archive.newest[cell]
            while known != NO_CHILD and (
                archive.cuts[known].location != cut.location or archive.cuts[known].direction != cut.direction
            ):
                known = archive.older[known]
            if known == NO_CHILD:
                known, n_cuts = n_cuts, n_cuts + 1
                archive.cuts[known], archive.parent[known] = cut, cell
                archive.older[known], archive.newest[cell] = archive.newest[cell], known
                archive.newest[n_trees + 2 * known] = archive.newest[n_trees + 2 * known + 1] = NO_CHILD
            for side in range(2):
                top += 1
                waiting[top], cell_of[left + side] = left + side, n_trees + 2 * known + side
    return n_cuts


@kernel
def add_leaves(branches: Branches, leaves: Leaves, root: int, block: Block, out: np.ndarray) -> None:
    """Add the value of each of a row's leaves to ``out[target, draw]``."""
    # A waiting cell is its number, where its list starts and stops in `rows`, and where the free room begins.
    count = len(block.cell)
    rows, waiting = np.empty(8 * count, np.uint32), np.empty((64, 4), np.int64)
    for row in range(count):
        rows[row] = row
    top = _push(waiting, -1, root, 0, count, count)
    while top >= 0:
        cell, start, stop, end = waiting[top, 0], waiting[top, 1], waiting[top, 2], waiting[top, 3]
        top -= 1
        _add_values(leaves, cell, rows[start:stop], block.target, out)
        for cut in range(branches.starts[cell], branches.starts[cell + 1]):
            if end + stop - start > len(rows):
                rows = np.concatenate((rows, rows))
            if top + 3 > len(waiting):
                waiting = np.concatenate((waiting, waiting))
            first, middle, last = _part(branches, cut, block, rows, start, stop, end)
            end = max(end, last)
            top = _push(waiting, top, np.int64(branches.children[cut, 0]), first, middle, end)
            top = _push(waiting, top, np.int64(branches.children[cut, 1]), middle, last, end)


@lean
def _push(waiting: np.ndarray, top: int, cell: int, start: int, stop: int, end: int) -> int:
    waiting[top + 1, 0], waiting[top + 1, 1], waiting[top + 1, 2], waiting[top + 1, 3] = (
        cell,
        start,
        stop,
        end,
    )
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
def _part(
    branches: Branches, cut: int, block: Block, rows: np.ndarray, start: int, stop: int, end: int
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
