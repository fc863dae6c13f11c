"""The exact posterior over one tree: its marginal likelihood, mean, draws and most probable tree.

With Φ from the recursion over trees in `uhwt.kernels.bayes.lattice`, the marginal likelihood is

    p(y) = p(y | no cuts) * Φ(root) / Z.

Z is Φ(root) with every Bayes factor 1. It is needed because the prior is conditioned on never picking a direction
that has no allowed cut. Hyperparameters are set by empirical Bayes, but under weak priors and not by p(y) alone.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize, special

from uhwt.bayes.hyperparameters import TYPICAL_NOISE, scale_rate
from uhwt.bayes.lattice import Listing
from uhwt.bayes.posterior_trees import Draw, PosteriorTrees, leaf_matrix, nodes_of
from uhwt.kernels.bayes.candidates import NO_CHILD
from uhwt.kernels.bayes.lattice import PhiTables, accumulate_means, mark_reached, recurse, select_tree
from uhwt.kernels.bayes.priors import GAUSSIAN, Prior
from uhwt.kernels.trees.nodes import BASE, Nodes

_NEGLIGIBLE = 1e-15  # a cut this improbable moves the mean by about a rounding error, so the model omits it
_LINK_BOUND = 12  # on logs and logits: wide for standardised y, yet no probability rounds to 0 or 1
# Each evaluation is a whole recursion, so the search gives up the last digits for fewer of them. The step `eps` of
# its finite differences stands well above the rounding in a sum over many cuts.
_SEARCH_OPTIONS = {"eps": 1e-4, "ftol": 1e-7, "maxiter": 40}


class Recursion:
    """The sum over all trees in a listing, for values of mean 0 and weights that add up to 1."""

    def __init__(self, listing: Listing, y: np.ndarray, weight: np.ndarray) -> None:
        self._listing, self._lattice, self._count = listing, listing.lattice, len(y)
        self._tables = PhiTables(np.zeros((len(self._lattice.cells), 2)), np.zeros((len(listing.cuts), 2)))
        self._squares = len(y) * float(np.sum(weight * y * y))
        self._constant = float(np.log(len(y) * weight / (2 * np.pi)).sum()) / 2
        self._prior_masses: dict[tuple[float, float], float] = {}
        room = 2 * (len(y) + np.count_nonzero(listing.cuts["rule"] == BASE)) + 1
        self._path, self._values = np.empty((room, 3), np.int64), np.empty(room)

    def log_marginal_likelihood(self, prior: Prior) -> float:
        """Return the log density of the standardised values."""
        log_null = self._constant - self._count * np.log(prior.noise) - self._squares / (2 * prior.noise**2)
        intercept = -np.log1p(self._count / prior.noise**2) / 2
        mass = self._prior_mass(prior.split_probability, prior.split_decay)
        return float(log_null + intercept - mass + recurse(self._lattice, prior, False, self._tables))

    def best_prior(self, start: Prior, free: Sequence[str], on_step: Callable[[], object]) -> Prior:
        """Maximise the marginal likelihood over `free`, with weak priors that keep a few points from extremes."""
        power, rate = scale_rate(start.kind, 1)

        def prior_at(numbers: np.ndarray) -> Prior:
            values = {name: _unlink(name, number) for name, number in zip(free, numbers, strict=True)}
            return start._replace(**values)  # type: ignore[arg-type]

        def loss(numbers: np.ndarray) -> float:
            prior = prior_at(numbers)
            precisions = (TYPICAL_NOISE / prior.noise) ** 2, rate / prior.scale**power
            # Exponential priors, as densities of the logs; and sqrt(p (1 - p)) for each proportion p, to favour 1/2.
            log_prior = sum(np.log(each) - each for each in precisions)
            halves = [number / 2 for name, number in zip(free, numbers, strict=True) if _is_proportion(name)]
            log_prior -= sum(np.logaddexp(-half, half) for half in halves)
            on_step()
            return -(self.log_marginal_likelihood(prior) + log_prior) / self._count

        if not free:
            return start
        numbers = [_link(name, getattr(start, name)) for name in free]
        bounds = [(-_LINK_BOUND, _LINK_BOUND)] * len(free)
        return prior_at(optimize.minimize(loss, numbers, bounds=bounds, options=_SEARCH_OPTIONS).x)

    def best_tree(self, prior: Prior) -> Nodes:
        """Return the most probable cuts and states, with the posterior mean given them."""
        recurse(self._lattice, prior, True, self._tables)
        path, values = self._select(prior, True, np.random.default_rng(0))
        is_cut = path[:, 2] >= 0
        return nodes_of(is_cut, self._listing.cuts[path[is_cut, 2]], values.copy())

    def trees(
        self,
        prior: Prior,
        keys: np.ndarray,
        n_draws: int,
        rng: np.random.Generator,
        on_step: Callable[[], object],
    ) -> PosteriorTrees:
        """Return the exact mean, with independent draws."""
        recurse(self._lattice, prior, False, self._tables)
        inclusion, mean = np.zeros(len(self._listing.cuts)), np.zeros(len(self._lattice.cells))
        accumulate_means(self._lattice, prior, self._tables, inclusion, mean)
        is_kept, draws = inclusion > _NEGLIGIBLE, []
        for intercept in rng.normal(0, (1 + self._count / prior.noise**2) ** -0.5, n_draws):
            path, values = self._select(prior, False, rng)
            is_cut = path[:, 2] >= 0
            is_kept[path[is_cut, 2]] = True
            leaves = path[~is_cut, 0].astype(np.int32)
            draws.append((leaves, (intercept + values[~is_cut]).astype(np.float32)))
            on_step()
        return self._spanning_trees(keys, is_kept, mean, draws)

    def _spanning_trees(
        self, keys: np.ndarray, is_kept: np.ndarray, mean: np.ndarray, draws: list[Draw]
    ) -> PosteriorTrees:
        """Reduce the lattice to one in which a single cut leads to each cell, so that a point meets it once."""
        cuts = np.flatnonzero(is_kept)
        cuts = cuts[mark_reached(self._listing.parent[cuts], self._lattice.children[cuts], len(mean))]
        sides = self._lattice.children[cuts].ravel()
        cells, first = np.unique(sides, return_index=True)
        number = np.full(len(mean), NO_CHILD)
        number[0], number[cells] = 0, 1 + np.arange(len(cells))
        children = np.full((len(cuts), 2), NO_CHILD)
        children.flat[first] = number[cells]
        parent = number[self._listing.parent[cuts]]
        is_used = (children != NO_CHILD).any(axis=1)
        leaves = leaf_matrix([(number[leaves], values) for leaves, values in draws], 1 + len(cells))
        used, mean = self._listing.cuts[cuts[is_used]], mean[np.append(0, cells)]
        return PosteriorTrees.of(keys, used, parent[is_used], children[is_used], leaves, mean)

    def _select(
        self, prior: Prior, maximise: bool, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        count = select_tree(self._lattice, prior, self._tables, maximise, rng, self._path, self._values)
        return self._path[:count], self._values[:count]

    def _prior_mass(self, probability: float, decay: float) -> float:
        """Return log Z: the log of the probability that the unconditioned prior would draw an allowed tree."""
        if (probability, decay) not in self._prior_masses:
            no_scale = Prior(GAUSSIAN, 1.0, 0.0, 0.0, probability, decay)  # every Bayes factor is 1
            self._prior_masses[probability, decay] = recurse(self._lattice, no_scale, False, self._tables)
        return self._prior_masses[probability, decay]


def _is_proportion(name: str) -> bool:
    return name not in ("noise", "scale")


def _link(name: str, value: float) -> float:
    """Map a hyperparameter to the real line, where the search runs."""
    return float(special.logit(value) if _is_proportion(name) else np.log(value))


def _unlink(name: str, number: float) -> float:
    return float(special.expit(number) if _is_proportion(name) else np.exp(number))
