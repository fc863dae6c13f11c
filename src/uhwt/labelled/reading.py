"""Reading one field, with its positions, covariates and weights, out of a Dataset."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import xarray as xr

from uhwt.fields.field import Field, as_precisions, as_weights, with_constraints
from uhwt.fields.missing import with_gaps
from uhwt.fields.positions import NamedPositions, Positions
from uhwt.fields.times import names_in, warn_of_guessed_times
from uhwt.fields.variables import UNNAMED, Labelled, aligned, as_dataset, require_variable
from uhwt.globe.positions import warn_of_dropped, warn_of_one_place
from uhwt.io import limits
from uhwt.io.cf.links import supporting_variables, with_scalar_mappings, without_other_positions
from uhwt.io.cf.ragged import as_rows
from uhwt.io.coordinates import is_level, is_position, is_rotated, is_time
from uhwt.io.ugrid.topology import locate
from uhwt.labelled.covariates import as_column, by_name, is_column, with_grids
from uhwt.labelled.merged_rows import warn_of_merged_rows
from uhwt.labelled.slicing import cut_up, find_cut
from uhwt.messages import list_names, option, remedy
from uhwt.options import FitOptions
from uhwt.placing.connectivity import with_mesh_positions
from uhwt.placing.finding import UNSAID, Naming, locate_field, position_names
from uhwt.placing.stated import read_stated
from uhwt.placing.vectors import warn_of_lone_component


def as_plain(dataset: xr.Dataset, var: Any = None) -> xr.Dataset:
    """Undo the layouts that keep a field from its positions or its grid mapping."""
    return with_scalar_mappings(as_rows(dataset, var if isinstance(var, Hashable) else None))


def read_field(
    labelled: Labelled, var: Hashable | None, options: FitOptions, warns_of_rows: bool = True
) -> Field:
    """Find, check and copy everything that a fit needs."""
    dataset, var = as_dataset(labelled, var)
    dataset, naming = as_plain(dataset, var), Naming.of(options)
    if var is None:
        var = _only_field(find_fields(dataset, options.variables, naming))
    require_variable(dataset, "var", var)
    given = by_name(options.covariates, dataset, var)
    if var in given:
        raise ValueError(f"{option('covariates')} names {var!r}, the field itself. Name other variables.")
    _check_size(dataset[var])
    if not naming.has_names:
        dataset = with_mesh_positions(dataset, var, options.angle_units)
    dataset, positions = locate_field(dataset, var, naming)
    arrays = {name: each for name, each in given.items() if each is not None}
    grids = {name: each for name, each in arrays.items() if not is_column(each, dataset[var], positions)}
    covariate_names = [name for name in given if name not in grids]
    columns = {
        name: as_column(each, name, dataset[var]) for name, each in arrays.items() if name not in grids
    }
    options = replace(options, covariates=list(given)) if arrays else options
    dataset = with_own_positions(dataset, var, positions)
    named = [name for each in (options.along, options.by) for name in names_in(dataset, each)]
    named = [name for name in named if isinstance(name, Hashable) and name in dataset]
    named += [
        dim
        for each in grids.values()
        for dim in each.dims
        if dim in dataset.data_vars and is_time(dim, dataset.variables[dim])
    ]
    source = dataset.set_coords([name for name in (*positions.names, *named) if name != var])[var]
    if (cut := find_cut(source, positions, options.along, options.by)) is None:
        _check_slices(source, positions)
    warn_of_dropped(positions)
    if warns_of_rows:
        warn_of_merged_rows(dataset, var, positions, covariate_names, cut and cut.rows)
    variable = with_gaps(source.variable, var, options.missing_value)
    values = xr.DataArray(variable, source.coords, name=None if var == UNNAMED else var)
    values.encoding = dict(variable.encoding)
    covariates = read_covariates(dataset.assign(columns), covariate_names, values.dims, options.missing_value)
    weights = read_weights(dataset, options, values)
    stated = read_stated(dataset, var, positions, options.faces) or None
    field = Field(values, positions, covariates, weights, options.plain(), stated=stated)
    if options.mask is not None or not (options.faces is None or options.faces is False):
        from uhwt.placing.masks import with_mask  # pyvista takes a second to import

        field = with_mask(field, dataset, var, options.mask, options.faces)
    field = with_constraints(field, options)
    if cut is not None:
        field = cut_up(field, cut)
        _check_slices(field.values, field.positions)
    warn_of_one_place(field.positions, [dim for dim in field.slice_dims if _may_be_horizontal(field, dim)])
    warn_of_lone_component(field, dataset)
    if field.series_dim is not None:
        warn_of_guessed_times(field.values, field.along, dataset)
    if not field.is_lazy:
        field.require_values()
    return with_grids(field, grids, list(given)) if grids else field


def with_own_positions(dataset: xr.Dataset, var: Hashable | None, positions: NamedPositions) -> xr.Dataset:
    """Leave the field no other longitudes and latitudes than its own, unless its own are a grid mapping's axes."""
    own = positions.names[:2]
    is_geographic = all(is_position(name, dataset.variables[name]) for name in own) and len(set(own)) == 2
    is_mapped = any(is_rotated(name, dataset.variables[name]) for name in own)
    return without_other_positions(dataset, var, own) if is_geographic and not is_mapped else dataset


