"""Where an area mean is taken: cells, and the area that each has inside a region."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy.spatial import KDTree

from uhwt.domains.geography import Region, find_extent, unit_vectors
from uhwt.fields.areas import cell_areas, is_lattice, lattice_areas
from uhwt.fields.grids import as_region
from uhwt.fields.positions import LonLat
from uhwt.fields.targets import find_target
from uhwt.fields.variables import aligned
from uhwt.fitting.field import Field
from uhwt.fitting.prediction import Target
from uhwt.io.cf.links import link_text
from uhwt.messages import list_names, option, warn

_CELLS_FOR_STATIONS = 2**13  # the mean of a fitted field hardly changes with more
_LEAST_SIDE = 1e-6  # in degrees: stations along one parallel still have an extent
_COVERED_SHARE = 0.9  # of a box; a grid that covers less gets a warning


class Averaging:
    """A region of a field, given as None, a box, a shapely geometry, or a DataArray of weights."""

    def __init__(self, field: Field, region: Any) -> None:
        self._field, self._shape = field, None
        self._box: Region | None = None
        self._weights: xr.Variable | None = None
        self._elsewhere: Target | None = None  # the cells of weights that have a grid of their own
        if isinstance(region, xr.DataArray):
            self._read_weights(region)
        elif isinstance(region, shapely.Geometry):
            if not region.area > 0:
                raise ValueError(f"{option('region')} is a {region.geom_type} with no area. Give a polygon.")
            west, south, east, north = region.bounds
            self._shape, self._box = region, as_region((west, east, south, north))
        elif region is not None:
            self._box = as_region(region)
        is_moving = (self._elsewhere or field).positions.moving_sizes
        self._shared = None if is_moving else self._lay_out(self._slice(dict.fromkeys(field.slice_dims, 0)))

    def cells(self, index: Mapping[Hashable, int]) -> tuple[Field, np.ndarray]:
        """Return one slice on some cells, NaN where it is unobserved, and the area that counts of each."""
        one = self._slice(index)
        grid, areas = self._shared or self._lay_out(one)
        if self._weights is not None:
            areas = areas * one.flat(self._weights.isel(index, missing_dims="ignore"))
        return grid or one, areas

    def _read_weights(self, weights: xr.DataArray) -> None:
        field, label = self._field, option("region")
        if weights.dtype.kind not in "biuf":
            raise ValueError(
                f"{label} holds {weights.dtype}. A mask is True or False, and weights are numbers."
            )
        weights = weights.compute().astype(float).fillna(0)
        if not ((weights >= 0) & (weights < np.inf)).all():
            raise ValueError(
                f"{label} holds negative or infinite weights. They must be finite and not negative."
            )
        weights = aligned(
            weights, field.values.isel(dict.fromkeys(field.positions.dims, 0), drop=True), label
        )
        own_dims = set(weights.dims) - set(field.slice_dims)
        is_alike = own_dims <= set(field.positions.dims) and (
            len(own_dims) < 2 or all(weights.sizes[dim] == field.values.sizes[dim] for dim in own_dims)
        )
        if is_alike and (len(own_dims) < 2 or _has_labels_of(weights, field.values)):
            self._weights = aligned(weights, field.values, label).variable
            return
        self._weights, self._elsewhere = weights.variable, find_target(field, weights.rename("region"))
        if extra := own_dims - set(self._elsewhere.positions.dims):
            raise ValueError(
                f"{label} lies along {list_names(extra)}, which the field lacks. Select one of those."
            )

    def _slice(self, index: Mapping[Hashable, int]) -> Field:
        if (target := self._elsewhere) is None:
            return self._field.isel(index)
        covariates = {
            name: each.isel(index, missing_dims="ignore") for name, each in target.covariates.items()
        }
        return _unobserved(target.positions.isel(index), covariates)

    def _lay_out(self, one: Field) -> tuple[Field | None, np.ndarray]:
        """Return a new grid, if the slice's own positions will not do, and the areas."""
        positions = one.positions
        if self._box and self._shape is None and is_lattice(positions):
            return None, self._parts_in_box(positions, self._box)
        areas = _stated_areas(one)
        if (areas := cell_areas(positions) if areas is None else areas) is not None:
            return None, areas * self._holds(positions)
        grid = _grid_over(self._box or find_extent(*(axis.values for axis in self._field.positions.axes)))
        areas = lattice_areas(*grid.flat().T) * self._holds(grid)
        if not one.covariates and self._weights is None:
            return _unobserved(grid, {}), areas
        # Those are known only at the stations, so each stands for the cells nearest to it: Thiessen's polygons.
        known = np.flatnonzero(one.flat(positions.known))
        nearest = KDTree(unit_vectors(*positions.flat()[known].T)).query(unit_vectors(*grid.flat().T))[1]
        return None, np.bincount(known[nearest], areas, positions.size)

    def _holds(self, positions: LonLat) -> np.ndarray:
        lon, lat = positions.flat().T
        if (box := self._box) is None:
            return np.isfinite(lon + lat)
        lon = box.west + (lon - box.west) % 360
        if self._shape is not None:
            return shapely.intersects_xy(self._shape, lon, lat)
        return (lon <= box.east) & (box.south <= lat) & (lat <= box.north)

    @staticmethod
    def _parts_in_box(positions: LonLat, box: Region) -> np.ndarray:
        lon, lat = positions.flat().T
        is_known, areas = np.isfinite(lon + lat), np.zeros(len(lon))
        areas[is_known] = lattice_areas(lon[is_known], lat[is_known], box)
        whole = np.radians(box.width) * (np.sin(np.radians(box.north)) - np.sin(np.radians(box.south)))
        if 0 < (share := areas.sum() / whole) < _COVERED_SHARE:
            warn(f"The field's cells cover {share:.0%} of {option('region')}. The mean is over that part.")
        return areas


def _has_labels_of(weights: xr.DataArray, values: xr.DataArray) -> bool:
    try:
        aligned(weights, values, "")
    except ValueError:
        return False
    return True


def _stated_areas(one: Field) -> np.ndarray | None:
    """Return the areas that the field's ``cell_measures`` names, if they are among its coordinates."""
    words = (link_text(one.values.variable, "cell_measures") or "").replace(":", ": ").split()
    name = dict(zip(words[::2], words[1::2], strict=False)).get("area:")
    return (
        np.nan_to_num(one.flat(one.values[name].variable).astype(float))
        if name in one.values.coords
        else None
    )


def _grid_over(box: Region) -> LonLat:
    width, height = max(box.width, _LEAST_SIDE), max(box.height, _LEAST_SIDE)
    n_rows = int(np.clip(np.sqrt(_CELLS_FOR_STATIONS * height / width), 2, _CELLS_FOR_STATIONS / 2))
    lon, lat = (
        start + (np.arange(count) + 0.5) * length / count
        for start, length, count in (
            (box.west, width, _CELLS_FOR_STATIONS // n_rows),
            (box.south, height, n_rows),
        )
    )
    return LonLat(
        xr.Variable(["lon"], lon), xr.Variable(["lat"], lat.clip(max=90)), ("lat", "lon"), "lon", "lat"
    )


def _unobserved(positions: LonLat, covariates: Mapping[Hashable, xr.Variable]) -> Field:
    values = np.broadcast_to(np.nan, tuple(positions.sizes.values()))
    return Field(xr.DataArray(values, dims=positions.dims), positions, covariates)
