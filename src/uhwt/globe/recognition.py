"""Which variables give a field's positions, and which grid mapping, if any, says what they mean."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from uhwt.io import angles
from uhwt.io.cf import healpix
from uhwt.io.cf.links import mappings_of
from uhwt.io.coordinates import (
    GEOGRAPHIC,
    MAPPED,
    attribute_of,
    find_axis,
    is_projected,
    is_rotated,
    is_true,
    rank,
)
from uhwt.io.grid_mappings import GridMapping, find_grid_mapping
from uhwt.messages import list_names, lon_and_lat, option, remedy, x_and_y


def recognise(
    dataset: xr.Dataset, field: Hashable | None, lon: Hashable | None, lat: Hashable | None
) -> tuple[tuple[Hashable, Hashable], GridMapping | None, bool]:
    """Return the names of x and y, the grid mapping, and whether x and y are that mapping's own axes.

    On a HEALPix grid both are the cells' index.
    """
    for argument, name in (("lon", lon), ("lat", lat)):
        if name is not None:
            check_named(dataset, field, argument, name)
    index = healpix.find_index(dataset, field) if lon == lat else None
    if (
        index is not None
        and lon in (None, index)
        and (mapping := find_grid_mapping(dataset, field, index, index))
    ):
        return (index, index), mapping, True
    pairs = []
    for rules in (GEOGRAPHIC, MAPPED):
        x = find_axis(dataset, field, "x", rules) if lon is None else lon
        y = find_axis(dataset, field, "y", rules) if lat is None else lat
        if x is None or y is None:
            continue
        if x == y:
            raise ValueError(f"{lon_and_lat()} must name different variables, but both are {x!r}.")
        mapping = find_grid_mapping(dataset, field, x, y)
        is_mapped = mapping is not None and _needs_mapping(dataset, x, y, mapping)
        if mapping is None or (not is_mapped and is_rotated(x, dataset.variables[x])):
            _require_no_mapping(dataset, field, x, y, is_named=lon is not None)
        if rules is GEOGRAPHIC or mapping is not None:
            is_own = mapping is not None and (
                is_mapped or mapping.is_named or _describes(mapping, dataset, x, y)
            )
            pairs.append(((x, y), mapping if is_own else None, is_mapped))
            # A scalar pair beside projected axes is the satellite's or the radar's own position.
            if lon is not None or dataset.variables[x].ndim or dataset.variables[y].ndim:
                break
    if pairs:
        return pairs[-1]
    raise ValueError(
        f"No longitude and latitude were recognised{'' if field is None else f' for {field!r}'} among "
        f"{list_names([name for name in dataset.variables if name != field])}. Name them with {lon_and_lat()}, "
        f"or the axes of a plane with {x_and_y()}."
        + remedy(" If they are data variables, or need a grid mapping, use the Dataset that holds them.")
    )


def _describes(mapping: GridMapping, dataset: xr.Dataset, x: Hashable, y: Hashable) -> bool:
    """Tell whether a mapping that no field names is of the grid that has these true positions."""
    axes = {dim: dataset[dim].variable for name in (x, y) for dim in dataset.variables[name].dims}
    if any(is_projected(dim, axis) or is_rotated(dim, axis) for dim, axis in axes.items()):
        return True
    try:
        return mapping.is_plain
    except ValueError:
        return False


def _require_no_mapping(
    dataset: xr.Dataset, field: Hashable | None, x: Hashable, y: Hashable, is_named: bool
) -> None:
    """Raise if two axes mean nothing without a grid mapping."""
    axis = dataset.variables[x]
    named = [] if field is None else list(mappings_of(dataset.variables[field]))
    lost = [name for name in named[:1] if name not in dataset.variables]
    units = attribute_of(x, axis, "units")
    has_lost_one = bool(lost) and not is_named and axis.ndim == 1 and not is_true(x, axis)
    if is_rotated(x, axis) or (has_lost_one and (units == "degrees" or "rotated" in lost[0].lower())):
        kind, what = "rotated", "their pole"
    elif (is_projected(x, axis) and not (is_named and units.startswith("deg"))) or (
        has_lost_one and rank(x, axis, "x", MAPPED) is not None and not units.startswith("deg")
    ):
        kind, what = "projected", "their projection"
    else:
        return
    raise lost_mapping(x, y, lost, kind, what)


def lost_mapping(
    x: Hashable, y: Hashable, lost: Sequence[str], kind: str = "projected", what: str = "their projection"
) -> ValueError:
    return ValueError(
        f"{x!r} and {y!r} are {kind} coordinates, but the grid mapping {''.join(f'{name!r} ' for name in lost)}that "
        f"gives {what} is absent. "
        + remedy(
            "Use the Dataset that holds it, or open the file with decode_coords='all'. "
            "If it holds several, name one in the field's attribute grid_mapping.",
            "Add it to the file, and name it in the field's attribute grid_mapping.",
        )
        + f" Or give the system as {option('crs')}."
    )


def check_named(dataset: xr.Dataset, field: Hashable | None, argument: str, name: Any) -> None:
    if not isinstance(name, Hashable):
        raise TypeError(f"{argument}= must be the name of a variable here, not a {type(name).__name__}.")
    if name not in dataset.variables:
        raise ValueError(
            f"{option(argument, name)} is not a variable. There are: {list_names(dataset.variables)}."
        )
    if name == field:
        raise ValueError(f"{option(argument)} names {name!r}, the field itself. Name its coordinate.")
    variable = dataset.variables[name]
    if variable.dtype.kind not in "iuf":
        raise ValueError(
            f"{option(argument, name)} holds {variable.dtype}, not numbers. Convert it to "
            f"{'degrees' if argument in ('lon', 'lat') else 'numbers'}."
        )
    if field is not None and not set(variable.dims) <= set(dataset.variables[field].dims):
        raise ValueError(
            f"{option(argument, name)} lies along {variable.dims}, but {field!r} along "
            f"{dataset.variables[field].dims}. Name the coordinate of that variable's own grid."
        )


def _needs_mapping(dataset: xr.Dataset, x_name: Hashable, y_name: Hashable, mapping: GridMapping) -> bool:
    x, y = dataset.variables[x_name], dataset.variables[y_name]
    if is_rotated(x_name, x) or is_projected(x_name, x):
        return not mapping.is_plain
    looks_geographic = rank(x_name, x, "x", GEOGRAPHIC) is not None
    if is_true(x_name, x) or (looks_geographic and x.dims == y.dims) or mapping.is_plain:
        return False
    is_called_lon = looks_geographic and rank(x_name, x, "x", MAPPED) is None
    if mapping.is_rotated:  # two axes under a field's own rotated pole are rotated, whatever they are called
        return mapping.is_named or not is_called_lon
    units = attribute_of(x_name, x, "units")
    if units.startswith("deg"):
        return mapping.is_geostationary and not is_called_lon
    return not (looks_geographic and not units and abs(x).max() <= angles.LON_RANGE[1])
