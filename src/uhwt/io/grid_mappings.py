"""Rotated poles and map projections: from a CF grid mapping to true longitude and latitude."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyproj
import xarray as xr

from uhwt.io import systems
from uhwt.io.cf import projections
from uhwt.io.cf.links import is_mapping, mappings_of
from uhwt.io.cf.units import degrees_in, metres_in, units_of
from uhwt.io.coordinates import attribute_of
from uhwt.messages import lon_and_lat
from uhwt.names import portable

_LARGEST_FALSE_ORIGIN = 1e8  # metres; the zones of Gauss-Krüger reach 6e7


@dataclass(frozen=True)
class GridMapping:
    """The variable that says what a grid's own axes mean."""

    name: Hashable
    attrs: dict
    is_named: bool = True  # by the field, or by another on its axes
    is_wgs84: bool = True  # whether true positions are on that datum, or on the mapping's own

    @cached_property
    def crs(self) -> pyproj.CRS:
        """The coordinate reference system of the axes."""
        try:
            return projections.as_crs(self.attrs)
        except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError) as error:
            raise ValueError(
                f"The grid mapping {self.name!r} is incomplete or unknown ({error}). Correct its attributes, "
                f"or add true longitudes and latitudes and name them with {lon_and_lat()}."
            ) from error

    @property
    def is_plain(self) -> bool:
        """Whether the axes are ordinary longitude and latitude."""
        if self.attrs.get("grid_mapping_name") == "latitude_longitude":
            return True
        return self.crs.is_geographic and not self.crs.is_derived

    @property
    def is_local(self) -> bool:
        """Whether the axes are a site's own, with no place on the Earth."""
        return projections.has_wkt(self.attrs) and self.crs.is_engineering

    @property
    def is_rotated(self) -> bool:
        """Whether the axes are angles about a displaced pole."""
        return not self.is_plain and self.crs.is_geographic

    @property
    def is_geostationary(self) -> bool:
        """Whether the axes may be a satellite's scan angles."""
        return self._satellite_height is not None

    @property
    def _satellite_height(self) -> float | None:
        crs = self.crs.source_crs if self.crs.is_bound else self.crs
        parameters = crs.coordinate_operation.params if crs and crs.coordinate_operation else []
        heights = [each for each in parameters if each.name.lower() == "satellite height"]
        return float(heights[0].value) * heights[0].unit_conversion_factor if heights else None

    def unproject(self, x: xr.Variable, y: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
        """Return true degrees for every point of the grid. Rotated axes are given in degrees."""
        if not self.crs.is_geographic:
            scales = np.array([self._scale(x), self._scale(y)])
            east, north = self._false_origin(scales)
            x, y = x * scales[0] - east, y * scales[1] - north
        convert = partial(_to_degrees, crs=self.crs, is_wgs84=self.is_wgs84)
        return xr.apply_ufunc(
            convert, x, y, output_core_dims=[[], []], dask="parallelized", output_dtypes=[float, float]
        )

    def system(self, x: xr.Variable | None) -> pyproj.CRS:
        """Return the system in which the numbers of this axis and its partner are coordinates as they stand."""
        if not projections.has_wkt(self.attrs) and self.is_plain:
            return systems.WGS84
        if not self.crs.is_projected:
            return self.crs
        scale = 1.0 if x is None else self._scale(x)
        origin = self._false_origin(np.full(2, scale))
        crs = projections.as_crs(self.attrs, origin.tolist()) if origin.any() else self.crs
        return systems.in_unit(crs, scale * crs.axis_info[0].unit_conversion_factor)

    def _false_origin(self, scales: np.ndarray) -> np.ndarray:
        """Return what `crs` leaves to be subtracted from the scaled axes."""
        if projections.has_wkt(self.attrs):
            return np.zeros(2)
        given = np.array([np.ravel(self.attrs.get(key, 0))[0] for key in systems.FALSE_ORIGIN], float)
        # CF has it in the units of the axes. Some writers keep metres, which shows if it would leave the Earth.
        return given if abs(given * scales).max() > _LARGEST_FALSE_ORIGIN else given * scales

    def _scale(self, axis: xr.Variable) -> float:
        """Return the factor from an axis's units to the projection's."""
        units, own_unit = units_of(axis.attrs), self.crs.axis_info[0]
        if units.lower() in ("", own_unit.unit_name.lower()):
            is_angle = "angular" in attribute_of(None, axis, "standard_name")
            if not is_angle:
                return 1.0
            units = "radian"
        metres = metres_in(units)
        if (degrees := degrees_in(units)) and (height := self._satellite_height):
            metres = np.radians(degrees) * height
        if metres is None:
            raise ValueError(
                f"The axes of the projection {self.name!r} have units {units!r}. Convert them to 'm' or 'km'."
            )
        scale = metres / own_unit.unit_conversion_factor
        return 1.0 if abs(scale - 1) < systems.SAME_UNIT else scale


def find_grid_mapping(
    dataset: xr.Dataset, field: Hashable | None, x: Hashable, y: Hashable
) -> GridMapping | None:
    """Return the mapping that `field` names for the axes `x` and `y`.

    Arithmetic can lose that attribute. Then it is the one that other fields on these axes name, or else the only one
    that no field names.
    """
    variables = dataset.variables
    dims = {*variables[x].dims, *variables[y].dims}
    has_own = field is not None and mappings_of(variables[field])
    fields = [each for each in variables.values() if dims <= set(each.dims)]
    fields = [variables[field]] if has_own else fields
    named = {name for each in fields if (name := _named_for(each, x))}
    claimed = {name for each in variables.values() for name in mappings_of(each)}
    present = [name for name, found in variables.items() if is_mapping(found)]
    choices = [name for name in present if (name in named if named else name not in claimed)]
    return (
        GridMapping(choices[0], dict(variables[choices[0]].attrs), bool(named)) if len(choices) == 1 else None
    )


def _named_for(field: xr.Variable, axis: Hashable) -> str | None:
    mappings = mappings_of(field)
    return next((name for name, axes in mappings.items() if axis in axes), next(iter(mappings), None))


@portable
def _to_degrees(
    x: np.ndarray, y: np.ndarray, crs: pyproj.CRS, is_wgs84: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    return systems.to_degrees(x, y, crs, is_wgs84)
