"""Choosing covariances by conditional likelihood: first one for all patches, then a mixture of variants for each.

As in Vecchia's approximation, a block of sites is scored given its neighbours: a patch's n nearest sites, its core,
given its other members. With D the log determinant and S the squared innovations of the core, and the patch's variance
integrated out under an inverse-gamma prior of ν observations about σ²,

    2 · log likelihood = ν · log σ² − D − (n + ν) · log(ν σ² + S) + constant.

Unlike Vecchia's blocks the cores overlap, so their sum is a composite likelihood, and is divided by the overlap.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc

from uhwt.kernels.kriging import prediction
from uhwt.kernels.kriging.patches import Patches, make_workspace
from uhwt.kernels.simd import N_LANES
from uhwt.learners.kriging.covariances import Family
from uhwt.threads import chunks, run_each

# The common covariance is fitted on this many patches. Their thousand or so sites determine its few parameters, and
# more would only cost time.
_SEARCH_PATCHES = 160
# Each site lies in about this many cores. In a large sample it is under 3, but with so many sites that hardly matters.
_OVERLAP = 4
# A line search must gain this much log likelihood, so that a parameter with a flat likelihood keeps its start.
_LEAST_GAIN = 0.15
# The search starts from a grid of log rounding (rough to smooth), log range and log nugget (exact to very noisy).
_STARTS = list(product([-3, 0, 1.5, 3], [-0.5, 2, 5], [-14, -5, -1, 3]))
# A line search tries these multiples of a parameter's step, one in each SIMD lane.
_OFFSETS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
# The steps shrink with each sweep. The last are a third of the first, and finer than the variants' differences.
_N_SWEEPS, _STEP_DECAY = 3, 0.6
# Before the variants are drawn, their centre and scatter are moved towards those that the patches favour.
_N_REFINEMENTS, _REFINEMENT_VARIANTS = 2, 64
# The variants' sds run between these multiples of the scatter. Some stay close, in case the field is stationary.
_RADIUS = 0.3, 1.3
# A task of this many kriging systems takes a few milliseconds, so that threads share the work evenly.
_SYSTEMS_PER_TASK = 1024
# The budget bounds the number of variants times that of patches. So more patches get fewer variants, down to the least.
_BUDGET, _LEAST_VARIANTS, _MOST_VARIANTS = 100_000, 16, 128


@dataclass(frozen=True)
class ConditionalLikelihood:
    """The likelihood of covariances on some of the patches; `which` has their numbers."""

    patches: Patches
    family: Family
    which: np.ndarray
    n_jobs: int | None

    def among(self, is_kept: np.ndarray) -> "ConditionalLikelihood":
        return replace(self, which=self.which[is_kept])

    def of_family(self, family: Family) -> "ConditionalLikelihood":
        return replace(self, family=family)

    def thinned(self, count: int) -> "ConditionalLikelihood":
        """Keep `count` patches, evenly spread."""
        kept = np.unique(np.linspace(0, len(self.which) - 1, count).astype(np.int64))
        return replace(self, which=self.which[kept])

    def scores(self, vectors: np.ndarray, variance: float | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return each patch's log likelihood for each covariance, and the prior's variance: the best, if not given."""
        return score_table(self.patches, self.which, self.family.table(vectors), variance, self.n_jobs)


