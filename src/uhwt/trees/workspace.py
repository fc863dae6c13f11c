"""The memory in which trees grow, and the sharing of one tree's work among threads.

One thread makes the first cuts and sets subtrees aside. Then each thread takes subtrees, largest first, and grows them
into its own part of the nodes. Neither the tree nor the order of its nodes depends on that division.
"""

from collections.abc import Iterator

import numpy as np

from uhwt.kernels.trees.choosing import BOX, FRECHET, Cells, TreeRules, parts_needed
from uhwt.kernels.trees.gains import Data
from uhwt.kernels.trees.growing import N_FIELDS, OUT_OF_ROOM, Grown, NodeStack, grow, pack
from uhwt.kernels.trees.members import START, STOP, Members, sort_by_cell, subtract_leaves
from uhwt.kernels.trees.nodes import Nodes
from uhwt.threads import count_threads, run_together

_THREADED_ROWS = 2**15  # with fewer, a tree takes less time than waking the threads
_TASKS_PER_THREAD = 6  # enough to even out their times, and few enough that the first cuts are a small part
_MOST_NODES_PER_POINT = 5000  # more than halving needs to part any two float64 numbers
# The first allocation guesses that a stop threshold leaves one leaf for this many rows.
_STOPPED_SHARE = 16


def threads_for_a_tree(n_rows: int, n_jobs: int | None) -> int:
    """Say how many threads one tree on so many rows can use."""
    return min(count_threads(n_jobs), 2 * n_rows // _THREADED_ROWS) if n_rows >= _THREADED_ROWS else 1


class TreeWorkspace:
    """It remembers the members of the last tree's leaves, until the next tree."""

    def __init__(self, n_rows: int, n_threads: int) -> None:
        self._n_rows, self._n_threads = n_rows, n_threads
        items, scratch = np.empty((2, n_rows), np.uint32)
        self._members = Members(items, scratch, np.empty((0, 4), np.int32))
        self._room, self._layout = 0, (-1, -1)
        self._height = 128 + 32 * _TASKS_PER_THREAD * (n_threads - 1)

    def grow(self, data: Data, cells: Cells, rules: TreeRules) -> tuple[Nodes, np.ndarray]:
        """Return a tree and its nodes' weights. Only the leaves' values and weights are set."""
        if len(self._members.cell_runs) != len(cells.shape_of):
            self._members = self._members._replace(cell_runs=np.empty((len(cells.shape_of), 4), np.int32))
        # One-sided cuts have no bound, so guess the room and double it on failure. The guess is three nodes a leaf, and
        # a leaf a point, but at most 2^depth leaves on each of the icosahedron's 20 faces.
        n_leaves = min(
            self._n_rows // (_STOPPED_SHARE if rules.min_gain else 1), 20 << min(rules.max_depth, 30)
        )
        room = 256 + 3 * min(n_leaves, 2 * n_leaves // self._n_threads)
        layout = cells.n_axes if rules.split == FRECHET or cells.kind != BOX else 0, cells.shapes.shape[1]
        if room > self._room or layout != self._layout:
            self._allocate(room, layout)
        while (count := self._try_to_grow(data, cells, rules)) == OUT_OF_ROOM:
            if self._room > _MOST_NODES_PER_POINT * (self._n_rows + 10):
                raise RuntimeError("A tree does not stop growing. This is a fault in uhwt; please report it.")
            self._height *= 2
            self._allocate(2 * self._room, layout)
        nodes, self._source = pack(self._grown.nodes, count)
        self._data = data
        return nodes, self._grown.weight.take(self._source)

    def subtract(self, nodes: Nodes, part: int, n_parts: int) -> None:
        """Subtract a part of the last tree, whose values may have changed, from the y of the rows that grew it."""
        span = slice(len(nodes.rule) * part // n_parts, len(nodes.rule) * (part + 1) // n_parts)
        leaves = nodes.rule[span], nodes.value[span], self._source[span]
        subtract_leaves(self._data, self._members.items, self._grown.runs, *leaves)

    def _allocate(self, room: int, layout: tuple[int, int]) -> None:
        """Make `room` for each thread. Memory that no node reaches is never touched, and so costs nothing."""
        self._room, self._layout, size, (n_axes, width) = room, layout, room * self._n_threads, layout
        (rule, left), (threshold, value, weight) = np.empty((2, size), np.int32), np.empty((3, size))
        nodes = Nodes(rule, left, threshold, np.empty((size, n_axes)), value)
        self._grown = Grown(nodes, weight, np.empty((size, 4), np.int32))
        self._stacks = [
            NodeStack(np.empty((self._height, N_FIELDS), np.int64), np.empty((self._height, width)))
            for _ in range(self._n_threads)
        ]

    def _try_to_grow(self, data: Data, cells: Cells, rules: TreeRules) -> int:
        """Return the number of nodes, or `OUT_OF_ROOM`."""
        common, room, first = (data, cells, rules, self._members, self._grown), self._room, self._stacks[0]
        sort_by_cell(data, self._members)
        task_size = self._n_rows // (_TASKS_PER_THREAD * self._n_threads) if self._n_threads > 1 else 0
        parts = parts_needed(cells, rules, data.columns.shape[1])
        count, n_tasks = grow(*common, first, 0, room, task_size, *parts)
        if not n_tasks:
            return count
        entries, shapes = first.entries[-n_tasks:].copy(), first.shapes[-n_tasks:].copy()
        tasks: Iterator[int] = iter(np.argsort(entries[:, START] - entries[:, STOP]).tolist())

        def work(thread: int) -> int:
            stack, free = self._stacks[thread], thread * room or count
            for task in tasks:
                stack.entries[0], stack.shapes[0] = entries[task], shapes[task]
                if (free := grow(*common, stack, free, (thread + 1) * room, 0, *parts)[0]) == OUT_OF_ROOM:
                    return OUT_OF_ROOM
            return free - thread * room

        counts = run_together(work, self._n_threads)
        return OUT_OF_ROOM if OUT_OF_ROOM in counts else sum(counts)
