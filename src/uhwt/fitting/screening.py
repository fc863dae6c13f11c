"""Finding the outliers of every slice, and naming them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from uhwt.fields.field import Field
from uhwt.fields.positions import Positions
from uhwt.fields.times import read_times
from uhwt.fitting.outliers import find_outliers
from uhwt.fitting.scales import choose_unit
from uhwt.fitting.series import select_slices, windows
from uhwt.fitting.slices import Index, Slices, block_positions, inputs, numbered
from uhwt.io.cf.links import is_mapping
from uhwt.io.coordinates import is_position
from uhwt.lazy.blocks import blockwise
from uhwt.messages import option, remedy, warn
from uhwt.models import Numbers
from uhwt.names import portable
from uhwt.threads import run_each

_LEAST_RECORD = 5  # fewer values do not give a place's normal
_MOST_NAMED = 25


def screen(field: Field, n_jobs: int | None) -> xr.Variable:
    """Return True at the field's outliers. Lazy if the field is."""
    flags = [_of_component(part, 1 if field.is_lazy else n_jobs) for part in field.components()]
    return reduce(xr.Variable.__or__, flags).set_dims(field.values.sizes)


def _of_component(field: Field, n_jobs: int | None) -> xr.Variable:
    if (along := field.series_dim) is None:
        return _of_slices(field, n_jobs)
    order = read_times(field.values, field.along)[0]
    parts = [select_slices(field, order[kept]) for kept in windows(len(order), field.positions.size)]
    each = partial(_of_slices, n_jobs=n_jobs if len(parts) == 1 else 1)
    flags = xr.Variable.concat(run_each(each, parts, n_jobs), along)
    return flags if (np.diff(order) > 0).all() else flags.isel({along: np.argsort(order)})


def _of_slices(field: Field, n_jobs: int | None) -> xr.Variable:
    whole = field.positions.sizes | {dim: field.values.sizes[dim] for dim in {field.series_dim} - {None}}
    # Under other names, so that a block has the whole of them.
    new: dict[Hashable, int] = {f"every {dim}": size for dim, size in whole.items()}
    others = [dim for dim in field.slice_dims if dim not in whole]
    find = partial(
        _screen_block,
        positions=field.positions,
        along=field.series_dim,
        dims=[*others, *whole],
        n_jobs=n_jobs,
    )
    flags = blockwise(find, numbered(field, inputs(field)), [*others, *new], bool, "uhwt-screen", new)
    return xr.Variable([*others, *whole], flags.data).transpose(*field.values.dims)


@portable
def _screen_block(
    *variables: xr.Variable,
    positions: Positions,
    along: Hashable | None,
    dims: list[Hashable],
    n_jobs: int | None = 1,
) -> np.ndarray:
    positions, variables = block_positions(positions, variables)
    slices, domain = Slices(positions, *variables), positions.domain
    flags = np.zeros((*slices.sizes.values(), positions.size), bool)
    groups: dict[Index, list[Index]] = {}
    for index in slices.indices():
        key = tuple(at for dim, at in zip(slices.sizes, index, strict=True) if dim != along)
        groups.setdefault(key, []).append(index)

    def screen_slice(index: Index, found: tuple[np.ndarray, ...], normal: Any) -> None:
        observed, X, y, weight = found
        rows = np.flatnonzero(np.isfinite(y - normal))
        if len(rows) < len(y) / 2:  # most places are seen too seldom, as along tracks
            rows, normal = np.arange(len(y)), 0.0
        if len(rows) < len(y):
            X, y, weight, normal = X[rows], y[rows], weight[rows], np.asarray(normal)[rows]
        if len(wild := find_outliers(domain, X, y, weight, normal)):
            flags[index] = slices.positions_of(index, np.flatnonzero(observed)[rows[wild]])

    def screen_group(group: list[Index]) -> None:
        found = [slices.observations(index) for index in group]
        normals: list[Any] = [0.0] * len(group)
        if len(group) >= _LEAST_RECORD:
            places, place = _number_places(slices, group, found)
            # A great river's flood is no outlier beside a brook.
            if unit := choose_unit(domain, places, place, np.concatenate([each[2] for each in found])):
                found = [(observed, X, np.arcsinh(y / unit), weight) for observed, X, y, weight in found]
            normals = _normals(place, [each[2] for each in found])
        each = zip(group, found, normals, strict=True)
        run_each(lambda own: screen_slice(*own), each, n_jobs if len(groups) == 1 else 1)

    run_each(screen_group, groups.values(), n_jobs)
    sizes = slices.sizes | positions.sizes
    return xr.Variable(list(sizes), flags.reshape(*sizes.values())).transpose(*dims).values


