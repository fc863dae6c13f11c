"""From the accessor's arguments to a field and an estimator for it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from uhwt.arrays.operations import denoise_array, fill_array
from uhwt.domains.base import Domain
from uhwt.domains.plane import Plane
from uhwt.domains.sphere import Sphere
from uhwt.fields.field import Field, warn_of_empty_slices
from uhwt.fields.missing import with_gaps
from uhwt.fields.variables import UNNAMED, Labelled, as_dataset, require_variable
from uhwt.fitting.methods import make_estimator
from uhwt.labelled.fit import FieldFit
from uhwt.labelled.joint import JointFit
from uhwt.labelled.labels import self_contained
from uhwt.labelled.reading import read_field
from uhwt.labelled.variables import read_fields, several
from uhwt.messages import list_names, needs_globe, once_each
from uhwt.models import setting
from uhwt.options import ARRAY, FitOptions
from uhwt.results.fit import Fit
from uhwt.results.joint import Joint
from uhwt.results.labels import with_history


class Prepared(NamedTuple):
    """The fields, the unfitted estimator, and whether the user gave a list, which is answered with Datasets."""

    fields: list[Field]
    estimator: Any
    is_joint: bool

    def fitted(self, only_with_gaps: bool = False) -> tuple[Fit, ...]:
        if not self.is_joint:
            return (Fit.of(self.fields[0], self.estimator, only_with_gaps),)
        with once_each():
            return Joint.of(self.fields, self.estimator, only_with_gaps).fits

    def labelled(self, fits: Sequence[Fit]) -> FieldFit:
        return JointFit(Joint(tuple(fits))) if self.is_joint else FieldFit(fits[0])


def prepare(labelled: Labelled, var: Any, keywords: Mapping[str, Any]) -> Prepared:
    options, arguments = FitOptions.read(keywords)
    estimator = make_estimator(**{"domain": None} | arguments)
    # A domain in three dimensions would take a covariate for z, and say nothing. Of four columns, a Box takes all.
    if (
        isinstance(domain := setting(estimator, "domain"), Domain)
        and domain.count_positions(n_columns=4) == 3
    ):
        raise ValueError(
            f"A field has longitude and latitude, or x and y, which domain={domain!r} does not take. Leave it out."
        )
    names = several(labelled, var, options)
    fields = [read_field(labelled, var, options)] if names is None else read_fields(labelled, names, options)
    positions = fields[0].positions
    if isinstance(domain, Sphere) and not positions.is_on_globe:
        raise needs_globe(f"domain={domain!r}")
    # An estimator of another fit holds the plane of that one's positions.
    estimator = estimator.set_params(domain=(domain := None)) if isinstance(domain, Plane) else estimator
    if (positions.mask_dims or positions.mask) and domain not in (None, Sphere()):
        raise ValueError("mask= and faces= make the domain. Leave domain= out.")
    return Prepared(fields, estimator, names is not None)


def fit(labelled: Labelled, var: Any, keywords: Mapping[str, Any]) -> FieldFit:
    """Fit for any result. A lazy series is read again once it is learned, and `observed` must not wait for that."""
    prepared = prepare(labelled, var, keywords)
    pairs = zip(prepared.fields, prepared.fitted(), strict=True)
    return prepared.labelled(
        [replace(fit, field=replace(field, outliers=fit.field.outliers)) for field, fit in pairs]
    )


def fit_once(labelled: Labelled, var: Any, keywords: Mapping[str, Any], only_with_gaps: bool) -> FieldFit:
    """Fit for one result on the source: every slice, or only those that have something to fill."""
    prepared = prepare(labelled, var, keywords)
    return prepared.labelled(prepared.fitted(only_with_gaps))


def along_dims(
    labelled: Labelled,
    var: Hashable | None,
    dims: Hashable | Sequence[Hashable],
    keywords: Mapping[str, Any],
    fills: bool,
) -> xr.DataArray:
    """Apply ``uhwt.fill`` or ``uhwt.denoise`` over `dims`, to each slice along the other dimensions."""
    options, params = FitOptions.read(keywords)
    options.require_use(
        ARRAY, "{} is for fields on the globe or a plane, and dims= treats the values as a plain array."
    )
    if several(labelled, var, options):
        raise ValueError("dims= treats one variable as a plain array. Give one name, or leave dims= out.")
    source = _choose(labelled, var)
    dims = _checked_dims(source, dims)
    values = with_gaps(source.variable, source.name, options.missing_value)
    if values.chunks is None and values.isnull().all():
        raise ValueError(f"There is no valid value in {source.name!r}: every value is missing.")
    function, action = (fill_array, "gaps filled") if fills else (denoise_array, "denoised")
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
