"""The error of a weighted sum over the sites of a slice, such as an area's mean.

With c the weights and Q the precision of the gaps given the slice's own observations, the variance is

    factor · amplitude · cᵀ Q⁻¹ c,    beside the noise of the values.

The amplitude says how stormy this slice is, from its observed innovations. The factor is fitted to the sums over the
borrowed gaps. It stands for what the other times add, and for what the model lacks at wide scales.
"""

from collections.abc import Sequence

import numpy as np

from uhwt.io.models.records import Deferred
from uhwt.kernels.series.products import BLOCK
from uhwt.process.ordering import coarse_to_fine
from uhwt.process.sums import JointErrors, sample_targets
from uhwt.series.mixture import HeldOutSlice
from uhwt.series.model import SeriesModel, SliceState
from uhwt.series.precision import evaluate, sum_variances
from uhwt.threads import chunks, run_each

_PRIOR_SLICES = 3.0  # the factor's prior, which is 1, weighs as so many slices
# In the amplitude, each level weighs as about so many values, and so does its prior, which is 1.
_LEVEL_WEIGHT = 16.0


def variances_of_sums(model: SeriesModel, states: Sequence[SliceState], weights: np.ndarray) -> np.ndarray:
    """Return each slice's variance, given weights (sites, slices), in the field's units."""
    factor = model.sum_factor.finished() if isinstance(model.sum_factor, Deferred) else model.sum_factor
    return model.unit**2 * factor * _in_gaps(model, states, weights)


def variance_between(model: SeriesModel, position: np.ndarray, weights: np.ndarray) -> float:
    """Return the variance of a weighted sum of anomalies between the sites, were those at all the sites known."""
    rows, weights, chances = sample_targets(position, weights)
    if not len(rows):
        return 0.0
    order, count = coarse_to_fine(position[rows]), len(model.sites)
    noise = np.full(count, model.covariance.nugget)
    errors = JointErrors(
        model.covariance, model.sites.position, np.arange(count), noise, position[rows[order]]
    )
    return model.unit**2 * errors.of_sum(weights[order], chances[order])[0]


def calibrate_sums(model: SeriesModel, trials: Sequence[HeldOutSlice], n_jobs: int | None) -> Deferred[float]:
    """Return the factor, which takes a solve that only sums need."""
    states, hidden = [each.state for each in trials], [each.rows.site[each.is_hidden] for each in trials]
    squares = np.array([each.residuals.sum() / model.unit for each in trials]) ** 2
    # Values of a low weight are noisier than the model's.
    noises = (model.noise.extra(1 / each.rows.weight[each.is_hidden], np.zeros(1)) for each in trials)
    extra = np.array([each.sum() for each in noises]) / model.unit**2

    def find_variances(batch: slice) -> np.ndarray:
        counts = [np.bincount(sites, minlength=len(model.sites)) for sites in hidden[batch]]
        return _in_gaps(model, states[batch], np.column_stack(counts))

    def find_factor() -> float:
        variances = np.concatenate(run_each(find_variances, chunks(len(states), BLOCK), n_jobs))
        ratios = squares[variances > 0] / (variances + extra)[variances > 0]
        return float((ratios.sum() + _PRIOR_SLICES) / (len(ratios) + _PRIOR_SLICES))

    return Deferred(find_factor)


def _in_gaps(model: SeriesModel, states: Sequence[SliceState], weights: np.ndarray) -> np.ndarray:
    assert model.space is not None
    is_observed = np.column_stack([state.waits[0] == 0 for state in states])
    climate = evaluate(model.climate, np.array([state.basis for state in states]))
    squares = model.space.whiten(np.column_stack([state.values for state in states]) - climate) ** 2
    level = model.sites.level
    counted = is_observed * np.minimum(_LEVEL_WEIGHT / np.bincount(level), 1)[level, None]
    amplitude = ((counted * squares).sum(axis=0) + _LEVEL_WEIGHT) / (counted.sum(axis=0) + _LEVEL_WEIGHT)
    return amplitude * sum_variances(model.space, weights, is_observed)
