"""The numbers of a fitted field: predictions, intervals and posterior draws."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import xarray as xr

from uhwt.accessors import questions
from uhwt.accessors.evaluation import evaluate
from uhwt.accessors.labels import labelled, slice_coords
from uhwt.accessors.summary import summarise
from uhwt.accessors.targets import Target, find_target, on_source
from uhwt.io.coordinate_rules import list_names
from uhwt.io.fields import Field, Labelled


class FieldModel:
    """The models of a field's slices, and what can be computed from them."""

    def __init__(self, field: Field, fits: xr.Variable, template: Any) -> None:
        self._field = field
        self._fits = fits
        self._template = template  # an estimator like each slice's; it need not be fitted

    def __repr__(self) -> str:
        return summarise(self._field, self._method, self._fits)

    @property
    def name(self) -> Hashable | None:
        """The name of the fitted variable."""
        return self._field.values.name

    @property
    def observed(self) -> xr.DataArray:
        """The values that were fitted, with NaN in the gaps."""
        return self._field.values.copy()

    @property
    def slice_dims(self) -> tuple[Hashable, ...]:
        """The dimensions, such as time, along which each slice has a model of its own."""
        return self._field.slice_dims

    @property
    def covariates(self) -> tuple[Hashable, ...]:
        """The names of the variables that a target must hold."""
        return tuple(self._field.covariates)

    @property
    def first_slice(self) -> dict[Hashable, int]:
        """The position of the first slice that has a valid value, for `isel`."""
        has_values = self._field.usable.any(self._field.positions.dims)
        index = np.unravel_index(has_values.values.argmax(), has_values.shape)
        return dict(zip(has_values.dims, map(int, index), strict=True))

    @property
    def estimators(self) -> xr.DataArray:
        """The fitted estimators along `slice_dims`; None for a slice with no valid value."""
        fits = self._fits.values
        estimators = np.empty(fits.shape, dtype=object)
        for index, fit in np.ndenumerate(fits):
            estimators[index] = fit and fit.estimator
        return xr.DataArray(estimators, slice_coords(self._field), self.slice_dims, name="estimator")

    @property
    def estimator(self) -> Any:
        """The fitted estimator of the only slice. Its ``X`` is longitude, latitude and the covariates."""
        if self._fits.size != 1:
            raise ValueError(
                f"There is an estimator for each slice along {list_names(self.slice_dims)}. "
                "Choose a slice with isel() or sel(), or use .estimators."
            )
        return self.estimators.values.item()

    @property
    def validation_rmse(self) -> xr.DataArray:
        """Each slice's held-out or out-of-bag root mean squared error; NaN if its method gives none."""
        estimators = self.estimators
        errors = [getattr(estimator, "validation_error_", np.nan) for estimator in estimators.values.flat]
        return estimators.copy(data=np.sqrt(errors).reshape(estimators.shape)).rename("validation_rmse")

    def isel(self, indexers: dict[Any, Any] | None = None, **more: Any) -> Self:
        """Select slices by position, as in ``fit.isel(time=0)``."""
        indexers = self._check_slice_dims({**(indexers or {}), **more})
        return type(self)(self._field.isel(indexers), self._fits.isel(indexers), self._template)

    def sel(self, indexers: dict[Any, Any] | None = None, method: str | None = None, **more: Any) -> Self:
        """Select slices by label, as in ``fit.sel(time="2016")``. `method` is that of xarray's ``sel``."""
        indexers = self._check_slice_dims({**(indexers or {}), **more})
        coords = slice_coords(self._field).to_dataset()
        numbers = coords.assign(
            {f"{dim} number": (dim, np.arange(self._fits.sizes[dim])) for dim in indexers}
        )
        chosen = numbers.sel(indexers, method=method)
        return self.isel({dim: chosen[f"{dim} number"].values for dim in indexers})

    def compute(self) -> Self:
        """Fit the slices of dask-backed input now and keep the models, so that no result fits them again."""
        return type(self)(self._field, self._fits.compute(), self._template)

    def predict(
        self,
        target: Labelled | None = None,
        *,
        resolution: float | None = None,
        lon: Any = None,
        lat: Any = None,
        max_distance_km: float | None = None,
        chunks: Any = None,
    ) -> xr.DataArray:
        """Predict the field: on the source's coordinates, unless told where.

        Parameters
        ----------
        target : Dataset or DataArray, optional
            Predict at its horizontal coordinates. It must hold the covariates, if the fit has any.
        resolution : float, optional
            Predict on a regular grid with this step in degrees, over the globe or the data's region.
        lon, lat : array-like or str, optional
            Predict at these points, in degrees. With a `target`, the names of its coordinates.
        max_distance_km : float, optional
            Give NaN where no observation is this near.
        chunks : "auto", int or dict, optional
            Return a dask array with these horizontal chunks. Chunked input is lazy without it.

        Returns
        -------
        DataArray
            With the source's name, attributes and other dimensions.
        """
        where = find_target(self._field, target, resolution, lon, lat, chunks)
        return self._ask(questions.mean, "predicted", where.within(max_distance_km))

    def predict_interval(
        self,
        target: Labelled | None = None,
        *,
        level: float = 0.9,
        max_distance_km: float | None = None,
        **where: Any,
    ) -> xr.Dataset:
        """Give bounds that hold a new observation with probability `level`.

        Parameters
        ----------
        target, max_distance_km, **where
            Where to predict, as in `predict`.
        level : float
            Between 0 and 1.

        Returns
        -------
        Dataset
            With ``lower`` and ``upper``.
        """
        bounds = self._bounds(level, find_target(self._field, target, **where).within(max_distance_km))
        called = bounds.attrs.get("long_name", self.name or "the field")
        variables = {
            end: bound.assign_attrs(long_name=f"{called}, {end} bound of the {100 * level:g}% interval")
            for end, bound in zip(("lower", "upper"), bounds, strict=True)
        }
        return xr.Dataset(variables, attrs={"level": float(level), "history": bounds.attrs["history"]})

    def sample_posterior(
        self, target: Labelled | None = None, *, max_distance_km: float | None = None, **where: Any
    ) -> xr.DataArray:
        """Return a Bayesian fit's draws of the noise-free field.

        Parameters
        ----------
        target, max_distance_km, **where
            Where to predict, as in `predict`.

        Returns
        -------
        DataArray
            With ``chain`` and ``draw`` before the other dimensions, as ArviZ expects.
        """
        questions.require_posterior(self._template)
        sizes = questions.posterior_sizes(self._fits, len(self._field.covariates))
        places = find_target(self._field, target, **where).within(max_distance_km)
        draws = self._ask(questions.draws, "posterior draws", places, sizes)
        return draws.assign_coords({dim: np.arange(size) for dim, size in sizes.items()})

    def fill(self, *, max_distance_km: float | None = None) -> xr.DataArray:
        """Return the observed values bit for bit, with predictions in the gaps that are near enough."""
        observed = self._field.values.variable
        gaps = on_source(self._field, only=observed.isnull())
        predicted = self._ask(questions.mean, "gaps filled", gaps.within(max_distance_km))
        return predicted.copy(data=observed.where(observed.notnull(), predicted.variable).data)

    def denoise(self) -> xr.DataArray:
        """Return fitted values in place of the observed ones. Gaps, and values with no position, stay."""
        observed = self._field.values.variable
        fitted = self._ask(questions.mean, "denoised", on_source(self._field, only=observed.notnull()))
        return fitted.copy(data=fitted.variable.fillna(observed).data)

    @property
    def _method(self) -> str:
        return type(self._template).__name__

    def _ask(
        self,
        question: questions.Question,
        action: str,
        where: Target,
        answer_sizes: dict[Hashable, int] | None = None,
    ) -> xr.DataArray:
        dtype = self._field.values.dtype
        answers = evaluate(self._fits, where, question, dtype, answer_sizes)
        return labelled(answers, self._field, where, f"{action} by {self._method}")

    def _bounds(self, level: float, where: Target) -> xr.DataArray:
        question = questions.interval(self._template, level)
        action = f"{100 * level:g}% prediction interval"
        return self._ask(question, action, where, {"interval bound": 2})

    def _check_slice_dims(self, indexers: dict[Any, Any]) -> dict[Any, Any]:
        if unknown := [dim for dim in indexers if dim not in self.slice_dims]:
            raise ValueError(
                f"Cannot select along {list_names(unknown)}. "
                f"The slices lie along: {list_names(self.slice_dims)}."
            )
        return indexers
