"""Gradient boosting with squared error, in which each tree has its own random frame.

    f₀ = the weighted mean of y,    f_t = f_{t−1} + rate · (a tree in frame t, fitted to y − f_{t−1})

This is the rotated boosting of Luo, Horiguchi and Ma. In one frame all trees would share their edges.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.kernels.trees.choosing import Cells
from uhwt.kernels.trees.gains import Data
from uhwt.kernels.trees.nodes import Nodes, find_leaves
from uhwt.learners.base import Model, Moments
from uhwt.threads import chunks, run_each
from uhwt.trees.ensemble import TreeEnsemble
from uhwt.trees.greedy import TreeSettings, grow_tree

_ROWS_AT_ONCE = 2**18  # over the stages that are prepared together: each holds a cell number for every row


@dataclass(frozen=True)
class Stage:
    """All that is random about one tree: its frame, with the sample placed in it, and the rows that it may look at."""

    key: np.ndarray
    cells: Cells
    columns: np.ndarray
    cell: np.ndarray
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
        keys = sample.domain.draw_keys(rotation, count, sample.points, sample.weight, self.rng)
        chance = list(zip(keys, self.rng.random(count), strict=True))
        for batch in chunks(count, int(np.clip(_ROWS_AT_ONCE // len(sample), 2, 32))):
            yield run_each(lambda pair: self._prepare(*pair), chance[batch], self.threads)

    @cached_property
    def threads(self) -> int | None:
        """On a small sample a stage is mostly Python, and threads would only queue for the interpreter."""
        return self.parameters["n_jobs"] if len(self.sample) > 3000 else 1

    def _prepare(self, key: np.ndarray, draw: float) -> Stage:
        frame, is_drawn = self.sample.domain.frame(key, self.sample.points.n_axes), None
        if (subsample := self.parameters["subsample"]) < 1:
            ranks = np.random.default_rng(int(draw * 2**53)).permutation(len(self.sample))
            is_drawn = ranks < max(1, round(subsample * len(ranks)))
        return Stage(key, frame.cells, *frame.place(self.sample.points), is_drawn, draw)


class Booster:
    """One run of boosting. Rows of zero weight are predicted, and only help to estimate the noise for thresholds."""

    def __init__(
        self, sample: Sample, target: np.ndarray, weight: np.ndarray, settings: TreeSettings, rate: float
    ) -> None:
        self._sample, self._weight, self._settings, self._rate = sample, weight, settings, rate
        self.start = float(np.average(target, weights=weight))
        self.residual = target - self.start

    def step(self, stage: Stage) -> Nodes:
        """Grow the next tree, and return it scaled by the learning rate."""
        weight = self._weight if stage.is_drawn is None else self._weight * stage.is_drawn
        data = Data(stage.columns, stage.cell, self.residual, weight)
        nodes, _ = grow_tree(self._sample, data, stage.cells, self._settings, stage.draw)
        np.multiply(nodes.value, self._rate, out=nodes.value)
        self.residual -= nodes.value.take(find_leaves(nodes, stage.columns, stage.cell))
        return nodes


@dataclass(frozen=True)
class BoostedTrees(Model):
    """The prediction is `start` plus the sum of the trees."""

    name = "trees"

    start: float
    trees: TreeEnsemble

    def predict(self, domain: Domain, points: Points, n_jobs: int | None, with_sd: bool = False) -> Moments:
        self.add_to(total := np.zeros(len(points)), 1.0, domain, points, n_jobs, with_sd)
        return Moments(total)

    def add_to(
        self,
        total: np.ndarray,
        share: float,
        domain: Domain,
        points: Points,
        n_jobs: int | None,
        with_sd: bool,
    ) -> None:
        # Tree by tree, so that the sum rounds as the last of `add_in_stages` does.
        total += share * self.start
        replace(self.trees, value=share * self.trees.value).add_to(total, domain, points, n_jobs)

    def add_in_stages(
        self, total: np.ndarray, share: float, domain: Domain, points: Points
    ) -> Iterator[np.ndarray]:
        """Yield `total` plus a share of the prediction, after each tree."""
        total = total + share * self.start
        for step in self.trees.each(domain, points):
            total += share * step
            yield total.copy()

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.expect("start")
        super().check(domain, n_axes, n_columns)
