"""From a field to the fits of its slices: set outliers aside, fit the components, and transform them."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr
from sklearn.base import clone

from uhwt.domains.sphere import Sphere
from uhwt.estimators.boosting import UHBoostingRegressor
from uhwt.estimators.rehearsals import compiling_for
from uhwt.fields.field import Field
from uhwt.fitting.screening import announced, screen
from uhwt.fitting.series import complete_series, learn_series
from uhwt.fitting.slices import fit_slices, for_workers
from uhwt.fitting.transforming import learn_bounds, transform
from uhwt.lazy.rereading import read_again
from uhwt.messages import option, warn
from uhwt.models import Measured, setting, with_settings
from uhwt.threads import count_threads

# A slice takes about so long on one core, and twice that with so many positions. It only decides on a warning.
_SLICE_SECONDS, _DOUBLING_POSITIONS, _LONG_SECONDS = 0.5, 16_000, 300


def fit_field(
    field: Field, estimator: Any, only_with_gaps: bool = False, warns: bool = True
) -> tuple[Field, xr.Variable]:
    """Return the field with its outliers, and a `SliceFit` or None for each slice, or for each that has gaps.

    A lazy series' `field` is read only once it has been learned, so a result of both need not hold it meanwhile.
    """
    if warns:
        _warn_if_long(field, estimator, only_with_gaps)
    with _compiling(field, estimator):
        field = with_outliers(field, warns, setting(estimator, "n_jobs"))
        return _fit_levels(field, estimator, only_with_gaps, warns)


def _compiling(field: Field, estimator: Any) -> AbstractContextManager[None]:
    """Let spare cores start on the default estimator's kernels while the search for outliers compiles its own."""
    if field.along is not None or not isinstance(estimator, UHBoostingRegressor):
        return nullcontext()
    positions = field.positions
    is_masked = positions.mask_dims or positions.mask
    is_sphere = not is_masked and isinstance(estimator.domain or positions.domain, Sphere)
    return compiling_for(estimator, is_sphere and not field.covariates)


def _warn_if_long(field: Field, estimator: Any, only_with_gaps: bool) -> None:
    """Point to ``along`` before the default estimator is fitted to a long record, slice by slice."""
    if field.along is not None or field.time_dim is None or not isinstance(estimator, UHBoostingRegressor):
        return
    count = field.n_slices
    if only_with_gaps and not field.is_lazy:
        count = int(field.values.variable.isnull().any(field.inner_dims).sum())
    seconds = count * _SLICE_SECONDS * (1 + field.positions.size / _DOUBLING_POSITIONS)
    if seconds / count_threads(estimator.n_jobs) > _LONG_SECONDS:
        warn(
            f"Fitting {count:,} slices of {field.label} one by one will take many minutes. "
            f"{option('along', field.time_dim)} fits them together, which is quicker and usually more accurate."
        )


def with_outliers(field: Field, warns: bool = True, n_jobs: int | None = 1) -> Field:
    """Return the field with its outliers marked, if they are to be looked for and there may be any."""
    if field.constraints.outliers == "keep":
        return replace(field, outliers=None)
    flags = _screen_levels(field, n_jobs)
    if flags.chunks is None and not flags.any():
        return replace(field, outliers=None)
    return replace(field, outliers=announced(field, flags) if warns else flags)


def _screen_levels(field: Field, n_jobs: int | None) -> xr.Variable:
    if not (dims := field.positions.mask_dims):
        return screen(field, n_jobs)
    levels = [
        _screen_levels(field.isel({dims[0]: number}), n_jobs) for number in range(field.values.sizes[dims[0]])
    ]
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
    bounds, are_precisions = learn_bounds(field), isinstance(field.kind, Measured)
    parts = field.without_outliers().components()
    learned = [learn_series(part, estimator, bounds, are_precisions) for part in parts]
    if field.is_lazy:
        again = partial(read_again, after=[bounds, *(each for part in learned for each in part)])
        field = field.with_arrays(again).with_values(again(field.values.variable))
    components = zip(field.without_outliers().components(), learned, strict=True)
    completed = [complete_series(part, own, estimator, only_with_gaps) for part, own in components]
    return field, transform(field, completed, bounds, warns)
