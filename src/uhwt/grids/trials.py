"""Scoring a denoiser without the clean array.

With unit noise in y and z, the noise in ``y + a·z`` is independent of that in ``y - z/a``. So a fit to the
first can be scored against the second. Unlike holding cells out, this credits a fit for what it rightly
keeps of each cell's own value.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from uhwt.grids.frames import tile_shape
from uhwt.grids.learners import Learner

_TRIAL_CELLS = 2**15
_ADDED_NOISE = 0.35
_FEWEST_OBSERVED = 1000
_MAX_TREES = 1000
_USUAL_SHARE = 0.85  # the smooth learner's
_USUAL_SHARE_WEIGHT = 40  # in squared noise sds, summed over the cells


@dataclass(frozen=True)
class Trial:
    """A learner on noisier data, and what its fit should come near at the observed cells."""

    learner: Learner
    target: np.ndarray

    def error(self, fit: np.ndarray) -> float:
        return float(np.sum((fit - self.target) ** 2, where=self.learner.is_observed))


def draw_trials(learner: Learner, n_cells: int = _TRIAL_CELLS) -> list[Trial]:
    """Return two trials on about `n_cells` cells. Their added noise has opposite signs, and so mostly cancels."""
    part = _bands(learner.data.shape, n_cells)
    if np.count_nonzero(learner.is_observed[part]) >= _FEWEST_OBSERVED:
        learner = replace(learner, data=learner.data[part], is_observed=learner.is_observed[part])
    noise = np.random.default_rng([learner.seed, 3]).standard_normal(learner.data.shape) * learner.is_observed
    sd = np.hypot(1, _ADDED_NOISE)
    return [
        Trial(
            replace(learner, data=(learner.data + _ADDED_NOISE * z) / sd),
            (learner.data - z / _ADDED_NOISE) / sd,
        )
        for z in (noise, -noise)
    ]


def best_threshold(
    trials: Sequence[Trial], fit: Callable[[Learner], np.ndarray], thresholds: Iterable[float]
) -> float:
    """Return the best `stop_threshold` for `fit`, among falling ones."""
    thresholds = list(thresholds)
    errors = (
        sum(trial.error(fit(trial.learner.stopping_at(stop))) for trial in trials) for stop in thresholds
    )
    return thresholds[_place_of_least(errors, patience=4)]


def best_stage(trials: Sequence[Trial], rate: float) -> int:
    """Return the best number of boosted trees."""
    errors = (
        sum(
            trial.error(trial.learner.data - residual)
            for trial, residual in zip(trials, residuals, strict=True)
        )
        for residuals in zip(*(trial.learner.boosted(rate) for trial in trials), strict=True)
    )
    return 1 + _place_of_least(islice(errors, _MAX_TREES), patience=10 + round(min(0.5 / rate, 100)))


def best_share(trials: Sequence[Trial], fit: Callable[[Learner], tuple[np.ndarray, np.ndarray]]) -> float:
    """Return the second fit's best share in a blend of the two. Little evidence leaves it as usual."""
    spread = pull = 0.0
    for trial in trials:
        (first, second), is_observed = fit(trial.learner), trial.learner.is_observed
        spread += np.sum((second - first) ** 2 * is_observed) / len(trials)
        pull += np.sum((second - first) * (trial.target - first) * is_observed) / len(trials)
    return float(np.clip((pull + _USUAL_SHARE * _USUAL_SHARE_WEIGHT) / (spread + _USUAL_SHARE_WEIGHT), 0, 1))


def _place_of_least(errors: Iterator[float], patience: int) -> int:
    least, best = np.inf, 0
    for place, error in enumerate(errors):
        if error < least:
            least, best = error, place
        elif place - best >= patience:
            break
    return best


def _bands(shape: tuple[int, ...], n_cells: int) -> tuple[np.ndarray, ...]:
    """Index a smaller array, made of evenly spaced bands along each axis."""
    indices = []
    for length, kept in zip(shape, tile_shape(shape, n_cells), strict=True):
        n_bands = min(max(kept // 48, 1), 16)
        places = np.arange(kept)
        band = places * n_bands // kept
        indices.append(places + (length - kept) * (2 * band + 1) // (2 * n_bands))
    return np.ix_(*indices)
