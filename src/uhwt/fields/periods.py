"""Sums over the times of a field: means by period, and trends."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from uhwt.fields.field import Field
from uhwt.fields.times import columns_of
from uhwt.io.coordinates import is_time
from uhwt.io.times.columns import combined
from uhwt.io.times.labels import are_dates, as_times, in_days
from uhwt.messages import list_names, option, remedy

SPANS = "decade", "year", "day"


@dataclass(frozen=True)
class Periods:
    """Sums over the slices along `dim`. Each slice belongs to the period with its `number`.

    With `labels`, the periods lie along `dim` in the result. With `steps`, a sum is the least-squares slope on those.
    """

    dim: Hashable
    order: np.ndarray  # of the slices in time
    number: np.ndarray
    labels: xr.Variable | None = None
    steps: np.ndarray | None = None

    @classmethod
    def of_means(cls, field: Field, period: str | None) -> Self:
        """Read a pandas frequency, as xarray's ``resample`` does. None is the whole record."""
        dim, times = find_times(field)
        count = field.values.sizes[dim]
        order = np.arange(count) if times is None else np.argsort(times, kind="stable")
        if period is None:
            return cls(dim, order, np.zeros(count, int))
        _require_dates(times if are_dates(times) else None, dim, option("period"))
        counts = _counts(order, np.asarray(times)[order], period)
        counts = counts[counts.values > 0]
        number = np.repeat(np.arange(counts.size), counts.values.astype(int))[np.argsort(order)]
        return cls(
            dim,
            order,
            number,
            xr.Variable([dim], counts["time"].values, {"long_name": f"period of {period}"}),
        )

    @classmethod
    def of_trend(cls, field: Field, per: str | None) -> Self:
        """None counts the slices as even steps."""
        dim, times = find_times(field)
        steps = np.arange(field.values.sizes[dim], dtype=float)
        if per is not None:
            if per not in SPANS:
                raise ValueError(f"{option('per')} must be one of {list_names(SPANS)}, not {per!r}.")
            days, year = in_days(_require_dates(times, dim, "A trend"))
            steps = days / dict(zip(SPANS, (10 * year, year, 1), strict=True))[per]
        if not np.ptp(steps) > 0:
            raise ValueError(f"A trend takes two times or more, and {field.label} has one along {dim!r}.")
        return cls(dim, np.argsort(steps, kind="stable"), np.zeros(len(steps), int), steps=steps)

    @property
    def sizes(self) -> dict[Hashable, int]:
        return {} if self.labels is None else dict(self.labels.sizes)

    def weights(self, is_present: np.ndarray) -> np.ndarray:
        """Return each slice's weight in the sum of its period, which is taken over the slices that are present."""
        if self.steps is None:
            return is_present / np.maximum(np.bincount(self.number, is_present), 1)[self.number]
        centred = (
            (self.steps - self.steps[is_present].mean()) * is_present if is_present.any() else 0 * self.steps
        )
        return centred / (np.sum(centred**2) or np.nan)

    def coords(self, along_slices: xr.Coordinates) -> xr.Coordinates:
        """Put the periods in the place of the slices' own times."""
        kept = along_slices.to_dataset().drop_dims([self.dim], errors="ignore")
        return kept.assign_coords({} if self.labels is None else {self.dim: self.labels}).coords


def check_period(period: str) -> None:
    _counts(np.zeros(1), np.array(["2000"], "M8[s]"), period)


def _counts(values: np.ndarray, times: np.ndarray, period: str) -> xr.DataArray:
    try:
        return xr.DataArray(values, {"time": times}).resample(time=period).count()
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{option('period')} must be a pandas frequency, such as 'MS' for months, 'YS' for years or '10YS' for "
            f"decades, not {period!r}."
        ) from error


def find_times(field: Field) -> tuple[Hashable, np.ndarray | None]:
    """Return the dimension of time, and its dates or durations if it has any."""
    found: dict[Hashable, Any] = {}
    if (dim := field.series_dim) is not None:
        found[dim] = combined(columns_of(field.values, field.along))
    for dim in field.slice_dims if field.along is None else ():
        along = {name: each.variable for name, each in field.slice_coords.items() if each.dims == (dim,)}
        labels = (
            {dim: along[dim]}
            if dim in along
            else {name: each for name, each in along.items() if is_time(name, each)}
        )
        times = next((as_times(name, each) for name, each in labels.items()), None)
        if times is not None or len(field.slice_dims) == 1 or is_time(dim, field.values[dim].variable):
            found[dim] = times
    if len(found) != 1:
        raise ValueError(
            f"{field.label} needs one dimension of times, and its slices lie along: {list_names(field.slice_dims)}. "
            f"Fit a record, and name its times with {option('along')}."
        )
    ((dim, times),) = found.items()
    if times is not None and (n_unknown := int(xr.Variable("time", times).isnull().sum())):
        raise ValueError(f"{n_unknown} of the slices along {dim!r} have no time. Drop them.")
    return dim, times


def _require_dates(times: np.ndarray | None, dim: Hashable, subject: str) -> np.ndarray:
    if times is None:
        raise ValueError(
            f"{subject} needs dates, and the labels along {dim!r} are none. "
            + remedy(
                "Give the slices dates with assign_coords, and fit again.",
                "Give the file dates, or a --date-format.",
            )
        )
    return times
