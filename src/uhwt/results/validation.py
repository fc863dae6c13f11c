"""Fitting a field again without some of its values, and scoring what is predicted for those."""

import warnings
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from uhwt.estimators.checks import check_level, random_generator
from uhwt.fields.field import Field
from uhwt.fitting.pipeline import fit_field
from uhwt.fitting.slices import Slices
from uhwt.results.fit import Fit
from uhwt.results.joint import Joint
from uhwt.results.prediction import Target

_HELD_OUT_SHARE = 0.2  # one fold of five


class HeldOut(NamedTuple):
    """Residuals, NaN where nothing was held out; the prediction; and its two bounds at each of some levels."""

    residual: xr.Variable
    predicted: xr.Variable
    bounds: Sequence[xr.Variable]
    levels: Sequence[float]

    @classmethod
    def joined(cls, folds: Sequence[Self]) -> Self:
        arrays = zip(*((each.residual, each.predicted, *each.bounds) for each in folds), strict=True)
        residual, predicted, *bounds = (reduce(xr.Variable.fillna, each) for each in arrays)
        return cls(residual, predicted, bounds, folds[0].levels)

    def is_covered(self, number: int) -> xr.Variable:
        """Return 1 where a value lies within an interval, 0 where it does not, and NaN elsewhere."""
        lower, upper = self._misses(number)
        return ((lower >= 0) & (upper <= 0)).where(self.residual.notnull())

    def crps(self, numbers: slice) -> xr.Variable:
        """Return twice the mean pinball loss of some intervals' bounds, which should be evenly spaced quantiles."""
        losses = [
            miss * (quantile - (miss < 0))
            for number in range(len(self.levels))[numbers]
            for miss, quantile in zip(self._misses(number), check_level(self.levels[number]), strict=True)
        ]
        return 2 * reduce(xr.Variable.__add__, losses) / len(losses)

    def _misses(self, number: int) -> xr.Variable:
        """Return the value less each bound. Going by the residual makes that right for directions too."""
        return (self.residual - (self.bounds[number] - self.predicted)).transpose(
            self.bounds[number].dims[0], ...
        )


def hold_out(field: Field, template: Any, hidden: xr.Variable, levels: Sequence[float]) -> HeldOut:
    """Fit without the `hidden` values, and predict them."""
    for level in levels:
        check_level(level)
    fit = Fit(*fit_field(_without(field, hidden), template, warns=False), template)
    return _predicted(field, fit, hidden, levels)


def hold_out_together(
    fields: Sequence[Field], template: Any, hidden: xr.Variable, levels: Sequence[float]
) -> list[HeldOut]:
    """Fit some variables together without the `hidden` values of any, and predict those."""
    if len(fields) == 1:
        return [hold_out(fields[0], template, hidden, levels)]
    for level in levels:
        check_level(level)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # they would be about the fold
        fits = Joint.of([_without(each, hidden) for each in fields], template).fits
    return [_predicted(field, fit, hidden, levels) for field, fit in zip(fields, fits, strict=True)]


def _without(field: Field, hidden: xr.Variable) -> Field:
    return field.with_values(field.values.variable.where(field.usable).where(~hidden))


def _predicted(field: Field, fit: Fit, hidden: xr.Variable, levels: Sequence[float]) -> HeldOut:
    observed = field.values.variable.where(field.usable)
    chunks = field.values.chunksizes if field.is_lazy else None
    target = Target(
        fit.field.positions, field.covariates, chunks=chunks, only=hidden & field.anywhere(field.usable)
    )
    predicted = fit.evaluate(target)
    residual = field.kind.difference(observed, predicted).transpose(*observed.dims)
    return HeldOut(residual, predicted, [fit.interval(target, level) for level in levels], levels)


def random_fifth(field: Field, random_state: Any) -> xr.Variable:
    """Flag a fifth of the observed places of each slice, with all their copies."""
    slices, rng = Slices.of(field), random_generator(random_state)
    flags = np.zeros((*slices.sizes.values(), field.positions.size), bool)
    for index in slices.indices():
        places = np.flatnonzero(slices.observed(index))
        rows = rng.choice(len(places), int(_HELD_OUT_SHARE * len(places)), replace=False)
        flags[index] = slices.positions_of(index, places[rows])
    sizes = slices.sizes | field.positions.sizes
    return xr.Variable(tuple(sizes), flags.reshape(tuple(sizes.values())))


def hold_out_a_fifth(
    field: Field, template: Any, levels: Sequence[float], random_state: Any
) -> HeldOut | None:
    """It is None if there are too few values. The real fit has given the warnings that matter."""
    if not (hidden := random_fifth(field, random_state)).any():
        return None
    with warnings.catch_warnings(action="ignore"):
        return hold_out(field, template, hidden, levels)
