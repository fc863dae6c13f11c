"""What both kinds of inference start from: the sample in standard units, and the base cells of each frame."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uhwt.kernels.candidates import CUT, NO_CHILD, NODE, Space, Tally
from uhwt.kernels.choosing import BOX, SPHERICAL, Cells
from uhwt.kernels.dividing import plant
from uhwt.kernels.threads import run_each
from uhwt.trees.samples import Sample

FULL_DEPTH = 2**30
MANY_CUTS = 63
_MANY_SHARES = 7  # each costs a pass over the cell's points
_MAX_RANKS = 2**16
_BASE_CELLS = 40


class Limits(NamedTuple):
    """The trees that the prior allows. With no `n_cuts`, there are as many as a chain can afford."""

    split: str
    n_cuts: int | None
    max_depth: int | None
    min_samples_leaf: int


@dataclass(frozen=True)
class Ground:
    """Node t is the root of tree t. The leaves are the base cells."""

    space: Space
    keys: np.ndarray
    nodes: np.ndarray
    cuts: np.ndarray
    rows: np.ndarray

    def tally(self) -> Tally:
        n_ranks = max(self.space.thresholds.shape[1] + 1, self.space.cell.shape[1])
        return Tally(
            np.zeros((n_ranks, 3)), np.empty(n_ranks, np.int64), np.empty(len(self.space.weight), np.uint32)
        )


def prepare(sample: Sample, keys: np.ndarray, limits: Limits) -> Ground:
    """Place the sample in each frame, which is needed no more until a prediction."""
    points, n_rows = sample.points, len(sample)
    space = _empty_space(sample, sample.domain.frame(keys[0], points.n_axes).cells, len(keys), limits)
    rows = np.empty((len(keys), n_rows), np.uint32)

    def plant_tree(tree: int) -> tuple[np.ndarray, np.ndarray]:
        frame = sample.domain.frame(keys[tree], points.n_axes)
        cell = frame.place(points)[1]
        rows[tree] = np.argsort(cell, kind="stable")
        cells = frame.cells
        if space.cell.size:
            levels = _number_cells(space, tree, cells, cell)
            cells = _with_finer_base(cells, levels) if len(keys) > 1 else cells
        room = 2 * np.count_nonzero(cells.levels <= 0) + 1
        nodes, cuts = np.zeros(room, NODE), np.zeros(room, CUT)
        count = plant(space, cells, tree, cell, rows[tree], nodes, cuts)
        nodes["start"] += tree * n_rows
        nodes["stop"] += tree * n_rows
        return nodes[:count].copy(), cuts[:count].copy()

    return Ground(space, keys, *_roots_first(run_each(plant_tree, range(len(keys)), 1)), rows.ravel())


def with_cuts(space: Space, split: str, n_cuts: int | None) -> Space:
    """Set the most locations that a direction has."""
    n_shares = (n_cuts or _MANY_SHARES) if split == "adapt_vertex" else 1
    n_cuts = min(n_cuts or MANY_CUTS, _MAX_RANKS)
    return space._replace(n_shares=int(n_shares), n_cuts=1 if split == "balance" else int(n_cuts))


def _empty_space(sample: Sample, cells: Cells, n_trees: int, limits: Limits) -> Space:
    ranked = sample.points.columns if cells.kind == BOX else sample.points.covariates
    ranks, thresholds = _rank_columns(ranked)
    shape = (n_trees, len(sample) if (cells.levels > 0).any() else 0)
    weight = sample.weight / sample.weight.max()
    space = Space(
        columns=sample.points.columns,
        weight=np.maximum(weight / weight.sum(), 1e-100),
        is_even=bool(weight.min() == 1),
        ranks=ranks,
        thresholds=thresholds,
        curved=cells.kind == SPHERICAL,
        cell=np.zeros(shape, np.uint32),
        levels=np.zeros(shape, np.int8),
        boundaries=np.zeros(shape, np.int32),
        shape_of=np.zeros(shape, np.int32),
        shapes=cells.shapes,
        n_corners=1 if limits.split == "balance" else 3,
        n_shares=1,
        n_cuts=1,
        further={"balance": 0, "adapt": 2, "adapt_vertex": 127}[limits.split],
        max_depth=FULL_DEPTH if limits.max_depth is None else int(min(limits.max_depth, FULL_DEPTH)),
        min_leaf=int(min(limits.min_samples_leaf, len(sample))),
    )
    return with_cuts(space, limits.split, limits.n_cuts)


def _rank_columns(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    is_gridded = 4 * len(values) <= len(column)
    most = _MAX_RANKS if is_gridded else max(256, int(4 * len(column) ** (1 / n_columns)))
    if len(middles) > (most := min(most, _MAX_RANKS - 2)):
        middles = middles[np.arange(1, most + 1) * len(values) // (most + 1) - 1]
    # Missing values rank lowest, and have a threshold of their own.
    return np.append(-np.inf, middles) if is_missing.any() and len(values) else middles


def _number_cells(space: Space, tree: int, cells: Cells, cell: np.ndarray) -> np.ndarray:
    """Number the cells that hold data. Note the coarsest boundary after each, and return its level."""
    occupied, space.cell[tree] = np.unique(cell, return_inverse=True)
    space.shape_of[tree, : len(occupied)] = cells.shape_of[occupied]
    if len(occupied) > 1:
        numbered = (cells.levels[: occupied[-1]].astype(np.int64) << 32) + np.arange(occupied[-1])
        coarsest = np.minimum.reduceat(numbered, occupied[:-1])
        space.levels[tree, : len(coarsest)] = coarsest >> 32
        space.boundaries[tree, : len(coarsest)] = coarsest & (2**32 - 1)
    return space.levels[tree, : len(occupied) - 1]


def _with_finer_base(cells: Cells, levels: np.ndarray) -> Cells:
    """Count the coarsest boundaries among those of base cells, given the `levels` of those that part data.

    A sum needs trees of dozens of leaves, and a chain is slow to grow them from a whole piece of a surface.
    """
    count = min(_BASE_CELLS, len(levels) // 8)
    finest = max(0, int(np.partition(levels, count)[count]) - 1) if count else 0
    return cells._replace(levels=(cells.levels.astype(int) - finest).clip(min=-128).astype(np.int8))


def _roots_first(trees: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    start = len(trees)
    for nodes, _ in trees:
        nodes["left"][nodes["left"] != NO_CHILD] += start - 1
        start += len(nodes) - 1
    nodes, cuts = (
        np.concatenate([part[:1] for part in parts] + [part[1:] for part in parts], dtype=parts[0].dtype)
        for parts in zip(*trees, strict=True)
    )
    return nodes, cuts
