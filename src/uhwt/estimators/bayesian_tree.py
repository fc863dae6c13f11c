"""A posterior over one tree: exact, or by a Markov chain."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from uhwt.bayes.chains import Sampler
from uhwt.bayes.exact import Recursion
from uhwt.bayes.lattice import affordable_listing
from uhwt.bayes.posterior import Posterior
from uhwt.bayes.setup import SamplerSetup, set_up
from uhwt.domains.base import Domain
from uhwt.domains.samples import Sample
from uhwt.estimators import checks
from uhwt.estimators.bayesian import AUTO, BayesianRegressor, Standardised
from uhwt.io.models.records import Record
from uhwt.kernels.trees.nodes import Nodes
from uhwt.threads import reporting
from uhwt.trees.ensemble import TreeEnsemble
from uhwt.trees.outlines import leaf_mesh

if TYPE_CHECKING:
    import pyvista

_ADVICE = "A lone tree seldom leaves its first cuts: use inference='exact' or BayesianUHEnsembleRegressor."


@dataclass(frozen=True)
class TreePosterior(Record):
    """A posterior, with its most probable tree and the log density of y, both in the units of y."""

    posterior: Posterior
    best: TreeEnsemble
    log_marginal_likelihood: float


@dataclass(eq=False, repr=False)
class BayesianUHTreeRegressor(BayesianRegressor):
    """The posterior over the cuts and contrasts of one unbalanced Haar tree.

    This is a form of Bayesian CART whose parameters are wavelet contrasts, one for each cut. They are independent
    given the tree, so a recursion can sum over all trees.

    If inference is exact, hyperparameters that are "auto" maximise the marginal likelihood times weak priors. A chain
    samples them, except `split_probability` and `split_decay`, which it takes as 0.95 and 0.5.

    Parameters
    ----------
    domain : Sphere, Surface, Volume or Box, optional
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
        With ``"spike_slab"``, the probabilities of a non-zero contrast below a zero one, and below a non-zero one.
    n_draws, n_chains : int
        Each chain keeps `n_draws`. Exact draws are independent, and only grouped as chains.
    n_burn : int
        The steps that a chain first throws away.
    thin : int or "auto"
        The sweeps through the tree in one step. "auto" is 20 for small data, and falls to 1 for large.
    random_state : int or numpy generator, optional
        The same seed gives the same bits.
    n_jobs : int, optional
        Threads; all cores by default. Results do not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default long fits show one on a terminal.

    Attributes
    ----------
    log_marginal_likelihood_ : float
        The log density of y, given the hyperparameters. NaN unless inference is exact.
    r_hat_, effective_sample_size_ : float
        Those of the field, at the worst tenth of 200 places between the observations. Above an R-hat of 1.2,
        ``inference="mcmc"`` gives a ``ConvergenceWarning``.
    n_chains_ : int
        The number of chains that the draws come from, or are grouped as.
    settings_ : dict
        The hyperparameters and all else that was "auto".
    validation_error_ : float
        NaN: no data are held out.

    See Also
    --------
    BayesianUHEnsembleRegressor : A sum of trees, whose predictions and intervals suit smooth fields better.

    Examples
    --------
    The marginal likelihood prefers a tree that may cut at a step to one that may not cut at all:

    >>> import numpy as np
    >>> import uhwt
    >>> rng = np.random.default_rng(0)
    >>> X = np.linspace(0, 1, 32)[:, None]
    >>> y = np.where(X[:, 0] < 0.5, 1.0, 3.0) + rng.normal(0, 0.1, 32)
    >>> tree = uhwt.BayesianUHTreeRegressor(uhwt.Box(), random_state=0).fit(X, y)
    >>> tree.predict([[0.2], [0.8]]).round().tolist()
    [1.0, 3.0]
    >>> constant = uhwt.BayesianUHTreeRegressor(uhwt.Box(), max_depth=0, random_state=0).fit(X, y)
    >>> tree.log_marginal_likelihood_ > constant.log_marginal_likelihood_
    True
    """

    _records: ClassVar = {"_model": TreePosterior}

    domain: Domain | None = None
    _: KW_ONLY
    prior: str = "gaussian"
    inference: str = "exact"
    split: str = "adapt"
    n_cuts: int | str = "auto"
    max_depth: int | str | None = "auto"
    min_samples_leaf: int = 1
    noise: float | str = "auto"
    scale: float | str = "auto"
    scale_decay: float | str = "auto"
    split_probability: float | str = "auto"
    split_decay: float | str = "auto"
    slab_probabilities: tuple[float, float] | str = "auto"
    n_draws: int = 250
    n_burn: int = 100
    n_chains: int = 2
    thin: int | str = "auto"
    random_state: Any = None
    n_jobs: int | None = None
    progress: bool | None = None

    @property
    def log_marginal_likelihood_(self) -> float:
        """The log density of y given the hyperparameters, summed over all trees and integrated over contrasts.

        Returns
        -------
        float
            A natural log, of a density in the units of y. The difference between two fits to the same data is a log
            Bayes factor at their fitted hyperparameters. NaN unless inference is exact.

        Examples
        --------
        >>> import uhwt
        >>> X = np.linspace(0, 1, 32)[:, None]
        >>> y = (X[:, 0] > 0.5) + np.random.default_rng(0).normal(0, 0.1, 32)
        >>> step, flat = (uhwt.BayesianUHTreeRegressor(uhwt.Box(), max_depth=n).fit(X, y) for n in (1, 0))
        >>> step.log_marginal_likelihood_ > flat.log_marginal_likelihood_ + 10
        True
        """
        check_is_fitted(self)
        return self._model.log_marginal_likelihood

    def partition(self) -> "pyvista.PolyData":
        """Return the leaves of the most probable tree as a mesh.

        After ``inference="mcmc"``, the tree is the best one drawn.

        Returns
        -------
        pyvista.PolyData
            With the cell arrays ``value``, the posterior mean given that tree in the units of y, and ``leaf``, the
            number of the leaf that the cell belongs to.

        Examples
        --------
        >>> import numpy as np
        >>> import uhwt
        >>> X = np.indices((8, 8)).reshape(2, -1).T
        >>> y = np.where(X[:, 0] < 3, 1.0, 3.0) + np.random.default_rng(0).normal(0, 0.1, 64)
        >>> tree = uhwt.BayesianUHTreeRegressor(uhwt.Box(), max_depth=1, random_state=0).fit(X, y)
        >>> sorted(tree.partition()["value"].round().tolist())
        [1.0, 3.0]
        """
        check_is_fitted(self)
        return leaf_mesh(self._model.best, self.domain_, self.n_features_in_)

    def _check_parameters(self, domain: Domain) -> None:
        self._check_model(other_depths=(None, *AUTO), other_probabilities=AUTO)
        checks.check_choice("inference", self.inference, ("exact", "mcmc"))

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[TreePosterior, dict[str, Any], float]:
        keys = sample.domain.draw_keys(None, 1, sample.points, sample.weight, rng)
        setup, values = set_up(sample, keys, self._limits()), self._standardise(sample)
        infer = self._sum_over_trees if self.inference == "exact" else self._sample_trees
        posterior, settings, best, log_density = infer(sample, setup, values, rng)
        best = best._replace(value=values.centre + values.unit * best.value)
        return TreePosterior(posterior, TreeEnsemble.of(keys, [best]), log_density), settings, np.nan

    def _sum_over_trees(
        self, sample: Sample, setup: SamplerSetup, values: Standardised, rng: np.random.Generator
    ) -> tuple[Posterior, dict[str, Any], Nodes, float]:
        """Return the exact posterior, its settings, the best tree for standardised y, and the log density of y."""
        prior, free = self._initial_prior(values.unit, 1)
        shape = int(self.n_chains), int(self.n_draws)
        with reporting(self.progress, "Summing over trees") as bar:
            listing, n_cuts = affordable_listing(setup, values.y, self._limits(), self.max_depth == "auto")
            recursion = Recursion(listing, values.y, setup.design.weight)
            prior = recursion.best_prior(prior, free, bar.update)
            trees = recursion.trees(prior, setup.keys, shape[0] * shape[1], rng, bar.update)
        posterior, settings = self._build_posterior(sample, values, trees, np.tile(prior, (*shape, 1)))
        log_density = recursion.log_marginal_likelihood(prior) - len(sample) * float(np.log(values.unit))
        settings = {"max_depth": listing.depth, "n_cuts": n_cuts} | settings
        return posterior, settings, recursion.best_tree(prior), log_density

    def _sample_trees(
        self, sample: Sample, setup: SamplerSetup, values: Standardised, rng: np.random.Generator
    ) -> tuple[Posterior, dict[str, Any], Nodes, float]:
        """Return the same as `_sum_over_trees`, from Markov chains, which give no density of y."""
        # A sweep costs more with more rows. A step gets a fixed budget of them, so cheap problems mix for longer.
        thin = int(np.clip(4e5 // len(sample), 1, 20) if self.thin == "auto" else self.thin)
        prior, free = self._initial_prior(values.unit, 1)
        samplers = [Sampler(setup, values.y, prior, free, stream) for stream in rng.spawn(self.n_chains)]
        best: list[tuple[float, Nodes]] = []

        def keep_best() -> None:
            best[:] = [max(best + [sampler.scored_tree() for sampler in samplers], key=lambda pair: pair[0])]

        with self._running(samplers, thin) as chains:
            chains.advance(self.n_burn)
            trees, priors = chains.collect(setup.keys, self.n_draws, keep_best)
            posterior, settings = self._build_posterior(sample, values, trees, priors)
        settings |= self._check_convergence(sample, posterior, _ADVICE)
        return posterior, {"thin": thin} | settings, best[0][1], np.nan
