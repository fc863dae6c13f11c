"""The numbers of a fitted field: predictions, intervals and posterior draws. `FieldFit` adds pictures and files."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from uhwt.fields.labels import as_probabilities, by_class, labelled
from uhwt.fields.models import FieldModels
from uhwt.fields.targets import as_recognisable, find_target, on_source, within
from uhwt.fields.variables import Labelled
from uhwt.fitting import methods, prediction
from uhwt.fitting.prediction import Target
from uhwt.fitting.traits import require_classes


class FieldPredictor(FieldModels):
    """The part of `FieldFit` that predicts."""

    def predict(
        self,
        target: Labelled | None = None,
        *,
        resolution: float | None = None,
        region: Sequence[float] | None = None,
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
        region : (west, east, south, north), optional
            With `resolution`, the grid's edges in degrees. Its cells start at the west and south edges, and its
            axes are ``lat`` and ``lon``, the same for any fit. It may cross 180°.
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
        where = find_target(self._field, target, resolution, lon, lat, chunks, region)
        return self._predict(within(where, max_distance_km))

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

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> bounds = sst.uhwt.fit().predict_interval(lon=[-25], lat=[0], level=0.8)
        >>> bool(20 < bounds.lower.item() < bounds.upper.item() < 32)
        True
        """
        bounds = self._bounds(level, within(find_target(self._field, target, **where), max_distance_km))
        called = bounds.attrs.get("long_name", self.name or "the field")
        variables = {
            end: bound.assign_attrs(long_name=f"{called}, {end} bound of the {100 * level:g}% interval")
            for end, bound in zip(("lower", "upper"), bounds, strict=True)
        }
        return xr.Dataset(variables, attrs={"level": float(level), "history": bounds.attrs["history"]})

    def predict_proba(
        self, target: Labelled | None = None, *, max_distance_km: float | None = None, **where: Any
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
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> fit = sst.isnull().rename("land").uhwt.fit(kind="class")
        >>> fit.predict_proba(lon=[-140], lat=[0]).round().values
        array([[1.],
               [0.]])
        """
        labels, source = require_classes(self._field.traits, self._field.label), self._field.values
        places = within(find_target(self._field, target, **where), max_distance_km)
        shares = prediction.probabilities(self._fits, places, len(labels), source.dtype)
        return as_probabilities(self._labelled(shares, places, "classified"), source, labels)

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

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> fit = sst.uhwt.fit(method="bayes", inference="exact", max_depth=2)
        >>> fit.sample_posterior(lon=[-25], lat=[0]).dims
        ('chain', 'draw', 'point')
        """
        methods.require_posterior(self._model_kind)
        sizes = self._posterior_sizes()
        places = within(find_target(self._field, target, **where), max_distance_km)
        draws = self._predict(places, _draws, "posterior draws", sizes)
        return draws.assign_coords({dim: np.arange(size) for dim, size in sizes.items()})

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
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> filled = sst.uhwt.fit().fill()
        >>> int(filled.isnull().sum()), filled.where(sst.notnull()).equals(sst)
        (0, True)
        """
        source = within(on_source(self._field), max_distance_km)
        return self._labelled(
            prediction.filled(self._field, self._fits, source), source, "gaps filled", replaces=True
        )

    def denoise(self) -> xr.DataArray:
        """Return fitted values in place of the observed ones. Gaps, and values with no position, stay.

        Returns
        -------
        DataArray

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> sst.uhwt.fit().denoise().isnull().equals(sst.isnull())
        True
        """
        source = on_source(self._field)
        return self._labelled(
            prediction.denoised(self._field, self._fits, source), source, "denoised", replaces=True
        )

    def to_dataset(
        self,
        target: Labelled | None = None,
        *,
        interval: float | None = None,
        keep_observed: bool = False,
        keep_gaps: bool = False,
        probabilities: bool = False,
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

        Returns
        -------
        Dataset
            A label of the target that has the name of a result is kept as ``NAME_given``.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> list(sst.uhwt.fit().to_dataset(resolution=30, interval=0.9))
        ['sst', 'sst_lower', 'sst_upper']
        """
        is_elsewhere = target is not None or bool(where.keys() - {"max_distance_km"})
        if keep_observed + keep_gaps + is_elsewhere > 1:
            raise ValueError("Give only one of keep_observed, keep_gaps, and other places to predict at.")
        if keep_observed or keep_gaps:
            field = self.fill(**where) if keep_observed else self.denoise()
        else:
            field = self.predict(target, **where)
        name = "value" if self.name is None else self.name
        results = {name: field}
        if interval is not None:
            for end, bound in self.predict_interval(target, level=interval, **where).items():
                kept = bound.where(field.notnull()) if keep_gaps else bound
                results[f"{name}_{end}"] = bound.copy(data=kept.data).assign_attrs(level=interval)
        if probabilities:
            shares = self.predict_proba(target, **where)
            results |= by_class(shares.where(field.notnull()) if keep_gaps else shares, f"{name}_probability")
        taken = {*results, f"{name}_lower", f"{name}_upper"} & set(field.coords)
        renamed = {clash: f"{clash}_given" for clash in taken}
        results = {key: found.rename(renamed) for key, found in results.items()}
        return xr.Dataset(results, attrs={"history": field.attrs["history"]})

    def as_target(
        self,
        dataset: xr.Dataset,
        *,
        lon: Hashable | None = None,
        lat: Hashable | None = None,
        angle_units: str | None = None,
        missing_value: float | Sequence[float] | None = None,
    ) -> xr.Dataset:
        """Prepare a Dataset whose positions or gaps are not recognised, to predict or draw on.

        Parameters
        ----------
        dataset : Dataset
        lon, lat, angle_units, missing_value
            How to read it, as in ``Dataset.uhwt.fit``.

        Returns
        -------
        Dataset
            With NaN in the gaps of its covariates. If any of the first three was given, it holds just those
            covariates, and ``lon`` and ``lat`` in degrees.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> fit = sst.uhwt.fit()
        >>> buoys = xr.Dataset({"a": ("id", [0.0, np.pi]), "b": ("id", [0.0, 0.0])})
        >>> fit.predict(fit.as_target(buoys, lon="a", lat="b", angle_units="radians")).lon.values
        array([  0., 180.])
        """
        return as_recognisable(dataset, self._field, missing_value, lon=lon, lat=lat, angle_units=angle_units)

    @property
    def _model_kind(self) -> Any:
        """What each slice's model is like. In a series it is not the method's estimator, but only uses that."""
        if self._field.traits.kind.name != "number":
            return methods.JOINT
        return self._template if self._field.along is None else methods.SERIES

    def _predict(
        self,
        where: Target,
        method: prediction.PredictionMethod = prediction.mean,
        action: str = "predicted",
        new_sizes: dict[Hashable, int] | None = None,
    ) -> xr.DataArray:
        results = prediction.evaluate(self._fits, where, method, self._field.values.dtype, new_sizes)
        return self._labelled(results, where, action)

    def _bounds(self, level: float, where: Target) -> xr.DataArray:
        methods.require_intervals(self._template, level, self._field.traits.kind)
        bounds = prediction.bounds(self._fits, where, level, self._field.values.dtype)
        return self._labelled(bounds, where, f"{100 * level:g}% prediction interval")

    def _labelled(
        self, results: xr.Variable, where: Target, action: str, replaces: bool = False
    ) -> xr.DataArray:
        return labelled(results, self._field, where, f"{action} by {type(self._template).__name__}", replaces)

    def _posterior_sizes(self) -> dict[Hashable, int]:
        """Return the numbers of chains and of draws. If the fits are lazy, this computes the first."""
        for index in np.ndindex(self._fits.shape):
            if (fit := self._fits[index].values.item()) is not None:
                n_draws = len(_draws(fit.estimator, np.zeros((1, fit.estimator.n_features_in_))))
                return {"chain": fit.estimator.n_chains_, "draw": n_draws // fit.estimator.n_chains_}
        raise ValueError("There is no valid value in any slice, and so no posterior.")


def _draws(estimator: Any, X: np.ndarray) -> np.ndarray:
    return estimator.sample_posterior(X)
