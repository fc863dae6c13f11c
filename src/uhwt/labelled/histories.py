"""The methods of `FieldFit` that sum over time at each place."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from uhwt.fields.field import Field
from uhwt.fields.periods import Periods
from uhwt.io.times.columns import row_codes
from uhwt.labelled.frames import Where, giving_frames
from uhwt.labelled.labels import like_source
from uhwt.labelled.slicing import as_table
from uhwt.labelled.targets import find_target
from uhwt.results.fit import Fit
from uhwt.results.labels import with_errors
from uhwt.results.prediction import Target


class FieldHistories:
    _fit: Fit

    @giving_frames
    def time_mean(
        self, target: Where = None, *, period: str | None = None, level: float = 0.9, **where: Any
    ) -> xr.Dataset:
        """Average the predictions over time at each place, with the error that the gaps leave.

        Errors that last, such as that of a place's climate, do not average out. Only a fit with ``along`` knows them.

        Parameters
        ----------
        target, **where
            Where to predict, as in `predict`. By default a long table gives a result for each of its places.
        period : str, optional
            A pandas frequency, such as ``"YS"`` for years or ``"10YS"`` for decades. The default is the whole record.
            As in xarray's ``resample``, all slices count alike, and the first and the last period may be short.
        level : float
            The probability that the bounds hold the true mean.

        Returns
        -------
        Dataset
            With ``mean``, ``sd``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import uhwt
        >>> record = uhwt.datasets.make_anomalies(resolution=30).anomaly[::4]
        >>> record.uhwt.fit(along="time").time_mean(period="20YS")["mean"].dims
        ('time', 'lat', 'lon')
        """
        periods = Periods.of_means(self._fit.field, period)
        return summed(self._fit, locate(self._fit.field, target, where), periods, level)

    @giving_frames
    def trend(
        self, target: Where = None, *, per: str = "decade", level: float = 0.9, **where: Any
    ) -> xr.Dataset:
        """Give the least-squares slope of the predictions in time at each place, with the error that the gaps leave.

        The bounds say how well this record's slope is known. They are no test against the climate's own variability.

        Parameters
        ----------
        target, level, **where
            As in `time_mean`.
        per : {"decade", "year", "day"}
            The unit of time.

        Returns
        -------
        Dataset
            With ``mean``, ``sd``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import uhwt
        >>> record = uhwt.datasets.make_anomalies(resolution=30).anomaly[::4]
        >>> trend = record.uhwt.fit(along="time").trend()
        >>> bool(trend["mean"].mean() > 0)
        True
        """
        periods = Periods.of_trend(self._fit.field, str(per))
        return summed(self._fit, locate(self._fit.field, target, where), periods, level, per)


def locate(field: Field, target: Any, where: dict[str, Any]) -> Target:
    located = find_target(field, target, **where)
    if located.is_source and field.table is not None:
        return find_target(field, _places(field), **where)
    return located


def summed(fit: Fit, target: Target, periods: Periods, level: float, per: str | None = None) -> xr.Dataset:
    """Label means over time, or trends `per` some unit of time."""
    field, results = fit.field, fit.sum_over_time(target, periods, level)
    # The results are labelled as those of a field that has a slice for each period.
    first = np.unique(periods.number, return_index=True)[1]
    values = field.values.isel({periods.dim: first})
    values = values.drop_vars([name for name, each in values.coords.items() if periods.dim in each.dims])
    values = (
        values.isel({periods.dim: 0})
        if periods.labels is None
        else values.assign_coords({periods.dim: periods.labels})
    )
    action = "mean over time" if per is None else "trend"
    found = like_source(results, replace(field, values=values), replace(target, table=None), action)
    units = found.attrs.get("units")
    units = units if per is None else f"{units or '1'} / {per}"
    called = f"{action} of {found.attrs.get('long_name', found.name or 'the field')}"
    return with_errors(found, called, units, level).assign_attrs(history=found.attrs["history"])


def _places(field: Field) -> xr.Dataset:
    """Return the distinct places of a long table, with the columns that each keeps throughout."""
    table = as_table(field)
    rows = table.values.coords.to_dataset().assign(
        {name: table.covariates[name] for name in field.named_covariates}
    )
    (dim,), is_known = table.positions.dims, table.flat(table.positions.known)
    rows = (
        rows.isel({dim: is_known}).reset_index(dim, drop=True)
        if dim in rows.indexes
        else rows.isel({dim: is_known})
    )
    place = row_codes(list(table.positions.flat()[is_known].T))
    first, dropped = np.unique(place, return_index=True)[1], []
    for name, column in rows.variables.items():
        if column.dims == (dim,) and name not in table.positions.names:
            codes = row_codes([column.values])
            dropped += [name] * bool((codes != codes[first][place]).any())
    if changing := [name for name in field.named_covariates if name in dropped]:
        raise ValueError(
            f"The covariate {changing[0]!r} changes in time, and the table has it only in its own rows. Give a target "
            "that holds it at every time."
        )
    return rows.drop_vars([*dropped, *(name for name in field.slice_coords if name in rows)]).isel(
        {dim: first}
    )
