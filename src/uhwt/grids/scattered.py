"""The cells of an array as scattered points, for an estimator on a `Box`."""

from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter
from sklearn.base import clone

from uhwt.domains.base import Points
from uhwt.domains.box import Box

_REACH = 3  # the cells this near a gap screen it from those behind them
_FEWEST_CELLS = 500  # to learn how the field varies


class _Lattice(Box):
    """A box whose axes share one unit. Otherwise the few frames round a missing one would seem far apart."""

    def axis_scales(self, points: Points) -> np.ndarray:
        return np.full(points.n_axes, super().axis_scales(points).max())


def fit_observed(values: np.ndarray, estimator: Any) -> np.ndarray:
    """Return the estimator's fit at the observed cells, and NaN in the gaps."""
    is_observed = ~np.isnan(values)
    return _predicted(values, estimator, is_observed, is_observed)


def fill_gaps(values: np.ndarray, estimator: Any) -> np.ndarray:
    """Return the values, with the gaps predicted from the cells near them."""
    is_gap = np.isnan(values)
    if not is_gap.any():
        return values
    return _predicted(values, estimator, _around(is_gap), is_gap)


def _around(is_gap: np.ndarray) -> np.ndarray:
    wanted, reach = min(_FEWEST_CELLS, int(np.count_nonzero(~is_gap))), _REACH
    while np.count_nonzero(is_near := maximum_filter(is_gap, 2 * reach + 1) & ~is_gap) < wanted:
        reach *= 2
    return is_near


def _predicted(values: np.ndarray, estimator: Any, is_known: np.ndarray, is_wanted: np.ndarray) -> np.ndarray:
    model = clone(estimator)
    if type(getattr(model, "domain", None)) is Box:
        model.set_params(domain=_Lattice())
    model.fit(np.argwhere(is_known).astype(np.float64), values[is_known])
    result = values.copy()
    result[is_wanted] = model.predict(np.argwhere(is_wanted).astype(np.float64))
    return result
