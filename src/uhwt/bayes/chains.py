"""Markov chains over one tree or a sum of trees: Metropolis-within-Gibbs samplers, as in BART.

The model is y = μ + g_1(x) + ... + g_m(x) + noise. A sweep draws from

    p(g_t | the other trees, hyperparameters, y) for each t,  then  p(hyperparameters | trees, y).

BART fixes the prior sd of its leaves in advance. Here that of the contrasts can be sampled, like the noise, and the
burn-in of a sum also measures the error at held-out observations.
"""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from uhwt.bayes.burn_in import BurnInErrors, BurnInHoldOut
from uhwt.bayes.hyperparameters import SLABS, draw_noise, draw_scales, draw_slabs
from uhwt.bayes.posterior_trees import Draw, DrawCollector, PosteriorTrees, nodes_of
from uhwt.bayes.setup import SamplerSetup
from uhwt.kernels.bayes.backfitting import score_tree, update_trees
from uhwt.kernels.bayes.candidates import CUT, NO_CHILD, NODE
from uhwt.kernels.bayes.moves import Chain
from uhwt.kernels.bayes.priors import Prior
from uhwt.kernels.trees.nodes import Nodes
from uhwt.threads import chunks, run_each

MAX_NODES = 2**19  # below the base cells, in all trees of a chain: this bounds the model on any grid
# Rows times trees in one compiled call: fewer answer Ctrl-C sooner, but cost more calls.
_ROWS_AT_ONCE = 2**24
# A move costs a pass over its cell, so cells with more rows than this get cheaper and rarer moves. A greater
# number mixes better in a sweep, and makes the sweep slower.
_LARGE_CELL = 256.0
_LARGE_CELL_OF_ONE_TREE = 64 * _LARGE_CELL  # its sweeps are cheap, and no other tree makes up for a poor cut
_SHORTEST_HOLD_OUT = 20  # steps of burn-in; with fewer, the errors would be those of an unsettled chain
_SWEEPS_PER_MOVE = 3  # in a sum, contrasts cost less than cuts and mix more slowly, so they get more sweeps


