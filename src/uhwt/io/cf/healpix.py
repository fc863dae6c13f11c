"""HEALPix, the one grid mapping whose cells have a number in place of two axes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from uhwt.io.cf.projections import as_crs
from uhwt.io.coordinates import attribute_of

_FINEST_LEVEL = 29  # at which zuniq counts its cells
_OUTLINE_LEVEL = 7  # its cells are half a degree wide, and arcs stand for their sides
_MOST_LEVELS = 5  # that a mixed grid's outlines follow: 128 points round its largest cells


def find_index(dataset: xr.Dataset, field: Hashable | None) -> Hashable | None:
    """Return the variable that numbers a field's cells, if there is one."""
    dims = set(dataset.dims if field is None else dataset.variables[field].dims)
    for name, found in dataset.variables.items():
        if attribute_of(name, found, "standard_name") == "healpix_index" and set(found.dims) <= dims - {
            field
        }:
            return name
    return None


def cell_centres(index: xr.Variable, attrs: Mapping[Any, Any]) -> tuple[xr.Variable, xr.Variable]:
    """Return the longitudes and latitudes of some numbered cells."""
    _, lon, lat = (each.reshape(index.shape) for each in _located(index, attrs))
    return xr.Variable(index.dims, lon), xr.Variable(index.dims, _true_latitudes(lat, attrs))


def cell_outlines(index: xr.Variable, attrs: Mapping[Any, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitudes and latitudes of points round each cell, whose sides are no great circles, and its area.

    A cell is a square on its tip in the HEALPix projection. That has y = 67.5° sin(lat) up to 45°. Beyond, with
    σ = √(3 − 3 |sin(lat)|), it has |y| = 45° (2 − σ), and shrinks longitudes by σ towards the middle of their quadrant.
    """
    levels, lon, lat = (each[:, None] for each in _located(index, attrs))
    levels, middle = levels.clip(0, _FINEST_LEVEL), lon // 90 * 90 + 45
    sigma = np.minimum(np.sqrt(6) * np.sin(np.radians(90 - np.abs(lat)) / 2), 1)
    y = np.where(sigma < 1, np.sign(lat) * 45 * (2 - sigma), 67.5 * np.sin(np.radians(lat)))
    half = 45 / 2.0**levels  # of a diagonal; the centres lie at its multiples
    x, y = (half * np.round(each / half) for each in (middle + (lon - middle) * sigma, y))
    # Large cells have a point at each corner of the small ones, so that all levels fit together.
    finest = max(min(levels.max(), levels.min() + _MOST_LEVELS), _OUTLINE_LEVEL)
    pieces = 2 ** (finest - levels.clip(max=finest))
    along = np.arange(4 * pieces.max()) * pieces // pieces.max() / pieces
    x = x + half * np.interp(along, range(5), [0, 1, 0, -1, 0])
    y = y + half * np.interp(along, range(5), [-1, 0, 1, 0, -1])
    sigma = np.minimum(2 - np.abs(y) / 45, 1)
    polar = np.sign(y) * (90 - 2 * np.degrees(np.arcsin(sigma / np.sqrt(6))))
    lat = np.where(sigma < 1, polar, np.degrees(np.arcsin(y.clip(-45, 45) / 67.5)))
    lon = middle + (x - middle) / np.where(sigma > 0, sigma, 1)
    areas = np.where(np.isnan(middle), 0, np.pi / 3 / 4.0**levels)
    return np.array([lon, _true_latitudes(lat, attrs)]), areas[:, 0]


def _located(index: xr.Variable, attrs: Mapping[Any, Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each cell's level, and its centre on the sphere."""
    try:
        import healpix
    except ImportError as error:
        raise ValueError("A HEALPix grid needs another package: pip install 'uhwt[healpix]'.") from error

    scheme, cells = attrs.get("indexing_scheme"), index.values.astype(np.int64).ravel()
    if scheme == "nuniq":
        levels, cells = healpix.uniq2pix(cells, nest=True)
    elif scheme == "zuniq":  # the lowest bit that is set tells the level
        lowest = (cells & -cells).clip(1)
        levels, cells = _FINEST_LEVEL - np.log2(lowest).astype(int) // 2, cells // (2 * lowest)
    elif scheme in ("nested", "ring") and "refinement_level" in attrs:
        levels = np.full(cells.size, int(attrs["refinement_level"]))
    else:
        raise ValueError(
            "A HEALPix grid mapping needs an indexing_scheme: nuniq, zuniq, or nested or ring with a refinement_level."
        )
    lon, lat = np.full((2, cells.size), np.nan)
    for level in np.unique(levels[(levels >= 0) & (levels <= _FINEST_LEVEL)]).tolist():
        here = (levels == level) & (cells >= 0) & (cells < 12 * 4**level)
        lon[here], lat[here] = healpix.pix2ang(2**level, cells[here], nest=scheme != "ring", lonlat=True)
    return np.asarray(levels, np.int64), lon, lat


def _true_latitudes(lat: np.ndarray, attrs: Mapping[Any, Any]) -> np.ndarray:
    if {"semi_major_axis", "reference_ellipsoid_name"} & set(attrs):
        # On an ellipsoid those latitudes are authalic: their sine is the height on an equal-area cylinder.
        figure = as_crs({**attrs, "grid_mapping_name": "latitude_longitude"}).get_geod()
        assert figure is not None
        cylinder = pyproj.Proj(proj="cea", a=figure.a, b=figure.b)
        lat = cylinder(0 * lat, cylinder(0, 90)[1] * np.sin(np.radians(lat)), inverse=True)[1]
    return lat
