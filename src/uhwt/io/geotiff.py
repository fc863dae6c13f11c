"""Writing results as a GeoTIFF: a band for each variable and slice."""

import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr

from uhwt.io import angles, systems
from uhwt.io.atomic import replacing
from uhwt.io.cf.links import field_names, mappings_of
from uhwt.io.cf.packing import decoded
from uhwt.io.coordinates import GEOGRAPHIC, MAPPED, PLANAR, find_axis, is_rotated
from uhwt.io.grid_mappings import find_grid_mapping
from uhwt.io.rasters import require_extra
from uhwt.io.times.labels import spelt
from uhwt.messages import list_names, option, remedy, warn

_TILE = 256  # cells along a side, as GDAL has by default
_MOST_BANDS = 65_535  # of the format
_EVEN = 0.01  # of a cell: centres in single precision lie so near an even grid
_EXACT = 1e-6  # of a cell: a transform that gives the centres so closely is the one that they came from
_TAGS = ("units", "standard_name", "flag_values", "flag_meanings", "level", "history", "AREA_OR_POINT")


class Georeference(NamedTuple):
    """How a grid lies in a file."""

    dims: tuple[Hashable, Hashable]  # of the rows, and of the columns
    steps: tuple[int, int]  # -1 for one that is reversed, so that north is up
    transform: np.ndarray  # from the column, the row and 1, to x and y
    crs: pyproj.CRS | None


def georeference(dataset: xr.Dataset, field: Hashable | None = None) -> Georeference:
    """Find the even grid that a dataset lies on, or say how to get one."""
    advice = remedy("Predict on a grid, with spacing= or resolution=,", "Give --spacing or --resolution,")
    refusal = f"A GeoTIFF holds an even grid, and {{}}. {advice} or write netCDF."
    if (names := _grid_axes(dataset, field)) is None:
        raise ValueError(refusal.format("these results lie on none"))
    x, y = (angles.as_double(dataset.variables[name].to_base_variable().compute()) for name in names)
    x.attrs, y.attrs = (dataset.variables[name].attrs for name in names)
    mapping = find_grid_mapping(dataset, field, *names)
    crs = mapping.system(x) if mapping else None
    if mapping is None and (
        (field is not None and mappings_of(dataset.variables[field])) or is_rotated(names[0], x)
    ):
        raise ValueError(f"The grid mapping of {field!r} is absent. Write the Dataset that holds it.")
    if crs.is_geographic if crs else find_axis(dataset[list(names)], None, "x", GEOGRAPHIC) is not None:
        x, y, _ = angles.as_degrees(names, (x, y), (x, y), None)
        x, crs = x.copy(data=np.unwrap(x.values, period=360)), crs or systems.WGS84
    dims: Any = x.dims if x.ndim == 2 else (*y.dims, *x.dims)
    shape = [dataset.sizes[dim] for dim in dims]
    # Three sides and a diagonal tell an even grid, and take no memory.
    rows, columns = (np.linspace(0, size - 1, max(shape)).round().astype(int) for size in shape)
    cells = np.column_stack([np.r_[columns, 0 * rows, columns], np.r_[0 * columns, rows, rows]])
    at = {dims[0]: xr.Variable("cell", cells[:, 1]), dims[1]: xr.Variable("cell", cells[:, 0])}
    centres = np.column_stack([axis.isel(at, missing_dims="ignore").values for axis in (x, y)])

    def misfit(transform: np.ndarray) -> float:
        size = np.linalg.norm(transform[:, :2], axis=0).min()
        return float(
            np.abs((cells + 0.5) @ transform[:, :2].T + transform[:, 2] - centres).max() / (size or np.nan)
        )

    stated = np.array(str(mapping.attrs.get("GeoTransform", "") if mapping else "").split(), float)
    if stated.size == 6 and misfit(transform := stated.reshape(2, 3)[:, [1, 2, 0]]) < _EXACT:
        return Georeference(dims, (1, 1), transform, crs)
    if min(shape) < 2:
        raise ValueError(refusal.format("one row or column does not show the size of its cells"))
    first, last_column, last_row = centres[[0, max(shape) - 1, 2 * max(shape) - 1]]
    sides = np.column_stack([(last_column - first) / (shape[1] - 1), (last_row - first) / (shape[0] - 1)])
    transform = np.column_stack([sides, first - sides.sum(axis=1) / 2])
    if not misfit(transform) < _EVEN:
        raise ValueError(refusal.format(f"the steps of {list_names(names)} are uneven"))
    steps = -1 if sides[1, 1] > 0 else 1, -1 if sides[0, 0] < 0 else 1
    for side, size, step in zip((1, 0), shape, steps, strict=True):
        if step < 0:
            transform[:, 2] += size * transform[:, side]
            transform[:, side] *= -1
    return Georeference(dims, steps, transform + 0.0, crs)


