"""Choosing what the user left at "auto" of the trees' split rule, depth, thresholds, step and number.

The method is successive halving. All kinds of tree are boosted for a few large steps. The best go on to a round with
four times as many trees and smaller steps, and so on, and the winner gets as many trees as the size of the sample
allows. Here the depths next to the best one also join each round, because smaller steps favour other depths.

There are two families. Trees of a fixed depth suit a field that is equally smooth everywhere. Trees that stop at a
threshold go deep at an edge and nowhere else, and their settings suit any number of points.

The rounds of a large sample run on a part of it. Only the winner's own run sees every row.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from uhwt.domains.box import Box
from uhwt.learners.trees.boosting import BoostingSettings, Stages
from uhwt.learners.trees.validation import Run, Validation
from uhwt.learners.tuning import first_of_least
from uhwt.trees.greedy import TreeSettings

# The first round boosts this many trees. With fewer, the error depends more on the random frames than on the settings.
_FIRST_ROUND = 32
# Each later round has a number of trees, and the offsets from the best depth that it also tries.
_LATER_ROUNDS = (128, (-1, 1)), (512, (-1,))
# On a large sample, the rounds fit on this many rows and hold out as many again.
_ROUND_ROWS = 2**14
# The budget bounds the winner's trees times the sample's rows, and so its time. The trees also have their own limit.
_ROW_BUDGET, _MOST_TREES = 8e6, 2000
# If the user gives the step, at least this many trees are allowed: enough to converge with the paper's step of 0.05.
_TREES_AT_A_GIVEN_STEP = 300
# This bounds the nodes of the whole model, which take 48 bytes each.
_NODE_BUDGET = 2**22
# The steps of a run add up to at least 8, which leaves a residual of e⁻⁸ of any pattern that one tree can fit. The last
# step lies in this range: a larger one overshoots, and shallow trees would never converge with a smaller one.
_TOTAL_STEP, _LAST_STEP = 8.0, (0.1, 0.5)
# The first round tries only this many depths, because the error changes slowly with depth.
_N_DEPTHS = 4
# The thresholds are in sds of the noise. In pure noise, the best of three cuts reaches 1.5 in one cell of three, and
# the best of all cuts reaches 3.5 in about one of twenty. Soft thresholding removes most of what passes the lower one.
_AT_MIDPOINTS = TreeSettings("adapt", stop_threshold=1.5, soft_threshold=0.3)
_ANYWHERE = TreeSettings("adapt_vertex", stop_threshold=3.5)
# A larger sample does not try "adapt_vertex" on triangles, where it takes five times as long.
_MOST_VERTEX_ROWS = 2**17
# The best number of leaves grows as the number of rows to this power in a noisy field, and linearly with no noise.
_NOISY_GROWTH = 0.4


def steps_for(tree: TreeSettings, n_trees: int) -> BoostingSettings:
    """Let the step rise throughout a run of so many trees. A very short one has no trees to spare for that."""
    if n_trees < _FIRST_ROUND:
        return BoostingSettings(tree, _LAST_STEP[1])
    return BoostingSettings(tree, round(float(np.clip(2 * _TOTAL_STEP / n_trees, *_LAST_STEP)), 3), n_trees)


class Search:
    """The search on one validation. `most_trees` bounds the number that it chooses."""

    def __init__(self, whole: Validation, most_trees: int = _MOST_TREES) -> None:
        self._whole, self._parameters = whole, whole.task.parameters
        self._is_open = self._parameters["max_depth"] == "auto"
        affordable = int(np.clip(_ROW_BUDGET / len(whole.task.sample), _FIRST_ROUND, most_trees))
        self._n_trees = self._given("n_estimators") or affordable
        self._first_run: Run | None = None

    @property
    def steps_per_look(self) -> int:
        """How many times as many trees as the first look's are affordable. A step that the user gave is not divided."""
        return 1 if self._given("learning_rate") else self._n_trees // _FIRST_ROUND

    def first_look(self, n_trees: int = _FIRST_ROUND) -> Run:
        """Return a short run on the whole sample, of the kind of tree that needs no tuning."""
        tree = _ANYWHERE if isinstance(self._whole.sample.domain, Box) else _AT_MIDPOINTS
        tree = self._with_given(tree if self._is_open else TreeSettings())
        self._first_run = self._run(steps_for(tree, n_trees), n_trees)
        return self._first_run

    def best(self) -> Run:
        """Return the winner's run on the whole sample."""
        tree = self._winner() if self._is_open else self._with_given(TreeSettings())
        rate, warm_up, is_counted = map(self._given, ("learning_rate", "warm_up", "n_estimators"))
        settings, n_trees = steps_for(tree, self._n_trees), self._n_trees
        if rate:
            settings = replace(settings, learning_rate=rate, warm_up=0)
            n_trees = n_trees if is_counted else max(n_trees, _TREES_AT_A_GIVEN_STEP)
        settings = settings if warm_up is None else replace(settings, warm_up=warm_up)
        if self._first_run and n_trees == _FIRST_ROUND and self._first_run.settings == settings:
            return self._first_run
        run = self._run(settings, n_trees, keep_last=bool(rate and is_counted))
        if is_counted and run.trial.n_steps < n_trees:
            # Fewer trees did better. Spread their total step over as many as were asked for.
            share = settings.total_step(max(run.trial.n_steps, 1)) / settings.total_step(n_trees)
            rate = float(f"{share * settings.learning_rate:.3g}")
            run = self._run(replace(run.settings, learning_rate=rate), n_trees, keep_last=True)
        return run

    def _run(self, settings: BoostingSettings, n_trees: int, keep_last: bool = False) -> Run:
        """Boost on the whole sample. If the model would be too large, start again with a depth that rules that out."""
        room = _NODE_BUDGET / n_trees if self._is_open else np.inf
        (run,) = self._whole.run([settings], n_trees, keep_last, room)
        if run.largest > room:
            depth = max(int(np.log2(room / _count_base_cells(self._whole))) - 1, 1)
            settings = replace(settings, tree=replace(settings.tree, max_depth=depth))
            (run,) = self._whole.run([settings], n_trees, keep_last)
        return run

    def _winner(self) -> TreeSettings:
        whole, part = self._whole, _part_of(self._whole)
        ranked = self._rank(part, self._first_choices(part), min(_FIRST_ROUND, self._n_trees))
        for n_trees, steps in _LATER_ROUNDS:
            if n_trees < self._n_trees:
                trees = [run.settings.tree for run in ranked]
                depth, tree = next((each.max_depth, each) for each in trees if each.max_depth is not None)
                neighbours = [replace(tree, max_depth=max(depth + step, 1)) for step in steps]
                ranked = self._rank(part, [trees[0], tree, *neighbours], n_trees)
        tree, error = ranked[0].settings.tree, ranked[0].trial.error
        if tree.max_depth is None or part is whole:
            return tree
        noise = whole.sample.noise(whole.sample.y) ** 2 / whole.sample.weight.mean()
        growth = 1 - (1 - _NOISY_GROWTH) * min(noise / (error or 1.0), 1.0)
        doublings = np.log2(len(whole.sample) / np.count_nonzero(part.weights[0]))
        return replace(tree, max_depth=tree.max_depth + round(growth * doublings))

    def _first_choices(self, part: Validation) -> list[TreeSettings]:
        # At this depth a leaf has two or three rows.
        deepest = max(round(np.log2(np.count_nonzero(part.weights[0]) / _count_base_cells(part))) - 1, 1)
        depths = np.linspace(min(2, deepest), deepest, _N_DEPTHS).round().astype(int).tolist()
        fixed = [
            *(TreeSettings(max_depth=depth) for depth in depths),
            TreeSettings("balance", max(deepest - 1, 1)),
        ]
        is_quick = isinstance(part.sample.domain, Box) or len(part.task.sample) <= _MOST_VERTEX_ROWS
        return [*fixed, _AT_MIDPOINTS, *[_ANYWHERE] * (is_quick or self._given("split") is not None)]

    def _rank(self, part: Validation, choices: Iterable[TreeSettings], n_trees: int) -> list[Run]:
        """Hold one round, and return its runs, the best first."""
        runs = part.run(
            [steps_for(each, n_trees) for each in dict.fromkeys(map(self._with_given, choices))], n_trees
        )
        return [runs.pop(first_of_least([run.trial.error for run in runs])) for _ in range(len(runs))]

    def _with_given(self, tree: TreeSettings) -> TreeSettings:
        names = [name for name in TreeSettings.__annotations__ if self._parameters[name] != "auto"]
        return replace(tree, **{name: self._given(name) for name in names})

    def _given(self, name: str) -> Any:
        return None if (value := self._parameters[name]) == "auto" else np.asarray(value).item()


def _count_base_cells(validation: Validation) -> int:
    """Count the base cells that hold data, in one random frame. A tree's depth is counted from them."""
    task = validation.task
    (stage,) = next(Stages(validation.sample, task.parameters, task.tuning_rng).batches(1))
    base_cell = np.cumsum(np.append(0, stage.placed.cells.levels <= 0))
    return int(np.count_nonzero(np.bincount(base_cell[stage.placed.cell])))


def _part_of(whole: Validation) -> Validation:
    """Draw a subsample for the rounds, which leaves out the fold that will validate their winner."""
    if len(whole.sample) < 2.5 * _ROUND_ROWS + 1:
        return whole
    rng = whole.task.tuning_rng
    rows = np.sort(rng.choice(np.flatnonzero(whole.weights[0]), 2 * _ROUND_ROWS, replace=False))
    fold = np.sort(rng.choice(len(rows), _ROUND_ROWS, replace=False))
    return Validation(whole.task, whole.sample.subset(rows), [fold])
