"""Boosted trees as a learner: cross-validation chooses what the user left at "auto" of their depth, step and number.

Beside other learners the trees are tried twice: on the data, to be blended with them, and on their residuals.
There they are cross-validated on at most `HELD_OUT_ROWS` rows, while kriging leaves one row out of the whole sample, so
in a large sample the comparison is against them. The chosen settings are then fitted to all rows.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from uhwt.kernels.trees.nodes import Nodes
from uhwt.learners.base import HELD_OUT_ROWS, Candidate, HoldOut
from uhwt.learners.stacking import Stack
from uhwt.learners.trees.boosting import BoostedTrees, Booster, Stages
from uhwt.learners.tuning import Trial, draw_folds, first_of_least, successive_halving
from uhwt.threads import reporting, run_each
from uhwt.trees.ensemble import TreeEnsemble
from uhwt.trees.greedy import TreeSettings

_DEPTHS = (2, 4, 7, 11)  # each about 1.7 times the last: the error changes slowly with depth
# Large steps rank the depths in few trees. Small ones, the paper's, average over more frames.
_LARGE_RATE, _SMALL_RATE = 0.2, 0.05
# A trial may grow trees on so many rows in all, which bounds its time; but within these numbers of trees.
_ROW_BUDGET, _MOST_TREES = 2e7, (300, 2000)
_FIRST_ROUND = 8  # fewer trees say more about their frames than about their settings
_MOST_USEFUL_ERROR = 1.25  # trees with more than this times the stack's error add nothing to a blend
_SCREENING_ROWS = 4000  # mostly the trees add nothing, and a part of the sample shows that sooner
_ASKED_FOR_SHARE = 0.1  # trees whose number was given always take some part


@dataclass(frozen=True)
class TunedTrees(Candidate):
    """A way to boost, with its cross-validated residuals."""

    is_smooth = False

    stack: Stack
    tree_settings: TreeSettings
    rate: float
    n_trees: int
    held_out: HoldOut
    corrects: bool = False
    least_share: float = 0.0

    def hold_out(self, rows: np.ndarray) -> HoldOut:
        stride = 1 + len(self.held_out.rows) // (2 * HELD_OUT_ROWS)
        return HoldOut(self.held_out.rows[::stride], self.held_out.residual[::stride])

    def model(self) -> BoostedTrees:
        task, sample = self.stack.task, self.stack.task.sample
        target = self.stack.residuals() if self.corrects else sample.y
        booster, keys = Booster(sample, target, sample.weight, self.tree_settings, self.rate), []
        trees: list[Nodes] = []
        with reporting(task.parameters["progress"], "Boosting", self.n_trees, "tree") as bar:
            for batch in Stages(sample, task.parameters, task.final_rng).batches(self.n_trees):
                keys += [stage.key for stage in batch]
                trees += map(booster.step, batch)
                bar.update(len(batch))
        return BoostedTrees(booster.start, TreeEnsemble.of(np.array(keys), trees))

    @property
    def settings(self) -> dict[str, Any]:
        depth = self.tree_settings.max_depth
        return {"n_estimators": self.n_trees, "learning_rate": self.rate, "max_depth": depth}


def tune_trees(stack: Stack) -> list[TunedTrees]:
    """Return the best trees alone if the stack is empty, and otherwise those that may improve it."""
    rows = np.sort(stack.joint.rows) if stack.members else np.arange(len(stack.task.sample))
    is_counted = stack.task.parameters["n_estimators"] != "auto"
    if len(stack.task.sample) == 1:
        return [_untuned(stack)] if is_counted or not stack.members else []
    if not stack.members or is_counted:
        tuner = _Tuner(stack, rows)
        best = tuner.with_smaller_steps(tuner.search())
        return [replace(best, n_trees=max(best.n_trees, 1))]
    if len(rows) > _SCREENING_ROWS:
        part = np.sort(stack.task.tuning_rng.choice(len(rows), _SCREENING_ROWS, replace=False))
        if not any(map(stack.admit, _beside(stack, rows[part]))):
            return []
    return _beside(stack, rows)


def _beside(stack: Stack, rows: np.ndarray) -> list[TunedTrees]:
    tuner = _Tuner(stack, rows)
    error = stack.task.error_of(stack.joint.at(tuner.held_out_rows))
    blended = tuner.search(bar=_MOST_USEFUL_ERROR * error)
    if stack.admit(blended):
        blended = tuner.with_smaller_steps(blended)
    return [each for each in (blended, tuner.search(corrects=True)) if each.n_trees]


def _untuned(stack: Stack) -> TunedTrees:
    """Serve a single observation, which leaves nothing to hold out."""
    rate, n_trees = _fixed(stack, "learning_rate") or _SMALL_RATE, _fixed(stack, "n_estimators") or 1
    settings = TreeSettings.of(stack.task.parameters)
    return TunedTrees(stack, settings, rate, n_trees, stack.joint, least_share=_ASKED_FOR_SHARE)


def _fixed(stack: Stack, name: str) -> Any:
    value = stack.task.parameters[name]
    return None if value == "auto" else np.asarray(value).item()


class _Tuner:
    """Cross-validates ways to boost on some rows of the sample. All trials share their folds and their frames."""

    def __init__(self, stack: Stack, rows: np.ndarray) -> None:
        task = stack.task
        self._stack, self._rows = stack, rows
        self._sample = task.sample if len(rows) == len(task.sample) else task.sample.subset(rows)
        self._stages = Stages(self._sample, task.parameters, task.tuning_rng)
        self._folds = draw_folds(len(rows), task.tuning_rng)
        self._rate, self._n_trees = _fixed(stack, "learning_rate"), _fixed(stack, "n_estimators")
        self._most_trees = int(np.clip(_ROW_BUDGET / len(rows), *_MOST_TREES))
        self.held_out_rows = rows[np.concatenate(self._folds)]

    def search(self, corrects: bool = False, bar: float = np.inf) -> TunedTrees:
        """Try each depth and step that is open. A trial that cannot reach the error `bar` stops early."""
        parameters = self._stack.task.parameters
        depths = [parameters["max_depth"]]
        if depths == ["auto"]:
            depths = [_DEPTHS[0], *(depth for depth in _DEPTHS[1:] if 2 ** (depth + 1) <= len(self._rows))]
        rates = [self._rate] if self._rate else [_LARGE_RATE, _SMALL_RATE] if self._n_trees else [_LARGE_RATE]
        settings = [TreeSettings.of({**parameters, "max_depth": depth}) for depth in depths]
        return self._best([(each, float(rate)) for each in settings for rate in rates], corrects, bar)

    def with_smaller_steps(self, found: TunedTrees) -> TunedTrees:
        """Try the same trees with smaller steps, if the budget has room for as many as that takes."""
        if self._rate or self._n_trees or 2 * found.n_trees > self._most_trees:
            return found
        rate = max(_SMALL_RATE, round(found.rate * found.n_trees / self._most_trees, 2))
        both = [found, self._best([(found.tree_settings, rate)], False, np.inf)]
        return both[first_of_least([self._stack.task.error_of(each.held_out) for each in both])]

    def _best(self, choices: list[tuple[TreeSettings, float]], corrects: bool, bar: float) -> TunedTrees:
        target = self._stack.joint.at(self._rows).residual if corrects else self._sample.y
        trials = [self._trial(target, *choice) for choice in choices]
        if self._n_trees:
            self._advance(trials, self._n_trees)
        else:
            # After 3 / rate trees, all but e⁻³ of what one tree can fit has been fitted.
            first = max(_FIRST_ROUND, round(3 / choices[0][1]))
            successive_halving(trials, self._advance, first, self._most_trees, bar)
        best = first_of_least([trial.error for trial in trials])
        held_out = HoldOut(self.held_out_rows, trials[best].residual)
        least_share = _ASKED_FOR_SHARE if self._n_trees else 0.0
        return TunedTrees(self._stack, *choices[best], trials[best].n_steps, held_out, corrects, least_share)

    def _trial(self, target: np.ndarray, settings: TreeSettings, rate: float) -> Trial:
        boosters = []
        for fold in self._folds:
            weight = self._sample.weight.copy()
            weight[fold] = 0
            boosters.append((Booster(self._sample, target, weight, settings, rate), fold))

        def residuals() -> np.ndarray:
            return np.concatenate([booster.residual[fold] for booster, fold in boosters])

        def step(stage: Any) -> np.ndarray:
            for booster, _ in boosters:
                booster.step(stage)
            return residuals()

        weight = self._stack.task.sample.weight[self.held_out_rows]
        return Trial(step, weight / weight.sum(), residuals())

    def _advance(self, trials: list[Trial], n_trees: int) -> None:
        for batch in self._stages.batches(n_trees):
            advance = partial(Trial.advance, stages=batch, keep_last=bool(self._n_trees))
            run_each(advance, trials[::-1], self._stages.threads)  # the deepest take longest, so go first
