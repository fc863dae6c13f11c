"""Choosing the cut of one node: greedily, as CART does, but among the cuts that the domain and the split rule allow.

A node that spans several cells is cut between them, and one inside a cell by the split rule. A cut on a covariate
replaces that cut only if

    its gain − 2 log(n) · the node's variance > the other's gain,

for a node of n points. CART has no such penalty. The best of n thresholds gains about that much by chance, and
would crowd out the few geodesic cuts.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import inline, lean
from uhwt.kernels.trees import planes
from uhwt.kernels.trees.axes import best_cell_cut, best_column_cut, best_midpoint_cut
from uhwt.kernels.trees.balls import FIRST_ROW, RADIUS
from uhwt.kernels.trees.frechet import frechet_cut
from uhwt.kernels.trees.gains import NO_CUT, NO_GAIN, Cut, Data, Subset, exceeds
from uhwt.kernels.trees.nodes import CELL
from uhwt.kernels.trees.simplices import count_edges

SPHERICAL, FLAT, BOX = range(3)
Part = bool | None  # True if a part of the code is needed

SPLITS = ("adapt", "balance", "balance4", "adapt_vertex", "frechet")
ADAPT, BALANCE, BALANCE4, ADAPT_VERTEX, FRECHET = range(len(SPLITS))

# How many levels below the coarsest boundary each of the SPLITS may cut between cells. As in a triangle, "adapt" has
# a few cuts to choose from, "adapt_vertex" has all (levels are int8), and the others have one.
_EXTRA_LEVELS = (2, 0, 0, 127, 0)
_GOLDEN = 0.6180339887498949  # its multiples spread evenly modulo 1, so one draw serves every node


class Cells(NamedTuple):
    """The cells that a frame numbers, in an order that keeps each nested group of them together."""

    kind: int  # SPHERICAL triangles, FLAT simplices, or BOX
    n_axes: int  # the leading columns that are positions
    levels: np.ndarray  # int8: how deep the boundary after each cell lies; at most 0 between base cells
    shapes: np.ndarray  # a simplex or a box in each row
    shape_of: np.ndarray  # int32: each cell's row in `shapes`


class TreeRules(NamedTuple):
    """`TreeSettings` as the numbers that kernels take."""

    split: int  # an index into SPLITS
    max_depth: int
    min_leaf: int
    min_gain: float
    draw: float  # in [0, 1): the one random number behind all Fréchet cuts


def parts_needed(cells: Cells, rules: TreeRules, n_columns: int) -> tuple[Part, Part]:
    """Say whether a tree searches thresholds, and whether it takes one of the rarer rules.

    A cut between cells is a threshold too. The sphere needs none, since all its cells are base cells.
    numba drops the branches that an argument of None rules out, so the usual fit compiles in half the time.
    """
    is_rare = rules.split in (FRECHET, BALANCE4) or (cells.kind == BOX and rules.split == BALANCE)
    searches = cells.kind != SPHERICAL or rules.split == ADAPT_VERTEX or n_columns > cells.n_axes
    return True if searches or is_rare else None, True if is_rare else None


@inline
def choose_cut(
    cells: Cells,
    rules: TreeRules,
    boundary: int,
    shape: np.ndarray,
    data: Data,
    subset: Subset,
    normal: np.ndarray,
    searches: Part,
    is_rare: Part,
) -> Cut:
    """Choose a cut between cells, whose coarsest `boundary` is given, or with -1 of `shape`. A normal is written."""
    curved, size = cells.kind == SPHERICAL, subset.size
    if searches is not None and boundary >= 0:
        cut = _between_cells(cells.levels, rules.split, boundary, data, subset)
    elif _is_one_place(data, cells.n_axes, subset):
        cut = NO_CUT
    elif is_rare is not None:
        if rules.split == FRECHET:
            cut = frechet_cut(curved, (rules.draw + subset.rows[0] * _GOLDEN) % 1, data, subset, normal)
        elif rules.split == BALANCE4:
            cut = planes.quartering(shape, curved, data, subset, normal)
        else:
            cut = best_midpoint_cut(shape, data, subset)
    elif searches is not None and cells.kind == BOX:
        cut = best_column_cut(np.int64(0), cells.n_axes, data, subset)  # a literal 0 would compile it twice
    else:
        n_edges = 1 if rules.split == BALANCE else count_edges(len(shape))
        n_attempts = 2 if rules.split == ADAPT_VERTEX else 1
        cut = planes.best_bisection(shape, curved, n_edges, n_attempts, data, subset, normal, searches)
    if searches is not None and cells.n_axes < data.columns.shape[1] and not cut.is_free:
        on_covariate = best_column_cut(cells.n_axes, data.columns.shape[1], data, subset)
        if exceeds(on_covariate.gain - 2 * np.log(size) * subset.squares / size, cut.gain, subset):
            cut = on_covariate
    return cut if cut.is_free or cut.gain >= rules.min_gain else NO_CUT


@lean
def _is_one_place(data: Data, n_axes: int, subset: Subset) -> bool:
    columns, rows, (spans, _, centres, _, _) = data.columns, subset.rows, data.balls
    first = np.int64(rows[0]) if len(rows) else np.int64(spans[subset.balls[0], FIRST_ROW])
    for axis in range(n_axes):
        for ball in subset.balls:
            if centres[ball, RADIUS] > 0 or centres[ball, axis] != columns[first, axis]:
                return False
        for row in rows:
            if columns[row, axis] != columns[first, axis]:
                return False
    return True


@lean
def _between_cells(levels: np.ndarray, split: int, boundary: int, data: Data, subset: Subset) -> Cut:
    if not data.cell[subset.rows[0]] <= boundary < data.cell[subset.rows[-1]]:
        return Cut(NO_GAIN, CELL, float(boundary), 0, 0.0, True)
    return best_cell_cut(levels, levels[boundary] + _EXTRA_LEVELS[split], data, subset)