def _grid_axes(dataset: xr.Dataset, field: Hashable | None) -> tuple[Hashable, Hashable] | None:
    """Prefer axes that each have a dimension. A turned raster has only coordinates along both."""
    for ndim in (1, 2):
        own = dataset.drop_vars(
            [name for name, each in dataset.variables.items() if each.ndim != ndim and name != field]
        )
        for rules in (GEOGRAPHIC, MAPPED, PLANAR):
            x, y = (find_axis(own, field, axis, rules) for axis in "xy")
            if x is not None and y is not None and len({*own[x].dims, *own[y].dims}) == 2:
                return x, y
    return None


def write_geotiff(results: xr.Dataset, path: Path) -> None:
    """Write tiled and compressed bands, with NaN as ``nodata``. Lazy values are written chunk by chunk."""
    require_extra("rioxarray")
    rasterio = require_extra("rasterio")
    if not (names := field_names(results)):
        raise ValueError(f"A GeoTIFF holds numbers, and there are none in {list_names(results.data_vars)}.")
    dims, steps, transform, crs = georeference(results, names[0])
    if others := [name for name in names if not set(dims) <= set(results[name].dims)]:
        raise ValueError(
            f"{list_names(others)} do not lie on the grid of {names[0]!r}. Drop them, or write netCDF."
        )
    stack, called = _bands(results, names, dims)
    bands = xr.DataArray(
        stack[:, :: steps[0], :: steps[1]], attrs=_tags(results, names) | {"long_name": called}
    )
    if bands.chunks:  # A compressed tile that is written twice takes its space twice.
        bands = bands.chunk({dim: -(-max(bands.chunksizes[dim]) // _TILE) * _TILE for dim in ("y", "x")})
    bands.rio.write_transform(rasterio.Affine(*transform.ravel()), inplace=True)
    if crs is not None:
        bands.rio.write_crs(crs.to_wkt(), inplace=True)
    if bands.dtype.kind == "f":
        bands.rio.write_nodata(np.nan, inplace=True)
    layout = {
        "tiled": True,
        "compress": "deflate",
        "interleave": "band",
        "BIGTIFF": "IF_SAFER",
        "sparse_ok": True,
    }
    # Without side files, since they would keep the temporary name.
    with replacing(path) as temporary, rasterio.Env(GDAL_PAM_ENABLED="NO"), warnings.catch_warnings():
        # GDAL takes cells that are one unit wide for cells with no place.
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        lock = bands.chunks is not None or None
        bands.rio.to_raster(temporary, driver="GTiff", recalc_transform=False, lock=lock, **layout)
        with rasterio.open(temporary) as written:
            if crs is not None and not (
                written.crs and systems.are_same(pyproj.CRS(written.crs.to_wkt()), crs)
            ):
                raise ValueError(
                    f"A GeoTIFF cannot state the system of this grid, {crs.name!r}. Write netCDF, or predict on a grid "
                    f"in another {option('crs')}."
                )
    if stale := [
        each.name for end in (".aux.xml", ".ovr", ".msk") if (each := Path(f"{path}{end}")).exists()
    ]:
        warn(
            f"GDAL will take {list_names(stale)} to describe the new {path.name}. Remove what is of the earlier one."
        )


def _bands(
    results: xr.Dataset, names: list[Hashable], dims: tuple[Hashable, Hashable]
) -> tuple[xr.Variable, tuple]:
    """Return the bands in one type, and a description of each."""
    parts, called = [], []
    for name in names:
        field = results[name].transpose(..., *dims)
        data, others = decoded(field.variable, name, ranges=False).data, field.dims[:-2]
        data = data.astype(np.uint8) if data.dtype == bool else data
        parts.append(xr.Variable(("band", "y", "x"), data.reshape(-1, *field.shape[-2:])))
        for index in np.ndindex(field.shape[:-2]):
            labels = [_label(field, dim, at) for dim, at in zip(others, index, strict=True)]
            called.append(" ".join([str(name)] * (len(names) > 1 or not others) + labels))
    if len(called) > _MOST_BANDS:
        raise ValueError(
            f"A GeoTIFF holds at most {_MOST_BANDS:,} bands, not {len(called):,}. Write netCDF or Zarr."
        )
    return parts[0] if len(parts) == 1 else xr.Variable.concat(parts, "band"), tuple(called)


def _label(field: xr.DataArray, dim: Hashable, at: int) -> str:
    if (
        "description" in field.coords
        and field["description"].dims == (dim,)
        and field["description"].values[at]
    ):
        return str(field["description"].values[at])
    return f"{dim}={spelt(field[dim].values[at])}"


def _tags(results: xr.Dataset, names: list[Hashable]) -> dict[str, str]:
    """Return what is true of every band. A list is written as GDAL writes those of netCDF."""

    def text(value: Any) -> str:
        return "{" + ",".join(map(str, np.ravel(value))) + "}" if np.ndim(value) else str(value)

    each = [
        {key: text(value) for key, value in results[name].attrs.items() if key in _TAGS} for name in names
    ]
    tags = {key: value for key, value in each[0].items() if all(other.get(key) == value for other in each)}
    return tags | {key: text(value) for key, value in results.attrs.items() if key in _TAGS}
