"""Training data in its canonical order: along a space-filling curve.

The order keeps neighbours together in memory, and makes every fit independent of the order of the user's rows.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.kernels.ordering import boundary_levels, write_curve_keys
from uhwt.kernels.threads import chunks, run_each

CHUNK_ROWS = 2**15
_MOST_STRETCHES = 8
_MAD_TO_SD = 1 / 0.6745


@dataclass(frozen=True)
class Sample:
    """Points with values and positive weights. `levels` says how deep on the curve each is parted from the next."""

    domain: Domain
    points: Points
    y: np.ndarray
    weight: np.ndarray
    levels: np.ndarray

    def __len__(self) -> int:
        return len(self.y)

    def subset(self, rows: np.ndarray) -> "Sample":
        """Keep these rows, which are in rising order."""
        levels = np.minimum.reduceat(self.levels[: rows[-1]], rows[:-1]) if len(rows) > 1 else self.levels[:0]
        return Sample(self.domain, self.points[rows], self.y[rows], self.weight[rows], levels)

    def noise(self, values: np.ndarray) -> float:
        """Estimate the noise's sd at unit weight, from the finest coefficients of cuts that do not look at y."""
        padded = np.pad(self.levels, 1, constant_values=-1)
        left = np.flatnonzero((self.levels > padded[:-2]) & (self.levels >= padded[2:]))
        if len(left) == 0:
            return 0.0
        left = left[:: 1 + len(left) // 100_000]
        coefficients = (values[left] - values[left + 1]) / np.sqrt(
            1 / self.weight[left] + 1 / self.weight[left + 1]
        )
        return float(np.median(np.abs(coefficients))) * _MAD_TO_SD


def locate(domain: Domain, X: np.ndarray, n_jobs: int | None) -> Points:
    """Locate the rows of X, chunk by chunk."""
    if len(X) <= CHUNK_ROWS:
        return domain.locate(X)
    first = domain.locate(X[:1])
    face = None if first.face is None else np.empty(len(X), first.face.dtype)
    points = Points(np.empty((len(X), first.columns.shape[1])), first.n_axes, face)

    def locate_chunk(rows: slice) -> None:
        located = domain.locate(X[rows])
        points.columns[rows] = located.columns
        if face is not None:
            face[rows] = located.face

    run_each(locate_chunk, chunks(len(X), CHUNK_ROWS), n_jobs)
    return points


def arrange(domain: Domain, points: Points, y: np.ndarray, weight: np.ndarray, n_jobs: int | None) -> Sample:
    """Sort the points along the curve, and equal places by everything else."""
    keys = domain.sort_keys(points, curve_keys(points, domain.axis_scales(points), n_jobs))
    face = None if points.face is None else np.empty_like(points.face)
    ordered = Points(np.empty_like(points.columns), points.n_axes, face)
    sample = Sample(domain, ordered, np.empty(len(y)), np.empty(len(y)), np.empty(0, np.int8))
    sorted_keys = np.empty_like(keys)

    def sort_stretch(ends: tuple[int, int]) -> None:
        is_after = keys > ends[0]
        rows = _sorted_rows(np.flatnonzero(is_after & (keys <= ends[1])), keys, points, y, weight)
        start = len(keys) - np.count_nonzero(is_after)
        span, part = slice(start, start + len(rows)), points[rows]
        ordered.columns[span], sorted_keys[span] = part.columns, keys[rows]
        sample.y[span], sample.weight[span] = y[rows], weight[rows]
        if face is not None:
            face[span] = part.face

    # Stretches of the curve sort by themselves, on threads and within the cache.
    count = min(1 + len(keys) // CHUNK_ROWS, _MOST_STRETCHES)
    some = np.sort(keys[:: 1 + len(keys) // 1000])
    ends = [int(keys.min()) - 1, *some[len(some) * np.arange(1, count) // count].tolist(), int(keys.max())]
    run_each(sort_stretch, pairwise(ends), n_jobs)
    return replace(sample, levels=boundary_levels(sorted_keys, ordered.columns))


def _sorted_rows(
    rows: np.ndarray, keys: np.ndarray, points: Points, y: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    rows = rows[np.argsort(keys[rows])]
    keys = keys[rows]
    if (is_repeat := keys[1:] == keys[:-1]).any():
        places = np.flatnonzero(np.append(is_repeat, False) | np.append(False, is_repeat))
        tied = rows[places]
        rows[places] = tied[np.lexsort((weight[tied], y[tied], *points.columns[tied].T[::-1], keys[places]))]
    return rows


def curve_keys(points: Points, scales: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """Give each point its place along the curve."""
    lower = np.array([axis.min() for axis in points.position.T])
    upper = np.array([axis.max() for axis in points.position.T])
    width = scales * (((upper - lower) / scales).max() or 1.0)
    keys = np.empty(len(points), np.int64)
    run_each(
        lambda rows: write_curve_keys(points.columns[rows], lower, width, keys[rows]),
        chunks(len(points), CHUNK_ROWS),
        n_jobs,
    )
    return keys
