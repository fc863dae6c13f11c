"""The methods of `FieldFit` that differentiate in space."""

from __future__ import annotations

from typing import Any

import xarray as xr

from uhwt.labelled.cell_targets import target_of
from uhwt.labelled.frames import Where, giving_frames
from uhwt.labelled.labels import labelled
from uhwt.labelled.variables import as_one_dataset
from uhwt.messages import once_each, option, remedy
from uhwt.results.fit import Fit
from uhwt.results.joint import Joint, gradient


class FieldDerivatives:
    _fit: Fit

    @giving_frames
    def gradient(self, target: Where = None, **where: Any) -> xr.Dataset:
        """Give the slope of one field of numbers towards the east and the north, or along a bare plane's x and y.

        Parameters
        ----------
        target, **where
            Where to predict, as in `predict`.

        Returns
        -------
        Dataset
            With ``east`` and ``north``, in the field's units per metre. On a plane whose axes state no unit, they are
            per unit of those.

        Examples
        --------
        >>> import uhwt
        >>> sst = uhwt.datasets.load_sst().sst[::10, ::10]
        >>> bool(sst.uhwt.fit().gradient(lon=[-170], lat=[40]).north < 0)
        True
        """
        if self._fit.field.role is not None:
            raise not_of_a_vector("gradient()")
        with once_each():
            return as_one_dataset([_evaluated(each, target, where) for each in gradient(self._fit).fits])

    @giving_frames
    def vorticity(self, target: Where = None, **where: Any) -> xr.DataArray:
        """Give a vector's relative vorticity, ∂v/∂x − ∂u/∂y. It is positive where the flow turns anticlockwise.

        Parameters
        ----------
        target, **where
            Where to predict, as in `predict`.

        Returns
        -------
        DataArray
            In the vector's units per metre, as in `gradient`. On the globe it allows for the meridians' convergence.

        Examples
        --------
        >>> import numpy as np, uhwt
        >>> winds = uhwt.datasets.load_sst()[["lon", "lat"]].thin(30)
        >>> u = 20 * np.cos(np.radians(winds.lat)) + 0 * winds.lon
        >>> fit = winds.assign(u=u, v=0 * u).uhwt.fit(["u", "v"], kind="vector")
        >>> bool(fit.vorticity(lon=[0], lat=[45]) > 0)
        True
        """
        return _evaluated(self._vector("vorticity").vorticity(), target, where)

    @giving_frames
    def divergence(self, target: Where = None, **where: Any) -> xr.DataArray:
        """Give a vector's horizontal divergence, ∂u/∂x + ∂v/∂y. It is positive where the flow spreads out.

        Parameters
        ----------
        target, **where
            Where to predict, as in `predict`.

        Returns
        -------
        DataArray
            In the units of `vorticity`.

        Examples
        --------
        >>> import numpy as np, uhwt
        >>> winds = uhwt.datasets.load_sst()[["lon", "lat"]].thin(30)
        >>> v = 20 * np.cos(np.radians(winds.lat)) + 0 * winds.lon
        >>> fit = winds.assign(u=0 * v, v=v).uhwt.fit(["u", "v"], kind="vector")
        >>> bool(fit.divergence(lon=[0], lat=[45]) < 0)
        True
        """
        return _evaluated(self._vector("divergence").divergence(), target, where)

    def _vector(self, what: str) -> Joint:
        raise no_vector(what, f"{self._fit.field.label} is one variable")


def no_vector(what: str, found: str) -> ValueError:
    return ValueError(
        f"Only a vector has a {what}, and {found}. Fit its two components with "
        + remedy(f'fit(["u", "v"], {option("kind", "vector")}).', "--var u v --kind vector.")
    )


def not_of_a_vector(call: str) -> ValueError:
    return ValueError(
        f"{call} is not for a vector or its components. Fit one by itself, with {option('kind', 'number')}."
    )


def _evaluated(fit: Fit, target: Any, where: dict[str, Any]) -> xr.DataArray:
    located = target_of(fit.field, target, **where)
    return labelled(fit.evaluate(located), fit, located, "differentiated")
