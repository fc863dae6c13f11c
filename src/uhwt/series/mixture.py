"""Choosing the share of models that are fitted to each slice alone, by their errors in the borrowed gaps."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from uhwt.learners.blending import blend_shares
from uhwt.series.model import SliceState
from uhwt.series.panel import SliceRows
from uhwt.threads import chunks, run_each

_MOST_ROWS = 2**15  # a larger slice is tried on so many rows round one of its hidden ones
_TRIALS = 4, 12  # half of the slices are tried, within these limits
# A mixture is calibrated on so many slices, each of which takes a fit; or on up to a third of all, until they have so
# many hidden rows, which give a share to a hundredth.
_FEWEST_MIXED, _ENOUGH_ROWS = 16, 2000
# A model with this many times the series' error adds no more than a few per cent to a mixture.
_HOPELESS = 2.5
# This fall in error is worth fitting 100 slices. It grows with the root of their number, up to a limit.
_GAIN_FOR_100, _MOST_GAIN = 0.03, 0.25
_LEAST_SHARE = 0.15  # a smaller share only cancels a few large errors, by luck
_TOLERATED_LOSS = 1.1  # however long the series, it may not be worse than slice by slice by more than this


class Method(Protocol):
    def fit(self, X: np.ndarray, y: np.ndarray, weight: np.ndarray) -> Any:
        """Return a slice's model."""

    def tuned_by(self, models: Sequence[Any]) -> Self:
        """Return a quicker method, which shares the settings of these models."""


class HeldOutSlice(NamedTuple):
    """A slice, which of its rows were hidden, the errors there, and what the series expected without them."""

    rows: SliceRows
    is_hidden: np.ndarray
    residuals: np.ndarray
    state: SliceState


class Mixture(NamedTuple):
    """The share of the slices' own models, their method, and the slices with the errors of what is then predicted."""

    share: float
    method: Method
    trials: Sequence[HeldOutSlice]


def choose_mixture(
    trials: Sequence[HeldOutSlice], position: np.ndarray, method: Method, n_slices: int, n_jobs: int | None
) -> Mixture:
    """Try more and more slices, until the outcome is plain. The first ones tune the method."""
    needed = min(_GAIN_FOR_100 * np.sqrt(n_slices / 100), _MOST_GAIN)
    errors: list[np.ndarray] = []
    chosen, models, is_tuned = 0.0, [], False
    tried = trials[: np.clip(n_slices // 2, *_TRIALS)]
    for pair in chunks(len(tried), 2):
        for found, model in run_each(partial(_try, method, position), tried[pair], n_jobs):
            errors.append(found)
            models.append(model)
        if any(models) and not is_tuned:
            method, is_tuned = method.tuned_by(list(filter(None, models))), True
        of_series, alone = np.hstack(errors)
        loss, loss_alone = np.sum(of_series**2), np.sum(alone**2)
        if not loss > 0 or np.array_equal(of_series, alone):
            continue
        share = float(blend_shares(of_series, of_series - alone)[0])
        gains = np.array([np.sum(a**2 - (a + share * (b - a)) ** 2) for a, b in errors]) / loss
        # The share was chosen on these slices, so one of them may flatter it.
        gain, gain_sd = gains.sum(), gains.std() * np.sqrt(len(gains))
        is_gain = gain - gain_sd > needed and share > _LEAST_SHARE
        is_worthwhile = is_gain or loss > _TOLERATED_LOSS * loss_alone
        chosen = share if is_worthwhile else 0.0
        if loss_alone > _HOPELESS * loss or (len(gains) >= _TRIALS[0] and gain + gain_sd < needed):
            break
    if not chosen:
        return Mixture(0.0, method, trials)

    def mixed(number: int) -> HeldOutSlice:
        (X, y, weight, _), hidden, residuals, _ = trial = trials[number]
        is_whole = number < len(models) and len(y) <= _MOST_ROWS
        model = (
            models[number]
            if is_whole
            else (~hidden).any() and method.fit(X[~hidden], y[~hidden], weight[~hidden])
        )
        alone = y[hidden] - model.mean(X[hidden]) if model else residuals
        return trial._replace(residuals=residuals + chosen * (alone - residuals))

    enough = 1 + int(np.searchsorted(np.cumsum([len(each.residuals) for each in trials]), _ENOUGH_ROWS))
    count = min(max(min(enough, n_slices // 3), _FEWEST_MIXED), len(trials))
    return Mixture(chosen, method, run_each(mixed, range(count), n_jobs))


def _try(method: Method, position: np.ndarray, trial: HeldOutSlice) -> tuple[np.ndarray, Any]:
    """Return the series' errors and those of a model of the slice alone, times the roots of their weights; and that."""
    (X, y, weight, site), hidden, residuals, _ = trial
    is_near = np.ones(len(y), bool)
    if len(y) > _MOST_ROWS:
        distances = np.linalg.norm(position[site] - position[site[hidden.argmax()]], axis=1)
        for part in filter(np.any, (hidden, ~hidden)):
            is_near[part] = distances[part] <= np.quantile(distances[part], _MOST_ROWS / len(y))
    seen, tested, residuals = is_near & ~hidden, is_near & hidden, residuals[is_near[hidden]]
    # An empty slice has no model of its own, and so gains nothing.
    model = method.fit(X[seen], y[seen], weight[seen]) if seen.any() else None
    alone = y[tested] - model.mean(X[tested]) if model else residuals
    return np.array([residuals, alone]) * np.sqrt(weight[tested]), model
