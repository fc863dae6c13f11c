"""What the two Bayesian estimators share: their prior, their chains, and the questions that a posterior answers."""

import warnings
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
from uhwt.bayes.ground import Limits
from uhwt.bayes.hyperparameters import SLABS, first_prior
from uhwt.bayes.posterior import MAX_DRAWS, Posterior
from uhwt.bayes.thicket import Thicket
from uhwt.domains.base import Points
from uhwt.estimators import checks
from uhwt.estimators.base import IntervalMixin, UHRegressor
from uhwt.estimators.progress import reporting
from uhwt.kernels.priors import PRIORS, SPIKE_SLAB, Prior
from uhwt.trees.samples import Sample

if TYPE_CHECKING:
    import xarray

AUTO = ("auto",)
_WORST_R_HAT = 1.2
_WIDEST_RATIO = 1e30  # of a given sd to that of y, so that no power of it overflows
_WITHOUT_PRIOR = {
    "balance4": "its four children come with three contrasts at once, and the model gives a cut one",
    "frechet": "its cuts are found by a search, and form no list that a prior could weigh",
}


class Standardised(NamedTuple):
    """Values with a weighted mean of 0 and sd of 1, and the way back."""

    y: np.ndarray
    centre: float
    unit: float
    roughness: float  # the noise that the differences between neighbours suggest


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
        """Return the posterior mean of the noise-free field at each row and, if `return_std`, its posterior sd."""
        points = self._locate(X)
        mean = self._posterior.mean(self.domain_, points, self.n_jobs)
        return (mean, self._posterior.sd(self.domain_, points, self.n_jobs)) if return_std else mean

    def sample_posterior(self, X: ArrayLike) -> np.ndarray:
        """Return the draws of the noise-free field. They are the same fields at every call.

        Returns
        -------
        ndarray of shape (n_chains * n_draws, n)
            All draws of the first chain, then those of the second, and so on.
        """
        points = self._locate(X)
        return self._posterior.draws(self.domain_, points, self.n_jobs)

    def posterior_dataset(self, X: ArrayLike) -> "xarray.Dataset":
        """Return the draws as ArviZ takes them.

        Returns
        -------
        xarray.Dataset
            ``field``, along ``chain``, ``draw`` and ``point``; and the sd of the ``noise``, along the first two.
        """
        import xarray

        field, noise = self.sample_posterior(X), self._posterior.unit * self._posterior.noise
        return xarray.Dataset(
            {
                "field": (("chain", "draw", "point"), field.reshape(*noise.shape, -1)),
                "noise": (("chain", "draw"), noise),
            },
            {"chain": range(noise.shape[0]), "draw": range(noise.shape[1]), "point": range(field.shape[1])},
        )

    @property
    def n_chains_(self) -> int:
        return len(self._posterior.noise)

    @property
    def r_hat_(self) -> float:
        return self._posterior.r_hat

    @property
    def effective_sample_size_(self) -> float:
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

    def _check_model(self, depths: Sequence[Any], chances: Sequence[Any]) -> None:
        if self.split in _WITHOUT_PRIOR:
            raise ValueError(
                f"split={self.split!r} has no Bayesian form: {_WITHOUT_PRIOR[self.split]}. "
                "Use 'adapt', 'balance' or 'adapt_vertex'."
            )
        checks.check_choice("prior", self.prior, PRIORS)
        checks.check_count("max_depth", self.max_depth, 0, also=depths)
        checks.check_count("n_cuts", self.n_cuts, 1, also=AUTO)
        checks.check_amount("noise", self.noise, also=AUTO, positive=True)
        checks.check_amount("scale", self.scale, also=AUTO, positive=True)
        if not (isinstance(self.scale_decay, Real) and self.scale_decay == 0):
            checks.check_share("scale_decay", self.scale_decay, also=AUTO)
        checks.check_share("split_decay", self.split_decay, also=chances)
        _check_chances("split_probability", self.split_probability, (), chances)
        _check_chances("slab_probabilities", self.slab_probabilities, (2,), AUTO)
        checks.check_count("n_draws", self.n_draws, 1)
        checks.check_count("n_burn", self.n_burn, 0)
        checks.check_count("n_chains", self.n_chains, 1)
        checks.check_count("thin", self.thin, 1, also=AUTO)
        if int(self.n_chains) * int(self.n_draws) > MAX_DRAWS:
            raise ValueError(
                f"n_chains * n_draws must be at most {MAX_DRAWS:,}. For longer chains, raise thin."
            )

    def _limits(self) -> Limits:
        depth = None if self.max_depth == "auto" else self.max_depth
        return Limits(
            self.split, None if self.n_cuts == "auto" else int(self.n_cuts), depth, self.min_samples_leaf
        )

    def _standardise(self, sample: Sample) -> Standardised:
        weight, offsets = sample.weight / sample.weight.max(), sample.y - sample.y[0]
        shift = np.average(offsets, weights=weight)
        reach = np.abs(offsets).max() or 1.0  # the squares of tiny values would vanish
        unit = reach * np.sqrt(np.average(((offsets - shift) / reach) ** 2, weights=weight))
        unit = unit or (1e-15 * (abs(sample.y[0]) or 1e-15) if self.noise == "auto" else self.noise)
        y = (offsets - shift) / unit
        roughness = replace(sample, weight=weight / weight.mean()).noise(y)
        return Standardised(y, float(sample.y[0] + shift), float(unit), roughness)

    def _first_prior(self, unit: float, n_trees: int) -> tuple[Prior, list[str]]:
        """Return the prior in standard units, and the names in it that are left to the data."""
        given = {name: getattr(self, name) for name in Prior._fields if name not in ("kind", *SLABS)}
        if not isinstance(self.slab_probabilities, str):
            given |= dict(zip(SLABS, self.slab_probabilities, strict=True))
        given = {name: float(value) for name, value in given.items() if not isinstance(value, str)}
        for name in given.keys() & {"noise", "scale"}:
            given[name] = float(np.clip(given[name] / unit, 1 / _WIDEST_RATIO, _WIDEST_RATIO))
        return first_prior(self.prior, n_trees, given)

    @contextmanager
    def _running(self, samplers: list[Sampler], thin: int) -> Iterator[Chains]:
        with reporting(self.progress, "Sampling", (self.n_burn + self.n_draws) * thin, "sweep") as bar:
            yield Chains(samplers, thin, self.n_jobs, lambda: bar.update(thin))

    def _sum_up(
        self, sample: Sample, values: Standardised, thicket: Thicket, priors: np.ndarray
    ) -> tuple[Posterior, dict[str, Any]]:
        """Return the posterior, and the median of `priors`, which are (chains, draws, fields), as settings."""
        noise = priors[:, :, Prior._fields.index("noise")]
        settings = dict(zip(Prior._fields, np.median(priors, axis=(0, 1)).tolist(), strict=True))
        settings["noise"] *= values.unit
        settings["scale"] *= values.unit
        slabs = [settings.pop(name) for name in SLABS]
        if settings.pop("kind") == SPIKE_SLAB:
            settings["slab_probabilities"] = slabs
        return Posterior.of(sample, thicket, values.centre, values.unit, noise), settings

    def _judge_chains(
        self, sample: Sample, posterior: Posterior, advice: str, stacklevel: int
    ) -> dict[str, Any]:
        """Warn if the chains disagree, and return their diagnostics as settings."""
        if posterior.r_hat > _WORST_R_HAT and np.ptp(sample.y) > 0:
            warnings.warn(
                f"The chains disagree: at a tenth of the places R-hat is {posterior.r_hat:.2f} or more, and should be "
                f"under {_WORST_R_HAT}. The mean is usable, but spreads and intervals are rough. {advice}",
                ConvergenceWarning,
                stacklevel=stacklevel,
            )
        return {"r_hat": posterior.r_hat, "effective_sample_size": posterior.effective_sample_size}


def _check_chances(name: str, value: Any, shape: tuple[int, ...], also: Sequence[Any]) -> None:
    numbers = np.asarray(value, dtype=object)
    is_valid = numbers.shape == shape and all(
        isinstance(each, Real) and 0 < float(each) < 1 for each in numbers.flat
    )
    if not is_valid and not (isinstance(value, str) and value in also):
        wanted = ("two numbers" if shape else "a number") + " between 0 and 1" + ", or 'auto'" * bool(also)
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
