"""Training data in its canonical order: along a space-filling curve.

The order keeps neighbours together in memory, and makes every fit independent of the order of the user's rows.

It also gives the noise's sd, by the usual estimate of wavelet shrinkage: median |w| / 0.6745 over the finest Haar
coefficients w. Ours are those of pairs of neighbours on the curve, with weights a and b:

    w = (y₁ − y₂) / √(1 / a + 1 / b).

The coefficients of a greedy tree would not do, since they are chosen to be large.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from uhwt.domains.base import Domain, Points
from uhwt.kernels.domains.ordering import SAME_ROW, boundary_levels, write_curve_keys
from uhwt.threads import chunks, run_each

_CHUNK_ROWS = 2**15  # enough work to be worth handing to a thread
# The curve is sorted in at most this many separate runs, because each costs a pass over all keys.
_MOST_RUNS = 8
# The noise is estimated from at most this many pairs. More would be slower, and no better for setting a threshold.
_MOST_PAIRS = 100_000
_N_RUNS = 2000  # so many runs of rows give the median of their variances to 2%
_STRIDE = 4  # every fourth row on the curve is two spacings apart on a map
_MAD_TO_SD = 1 / 0.6745  # 0.6745 is the median of |Z| for a standard normal Z


@dataclass(frozen=True)
class Sample:
    """Points with values and positive weights, sorted along the curve.

    `levels` has the depth in the curve's binary tree at which each row is separated from the next.
    """

    domain: Domain
    points: Points
    y: np.ndarray
    weight: np.ndarray
    levels: np.ndarray

    def __len__(self) -> int:
        return len(self.y)

    def at_positions(self, y: np.ndarray) -> "Sample":
        """Return a sample of other values, without the covariates."""
        points = self.points.without_covariates()
        is_same = ~np.diff(points.columns, axis=0).any(axis=1)
        return Sample(self.domain, points, y, self.weight, np.where(is_same, np.int8(SAME_ROW), self.levels))

    def place_starts(self) -> np.ndarray:
        """Flag the first row at each distinct place."""
        return np.append(True, self.levels < SAME_ROW)

    def subset(self, rows: np.ndarray) -> "Sample":
        """Keep these rows, which are in rising order."""
        levels = np.minimum.reduceat(self.levels[: rows[-1]], rows[:-1]) if len(rows) > 1 else self.levels[:0]
        return Sample(self.domain, self.points[rows], self.y[rows], self.weight[rows], levels)

    def noise(self, values: np.ndarray) -> float:
        """Estimate the noise's sd at unit weight, from the finest coefficients of cuts that do not look at y."""
        return self.pairs(self.weight).noise(values)

    def nugget(self) -> float:
        """Estimate the noise's variance at unit weight. Unlike `noise`, it is about 0 for any exact field.

        Runs of neighbouring rows scatter about their planes by the noise, and by the field's roughness, which grows
        with their width. So that scatter is measured at two widths, and extrapolated linearly to a width of 0.
        """
        freedom = self.points.n_axes + 1  # a run has twice as many rows as its plane has coefficients
        if (n_starts := len(self) - 2 * freedom * _STRIDE) < 1:
            return 0.0
        starts, scales = np.arange(0, n_starts, 1 + n_starts // _N_RUNS), self.domain.axis_scales(self.points)
        widths, variances = np.empty((2, 2))
        for number, stride in enumerate((1, _STRIDE)):
            rows = starts[:, None] + stride * np.arange(2 * freedom)
            offsets = (self.points.position[rows] - self.points.position[starts, None]) / scales
            table = np.dstack([np.ones(rows.shape), offsets, self.y[rows] - self.y[starts, None]])
            residuals = np.linalg.qr(table * np.sqrt(self.weight[rows, None])).R[:, -1, -1]
            widths[number] = np.median(np.linalg.norm(offsets.std(axis=1), axis=1))
            variances[number] = np.median(residuals**2) / chdtri(freedom, 0.5)
        rise = (
            max(variances[1] - variances[0], 0)
            * widths[0]
            / (max(widths[1] - widths[0], widths[0] / 2) or 1.0)
        )
        return max(float(variances[0] - rise), 0.0)

    def pairs(self, weight: np.ndarray, most: int = _MOST_PAIRS) -> "Pairs":
        """Return up to `most` pairs of neighbours, evenly spread, in which both rows have weight."""
        left = self._left_of_pairs[:: 1 + len(self._left_of_pairs) // most]
        left = left[(weight[left] > 0) & (weight[left + 1] > 0)]
        return Pairs(left, np.sqrt(1 / weight[left] + 1 / weight[left + 1]))

    @cached_property
    def _left_of_pairs(self) -> np.ndarray:
        # A pair is two rows that the curve's tree separates deeper than it separates either from its other neighbour.
        padded = np.pad(self.levels, 1, constant_values=-1)
        return np.flatnonzero((self.levels > padded[:-2]) & (self.levels >= padded[2:]))


class Pairs(NamedTuple):
    """The first row of each pair of neighbours, and the sd of their difference if the noise's is 1."""

    left: np.ndarray
    sds: np.ndarray

    def noise(self, values: np.ndarray) -> float:
        if len(self.left) == 0:
            return 0.0
        return float(np.median(np.abs(values[self.left] - values[self.left + 1]) / self.sds)) * _MAD_TO_SD


def locate(domain: Domain, X: np.ndarray, n_jobs: int | None) -> Points:
    """Locate the rows of X, chunk by chunk."""
    if len(X) <= _CHUNK_ROWS:
        return domain.locate(X)
    points = _empty_like(domain.locate(X[:1]), len(X))
    run_each(lambda rows: _assign(points, rows, domain.locate(X[rows])), chunks(len(X), _CHUNK_ROWS), n_jobs)
    return points


def locate_positions(domain: Domain, X: np.ndarray, n_jobs: int | None) -> Points:
    """Locate the rows of X without their covariates."""
    return locate(domain, X[:, : domain.count_positions(X.shape[1])], n_jobs)


def _empty_like(points: Points, count: int) -> Points:
    face = None if points.face is None else np.empty(count, points.face.dtype)
    return Points(np.empty((count, points.columns.shape[1])), points.n_axes, face)


def _assign(points: Points, rows: slice, part: Points) -> None:
    points.columns[rows] = part.columns
    if points.face is not None:
        points.face[rows] = part.face


def arrange(domain: Domain, points: Points, y: np.ndarray, weight: np.ndarray, n_jobs: int | None) -> Sample:
    """Sort the points along the curve, and equal places by everything else."""
    keys = domain.sort_keys(points, curve_keys(points, domain.axis_scales(points), n_jobs))
    sorted_points, sorted_keys = _empty_like(points, len(y)), np.empty_like(keys)
    sorted_y, sorted_weight = np.empty(len(y)), np.empty(len(y))

    def sort_run(ends: tuple[int, int]) -> None:
        is_after = keys > ends[0]
        rows = _sorted_rows(np.flatnonzero(is_after & (keys <= ends[1])), keys, points, y, weight)
        start = len(keys) - np.count_nonzero(is_after)
        span = slice(start, start + len(rows))
        sorted_keys[span], sorted_y[span], sorted_weight[span] = keys[rows], y[rows], weight[rows]
        _assign(sorted_points, span, points[rows])

    # A sample sort: quantiles of some keys divide the curve into runs, which threads sort by themselves.
    count = min(1 + len(keys) // _CHUNK_ROWS, _MOST_RUNS)
    some = np.sort(keys[:: 1 + len(keys) // 1000])
    ends = [int(keys.min()) - 1, *some[len(some) * np.arange(1, count) // count].tolist(), int(keys.max())]
    run_each(sort_run, pairwise(ends), n_jobs)
    levels = boundary_levels(sorted_keys, sorted_points.columns)
    return Sample(domain, sorted_points, sorted_y, sorted_weight, levels)


def _sorted_rows(
    rows: np.ndarray, keys: np.ndarray, points: Points, y: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Sort rows by key, and only the ties by columns, value and weight, which is far slower."""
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
    batches = chunks(len(points), _CHUNK_ROWS)
    run_each(lambda rows: write_curve_keys(points.columns[rows], lower, width, keys[rows]), batches, n_jobs)
    return keys
