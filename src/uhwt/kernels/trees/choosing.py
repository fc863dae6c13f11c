"""Choosing the cut of one node: greedily, as CART does, but among the cuts that the domain and the split rule allow.

A node that spans several cells is cut between them, and one inside a cell by the split rule. A cut on a covariate
replaces that cut only if

    its gain − 2 log(n) · the node's variance > the other's gain,

for a node of n points. CART has no such penalty. The best of n thresholds gains about that much by chance, and
would crowd out the few geodesic cuts.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import lean
from uhwt.kernels.trees import triangles
from uhwt.kernels.trees.axes import best_cell_cut, best_column_cut, best_midpoint_cut, shallowest
from uhwt.kernels.trees.frechet import frechet_cut
from uhwt.kernels.trees.gains import NO_CUT, NO_GAIN, Cut, Data, Subset, exceeds
from uhwt.kernels.trees.nodes import CELL

SPHERICAL, FLAT, BOX = range(3)

SPLITS = ("adapt", "balance", "balance4", "adapt_vertex", "frechet")
ADAPT, BALANCE, BALANCE4, ADAPT_VERTEX, FRECHET = range(len(SPLITS))

# How many levels below the coarsest boundary each of the SPLITS may cut between cells. As in a triangle, "adapt" has
# a few cuts to choose from, "adapt_vertex" has all (levels are int8), and the others have one.
_EXTRA_LEVELS = (2, 0, 0, 127, 0)
_GOLDEN = 0.6180339887498949  # its multiples spread evenly modulo 1, so one draw serves every node


class Cells(NamedTuple):
    """The cells that a frame numbers, in an order that keeps each nested group of them together."""

    kind: int  # SPHERICAL or FLAT triangles, or BOX
    n_axes: int  # the leading columns that are positions
    levels: np.ndarray  # int8: how deep the boundary after each cell lies; at most 0 between base cells
    shapes: np.ndarray  # a triangle or a box in each row
    shape_of: np.ndarray  # int32: each cell's row in `shapes`


class TreeRules(NamedTuple):
    """`TreeSettings` as the numbers that kernels take."""

    split: int  # an index into SPLITS
    max_depth: int
    min_leaf: int
    min_gain: float
    draw: float  # in [0, 1): the one random number behind all Fréchet cuts


@lean
def choose_cut(
    cells: Cells,
    rules: TreeRules,
    span: tuple[int, int],
    shape: np.ndarray,
    data: Data,
    subset: Subset,
    normal: np.ndarray,
) -> Cut:
    """Choose a cut of the cells in `span`, or of `shape` if that is one cell. A plane's normal is written."""
    curved, size = cells.kind == SPHERICAL, len(subset.rows)
    if span[0] < span[1]:
        cut = _between_cells(cells.levels, rules.split, span, data, subset)
    elif _is_one_place(data.columns, cells.n_axes, subset.rows):
        cut = NO_CUT
    elif rules.split == FRECHET:
        cut = frechet_cut(curved, (rules.draw + subset.rows[0] * _GOLDEN) % 1, data, subset, normal)
    elif cells.kind == BOX and rules.split == BALANCE:
        cut = best_midpoint_cut(shape, data, subset)
    elif cells.kind == BOX:
        cut = best_column_cut(np.int64(0), cells.n_axes, data, subset)  # a literal 0 would compile it twice
    elif rules.split == BALANCE4:
        cut = triangles.quartering(shape, curved, data, subset, normal)
    else:
        n_corners, anywhere = 1 if rules.split == BALANCE else 3, rules.split == ADAPT_VERTEX
        cut = triangles.best_bisection(shape, curved, n_corners, anywhere, data, subset, normal)
    if cells.n_axes < data.columns.shape[1] and not cut.is_free:
        on_covariate = best_column_cut(cells.n_axes, data.columns.shape[1], data, subset)
        if exceeds(on_covariate.gain - 2 * np.log(size) * subset.squares / size, cut.gain, subset):
            cut = on_covariate
    return cut if cut.is_free or cut.gain >= rules.min_gain else NO_CUT


@lean
def _is_one_place(columns: np.ndarray, n_axes: int, rows: np.ndarray) -> bool:
    for row in rows:
        for axis in range(n_axes):
            if columns[row, axis] != columns[rows[0], axis]:
                return False
    return True


@lean
def _between_cells(levels: np.ndarray, split: int, span: tuple[int, int], data: Data, subset: Subset) -> Cut:
    boundary = shallowest(levels, span[0], span[1])
    if not data.cell[subset.rows[0]] <= boundary < data.cell[subset.rows[-1]]:
        return Cut(NO_GAIN, CELL, float(boundary), 0, 0.0, True)
    return best_cell_cut(levels, levels[boundary] + _EXTRA_LEVELS[split], data, subset)
