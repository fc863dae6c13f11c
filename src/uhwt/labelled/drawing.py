"""What a picture of a fit shows: which slice, on which cells, with which marks."""

import math
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from uhwt.domains.geography import EARTH_RADIUS_KM, Region, find_extent, unit_vectors
from uhwt.estimators.checks import check_count
from uhwt.fields.field import Field
from uhwt.fields.positions import NamedPositions
from uhwt.globe.grids import as_box, as_region
from uhwt.globe.regions import may_be_degrees
from uhwt.io.cf.flags import flag_meanings
from uhwt.io.systems import axis_attrs
from uhwt.labelled.targets import find_target, on_source, within
from uhwt.messages import list_names, needs_globe
from uhwt.models import Classes, Directions
from uhwt.placing.spacing import chosen_system
from uhwt.plane.positions import XY
from uhwt.results.prediction import Target

_PIXELS_ACROSS = 480  # about what a map of the default size can show
_MOST_PANELS = 100  # each takes some tenths of a second
_MOST_DOTS = 5000  # more would hide the field under them
_CELL_DIMENSION = re.compile("cell|ncol|node|nod2|face|edge|elem|vert|grid_size|rgrid|pix", re.IGNORECASE)
_CELL_ATTRIBUTES = {"bounds", "mesh", "CDI_grid_type"}


def require_one_slice(field: Field) -> None:
    """Raise unless there is a single slice to draw."""
    if field.n_slices != 1:
        example = ", ".join(f"{dim}=0" for dim in field.slice_dims if field.values.sizes[dim] != 1)
        raise ValueError(
            f"A picture shows one slice, and this fit has {field.n_slices}. "
            f"Choose one first, as in fit.isel({example}), or draw several with plot(col=...)."
        )


class NewGrid(NamedTuple):
    """The keywords of ``predict`` that ask for a regular grid."""

    resolution: float | None
    region: Any
    spacing: float | None
    crs: Any


def where_to_draw(
    field: Field,
    target: Any,
    grid: NewGrid,
    reach: float | None = None,
    keep_gaps: bool = False,
    col: Any = None,
) -> Target:
    """Return where to draw: where asked, else on a grid's own cells, or on a fine grid around stations."""
    if col is None:
        require_one_slice(field)
    where = {key: value for key, value in grid._asdict().items() if value is not None}
    if grid.region is not None and grid.resolution is None and grid.spacing is None:
        where |= _pixel_for(field, grid.region, grid.crs)
        reach = _reach_km(field) if reach is None and are_stations(field) else reach
    if target is not None or where:
        if keep_gaps:
            raise ValueError(
                "keep_gaps=True is for the source's own cells. Elsewhere, pass max_distance_km=."
            )
        return replace(find_target(field, target, max_distance_km=reach, **where), table=None)
    if keep_gaps or field.named_covariates or not are_stations(field):
        only = field.values.notnull().variable if keep_gaps else None
        return within(replace(on_source(field, only=only), table=None), reach)
    return find_target(
        field, _grid_around(field), max_distance_km=_reach_km(field) if reach is None else reach
    )


def _pixel_for(field: Field, region: Any, crs: Any) -> dict[str, float]:
    """Return a step that gives a whole number of pixels from west to east, so that a map ends where its region does."""
    system = chosen_system(field.positions, field.values, crs)
    are_degrees = system is not None and (system.is_geographic or (crs is None and may_be_degrees(region)))
    box = as_region(region) if are_degrees else as_box(region)
    step = box.width / math.ceil(_PIXELS_ACROSS * box.width / max(box.width, box.height))
    return {"resolution" if are_degrees and crs is None else "spacing": step}


def count_columns(field: Field, col: Any, col_wrap: int | None, keywords: dict[str, Any]) -> int:
    """Check the dimension of small multiples, and return how many stand side by side."""
    if col is None:
        if col_wrap is not None:
            raise ValueError("col_wrap= arranges the maps of col=. Give that too.")
        return 1
    if "ax" in keywords:
        raise ValueError("col= makes a figure of its own. Leave ax= out.")
    if col not in field.slice_dims:
        raise ValueError(f"col names {col!r}, but the slices lie along: {list_names(field.slice_dims)}.")
    require_one_slice(field.isel({col: 0}))
    check_count("col_wrap", col_wrap, 1, also=[None])
    if (count := field.values.sizes[col]) > _MOST_PANELS:
        raise ValueError(
            f"{count:,} maps are too many for one figure, which takes {_MOST_PANELS}. "
            f"Choose some first, as in fit.isel({col}=slice(12))."
        )
    return min(count, col_wrap or (count if count <= 4 else math.ceil(math.sqrt(count))))


