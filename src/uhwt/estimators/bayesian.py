"""What the two Bayesian estimators share: their prior, their chains and their prediction methods."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from uhwt.bayes.chains import Chains, Sampler
from uhwt.bayes.hyperparameters import SLABS, initial_prior
from uhwt.bayes.posterior import MAX_DRAWS, Posterior
from uhwt.bayes.posterior_trees import PosteriorTrees
from uhwt.bayes.setup import TreeLimits
from uhwt.domains.base import Points
from uhwt.domains.samples import Sample
from uhwt.estimators import checks
from uhwt.estimators.base import IntervalMixin, UHRegressor
from uhwt.kernels.bayes.priors import PRIORS, SPIKE_SLAB, Prior
from uhwt.messages import warn
from uhwt.threads import reporting

if TYPE_CHECKING:
    import xarray

AUTO = ("auto",)
_WORST_R_HAT = 1.2  # catches stuck chains; the usual 1.01 would warn of short ones whose mean and sd are fine
_WIDEST_RATIO = 1e30  # of a given sd to that of y, so that no power of it overflows
_WITHOUT_PRIOR = {
    "balance4": "its four children come with three contrasts at once, and the model gives a cut one",
    "frechet": "its cuts are found by a search, and form no list that a prior could weigh",
}


class Standardised(NamedTuple):
    """Values `y` with a weighted mean of 0 and sd of 1. The observations are ``centre + unit * y``."""

    y: np.ndarray
    centre: float
    unit: float
    neighbour_noise: float  # the noise's sd in `y`, as the differences between neighbours suggest it


class BayesianRegressor(IntervalMixin, UHRegressor):
    """The base of the Bayesian estimators."""

    prior: str
    max_depth: Any
    n_cuts: Any
    noise: Any
    scale: Any
    scale_decay: Any
    split_probability: Any
    split_decay: Any
    slab_probabilities: Any
    n_draws: int
    n_burn: int
    n_chains: int
    thin: Any

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the posterior mean of the noise-free field.

        Parameters
        ----------
        X : array-like of shape (n, columns)
            Positions, followed by any covariates, as in `fit`.
        return_std : bool
            Whether to return the posterior standard deviation too.

        Returns
        -------
        mean : ndarray of shape (n,)
            In the units of y.
        sd : ndarray of shape (n,)
            Only if `return_std`. It leaves out the noise; for a new observation, use `predict_interval`.

        Examples
        --------
        >>> import numpy as np
        >>> import uhwt
        >>> rng = np.random.default_rng(0)
        >>> X = np.linspace(0, 1, 32)[:, None]
        >>> y = np.where(X[:, 0] < 0.5, 1.0, 3.0) + rng.normal(0, 0.1, 32)
        >>> model = uhwt.BayesianUHTreeRegressor(uhwt.Box(), random_state=0).fit(X, y)
        >>> mean, sd = model.predict([[0.2], [0.8]], return_std=True)
        >>> mean.round().tolist(), bool(sd.max() < 0.2)
        ([1.0, 3.0], True)
        """
        points = self._locate(X)
        mean = self._posterior.mean(self.domain_, points, self.n_jobs)
        return (mean, self._posterior.sd(self.domain_, points, self.n_jobs)) if return_std else mean

    def sample_posterior(self, X: ArrayLike) -> np.ndarray:
        """Return the posterior draws of the noise-free field.

        They are the same fields at every call, so draws at different places can be combined.

        Parameters
        ----------
        X : array-like of shape (n, columns)
            Positions, followed by any covariates, as in `fit`.

        Returns
        -------
        ndarray of shape (n_chains * n_draws, n)
            In the units of y: all draws of the first chain, then those of the second, and so on.

        Examples
        --------
        The posterior probability that the field is higher at one place than at another:

        >>> import numpy as np
        >>> import uhwt
        >>> rng = np.random.default_rng(0)
        >>> X = np.linspace(0, 1, 32)[:, None]
        >>> y = np.where(X[:, 0] < 0.5, 1.0, 3.0) + rng.normal(0, 0.1, 32)
        >>> model = uhwt.BayesianUHTreeRegressor(uhwt.Box(), n_draws=50, random_state=0).fit(X, y)
        >>> draws = model.sample_posterior([[0.2], [0.8]])
        >>> draws.shape
        (100, 2)
        >>> float(np.mean(draws[:, 1] > draws[:, 0]))
        1.0
        """
        points = self._locate(X)
        return self._posterior.draws(self.domain_, points, self.n_jobs)

    def posterior_dataset(self, X: ArrayLike) -> "xarray.Dataset":
        """Return the posterior draws by chain, as ArviZ takes them.

        Parameters
        ----------
        X : array-like of shape (n, columns)
            Positions, followed by any covariates, as in `fit`.

        Returns
        -------
        xarray.Dataset
            ``field``, along ``chain``, ``draw`` and ``point``; and the sd of the ``noise``, along the first two.
            Both are in the units of y.

        Examples
        --------
        >>> import numpy as np
        >>> import uhwt
        >>> rng = np.random.default_rng(0)
        >>> X = np.linspace(0, 1, 32)[:, None]
        >>> y = np.where(X[:, 0] < 0.5, 1.0, 3.0) + rng.normal(0, 0.1, 32)
        >>> model = uhwt.BayesianUHTreeRegressor(uhwt.Box(), n_draws=50, random_state=0).fit(X, y)
        >>> dataset = model.posterior_dataset([[0.2], [0.5], [0.8]])
        >>> dict(dataset["field"].sizes)
        {'chain': 2, 'draw': 50, 'point': 3}
        """
        import xarray

        field, noise = self.sample_posterior(X), self._posterior.unit * self._posterior.noise
        field, dims = field.reshape(*noise.shape, -1), ("chain", "draw", "point")
        coords = {dim: range(size) for dim, size in zip(dims, field.shape, strict=True)}
        return xarray.Dataset({"field": (dims, field), "noise": (dims[:2], noise)}, coords)

    @property
    def n_chains_(self) -> int:
        """The number of chains that the draws come from.

        Returns
        -------
        int
            Exact draws are independent, and only grouped into this many chains.

        Examples
        --------
        >>> import uhwt
        >>> X = np.linspace(0, 1, 32)[:, None]
        >>> y = (X[:, 0] > 0.5) + np.random.default_rng(0).normal(0, 0.1, 32)
        >>> uhwt.BayesianUHTreeRegressor(uhwt.Box(), random_state=0, n_chains=3).fit(X, y).n_chains_
        3
        """
        return len(self._posterior.noise)

    @property
    def r_hat_(self) -> float:
        """The rank-normalised split R-hat of the field, which is near 1 if the chains agree.

        Returns
        -------
        float
            The 90th percentile over up to 200 places between the observations. Above 1.2, a fit by Markov chains
            gives a ``ConvergenceWarning``. NaN if `n_draws` is under 4, or the draws at some place never vary.

        Examples
        --------
        >>> import uhwt
        >>> X = np.linspace(0, 1, 32)[:, None]
        >>> y = (X[:, 0] > 0.5) + np.random.default_rng(0).normal(0, 0.1, 32)
        >>> round(uhwt.BayesianUHTreeRegressor(uhwt.Box(), random_state=0).fit(X, y).r_hat_, 1)
        1.0
        """
        return self._posterior.r_hat

    @property
    def effective_sample_size_(self) -> float:
        """The bulk effective sample size of the field: how many independent draws would tell as much.

        Returns
        -------
        float
            For all chains together: the 10th percentile over the places of `r_hat_`. NaN if `n_draws` is under 4,
            or the draws at some place never vary.

        Examples
        --------
        >>> import uhwt
        >>> X = np.linspace(0, 1, 32)[:, None]
        >>> y = (X[:, 0] > 0.5) + np.random.default_rng(0).normal(0, 0.1, 32)
        >>> uhwt.BayesianUHTreeRegressor(uhwt.Box(), random_state=0, n_draws=250).fit(X, y).effective_sample_size_ > 250
        True
        """
        return self._posterior.effective_sample_size

    @property
    def _posterior(self) -> Posterior:
        check_is_fitted(self)
        return self._model if isinstance(self._model, Posterior) else self._model.posterior

    def _quantiles(self, points: Points, quantiles: np.ndarray) -> np.ndarray:
        if self._posterior.n_rows < 2:
            raise ValueError(
                "One observation says nothing of the spread, so there are no intervals. Fit more."
            )
        return self._posterior.quantiles(self.domain_, points, quantiles, self.n_jobs)

    def _check_model(self, other_depths: Sequence[Any], other_probabilities: Sequence[Any]) -> None:
        """Check the shared parameters. The arguments are what `max_depth` and ``split_*`` may be besides numbers."""
        if self.split in _WITHOUT_PRIOR:
            raise ValueError(
                f"split={self.split!r} has no Bayesian form: {_WITHOUT_PRIOR[self.split]}. "
                "Use 'adapt', 'balance' or 'adapt_vertex'."
            )
        checks.check_choice("prior", self.prior, PRIORS)
        checks.check_count("max_depth", self.max_depth, 0, also=other_depths)
        checks.check_count("n_cuts", self.n_cuts, 1, also=AUTO)
        checks.check_amount("noise", self.noise, also=AUTO, positive=True)
        checks.check_amount("scale", self.scale, also=AUTO, positive=True)
        if not (isinstance(self.scale_decay, Real) and self.scale_decay == 0):
            checks.check_share("scale_decay", self.scale_decay, also=AUTO)
        checks.check_share("split_decay", self.split_decay, also=other_probabilities)
        _check_probabilities("split_probability", self.split_probability, (), other_probabilities)
        _check_probabilities("slab_probabilities", self.slab_probabilities, (2,), AUTO)
        checks.check_count("n_draws", self.n_draws, 1)
        checks.check_count("n_burn", self.n_burn, 0)
        checks.check_count("n_chains", self.n_chains, 1)
        checks.check_count("thin", self.thin, 1, also=AUTO)
        if int(self.n_chains) * int(self.n_draws) > MAX_DRAWS:
            raise ValueError(
                f"n_chains * n_draws must be at most {MAX_DRAWS:,}. For longer chains, raise thin."
            )

    def _limits(self) -> TreeLimits:
        depth = None if self.max_depth == "auto" else self.max_depth
        n_cuts = None if self.n_cuts == "auto" else int(self.n_cuts)
        return TreeLimits(self.split, n_cuts, depth, self.min_samples_leaf)

    def _standardise(self, sample: Sample) -> Standardised:
        weight, offsets = sample.weight / sample.weight.max(), sample.y - sample.y[0]
        shift = np.average(offsets, weights=weight)
        reach = np.abs(offsets).max() or 1.0  # the squares of tiny values would vanish
        unit = reach * np.sqrt(np.average(((offsets - shift) / reach) ** 2, weights=weight))
        # Constant values have no sd. Use the given noise, or else a unit as small as their rounding.
        unit = unit or (1e-15 * (abs(sample.y[0]) or 1e-15) if self.noise == "auto" else self.noise)
        y = (offsets - shift) / unit
        neighbour_noise = replace(sample, weight=weight / weight.mean()).noise(y)
        return Standardised(y, float(sample.y[0] + shift), float(unit), neighbour_noise)

    def _initial_prior(self, unit: float, n_trees: int) -> tuple[Prior, list[str]]:
        """Return the prior in standard units, and the names in it that are left to the data."""
        given = {name: getattr(self, name) for name in Prior._fields if name not in ("kind", *SLABS)}
        if not isinstance(self.slab_probabilities, str):
            given |= dict(zip(SLABS, self.slab_probabilities, strict=True))
        given = {name: float(value) for name, value in given.items() if not isinstance(value, str)}
        for name in given.keys() & {"noise", "scale"}:
            given[name] = float(np.clip(given[name] / unit, 1 / _WIDEST_RATIO, _WIDEST_RATIO))
        return initial_prior(self.prior, n_trees, given)

    @contextmanager
    def _running(self, samplers: list[Sampler], thin: int) -> Iterator[Chains]:
        """Yield the samplers as chains that report their sweeps to a progress bar."""
        with reporting(self.progress, "Sampling", (self.n_burn + self.n_draws) * thin, "sweep") as bar:
            yield Chains(samplers, thin, self.n_jobs, lambda: bar.update(thin))

    def _build_posterior(
        self, sample: Sample, values: Standardised, trees: PosteriorTrees, priors: np.ndarray
    ) -> tuple[Posterior, dict[str, Any]]:
        """Return the posterior, and the medians of `priors` (chains, draws, fields) as settings in y's units."""
        noise = priors[:, :, Prior._fields.index("noise")]
        settings = dict(zip(Prior._fields, np.median(priors, axis=(0, 1)).tolist(), strict=True))
        settings["noise"] *= values.unit
        settings["scale"] *= values.unit
        slabs = [settings.pop(name) for name in SLABS]
        if settings.pop("kind") == SPIKE_SLAB:
            settings["slab_probabilities"] = slabs
        return Posterior.of(sample, trees, values.centre, values.unit, noise), settings

    def _check_convergence(self, sample: Sample, posterior: Posterior, advice: str) -> dict[str, Any]:
        """Warn if the chains disagree, and return their diagnostics as settings."""
        if posterior.r_hat > _WORST_R_HAT and np.ptp(sample.y) > 0:
            warn(
                f"The chains disagree: at a tenth of the places R-hat is {posterior.r_hat:.2f} or more, and should be "
                f"under {_WORST_R_HAT}. The mean is usable, but spreads and intervals are rough. {advice}",
                ConvergenceWarning,
            )
        return {"r_hat": posterior.r_hat, "effective_sample_size": posterior.effective_sample_size}


def _check_probabilities(name: str, value: Any, shape: tuple[int, ...], also: Sequence[Any]) -> None:
    numbers = np.asarray(value, dtype=object)
    are_probabilities = (isinstance(each, Real) and 0 < float(each) < 1 for each in numbers.flat)
    is_valid = numbers.shape == shape and all(are_probabilities)
    if not is_valid and not (isinstance(value, str) and value in also):
        wanted = ("two numbers" if shape else "a number") + " between 0 and 1" + ", or 'auto'" * bool(also)
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
