"""How the errors of a series go together from one time to another.

An exact draw of a history takes a solve of the whole series. So the field is taken here as a sum of independent parts,
one for each of the `NestedCells` that hold a place, with the variance that its level adds and that level's `Dynamics`.
A part is known at the times at which its cell has an observation. Between two such times a and b, kriging in time
leaves it the error

    (F(t) − α F(a) − β F(b)) δ + u(t),

where δ is the error of the cell's climate, and u is an Ornstein–Uhlenbeck bridge from a to b. Both are written as
*loadings* on independent standard normals. For u that is Lévy's construction, which halves the record again and again,
so a slice needs nothing from any other. Correlations come from here, and sizes from the calibrated intervals.
"""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from uhwt.domains.base import Domain
from uhwt.io.models.records import Record
from uhwt.kernels.series.noise import N_QUANTILES, mix_normals
from uhwt.series.cells import NestedCells
from uhwt.series.time import Dynamics, Times, whiten
from uhwt.threads import chunks

LONG_WAIT = 255  # a wait of so many slices stands for any longer one. Fixed by the model format
_BATCH_VALUES = 2**18  # of cells and times; their whitened F takes some tens of MB
_NORMALS = ndtri((np.arange(N_QUANTILES) + 0.5) / N_QUANTILES).astype(np.float32)