def _number_places(
    slices: Slices, group: Sequence[Index], found: Sequence[tuple[np.ndarray, ...]]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct places of some slices, and the number of each observation's place."""
    tables = [slices.places(index).position for index in group]
    is_shared = all(table is tables[0] for table in tables)
    columns = pd.DataFrame(tables[0] if is_shared else np.concatenate(tables))
    numbers = columns.groupby(list(columns), sort=False, dropna=False).ngroup().to_numpy()
    places = np.empty((numbers.max(initial=0) + 1, columns.shape[1]))
    places[numbers] = columns.to_numpy()
    return places, np.tile(numbers, len(group) if is_shared else 1)[
        np.concatenate([each[0] for each in found])
    ]


def _normals(place: np.ndarray, values: Sequence[np.ndarray]) -> list[Any]:
    """Return each value's place's usual offset from its slice, by Tukey's median polish; NaN for a short record."""
    y, counts = np.concatenate(values), list(map(len, values))
    by_place, of_places = (
        pd.Categorical.from_codes(place, np.arange(place.max(initial=0) + 1)),
        np.zeros(len(y)),
    )
    for _ in range(2):
        of_times = [
            np.median(each) if len(each) else 0 for each in np.split(y - of_places, np.cumsum(counts)[:-1])
        ]
        of_places = (
            pd.Series(y - np.repeat(of_times, counts))
            .groupby(by_place, observed=False)
            .median()
            .values[place]
        )
    normals = np.where(np.bincount(place)[place] >= _LEAST_RECORD, of_places, np.nan)
    return np.split(normals, np.cumsum(counts)[:-1])


def announced(field: Field, flags: xr.Variable) -> xr.Variable:
    """Return the flags, with one warning that names the outliers: for a lazy field, one for each chunk."""
    if dims := list(field.kind.sizes):  # a vector is named once, by its length
        lengths = field.first_component.with_values((field.values.variable**2).sum(dims) ** 0.5)
        lengths = replace(lengths, constraints=replace(field.constraints, kind=Numbers()))
        return announced(lengths, flags.any(dims)).set_dims(flags.sizes)
    numbers = [xr.Variable([dim], np.arange(size)) for dim, size in flags.sizes.items()]
    name = partial(_name_block, labels=_labels(field), label=field.label, policy=field.constraints.outliers)
    values = field.values.variable if flags.chunks is None else field.values.variable.chunk(flags.chunksizes)
    return blockwise(name, [flags, values, *numbers], flags.dims, bool, "uhwt-name")


def _labels(field: Field) -> dict[Hashable, xr.Variable]:
    """Return what says where and when a value is: its position, and each coordinate that is not lazy."""
    positions, coords = field.positions, {name: each.variable for name, each in field.values.coords.items()}
    if (table := field.table) is not None:
        own = {name: each.variable for name, each in table.coords.coords.items() if name != table.by}
        coords = {name: table.cut(each) for name, each in own.items() if each.dims == (table.dim,)} | coords
    labels: dict[Hashable, xr.Variable] = dict(zip(positions.axis_names, positions.axes, strict=True))
    labels |= {
        name: each.to_base_variable()
        for name, each in coords.items()
        if each.chunks is None and set(each.dims) <= set(field.values.dims) and not is_position(name, each)
        if not is_mapping(each) and name not in labels
    }
    unlabelled = [dim for dim in field.values.dims if dim not in coords and dim != (table and table.slot)]
    return labels | {dim: xr.Variable([dim], np.arange(field.values.sizes[dim])) for dim in unlabelled}


@portable
def _name_block(
    flags: xr.Variable,
    values: xr.Variable,
    *numbers: xr.Variable,
    labels: Mapping[Hashable, xr.Variable],
    label: str,
    policy: str,
) -> np.ndarray:
    if not len(found := np.argwhere(flags.values)):
        return flags.values
    named = []
    for index in found[:_MOST_NAMED]:
        at = {each.dims[0]: int(each.values[i]) for each, i in zip(numbers, index, strict=True)}
        own = {name: each.isel(at, missing_dims="ignore").values for name, each in labels.items()}
        where = [f"{name} {_as_text(each)}" for name, each in own.items()]
        named.append(f"{values.values[tuple(index)]:.6g} at {', '.join(where)}")
    more = f"; and {len(found) - len(named):,} more" * (len(found) > len(named))
    more += remedy(" (see fit.outliers)")
    done = f"An outlier changes the fit only close by. {option('outliers', 'drop')} leaves outliers out, and"
    warn(
        f"{label} has {len(found):,} outlier{'s' * (len(found) > 1)}, which the neighbours contradict: "
        f"{'; '.join(named)}{more}. {'Outliers are left out.' if policy == 'drop' else done} "
        f"{option('outliers', 'keep')} fits them like the rest."
    )
    return flags.values


def _as_text(label: np.ndarray) -> str:
    if label.dtype.kind == "M":
        return str(np.datetime_as_string(label, unit="auto"))
    if label.dtype.kind == "f":
        return f"{label:.7g}" if abs(label) < 1e7 else f"{label:.12g}"  # a date may be written as a number
    return value.decode(errors="replace") if isinstance(value := label[()], bytes) else str(value)
