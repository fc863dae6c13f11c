"""Meinshausen's quantile regression forest: quantiles of the training values that share a query's leaves.

With T trees, the training row i, of weight aᵢ, counts at a query x for

    wᵢ(x) = 1 / T · Σ over trees of aᵢ [i is in x's leaf] / (the weight in that leaf),

and the distribution at x is F(y) = Σ wᵢ(x) [yᵢ ≤ y]. Ours differs in three ways:

- A leaf may have no rows. It then takes those of its nearest ancestor that has some.
- The quantile function joins the middles of F's steps, so it is continuous.
- It runs on past the levels 0 and 1, so that calibration can widen an interval beyond the values in the leaves.
"""

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.kernels.uncertainty.quantiles import TrainingRows, evaluate_quantiles, sort_by_node
from uhwt.threads import chunks, run_each
from uhwt.trees.ensemble import TreeEnsemble

_SPANS_AT_ONCE = 2**23  # 64 MB
_QUERIES_PER_TASK = 512  # each task allocates room for all training values, so it should not be tiny
# The least slope of the quantile function's tails, in sds of y, for leaves that all hold one value.
# Fixed by the model format.
_MIN_SLOPE = 1e-3


class QuantileForest:
    """The training rows under every node of every tree. A node with under `min_rows` of them borrows its parent's."""

    def __init__(
        self,
        domain: Domain,
        trees: TreeEnsemble,
        points: Points,
        y: np.ndarray,
        weight: np.ndarray,
        min_rows: int,
        n_jobs: int | None,
    ) -> None:
        self._domain, self._trees, self._n_jobs = domain, trees, n_jobs
        values, rank = np.unique(y, return_inverse=True)
        order = np.empty((len(trees), len(y)), np.int32)
        self.training = TrainingRows(order, rank.astype(np.int32), weight, values)
        self._min_slope = _MIN_SLOPE * float(y.std()) or float(np.finfo(float).tiny)

        def sort(tree: int) -> np.ndarray:
            return sort_by_node(trees[tree], trees.leaves(domain, points, tree), min_rows, order[tree])

        self._node_spans = run_each(sort, range(len(trees)), n_jobs)

    def spans(self, points: Points) -> np.ndarray:
        """Return each point's span of rows in each tree, of shape (points, trees, 2)."""

        def in_tree(tree: int) -> np.ndarray:
            return self._node_spans[tree].take(self._trees.leaves(self._domain, points, tree), axis=0)

        return np.stack(run_each(in_tree, range(len(self._trees)), self._n_jobs), axis=1)

    def quantiles(self, points: Points, levels: np.ndarray) -> np.ndarray:
        """Return each point's quantiles."""
        batches = chunks(len(points), max(1, _SPANS_AT_ONCE // len(self._trees)))
        given, none_left_out = np.tile(levels, (len(points), 1)), np.empty(0, np.int64)
        parts = [self._evaluate(self.spans(points[rows]), none_left_out, given[rows]) for rows in batches]
        return np.concatenate(parts)

    def levels_of(self, points: Points, rows: np.ndarray, is_out_of_bag: np.ndarray) -> np.ndarray:
        """Return the level of each training row's own value among the others, by the trees that never saw it."""
        y = self.training.values[self.training.rank[rows]]
        spans = self.spans(points[rows]) * is_out_of_bag[:, :, None]  # empty in the other trees
        return self._evaluate(spans, rows, y[:, None])[:, 0]

    def _evaluate(self, spans: np.ndarray, left_out: np.ndarray, given: np.ndarray) -> np.ndarray:
        def evaluate(rows: slice) -> np.ndarray:
            queries = spans[rows], left_out[rows], given[rows]
            return evaluate_quantiles(self.training, *queries, self._min_slope)

        return np.concatenate(run_each(evaluate, chunks(len(spans), _QUERIES_PER_TASK), self._n_jobs))
