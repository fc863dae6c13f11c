"""Boosted trees as a learner: alone, or in a blend with the learners before them.

Tuning the trees takes most of a fit's time, and a blend seldom gains by it. So beside other learners they first get a
short run, which gives their share. They are tuned only if that shows a clear gain.
"""

import copy
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from uhwt.learners.base import SMOOTH_SHARE, Candidate, HoldOut
from uhwt.learners.blending import blend_shares, is_significant
from uhwt.learners.stacking import Stack
from uhwt.learners.trees.boosting import Booster, BoostingSettings, Stages
from uhwt.learners.trees.model import BoostedTrees
from uhwt.learners.trees.search import Search
from uhwt.learners.trees.validation import Run, Validation
from uhwt.threads import reporting, run_each
from uhwt.trees.balls import build_balls
from uhwt.trees.ensemble import TreeEnsemble
from uhwt.trees.greedy import Grower, TreeSettings, pruned
from uhwt.trees.workspace import threads_for_a_tree

# If the user gave the number of trees, they get at least this share of the prediction.
_ASKED_FOR_SHARE = 0.1
_PAPERS_RATE = 0.05
# Priors of the share. Trees find steps and saturation in covariates, which kriging cannot. On positions alone they
# mostly repeat it, and start from nothing. Trees that were worth tuning may deserve any share.
_WITH_COVARIATES, _ON_POSITIONS, _TUNED = (0.5, 0.1), (0.0, 0.1), (0.5, 0.3)
# The short run must gain this many standard errors before the trees are tuned. The threshold is low because that run
# takes large steps and does not see its fold's rows.
_PROMISE = 1.25
# Trees are hopeless if so few of them have significantly more than this multiple of the stack's squared error.
_PILOT_TREES, _HOPELESS_RATIO = 8, 2.0
# They are tested on one in this many of the pilot's rows, so that most neighbours of each stay in view.
_PILOT_FOLD = 4
# Beside a smooth learner the trees are limited to this many. More would slow every prediction, and only add the
# smoothness that the other learner already gives.
_MOST_TREES_BESIDE = 200
# A validation run that kept its trees becomes the final model, if its last error is within this factor of its least. It
# then grows `_CLOSING_TREES` more trees on all rows, including the fold's.
_STILL_LEAST, _CLOSING_TREES = 1.001, 4


@dataclass(frozen=True)
class TunedTrees(Candidate):
    """Boosting settings with their cross-validated residuals. `run` is set if the final model may continue that run."""

    is_smooth = False

    stack: Stack
    boosting: BoostingSettings
    n_trees: int
    held_out: HoldOut
    folds: Sequence[np.ndarray] = ()
    prior: tuple[float, float] = _TUNED
    share_range: tuple[float, float] = (0.0, 1.0)
    run: Run | None = None

    def hold_out(self, rows: np.ndarray) -> HoldOut:
        return self.held_out.at(rows)

    def model(self) -> BoostedTrees:
        task, sample = self.stack.task, self.stack.task.sample
        n_threads = threads_for_a_tree(len(sample), task.n_jobs)
        if self.run is None:
            grower = Grower(sample, build_balls(sample, task.n_jobs), n_threads)
            booster, grown = Booster(sample, grower, sample.y, sample.weight, self.boosting), []
        else:
            (booster,), grown = self.run.boosters, self.run.kept
            booster.go_on_with(sample.weight)
        with reporting(task.parameters["progress"], "Boosting", self.n_trees, "tree") as bar:
            bar.update(len(grown))
            for batch in Stages(sample, task.parameters, task.final_rng).batches(self.n_trees - len(grown)):
                grown += [(stage.key, booster.step(stage)) for stage in batch]
                bar.update(len(batch))
        keys, trees = [key for key, _ in grown], [tree for _, tree in grown]
        if self.boosting.tree.soft_threshold:
            trees = run_each(pruned, trees, n_threads)
        return BoostedTrees(booster.start, TreeEnsemble.of(np.array(keys), trees))

    @property
    def settings(self) -> dict[str, Any]:
        """The number, step and depth, and whatever else differs from the paper's method."""
        tree, papers = asdict(self.boosting.tree), asdict(TreeSettings()) | {"warm_up": 0}
        usual = {"n_estimators": self.n_trees, "learning_rate": self.boosting.learning_rate}
        others = (tree | {"warm_up": self.boosting.warm_up}).items()
        return usual | {name: value for name, value in others if name == "max_depth" or value != papers[name]}


