"""The fast path: denoising one array of floats with NaN in its gaps, with every open setting found from the data.

The steps are those of the estimators. Trees are grown or boosted in random frames, stopped early on a hold-out, and
stacked with a smooth learner. On a full array the hold-out is data fission, and the smooth learner is `wiener`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from uhwt.arrays.ensembles import NoisyArray
from uhwt.arrays.fission import Fission
from uhwt.arrays.noise import estimate_noise
from uhwt.arrays.trees import Spacing
from uhwt.learners.base import SMOOTH_SHARE
from uhwt.learners.blending import blend_shares
from uhwt.learners.tuning import Trial
from uhwt.trees.greedy import TreeSettings

# Values of stop_threshold to try, falling. Averaging over frames removes spurious cuts, so ensembles need less.
_TREE_THRESHOLDS = tuple(np.arange(5, 0, -0.25))
_FOREST_THRESHOLDS = (3.0, 2.6, 2.3, 2.0, 1.7)
_BOOSTING_THRESHOLD = 2.3  # the middle of those; the number of trees is tuned instead
# The search stops this many thresholds past the best, which for one tree is one sd of the noise.
_THRESHOLD_PATIENCE = 4
_RATE = 0.12  # small enough to average over some dozens of frames, and large enough to need no more
_MOST_TREES = 1000  # reached only with a far smaller learning_rate
_TREE_TRIAL_CELLS = 2**20  # one tree is quick, and its best threshold depends on its size
_FOREST_TRIAL_TREES = 40  # the best threshold hardly moves with more
# The smooth learner's share is shrunk towards this prior, with this weight in noise variances, because a small array
# cannot determine it.
_USUAL_SHARE, _USUAL_SHARE_WEIGHT = 0.85, 40
_LEAST_NOISE = 1e-7  # as a share of the values' range; below this, running sums are not exact enough

# These are the estimator's parameters, with "auto" for a stop_threshold to tune, and a whole number for random_state.
Parameters = Mapping[str, Any]


def denoise_values(
    values: np.ndarray, noise: float | None, method: str, parameters: Parameters, spacing: Spacing = None
) -> np.ndarray:
    """Return the fit at the observed cells, and anything in the gaps. No axis has length 1, unless it is alone."""
    if np.nanmin(values) == np.nanmax(values):
        return values
    array, origin, unit = _standardised(values, noise, parameters)
    array = replace(array, spacing=spacing)
    if method == "tree":
        return origin + unit * _for_one_tree(array, parameters).tree()
    return origin + unit * (_forest if method == "forest" else _boosting)(array, parameters)


def tree_leaves(values: np.ndarray, noise: float | None, parameters: Parameters) -> np.ndarray:
    """Return the starts and stops of the leaves of the tree that denoises `values`."""
    return _for_one_tree(_standardised(values, noise, parameters)[0], parameters).leaves()


def _standardised(
    values: np.ndarray, noise: float | None, parameters: Parameters
) -> tuple[NoisyArray, float, float]:
    """Return ``(values - origin) / unit``, the origin and the unit."""
    is_observed = np.ascontiguousarray(~np.isnan(values))
    origin, width = np.nanmean(values), np.nanmax(values) - np.nanmin(values) or 1.0
    data = np.ascontiguousarray((values - origin) / width)
    share = max(estimate_noise(data) if noise is None else noise / width, _LEAST_NOISE)
    data, is_shifted = np.where(is_observed, data / share, 0.0), parameters.get("rotation") is not None
    settings = TreeSettings.of(parameters)
    array = NoisyArray(
        data, is_observed, settings, is_shifted, parameters["random_state"], parameters["n_jobs"]
    )
    return array, float(origin), float(share * width)


def _for_one_tree(array: NoisyArray, parameters: Parameters) -> NoisyArray:
    if parameters["stop_threshold"] != "auto":
        return array
    return array.stopping_at(
        _best_threshold(Fission(array, _TREE_TRIAL_CELLS), NoisyArray.tree, _TREE_THRESHOLDS)
    )


def _forest(array: NoisyArray, parameters: Parameters) -> np.ndarray:
    n_trees = int(parameters["n_estimators"])
    if parameters["stop_threshold"] == "auto":
        fit = partial(NoisyArray.forest, n_trees=min(n_trees, _FOREST_TRIAL_TREES))
        array = array.stopping_at(_best_threshold(Fission(array), fit, _FOREST_THRESHOLDS))
    return array.forest(n_trees)


def _best_threshold(
    hold_out: Fission, fit: Callable[[NoisyArray], np.ndarray], thresholds: Sequence[float]
) -> float:
    trial = Trial(lambda stop: hold_out.residuals(fit(copy.stopping_at(stop)) for copy in hold_out.copies))
    return thresholds[trial.advance(thresholds, patience=_THRESHOLD_PATIENCE).n_steps - 1]


def _boosting(array: NoisyArray, parameters: Parameters) -> np.ndarray:
    if parameters["stop_threshold"] == "auto":
        array = array.stopping_at(_BOOSTING_THRESHOLD)
    hold_out, smooth, n_trees = Fission(array), parameters["smooth"], parameters["n_estimators"]
    rate = _RATE if parameters["learning_rate"] == "auto" else float(parameters["learning_rate"])
    if n_trees == "auto":
        data = [copy.data for copy in hold_out.copies]
        stages = islice(zip(*(copy.boosted(rate) for copy in hold_out.copies), strict=True), _MOST_TREES)
        trial = Trial(lambda residuals: hold_out.residuals(map(np.subtract, data, residuals)))
        n_trees = trial.advance(stages, patience=10 + round(min(0.5 / rate, 100))).n_steps

    def boost(array: NoisyArray) -> np.ndarray:
        return array.data - next(islice(array.boosted(rate), n_trees - 1, None))

    if not smooth:
        return boost(array)
    fits = zip(*(copy.refitted(boost(copy)) for copy in hold_out.copies), strict=True)
    of_trees, of_smooth = map(hold_out.residuals, fits)
    weight = 1 / len(hold_out.copies)
    (share,) = blend_shares(of_trees, of_trees - of_smooth, weight, _USUAL_SHARE, _USUAL_SHARE_WEIGHT)
    trees, smoothed = array.refitted(boost(array))
    return trees + max(share, 0.0 if smooth == "auto" else SMOOTH_SHARE) * (smoothed - trees)
