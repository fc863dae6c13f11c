"""Gradient boosting with squared error, in which each tree has its own random frame.

    f₀ = the weighted mean of y,    f_t = f_{t−1} + step_t · (a tree in frame t, fitted to y − f_{t−1})

This is the rotated boosting of Luo, Horiguchi and Ma. In one frame all trees would share their edges.

Their step is constant. Ours may first rise to it, as step_t = learning_rate · min(t / warm_up, 1). The first trees have
the largest values, and away from the data nothing corrects their edges. Small steps at the start gain as much as small
steps throughout, with a fraction of the trees.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from uhwt.domains.samples import Sample
from uhwt.kernels.trees.nodes import Nodes
from uhwt.threads import chunks, run_each, run_together
from uhwt.trees.greedy import Grower, Placed, TreeSettings

# Stages are prepared in batches of about this many rows in all, because each stage holds a cell number for every row.
_ROWS_AT_ONCE = 2**18
# The median over this many pairs of neighbours gives the noise to 1.5%, and takes a small part of a tree's time.
_MOST_PAIRS = 2**13
# The principal axes of more rows would hardly differ from tree to tree.
_MOST_PRINCIPAL_ROWS = 300


class Stage(NamedTuple):
    """All that is random about one tree: its frame, with the sample placed in it, and the rows that it may look at."""

    key: np.ndarray
    placed: Placed
    is_drawn: np.ndarray | None
    draw: float


@dataclass(frozen=True)
class Stages:
    """A source of random stages for one sample."""

    sample: Sample
    parameters: Mapping[str, Any]
    rng: np.random.Generator

    def batches(self, count: int) -> Iterator[list[Stage]]:
        """Yield `count` new stages, a few at a time."""
        sample, rotation = self.sample, self.parameters["rotation"]
        if rotation in ("random", None):
            keys = sample.domain.draw_keys(rotation, count, sample.points, sample.weight, self.rng)
        else:
            keys = np.array([self._principal_key(rotation) for _ in range(count)])
        chance = list(zip(keys, self.rng.random(count), strict=True))
        # The frame of a small sample is mostly Python, and threads would only queue for the interpreter.
        n_jobs = self.parameters["n_jobs"] if len(sample) > 3000 or sample.domain.has_costly_frames else 1
        for batch in chunks(count, int(np.clip(_ROWS_AT_ONCE // len(sample), 2, 32))):
            yield run_each(lambda pair: self._prepare(*pair), chance[batch], n_jobs)

    def _principal_key(self, rotation: str) -> np.ndarray:
        """Turn a frame to the principal axes of a bootstrap sample, as in a rotation forest."""
        sample = self.sample
        rows = self.rng.integers(len(sample), size=min(len(sample), _MOST_PRINCIPAL_ROWS))
        weight = sample.weight * np.bincount(rows, minlength=len(sample))
        return sample.domain.draw_keys(rotation, 1, sample.points, weight, self.rng)[0]

    def _prepare(self, key: np.ndarray, draw: float) -> Stage:
        is_drawn = None
        if (subsample := self.parameters["subsample"]) < 1:
            ranks = np.random.default_rng(int(draw * 2**53)).permutation(len(self.sample))
            is_drawn = ranks < max(1, round(subsample * len(ranks)))
        return Stage(key, Placed.of(self.sample, key), is_drawn, draw)


@dataclass(frozen=True)
class BoostingSettings:
    """The trees' settings, and the steps by which they are added."""

    tree: TreeSettings
    learning_rate: float
    warm_up: int = 0

    def step(self, number: int) -> float:
        """Return the step of a tree, counted from 1."""
        return self.learning_rate * min(number / max(self.warm_up, 1), 1.0)

    def divided(self, parts: int) -> "BoostingSettings":
        """Return the settings under which so many trees take the step of each."""
        return BoostingSettings(self.tree, self.learning_rate / parts, self.warm_up * parts)

    def total_step(self, n_trees: int) -> float:
        return sum(map(self.step, range(1, n_trees + 1)))


class Booster:
    """One run of boosting. Rows of zero weight take no part in it, but their residuals are updated too."""

    def __init__(
        self,
        sample: Sample,
        grower: Grower,
        target: np.ndarray,
        weight: np.ndarray,
        settings: BoostingSettings,
    ) -> None:
        self._sample, self._grower, self._settings, self._n_trees = sample, grower, settings, 0
        self.start = float(np.average(target, weights=weight))
        self.residual = target - self.start
        self.go_on_with(weight)

    def go_on_with(self, weight: np.ndarray) -> None:
        """Give the rows other weights for the trees to come."""
        self._weight, self._unseen = weight, np.flatnonzero(weight == 0)
        self._pairs = self._sample.pairs(weight, _MOST_PAIRS)

    def step(self, stage: Stage) -> Nodes:
        """Grow the next tree, and return it scaled by its step."""
        weight, unseen, settings, grower = self._weight, self._unseen, self._settings, self._grower
        if stage.is_drawn is not None:
            weight = weight * stage.is_drawn
            unseen = np.flatnonzero(weight == 0)
        noise = self._pairs.noise(self.residual) if settings.tree.needs_noise else 0.0
        nodes, _ = grower.grow(stage.placed, self.residual, weight, settings.tree, noise, stage.draw)
        self._n_trees += 1
        np.multiply(nodes.value, settings.step(self._n_trees), out=nodes.value)
        n_parts = grower.n_threads

        def subtract(part: int) -> None:
            grower.workspace.subtract(nodes, part, n_parts)
            rows = unseen[len(unseen) * part // n_parts : len(unseen) * (part + 1) // n_parts]
            if len(rows):
                self.residual[rows] -= nodes.value.take(stage.placed.leaves(nodes, rows))

        run_together(subtract, n_parts)
        return nodes