def are_hopeless(stack: Stack) -> bool:
    """Say whether a few trees miss some of the pilot's rows by far more than the stack does."""
    task = stack.task
    if task.parameters["smooth"] == "only" or task.parameters["n_estimators"] != "auto":
        return task.parameters["smooth"] == "only"
    assert stack.pilot is not None
    (rows, residual, _), weight = stack.pilot
    rows, residual, weight = rows[::_PILOT_FOLD], residual[::_PILOT_FOLD], weight[::_PILOT_FOLD]
    # With a copy of the random stream, this test does not change the tuning that may follow it.
    task = replace(task, tuning_rng=copy.deepcopy(task.tuning_rng))
    run = Search(Validation(task, task.sample, [rows])).first_look(_PILOT_TREES)
    excess = weight * task.sample.weight[rows] * (run.trial.residual**2 - _HOPELESS_RATIO * residual**2)
    return is_significant(excess, _PROMISE)


def tune_trees(stack: Stack) -> list[TunedTrees]:
    """Return the best trees if they are needed, and otherwise any that may improve the stack."""
    task = stack.task
    are_needed = not stack.members or task.parameters["n_estimators"] != "auto"
    if task.parameters["smooth"] == "only" or len(task.sample) == 1:
        return [_untuned(stack)] if are_needed else []
    validation = Validation(task, task.sample, task.folds)
    if are_needed:
        return [_candidate(stack, Search(validation).best())]
    search = Search(validation, _MOST_TREES_BESIDE)
    first, parts = _candidate(stack, run := search.first_look()), search.steps_per_look
    if not run.trial.n_steps:
        return []
    if _are_promising(stack, first):
        return [_candidate(stack, search.best())]
    # More and smaller steps to the same total leave smaller edges, and need no new validation.
    prior = _WITH_COVARIATES if task.sample.points.covariates.size else _ON_POSITIONS
    return [
        replace(first, prior=prior, boosting=first.boosting.divided(parts), n_trees=parts * first.n_trees)
    ]


def _are_promising(stack: Stack, trees: TunedTrees) -> bool:
    """Say whether the best blend has significantly smaller errors than the stack."""
    rows = stack.rows_shared_with(trees)
    old, weight = stack.joint.at(rows).residual, stack.task.sample.weight[rows]
    (share,) = blend_shares(old, difference := old - trees.hold_out(rows).residual, weight)
    return is_significant(weight * (old**2 - (old - share * difference) ** 2), _PROMISE)


def _candidate(stack: Stack, run: Run) -> TunedTrees:
    task, trial = stack.task, run.trial
    least = 0.0 if task.parameters["n_estimators"] == "auto" else _ASKED_FOR_SHARE
    shares = least, 1.0 if task.parameters["smooth"] == "auto" else 1 - SMOOTH_SHARE
    goes_on = bool(run.kept) and trial.last_error <= _STILL_LEAST * trial.error
    n_trees = trial.n_taken + _CLOSING_TREES if goes_on else max(trial.n_steps, 1)
    held_out = HoldOut(np.concatenate(task.folds), trial.residual)
    kept = run if goes_on else None
    return TunedTrees(stack, run.settings, n_trees, held_out, task.folds, share_range=shares, run=kept)


def _untuned(stack: Stack) -> TunedTrees:
    """Serve a single observation, which leaves nothing to hold out."""
    given = {name: value for name, value in stack.task.parameters.items() if not isinstance(value, str)}
    settings = BoostingSettings(
        TreeSettings.of(stack.task.parameters), given.get("learning_rate", _PAPERS_RATE)
    )
    return TunedTrees(stack, settings, given.get("n_estimators", 1), stack.joint)
