"""From the accessor's arguments to a field and an estimator for it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from uhwt.arrays.operations import denoise_array, fill_array
from uhwt.domains.base import Domain
from uhwt.domains.sphere import Sphere
from uhwt.estimators.block_folds import SphericalBlockKFold
from uhwt.fields import cross_validation
from uhwt.fields.fit import FieldFit
from uhwt.fields.labels import self_contained, with_history
from uhwt.fields.reading import read_field
from uhwt.fields.variables import UNNAMED, Labelled, as_dataset, require_variable
from uhwt.fitting.field import Field, warn_of_empty_slices
from uhwt.fitting.methods import make_estimator
from uhwt.fitting.missing import with_gaps
from uhwt.fitting.pipeline import fit_field
from uhwt.fitting.traits import TRAIT_OPTIONS, refuse_on_arrays
from uhwt.messages import list_names

_GLOBE_OPTIONS = ("covariates", "weights", "lon", "lat", "angle_units", "along", "by", "mask", "faces")
_ON_ARRAYS: dict[str, Any] = {"fill": (fill_array, "gaps filled"), "denoise": (denoise_array, "denoised")}


def fit(labelled: Labelled, var: Hashable | None, **options: Any) -> FieldFit:
    """Fit every slice."""
    field, estimator = _prepare(labelled, var, **options)
    fitted = fit_field(field, estimator)
    # A lazy series is read again after it is learned. Its observations alone must not wait for that.
    return FieldFit(replace(field, outliers=fitted.field.outliers), fitted.fits, estimator)


def fit_once(labelled: Labelled, var: Hashable | None, only_with_gaps: bool, **options: Any) -> FieldFit:
    """Fit for one result on the source: every slice, or only those that have something to fill."""
    field, estimator = _prepare(labelled, var, **options)
    return FieldFit(*fit_field(field, estimator, only_with_gaps), estimator)


def cross_validate(
    labelled: Labelled,
    var: Hashable | None,
    block_km: float,
    n_splits: int,
    random_state: Any = 0,
    **options: Any,
) -> xr.Dataset:
    """Cross-validate on blocks. One seed serves the folds and the estimator."""
    splitter = SphericalBlockKFold(n_splits, block_km, random_state)
    field, estimator = _prepare(labelled, var, random_state=random_state, **options)
    return cross_validation.cross_validate(field, estimator, splitter)


def _prepare(
    labelled: Labelled, var: Hashable | None, method: Any = "boosting", random_state: Any = 0, **params: Any
) -> tuple[Field, Any]:
    reading = {
        name: params.pop(name)
        for name in (*_GLOBE_OPTIONS, *TRAIT_OPTIONS, "missing_value")
        if name in params
    }
    estimator = make_estimator(method, params.pop("domain", None), random_state, **params)
    _check_domain(getattr(estimator, "domain", None))
    field = read_field(labelled, var, **reading)
    if field.positions.surfaces is not None and getattr(estimator, "domain", None) not in (None, Sphere()):
        raise ValueError("mask= and faces= make the domain. Leave domain= out.")
    return field, estimator


def _check_domain(domain: Any) -> None:
    # A domain in three dimensions would take a covariate for z, and say nothing. Of four columns, a Box takes all.
    if isinstance(domain, Domain) and domain.count_positions(n_columns=4) == 3:
        raise ValueError(
            f"A field has longitude and latitude, which domain={domain!r} does not take. Leave it out."
        )


def along_dims(
    operation: str,
    labelled: Labelled,
    var: Hashable | None,
    dims: Hashable | Sequence[Hashable],
    missing_value: float | Sequence[float] | None = None,
    **params: Any,
) -> xr.DataArray:
    """Apply ``uhwt.fill`` or ``uhwt.denoise`` over `dims`, to each slice along the other dimensions."""
    if given := [name for name in (*_GLOBE_OPTIONS, "max_distance_km") if params.pop(name, None) is not None]:
        raise ValueError(f"{given[0]}= is for fields on the globe, and cannot be used with dims=.")
    refuse_on_arrays({name: params.pop(name) for name in TRAIT_OPTIONS if name in params}, "dims= treats")
    source = _choose(labelled, var)
    dims = _checked_dims(source, dims)
    values = with_gaps(source.variable, source.name, missing_value)
    if values.chunks is None and values.isnull().all():
        raise ValueError(f"There is no valid value in {source.name!r}: every value is missing.")
    function, action = _ON_ARRAYS[operation]
    processed = xr.apply_ufunc(
        partial(_each_slice, function=partial(function, **params), n_dims=len(dims), label=repr(source.name)),
        values if values.chunks is None else values.chunk(dict.fromkeys(dims, -1)),
        input_core_dims=[dims],
        output_core_dims=[dims],
        dask="parallelized",
        output_dtypes=[values.dtype],
    )
    result = xr.DataArray(processed.transpose(*source.dims), source.coords)
    result.name = labelled.name if source.name == UNNAMED else source.name
    described = source.copy(data=values.data)
    described.attrs, described.encoding = values.attrs, values.encoding
    result.attrs = with_history(described, f"{action} along {list_names(dims)}")
    return self_contained(result, replaces=True)


def _choose(labelled: Labelled, var: Hashable | None) -> xr.DataArray:
    dataset, var = as_dataset(labelled, var)
    if var is None:
        if len(dataset.data_vars) != 1:
            raise ValueError(f"Choose one variable with var=. There are: {list_names(dataset.data_vars)}.")
        (var,) = dataset.data_vars
    require_variable(dataset, "var", var)
    return dataset[var]


def _checked_dims(source: xr.DataArray, dims: Any) -> list[Hashable]:
    wanted = [dims] if isinstance(dims, str) or not np.iterable(dims) else list(dims)
    if not wanted or len(set(wanted)) < len(wanted) or not set(wanted) <= set(source.dims):
        raise ValueError(f"dims must be distinct names among {list_names(source.dims)}, not {dims!r}.")
    return [dim for dim in source.dims if dim in wanted]


def _each_slice(
    values: np.ndarray, function: Callable[[np.ndarray], np.ndarray], n_dims: int, label: str
) -> np.ndarray:
    result = np.full(values.shape, np.nan, values.dtype)
    is_empty = np.isnan(values).all(axis=tuple(range(-n_dims, 0)))
    warn_of_empty_slices(int(is_empty.sum()), is_empty.size, label)
    for index, empty in np.ndenumerate(is_empty):
        if not empty:
            result[index] = function(values[index])
    return result
