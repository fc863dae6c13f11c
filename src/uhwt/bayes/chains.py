"""Markov chains over one tree or a sum of trees."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from uhwt.bayes import hyperparameters
from uhwt.bayes.ground import Ground
from uhwt.bayes.rehearsal import HeldOut, Rehearsal
from uhwt.bayes.thicket import Collector, Draw, Thicket, nodes_of
from uhwt.kernels.backfitting import appraise, update_trees
from uhwt.kernels.candidates import CUT, NO_CHILD, NODE
from uhwt.kernels.moves import MAX_DIRECTIONS, Bench, Chain
from uhwt.kernels.nodes import Nodes
from uhwt.kernels.priors import Prior
from uhwt.kernels.threads import chunks, run_each

MAX_NODES = 2**19  # below the base cells, in all trees of a chain: this bounds the model on any grid
_ROWS_AT_ONCE = 2**24  # between chances to stop
_EFFORT = 256.0  # cells with more rows get cheaper and rarer moves
_LONE_EFFORT = 64 * _EFFORT
_SHORTEST_REHEARSAL = 20
_SWEEPS_PER_MOVE = 3


class Sampler:
    """One chain. It draws the hyperparameters named in `free`, but for the chances of a cut."""

    def __init__(
        self,
        ground: Ground,
        y: np.ndarray,
        prior: Prior,
        free: Collection[str],
        rng: np.random.Generator,
        least_noise: float = 0.0,
    ) -> None:
        self.space, self.prior, self._free, self.rng = ground.space, prior, set(free), rng
        self._least_noise, self._variance = least_noise, float(np.sum(self.space.weight * y * y))
        self._n_trees, used = len(ground.keys), len(ground.nodes)
        room = used + min(2 * len(y) * self._n_trees, MAX_NODES)
        nodes, cuts = np.zeros(room, NODE), np.zeros(room, CUT)
        nodes[:used], cuts[:used] = ground.nodes, ground.cuts
        self.chain = Chain(
            nodes, cuts, np.empty(room, np.int32), np.array([used, 0]), ground.rows.copy(), y.copy()
        )
        n_options = MAX_DIRECTIONS * max(self.space.n_cuts, self.space.n_shares) + 1
        lists = (np.empty(length, np.int64) for length in (MAX_DIRECTIONS, room, room))
        self.bench = Bench(ground.tally(), np.zeros(n_options, CUT), np.empty(n_options), *lists)
        self.rehearsal: Rehearsal | None = None
        self._batches = chunks(self._n_trees, 1 + _ROWS_AT_ONCE // len(y))

    @property
    def in_use(self) -> tuple[np.ndarray, np.ndarray]:
        """The nodes and their cuts, among them some spare leaves."""
        used = self.chain.counts[0]
        return self.chain.nodes[:used], self.chain.cuts[:used]

    def advance(self, n_sweeps: int) -> None:
        """Sweep through the trees. In a sum, only some sweeps move cuts: the contrasts cost less, and mix slower."""
        for sweep in range(n_sweeps):
            effort = _LONE_EFFORT if self._n_trees == 1 else _EFFORT * (sweep % _SWEEPS_PER_MOVE == 0)
            run_each(partial(self._update_trees, effort), self._batches, 1)
            self._update_prior()
            if self.rehearsal is not None:
                self.rehearsal.update(self.prior.noise)

    def lone_tree(self) -> tuple[float, Nodes]:
        """Return the only tree with its posterior means, after its log posterior up to a constant."""
        (nodes, cuts), order = self.in_use, self.bench.queue
        means = np.empty(len(nodes))
        count, score = appraise(self.space, self.prior, self.chain, order, means)
        is_cut = nodes["left"][order[:count]] != NO_CHILD
        # The score is against no contrasts at this chain's present noise.
        flat = len(self.space.weight) * (
            np.log(self.prior.noise) + self._variance / (2 * self.prior.noise**2)
        )
        return score - flat, nodes_of(is_cut, cuts[order[:count][is_cut]], means[:count])

    def _update_trees(self, effort: float, trees: slice) -> None:
        update_trees(
            self.space, self.prior, self.chain, self.bench, trees.start, trees.stop, effort, self.rng
        )

    def _update_prior(self) -> None:
        (nodes, cuts), free, rng = self.in_use, self._free, self.rng
        if "noise" in free:
            noise = hyperparameters.draw_noise(self.chain.residual, self.space.weight, self._least_noise, rng)
            self.prior = self.prior._replace(noise=noise)
        if free & {"scale", "scale_decay"}:
            self.prior = hyperparameters.draw_scales(self.prior, free, self._n_trees, nodes, rng)
        if free.intersection(hyperparameters.SLABS):
            self.prior = hyperparameters.draw_slabs(self.prior, free, nodes, cuts, rng)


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

    def rehearse(self, n_steps: int, y: np.ndarray) -> HeldOut:
        """Burn in, for most of the way without some of the values, and return how well those were predicted."""
        if n_steps < _SHORTEST_REHEARSAL:
            self.advance(n_steps)
            return HeldOut(np.nan, np.empty(0))
        rehearsals = [
            Rehearsal(y, each.space.weight, each.chain.residual, each.rng) for each in self._samplers
        ]
        for sampler, rehearsal in zip(self._samplers, rehearsals, strict=True):
            sampler.rehearsal = rehearsal
        takes, length = [], 3 * n_steps // 10
        for _ in range(3):  # the first only lets the chains settle
            self.advance(length)
            takes.append(np.hstack([rehearsal.take() for rehearsal in rehearsals]))
        for sampler, rehearsal in zip(self._samplers, rehearsals, strict=True):
            rehearsal.end()
            sampler.rehearsal = None
        self.advance(n_steps - 3 * length)
        return HeldOut.of(takes[1], takes[2], np.hstack([rehearsal.weight for rehearsal in rehearsals]))

    def collect(
        self, keys: np.ndarray, n_draws: int, on_draw: Callable[[], object] = lambda: None
    ) -> tuple[Thicket, np.ndarray]:
        """Return the next draws, and their priors, of shape (chains, draws, fields)."""
        collector, priors = Collector(keys), []
        draws: list[list[Draw]] = [[] for _ in self._samplers]
        for _ in range(n_draws):
            self.advance(1)
            for sampler, own in zip(self._samplers, draws, strict=True):
                own.append(collector.add(*sampler.in_use))
            priors.append([sampler.prior for sampler in self._samplers])
            on_draw()
        return collector.thicket([draw for own in draws for draw in own]), np.array(priors).swapaxes(0, 1)
