"""Means over time and trends at each place of a target, with their errors.

Both are weighted sums Σ wₜ zₜ of the predictions. With sₜ the sd of a prediction's error and ℓₜ its loadings on the
normals that the slices share (see `series.histories`), the sum's variance is |Σ wₜ sₜ ℓₜ|². What has no loadings is
independent from slice to slice.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from uhwt.fields.periods import Periods
from uhwt.models import Errors, bounds_of, setting
from uhwt.results.prediction import Block, Target, on_blocks
from uhwt.threads import chunks, count_threads, reporting, run_each

_BATCH_POINTS = 2**16  # their loadings take up to 300 MB


def sum_over_time(
    fits: xr.Variable, target: Target, periods: Periods, quantile: float, template: Any
) -> xr.Variable:
    """Return each sum, its sd and its bounds, along "result", any periods, the other slices and the target."""
    sums = partial(_sum_block, periods=periods, quantile=quantile, progress=setting(template, "progress"))
    new_sizes: Any = {"result": 4, "period number": int(periods.number.max()) + 1}
    found = on_blocks(sums, fits, target, [], new_sizes, np.dtype(float), template, periods.dim)
    if periods.labels is None:
        return found.isel({"period number": 0})
    return xr.Variable(("result", periods.dim, *found.dims[2:]), found.data)


class RunningSum:
    """The variance of a sum of errors, whose slices come in the order of time."""

    def __init__(self, n_rows: int) -> None:
        self._settled = np.zeros(n_rows)
        # For each part, its terms and their loadings so far.
        self._open: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def add(self, rows: np.ndarray, errors: Errors, weight: float) -> None:
        factors, shared = weight * errors.sd, np.zeros(len(rows))
        for number, part in enumerate(errors.parts):
            if len(part.rows):
                empty = (
                    part.terms,
                    np.zeros((len(self._settled) * (number not in self._open), len(part.terms))),
                )
                terms, totals = self._open.get(number, empty)
                # A term that a slice no longer names does not come back.
                for column in np.flatnonzero(terms != part.terms):
                    self._settled += totals[:, column] ** 2
                    totals[:, column] = 0
                totals[rows[part.rows]] += part.loadings * factors[part.rows, None]
                shared[part.rows] += part.variances
                self._open[number] = part.terms, totals
        self._settled[rows] += factors**2 * np.maximum(1 - shared, 0)

    @property
    def variance(self) -> np.ndarray:
        return self._settled + sum(np.einsum("nj,nj->n", totals, totals) for _, totals in self._open.values())


def _sum_block(block: Block, periods: Periods, quantile: float, progress: bool | None) -> np.ndarray:
    axis = block.fits.dims.index(periods.dim)
    others = block.fits.shape[:axis] + block.fits.shape[axis + 1 :]
    results: Any = np.full((4, periods.number.max() + 1, *others, block.size), np.nan)
    spans = chunks(block.size, _BATCH_POINTS)

    def summed(indices: Sequence[tuple[int, ...]], weights: np.ndarray, span: slice) -> np.ndarray:
        def ask(index: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, Errors]:
            (rows, X), model = block.rows(index, span), block.models[index].model
            found = (model.mean(X), model.errors(X)) if len(rows) else (np.empty(0), Errors(np.empty(0)))
            return rows - span.start, *found

        total, counts = np.zeros((2, min(span.stop, block.size) - span.start))
        running = RunningSum(len(total))
        for some in chunks(len(indices), count_threads(block.n_jobs)):
            for weight, (rows, mean, errors) in zip(
                weights[some], run_each(ask, indices[some], block.n_jobs), strict=True
            ):
                total[rows] += weight * mean
                counts[rows] += 1
                running.add(rows, errors, weight)
                bar.update()
        sd, limits = (
            np.sqrt(running.variance),
            np.array([bounds_of(block.models[at].model) for at in indices]),
        )
        bounds = total + np.multiply.outer([-1, 1], ndtri(quantile) * sd)
        bounds = bounds.clip(limits[:, 0].min(), limits[:, 1].max()) if periods.steps is None else bounds
        return np.where(counts == len(indices), [total, sd, *bounds], np.nan)

    with reporting(
        block.is_whole and progress, "Summing", math.prod(block.fits.shape) * len(spans), "slice"
    ) as bar:
        for other in np.ndindex(others):
            indices = [(*other[:axis], t, *other[axis:]) for t in range(len(periods.number))]
            is_present = np.array([block.models[index] is not None for index in indices])
            weights, order = periods.weights(is_present), periods.order[is_present[periods.order]]
            for number in np.unique(periods.number[order]):
                own = order[periods.number[order] == number]
                for span in spans:
                    results[:, number, *other, span] = summed([indices[t] for t in own], weights[own], span)
    return results
