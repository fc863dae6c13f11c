"""The draws of all trees, as a fitted model holds them. Their size does not grow with the points predicted."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from uhwt.domains.base import Domain, Frame, Points
from uhwt.kernels.candidates import CUT, NO_CHILD
from uhwt.kernels.nodes import BASE, LEAF, PLANE, Nodes
from uhwt.kernels.thickets import Archive, Block, Branches, Leaves, add_leaves, file_draw
from uhwt.kernels.threads import chunks, run_each
from uhwt.trees.records import Record, expect
from uhwt.trees.samples import curve_keys

_CHUNK_ROWS = 2**11
_TREES_AT_ONCE = 8

Draw = tuple[np.ndarray, np.ndarray]  # the cells that are leaves, and their values


@dataclass(frozen=True)
class Thicket(Record):
    """Cells, each with its rival cuts and its values in the draws where it is a leaf. Cell t is tree t's root.

    The posterior mean at a point is the sum of `mean` over all cells that hold it.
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
    ) -> "Thicket":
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
        branches = Branches(self.cut_starts, self.rule, self.threshold, self.normal, self.children)
        frames: dict[int, Frame] = {}

        order = np.argsort(curve_keys(points, domain.axis_scales(points), n_jobs))

        def add_chunk(rows: slice) -> None:
            chunk = points[order[rows]]
            bounds = (
                chunk.columns.min(axis=0),
                chunk.columns.max(axis=0),
            )  # these frames leave columns as they are
            for tree, frame in frames.items():
                add_leaves(branches, leaves, tree, Block(*frame.place(chunk), *bounds, order[rows]), out)

        for batch in chunks(len(self.keys), _TREES_AT_ONCE):
            frames = {t: domain.frame(self.keys[t], points.n_axes) for t in range(batch.start, batch.stop)}
            run_each(add_chunk, chunks(len(points), _CHUNK_ROWS), n_jobs)
        return out

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        n_trees, _ = expect("keys", self.keys, np.float64, (None, None))
        (n_cells,) = expect("mean", self.mean, np.float64, (None,), finite=True)
        (n_cuts,) = expect("rule", self.rule, np.int32, (None,), BASE, 2 * n_columns - 1)
        (n_values,) = expect("value", self.value, np.float32, (None,), finite=True)
        expect("threshold", self.threshold, np.float64, (n_cuts,))
        expect("normal", self.normal, np.float64, (n_cuts, n_axes if (self.rule == PLANE).any() else 0))
        expect("children", self.children, np.int32, (n_cuts, 2), NO_CHILD, n_cells - 1)
        expect("draw", self.draw, np.uint16, (n_values,))
        for name, count in (("cut_starts", n_cuts), ("leaf_starts", n_values)):
            starts = getattr(self, name)
            expect(name, starts, np.int64, (n_cells + 1,), 0, count)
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
    nodes = Nodes(
        np.full(count, LEAF, np.int32), left, np.zeros(count), np.zeros((count, normals.shape[1])), values
    )
    nodes.rule[is_cut], nodes.threshold[is_cut], nodes.normal[is_cut] = (
        cuts["rule"],
        cuts["threshold"],
        normals,
    )
    return nodes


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


class Collector:
    """Gathers the states of chains into a thicket."""

    def __init__(self, keys: np.ndarray) -> None:
        self._keys, self._n_cuts = keys, 0
        links = np.empty(0, np.int32)
        self._archive = Archive(np.empty(0, CUT), links, links, np.full(len(keys), NO_CHILD, np.int32))

    def add(self, nodes: np.ndarray, cuts: np.ndarray) -> Draw:
        """File the cells of one state."""
        if (needed := self._n_cuts + len(nodes) // 2) > len(self._archive.cuts):
            sizes = [2 * needed] * 3 + [len(self._keys) + 4 * needed]
            self._archive = Archive(*map(_lengthened, self._archive, sizes))
        cell_of = np.full(len(nodes), -1, np.int32)
        self._n_cuts = file_draw(nodes, cuts, len(self._keys), self._archive, self._n_cuts, cell_of)
        is_leaf = (cell_of >= 0) & (nodes["left"] == NO_CHILD)
        return cell_of[is_leaf], nodes["value"][is_leaf].astype(np.float32)

    def thicket(self, draws: list[Draw]) -> Thicket:
        """Return the thicket of these draws, which `add` gave."""
        count, n_trees = self._n_cuts, len(self._keys)
        leaves = leaf_matrix(draws, n_trees + 2 * count)
        children = n_trees + np.arange(2 * count).reshape(count, 2)
        mean = leaves @ np.full(len(draws), 1 / len(draws))
        return Thicket.of(
            self._keys, self._archive.cuts[:count], self._archive.parent[:count], children, leaves, mean
        )


def _lengthened(array: np.ndarray, length: int) -> np.ndarray:
    longer = np.empty(length, array.dtype)
    longer[: len(array)] = array
    return longer
