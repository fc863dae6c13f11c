"""``.uhwt`` on Datasets and DataArrays.

``import uhwt`` runs this module, so everything heavier than xarray is imported on first use.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from uhwt.names import Portable

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from uhwt.fields.fit import FieldFit


@xr.register_dataset_accessor("uhwt")
@xr.register_dataarray_accessor("uhwt")
class FieldAccessor(Portable):
    """Fit, fill and denoise the fields of an xarray object, which is never changed.

    Examples
    --------
    >>> import uhwt
    >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
    >>> int(sst.uhwt.fill().isnull().sum())
    0
    """

    def __init__(self, labelled: xr.Dataset | xr.DataArray) -> None:
        self._labelled = labelled

    def fit(
        self,
        var: Hashable | None = None,
        *,
        method: str | BaseEstimator = "boosting",
        covariates: Hashable | Sequence[Hashable] | None = None,
        weights: Hashable | xr.DataArray | None = None,
        lon: Hashable | None = None,
        lat: Hashable | None = None,
        angle_units: str | None = None,
        missing_value: float | Sequence[float] | None = None,
        random_state: int | None = 0,
        **params: Any,
    ) -> FieldFit:
        """Fit a field on the globe, with one model for each slice along time, level and the like.

        Parameters
        ----------
        var : str, optional
            The variable to fit. Not needed on a DataArray, or where there is only one field.
        method : {"boosting", "uhwt", "kriging", "tree", "forest", "bayes"} or estimator
            ``"boosting"`` blends ``"uhwt"``, the boosted wavelet trees, with ``"kriging"`` by their held-out errors.
            An estimator is cloned, and given longitude, latitude and the covariates as ``X``.
            ``"bayes"`` is the Bayesian ensemble, or with ``inference=`` a single Bayesian tree.
        covariates : str or list of str, optional
            Variables that help to explain the field, such as elevation. A target must hold them too.
        weights : str or DataArray, optional
            How much each value counts. One with a weight of 0 or NaN is left out.
        lon, lat : str, optional
            The coordinates' names, where they are not recognised.
        angle_units : {"degrees", "radians"}, optional
            The coordinates' units, where they are not recognised.
        missing_value : float or list of float, optional
            Numbers that mark gaps in the field and the covariates, although the file does not say so.
        random_state : int or None
            The seed. An estimator that has its own keeps it.
        **params
            Parameters of the estimator, such as ``max_depth`` or ``n_jobs``.

        Returns
        -------
        FieldFit
            Lazy if the variable is a dask array.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> fit = sst.uhwt.fit(weights=abs(90 - abs(sst.lat)))
        >>> fit.predict(resolution=5).sizes
        Frozen({'lat': 36, 'lon': 72})
        """
        from uhwt.fields import operations

        params |= {"covariates": covariates, "weights": weights, "missing_value": missing_value}
        params |= {"lon": lon, "lat": lat, "angle_units": angle_units}
        return operations.fit(self._labelled, var, method=method, random_state=random_state, **params)

    def fill(
        self,
        var: Hashable | None = None,
        *,
        dims: Hashable | Sequence[Hashable] | None = None,
        max_distance_km: float | None = None,
        **options: Any,
    ) -> xr.DataArray:
        """Fill the gaps, and keep the observed values bit for bit.

        Parameters
        ----------
        var, **options
            As in `fit`.
        dims : str or list of str, optional
            Treat these dimensions as the axes of a plain array, as `uhwt.fill` does, not as the globe.
        max_distance_km : float, optional
            Leave the gaps that have no observation this near.

        Returns
        -------
        DataArray

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> coasts = sst.uhwt.fill(max_distance_km=1000)
        >>> int(sst.count()) < int(coasts.count()) < sst.size
        True
        """
        from uhwt.fields import operations

        if dims is not None:
            options["max_distance_km"] = max_distance_km
            return operations.along_dims("fill", self._labelled, var, dims, **options)
        fit = operations.fit(self._labelled, var, only_with_gaps=True, **options)
        return fit.fill(max_distance_km=max_distance_km)

    def denoise(
        self,
        var: Hashable | None = None,
        *,
        dims: Hashable | Sequence[Hashable] | None = None,
        **options: Any,
    ) -> xr.DataArray:
        """Replace the observed values by fitted ones, and leave the gaps.

        Parameters
        ----------
        var, **options
            As in `fit`.
        dims : str or list of str, optional
            Treat these dimensions as the axes of a plain array, as `uhwt.denoise` does, not as the globe.

        Returns
        -------
        DataArray

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> float(abs(sst.uhwt.denoise() - sst).mean()) < 1
        True
        """
        from uhwt.fields import operations

        if dims is not None:
            return operations.along_dims("denoise", self._labelled, var, dims, **options)
        return self.fit(var, **options).denoise()

    def cross_validate(
        self, var: Hashable | None = None, *, block_km: float = 1000, n_splits: int = 5, **options: Any
    ) -> xr.Dataset:
        """Measure the error in blocks of the globe that were left out of the fit.

        Parameters
        ----------
        var, **options
            As in `fit`.
        block_km : float
            The width of a block. Choose that of the gaps which the fit is to fill.
        n_splits : int
            The number of folds.

        Returns
        -------
        Dataset
            ``rmse`` of each ``fold`` (weighted, if the fit is), the out-of-fold ``residual``
            (observed minus predicted), and the ``test_fold`` of each position.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.cross_validate(block_km=3000, n_splits=3).rmse.sizes
        Frozen({'fold': 3})
        """
        from uhwt.fields import operations

        return operations.cross_validate(self._labelled, var, block_km, n_splits, **options)