def score_table(
    patches: Patches, which: np.ndarray, table: np.ndarray, variance: float | None, n_jobs: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Do what `ConditionalLikelihood.scores` does, for a table of covariances."""
    prior_count = patches.prior_count

    def score(rows: slice) -> np.ndarray:
        return prediction.score(patches, which[rows], table, make_workspace(patches, table))

    tasks = chunks(len(which), min(max(1, _SYSTEMS_PER_TASK // len(table)), _SEARCH_PATCHES // 4))
    log_determinant, squares, count = np.concatenate(run_each(score, tasks, n_jobs), axis=1)
    failed = ~np.isfinite(log_determinant + squares)
    squares, count = np.where(failed, 1.0, squares), count + prior_count
    variances = np.full(len(table), variance) if variance else _best_variances(squares, count, prior_count)
    deviance = log_determinant + count * np.log(prior_count * variances + squares)
    return np.where(failed, -1e30, (prior_count * np.log(variances) - deviance) / 2), variances


def _best_variances(squares: np.ndarray, count: np.ndarray, prior_count: float) -> np.ndarray:
    """Maximise the likelihood over σ², by iterating its stationarity condition."""
    typical = (squares / count).mean(axis=0) + 1e-30
    variances = typical
    for _ in range(8):
        # Where most patches are constant the likelihood would grow without end as the variance fell.
        variances = np.maximum(1 / (count / (prior_count * variances + squares)).mean(axis=0), 1e-3 * typical)
    return variances


def find_common(likelihood: ConditionalLikelihood) -> tuple[np.ndarray, float]:
    """Return the covariance of greatest posterior density, and its variance, by a grid and then coordinate search."""
    likelihood, parameters = likelihood.thinned(_SEARCH_PATCHES), likelihood.family.parameters
    vectors = np.tile(parameters.start, (len(_STARTS), 1))
    vectors[:, :3] = _STARTS
    best, variance, score = _best_of(likelihood, vectors)
    for sweep, index in product(range(_N_SWEEPS), np.flatnonzero(parameters.step)):
        vectors = np.tile(best, (len(_OFFSETS), 1))
        vectors[:, index] += _OFFSETS * parameters.step[index] * _STEP_DECAY**sweep
        found = _best_of(likelihood, np.clip(vectors, parameters.lower, parameters.upper))
        if found[2] > score + _LEAST_GAIN:
            best, variance, score = found
    return best, variance


def _best_of(likelihood: ConditionalLikelihood, vectors: np.ndarray) -> tuple[np.ndarray, float, float]:
    scores, variances = likelihood.scores(vectors)
    totals = scores.sum(axis=0) / _OVERLAP + likelihood.family.log_prior(vectors)
    best = np.argmax(totals > totals.max() - 1e-3)  # near ties go to the first, whatever the rounding
    return vectors[best], float(variances[best]), float(totals[best])


def find_mixtures(
    likelihood: ConditionalLikelihood,
    is_in_gap: np.ndarray,
    is_plain: np.ndarray,
    costs: np.ndarray,
    common: np.ndarray,
    variance: float,
    rng: np.random.Generator,
) -> prediction.Mixtures:
    """Draw variants of the common covariance, and rank them for each patch by their tempered posterior probability.

    A patch that `is_plain` ranks the variants' plain forms, which are the second half of the table. For any other, a
    variant loses the patch's entry of `costs`, in log likelihood, for each unit of excess anisotropy beyond `common`'s.
    """
    centre, scatter = common, likelihood.family.parameters.scatter
    for _ in range(_N_REFINEMENTS):
        vectors = _draw_variants(likelihood.family, centre, scatter, _REFINEMENT_VARIANTS, rng)
        prior = _prior_of(likelihood.among(~is_in_gap).thinned(_SEARCH_PATCHES).scores(vectors, variance)[0])
        drawn = vectors.std(axis=0)
        centre = prior @ vectors
        scatter = scatter * np.sqrt(prior @ (vectors - centre) ** 2) / np.where(drawn > 0, drawn, 1)
    count = int(np.clip(_BUDGET / len(likelihood.which), _LEAST_VARIANTS, _MOST_VARIANTS))
    vectors = _draw_variants(likelihood.family, centre, scatter, count // N_LANES * N_LANES, rng)
    families, scores = (likelihood.family, likelihood.family.plain()), np.empty((len(is_plain), len(vectors)))
    for family, is_kept in zip(families, (~is_plain, is_plain), strict=True):
        if is_kept.any():
            scores[is_kept] = likelihood.of_family(family).among(is_kept).scores(vectors, variance)[0]
    excess = likelihood.family.excess_anisotropy(vectors) - likelihood.family.excess_anisotropy(common)
    scores -= np.outer(np.where(is_plain, 0, costs), np.maximum(excess, 0))
    prior = _prior_of(scores[:: 1 + len(scores) // 2000])
    shares = softmax(prediction.TEMPER * (scores + np.log(prior)), axis=1)
    ranking = np.argsort(-shares, axis=1, kind="stable")
    shares = np.take_along_axis(shares, ranking, axis=1)
    table, chosen = (
        np.vstack([each.table(vectors) for each in families]),
        ranking + len(vectors) * is_plain[:, None],
    )
    return prediction.Mixtures(table, chosen.astype(np.int32), shares, variance)


def _draw_variants(
    family: Family, centre: np.ndarray, scatter: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    even = qmc.Halton(len(centre), seed=rng).random(count)
    vectors = centre + scatter * ndtri(np.clip(even, 0.005, 0.995)) * np.linspace(*_RADIUS, count)[:, None]
    return np.clip(vectors, family.parameters.lower, family.parameters.upper)


def _prior_of(scores: np.ndarray) -> np.ndarray:
    """Estimate the variants' mixing proportions over the patches, by a few steps of expectation-maximisation.

    A tenth of the prior stays uniform, so that a rare variant can still win where it is needed.
    """
    likelihoods, prior = softmax(scores, axis=1), np.full(scores.shape[1], 1 / scores.shape[1])
    for _ in range(5):
        posteriors = likelihoods * prior
        prior = 0.9 * (posteriors / posteriors.sum(axis=1, keepdims=True)).mean(axis=0) + 0.1 / len(prior)
    return prior
