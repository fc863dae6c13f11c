"""What both kinds of inference start from: the training points, ranked for cutting, and each frame's base cells.

As in histogram gradient boosting, each column is binned once, so a cell finds all its cuts along that column from one
histogram, without sorting. The bins lie at quantiles of the column's distinct values.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uhwt.domains.samples import Sample
from uhwt.kernels.bayes.candidates import CUT, NO_CHILD, NODE, Design, ScratchArrays
from uhwt.kernels.bayes.dividing import make_base_cells
from uhwt.kernels.bayes.moves import MAX_DIRECTIONS
from uhwt.kernels.trees.choosing import BOX, SPHERICAL, Cells
from uhwt.threads import run_each

FULL_DEPTH = 2**30  # deeper than any tree, and within a node's int32 depth
# Locations in a direction: more place a cut more finely, and each costs a Bayes factor in a move.
AUTO_N_CUTS = 63
_AUTO_EDGE_CUTS = 7  # locations on an edge: fewer, as each costs a pass over the cell's points
_MAX_RANKS = 2**16  # ranks are uint16
# On a surface, a tree starts from up to about this many base cells. More would leave a chain less to grow, but it can
# never change the cuts between them.
_BASE_CELLS = 40


class TreeLimits(NamedTuple):
    """The trees that the prior allows. With no `n_cuts`, there are as many as a chain can afford."""

    split: str
    n_cuts: int | None
    max_depth: int | None
    min_samples_leaf: int


@dataclass(frozen=True)
class SamplerSetup:
    """The trees before any cut is chosen. Node t is the root of tree t, and the leaves are the base cells.

    `keys` has a row for each tree's frame. `rows` has each tree's own order of the rows, end to end.
    """

    design: Design
    keys: np.ndarray
    nodes: np.ndarray
    cuts: np.ndarray
    rows: np.ndarray

    def scratch(self, n_nodes: int) -> ScratchArrays:
        """Make the temporary arrays for listing cuts, and for moves on trees of up to `n_nodes`."""
        n_ranks = max(self.design.thresholds.shape[1] + 1, self.design.cell.shape[1])
        n_options = MAX_DIRECTIONS * max(self.design.n_cuts, self.design.n_edge_cuts) + 1
        sums, rows = np.zeros((n_ranks, 3)), np.empty(len(self.design.weight), np.uint32)
        sizes = n_ranks, MAX_DIRECTIONS, n_nodes, n_nodes
        allowed, directions, queue, subtree = (np.empty(size, np.int64) for size in sizes)
        candidates, log_odds = np.zeros(n_options, CUT), np.empty(n_options)
        return ScratchArrays(sums, allowed, rows, candidates, log_odds, directions, queue, subtree)


def set_up(sample: Sample, keys: np.ndarray, limits: TreeLimits) -> SamplerSetup:
    """Place the sample in each frame, which is needed no more until a prediction."""
    points, n_rows = sample.points, len(sample)
    design = _empty_design(sample, sample.domain.frame(keys[0], points.n_axes).cells, len(keys), limits)
    rows = np.empty((len(keys), n_rows), np.uint32)

    def base_tree(tree: int) -> tuple[np.ndarray, np.ndarray]:
        frame = sample.domain.frame(keys[tree], points.n_axes)
        cell = frame.place(points)[1]
        rows[tree] = np.argsort(cell, kind="stable")
        cells = frame.cells
        if design.cell.size:
            levels = _number_cells(design, tree, cells, cell)
            cells = _with_finer_base(cells, levels) if len(keys) > 1 else cells
        room = 2 * np.count_nonzero(cells.levels <= 0) + 1
        nodes, cuts = np.zeros(room, NODE), np.zeros(room, CUT)
        count = make_base_cells(design, cells, tree, cell, rows[tree], nodes, cuts)
        nodes["start"] += tree * n_rows
        nodes["stop"] += tree * n_rows
        return nodes[:count].copy(), cuts[:count].copy()

    return SamplerSetup(design, keys, *_roots_first(run_each(base_tree, range(len(keys)), 1)), rows.ravel())


def with_cuts(design: Design, split: str, n_cuts: int | None) -> Design:
    """Set the most locations that a direction has."""
    n_edge_cuts = (n_cuts or _AUTO_EDGE_CUTS) if split == "adapt_vertex" else 1
    n_cuts = min(n_cuts or AUTO_N_CUTS, _MAX_RANKS)
    return design._replace(n_edge_cuts=int(n_edge_cuts), n_cuts=1 if split == "balance" else int(n_cuts))


def _empty_design(sample: Sample, cells: Cells, n_trees: int, limits: TreeLimits) -> Design:
    """Rank the columns. The arrays that differ between frames are left for `_number_cells` to fill."""
    ranked = sample.points.columns if cells.kind == BOX else sample.points.covariates
    ranks, thresholds = _rank_columns(ranked)
    shape = (n_trees, len(sample) if (cells.levels > 0).any() else 0)
    weight = sample.weight / sample.weight.max()
    design = Design(
        columns=sample.points.columns,
        weight=np.maximum(weight / weight.sum(), 1e-100),  # so that ratios and logs of weights are finite
        is_even=bool(weight.min() == 1),
        ranks=ranks,
        thresholds=thresholds,
        curved=cells.kind == SPHERICAL,
        cell=np.zeros(shape, np.uint32),
        levels=np.zeros(shape, np.int8),
        boundaries=np.zeros(shape, np.int32),
        shape_of=np.zeros(shape, np.int32),
        shapes=cells.shapes,
        n_edges=1 if limits.split == "balance" else math.comb(cells.shapes.shape[1] // 3, 2),
        n_edge_cuts=1,
        n_cuts=1,
        # As for greedy trees: the coarsest boundary, those near it, or all (levels are int8).
        extra_levels={"balance": 0, "adapt": 2, "adapt_vertex": 127}[limits.split],
        max_depth=FULL_DEPTH if limits.max_depth is None else int(min(limits.max_depth, FULL_DEPTH)),
        min_leaf=int(min(limits.min_samples_leaf, len(sample))),
    )
    return with_cuts(design, limits.split, limits.n_cuts)


def _rank_columns(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's rank among its column's thresholds, and those thresholds, with a row for each column."""
    each = [_thresholds(column, columns.shape[1]) for column in columns.T]
    ranks = np.zeros(columns.shape[::-1], np.uint16)
    thresholds = np.zeros((len(each), max(map(len, each), default=0)))
    for index, (column, own) in enumerate(zip(columns.T, each, strict=True)):
        ranks[index] = np.where(np.isnan(column), 0, np.searchsorted(own, column))
        thresholds[index, : len(own)] = own
    return ranks, thresholds


