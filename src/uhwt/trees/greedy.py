"""Growing and shrinking one tree."""

from dataclasses import dataclass

import numpy as np

from uhwt.kernels.choosing import BOX, SPLITS, Cells, Rules
from uhwt.kernels.gains import Data
from uhwt.kernels.growing import OUT_OF_ROOM, grow
from uhwt.kernels.nodes import Nodes, average_upwards, shrink
from uhwt.trees.samples import Sample

_FULL_DEPTH = 2**31
_MOST_NODES_PER_POINT = 5000  # more than halving needs to part any two float64 numbers


@dataclass(frozen=True)
class Growth:
    """The settings of a greedy tree, named as the estimators name them."""

    split: str = "adapt"
    max_depth: int | None = None
    min_samples_leaf: int = 1
    stop_threshold: float = 0.0
    soft_threshold: float = 0.0


def grow_tree(
    sample: Sample, data: Data, cells: Cells, growth: Growth, draw: float
) -> tuple[Nodes, np.ndarray]:
    """Return a tree on the rows of `data` that have weight, and the weight in each node.

    `data` holds the sample's points as a frame places them, with any values and weights. `draw` is in [0, 1).
    """
    noise = sample.noise(data.y) if growth.stop_threshold or growth.soft_threshold else 0.0
    rules = Rules(
        SPLITS.index(growth.split),
        _FULL_DEPTH if growth.max_depth is None else int(growth.max_depth),
        int(growth.min_samples_leaf),
        float(growth.stop_threshold * noise) ** 2,
        float(draw),
    )
    nodes, weight = _grow_with_room(data, cells, rules, growth.split == "frechet" or cells.kind != BOX)
    average_upwards(nodes, weight)
    if growth.soft_threshold:
        shrink(nodes, weight, growth.soft_threshold * noise * np.sqrt(2 * np.log(len(sample))))
    return nodes, weight


def _grow_with_room(data: Data, cells: Cells, rules: Rules, has_planes: bool) -> tuple[Nodes, np.ndarray]:
    """Descents through empty cells have no bound, so guess the room and try again with more."""
    room, max_waiting = 256 + 3 * min(len(data.y), 20 << min(rules.max_depth, 30)), 128
    while True:
        nodes = Nodes(
            np.zeros(room, np.int32),
            np.zeros(room, np.int32),
            np.zeros(room),
            np.zeros((room, cells.n_axes if has_planes else 0)),
            np.zeros(room),
        )
        weight = np.zeros(room)
        if (count := grow(data, cells, rules, nodes, weight, max_waiting)) != OUT_OF_ROOM:
            return Nodes(*(array[:count].copy() for array in nodes)), weight[:count].copy()
        if room > _MOST_NODES_PER_POINT * (len(data.y) + 10):
            raise RuntimeError("A tree does not stop growing. This is a fault in uhwt; please report it.")
        room, max_waiting = 2 * room, 2 * max_waiting
