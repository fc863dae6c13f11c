"""Which observations each node holds while a tree grows.

Every node owns a run of one array of items, with a place for each of its observations. Its single rows stand at the
front of the run and its whole balls at the back, and the gap between them is the room that opening those balls takes.
A cut rearranges the run in place, so nodes share nothing, and threads can grow their subtrees side by side.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import inline, lean, lean_kernel
from uhwt.kernels.trees.balls import COUNT, FIRST_ROW, MIXED, RADIUS, STOP_ROW, open_ball
from uhwt.kernels.trees.gains import Data
from uhwt.kernels.trees.nodes import CELL, LEAF, PLANE, Nodes, goes_right
from uhwt.kernels.vectors import dot, read_row

START, ROWS_END, BALLS_START, STOP = range(4)  # a run, and the gap in it


class Members(NamedTuple):
    items: np.ndarray  # uint32, which spares each look-up numba's test for a negative index
    scratch: np.ndarray  # as long as `items`; a node may use its own run of it
    cell_runs: np.ndarray  # int32: the run of each cell of the frame, before any cut


@lean_kernel
def sort_by_cell(data: Data, members: Members) -> None:
    """Give each cell its run, by a counting sort. It gets the largest balls that lie wholly in it."""
    (items, found, runs), balls, cell = members, data.balls, data.cell
    rows_end, balls_start = _unmixed(data, found)
    for index in range(len(runs)):
        runs[index, STOP] = 0
    for row in found[:rows_end]:
        runs[cell[row], STOP] += 1
    for ball in found[balls_start:]:
        runs[balls.cell[ball], STOP] += int(balls.sums[ball, COUNT])
    stop = 0
    for index in range(len(runs)):
        runs[index, START] = runs[index, ROWS_END] = stop
        stop += runs[index, STOP]
        runs[index, BALLS_START] = runs[index, STOP] = stop
    for row in found[:rows_end]:
        items[runs[cell[row], ROWS_END]] = row
        runs[cell[row], ROWS_END] += 1
    for ball in found[balls_start:]:
        runs[balls.cell[ball], BALLS_START] -= 1
        items[runs[balls.cell[ball], BALLS_START]] = ball


@inline
def _unmixed(data: Data, found: np.ndarray) -> tuple[int, int]:
    """List all observations as one run, in rows and in balls that each lie in one cell. Return its gap."""
    balls, rows_end, balls_start = data.balls, np.int64(0), len(found)
    if len(balls.tops) == 0:
        for row in range(len(data.weight)):
            found[rows_end] = row
            rows_end += data.weight[row] > 0
    for top in balls.tops:
        if balls.sums[top, COUNT] > 0:
            found[balls_start - 1], balls_start = top, balls_start - 1
    place = len(found) - 1
    while place >= balls_start:
        ball = found[place]
        if balls.cell[ball] == MIXED:
            found[place] = found[balls_start]
            rows_end, balls_start = open_ball(balls, ball, data.weight, found, rows_end, balls_start + 1)
        else:
            place -= 1
    return int(rows_end), balls_start


@lean
def run_of_cells(cell_runs: np.ndarray, first: int, last: int, run: np.ndarray) -> None:
    """Write the run of some base cells. Its gap is right if they are one, or if there are no balls."""
    run[START], run[ROWS_END] = cell_runs[first, START], cell_runs[last, ROWS_END]
    run[BALLS_START], run[STOP] = cell_runs[last, BALLS_START], cell_runs[last, STOP]


@lean
def divide(
    data: Data, members: Members, nodes: Nodes, node: int, left: np.ndarray, right: np.ndarray
) -> None:
    """Divide the run in `right` by the node's cut. Rows keep their order."""
    (items, scratch, _), (start, rows_end, balls_start, stop) = members, _bounds(right)
    size, n_balls, place, source = 0, 0, stop, stop - 1
    if balls_start < stop:
        balls, normal, threshold = data.balls, read_row(nodes.normal, node), nodes.threshold[node]
        while source >= balls_start:
            ball = items[source]
            height = dot(normal, read_row(balls.centres, ball))
            if abs(height - threshold) < balls.centres[ball, RADIUS]:
                items[source] = items[balls_start]
                rows_end, balls_start = open_ball(balls, ball, data.weight, items, rows_end, balls_start + 1)
                continue
            is_left = height <= threshold
            items[place - 1] = scratch[stop - 1 - n_balls] = ball
            source, place, n_balls = source - 1, place - 1 + is_left, n_balls + is_left
            size += is_left * int(balls.sums[ball, COUNT])
    n_rows = _rows_to_front(data, nodes, node, items[start:rows_end], scratch[start:rows_end])
    middle = start + n_rows + size
    copy(scratch[stop - n_balls : stop], items[middle - n_balls : middle])
    if nodes.rule[node] != CELL:
        copy(scratch[start : rows_end - n_rows], items[middle:stop])
    left[START], left[ROWS_END], left[BALLS_START], left[STOP] = (
        start,
        start + n_rows,
        middle - n_balls,
        middle,
    )
    right[START], right[ROWS_END], right[BALLS_START] = middle, middle + rows_end - start - n_rows, place


