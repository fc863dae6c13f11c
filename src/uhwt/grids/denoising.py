"""Denoising one array of floats with NaN in its gaps, with every setting left open found from the data."""

from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from uhwt.grids import trials
from uhwt.grids.learners import Learner
from uhwt.grids.noise import estimate_noise
from uhwt.trees.greedy import Growth

_TREE_THRESHOLDS = np.arange(5, 0, -0.25)
_FOREST_THRESHOLDS = (3.0, 2.6, 2.3, 2.0, 1.7)
_BOOSTING_THRESHOLD = 2.3
_RATE = 0.12
_TREE_TRIAL_CELLS = 2**20  # one tree is quick, and its best threshold depends on its size
_FOREST_TRIAL_TREES = 40
_LEAST_NOISE = 1e-7  # as a share of the values' range; below this, running sums are not exact enough


@dataclass(frozen=True)
class Settings:
    """What the user asked for, named as the estimators name it."""

    method: str
    seed: int
    split: str = "adapt"
    max_depth: int | str | None = None
    min_samples_leaf: int = 1
    stop_threshold: float | None = None
    soft_threshold: float = 0.0
    n_estimators: int | str = "auto"
    learning_rate: float | str = "auto"
    smooth: bool | str = "auto"
    rotation: str | None = "random"
    n_jobs: int | None = None


def denoise_values(values: np.ndarray, noise: float | None, settings: Settings) -> np.ndarray:
    """Return the fit at the observed cells, and anything in the gaps. No axis has length 1, unless it is alone."""
    if np.nanmin(values) == np.nanmax(values):
        return values
    learner, origin, unit = _standardised(values, noise, settings)
    if settings.method == "tree":
        fit = _for_tree(learner, settings).tree()
    elif settings.method == "forest":
        fit = _forest(learner, settings)
    else:
        fit = _boosting(learner, settings)
    return origin + unit * fit


def tree_leaves(values: np.ndarray, noise: float | None, settings: Settings) -> np.ndarray:
    """Return the starts and stops of the leaves of the tree that denoises `values`."""
    return _for_tree(_standardised(values, noise, settings)[0], settings).leaves()


def _standardised(
    values: np.ndarray, noise: float | None, settings: Settings
) -> tuple[Learner, float, float]:
    """Return a learner on ``(values - origin) / unit``, the origin and the unit."""
    is_observed = np.ascontiguousarray(~np.isnan(values))
    origin, width = np.nanmean(values), np.nanmax(values) - np.nanmin(values) or 1.0
    data = np.ascontiguousarray((values - origin) / width)
    share = max(estimate_noise(data) if noise is None else noise / width, _LEAST_NOISE)
    growth = Growth(
        settings.split,
        None if settings.max_depth in (None, "auto") else int(settings.max_depth),
        settings.min_samples_leaf,
        settings.stop_threshold or 0.0,
        settings.soft_threshold,
    )
    data = np.where(is_observed, data / share, 0.0)
    learner = Learner(
        data, is_observed, growth, settings.rotation is not None, settings.seed, settings.n_jobs
    )
    return learner, float(origin), float(share * width)


def _for_tree(learner: Learner, settings: Settings) -> Learner:
    if settings.stop_threshold is not None:
        return learner
    pair = trials.draw_trials(learner, _TREE_TRIAL_CELLS)
    return learner.stopping_at(trials.best_threshold(pair, Learner.tree, _TREE_THRESHOLDS))


def _forest(learner: Learner, settings: Settings) -> np.ndarray:
    n_trees = int(settings.n_estimators)
    if settings.stop_threshold is None:
        fit = partial(Learner.forest, n_trees=min(n_trees, _FOREST_TRIAL_TREES))
        learner = learner.stopping_at(
            trials.best_threshold(trials.draw_trials(learner), fit, _FOREST_THRESHOLDS)
        )
    return learner.forest(n_trees)


def _boosting(learner: Learner, settings: Settings) -> np.ndarray:
    if settings.stop_threshold is None:
        learner = learner.stopping_at(_BOOSTING_THRESHOLD)
    pair = trials.draw_trials(learner)
    rate = _RATE if settings.learning_rate == "auto" else float(settings.learning_rate)
    n_trees = trials.best_stage(pair, rate) if settings.n_estimators == "auto" else int(settings.n_estimators)

    def boost(learner: Learner) -> np.ndarray:
        return learner.data - next(islice(learner.boosted(rate), n_trees - 1, None))

    def refit(learner: Learner) -> tuple[np.ndarray, np.ndarray]:
        return learner.refitted(boost(learner))

    if not settings.smooth:
        return boost(learner)
    share = max(trials.best_share(pair, refit), 0.0 if settings.smooth == "auto" else 0.5)
    trees, smooth = refit(learner)
    return trees + share * (smooth - trees)
