"""A ball tree over the sorted sample, which lets a tree grow on sums in place of rows.

The rows in one cell of the space-filling curve follow each other, and fit in a small ball. A ball on one side of a cut
enters the cut's gain by its sums alone. Only a ball that the cut crosses is opened, into smaller balls and at last into
rows. So the tree is the one that the rows would give, but a cut costs in proportion to its length, and not to the area
that it divides.
"""

from typing import NamedTuple

import numpy as np

from uhwt.kernels.compiling import kernel, lean, lean_kernel
from uhwt.kernels.domains.ordering import SAME_ROW
from uhwt.kernels.vectors import dot, minus, read_row

RADIUS = 3  # the column after a centre's x, y and z
COUNT, WEIGHT, MEAN, SQUARES = range(4)  # over the rows of positive weight; the squares are about the mean
FIRST_ROW, STOP_ROW, FIRST_CHILD, STOP_CHILD = range(4)
MIXED = -1  # the cell of a ball whose rows lie in several
_ROUNDING = 1e-14  # of a height above a plane, as a share of the distance from the origin


class Balls(NamedTuple):
    """Nested balls, tier after tier from the smallest. The last two fields change with every tree."""

    spans: np.ndarray  # int32: the rows, and the children, of which the smallest balls have none
    tops: np.ndarray  # int32: the balls that lie in no other
    centres: np.ndarray  # with the radius
    sums: np.ndarray
    cell: np.ndarray  # int32


NO_BALLS = Balls(
    np.empty((0, 4), np.int32),
    np.empty(0, np.int32),
    np.empty((0, 4)),
    np.empty((0, 4)),
    np.empty(0, np.int32),
)


@kernel
def cell_sizes(levels: np.ndarray) -> np.ndarray:
    """Return how many rows the cell has that each boundary between rows divides; 0 between equal rows."""
    sizes, waiting, top = np.zeros(len(levels), np.int32), np.empty(SAME_ROW + 2, np.int64), 0
    waiting[0] = -1  # the boundaries whose cells have not ended yet, each deeper than the last
    for boundary in range(len(levels) + 1):
        level = levels[boundary] if boundary < len(levels) else -1
        while top > 0 and levels[waiting[top]] >= level:
            sizes[waiting[top]], top = boundary - waiting[top - 1], top - 1
        if level < SAME_ROW:
            waiting[top + 1], top = boundary, top + 1
    return sizes


@lean_kernel
def enclose(columns: np.ndarray, spans: np.ndarray, centres: np.ndarray) -> None:
    """Centre each ball on its rows' bounding box. One whose rows are at one place is exactly there, with no radius."""
    for ball in range(len(spans)):
        rows, squared = range(spans[ball, FIRST_ROW], spans[ball, STOP_ROW]), 0.0
        for axis in range(3):
            lower, upper = np.inf, -np.inf
            for row in rows:
                lower, upper = min(lower, columns[row, axis]), max(upper, columns[row, axis])
            centres[ball, axis] = lower + (upper - lower) / 2
        centre = read_row(centres, ball)
        for row in rows:
            offset = minus(read_row(columns, row), centre)
            squared = max(squared, dot(offset, offset))
        margin = _ROUNDING * np.sqrt(dot(centre, centre) + squared)
        centres[ball, RADIUS] = np.sqrt(squared) + margin if squared > 0 else 0.0


@lean_kernel
def sum_up(balls: Balls, cell: np.ndarray, y: np.ndarray, weight: np.ndarray, first: int, stop: int) -> None:
    """Find the sums and the cell of the balls from `first` to `stop`, once their children's are known."""
    spans, sums = balls.spans, balls.sums
    for ball in range(first, stop):
        count = total = moment = squares = origin = 0.0
        differing, own = 0, cell[spans[ball, FIRST_ROW]]
        if spans[ball, FIRST_CHILD] == spans[ball, STOP_CHILD]:
            start, end = np.uint64(spans[ball, FIRST_ROW]), np.uint64(spans[ball, STOP_ROW])
            # Offsets from a value that counts give equal values exactly no variance.
            for row in range(start, end):
                if weight[row] > 0:
                    origin = y[row]
                    break
            for row in range(start, end):
                offset = y[row] - origin
                count += weight[row] > 0
                total += weight[row]
                moment += weight[row] * offset
                squares += weight[row] * offset * offset
                differing |= cell[row] ^ own
        else:
            for child in range(spans[ball, FIRST_CHILD], spans[ball, STOP_CHILD]):
                origin = origin if count > 0 else sums[child, MEAN]
                offset = sums[child, MEAN] - origin
                count += sums[child, COUNT]
                total += sums[child, WEIGHT]
                moment += sums[child, WEIGHT] * offset
                squares += sums[child, WEIGHT] * offset * offset + sums[child, SQUARES]
                differing |= balls.cell[child] ^ own
        shift = moment / total if count > 0 else 0.0
        sums[ball, COUNT], sums[ball, WEIGHT] = count, total
        sums[ball, MEAN], sums[ball, SQUARES] = origin + shift, max(squares - moment * shift, 0.0)
        balls.cell[ball] = MIXED if differing else own


@lean
def open_ball(
    balls: Balls, ball: int, weight: np.ndarray, items: np.ndarray, rows_end: int, balls_start: int
) -> tuple[int, int]:
    """List what a ball holds in the free places of `items`: rows from the front, or balls from the back.

    Whatever has no weight is left out, so there is room if the ball's count of rows would fit. Return the new bounds.
    """
    spans = balls.spans
    if spans[ball, FIRST_CHILD] == spans[ball, STOP_CHILD]:
        for row in range(spans[ball, FIRST_ROW], spans[ball, STOP_ROW]):
            if weight[row] > 0:
                items[rows_end], rows_end = row, rows_end + 1
    for child in range(spans[ball, FIRST_CHILD], spans[ball, STOP_CHILD]):
        if balls.sums[child, COUNT] > 0:
            items[balls_start - 1], balls_start = child, balls_start - 1
    return rows_end, balls_start
