"""The draws of all trees, as a fitted model holds them. Their size does not grow with the points predicted."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from uhwt.domains.base import Domain, Frame, Points
from uhwt.domains.samples import curve_keys
from uhwt.io.models.records import Record
from uhwt.kernels.bayes.candidates import CUT, NO_CHILD
from uhwt.kernels.bayes.posterior_trees import (
    Branches,
    Leaves,
    MergedCuts,
    PointBlock,
    add_leaves,
    merge_draw,
)
from uhwt.kernels.trees.nodes import BASE, LEAF, PLANE, Nodes
from uhwt.threads import chunks, run_each

# Smaller chunks lie on one side of more cuts, which are then skipped, but cost more calls.
_CHUNK_ROWS = 2**11
_TREES_AT_ONCE = 8  # frames held in memory together; more would mean fewer rounds of threads

Draw = tuple[np.ndarray, np.ndarray]  # the cells that are leaves, and their values


@dataclass(frozen=True)
class PosteriorTrees(Record):
    """Cells, each with every cut that a draw gave it, and its values in the draws where it is a leaf.

    Cell t is tree t's root. The posterior mean at a point is the sum of `mean` over all cells that hold it. Values
    are those of standardised y.
    """

    keys: np.ndarray
    cut_starts: np.ndarray
    rule: np.ndarray
    threshold: np.ndarray
    normal: np.ndarray
    children: np.ndarray
    mean: np.ndarray
    leaf_starts: np.ndarray
    draw: np.ndarray
    value: np.ndarray

    @classmethod
    def of(
        cls,
        keys: np.ndarray,
        cuts: np.ndarray,
        parent: np.ndarray,
        children: np.ndarray,
        leaves: sparse.csr_array,
        mean: np.ndarray,
    ) -> "PosteriorTrees":
        """Join cuts, in any order, with their cells and a matrix of cells by draws."""
        order = np.argsort(parent, kind="stable")
        starts = np.searchsorted(parent[order], np.arange(len(mean) + 1))
        return cls(
            keys,
            starts.astype(np.int64),
            cuts["rule"][order],
            cuts["threshold"][order],
            _normals(cuts)[order],
            children[order].astype(np.int32),
            mean,
            leaves.indptr.astype(np.int64),
            leaves.indices.astype(np.uint16),
            leaves.data,
        )

    def means(self, domain: Domain, points: Points, n_jobs: int | None) -> np.ndarray:
        """Return the posterior mean at each point."""
        values = self.mean[self.mean != 0]
        leaves = Leaves(np.append(0, np.cumsum(self.mean != 0)), np.zeros(len(values), np.uint16), values)
        return self._add(leaves, np.zeros((len(points), 1)), domain, points, n_jobs)[:, 0]

    def draws(self, domain: Domain, points: Points, n_draws: int, n_jobs: int | None) -> np.ndarray:
        """Return all draws, with a row for each point."""
        leaves = Leaves(self.leaf_starts, self.draw, self.value)
        return self._add(leaves, np.zeros((len(points), n_draws)), domain, points, n_jobs)

    def _add(
        self, leaves: Leaves, out: np.ndarray, domain: Domain, points: Points, n_jobs: int | None
    ) -> np.ndarray:
        """Add the values of each point's leaves to its row of `out`, and return that."""
        branches = Branches(self.cut_starts, self.rule, self.threshold, self.normal, self.children)
        frames: dict[int, Frame] = {}
        order = np.argsort(curve_keys(points, domain.axis_scales(points), n_jobs))

        def add_chunk(rows: slice) -> None:
            chunk = points[order[rows]]
            # These frames leave columns as they are, so the bounds hold in all of them.
            bounds = chunk.columns.min(axis=0), chunk.columns.max(axis=0)
            for tree, frame in frames.items():
                add_leaves(branches, leaves, tree, PointBlock(*frame.place(chunk), *bounds, order[rows]), out)

        for batch in chunks(len(self.keys), _TREES_AT_ONCE):
            frames = {t: domain.frame(self.keys[t], points.n_axes) for t in range(batch.start, batch.stop)}
            run_each(add_chunk, chunks(len(points), _CHUNK_ROWS), n_jobs)
        return out

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        n_trees, _ = self.expect("keys", (None, None), finite=False)
        (n_cells,) = self.expect("mean", (None,))
        (n_cuts,) = self.expect("rule", (None,), BASE, 2 * n_columns - 1, np.int32)
        (n_values,) = self.expect("value", (None,), dtype=np.float32)
        self.expect("threshold", (n_cuts,), finite=False)
        self.expect("normal", (n_cuts, n_axes if (self.rule == PLANE).any() else 0), finite=False)
        self.expect("children", (n_cuts, 2), NO_CHILD, n_cells - 1, np.int32)
        self.expect("draw", (n_values,), dtype=np.uint16)
        for name, count in (("cut_starts", n_cuts), ("leaf_starts", n_values)):
            starts = getattr(self, name)
            self.expect(name, (n_cells + 1,), 0, count, np.int64)
            if starts[0] != 0 or starts[-1] != count or (np.diff(starts) < 0).any():
                raise ValueError(f"{name} does not divide its array among the cells.")
        if not 0 < n_trees <= n_cells or (self.rule == LEAF).any():
            raise ValueError("keys and rule do not describe trees.")
        # With no parent for a root and one at most for any other cell, no path from a root can loop.
        children = self.children[self.children != NO_CHILD]
        if (children < n_trees).any() or np.bincount(children, minlength=1).max() > 1:
            raise ValueError("children has a root, or a cell with two parents.")
        domain.frame(self.keys[0], n_axes)


