"""Boosting itself: a tree on the residuals, in a fresh frame, again and again."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uhwt.kernels.choosing import Cells
from uhwt.kernels.gains import Data
from uhwt.kernels.nodes import Nodes, find_leaves
from uhwt.kernels.threads import chunks, run_each
from uhwt.trees.greedy import Growth, grow_tree
from uhwt.trees.samples import Sample

_ROWS_AT_ONCE = 2**18  # over the stages that are prepared together


@dataclass(frozen=True)
class Stage:
    """All of a stage's chance: its frame, with the sample placed in it, and the rows that it may look at."""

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
    rotation: str | None
    subsample: float
    rng: np.random.Generator
    n_jobs: int | None

    def batches(self, count: int) -> Iterator[list[Stage]]:
        """Yield `count` new stages, a few at a time."""
        sample = self.sample
        keys = sample.domain.draw_keys(self.rotation, count, sample.points, sample.weight, self.rng)
        chance = list(zip(keys, self.rng.random(count), strict=True))
        for batch in chunks(count, int(np.clip(_ROWS_AT_ONCE // len(sample), 2, 32))):
            yield run_each(lambda pair: self._prepare(*pair), chance[batch], self.threads)

    @cached_property
    def threads(self) -> int | None:
        """On a small sample a stage is mostly Python, and threads would only queue for the interpreter."""
        return self.n_jobs if len(self.sample) > 3000 else 1

    def _prepare(self, key: np.ndarray, draw: float) -> Stage:
        frame, is_drawn = self.sample.domain.frame(key, self.sample.points.n_axes), None
        if self.subsample < 1:
            ranks = np.random.default_rng(int(draw * 2**53)).permutation(len(self.sample))
            is_drawn = ranks < max(1, round(self.subsample * len(ranks)))
        return Stage(key, frame.cells, *frame.place(self.sample.points), is_drawn, draw)


class Booster:
    """One run of boosting. Rows of zero weight are predicted but never looked at."""

    def __init__(
        self, sample: Sample, target: np.ndarray, weight: np.ndarray, growth: Growth, rate: float
    ) -> None:
        self._sample, self._weight, self._growth, self._rate = sample, weight, growth, rate
        self.start = float(np.average(target, weights=weight))
        self.residual = target - self.start

    def step(self, stage: Stage) -> Nodes:
        """Grow the next tree, and return it scaled by the learning rate."""
        weight = self._weight if stage.is_drawn is None else self._weight * stage.is_drawn
        data = Data(stage.columns, stage.cell, self.residual, weight)
        nodes, _ = grow_tree(self._sample, data, stage.cells, self._growth, stage.draw)
        np.multiply(nodes.value, self._rate, out=nodes.value)
        self.residual -= nodes.value.take(find_leaves(nodes, stage.columns, stage.cell))
        return nodes
