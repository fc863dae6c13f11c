"""What "auto" chooses: the trees' depth, number and step, and their part beside the smooth learner."""

from dataclasses import dataclass, replace

import numpy as np

from uhwt.estimators.stages import Stages
from uhwt.estimators.trials import Folds, Trial, best_of, race, run_all
from uhwt.trees.greedy import Growth

_DEPTHS = (2, 4, 7, 11)
_QUICK_RATE, _CAREFUL_RATE = 0.2, 0.05
_MOST_TREES, _LEAST_OF_MOST_TREES, _ROW_STAGES = 2000, 300, 2e7
# Trees with more than this times the smooth learner's error add nothing to a blend.
_HOPELESS = 1.25
_SCREENING_ROWS = 4000
_LEAST_GAIN = 0.01


@dataclass(frozen=True)
class Wishes:
    """The settings that the user fixed. What is None, or missing from `growth`, is left to the data."""

    growth: Growth
    has_depth: bool
    rate: float | None
    n_trees: int | None
    least_smooth_share: float


@dataclass(frozen=True)
class Plan:
    """How to fit the whole sample, and what that did on the held-out `rows`.

    The trees either correct the smooth learner, whose share is then 1, or fit the data and get the rest of the share.
    """

    growth: Growth
    rate: float
    n_trees: int
    smooth_share: float
    corrects: bool
    rows: np.ndarray
    residual: np.ndarray


def plan_untried(wishes: Wishes, has_smooth: bool) -> Plan:
    """Plan for a single observation, which leaves nothing to hold out."""
    n_trees = wishes.n_trees or int(not has_smooth)
    return Plan(
        wishes.growth,
        wishes.rate or _CAREFUL_RATE,
        n_trees,
        float(has_smooth),
        False,
        np.empty(0, int),
        np.empty(0),
    )


def plan_trees(stages: Stages, wishes: Wishes) -> Plan:
    """Plan trees alone."""
    folds = Folds.draw(len(stages.sample), stages.rng)
    trial = _refined(_best_trial(stages, wishes, folds, stages.sample.y), stages, wishes, folds)
    return Plan(trial.growth, trial.rate, max(trial.n_trees, 1), 0.0, False, folds.rows, trial.residual)


def plan_with_smooth(stages: Stages, wishes: Wishes, smooth_residual: np.ndarray) -> Plan:
    """Plan trees beside a smooth learner, given what it misses at each row when that row is left out."""
    if len(stages.sample) > _SCREENING_ROWS and wishes.n_trees is None:
        # Mostly the trees add nothing, and a part of the sample shows that sooner.
        part = np.sort(stages.rng.choice(len(stages.sample), _SCREENING_ROWS, replace=False))
        plan = plan_with_smooth(
            replace(stages, sample=stages.sample.subset(part)), wishes, smooth_residual[part]
        )
        if plan.n_trees == 0:
            return replace(plan, rows=np.arange(len(stages.sample)), residual=smooth_residual)
    sample, folds = stages.sample, Folds.draw(len(stages.sample), stages.rng)
    alone, weight = smooth_residual[folds.rows], sample.weight[folds.rows]
    smooth_loss = np.average(alone**2, weights=weight)

    def blend(trial: Trial) -> Plan:
        # Trees that were asked for always take some part.
        share = _best_share(
            alone, trial.residual, weight, wishes.least_smooth_share, 0.9 if wishes.n_trees else 1.0
        )
        residual = share * alone + (1 - share) * trial.residual
        return Plan(trial.growth, trial.rate, trial.n_trees, share, False, folds.rows, residual)

    rival = _best_trial(stages, wishes, folds, sample.y, _HOPELESS * smooth_loss)
    if wishes.n_trees or _is_better(blend(rival).residual, alone, weight):
        rival = _refined(rival, stages, wishes, folds)
    if wishes.n_trees:
        return blend(rival)
    helper = _best_trial(stages, wishes, folds, smooth_residual)
    plans = [
        blend(rival),
        Plan(helper.growth, helper.rate, helper.n_trees, 1.0, True, folds.rows, helper.residual),
    ]
    plans = [plan for plan in plans if plan.n_trees and _is_better(plan.residual, alone, weight)]
    smooth_only = Plan(rival.growth, rival.rate, 0, 1.0, False, np.arange(len(sample)), smooth_residual)
    return min(plans, key=lambda plan: np.average(plan.residual**2, weights=weight), default=smooth_only)


def _best_trial(
    stages: Stages, wishes: Wishes, folds: Folds, target: np.ndarray, bar: float = np.inf
) -> Trial:
    depths = [depth for depth in _DEPTHS if depth == _DEPTHS[0] or 2 ** (depth + 1) <= len(target)]
    growths = (
        [wishes.growth] if wishes.has_depth else [replace(wishes.growth, max_depth=depth) for depth in depths]
    )
    rates = (
        [wishes.rate] if wishes.rate else [_QUICK_RATE, _CAREFUL_RATE] if wishes.n_trees else [_QUICK_RATE]
    )
    trials = [Trial(stages.sample, target, folds, growth, rate) for growth in growths for rate in rates]
    if wishes.n_trees is None:
        return race(trials, stages, _most_trees(len(target)), bar)
    run_all(trials, stages, wishes.n_trees)
    return best_of(trials)


def _refined(quick: Trial, stages: Stages, wishes: Wishes, folds: Folds) -> Trial:
    """Try smaller steps, which average over more frames, if there is time for the trees that they need."""
    most = _most_trees(len(stages.sample))
    if wishes.rate or wishes.n_trees or 2 * quick.n_trees > most:
        return quick
    rate = max(_CAREFUL_RATE, round(quick.rate * quick.n_trees / most, 2))
    careful = Trial(stages.sample, stages.sample.y, folds, quick.growth, rate)
    return best_of([quick, race([careful], stages, most)])


def _most_trees(n_rows: int) -> int:
    return int(np.clip(_ROW_STAGES / n_rows, _LEAST_OF_MOST_TREES, _MOST_TREES))


def _best_share(
    first: np.ndarray, second: np.ndarray, weight: np.ndarray, least: float, most: float
) -> float:
    """Give the share of the first residuals, in twentieths, that makes their blend with the second least."""
    difference = second - first
    share = (weight * difference * second).sum() / ((weight * difference**2).sum() or np.inf)
    return float(np.clip(round(20 * share) / 20, least, most))


def _is_better(residual: np.ndarray, before: np.ndarray, weight: np.ndarray) -> bool:
    """Ask for a gain that is worth slower predictions, and that is 1.5 standard errors from being luck."""
    gains = weight * (before**2 - residual**2)
    return bool(
        gains.mean() > max(_LEAST_GAIN * np.mean(weight * before**2), 1.5 * gains.std() / np.sqrt(len(gains)))
    )
