"""Filling and denoising along named dimensions, as plain arrays with no geography."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import uhwt
from uhwt.accessors.labels import with_history
from uhwt.accessors.lazy import blockwise
from uhwt.io.coordinate_rules import list_names
from uhwt.io.fields import UNNAMED, as_dataset, require_variable, warn_of_empty_slices
from uhwt.io.missing import with_gaps

_ACTIONS = {"fill": "gaps filled", "denoise": "denoised"}
_GEOGRAPHIC_OPTIONS = ("covariates", "weights", "lon", "lat", "angle_units", "max_distance_km")


def along_dims(
    operation: str,
    labelled: xr.Dataset | xr.DataArray,
    var: Hashable | None,
    dims: Hashable | Sequence[Hashable],
    missing_value: float | Sequence[float] | None = None,
    **params: Any,
) -> xr.DataArray:
    """Apply ``uhwt.fill`` or ``uhwt.denoise`` over `dims`, to each slice along the other dimensions."""
    if given := [option for option in _GEOGRAPHIC_OPTIONS if params.pop(option, None) is not None]:
        raise ValueError(f"{given[0]}= is for fields on the globe, and cannot be used with dims=.")
    source = _choose(labelled, var)
    dims = _checked_dims(source, dims)
    values = with_gaps(source.variable, source.name, missing_value)
    is_lazy = values.chunks is not None
    if not is_lazy and values.isnull().all():
        raise ValueError(f"There is no valid value in {source.name!r}: every value is missing.")
    ordered = values.transpose(..., *dims)
    if is_lazy:
        ordered = ordered.chunk(dict.fromkeys(dims, -1))
    process = partial(
        _each_slice, operation=operation, n_dims=len(dims), label=repr(source.name), params=params
    )
    processed = blockwise(process, [ordered], ordered.dims, values.dtype, f"uhwt-{operation}")
    result = xr.DataArray(processed.transpose(*source.dims), source.coords)
    result.name = labelled.name if source.name == UNNAMED else source.name
    described = source.copy(data=values.data)
    described.attrs, described.encoding = values.attrs, values.encoding
    result.attrs = with_history(described, f"{_ACTIONS[operation]} along {list_names(dims)}")
    return result


def _choose(labelled: xr.Dataset | xr.DataArray, var: Hashable | None) -> xr.DataArray:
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
    block: xr.Variable, operation: str, n_dims: int, label: str, params: dict[str, Any]
) -> np.ndarray:
    values = block.values
    result = np.full(values.shape, np.nan, values.dtype)
    is_empty = np.isnan(values).all(axis=tuple(range(-n_dims, 0)))
    warn_of_empty_slices(int(is_empty.sum()), is_empty.size, label)
    for index, empty in np.ndenumerate(is_empty):
        if not empty:
            result[index] = getattr(uhwt, operation)(values[index], **params)
    return result
