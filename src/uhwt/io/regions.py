"""Regions in the forms that users have them: boxes, geometries, tables of those, GeoJSON and shapefiles."""

import json
import os
import struct
from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr

from uhwt.messages import option, remedy

REGION = "region"
_FORMS = (
    "four numbers (west, east, south, north), a shapely geometry, GeoJSON, a list or a dict of those, a GeoDataFrame, "
    "the path of a shapefile or of a GeoJSON file, or a DataArray"
)


class Outline(NamedTuple):
    """A geometry, or the four numbers of a box. Without a `crs` it has the units of the field's positions."""

    shape: Any
    crs: pyproj.CRS | None = None


class Regions(NamedTuple):
    """Some regions and their coordinates, which lie along ``region`` unless one region was given by itself."""

    outlines: list[Outline]
    labels: xr.Coordinates


def read_regions(region: Any) -> Regions:
    """Read any form of region but a DataArray."""
    region = list(region) if isinstance(region, Iterator) else region
    if isinstance(region, str | os.PathLike):
        return _of_text(region) if str(region).lstrip().startswith("{") else _of_file(Path(region))
    if isinstance(region, shapely.Geometry) or _is_box(region):
        return Regions([Outline(region)], xr.Coordinates())
    if isinstance(region, pd.DataFrame | pd.Series):
        return _of_frame(region)
    described = getattr(region, "__geo_interface__", region)
    if isinstance(described, Mapping) and isinstance(described.get("type"), str):
        return _of_geojson(described)
    if isinstance(region, Mapping):
        return _several([_one(each) for each in region.values()], list(region))
    if isinstance(region, list | tuple | np.ndarray) and getattr(region, "ndim", 1) > 0:
        return _several([_one(each) for each in region], range(len(region)))
    raise ValueError(f"{option('region')} takes {_FORMS}, not a {type(region).__name__}.")


def _is_box(region: Any) -> bool:
    """Take any flat run of numbers, so that one of the wrong length is told what a box needs."""
    if isinstance(region, Mapping | xr.DataArray | pd.DataFrame) or not isinstance(region, Collection):
        return False
    return getattr(region, "ndim", 1) == 1 and len(region) > 0 and all(map(_is_number, region))


def _is_number(item: Any) -> bool:
    if isinstance(item, str):
        return not np.isnan(pd.to_numeric(item, errors="coerce"))
    return isinstance(item, Real) or (isinstance(item, np.ndarray | xr.DataArray) and not item.ndim)


def _one(region: Any) -> Outline:
    """Read one item of a collection. If it has several shapes itself, they make one region."""
    if isinstance(region, xr.DataArray):
        raise ValueError(
            f"{option('region')} holds a DataArray among its items. Join masks with xarray.concat(masks, 'region')."
        )
    outlines = [Outline(shapely.Polygon())] if region is None else read_regions(region).outlines
    if len(outlines) == 1:
        return outlines[0]
    if not all(isinstance(each.shape, shapely.Geometry) and each.crs == outlines[0].crs for each in outlines):
        raise ValueError(f"The parts of one item of {option('region')} must be geometries in one CRS.")
    return Outline(shapely.GeometryCollection([each.shape for each in outlines]), outlines[0].crs)


def _several(outlines: list[Outline], labels: Any, rows: Sequence[Mapping] = ()) -> Regions:
    """A column that is called ``name``, in any case, comes along."""
    if not outlines:
        raise ValueError(f"{option('region')} is empty. Check the selection.")
    index = pd.Index(labels, tupleize_cols=False)
    coords = {REGION: (REGION, np.asarray(index.to_flat_index()))}
    if rows and (key := next((key for key in rows[0] if str(key).lower() == "name"), None)) is not None:
        coords["name"] = REGION, np.array([str(row.get(key, "")) for row in rows], object)
    return Regions(outlines, xr.Coordinates(coords))


def _of_frame(frame: pd.DataFrame | pd.Series) -> Regions:
    """Read geopandas' objects by their attributes, so that it need not be installed."""
    shapes = frame if isinstance(frame, pd.Series) else getattr(frame, "geometry", None)
    if shapes is None:
        raise ValueError(f"{option('region')} is a table with no column of geometries. Pass that column.")
    crs, is_table = getattr(shapes, "crs", None), frame.ndim == 2
    outlines = [each._replace(crs=each.crs or crs) for each in map(_one, shapes)]
    names = frame.filter(regex="(?i)^name$").iloc[:, :1].to_dict("records") if is_table else ()
    found = _several(outlines, frame.index, names)
    # A table that was cut down to one row stands for that region, as a selection of one label does in xarray.
    return found._replace(labels=found.labels.to_dataset().squeeze().coords) if is_table else found


def _of_geojson(described: Mapping) -> Regions:
    try:
        named = (described.get("crs") or {}).get("properties", {}).get("name")  # before RFC 7946
        crs = pyproj.CRS(named) if named else None
        if described["type"] != "FeatureCollection":
            shape = described["geometry"] if described["type"] == "Feature" else described
            return Regions([Outline(_geometry(shape), crs)], xr.Coordinates())
        features = described["features"]
        outlines = [Outline(_geometry(each["geometry"]), crs) for each in features]
    except (
        AttributeError,
        KeyError,
        TypeError,
        ValueError,
        shapely.errors.ShapelyError,
        pyproj.exceptions.CRSError,
    ) as error:
        raise ValueError(f"{option('region')} is no valid GeoJSON ({error!r}). Correct it.") from None
    ids = [each.get("id") for each in features]
    labels = ids if None not in ids and len(set(ids)) == len(ids) else range(len(ids))
    return _several(outlines, labels, [each.get("properties") or {} for each in features])


def _geometry(described: Mapping | None) -> shapely.Geometry:
    return shapely.Polygon() if described is None else shapely.geometry.shape(described)


def _of_text(text: Any, source: str = "The text") -> Regions:
    try:
        described = json.loads(text)
    except ValueError:
        described = None
    if not isinstance(described, dict):
        advice = remedy("Open other formats with geopandas.read_file.", "Convert it to one, as with ogr2ogr.")
        raise ValueError(f"{source} that gives the regions is neither GeoJSON nor a shapefile. {advice}")
    return _of_geojson(described)


def _of_file(path: Path) -> Regions:
    if not path.is_file():
        if not path.suffix:
            raise ValueError(f"{option('region')} takes {_FORMS}, and {str(path)!r} is no file.")
        raise FileNotFoundError(f"There is no file of regions {str(path)!r}.")
    if path.suffix.lower() != ".shp":
        return _of_text(path.read_bytes(), f"The file {path.name}")
    import shapefile

    try:
        with shapefile.Reader(str(path), encodingErrors="replace") as reader:
            shapes = [each.__geo_interface__ if each.points else None for each in reader.iterShapes()]
            has_table = any(path.with_suffix(end).exists() for end in (".dbf", ".DBF"))
            rows = [each.as_dict() for each in reader.iterRecords()] if has_table else []
        texts = [each.read_text() for each in map(path.with_suffix, (".prj", ".PRJ")) if each.exists()]
        crs = pyproj.CRS(texts[0]) if texts else None
    except (shapefile.ShapefileException, struct.error, KeyError, pyproj.exceptions.CRSError) as error:
        raise ValueError(
            f"The shapefile {path.name} cannot be read ({error}). Check it and its side files."
        ) from None
    # A shapefile's outer rings run clockwise, and those of GeoJSON anticlockwise.
    outlines = [Outline(shapely.reverse(_geometry(each)), crs) for each in shapes]
    return _several(outlines, range(len(outlines)), rows if len(rows) == len(outlines) else ())
