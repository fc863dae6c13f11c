"""HEALPix, the one grid mapping whose cells have a number in place of two axes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from uhwt.io.cf.projections import as_crs
from uhwt.io.coordinates import attribute_of

_FINEST_LEVEL = 29  # at which zuniq counts its cells
_OUTLINE_LEVEL = 6  # its cells are a degree wide, and two arcs stand for each of their sides
_MOST_LEVELS = 5  # that a mixed grid's outlines follow: 256 points round its largest cells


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


def cell_areas(index: xr.Variable, attrs: Mapping[Any, Any]) -> np.ndarray:
    """Return each cell's area on the unit sphere."""
    levels, lon, _ = _located(index, attrs)
    return np.where(np.isnan(lon), 0, np.pi / 3 / 4.0 ** levels.clip(0, _FINEST_LEVEL))


def cell_outlines(index: xr.Variable, attrs: Mapping[Any, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitudes and latitudes of a ring of great arcs for each cell, which has exactly its area.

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
    lon, lat = _with_middles(lon, lat)
    return lon, _true_latitudes(lat, attrs)


def _with_middles(lon: np.ndarray, lat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each piece of a side a middle point, such that its two arcs leave the true area between them and the pole.

    That area is Δ (w₀ + w₁) / 2 in the tropics and Δ √(w₀ w₁) beyond, for w = 1 − |sin(lat)| and a width Δ. An arc's
    is 2 atan(p sin Δ / (1 + p cos Δ)), where p is the product of the tangents of half the colatitudes of its ends.
    """
    next_lon, next_lat = np.roll(lon, -1, axis=1), np.roll(lat, -1, axis=1)
    sign, half = np.where(lat + next_lat < 0, -1, 1), np.radians(np.abs(next_lon - lon)) / 2
    ends = np.tan(np.radians(90 - sign * np.array([lat, next_lat])) / 2)
    w = 2 * ends**2 / (1 + ends**2)
    area = 2 * half * np.where(w.mean(axis=0) < 1 / 3, np.sqrt(w.prod(axis=0)), w.mean(axis=0))
    is_curve, middle = (half > 1e-12) & (ends.min(axis=0) > 0), ends.mean(axis=0)
    for _ in range(3):  # Newton's method; the area is nearly linear in the middle's tangent
        p, sine, cosine = ends * middle, np.sin(half), np.cos(half)
        excess = 2 * np.arctan2(p * sine, 1 + p * cosine).sum(axis=0) - area
        slope = (2 * ends * sine / (1 + 2 * p * cosine + p**2)).sum(axis=0)
        middle -= np.divide(excess, slope, out=np.zeros_like(middle), where=is_curve)
    middle_lon = np.where(is_curve, (lon + next_lon) / 2, lon)
    middle_lat = np.where(is_curve, sign * (90 - 2 * np.degrees(np.arctan(middle))), lat)
    lon, lat = (
        np.stack(pair, axis=-1).reshape(len(lon), -1) for pair in ((lon, middle_lon), (lat, middle_lat))
    )
    return lon, lat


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
