"""CF's compact layouts, written out: ragged arrays, and compression by gathering.

In each, the values lie along one dimension and their positions along others.
"""

from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from uhwt.io.cf.packing import decoded

_LAYOUT_ATTRIBUTES = ("sample_dimension", "instance_dimension", "compress")


def as_rows(dataset: xr.Dataset, field: Hashable | None = None) -> xr.Dataset:
    """Repeat each station's variables as coordinates of its observations. A `field` of the stations stays one."""
    for name, variable in dataset.variables.items():
        for sample, instances in _owners(dataset, name, variable):
            if field in dataset.variables and set(instances) & set(dataset.variables[field].dims):
                continue
            rows = dataset.drop_vars([name])
            for instance, owner in instances.items():
                rows = _repeated(rows, instance, sample, owner)
            if "featureType" in rows.attrs:
                rows = rows.assign_attrs(featureType="point")
            return as_rows(rows, field)  # profiles at stations are ragged twice
    return dataset


def describes_layout(variable: xr.Variable) -> bool:
    """Tell a count or an index from a field."""
    return variable.ndim == 1 and any(isinstance(variable.attrs.get(key), str) for key in _LAYOUT_ATTRIBUTES)


def _owners(
    dataset: xr.Dataset, name: Hashable, variable: xr.Variable
) -> Iterator[tuple[Hashable, dict[Hashable, np.ndarray]]]:
    """If a variable describes a layout, yield its sample dimension, and where each sample belongs; -1 for nowhere."""
    if not describes_layout(variable):
        return
    key = next(key for key in _LAYOUT_ATTRIBUTES if key in variable.attrs)
    (own,), others = variable.dims, variable.attrs[key].split()
    if not others or not set(others) <= set(dataset.dims) - {own}:
        return
    numbers, sizes = (
        decoded(variable, name).fillna(-1).values.astype(np.int64),
        [dataset.sizes[d] for d in others],
    )
    if key == "sample_dimension":
        counts = numbers.clip(0)
        if counts.sum() > sizes[0]:
            raise _mismatch(name, f"counts {counts.sum():,} values, and {others[0]!r} has {sizes[0]:,}")
        owner = np.repeat(np.arange(counts.size), counts)
        if owner.size < sizes[0] and _is_written(
            dataset.isel({others[0]: slice(owner.size, None)}), others[0]
        ):
            raise _mismatch(name, f"counts {owner.size:,} values, and {others[0]!r} has {sizes[0]:,}")
        yield others[0], {own: np.pad(owner, (0, sizes[0] - owner.size), constant_values=-1)}
        return
    if numbers.max(initial=0) >= np.prod(sizes):
        raise _mismatch(
            name, f"counts from 0 and reaches {numbers.max():,}, and there are {np.prod(sizes):,} places"
        )
    places = np.where(numbers >= 0, np.unravel_index(numbers.clip(0), sizes), -1)
    yield own, dict(zip(others, places, strict=True))


def _is_written(spare: xr.Dataset, sample: Hashable) -> bool:
    """Tell observations that no station owns from room that was kept for later ones."""
    return any(
        sample in found.dims and found.dtype.kind in "iuf" and decoded(found.variable, name).notnull().any()
        for name, found in spare.data_vars.items()
    )


def _mismatch(name: Hashable, found: str) -> ValueError:
    return ValueError(
        f"{name!r} does not fit the values that it lays out: it {found}. If a part of the file was selected, "
        "open it with uhwt.read_netcdf and select afterwards."
    )


def _repeated(dataset: xr.Dataset, instance: Hashable, sample: Hashable, owner: np.ndarray) -> xr.Dataset:
    along = {name: found for name, found in dataset.variables.items() if instance in found.dims}
    repeated = {}
    for name, variable in along.items():
        if sample in variable.dims:
            continue
        rows = variable.to_base_variable().compute().isel({instance: xr.Variable([sample], owner)})
        if (owner < 0).any():
            known = xr.Variable([sample], owner >= 0)
            rows = (
                rows.where(known, rows.dtype.type())
                if rows.dtype.kind in "SU"
                else decoded(rows, name).where(known)
            )
        # An identifier that repeats no longer identifies a feature.
        rows.attrs = {key: value for key, value in variable.attrs.items() if key != "cf_role"}
        repeated[name] = rows
    return dataset.drop_vars(repeated).assign_coords(repeated)
