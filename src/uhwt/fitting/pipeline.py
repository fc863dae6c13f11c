"""From a field to the fits of its slices: set outliers aside, fit the components, and transform them."""

from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr
from sklearn.base import clone

from uhwt.domains.sphere import Sphere
from uhwt.fields.field import Field
from uhwt.fitting.screening import announced, screen
from uhwt.fitting.series import complete_series, learn_series
from uhwt.fitting.slices import fit_slices, for_workers
from uhwt.fitting.transforming import learn_bounds, transform
from uhwt.lazy.rereading import read_again
from uhwt.models import setting, with_settings


def fit_field(
    field: Field, estimator: Any, only_with_gaps: bool = False, warns: bool = True
) -> tuple[Field, xr.Variable]:
    """Return the field with its outliers, and a `SliceFit` or None for each slice, or for each that has gaps.

    A lazy series' `field` is read only once it has been learned, so a result of both need not hold it meanwhile.
    """
    return _fit_levels(with_outliers(field, warns), estimator, only_with_gaps, warns)


def with_outliers(field: Field, warns: bool = True) -> Field:
    """Return the field with its outliers marked, if they are to be looked for and there may be any."""
    if field.constraints.outliers == "keep":
        return replace(field, outliers=None)
    flags = _screen_levels(field)
    if flags.chunks is None and not flags.any():
        return replace(field, outliers=None)
    return replace(field, outliers=announced(field, flags) if warns else flags)


def _screen_levels(field: Field) -> xr.Variable:
    if not (dims := field.positions.mask_dims):
        return screen(field)
    levels = [_screen_levels(field.isel({dims[0]: number})) for number in range(field.values.sizes[dims[0]])]
    return xr.Variable.concat(levels, dims[0]).transpose(*field.values.dims)


def _fit_levels(field: Field, estimator: Any, only_with_gaps: bool, warns: bool) -> tuple[Field, xr.Variable]:
    """The levels of a mask each have a domain of their own."""
    if dims := field.positions.mask_dims:
        fit = partial(_fit_levels, estimator=estimator, only_with_gaps=only_with_gaps, warns=warns)
        levels = [fit(field.isel({dims[0]: number}))[1] for number in range(field.values.sizes[dims[0]])]
        return field, xr.Variable.concat(levels, dims[0]).transpose(*field.slice_dims)
    domain = field.positions.domain
    if field.positions.mask or (setting(estimator, "domain") is None and domain != Sphere()):
        estimator = with_settings(clone(estimator), domain=domain)
    if field.series_dim is None:
        fits = fit_slices(field.without_outliers(), estimator, only_with_gaps)
        return field, transform(field, [fits], None, warns)
    estimator = for_workers(estimator) if field.is_lazy else estimator
    learned = [learn_series(part, estimator) for part in field.without_outliers().components()]
    bounds = learn_bounds(field)
    if field.is_lazy:
        again = partial(read_again, after=[bounds, *(each for part in learned for each in part)])
        field = field.with_arrays(again).with_values(again(field.values.variable))
    components = zip(field.without_outliers().components(), learned, strict=True)
    parts = [complete_series(part, own, estimator, only_with_gaps) for part, own in components]
    return field, transform(field, parts, bounds, warns)
