"""A posterior over sums of trees, by Bayesian backfitting."""

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from uhwt.bayes.chains import Sampler
from uhwt.bayes.posterior import Posterior
from uhwt.bayes.setup import set_up
from uhwt.domains.base import Domain
from uhwt.domains.samples import Sample
from uhwt.estimators import checks
from uhwt.estimators.bayesian import AUTO, BayesianRegressor
from uhwt.uncertainty.credible import credible_spread

# Without noise each tree is pinned by the others, and chains freeze. So the noise is at least the lesser of
# these shares of the sd of y and of the differences between neighbours. Higher floors mix better, but smooth
# precise data more than they need.
_LEAST_NOISE = 0.05, 0.7
_FEWEST_SCORES = 100  # with fewer, calibration would add more error than it removes


@dataclass(eq=False, repr=False)
class BayesianUHEnsembleRegressor(BayesianRegressor):
    """A sum of unbalanced Haar trees, each in its own random frame, sampled by Bayesian backfitting.

    This is the model of BART (Bayesian additive regression trees), with cuts that follow the domain's geometry and
    a prior on each cut's contrast, the difference between the means of its sides, in place of one on the leaves:

        y = intercept + g_1(x) + ... + g_m(x) + normal noise.

    Parameters
    ----------
    domain : Sphere, Surface, Volume or Box, optional
        What the leading columns of ``X`` mean. The default is ``Sphere()``: longitude and latitude.
    prior : {"gaussian", "laplace", "spike_slab"}
        The prior of each cut's contrast.
    n_estimators : int or "auto"
        The number of trees. "auto" is one for every three observations, from 100 to 500.
    n_draws, n_burn : int
        The steps that each chain keeps, and those that it first throws away.
    n_chains : int
        Chains run in parallel threads, and share the frames.
    thin : int or "auto"
        The sweeps through all trees in one step. "auto" is 6 for small data, and falls to 1 for large.
    rotation : {"random", None}
        Each tree's frame: random, or the same for all.
    split : {"adapt", "balance", "adapt_vertex"}
        Where a triangle may be cut: at any of its three midpoints, at that of its longest edge, or at `n_cuts`
        points of each edge. On a `Box`, ``"balance"`` cuts at the middle one of the coordinates in a cell.
    n_cuts : int or "auto"
        The most locations, evenly spaced, that a cell may be cut at along an axis, a covariate or an edge.
        "auto" is 63, or 7 on an edge.
    max_depth : int or None
        The most cuts below a base cell. None is full depth.
    min_samples_leaf : int
        The fewest observations on each side of a cut.
    noise : float or "auto"
        The sd of an observation of average weight, in the units of y. Here and below, "auto" is sampled.
    scale, scale_decay : float or "auto"
        A contrast has the prior sd ``scale * share ** scale_decay``, where its cell holds that share of the data.
    split_probability, split_decay : float
        A cell is cut with the prior probability ``split_probability * split_decay ** depth``.
    slab_probabilities : pair of float, or "auto"
        With ``"spike_slab"``, the probabilities of a non-zero contrast below a zero one, and below a non-zero one.
    calibrate : bool
        Whether predictive intervals are scaled to fit the errors at observations that were held out of the
        burn-in, if there are 100 or more. From 20, draws and sds are narrowed where those errors are mostly noise.
        Otherwise all are the model's own.
    random_state : int or numpy generator, optional
        The same seed gives the same bits.
    n_jobs : int, optional
        Threads; all cores by default. Results do not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default long fits show one on a terminal.

    Attributes
    ----------
    r_hat_, effective_sample_size_ : float
        Those of the field, at the worst tenth of 200 places between the observations. Above an R-hat of 1.2,
        `fit` gives a ``ConvergenceWarning``.
    n_chains_ : int
        The number of chains that the draws come from.
    settings_ : dict
        ``n_estimators``, ``thin``, the posterior median of each hyperparameter, and the two diagnostics.
    validation_error_ : float
        The mean squared error at the observations held out of the burn-in. NaN if `n_burn` is under 20, or
        there are fewer than 8 observations.

    See Also
    --------
    BayesianUHTreeRegressor : One tree, with an exact posterior and a partition to read.

    Examples
    --------
    >>> import numpy as np
    >>> import uhwt
    >>> rng = np.random.default_rng(0)
    >>> X = uhwt.datasets.sample_sphere(100, rng)
    >>> y = X[:, 2] + rng.normal(0, 0.3, 100)
    >>> model = uhwt.BayesianUHEnsembleRegressor(uhwt.Sphere("xyz"), n_estimators=30, random_state=0).fit(X, y)
    >>> north, south = model.predict([[0, 0, 1], [0, 0, -1]])
    >>> bool(north > 0 > south), model.r_hat_ < 1.2
    (True, True)
    >>> model.sample_posterior(X[:3]).shape
    (200, 3)
    """

    _records: ClassVar = {"_model": Posterior}

    domain: Domain | None = None
    _: KW_ONLY
    prior: str = "gaussian"
    n_estimators: int | str = "auto"
    n_draws: int = 100
    n_burn: int = 60
    n_chains: int = 2
    thin: int | str = "auto"
    rotation: str | None = "random"
    split: str = "adapt"
    n_cuts: int | str = "auto"
    max_depth: int | None = None
    min_samples_leaf: int = 1
    noise: float | str = "auto"
    scale: float | str = "auto"
    scale_decay: float | str = 0.0
    split_probability: float = 0.95
    split_decay: float = 0.5
    slab_probabilities: tuple[float, float] | str = "auto"
    calibrate: bool = True
    random_state: Any = None
    n_jobs: int | None = None
    progress: bool | None = None

    def _check_parameters(self, domain: Domain) -> None:
        self._check_model(other_depths=(None,), other_probabilities=())
        checks.check_count("n_estimators", self.n_estimators, 1, also=AUTO)
        checks.check_choice("calibrate", self.calibrate, (True, False))
        checks.check_choice("rotation", self.rotation, ("random", None))

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[Posterior, dict[str, Any], float]:
        # More trees give a smoother field, and cost time and memory in proportion.
        auto_trees = np.clip(len(sample) // 3, 100, 500)
        n_trees = int(auto_trees if self.n_estimators == "auto" else self.n_estimators)
        # A sweep costs trees times rows. A step gets a fixed budget of that, so cheap problems mix for longer.
        thin = int(np.clip(4e7 // (n_trees * len(sample)), 1, 6) if self.thin == "auto" else self.thin)
        keys = sample.domain.draw_keys(self.rotation, n_trees, sample.points, sample.weight, rng)
        setup, values = set_up(sample, keys, self._limits()), self._standardise(sample)
        prior, free = self._initial_prior(values.unit, n_trees)
        least = min(_LEAST_NOISE[0], _LEAST_NOISE[1] * values.neighbour_noise)
        streams = rng.spawn(self.n_chains)
        samplers = [Sampler(setup, values.y, prior, free, stream, least) for stream in streams]
        with self._running(samplers, thin) as chains:
            held_out = chains.burn_in(self.n_burn, values.y)
            posterior, settings = self._build_posterior(sample, values, *chains.collect(keys, self.n_draws))
        if self.calibrate and len(held_out.scores) >= _FEWEST_SCORES:
            posterior = replace(posterior, scores=held_out.scores)
        if self.calibrate:
            posterior = replace(posterior, spread=credible_spread(sample, posterior, held_out))
        # Four times the sweeps halve the Monte Carlo error.
        settings |= self._check_convergence(sample, posterior, f"Longer chains help: try thin={4 * thin}.")
        return posterior, {"n_estimators": n_trees, "thin": thin} | settings, values.unit**2 * held_out.error
