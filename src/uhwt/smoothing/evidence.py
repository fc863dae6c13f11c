"""Choosing covariances by their evidence: first one for all patches, then a mixture of its variants for each."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from uhwt.kernels import kriging
from uhwt.kernels.lanes import N_LANES
from uhwt.kernels.patches import Patches, make_workspace
from uhwt.kernels.threads import chunks, run_each
from uhwt.smoothing.covariances import Family

_TRIAL_PATCHES = 160
_OVERLAP = 4  # how many patches are judged on each site
_LEAST_EVIDENCE = 0.15
_N_SWEEPS = 3
_N_REFINEMENTS = 2
_RADIUS = (
    0.3,
    1.3,
)  # of the variants, in scatters: some stay close, in case the field is the same everywhere
_SYSTEMS_PER_TASK = 1024
# Variants times patches. Past this, more patches mean fewer variants, down to the least.
_BUDGET = 100_000
_LEAST_VARIANTS, _MOST_VARIANTS = 16, 128


@dataclass(frozen=True)
class Jury:
    """Some patches, which score covariances."""

    patches: Patches
    family: Family
    members: np.ndarray
    n_jobs: int | None

    def among(self, is_kept: np.ndarray) -> "Jury":
        return replace(self, members=self.members[is_kept])

    def thinned(self, count: int) -> "Jury":
        """Keep `count` patches, evenly spread."""
        kept = np.unique(np.linspace(0, len(self.members) - 1, count).astype(np.int64))
        return replace(self, members=self.members[kept])

    def scores(self, vectors: np.ndarray, variance: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return each patch's log evidence for each covariance, and the prior's variance: the best, if not given."""
        table = self.family.table(vectors)

        def judge(rows: slice) -> np.ndarray:
            return kriging.judge(self.patches, self.members[rows], table, make_workspace(self.patches, table))

        tasks = chunks(len(self.members), min(max(1, _SYSTEMS_PER_TASK // len(table)), _TRIAL_PATCHES // 4))
        log_determinant, squares, count = np.concatenate(run_each(judge, tasks, self.n_jobs), axis=1)
        failed = ~np.isfinite(log_determinant + squares)
        squares, count = np.where(failed, 1.0, squares), count + kriging.PRIOR_COUNT
        variances = _best_variances(squares, count) if variance is None else np.full(len(table), variance)
        deviance = log_determinant + count * np.log(kriging.PRIOR_COUNT * variances + squares)
        return np.where(failed, -1e30, (kriging.PRIOR_COUNT * np.log(variances) - deviance) / 2), variances


def _best_variances(squares: np.ndarray, count: np.ndarray) -> np.ndarray:
    typical = (squares / count).mean(axis=0) + 1e-30
    variances = typical
    for _ in range(8):
        # Where most patches are constant the evidence would grow without end as the variance fell.
        variances = np.maximum(
            1 / (count / (kriging.PRIOR_COUNT * variances + squares)).mean(axis=0), 1e-3 * typical
        )
    return variances


def find_common(jury: Jury) -> tuple[np.ndarray, float]:
    """Return the covariance with the most evidence, and its variance, by a grid and then line searches."""
    jury, parameters = jury.thinned(_TRIAL_PATCHES), jury.family.parameters
    grid = list(product([-3, 0, 1.5, 3], [-0.5, 2, 5], [-14, -5, -1, 3]))
    vectors = np.tile(parameters.start, (len(grid), 1))
    vectors[:, :3] = grid
    best, variance, score = _best_of(jury, vectors)
    offsets = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
    for sweep, index in product(range(_N_SWEEPS), np.flatnonzero(parameters.step)):
        vectors = np.tile(best, (len(offsets), 1))
        vectors[:, index] += offsets * parameters.step[index] * 0.6**sweep
        found = _best_of(jury, np.clip(vectors, parameters.lower, parameters.upper))
        if found[2] > score + _LEAST_EVIDENCE:
            best, variance, score = found
    return best, variance


def _best_of(jury: Jury, vectors: np.ndarray) -> tuple[np.ndarray, float, float]:
    scores, variances = jury.scores(vectors)
    totals = scores.sum(axis=0) / _OVERLAP + jury.family.log_prior(vectors)
    best = np.argmax(totals > totals.max() - 1e-3)  # the first of equals, whatever the rounding
    return vectors[best], float(variances[best]), float(totals[best])


def find_mixtures(
    jury: Jury, is_in_gap: np.ndarray, common: np.ndarray, variance: float, rng: np.random.Generator
) -> kriging.Mixtures:
    """Draw variants of the common covariance, and rank them for each patch by their share of its evidence."""
    centre, scatter = common, jury.family.parameters.scatter
    for _ in range(_N_REFINEMENTS):
        vectors = _draw_variants(jury.family, centre, scatter, 64, rng)
        prior = _prior_of(jury.among(~is_in_gap).thinned(_TRIAL_PATCHES).scores(vectors, variance)[0])
        drawn = vectors.std(axis=0)
        centre = prior @ vectors
        scatter = scatter * np.sqrt(prior @ (vectors - centre) ** 2) / np.where(drawn > 0, drawn, 1)
    count = int(np.clip(_BUDGET / len(jury.members), _LEAST_VARIANTS, _MOST_VARIANTS)) // N_LANES * N_LANES
    vectors = _draw_variants(jury.family, centre, scatter, count, rng)
    scores, _ = jury.scores(vectors, variance)
    shares = softmax(
        kriging.TEMPER * (scores + np.log(_prior_of(scores[:: 1 + len(scores) // 2000]))), axis=1
    )
    ranking = np.argsort(-shares, axis=1, kind="stable")
    return kriging.Mixtures(
        jury.family.table(vectors),
        ranking.astype(np.int32),
        np.take_along_axis(shares, ranking, axis=1),
        variance,
    )


def _draw_variants(
    family: Family, centre: np.ndarray, scatter: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    even = qmc.Halton(len(centre), seed=rng).random(count)
    vectors = centre + scatter * ndtri(np.clip(even, 0.005, 0.995)) * np.linspace(*_RADIUS, count)[:, None]
    return np.clip(vectors, family.parameters.lower, family.parameters.upper)


def _prior_of(scores: np.ndarray) -> np.ndarray:
    """Estimate how common each variant is among the patches, by a few steps of expectation-maximisation."""
    likelihoods, prior = softmax(scores, axis=1), np.full(scores.shape[1], 1 / scores.shape[1])
    for _ in range(5):
        posteriors = likelihoods * prior
        prior = 0.9 * (posteriors / posteriors.sum(axis=1, keepdims=True)).mean(axis=0) + 0.1 / len(prior)
    return prior