def _thresholds(column: np.ndarray, n_columns: int) -> np.ndarray:
    """Give thresholds between a column's values: all on a grid, and else about as many as cells could use."""
    is_missing = np.isnan(column)
    values = np.unique(column[~is_missing])
    middles = values[:-1] / 2 + values[1:] / 2
    middles = np.where(middles < values[1:], middles, values[:-1])
    is_gridded = 4 * len(values) <= len(column)  # values that repeat this often are no chance ties
    # Four to each spacing of evenly spread points, and 256 at least. More would lengthen every cell's histogram.
    most = _MAX_RANKS if is_gridded else max(256, int(4 * len(column) ** (1 / n_columns)))
    # Leave a rank for missing values, and one for values above the last threshold.
    if len(middles) > (most := min(most, _MAX_RANKS - 2)):
        middles = middles[np.arange(1, most + 1) * len(values) // (most + 1) - 1]
    # Missing values rank lowest, and have a threshold of their own.
    return np.append(-np.inf, middles) if is_missing.any() and len(values) else middles


def _number_cells(design: Design, tree: int, cells: Cells, cell: np.ndarray) -> np.ndarray:
    """Number the cells that hold data. Note the coarsest boundary after each, and return its level."""
    occupied, design.cell[tree] = np.unique(cell, return_inverse=True)
    design.shape_of[tree, : len(occupied)] = cells.shape_of[occupied]
    if len(occupied) > 1:
        numbered = (cells.levels[: occupied[-1]].astype(np.int64) << 32) + np.arange(occupied[-1])
        coarsest = np.minimum.reduceat(numbered, occupied[:-1])
        design.levels[tree, : len(coarsest)] = coarsest >> 32
        design.boundaries[tree, : len(coarsest)] = coarsest & (2**32 - 1)
    return design.levels[tree, : len(occupied) - 1]


def _with_finer_base(cells: Cells, levels: np.ndarray) -> Cells:
    """Count the coarsest boundaries among those of base cells, given the `levels` of those that part data.

    A sum needs trees of dozens of leaves, and a chain is slow to grow them from a whole piece of a surface.
    """
    count = min(_BASE_CELLS, len(levels) // 8)  # leave most boundaries for the chain to choose among
    finest = max(0, int(np.partition(levels, count)[count]) - 1) if count else 0
    return cells._replace(levels=(cells.levels.astype(int) - finest).clip(min=-128).astype(np.int8))


def _roots_first(trees: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """Join the nodes and cuts of all trees, renumbered so that node t is the root of tree t."""
    start = len(trees)
    for nodes, _ in trees:
        nodes["left"][nodes["left"] != NO_CHILD] += start - 1
        start += len(nodes) - 1
    nodes, cuts = (
        np.concatenate([part[:1] for part in parts] + [part[1:] for part in parts], dtype=parts[0].dtype)
        for parts in zip(*trees, strict=True)
    )
    return nodes, cuts
