"""Data frames of pandas and geopandas, as Datasets of rows and back. geopandas itself is never imported."""

from collections.abc import Callable, Hashable, Mapping
from functools import wraps
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from uhwt.io.cf.links import is_mapping
from uhwt.io.systems import are_same, read_crs
from uhwt.messages import list_names, option
from uhwt.placing.finding import Naming

Where: TypeAlias = xr.Dataset | xr.DataArray | pd.DataFrame | None
ROW = "row"
_AS_COLUMNS = ("chain", "draw", "class")  # a frame keeps its index, and has a column for each of these


def as_labelled(frame: Any, naming: Naming, label: str = "The frame") -> tuple[Any, Naming]:
    """Return a frame's rows as a Dataset, and what names their positions. Anything else comes back as it is."""
    if not _is_frame(frame):
        return frame, naming
    points = _geometry(frame)
    columns = (
        {}
        if frame.ndim == 1
        else {name: each for name, each in frame.items() if each.dtype.name != "geometry"}
    )
    if frame.ndim == 2 and not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise ValueError(
            f"{label} has several columns called {list_names(repeated)}. Rename or drop the others."
        )
    dim, index = _row_dim(frame), frame.index
    levels = {
        name: index.get_level_values(name) for name in index.names if name is not None and name not in columns
    }
    variables = {name: _as_variable(dim, each) for name, each in (levels | columns).items()}
    # Text stays with the results, as that of a table does, and names the stations in messages.
    labels = [name for name, each in columns.items() if pd.api.types.infer_dtype(each) == "string"]
    dataset = xr.Dataset(variables).set_coords([*levels, *labels])
    if points is None or naming.has_names:
        return dataset, naming
    crs = points.crs
    if crs is not None and naming.crs is not None and not are_same(read_crs(naming.crs), read_crs(crs)):
        raise ValueError(
            f"{label} is in {crs.name!r}, and {option('crs')} says otherwise. Leave that out, or correct the frame's "
            "with set_crs()."
        )
    crs = naming.crs if crs is None else crs
    usual = ("lon", "lat") if crs is not None and read_crs(crs).is_geographic else ("x", "y")
    x, y = usual if not set(usual) & set(variables) else (f"{name} of the points" for name in usual)
    axes = zip((x, y), _coordinates(points, label), strict=True)
    return dataset.assign_coords({name: (dim, axis) for name, axis in axes}), naming._replace(
        x=x, y=y, crs=crs
    )


def as_options(frame: pd.DataFrame, options: Mapping[str, Any]) -> tuple[xr.Dataset, dict[str, Any]]:
    """Return a frame as a Dataset, and the options of a fit as they apply to that."""
    dataset, naming = as_labelled(
        frame, Naming(**{key: options[key] for key in Naming._fields if key in options})
    )

    def converted(key: str, value: Any) -> Any:
        if isinstance(value, list | tuple) and key == "covariates":
            return [converted(key, each) for each in value]
        if isinstance(value, dict) and key in ("sigma", "weights"):
            return {name: converted(key, each) for name, each in value.items()}
        if not isinstance(value, pd.Series):
            return value
        if not value.index.equals(frame.index):
            if not (value.index.is_unique and frame.index.isin(value.index).all()):
                raise ValueError(
                    f"{option(key)} is a Series that lacks some of the frame's index. Give it the same."
                )
            value = value.reindex(frame.index)
        return xr.DataArray(_as_variable(_row_dim(frame), value), name=value.name)

    return dataset, {key: converted(key, value) for key, value in options.items()} | naming._asdict()


def as_columns(result: xr.DataArray | xr.Dataset, frame: pd.DataFrame) -> pd.Series | pd.DataFrame:
    if isinstance(result, xr.Dataset):
        return pd.DataFrame({name: each.values for name, each in result.items()}, frame.index)
    return pd.Series(result.values, frame.index, name=result.name)


