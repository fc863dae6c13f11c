"""Boosted trees, beside a smooth learner."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uhwt.domains.base import Domain, Points
from uhwt.estimators import checks, tuning
from uhwt.estimators.base import GreedyRegressor, IntervalMixin
from uhwt.estimators.conformal import refuse_calibration
from uhwt.estimators.error_model import ErrorModel, HeldOut, fit_error_model
from uhwt.estimators.progress import reporting
from uhwt.estimators.stages import Booster, Stages
from uhwt.kernels.nodes import Nodes
from uhwt.smoothing.field import SmoothField
from uhwt.smoothing.fitting import SmoothFit, fit_smooth, suits_smooth
from uhwt.trees.grove import Grove
from uhwt.trees.records import Record, expect
from uhwt.trees.samples import Sample

_HELD_OUT_ROWS = 2**14  # enough to tell what trees add to the smooth learner, and to calibrate


@dataclass(frozen=True)
class BoostedModel(Record):
    """The prediction is ``start + smooth_share * smooth + trees``."""

    start: float
    smooth_share: float
    smooth: SmoothField | None
    trees: Grove | None
    errors: ErrorModel | None

    def check(self, domain: Domain, n_axes: int, n_columns: int) -> None:
        expect(
            "start or smooth_share", np.array([self.start, self.smooth_share]), np.float64, (2,), finite=True
        )
        self.check_parts(domain, n_axes, n_columns)


class UHBoostingRegressor(IntervalMixin, GreedyRegressor):
    """Boosted unbalanced Haar trees, each in a random frame, beside a smooth learner.

    With the defaults, held-out errors on the training data choose every setting, and the final model uses all the
    data. The paper's method, exactly, is
    ``UHBoostingRegressor(n_estimators=500, learning_rate=0.05, max_depth=None, smooth=False)``.

    Parameters
    ----------
    domain : Sphere, Surface or Box, optional
        What the leading columns of ``X`` mean. The default is ``Sphere()``: longitude and latitude.
    n_estimators : int or "auto"
        The number of trees. ``"auto"`` may choose none, where they add nothing to the smooth learner.
    learning_rate : float or "auto"
        The share of each tree that is added, above 0 and at most 1.
    max_depth : int, None or "auto"
        The most cuts with data on both sides, below a base cell. None is full depth.
    smooth : bool or "auto"
        Whether to use the smooth learner, which is kriging on small overlapping patches. ``"auto"`` lets the data
        decide its share, True gives it at least half, and False leaves trees alone.
    subsample : float
        The share of the rows that each tree sees.
    rotation : "random" or None
        A new frame for each tree: a rotation of a `Sphere`, a partition of a `Surface`, a shift of a `Box`.
    split, min_samples_leaf, stop_threshold, soft_threshold
        As in `UHTreeRegressor`. The noise is estimated anew from each tree's residuals.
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
    validation_error_ : float
        The mean squared error on held-out training rows.

    Examples
    --------
    >>> from uhwt import Sphere, datasets
    >>> X, elsewhere = datasets.sample_sphere(500, 0), datasets.sample_sphere(500, 1)
    >>> model = UHBoostingRegressor(Sphere(coords="xyz"), random_state=0).fit(X, datasets.f1(X))
    >>> model.score(elsewhere, datasets.f1(elsewhere)) > 0.99
    True
    """

    _model_type = BoostedModel

    def __init__(
        self,
        domain: Domain | None = None,
        *,
        n_estimators: int | str = "auto",
        learning_rate: float | str = "auto",
        max_depth: int | str | None = "auto",
        smooth: bool | str = "auto",
        subsample: float = 1.0,
        rotation: str | None = "random",
        split: str = "adapt",
        min_samples_leaf: int = 1,
        stop_threshold: float = 0.0,
        soft_threshold: float = 0.0,
        random_state: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.domain = domain
        self.n_estimators = n_estimators
        self.learning_rate = learning_rate
        self.max_depth = max_depth
        self.smooth = smooth
        self.subsample = subsample
        self.rotation = rotation
        self.split = split
        self.min_samples_leaf = min_samples_leaf
        self.stop_threshold = stop_threshold
        self.soft_threshold = soft_threshold
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Predict the field at each row."""
        return self._moments(self._locate(X))[0]

    def staged_predict(self, X: ArrayLike) -> Iterator[np.ndarray]:
        """Yield the prediction after each tree, or only the smooth learner's if there are no trees."""
        points = self._locate(X)
        total, _ = self._before_trees(points)
        if self._model.trees is None:
            yield total
            return
        for step in self._model.trees.each(self.domain_, points):
            total = total + step
            yield total.copy()

    def _quantiles(self, points: Points, quantiles: np.ndarray) -> np.ndarray:
        if self._model.errors is None:
            refuse_calibration(quantiles, 0)
        mean, sd = self._moments(points, with_sd=True)
        return mean[:, None] + self._model.errors.offsets(self.domain_, points, sd, quantiles, self.n_jobs)

    def _moments(self, points: Points, with_sd: bool = False) -> tuple[np.ndarray, np.ndarray | None]:
        mean, sd = self._before_trees(points, with_sd)
        if self._model.trees is not None:
            self._model.trees.add_to(mean, self.domain_, points, self.n_jobs)
        return mean, sd

    def _before_trees(self, points: Points, with_sd: bool = False) -> tuple[np.ndarray, np.ndarray | None]:
        model = self._model
        if model.smooth is None:
            return np.full(len(points), model.start), None
        moments = model.smooth.predict(self.domain_, points, self.n_jobs, with_sd)
        return model.start + model.smooth_share * moments[0], moments[1] if with_sd else None

    def _check_parameters(self, domain: Domain) -> None:
        self._check_growth(depths=(None, "auto"))
        checks.check_count("n_estimators", self.n_estimators, 1, also=["auto"])
        checks.check_share("learning_rate", self.learning_rate, also=["auto"])
        checks.check_share("subsample", self.subsample)
        checks.check_choice("smooth", self.smooth, ("auto", True, False))
        checks.check_choice("rotation", self.rotation, ("random", None), " for boosting")

    def _fit(self, sample: Sample, rng: np.random.Generator) -> tuple[BoostedModel, dict[str, Any], float]:
        # Separate streams, so that the final trees do not depend on how long the trials took.
        smooth_rng, trial_rng, tree_rng = rng.spawn(3)
        with reporting(self.progress, "Fitting"):
            is_smooth = suits_smooth(sample) if self.smooth == "auto" else self.smooth
            smooth = fit_smooth(sample, smooth_rng, self.n_jobs) if is_smooth else None
            plan, sd = self._plan(sample, smooth, trial_rng)
            gaps = smooth.across_gaps(smooth_rng, self.n_jobs) if smooth and sd is not None else None
            held_out = HeldOut(sample.points[plan.rows], plan.residual, sd, gaps)
            errors = (
                fit_error_model(sample.domain, held_out, sample.y.std(), self.n_jobs)
                if len(plan.rows)
                else None
            )
        start, trees = self._boost(sample, smooth, plan, tree_rng) if plan.n_trees else (0.0, None)
        field = smooth.field.trimmed() if smooth and plan.smooth_share else None
        settings: dict[str, Any] = {"smooth_share": plan.smooth_share, "n_estimators": plan.n_trees}
        if trees:
            settings |= {"learning_rate": plan.rate, "max_depth": plan.growth.max_depth}
        error = np.average(plan.residual**2, weights=sample.weight[plan.rows]) if len(plan.rows) else np.nan
        return BoostedModel(start, plan.smooth_share, field, trees, errors), settings, float(error)

    def _plan(
        self, sample: Sample, smooth: SmoothFit | None, rng: np.random.Generator
    ) -> tuple[tuning.Plan, np.ndarray | None]:
        """Return the plan, and the smooth learner's sd at its held-out rows if it takes part."""
        wishes = tuning.Wishes(
            self._growth(None if self.max_depth == "auto" else self.max_depth),
            self.max_depth != "auto",
            None if self.learning_rate == "auto" else float(self.learning_rate),
            None if self.n_estimators == "auto" else int(self.n_estimators),
            0.0 if self.smooth == "auto" else 0.5,
        )
        if len(sample) == 1:
            return tuning.plan_untried(wishes, smooth is not None), None
        if smooth is None:
            plan = tuning.plan_trees(self._stages(sample, rng), wishes)
            return replace(
                plan, rows=plan.rows[:: _stride(plan)], residual=plan.residual[:: _stride(plan)]
            ), None
        rows = np.sort(rng.choice(len(sample), min(len(sample), _HELD_OUT_ROWS), replace=False))
        mean, sd = smooth.left_out(rows, self.n_jobs)
        plan = tuning.plan_with_smooth(self._stages(sample.subset(rows), rng), wishes, sample.y[rows] - mean)
        return replace(plan, rows=rows[plan.rows]), sd[plan.rows] if plan.smooth_share else None

    def _boost(
        self, sample: Sample, smooth: SmoothFit | None, plan: tuning.Plan, rng: np.random.Generator
    ) -> tuple[float, Grove]:
        if smooth and plan.corrects:
            target = sample.y - smooth.left_out(slice(None), self.n_jobs)[0]
        else:
            target = (1 - plan.smooth_share) * sample.y
        booster, keys = Booster(sample, target, sample.weight, plan.growth, plan.rate), []
        trees: list[Nodes] = []
        with reporting(self.progress, "Boosting", plan.n_trees, "tree") as bar:
            for batch in self._stages(sample, rng).batches(plan.n_trees):
                keys += [stage.key for stage in batch]
                trees += map(booster.step, batch)
                bar.update(len(batch))
        return booster.start, Grove.of(np.array(keys), trees)

    def _stages(self, sample: Sample, rng: np.random.Generator) -> Stages:
        return Stages(sample, self.rotation, self.subsample, rng, self.n_jobs)


def _stride(plan: tuning.Plan) -> int:
    return 1 + len(plan.rows) // (2 * _HELD_OUT_ROWS)
