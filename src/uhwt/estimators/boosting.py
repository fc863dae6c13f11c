"""The default estimator: a stack of learners, with calibrated intervals."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from uhwt.domains.base import Domain, Points
from uhwt.domains.samples import Sample
from uhwt.estimators import checks
from uhwt.estimators.base import GreedyRegressor, IntervalMixin
from uhwt.estimators.boosted_model import BoostedModel
from uhwt.estimators.levels import PieceLevels
from uhwt.estimators.rehearsals import compiling_for
from uhwt.estimators.sampling import draw_fields
from uhwt.io.models.records import Deferred, Record
from uhwt.learners.base import Candidate, Task
from uhwt.learners.gaps.covariance import nugget_beside
from uhwt.learners.registry import LEARNERS
from uhwt.learners.stacking import Stack
from uhwt.threads import reporting


@dataclass(frozen=True)
class HeldOutValues(Record):
    """Rows of the sorted sample, with what was observed, and what was predicted without them."""

    rows: np.ndarray
    observed: np.ndarray
    predicted: np.ndarray
    position: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, stack: Stack, y: np.ndarray) -> "HeldOutValues":
        (rows, residual, _), sample = stack.joint, stack.task.sample
        return cls(rows, y[rows], y[rows] - residual, sample.points.position[rows], sample.weight[rows])


@dataclass(eq=False, repr=False)
class UHBoostingRegressor(IntervalMixin, GreedyRegressor):
    """Local kriging and boosted unbalanced Haar trees, stacked by held-out error, with conformal intervals.

    Kriging with an external drift joins them if there are covariates.
    In wide gaps a Gaussian process with several scales takes over, unless ``smooth=False``. With the defaults,
    held-out errors on the training data choose every setting. The method of Luo, Horiguchi and Ma, exactly, is
    ``UHBoostingRegressor(n_estimators=500, learning_rate=0.05, max_depth=None, smooth=False)``.

    Parameters
    ----------
    domain : Sphere, Surface, Volume or Box, optional
        What the leading columns of ``X`` mean. The default is ``Sphere()``: longitude and latitude.
    n_estimators : int or "auto"
        The number of trees. ``"auto"`` may choose none, where they add nothing to the smooth learner.
    learning_rate : float or "auto"
        The share of each tree that is added, above 0 and at most 1.
    warm_up : int or "auto"
        The number of trees over which that share rises from 0. ``"auto"`` is 0 if `learning_rate` is given.
    max_depth : int, None or "auto"
        The most cuts with data on both sides, below a base cell. None is full depth.
    smooth : bool, "auto" or "only"
        Whether to use the smooth learner, which is kriging on small overlapping patches. ``"auto"`` lets the data
        decide its share, True gives it at least half, ``"only"`` all (``method="kriging"``), and False none
        (``method="uhwt"``). ``"auto"`` skips it below 8 rows, above 24 columns, and above 20,000 rows on more than
        4 axes.
    subsample : float
        The share of the rows that each tree sees.
    rotation : {"random", None, "pca", "spca"}
        A new frame for each tree: a rotation of a `Sphere`, a partition of a `Surface` or a `Volume`, a shift of a
        `Box`. ``"pca"``, and on a `Sphere` ``"spca"``, turn it to the principal axes of a bootstrap sample.
    split, min_samples_leaf, stop_threshold, soft_threshold
        As in `UHTreeRegressor`. The noise is estimated anew from each tree's residuals. The rule and the thresholds
        may be ``"auto"``, and are then chosen together with the depth. If `max_depth` is given, ``"auto"`` is the
        paper's ``"adapt"`` with no threshold.
    random_state : int or numpy generator, optional
        The same seed gives the same bits.
    n_jobs : int, optional
        Threads; all cores by default. Results do not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default long fits show one on a terminal.

    Attributes
    ----------
    settings_ : dict
        What was used: ``smooth_share``, ``n_estimators`` and, if there are trees, ``learning_rate`` and ``max_depth``.
        The split rule, thresholds and warm-up are there too where they differ from the paper's method.
        ``gap_share`` is the share of a Gaussian process deep in the sample's wide gaps, if it has any.
    validation_error_ : float
        The weighted mean squared error on held-out training rows. They also chose the settings, so it is a little low.
        On a smooth field of over about 4,000 places it is estimated from some of them, to about 10%.

    Examples
    --------
    >>> from uhwt import Sphere, datasets
    >>> X, elsewhere = datasets.sample_sphere(500, 0), datasets.sample_sphere(500, 1)
    >>> model = UHBoostingRegressor(Sphere(coords="xyz"), random_state=0).fit(X, datasets.f1(X))
    >>> model.score(elsewhere, datasets.f1(elsewhere)) > 0.99
    True
    """

    _records: ClassVar = {"_model": BoostedModel}
    _open_settings = ("auto",)

    domain: Domain | None = None
    _: KW_ONLY
    n_estimators: int | str = "auto"
    learning_rate: float | str = "auto"
    max_depth: int | str | None = "auto"
    smooth: bool | str = "auto"
    subsample: float = 1.0
    rotation: str | None = "random"
    split: str = "auto"
    min_samples_leaf: int = 1
    stop_threshold: float | str = "auto"
    soft_threshold: float | str = "auto"
    warm_up: int | str = "auto"
    random_state: Any = None
    n_jobs: int | None = None
    progress: bool | None = None

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[BoostedModel, dict[str, Any], float]:
        return self._stack(sample, rng)[0]

    def _stack(
        self, sample: Sample, rng: np.random.Generator, are_precisions: bool = False, needs_few: bool = False
    ) -> tuple[tuple[BoostedModel, dict[str, Any], float], Deferred[HeldOutValues]]:
        observed, levels = sample.y, PieceLevels.of(sample) if self.smooth else None
        if levels:
            sample = replace(sample, y=sample.y - levels.at(sample.domain, sample.points))
        if (nugget := nugget_beside(sample) if are_precisions else None) is not None:
            sample = replace(sample, weight=1 / (1 / sample.weight + nugget))
        stack = Stack(Task(sample, self.get_params(deep=False), *rng.spawn(3)))
        tried: list[Candidate] = []
        with reporting(self.progress, "Fitting"):
            for learner in LEARNERS:
                if stack.pilot and learner.is_hopeless(stack):
                    continue
                stack = stack.completed()
                for candidate in learner.fit(stack):
                    tried.append(candidate)
                    stack = stack.joined_by(candidate)
            completed = Deferred(stack.completed)
            model = replace(BoostedModel.of(stack, completed, tried, nugget), levels=levels)
        whole = partial(stack.completed, stack.task.few_rows) if needs_few else completed.finished
        held_out = Deferred(lambda: HeldOutValues.of(whole(), observed))
        if not stack.pilot:
            held_out.finished()  # which is quick, and lets go of the stack
        return (model, stack.settings | model.settings, stack.error), held_out

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Predict the field.

        Parameters
        ----------
        X : array-like of shape (n, columns)
            Positions and covariates, as in `fit`.

        Returns
        -------
        ndarray of shape (n,)

        Examples
        --------
        >>> X = np.random.default_rng(0).uniform(-40, 40, (200, 2))
        >>> model = UHBoostingRegressor(random_state=0).fit(X, X[:, 1] / 10)
        >>> model.predict([[0, 20]]).round(1)
        array([2.])
        """
        points = self._locate(X)
        return self._model.predict(self.domain_, points, self.n_jobs)

    def predict_rmse(self, X: ArrayLike) -> np.ndarray:
        """Give the root mean squared error to expect of `predict`, against a new observation.

        Parameters
        ----------
        X : array-like of shape (n, columns)

        Returns
        -------
        ndarray of shape (n,)
            NaN after a fit to one observation.

        Examples
        --------
        >>> X = np.random.default_rng(0).uniform(-40, 40, (200, 2))
        >>> model = UHBoostingRegressor(random_state=0).fit(X, np.sin(X[:, 1] / 10))
        >>> amid, beyond = model.predict_rmse([[0, 0], [0, 70]])
        >>> bool(beyond > 10 * amid)
        True
        """
        return expected_rmse(self, X)

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0, *, noise: bool = False
    ) -> np.ndarray:
        """Draw whole fields that could have given the data.

        They scatter about the prediction as the intervals say, are as rough as the data, and pass through
        observations that show no noise.

        Parameters
        ----------
        X : array-like of shape (n, columns)
        n_samples : int
            The number of draws.
        random_state : int or numpy generator, optional
            With the same integer, a place gets the same values whatever the other rows are.
        noise : bool
            Draw new observations, not the noise-free field. Equal rows get the same noise.

        Returns
        -------
        ndarray of shape (n, n_samples)

        Examples
        --------
        >>> X = np.random.default_rng(0).uniform(-40, 40, (200, 2))
        >>> model = UHBoostingRegressor(random_state=0).fit(X, X[:, 1] / 10)
        >>> model.sample_y([[0, 20]], n_samples=3).round(1)
        array([[2., 2., 2.]])
        """
        checks.check_count("n_samples", n_samples, 1)
        checks.check_choice("noise", noise, (True, False))
        points, seed = self._locate(X), int(checks.random_generator(random_state).integers(2**63))
        return draw_fields(self._model, self.domain_, points, int(n_samples), seed, noise, self.n_jobs)

    def staged_predict(self, X: ArrayLike) -> Iterator[np.ndarray]:
        """Yield the prediction after each tree, or only the smooth learner's if there are no trees.

        Parameters
        ----------
        X : array-like of shape (n, columns)

        Yields
        ------
        ndarray of shape (n,)
            The last is ``predict(X)``.

        Examples
        --------
        >>> X = np.random.default_rng(0).uniform(-40, 40, (200, 2))
        >>> model = UHBoostingRegressor(n_estimators=20, smooth=False, random_state=0).fit(X, X[:, 1])
        >>> errors = [np.std(staged - X[:, 1]) for staged in model.staged_predict(X)]
        >>> len(errors), bool(errors[-1] < errors[0])
        (20, True)
        """
        points = self._locate(X)
        yield from self._model.stages(self.domain_, points, self.n_jobs)

    def _quantiles(self, points: Points, quantiles: np.ndarray) -> np.ndarray:
        mean, offsets = self._model.spread(self.domain_, points, quantiles, self.n_jobs, True)
        return mean[:, None] + offsets

    def _compiling(self, is_sphere_alone: bool) -> AbstractContextManager[None]:
        return compiling_for(self, is_sphere_alone)

    def _check_parameters(self, domain: Domain) -> None:
        self._check_tree_settings()
        checks.check_count("warm_up", self.warm_up, 0, also=["auto"])
        checks.check_count("n_estimators", self.n_estimators, 1, also=["auto"])
        checks.check_share("learning_rate", self.learning_rate, also=["auto"])
        checks.check_share("subsample", self.subsample)
        checks.check_choice("smooth", self.smooth, ("auto", True, False, "only"))
        if self.smooth == "only" and self.n_estimators != "auto":
            raise ValueError(
                f"n_estimators={self.n_estimators} asks for trees, but smooth='only', which method='kriging' stands "
                "for, has none. Leave one of them out."
            )
        checks.check_choice("rotation", self.rotation, domain.rotations, f" on a {type(domain).__name__}")


def expected_rmse(estimator: UHBoostingRegressor, X: Any, on_average: bool = False) -> np.ndarray:
    """Do as ``predict_rmse``. It may be far quicker if the result need only be right `on_average` over many rows."""
    points, model = estimator._locate(X), estimator._model
    if model.calibration is None:
        return np.full(len(points), np.nan)
    return model.spread(estimator.domain_, points, None, estimator.n_jobs, True, on_average)[1][:, 0]


def fit_holding_out(
    estimator: UHBoostingRegressor,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    are_precisions: bool = False,
    needs_few: bool = False,
) -> Deferred[HeldOutValues]:
    """Fit the estimator, and return the held-out values that chose its settings.

    Weights may be known precisions. If the caller `needs_few` held-out values, a large sample gives them far sooner.
    """
    with estimator._fitting(X, y, sample_weight) as (sample, rng):
        fitted, held_out = estimator._stack(sample, rng, are_precisions, needs_few)
        estimator._model, estimator.settings_, estimator.validation_error_ = fitted
    return held_out
