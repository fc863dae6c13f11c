"""``.uhwt`` on Datasets and DataArrays.

``import uhwt`` runs this module, so everything heavier than xarray is imported on first use.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from uhwt.accessors.signatures import list_methods, with_options_of
from uhwt.display import Display, Displayed
from uhwt.names import Portable

if TYPE_CHECKING:
    import pyvista as pv
    from sklearn.base import BaseEstimator

    from uhwt.fields.fit import FieldFit


@xr.register_dataset_accessor("uhwt")
@xr.register_dataarray_accessor("uhwt")
class FieldAccessor(Displayed, Portable):
    """Fit, fill and denoise the fields of an xarray object, which is never changed.

    Print it to see which fields and positions are recognised.

    Examples
    --------
    >>> import uhwt
    >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
    >>> int(sst.uhwt.fill().isnull().sum())
    0
    """

    def __init__(self, labelled: xr.Dataset | xr.DataArray) -> None:
        self._labelled = labelled

    def _display(self) -> Display:
        from uhwt.fields.overview import overview

        return overview(self._labelled, list_methods(self))

    def fit(
        self,
        var: Hashable | None = None,
        *,
        method: str | BaseEstimator = "boosting",
        along: Hashable | None = None,
        by: Hashable | None = None,
        bounds: tuple[float | None, float | None] | str | None = "auto",
        outliers: str = "warn",
        mask: Hashable | xr.DataArray | None = None,
        faces: Hashable | xr.DataArray | None = None,
        kind: str | None = None,
        covariates: Hashable | Sequence[Hashable] | None = None,
        weights: Hashable | xr.DataArray | None = None,
        lon: Hashable | None = None,
        lat: Hashable | None = None,
        angle_units: str | None = None,
        missing_value: float | Sequence[float] | None = None,
        random_state: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **params: Any,
    ) -> FieldFit:
        """Fit a field on the globe, with one model for each slice along time, level and the like, or for a series.

        Parameters
        ----------
        var : str, optional
            The variable to fit. Not needed on a DataArray, or where there is only one field.
        method : {"boosting", "uhwt", "kriging", "tree", "forest", "bayes"} or estimator
            ``"boosting"`` blends ``"uhwt"``, the boosted wavelet trees, with ``"kriging"`` by their held-out errors.
            An estimator is cloned, and given longitude, latitude and the covariates as ``X``.
            ``"bayes"`` is the Bayesian ensemble, or with ``inference=`` a single Bayesian tree.
        along : str, optional
            Fit the slices along this dimension together, as a series: each place's mean, seasons and drift, and how
            places vary together, are learned from all of them. On a column of a long table, it implies `by`.
        by : str, optional
            A column of a long table. The rows that share a value of it are one slice.
        bounds : (low, high), "auto" or None
            Predictions, intervals and draws stay within these; either may be None. ``"auto"`` takes a declared valid
            range, or an extreme at which the values pile up, as at no rain or freezing sea.
        outliers : {"warn", "drop", "keep"}
            Values that their neighbours contradict are named in a warning, and change the fit only close by.
            ``"drop"`` leaves them out altogether. ``"keep"`` does not look for them.
        mask : str or DataArray, optional
            True or 1 where the field lives, such as at sea. Distances run inside it, and results are NaN outside.
            It lies on the field's grid, or for stations on a grid of its own.
        faces : str, DataArray or True, optional
            A variable that lists the nodes of each face of a model's mesh, or True for the file's UGRID topology.
            Distances run along those faces, and results are NaN off them.
        kind : {"number", "direction", "class"}, optional
            Directions wrap round, and classes are never blended. By default ``standard_name`` and ``flag_values``
            tell those from numbers.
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
        n_jobs : int, optional
            The number of threads, by default one for each usable core. Results do not depend on it.
        progress : bool, optional
            Whether to show a progress bar. By default a long fit shows one on a terminal.
        **params
            Further parameters of the estimator, such as ``max_depth``.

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
        params |= {"lon": lon, "lat": lat, "angle_units": angle_units, "along": along, "by": by}
        params |= {"bounds": bounds, "outliers": outliers, "mask": mask, "faces": faces, "kind": kind}
        params |= {"n_jobs": n_jobs, "progress": progress}
        return operations.fit(self._labelled, var, method=method, random_state=random_state, **params)

    @with_options_of(fit)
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
        fit = operations.fit_once(self._labelled, var, only_with_gaps=True, **options)
        return fit.fill(max_distance_km=max_distance_km)

    @with_options_of(fit)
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
        return operations.fit_once(self._labelled, var, only_with_gaps=False, **options).denoise()

    def refine(
        self,
        var: Hashable | None = None,
        *,
        tolerance: float | None = None,
        max_faces: int | None = None,
        min_angle: float = 20,
        base: Any = None,
        weights: Hashable | xr.DataArray | None = None,
        lon: Hashable | None = None,
        lat: Hashable | None = None,
        angle_units: str | None = None,
        missing_value: float | Sequence[float] | None = None,
    ) -> pv.PolyData:
        """Build a conforming triangle mesh that is fine where the field needs it, and coarse elsewhere and in gaps.

        Regional data gets a mesh of its region. One mesh serves all slices.

        Parameters
        ----------
        var, lon, lat, angle_units, missing_value
            As in `fit`.
        tolerance : float, optional
            The largest absolute error at any observation, in the field's units. If it cannot be met, a warning
            gives the error that was reached.
        max_faces : int, optional
            The most faces. Without a `tolerance` they are spent on the mean squared error.
        min_angle : float
            The least angle of a face, in degrees, up to 28. A lower one lets faces stretch along fronts, and gives
            less error; 0 leaves it to the data.
        base : mesh, optional
            The triangles to start from, as in `Sphere`. Their vertices and edges stay.
        weights : str or DataArray, optional
            How much each squared error counts. By default a structured grid's cells count by their area, and all
            else alike. A value with a weight of 0 or NaN is left out.

        Returns
        -------
        pyvista.PolyData
            On the unit sphere, with x towards longitude 0 and z to the north. The field is a point array, linear on
            each face, with a component for each slice. The cell array ``error`` is the largest at the face's
            observations, or 0, and ``level`` says how often its base face's area was halved.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> mesh = sst.uhwt.refine(tolerance=2)
        >>> mesh.n_open_edges, bool(mesh["error"].max() <= 2)
        (0, True)
        """
        from uhwt.fields.reading import read_field
        from uhwt.fields.refining import Goal, refine_field

        goal = Goal(tolerance, max_faces, min_angle)
        naming: dict[str, Any] = {"lon": lon, "lat": lat, "angle_units": angle_units}
        naming |= {"bounds": None, "kind": "number"}  # a mesh carries the numbers as they are
        field = read_field(self._labelled, var, weights=weights, missing_value=missing_value, **naming)
        return refine_field(field, goal, base)

    @with_options_of(fit)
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
