"""Choosing the cut of one cell, among all the kinds that apply to it."""

from typing import NamedTuple

import numpy as np

from uhwt.kernels import triangles
from uhwt.kernels.axes import best_cell_cut, best_column_cut, best_midpoint_cut, shallowest
from uhwt.kernels.compiling import lean
from uhwt.kernels.frechet import frechet_cut
from uhwt.kernels.gains import NO_CUT, Data, Totals, beats
from uhwt.kernels.nodes import CELL, LEAF, PLANE
from uhwt.kernels.vectors import write

SPHERICAL, FLAT, BOX = range(3)

SPLITS = ("adapt", "balance", "balance4", "adapt_vertex", "frechet")
ADAPT, BALANCE, BALANCE4, ADAPT_VERTEX, FRECHET = range(len(SPLITS))

_GOLDEN = 0.6180339887498949


class Cells(NamedTuple):
    """The cells that a frame numbers, in an order that keeps each nested group of them together."""

    kind: int  # SPHERICAL or FLAT triangles, or BOX
    n_axes: int  # the leading columns that are positions
    levels: np.ndarray  # int8: how deep the boundary after each cell lies; at most 0 between base cells
    shapes: np.ndarray  # a triangle or a box in each row
    shape_of: np.ndarray  # int32: each cell's row in `shapes`


class Rules(NamedTuple):
    split: int
    max_depth: int
    min_leaf: int
    min_gain: float
    draw: float  # in [0, 1): all the chance that Fréchet cuts need


class Cut(NamedTuple):
    gain: float
    rule: int
    threshold: float
    apex: int  # of a triangle's cut
    share: float
    is_descent: bool  # it leaves one side empty, and so spends no depth


@lean
def choose_cut(
    cells: Cells,
    rules: Rules,
    span: tuple[int, int],
    shape: np.ndarray,
    data: Data,
    rows: np.ndarray,
    totals: Totals,
    normal: np.ndarray,
) -> Cut:
    """Choose a cut of the cells in `span`, or of `shape` if that is one cell. A plane's normal is written."""
    if span[0] < span[1]:
        cut = _between_cells(cells.levels, rules.split, span, data, rows, totals)
    elif _is_one_place(data.columns, cells.n_axes, rows):
        cut = Cut(NO_CUT, LEAF, 0.0, 0, 0.0, False)
    elif rules.split == FRECHET:
        draw = (rules.draw + rows[0] * _GOLDEN) % 1
        gain, threshold = frechet_cut(cells.kind == SPHERICAL, draw, data, rows, totals, normal)
        cut = Cut(gain, PLANE, threshold, 0, 0.0, False)
    elif cells.kind == BOX:
        cut = _of_box(shape, rules.split, data, rows, totals)
    else:
        cut = _of_triangle(shape, cells.kind == SPHERICAL, rules.split, data, rows, totals, normal)
    if cells.n_axes < data.columns.shape[1] and not cut.is_descent:
        gain, rule, threshold = best_column_cut(cells.n_axes, data.columns.shape[1], data, rows, totals)
        # The best of n thresholds gains about this much by chance, which would crowd out the few geodesic cuts.
        chance = 2 * np.log(totals.size) * totals.squares / totals.size
        if beats(gain - chance, cut.gain, totals):
            cut = Cut(gain, rule, threshold, 0, 0.0, False)
    if cut.is_descent or cut.gain >= rules.min_gain:
        return cut
    return Cut(NO_CUT, LEAF, 0.0, 0, 0.0, False)


@lean
def _is_one_place(columns: np.ndarray, n_axes: int, rows: np.ndarray) -> bool:
    for row in rows:
        for axis in range(n_axes):
            if columns[row, axis] != columns[rows[0], axis]:
                return False
    return True


@lean
def _between_cells(
    levels: np.ndarray, split: int, span: tuple[int, int], data: Data, rows: np.ndarray, totals: Totals
) -> Cut:
    boundary = shallowest(levels, span[0], span[1])
    if not data.cell[rows[0]] <= boundary < data.cell[rows[-1]]:
        return Cut(NO_CUT, CELL, float(boundary), 0, 0.0, True)
    further = 127 if split == ADAPT_VERTEX else 2 if split == ADAPT else 0
    gain, boundary = best_cell_cut(levels, levels[boundary] + further, data, rows, totals)
    return Cut(gain, CELL, float(boundary), 0, 0.0, False)


@lean
def _of_box(box: np.ndarray, split: int, data: Data, rows: np.ndarray, totals: Totals) -> Cut:
    n_axes = len(box) // 2
    if split != BALANCE:
        gain, rule, threshold = best_column_cut(np.int64(0), n_axes, data, rows, totals)
        return Cut(gain, rule, threshold, 0, 0.0, False)
    gain, axis, leaves_empty = best_midpoint_cut(box, data, rows, totals)
    return Cut(
        gain, 2 * axis, box[axis] / 2 + box[n_axes + axis] / 2, 0, 0.0, leaves_empty and gain == NO_CUT
    )


@lean
def _of_triangle(
    triangle: np.ndarray,
    curved: bool,
    split: int,
    data: Data,
    rows: np.ndarray,
    totals: Totals,
    normal: np.ndarray,
) -> Cut:
    if split == BALANCE4:
        gain, leaves_empty = triangles.quartering_gain(triangle, curved, data, rows, totals)
        apex, share = 0, 0.5
        plane = triangles.corner_cut(triangle, apex, curved)
    else:
        gain, apex, share, leaves_empty = triangles.best_bisection(
            triangle, curved, 1 if split == BALANCE else 3, split == ADAPT_VERTEX, data, rows, totals
        )
        plane = triangles.bisector(triangle, max(apex, 0), share, curved)
    write(normal, 0, plane[0])
    return Cut(gain, PLANE, plane[1], apex, share, leaves_empty and gain == NO_CUT)
