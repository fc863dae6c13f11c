"""Growing and shrinking one unbalanced Haar wavelet tree.

The method is that of Luo, Horiguchi and Ma, *Wavelet Tree Ensembles for Triangulable Manifolds*. As in CART, each node
takes the cut that most lowers the squared error. That is the cut with the largest wavelet coefficient

    w = √(nₗ nᵣ / n) · (meanₗ − meanᵣ),

where n, nₗ and nᵣ are the weights of the node and its sides. In place of CART's pruning there are two thresholds, in
units of the noise's sd σ:

- A node is not cut if |w| < `stop_threshold` · σ. This is hard thresholding, except that it drops the whole subtree.
- Then each w is soft-thresholded by `soft_threshold` · σ √(2 log N), for N observations. At 1 that is the universal
  threshold. The contrasts between base cells are spared.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from uhwt.domains.samples import Sample
from uhwt.kernels.trees.balls import NO_BALLS, Balls
from uhwt.kernels.trees.choosing import ADAPT, BALANCE, SPLITS, Cells, TreeRules
from uhwt.kernels.trees.gains import Data
from uhwt.kernels.trees.growing import pack
from uhwt.kernels.trees.nodes import Nodes, average_upwards, find_leaves, prune, soft_threshold
from uhwt.trees.balls import update_sums, with_own_sums
from uhwt.trees.workspace import TreeWorkspace

_FULL_DEPTH = 2**31  # nodes are counted in int32, so no tree is this deep


@dataclass(frozen=True)
class TreeSettings:
    """The settings of a greedy tree, named as the estimators name them."""

    split: str = "adapt"
    max_depth: int | None = None
    min_samples_leaf: int = 1
    stop_threshold: float = 0.0
    soft_threshold: float = 0.0

    @classmethod
    def of(cls, parameters: Mapping[str, Any]) -> "TreeSettings":
        """Take them from an estimator's parameters. One left at "auto" gets the default."""
        return cls(**{name: parameters[name] for name in cls.__annotations__ if parameters[name] != "auto"})

    @property
    def needs_noise(self) -> bool:
        return bool(self.stop_threshold or self.soft_threshold)


class Placed(NamedTuple):
    """A frame's cells, and the columns and the cell that it gives each row of the sample."""

    cells: Cells
    columns: np.ndarray
    cell: np.ndarray

    @classmethod
    def of(cls, sample: Sample, key: np.ndarray) -> "Placed":
        frame = sample.domain.frame(key, sample.points.n_axes)
        return cls(frame.cells, *frame.place(sample.points))

    def leaves(self, nodes: Nodes, rows: np.ndarray) -> np.ndarray:
        """Return the leaf of each of these rows."""
        return find_leaves(nodes, self.columns.take(rows, axis=0), self.cell.take(rows))


class Grower:
    """Grows trees on one sample, one after another in the same memory, each on `n_threads` threads."""

    def __init__(self, sample: Sample, balls: Balls, n_threads: int = 1) -> None:
        self._balls, self._n_rows, self.n_threads = with_own_sums(balls), len(sample), n_threads
        self.workspace = TreeWorkspace(len(sample), n_threads)

    def grow(
        self,
        placed: Placed,
        y: np.ndarray,
        weight: np.ndarray,
        settings: TreeSettings,
        noise: float,
        draw: float,
    ) -> tuple[Nodes, np.ndarray]:
        """Return a tree on the rows that have weight, and the weight in each node. `draw` is in [0, 1)."""
        rules = TreeRules(
            SPLITS.index(settings.split),
            _FULL_DEPTH if settings.max_depth is None else min(int(settings.max_depth), _FULL_DEPTH),
            int(settings.min_samples_leaf),
            float(settings.stop_threshold * noise) ** 2,
            float(draw),
        )
        balls = self._balls if rules.split in (ADAPT, BALANCE) else NO_BALLS
        if len(balls.tops):
            update_sums(balls, placed.cell, y, weight, self.n_threads)
        data = Data(placed.columns, placed.cell, y, weight, balls)
        nodes, node_weight = self.workspace.grow(data, placed.cells, rules)
        average_upwards(nodes, node_weight)
        self.shrink(nodes, node_weight, settings, noise)
        return nodes, node_weight

    def shrink(self, nodes: Nodes, weight: np.ndarray, settings: TreeSettings, noise: float) -> None:
        if settings.soft_threshold:
            soft_threshold(nodes, weight, settings.soft_threshold * noise * np.sqrt(2 * np.log(self._n_rows)))


def pruned(nodes: Nodes) -> Nodes:
    """Drop the subtrees whose coefficients have all been shrunk to 0. No prediction changes, but `nodes` does."""
    prune(nodes)
    packed, _ = pack(nodes, len(nodes.rule))
    return Nodes(*(array.copy() for array in packed))  # a view would keep the room of the dropped nodes
