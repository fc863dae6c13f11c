"""A tree, a forest and boosting on an array whose noise has sd 1."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from uhwt.grids import cosines
from uhwt.grids.frames import Frame, draw_frame, spread_sizes
from uhwt.grids.growing import add_tree, four_axes, leaf_bounds
from uhwt.kernels.boxes import Rules
from uhwt.kernels.running_sums import Layers
from uhwt.trees.greedy import Growth

_TILE_CELLS = {1: (16, 1024), 2: (48, 2048), 3: (64, 4096), 4: (81, 4096)}  # by the number of axes
_N_REFITS = 48
_REFIT_STOP = 0.4
_REFIT_DAMPING = 0.7  # under the noise's variance, because the guide is itself shrunk
_GUIDE_SHARE = 0.6  # the smooth learner's
_FULL_DEPTH = 2**62


@dataclass(frozen=True)
class Learner:
    """An array in units of its noise, with 0 in its gaps, and how to grow trees on it."""

    data: np.ndarray
    is_observed: np.ndarray
    growth: Growth
    is_shifted: bool
    seed: int
    n_jobs: int | None

    def stopping_at(self, threshold: float) -> "Learner":
        return replace(self, growth=replace(self.growth, stop_threshold=threshold))

    def tree(self) -> np.ndarray:
        return self._average(self.data, self._rules(), [None])

    def leaves(self) -> np.ndarray:
        """Return the starts and stops of the leaves of `tree`, of shape (leaves, 2, axes)."""
        return leaf_bounds(self.data.shape, self._layers(self.data, self.data), self._rules())

    def forest(self, n_trees: int) -> np.ndarray:
        return self._average(
            self.data, self._rules(), islice(self._frames(0), n_trees if self.is_shifted else 1)
        )

    def boosted(self, rate: float) -> Iterator[np.ndarray]:
        """Yield the residual after each tree, for ever. It is the same array each time."""
        residual, rules = self.data - self.data.mean(where=self.is_observed), self._rules()
        for frame in self._frames(0):
            add_tree(residual, -rate, self._layers(residual, residual), rules, frame, self.n_jobs)
            yield residual

    def refitted(self, boosted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the fits of trees and of the smooth learner, both guided by a first fit of the two together.

        The guide has little noise, so it shows where to cut and how much of each coefficient is signal.
        """
        rng = np.random.default_rng([self.seed, 2])
        data = np.where(self.is_observed, self.data, np.nan)
        first = cosines.smooth(data, boosted, False, rng, self.n_jobs)
        guide = boosted + _GUIDE_SHARE * (first - boosted)
        rules = self._rules()._replace(stop=_REFIT_STOP, soft=0.0, damping=_REFIT_DAMPING)
        trees = self._average(guide, rules, islice(self._frames(1), _N_REFITS if self.is_shifted else 1))
        return trees, cosines.smooth(data, (guide + trees) / 2, True, rng, self.n_jobs)

    def _average(self, guide: np.ndarray, rules: Rules, frames: Iterable[Frame | None]) -> np.ndarray:
        total, n_trees = np.zeros(self.data.shape), 0
        for frame in frames:
            add_tree(total, 1.0, self._layers(guide, self.data), rules, frame, self.n_jobs)
            n_trees += 1
        return total / n_trees

    def _frames(self, stream: int) -> Iterator[Frame | None]:
        rng = np.random.default_rng([self.seed, stream])
        shape, sizes, start = four_axes(self.data.shape), _TILE_CELLS[self.data.ndim], rng.random()
        for step in count():
            yield draw_frame(shape, spread_sizes(*sizes, start, step), rng) if self.is_shifted else None

    def _layers(self, guide: np.ndarray, data: np.ndarray) -> Layers:
        return Layers(self.is_observed.reshape(-1).view(np.uint8), guide.reshape(-1), data.reshape(-1))

    def _rules(self) -> Rules:
        growth = self.growth
        return Rules(
            growth.split == "balance",
            _FULL_DEPTH if growth.max_depth is None else min(int(growth.max_depth), _FULL_DEPTH),
            int(growth.min_samples_leaf),
            float(growth.stop_threshold),
            float(growth.soft_threshold * np.sqrt(2 * np.log(np.count_nonzero(self.is_observed)))),
            0.0,
        )
