"""A fitted field, whatever it was read from. A front end locates a `Target`, asks this class, and labels the answer."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from uhwt.estimators import checks
from uhwt.fields.field import Field
from uhwt.fields.periods import Periods
from uhwt.fitting.pipeline import fit_field
from uhwt.fitting.slices import Index, SliceFit
from uhwt.io.models.pickling import Versioned
from uhwt.messages import list_names, option, remedy, warn
from uhwt.models import (
    Abilities,
    Ability,
    Classes,
    ClassModel,
    Measured,
    SliceModel,
    SliceOfSeries,
    abilities_of,
    components_of,
)
from uhwt.models.vectors import of_vectors
from uhwt.results import histories, means, prediction
from uhwt.results.averaging import Averager
from uhwt.results.cell_means import AveragedTarget
from uhwt.results.prediction import Question, Target
from uhwt.uncertainty.noise import Against

_MOST_GAPS = 2000  # a mean over so many is within a few per cent


@dataclass(frozen=True)
class Fit(Versioned):
    """A field and the models of its slices. Results lie along any new dimension, the slices, and the target."""

    field: Field
    slices: xr.Variable  # a `SliceFit` or None for each; lazy if the field is
    template: Any  # an estimator like each slice's; it need not be fitted
    # Each slice's number among the seeds of draws. A series shares one, and by default it is the slice's position.
    streams: xr.Variable | None = None

    @classmethod
    def of(cls, field: Field, template: Any, only_with_gaps: bool = False) -> Self:
        field, slices = fit_field(field, template, only_with_gaps)
        return cls(field, slices, template, new_streams(field, slices))

    @property
    def abilities(self) -> Abilities:
        """Those of every slice's model. If those are lazy, they are known without computing one."""
        if self.slices.chunks is None and (model := next(filter(None, self.models), None)):
            return model.abilities
        plain = abilities_of(self.template, self.field.along)
        return of_vectors(plain) if self.field.role else self.field.kind.abilities(plain)

    @property
    def models(self) -> list[SliceModel | None]:
        return [fit and fit.model for fit in self.slices.values.flat]

    def only_estimator(self, ability: Ability) -> Any:
        """Return the estimator of the only slice, for something that the estimator itself gives."""
        self.abilities.require(ability)
        if self.slices.size != 1:
            raise ValueError(
                f"{self.field.label} has {self.slices.size} slices along {list_names(self.slices.dims)}, each with a "
                "tree of its own. Choose a slice with isel() or sel(), or on a mesh give one an array of its own."
            )
        if (model := self.models[0]) is None:
            raise ValueError("This slice has no valid value, and so no model. Select another.")
        return model.estimator

    def isel(self, indexers: Mapping[Any, Any]) -> Self:
        streams = self._streams.isel(indexers)
        return type(self)(self.field.isel(indexers), self.slices.isel(indexers), self.template, streams)

    def compute(self) -> Self:
        return replace(self, slices=self.slices.compute())

    def map(self, change: Callable[[SliceFit], SliceFit]) -> Self:
        """Return a fit with other slices. Lazy ones are computed."""
        changed = np.array([fit and change(fit) for fit in self.slices.values.flat], object)
        return replace(self, slices=xr.Variable(self.slices.dims, changed.reshape(self.slices.shape)))

    def truncate(self, n_coefficients: int | None, max_level: int | None) -> Self:
        self.abilities.require(Ability.WAVELETS)
        return self.map(lambda fit: replace(fit, model=fit.model.truncated(n_coefficients, max_level)))

    def evaluate(
        self, target: Target, question: Question = prediction.mean, argument: Any = 0, **sizes: int
    ) -> xr.Variable:
        """Ask each slice's model, whose answers have new axes of these `sizes`. By default, predict."""
        new_sizes: dict[Hashable, int] = {**sizes, **self.field.kind.sizes}  # type: ignore[dict-item]
        dtype = np.dtype(target.dtype or self.field.values.dtype)
        target = prediction.watching_covariates(target, self.field)
        if isinstance(target, AveragedTarget):
            target, question = target.asking(question)
        return prediction.evaluate(self.slices, target, question, dtype, new_sizes, argument, self.template)

    def interval(self, target: Target, level: float, noise: bool = True) -> xr.Variable:
        checks.check_level(level)
        checks.check_choice("noise", noise, (True, False))
        self.abilities.require(Ability.INTERVALS)
        if not noise:
            self.abilities.require(Ability.FIELD)
        question = partial(_interval, noise=noise)
        return self.evaluate(self._weighed(target, noise), question, float(level), **{"interval bound": 2})

    def probabilities(self, target: Target) -> xr.Variable:
        if not isinstance(kind := self.field.kind, Classes):
            raise ValueError(
                f"{self.field.label} was fitted as a {kind.name}, and only classes have probabilities. "
                f"Fit it with {option('kind', 'class')}."
            )
        return self.evaluate(target, _probabilities, **{"class": len(kind.labels)})

    def sample(self, target: Target, n_draws: int, random_state: Any, noise: bool) -> xr.Variable:
        self.abilities.require(Ability.DRAWS)
        checks.check_count("n_draws", n_draws, 1)
        checks.check_choice("noise", noise, (True, False))
        draw = partial(_draws, count=n_draws, noise=noise)
        return self.evaluate(self._weighed(target, noise), draw, self._seeds(random_state), draw=n_draws)

    def posterior(self, target: Target) -> xr.Variable:
        """Return a Bayesian fit's draws. If the slices are lazy, this computes the first, to count them."""
        self.abilities.require(Ability.POSTERIOR)
        for index in np.ndindex(self.slices.shape):
            if (fit := self.slices[index].values.item()) is not None:
                count = fit.model.posterior(np.zeros((1, fit.model.n_features))).size
                n_chains = fit.model.estimator.n_chains_
                return self.evaluate(target, _posterior, chain=n_chains, draw=count // n_chains)
        raise ValueError("There is no valid value in any slice, and so no posterior.")

    def fill(self, source: Target) -> xr.Variable:
        """Return the observed values bit for bit, with predictions in the gaps. `source` has the field's positions."""
        observed = self.field.values.variable
        predicted = self.evaluate(replace(source, only=self.field.anywhere(observed.isnull())))
        return observed.where(observed.notnull(), predicted)

    def denoise(self, source: Target) -> xr.Variable:
        """Return fitted values in place of the observed ones. Gaps, and values with no position, stay."""
        observed = self.field.values.variable
        fitted = self.evaluate(replace(source, only=self.field.anywhere(self.field.placed)))
        return observed.where(fitted.isnull() | observed.isnull(), fitted)

    def area_mean(
        self,
        cells_of: Callable[[Field], means.AreaCells],
        level: float,
        random_state: Any,
        period: str | None = None,
        n_draws: int | None = None,
    ) -> xr.Dataset:
        """Average each slice or each period over each region, on the cells that a front end finds for the field."""
        self.abilities.require(Ability.DRAWS)
        checks.check_level(level)
        checks.check_count("n_draws", n_draws, 1, also=[None])
        field, periods = self.field.without_dropped(), None
        if period is not None:
            periods = self._checked(Periods.of_means(field, period), are_shares=True)
        elif n_draws and self.slices.size > 1:
            self._warn_if_independent(field.series_dim or field.time_dim or self.slices.dims[0])
        averager = Averager(
            field, self.slices.compute(), cells_of(field), self._seeds(random_state), self.template
        )
        return averager.run(level, periods, n_draws)

    def sum_over_time(self, target: Target, periods: Periods, level: float) -> xr.Variable:
        """Return means or trends, with their sds and bounds, along "result"."""
        quantile = checks.check_level(level)[1]
        periods, target = self._checked(periods), prediction.watching_covariates(target, self.field)
        self.abilities.require(Ability.INTERVALS)
        if periods.dim in target.positions.moving_sizes:
            raise ValueError(
                f"The positions move along {periods.dim!r}, and a sum over time needs places that stay. "
                + remedy(
                    "Give a target, a resolution=, or lon= and lat=.", "Give a --target or a --resolution."
                )
            )
        return histories.sum_over_time(self.slices, target, periods, quantile, self.template)

    @property
    def validation_rmse(self) -> xr.DataArray:
        errors = [model.validation_error if model else np.nan for model in self.models]
        return self.by_slice(np.sqrt(errors), "validation_rmse")

    @property
    def gap_rmse(self) -> xr.DataArray:
        fit = self.compute()
        return self.by_slice([fit.rmse_in_gaps(index) for index in np.ndindex(self.slices.shape)], "gap_rmse")

    def rmse_in_gaps(self, index: Index) -> float:
        """Return the error to expect at one slice's missing values. NaN with none, or if the method cannot tell."""
        if (fit := self.slices.values[index]) is None or Ability.RMSE not in fit.model.abilities:
            return np.nan
        one = self.field.isel(dict(zip(self.slices.dims, index, strict=True)))
        gaps = np.flatnonzero(one.flat(one.anywhere(one.values.variable.isnull()) & one.positions.known))
        if not len(gaps := gaps[fit.covers(one.rows(gaps))] if fit.surface else gaps):
            return np.nan
        gaps = np.random.default_rng(0).choice(gaps, min(len(gaps), _MOST_GAPS), replace=False)
        return fit.model.overall_rmse(one.rows(gaps))

    def by_slice(self, values: Any, name: str) -> xr.DataArray:
        """Label one value for each slice, in the order of `models`."""
        values = np.reshape(values, self.slices.shape)
        return xr.DataArray(values, self.field.slice_coords, self.slices.dims, name)

    @property
    def _streams(self) -> xr.Variable:
        return _positions(self.slices) if self.streams is None else self.streams

    def _seeds(self, random_state: Any) -> np.ndarray:
        streams = self._streams.values
        return checks.random_generator(random_state).integers(2**53, size=streams.max(initial=0) + 1)[streams]

    def _weighed(self, target: Target, noise: bool) -> Target:
        """On the source, a new observation is like the one that is there."""
        field = self.field
        if noise and isinstance(field.kind, Measured) and Ability.RMSE not in self.abilities:
            warn(
                f"{type(self.template).__name__} gives all observations the same noise, whatever their "
                f"{option('sigma')}. {option('method', 'boosting')} gives each its own."
            )
        if target.positions is field.positions and field.weights is not None and field.weights.ndim:
            target = replace(target, weights=field.weights)
        return target if noise else replace(target, weights=None)

    def _checked(self, periods: Periods, are_shares: bool = False) -> Periods:
        """Refuse values that cannot be summed over time, and warn if the slices know nothing of one another."""
        kind = self.field.kind
        if kind.name != "number" and not (are_shares and isinstance(kind, Classes)):
            raise ValueError(
                f"{self.field.label} was fitted as a {kind.name}, which cannot be summed over time as numbers are. "
                + remedy("Summarise the draws of sample() instead, or fit", "Fit")
                + f" it with {option('kind', 'number')}."
            )
        self._warn_if_independent(periods.dim)
        return periods

    def _warn_if_independent(self, dim: Hashable) -> None:
        first = None if self.slices.chunks else next(filter(None, self.models), None)
        in_series = components_of(first)[0].layer(SliceOfSeries) if first else None
        if self.field.along is None or (in_series and not in_series.series.histories):
            cause = (
                "were fitted one by one" if self.field.along is None else "were fitted by an earlier release"
            )
            warn(
                f"The slices {cause}, so errors that last from one to the next are left out, and the bounds may be far "
                f"too narrow. Fit with {option('along', dim)}."
            )


def new_streams(field: Field, slices: xr.Variable) -> xr.Variable:
    return (
        _positions(slices)
        .isel({} if field.series_dim is None else {field.series_dim: 0})
        .set_dims(slices.sizes)
    )


def _positions(slices: xr.Variable) -> xr.Variable:
    return xr.Variable(slices.dims, np.arange(slices.size).reshape(slices.shape))


def _interval(model: SliceModel, X: np.ndarray, level: Any, against: Against, noise: bool) -> np.ndarray:
    return model.interval(X, float(level), against if noise else False)


def _probabilities(model: SliceModel, X: np.ndarray, *_: Any) -> np.ndarray:
    classes = model.layer(ClassModel)
    assert classes is not None
    return classes.probabilities(X)


def _draws(
    model: SliceModel, X: np.ndarray, seed: Any, against: Against, count: int, noise: bool
) -> np.ndarray:
    return model.draws(X, count, int(seed), against if noise else False)


def _posterior(model: SliceModel, X: np.ndarray, *_: Any) -> np.ndarray:
    return model.posterior(X)
