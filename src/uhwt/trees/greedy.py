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
from typing import Any

import numpy as np

from uhwt.domains.samples import Sample
from uhwt.kernels.trees.choosing import SPLITS, Cells, TreeRules
from uhwt.kernels.trees.gains import Data
from uhwt.kernels.trees.growing import grow
from uhwt.kernels.trees.nodes import Nodes, average_upwards, soft_threshold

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


def place_in_new_frame(
    sample: Sample, weight: np.ndarray, rotation: str | None, rng: np.random.Generator
) -> tuple[np.ndarray, Data, Cells]:
    """Draw a frame. Return its key, the sample as it places it, with these weights, and its cells."""
    (key,) = sample.domain.draw_keys(rotation, 1, sample.points, weight, rng)
    frame = sample.domain.frame(key, sample.points.n_axes)
    return key, Data(*frame.place(sample.points), sample.y, weight), frame.cells


def grow_tree(
    sample: Sample, data: Data, cells: Cells, settings: TreeSettings, draw: float
) -> tuple[Nodes, np.ndarray]:
    """Return a tree on the rows of `data` that have weight, and the weight in each node.

    `data` holds the sample's points as a frame places them, with any values and weights. `draw` is in [0, 1).
    """
    noise = sample.noise(data.y) if settings.stop_threshold or settings.soft_threshold else 0.0
    rules = TreeRules(
        SPLITS.index(settings.split),
        _FULL_DEPTH if settings.max_depth is None else int(settings.max_depth),
        int(settings.min_samples_leaf),
        float(settings.stop_threshold * noise) ** 2,
        float(draw),
    )
    nodes, weight = grow(data, cells, rules)
    average_upwards(nodes, weight)
    if settings.soft_threshold:
        soft_threshold(nodes, weight, settings.soft_threshold * noise * np.sqrt(2 * np.log(len(sample))))
    return nodes, weight
