"""Observations arranged by site and time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

_FULL_WEIGHT = 0.95  # the quantile of the weights whose noise is the nugget
# A covariate with less than this share of its variance within sites is static: it also explains the sites' means.
_MOSTLY_STATIC = 0.01
_ROUNDING = 1e-12  # of a mean square; single precision cannot hold smaller changes


class SliceRows(NamedTuple):
    """The rows of one slice: the estimator's X, y and weights, and the site that stands for each."""

    X: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    site: np.ndarray


@dataclass(frozen=True)
class Panel:
    """The weighted means (sites, times) of the rows at each site; NaN where there is none."""

    values: np.ndarray
    weight: np.ndarray  # their sum, as a share of a full weight

    @property
    def is_observed(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def firmness(self, noise: float, is_observed: np.ndarray) -> np.ndarray:
        """Return the precision of each value. Its variance is noise / weight, of which the nugget holds one noise."""
        with np.errstate(divide="ignore"):
            firmness = self.weight / (np.float32(max(noise, 1e-30)) * np.maximum(1 - self.weight, 0))
        return np.where(is_observed, np.maximum(firmness, np.float32(1e-12)), np.float32(0))


def full_weight(slices: Sequence[SliceRows]) -> float:
    return float(
        np.quantile(np.concatenate([rows.weight for rows in slices]), _FULL_WEIGHT, overwrite_input=True)
    )


def tabulate(
    slices: Sequence[SliceRows],
    column_of: Callable[[SliceRows], np.ndarray],
    n_sites: int,
    unit_weight: float = 1.0,
) -> Panel:
    """Average a column of values for each slice, leaving out its NaN."""
    values, weight = np.empty((len(slices), n_sites)), np.empty((len(slices), n_sites), np.float32)
    for t, rows in enumerate(slices):
        column = column_of(rows)
        counted = slice(None) if (is_known := ~np.isnan(column)).all() else is_known
        totals = np.bincount(rows.site[counted], rows.weight[counted], n_sites)
        sums = np.bincount(rows.site[counted], (rows.weight * column)[counted], n_sites)
        values[t], weight[t] = sums / np.where(totals > 0, totals, np.nan), totals / unit_weight
    is_even = ((weight == 1) | (weight == 0)).all()  # as is usual, and then the weights need no memory
    return Panel(values.T.copy(), np.ones((1, 1), np.float32) if is_even else weight.T.copy())


def site_means(values: np.ndarray) -> np.ndarray:
    """Return the mean of each row; NaN, and no warning, if it has no value."""
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    return np.nansum(values, axis=1) / np.where(counts > 0, counts, np.nan)


class Covariates(NamedTuple):
    slopes: np.ndarray
    centres: np.ndarray
    is_static: np.ndarray
    stand_in_errors: np.ndarray
    at_sites: np.ndarray  # the estimator's X, with each covariate's mean over time


def take_out_covariates(panel: Panel, slices: Sequence[SliceRows], places: np.ndarray) -> Covariates:
    """Subtract the effect of the covariates' changes in time from the panel, in place."""
    numbers = range(places.shape[1], slices[0].X.shape[1])
    columns = [tabulate(slices, partial(_column, number), len(places)).values for number in numbers]
    at_sites = np.column_stack([places, *map(site_means, columns)])
    centres = np.nan_to_num(site_means(at_sites[:, numbers].T))
    is_static, sds = np.ones(len(columns), bool), np.zeros(len(columns))
    for number, (column, means) in enumerate(zip(columns, at_sites[:, numbers].T, strict=True)):
        if not np.isnan(column).all():
            within = np.nanvar(column - means[:, None])
            is_static[number] = within <= _MOSTLY_STATIC * np.nanvar(column)
            is_changing = within > _ROUNDING * np.nanmean(column**2)
            column -= means[:, None] if is_static[number] else centres[number]
            sds[number] = np.sqrt(np.nanmean(column**2)) * is_changing
    slopes = _fit_slopes(panel.values, columns, sds)
    for slope, column in zip(slopes, columns, strict=True):
        panel.values[:] -= slope * np.nan_to_num(column)
    return Covariates(slopes, centres, is_static, np.abs(slopes) * sds, at_sites)


def _column(number: int, rows: SliceRows) -> np.ndarray:
    return rows.X[:, number]


def _fit_slopes(values: np.ndarray, covariates: Sequence[np.ndarray], sds: np.ndarray) -> np.ndarray:
    """Regress on the covariates that have an sd, within sites and times."""
    slopes = np.zeros(len(covariates))
    if len(changing := np.flatnonzero(sds)):
        table = np.array([_within(covariates[number]) / sds[number] for number in changing.tolist()])
        # The ridge gives no slope to what only the site and the time determine.
        gram = np.einsum("int,jnt->ij", table, table) + 1e-6 * values.size * np.eye(len(table))
        slopes[changing] = (
            np.linalg.solve(gram, np.einsum("int,nt->i", table, _within(values))) / sds[changing]
        )
    return slopes


def _within(values: np.ndarray) -> np.ndarray:
    for _ in range(8):  # with gaps, taking out one kind of mean brings back a little of the other
        values = values - site_means(values)[:, None]
        values = values - site_means(values.T)
    return np.nan_to_num(values)
