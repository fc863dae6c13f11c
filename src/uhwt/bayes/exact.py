"""The exact posterior over one tree: its evidence, best hyperparameters, mean, draws and most probable tree."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize, special

from uhwt.bayes.hyperparameters import TYPICAL_NOISE, scale_rate
from uhwt.bayes.lattice import Listing
from uhwt.bayes.thicket import Draw, Thicket, leaf_matrix, nodes_of
from uhwt.kernels.candidates import NO_CHILD
from uhwt.kernels.lattice import Tables, mark_reached, recurse, spread, walk
from uhwt.kernels.nodes import BASE, Nodes
from uhwt.kernels.priors import GAUSSIAN, Prior

_NEGLIGIBLE = 1e-15  # a cut this improbable is left out of the model


class Recursion:
    """The sum over all trees in a listing, for values of mean 0 and weights that add up to 1."""

    def __init__(self, listing: Listing, y: np.ndarray, weight: np.ndarray) -> None:
        self._listing, self._lattice, self._count = listing, listing.lattice, len(y)
        self._tables = Tables(np.zeros((len(self._lattice.cells), 2)), np.zeros((len(listing.cuts), 2)))
        self._squares = len(y) * float(np.sum(weight * y * y))
        self._constant = float(np.log(len(y) * weight / (2 * np.pi)).sum()) / 2
        self._prior_masses: dict[tuple[float, float], float] = {}
        room = 2 * (len(y) + np.count_nonzero(listing.cuts["rule"] == BASE)) + 1
        self._path, self._values = np.empty((room, 3), np.int64), np.empty(room)

    def log_evidence(self, prior: Prior) -> float:
        """Return the log of the marginal likelihood."""
        flat = self._constant - self._count * np.log(prior.noise) - self._squares / (2 * prior.noise**2)
        intercept = -np.log1p(self._count / prior.noise**2) / 2
        mass = self._prior_mass(prior.split_probability, prior.split_decay)
        return float(flat + intercept - mass + recurse(self._lattice, prior, False, self._tables))

    def best_prior(self, start: Prior, free: Sequence[str], on_step: Callable[[], object]) -> Prior:
        """Maximise the evidence, times weak priors that keep a few points from giving extreme values."""
        power, rate = scale_rate(start.kind, 1)

        def prior_at(numbers: np.ndarray) -> Prior:
            values = {name: _unlink(name, number) for name, number in zip(free, numbers, strict=True)}
            return start._replace(**values)  # type: ignore[arg-type]

        def loss(numbers: np.ndarray) -> float:
            prior = prior_at(numbers)
            precisions = (TYPICAL_NOISE / prior.noise) ** 2, rate / prior.scale**power
            belief = sum(np.log(each) - each for each in precisions)
            belief -= sum(
                np.logaddexp(-x, x) for name, x in zip(free, numbers / 2, strict=True) if _is_share(name)
            )
            on_step()
            return -(self.log_evidence(prior) + belief) / self._count

        if not free:
            return start
        numbers = [_link(name, getattr(start, name)) for name in free]
        options = {"eps": 1e-4, "ftol": 1e-7, "maxiter": 40}
        return prior_at(optimize.minimize(loss, numbers, bounds=[(-12, 12)] * len(free), options=options).x)

    def best_tree(self, prior: Prior) -> Nodes:
        """Return the most probable cuts and states, with the posterior mean given them."""
        recurse(self._lattice, prior, True, self._tables)
        path, values = self._walk(prior, True, np.random.default_rng(0))
        is_cut = path[:, 2] >= 0
        return nodes_of(is_cut, self._listing.cuts[path[is_cut, 2]], values.copy())

    def thicket(
        self,
        prior: Prior,
        keys: np.ndarray,
        n_draws: int,
        rng: np.random.Generator,
        on_step: Callable[[], object],
    ) -> Thicket:
        """Return the exact mean, with independent draws."""
        recurse(self._lattice, prior, False, self._tables)
        chance, mean = np.zeros(len(self._listing.cuts)), np.zeros(len(self._lattice.cells))
        spread(self._lattice, prior, self._tables, chance, mean)
        is_kept, draws = chance > _NEGLIGIBLE, []
        for intercept in rng.normal(0, (1 + self._count / prior.noise**2) ** -0.5, n_draws):
            path, values = self._walk(prior, False, rng)
            is_cut = path[:, 2] >= 0
            is_kept[path[is_cut, 2]] = True
            draws.append(
                (path[~is_cut, 0].astype(np.int32), (intercept + values[~is_cut]).astype(np.float32))
            )
            on_step()
        return self._spanning_thicket(keys, is_kept, mean, draws)

    def _spanning_thicket(
        self, keys: np.ndarray, is_kept: np.ndarray, mean: np.ndarray, draws: list[Draw]
    ) -> Thicket:
        """Lead to each cell by one cut alone, so that a point meets it once."""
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
        used = self._listing.cuts[cuts[is_used]]
        return Thicket.of(keys, used, parent[is_used], children[is_used], leaves, mean[np.append(0, cells)])

    def _walk(self, prior: Prior, maximise: bool, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        count = walk(self._lattice, prior, self._tables, maximise, rng, self._path, self._values)
        return self._path[:count], self._values[:count]

    def _prior_mass(self, probability: float, decay: float) -> float:
        """Give the log of the chance that the prior, left to itself, would draw an allowed tree."""
        if (probability, decay) not in self._prior_masses:
            blind = Prior(GAUSSIAN, 1.0, 0.0, 0.0, probability, decay)
            self._prior_masses[probability, decay] = recurse(self._lattice, blind, False, self._tables)
        return self._prior_masses[probability, decay]


def _is_share(name: str) -> bool:
    return name not in ("noise", "scale")


def _link(name: str, value: float) -> float:
    return float(special.logit(value) if _is_share(name) else np.log(value))


def _unlink(name: str, number: float) -> float:
    return float(special.expit(number) if _is_share(name) else np.exp(number))
