"""A posterior over sums of trees, by Bayesian backfitting."""

from dataclasses import replace
from typing import Any

import numpy as np

from uhwt.bayes.chains import Sampler
from uhwt.bayes.ground import prepare
from uhwt.bayes.posterior import Posterior
from uhwt.domains.base import Domain
from uhwt.estimators import checks
from uhwt.estimators.bayesian import AUTO, BayesianRegressor
from uhwt.trees.samples import Sample

# Without noise each tree is pinned by the others, and chains freeze. So the noise is at least the lesser of
# these shares of the sd of y and of the differences between neighbours.
_LEAST_NOISE = 0.05, 0.7
_FEWEST_SCORES = 100  # with fewer, calibration would add more error than it removes


class BayesianUHEnsembleRegressor(BayesianRegressor):
    """A sum of unbalanced Haar trees, each in its own random frame, sampled by Bayesian backfitting.

    Parameters
    ----------
    domain : Sphere, Surface or Box, optional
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
    split, n_cuts, max_depth, min_samples_leaf
        The trees that the prior allows, as in `BayesianUHTreeRegressor`.
    noise, scale, scale_decay, slab_probabilities
        As in `BayesianUHTreeRegressor`. Those that are "auto" are sampled.
    split_probability, split_decay : float
        A cell is cut with the prior probability ``split_probability * split_decay ** depth``.
    calibrate : bool
        Whether predictive intervals are stretched to fit the errors at observations that were held out of the
        burn-in, if there are 100. Otherwise they are the model's own. Draws and sds are never changed.
    random_state, n_jobs, progress
        As in `UHBoostingRegressor`.

    Attributes
    ----------
    r_hat_, effective_sample_size_ : float
        Those of the field, at the worst tenth of 200 places between the observations. Above an R-hat of 1.2,
        `fit` gives a ``ConvergenceWarning``.
    n_chains_ : int
    settings_ : dict
        ``n_estimators``, ``thin``, the posterior median of each hyperparameter, and the two diagnostics.
    validation_error_ : float
        The mean squared error at the observations held out of the burn-in; NaN if `n_burn` is under 20.
    """

    _model_type = Posterior

    def __init__(
        self,
        domain: Domain | None = None,
        *,
        prior: str = "gaussian",
        n_estimators: int | str = "auto",
        n_draws: int = 100,
        n_burn: int = 60,
        n_chains: int = 2,
        thin: int | str = "auto",
        rotation: str | None = "random",
        split: str = "adapt",
        n_cuts: int | str = "auto",
        max_depth: int | None = None,
        min_samples_leaf: int = 1,
        noise: float | str = "auto",
        scale: float | str = "auto",
        scale_decay: float | str = 0.0,
        split_probability: float = 0.95,
        split_decay: float = 0.5,
        slab_probabilities: tuple[float, float] | str = "auto",
        calibrate: bool = True,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.domain = domain
        self.prior = prior
        self.n_estimators = n_estimators
        self.n_draws = n_draws
        self.n_burn = n_burn
        self.n_chains = n_chains
        self.thin = thin
        self.rotation = rotation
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
        self.calibrate = calibrate
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def _check_parameters(self, domain: Domain) -> None:
        self._check_model(depths=(None,), chances=())
        checks.check_count("n_estimators", self.n_estimators, 1, also=AUTO)
        checks.check_choice("calibrate", self.calibrate, (True, False))
        checks.check_choice("rotation", self.rotation, ("random", None))

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[Posterior, dict[str, Any], float]:
        n_trees = int(
            np.clip(len(sample) // 3, 100, 500) if self.n_estimators == "auto" else self.n_estimators
        )
        thin = int(np.clip(4e7 // (n_trees * len(sample)), 1, 6) if self.thin == "auto" else self.thin)
        keys = sample.domain.draw_keys(self.rotation, n_trees, sample.points, sample.weight, rng)
        ground, values = prepare(sample, keys, self._limits()), self._standardise(sample)
        prior, free = self._first_prior(values.unit, n_trees)
        least = min(_LEAST_NOISE[0], _LEAST_NOISE[1] * values.roughness)
        samplers = [
            Sampler(ground, values.y, prior, free, stream, least) for stream in rng.spawn(self.n_chains)
        ]
        with self._running(samplers, thin) as chains:
            held_out = chains.rehearse(self.n_burn, values.y)
            posterior, settings = self._sum_up(sample, values, *chains.collect(keys, self.n_draws))
        if self.calibrate and len(held_out.scores) >= _FEWEST_SCORES:
            posterior = replace(posterior, scores=held_out.scores)
        settings |= self._judge_chains(
            sample, posterior, f"Longer chains help: try thin={4 * thin}.", stacklevel=5
        )
        return posterior, {"n_estimators": n_trees, "thin": thin} | settings, values.unit**2 * held_out.error