def axes(positions: NamedPositions) -> tuple[xr.DataArray, xr.DataArray]:
    """Return true longitudes and latitudes, or a plane's x and y, which their attributes tell apart."""
    attrs = ({}, {}) if positions.is_on_globe else axis_attrs(None, positions.length_unit)
    x, y = (
        xr.DataArray(axis.data, dims=axis.dims, name=name, attrs=own)
        for axis, name, own in zip(positions.axes, positions.names, attrs, strict=False)
    )
    return x, y


def require_globe(field: Field, what: str) -> None:
    if not field.positions.is_on_globe:
        raise needs_globe(what)


def marks(field: Field, where: Target, stations: bool | None, coloured: bool = True) -> dict[str, Any]:
    """Return the keywords of ``plot_map`` that mark observations. By default, a modest number of stations."""
    if where.is_source and are_stations(field):
        return {"dots": True}
    usable = field.usable.squeeze(field.slice_dims).set_dims(field.positions.sizes).values.ravel()
    if stations is None:
        stations = are_stations(field) and usable.sum() <= _MOST_DOTS
    if not stations:
        return {}
    lon, lat = field.positions.flat()[usable].T
    values = field.values.values.ravel()[usable]
    return {"stations": (lon, lat, values) if coloured else (lon, lat)}


def colours(field: Field) -> dict[str, Any]:
    """Return the keywords that suit the field's kind: a cyclic scale for directions, and a colour for each class."""
    if isinstance(kind := field.kind, Directions):
        return {"cmap": "twilight", "vmin": kind.start, "vmax": kind.start + kind.turn, "center": None}
    if isinstance(kind, Classes):
        words = flag_meanings(field.values.attrs)
        return {"classes": {each: words.get(each, f"{each:g}").replace("_", " ") for each in kind.labels}}
    return {}


def are_stations(field: Field) -> bool:
    """Tell scattered observations from the cells of a grid, structured or not."""
    positions = field.positions
    if len(positions.dims) > 1:
        return False
    described = [field.values, field.values[positions.names[0]]]
    if any(_CELL_ATTRIBUTES & {*found.attrs, *found.encoding} for found in described):
        return False
    return not any(_CELL_DIMENSION.search(str(dim)) for dim in positions.dims)


def _stations(field: Field) -> np.ndarray:
    table = field.positions.pooled.flat()
    return table[~np.isnan(table).any(axis=1)].T


def _reach_km(field: Field) -> float | None:
    """Return a distance that spans the usual gaps between stations, but not an empty ocean."""
    positions, (x, y) = field.positions, _stations(field)
    if isinstance(positions, XY):
        places, size, km = np.column_stack([x, y]), max(np.ptp(x), np.ptp(y)), 1 / positions.per_km
    else:
        box = find_extent(x, y)
        places, size, km = (
            unit_vectors(x, y).round(9),
            np.radians(max(box.width, box.height)),
            EARTH_RADIUS_KM,
        )
    if len(places := np.unique(places, axis=0)) == 1:
        return None
    spacing = np.percentile(KDTree(places).query(places, k=[2])[0], 99)
    return km * float(max(2 * spacing, 0.04 * size))


def _grid_around(field: Field) -> xr.Dataset:
    positions = field.positions
    box = positions.extent if isinstance(positions, XY) else find_extent(*_stations(field))
    margin = 0.03 * max(box.width, box.height) or 1.0
    if isinstance(positions, XY):
        box, names, attrs = Region(*np.add(box, margin * np.array([-1, 1, -1, 1]))), positions.names[:2], {}
    else:
        box, names, attrs = box.padded(margin), ["lon", "lat"], {"units": "degrees"}
    pixel = max(box.width, box.height) / _PIXELS_ACROSS
    lines = [np.linspace(a, b, 2 * round((b - a) / pixel) + 1)[1::2] for a, b in (box[:2], box[2:])]
    return xr.Dataset(coords={name: (name, line, attrs) for name, line in zip(names, lines, strict=True)})
