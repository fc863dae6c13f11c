"""A posterior over one tree: exact, or by a Markov chain."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from uhwt.bayes.budget import affordable_listing
from uhwt.bayes.chains import Sampler
from uhwt.bayes.exact import Recursion
from uhwt.bayes.ground import Ground, prepare
from uhwt.bayes.posterior import Posterior
from uhwt.domains.base import Domain
from uhwt.estimators import checks
from uhwt.estimators.bayesian import AUTO, BayesianRegressor, Standardised
from uhwt.estimators.progress import reporting
from uhwt.kernels.nodes import Nodes
from uhwt.trees.grove import Grove
from uhwt.trees.outlines import leaf_mesh
from uhwt.trees.records import Record
from uhwt.trees.samples import Sample

if TYPE_CHECKING:
    import pyvista


@dataclass(frozen=True)
class TreePosterior(Record):
    """A posterior, with its most probable tree."""

    posterior: Posterior
    best: Grove
    log_marginal_likelihood: float

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        self.check_parts(domain, n_axes, n_columns)


class BayesianUHTreeRegressor(BayesianRegressor):
    """The posterior over the cuts and contrasts of one unbalanced Haar tree.

    Hyperparameters that are "auto" maximise the marginal likelihood if inference is exact. A chain samples them,
    but for the chances of a cut, which it takes as 0.95 and 0.5.

    Parameters
    ----------
    domain : Sphere, Surface or Box, optional
        What the leading columns of ``X`` mean. The default is ``Sphere()``: longitude and latitude.
    prior : {"gaussian", "laplace", "spike_slab"}
        The prior of each cut's contrast: the difference between the means of its two sides.
    inference : {"exact", "mcmc"}
        A recursion that sums over all trees, and refuses a problem with too many; or grow, prune and swap moves.
    split : {"adapt", "balance", "adapt_vertex"}
        Where a triangle may be cut: at any of its three midpoints, at that of its longest edge, or at `n_cuts`
        points of each edge. On a `Box`, ``"balance"`` cuts at the middle one of the coordinates in a cell.
    n_cuts : int or "auto"
        The most locations, evenly spaced, that a cell may be cut at along an axis, a covariate or an edge.
        "auto" is as many as exact inference can afford; for a chain it is 63, or 7 on an edge.
    max_depth : int, None or "auto"
        The most cuts below a base cell. None is full depth. "auto" is as deep as exact inference can afford.
    min_samples_leaf : int
        The fewest observations on each side of a cut.
    noise : float or "auto"
        The sd of an observation of average weight, in the units of y.
    scale, scale_decay : float or "auto"
        A contrast has the prior sd ``scale * share ** scale_decay``, where its cell holds that share of the data.
    split_probability, split_decay : float or "auto"
        A cell is cut with the prior probability ``split_probability * split_decay ** depth``.
    slab_probabilities : pair of float, or "auto"
        With ``"spike_slab"``, the chances that a contrast is not zero if its parent's is zero, and if it is not.
    n_draws, n_chains : int
        Each chain keeps `n_draws`. Exact draws are independent, and only grouped as chains.
    n_burn : int
        The steps that a chain first throws away.
    thin : int or "auto"
        The sweeps through the tree in one step. "auto" is 20 for small data, and falls to 1 for large.
    random_state, n_jobs, progress
        As in `UHBoostingRegressor`.

    Attributes
    ----------
    log_marginal_likelihood_ : float
        The log density of y, given the hyperparameters. NaN unless inference is exact.
    r_hat_, effective_sample_size_, n_chains_
        As in `BayesianUHEnsembleRegressor`.
    settings_ : dict
        The hyperparameters and all else that was "auto".
    validation_error_ : float
        NaN: no data are held out.
    """

    _model_type = TreePosterior

    def __init__(
        self,
        domain: Domain | None = None,
        *,
        prior: str = "gaussian",
        inference: str = "exact",
        split: str = "adapt",
        n_cuts: int | str = "auto",
        max_depth: int | str | None = "auto",
        min_samples_leaf: int = 1,
        noise: float | str = "auto",
        scale: float | str = "auto",
        scale_decay: float | str = "auto",
        split_probability: float | str = "auto",
        split_decay: float | str = "auto",
        slab_probabilities: tuple[float, float] | str = "auto",
        n_draws: int = 250,
        n_burn: int = 100,
        n_chains: int = 2,
        thin: int | str = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.domain = domain
        self.prior = prior
        self.inference = inference
        self.split = split
        self.n_cuts = n_cuts
        self.max_depth = max_depth
        self.min_samples_leaf = min_samples_leaf
        self.noise = noise
        self.scale = scale
        self.scale_decay = scale_decay
        self.split_probability = split_probability
        self.split_decay = split_decay
        self.slab_probabilities = slab_probabilities
        self.n_draws = n_draws
        self.n_burn = n_burn
        self.n_chains = n_chains
        self.thin = thin
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    @property
    def log_marginal_likelihood_(self) -> float:
        check_is_fitted(self)
        return self._model.log_marginal_likelihood

    def partition(self) -> "pyvista.PolyData":
        """Return the leaves of the most probable tree as a mesh, with the cell arrays ``value`` and ``leaf``.

        A value is the posterior mean given that tree. After ``"mcmc"``, the tree is the best one drawn.
        """
        check_is_fitted(self)
        best = self._model.best
        frame = self.domain_.frame(best.keys[0], self.domain_.count_axes(self.n_features_in_))
        return leaf_mesh(best[0], frame.cells).translate(self.domain_.origin)

    def _check_parameters(self, domain: Domain) -> None:
        self._check_model(depths=(None, *AUTO), chances=AUTO)
        checks.check_choice("inference", self.inference, ("exact", "mcmc"))

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[TreePosterior, dict[str, Any], float]:
        keys = sample.domain.draw_keys(None, 1, sample.points, sample.weight, rng)
        ground, values = prepare(sample, keys, self._limits()), self._standardise(sample)
        infer = self._sum_over_trees if self.inference == "exact" else self._sample_trees
        posterior, settings, best, evidence = infer(sample, ground, values, rng)
        best = best._replace(value=values.centre + values.unit * best.value)
        return TreePosterior(posterior, Grove.of(keys, [best]), evidence), settings, np.nan

    def _sum_over_trees(
        self, sample: Sample, ground: Ground, values: Standardised, rng: np.random.Generator
    ) -> tuple[Posterior, dict[str, Any], Nodes, float]:
        prior, free = self._first_prior(values.unit, 1)
        shape = int(self.n_chains), int(self.n_draws)
        with reporting(self.progress, "Summing over trees") as bar:
            listing, n_cuts = affordable_listing(ground, values.y, self._limits(), self.max_depth == "auto")
            recursion = Recursion(listing, values.y, ground.space.weight)
            prior = recursion.best_prior(prior, free, bar.update)
            thicket = recursion.thicket(prior, ground.keys, shape[0] * shape[1], rng, bar.update)
        posterior, settings = self._sum_up(sample, values, thicket, np.tile(prior, (*shape, 1)))
        evidence = recursion.log_evidence(prior) - len(sample) * float(np.log(values.unit))
        return (
            posterior,
            {"max_depth": listing.depth, "n_cuts": n_cuts} | settings,
            recursion.best_tree(prior),
            evidence,
        )

    def _sample_trees(
        self, sample: Sample, ground: Ground, values: Standardised, rng: np.random.Generator
    ) -> tuple[Posterior, dict[str, Any], Nodes, float]:
        thin = int(np.clip(4e5 // len(sample), 1, 20) if self.thin == "auto" else self.thin)
        prior, free = self._first_prior(values.unit, 1)
        samplers = [Sampler(ground, values.y, prior, free, stream) for stream in rng.spawn(self.n_chains)]
        best: list[tuple[float, Nodes]] = []

        def keep_best() -> None:
            best[:] = [max(best + [sampler.lone_tree() for sampler in samplers], key=lambda pair: pair[0])]

        with self._running(samplers, thin) as chains:
            chains.advance(self.n_burn)
            posterior, settings = self._sum_up(
                sample, values, *chains.collect(ground.keys, self.n_draws, keep_best)
            )
        advice = (
            "A lone tree seldom leaves its first cuts: use inference='exact' or BayesianUHEnsembleRegressor."
        )
        return (
            posterior,
            {"thin": thin} | settings | self._judge_chains(sample, posterior, advice, stacklevel=6),
            best[0][1],
            np.nan,
        )
