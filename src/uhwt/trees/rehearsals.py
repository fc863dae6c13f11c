"""Rehearsals that compile `grow`, the slowest kernel to compile, and nothing else.

A first fit waits for them. So they import little, and give `grow` arguments of the usual types but no room to work.
"""

import numpy as np

from uhwt.kernels.trees.balls import NO_BALLS
from uhwt.kernels.trees.choosing import ADAPT, SPHERICAL, Cells, Part, TreeRules
from uhwt.kernels.trees.gains import Data
from uhwt.kernels.trees.growing import Grown, NodeStack, grow
from uhwt.kernels.trees.members import Members
from uhwt.kernels.trees.nodes import Nodes


def grow_at_midpoints() -> None:
    _grow_nothing(None)


def grow_at_thresholds() -> None:
    _grow_nothing(True)


def _grow_nothing(searches: Part) -> None:
    numbers, table, items = np.empty(0), np.empty((0, 0)), np.empty(0, np.uint32)
    indices, runs = np.empty(0, np.int32), np.empty((0, 0), np.int32)
    grow(
        Data(table, indices, numbers, numbers, NO_BALLS),
        Cells(SPHERICAL, 3, np.empty(0, np.int8), table, indices),
        TreeRules(ADAPT, 1, 1, 0.0, 0.0),
        Members(items, items, runs),
        Grown(Nodes(indices, indices, numbers, table, numbers), numbers, runs),
        NodeStack(np.empty((0, 0), np.int64), table),
        *(1, 0, 0, searches, None),
    )
