"""A tree, a forest and boosting on an array whose noise has sd 1.

A frame here is a random tiling with one tree on each tile. Averaging over frames is the cycle spinning of wavelet
denoising. The refit is empirical Wiener shrinkage: a first fit, the guide, chooses the cuts, and a coefficient w of the
data, whose counterpart in the guide is g, becomes

    w · g² / (g² + damping).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count, islice

import numpy as np

from uhwt.arrays import wiener
from uhwt.arrays.trees import Spacing, Tiling, add_tree, draw_tiling, four_axes, leaf_bounds, spread_sizes
from uhwt.kernels.arrays.boxes import BoxRules
from uhwt.kernels.arrays.running_sums import Layers
from uhwt.trees.greedy import TreeSettings

# The least and most cells of a tile, by the number of axes. Small tiles follow detail, and large ones average noise.
_TILE_CELLS = {1: (16, 1024), 2: (48, 2048), 3: (64, 4096), 4: (81, 4096)}
# The refit averages this many trees. The variance of their mean falls as 1 / n, and is then small beside the error.
_N_REFITS = 48
_REFIT_STOP = 0.4  # in noise sds: the guide has little noise, so its small coefficients are real
_REFIT_DAMPING = 0.7  # under the noise's variance, because the guide is itself shrunk
# This is the smooth learner's share of the guide. Its errors and the trees' differ, so nearly even shares serve best.
_GUIDE_SHARE = 0.6
_FULL_DEPTH = 2**62  # deeper than any tree, and within int64


@dataclass(frozen=True)
class NoisyArray:
    """An array in units of its noise, with 0 in its gaps, and how to grow trees on it."""

    data: np.ndarray
    is_observed: np.ndarray
    settings: TreeSettings
    is_shifted: bool
    seed: int
    n_jobs: int | None
    spacing: Spacing = None

    def stopping_at(self, threshold: float) -> "NoisyArray":
        return replace(self, settings=replace(self.settings, stop_threshold=threshold))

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
        first = wiener.smooth(data, boosted, False, rng, self.n_jobs, self.spacing)
        guide = boosted + _GUIDE_SHARE * (first - boosted)
        rules = self._rules()._replace(stop=_REFIT_STOP, soft=0.0, damping=_REFIT_DAMPING)
        trees = self._average(guide, rules, islice(self._frames(1), _N_REFITS if self.is_shifted else 1))
        return trees, wiener.smooth(data, (guide + trees) / 2, True, rng, self.n_jobs, self.spacing)

    def _average(self, guide: np.ndarray, rules: BoxRules, frames: Iterable[Tiling | None]) -> np.ndarray:
        total, n_trees = np.zeros(self.data.shape), 0
        for frame in frames:
            add_tree(total, 1.0, self._layers(guide, self.data), rules, frame, self.n_jobs)
            n_trees += 1
        return total / n_trees

    def _frames(self, stream: int) -> Iterator[Tiling | None]:
        rng = np.random.default_rng([self.seed, stream])
        shape, sizes, start = four_axes(self.data.shape), _TILE_CELLS[self.data.ndim], rng.random()
        for step in count():
            yield (
                draw_tiling(shape, spread_sizes(*sizes, start, step), rng, self.spacing)
                if self.is_shifted
                else None
            )

    def _layers(self, guide: np.ndarray, data: np.ndarray) -> Layers:
        return Layers(self.is_observed.reshape(-1).view(np.uint8), guide.reshape(-1), data.reshape(-1))

    def _rules(self) -> BoxRules:
        settings = self.settings
        return BoxRules(
            settings.split == "balance",
            _FULL_DEPTH if settings.max_depth is None else min(int(settings.max_depth), _FULL_DEPTH),
            int(settings.min_samples_leaf),
            float(settings.stop_threshold),
            float(settings.soft_threshold * np.sqrt(2 * np.log(np.count_nonzero(self.is_observed)))),
            0.0,
        )