class Sampler:
    """One chain, for standardised y. It draws the hyperparameters named in `free`, except the two ``split_*``."""

    def __init__(
        self,
        setup: SamplerSetup,
        y: np.ndarray,
        prior: Prior,
        free: Collection[str],
        rng: np.random.Generator,
        least_noise: float = 0.0,
    ) -> None:
        self.design, self.prior, self._free, self.rng = setup.design, prior, set(free), rng
        self._least_noise, self._variance = least_noise, float(np.sum(self.design.weight * y * y))
        self._n_trees, used = len(setup.keys), len(setup.nodes)
        room = used + min(2 * len(y) * self._n_trees, MAX_NODES)
        nodes, cuts, spare = np.zeros(room, NODE), np.zeros(room, CUT), np.empty(room, np.int32)
        nodes[:used], cuts[:used] = setup.nodes, setup.cuts
        self.chain = Chain(nodes, cuts, spare, np.array([used, 0]), setup.rows.copy(), y.copy())
        self._scratch = setup.scratch(room)
        self.hold_out: BurnInHoldOut | None = None
        self._batches = chunks(self._n_trees, 1 + _ROWS_AT_ONCE // len(y))

    @property
    def in_use(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and their cuts, among them some spare leaves."""
        used = self.chain.counts[0]
        return self.chain.nodes[:used], self.chain.cuts[:used]

    def advance(self, n_sweeps: int) -> None:
        """Update every tree, then the hyperparameters and any held-out values, `n_sweeps` times."""
        for sweep in range(n_sweeps):
            in_a_sum = _LARGE_CELL if sweep % _SWEEPS_PER_MOVE == 0 else 0.0
            large_cell = _LARGE_CELL_OF_ONE_TREE if self._n_trees == 1 else in_a_sum
            run_each(partial(self._update_trees, large_cell), self._batches, 1)
            self._update_prior()
            if self.hold_out is not None:
                self.hold_out.update(self.prior.noise)

    def scored_tree(self) -> tuple[float, Nodes]:
        """Return the only tree's log posterior, up to a constant, and that tree with its posterior means."""
        (nodes, cuts), order = self.in_use, self._scratch.queue
        means = np.empty(len(nodes))
        count, log_joint = score_tree(self.design, self.prior, self.chain, order, means)
        is_cut = nodes["left"][order[:count]] != NO_CHILD
        # The Bayes factors are against no contrasts, whose likelihood depends on the present noise.
        n_rows, noise = len(self.design.weight), self.prior.noise
        log_null = -n_rows * (np.log(noise) + self._variance / (2 * noise**2))
        return log_joint + log_null, nodes_of(is_cut, cuts[order[:count][is_cut]], means[:count])

    def _update_trees(self, large_cell: float, batch: slice) -> None:
        trees = batch.start, batch.stop
        update_trees(self.design, self.prior, self.chain, self._scratch, trees, large_cell, self.rng)

    def _update_prior(self) -> None:
        (nodes, cuts), free, rng = self.in_use, self._free, self.rng
        if "noise" in free:
            noise = draw_noise(self.chain.residual, self.design.weight, self._least_noise, rng)
            self.prior = self.prior._replace(noise=noise)
        if free & {"scale", "scale_decay"}:
            self.prior = draw_scales(self.prior, free, self._n_trees, nodes, rng)
        if free.intersection(SLABS):
            self.prior = draw_slabs(self.prior, free, nodes, cuts, rng)


class Chains:
    """Samplers that advance in step, `thin` sweeps at a time, and report each step to `on_step`."""

    def __init__(
        self, samplers: list[Sampler], thin: int, n_jobs: int | None, on_step: Callable[[], object]
    ) -> None:
        self._samplers, self._thin, self._n_jobs, self._on_step = samplers, thin, n_jobs, on_step

    def advance(self, n_steps: int) -> None:
        for _ in range(n_steps):
            run_each(lambda sampler: sampler.advance(self._thin), self._samplers, self._n_jobs)
            self._on_step()

    def burn_in(self, n_steps: int, y: np.ndarray) -> BurnInErrors:
        """Burn in, for most of the way without some of the values, and return how well those were predicted."""
        if n_steps < _SHORTEST_HOLD_OUT:
            self.advance(n_steps)
            return BurnInErrors(np.nan, np.empty(0))
        hold_outs = []
        for sampler in self._samplers:
            sampler.hold_out = BurnInHoldOut(y, sampler.design.weight, sampler.chain.residual, sampler.rng)
            hold_outs.append(sampler.hold_out)
        # Three equal windows: one to settle and two to measure. The last tenth adapts to the restored values.
        windows, length = [], 3 * n_steps // 10
        for _ in range(3):
            self.advance(length)
            windows.append(np.hstack([hold_out.close_window() for hold_out in hold_outs]))
        for sampler, hold_out in zip(self._samplers, hold_outs, strict=True):
            hold_out.restore()
            sampler.hold_out = None
        self.advance(n_steps - 3 * length)
        return BurnInErrors.of(windows[1], windows[2], np.hstack([hold_out.weight for hold_out in hold_outs]))

    def collect(
        self, keys: np.ndarray, n_draws: int, on_draw: Callable[[], object] = lambda: None
    ) -> tuple[PosteriorTrees, np.ndarray]:
        """Return the next draws, chain by chain, and their hyperparameters, of shape (chains, draws, fields)."""
        collector, priors = DrawCollector(keys), []
        draws: list[list[Draw]] = [[] for _ in self._samplers]
        for _ in range(n_draws):
            self.advance(1)
            for sampler, own in zip(self._samplers, draws, strict=True):
                own.append(collector.add(*sampler.in_use))
            priors.append([sampler.prior for sampler in self._samplers])
            on_draw()
        return collector.trees([draw for own in draws for draw in own]), np.array(priors).swapaxes(0, 1)
