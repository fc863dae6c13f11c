"""A forest's quantiles, from the training values that share a query's leaves."""

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.kernels.quantiles import Members, follow_quantiles, sort_by_node
from uhwt.kernels.threads import chunks, run_each
from uhwt.trees.grove import Grove

_SPANS_AT_ONCE = 2**23
_QUERIES_PER_TASK = 512


class Neighbours:
    """The training rows under every node of every tree. A node with under `least` of them borrows its parent's."""

    def __init__(
        self,
        domain: Domain,
        trees: Grove,
        points: Points,
        y: np.ndarray,
        weight: np.ndarray,
        least: int,
        n_jobs: int | None,
    ) -> None:
        self._domain, self._trees, self._n_jobs = domain, trees, n_jobs
        values, rank = np.unique(y, return_inverse=True)
        self.members = Members(
            np.empty((len(trees), len(y)), np.int32), rank.astype(np.int32), weight, values
        )
        self._floor = 1e-3 * float(y.std()) or float(np.finfo(float).tiny)
        self._node_spans = run_each(
            lambda tree: sort_by_node(
                trees[tree], trees.leaves(domain, points, tree), least, self.members.rows[tree]
            ),
            range(len(trees)),
            n_jobs,
        )

    def spans(self, points: Points) -> np.ndarray:
        """Return each point's span of rows in each tree, of shape (points, trees, 2)."""
        each = run_each(
            lambda tree: self._node_spans[tree].take(self._trees.leaves(self._domain, points, tree), axis=0),
            range(len(self._trees)),
            self._n_jobs,
        )
        return np.stack(each, axis=1)

    def values_at(self, points: Points, levels: np.ndarray) -> np.ndarray:
        """Return each point's quantiles."""
        batches = chunks(len(points), max(1, _SPANS_AT_ONCE // len(self._trees)))
        given, nobody = np.tile(levels, (len(points), 1)), np.empty(0, np.int64)
        return np.concatenate(
            [self._follow(self.spans(points[rows]), nobody, given[rows]) for rows in batches]
        )

    def levels_of(self, points: Points, rows: np.ndarray, may_vote: np.ndarray) -> np.ndarray:
        """Return the level of each training row's own value among the others, by the trees that may vote on it."""
        y = self.members.values[self.members.rank[rows]]
        return self._follow(self.spans(points[rows]) * may_vote[:, :, None], rows, y[:, None])[:, 0]

    def _follow(self, spans: np.ndarray, left_out: np.ndarray, given: np.ndarray) -> np.ndarray:
        def follow(rows: slice) -> np.ndarray:
            return follow_quantiles(self.members, spans[rows], left_out[rows], given[rows], self._floor)

        return np.concatenate(run_each(follow, chunks(len(spans), _QUERIES_PER_TASK), self._n_jobs))
