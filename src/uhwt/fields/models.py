"""The models of a field's slices: describing them, and selecting among them."""

from collections.abc import Hashable
from typing import Any, Self

import numpy as np
import xarray as xr

from uhwt.display import Display, Displayed
from uhwt.estimators.block_folds import SphericalBlockKFold
from uhwt.fields.cross_validation import cross_validate
from uhwt.fields.labels import slice_coords
from uhwt.fields.slicing import as_table
from uhwt.fitting.field import Field
from uhwt.fitting.summary import describe, display_fit, in_units
from uhwt.messages import list_names
from uhwt.names import Portable


class FieldModels(Displayed, Portable):
    """The part of `FieldFit` that holds a model for each slice."""

    def __init__(self, field: Field, fits: xr.Variable, template: Any) -> None:
        self._field = field
        self._fits = fits
        self._template = template  # an estimator like each slice's; it need not be fitted

    def _display(self) -> Display:
        return display_fit("FieldFit", self._field, describe(self._field, self._fits, self._template))

    def summary(self, *, block_km: float | None = None, random_state: Any = 0) -> str:
        """Describe the fit as printing it does, with the errors that take further fits to measure.

        If the method holds out no data itself, the first slice is fitted again without a random fifth.

        Parameters
        ----------
        block_km : float, optional
            Also cross-validate in blocks this wide, as ``Dataset.uhwt.cross_validate`` does.
        random_state : int or numpy generator, optional
            Chooses what is held out.

        Returns
        -------
        str

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> summary = sst.uhwt.fit(method="tree").summary(block_km=2000)
        >>> [row.split(":")[0].strip() for row in summary.splitlines()[-2:]]
        ['held-out RMSE', 'block RMSE']
        """
        rows = describe(self._field, self._fits.compute(), self._template, random_state)
        if block_km is not None:
            splitter = SphericalBlockKFold(5, block_km, random_state)
            folds = cross_validate(self._field, self._template, splitter)
            error = in_units(float((folds["rmse"] ** 2).mean()), self._field)
            name = "block RMSE"
            if "error_rate" in folds:
                name, error = "block error", f"{float(folds['error_rate'].mean()):.1%} wrong"
            rows[name] = f"{error} (in held-out blocks of {block_km:g} km)"
        return display_fit("FieldFit", self._field, rows).text()

    @property
    def name(self) -> Hashable | None:
        """The name of the fitted variable.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit().name
        'sst'
        """
        return self._field.values.name

    @property
    def observed(self) -> xr.DataArray:
        """The values that were fitted, with NaN in the gaps.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit().observed.equals(sst)
        True
        """
        return as_table(self._field).values.copy()

    @property
    def outliers(self) -> xr.DataArray:
        """True at the values that their neighbours contradict. With ``outliers="keep"`` none are looked for.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10].copy()
        >>> sst[9, 2] *= 10
        >>> int(sst.uhwt.fit().outliers.sum())  # with a warning that names it
        1
        """
        table = as_table(self._field)
        flags = (
            xr.zeros_like(table.values.variable, bool) if table.outliers is None else table.outliers.copy()
        )
        return xr.DataArray(flags.data, table.values.coords, table.values.dims, "outliers")

    @property
    def slice_dims(self) -> tuple[Hashable, ...]:
        """The dimensions, such as time, along which each slice has a model of its own.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10].expand_dims(year=[1990, 2020])
        >>> sst.uhwt.fit().slice_dims
        ('year',)
        """
        return self._field.slice_dims

    @property
    def covariates(self) -> tuple[Hashable, ...]:
        """The names of the variables that a target must hold.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.assign_coords(polar=("lat", abs(sst.lat.values))).uhwt.fit(covariates="polar").covariates
        ('polar',)
        """
        return tuple(self._field.covariates)

    @property
    def first_slice(self) -> dict[Hashable, int]:
        """The position of the first slice that has a valid value, for `isel`.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10].expand_dims(year=[1990, 2020])
        >>> sst.uhwt.fit().first_slice
        {'year': 0}
        """
        return self._field.first_slice

    @property
    def estimators(self) -> xr.DataArray:
        """The fitted estimators along `slice_dims`; None for a slice with no valid value.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10].expand_dims(year=[1990, 2020])
        >>> sst.uhwt.fit().estimators.sel(year=2020).item()
        UHBoostingRegressor(random_state=0)
        """
        fits = self._fits.values
        estimators = np.empty(fits.shape, dtype=object)
        for index, fit in np.ndenumerate(fits):
            estimators[index] = fit and fit.estimator
        return xr.DataArray(estimators, slice_coords(self._field), self.slice_dims, name="estimator")

    @property
    def estimator(self) -> Any:
        """The fitted estimator of the only slice. Its ``X`` is longitude, latitude and the covariates.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit().estimator.predict([[-30, 10], [170, -40]]).shape
        (2,)
        """
        if self._fits.size != 1:
            raise ValueError(
                f"There is an estimator for each slice along {list_names(self.slice_dims)}. "
                "Choose a slice with isel() or sel(), or use .estimators."
            )
        return self.estimators.values.item()

    @property
    def validation_rmse(self) -> xr.DataArray:
        """Each slice's held-out or out-of-bag root mean squared error; NaN if its method gives none.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> bool(sst.uhwt.fit().validation_rmse < sst.std() / 4)
        True
        """
        estimators = self.estimators
        errors = [getattr(estimator, "validation_error_", np.nan) for estimator in estimators.values.flat]
        return estimators.copy(data=np.sqrt(errors).reshape(estimators.shape)).rename("validation_rmse")

    def isel(self, indexers: dict[Any, Any] | None = None, **more: Any) -> Self:
        """Select slices by position.

        Parameters
        ----------
        indexers, **more
            Positions along some of `slice_dims`, as xarray's ``isel`` takes them.

        Returns
        -------
        FieldFit

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10].expand_dims(year=[1990, 2020])
        >>> int(sst.uhwt.fit().isel(year=-1).predict().year)
        2020
        """
        indexers = self._check_slice_dims({**(indexers or {}), **more})
        return type(self)(self._field.isel(indexers), self._fits.isel(indexers), self._template)

    def sel(self, indexers: dict[Any, Any] | None = None, method: str | None = None, **more: Any) -> Self:
        """Select slices by label.

        Parameters
        ----------
        indexers, method, **more
            Labels along some of `slice_dims`, and how to match them, as xarray's ``sel`` takes them.

        Returns
        -------
        FieldFit

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10].expand_dims(year=[1990, 2020])
        >>> int(sst.uhwt.fit().sel(year=2016, method="nearest").predict().year)
        2020
        """
        indexers = self._check_slice_dims({**(indexers or {}), **more})
        coords = slice_coords(self._field).to_dataset()
        numbers = coords.assign(
            {f"{dim} number": (dim, np.arange(self._fits.sizes[dim])) for dim in indexers}
        )
        chosen = numbers.sel(indexers, method=method)
        return self.isel({dim: chosen[f"{dim} number"].values for dim in indexers})

    def compute(self) -> Self:
        """Fit the slices of dask-backed input now and keep the models, so that no result fits them again.

        Returns
        -------
        FieldFit

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10].expand_dims(year=[1990, 2020])
        >>> lazy = sst.chunk(year=1).uhwt.fit()
        >>> "lazy" in repr(lazy), "lazy" in repr(lazy.compute())
        (True, False)
        """
        return type(self)(self._field, self._fits.compute(), self._template)

    def _check_slice_dims(self, indexers: dict[Any, Any]) -> dict[Any, Any]:
        if unknown := [dim for dim in indexers if dim not in self.slice_dims]:
            raise ValueError(
                f"Cannot select along {list_names(unknown)}. "
                f"The slices lie along: {list_names(self.slice_dims)}."
            )
        return indexers
