"""HEALPix, the one grid mapping whose cells have a number in place of two axes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from uhwt.io.cf.projections import as_crs
from uhwt.io.coordinates import attribute_of

_FINEST_LEVEL = 29  # at which zuniq counts its cells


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
    if {"semi_major_axis", "reference_ellipsoid_name"} & set(attrs):
        # On an ellipsoid those latitudes are authalic: their sine is the height on an equal-area cylinder.
        figure = as_crs({**attrs, "grid_mapping_name": "latitude_longitude"}).get_geod()
        assert figure is not None
        cylinder = pyproj.Proj(proj="cea", a=figure.a, b=figure.b)
        lat = cylinder(0 * lat, cylinder(0, 90)[1] * np.sin(np.radians(lat)), inverse=True)[1]
    return xr.Variable(index.dims, lon.reshape(index.shape)), xr.Variable(
        index.dims, lat.reshape(index.shape)
    )
