"""A posterior over fields, in the units of y: its mean, draws, sd and predictive quantiles.

The model's own predictive distribution is the mixture over draws of N(field(x), noise²). With held-out errors, the
interval is instead that of split conformal prediction with normalised scores:

    mean(x) ± sqrt(sd(x)² + noise²) * (a quantile of |held-out error| / its predicted sd).

The scores come from the burn-in and the final fit uses all the data, so coverage is approximate, not guaranteed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from uhwt.bayes import diagnostics
from uhwt.bayes.posterior_trees import PosteriorTrees
from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.io.models.records import TINY, Record
from uhwt.threads import chunks, run_each

MAX_DRAWS = 2**16  # a draw's number is stored as uint16
_NUMBERS_AT_ONCE = 2**23  # 64 MB of draws; smaller blocks of points would pass through the trees more often
# Small enough to stay in a core's cache, large enough to outweigh a task's overhead.
_NUMBERS_PER_TASK = 2**16
_DIAGNOSTIC_POINTS = 200  # more would steady the diagnostics, at the cost of predicting every draw there


@dataclass(frozen=True)
class Posterior(Record):
    """The field is ``centre + unit * trees``. `noise`, of shape (chains, draws), is in the units of the trees.

    `scores` are the sorted sizes of held-out errors in predicted sds, if predictions are calibrated by them.
    The diagnostics are those of the field at the worst tenth of some places between the observations.
    """

    trees: PosteriorTrees
    centre: float
    unit: float
    noise: np.ndarray
    scores: np.ndarray
    n_rows: int
    r_hat: float
    effective_sample_size: float
    spread: float = 1.0  # scales the draws about their mean, and so the sd

    @classmethod
    def of(
        cls, sample: Sample, trees: PosteriorTrees, centre: float, unit: float, noise: np.ndarray
    ) -> "Posterior":
        """Build an uncalibrated posterior, with the convergence diagnostics of its chains."""
        points = _midpoints(sample.points)
        draws = trees.draws(sample.domain, points, noise.size, 1).T.reshape(*noise.shape, -1)
        # The worst tenth: the very worst of many noisy estimates would look bad even for chains that agree.
        r_hat = float(np.quantile(diagnostics.r_hat(draws), 0.9))
        size = float(np.quantile(diagnostics.effective_sample_size(draws), 0.1))
        return cls(trees, centre, unit, np.ascontiguousarray(noise), np.empty(0), len(sample), r_hat, size)

    def mean(self, domain: Domain, points: Points, n_jobs: int | None) -> np.ndarray:
        return self.centre + self.unit * self.trees.means(domain, points, n_jobs)

    def sd(self, domain: Domain, points: Points, n_jobs: int | None) -> np.ndarray:
        return self.spread * self._own_sd(domain, points, n_jobs)

    def _own_sd(self, domain: Domain, points: Points, n_jobs: int | None) -> np.ndarray:
        return self.unit * self._summarise(lambda draws: draws.std(axis=1), domain, points, n_jobs)

    def draws(self, domain: Domain, points: Points, n_jobs: int | None) -> np.ndarray:
        """Return a row for each draw, chain by chain."""
        draws = self.trees.draws(domain, points, self.noise.size, n_jobs)
        if self.spread != 1:
            means = draws.mean(axis=1, keepdims=True)
            draws *= self.spread
            draws += (1 - self.spread) * means
        draws *= self.unit
        draws += self.centre
        return draws.T

    def quantiles(self, domain: Domain, points: Points, levels: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return quantiles of a new observation of average weight, of shape (points, levels)."""
        if len(self.scores):
            spread = np.hypot(
                self._own_sd(domain, points, n_jobs), self.unit * np.sqrt(np.mean(self.noise**2))
            )
            offsets = np.outer(spread, score_quantiles(self.scores, levels))
            return self.mean(domain, points, n_jobs)[:, None] + offsets
        distinct, place = np.unique(levels, return_inverse=True)

        def solve(draws: np.ndarray) -> np.ndarray:
            each = [mixture_quantile(draws, self.noise.ravel(), level) for level in distinct]
            return np.maximum.accumulate(each).T

        return self.centre + self.unit * self._summarise(solve, domain, points, n_jobs)[:, place]

    def _summarise(
        self, summary: Callable[[np.ndarray], np.ndarray], domain: Domain, points: Points, n_jobs: int | None
    ) -> np.ndarray:
        """Apply `summary` to each point's draws, holding those of only one block of points at a time."""
        count, parts = self.noise.size, []
        for block in chunks(len(points), _NUMBERS_AT_ONCE // count):
            draws = self.trees.draws(domain, points[block], count, n_jobs)
            tasks = [draws[rows] for rows in chunks(len(draws), _NUMBERS_PER_TASK // count)]
            parts += run_each(summary, tasks, n_jobs)
        return np.concatenate(parts)

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        super().check(domain, n_axes, n_columns)
        self.expect("noise", (None, None), least=TINY)
        self.expect("scores", (None,), least=0)
        self.expect("spread", (), 0, 1)
        if not self.trees.draw.max(initial=0) < self.noise.size <= MAX_DRAWS:
            raise ValueError("noise does not have a value for each draw.")
        if not np.isfinite([self.centre, self.unit]).all() or self.unit <= 0:
            raise ValueError("centre or unit is out of range.")


def mixture_quantile(means: np.ndarray, sds: np.ndarray, level: float) -> np.ndarray:
    """Find a quantile of each row's even mixture of normals, by Newton's steps kept inside a shrinking bracket."""
    score = special.ndtri(level)
    own = means + score * sds
    low, high = own.min(axis=1), own.max(axis=1)
    guess = np.clip(means.mean(axis=1) + score * np.sqrt(means.var(axis=1) + np.mean(sds**2)), low, high)
    rows = np.arange(len(means))
    for _ in range(60):  # enough for bisection alone to use up a double's digits
        scores = (guess[rows, None] - means[rows]) / sds
        excess = special.ndtr(scores).mean(axis=1) - level
        density = (np.exp(-(scores**2) / 2) / sds).mean(axis=1) / np.sqrt(2 * np.pi)
        # Relative to the nearer tail, and far below the Monte Carlo error of the draws.
        is_open = np.abs(excess) > 1e-8 * min(level, 1 - level)
        rows, excess, density = rows[is_open], excess[is_open], density[is_open]
        if not len(rows):
            break
        low[rows[excess < 0]], high[rows[excess > 0]] = guess[rows[excess < 0]], guess[rows[excess > 0]]
        step = guess[rows] - excess / np.maximum(density, 1e-300)
        guess[rows] = np.where((low[rows] <= step) & (step <= high[rows]), step, (low[rows] + high[rows]) / 2)
    return guess


def score_quantiles(scores: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Give the quantiles of errors as large as these, and as often positive as negative. Tails go on as a normal's."""
    known = special.ndtri(0.5 + np.arange(len(scores) + 1) / (2 * len(scores) + 2))
    wanted = special.ndtri(levels)
    sizes = np.interp(np.abs(wanted), known, np.append(0, scores)) * np.maximum(np.abs(wanted) / known[-1], 1)
    return np.sign(wanted) * sizes


def _midpoints(points: Points) -> Points:
    """Give places halfway between neighbours. At the data themselves, even chains that are stuck agree."""
    rows = np.unique(np.linspace(0, max(len(points) - 2, 0), _DIAGNOSTIC_POINTS).astype(int))
    here, there = points[rows], points[np.minimum(rows + 1, len(points) - 1)]
    return Points(here.columns / 2 + there.columns / 2, here.n_axes, here.face)
