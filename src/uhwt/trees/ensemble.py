"""Fitted trees as flat arrays, one after another, each with the key of its frame."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from uhwt.domains.base import Domain, Frame, Points
from uhwt.domains.samples import curve_keys
from uhwt.io.models.records import Record
from uhwt.kernels.trees.nodes import BASE, LEAF, PLANE, Nodes, find_leaves
from uhwt.threads import chunks, run_each

_CHUNK_ROWS = 2**13  # few enough to stay in the cache while tree after tree reads them
_SORTED_TREES = 8
_TREES_AT_ONCE = 32  # bounds the memory for frames, each of which orders all faces of a surface


@dataclass(frozen=True)
class TreeEnsemble(Record):
    """Trees whose predictions add up. Tree t has the nodes from ``starts[t]`` to ``starts[t + 1]``.

    Its frame has the key ``keys[t]``. The other fields are those of `Nodes`, end to end.
    """

    keys: np.ndarray
    starts: np.ndarray
    rule: np.ndarray
    left: np.ndarray
    threshold: np.ndarray
    normal: np.ndarray
    value: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, trees: Sequence[Nodes]) -> "TreeEnsemble":
        """Join one or more trees."""
        starts = np.cumsum([0, *(len(tree.rule) for tree in trees)], dtype=np.int64)
        return cls(np.array(keys), starts, *map(np.concatenate, zip(*trees, strict=True)))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, tree: int) -> Nodes:
        span = slice(self.starts[tree], self.starts[tree + 1])
        return Nodes(*(getattr(self, name)[span] for name in Nodes._fields))

    def leaves(self, domain: Domain, points: Points, tree: int) -> np.ndarray:
        """Return each point's leaf in one tree."""
        return find_leaves(self[tree], *domain.frame(self.keys[tree], points.n_axes).place(points))

    def each(self, domain: Domain, points: Points) -> Iterator[np.ndarray]:
        """Yield each tree's prediction."""
        for tree in range(len(self)):
            yield self[tree].value[self.leaves(domain, points, tree)]

    def add_to(self, total: np.ndarray, domain: Domain, points: Points, n_jobs: int | None) -> np.ndarray:
        """Add the trees' predictions to `total`, in their order, and return it."""

        def add_chunk(trees: list[tuple[Nodes, Frame]], rows: np.ndarray) -> None:
            chunk, sums = points[rows], total[rows]
            for nodes, frame in trees:
                sums += nodes.value.take(find_leaves(nodes, *frame.place(chunk)))
            total[rows] = sums

        def with_frame(tree: int) -> tuple[Nodes, Frame]:
            return self[tree], domain.frame(self.keys[tree], points.n_axes)

        # Neighbours share their base cell and most of their path, so many trees repay a sort along the curve.
        is_sorted = len(self) >= _SORTED_TREES and len(points) > 1
        order = (
            np.argsort(curve_keys(points, np.ones(points.n_axes), n_jobs))
            if is_sorted
            else np.arange(len(points))
        )
        parts = [order[rows] for rows in chunks(len(points), _CHUNK_ROWS)]
        for batch in chunks(len(self), _TREES_AT_ONCE):
            trees = run_each(with_frame, range(len(self))[batch], n_jobs if domain.has_costly_frames else 1)
            run_each(partial(add_chunk, trees), parts, n_jobs)
        return total

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        n_trees, _ = self.expect("keys", (None, None), finite=False)
        (n_nodes,) = self.expect("rule", (None,), BASE, 2 * n_columns - 1, np.int32)
        self.expect("starts", (n_trees + 1,), 0, n_nodes, np.int64)
        self.expect("left", (n_nodes,), dtype=np.int32)
        self.expect("threshold", (n_nodes,), finite=False)
        self.expect("value", (n_nodes,))
        has_planes = self.normal.size > 0 or (self.rule == PLANE).any()
        self.expect("normal", (n_nodes, n_axes if has_planes else 0), finite=False)
        sizes = np.diff(self.starts)
        if n_trees == 0 or sizes.min() < 1 or sizes.sum() != n_nodes:
            raise ValueError("starts does not divide the nodes into trees.")
        cuts = np.flatnonzero(self.rule != LEAF)
        children = self.starts[:-1].repeat(sizes)[cuts] + self.left[cuts]
        if (children <= cuts).any() or (children + 1 >= self.starts[1:].repeat(sizes)[cuts]).any():
            raise ValueError("left has a node index that is out of range.")
        n_parents = np.bincount(np.r_[children, children + 1], minlength=1)
        if len(cuts) * 2 + n_trees != n_nodes or n_parents.max() > 1:
            raise ValueError("left has a node with no parent, or with two.")
        domain.frame(self.keys[0], n_axes)  # raises if the keys are not this domain's