def nodes_of(is_cut: np.ndarray, cuts: np.ndarray, values: np.ndarray) -> Nodes:
    """Make a plain tree from nodes listed level by level, and the cuts of those that have one."""
    normals, count = _normals(cuts), len(values)
    left = np.where(is_cut, 2 * np.cumsum(is_cut) - 1, 0).astype(np.int32)
    rule, threshold = np.full(count, LEAF, np.int32), np.zeros(count)
    normal = np.zeros((count, normals.shape[1]))
    rule[is_cut], threshold[is_cut], normal[is_cut] = cuts["rule"], cuts["threshold"], normals
    return Nodes(rule, left, threshold, normal, values)


def _normals(cuts: np.ndarray) -> np.ndarray:
    """Return the normals as `Nodes` has them: with no axes if no cut is a plane."""
    return cuts["normal"][:, : 3 if (cuts["rule"] == PLANE).any() else 0]


def leaf_matrix(draws: Iterable[Draw], n_cells: int) -> sparse.csr_array:
    """Return the values of the leaves, with a row for each cell and a column for each draw."""
    cells, values = zip(*draws, strict=True)
    starts = np.cumsum([0, *map(len, cells)])
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    parts = np.concatenate(values, dtype=np.float32), np.concatenate(cells, dtype=np.int32), starts
    return sparse.csc_array(parts, shape=(n_cells, len(cells))).tocsr()


class DrawCollector:
    """Merges the states of chains into one `PosteriorTrees`."""

    def __init__(self, keys: np.ndarray) -> None:
        self._keys, self._n_cuts = keys, 0
        links = np.empty(0, np.int32)
        self._merged = MergedCuts(np.empty(0, CUT), links, links, np.full(len(keys), NO_CHILD, np.int32))

    def add(self, nodes: np.ndarray, cuts: np.ndarray) -> Draw:
        """Record the cuts of one state, and return its leaves."""
        if (needed := self._n_cuts + len(nodes) // 2) > len(self._merged.cuts):
            # Double the room for cuts, each of which has two cells.
            sizes = [2 * needed] * 3 + [len(self._keys) + 4 * needed]
            self._merged = MergedCuts(*map(_lengthened, self._merged, sizes))
        cell_of = np.full(len(nodes), -1, np.int32)
        self._n_cuts = merge_draw(nodes, cuts, len(self._keys), self._merged, self._n_cuts, cell_of)
        is_leaf = (cell_of >= 0) & (nodes["left"] == NO_CHILD)
        return cell_of[is_leaf], nodes["value"][is_leaf].astype(np.float32)

    def trees(self, draws: list[Draw]) -> PosteriorTrees:
        """Return the trees of these draws, which `add` gave."""
        count, n_trees = self._n_cuts, len(self._keys)
        leaves = leaf_matrix(draws, n_trees + 2 * count)
        children = n_trees + np.arange(2 * count).reshape(count, 2)
        mean = leaves @ np.full(len(draws), 1 / len(draws))
        cuts, parent = self._merged.cuts[:count], self._merged.parent[:count]
        return PosteriorTrees.of(self._keys, cuts, parent, children, leaves, mean)


def _lengthened(array: np.ndarray, length: int) -> np.ndarray:
    longer = np.empty(length, array.dtype)
    longer[: len(array)] = array
    return longer
