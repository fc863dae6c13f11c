"""A variable's anomalies at the sites that a list of variables shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr
from sklearn.base import clone

from uhwt.estimators.boosting import UHBoostingRegressor
from uhwt.estimators.tree import UHTreeRegressor
from uhwt.fields.field import Field
from uhwt.fitting.pipeline import fit_field
from uhwt.fitting.sites import RowsAtSites
from uhwt.fitting.slices import SliceFit, Slices
from uhwt.models import Ability, SliceModel, SliceOfSeries, Spiked, setting, with_settings
from uhwt.models.amounts import Amounts
from uhwt.models.logarithms import Logged
from uhwt.series.panel import SliceRows, site_means, tabulate
from uhwt.series.sites import Sites


@dataclass(frozen=True)
class Survey:
    """One map, or some slices of a series in the order of time, in memory and with their own `fits`.

    An anomaly is a value less a series' climate, or less a map's linear trend in the covariates. Arrays are (sites,
    times).
    """

    field: Field
    fits: Sequence[SliceFit | None]
    sites: Sites
    places: np.ndarray  # the sites' positions as X gives them

    @cached_property
    def rows(self) -> RowsAtSites:
        return RowsAtSites(self._slices, self.field.positions.domain, self.sites)

    @cached_property
    def anomalies(self) -> np.ndarray:
        """NaN in the gaps."""
        return self._at_sites(self.rows, lambda t, rows: self._less_the_trend(t, rows.X, rows.y))

    @property
    def has_gaps(self) -> bool:
        """The place of an outlier is none, if the field passes through that."""
        spiked = [own for fit in self.fits if fit and (own := fit.model.layer(Spiked))]
        return int(np.isnan(self.anomalies).sum()) > sum(len(each.spikes.height) for each in spiked)

    @property
    def can_be_corrected(self) -> bool:
        """Nothing can be added to a series' logarithms or amounts, whose models rest on their own scale."""
        models = [fit.model for fit in self.fits if fit]
        return bool(models) and not any(each.layer(Logged) or each.layer(Amounts) for each in models)

    def predicted(self, is_asked: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        """Return the anomalies that the fits give where asked, or NaN. `covariates` are (sites, times, columns)."""
        found = np.full(self.anomalies.shape, np.nan)
        for t, fit in enumerate(self.fits):
            gaps, X = self._asked(t, is_asked, covariates)
            if fit and len(gaps):
                found[gaps, t] = self._less_the_trend(t, X, _without_spikes(fit.model).mean(X))
        return found

    def refitted(
        self, is_asked: np.ndarray, covariates: np.ndarray, others: np.ndarray, n_jobs: int | None
    ) -> np.ndarray:
        """Do the same for a map with more covariates (sites, columns), if its method is one that weighs them."""
        found, fit, (gaps, X) = (
            np.full(self.anomalies.shape, np.nan),
            self.fits[0],
            self._asked(0, is_asked, covariates),
        )
        if fit and len(gaps) and isinstance(fit.model.estimator, UHBoostingRegressor):
            template, rows = (
                clone(fit.model.estimator).set_params(n_jobs=n_jobs, progress=False),
                self.rows[0],
            )
            (model,) = self.field.kind.fit(
                template, [(np.c_[rows.X, others[rows.site]], rows.y, rows.weight)]
            )
            found[gaps, 0] = self._less_the_trend(0, X, model.mean(np.c_[X, others[gaps]]))
        return found

    def fitted(self, estimator: Any) -> Self:
        """Fit the variable again.

        If a series of fixed places gave the method no share, a tree stands in for that. With more gaps the method might
        get one, which would be slow, and unlike the fit that is to be judged.
        """
        in_series = self.fits[0] and self.fits[0].model.layer(SliceOfSeries)
        if in_series and not in_series.series.share:
            fullest = self.rows[int(np.isnan(self.anomalies).sum(axis=0).argmin())]
            if in_series.series.find_sites(fullest.X).is_site.all():
                estimator = with_settings(
                    UHTreeRegressor(), random_state=0, n_jobs=setting(estimator, "n_jobs"), progress=False
                )
        return replace(self, fits=list(fit_field(self.field, estimator, True, False)[1].values.flat))

    def without(self, hidden: np.ndarray) -> Self:
        """Return the survey with more gaps, and the same fits."""
        if not hidden.any():
            return self
        field, slices = self.field, self._slices
        flags = [
            slices.positions_of(index, np.flatnonzero(slices.observed(index))[hidden[rows.site, t]])
            for t, (index, rows) in enumerate(zip(slices.indices(), self.rows, strict=True))
        ]
        sizes = {**slices.sizes, **field.positions.sizes}
        is_hidden = xr.Variable(tuple(sizes), np.reshape(flags, tuple(sizes.values())))
        return replace(self, field=field.with_values(field.values.variable.where(~is_hidden)))

    def errors_of(self, trial: Self, hidden: np.ndarray) -> np.ndarray:
        """Return a trial's residuals at `hidden` values, the RMSE that it expects or else 1, and their weights."""
        tested = []
        for t, (rows, fit) in enumerate(zip(self.rows, trial.fits, strict=True)):
            is_tested = hidden[rows.site, t] & (fit is not None)
            if fit and is_tested.any():
                is_tested[is_tested] = fit.covers(rows.X[is_tested])
            tested.append(SliceRows(*(each[is_tested] for each in rows)))
        models: list[Any] = [fit and fit.model for fit in trial.fits]

        def rmse(t: int, rows: SliceRows) -> np.ndarray:
            return models[t].rmse(rows.X) if Ability.RMSE in models[t].abilities else np.ones(len(rows.y))

        columns = (lambda t, rows: rows.y - models[t].mean(rows.X)), rmse, (lambda _, rows: rows.weight)
        return np.array([self._at_sites(tested, each) for each in columns])

    @cached_property
    def _slices(self) -> Slices:
        return Slices.of(self.field)

    @cached_property
    def _has_trend(self) -> np.ndarray:
        """A series knows the climate only of its own sites."""
        in_series = self.fits[0] and self.fits[0].model.layer(SliceOfSeries)
        return (
            in_series.series.find_sites(self.places).is_site if in_series else np.ones(len(self.sites), bool)
        )

    @cached_property
    def _trend(self) -> tuple[np.ndarray, float, np.ndarray]:
        """Return the covariates' means, the values' mean, and the slopes of ordinary least squares."""
        rows = self.rows[0]
        order = np.argsort(rows.site, kind="stable")  # the input's order must not matter
        covariates, y = rows.X[order, self.places.shape[1] :], rows.y[order]
        centres = np.nan_to_num(site_means(covariates.T))
        departures = np.nan_to_num(covariates - centres)
        sizes = np.linalg.norm(departures, axis=0) + 1e-12 * np.abs(centres) + 1e-150
        gram = np.einsum("ni,nj->ij", departures / sizes, departures / sizes) + 1e-6 * np.eye(len(sizes))
        slopes = np.linalg.solve(gram, np.einsum("ni,n->i", departures / sizes, y - y.mean()))
        return centres, y.mean(), slopes / sizes

    def _asked(self, t: int, is_asked: np.ndarray, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return those of the sites at which a slice's fit gives an anomaly, and their X."""
        gaps = np.flatnonzero(is_asked[:, t] & self._has_trend)
        if (fit := self.fits[t]) and len(gaps):
            gaps = gaps[fit.covers(self.places[gaps])]
        return gaps, np.column_stack([self.places[gaps], covariates[gaps, t]])

    def _less_the_trend(self, t: int, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.field.series_dim is not None and (fit := self.fits[t]):
            return fit.model.process(X, y).values
        centres, level, slopes = self._trend
        return y - level - np.einsum("ni,i->n", np.nan_to_num(X[:, self.places.shape[1] :] - centres), slopes)

    def _at_sites(
        self, slices: Sequence[SliceRows], column: Callable[[int, SliceRows], np.ndarray]
    ) -> np.ndarray:
        found = np.full((len(self.sites), len(slices)), np.nan)
        for t, rows in enumerate(slices):
            if len(rows.y):
                found[:, t] = tabulate([rows], partial(column, t), len(self.sites)).values[:, 0]
        return found


def covariates_at_sites(surveys: Sequence[Survey]) -> np.ndarray:
    """Return (sites, times, columns). Where no variable has a row, a site's mean stands in, or else the mean of all."""
    first, columns = surveys[0], []
    for number in range(-len(first.field.covariates), 0):
        table = np.full(first.anomalies.shape, np.nan)
        for survey in surveys:
            own = tabulate(survey.rows, partial(_covariate, number), len(table)).values
            table = np.where(np.isnan(table), own, table)
        for axis in (table.shape, (1, -1)):
            table = np.where(np.isnan(table), site_means(table.reshape(axis))[:, None], table)
        columns.append(table)
    return np.dstack(columns) if columns else np.empty((*first.anomalies.shape, 0))


def _covariate(number: int, rows: SliceRows) -> np.ndarray:
    return rows.X[:, number]


def _without_spikes(model: SliceModel) -> SliceModel:
    spiked = model.layer(Spiked)
    return spiked.inner if spiked else model