@dataclass(frozen=True)
class Timeline(Record):
    """The times of all slices, the dynamics, and the observations from which the climate was learned."""

    at: np.ndarray
    periods: np.ndarray
    n_drifts: int
    dynamics: Dynamics
    sampled: np.ndarray  # the slices that the series was learned from
    is_observed: np.ndarray  # (sites, those), with eight to a byte

    @cached_property
    def _times(self) -> Times:
        return Times(self.at, (0.0, float(self.at[-1])), tuple(self.periods))

    times = property(lambda self: self._times)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        (count,) = self.expect("at", (None,), least=0)
        (n_sampled,) = self.expect("sampled", (None,), 0, count - 1, np.int64)
        self.expect("is_observed", (None, -(-max(n_sampled, 1) // 8)), dtype=np.uint8)
        self.expect("periods", (None,), least=1)
        self.expect("n_drifts", (), 0, count, np.int64)
        (n_levels,) = self.dynamics.expect("persistence", (None,), 0, np.nextafter(1, 0))
        width = self.times.select(slice(1)).basis(self.n_drifts)[0].shape[1]
        self.dynamics.expect("variances", (n_levels, width), least=0)
        self.dynamics.expect("shape", (width, width))


class Part(NamedTuple):
    """A share of the errors at some rows. Each row has its loadings on normals that its key and their `terms` name."""

    rows: np.ndarray
    keys: np.ndarray
    terms: np.ndarray
    loadings: np.ndarray

    @property
    def variances(self) -> np.ndarray:
        return np.einsum("nj,nj->n", self.loadings, self.loadings, dtype=float)

    def scaled(self, factors: np.ndarray) -> "Part":
        return self._replace(loadings=self.loadings * factors.astype(np.float32)[:, None])

    def draws(self, count: int, seed: int) -> np.ndarray:
        """Return (rows, draws). The first draws are the same however many there are."""
        keys, terms = (each.astype(np.uint64) for each in (self.keys, self.terms))
        loadings = np.ascontiguousarray(self.loadings, np.float32)
        return mix_normals(keys, terms, loadings, _NORMALS, np.uint64(seed), count)


class Histories:
    """The loadings of a series. The first columns are the climate's, and each other has a depth in Lévy's halving."""

    def __init__(
        self,
        timeline: Timeline,
        cells: NestedCells,
        level: np.ndarray,
        variance: np.ndarray,
        lasting_factor: float,
    ) -> None:
        self.cells, self._timeline, self._dynamics = cells, timeline, timeline.dynamics
        self.lasting_factor = lasting_factor
        self._F = timeline.times.basis(timeline.n_drifts)[0]
        # A place whose cells are empty from some level on has about the variance of that level's innovations.
        self._left = np.append(
            np.maximum.accumulate((np.bincount(level, variance) / np.bincount(level))[::-1])[::-1], 0
        )
        self._added = -np.diff(self._left)
        self._records = cells.gathered(np.bitwise_or, timeline.is_observed)
        # The roots are found when they are first needed. Their array is touched only as far as it is used.
        self._roots = np.empty((len(self._records), *self._dynamics.shape.shape), np.float32)
        self._root_of, self._n_roots, self._lock = (
            np.full(len(self._records), -1, np.int32),
            0,
            threading.Lock(),
        )

    def waits(self, at_sites: np.ndarray) -> np.ndarray:
        """Return the slices since each cell's last observation, and until its next."""
        return np.array([self.cells.gathered(np.minimum, each) for each in at_sites])

    def sds(self, cells: np.ndarray) -> np.ndarray:
        return np.sqrt(self._added[self.cells.level(cells)])

    def of_cells(self, t: int, cells: np.ndarray, waits: np.ndarray) -> Part:
        """Return the errors of some cells that are empty at this time."""
        shape = len(self._added), LONG_WAIT + 1, LONG_WAIT + 1
        kinds, kind = np.unique(
            np.ravel_multi_index((self.cells.level(cells), *waits[:, cells]), shape), return_inverse=True
        )
        terms, unexplained, bridge = self._kriged(t, *np.unravel_index(kinds, shape))
        lasting = np.einsum("ni,nij->nj", unexplained.astype(np.float32)[kind], self._roots_of(cells))
        lasting *= np.float32(np.sqrt(self.lasting_factor))
        loadings = np.hstack([lasting, bridge.astype(np.float32)[kind]])
        return Part(np.arange(len(cells)), cells, terms, loadings).scaled(self.sds(cells))

    def of_sites(self, t: int, sites: np.ndarray, waits: np.ndarray) -> list[Part]:
        """Return the errors of the empty cells that hold some sites, with a part for each level."""
        chain = [
            (rows, cells[rows])
            for cells in self.cells.containing(sites)
            for rows in [np.flatnonzero(waits[0, cells])]
        ]
        empty = self.of_cells(t, np.unique(np.concatenate([cells for _, cells in chain])), waits)
        return [
            Part(rows, cells, empty.terms, empty.loadings[np.searchsorted(empty.keys, cells)])
            for rows, cells in chain
        ]

    def factors(self, t: int, sites: np.ndarray, waits: np.ndarray) -> np.ndarray:
        """Return the sd of each site's error, over what it would be with a known climate and no other times."""
        with_time, alone = np.full((2, len(sites)), 1e-30)
        for part in self.of_sites(t, sites, self.waits(waits)):
            with_time[part.rows] += part.variances
            alone[part.rows] += self.sds(part.keys) ** 2
        return np.sqrt(with_time / alone)

    def never_observed(self, t: int) -> Part:
        """Return a row for each level, of a part that is never observed, about its mean over time."""
        level = np.arange(len(self._added))
        terms, basis, bridge = self._kriged(t, level, *np.full((2, len(level)), LONG_WAIT))
        centred = basis - self._F[self._timeline.sampled].mean(axis=0)
        loadings = np.hstack([np.einsum("li,lij->lj", centred, self._dynamics.roots), bridge])
        return Part(level, level, terms, loadings.astype(np.float32))

    def by_level(self, variance: np.ndarray) -> np.ndarray:
        """Divide errors of kriging among the levels, from the finest up. Return (levels, places)."""
        tops = np.append(np.inf, self._left[1:-1])
        return np.maximum(np.minimum(variance, tops[:, None]) - self._left[1:, None], 0)

    def level_of(self, variance: np.ndarray) -> np.ndarray:
        """Return the coarsest level that has a share in such errors."""
        return np.searchsorted(-self._left[1:-1], -variance, "right")

    @property
    def share_of_the_mean(self) -> float:
        """The share of the finest level's passing variance that is left in its mean over time."""
        persistence = self._dynamics.persistence[-1]
        return float(min((1 + persistence) / (1 - persistence) / len(self._timeline.sampled), 1))

    def _kriged(
        self, t: int, level: np.ndarray, since: np.ndarray, until: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Return the terms, what kriging in time leaves of F(t), and the loadings of the bridge."""
        at, F, persistence = self._timeline.at, self._F, self._dynamics.persistence[level]
        a, b = np.where(since < LONG_WAIT, t - since, -1), np.where(until < LONG_WAIT, t + until, len(at))
        a, b = a.clip(-1), b.clip(max=len(at))

        def weights(before: np.ndarray, here: int, after: np.ndarray) -> np.ndarray:
            p = np.where(before < 0, 0, persistence ** np.abs(at[here] - at[before]))
            q = np.where(after >= len(at), 0, persistence ** np.abs(at[after % len(at)] - at[here]))
            left = np.maximum(1 - (p * q) ** 2, 1e-12)
            return np.array([p * (1 - q**2), q * (1 - p**2), (1 - p**2) * (1 - q**2)]) / left

        # The time t is reached by halving. Going back up, each midpoint hands its share on to the ends that it had.
        n_depths, shares = len(at).bit_length(), {t: np.ones(len(level))}
        terms, bridge = np.zeros(n_depths, np.int64), np.zeros((len(level), n_depths))
        for depth in range(n_depths):
            terms[depth] = middle = (((t + 1) >> depth | 1) << depth) - 1
            if middle in shares and middle < len(at):
                ends = middle - 2**depth, middle + 2**depth
                *handed, variance = weights(np.maximum(ends[0], a), middle, np.minimum(ends[1], b))
                bridge[:, depth] = shares[middle] * np.sqrt(variance)
                for end, share in zip(ends, handed, strict=True):
                    shares[end] = shares.get(end, 0) + shares[middle] * share * ((a < end) & (end < b))
        before, after, _ = weights(a, t, b)
        unexplained = F[t] - before[:, None] * F[a] - after[:, None] * F[b % len(at)]
        return np.append(-1 - np.arange(F.shape[1]), terms), unexplained, bridge

    def _roots_of(self, cells: np.ndarray) -> np.ndarray:
        """Return roots of the covariance of δ. Cells of one level with the same record share one."""
        timeline = self._timeline
        times, F = timeline.times.select(timeline.sampled), self._F[timeline.sampled]
        with self._lock:
            new = cells[self._root_of[cells] < 0]
            for level in np.unique(levels := self.cells.level(new)):
                records, prior = self._records[own := new[levels == level]], self._dynamics.roots[level]
                _, first, found = np.unique(
                    records.view(f"V{records.shape[1]}")[:, 0], return_index=True, return_inverse=True
                )
                roots = self._roots[self._n_roots : self._n_roots + len(first)]
                for rows in chunks(len(first), 1 + _BATCH_VALUES // len(F)):
                    seen = np.unpackbits(records[first[rows]], axis=1, count=len(F)) > 0
                    columns = np.broadcast_to(F @ prior, (len(seen), *F.shape))
                    scores = whiten(times, self._dynamics.persistence[level], seen, columns)
                    information = scores.transpose(0, 2, 1) @ scores + np.eye(F.shape[1])
                    roots[rows] = prior @ np.linalg.cholesky(np.linalg.inv(information))
                self._root_of[own], self._n_roots = self._n_roots + found, self._n_roots + len(first)
        return self._roots[self._root_of[cells]]
