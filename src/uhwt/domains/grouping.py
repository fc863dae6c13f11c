"""Grouping neighbours with a k-d tree. numpy cuts a whole level at once, so there is nothing to compile."""

import numpy as np


def group_evenly(position: np.ndarray, size: int) -> np.ndarray:
    """Number compact groups of about `size` points, by halving each cell along its widest axis.

    Equal coordinates keep the order of their rows, so a cut through a row of a sorted grid does not scatter it.
    """
    if not (count := len(position)):
        return np.empty(0, np.int64)
    axes, places, starts = np.ascontiguousarray(position.T), np.arange(count), np.zeros(1, np.int64)
    orders = np.argsort(axes, axis=1, kind="stable")
    ranks, rows, groups = np.empty_like(orders), places, np.empty(count, np.int64)
    np.put_along_axis(ranks, orders, places, axis=1)
    while True:
        counts = np.diff(starts, append=count)
        cell, parts = np.repeat(places[: len(starts)], counts), (counts / size + 0.5).astype(np.int64)
        if parts.max() <= 1:
            groups[rows] = cell
            return groups
        along = axes.take(rows, axis=1)
        widths = np.maximum.reduceat(along, starts, axis=1) - np.minimum.reduceat(along, starts, axis=1)
        widest = widths.argmax(axis=0)[cell]
        rows = orders[widest, np.sort(cell * count + ranks[widest, rows]) - cell * count]
        starts = np.union1d(starts, starts + counts * (parts // 2) // np.maximum(parts, 1))