@lean
def _bounds(run: np.ndarray) -> tuple[int, int, int, int]:
    return run[START], run[ROWS_END], run[BALLS_START], run[STOP]


@lean
def _rows_to_front(data: Data, nodes: Nodes, node: int, rows: np.ndarray, others: np.ndarray) -> int:
    """Move the rows that go left to the front and the rest into `others`, and count the first."""
    columns, cell, rule, threshold = data.columns, data.cell, nodes.rule[node], nodes.threshold[node]
    n_left, n_right = np.uint64(0), np.uint64(0)
    if rule == CELL:  # the rows are in the order of their cells, so none need move
        return first_past(cell, rows, threshold)
    if rule == PLANE and nodes.normal.shape[1] == 3:  # the usual case, with the plane in registers
        normal = read_row(nodes.normal, node)
        for row in rows:
            is_right = dot(normal, read_row(columns, row)) > threshold
            rows[n_left], others[n_right] = row, row  # writing both spares a branch that cannot be predicted
            n_left, n_right = n_left + np.uint64(not is_right), n_right + np.uint64(is_right)
    else:
        for row in rows:
            is_right = goes_right(rule, threshold, nodes.normal, node, columns, cell, row)
            rows[n_left], others[n_right] = row, row
            n_left, n_right = n_left + np.uint64(not is_right), n_right + np.uint64(is_right)
    return int(np.int64(n_left))


@lean
def first_past(cell: np.ndarray, rows: np.ndarray, boundary: float) -> int:
    """Count the rows up to a boundary between cells, by a binary search."""
    start, stop = 0, len(rows)
    while start < stop:
        middle = (start + stop) // 2
        start, stop = (start, middle) if cell[rows[middle]] > boundary else (middle + 1, stop)
    return start


@lean_kernel
def subtract_leaves(
    data: Data, items: np.ndarray, runs: np.ndarray, rule: np.ndarray, value: np.ndarray, source: np.ndarray
) -> None:
    """Take each leaf's value from the y of its members. `source` has each node's row in `runs`."""
    y, weight, spans = data.y, data.weight, data.balls.spans
    for node in range(len(rule)):
        if rule[node] == LEAF:
            step, (start, rows_end, balls_start, stop) = value[node], _bounds(runs[source[node]])
            for row in items[start:rows_end]:
                y[row] -= step
            for ball in items[balls_start:stop]:
                for inner in range(np.uint64(spans[ball, FIRST_ROW]), np.uint64(spans[ball, STOP_ROW])):
                    if weight[inner] > 0:
                        y[inner] -= step


@lean
def copy(source: np.ndarray, target: np.ndarray) -> None:
    # Slice assignment would compile its error message too, which takes seconds.
    for index in range(len(source)):
        target[index] = source[index]
