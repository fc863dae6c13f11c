"""The scale on which a series of positive values is fitted, and the transform that takes its slices back."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from uhwt.domains.base import Domain
from uhwt.domains.samples import locate
from uhwt.models import Bounds, SliceModel, SliceOfSeries
from uhwt.models.amounts import Amounts, Gauged, calibrate_amounts
from uhwt.models.bounds import crowd_towards_zero
from uhwt.models.logarithms import Logged, mean_of_logged
from uhwt.models.roots import has_amounts
from uhwt.series.calibration import Scored
from uhwt.series.panel import SliceRows, tabulate

Wrap = Callable[[SliceOfSeries, SliceRows], SliceModel]  # given a slice's model and its observations

_LEAST_RECORD = 4  # fewer values do not give a site's sd
_LEAST_SITES = 8  # fewer pairs of neighbours do not give a median
# Kriging carries a site's anomaly to its neighbour unchanged. If their sds differ by this factor, that gives the
# quieter one a quarter of its variance as error, whatever their correlation.
_UNLIKE = 1.5
_LOG_QUANTILE = 0.01  # this share of the positive values lies under the unit of the logarithms


def choose_unit(domain: Domain, places: np.ndarray, place: np.ndarray, y: np.ndarray) -> float | None:
    """Return the unit of logarithms, if neighbours vary by unlike amounts and logarithms halve that difference.

    Each value has the number of its `place`, which is a row of positions.
    """
    if not len(y) or y.min() < 0 or not crowd_towards_zero(y) or not np.median(y) > 0:
        return None
    place, y = place[y > 0], y[y > 0]  # a pile at zero would give all places one sd in the logarithms
    unit, counts = float(np.quantile(y, _LOG_QUANTILE)), np.bincount(place)
    both, divisors = (y, np.arcsinh(y / unit)), np.maximum(counts, 1)
    variances = np.array(
        [np.bincount(place, (z - (np.bincount(place, z) / divisors)[place]) ** 2) / divisors for z in both]
    )
    known = np.flatnonzero((counts >= _LEAST_RECORD) & (variances > 0).all(axis=0))
    if len(known) < _LEAST_SITES:
        return None
    points = locate(domain, places[known], 1)
    distances, nearest = (each[:, 1] for each in domain.search(points)(points, 2))
    ratios = (variances[:, known] / variances[:, known[nearest]])[:, distances < np.inf]
    plain, logged = np.median(np.abs(np.log(ratios)), axis=1) / 2 if ratios.size else (0, 0)
    return unit if plain > max(np.log(_UNLIKE), 2 * logged) else None


def on_scale(
    unit: float | None, are_precisions: bool, variables: Sequence[xr.Variable]
) -> Sequence[xr.Variable]:
    """Return the values, the weights and the covariates as they are fitted. A known error shrinks with the slope."""
    if unit is None:
        return variables
    values, weights, *covariates = variables
    weights = weights * (values.astype(float) ** 2 + unit**2).fillna(0) if are_precisions else weights
    return [np.arcsinh(values.astype(float) / unit), weights, *covariates]  # type: ignore[list-item]


def choose_transform(unit: float | None, bounds: Bounds, scored: Scored) -> Wrap | None:
    """Return what wraps each slice's model, if anything does."""
    (low, high), y = bounds, scored.observed
    if unit is not None:
        errors = unit * np.sinh(y) - mean_of_logged(scored.predicted, scored.rmse, unit)
        return partial(_logged, unit, float(np.mean(errors**2)) if len(y) else np.nan)
    if (
        low > -np.inf
        and (y < high).all()
        and has_amounts(excess := np.maximum(y - low, 0))
        and crowd_towards_zero(excess)
    ):
        return partial(_of_amounts, calibrate_amounts(low, *scored))
    return None


def _logged(unit: float, error: float, inner: SliceOfSeries, _: SliceRows) -> Logged:
    return Logged(inner, unit, error)


def _of_amounts(numbers: dict[str, float], inner: SliceOfSeries, rows: SliceRows) -> Amounts:
    values = tabulate([rows], lambda each: each.y, len(inner.state.values)).values[:, 0]
    return Amounts(inner, Gauged(values.astype(np.float32)), **numbers)
