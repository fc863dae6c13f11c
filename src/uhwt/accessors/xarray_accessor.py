"""``.uhwt`` on Datasets and DataArrays.

``import uhwt`` runs this module, so everything heavier than xarray is imported on first use.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import xarray as xr

from uhwt.accessors.signatures import list_methods, with_options_of
from uhwt.display import Display, Displayed
from uhwt.names import Portable
from uhwt.options import FitOptions

if TYPE_CHECKING:
    import pyvista as pv

    from uhwt.labelled.fit import FieldFit

Names: TypeAlias = Hashable | Sequence[Hashable] | None


@xr.register_dataset_accessor("uhwt")
@xr.register_dataarray_accessor("uhwt")
class FieldAccessor(Displayed, Portable):
    """Fit, fill and denoise the fields of an xarray object, which is never changed.

    Print it to see which fields and positions are recognised.

    Examples
    --------
    >>> import uhwt
    >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
    >>> int(sst.uhwt.fill().isnull().sum())
    0
    """

    def __init__(self, labelled: xr.Dataset | xr.DataArray) -> None:
        self._labelled = labelled

    def _display(self) -> Display:
        from uhwt.labelled.overview import overview

        return overview(self._labelled, list_methods(self))

    @with_options_of(FitOptions)
    def fit(self, var: Names = None, **params: Any) -> FieldFit:
        """Fit a field on the globe or a plane: a model for each slice along time, level and the like, or for a series.

        Parameters
        ----------
        var : str or list of str, optional
            The variable to fit. Not needed on a DataArray, or where there is only one field. Those of a list are
            fitted together: as a vector, or as variables that help one another, each with its own gaps. For those,
            `sigma`, `weights` and `bounds` may be dicts, with an entry for each variable that has one.
        **params
            The options of a fit, and further parameters of the estimator, such as ``max_depth``.

        Returns
        -------
        FieldFit
            Lazy if the variable is a dask array. For a list its results are Datasets, with names such as ``u`` and
            ``u_lower``, and ``fit["u"]`` is the fit of one variable.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> fit = sst.uhwt.fit(weights=abs(90 - abs(sst.lat)))
        >>> fit.predict(resolution=5).sizes
        Frozen({'lat': 36, 'lon': 72})
        """
        from uhwt.labelled import operations

        return operations.fit(self._labelled, var, params)

    @with_options_of(fit)
    def fill(
        self,
        var: Names = None,
        *,
        dims: Hashable | Sequence[Hashable] | None = None,
        max_distance_km: float | None = None,
        **options: Any,
    ) -> Any:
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
            Or a Dataset, for a list of variables.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> coasts = sst.uhwt.fill(max_distance_km=1000)
        >>> int(sst.count()) < int(coasts.count()) < sst.size
        True
        """
        from uhwt.labelled import operations

        if dims is None:
            fit = operations.fit_once(self._labelled, var, options, only_with_gaps=True)
            return fit.fill(max_distance_km=max_distance_km)
        if max_distance_km is not None:
            raise ValueError("max_distance_km= is for fields on the globe or a plane, and not for dims=.")
        return operations.along_dims(self._labelled, var, dims, options, fills=True)

    @with_options_of(fit)
    def denoise(
        self,
        var: Names = None,
        *,
        dims: Hashable | Sequence[Hashable] | None = None,
        **options: Any,
    ) -> Any:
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
            Or a Dataset, for a list of variables.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> float(abs(sst.uhwt.denoise() - sst).mean()) < 1
        True
        """
        from uhwt.labelled import operations

        if dims is None:
            return operations.fit_once(self._labelled, var, options, only_with_gaps=False).denoise()
        return operations.along_dims(self._labelled, var, dims, options, fills=False)

    def refine(
        self,
        var: Hashable | None = None,
        *,
        tolerance: float | None = None,
        max_faces: int | None = None,
        min_angle: float = 20,
        min_size: float | None = None,
        max_size: float | None = None,
        size: Any = None,
        grading: float | None = None,
        mask: Any = None,
        lift: bool = False,
        base: Any = None,
        weights: Hashable | xr.DataArray | None = None,
        kind: str | None = None,
        lon: Hashable | None = None,
        lat: Hashable | None = None,
        x: Hashable | None = None,
        y: Hashable | None = None,
        crs: Any = None,
        angle_units: str | None = None,
        missing_value: float | Sequence[float] | None = None,
    ) -> pv.PolyData:
        """Build a conforming triangle mesh that is fine where the field needs it, and coarse elsewhere and in gaps.

        It ends at the edge of regional data, and at the coast of a mask. One mesh serves all slices.

        Parameters
        ----------
        var, lon, lat, x, y, crs, angle_units, missing_value
            As in `fit`.
        tolerance : float, optional
            The largest absolute error at any observation, in the field's units. If it cannot be met, a warning
            gives the error that was reached.
        max_faces : int, optional
            The most faces. Without a `tolerance` they are spent on the mean squared error.
        min_angle : float
            The least angle of a face, in degrees, up to 28. A lower one lets faces stretch along fronts, and gives
            less error; 0 leaves it to the data.
        min_size, max_size : float, optional
            The least and the greatest length of an edge: in km on the globe, and else in the axes' unit. Parts of the
            border that are smaller than the first are smoothed away. Both come before the tolerance.
        size : DataArray, str or float, optional
            The length that edges should have, on any grid. The tolerance and the border may ask for less.
        grading : float, optional
            The most that the size may grow for each unit of distance; 0.3 unless given. With this or any size, the
            faces are nearly equilateral.
        mask : str, DataArray or geometry, optional
            Where the mesh is to be: as in `fit`, or polygons in any form that ``area_mean`` takes.
        lift : bool
            On a plane, put the values in z, which makes a TIN.
        base : mesh, optional
            The triangles to start from, as in `Sphere`. Their vertices and edges stay.
        weights : str or DataArray, optional
            How much each squared error counts. By default a structured grid's cells count by their area, and all
            else alike. A value with a weight of 0 or NaN is left out.
        kind : "number", optional
            Take directions or classes as plain numbers. They are otherwise refused.

        Returns
        -------
        pyvista.PolyData
            On the unit sphere, with x towards longitude 0 and z to the north; or flat, in the field's own x and y, if
            those are lengths. The field is a point array, linear on each face, with a component for each slice. The
            cell array ``error`` is the largest at the face's observations, or 0, and ``level`` says how often its base
            face's area was halved. With a mask, ``open_boundary`` marks the nodes on the edge of the data.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> mesh = sst.uhwt.refine(tolerance=2)
        >>> mesh.n_open_edges, bool(mesh["error"].max() <= 2)
        (0, True)
        """
        from uhwt.labelled.refining import Goal, refine_field

        goal = Goal(tolerance, max_faces, min_angle, min_size, max_size, grading, size)
        reading = FitOptions(lon=lon, lat=lat, angle_units=angle_units, missing_value=missing_value)
        options = replace(reading, weights=weights, bounds=None, kind=kind, x=x, y=y, crs=crs)
        return refine_field(self._labelled, var, options, goal, mask, base, lift)

    def regrid(
        self,
        var: Names = None,
        *,
        target: Any = None,
        resolution: float | None = None,
        spacing: float | None = None,
        region: Sequence[float] | None = None,
        min_coverage: float = 0.5,
        mask: Hashable | xr.DataArray | None = None,
        faces: Any = None,
        kind: str | None = None,
        lon: Hashable | None = None,
        lat: Hashable | None = None,
        x: Hashable | None = None,
        y: Hashable | None = None,
        crs: Any = None,
        angle_units: str | None = None,
        missing_value: float | Sequence[float] | None = None,
    ) -> Any:
        """Move a field onto other cells, conservatively: each gets the mean of what it overlaps, weighted by area.

        Nothing is fitted. Gaps are left out, a direction is that of the mean vector, and a class has the largest share.
        A vector is the mean of its Cartesian components, and comes back eastward and northward.

        Parameters
        ----------
        var, faces, kind, lon, lat, x, y, angle_units, missing_value
            As in `fit`.
        target : Dataset, DataArray or mesh, optional
            The new cells. Only a Dataset can state their corners. Those of a mesh are its faces.
        resolution, spacing, region
            A regular grid instead, as in `FieldFit.predict`.
        crs : str, int or pyproj.CRS, optional
            The system of the field's x and y. If its positions have one already, that of the grid of `spacing`.
        min_coverage : float
            A new cell is NaN unless this share of it has data. With 0, any overlap will do.
        mask : str or DataArray, optional
            True or 1 at the cells of the field that count.

        Returns
        -------
        DataArray
            With the source's name, attributes and other dimensions. Lazy if the variable is a dask array. A list
            of variables gives a Dataset.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst
        >>> sst.uhwt.regrid(resolution=5).shape
        (36, 72)
        """
        from uhwt.accessors.regridding import of_labelled

        reading = FitOptions(lon=lon, lat=lat, angle_units=angle_units, missing_value=missing_value)
        options = replace(reading, mask=mask, faces=faces, kind=kind, x=x, y=y, crs=crs)
        return of_labelled(
            self._labelled,
            var,
            target,
            min_coverage,
            options,
            resolution=resolution,
            spacing=spacing,
            region=region,
        )

    @with_options_of(fit)
    def cross_validate(
        self,
        var: Names = None,
        *,
        block_km: float = 1000,
        n_splits: int = 5,
        folds: Any = None,
        level: float | None = None,
        **options: Any,
    ) -> xr.Dataset:
        """Measure the error in square blocks, or in other folds, that were left out of the fit.

        Parameters
        ----------
        var, **options
            As in `fit`.
        block_km : float
            The width of a block. Choose that of the gaps which the fit is to fill. On a plane whose axes state no
            unit, it is in theirs.
        n_splits : int
            The number of folds.
        folds : str, DataArray, array or splitter, optional
            In place of blocks: a label for each position or value, such as its cruise or its year, with a fold for each
            label; or a scikit-learn splitter, whose ``X`` is the positions. A value with no label is
            never held out.
        level : float, optional
            Also test the intervals of this probability.

        Returns
        -------
        Dataset
            ``rmse`` of each ``fold`` (weighted, if the fit is), the out-of-fold ``residual``
            (observed minus predicted), and the ``test_fold`` of each position. With `level` also the out-of-fold
            ``lower`` and ``upper``, and each fold's ``coverage`` and ``crps``, the continuous ranked probability score.
            For a list, a fold is hidden in all the variables, and the scores are ``u_rmse``, ``u_residual`` and so on.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> sst.uhwt.cross_validate(block_km=3000, n_splits=3).rmse.sizes
        Frozen({'fold': 3})
        """
        from uhwt.fields.variables import as_dataset
        from uhwt.labelled.cross_validation import cross_validate, read_folds, scores_together
        from uhwt.labelled.operations import prepare

        seed = options.get("random_state", FitOptions.random_state)
        if folds is not None and (block_km, n_splits) != (1000, 5):
            raise ValueError("folds= takes the place of block_km= and n_splits=. Leave those out.")
        dataset = as_dataset(self._labelled)[0]
        if isinstance(folds, str) and folds in dataset.data_vars:  # it is no field
            dataset = dataset.set_coords(folds)
        fields, estimator, is_joint = prepare(
            dataset if isinstance(self._labelled, xr.Dataset) else self._labelled, var, options
        )
        folds = fields[0].positions.block_folds(n_splits, block_km, seed) if folds is None else folds
        scores = cross_validate(fields, estimator, read_folds(fields, dataset, folds), level)
        return scores_together(fields, scores) if is_joint else scores[0]
