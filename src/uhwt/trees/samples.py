"""Training data in its canonical order: along a space-filling curve.

The order keeps neighbours together in memory, and makes every fit independent of the order of the user's rows.
"""

from dataclasses import dataclass

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.kernels.ordering import boundary_levels, write_curve_keys
from uhwt.kernels.threads import chunks, run_each

CHUNK_ROWS = 2**15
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
    keys = domain.sort_keys(points, _curve_keys(points, domain.axis_scales(points), n_jobs))
    order = np.argsort(keys)
    keys = keys[order]
    if (is_repeat := keys[1:] == keys[:-1]).any():
        tied = np.flatnonzero(np.append(is_repeat, False) | np.append(False, is_repeat))
        rows = order[tied]
        order[tied] = rows[np.lexsort((weight[rows], y[rows], *points.columns[rows].T[::-1], keys[tied]))]
    points, y, weight = run_each(
        lambda rows: rows[order], [points, y, weight], n_jobs if len(y) > CHUNK_ROWS else 1
    )
    return Sample(domain, points, y, weight, boundary_levels(keys, points.columns))


def _curve_keys(points: Points, scales: np.ndarray, n_jobs: int | None) -> np.ndarray:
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