def _may_be_horizontal(field: Field, dim: Hashable) -> bool:
    """Tell the likes of a radar's azimuth and range from the times and levels of one station."""
    labels = field.values[dim].variable
    is_asked = field.table is not None or dim == field.series_dim
    return labels.size > 1 and not (is_asked or is_time(dim, labels) or is_level(dim, labels))


def read_covariates(
    dataset: xr.Dataset,
    names: Iterable[Hashable],
    dims: Sequence[Hashable],
    missing_value: float | Sequence[float] | None,
) -> dict[Hashable, xr.Variable]:
    """Return the named variables, which must lie along some of `dims`."""
    covariates = {}
    for name in names:
        require_variable(dataset, "covariates", name)
        variable = _along(dataset.variables[name], dims, f"The covariate {name!r}")
        covariates[name] = with_gaps(variable, name, missing_value)
    return covariates


def _only_field(fields: list[Hashable]) -> Hashable:
    if len(fields) > 1:
        raise ValueError(
            f"There are several fields: {list_names(fields, most=40)}. Choose one with {option('var')}."
        )
    return fields[0]


def find_fields(
    dataset: xr.Dataset,
    other_uses: Sequence[Hashable] = (),
    naming: Naming = UNSAID,
) -> list[Hashable]:
    """Return the numeric variables that have positions and are not positions themselves. There must be one."""
    describing = supporting_variables(dataset)
    numeric = [name for name, each in dataset.data_vars.items() if each.dtype.kind in "biuf" and each.ndim]
    numeric = [name for name in numeric if name not in describing and name not in other_uses]
    placed, axes, errors = [], [], []
    for name in numeric:
        try:
            names = position_names(dataset, name, naming)
        except ValueError as error:
            errors.append(error)
        else:
            placed.append(name)
            axes += list(names)
    fields = [name for name in placed if name not in axes]
    fields = fields or [name for name in numeric if name not in axes and locate(dataset, name)]
    if errors and not fields:
        raise errors[0]
    if not fields:
        raise ValueError(f"There is no numeric field among the variables: {list_names(dataset.data_vars)}.")
    return fields


def _along(variable: xr.Variable, dims: Sequence[Hashable], label: str) -> xr.Variable:
    variable = variable.squeeze([dim for dim in set(variable.dims) - set(dims) if variable.sizes[dim] == 1])
    if not set(variable.dims) <= set(dims):
        raise ValueError(
            f"{label} lies along {variable.dims}, but the field along {tuple(dims)}. "
            "Select along its other dimensions, or bring it onto the field's grid."
        )
    return variable


def read_weights(dataset: xr.Dataset, options: FitOptions, values: xr.DataArray) -> xr.Variable | None:
    """Return the weights that ``weights`` or ``sigma`` gives."""
    key = "weights" if options.sigma is None else "sigma"
    if (given := getattr(options, key)) is None:
        return None
    if key == "sigma" and isinstance(given, Real):
        given = xr.DataArray(given)
    if not isinstance(given, xr.DataArray):
        if not isinstance(given, Hashable):
            raise TypeError(f"{key}= takes a name or a DataArray, not a {type(given).__name__}.")
        require_variable(dataset, key, given)
        given = dataset[given]
    found = _along(aligned(given, values, option(key)).variable, values.dims, option(key))
    if key == "weights":
        return as_weights(found)
    has_value = values.variable.notnull().any([dim for dim in values.dims if dim not in found.dims])
    return as_precisions(with_gaps(found, key, options.missing_value), has_value)


def _check_size(source: xr.DataArray) -> None:
    if source.size == 0:
        raise ValueError(
            f"{source.name!r} is empty: its sizes are {dict(source.sizes)}. Check the selection."
        )
    if source.chunks is None:
        advice = remedy(
            "Select a part, or open the file with chunks={} to fit it slice by slice with dask.",
            "Choose slices with --isel or --sel, or use dask from Python.",
        )
        limits.require_memory(source.size * 8, f"Reading {source.name!r}", advice)


def _check_slices(source: xr.DataArray, positions: Positions) -> None:
    if positions.size > limits.MAX_POINTS_PER_SLICE:
        raise ValueError(
            f"A slice of {source.name!r} has {positions.size:,} points, and the limit is "
            f"{limits.MAX_POINTS_PER_SLICE:,}. Coarsen it, or fit it region by region."
        )
    if source.chunks is None and source.size // positions.size > limits.MAX_SLICES_IN_MEMORY:
        raise ValueError(
            f"{source.name!r} has {source.size // positions.size:,} slices, and the limit in memory is "
            f"{limits.MAX_SLICES_IN_MEMORY:,}. Select fewer, or chunk it to fit them with dask."
        )
