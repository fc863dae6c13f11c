"""Simplifying a line."""

import numpy as np

from uhwt.kernels.compiling import lean_kernel
from uhwt.kernels.vectors import dot, minus, read_row, times


@lean_kernel
def douglas_peucker(points: np.ndarray, tolerance: float, is_kept: np.ndarray) -> None:
    """Mark more points to keep than the ends, until no other is farther than the tolerance from its chord."""
    start = 0
    while start < len(points) - 1:
        end = start + 1
        while not is_kept[end]:
            end += 1
        origin = read_row(points, start)
        chord, farthest, most = minus(read_row(points, end), origin), -1, tolerance**2
        for row in range(start + 1, end):
            offset = minus(read_row(points, row), origin)
            if dot(chord, chord) > 0:
                offset = minus(
                    offset, times(chord, min(max(dot(offset, chord) / dot(chord, chord), 0.0), 1.0))
                )
            if dot(offset, offset) > most:
                farthest, most = row, dot(offset, offset)
        if farthest < 0:
            start = end
        else:
            is_kept[farthest] = True
