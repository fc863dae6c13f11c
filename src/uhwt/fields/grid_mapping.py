"""Rotated poles and map projections: from a CF grid mapping to true longitude and latitude."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyproj
import xarray as xr

from uhwt.io.coordinates import attribute_of, linked_names
from uhwt.messages import lon_and_lat
from uhwt.names import portable

_METRES_PER_UNIT = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1e3),
    **dict.fromkeys(("100km", "100 km"), 1e5),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}
_DEFINING_ATTRIBUTES = {"grid_mapping_name", "crs_wkt", "spatial_ref"}


@dataclass(frozen=True)
class GridMapping:
    """The variable that says what a grid's own axes mean."""

    name: Hashable
    attrs: dict

    @property
    def crs(self) -> pyproj.CRS:
        """The coordinate reference system of the axes."""
        try:
            return pyproj.CRS.from_cf(self.attrs)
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
    def is_rotated(self) -> bool:
        """Whether the axes are angles about a displaced pole."""
        return not self.is_plain and self.crs.is_geographic

    def unproject(self, x: xr.Variable, y: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
        """Return true degrees for every point of the grid. Rotated axes are given in degrees."""
        if not self.is_rotated:
            x, y = x * self._scale(x), y * self._scale(y)
        convert = partial(_to_degrees, crs=self.crs)
        return xr.apply_ufunc(
            convert, x, y, output_core_dims=[[], []], dask="parallelized", output_dtypes=[float, float]
        )

    def _scale(self, axis: xr.Variable) -> float:
        """Return the factor from an axis's units to the projection's."""
        units = attribute_of(None, axis, "units")
        own_unit = self.crs.axis_info[0]
        if units in ("", own_unit.unit_name.lower()):
            return 1.0
        if units.startswith("rad") and "perspective_point_height" in self.attrs:
            return float(self.attrs["perspective_point_height"])  # a geostationary satellite's scan angles
        if units not in _METRES_PER_UNIT:
            raise ValueError(
                f"The axes of the projection {self.name!r} have units {units!r}. Convert them to 'm' or 'km'."
            )
        return _METRES_PER_UNIT[units] / own_unit.unit_conversion_factor


def find_grid_mapping(dataset: xr.Dataset, field: Hashable | None) -> GridMapping | None:
    """Return the mapping that `field` names, or else the dataset's only one."""
    present = [name for name, found in dataset.variables.items() if _DEFINING_ATTRIBUTES & set(found.attrs)]
    present = [name for name in present if dataset.variables[name].size <= 1]
    named = [] if field is None else linked_names(dataset.variables[field], "grid_mapping")
    choices = [name for name in present if name in named[:1]] if named else present
    return GridMapping(choices[0], dict(dataset.variables[choices[0]].attrs)) if len(choices) == 1 else None


@portable
def _to_degrees(x: np.ndarray, y: np.ndarray, crs: pyproj.CRS) -> tuple[np.ndarray, np.ndarray]:
    # Staying on the mapping's own datum needs no shift grids, and so no network.
    geographic = crs.source_crs if crs.is_geographic else crs.geodetic_crs
    transformer = pyproj.Transformer.from_crs(crs, geographic, always_xy=True)
    x, y = (np.array(axis) for axis in np.broadcast_arrays(x, y))
    lon, lat = transformer.transform(x, y)
    assert geographic is not None
    meridian = geographic.prime_meridian
    offset = meridian.longitude * float(meridian.unit_conversion_factor) if meridian else 0.0
    degrees = np.rad2deg(geographic.axis_info[0].unit_conversion_factor).round(12)  # some datums use grads
    on_earth = np.isfinite(lon) & np.isfinite(lat)
    return (
        np.where(on_earth, lon * degrees + np.rad2deg(offset), np.nan),
        np.where(on_earth, lat * degrees, np.nan),
    )
