"""A fitted field, whatever it was read from. A front end locates a `Target`, asks this class, and labels the answer."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from uhwt.estimators import checks
from uhwt.fields.field import Field
from uhwt.fitting.pipeline import fit_field
from uhwt.fitting.slices import Index, SliceFit
from uhwt.io.models.pickling import Versioned
from uhwt.io.regions import REGION
from uhwt.kernels.series.products import BLOCK
from uhwt.messages import list_names, option
from uhwt.models import Abilities, Ability, Classes, ClassModel, SliceModel, abilities_of_a_series, setting
from uhwt.results import means, prediction
from uhwt.results.cell_means import AveragedTarget
from uhwt.results.prediction import Question, Target
from uhwt.threads import chunks, reporting, run_each

_MOST_GAPS = 2000  # a mean over so many is within a few per cent


@dataclass(frozen=True)
class Fit(Versioned):
    """A field and the models of its slices. Results lie along any new dimension, the slices, and the target."""

    field: Field
    slices: xr.Variable  # a `SliceFit` or None for each; lazy if the field is
    template: Any  # an estimator like each slice's; it need not be fitted

    @classmethod
    def of(cls, field: Field, template: Any, only_with_gaps: bool = False) -> Self:
        return cls(*fit_field(field, template, only_with_gaps), template)

    @property
    def abilities(self) -> Abilities:
        """Those of every slice's model. If those are lazy, they are known without computing one."""
        if self.slices.chunks is None and (model := next(filter(None, self.models), None)):
            return model.abilities
        plain = Abilities.of(self.template) if self.field.along is None else abilities_of_a_series()
        return self.field.kind.abilities(plain)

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
        return type(self)(self.field.isel(indexers), self.slices.isel(indexers), self.template)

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
        question = target.asking(question) if isinstance(target, AveragedTarget) else question
        return prediction.evaluate(self.slices, target, question, dtype, new_sizes, argument, self.template)

    def interval(self, target: Target, level: float) -> xr.Variable:
        checks.check_level(level)
        self.abilities.require(Ability.INTERVALS)
        return self.evaluate(target, prediction.interval, float(level), **{"interval bound": 2})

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
        return self.evaluate(target, draw, self._seeds(random_state), draw=n_draws)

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
        self, cells_of: Callable[[Field], means.AreaCells], level: float, random_state: Any
    ) -> xr.Dataset:
        """Average each slice over each region, on the cells that a front end finds for the field."""
        self.abilities.require(Ability.DRAWS)
        quantile, seeds = checks.check_level(level)[1], self._seeds(random_state)
        field = self.field.without_dropped()
        cells, fits, sizes = cells_of(field), self.slices.values, means.mean_sizes(field.kind)
        wanted = [index for index, fit in np.ndenumerate(fits) if fit is not None]
        count = cells.labels.sizes.get(REGION, 1)
        results: Any = np.full((4, *sizes.values(), *fits.shape, count), np.nan)

        def average(batch: list[Index]) -> None:
            layouts = {index: cells(dict(zip(self.slices.dims, index, strict=True))) for index in batch}
            sums = {
                (*index, region): total
                for index, layout in layouts.items()
                for region, total in enumerate(means.region_sums(fits[index], field.kind, layout))
                if total
            }
            own_seeds = [int(seeds[index[:-1]]) for index in sums]
            averaged = means.area_means(list(sums.values()), field.kind, quantile, own_seeds)
            for index, result in zip(sums, averaged, strict=True):
                results[..., *index] = result
            bar.update(len(batch))

        # A series' solver takes a block of slices at the cost of one.
        batches = [wanted[rows] for rows in chunks(len(wanted), 1 if field.along is None else BLOCK)]
        progress = len(wanted) > 1 and setting(self.template, "progress")
        with reporting(progress, "Averaging", len(wanted), "slice") as bar:
            run_each(average, batches, setting(self.template, "n_jobs"))
        if wanted:
            means.check_regions(results, field, cells.labels)
        dims = ("result", *sizes, *self.slices.dims, *cells.labels.dims)
        found = xr.Variable(dims, results if cells.labels.dims else results[..., 0])
        return means.labelled_means(found, field, cells, level)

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

    def _seeds(self, random_state: Any) -> np.ndarray:
        return checks.random_generator(random_state).integers(2**53, size=self.slices.shape)


def _probabilities(model: SliceModel, X: np.ndarray, _: Any) -> np.ndarray:
    classes = model.layer(ClassModel)
    assert classes is not None
    return classes.probabilities(X)


def _draws(model: SliceModel, X: np.ndarray, seed: Any, count: int, noise: bool) -> np.ndarray:
    return model.draws(X, count, int(seed), noise)


def _posterior(model: SliceModel, X: np.ndarray, _: Any) -> np.ndarray:
    return model.posterior(X)