def as_frame(result: xr.DataArray | xr.Dataset, frame: Any) -> pd.DataFrame:
    """Return results beside the positions of a frame's rows, under its index. That is repeated for each slice."""
    dim, attrs = _row_dim(frame), result.attrs
    results = result if isinstance(result, xr.Dataset) else result.to_dataset(name=result.name or "value")
    if dim not in results.dims:
        raise ValueError(
            "These results have no row for each of the frame's. Give a frame with no column of times."
        )
    for wide in (each for each in _AS_COLUMNS if each in results.dims):
        members = [
            (label, results.isel({wide: at}, drop=True)) for at, label in enumerate(results[wide].values)
        ]
        results = xr.Dataset(
            {f"{name}_{label:g}": one[name] for name in results.data_vars for label, one in members}
        )
    sizes = {name: size for name, size in results.sizes.items() if name != dim} | {dim: len(frame)}
    rows = np.tile(
        np.arange(len(frame)), np.prod([size for name, size in sizes.items() if name != dim], dtype=int)
    )
    points, coords = _geometry(frame), results.coords.variables
    own = (
        []
        if frame.ndim == 1
        else [name for name in frame.columns if name in coords and name not in results.data_vars]
    )
    slices = [
        name for name, each in coords.items() if each.ndim and dim not in each.dims and not is_mapping(each)
    ]
    slices += [name for name in sizes if name != dim and name not in coords]
    columns = {name: frame[name].array[rows] for name in own}
    columns |= {
        name: results[name].variable.set_dims(sizes).values.ravel() for name in (*slices, *results.data_vars)
    }
    table = pd.DataFrame(columns, frame.index[rows])
    if points is not None:  # The class of the user's own points makes the frame.
        shapes = points.iloc[rows].to_frame(points.name or "geometry")
        for number, (name, column) in enumerate(table.items()):
            shapes.insert(number, name, column.array)
        table = shapes
    table.attrs = dict(attrs)
    return table


def giving_frames(method: Callable[..., Any]) -> Callable[..., Any]:
    """Let a method whose first argument is a target answer a frame with a frame."""

    @wraps(method)
    def answer(self: Any, target: Any = None, **keywords: Any) -> Any:
        result = method(self, target, **keywords)
        return as_frame(result, target) if _is_frame(target) else result

    return answer


def _is_frame(frame: Any) -> bool:
    return isinstance(frame, pd.DataFrame) or (
        isinstance(frame, pd.Series) and frame.dtype.name == "geometry"
    )


def _geometry(frame: Any) -> Any:
    """Return the points of a GeoDataFrame or a GeoSeries."""
    return getattr(frame, "geometry", None) if hasattr(type(frame), "to_crs") else None


def _row_dim(frame: Any) -> str:
    dim = ROW
    while dim in (*getattr(frame, "columns", ()), *frame.index.names):
        dim += "_"
    return dim


def _coordinates(points: Any, label: str) -> np.ndarray:
    shapes = np.asarray(points.array)
    is_placed = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    is_point = (shapely.get_dimensions(shapes) == 0) & (shapely.get_num_coordinates(shapes) == 1)
    if (others := is_placed & ~is_point).any():
        kinds = list_names(sorted({each.geom_type for each in shapes[others]}))
        raise ValueError(
            f"{label} must hold points, and {others.sum():,} of its {len(shapes):,} geometries are {kinds}. "
            "For a point in each, use frame.set_geometry(frame.representative_point()). For means over polygons, use "
            "area_mean()."
        )
    found = np.full((len(shapes), 2), np.nan)
    found[is_placed] = shapely.get_coordinates(shapes[is_placed])
    return found.T


def _as_variable(dim: Hashable, column: pd.Series | pd.Index) -> xr.Variable:
    """Numbers become numpy's, with NaN for NA. Times with a zone, and ordered categories, keep their types."""
    if isinstance(column.dtype, pd.CategoricalDtype) and not column.dtype.ordered:
        column = pd.Series(np.asarray(column))
    dtype = column.dtype
    if pd.api.types.is_object_dtype(dtype) and not all(
        map(pd.api.types.is_hashable, column)
    ):  # GeoJSON has lists
        return xr.Variable([dim], np.array([str(each) for each in column], object))
    if isinstance(dtype, np.dtype):
        return xr.Variable([dim], column.to_numpy())
    if pd.api.types.is_numeric_dtype(dtype):
        return xr.Variable([dim], column.to_numpy(float, na_value=np.nan))
    is_kept = isinstance(dtype, pd.DatetimeTZDtype | pd.CategoricalDtype | pd.PeriodDtype)
    return xr.Variable([dim], pd.Index(column) if is_kept else column.to_numpy(object, na_value=None))
