"""A fitted field as users of xarray hold it. Each method locates its target, asks the `Fit`, and labels the result."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from functools import partial
from inspect import unwrap
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from uhwt.display import Display, Displayed
from uhwt.io.models.pickling import Versioned
from uhwt.labelled.averaging import Averaging
from uhwt.labelled.cell_targets import target_of
from uhwt.labelled.cross_validation import block_error
from uhwt.labelled.derivatives import FieldDerivatives
from uhwt.labelled.frames import Where, giving_frames
from uhwt.labelled.histories import FieldHistories
from uhwt.labelled.labels import as_probabilities, labelled, labelled_interval, side_by_side
from uhwt.labelled.matching import as_slice_labels
from uhwt.labelled.pictures import FieldPictures
from uhwt.labelled.slicing import as_table
from uhwt.labelled.storing import write_field_fit
from uhwt.labelled.targets import as_recognisable
from uhwt.messages import list_names
from uhwt.models import Ability, as_estimator
from uhwt.placing.finding import Naming
from uhwt.results.fit import Fit
from uhwt.results.labels import numbered
from uhwt.results.summary import summarise
from uhwt.results.variogram import variogram

if TYPE_CHECKING:
    import pyvista as pv


class FieldFit(FieldHistories, FieldDerivatives, FieldPictures, Displayed, Versioned):
    """A field that is fitted slice by slice or as a series. Made by ``Dataset.uhwt.fit`` and by `uhwt.load`.

    Print it to see what was recognised, which settings were chosen and the held-out error.

    Examples
    --------
    >>> import uhwt
    >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
    >>> fit = sst.uhwt.fit()
    >>> print(fit)  # doctest: +ELLIPSIS
    <uhwt.FieldFit of 'sst' ...>
      positions:     regular grid, 18 × 36; longitude 'lon', latitude 'lat'
    ...
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def _display(self) -> Display:
        return summarise(self._fit, "FieldFit")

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
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> summary = sst.uhwt.fit(method="tree").summary(block_km=2000)
        >>> [row.split(":")[0].strip() for row in summary.splitlines()[-2:]]
        ['held-out RMSE', 'block RMSE']
        """
        display = summarise(self._fit.compute(), "FieldFit", random_state)
        if block_km is not None:
            display.rows.update(block_error([self._fit], block_km, random_state))
        return display.text()

    @property
    def name(self) -> Hashable | None:
        """The name of the fitted variable.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> sst.uhwt.fit().name
        'sst'
        """
        return self._fit.field.values.name

    @property
    def observed(self) -> xr.DataArray:
        """The values that were fitted, with NaN in the gaps.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> sst.uhwt.fit().observed.equals(sst)
        True
        """
        return as_table(self._fit.field).values.copy()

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
        table = as_table(self._fit.field)
        return xr.DataArray(table.outlier_flags.data, table.values.coords, table.values.dims, "outliers")

    @property
    def slice_dims(self) -> tuple[Hashable, ...]:
        """The dimensions, such as time, along which each slice has a model of its own.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20].expand_dims(year=[1990, 2020])
        >>> sst.uhwt.fit().slice_dims
        ('year',)
        """
        return self._fit.field.slice_dims

    @property
    def covariates(self) -> tuple[Hashable, ...]:
        """The names of the covariates. A target must hold those that have no grid of their own.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> sst.assign_coords(polar=("lat", abs(sst.lat.values))).uhwt.fit(covariates="polar").covariates
        ('polar',)
        """
        return tuple(self._fit.field.covariates)

    @property
    def first_slice(self) -> dict[Hashable, int]:
        """The position of the first slice that has a valid value, for `isel`.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20].expand_dims(year=[1990, 2020])
        >>> sst.uhwt.fit().first_slice
        {'year': 0}
        """
        return self._fit.field.first_slice

    @property
    def estimators(self) -> xr.DataArray:
        """The fitted estimators along `slice_dims`; None for a slice with no valid value.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20].expand_dims(year=[1990, 2020])
        >>> sst.uhwt.fit().estimators.sel(year=2020).item()
        UHBoostingRegressor(random_state=0)
        """
        found = np.fromiter((model and as_estimator(model) for model in self._fit.models), object)
        return self._fit.by_slice(found, "estimator")

    @property
    def estimator(self) -> Any:
        """The fitted estimator of the only slice. Its ``X`` is longitude and latitude, or a bare plane's x and y, and
        then the covariates.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> sst.uhwt.fit().estimator.predict([[-30, 10], [170, -40]]).shape
        (2,)
        """
        if self._fit.slices.size != 1:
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
        return self._fit.validation_rmse

    @property
    def gap_rmse(self) -> xr.DataArray:
        """The root mean squared error to expect at each slice's missing values; NaN if it has none.

        Unlike `validation_rmse`, it knows how far they lie from the data. Only a series, the default method,
        ``"kriging"`` and ``"uhwt"`` give it.

        Examples
        --------
        >>> import uhwt
        >>> fit = uhwt.datasets.load_sst().sst[::10, ::10].uhwt.fit()
        >>> bool(fit.gap_rmse > fit.validation_rmse)
        True
        """
        return self._fit.gap_rmse

    def variogram(self) -> xr.Dataset:
        """Compare the data's semivariance with that of the Gaussian process behind the draws and the error bars.

        It is of the values less their linear drift, or in a series of the anomalies. Several slices are pooled.

        Returns
        -------
        Dataset
            ``observed`` and ``model``, which are means over the same ``pairs``, along ``distance`` in km. The
            attributes give the ``nugget``, the ``sill`` that includes it, the practical ``range``, and the
            ``covariance`` in words.

        Examples
        --------
        >>> import uhwt
        >>> found = uhwt.datasets.make_stations().uhwt.fit("temperature").variogram()
        >>> bool(0 <= found.nugget < found.sill), list(found)
        (True, ['observed', 'model', 'pairs'])
        """
        return variogram(self._fit)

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
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20].expand_dims(year=[1990, 2020])
        >>> int(sst.uhwt.fit().isel(year=-1).predict().year)
        2020
        """
        return type(self)(self._fit.isel(self._check_slice_dims({**(indexers or {}), **more})))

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
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20].expand_dims(year=[1990, 2020])
        >>> int(sst.uhwt.fit().sel(year=2016, method="nearest").predict().year)
        2020
        """
        indexers, sizes = self._check_slice_dims({**(indexers or {}), **more}), self._fit.slices.sizes
        indexers = {dim: as_slice_labels(self._fit.field, dim, wanted) for dim, wanted in indexers.items()}
        numbers = {f"{dim} number": (dim, np.arange(sizes[dim])) for dim in indexers}
        chosen = self._fit.field.slice_coords.to_dataset().assign(numbers).sel(indexers, method=method)
        return self.isel({dim: chosen[f"{dim} number"].values for dim in indexers})

    def compute(self) -> Self:
        """Fit the slices of dask-backed input now and keep the models, so that no result fits them again.

        Returns
        -------
        FieldFit

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20].expand_dims(year=[1990, 2020])
        >>> lazy = sst.chunk(year=1).uhwt.fit()
        >>> "lazy" in repr(lazy), "lazy" in repr(lazy.compute())
        (True, False)
        """
        return type(self)(self._fit.compute())

    @giving_frames
    def predict(
        self,
        target: Where = None,
        *,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
        lon: Any = None,
        lat: Any = None,
        spacing: float | None = None,
        x: Any = None,
        y: Any = None,
        crs: Any = None,
        max_distance_km: float | None = None,
        chunks: Any = None,
        average: bool = False,
    ) -> xr.DataArray:
        """Predict the field: on the source's coordinates, unless told where.

        Parameters
        ----------
        target : Dataset, DataArray, DataFrame, GeoDataFrame or mesh, optional
            Predict at its horizontal coordinates, in any system; those of a mesh are its nodes. It must hold the
            covariates that the fit names.
        resolution : float, optional
            Predict on a regular grid with this step in degrees, over the globe or the data's region.
        region : (west, east, south, north), optional
            With `resolution`, the grid's edges in degrees. Its cells start at the west and south edges, and its
            axes are ``lat`` and ``lon``, the same for any fit. It may cross 180°. With `spacing`, they are in `crs`.
        lon, lat : array-like or str, optional
            Predict at these points, in degrees. With a `target`, the names of its coordinates.
        spacing : float, optional
            Predict on a regular grid with this step in the units of `crs`.
        x, y : array-like or str, optional
            Predict at these points in `crs`. With a `target`, the names of its coordinates.
        crs : str, int or pyproj.CRS, optional
            The system of that grid, of those points, or of a target that states none. By default it is the source's.
        max_distance_km : float, optional
            Give NaN where no observation is this near. On a plane whose axes state no unit, it is in theirs.
        chunks : "auto", int or dict, optional
            Return a dask array with these horizontal chunks. Chunked input is lazy without it.
        average : bool
            Give the mean over each of the target's cells, and not the value at its centre. Intervals and draws are
            then those of the noise-free means.

        Returns
        -------
        DataArray
            With the source's name, attributes and other dimensions. A frame gives a frame with its index, here and
            from every other method that takes a target.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> fit = sst.uhwt.fit()
        >>> fit.predict(resolution=5).shape
        (36, 72)
        >>> fit.predict(resolution=10, region=(170, -170, -5, 5)).lon.values
        array([175., 185.])
        >>> equator, iceland = fit.predict(lon=[-25, -25], lat=[0, 62])
        >>> bool(equator > iceland + 10)
        True
        """
        where: Any = {"resolution": resolution, "region": region, "lon": lon, "lat": lat, "chunks": chunks}
        where |= {"spacing": spacing, "x": x, "y": y, "crs": crs}
        where["average"], action = average, "averaged over cells" if average is True else "predicted"
        return self._ask(Fit.evaluate, action, target, max_distance_km=max_distance_km, **where)

    @giving_frames
    def predict_interval(
        self,
        target: Where = None,
        *,
        level: float = 0.9,
        noise: bool = True,
        max_distance_km: float | None = None,
        **where: Any,
    ) -> xr.Dataset:
        """Give bounds that hold a new observation with probability `level`.

        After a fit with ``sigma`` or ``weights``, that observation has the sd or the weight that the source has there,
        or that a target holds under the same name. Otherwise it has the usual one.

        Parameters
        ----------
        target, max_distance_km, **where
            Where to predict, as in `predict`.
        level : float
            Between 0 and 1.
        noise : bool
            False gives bounds for the field itself, without the noise of an observation.

        Returns
        -------
        Dataset
            With ``lower`` and ``upper``.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> bounds = sst.uhwt.fit().predict_interval(lon=[-25], lat=[0], level=0.8)
        >>> bool(20 < bounds.lower.item() < bounds.upper.item() < 32)
        True
        """
        located = target_of(self._fit.field, target, max_distance_km=max_distance_km, **where)
        bounds = labelled_interval(self._fit, located, level, noise)
        called = bounds.attrs.get("long_name", self.name or "the field")
        variables = {
            end: bound.assign_attrs(long_name=f"{called}, {end} bound of the {100 * level:g}% interval")
            for end, bound in zip(("lower", "upper"), bounds, strict=True)
        }
        return xr.Dataset(variables, attrs={"level": float(level), "history": bounds.attrs["history"]})

    @giving_frames
    def predict_proba(
        self, target: Where = None, *, max_distance_km: float | None = None, **where: Any
    ) -> xr.DataArray:
        """Give the probability of each class that was observed, for a field of classes.

        Parameters
        ----------
        target, max_distance_km, **where
            Where to predict, as in `predict`.

        Returns
        -------
        DataArray
            With ``class`` before the other dimensions, and any ``flag_meanings`` as its coordinate ``meaning``.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> fit = sst.isnull().rename("land").uhwt.fit(kind="class")
        >>> fit.predict_proba(lon=[-140], lat=[0]).round().values
        array([[1.],
               [0.]])
        """
        shares = self._ask(Fit.probabilities, "classified", target, max_distance_km=max_distance_km, **where)
        return as_probabilities(shares, self._fit.field)

    @giving_frames
    def sample(
        self,
        target: Where = None,
        *,
        n_draws: int = 100,
        random_state: Any = 0,
        noise: bool = False,
        max_distance_km: float | None = None,
        **where: Any,
    ) -> xr.DataArray:
        """Draw whole fields that could have given the data.

        They scatter about the prediction as the intervals say, are as rough as the data, and pass through
        observations that show no noise. Each draw of a series is a whole history, in which errors last as they do in
        the record. Slices that were fitted one by one are drawn independently.

        Parameters
        ----------
        target, max_distance_km, **where
            Where to draw, as in `predict`.
        n_draws : int
            How many.
        random_state : int or numpy generator, optional
            With the same integer, a place gets the same values in any target, and in any selection or chunks.
        noise : bool
            Draw new observations, not the noise-free field.

        Returns
        -------
        DataArray
            With ``draw`` before the other dimensions.

        Examples
        --------
        >>> import uhwt
        >>> fit = uhwt.datasets.load_sst().sst[::20, ::20].uhwt.fit()
        >>> fit.sample(n_draws=5, resolution=30).shape
        (5, 6, 12)
        """
        where["max_distance_km"] = max_distance_km
        return numbered(self._ask(Fit.sample, "drawn", target, n_draws, random_state, noise, **where), "draw")

    @giving_frames
    def sample_posterior(
        self, target: Where = None, *, max_distance_km: float | None = None, **where: Any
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

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> fit = sst.uhwt.fit(method="bayes", inference="exact", max_depth=2)
        >>> fit.sample_posterior(lon=[-25], lat=[0]).dims
        ('chain', 'draw', 'point')
        """
        draws = self._ask(Fit.posterior, "posterior draws", target, max_distance_km=max_distance_km, **where)
        return numbered(draws, "chain", "draw")

    def fill(self, *, max_distance_km: float | None = None) -> xr.DataArray:
        """Return the observed values bit for bit, with predictions in the gaps.

        Parameters
        ----------
        max_distance_km : float, optional
            Leave the gaps that have no observation this near.

        Returns
        -------
        DataArray

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> filled = sst.uhwt.fit().fill()
        >>> int(filled.isnull().sum()), filled.where(sst.notnull()).equals(sst)
        (0, True)
        """
        return self._ask(Fit.fill, "gaps filled", None, max_distance_km=max_distance_km)

    def denoise(self) -> xr.DataArray:
        """Return fitted values in place of the observed ones. Gaps, and values with no position, stay.

        Returns
        -------
        DataArray

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> sst.uhwt.fit().denoise().isnull().equals(sst.isnull())
        True
        """
        return self._ask(Fit.denoise, "denoised", None)

    def area_mean(
        self,
        region: Any = None,
        *,
        level: float = 0.9,
        period: str | None = None,
        n_draws: int | None = None,
        random_state: Any = 0,
    ) -> xr.Dataset:
        """Average each slice over an area, with the error that its gaps and its noise leave.

        On a grid or a mesh this is the mean of `fill`, in which each cell counts with its area in the region. What a
        list of points leaves of a region is predicted. A mask leaves out its outside, and its basins that have no
        data. Directions are averaged as unit vectors, and classes give each one's share of the area, along ``class``.

        Parameters
        ----------
        region : optional
            The default is the whole extent. One region is ``(west, east, south, north)``, a shapely or GeoJSON
            geometry in degrees, or a DataArray that is a mask or weights, which may have a grid of its own.
            On a plane, and wherever they are too large for degrees, numbers are in the field's own system.
            Several are a list or a dict of boxes or geometries, a GeoDataFrame or GeoSeries in any CRS, a GeoJSON
            collection, the path of a shapefile or of a GeoJSON file, masks along a dimension, or a map of numbers
            that has ``flag_values``.
        level : float
            The probability that the bounds hold the true mean.
        period : str, optional
            Average the slices by this pandas frequency too, such as ``"YS"`` for years or ``"10YS"`` for decades.
        n_draws : int, optional
            Add an ensemble of so many ``draws``, along ``draw``. Each is a whole history of one region's mean.
        random_state : int or numpy generator, optional
            Of those draws, which also give the error of periods, directions, classes and skewed amounts.

        Returns
        -------
        Dataset
            With ``mean``, ``sd``, ``lower`` and ``upper``, along `slice_dims` and any ``region``.

        Examples
        --------
        >>> import uhwt
        >>> fit = uhwt.datasets.load_sst().sst[::10, ::10].uhwt.fit()
        >>> nino = fit.area_mean(region=(190, 240, -5, 5))
        >>> bool(24 < nino["lower"] <= nino["mean"] <= nino["upper"] < 30)
        True
        """
        return self._fit.area_mean(partial(Averaging, region=region), level, random_state, period, n_draws)

    @giving_frames
    def to_dataset(
        self,
        target: Where = None,
        *,
        interval: float | None = None,
        keep_observed: bool = False,
        keep_gaps: bool = False,
        probabilities: bool = False,
        noise: bool = True,
        **where: Any,
    ) -> xr.Dataset:
        """Return the prediction and its interval side by side, ready for `uhwt.write`.

        Parameters
        ----------
        target, **where
            Where to predict, as in `predict`.
        interval : float, optional
            Add ``NAME_lower`` and ``NAME_upper``, which hold a new observation with this probability.
        keep_observed, keep_gaps : bool
            Give the result of `fill`, or of `denoise`, on the source's own coordinates.
        probabilities : bool
            For classes, add ``NAME_probability_CLASS`` for each, named by its meaning or its number.
        noise : bool
            False gives the interval of the field itself.

        Returns
        -------
        Dataset
            A label of the target that has the name of a result is kept as ``NAME_given``.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> list(sst.uhwt.fit().to_dataset(resolution=30, interval=0.9))
        ['sst', 'sst_lower', 'sst_upper']
        """
        is_elsewhere = target is not None or bool(where.keys() - {"max_distance_km"})
        if keep_observed + keep_gaps + is_elsewhere > 1:
            raise ValueError("Give only one of keep_observed, keep_gaps, and other places to predict at.")
        if keep_observed or keep_gaps:
            field = self.fill(**where) if keep_observed else self.denoise()
        else:
            field = unwrap(FieldFit.predict)(self, target, **where)
        bounds = shares = None
        if interval is not None:
            bounds = unwrap(FieldFit.predict_interval)(self, target, level=interval, noise=noise, **where)
        if probabilities:
            shares = unwrap(FieldFit.predict_proba)(self, target, **where)
        return side_by_side(field, bounds, shares, keep_gaps)

    def as_target(
        self,
        dataset: xr.Dataset,
        *,
        lon: Hashable | None = None,
        lat: Hashable | None = None,
        x: Hashable | None = None,
        y: Hashable | None = None,
        crs: Any = None,
        angle_units: str | None = None,
        missing_value: float | Sequence[float] | None = None,
    ) -> xr.Dataset:
        """Prepare a Dataset whose positions or gaps are not recognised, to predict or draw on.

        Parameters
        ----------
        dataset : Dataset
        lon, lat, x, y, crs, angle_units, missing_value
            How to read it, as in ``Dataset.uhwt.fit``.

        Returns
        -------
        Dataset
            With NaN in the gaps of its covariates. If told how to read its positions, it holds just those
            covariates, and ``lon`` and ``lat`` in degrees, or x and y with any system.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> fit = sst.uhwt.fit()
        >>> buoys = xr.Dataset({"a": ("id", [0.0, np.pi]), "b": ("id", [0.0, 0.0])})
        >>> fit.predict(fit.as_target(buoys, lon="a", lat="b", angle_units="radians")).lon.values
        array([  0., 180.])
        """
        naming = Naming(lon, lat, angle_units, x, y, crs)
        return as_recognisable(dataset, self._fit.field, missing_value, naming)

    def refine(
        self,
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
    ) -> pv.PolyData:
        """Return an adaptive triangle mesh of the fitted field, which has neither the data's noise nor its gaps.

        The fit is read at the source's positions, and at 150,000 or more even points over its extent. A fit with
        covariates is known only at the first. The mesh ends at the fit's mask, and keeps to its bounds.

        Parameters
        ----------
        tolerance, max_faces, min_angle, min_size, max_size, size, grading, lift, base
            As in ``Dataset.uhwt.refine``, with those readings as the observations.
        mask : geometry, optional
            Where the mesh is to be, within the fit's own mask.

        Returns
        -------
        pyvista.PolyData

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit().refine(max_faces=500).n_cells
        500
        """
        from uhwt.labelled.refining import Goal, refine_fit  # pyvista takes a second to import

        goal = Goal(tolerance, max_faces, min_angle, min_size, max_size, grading, size)
        return refine_fit(self._fit, goal, mask, base, lift)

    def wavelets(self) -> xr.Dataset:
        """Describe each wavelet of one slice's tree, as `UHTreeRegressor.wavelets` does.

        Returns
        -------
        Dataset

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit(method="tree", max_leaves=50).wavelets().sizes["wavelet"]
        50
        """
        return self._fit.only_estimator(Ability.WAVELETS).wavelets()

    def truncate(self, n_coefficients: int | None = None, *, max_level: int | None = None) -> Self:
        """Return a new fit in which each slice's tree keeps some of its wavelets.

        Parameters
        ----------
        n_coefficients, max_level
            As in `UHTreeRegressor.truncate`.

        Returns
        -------
        FieldFit

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> coarse = sst.uhwt.fit(method="tree").truncate(n_coefficients=40)
        >>> int((coarse.wavelets().coefficient != 0).sum())
        40
        """
        return type(self)(self._fit.truncate(n_coefficients, max_level))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the models and the fitted data to one netCDF file, which `uhwt.load` reads.

        Parameters
        ----------
        path : path
            An earlier file is replaced only once the new one is complete.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::20, ::20]
        >>> fit = sst.uhwt.fit()
        >>> fit.save("model.nc")
        >>> uhwt.load("model.nc").predict().equals(fit.predict())
        True
        """
        write_field_fit(path, self._fit.compute())

    def _ask(self, question: Any, action: str, target: Any, *arguments: Any, **where: Any) -> xr.DataArray:
        """Locate the target, put a question to the `Fit`, and label the answer."""
        located = target_of(self._fit.field, target, **where)
        answer = question(self._fit, located, *arguments)
        return labelled(answer, self._fit, located, action, replaces=question in (Fit.fill, Fit.denoise))

    def _check_slice_dims(self, indexers: dict[Any, Any]) -> dict[Any, Any]:
        if unknown := [dim for dim in indexers if dim not in self.slice_dims]:
            raise ValueError(
                f"Cannot select along {list_names(unknown)}. "
                f"The slices lie along: {list_names(self.slice_dims)}."
            )
        return indexers
