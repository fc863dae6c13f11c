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
from scipy.special import ndtri
from scipy.stats import qmc

from uhwt.kernels.kriging import prediction
from uhwt.kernels.kriging.patches import Patches, make_workspace
from uhwt.kernels.simd import N_LANES
from uhwt.learners.kriging.covariances import Family
from uhwt.learners.kriging.pilot import PilotPatches
from uhwt.learners.kriging.ranking import Ranking, prior_of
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
# A quarter of the patches rule out all but so many starts, which fill the SIMD lanes once.
_N_SHORTLISTED = N_LANES
# A start with this log scaling has 55 times the range along one axis, as the widest line search could not reach.
_STRETCH = -4
# A line search tries these multiples of a parameter's step, one in each SIMD lane.
_OFFSETS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
# The steps shrink with each sweep. The last are a third of the first, and finer than the variants' differences.
_STEP_DECAY = 0.6
# Each sweep estimates the likelihood from so many of those patches. The first takes all, because the later, shorter
# steps cannot undo a wrong start.
_SWEEP_PATCHES = _SEARCH_PATCHES, 40, 80
# Before the variants are drawn, their centre and scatter are moved towards those that the patches favour.
# A pilot has the patches that matter most, so half of it is enough for that.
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

    def limited(self, most_anisotropy: float) -> "ConditionalLikelihood":
        return replace(self, family=replace(self.family, most_anisotropy=most_anisotropy))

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


def find_common(likelihood: ConditionalLikelihood, stretches: bool = False) -> tuple[np.ndarray, float]:
    """Return the covariance of greatest posterior density, and its variance, by a grid and then coordinate search.

    With `stretches`, the grid also has a long range along each axis in turn. A field that is smooth along only one
    looks like noise to every isotropic start, and then no single parameter leads away from that.
    """
    likelihood, parameters = likelihood.thinned(_SEARCH_PATCHES), likelihood.family.parameters
    vectors = np.tile(parameters.start, (len(_STARTS), 1))
    vectors[:, :3] = _STARTS
    if stretches:
        along_each = np.eye(len(parameters.start))[likelihood.family.names == "scaling"]
        vectors = np.vstack([vectors, parameters.start + _STRETCH * along_each])
    if len(likelihood.which) == _SEARCH_PATCHES:
        totals = _log_posteriors(likelihood, vectors, min(_SWEEP_PATCHES))[0]
        vectors = vectors[np.sort(np.argsort(-totals, kind="stable")[:_N_SHORTLISTED])]
    for sweep, n_patches in enumerate(_SWEEP_PATCHES):
        best, variance, score = _best_of(likelihood, vectors, n_patches)
        for index in np.flatnonzero(parameters.step):
            vectors = np.tile(best, (len(_OFFSETS), 1))
            vectors[:, index] += _OFFSETS * parameters.step[index] * _STEP_DECAY**sweep
            found = _best_of(likelihood, np.clip(vectors, parameters.lower, parameters.upper), n_patches)
            if found[2] > score + _LEAST_GAIN:
                best, variance, score = found
        vectors = best[None]
    return best, variance


def _best_of(
    likelihood: ConditionalLikelihood, vectors: np.ndarray, n_patches: int
) -> tuple[np.ndarray, float, float]:
    """Return the best vector, its variance and its log posterior density, as estimated from so many patches."""
    totals, variances = _log_posteriors(likelihood, vectors, n_patches)
    best = np.argmax(totals > totals.max() - 1e-3)  # near ties go to the first, whatever the rounding
    return vectors[best], float(variances[best]), float(totals[best])


def _log_posteriors(
    likelihood: ConditionalLikelihood, vectors: np.ndarray, n_patches: int
) -> tuple[np.ndarray, np.ndarray]:
    scores, variances = likelihood.thinned(n_patches).scores(vectors)
    totals = scores.mean(axis=0) * len(likelihood.which) / _OVERLAP + likelihood.family.log_prior(vectors)
    return totals, variances


def find_variants(
    likelihood: ConditionalLikelihood,
    pilot: PilotPatches | None,
    is_in_gap: np.ndarray,
    is_plain: np.ndarray,
    costs: np.ndarray,
    common: np.ndarray,
    variance: float,
    rng: np.random.Generator,
) -> Ranking:
    """Draw variants of the common covariance, to be ranked on each patch by their tempered posterior probability.

    A patch that `is_plain` ranks the variants' plain forms, which are the second half of the table. For any other, a
    variant loses the patch's entry of `costs`, in log likelihood, for each unit of excess anisotropy beyond `common`'s.
    """
    centre, scatter = common, likelihood.family.parameters.scatter
    some = likelihood.among(~is_in_gap).thinned(_SEARCH_PATCHES)
    weight = None
    if pilot:
        some, weight = replace(some, which=pilot.which[::2]), pilot.weight[::2]
    for _ in range(_N_REFINEMENTS):
        vectors = _draw_variants(likelihood.family, centre, scatter, _REFINEMENT_VARIANTS, rng)
        prior = prior_of(some.scores(vectors, variance)[0], weight)
        drawn = vectors.std(axis=0)
        centre = prior @ vectors
        scatter = scatter * np.sqrt(prior @ (vectors - centre) ** 2) / np.where(drawn > 0, drawn, 1)
    count = int(np.clip(_BUDGET / len(likelihood.which), _LEAST_VARIANTS, _MOST_VARIANTS))
    vectors = _draw_variants(likelihood.family, centre, scatter, count // N_LANES * N_LANES, rng)
    patches, family = likelihood.patches, likelihood.family
    tables = [each.table(vectors) for each in (family, family.plain())]
    excess = np.maximum(family.excess_anisotropy(vectors) - family.excess_anisotropy(common), 0)

    def score(which: np.ndarray, n_jobs: int | None) -> np.ndarray:
        scores = np.empty((len(which), len(vectors)))
        for table, is_kept in zip(tables, (~is_plain[which], is_plain[which]), strict=True):
            if is_kept.any():
                scores[is_kept] = score_table(patches, which[is_kept], table, variance, n_jobs)[0]
        return scores - np.outer(np.where(is_plain[which], 0, costs[which]), excess)

    first = pilot or PilotPatches.every(len(likelihood.which))
    return Ranking(np.vstack(tables), variance, is_plain, score, first, likelihood.n_jobs)


def _draw_variants(
    family: Family, centre: np.ndarray, scatter: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    even = qmc.Halton(len(centre), seed=rng).random(count)
    vectors = centre + scatter * ndtri(np.clip(even, 0.005, 0.995)) * np.linspace(*_RADIUS, count)[:, None]
    return np.clip(vectors, family.parameters.lower, family.parameters.upper)
